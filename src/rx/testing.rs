//! A plain model of the channel, in double precision and without SIMD, for the estimators' tests.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use num_complex::Complex64;

use super::acquire::acquirer::Acquirer;
use super::config::ReceiveConfig;
use super::demodulated::DemodulatedFrame;
use super::demodulator::Demodulator;
use super::event::Event;
use crate::dsp::block::Block;
use crate::dsp::level::Meter;
use crate::dsp::noise::Noise;
use crate::dsp::signal::{Signal, narrow, widen};
use crate::frame::ofdm::Ofdm;
use crate::frame::waveform::Waveform;
use crate::scheme::SchemeConfig;
use crate::tx::{TransmitConfig, Transmitter};

/// The samples of some `siso` frames at unit power, and the sample at which each frame's first symbol lies.
pub fn sent_frames(ofdm: Option<Ofdm>, frames: usize) -> (Vec<Complex64>, Vec<f64>) {
    let waveform = Waveform::default();
    let config = TransmitConfig { ofdm, ..TransmitConfig::new(SchemeConfig::new("siso")) };
    let mut transmitter = Transmitter::new(&config, waveform, 1).unwrap();
    let mut block = Block::default();
    let mut samples = Vec::new();
    let mut starts = Vec::new();
    for _ in 0..frames {
        transmitter.next_frame(&mut block);
        starts.push((samples.len() + waveform.pulse().half_span_symbols() * waveform.samples_per_symbol) as f64);
        samples.extend(block.samples(0).map(widen));
    }
    let rms = mean(samples.iter().map(Complex64::norm_sqr)).sqrt();
    samples.iter_mut().for_each(|sample| *sample /= rms);
    samples.extend([Complex64::ZERO; 1000]);
    (samples, starts)
}

/// Paths with a delay in samples and a gain, a faster receive clock, a CFO in cycles a sample, and noise.
#[derive(Clone, Copy)]
pub struct Channel {
    pub paths: &'static [(f64, f64)],
    pub clock_offset: f64,
    pub cfo: f64,
    /// The SNR of one symbol, which lasts two samples.
    pub snr: f64,
}

impl Channel {
    pub const fn flat(snr: f64) -> Self {
        Self { paths: &[(0.0, 1.0)], clock_offset: 0.0, cfo: 0.0, snr }
    }

    pub fn apply(self, sent: &[Complex64]) -> Signal {
        let noise = Noise::new(7).signal(sent.len());
        let receive = |n: usize| {
            let time = n as f64 / (1.0 + self.clock_offset);
            let signal: Complex64 = self.paths.iter().map(|(delay, gain)| interpolate(sent, time - delay) * gain).sum();
            signal * Complex64::cis(TAU * self.cfo * n as f64) + widen(noise.get(n)) * (2.0 / self.snr).sqrt()
        };
        (0..sent.len()).map(|n| narrow(receive(n) / 8.0)).collect()
    }
}

/// The value between samples, by a sinc with a Hann window.
fn interpolate(samples: &[Complex64], time: f64) -> Complex64 {
    const REACH: f64 = 12.0;
    if time.fract() == 0.0 {
        return if time < 0.0 { Complex64::ZERO } else { samples[time as usize] };
    }
    let near = (time - REACH).ceil().max(0.0) as usize..((time + REACH).ceil() as usize).min(samples.len());
    let weight = |offset: f64| (PI * offset).sin() / (PI * offset) * (PI * offset / (2.0 * REACH)).cos().powi(2);
    near.map(|n| samples[n] * weight(n as f64 - time)).sum()
}

/// Runs the acquirer and the demodulator on one antenna's samples.
pub fn demodulate(samples: &Signal) -> Vec<DemodulatedFrame> {
    let mut acquirer = Acquirer::new(&ReceiveConfig::default(), Waveform::default().pulse(), 1);
    let mut demodulator = Demodulator::new();
    let copy =
        |meter: &mut Meter, _, range: Range<usize>, parts: [&mut [f32]; 2]| meter.copy(samples.slice(range), parts);
    let mut frames = Vec::new();
    let mut taken = 0;
    acquirer.begin_samples(0);
    while taken < samples.len() {
        taken += acquirer.take_samples(taken..samples.len(), &copy);
        while let Some(event) = acquirer.next_event(&mut demodulator).unwrap() {
            if let Event::Frame(frame) = event.map_frame(|frame| demodulator.demodulate(frame)).unwrap() {
                acquirer.resume_after(&frame);
                frames.push(frame);
            }
        }
    }
    frames
}

pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let values = Vec::from_iter(values);
    values.iter().sum::<f64>() / values.len() as f64
}

pub fn mean_square(values: impl IntoIterator<Item = f64>) -> f64 {
    mean(values.into_iter().map(|value| value * value))
}

/// Asserts that a measured value lies between two multiples of its theoretical one.
#[track_caller]
pub fn assert_ratio(measured: f64, theory: f64, ratios: Range<f64>) {
    assert!(ratios.contains(&(measured / theory)), "{measured} is {} times {theory}", measured / theory);
}
