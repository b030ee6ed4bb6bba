//! A single-carrier frequency-domain MMSE equaliser, which turns a multipath channel into a flat one.
//!
//! Its inputs x are the ports, or the streams where those are fewer. Let B(f) be the channel and the
//! pulse together, in units where inputs and noise have unit power. Each frequency within the symbol
//! rate has two aliases, and the estimate is
//!
//! ```text
//! x̂ = E Σ Bᴴ y,    where    E = (I + Σ Bᴴ B)⁻¹
//! ```
//!
//! With Σ the mean of E over frequency, x̂ is (I − Σ) x plus noise of covariance (I − Σ) Σ. Whitening
//! that noise leaves a flat channel T, which is reported and which the usual tracker and detector then
//! see. On a channel that is flat already, T is that channel.

use std::ops::Range;

use num_complex::{Complex32, Complex64};

use super::block_filter::{BlockFilter, LONG_BLOCK_SYMBOLS, Paths};
use crate::dsp::algebra::dot;
use crate::dsp::eigen::{Eigen, nearest_orthonormal};
use crate::dsp::matrix::Matrix;
use crate::dsp::mixer::{Correction, Tone};
use crate::dsp::pulse::Pulse;
use crate::dsp::signal::{Signal, narrow, widen};
use crate::frame::sequences::SOUNDING_PERIOD;
use crate::rx::acquired::Window;
use crate::rx::estimate::average::{ChannelAverage, Spectrum};
use crate::rx::estimate::delay_profile::{Sounder, View};
use crate::rx::estimate::paths::PathFinder;

/// The overlap-save blocks, which need no cyclic prefix: the short length, and what is discarded at each end of a short
/// and of a long one. Short blocks cost less. If two disagree where they meet, the frame begins again with long ones.
const SHORT_BLOCK_SYMBOLS: usize = 512;
const SHORT_EDGE_SYMBOLS: usize = 40;
const LONG_EDGE_SYMBOLS: usize = 96;
/// Blocks are compared over this many symbols, and disagree by this share of the noise. The error dies away from there,
/// and is under a thirtieth of that on average.
const SEAM_SYMBOLS: usize = 8;
const SEAM_ERROR: f64 = 0.1;
/// A floor on the SNR of each eigenmode, for channels that are rank-deficient.
const LEAST_SNR: f64 = 1e-6;

/// Computes the MMSE filter from a frame's sounding, and applies it by overlap-save.
pub struct Equalizer {
    antennas: usize,
    /// Where each input's sounding starts.
    starts: Vec<usize>,
    /// Whether the inputs are ports rather than streams. Streams must stay separate, each on its own output.
    inputs_are_ports: bool,
    pulse: Pulse,
    /// The sounded spectrum for each input and antenna.
    sounded: Vec<Spectrum>,
    finder: PathFinder,
    paths: Paths,
    pub noise_variance: f64,
    /// The share of the noise that averaging left in the sounding.
    noise_share: f32,
    short: BlockFilter,
    long: Option<BlockFilter>,
    /// T, antennas by inputs, in units of the noise's amplitude.
    flat: Matrix,
    whitener: Matrix,
    /// Σ and the inverse of (I − Σ) Σ, and the inverse of T but for its scale.
    mean_errors: [Matrix; 2],
    unmixing: Matrix,
    /// The noise that the errors of the fitted paths add, relative to the receiver's own.
    pub misadjustment: f32,
    /// The samples of a short frame, and the equalised ones of any.
    padded: Vec<Signal>,
    output: Vec<Signal>,
    no_corrections: Vec<Correction>,
}

impl Equalizer {
    pub fn new(pulse: Pulse, antennas: usize, starts: Vec<usize>, inputs_are_ports: bool) -> Self {
        let inputs = starts.len();
        Self {
            sounded: Vec::new(),
            finder: PathFinder::new(pulse, antennas),
            paths: Paths::default(),
            noise_variance: 0.0,
            noise_share: 1.0,
            short: BlockFilter::new(pulse, SHORT_BLOCK_SYMBOLS, antennas, inputs),
            long: None,
            flat: Matrix::zeros(antennas, inputs),
            misadjustment: 0.0,
            mean_errors: Default::default(),
            unmixing: Matrix::default(),
            whitener: Matrix::default(),
            padded: Vec::new(),
            output: vec![Signal::default(); antennas],
            no_corrections: vec![Correction::default(); antennas],
            pulse,
            antennas,
            starts,
            inputs_are_ports,
        }
    }

    /// Where the first input's sounding starts. The output keeps the tracked timing there.
    pub fn anchor_symbol(&self) -> usize {
        self.starts[0]
    }

    /// The flat channel from the ports, row after row, if those are the inputs.
    pub fn flat_channel(&self) -> Option<impl Iterator<Item = Complex32>> {
        let scale = self.noise_variance.sqrt();
        self.inputs_are_ports.then(|| self.flat.entries().iter().map(move |entry| narrow(entry * scale)))
    }

    /// Reads a frame's sounding, and averages it with those before.
    pub fn sound(&mut self, sounder: &mut Sounder, average: &mut ChannelAverage, view: &mut View, noise_variance: f64) {
        self.sounded.clear();
        for &start in &self.starts {
            self.sounded.extend((0..self.antennas).map(|antenna| sounder.spectrum(view, antenna, start)));
        }
        self.noise_share = average.blend(&mut self.sounded, (noise_variance / SOUNDING_PERIOD as f64) as f32);
        self.noise_variance = noise_variance;
    }

    /// Fits paths to that sounding, and computes T. Returns `false` if the estimate is not finite.
    pub fn design(&mut self) -> bool {
        let inputs = self.starts.len();
        let noise_variance = self.noise_variance;
        let noise_share = self.noise_share;
        let mut at_zero_hz = Matrix::zeros(self.antennas, inputs);
        self.paths.delays.clear();
        self.paths.gains.clear();
        self.misadjustment = 0.0;
        for input in 0..inputs {
            self.finder.find(&self.sounded[input * self.antennas..][..self.antennas], noise_variance, noise_share);
            // Each fitted path takes in the noise of one tap.
            self.misadjustment += self.finder.paths().count() as f32 * noise_share / (SOUNDING_PERIOD * inputs) as f32;
            for (delay, gains) in self.finder.paths() {
                self.paths.delays.push((input, delay));
                self.paths.gains.extend_from_slice(gains);
                gains.iter().enumerate().for_each(|(antenna, &gain)| at_zero_hz[(antenna, input)] += widen(gain));
            }
        }
        self.short.invert(&self.paths);
        let covariance = self.short.mean_errors();
        let is_finite = covariance.is_finite() && at_zero_hz.is_finite();
        if is_finite {
            self.whiten(covariance, &at_zero_hz);
        }
        is_finite
    }

    /// Computes the whitening matrix and T. Any rotation of white outputs is also white. The one nearest the channel at
    /// 0 Hz keeps T steady from frame to frame, and continuous with the CSI reported when the equaliser is off.
    fn whiten(&mut self, mut covariance: Matrix, at_zero_hz: &Matrix) {
        let inputs = self.starts.len();
        if !self.inputs_are_ports {
            (0..inputs).for_each(|row| covariance.row_mut(row)[..row].fill(Complex64::ZERO));
        }
        let mut errors = Eigen::of(&covariance);
        errors.values.iter_mut().for_each(|error| *error = error.clamp(LEAST_SNR.powi(2), 1.0 - LEAST_SNR));
        let gain = errors.map(|error| ((1.0 - error) / error).sqrt());
        let rotation = if self.inputs_are_ports {
            nearest_orthonormal(&at_zero_hz.times(&gain))
        } else {
            Matrix::identity(self.antennas, inputs)
        };
        self.mean_errors = [errors.map(|error| error), errors.map(|error| ((1.0 - error) * error).recip())];
        self.unmixing = errors.map(|error| (error / (1.0 - error)).sqrt()).times(&rotation.adjoint());
        self.flat = rotation.times(&gain).scaled((inputs as f64).sqrt());
        self.whitener = rotation.times(&errors.map(|error| ((1.0 - error) * error).sqrt().recip()));
    }

    /// The share by which a precoder raises the noise, given the equalised gains T P.
    ///
    /// The filter is made for independent ports. A precoder that favours the weak modes feeds the intersymbol
    /// interference (Σ − E) x, which is strongest there.
    pub fn precoder_interference(&self, gains: &Matrix) -> f32 {
        const FREQUENCIES: usize = 16;
        let [mean, whitening] = &self.mean_errors;
        let precoder = self.unmixing.times(gains);
        let inputs = self.starts.len();
        let excess =
            precoder.times(&precoder.adjoint()).scaled(precoder.energy().recip()).plus_identity(-1.0 / inputs as f64);
        let [mut ripple, mut left, mut right] = [(); 3].map(|()| mean.clone());
        let share = |item: usize| {
            let errors = self.short.errors.item(item * self.short.errors.items() / FREQUENCIES);
            for (at, error) in errors.iter().enumerate() {
                ripple[(at / inputs, at % inputs)] = widen(error.lane(0)) - mean[(at / inputs, at % inputs)];
            }
            left.set_product(whitening, &ripple);
            right.set_product(&ripple, &excess);
            dot(left.entries(), right.entries()).re / FREQUENCIES as f64
        };
        ((0..FREQUENCIES).map(share).sum::<f64>() as f32).max(0.0)
    }

    /// Removes the carrier and equalises the samples at `times`. The output is already matched-filtered, so reading a
    /// symbol at any time needs only interpolation.
    pub fn apply(&mut self, window: &Window, times: Range<i64>, carrier: Tone, padding: usize) -> Window<'_> {
        let sps = self.pulse.samples_per_symbol;
        let block = LONG_BLOCK_SYMBOLS * sps;
        let long_edge = LONG_EDGE_SYMBOLS * sps;
        let seam = SEAM_SYMBOLS * sps;
        // A frame that is shorter than a block is followed by zeros.
        let is_short = window.indices.len() < block;
        self.padded.resize_with(if is_short { window.antennas.len() } else { 0 }, Signal::default);
        for (padded, signal) in self.padded.iter_mut().zip(window.antennas) {
            padded.set_len(0);
            padded.append(signal, window.indices.clone());
            padded.resize(block);
        }
        let origin_index = window.origin_index - window.indices.start as i64;
        let padded = Window { antennas: &self.padded, origin_index, indices: 0..block, ..*window };
        let window = if is_short { &padded } else { window };
        let earliest = window.indices.start + long_edge;
        let latest = window.indices.end - long_edge;
        let [first, end] = [times.start, times.end]
            .map(|time| (window.origin_index + time).clamp(earliest as i64, latest as i64) as usize);
        self.output.iter_mut().for_each(|output| output.set_len(0));
        self.short.whiten(&self.whitener);
        let mut filter = &mut self.short;
        let mut edge = SHORT_EDGE_SYMBOLS * sps;
        let mut next = first;
        let mut long = Some(&mut self.long);
        while next < end {
            // The first block has no other to be compared with, so it gets the long edge.
            let start = (next - if next == first { long_edge } else { edge }).min(window.indices.end - filter.samples);
            let kept_end = (start + filter.samples - edge).min(end);
            filter.run(window, start, carrier);
            let mut error = 0.0;
            for (antenna, output) in self.output.iter_mut().enumerate() {
                let samples = &filter.blocks.take(antenna)[next - start..kept_end - start + seam];
                let earlier = output.values(next - first..output.len());
                error +=
                    earlier.zip(samples).map(|(earlier, later)| f64::from((earlier - later).norm_sqr())).sum::<f64>();
                output.set_len(next - first);
                output.extend(samples);
            }
            let disagrees = error > SEAM_ERROR * self.noise_variance * (seam * self.starts.len()) as f64;
            if let Some(long) = long.take_if(|_| disagrees) {
                filter = long.get_or_insert_with(|| {
                    BlockFilter::new(self.pulse, LONG_BLOCK_SYMBOLS, self.antennas, self.starts.len())
                });
                filter.invert(&self.paths);
                filter.whiten(&self.whitener);
                next = first;
                edge = long_edge;
            } else {
                next = kept_end;
            }
        }
        self.output.iter_mut().for_each(|output| output.set_len(end - first));
        self.output.iter_mut().for_each(|output| output.resize(end - first + padding));
        let origin_index = window.origin_index - first as i64;
        Window { antennas: &self.output, corrections: &self.no_corrections, origin_index, indices: 0..end - first }
    }
}
