//! Tries the receiver on a stretch of samples under an assumed symbol rate, and guesses that rate from the samples.

use std::borrow::Cow;

use num_complex::{Complex32, Complex64};

use super::words::with_prefix;
use crate::dsp::block::Block;
use crate::dsp::resample::RateConverter;
use crate::dsp::signal::widen;
use crate::dsp::spectrum::Periodogram;
use crate::frame::counts::Counts;
use crate::frame::waveform::{Conversion, MAX_OVERSAMPLING, Waveform};
use crate::rx::{ReceiveConfig, Receiver, UndecodableReason};

/// A trial ends after this many frames with a payload.
const ENOUGH_FRAMES: u64 = 4;
/// The strongest lines in the spectrum of the power that are tried as the symbol rate.
const MOST_LINES: usize = 4;
/// A ratio this close to a whole number is taken for it. The receiver tracks the rest as a clock offset.
const WHOLE_TOLERANCE: f64 = 200e-6;

/// What a receiver made of some samples.
#[derive(Clone, Copy, Debug, Default)]
pub struct Trial {
    pub headers: u64,
    pub snr_db: f64,
    pub counts: Counts,
    /// Whether the frames are OFDM, at a rate that must be converted first.
    pub needs_ofdm_rate: bool,
}

impl Trial {
    /// Runs a new receiver on blocks, until it has seen enough frames.
    pub fn run(
        blocks: &mut dyn Iterator<Item = Cow<Block>>,
        config: &ReceiveConfig,
        waveform: Waveform,
        conversion: Option<Conversion>,
    ) -> Self {
        let mut blocks = blocks.peekable();
        let Ok(mut receiver) = Receiver::new(config, waveform, blocks.peek().map_or(0, |block| block.antenna_count()))
        else {
            return Self::default();
        };
        let (mut converter, mut converted) =
            (conversion.map(|own| RateConverter::new(own.step, own.shift)), Block::default());
        for block in blocks {
            converter.iter_mut().for_each(|converter| converter.convert(&block, &mut converted));
            let is_taken = receiver.receive(if converter.is_some() { &converted } else { &block }, |_| {}).is_ok();
            if !is_taken
                || receiver.counts().frames_received >= ENOUGH_FRAMES
                || (receiver.status().undecodable_reason.is_some()
                    && receiver.status().headers_read > 2 * ENOUGH_FRAMES)
            {
                break;
            }
        }
        receiver.finish(|_| {});
        let status = receiver.status();
        Self {
            headers: status.headers_read,
            snr_db: status.total_header_snr_db / status.headers_read.max(1) as f64,
            counts: receiver.counts(),
            needs_ofdm_rate: receiver.status().undecodable_reason == Some(UndecodableReason::OversampledOfdm),
        }
    }

    /// Whether it decoded payloads, and all of them without an error.
    pub fn is_clean(&self) -> bool {
        self.counts.frames_received > 0 && self.counts.frames_crc_failed == 0
    }
}

/// The likely numbers of samples in a symbol, most likely first.
///
/// The power of a pulse-shaped signal ripples at its symbol rate, whatever its carrier, so its spectrum has a line there.
pub fn likely_oversampling(blocks: &[Block]) -> Vec<f64> {
    const LONGEST_SAMPLES: usize = 1 << 20;
    let len = blocks.iter().map(Block::len).sum::<usize>().min(LONGEST_SAMPLES);
    if len < 1024 {
        return Vec::new();
    }
    let mut periodogram = Periodogram::new(len);
    for antenna in 0..blocks[0].antenna_count().min(2) {
        let samples = || blocks.iter().flat_map(move |block| block.samples(antenna));
        let scale = (samples().take(len).map(|sample| widen(sample).norm_sqr()).sum::<f64>() / len as f64).recip();
        periodogram.add(samples().map(|sample| Complex32::from((widen(sample).norm_sqr() * scale) as f32)));
    }
    // The frame's own structure makes many lines at low frequencies, so lines are ranked by power times frequency.
    let mut lines = periodogram.take_lines();
    lines.retain(|line| line.turns_per_sample >= MAX_OVERSAMPLING.recip() || line.turns_per_sample < -0.499);
    lines.sort_by(|a, b| {
        (b.share * b.turns_per_sample.abs().sqrt()).total_cmp(&(a.share * a.turns_per_sample.abs().sqrt()))
    });
    // With under two samples in a symbol, the line is aliased.
    let rates =
        lines.iter().take(MOST_LINES).flat_map(|line| [line.turns_per_sample.abs(), 1.0 - line.turns_per_sample.abs()]);
    let tidy = |ratio: f64| if (ratio / ratio.round() - 1.0).abs() < WHOLE_TOLERANCE { ratio.round() } else { ratio };
    let mut ratios = Vec::from_iter(rates.filter(|&rate| rate < 0.8).map(|rate| tidy(rate.recip())));
    ratios.dedup();
    ratios
}

/// The centre of the samples' power, in cycles a sample.
pub fn spectral_centre(blocks: &[Block]) -> f64 {
    let of_antenna = |block: &Block, antenna: usize| -> Complex64 {
        let mean = block.samples(antenna).map(widen).sum::<Complex64>() / block.len().max(1) as f64;
        let centred = || block.samples(antenna).map(move |sample| widen(sample) - mean);
        centred()
            .zip(centred().skip(1))
            .map(|(before, after)| after * before.conj())
            .filter(|product| product.is_finite())
            .sum()
    };
    let all = blocks.iter().flat_map(|block| (0..block.antenna_count()).map(move |antenna| of_antenna(block, antenna)));
    all.sum::<Complex64>().arg() / std::f64::consts::TAU
}

/// Says which settings fit a signal that has `found` samples in a symbol, where `assumed` was expected.
pub fn rate_mismatch(found: f64, assumed: f64, sample_rate_hz: f64) -> String {
    let symbol_rate = with_prefix(sample_rate_hz / found, 4);
    let setting = if found.fract() == 0.0 && found <= 16.0 {
        format!("`sps` {found}")
    } else {
        format!("`symbol_rate` {symbol_rate}")
    };
    format!(
        "the signal has {} samples in a symbol, not {}: {setting} fits",
        with_prefix(found, 4),
        with_prefix(assumed, 4)
    )
}
