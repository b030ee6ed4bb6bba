//! The sizes of the OFDM waveform, and its subcarriers.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::dsp::lanes::{LANES, Lanes};
use crate::dsp::mixer::phasor;
use crate::error::{Result, require, require_range};
use crate::scheme::Built;

/// Data subcarriers come in runs of this many, and two runs make a group.
pub const RUN: usize = 8;
const _: () = assert!(2 * RUN == LANES, "the vector code takes a group as one vector");
/// A longer prefix goes in steps of four, so that a header can describe it.
const FINE_PREFIX_SAMPLES: usize = 256;

/// The sizes of the OFDM waveform.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Ofdm {
    /// The size of the FFT: a power of two from 64 to 2048.
    pub subcarriers: usize,
    /// The length of the cyclic prefix, from 2 to half of that.
    pub cp_samples: usize,
}

impl Default for Ofdm {
    fn default() -> Self {
        Self::new(64)
    }
}

impl Ofdm {
    /// An FFT of this size, with a prefix of a quarter of it.
    pub fn new(subcarriers: usize) -> Self {
        Self { subcarriers, cp_samples: subcarriers / 4 }
    }

    pub(crate) fn validate(self) -> Result<()> {
        let Self { subcarriers, cp_samples } = self;
        require!(
            subcarriers.is_power_of_two() && (64..=2048).contains(&subcarriers),
            "`subcarriers` must be 64, 128, 256, 512, 1024 or 2048, not {subcarriers}"
        );
        require_range("`cp` (samples)", cp_samples, 2, subcarriers / 2)?;
        require!(
            cp_samples <= FINE_PREFIX_SAMPLES || cp_samples.is_multiple_of(4),
            "`cp` above {FINE_PREFIX_SAMPLES} must be a multiple of 4"
        );
        Ok(())
    }

    /// Refuses a scheme that makes a choice in hardware, which cannot differ from one subcarrier to the next.
    pub(crate) fn require_fit(built: &Built) -> Result<()> {
        let (config, shape) = (&built.config, built.scheme.shape());
        require!(
            config.mirror_states() == 1,
            "an RF mirror has one state for the whole band, so `waveform` ofdm needs `mirrors` 0"
        );
        require!(
            config.name != "mu-stlc" || shape.ports == shape.users,
            "antenna selection connects an RF chain for the whole band, so with `waveform` ofdm, mu-stlc needs as many `tx` as `users`"
        );
        Ok(())
    }

    /// The header's fields for the size and the prefix.
    pub(crate) fn to_fields(self) -> [u64; 2] {
        let coarse = self.cp_samples.saturating_sub(FINE_PREFIX_SAMPLES);
        [(self.subcarriers.ilog2() - 4).into(), (self.cp_samples - coarse + coarse / 4) as u64]
    }

    pub(crate) fn from_fields([size, prefix]: [u64; 2]) -> Self {
        Self {
            subcarriers: 16 << size,
            cp_samples: prefix as usize + 3 * (prefix as usize).saturating_sub(FINE_PREFIX_SAMPLES),
        }
    }

    pub(crate) fn symbol_samples(self) -> usize {
        self.subcarriers + self.cp_samples
    }

    /// The share of the sampled band that carries data or pilots.
    pub(crate) fn occupancy(self) -> f64 {
        let carriers = Carriers::new(self.subcarriers);
        (carriers.data.len() + carriers.pilots.len()) as f64 / self.subcarriers as f64
    }
}

/// The subcarriers in use, as signed numbers from the centre, in rising order.
#[derive(Clone, Debug)]
pub struct Carriers {
    pub size: usize,
    pub data: Vec<i32>,
    /// These carry a known value in every symbol, by which the receiver follows the carrier and the clock.
    pub pilots: Vec<i32>,
}

impl Carriers {
    pub fn new(size: usize) -> Self {
        let (runs, runs_per_pilot) = if size < 256 { (size * 3 / 64, 2) } else { (size * 13 / 256, 4) };
        let (mut data, mut pilots, mut numbers) = (Vec::new(), Vec::new(), 1..);
        for run in 0..runs {
            data.extend(numbers.by_ref().take(RUN));
            pilots.extend((run % runs_per_pilot == 0).then(|| numbers.next()).flatten());
        }
        let mirrored = |upper: Vec<i32>| upper.iter().rev().map(|k| -k).chain(upper.iter().copied()).collect();
        Self { size, data: mirrored(data), pilots: mirrored(pilots) }
    }

    pub fn groups(&self) -> usize {
        self.data.len() / LANES
    }

    /// A subcarrier's place in the FFT.
    #[inline(always)]
    pub fn bin(&self, subcarrier: i32) -> usize {
        subcarrier.cast_unsigned() as usize & (self.size - 1)
    }

    /// The places in the FFT of a group's two runs.
    #[inline(always)]
    pub fn runs(&self, group: usize) -> [Range<usize>; 2] {
        let (first, second) = (self.bin(self.data[group * LANES]), self.bin(self.data[group * LANES + RUN]));
        [first..first + RUN, second..second + RUN]
    }

    /// The phase that every symbol gives a subcarrier. Equal values on all of them make a chirp, and not a pulse.
    pub fn phase_turns(&self, subcarrier: i32) -> f64 {
        (f64::from(subcarrier * subcarrier) / (2 * (self.data.len() + self.pilots.len())) as f64).fract()
    }

    /// The phasor of a multiple of each data subcarrier's phase, in vectors.
    pub fn phasors(&self, multiple: f64) -> Vec<Lanes> {
        let mut phasors = vec![Lanes::default(); self.groups()];
        for (at, &subcarrier) in self.data.iter().enumerate() {
            phasors[at / LANES].set_lane(at % LANES, phasor(multiple * self.phase_turns(subcarrier)));
        }
        phasors
    }

    /// A value for each data subcarrier, in vectors.
    pub fn vectors(&self, value: impl Fn(i32) -> f64) -> Vec<[f32; LANES]> {
        self.data.as_chunks::<LANES>().0.iter().map(|group| group.map(|subcarrier| value(subcarrier) as f32)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_smallest_size_has_the_subcarriers_of_the_air_format() {
        let carriers = Carriers::new(64);
        assert_eq!(carriers.pilots, [-26, -9, 9, 26]);
        assert_eq!(carriers.data[24..], Vec::from_iter((1..9).chain(10..26)));
        assert_eq!([128, 256, 512, 1024, 2048].map(|size| Carriers::new(size).data.len()), [96, 208, 416, 832, 1664]);
    }

    #[test]
    fn every_size_and_prefix_fits_its_header_fields() {
        let all = (6..=11).flat_map(|log| (0..=1024).map(move |cp_samples| Ofdm { subcarriers: 1 << log, cp_samples }));
        for ofdm in all.filter(|ofdm| ofdm.validate().is_ok()) {
            let fields = ofdm.to_fields();
            assert!((2..8).contains(&fields[0]) && fields[1] < 512 && Ofdm::from_fields(fields) == ofdm);
        }
    }
}
