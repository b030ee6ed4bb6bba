//! Finds the subcarriers that have more or less noise than the rest, so that their LLRs are weighted by their own.

use crate::dsp::lanes::LANES;

/// A subcarrier's noise counts as its own from this many standard deviations away from the band's median.
const DEVIATIONS: f32 = 4.0;
/// The least weight of a new frame in the average.
const LEAST_WEIGHT: f32 = 0.125;
/// Less noise than this, against the antenna's mean, is not believed.
const QUIETEST: f32 = 1e-3;

/// The noise of each subcarrier at each antenna. The vectors are in order of antenna and then group.
pub struct NoiseProfile {
    groups: usize,
    /// The sum of the squared errors in this frame's training symbols.
    pub scatter: Vec<[f32; LANES]>,
    /// The noise relative to each antenna's mean: averaged over frames, and as it is taken to be in this frame.
    average: Vec<[f32; LANES]>,
    shares: Vec<[f32; LANES]>,
    frames: f32,
    sorted: Vec<f32>,
    /// The amplitudes that bring each subcarrier's noise to the antenna's mean.
    weights: Vec<[f32; LANES]>,
}

impl NoiseProfile {
    pub fn new(groups: usize, antennas: usize) -> Self {
        let ones = vec![[1.0; LANES]; groups * antennas];
        let [scatter, average, shares, weights] = std::array::from_fn(|_| ones.clone());
        Self { groups, scatter, average, shares, weights, frames: 0.0, sorted: Vec::new() }
    }

    pub fn forget(&mut self) {
        self.frames = 0.0;
    }

    pub fn total(&self, antenna: usize) -> f64 {
        self.scatter[antenna * self.groups..][..self.groups].as_flattened().iter().copied().map(f64::from).sum()
    }

    #[inline(always)]
    pub fn weights(&self, group: usize, antenna: usize) -> &[f32; LANES] {
        &self.weights[antenna * self.groups + group]
    }

    /// Sets the weights from a scatter of `freedom` errors on each subcarrier. Unless `apart`, antennas share theirs.
    pub fn weigh(&mut self, freedom: usize, noise_variances: &[f64], apart: bool) {
        self.frames = (self.frames + 1.0).min(LEAST_WEIGHT.recip());
        let count = self.groups * LANES;
        let [scatter, average, shares] = [&mut self.scatter, &mut self.average, &mut self.shares]
            .map(|values| values.as_flattened_mut().chunks_mut(count));
        for (((scatter, average), shares), noise) in scatter.zip(average).zip(shares).zip(noise_variances) {
            let scale = (noise * freedom as f64).recip();
            for (level, average) in scatter.iter_mut().zip(&mut *average) {
                *level = ((f64::from(*level) * scale) as f32).max(QUIETEST).min(count as f32);
                *average += (*level - *average) / self.frames;
            }
            self.sorted.clear();
            self.sorted.extend_from_slice(average);
            let median = *self.sorted.select_nth_unstable_by(count / 2, f32::total_cmp).1;
            // The cube root of a mean of squares is nearly normal (Wilson and Hilferty).
            let limit = |frames: f32| (1.0 + DEVIATIONS / (3.0 * (freedom as f32 * frames).sqrt())).powi(3);
            let frame_limit = limit(1.0);
            let limit = limit(self.frames);
            let usual =
                if median * limit < 1.0 || average.iter().any(|&level| level > median * limit) { median } else { 1.0 };
            for ((share, &level), &average) in shares.iter_mut().zip(&*scatter).zip(&*average) {
                let steady = if average > median * limit || average * limit * limit < median { average } else { usual };
                *share = if level > steady * frame_limit { level } else { steady };
            }
        }
        let shares = self.shares.as_flattened();
        let total = noise_variances.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        for (at, weight) in self.weights.as_flattened_mut().iter_mut().enumerate() {
            let all = || shares[at % count..].iter().step_by(count).zip(noise_variances);
            let shared = || all().map(|(&share, noise)| share * (noise / total) as f32).sum::<f32>().max(QUIETEST);
            *weight = if apart { shares[at] } else { shared() }.sqrt().recip();
        }
    }
}
