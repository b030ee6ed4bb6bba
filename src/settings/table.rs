//! The table of all settings, from which the flags, their help, the keys of files and the [`Key`] enum all come.
//!
//! A setting's first row declares its key and its name, as in `Snr = "snr"`. Further rows give only the key, and
//! describe the setting for other tasks. No task may take two rows of one key.
//!
//! A row that has an effect only in some runs lists what it `needs`. Giving it in any other run draws a warning.

use std::fmt;
use std::sync::LazyLock;

use super::kind::Kind::{Address, Choice, Count, Ip, Number, NumberOrAuto, Path, Seed, Switch, Text, Values};
use super::kind::{DBC, DECIBELS, DEGREES, HERTZ, METRES, SECONDS};
use super::need::Need;
use super::setting::{Setting, Task, Tasks};
use super::units::{level_db, number, seconds};
use crate::channel::{ChannelModel, LosMatrix};
use crate::curves::Quantity;
use crate::fec::Fec;
use crate::rx::Equalizing;
use crate::scheme::{Detector, Modulation, OPTIONS, OptionKind, SchemeOption};
use crate::sweep::{Fading, Fidelity, Sampling};
use crate::tx::CsiPath;

const LOOPBACK: Tasks = Task::Loopback.bit();
const LINK: Tasks = Task::Link.bit();
const TX: Tasks = Task::Transmit.bit();
const RX: Tasks = Task::Receive.bit();
const REPLAY: Tasks = Task::Replay.bit();
const SWEEP: Tasks = Task::Sweep.bit();
const MEASURE: Tasks = Task::Measure.bit();
const FIGURE: Tasks = Task::Figure.bit();
const DOCTOR: Tasks = Task::Doctor.bit();
const PROFILE: Tasks = Task::Profile.bit();
const BENCH: Tasks = Task::Bench.bit();
const GENERATE: Tasks = Task::Generate.bit();
const PLOT: Tasks = Task::Plot.bit();

const RECEIVING: Tasks = LOOPBACK | LINK | RX | REPLAY;
const LIVE: Tasks = RECEIVING | TX;
const CURVES: Tasks = SWEEP | MEASURE | FIGURE;
/// The tasks that give points, and those that can draw some.
const POINTS: Tasks = CURVES | REPLAY;
const DRAWING: Tasks = POINTS | PLOT;
const SIMULATED: Tasks = LOOPBACK | SWEEP | MEASURE;
const ON_AIR: Tasks = LINK | TX | RX | MEASURE | DOCTOR;
const RADIOS: Tasks = ON_AIR | PROFILE;
const WITH_WAVEFORM: Tasks = ON_AIR | SIMULATED | BENCH | GENERATE;
const WITH_SCHEME: Tasks = WITH_WAVEFORM | Task::Schemes.bit();
const SENDING: Tasks = WITH_WAVEFORM & !RX;

/// The heading of the settings that only say where results go, and so do not change them.
pub const OUTPUT_HEADING: &str = "Output";

/// The quantities that a sweep or a measurement can be asked to show.
const SHOWN: [Quantity; 5] = [
    Quantity::Ber,
    Quantity::CodewordErrorRate,
    Quantity::FrameErrorRate,
    Quantity::Goodput,
    Quantity::BicmMutualInformation,
];

/// Pairs of settings that say the same thing in two ways. One overrides the other, and they cannot be given together.
pub const ALTERNATIVES: [[Key; 2]; 4] =
    [[Key::Channel, Key::ChannelFile], [Key::Snr, Key::Ebn0], [Key::Paced, Key::Unpaced], [Key::Sps, Key::SymbolRate]];

/// In each pair, the first setting means nothing without the second.
pub const PREREQUISITES: [[Key; 2]; 6] = [
    [Key::Resume, Key::Csv],
    [Key::Dwell, Key::RfChains],
    [Key::Guard, Key::RfChains],
    [Key::Interleaved, Key::Record],
    [Key::Overwrite, Key::Record],
    [Key::Format, Key::Rate],
];

/// Every setting, with the options of the schemes among them.
pub static SETTINGS: LazyLock<Vec<Setting>> = LazyLock::new(|| {
    let scheme = Vec::from_iter(SCHEME.iter().copied().chain(OPTIONS.iter().map(option_row)));
    let groups: [(_, _, &[Need]); _] = [
        ("Run", RUN, &[]),
        (OUTPUT_HEADING, OUTPUT, &[]),
        ("Scheme", &scheme[..], &[]),
        ("Waveform", WAVEFORM, &[]),
        ("Transmitter", TRANSMITTER, &[]),
        ("Receiver", RECEIVER, &[]),
        ("Radio", RADIO, &[Need::Radios]),
        ("Channel", CHANNEL, &[Need::Simulator]),
        ("Simulator", SIMULATOR, &[Need::Simulator]),
        ("Front-end faults", IMPAIRMENTS, &[Need::Simulator]),
    ];
    let mut settings = Vec::new();
    for (heading, group, group_needs) in groups {
        settings.extend(group.iter().map(|&setting| Setting { heading, group_needs, ..setting }));
    }
    settings
});

/// Makes the row of an option that only some schemes take.
fn option_row(option: &SchemeOption) -> Setting {
    let kind = match option.kind {
        OptionKind::Switch => Switch,
        OptionKind::Count => Count("N"),
        OptionKind::Gain => Number("G", number),
        OptionKind::Angle => DEGREES,
        OptionKind::Choice(names) => Choice("NAME", names),
    };
    // An option that no header carries is the receiver's own choice. A receiver reads all the others from the header.
    if option.bits == 0 {
        Setting::new(option.setting, kind, WITH_SCHEME | REPLAY, option.help)
            .needs(&[Need::Receiver, Need::TakenByScheme])
    } else {
        Setting::new(option.setting, kind, WITH_SCHEME, option.help).needs(&[Need::TakenByScheme]).idle_in(RX)
    }
}

/// Defines the [`Key`] enum, and a constant that holds the rows of each group.
macro_rules! settings_table {
    ($($group:ident = [$(
        $key:ident $(= $name:literal)?: ($kind:expr, $tasks:expr, $help:expr) $(.$modifier:ident($($value:expr)?))*,
    )+];)+) => {
        /// Identifies a setting inside the library, so that the compiler catches a misspelt one.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[allow(clippy::enum_variant_names, reason = "`feedback_key` is the name of a setting")]
        pub enum Key {
            $($($(#[doc = $name] $key,)?)+)+
            /// An option from the schemes' own table, by the `setting` of its entry there.
            SchemeOption(&'static str),
        }

        impl Key {
            /// The setting's name in files and messages.
            pub const fn name(self) -> &'static str {
                match self {
                    $($($(Self::$key => $name,)?)+)+
                    Self::SchemeOption(name) => name,
                }
            }
        }

        $(const $group: &[Setting] = &[
            $(Setting::new(Key::$key.name(), $kind, $tasks, $help) $(.$modifier($($value)?))*,)+
        ];)+
    };
}

/// Shows the name in backticks, which is how messages mark a setting.
impl fmt::Display for Key {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "`{}`", self.name())
    }
}

settings_table! {
RUN = [
    Paths = "paths": (Path("PATH"), REPLAY,
        "A recording in SigMF, WAV, NumPy, MATLAB, CSV or GNU Radio's format, or raw samples; or one such file for \
         each antenna.").list(),
    Paths: (Path("PATH"), PLOT,
        "Saved results as CSV or as JSON lines, or the JSON log of a live run.").list(),
    Name = "name": (Path("NAME_OR_PATH"), FIGURE,
        "A built-in figure or an experiment file. Without it, the built-in figures are listed."),
    Snr = "snr": (DECIBELS, LOOPBACK,
        "The transmitted energy of one channel use, over the noise at one receive antenna.").with_default("15"),
    Snr: (Values, SWEEP,
        "The SNRs in dB, such as 10, or 0:2:20, or 0,5,10.").with_default("0:2:20"),
    Snr: (Values, MEASURE,
        "The SNRs to aim for in dB, such as 10, or 0:2:20, or 0,5,10. In the simulator the default is 0:2:20.")
        .needs(&[Need::NoLevels]),
    Ebn0 = "ebn0": (Values, SWEEP,
        "The values of Eb/N0 in dB, in place of `snr`."),
    Ebn0: (Values, MEASURE,
        "The values of Eb/N0 to aim for in dB, in place of `snr`. Only schemes of one rate take turns.")
        .needs(&[Need::NoLevels]),
    Vary = "vary": (Text("KEY=VALUES"), POINTS,
        "Repeats the run for each value of a setting, such as tx=2,4 or doppler=0:5:20. Give it once for each axis of \
         a grid. Values that hold commas are separated by semicolons.").list(),
    TheoryOnly = "theory_only": (Switch, SWEEP | FIGURE,
        "Gives theory alone, and simulates nothing."),
    Levels = "levels": (Values, MEASURE,
        "The transmit levels in dB, at most 0. On radios the default is -30:3:0. In the simulator, 0 dB gives \
         the highest `snr`."),
    Duration = "duration": (SECONDS, LIVE,
        "The air time to run for. Without it, the run goes on until it is interrupted."),
    Duration: (SECONDS, MEASURE,
        "The most air time for a point. The default is 2, or 60 with `errors` or `max_bits`, or the whole of a \
         trace."),
    Duration: (SECONDS, BENCH,
        "The CPU time to spend on each stage.").with_default("0.5"),
    Duration: (SECONDS, GENERATE,
        "The length of the waveform. It holds as many whole frames as fit, and then silence."),
    Errors = "errors": (Count("N"), SWEEP,
        "A point ends once this many channel draws have held an error. On a fixed channel, each codeword is a \
         draw, or with `fec` each frame.").with_default("500").needs(&[Need::NoPrecision]),
    Errors: (Count("N"), MEASURE,
        "A point ends once every scheme has had this many codewords with errors, or with `fec` this many bit errors. \
         The default is 20000, or no limit on a trace."),
    Errors: (Count("N"), FIGURE,
        "Replaces the figure's own limit on errors."),
    MaxBits = "max_bits": (Count("N"), SWEEP,
        "A point ends after this many bits.").with_default("2e8"),
    MaxBits: (Count("N"), MEASURE | FIGURE,
        "A point ends after this many bits of every scheme."),
    Precision = "precision": (Number("SHARE", number), SWEEP,
        "In place of `errors`, a point ends once the half-width of its 95% interval is at most this share of its BER. \
         With `sampling` importance the default is 0.1."),
    Sampling = "sampling": (Choice("HOW", Sampling::names), SWEEP,
        "Whether errors are simply counted, or made common and weighted back. Importance sampling reaches uncoded \
         error rates of 1e-12 and below, on Rayleigh fading and fixed channels.").with_default("plain"),
    BlockLength = "block_length": (Count("BITS"), SWEEP,
        "The length of a code block after encoding, a multiple of 8, so that schemes are compared on equal blocks. \
         The default is the payload of each scheme's frame.").needs(&[Need::Frames]),
    Fidelity = "fidelity": (Choice("NAME", Fidelity::names), SWEEP,
        "How much is simulated: one sample a symbol, or the whole transmitter, simulator and receiver.")
        .with_default("symbol"),
    Fading = "fading": (Choice("WHEN", Fading::names), SWEEP,
        "How often a fading channel is drawn anew. The default is codeword at symbol fidelity, and frame at \
         waveform fidelity.").needs(&[Need::RandomChannel]),
    Threads = "threads": (Count("N"), SWEEP | FIGURE,
        "The number of threads, which does not change the results. The default is one for each core."),
    Seed = "seed": (Seed, LOOPBACK | SWEEP | GENERATE,
        "Fixes everything that is random.").with_default("1"),
    Seed: (Seed, FIGURE,
        "Replaces the figure's own seed."),
    Seed: (Seed, ON_AIR,
        "Fixes the test pattern, and any simulator. On radios the default is new for each run, so that a \
         receiver can tell a restart."),
    Unpaced = "unpaced": (Switch, LOOPBACK,
        "Runs as fast as possible instead of in real time."),
    Unpaced: (Switch, REPLAY | MEASURE,
        "Runs as fast as possible, which is the default here.").idle_in(REPLAY | MEASURE),
    Paced = "paced": (Switch, REPLAY,
        "Runs in real time instead of as fast as possible."),
    Input = "input": (Path("PATH"), LOOPBACK | LINK | TX,
        "Sends this file, or standard input for -, and ends once it is delivered."),
    Tun = "tun": (Text("NAME"), TX | RX,
        "Carries the IP packets of this TUN device both ways, on Linux. It needs `csi` air or reciprocity."),
    GiveUp = "give_up": (SECONDS, LIVE,
        "A transfer fails after this much air time without progress.").with_default("30").needs(&[Need::Transfer]),
    Format = "format": (Text("FORMAT"), REPLAY,
        "Reads the files as raw samples: cf32, cf64, ci32, ci16, sc16q11, ci8 or cu8, with _le (the default) or _be. \
         Without it, the usual formats are tried."),
    Format: (Text("FORMAT"), GENERATE,
        "The sample format, such as cf32, ci16 or sc16q11. The default is what the ending names, or else ci16 for \
         WAV and cf32 for the rest."),
    Channels = "channels": (Count("N"), REPLAY,
        "The number of channels that are interleaved in each raw file. Without it, 1 to 4 are tried."),
    Stage = "stage": (Text("NAMES"), BENCH,
        "Measures only these stages, which are separated by commas.").list(),
];

OUTPUT = [
    Json = "json": (Switch, !(PROFILE | PLOT),
        "Prints one JSON object on each line."),
    Csv = "csv": (Path("PATH"), POINTS,
        "Also writes the points to this file, after each one: as CSV, as a plain table for pgfplots if it ends in .dat \
         or .tsv, or for MATLAB if it ends in .mat."),
    Csv: (Path("PATH"), PLOT,
        "Writes the points to this file, in the format of its ending: .csv, .dat, .tsv or .mat."),
    Resume = "resume": (Switch, CURVES,
        "Goes on from the points in `csv`, if that exists. A sweep extends them to higher `errors` or `max_bits`, with \
         the counts of a run that never stopped."),
    Retry = "retry": (SECONDS, MEASURE | FIGURE,
        "If a radio or a receiver on another host vanishes, waits this long for it, and repeats the point.")
        .needs(&[Need::Radios]),
    Tag = "tag": (Text("KEY=TEXT"), POINTS,
        "Gives every point the column tag_KEY, such as room=lab.").list(),
    Evidence = "evidence": (Path("FOLDER"), MEASURE | FIGURE,
        "Keeps each point's channel, a few failing frames and a picture of its signal, in at most 33 MiB a point."),
    Plot = "plot": (Path("PATH"), POINTS,
        "Also draws the points in this .svg, .pdf or .png file, after each one."),
    Plot: (Path("PATH"), PLOT,
        "The .svg, .pdf or .png file to draw in.").with_default("plot.svg").with_aliases(&["output"]),
    Show = "show": (Choice("QUANTITY", Quantity::names), PLOT,
        "What the y axis shows.").with_default("ber"),
    Show: (Choice("QUANTITY", || SHOWN.map(Quantity::name).to_vec()), SWEEP | MEASURE | REPLAY,
        "What the table and `plot` show. CSV and JSON hold everything.").with_default("ber"),
    X = "x": (Text("KEY"), DRAWING,
        "What the plot's x axis shows: a varied setting, a tag or any column, such as csi_error or ebn0_db."),
    Title = "title": (Text("TEXT"), DRAWING,
        "The text above the plot."),
    XLabel = "x_label": (Text("TEXT"), DRAWING,
        "The caption of the x axis."),
    YLabel = "y_label": (Text("TEXT"), DRAWING,
        "The caption of the y axis."),
    Label = "label": (Text("TEXT"), DRAWING,
        "A curve's text in the legend. Give it once for each curve, in order.").list(),
    XLimits = "x_limits": (Text("LOW,HIGH"), DRAWING,
        "The ends of the x axis.").list().with_aliases(&["xlim"]),
    YLimits = "y_limits": (Text("LOW,HIGH"), DRAWING,
        "The ends of the y axis, such as 1e-6,1.").list().with_aliases(&["ylim"]),
    XScale = "x_scale": (Choice("SCALE", || vec!["linear", "log"]), DRAWING,
        "The scale of the x axis.").with_default("linear"),
    Size = "size": (Text("SIZE"), DRAWING,
        "The plot's size in print, with text of 8 points: ieee-column, ieee-page, or such as 3.5x3in or 9x8cm."),
    Lines = "lines": (Text("KINDS"), DRAWING,
        "The lines to draw beside the markers: none, or some of guide, prediction, theory, bound and asymptote. The \
         default is all.").list(),
    Record = "record": (Path("BASE"), RECEIVING,
        "Records the received samples as SigMF: BASE-0.sigmf-data and so on, with BASE.sigmf-collection."),
    Output = "output": (Path("PATH"), GENERATE,
        "The file to write: .wav, raw samples such as .cf32, .ci16 or .dat, or SigMF without an ending."),
    Overwrite = "overwrite": (Switch, GENERATE,
        "Lets `output` replace files.").with_aliases(&["force"]),
    Interleaved = "interleaved": (Switch, RECEIVING | GENERATE,
        "Records all antennas in one file."),
    Overwrite: (Switch, RECEIVING,
        "Lets `record` replace files.").with_aliases(&["force"]),
    ExportChannel = "export_channel": (Path("PATH"), RECEIVING,
        "Writes each frame's channel estimate, time, SNR and errors as CSV; or, to a name that ends in .npz, a \
         trace that `channel_file` reads."),
    Output: (Path("PATH"), RECEIVING,
        "Writes the received data to this file. With -, the data goes to standard output and all else to \
         standard error."),
];

SCHEME = [
    Scheme = "scheme": (Text("NAME"), WITH_SCHEME,
        "The scheme. The default is stlc-sm, and `linewave schemes` lists them all. Options of its own may follow as \
         NAME:KEY=VALUE, such as rsm:tx=8:active=2. Curves take a list of schemes, separated by commas.").list(),
    SchemeFile = "scheme_file": (Path("PATH"), WITH_SCHEME | REPLAY,
        "A scheme of your own: a complex array [codeword, port, slot] in a .npy, .npz or .mat file.").list(),
    Tx = "tx": (Count("N"), WITH_SCHEME,
        "The number of transmit antennas.").idle_in(RX),
    Rx = "rx": (Count("N"), WITH_SCHEME,
        "The number of receive antennas at each user."),
    Mod = "mod": (Choice("NAME", Modulation::names), WITH_SCHEME,
        "The constellation.").with_default("qpsk").needs(&[Need::Sender, Need::Constellation]),
    Detector = "detector": (Choice("NAME", Detector::names), WITH_SCHEME | REPLAY,
        "The detector. The default is jml for stlc and stlc-sm, and otherwise ml.")
        .needs(&[Need::Receiver, Need::TakenByScheme]),
];

WAVEFORM = [
    Waveform = "waveform": (Choice("NAME", || vec!["sc", "ofdm"]), WITH_WAVEFORM | REPLAY,
        "Single-carrier or OFDM. A receiver finds the waveform and its sizes from each frame.").with_default("sc")
        .needs(&[Need::Timing]),
    Subcarriers = "subcarriers": (Count("N"), WITH_WAVEFORM | REPLAY,
        "The size of OFDM's FFT, a power of two from 64 to 2048. The default is 64.")
        .needs(&[Need::Sender, Need::Timing]),
    Cp = "cp": (Count("SAMPLES"), WITH_WAVEFORM | REPLAY,
        "The length of OFDM's cyclic prefix. The default is a quarter of `subcarriers`.")
        .needs(&[Need::Sender, Need::Timing]),
    Rate = "rate": (HERTZ, LOOPBACK | SWEEP | BENCH | GENERATE,
        "The sample rate.").with_default("2M").needs(&[Need::Timing]),
    Rate: (HERTZ, ON_AIR | PROFILE | REPLAY,
        "The sample rate. The default is that of the profile or the recording, or else 2M."),
    Sps = "sps": (Count("N"), WITH_WAVEFORM,
        "The number of samples in a symbol.").with_default("2").needs(&[Need::Timing]),
    Rolloff = "rolloff": (Number("BETA", number), WITH_WAVEFORM,
        "The roll-off of the root-raised-cosine pulse.").with_default("0.35").needs(&[Need::Samples]),
    Sps: (Count("N"), REPLAY,
        "The number of samples in a symbol. The default is that of the recording, or else 2."),
    Rolloff: (Number("BETA", number), REPLAY,
        "The roll-off of the root-raised-cosine pulse. The default is that of the recording, or else 0.35."),
    SymbolRate = "symbol_rate": (HERTZ, ON_AIR | REPLAY | GENERATE,
        "The symbol rate, in place of `sps`. The samples are resampled if `rate` is no whole multiple of it."),
    Shift = "shift": (HERTZ, REPLAY,
        "Where the signal's centre lies in the capture. The default is what the recording says, or else 0."),
];

TRANSMITTER = [
    Fec = "fec": (Choice("CODE", Fec::names), SENDING,
        "The forward error correction. conv is the convolutional code with a constraint length of 7, and ldpc is \
         that of 5G NR. Both have rate 1/2 unless they name another.").with_default("none"),
    CodeRate = "code_rate": (Choice("RATE", || vec!["1/3", "1/2", "2/3", "3/4", "5/6"]), SENDING,
        "The rate of `fec`, as an alternative to naming it there. The default is 1/2.").with_aliases(&["fec_rate"]),
    TxLevel = "tx_level": (DECIBELS, SENDING,
        "The level of the transmitted samples, at most 0.").with_default("0").needs(&[Need::OwnLevel])
        .idle_in(SWEEP),
    FrameLength = "frame_length": (Count("SYMBOLS"), SENDING,
        "The longest frame wanted, from 1000 on. Short frames follow a moving channel, and carry less. The default \
         is 7568 for 2x2 on a single carrier."),
    Csi = "csi": (Choice("ROUTE", CsiPath::names), LOOPBACK | LINK | TX | RX | MEASURE,
        "How the transmitter learns the channel. With udp, reports come over a network. With air, they come in return \
         frames on the same frequency. With reciprocity, it uses those frames' pilots. Give both ends the same.")
        .with_default("udp"),
    Calibration = "calibration": (Choice("WHEN", || vec!["on", "off"]), LOOPBACK | LINK | TX | RX | MEASURE,
        "Whether reciprocity is calibrated over the air. It is the transmitter's setting.").with_default("on")
        .needs(&[Need::Sender]),
    CsiPrediction = "csi_prediction": (Choice("WHEN", || vec!["auto", "off"]), LOOPBACK | LINK | TX | MEASURE,
        "Predicts a moving channel for the moment of use, wherever that beats the last report.").with_default("auto")
        .needs(&[Need::ClosedLoop]),
    FeedbackKey = "feedback_key": (Path("PATH"), TX | RX | MEASURE,
        "A file with a secret of at least 16 bytes, the same at both ends. Forged and replayed reports are then \
         counted and ignored."),
    RfChains = "rf_chains": (Count("N"), SENDING,
        "Shares this many RF chains among the ports, through switches and mirrors: 1 for stlc-sm, sm and ssk, one for \
         each group of st-mbm, 2 for stcm, and one for each user of mu-stlc. The default is one for each port."),
    Dwell = "dwell": (Count("CODEWORDS"), SENDING,
        "The number of codewords sent for each setting of the switch. They share one index. The default is 8, but \
         1 for st-mbm and stcm, and 64 for mu-stlc."),
    Guard = "guard": (Count("SYMBOLS"), SENDING,
        "The number of silent symbols around each move of the switch. The default is 4, and more for a radio's \
         jitter."),
    ReportTimeout = "report_timeout": (SECONDS, SENDING,
        "Only sounding is sent once the CSI is older than this. The default is 0.25, or 12 frames if that is \
         longer.").needs(&[Need::Reports]).idle_in(SWEEP | GENERATE | BENCH),
    FeedbackListen = "feedback_listen": (Address, TX,
        "The address on which to listen for reports.").with_default("127.0.0.1:47470").needs(&[Need::NetworkReports]),
    FeedbackListen: (Address, MEASURE,
        "Only transmits, and takes the counts from the reports that `linewave rx` on other hosts sends to this address."),
    FeedbackPeer = "feedback_peer": (Ip, TX | MEASURE,
        "Ignores reports from every host but this one.").needs(&[Need::NetworkReports]),
];

RECEIVER = [
    Equalizer = "equalizer": (Choice("WHEN", Equalizing::names), RECEIVING | SWEEP | MEASURE,
        "When to use the frequency-domain equaliser. The default, auto, uses it for frames with multipath.")
        .needs(&[Need::Samples, Need::SingleCarrier]),
    Threads: (Count("N"), LINK | RX | REPLAY,
        "The number of threads that receive frames, which does not change the counts. The default is one for each \
         spare core, up to 4."),
    Iterations = "iterations": (Count("N"), LOOPBACK | LINK | RX | SWEEP | MEASURE | BENCH,
        "The most iterations of the LDPC decoder, which stops sooner once a block is right.").with_default("25")
        .needs(&[Need::Ldpc]),
    Iterations: (Count("N"), REPLAY,
        "The most iterations of the LDPC decoder. The default is that of the recording, or else 25."),
    FeedbackBits = "feedback_bits": (Count("N"), RECEIVING | SWEEP | MEASURE,
        "Quantises each real number of the reported CSI to this many bits, from 1 to 16.").needs(&[Need::Reports]),
    User = "user": (Count("K"), RX | REPLAY,
        "Which user of a multi-user scheme this receiver is, counted from 0."),
    FeedbackTo = "feedback_to": (Address, RX,
        "The address on which the transmitter listens for reports.").with_default("127.0.0.1:47470")
        .needs(&[Need::NetworkReports]),
    FeedbackTo: (Address, DOCTOR,
        "Also checks that a running `linewave tx` answers at this address."),
];

RADIO = [
    Profile = "profile": (Path("NAME_OR_PATH"), RADIOS,
        "A built-in profile, which `linewave profile` lists, or a TOML file."),
    Device = "device": (Text("ARGS"), RADIOS,
        "SoapySDR arguments such as driver=uhd,serial=31E92A0. They are added to those of the profile."),
    Freq = "freq": (HERTZ, RADIOS,
        "The carrier frequency. Nothing is transmitted without it."),
    TxGain = "tx_gain": (DECIBELS, RADIOS,
        "The transmit gain. The default is low, and it is never raised unless you ask.")
        .needs(&[Need::TransmitChains]),
    RxGain = "rx_gain": (NumberOrAuto("DB|auto", level_db), RADIOS,
        "The receive gain. The default, auto, sets the level and moves only between frames.")
        .needs(&[Need::ReceiveChains]),
    LoOffset = "lo_offset": (HERTZ, RADIOS,
        "Tunes the oscillator this far from the carrier, to keep its leak out of the band."),
    TxChannels = "tx_channels": (Text("LIST"), RADIOS,
        "The transmit channels, in the order of the ports. Extra ones stay idle. The default is 0,1 and so \
         on.").list().needs(&[Need::TransmitChains]),
    RxChannels = "rx_channels": (Text("LIST"), RADIOS,
        "The receive channels, in the order of the antennas. Extra ones stay idle. The default is 0,1 and so \
         on.").list().needs(&[Need::ReceiveChains]),
    TxAntenna = "tx_antenna": (Text("NAME"), RADIOS,
        "The transmit connector.").needs(&[Need::TransmitChains]),
    RxAntenna = "rx_antenna": (Text("NAME"), RADIOS,
        "The receive connector.").needs(&[Need::ReceiveChains]),
    Bandwidth = "bandwidth": (HERTZ, RADIOS,
        "The bandwidth of the analogue filters. The default is the sample rate."),
    ClockSource = "clock_source": (Text("NAME"), RADIOS,
        "The frequency reference, such as external."),
    TimeSource = "time_source": (Text("NAME"), RADIOS,
        "The source of the pulse per second on which the radios of an array set their clocks, such as external. \
         Without it, the array aligns itself over the air."),
    TxLead = "tx_lead": (NumberOrAuto("SECONDS|auto", seconds), RADIOS,
        "How far ahead of the antenna the transmitter works. The default, auto, finds the shortest lead that \
         this host holds.").needs(&[Need::TransmitChains]),
    RxProfile = "rx_profile": (Path("NAME_OR_PATH"), LINK | MEASURE | DOCTOR,
        "Receives on a second radio, with this profile."),
    RxDevice = "rx_device": (Text("ARGS"), LINK | MEASURE | DOCTOR,
        "Receives on a second radio, with these SoapySDR arguments."),
    TxRadio = "tx_radio": (Text("ARGS"), RADIOS & !RX,
        "One transmitting radio, as arguments that are added to `device`. Give it once for each radio, up to eight, \
         in the order of the ports, which they share evenly.").list(),
    RxRadio = "rx_radio": (Text("ARGS"), RADIOS & !TX,
        "One receiving radio, in the same way. With several users, the antennas go to the users in order.").list(),
];

CHANNEL = [
    Channel = "channel": (Choice("MODEL", ChannelModel::names), SIMULATED,
        "The propagation model.").with_default("rayleigh"),
    ChannelFile = "channel_file": (Path("PATH"), SIMULATED,
        "A fixed matrix, with a row for each receive antenna and entries such as 0.5-0.3j, as text, .npy or .mat. \
         Or an ensemble of independent draws: an array [draw, receive antenna, port]. Or a measured trace: an .npz or \
         .mat file of h, time_s and freq_hz, or a file from `export_channel`."),
    ChannelRows = "channel_rows": (Text("LIST"), SIMULATED,
        "The receive antennas of `channel_file` to use, counted from 0, such as 0,2. The default is all.").list()
        .needs(&[Need::ChannelFile]),
    ChannelColumns = "channel_columns": (Text("LIST"), SIMULATED,
        "The transmit ports of `channel_file` to use, in the same way.").list().needs(&[Need::ChannelFile]),
    NormalizeChannel = "normalize_channel": (Switch, SIMULATED,
        "Scales the antennas in use of `channel_file` to a mean power of 1, by one factor for the whole file.")
        .needs(&[Need::ChannelFile]),
    ChannelFile: (Path("PATH"), GENERATE,
        "The matrix from which a closed-loop scheme precodes, with a row for each receive antenna.")
        .needs(&[Need::ClosedLoop]),
    Snr: (DECIBELS, GENERATE,
        "The SNR that a precoder assumes on that channel.").with_default("15").needs(&[Need::ClosedLoop]),
    Doppler = "doppler": (HERTZ, SIMULATED,
        "The largest Doppler shift of a fading channel. The default is 0.5 for every 2 MS/s.")
        .needs(&[Need::FadingModel, Need::Samples]),
    DelaySpread = "delay_spread": (SECONDS, SIMULATED,
        "The RMS delay spread of tdl, and of tdl-a to tdl-e. The default is 100ns.").needs(&[Need::Samples]),
    KFactor = "k_factor": (DECIBELS, SIMULATED,
        "The power of a Rician channel's line of sight, over that of its scatter.").with_default("6")
        .needs(&[Need::Rician]),
    LosMatrix = "los_matrix": (Choice("MATRIX", LosMatrix::names), SIMULATED,
        "The line of sight: that of two parallel arrays, which by default has full rank, or the matrix of ones that \
         most papers on spatial modulation use.").with_default("array").needs(&[Need::LineOfSight]),
    NakagamiM = "nakagami_m": (Number("M", number), SIMULATED,
        "The shape of Nakagami fading, from 0.5 to 100. 1 is Rayleigh fading, and more is milder.").with_default("1")
        .needs(&[Need::Nakagami]),
    AntennaCorr = "antenna_corr": (Number("R", number), SIMULATED,
        "The correlation of the fading at neighbouring antennas, at both ends.").with_default("0")
        .needs(&[Need::FadingModel, Need::SeveralAntennas, Need::EndWithoutCorrFile]),
    MirrorCorr = "mirror_corr": (Number("R", number), SIMULATED,
        "The correlation between the mirror states of one antenna.").with_default("0")
        .needs(&[Need::FadingModel, Need::Mirrors, Need::NoTxCorrFile]),
    TxCorrFile = "tx_corr_file": (Path("PATH"), SIMULATED,
        "The correlation matrix of the transmit ports, as text, .npy or .mat. It replaces `antenna_corr` at that end, \
         and `mirror_corr`.").needs(&[Need::FadingModel]),
    RxCorrFile = "rx_corr_file": (Path("PATH"), SIMULATED,
        "The correlation matrix of the receive antennas of all users. It replaces `antenna_corr` at that end.")
        .needs(&[Need::FadingModel]),
    Spacing = "spacing": (METRES, SIMULATED,
        "The distance between antennas in los and room. The default makes the rows of the channel orthogonal.")
        .needs(&[Need::Geometry, Need::Arrays, Need::SeveralAntennas]),
    Distance = "distance": (METRES, SIMULATED,
        "The distance between the two arrays in los.").with_default("4").needs(&[Need::LineOfSight, Need::Arrays]),
    Wavelength = "wavelength": (METRES, SIMULATED,
        "The wavelength of the carrier in los and room.").with_default("0.005").needs(&[Need::Geometry, Need::Arrays]),
    CsiError = "csi_error": (Number("VAR", number), SIMULATED,
        "The variance of the error in each entry of the transmitter's CSI. In a sweep of an open-loop scheme, \
         it is the receiver's CSI.").with_default("0").needs(&[Need::CsiInUse]),
];

SIMULATOR = [
    Cfo = "cfo": (HERTZ, SIMULATED,
        "The carrier frequency offset.").with_default("0"),
    ClockPpm = "clock_ppm": (Number("PPM", number), SIMULATED,
        "How much faster the receiver's sample clock runs.").with_default("0"),
    RxGain: (NumberOrAuto("DB|auto", level_db), LOOPBACK,
        "Is added to a simulated receive gain that leaves 20 dB of headroom.").with_default("0"),
    SwitchSettling = "switch_settling": (SECONDS, SIMULATED,
        "The time that an antenna switch takes to come within 1% of its new state.").with_default("100ns")
        .needs(&[Need::AntennaSwitch]),
    SwitchIsolation = "switch_isolation": (DECIBELS, SIMULATED,
        "How much weaker the ports are that the switch has not chosen.").with_default("40")
        .needs(&[Need::AntennaSwitch]),
    FeedbackDelay = "feedback_delay": (Count("FRAMES"), SIMULATED,
        "A report on one frame is first used this many frames later.").with_default("2")
        .needs(&[Need::RunningLink, Need::Reports]),
    ChainError = "chain_error": (DECIBELS, LOOPBACK | MEASURE,
        "With return frames, the largest gain error of each transmit and receive chain. Each also has any phase, \
         and up to a tenth of a sample of delay.").with_default("3").needs(&[Need::ReturnFrames]),
    ChainDrift = "chain_drift": (DEGREES, LOOPBACK | MEASURE,
        "The most by which each of those phases drifts in a second.").with_default("0.0175").needs(&[Need::ReturnFrames]),
    FeedbackLoss = "feedback_loss": (Number("P", number), SIMULATED,
        "The probability that a report is lost.").with_default("0").needs(&[Need::Reports]),
];

IMPAIRMENTS = [
    Impairments = "impairments": (Choice("SET", || vec!["none", "typical"]), SIMULATED,
        "A set of faults to start from. The typical set is usual for an AD9361 radio, and the other settings \
         override it.").with_default("none"),
    PhaseNoise = "phase_noise": (DEGREES, SIMULATED,
        "The RMS phase error between the two oscillators."),
    PhaseNoiseCorner = "phase_noise_corner": (HERTZ, SIMULATED,
        "The frequency at which the spectrum of the phase noise starts to fall. The default is 1k.")
        .needs(&[Need::PhaseNoise]),
    IqImbalance = "iq_imbalance": (DBC, SIMULATED,
        "The level of the receiver's IQ image."),
    TxIqImbalance = "tx_iq_imbalance": (DBC, SIMULATED,
        "The level of the transmitter's IQ image."),
    DcOffset = "dc_offset": (DBC, SIMULATED,
        "The level of the receiver's DC offset."),
    CarrierLeak = "carrier_leak": (DBC, SIMULATED,
        "The level of each transmit chain's carrier leak."),
    AdcBits = "adc_bits": (Count("BITS"), SIMULATED,
        "The resolution of the receiver's converter. It clips at full scale in any case."),
    AmplifierBackoff = "amplifier_backoff": (DECIBELS, SIMULATED,
        "How far the amplifier's saturation is above the mean transmitted power."),
    GainSkew = "gain_skew": (DECIBELS, SIMULATED,
        "The gain of the last channel over that of the first, at each end.").needs(&[Need::SeveralAntennas]),
    PhaseSkew = "phase_skew": (DEGREES, SIMULATED,
        "The phase of the last channel against that of the first, at each end.").needs(&[Need::SeveralAntennas]),
    DelaySkew = "delay_skew": (SECONDS, SIMULATED,
        "The delay of the last transmit channel after the first.").needs(&[Need::SeveralPorts]),
    RxDelaySkew = "rx_delay_skew": (SECONDS, SIMULATED,
        "The delay of the last receive channel after the first.").needs(&[Need::SeveralReceiveAntennas]),
    Interferer = "interferer": (DBC, SIMULATED,
        "The level of an interfering tone at each antenna."),
    InterfererOffset = "interferer_offset": (HERTZ, SIMULATED,
        "The distance of that tone from the carrier. The default is a tenth of the symbol rate.")
        .needs(&[Need::Interferer]),
    DropRate = "drop_rate": (HERTZ, SIMULATED,
        "How many times a second the receiver drops samples.").idle_in(SWEEP),
    DropSamples = "drop_samples": (Count("N"), SIMULATED,
        "The number of samples dropped each time. The default is 1000.").needs(&[Need::Drops])
        .idle_in(SWEEP),
    FaultsFrom = "faults_from": (SECONDS, SIMULATED,
        "The time at which these faults and `feedback_loss` begin.").needs(&[Need::Faults]),
    FaultsUntil = "faults_until": (SECONDS, SIMULATED,
        "The time at which they end.").needs(&[Need::Faults]),
];
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn no_task_takes_two_rows_of_one_name() {
        for &task in Task::ALL {
            let mut names = HashSet::new();
            for setting in SETTINGS.iter().filter(|setting| setting.tasks & task.bit() != 0) {
                assert!(names.insert(setting.name), "{task} has {} twice", setting.name);
            }
        }
    }
}
