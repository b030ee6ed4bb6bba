//! Runs samples through the propagation and the impairments.

use std::panic::RefUnwindSafe;
use std::sync::Arc;

use super::config::simulator::{SimulatorConfig, validate_snr};
use super::impairments::chains::Mismatch;
use super::impairments::receive_end::ReceiveEnd;
use super::impairments::resampler::Resampler;
use super::propagation::filter::Propagation;
use super::propagation::rays::{self, Rays};
use super::wiring::Wiring;
use crate::dsp::block::Block;
use crate::dsp::noise::{derive_seed, uniform};
use crate::error::{Result, require};

/// The upper limit of the random delay, which the receiver does not know.
const MAX_DELAY_SAMPLES: f64 = 64.0;
/// The longest wait between bursts that is simulated, and the number of silent samples simulated at a time.
const LONGEST_WAIT_SAMPLES: u64 = 1 << 22;
const SILENCE_SAMPLES: usize = 4096;

/// Turns transmitted samples into received ones. The result does not depend on how they are cut into blocks, except
/// that an ensemble moves to its next draw only at the start of a block.
///
/// ```
/// use linewave::{Block, Simulator, SimulatorConfig, TransmitConfig, Transmitter, Waveform};
///
/// let mut transmitter = Transmitter::new(&TransmitConfig::default(), Waveform::default(), 1)?;
/// let mut simulator = Simulator::new(&SimulatorConfig::default(), &transmitter, 1)?;
/// let mut sent = Block::default();
/// let mut received = Block::default();
/// transmitter.next_frame(&mut sent);
/// simulator.propagate(&sent, &mut received)?;
/// assert_eq!(received.antenna_count(), 2);
/// # Ok::<(), linewave::Error>(())
/// ```
pub struct Simulator {
    chains: usize,
    propagation: Propagation,
    resampler: Resampler,
    receive_end: ReceiveEnd,
    antennas: usize,
    /// The number of received samples simulated so far, and the number skipped during long waits.
    next_sample: u64,
    skipped_samples: u64,
    /// The end of the last burst, on the transmitter's clock.
    sent_until: u64,
    /// Says when the rest of the samples are no longer wanted.
    is_abandoned: Option<Arc<dyn Fn() -> bool + Send + Sync + RefUnwindSafe>>,
}

impl std::fmt::Debug for Simulator {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter
            .debug_struct("Simulator")
            .field("chains", &self.chains)
            .field("antennas", &self.antennas)
            .field("next_sample", &self.next_sample)
            .finish_non_exhaustive()
    }
}

impl Simulator {
    pub(crate) fn wired(config: &SimulatorConfig, wiring: Wiring, seed: u64) -> Result<Self> {
        config.validate(&wiring)?;
        let rays = rays::trace(config, &wiring, derive_seed(seed, 0))?;
        let seeds = [derive_seed(seed, u64::MAX - 1), derive_seed(seed, 1 + wiring.user as u64)];
        Ok(Self::along(config, wiring, rays, offsets(config, &wiring), seeds))
    }

    /// Creates the return direction of the link that [`Self::wired`] makes from the same arguments: from the user's
    /// antennas to the ports, through the same air and oscillators, but through other chains.
    pub(crate) fn wired_back(config: &SimulatorConfig, forward: Wiring, mean_power: f64, seed: u64) -> Result<Self> {
        config.validate(&forward)?;
        let (mut rays, (ports, antennas)) =
            (rays::trace(config, &forward, derive_seed(seed, 0))?, (forward.ports, forward.antennas()));
        let mismatches = |first: usize, count: usize| {
            Vec::from_iter(
                (first..first + count).map(|antenna| Mismatch::of(config, antenna, derive_seed(seed, u64::MAX - 2))),
            )
        };
        rays.reverse(
            &mismatches(0, ports),
            &mismatches(ports + forward.user * antennas, antennas),
            forward.sample_rate_hz,
        );
        let wiring =
            Wiring { ports: antennas, chains: antennas, rows: ports, users: 1, user: 0, mean_power, ..forward };
        // Skews belong to the forward chains, and so are part of the channel that these chains differ from.
        let mut config = config.clone();
        let faults = &mut config.impairments;
        (faults.gain_skew_db, faults.phase_skew_degrees) = (0.0, 0.0);
        (faults.delay_skew_seconds, faults.rx_delay_skew_seconds) = (0.0, 0.0);
        let ([cfo_hz, clock_offset], seed) =
            (offsets(&config, &forward), derive_seed(!seed, (1 << 32) + forward.user as u64));
        Ok(Self::along(&config, wiring, rays, [-cfo_hz, -clock_offset / (1.0 + clock_offset)], [!seed, seed]))
    }

    fn along(
        config: &SimulatorConfig,
        wiring: Wiring,
        rays: Rays,
        [cfo_hz, clock_offset]: [f64; 2],
        [transmit_seed, seed]: [u64; 2],
    ) -> Self {
        let resampler = Resampler::new(&wiring, uniform(seed)() * MAX_DELAY_SAMPLES, clock_offset);
        let receive_end = ReceiveEnd::new(
            config,
            &wiring,
            cfo_hz,
            rays.strongest_row_gain,
            resampler.hop_samples(),
            derive_seed(seed, 0),
        );
        Self {
            chains: wiring.chains,
            propagation: Propagation::new(config, &wiring, rays, transmit_seed),
            antennas: wiring.antennas(),
            resampler,
            receive_end,
            next_sample: 0,
            skipped_samples: 0,
            sent_until: 0,
            is_abandoned: None,
        }
    }

    /// Makes the simulator give no more samples once the condition holds, even in the middle of a burst.
    pub(crate) fn abandoned_when(self, condition: impl Fn() -> bool + Send + Sync + RefUnwindSafe + 'static) -> Self {
        Self { is_abandoned: Some(Arc::new(condition)), ..self }
    }

    /// Takes a burst of transmitted samples, and writes all the received samples that are complete so far.
    ///
    /// The burst is sent at its start time, and the receiver gets noise until then. A burst that is late is sent
    /// at once. A wait of over 2²² samples is not simulated, and becomes a gap in the received times.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`](crate::Error::Config) if the burst does not have one antenna for each of the
    /// transmitter's RF chains.
    pub fn propagate(&mut self, sent: &Block, received: &mut Block) -> Result<()> {
        let (given, wanted) = (sent.antenna_count(), self.chains);
        require!(given == wanted, "a block of {given} antennas was given to a simulator of {wanted}");
        let mut wait_samples = sent.start_sample.saturating_sub(self.sent_until);
        self.sent_until = self.sent_until.max(sent.start_sample).saturating_add(sent.len() as u64);
        if wait_samples > LONGEST_WAIT_SAMPLES {
            self.skipped_samples += std::mem::take(&mut wait_samples);
        }
        received.reshape(self.next_sample.saturating_add(self.skipped_samples), self.antennas, 0);
        let mut silence = Block::default();
        for start in (0..wait_samples).step_by(SILENCE_SAMPLES) {
            silence.set_silent(0, self.chains, SILENCE_SAMPLES.min((wait_samples - start) as usize));
            self.append(&silence, received);
        }
        self.propagation.start_burst();
        self.append(sent, received);
        Ok(())
    }

    fn append(&mut self, sent: &Block, received: &mut Block) {
        let mut done = 0;
        while done < sent.len() && !self.is_abandoned.as_ref().is_some_and(|condition| condition()) {
            done += self.propagation.apply(sent, done, self.resampler.inputs_mut());
            self.emit(done == sent.len(), received);
        }
    }

    /// Outputs the samples that are ready, in hops aligned to fixed sample times.
    /// A partial hop is computed as a whole hop, and is computed again when the rest of its input arrives.
    fn emit(&mut self, partial_hops: bool, received: &mut Block) {
        let hop_samples = self.resampler.hop_samples() as u64;
        loop {
            let (hop, from) = (self.next_sample / hop_samples, (self.next_sample % hop_samples) as usize);
            let ready = self.resampler.ready(hop);
            if ready <= from || (ready < hop_samples as usize && !partial_hops) {
                return;
            }
            let start = received.len();
            received.antennas.iter_mut().for_each(|signal| signal.set_len(start + hop_samples as usize));
            self.resampler.resample(hop, &mut received.antennas, start);
            self.receive_end.apply(hop, &mut received.antennas, start);
            for signal in &mut received.antennas {
                if from > 0 {
                    signal.copy_within(start + from..start + ready, start);
                }
                signal.set_len(start + ready - from);
            }
            self.next_sample += (ready - from) as u64;
        }
    }

    /// Changes the noise level from the next samples on.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`](crate::Error::Config) if the SNR is out of range or NaN.
    pub fn set_snr_db(&mut self, snr_db: f64) -> Result<()> {
        validate_snr(snr_db)?;
        self.receive_end.set_snr_db(snr_db);
        Ok(())
    }
}

/// A user's CFO in hertz and its clock offset. Each user has its own oscillators: the first as configured, the others less.
fn offsets(config: &SimulatorConfig, wiring: &Wiring) -> [f64; 2] {
    let share =
        (1.0 - wiring.user as f64 / wiring.users as f64) * if wiring.user.is_multiple_of(2) { 1.0 } else { -1.0 };
    [config.cfo_hz * share, config.clock_ppm * 1e-6 * share]
}
