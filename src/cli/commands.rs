//! The subcommands, with their descriptions and examples.

use clap::{Arg, ArgAction, Command, value_parser};
use linewave::{Benchmark, Task};

use super::{flags, usual};

/// The name of the flag `-h` of a command that takes settings.
pub const USUAL_HELP: &str = "usual_help";

const EXAMPLES: &str = "\
Examples:
  linewave                                    Watch an STLC-SM link in the simulator
  linewave loopback --scheme rsm --tx 8 --rx 8 --channel los --snr 3
  linewave loopback --snr 12 --cfo 20k --duration 60 --unpaced --json

Quantities may be written 2e6, 2M, 2MHz, 2.45GHz or 100ns.";

/// The commands that take settings: each one's task, its summary, and the text after its flags.
const TASKS: &[(Task, &str, &str)] = &[
    (
        Task::Loopback,
        "Run both ends through the simulator, live",
        "\
Examples:
  linewave loopback --tx 4 --mod 16qam --detector ml --snr 20
  linewave loopback --channel-file h.csv --cfo -30k --clock-ppm 50 --duration 10 --unpaced --json
  linewave loopback --scheme-file codebook.npy --rx 2",
    ),
    (
        Task::Link,
        "Run both ends on one radio, or on two",
        "\
Examples:
  linewave link --profile usrp-b210 --freq 2.45G --tx-gain 40
  linewave link --device driver=uhd,serial=A --rx-device driver=uhd,serial=B --freq 2.45G",
    ),
    (
        Task::Transmit,
        "Run the transmitting end on a radio",
        "\
Examples:
  linewave tx --profile usrp-b210 --freq 2.45G
  linewave tx --profile usrp-b210 --freq 2.45G --feedback-listen 0.0.0.0:47470 --feedback-peer 192.0.2.7",
    ),
    (
        Task::Receive,
        "Run the receiving end on a radio",
        "\
The scheme comes from each frame's header. The scheme flags only say how many channels to open
(--rx, 2 by default), which detector to use, and where the codebook of a custom scheme is.

Examples:
  linewave rx --profile usrp-b210 --freq 2.45G
  linewave rx --profile bladerf2 --freq 2.45G --rate 1.92M --feedback-to 192.0.2.1:47470",
    ),
    (
        Task::Doctor,
        "Test a radio set-up and say what to change",
        "\
It exits with 1 if a step fails. With --freq it transmits for a second or two, never above --tx-gain.

Examples:
  linewave doctor --profile usrp-b210
  linewave doctor --profile usrp-b210 --freq 2.45G --tx-gain 40",
    ),
    (
        Task::Profile,
        "List the hardware profiles, or print one with flags applied",
        "\
Examples:
  linewave profile
  linewave profile usrp-b210 --freq 2.45G --tx-gain 40 > bench.toml",
    ),
    (
        Task::Sweep,
        "Simulate error rate against SNR",
        "\
--scheme takes a list, and each scheme may have options of its own after colons.

Examples:
  linewave sweep --tx 4 --snr 0:2:24 --plot stlc-sm.svg
  linewave sweep --scheme stlc-sm:tx=4,stlc:mod=8psk --ebn0 0:2:20 --csv rates.csv
  linewave sweep --scheme alamouti --scheme-file codebook.npy --rx 2
  linewave sweep --snr 0:2:30 --errors 5000 --csv long.csv --resume
  linewave sweep --snr 15 --vary tx=2,4 --vary csi_error=0:0.01:0.05 --x csi_error --plot grid.pdf
  linewave sweep --fidelity waveform --cfo 20k --snr 10,15,20 --json",
    ),
    (
        Task::Measure,
        "Measure error rate against SNR, on radios or the simulator",
        "\
It uses radios if a device or a profile is given, and otherwise the simulator. The level is stepped
digitally, so set --tx-gain for the highest SNR wanted. The frames of several schemes take turns.

Examples:
  linewave measure --profile usrp-b210 --freq 2.45G --tx-gain 50 --csv ber.csv
  linewave measure --channel los --snr 4:2:14 --scheme stlc-sm,alamouti --plot measured.svg
  linewave measure --profile usrp-b210 --freq 2.45G --tx-gain 50 --levels -30:3:0 --csv bench.csv
  linewave measure --profile usrp-b210 --freq 2.45G --tx-gain 50 --snr 0:3:15 --vary mod=qpsk,16qam \\
      --feedback-listen 0.0.0.0:47470 --csv night.csv --resume --retry 600 --evidence night",
    ),
    (
        Task::Replay,
        "Run the receiver on a recording",
        "\
Settings that the recording holds are the defaults, so a replay gives the counts that the run gave.

Examples:
  linewave replay bench
  linewave replay bench.sigmf --detector ml --export-channel h.csv
  linewave replay bench --vary detector=jml,ml --vary equalizer=on,off --csv receivers.csv
  linewave replay rx0.dat rx1.dat --format ci16 --rate 1.92M
  linewave replay capture.wav --symbol-rate 1M --shift -2.5M",
    ),
    (
        Task::Generate,
        "Write the transmit waveform to a file",
        "\
Examples:
  linewave generate --scheme alamouti --duration 1 --output alamouti.wav
  linewave generate --channel-file h.csv --duration 0.1 --rate 10M --symbol-rate 3M --output stlc-sm.sc16q11",
    ),
    (
        Task::Figure,
        "Regenerate a paper's figure, or run an experiment file",
        "\
The plot goes to NAME.svg in the current folder, unless --plot says otherwise.

Examples:
  linewave figure
  linewave figure stlc-sm-2
  linewave figure stlc-sm-2 --source > mine.toml && linewave figure mine.toml --csv mine.csv",
    ),
    (
        Task::Plot,
        "Lay saved results over each other",
        "\
Examples:
  linewave plot simulated.csv measured.csv --plot ber.pdf
  linewave plot coded.csv --show frame_error_rate --title 'LDPC at rate 1/2' --plot fer.png
  linewave plot grid.csv --x csi_error --size ieee-column --y-limits 1e-6,1 --lines theory --plot grid.pdf
  linewave plot grid.csv --csv grid.dat",
    ),
    (
        Task::Schemes,
        "List the schemes with their options, rates and needs",
        "\
Examples:
  linewave schemes
  linewave schemes --scheme rsm --tx 8 --active 4 --fractional",
    ),
    (
        Task::Bench,
        "Measure the speed of each stage on this computer",
        "\
Examples:
  linewave bench
  linewave bench --tx 4 --mod 16qam --detector ml --stage receiver --json
  LINEWAVE_SIMD=portable linewave bench",
    ),
];

const DEVICES_HELP: &str = "\
Without driver=, every installed driver searches, and some broadcast on the network.

Examples:
  linewave devices --device driver=uhd,type=b200";

/// A command's flags are added only once it is chosen, since those of all would take a good part of a short run.
fn of_task(&(task, about, after_help): &(Task, &'static str, &'static str)) -> Command {
    let command = Command::new(task.name()).about(about).after_help(after_help).disable_help_flag(true);
    let command = command.defer(with_flags_of_its_task);
    match task {
        Task::Figure => command.alias("figures"),
        Task::Profile => command.alias("profiles"),
        _ => command,
    }
}

fn with_flags_of_its_task(command: Command) -> Command {
    let Ok(task) = command.get_name().parse() else { return command };
    let command = flags::add_to(command, task).args([
        Arg::new(USUAL_HELP).short('h').action(ArgAction::SetTrue).help("Prints the usual flags, on one screen."),
        Arg::new("help").long("help").action(ArgAction::HelpShort).help("Prints every flag."),
    ]);
    match task {
        Task::Figure => command.arg(
            Arg::new("source")
                .long("source")
                .action(ArgAction::SetTrue)
                .requires("name")
                .help("Prints the experiment file instead of running it."),
        ),
        Task::Profile => command.arg(
            Arg::new("base")
                .value_name("NAME_OR_PATH")
                .value_parser(value_parser!(std::path::PathBuf))
                .conflicts_with("profile")
                .help("The same as --profile."),
        ),
        Task::Bench => command.mut_arg("stage", |arg| {
            let names = Vec::from_iter(Benchmark::ALL.iter().map(ToString::to_string)).join(", ");
            arg.help(format!("Measures only these stages, which are separated by commas: {names}."))
        }),
        _ => command,
    }
}

/// What `-h` prints for a command.
pub fn usual_help(task: Task) -> String {
    let Some(own @ (_, summary, full_help)) = TASKS.iter().find(|(own, ..)| *own == task) else { return String::new() };
    let usage = of_task(own).bin_name(format!("linewave {task}")).render_usage().to_string();
    usual::help(task, summary, &usage, full_help)
}

/// The whole command line.
pub fn command() -> Command {
    let devices =
        Command::new("devices").about("List the radios").after_help(DEVICES_HELP).args_override_self(true).args([
            Arg::new("device")
                .long("device")
                .value_name("ARGS")
                .help("Lists only the radios that match these SoapySDR arguments."),
            Arg::new("json").long("json").action(ArgAction::SetTrue).help("Prints one JSON object for each radio."),
        ]);
    let completions = Command::new("completions")
        .about("Print a completion script for a shell")
        .after_help("Examples:\n  source <(linewave completions bash)")
        .arg(
            Arg::new("shell")
                .value_name("SHELL")
                .required(true)
                .value_parser(value_parser!(clap_complete::Shell))
                .help("The shell."),
        );
    let manual = Command::new("manual")
        .about("Write the manual pages to a folder")
        .hide(true)
        .arg(Arg::new("folder").value_name("FOLDER").required(true).value_parser(value_parser!(std::path::PathBuf)));
    let top = Command::new("linewave")
        .version(env!("CARGO_PKG_VERSION"))
        .about("A real-time SDR transceiver for space-time line codes and index modulation.\n\nWithout a command it runs loopback.")
        .after_help(EXAMPLES)
        .args_conflicts_with_subcommands(true);
    flags::add_to(top, Task::Loopback)
        .mut_args(|arg| arg.hide(true))
        .subcommands(TASKS.iter().map(of_task))
        .subcommands([devices, completions, manual])
}
