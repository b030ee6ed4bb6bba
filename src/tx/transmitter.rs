//! Makes frames one after another, precoded with the newest CSI.

use super::config::{CsiPath, Interface, TransmitConfig, TransmitCounts};
use super::image::ImageCanceller;
use super::modulator::Modulator;
use super::payload::PayloadEncoder;
use super::precoding::{PrecoderQueue, Precoding};
use crate::csi::{Ages, Csi, CsiStore, Report, StoreConfig};
use crate::dsp::block::Block;
use crate::dsp::matrix::Matrix;
use crate::dsp::signal::narrow;
use crate::dsp::{decibels, power_ratio};
use crate::error::{Result, require, require_range};
use crate::fec::CHECKSUM_BYTES;
use crate::frame::cycle::Cycle;
use crate::frame::format::{Content, Format};
use crate::frame::header::{ANNOUNCEMENT_SEQUENCE, FRAME_NUMBERS, Header, SESSIONS};
use crate::frame::layout::dwell_step_symbols;
use crate::frame::payload::PayloadSize;
use crate::frame::waveform::Waveform;
use crate::scheme::{SchemeConfig, Shape};

/// The limit on a frame's samples times its RF chains, since a frame is held in memory several times over.
const MAX_FRAME_SAMPLES: usize = 1 << 24;

/// A callback that fills a frame's body, given its start time and its user. It returns false if it has no data.
pub(crate) type Data<'a> = &'a mut dyn FnMut(u64, usize, &mut [u8]) -> bool;

/// Makes frames, one after another. Its CSI comes only from reports or from [`Self::set_csi`].
///
/// ```
/// use linewave::{Block, SchemeConfig, TransmitConfig, Transmitter, Waveform};
///
/// let config = TransmitConfig::new(SchemeConfig::new("alamouti"));
/// let mut transmitter = Transmitter::new(&config, Waveform::default(), 1)?;
/// let mut block = Block::default();
/// // An open-loop scheme needs no CSI, so its first frame already carries the payload.
/// assert!(transmitter.next_frame_with(&[b"hello"], &mut block)?);
/// assert_eq!(block.antenna_count(), 2);
/// # Ok::<(), linewave::Error>(())
/// ```
pub struct Transmitter {
    waveform: Waveform,
    format: Format,
    /// The TDD schedule, if the link has return frames.
    pub(crate) cycle: Option<Cycle>,
    encoder: PayloadEncoder,
    modulator: Modulator,
    images: ImageCanceller,
    mean_power: f64,
    pub(super) csi: CsiStore,
    precoding: Precoding,
    pub(super) session: u8,
    pub(super) next_sample: u64,
    /// One packet for each user.
    packets: Vec<u8>,
    counts: TransmitCounts,
    /// The frame numbers that beacons and pauses have taken.
    pub(super) skipped_numbers: u64,
    /// Whether its sounding-only frames announce a point of a measurement.
    pub(super) announces: bool,
    ages: Ages,
    /// Where its precoders come from, if they are a user's and it feeds a radio.
    precoder_queue: Option<Box<dyn PrecoderQueue>>,
}

impl std::fmt::Debug for Transmitter {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter
            .debug_struct("Transmitter")
            .field("waveform", &self.waveform)
            .field("mean_power", &self.mean_power)
            .finish_non_exhaustive()
    }
}

impl Transmitter {
    /// Creates a transmitter. `seed` picks the test pattern, and lets a receiver tell this run from the last.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`](crate::Error::Config) if a setting is out of range, or does not suit the scheme or the
    /// waveform.
    pub fn new(config: &TransmitConfig, waveform: Waveform, seed: u64) -> Result<Self> {
        Self::with_format(config, waveform, seed, None)
    }

    /// Creates the transmitter of a cycle's return frames.
    pub(crate) fn returning(cycle: &Cycle, level_db: f64, waveform: Waveform, seed: u64) -> Result<Self> {
        let config = TransmitConfig { level_db, ..TransmitConfig::new(cycle.return_scheme.clone()) };
        Self::with_format(&config, waveform, seed, Some(cycle.return_format))
    }

    /// Creates a transmitter of frames like one that was received, to learn their sizes.
    pub(crate) fn of_format(scheme: &SchemeConfig, format: Format, waveform: Waveform) -> Result<Self> {
        Self::with_format(&TransmitConfig::new(scheme.clone()), waveform, 0, Some(format))
    }

    fn with_format(config: &TransmitConfig, waveform: Waveform, seed: u64, format: Option<Format>) -> Result<Self> {
        waveform.validate()?;
        require_range("`tx_level` (dB)", config.level_db, -300.0, 0.0)?;
        require_range("`report_timeout` (seconds)", config.report_timeout_seconds.unwrap_or(1.0), 1e-6, 1e6)?;
        let pulse = waveform.pulse();
        let built = config.scheme.build()?.on_air();
        let format = format.map_or_else(|| config.format(&built), Ok)?;
        let cycle = format.duplex.is_forward().then(|| Cycle::new(built.scheme.shape(), format, pulse)).transpose()?;
        let mut modulator = Modulator::new(&built, format, pulse, config.rf_chains)?;
        require!(
            Header::can_describe(format),
            "a header has no room for `rotation_step` beside a `dwell` over 1 with LDPC or TDD; use `fec` conv and `csi` udp"
        );
        let encoder = PayloadEncoder::new(built, modulator.payload_layout(), modulator.ofdm_layout(), format.fec);
        let (shape, frame_samples) = (encoder.shape(), modulator.samples(Content::TestPattern));
        require!(
            frame_samples * modulator.chains() <= MAX_FRAME_SAMPLES,
            "a frame of {frame_samples} samples on {} RF chains is over the limit of {MAX_FRAME_SAMPLES} in all; \
             lower `sps`, `tx` or `dwell`",
            modulator.chains()
        );
        let mean_power = modulator.highest_power;
        modulator.set_mean_power(mean_power * power_ratio(config.level_db));
        let session = (seed % SESSIONS) as u8;
        let round_samples =
            cycle.as_ref().map_or(frame_samples as u64, |cycle| cycle.period_samples * shape.users as u64);
        let store = StoreConfig {
            timeout_samples: config.timeout_samples(waveform, round_samples),
            carriers: modulator
                .ofdm_layout()
                .filter(|_| shape.closed_loop || cycle.is_some())
                .map(|own| own.carriers.clone()),
            uses_reciprocity: config.csi == CsiPath::Reciprocity,
            calibrates: config.calibration,
            predicts: config.csi_prediction && shape.closed_loop,
        };
        Ok(Self {
            waveform,
            cycle,
            mean_power,
            csi: CsiStore::new(shape, session, store),
            precoding: Precoding::new(shape, modulator.ofdm_layout(), seed),
            session,
            next_sample: 0,
            packets: vec![0; shape.users * encoder.size.bytes],
            counts: TransmitCounts::default(),
            skipped_numbers: 0,
            announces: false,
            ages: Ages::new(),
            precoder_queue: None,
            images: ImageCanceller::default(),
            format,
            encoder,
            modulator,
        })
    }

    /// Resets the transmitter, as if it had just been created with this seed.
    pub(crate) fn restart(&mut self, seed: u64) {
        (self.session, self.next_sample, self.counts) = ((seed % SESSIONS) as u8, 0, TransmitCounts::default());
        self.skipped_numbers = 0;
        self.csi.restart(self.session);
        self.ages.clear();
        self.images = ImageCanceller::default();
        self.precoding = Precoding::new(self.shape(), self.modulator.ofdm_layout(), seed);
    }

    /// Prepares for time-division multiplexing: sets the common power, and bases the CSI timeout on a whole round.
    pub(super) fn share(&mut self, config: &TransmitConfig, mean_power: f64, round_samples: u64) {
        self.mean_power = mean_power;
        self.modulator.set_mean_power(mean_power * power_ratio(config.level_db));
        self.csi.config.timeout_samples = config.timeout_samples(self.waveform, round_samples);
    }

    /// Takes a report, for use from the next frame on. Returns false if it was ignored.
    pub fn accept(&mut self, report: &Report) -> bool {
        let taken = self.csi.accept(report, self.next_sample);
        if let Some(images) = report.images.as_ref().filter(|_| taken) {
            self.images.accept(images, self.modulator.chains(), self.frames_numbered());
        }
        *if taken { &mut self.counts.reports } else { &mut self.counts.reports_ignored } += 1;
        taken
    }

    /// Sets one user's CSI, receive antennas by ports, with the noise variance at one antenna on the same scale.
    ///
    /// It never goes stale, and holds until a report replaces it.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`](crate::Error::Config) if there is no such user, if the matrix has the wrong shape, is
    /// not finite or is all zeros, or if the noise variance is negative.
    pub fn set_csi(&mut self, user: usize, channel: &Matrix, noise_variance: f64) -> Result<()> {
        let &Shape { users, receive_antennas, ports, .. } = self.shape();
        let entries = channel.entries().iter().copied().map(narrow).collect();
        let csi =
            Csi { ports: channel.columns(), channel: entries, noise_variance: noise_variance as f32, ..Csi::default() };
        require!(
            noise_variance >= 0.0 && self.csi.set(user, &csi),
            "CSI needs a user below {users}, a finite {receive_antennas} by {ports} matrix that is not all zeros, and a noise variance of 0 or more"
        );
        Ok(())
    }

    /// Writes the next frame with the test pattern, starting and ending in silence. The block has
    /// one antenna for each RF chain.
    pub fn next_frame(&mut self, block: &mut Block) {
        self.next_frame_of(block, None);
    }

    /// The bytes that one frame carries to each user.
    pub fn payload_bytes(&self) -> usize {
        self.encoder.size.bytes - CHECKSUM_BYTES
    }

    /// Writes the next frame with a payload for each user. Zeros pad each payload to [`Self::payload_bytes`].
    ///
    /// Returns false if the frame only sounds the channel, as it does until a closed-loop scheme has fresh CSI. The
    /// payloads have then not been sent.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`](crate::Error::Config) unless there is one payload for each user, of at most
    /// [`Self::payload_bytes`].
    pub fn next_frame_with(&mut self, payloads: &[&[u8]], block: &mut Block) -> Result<bool> {
        let (users, room, frames_before) = (self.shape().users, self.payload_bytes(), self.counts.frames);
        require!(payloads.len() == users, "{} payloads were given, but the scheme has {users} users", payloads.len());
        let longest = payloads.iter().map(|payload| payload.len()).max().unwrap_or(0);
        require!(longest <= room, "a payload of {longest} bytes is over the {room} that a frame carries");
        let mut fill = |_, user: usize, body: &mut [u8]| {
            body[..payloads[user].len()].copy_from_slice(payloads[user]);
            true
        };
        self.next_frame_of(block, Some(&mut fill));
        Ok(self.counts.frames > frames_before)
    }

    pub(super) fn next_frame_of(&mut self, block: &mut Block, data: Option<Data>) {
        let is_ready = self.is_ready() && self.take_queued_precoder();
        let content = if is_ready { self.fill_packets(data) } else { Content::SoundingOnly };
        let frames = self.frames_numbered();
        let header = self.header(content);
        if content == Content::SoundingOnly {
            self.counts.sounding_frames += 1;
            self.counts.report_age_seconds = None;
        } else {
            self.counts.frames += 1;
            self.load_payload(&header);
        }
        self.csi.note_sounding(frames, self.next_sample + self.modulator.last_symbol_sample(content) as u64);
        let codewords = content.has_payload().then(|| self.encoder.encode(self.precoding.matrix()));
        self.modulator.write(header, codewords, &self.precoding, self.next_sample, block);
        self.complete_frame(block);
    }

    /// Writes a lone preamble, on each port in turn. The caller counts it in `skipped_numbers`.
    pub(super) fn next_beacon(&mut self, tells_of_fault: bool, block: &mut Block) {
        let header = Header { preamble: tells_of_fault.into(), ..self.header(Content::Beacon) };
        self.csi.note_sounding(self.frames_numbered(), self.next_sample);
        self.modulator.write(header, None, &self.precoding, self.next_sample, block);
        self.complete_frame(block);
    }

    fn frames_numbered(&self) -> u64 {
        self.counts.frames + self.counts.sounding_frames + self.skipped_numbers
    }

    fn header(&self, content: Content) -> Header {
        let announces = self.announces && content == Content::SoundingOnly;
        Header {
            preamble: 0,
            session: self.session,
            frame_number: (self.frames_numbered() % FRAME_NUMBERS) as u16,
            sequence: if announces { ANNOUNCEMENT_SEQUENCE } else { self.counts.frames as u16 },
            format: Format { content, ..self.format },
        }
    }

    fn complete_frame(&mut self, block: &mut Block) {
        self.images.apply(block);
        self.next_sample =
            self.cycle.as_ref().map_or(block.end_sample(), |cycle| block.start_sample + cycle.period_samples);
    }

    /// Fills each user's packet with data, or with the zeros of the test pattern.
    fn fill_packets(&mut self, data: Option<Data>) -> Content {
        self.packets.fill(0);
        let Some(data) = data else { return Content::TestPattern };
        let (body, mut has_data) = (self.payload_bytes(), false);
        for (user, packet) in self.packets.chunks_mut(self.encoder.size.bytes).enumerate() {
            has_data |= data(self.next_sample, user, &mut packet[..body]);
        }
        if has_data { Content::Data } else { Content::SoundingOnly }
    }

    /// Returns whether a payload can be sent, which for a closed loop or with TDD requires a fresh report.
    fn is_ready(&self) -> bool {
        !(self.shape().closed_loop || self.cycle.is_some()) || self.csi.age_samples(self.next_sample).is_some()
    }

    /// Returns false if the precoder comes from a queue, and no fresh one is ready.
    fn take_queued_precoder(&mut self) -> bool {
        let Some((queue, age)) = self.precoder_queue.as_mut().zip(self.csi.age_samples(self.next_sample)) else {
            return true;
        };
        let users = self.csi.at(self.next_sample + self.modulator.aim_samples() as u64);
        let sounded_at = self.precoding.update_from(&mut **queue, users, self.next_sample.saturating_sub(age));
        let age = sounded_at.map(|sounded_at| self.next_sample - sounded_at);
        let fresh_age = age.filter(|&age| age <= self.csi.config.timeout_samples);
        match fresh_age {
            Some(age) => self.note_csi_age(age),
            None => {
                let samples = self.modulator.samples(Content::SoundingOnly);
                self.counts.frames_without_precoder += samples as f64 / self.payload_frame_samples() as f64;
            }
        }
        fresh_age.is_some()
    }

    fn note_csi_age(&mut self, age_samples: u64) {
        self.counts.report_age_seconds = Some(age_samples as f64 / self.waveform.sample_rate_hz);
        self.ages.add(age_samples);
    }

    /// Has the precoders computed elsewhere from now on.
    pub(crate) fn set_precoder_queue(&mut self, queue: Box<dyn PrecoderQueue>) {
        self.precoder_queue = Some(queue);
    }

    fn load_payload(&mut self, header: &Header) {
        if let Some(age) = self.csi.age_samples(self.next_sample).filter(|_| self.shape().closed_loop) {
            if self.precoder_queue.is_none() {
                let users = self.csi.at(self.next_sample + self.modulator.aim_samples() as u64);
                self.precoding.update(self.encoder.built.scheme.as_mut(), users);
                self.note_csi_age(age);
            }
            self.counts.frames_predicted += u64::from(self.csi.is_predicting());
        }
        for (user, packet) in self.packets.chunks_mut(self.encoder.size.bytes).enumerate() {
            self.encoder.load(header, user, packet);
        }
    }

    /// Tells whether a [`CustomPrecoder`](crate::CustomPrecoder) has failed since the last call. The payload of such a
    /// frame is silent, and the frame should not be sent.
    ///
    /// # Errors
    ///
    /// Returns the precoder's first error.
    pub fn take_failure(&mut self) -> Result<()> {
        self.encoder.built.scheme.take_failure()
    }

    /// The counts of what has been sent so far.
    pub fn counts(&self) -> TransmitCounts {
        let age = |share| self.ages.quantile(share).map(|samples| samples / self.waveform.sample_rate_hz);
        let papr_db = self.modulator.ofdm.as_ref().and_then(|ofdm| ofdm.papr).map(decibels);
        let (residual, fitted_at) = self.csi.calibration().unzip();
        TransmitCounts {
            papr_db,
            calibration_residual_db: residual.map(|share| decibels(share.max(1e-10))),
            calibration_age_seconds: fitted_at.map(|at| (self.next_sample - at) as f64 / self.waveform.sample_rate_hz),
            report_age_median_seconds: age(0.5),
            report_age_p99_seconds: age(0.99),
            ..self.counts
        }
    }

    /// The mean power of a frame's samples at a level of 0 dB, summed over antennas, relative to full scale.
    pub fn mean_power(&self) -> f64 {
        self.mean_power
    }

    /// The mean power that it would have at a level of 0 dB, if it took no turns with others.
    pub(crate) fn highest_power(&self) -> f64 {
        self.modulator.highest_power
    }

    pub(crate) fn format(&self) -> Format {
        self.format
    }

    pub(crate) fn shape(&self) -> &Shape {
        self.encoder.shape()
    }

    /// The scheme with its defaults filled in.
    pub(crate) fn scheme(&self) -> &SchemeConfig {
        &self.encoder.built.config
    }

    pub(crate) fn session(&self) -> u8 {
        self.session
    }

    /// The number of frames made so far that have a payload.
    pub(crate) fn frames(&self) -> u64 {
        self.counts.frames
    }

    pub(crate) fn interface(&self) -> Interface {
        let &Shape { ports, users, receive_antennas, port_use, .. } = self.shape();
        Interface {
            ports,
            mirror_states: self.scheme().mirror_states(),
            users,
            receive_antennas,
            chains: self.modulator.chains(),
            least_chains: self.shape().least_chains(),
            port_use,
            dwell_step_symbols: dwell_step_symbols(self.shape()),
            switching: self.format.switching,
            ofdm: self.format.ofdm,
            mean_power: self.mean_power,
            waveform: self.waveform,
        }
    }

    pub(crate) fn last_frame_number(&self) -> u16 {
        (self.frames_numbered().wrapping_sub(1) % FRAME_NUMBERS) as u16
    }

    /// The payload bits a second, over all users, when every frame has a payload.
    pub(crate) fn peak_bps(&self) -> f64 {
        let bits = 8 * (self.encoder.size.bytes - CHECKSUM_BYTES) * self.encoder.shape().users;
        bits as f64 * self.waveform.sample_rate_hz
            / self.cycle.as_ref().map_or(self.payload_frame_samples(), |cycle| cycle.period_samples) as f64
    }

    pub(crate) fn payload_size(&self) -> PayloadSize {
        self.encoder.size
    }

    pub(crate) fn payload_frame_samples(&self) -> u64 {
        self.modulator.samples(Content::TestPattern) as u64
    }

    pub(super) fn next_frame_times(&self) -> (u64, u64) {
        (
            self.next_sample,
            self.modulator.samples(if self.is_ready() { Content::TestPattern } else { Content::SoundingOnly }) as u64,
        )
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex32;

    use super::*;

    fn report_on(transmitter: &Transmitter, frame_number: u16) -> Report {
        let csi = Csi {
            taps: Default::default(),
            ports: 2,
            channel: vec![Complex32::ONE, Complex32::I, Complex32::I, Complex32::ONE],
            noise_variance: 0.1,
        };
        Report { session: transmitter.session(), frame_number, csi, ..Report::default() }
    }

    #[test]
    fn it_sends_payloads_only_while_its_csi_is_fresh() {
        let config = TransmitConfig { report_timeout_seconds: Some(0.02), ..TransmitConfig::default() };
        let (mut transmitter, mut block) =
            (Transmitter::new(&config, Waveform::default(), 9).unwrap(), Block::default());
        transmitter.next_frame(&mut block);
        assert!(transmitter.accept(&report_on(&transmitter, 0)));
        // Three frames of 7.6 ms start within the 20 ms. A sounding frame has 768 + 256 symbols, plus 32 for the pulse
        // tails and the pause.
        let lengths = [(); 4].map(|()| {
            let start = block.end_sample();
            transmitter.next_frame(&mut block);
            assert_eq!(block.start_sample, start);
            block.len()
        });
        assert_eq!(lengths, [15_200, 15_200, 15_200, 2112]);
    }

    #[test]
    fn it_ignores_reports_that_are_old_foreign_or_broken() {
        let (mut transmitter, mut block) =
            (Transmitter::new(&TransmitConfig::default(), Waveform::default(), 9).unwrap(), Block::default());
        (0..3).for_each(|_| transmitter.next_frame(&mut block));
        let (good, newest) = (report_on(&transmitter, 1), report_on(&transmitter, 2));
        assert!(transmitter.accept(&good));
        let with_channel = |channel| Report { csi: Csi { channel, ..newest.csi.clone() }, ..newest.clone() };
        for report in [
            good,
            report_on(&transmitter, 0),
            report_on(&transmitter, 3),
            Report { session: 1, ..newest.clone() },
            Report { user: 1, ..newest.clone() },
            with_channel(vec![Complex32::ZERO; 4]),
            with_channel(vec![Complex32::ONE; 6]),
        ] {
            assert!(!transmitter.accept(&report), "{report:?}");
        }
        assert!(transmitter.accept(&newest) && transmitter.counts().reports_ignored == 7);
    }
}
