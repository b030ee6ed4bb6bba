//! Error counts over draws of the channel, and the rates that they give.

use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

use super::config::SweepConfig;
use super::interval::{Clusters, Interval, STRETCHES, hull, weighted_interval};
use super::point::Point;
use crate::dsp::decibels;
use crate::fec::Fec;
use crate::frame::counts::{Counts, ratio};
use crate::scheme::Merit;

/// A point that a limit on bits or time ends with fewer errors than this says so. Its rate is uncertain by a third or more.
const FEW_ERRORS: u64 = 30;

/// A rate that importance sampling finds to be under a tenth of this is given as 0, with this as its upper limit. The
/// squares of much smaller weights would underflow.
pub const LOWEST_WEIGHTED_RATE: f64 = 1e-100;

/// Whether a point ended with few errors, and with fewer than were wanted.
pub fn has_few_errors(errors: u64, wanted: u64) -> bool {
    errors < wanted.min(FEW_ERRORS)
}

/// What the errors of a point have in common, which decides the width of its intervals.
#[derive(Clone, Copy)]
pub enum Dependence {
    /// Draws are independent, and one bad channel can spoil a whole draw.
    Draws,
    /// Draws are frames with this code, and only noise differs between them.
    FixedChannel(Fec),
    /// Draws come from a trace, which holds only so many independent channels.
    Trace { channels: f64 },
}

impl Dependence {
    pub fn of(config: &SweepConfig) -> Self {
        if let Some(trace) = config.simulator.channel.varying_trace() {
            return Self::Trace { channels: trace.independent_channels() };
        }
        if config.has_frames() && config.fading_in_use().is_none() {
            return Self::FixedChannel(config.fec);
        }
        Self::Draws
    }
}

/// A running mean.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Mean {
    sum: f64,
    count: f64,
}

impl Mean {
    pub fn add(&mut self, value: f64) {
        *self += Self { sum: value, count: 1.0 };
    }

    pub fn value(self) -> Option<f64> {
        (self.count > 0.0).then(|| self.sum / self.count)
    }
}

impl AddAssign for Mean {
    fn add_assign(&mut self, other: Self) {
        (self.sum, self.count) = (self.sum + other.sum, self.count + other.count);
    }
}

/// Sums over the trials of importance sampling, in which each error counts with its trial's weight.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct WeightedErrors {
    bit_errors: f64,
    codeword_errors: f64,
    /// The sum of the squares of each trial's weighted bit errors, and the most of those in one trial.
    squared_errors: f64,
    largest: f64,
}

impl WeightedErrors {
    /// The sums of one trial that had errors.
    pub fn of_trial(bit_errors: u32, weight: f64) -> Self {
        let bit_errors = f64::from(bit_errors) * weight;
        Self { bit_errors, codeword_errors: weight, squared_errors: bit_errors * bit_errors, largest: bit_errors }
    }

    fn is_plausible(&self) -> bool {
        let sums = [self.bit_errors, self.codeword_errors, self.squared_errors, self.largest];
        sums.iter().all(|sum| (0.0..1e30).contains(sum)) && self.largest <= self.bit_errors
    }

    /// Replaces the rates of a point that was counted from the same trials.
    fn reweigh(&self, counted: Point) -> Point {
        let draws = counted.draws as f64;
        let bits = counted.bits as f64;
        let (ber, codeword_error_rate, (low, high)) = if counted.bit_errors == 0 {
            // Trials that favour errors and found none say nothing about the rate.
            (0.0, 0.0, (0.0, 1.0))
        } else if self.bit_errors / bits < LOWEST_WEIGHTED_RATE / 10.0 {
            (0.0, 0.0, (0.0, LOWEST_WEIGHTED_RATE))
        } else {
            let variance = (self.squared_errors - self.bit_errors.powi(2) / draws).max(0.0);
            let (low, high) = weighted_interval(self.bit_errors, variance, self.largest);
            (self.bit_errors / bits, self.codeword_errors / draws, (low / bits, high / bits))
        };
        let [ber, codeword_error_rate, ber_low, ber_high] =
            [ber, codeword_error_rate, low, high].map(|rate| Some(rate.min(1.0)));
        Point { ber, ber_before_fec: ber, codeword_error_rate, ber_low, ber_high, ..counted }
    }
}

impl AddAssign for WeightedErrors {
    fn add_assign(&mut self, other: Self) {
        self.bit_errors += other.bit_errors;
        self.codeword_errors += other.codeword_errors;
        self.squared_errors += other.squared_errors;
        self.largest = self.largest.max(other.largest);
    }
}

/// The error counts of a set of independent draws. Every draw carries the same number of bits.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Tally {
    pub draws: u64,
    pub draws_with_errors: u64,
    pub bits: u64,
    pub bit_errors: u64,
    /// The sum over draws of the square of each one's bit errors.
    pub squared_errors: f64,
    /// The number of bits on the channel, and of errors in them, before decoding.
    pub channel_bits: u64,
    pub channel_errors: u64,
    pub codewords: u64,
    pub codeword_errors: u64,
    pub frames_lost: u64,
    /// The frames or code blocks, those with an error, and the sum over draws of the square of those.
    blocks: u64,
    block_errors: u64,
    squared_block_errors: f64,
    iterations: Mean,
    sinr: Mean,
    beta: Mean,
    /// The bit errors in each stretch of a trace, where the draws can be traced to one.
    #[serde(default, skip_serializing_if = "is_all_zero")]
    pub stretch_errors: [u64; STRETCHES],
    /// With importance sampling, the sums that give the rates.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub weighted: Option<WeightedErrors>,
    /// The CPU time of a named detector.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub detector_seconds: f64,
}

fn is_zero(seconds: &f64) -> bool {
    *seconds == 0.0
}

fn is_all_zero(counts: &[u64; STRETCHES]) -> bool {
    counts.iter().all(|&count| count == 0)
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.draws += other.draws;
        self.draws_with_errors += other.draws_with_errors;
        self.bits += other.bits;
        self.bit_errors += other.bit_errors;
        self.squared_errors += other.squared_errors;
        self.channel_bits += other.channel_bits;
        self.channel_errors += other.channel_errors;
        self.codewords += other.codewords;
        self.codeword_errors += other.codeword_errors;
        self.frames_lost += other.frames_lost;
        self.blocks += other.blocks;
        self.block_errors += other.block_errors;
        self.squared_block_errors += other.squared_block_errors;
        self.iterations += other.iterations;
        self.sinr += other.sinr;
        self.beta += other.beta;
        self.detector_seconds += other.detector_seconds;
        if let Some(weighted) = other.weighted {
            *self.weighted.get_or_insert_default() += weighted;
        }
        for (sum, errors) in self.stretch_errors.iter_mut().zip(other.stretch_errors) {
            *sum += errors;
        }
    }
}

impl Tally {
    /// Whether no count exceeds its whole, and none is near overflow.
    pub fn is_plausible(&self) -> bool {
        let parts_and_wholes = [
            (self.draws_with_errors, self.draws),
            (self.bit_errors, self.bits),
            (self.channel_errors, self.channel_bits),
            (self.codeword_errors, self.codewords),
            (self.block_errors, self.blocks),
            (self.frames_lost, self.blocks),
        ];
        parts_and_wholes.iter().all(|&(part, whole)| part <= whole && whole < 1 << 62)
            && self.stretch_errors.iter().all(|&errors| errors <= self.bit_errors)
            && self.weighted.is_none_or(|weighted| weighted.is_plausible())
    }

    /// Notes that these bit errors happened at a share of a trace's duration.
    pub fn place_errors(&mut self, share: f64, bit_errors: u64) {
        let stretch = (share * STRETCHES as f64) as usize;
        self.stretch_errors[stretch.min(STRETCHES - 1)] += bit_errors;
    }

    pub fn add_merit(&mut self, merit: Option<Merit>) {
        match merit {
            Some(Merit::Sinr(sinr)) => self.sinr.add(sinr),
            Some(Merit::Beta(beta)) => self.beta.add(beta),
            None => {}
        }
    }

    /// Adds some frames as one draw. A lost frame counts as errors in half its bits and in all its codewords.
    pub fn add_frames(&mut self, counts: &Counts, frame_codewords: u64) {
        let (frames, wrong) =
            (counts.frames_received + counts.frames_lost, counts.frames_crc_failed + counts.frames_lost);
        self.add_blocks(counts, frame_codewords, frames, wrong);
    }

    /// Adds received frames as one draw each. `squared_errors` is the sum of the square of each one's bit errors.
    pub fn add_each_frame(&mut self, counts: &Counts, frame_codewords: u64, with_errors: u64, squared_errors: f64) {
        let mut frames = Self::default();
        frames.add_frames(counts, frame_codewords);
        *self += Self {
            draws: counts.frames_received,
            draws_with_errors: with_errors,
            squared_errors,
            squared_block_errors: frames.block_errors as f64,
            ..frames
        };
    }

    /// Does what [`Self::add_frames`] does, for a frame error rate that counts these blocks in place of the frames.
    pub fn add_blocks(&mut self, counts: &Counts, frame_codewords: u64, blocks: u64, block_errors: u64) {
        self.blocks += blocks;
        self.block_errors += block_errors;
        self.squared_block_errors += (block_errors as f64).powi(2);
        self.iterations += Mean { sum: counts.iterations as f64, count: counts.code_blocks as f64 };
        let errors = counts.bit_errors + counts.lost_bits / 2;
        self.draws += 1;
        self.draws_with_errors += u64::from(errors > 0);
        self.bits += counts.bits + counts.lost_bits;
        self.bit_errors += errors;
        self.squared_errors += (errors as f64).powi(2);
        self.codewords += (counts.frames_received + counts.frames_lost) * frame_codewords;
        self.codeword_errors += counts.codeword_errors + counts.frames_lost * frame_codewords;
        self.channel_bits += counts.channel_bits;
        self.channel_errors += counts.channel_errors;
        self.frames_lost += counts.frames_lost;
    }

    /// The clusters of bit errors, and those of block errors.
    pub fn clusters(&self, dependence: Dependence) -> [Clusters; 2] {
        // Viterbi's errors come in bursts, whose mean length is below this at a low error rate. LDPC loses whole blocks.
        const BURST_BITS: u64 = 8;
        let independent_parts = match dependence {
            Dependence::FixedChannel(Fec::None) => self.codewords,
            Dependence::FixedChannel(fec) if fec.is_ldpc() => self.blocks,
            Dependence::FixedChannel(_) => self.codewords.min(self.bits / BURST_BITS),
            Dependence::Draws | Dependence::Trace { .. } => self.draws,
        };
        let of_bits = Clusters {
            draws: self.draws as f64,
            draws_with_errors: self.draws_with_errors as f64,
            units: self.bits as f64,
            errors: self.bit_errors as f64,
            squared_errors: self.squared_errors,
            largest: self.bits as f64 / independent_parts.max(1) as f64,
            has_long_tail: self.blocks > 0 && !matches!(dependence, Dependence::FixedChannel(_)),
        };
        let of_blocks = Clusters {
            units: self.blocks as f64,
            errors: self.block_errors as f64,
            squared_errors: self.squared_block_errors,
            largest: self.blocks as f64 / self.draws.max(1) as f64,
            has_long_tail: false,
            ..of_bits
        };
        [of_bits, of_blocks]
    }

    /// The intervals of the BER and of the frame error rate.
    pub fn intervals(&self, dependence: Dependence) -> [Option<Interval>; 2] {
        self.clusters(dependence).map(|clusters| {
            let of_draws = clusters.interval()?;
            let Dependence::Trace { channels } = dependence else { return Some(of_draws) };
            Some(hull(of_draws, clusters.over_channels(&self.stretch_errors, channels).interval()?))
        })
    }

    pub fn point(&self, dependence: Dependence) -> Point {
        let counted = self.point_with(self.intervals(dependence));
        match self.weighted {
            Some(weighted) => weighted.reweigh(counted),
            None => counted,
        }
    }

    /// Returns the point, with these intervals of its BER and its frame error rate.
    pub fn point_with(&self, [of_bits, of_blocks]: [Option<Interval>; 2]) -> Point {
        let (ber_low, ber_high) = of_bits.unzip();
        let (frame_error_rate_low, frame_error_rate_high) = of_blocks.unzip();
        Point {
            frame_error_rate: ratio(self.block_errors as f64, self.blocks),
            frame_error_rate_low,
            frame_error_rate_high,
            mean_iterations: self.iterations.value().filter(|&mean| mean > 0.0),
            bits: self.bits,
            bit_errors: self.bit_errors,
            ber: ratio(self.bit_errors as f64, self.bits),
            ber_before_fec: ratio(self.channel_errors as f64, self.channel_bits),
            ber_low,
            ber_high,
            codeword_error_rate: ratio(self.codeword_errors as f64, self.codewords),
            draws: self.draws,
            draws_with_errors: self.draws_with_errors,
            frames_lost: self.frames_lost,
            sinr_db: self.sinr.value().map(|sinr| decibels(sinr.max(1e-30))),
            beta: self.beta.value(),
            ..Point::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn add_frame(tally: &mut Tally, bit_errors: u64) {
        tally.add_frames(&Counts { frames_received: 1, bits: 100, bit_errors, ..Counts::default() }, 50);
    }

    #[test]
    fn a_lost_frame_is_half_wrong_and_no_errors_give_an_upper_limit() {
        let (mut tally, mut lost) = (Tally::default(), Counts::default());
        (0..999).for_each(|_| add_frame(&mut tally, 0));
        // −ln(0.025) is 3.689.
        assert!((tally.point(Dependence::Draws).ber_high.unwrap() * 999.0 - 3.689).abs() < 0.01);
        lost.add_lost(1, 100);
        tally.add_frames(&lost, 50);
        let point = tally.point(Dependence::Draws);
        assert_eq!((point.ber, point.codeword_error_rate), (Some(5e-4), Some(1e-3)));
    }
}
