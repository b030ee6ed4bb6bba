//! Detects preambles by correlating with their chirps, at unknown timing and CFO.
//!
//! A CFO f makes the rising chirp's peak early and the falling chirp's peak late, each by f divided by the chirp rate.
//! So the mean of the two peak times is the true time, and their difference gives f.
//!
//! The *fine* templates lie around one CFO and lose almost nothing there. A chirp that is further off still overlaps a
//! template's band in part, so a few *coarse* templates cover the whole sampled band at a loss of up to 4.4 dB.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex64;

use super::buffer::Buffer;
use crate::dsp::aligned::Aligned;
use crate::dsp::correlator::{BLOCK_SYMBOLS, Correlator, Template};
use crate::dsp::level::{self, Moments, noise_threshold};
use crate::dsp::noise::derive_seed;
use crate::dsp::pulse::Pulse;
use crate::dsp::signal::{Signal, narrow, widen};
use crate::frame::layout::CHIRP_SPACING_SYMBOLS;
use crate::frame::sequences::{CHIRP_RATE, CHIRP_SYMBOLS, chirp};

/// The CFO on each side that the fine templates cover, as a fraction of the sample rate.
pub const CFO_RANGE: f64 = 0.025;
/// The CFO that is watched in every block while no frames arrive, as a fraction of the sample rate.
pub const WIDE_CFO_RANGE: f64 = 0.15;
/// The CFO on each side that any template covers at a loss, in cycles a symbol.
const COARSE_REACH: f64 = 0.3;
/// The falling chirp's range in a coarse search. It allows any CFO at which a chirp still overlaps a template's band.
const COARSE_DRIFT_SYMBOLS: usize = 128;
/// The rest of the band is watched with one coarse template in one of this many blocks.
const OUTER_INTERVAL_BLOCKS: u64 = 32;
/// The false-alarm probability of a peak that is worth a coarse search.
const STRONG_FALSE_ALARM: f64 = 1e-7;
/// The width of the CFO range that one template covers, in cycles a symbol. The loss at its edge is 0.6 dB.
const TEMPLATE_BANDWIDTH: f64 = 0.1;
/// How far the falling chirp may be from its nominal position. It allows a CFO of 0.08 cycles a symbol.
const DRIFT_SYMBOLS: usize = 14;
/// The falling chirp's range when there are several templates. It is wider because their scores differ so little that a
/// neighbour of the nearest template may win.
const WIDE_DRIFT_SYMBOLS: usize = 36;
/// The length of the pulse tail that is kept on each side of a template.
pub const TAIL_SYMBOLS: usize = 2;
/// The false-alarm probability for the rising chirp at one lag. Each false alarm costs one more block of correlation.
const RISING_FALSE_ALARM: f64 = 1e-5;
/// The false-alarm probability for the falling chirp. The header's CRC-24 rejects false alarms that pass both tests.
const FALLING_FALSE_ALARM: f64 = 1e-4;
/// An antenna has full weight if its score at the rising chirp is at least this fraction of the mean over antennas.
const FULL_SAY: f32 = 0.5;
/// The samples under a chirp may have this many times the power of their block before its score is lowered. Noise alone
/// seldom varies so much, so it costs no sensitivity.
const UNEVEN_POWER: f64 = 1.5;
/// After a false peak the search moves on by this much. A chirp so near would have had the same samples under it.
const FALSE_PEAK_STEP_SYMBOLS: usize = 8;
/// Up to this roll-off, a chirp has over 99% of its energy within one symbol rate.
const NARROW_ROLLOFF: f64 = 0.4;
const LAGS_PER_SYMBOL: usize = 2;

/// A rising chirp's correlation peak.
#[derive(Clone, Copy, Debug)]
pub struct Peak {
    pub time: i64,
    /// The fractional part of the peak's position, in samples after `time`.
    fraction: f64,
    template: usize,
    /// Whether it is worth a coarse search.
    pub is_strong: bool,
}

/// The CFOs that a scan looks at.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Coverage {
    Fine,
    /// Also [`WIDE_CFO_RANGE`], and now and then a part of the rest.
    Wide,
    Whole,
}

pub enum Scan {
    Found(Peak),
    ResumeAt(i64),
}

/// A preamble's coarse timing and CFO.
#[derive(Clone, Copy, Debug)]
pub struct PreambleDetection {
    /// The time of the first symbol, in samples after the peak's time.
    pub offset_samples: f64,
    pub cycles_per_symbol: f64,
}

impl PreambleDetection {
    /// Returns this detection, and then alternatives in case the two chirps peaked on different paths.
    pub fn and_neighbours(self, samples_per_symbol: usize) -> impl Iterator<Item = Self> {
        [0.0, -0.5, 0.5, -1.0, 1.0].into_iter().map(move |symbols| Self {
            offset_samples: self.offset_samples + symbols * samples_per_symbol as f64,
            cycles_per_symbol: self.cycles_per_symbol + CHIRP_RATE * symbols,
        })
    }
}

/// The preamble detector, which correlates the samples with the rising and the falling chirp.
pub struct Search {
    samples_per_symbol: usize,
    /// The CFO hypotheses. Each has a pair of templates, rising and then falling.
    offsets: Vec<f64>,
    /// The fine hypotheses come first, and then the coarse ones in order of their distance from zero.
    fine: usize,
    wide: usize,
    /// The middle of the fine hypotheses, in cycles a symbol.
    pub centre: f64,
    drift_symbols: usize,
    correlator: Correlator,
    /// Where the block in the correlator starts.
    loaded_time: i64,
    rising_threshold: f32,
    falling_threshold: f32,
    strong_threshold: f32,
    /// For each CFO hypothesis and antenna, the correlation's power and the reciprocal of its mean over the block.
    powers: Vec<(Aligned<f32>, f32)>,
    /// The weight of each antenna. Only antennas that received the rising chirp help to locate the falling one.
    weights: Vec<f32>,
    /// For each CFO hypothesis, the correlation power normalised by its mean over the block, summed over antennas.
    scores: Vec<Aligned<f32>>,
}

impl Search {
    pub fn new(pulse: Pulse, antennas: usize, centre: f64) -> Self {
        let sps = pulse.samples_per_symbol;
        let band = pulse.samples_per_symbol as f64;
        let count = (2.0 * CFO_RANGE * band / TEMPLATE_BANDWIDTH - 1e-9).ceil();
        let mut offsets =
            Vec::from_iter((0..count as usize).map(|n| centre + (n as f64 - (count - 1.0) / 2.0) * TEMPLATE_BANDWIDTH));
        let fine = offsets.len();
        let steps = (band / (2.0 * COARSE_REACH)).ceil() as i32;
        let spacing = band / f64::from(steps);
        let mut coarse = Vec::from_iter((1..=steps).map(|step| f64::from(step - (steps + 1) / 2) * spacing));
        coarse.retain(|offset| *offset != centre);
        coarse.sort_by(|a, b| a.abs().total_cmp(&b.abs()));
        let needs_coarse = centre != 0.0 || WIDE_CFO_RANGE * band > COARSE_REACH + 1e-9;
        let wide = fine
            + coarse.partition_point(|offset| needs_coarse && offset.abs() - spacing / 2.0 < WIDE_CFO_RANGE * band);
        offsets.extend(coarse);
        let rising = shaped_chirp(pulse);
        let templates = Vec::from_iter(
            offsets.iter().flat_map(|&offset| [false, true].map(|falls| template(&rising, falls, sps, offset))),
        );
        let correlator = Correlator::new(sps, antennas, &templates, pulse.rolloff <= NARROW_ROLLOFF);
        let power = Aligned::zeros(correlator.lags());
        Self {
            samples_per_symbol: sps,
            rising_threshold: noise_threshold(antennas, RISING_FALSE_ALARM),
            falling_threshold: noise_threshold(antennas, FALLING_FALSE_ALARM),
            strong_threshold: noise_threshold(antennas, STRONG_FALSE_ALARM),
            scores: vec![power.clone(); offsets.len()],
            powers: vec![(power, 0.0); offsets.len() * antennas],
            weights: vec![1.0; antennas],
            loaded_time: 0,
            drift_symbols: if fine > 1 { WIDE_DRIFT_SYMBOLS } else { DRIFT_SYMBOLS },
            offsets,
            fine,
            wide,
            centre,
            correlator,
        }
    }

    pub fn block_samples(&self) -> usize {
        self.correlator.block_len()
    }

    /// How far past a peak [`Self::confirm`] reads. It reads up to a block before that.
    pub fn confirm_samples(&self) -> usize {
        // Two symbols allow for rounding to a lag, and for the neighbour that interpolation needs.
        let past_last_lag = BLOCK_SYMBOLS + 2 - self.correlator.lags() / LAGS_PER_SYMBOL;
        (CHIRP_SPACING_SYMBOLS + self.drift_symbols + past_last_lag) * self.samples_per_symbol
    }

    /// How far past a peak [`Self::confirm_coarsely`] reads. It reads up to a block before the peak.
    pub fn coarse_confirm_samples(&self) -> usize {
        (CHIRP_SPACING_SYMBOLS - COARSE_DRIFT_SYMBOLS + BLOCK_SYMBOLS) * self.samples_per_symbol
    }

    /// How far before a peak a preamble's samples can begin, if it is conjugated or the second of a pair.
    pub fn look_back_samples(&self) -> usize {
        self.confirm_samples().max((CHIRP_SPACING_SYMBOLS + COARSE_DRIFT_SYMBOLS) * self.samples_per_symbol)
    }

    /// Whether the fine templates around `centre` serve a CFO, with a margin so that the two do not chase each other.
    pub fn serves(&self, centre: f64, cycles_per_symbol: f64) -> bool {
        (cycles_per_symbol - centre).abs() < (self.fine as f64 / 2.0 + 0.15) * TEMPLATE_BANDWIDTH
    }

    fn samples_per_lag(&self) -> f64 {
        self.samples_per_symbol as f64 / LAGS_PER_SYMBOL as f64
    }

    /// Looks for a rising chirp in the block that starts at `time`.
    pub fn scan(&mut self, buffer: &Buffer, time: i64, coverage: Coverage) -> Scan {
        self.weights.fill(1.0);
        self.load(buffer, time);
        let all = self.offsets.len();
        let outer = (self.offsets.len() - self.wide) as u64;
        let turn = || derive_seed(time as u64, 0) % (OUTER_INTERVAL_BLOCKS * outer).max(1);
        let (count, extra) = match coverage {
            Coverage::Fine => (self.fine, None),
            Coverage::Wide => {
                (self.wide, Some(turn()).filter(|&turn| turn < outer).map(|turn| self.wide + turn as usize))
            }
            Coverage::Whole => (all, None),
        };
        let mut template = 0;
        let mut highest = 0.0;
        for offset in (0..count).chain(extra) {
            self.score(0, offset);
            let peak = level::energy_and_peak(&self.scores[offset]).1;
            // A score is relative to its own band's noise, so only the power can tell which band a chirp lies in.
            let is_better = match offset {
                _ if offset < self.fine => peak > highest,
                _ if highest <= self.rising_threshold => peak > self.strong_threshold,
                _ => {
                    peak > self.strong_threshold
                        && f64::from(peak) * self.mean_power(offset) > f64::from(highest) * self.mean_power(template)
                }
            };
            if is_better {
                template = offset;
                highest = peak;
            }
        }
        let scores = &self.scores[template];
        // Interpolation needs both neighbours, so blocks overlap by two lags.
        let last = scores.len() - 1;
        let sps = self.samples_per_symbol;
        let resume_before = |lag: usize| Scan::ResumeAt(time + ((lag - 1) * sps / LAGS_PER_SYMBOL) as i64);
        let crossing =
            (highest > self.rising_threshold).then(|| (1..last).find(|&lag| scores[lag] > self.rising_threshold));
        let Some(first) = crossing.flatten() else { return resume_before(last) };
        // After silence even a sidelobe crosses the threshold. The true peak has no higher score within one chirp
        // length after it.
        let mut lag = first;
        let fraction = loop {
            let end = lag + CHIRP_SYMBOLS * LAGS_PER_SYMBOL;
            if end > last {
                return resume_before(lag);
            }
            match summit(scores, lag..end) {
                (highest, fraction) if highest == lag => break fraction,
                (higher, _) => lag = higher,
            }
        };
        let whole = lag * sps / LAGS_PER_SYMBOL;
        let peak_time = time + whole as i64;
        let local_score = self.local_score(buffer, template, lag, peak_time);
        if local_score <= self.rising_threshold {
            return Scan::ResumeAt(peak_time + (FALSE_PEAK_STEP_SYMBOLS * sps) as i64);
        }
        // At an antenna that missed the preamble, the onset of the signal after it would outscore the chirp.
        let antennas = self.weights.len();
        let total = scores[lag];
        for (weight, (power, scale)) in self.weights.iter_mut().zip(&self.powers[template * antennas..]) {
            *weight = (power[lag] * scale * antennas as f32 / (FULL_SAY * total)).min(1.0);
        }
        let fraction = (lag as f64 + fraction) * self.samples_per_lag() - whole as f64;
        Scan::Found(Peak { time: peak_time, fraction, template, is_strong: local_score > self.strong_threshold })
    }

    /// Returns a peak's score against the power of the samples under it, where that is well above the block's.
    ///
    /// At the edge of a burst the block's mean is too low, so any signal or noise would pass for a chirp. Trying to read
    /// the headers of those false peaks would take longer than receiving the burst.
    fn local_score(&self, buffer: &Buffer, template: usize, lag: usize, peak_time: i64) -> f32 {
        let chirp_samples = (CHIRP_SYMBOLS + 2 * TAIL_SYMBOLS) * self.samples_per_symbol;
        let chirp_start = buffer.index(peak_time);
        let under_chirp = chirp_start..chirp_start + chirp_samples;
        // The samples at the block's ends reach few lags, and so count for little in its mean.
        let block_start = buffer.index(self.loaded_time);
        let under_block = block_start + chirp_samples / 2..block_start + self.block_samples() - chirp_samples / 2;
        let powers = &self.powers[template * self.weights.len()..];
        let antenna_score = |(signal, (power, scale)): (&Signal, &(Aligned<f32>, f32))| {
            let variance = |range: &Range<usize>| Moments::of(signal, range.clone()).variance();
            let unevenness = variance(&under_chirp) / variance(&under_block);
            power[lag] * scale / (unevenness / UNEVEN_POWER).max(1.0) as f32
        };
        buffer.antennas().iter().zip(powers).map(antenna_score).sum()
    }

    /// Looks for the falling chirp that must follow the rising one that was found last.
    pub fn confirm(&mut self, buffer: &Buffer, peak: Peak) -> Option<PreambleDetection> {
        if peak.template >= self.fine {
            return None;
        }
        let sps = self.samples_per_symbol;
        // The block that held the rising chirp often holds the falling one too.
        let nominal_lag = |start: i64| {
            ((peak.time - start) as usize * LAGS_PER_SYMBOL).div_ceil(sps) + CHIRP_SPACING_SYMBOLS * LAGS_PER_SYMBOL
        };
        let drift_lags = self.drift_symbols * LAGS_PER_SYMBOL;
        if nominal_lag(self.loaded_time) + drift_lags >= self.correlator.lags() {
            self.load(buffer, peak.time + self.confirm_samples() as i64 - self.block_samples() as i64);
        }
        let nominal = nominal_lag(self.loaded_time);
        let (spacing_samples, score) = self.find_falling(peak, nominal - drift_lags..nominal + drift_lags);
        (score > self.falling_threshold).then(|| self.detection(peak, spacing_samples, 1.0))
    }

    /// Looks for the falling chirp of a preamble whose CFO is beyond the reach of [`Self::confirm`].
    ///
    /// If `conjugated`, it looks before the peak: exchanging I and Q turns each chirp into the other. The detection then
    /// holds for the conjugate of the samples.
    pub fn confirm_coarsely(&mut self, buffer: &Buffer, peak: Peak, conjugated: bool) -> Option<PreambleDetection> {
        let sps = self.samples_per_symbol as i64;
        let sign = if conjugated { -1 } else { 1 };
        self.load(buffer, peak.time + (sign * CHIRP_SPACING_SYMBOLS as i64 - COARSE_DRIFT_SYMBOLS as i64) * sps);
        let (spacing_samples, score) = self.find_falling(peak, 1..2 * COARSE_DRIFT_SYMBOLS * LAGS_PER_SYMBOL);
        let drift_symbols = spacing_samples / sps as f64 - CHIRP_SPACING_SYMBOLS as f64;
        let was_tried = peak.template < self.fine && drift_symbols.abs() < (self.drift_symbols - 1) as f64;
        (score > self.falling_threshold && !was_tried).then(|| self.detection(peak, spacing_samples, sign as f64))
    }

    /// Returns the time from the peak to the best falling chirp among some lags, and that chirp's score.
    fn find_falling(&mut self, peak: Peak, lags: Range<usize>) -> (f64, f32) {
        self.score(1, peak.template);
        let (lag, fraction) = summit(&self.scores[peak.template], lags);
        let time = (self.loaded_time - peak.time) as f64 + (lag as f64 + fraction) * self.samples_per_lag();
        (time - peak.fraction, self.scores[peak.template][lag])
    }

    /// `sign` is −1 for conjugated samples, in which the falling chirp comes first.
    fn detection(&self, peak: Peak, spacing_samples: f64, sign: f64) -> PreambleDetection {
        let sps = self.samples_per_symbol;
        let nominal_samples = sign * (CHIRP_SPACING_SYMBOLS * sps) as f64;
        let late_samples = spacing_samples - nominal_samples;
        PreambleDetection {
            offset_samples: peak.fraction + late_samples / 2.0 + (TAIL_SYMBOLS * sps) as f64 + nominal_samples.min(0.0),
            cycles_per_symbol: sign * (self.offsets[peak.template] + CHIRP_RATE * late_samples / (2 * sps) as f64),
        }
    }

    /// The mean power of the last correlation for a CFO hypothesis, summed over antennas.
    fn mean_power(&self, offset: usize) -> f64 {
        let scales =
            self.powers[offset * self.weights.len()..].iter().take(self.weights.len()).map(|&(_, scale)| scale);
        scales.filter(|&scale| scale > 0.0).map(|scale| f64::from(scale).recip()).sum()
    }

    fn load(&mut self, buffer: &Buffer, time: i64) {
        self.loaded_time = time;
        for (antenna, signal) in buffer.antennas().iter().enumerate() {
            self.correlator.load(antenna, signal, buffer.index(time));
        }
    }

    /// Computes the scores. Dividing by the block's mean keeps the false-alarm rate constant, whatever the level and
    /// colour of the noise.
    fn score(&mut self, direction: usize, offset: usize) {
        let scores = &mut self.scores[offset];
        scores.fill(0.0);
        for (antenna, weight) in self.weights.iter().enumerate() {
            let (power, scale) = &mut self.powers[offset * self.weights.len() + antenna];
            let mean = self.correlator.power(antenna, 2 * offset + direction, power);
            *scale = if mean.is_normal() { mean.recip() } else { 0.0 };
            if *scale > 0.0 {
                level::accumulate(scores, power, *scale * weight);
            }
        }
    }
}

/// The samples of the pulse-shaped rising chirp, from [`TAIL_SYMBOLS`] before its first symbol.
fn shaped_chirp(pulse: Pulse) -> Vec<Complex64> {
    let sps = pulse.samples_per_symbol;
    let symbols = chirp();
    let len = (symbols.len() - 1 + 2 * TAIL_SYMBOLS) * sps;
    let even_pulse = Vec::from_iter((0..len).map(|n| pulse.at(n as f64 / sps as f64)));
    let term = |n: usize, k: usize| widen(symbols[k]) * even_pulse[n.abs_diff((TAIL_SYMBOLS + k) * sps)];
    (0..len).map(|n| (0..symbols.len()).map(|k| term(n, k)).sum()).collect()
}

/// Builds the correlation template for a chirp that is shifted by a CFO.
fn template(rising: &[Complex64], falls: bool, sps: usize, cycles_per_symbol: f64) -> Template {
    let sample = |(n, value): (usize, &Complex64)| {
        let time = n as f64 / sps as f64 - TAIL_SYMBOLS as f64;
        narrow(if falls { value.conj() } else { *value } * Complex64::cis(TAU * cycles_per_symbol * time))
    };
    Template { samples: rising.iter().enumerate().map(sample).collect(), centre: cycles_per_symbol }
}

/// Returns the lag with the highest score in a range, and a fractional offset from a parabolic fit to the amplitudes.
fn summit(scores: &[f32], range: Range<usize>) -> (usize, f64) {
    let lag = range.clone().fold(range.start, |best, lag| if scores[lag] > scores[best] { lag } else { best });
    let [before, at, after] = [lag - 1, lag, lag + 1].map(|lag| f64::from(scores[lag]).sqrt());
    let curvature = 2.0 * at - before - after;
    (lag, if curvature > 0.0 { ((after - before) / (2.0 * curvature)).clamp(-0.5, 0.5) } else { 0.0 })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::noise::Noise;
    use crate::frame::waveform::Waveform;
    use crate::rx::testing::{Channel, assert_ratio, sent_frames};

    fn buffer_of(samples: &Signal) -> Buffer {
        let mut buffer = Buffer::new(1, 64);
        buffer.restart(0, 4096);
        buffer.append(samples.len(), |_, parts| level::Meter::default().copy(samples.parts(), parts));
        buffer.append_silence(4096);
        buffer
    }

    /// Each rising chirp that is found before `end`, with its detection if the falling chirp confirms it.
    fn scan_all(buffer: &Buffer, end: i64) -> Vec<(Peak, Option<PreambleDetection>)> {
        let mut search = Search::new(Waveform::default().pulse(), 1, 0.0);
        let mut found = Vec::new();
        let mut time = 0;
        while time < end {
            time = match search.scan(buffer, time, Coverage::Fine) {
                Scan::ResumeAt(next) => next,
                Scan::Found(peak) => {
                    found.push((peak, search.confirm(buffer, peak)));
                    peak.time + 2
                }
            };
        }
        found
    }

    /// In noise a score is exponential, so it exceeds a threshold T with probability e^−T.
    #[test]
    fn noise_raises_false_alarms_at_the_rate_of_its_distribution() {
        const SAMPLES: usize = 1 << 24;
        let found = scan_all(&buffer_of(&Noise::new(1).signal(SAMPLES)), SAMPLES as i64 - 4096);
        let per_lag = f64::from(-noise_threshold(1, RISING_FALSE_ALARM)).exp();
        assert!(per_lag <= RISING_FALSE_ALARM);
        // Neighbouring lags are correlated, so they often share one alarm.
        assert_ratio(found.len() as f64, per_lag * SAMPLES as f64, 0.5..1.2);
        assert!(found.iter().filter(|(_, detection)| detection.is_some()).count() <= 1);
    }

    /// A chirp's score is |√(N·SNR) + w|² for unit noise w, so half are found where N·SNR + ½ reaches the threshold.
    #[test]
    fn half_of_the_chirps_are_found_where_their_energy_meets_the_threshold() {
        const CHIRPS: usize = 300;
        const SPACING: usize = 5001;
        let pulse = Waveform::default().pulse();
        let chirp = shaped_chirp(pulse);
        let scale = (2.0 * CHIRP_SYMBOLS as f64 / chirp.iter().map(Complex64::norm_sqr).sum::<f64>()).sqrt();
        let sent = Vec::from_iter(
            (0..CHIRPS * SPACING).map(|n| chirp.get(n % SPACING).map_or(Complex64::ZERO, |c| c * scale)),
        );
        let share_found = |energy: f64| {
            let buffer = buffer_of(&Channel::flat(energy / CHIRP_SYMBOLS as f64).apply(&sent));
            let found = scan_all(&buffer, sent.len() as i64 - 4096);
            found.iter().filter(|(peak, _)| (peak.time + 3) % (SPACING as i64) < 7).count() as f64 / CHIRPS as f64
        };
        let threshold = f64::from(noise_threshold(1, RISING_FALSE_ALARM));
        assert_ratio(share_found(threshold - 0.5), 0.5, 0.75..1.25);
        assert!(share_found(3.0 * threshold) > 0.98);
    }

    #[test]
    fn the_edges_of_bursts_are_seldom_taken_for_preambles() {
        const BURSTS: usize = 200;
        const PERIOD: usize = 3001;
        let noise = Noise::new(1).signal(BURSTS * PERIOD);
        let is_on = |n: usize| n % PERIOD < 1500;
        let bursts = Signal::from_iter((0..noise.len()).map(|n| noise.get(n) * if is_on(n) { 1.0 } else { 0.01 }));
        let found = scan_all(&buffer_of(&bursts), bursts.len() as i64 - 4096);
        assert!(found.len() < BURSTS / 2, "{}", found.len());
    }

    #[test]
    fn the_two_chirps_separate_time_from_frequency() {
        let (sent, starts) = sent_frames(None, 1);
        for cfo in [-0.024, 0.0, 0.011] {
            let channel = Channel { paths: &[(300.4, 1.0)], cfo, ..Channel::flat(100.0) };
            let found = scan_all(&buffer_of(&channel.apply(&sent)), 400);
            let (peak, detection) = found.iter().find_map(|&(peak, detection)| Some((peak, detection?))).unwrap();
            assert!((peak.time as f64 + detection.offset_samples - starts[0] - 300.4).abs() < 0.2);
            assert!((detection.cycles_per_symbol - 2.0 * cfo).abs() < 1e-3);
        }
    }
}
