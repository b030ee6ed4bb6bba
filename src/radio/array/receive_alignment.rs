//! Finds the offsets of a receiving array's radios from the preambles that several of them hear.

use std::collections::VecDeque;

use super::frequency::CarrierDifference;
use super::setting::{ArraySetting, median};
use crate::radio::stream::PreambleMark;

/// The preambles whose median gives an offset. They come from different ports, whose strongest paths may differ.
const MATCHES_NEEDED: usize = 4;
/// A radio's preambles are remembered for this many frames, which is half of the time after which identities repeat.
const FRAMES_KEPT: u64 = PreambleMark::FRAME_NUMBERS / 2;
/// They are also forgotten after this long, since a radio may hear nothing for a whole round of the numbers.
const KEPT_SECONDS: f64 = 1.0;

/// What is known of one radio against the reference radio.
#[derive(Clone, Default)]
struct Radio {
    marks: VecDeque<PreambleMark>,
    /// How much later the radio's count had each common preamble, since the radio was last in line.
    differences: Vec<f64>,
    is_aligned: bool,
    has_heard: bool,
}

/// A change that the array must make to its offsets.
#[derive(Debug, PartialEq)]
pub enum Finding {
    /// This radio has lost samples without a word, so the radios are out of line.
    Slipped(usize),
    /// This radio's samples come so much too late in the array's count.
    Late { radio: usize, samples: f64 },
}

pub struct ReceiveAlignment {
    setting: ArraySetting,
    radios: Vec<Radio>,
    pub carriers: Vec<CarrierDifference>,
}

impl ReceiveAlignment {
    pub fn new(radios: usize, setting: ArraySetting) -> Self {
        let radio = Radio { is_aligned: setting.shares_time, ..Radio::default() };
        Self { setting, radios: vec![radio; radios], carriers: vec![CarrierDifference::default(); radios] }
    }

    /// The first radio that has heard anything.
    fn reference(&self) -> usize {
        self.radios.iter().position(|radio| radio.has_heard).unwrap_or(0)
    }

    pub fn is_radio_aligned(&self, radio: usize) -> bool {
        radio == self.reference() || self.radios[radio].is_aligned
    }

    pub fn is_aligned(&self) -> bool {
        (0..self.radios.len()).all(|radio| self.is_radio_aligned(radio))
    }

    /// Measures all offsets again, from new preambles.
    pub fn restart(&mut self) {
        self.radios.fill(Radio::default());
    }

    /// Takes a preamble that one radio has heard. `offsets` turn each radio's count into the array's.
    pub fn add(&mut self, radio: usize, mark: PreambleMark, offsets: &[f64]) -> Vec<Finding> {
        self.forget_before(radio, mark, offsets);
        self.radios[radio].marks.push_back(mark);
        self.radios[radio].has_heard = true;
        let reference = self.reference();
        let partners =
            (0..self.radios.len()).filter(|&other| other != reference && (radio == reference || other == radio));
        let mut findings = Vec::new();
        for other in partners {
            let heard_at =
                |radio: usize| self.radios[radio].marks.iter().rfind(|own| own.is_same_preamble(&mark)).copied();
            if let Some(pair) = heard_at(other).zip(heard_at(reference)) {
                findings.extend(self.compare([other, reference], pair, offsets));
            }
        }
        findings
    }

    /// Drops the preambles that could pass for later ones.
    fn forget_before(&mut self, radio: usize, newest: PreambleMark, offsets: &[f64]) {
        let oldest_sample = newest.time_samples + offsets[radio] - KEPT_SECONDS * self.setting.rate_hz;
        let frames_before =
            |mark: &PreambleMark| newest.frame_number.wrapping_sub(mark.frame_number) % PreambleMark::FRAME_NUMBERS;
        for (other, offset) in self.radios.iter_mut().zip(offsets) {
            // Another radio may be ahead of this one, which looks like being nearly a whole round behind.
            let is_old = |mark: &PreambleMark| {
                (FRAMES_KEPT..FRAMES_KEPT * 5 / 4).contains(&frames_before(mark))
                    || mark.time_samples + offset < oldest_sample
            };
            while other.marks.front().is_some_and(is_old) || other.marks.len() > 2 * FRAMES_KEPT as usize {
                other.marks.pop_front();
            }
        }
    }

    fn compare(
        &mut self,
        [radio, reference]: [usize; 2],
        (own, first): (PreambleMark, PreambleMark),
        offsets: &[f64],
    ) -> Option<Finding> {
        let rate_hz = self.setting.rate_hz;
        let difference_hz = (first.cycles_per_sample - own.cycles_per_sample) * rate_hz;
        self.carriers[radio].add(difference_hz, own.time_samples / rate_hz);
        let difference = own.time_samples - first.time_samples;
        let offset_difference = offsets[radio] - offsets[reference];
        let state = &mut self.radios[radio];
        if state.is_aligned {
            let late_samples = difference + offset_difference;
            state.is_aligned = late_samples.abs() <= self.setting.delay_spread_samples;
            // Lost samples make a radio early.
            return (!state.is_aligned).then_some(Finding::Slipped(if late_samples < 0.0 { radio } else { reference }));
        }
        // Differences from before a slip no longer hold.
        state.differences.retain(|earlier| (earlier - difference).abs() <= 2.0 * self.setting.delay_spread_samples);
        state.differences.push(difference);
        let difference = median(&mut state.differences).filter(|_| state.differences.len() >= MATCHES_NEEDED)?;
        state.differences.clear();
        state.is_aligned = true;
        Some(Finding::Late { radio, samples: difference + offset_difference })
    }
}
