//! The conditions under which a setting has an effect. Each row of the table lists its own.

/// Something that a run must have for a setting to change it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    Simulator,
    Radios,
    Samples,
    /// The sample rate and the waveform's sizes, which a symbol-level sweep uses for goodput and for a trace's band.
    Timing,
    SingleCarrier,
    RunningLink,
    OwnLevel,
    NoLevels,
    Sender,
    Receiver,
    TransmitChains,
    ReceiveChains,
    FadingModel,
    RandomChannel,
    Frames,
    NoPrecision,
    ChannelFile,
    Rician,
    Nakagami,
    /// The positions of the antennas shape the channel.
    Arrays,
    NoTxCorrFile,
    /// An end with several antennas has no file of correlations.
    EndWithoutCorrFile,
    LineOfSight,
    Geometry,
    SeveralPorts,
    SeveralReceiveAntennas,
    SeveralAntennas,
    Mirrors,
    Constellation,
    /// A scheme of the run takes this option or detector.
    TakenByScheme,
    ClosedLoop,
    CsiInUse,
    Reports,
    NetworkReports,
    ReturnFrames,
    AntennaSwitch,
    Ldpc,
    Transfer,
    PhaseNoise,
    Interferer,
    Drops,
    Faults,
}

impl Need {
    /// Completes the sentence "The setting has no effect".
    pub fn reason(self) -> &'static str {
        match self {
            Self::Simulator => "on radios: it is a setting of the simulator",
            Self::Radios => "without `device` or `profile`: this measures the simulator",
            Self::Samples => "without `fidelity` waveform",
            Self::Timing => "in a symbol-level sweep that sends no frames",
            Self::SingleCarrier => "with `waveform` ofdm",
            Self::RunningLink => "in a sweep, which sends each frame straight after its sounding: use measure",
            Self::OwnLevel => "here: `levels` or `snr` sets the level of each point",
            Self::NoLevels => "on radios when `levels` is given",
            Self::Sender => "at a receiver, which learns it from the frames",
            Self::Receiver => "where nothing is received",
            Self::TransmitChains => "at an end that only receives",
            Self::ReceiveChains => "at an end that only transmits",
            Self::FadingModel => {
                "on this channel: it needs `channel` rayleigh, rician, nakagami or a tdl, and no `channel_file`"
            }
            Self::RandomChannel => "on a fixed channel",
            Self::Frames => "without `fec` or `fading` frame",
            Self::NoPrecision => "with `precision` or `sampling` importance, where the precision ends a point",
            Self::ChannelFile => "without `channel_file`",
            Self::Nakagami => "without `channel` nakagami",
            Self::Arrays => "with `los_matrix` ones",
            Self::NoTxCorrFile => "with `tx_corr_file`",
            Self::EndWithoutCorrFile => "where `tx_corr_file` and `rx_corr_file` give the correlations",
            Self::Rician => "without `channel` rician",
            Self::LineOfSight => "without `channel` los, rician, tdl-d or tdl-e",
            Self::Geometry => "without `channel` los, room, rician, tdl-d or tdl-e",
            Self::SeveralPorts => "with one transmit antenna",
            Self::SeveralReceiveAntennas => "with one receive antenna",
            Self::SeveralAntennas => "with one antenna at each end",
            Self::Mirrors => "on a scheme without `mirrors`",
            Self::Constellation => "on a scheme without a constellation",
            Self::TakenByScheme => "on any of these schemes",
            Self::ClosedLoop | Self::CsiInUse | Self::Reports => {
                "on an open-loop scheme, whose transmitter uses no CSI"
            }
            Self::NetworkReports => "without `csi` udp",
            Self::ReturnFrames => "without `csi` air or reciprocity",
            Self::AntennaSwitch => "without the switches of `rf_chains`",
            Self::Ldpc => "without `fec` ldpc",
            Self::Transfer => "without a transfer, which `input` or `output` starts",
            Self::PhaseNoise => "without `phase_noise`",
            Self::Interferer => "without `interferer`",
            Self::Drops => "without `drop_rate`",
            Self::Faults => "without a front-end fault or `feedback_loss`",
        }
    }
}
