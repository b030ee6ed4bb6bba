//! Computes the precoder from the CSI of all users.

use num_complex::Complex32;

use crate::csi::Known;
use crate::dsp::lanes::Lanes;
use crate::dsp::matrices::Matrices;
use crate::dsp::mixer::phasor;
use crate::dsp::noise::derive_seed;
use crate::frame::ofdm::Carriers;
use crate::frame::ofdm_layout::OfdmLayout;
use crate::scheme::{CsiBatch, Scheme, Shape};

/// The floor on noise relative to channel gain, which prevents division by zero for a noiseless report. No receiver
/// measures an SNR above 70 dB.
const LEAST_RELATIVE_NOISE: f64 = 1e-7;

/// A precoder, and the time at which its channel was sounded.
pub struct Precoded {
    pub matrix: Matrices,
    pub sounded_at: u64,
}

/// Computes precoders beside the transmitter, which does not wait long for them.
pub trait PrecoderQueue: Send {
    /// Asks for the precoder of this CSI, and returns the newest that is ready and has not been returned before.
    fn precode(&mut self, csi: &CsiBatch, sounded_at: u64) -> Option<Precoded>;
}

/// The precoder of the current frame.
pub struct Precoding {
    /// The subcarriers, each of which has its own precoder, if the waveform is OFDM.
    carriers: Option<Carriers>,
    channel: Matrices,
    matrix: Matrices,
    pub pilot_amplitude: f32,
    seed: u64,
    /// With several users, each one's phase and its step from frame to frame, in turns.
    user_phases: Vec<(f64, f64)>,
}

/// Steps of phase that have no whole-number relation, so that their multiples soon cover every combination of phases.
fn unrelated_steps() -> impl Iterator<Item = f64> {
    let primes = (2u32..).filter(|&number| (2..number).all(|factor| number % factor != 0));
    primes.map(|prime| f64::from(prime).sqrt().fract())
}

impl Precoding {
    /// Creates the precoder. For an open-loop scheme it is the identity, and never changes.
    pub fn new(shape: &Shape, ofdm: Option<&OfdmLayout>, seed: u64) -> Self {
        let carriers = ofdm.filter(|_| shape.closed_loop).map(|layout| layout.carriers.clone());
        let items = carriers.as_ref().map_or(1, Carriers::groups);
        let mut matrix = Matrices::zeros(items, shape.ports, shape.streams);
        if !shape.closed_loop {
            matrix.set_identity();
        }
        let channel = Matrices::zeros(items, shape.users * shape.receive_antennas, shape.ports);
        let turned_users = if shape.users > 1 { shape.users } else { 0 };
        let user_phases = unrelated_steps().take(turned_users).map(|step| (0.0, step)).collect();
        Self { carriers, channel, matrix, pilot_amplitude: shape.pilot_amplitude() as f32, seed, user_phases }
    }

    /// Gives each user's channel a new phase.
    ///
    /// A multi-user line code does better or worse with the phase of each user's oscillator, which is part of its report.
    /// New phases for each frame make every run average over them, as a frequency offset would.
    fn turn_users(&mut self) {
        for (turns, step) in &mut self.user_phases {
            *turns = (*turns + *step).fract();
        }
        let phasors = self.user_phases.iter().map(|&(turns, _)| Lanes::splat(phasor(turns)));
        self.channel.turn_groups_of_rows(phasors);
    }

    pub fn update(&mut self, scheme: &mut dyn Scheme, users: &[Known]) {
        let noise_variance = self.take_csi(users);
        scheme.precode(&CsiBatch { channel: &self.channel, noise_variance, seed: self.seed }, &mut self.matrix);
    }

    /// Takes a precoder from a queue, if one is ready, and returns the time at which its channel was sounded.
    pub fn update_from(&mut self, queue: &mut dyn PrecoderQueue, users: &[Known], sounded_at: u64) -> Option<u64> {
        let noise_variance = self.take_csi(users);
        let precoded =
            queue.precode(&CsiBatch { channel: &self.channel, noise_variance, seed: self.seed }, sounded_at)?;
        self.matrix = precoded.matrix;
        Some(precoded.sounded_at)
    }

    /// Sets the channel of all users, and returns the noise variance on its scale.
    fn take_csi(&mut self, users: &[Known]) -> f32 {
        // Each receiver has its own arbitrary gain, so the users' channels are normalised by their noise levels.
        let levels = |known: &Known| {
            let gain = known.channel().mean_gain();
            (gain, known.noise_variance.max(gain * LEAST_RELATIVE_NOISE))
        };
        let mean_snr = users.iter().map(levels).map(|(gain, noise)| gain / noise).sum::<f64>() / users.len() as f64;
        for (user, known) in users.iter().enumerate() {
            let scale = (levels(known).1 * mean_snr).sqrt().recip();
            known.channel().write(scale, &mut self.channel, user * known.channel().entries);
        }
        self.seed = derive_seed(self.seed, 0);
        self.turn_users();
        mean_snr.recip() as f32
    }

    /// The port that the worst placed user hears best, if the scheme has CSI.
    pub fn strongest_port(&self, antennas: usize) -> Option<usize> {
        let (ports, items) = (self.channel.columns(), self.channel.items());
        let power = |port: usize, user: usize| -> f32 {
            let own =
                |item| self.channel.item(item)[user * antennas * ports + port..].iter().step_by(ports).take(antennas);
            (0..items).flat_map(own).flat_map(|entry| entry.re.iter().chain(&entry.im)).map(|part| part * part).sum()
        };
        let least = |port| (0..self.channel.rows() / antennas).map(|user| power(port, user)).fold(f32::MAX, f32::min);
        let powers = (0..ports).map(|port| (least(port), port)).filter(|&(power, _)| power > 0.0);
        powers.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, port)| port)
    }

    /// One entry of the precoders of a group of subcarriers.
    #[inline(always)]
    pub fn pilot_weights(&self, group: usize, port: usize, stream: usize) -> &Lanes {
        &self.matrix.item(if self.carriers.is_some() { group } else { 0 })[port * self.matrix.columns() + stream]
    }

    pub fn matrix(&self) -> &Matrices {
        &self.matrix
    }

    pub fn pilot_weight(&self, port: usize, stream: usize) -> Complex32 {
        self.matrix.entries()[port * self.matrix.columns() + stream].lane(0) * self.pilot_amplitude
    }
}
