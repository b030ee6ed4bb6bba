//! The settings of a link, and the transmitters and receivers that are built from them.

use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};

use super::context::KnownTransmitter;
use super::hook::{FrameHook, Hook, PayloadHook};
use crate::dsp::noise::derive_seed;
use crate::error::{Result, require, require_range};
use crate::files::sigmf::RecordConfig;
use crate::frame::waveform::{Conversion, Waveform};
use crate::radio::Interrupt;
use crate::rx::{Frame, ReceiveConfig, Receiver};
use crate::scheme::SchemeConfig;
use crate::transfer::packets::{PacketLink, SharedLink};
use crate::transfer::{Input, Sender, tun};
use crate::tx::{Multiplex, TransmitConfig};

/// Repeating damaged frames lengthens a run to at most this many times its duration.
const LONGEST_WITH_REPEATS: f64 = 2.0;
/// Finding and estimating frames is serial, so more receiving threads help only with the heaviest detectors.
const USEFUL_THREADS: usize = 4;
const MAX_THREADS: usize = 64;

/// The settings of a link, whether it runs on radios, the simulator or a recording.
///
/// ```
/// use linewave::{Fec, LinkConfig, Run, SimulatorConfig};
///
/// let mut link = LinkConfig::default();
/// link.transmit.fec = Fec::Ldpc;
/// link.duration_seconds = Some(0.1);
/// let status = Run::loopback(&link, &SimulatorConfig::default())?.finish().into_result()?;
/// assert!(status.counts.frames_received > 0);
/// # Ok::<(), linewave::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LinkConfig {
    /// The sample rate and pulse shape.
    pub waveform: Waveform,
    /// The symbol rate, for a radio or a recording whose sample rate is no whole multiple of it. The samples are then
    /// resampled, and `waveform.samples_per_symbol` is not used.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub symbol_rate_hz: Option<f64>,
    /// Where the signal's centre lies in a recording that is replayed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shift_hz: Option<f64>,
    /// The transmitter's settings.
    pub transmit: TransmitConfig,
    /// The receiver's settings. If they name no detector, that of `transmit.scheme` is used.
    pub receive: ReceiveConfig,
    /// The run's duration in air time. If `None`, the run lasts until it is stopped or its input is delivered.
    pub duration_seconds: Option<f64>,
    /// Whether a simulation or a replay keeps to real time. Its results are the same either way.
    pub paced: bool,
    /// The seed of the test pattern and of all the simulator's random draws.
    pub seed: u64,
    /// Records the received samples.
    pub record: Option<RecordConfig>,
    /// Writes each frame's channel estimate to this CSV file.
    pub export_channel: Option<PathBuf>,
    /// Sends this file, or standard input for `-`, in place of the test pattern.
    pub input: Option<PathBuf>,
    /// Writes the data received to this file, or to standard output for `-`.
    pub output: Option<PathBuf>,
    /// A transfer fails once it has made no progress for this much air time.
    pub give_up_seconds: f64,
    /// Carries the IP packets of this TUN device both ways. It needs Linux, one end on a radio, and TDD.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tun: Option<String>,
    /// The number of threads that receive frames from a radio or a recording. It does not change the counts. If `None`,
    /// each spare core gets one, up to four.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub threads: Option<usize>,
    /// Stops the run, even while its radio is still opening.
    #[serde(skip)]
    pub interrupt: Interrupt,
    /// Whether the run goes on beyond its duration to make up for damaged frames.
    #[serde(skip)]
    pub(crate) repeats_damaged: bool,
    /// Further schemes whose frames are time-multiplexed with those of `transmit.scheme`.
    #[serde(skip)]
    pub(crate) multiplexed_schemes: Vec<SchemeConfig>,
    #[serde(skip)]
    pub(crate) evidence: Option<EvidenceConfig>,
    #[serde(skip)]
    pub(crate) frame_hook: Option<FrameHook>,
    #[serde(skip)]
    pub(crate) payload_hook: Option<PayloadHook>,
}

/// Where a point's evidence goes, and the sizes of its link.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct EvidenceConfig {
    pub folder: PathBuf,
    pub users: usize,
    /// The receive antennas and the ports of the scheme whose channel is kept.
    pub channel_size: [usize; 2],
    pub longest_frame_samples: u64,
    pub longest_seconds: f64,
}

impl Default for LinkConfig {
    fn default() -> Self {
        Self {
            waveform: Waveform::default(),
            symbol_rate_hz: None,
            shift_hz: None,
            transmit: TransmitConfig::default(),
            receive: ReceiveConfig::default(),
            duration_seconds: None,
            paced: false,
            seed: 1,
            record: None,
            export_channel: None,
            input: None,
            output: None,
            give_up_seconds: 30.0,
            tun: None,
            threads: None,
            interrupt: Interrupt::default(),
            repeats_damaged: false,
            multiplexed_schemes: Vec::new(),
            evidence: None,
            frame_hook: None,
            payload_hook: None,
        }
    }
}

impl LinkConfig {
    /// The threads of the receiver, where other work keeps so many cores busy.
    pub(crate) fn receive_threads(&self, busy_cores: usize) -> Result<usize> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let threads = self.threads.unwrap_or(cores.saturating_sub(busy_cores).clamp(1, USEFUL_THREADS));
        require_range("`threads`", threads, 1, MAX_THREADS).map(|()| threads)
    }

    /// Calls `on_frame` with each frame received. It runs on the receiving thread, so on a radio it must be quick.
    pub fn on_frame(&mut self, on_frame: impl FnMut(&Frame) + Send + 'static) {
        self.frame_hook = Some(Hook(Arc::new(Mutex::new(on_frame))));
    }

    /// Sends payloads from `fill` in place of the test pattern. They are not acknowledged or sent again.
    ///
    /// For each frame, `fill` gets each user's number and a payload of zeros to write over. It returns false if it has
    /// nothing to send. It runs on the transmitting thread, so on a radio it must be quick.
    pub fn send_payloads(&mut self, fill: impl FnMut(usize, &mut [u8]) -> bool + Send + 'static) {
        self.payload_hook = Some(Hook(Arc::new(Mutex::new(fill))));
    }

    /// The samples of a radio or a recording in one symbol.
    pub(crate) fn oversampling(&self) -> f64 {
        self.symbol_rate_hz.map_or(self.waveform.samples_per_symbol as f64, |rate| self.waveform.sample_rate_hz / rate)
    }

    /// The link at its own sample rate, and the conversion from that of its radio or recording.
    pub(crate) fn converted(&self) -> Result<(Self, Option<Conversion>)> {
        self.waveform.validate()?;
        let shift = self.shift_hz.unwrap_or(0.0) / self.waveform.sample_rate_hz;
        let (waveform, conversion) = Conversion::plan(
            self.waveform,
            self.oversampling(),
            shift,
            self.transmit.ofdm.is_some() && self.symbol_rate_hz.is_some(),
        )?;
        Ok((Self { waveform, symbol_rate_hz: None, shift_hz: None, ..self.clone() }, conversion))
    }

    pub(crate) fn duration_samples(&self) -> Result<Option<u64>> {
        let checked = |seconds| {
            require_range("`duration` (seconds)", seconds, 1e-9, 1e7).map(|()| self.waveform.samples(seconds))
        };
        self.duration_seconds.map(checked).transpose()
    }

    /// Returns the most air time that the run can take, including any repeated frames.
    pub(crate) fn longest_seconds(&self) -> Option<f64> {
        self.duration_seconds.map(|seconds| if self.repeats_damaged { LONGEST_WITH_REPEATS * seconds } else { seconds })
    }

    pub(crate) fn receive_config(&self) -> ReceiveConfig {
        let mut config = self.receive.clone();
        config.expect_scheme(&self.transmit.scheme);
        config.codebooks.extend(self.multiplexed_schemes.iter().filter_map(|scheme| scheme.codebook.clone()));
        config
    }

    pub(crate) fn has_custom_detector(&self) -> bool {
        self.receive_config().has_custom_detector()
            || self.multiplexed_schemes.iter().any(SchemeConfig::has_custom_detector)
    }

    /// Builds the transmitters, which also checks the link's settings.
    pub(crate) fn transmitters(&self) -> Result<Multiplex> {
        let transmitters = Multiplex::new(&self.transmit, &self.multiplexed_schemes, self.waveform, self.seed)?;
        self.duration_samples()?;
        require_range("`give_up` (seconds)", self.give_up_seconds, 1e-3, 1e7)?;
        require!(self.input.is_none() || transmitters.interface().users == 1, "`input` needs a scheme with one user");
        require!(
            self.input.is_none() || self.payload_hook.is_none(),
            "`input` cannot be sent beside the caller's own payloads"
        );
        Ok(transmitters)
    }

    /// Checks the settings of a receiver that has no transmitter beside it.
    pub(crate) fn check_receiver(&self) -> Result<()> {
        self.duration_samples()?;
        self.receive_threads(0)?;
        Receiver::new(&self.receive_config(), self.converted()?.0.waveform, 1).map(drop)
    }

    /// Builds a receiver for each user.
    pub(crate) fn receivers_for(&self, transmitters: &Multiplex) -> Result<Vec<Receiver>> {
        let interface = transmitters.interface();
        let mut config = self.receive_config();
        let multiplexed = transmitters.members()[1..].iter();
        config.session_schemes = multiplexed.map(|member| (member.session(), member.scheme().clone())).collect();
        let receiver =
            |user| Receiver::new(&ReceiveConfig { user, ..config.clone() }, self.waveform, interface.receive_antennas);
        (0..interface.users).map(receiver).collect()
    }

    pub(crate) fn known_transmitter(&self, transmitters: &Multiplex, frames_in_flight: u64) -> KnownTransmitter {
        let frame_bits = if self.input.is_some() || self.payload_hook.is_some() {
            0
        } else {
            transmitters.members()[0].payload_size().bits()
        };
        KnownTransmitter { frame_bits, frames_in_flight }
    }

    /// Opens the TUN device, if there is one, and makes its packets the payload.
    pub(crate) fn open_tun(&mut self) -> Result<Option<SharedLink>> {
        let Some(name) = &self.tun else { return Ok(None) };
        let packets = SharedLink::new(PacketLink::new(tun::open(name)?, RandomState::new().hash_one(0) as u16));
        let outgoing = packets.clone();
        self.send_payloads(move |_, body| {
            outgoing.lock().fill(body, body.len());
            true
        });
        Ok(Some(packets))
    }

    /// Builds the selective-repeat ARQ sender, or returns `None` if there is no `input`.
    pub(crate) fn sender(&self, transmitters: &Multiplex, is_radio: bool) -> Result<Option<Sender>> {
        let Some(path) = &self.input else { return Ok(None) };
        let body_bytes = transmitters.members()[0].payload_bytes();
        // A receiver must tell a restarted transmitter's file from the last one, even under the same seed.
        let id = if is_radio { RandomState::new().hash_one(self.seed) } else { derive_seed(self.seed, 0) };
        let input = Input::open(path, is_radio, self.paced)?;
        Ok(Some(Sender::new(input, id as u32, body_bytes, self.waveform.samples(self.give_up_seconds))))
    }
}
