//! Tries the receiver on a few stretches of a recording before it is replayed, to find how the file must be read.
//!
//! The reading that was given stands unless another is clearly better. A header's CRC is the proof of each.

use std::borrow::Cow;

use crate::diagnosis::{Trial, likely_oversampling, rate_mismatch, spectral_centre, with_prefix};
use crate::dsp::block::Block;
use crate::dsp::signal::widen;
use crate::error::{Result, require};
use crate::files::recording::{BLOCK_SAMPLES, Reader, Recording};
use crate::files::samples::format::SampleFormat;
use crate::frame::ofdm::Ofdm;
use crate::pipeline::config::LinkConfig;
use crate::status::{Cause, Finding};

/// The places in a recording that are tried, as shares of its length. The signal may start late or end early.
pub(super) const PLACES: [f64; 4] = [0.0, 0.25, 0.5, 0.75];
/// The symbols in one stretch, which hold five frames, and the most samples over all antennas.
const STRETCH_SYMBOLS: f64 = 40_000.0;
const MOST_SAMPLES: f64 = 4_194_304.0;
/// A stretch in which the symbol rate is sought is as long as one with this many samples in a symbol, at least.
const SEARCHED_OVERSAMPLING: f64 = 12.0;
/// Bytes that are misread as integers fill the whole range, and as floats they span many decades. Samples are plausible
/// under this mean power, and under this ratio of their mean power to the square of their mean magnitude.
const PLAUSIBLE_POWER: f64 = 0.25;
const PLAUSIBLE_CREST: f64 = 50.0;
/// Another reading wins if its preambles are this much cleaner.
const BETTER_SNR_DB: f64 = 1.0;
/// From this BER on, the samples may have been misread.
const HOPELESS_BER: f64 = 0.05;
/// Other orders of the antennas are tried from this many errors on. One is used if it leaves less than this share of a
/// hopeless BER, or the smaller share of a lower one.
const TELLING_ERRORS: u64 = 20;
const BETTER_ERROR_SHARE: f64 = 0.8;
const MUCH_BETTER_ERROR_SHARE: f64 = 0.4;
/// The numbers of interleaved channels that are tried in a raw file.
const CHANNEL_COUNTS: [usize; 4] = [1, 2, 3, 4];

/// A recording and its link as they are to be replayed, with what was wrong with the given ones.
#[derive(Clone)]
pub struct Survey {
    pub recording: Recording,
    pub link: LinkConfig,
    pub findings: Vec<Finding>,
}

impl Survey {
    pub fn of(recording: Recording, link: &LinkConfig) -> Result<Self> {
        link.converted()?;
        let given = Self { recording, link: link.clone(), findings: Vec::new() };
        let heard = PLACES.into_iter().map(|place| (place, given.trial(place))).find(|(_, trial)| trial.headers > 0);
        let found = match heard {
            Some((place, trial)) => Some(given.improve(place, trial)),
            None => PLACES
                .into_iter()
                .map(|place| given.improve(place, Trial::default()))
                .find(|(.., trial)| trial.headers > 0),
        };
        let found = match &found {
            Some((.., trial)) if error_rate(trial) < HOPELESS_BER => found,
            Some((best, place, _)) if best.link != *link => {
                given.end_to_end(*place, link).or_else(|| given.end_to_end(*place, &best.link)).or(found)
            }
            _ => PLACES.into_iter().find_map(|place| given.end_to_end(place, link)).or(found),
        };
        let Some((mut best, place, mut trial)) = found else {
            require!(
                !given.recording.format_is_guess,
                "{:?} is in no known format, and holds no frames as raw samples in any usual one; to replay it anyway, give `format` and `rate`",
                given.recording.files[0]
            );
            return Ok(given);
        };
        if trial.needs_ofdm_rate {
            best.link.symbol_rate_hz = Some(best.link.waveform.sample_rate_hz / best.link.oversampling());
            best.link.transmit.ofdm = Some(Ofdm::default());
            trial = best.trial(place);
        }
        best.explain(&given);
        if best.choose_channels(place) {
            trial = best.trial(place);
        }
        Ok(best.with_best_order(place, trial))
    }

    /// Reads the blocks at a place as they are asked for, so that a trial that ends early costs little.
    pub(super) fn stretch(&self, place: f64, oversampling: f64) -> impl Iterator<Item = Block> + use<> {
        let mut reader = Reader::new(&self.recording);
        let channels = self.recording.channels() as f64;
        let samples = (STRETCH_SYMBOLS * oversampling).min(MOST_SAMPLES / channels);
        let mut len = 0;
        reader.skip((self.recording.samples() as f64 * place) as u64);
        std::iter::from_fn(move || {
            let mut block = Block::default();
            // A file that cannot be read is reported by the replay itself.
            ((len as f64) < samples && reader.read(&mut block, BLOCK_SAMPLES).unwrap_or(false)).then(|| {
                len += block.len();
                block
            })
        })
    }

    fn trial(&self, place: f64) -> Trial {
        self.run_trial(&mut self.stretch(place, self.link.oversampling()).map(Cow::Owned))
    }

    pub(super) fn trial_on(&self, blocks: &[Block]) -> Trial {
        self.run_trial(&mut blocks.iter().map(Cow::Borrowed))
    }

    fn run_trial(&self, blocks: &mut dyn Iterator<Item = Cow<Block>>) -> Trial {
        let run =
            |(link, conversion): (LinkConfig, _)| Trial::run(blocks, &link.receive_config(), link.waveform, conversion);
        self.link.converted().map_or_else(|_| Trial::default(), run)
    }

    /// Whether the samples look like a signal in this format.
    fn is_plausible(&self, place: f64) -> bool {
        let blocks = Vec::from_iter(self.stretch(place, 0.2));
        let powers =
            Vec::from_iter(blocks.iter().flat_map(|block| block.samples(0)).map(|sample| widen(sample).norm_sqr()));
        let mean = |value: fn(f64) -> f64| powers.iter().copied().map(value).sum::<f64>() / powers.len() as f64;
        let power = mean(|power| power);
        power
            <= if self.recording.tracks[0].format.is_float() {
                PLAUSIBLE_CREST * mean(f64::sqrt).powi(2)
            } else {
                PLAUSIBLE_POWER
            }
    }

    /// Returns the best reading at one place, where this one gave `own`.
    fn improve(&self, place: f64, trial: Trial) -> (Self, f64, Trial) {
        let mut best = (self.clone(), place, trial);
        let is_raw = self.recording.sample_rate_hz.is_none();
        let decodes = |trial: &Trial| trial.counts.frames_received + trial.counts.sounding_frames > 0;
        if trial.is_clean() || (trial.headers > 0 && !is_raw) || (decodes(&trial) && self.is_plausible(place)) {
            return best;
        }
        let (plausible, others): (Vec<_>, Vec<_>) = self.other_formats().partition(|other| other.is_plausible(place));
        plausible.iter().for_each(|other| offer(&mut best, other, other.trial(place)));
        // A wrong format can mimic a wrong rate, so the rate is sought even if another format gave headers.
        if trial.headers == 0 && !best.2.is_clean() {
            let unknown = plausible.iter().filter(|other| {
                self.recording.format_is_guess && other.recording.channels() <= 2 * self.recording.channels()
            });
            for reading in [self].into_iter().chain(unknown) {
                let blocks =
                    Vec::from_iter(reading.stretch(place, self.link.oversampling().max(SEARCHED_OVERSAMPLING)));
                for other in reading.other_rates(&blocks) {
                    offer(&mut best, &other, other.trial_on(&blocks));
                    if best.2.is_clean() {
                        return best;
                    }
                }
            }
        }
        // Samples that clip look implausible in their right format too.
        if best.2.headers == 0 {
            others.iter().for_each(|other| offer(&mut best, other, other.trial(place)));
        }
        best
    }

    /// Reads one raw file as channels that lie one after the other, as UHD's Python example saves them, if that decodes.
    fn end_to_end(&self, place: f64, link: &LinkConfig) -> Option<(Self, f64, Trial)> {
        let Recording { tracks, channels_are_guess, sample_rate_hz: None, .. } = &self.recording else { return None };
        let counts = if *channels_are_guess { CHANNEL_COUNTS.to_vec() } else { vec![self.recording.channels()] };
        let assumed = tracks[0].format;
        for format in [assumed].into_iter().chain(SampleFormat::usual().filter(|&format| format != assumed)) {
            for &channels in counts.iter().filter(|&&channels| channels > 1) {
                let Some(recording) = self.recording.end_to_end(format, channels) else { continue };
                let other = Self { recording, link: link.clone(), findings: Vec::new() };
                if !other.is_plausible(place) {
                    continue;
                }
                let trial = other.trial(place);
                // Frames for one antenna would decode from the first part of any file.
                if error_rate(&trial) < HOPELESS_BER && (!channels_are_guess || other.antennas_used(place) > Some(1)) {
                    return Some((other, place, trial));
                }
            }
        }
        None
    }

    /// The other formats and numbers of channels that the bytes may have.
    fn other_formats(&self) -> impl Iterator<Item = Self> {
        let assumed = self.recording.tracks[0].format;
        let counts = if self.recording.channels_are_guess { CHANNEL_COUNTS.map(Some).to_vec() } else { vec![None] };
        let formats = [assumed].into_iter().chain(SampleFormat::usual().filter(move |&format| format != assumed));
        let pairs = formats.flat_map(move |format| counts.clone().into_iter().map(move |channels| (format, channels)));
        pairs.skip(1).filter_map(|(format, channels)| {
            Some(Self { recording: self.recording.reinterpreted(format, channels)?, ..self.clone() })
        })
    }

    /// The symbol rates and centres that the samples and the metadata suggest.
    fn other_rates(&self, blocks: &[Block]) -> impl Iterator<Item = Self> {
        let rate_hz = self.link.waveform.sample_rate_hz;
        let assumed = self.link.oversampling();
        let given = self.link.shift_hz;
        let suggested = Vec::from_iter(
            self.recording.suggested_shifts_hz.iter().copied().chain([spectral_centre(blocks) * rate_hz]),
        );
        let found = likely_oversampling(blocks).into_iter().filter(move |ratio| (ratio / assumed - 1.0).abs() > 1e-4);
        let pairs = [assumed].into_iter().chain(found).flat_map(move |ratio| {
            // The receiver itself finds a centre that is within a quarter of the symbol rate.
            let far = suggested.iter().filter(|&shift| (shift - given.unwrap_or(0.0)).abs() > rate_hz / ratio / 4.0);
            Vec::from_iter(
                far.map(|shift| (ratio, Some(shift.round()))).chain((ratio != assumed).then_some((ratio, given))),
            )
        });
        pairs.map(move |(ratio, shift_hz)| Self {
            link: LinkConfig { symbol_rate_hz: Some(rate_hz / ratio), shift_hz, ..self.link.clone() },
            ..self.clone()
        })
    }

    /// Says how this reading differs from the given one.
    fn explain(&mut self, given: &Self) {
        let [found, stated] =
            [&*self, given].map(|survey| (survey.recording.tracks[0].format, survey.recording.tracks[0].channels));
        let rate_hz = self.link.waveform.sample_rate_hz;
        let layout = if self.recording.is_end_to_end {
            format!("`format` {} with {} channels one after the other", found.0, self.recording.channels())
        } else if found.1 == stated.1 {
            format!("`format` {}", found.0)
        } else {
            format!("`format` {} with `channels` {}", found.0, found.1)
        };
        if given.recording.format_is_guess || (self.recording.is_end_to_end && found.0 == stated.0) {
            tracing::info!("the raw samples decode as {layout}");
        } else if found != stated {
            let sentence =
                format!("the samples are not {} in {} channel(s): {layout} fits, and is used", stated.0, stated.1);
            self.findings.push(Cause::WrongFormat.because(sentence));
        }
        let found = self.link.oversampling();
        let assumed = given.link.oversampling();
        if (found / assumed - 1.0).abs() > 1e-6 {
            let found = if (found - found.round()).abs() < 1e-6 { found.round() } else { found };
            let rate = given
                .link
                .symbol_rate_hz
                .map(|symbol_rate| format!(", as does `rate` {}", with_prefix(found * symbol_rate, 4)));
            let sentence =
                format!("{}{}, and is used", rate_mismatch(found, assumed, rate_hz), rate.unwrap_or_default());
            self.findings.push(Cause::WrongRate.because(sentence));
        }
        if let Some(shift_hz) = self.link.shift_hz.filter(|_| self.link.shift_hz != given.link.shift_hz) {
            tracing::info!("the signal is off centre, and decodes with `shift` {}", with_prefix(shift_hz, 3));
        }
    }

    /// Exchanges pairs of antennas for as long as that removes errors.
    fn with_best_order(mut self, place: f64, trial: Trial) -> Self {
        let errors = |trial: Trial| error_rate(&trial);
        let is_hopeless = errors(trial) >= HOPELESS_BER;
        if trial.counts.frames_received == 0 || !(is_hopeless || trial.counts.channel_errors >= TELLING_ERRORS) {
            return self;
        }
        let needed_share = if is_hopeless { BETTER_ERROR_SHARE } else { MUCH_BETTER_ERROR_SHARE };
        let mut blocks = Vec::from_iter(self.stretch(place, self.link.oversampling()));
        let mut least = errors(trial);
        let order_before = self.recording.order.clone();
        let antennas = self.recording.channels();
        let exchange = |blocks: &mut [Block], (a, b): (usize, usize)| {
            blocks.iter_mut().for_each(|block| block.antennas.swap(a, b))
        };
        for _ in 1..antennas {
            let pairs = (0..antennas).flat_map(|a| (0..a).map(move |b| (a, b)));
            let outcomes = pairs.map(|pair| {
                exchange(&mut blocks, pair);
                let errors = errors(self.trial_on(&blocks));
                exchange(&mut blocks, pair);
                (errors, pair)
            });
            let Some((errors, pair)) =
                outcomes.min_by(|a, b| a.0.total_cmp(&b.0)).filter(|(errors, _)| *errors < least)
            else {
                break;
            };
            exchange(&mut blocks, pair);
            self.recording.order.swap(pair.0, pair.1);
            least = errors;
        }
        if least >= needed_share * errors(trial) {
            self.recording.order = order_before;
        } else {
            let order = Vec::from_iter(self.recording.order.iter().map(usize::to_string)).join(", ");
            let sentence = format!(
                "the antennas are not in the order that the transmitter was told of, and are read in the order {order}: name their files that way"
            );
            self.findings.push(Cause::AntennasSwapped.because(sentence));
        }
        self
    }
}

/// The BER before decoding. Where no test pattern gives one, it is 0 if every payload was right, and otherwise 1.
fn error_rate(trial: &Trial) -> f64 {
    trial.counts.channel_ber().unwrap_or(if trial.is_clean() { 0.0 } else { 1.0 })
}

/// Keeps the better of two readings: the one that decodes frames, or else the one with the cleaner preambles.
fn offer(best: &mut (Survey, f64, Trial), other: &Survey, trial: Trial) {
    let rank = |trial: &Trial| (trial.headers > 0, trial.counts.frames_received + trial.counts.sounding_frames > 0);
    if rank(&trial) > rank(&best.2) || (rank(&trial) == rank(&best.2) && trial.snr_db > best.2.snr_db + BETTER_SNR_DB) {
        best.0 = other.clone();
        best.2 = trial;
    }
}
