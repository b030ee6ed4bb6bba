//! Tells a strong signal from noise, in samples that hold no frame.

use crate::dsp::block::Block;
use crate::dsp::decibels;
use crate::dsp::spectrum::Periodogram;
use crate::status::{Cause, Finding};

/// The samples in each stretch whose power or spectrum is measured.
const STRETCH_SAMPLES: usize = 256;
/// A signal is strong from this far above the noise. A frame of ours would be found 10 dB below that.
const STRONG_RATIO: f64 = 10.0;
/// The noise floor of a spectrum is read at this quantile, since a radio's filters may empty the edges of the band.
const FLOOR_QUANTILE: f64 = 0.35;
/// Noise that a radio's filters have coloured can stand this far above that floor.
const COLOURED_NOISE_RATIO: f64 = 3.0;

/// Names a signal that stands above the noise in time or in frequency.
pub fn foreign_signal(samples: &Block) -> Option<Finding> {
    let ratios = (0..samples.antenna_count()).flat_map(|antenna| {
        [burst_ratio(samples, antenna), spectral_ratio(samples, antenna).map(|ratio| ratio / COLOURED_NOISE_RATIO)]
    });
    let ratio = ratios.flatten().filter(|ratio| ratio.is_finite()).fold(0.0, f64::max);
    (ratio > STRONG_RATIO).then(|| {
        Cause::ForeignSignal.because(format!(
            "there is a signal at least {:.0} dB above the noise, but it holds no Linewave frame: check `freq`, and \
             whether another system uses this band",
            decibels(ratio).floor()
        ))
    })
}

/// How far the power rises and falls again, or falls and rises. A change of the receive gain goes only one way.
fn burst_ratio(samples: &Block, antenna: usize) -> Option<f64> {
    let signal = &samples.antennas[antenna];
    let power =
        |start: usize| signal.values(start..start + STRETCH_SAMPLES).map(|y| f64::from(y.norm_sqr())).sum::<f64>();
    let starts = (0..samples.len() / STRETCH_SAMPLES).map(|stretch| stretch * STRETCH_SAMPLES);
    // Zeros stand for missing samples, and say nothing of the noise.
    let is_whole = |&start: &usize| {
        signal.re[start..start + STRETCH_SAMPLES].iter().filter(|&&x| x == 0.0).count() < STRETCH_SAMPLES / 2
    };
    let mut lowest = f64::MAX;
    let mut highest = 0.0f64;
    let mut rise = 0.0f64;
    let mut fall = 0.0f64;
    for power in starts.filter(is_whole).map(power).filter(|power| power.is_normal()) {
        lowest = lowest.min(power);
        highest = highest.max(power);
        rise = rise.max(power / lowest);
        fall = fall.max(highest / power);
    }
    (highest > 0.0).then(|| rise.min(fall))
}

/// How far the strongest twentieth of the spectrum lies above its floor.
fn spectral_ratio(samples: &Block, antenna: usize) -> Option<f64> {
    const LEAST_STRETCHES: usize = 8;
    let stretches = Some(samples.len() / STRETCH_SAMPLES).filter(|&count| count >= LEAST_STRETCHES)?;
    let mut periodogram = Periodogram::new(STRETCH_SAMPLES);
    for stretch in 0..stretches {
        periodogram.add(samples.antennas[antenna].values(stretch * STRETCH_SAMPLES..(stretch + 1) * STRETCH_SAMPLES));
    }
    let mut powers = periodogram.powers().to_vec();
    powers.sort_by(f32::total_cmp);
    let at = |quantile: f64| f64::from(powers[(quantile * STRETCH_SAMPLES as f64) as usize]);
    Some(at(0.95) / at(FLOOR_QUANTILE))
}
