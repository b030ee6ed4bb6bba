//! `linewave COMMAND -h`: the usual flags, on one screen of 24 lines by 80 columns.

use linewave::Task;

/// A flag as it is written, and what it does in a few words.
type Line = (&'static str, &'static str);

const SCHEME: Line = ("--scheme NAME", "stlc-sm by default; `linewave schemes` lists them");
const SCHEMES: Line = ("--scheme NAMES", "A list, such as stlc-sm:tx=4,alamouti:mod=16qam");
const TX: Line = ("--tx N", "The number of transmit antennas");
const RX: Line = ("--rx N", "The number of receive antennas");
const MOD: Line = ("--mod NAME", "The constellation, such as qpsk or 16qam");
const DETECTOR: Line = ("--detector NAME", "The detector, such as ml");
const FEC: Line = ("--fec CODE", "The error correction: none, conv or ldpc");
const WAVEFORM: Line = ("--waveform NAME", "sc for a single carrier, or ofdm");
const CHANNEL: Line = ("--channel MODEL", "The simulated channel, such as rayleigh, los or tdl-c");
const PROFILE: Line = ("--profile NAME", "The kind of radio; `linewave profile` lists them");
const DEVICE: Line = ("--device ARGS", "Which radio, such as serial=31E92A0");
const FREQ: Line = ("--freq HZ", "The carrier frequency, such as 2.45G");
const RATE: Line = ("--rate HZ", "The sample rate, such as 2M");
const TX_GAIN: Line = ("--tx-gain DB", "The transmit gain, which is low by default");
const DURATION: Line = ("--duration SECONDS", "The air time to run for");
const RECORD: Line = ("--record BASE", "Records the received samples as SigMF");
const JSON: Line = ("--json", "Prints one JSON object on each line");
const SNRS: Line = ("--snr VALUES", "The SNRs in dB, such as 0:2:20 or 0,5,10");
const VARY: Line = ("--vary KEY=VALUES", "Repeats the run for each value, such as tx=2,4");
const ERRORS: Line = ("--errors N", "A point ends after this many errors");
const CSV: Line = ("--csv PATH", "Saves the points as .csv, .dat or .mat");
const PLOT: Line = ("--plot PATH", "Draws the points as .svg, .pdf or .png");
const RESUME: Line = ("--resume", "Goes on from the points in --csv");

fn usual_flags(task: Task) -> &'static [Line] {
    match task {
        Task::Loopback => &[
            SCHEME,
            TX,
            RX,
            MOD,
            FEC,
            WAVEFORM,
            CHANNEL,
            ("--snr DB", "The signal-to-noise ratio"),
            ("--impairments SET", "typical adds the faults of a real radio"),
            DURATION,
            ("--unpaced", "Runs as fast as possible, not in real time"),
            JSON,
        ],
        Task::Link => &[PROFILE, DEVICE, FREQ, RATE, TX_GAIN, SCHEME, MOD, FEC, WAVEFORM, DURATION, RECORD, JSON],
        Task::Transmit => &[
            PROFILE,
            DEVICE,
            FREQ,
            RATE,
            TX_GAIN,
            SCHEME,
            MOD,
            FEC,
            ("--feedback-listen ADDR", "The address on which reports arrive"),
            ("--input PATH", "Sends this file in place of the test pattern"),
            DURATION,
            JSON,
        ],
        Task::Receive => &[
            PROFILE,
            DEVICE,
            FREQ,
            RATE,
            RX,
            DETECTOR,
            ("--user K", "Which user of a multi-user scheme this is"),
            ("--feedback-to ADDR", "The transmitter's address for reports"),
            ("--output PATH", "Writes the received data to this file"),
            RECORD,
            DURATION,
            JSON,
        ],
        Task::Sweep => &[SCHEMES, TX, RX, MOD, FEC, CHANNEL, SNRS, VARY, ERRORS, CSV, PLOT, RESUME],
        Task::Measure => &[
            PROFILE,
            FREQ,
            TX_GAIN,
            SCHEMES,
            SNRS,
            VARY,
            ERRORS,
            ("--feedback-listen ADDR", "Measures with `linewave rx` on other hosts"),
            CSV,
            PLOT,
            RESUME,
            ("--retry SECONDS", "Waits this long for a radio that has vanished"),
        ],
        Task::Replay => &[
            DETECTOR,
            ("--format FORMAT", "Reads raw samples, such as cf32 or ci16"),
            RATE,
            ("--export-channel PATH", "Writes each frame's channel estimate"),
            ("--vary KEY=VALUES", "Tries several settings, such as detector=jml,ml"),
            CSV,
            JSON,
        ],
        Task::Figure => &[("--source", "Prints the experiment file and runs nothing"), ERRORS, CSV, PLOT, RESUME],
        Task::Plot => &[
            PLOT,
            ("--x KEY", "What the x axis shows, such as csi_error"),
            ("--show QUANTITY", "What the y axis shows, such as frame_error_rate"),
            ("--size SIZE", "The size in print, such as ieee-column"),
            ("--label TEXT", "A curve's text in the legend, once for each curve"),
            ("--y-limits LOW,HIGH", "The ends of the y axis"),
            CSV,
        ],
        Task::Doctor | Task::Profile => &[PROFILE, DEVICE, FREQ, RATE, TX_GAIN],
        Task::Generate => &[("--output PATH", "The file to write"), DURATION, SCHEME, TX, MOD, FEC, WAVEFORM, RATE],
        Task::Bench => &[("--stage NAMES", "Measures only these stages"), SCHEME, TX, MOD, FEC, WAVEFORM, JSON],
        _ => &[SCHEME, TX, RX, MOD, JSON],
    }
}

/// Returns the screen of a command. `full_help` is the text after its flags in `--help`, which holds its examples.
pub fn help(task: Task, summary: &str, usage: &str, full_help: &str) -> String {
    const COLUMNS: usize = 80;
    const EXAMPLES: usize = 2;
    let flags = usual_flags(task).iter().map(|(flag, words)| format!("  {flag:24}{words}\n"));
    let is_short_example =
        |line: &&str| line.starts_with("  linewave ") && line.len() <= COLUMNS && !line.ends_with('\\');
    let examples = full_help.lines().filter(is_short_example).take(EXAMPLES).map(|line| format!("{line}\n"));
    format!(
        "{summary}\n\n{usage}\n\nUsual flags:\n{}\nExamples:\n{}\n`linewave {task} --help` lists every flag.\n",
        String::from_iter(flags),
        String::from_iter(examples)
    )
}
