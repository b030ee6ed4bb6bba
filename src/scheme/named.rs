//! Runs a scheme with a named detector, which is timed and may be the user's own.

use cpu_time::ThreadTime;

use super::config::named_detector::NamedDetector;
use super::custom::detector::{Decisions, Observations};
use super::detect::search::MinimumSearch;
use super::interface::{CsiBatch, Merit, ObservationView, Operations, Scheme};
use super::mapping::labels::Labels;
use super::mapping::shape::Shape;
use super::theory::curve::{Curve, TheoryChannel};
use crate::dsp::bits::CERTAIN_LLR;
use crate::dsp::matrices::Matrices;
use crate::error::{Error, Result, require};

/// The LLR that a decoder gets for a bit of a hard decision. It stands for an error rate of 5%, near which codes work.
const HARD_DECISION_LLR: f32 = 3.0;

pub struct WithNamedDetector {
    scheme: Box<dyn Scheme>,
    shape: Shape,
    detector: NamedDetector,
    codeword_scale: f32,
    cpu_seconds: f64,
    failure: Option<Error>,
}

impl WithNamedDetector {
    /// `search_work` replaces that of the scheme. It decides the length of a sweep's batches, and so their draws, which
    /// must be the same for every detector.
    pub fn new(scheme: Box<dyn Scheme>, detector: NamedDetector, search_work: usize, codeword_scale: f32) -> Self {
        let shape = Shape { search_work, ..*scheme.shape() };
        Self { scheme, shape, detector, codeword_scale, cpu_seconds: 0.0, failure: None }
    }

    /// Returns the user's decisions as LLRs, `[codeword, bit]`.
    fn call_detector(&mut self, view: &ObservationView) -> Result<Vec<f32>> {
        self.shape.require_narrow_labels()?;
        let observations = Observations::of(view, &self.shape, self.codeword_scale);
        let codewords = observations.y.shape()[0];
        self.detector.function.call("detector", |detector| {
            let started = ThreadTime::now();
            let decisions = detector.detect(observations)?;
            self.cpu_seconds += started.elapsed().as_secs_f64();
            match decisions {
                Decisions::Labels(labels) => llrs_of_labels(&labels, codewords, &self.shape),
                Decisions::Llrs(llrs) => checked_llrs(llrs, codewords, self.shape.label_bits()),
            }
        })
    }
}

fn llrs_of_labels(labels: &[u64], codewords: usize, shape: &Shape) -> Result<Vec<f32>> {
    require!(labels.len() == codewords, "it returned {} labels for {codewords} codewords", labels.len());
    let count = shape.label_count();
    if let Some(&label) = labels.iter().find(|&&label| label >= count) {
        // A negative label from Python arrives as a very large one.
        return Err(Error::Config(format!("it returned the label {}, outside 0 to {}", label as i64, count - 1)));
    }
    let bits = shape.label_bits();
    let mut llrs = vec![0.0; codewords * bits];
    for (llrs, label) in llrs.chunks_exact_mut(bits).zip(labels) {
        for (bit, llr) in llrs.iter_mut().enumerate() {
            *llr = HARD_DECISION_LLR * (1.0 - 2.0 * f32::from((label >> bit & 1) as u8));
        }
    }
    Ok(llrs)
}

fn checked_llrs(mut llrs: Vec<f32>, codewords: usize, bits: usize) -> Result<Vec<f32>> {
    require!(
        llrs.len() == codewords * bits,
        "it returned {} LLRs for {codewords} codewords of {bits} bits",
        llrs.len()
    );
    if let Some(place) = llrs.iter().position(|llr| llr.is_nan()) {
        return Err(Error::Config(format!("it returned NaN for bit {} of codeword {}", place % bits, place / bits)));
    }
    llrs.iter_mut().for_each(|llr| *llr = llr.clamp(-CERTAIN_LLR, CERTAIN_LLR));
    Ok(llrs)
}

impl Scheme for WithNamedDetector {
    fn shape(&self) -> &Shape {
        &self.shape
    }

    fn put_on_air(&mut self) {
        self.scheme.put_on_air();
        self.shape = Shape { search_work: self.shape.search_work, ..*self.scheme.shape() };
    }

    fn precode(&mut self, csi: &CsiBatch, precoder: &mut Matrices) {
        self.scheme.precode(csi, precoder);
    }

    fn encode(&mut self, precoder: &Matrices, labels: &Labels, ports: &mut Matrices) {
        self.scheme.encode(precoder, labels, ports);
    }

    fn detect(&mut self, observation: &ObservationView, search: &mut MinimumSearch) {
        self.scheme.detect(observation, search);
    }

    fn decide(&mut self, observation: &ObservationView, search: &mut MinimumSearch) {
        if !self.detector.is_custom() {
            let started = ThreadTime::now();
            self.scheme.decide(observation, search);
            self.cpu_seconds += started.elapsed().as_secs_f64();
        } else if self.failure.is_none() {
            match self.call_detector(observation) {
                Ok(mut llrs) => search.set_from_llrs(&self.shape, &mut llrs),
                Err(error) => self.failure = Some(error),
            }
        }
    }

    fn trusts_reported_gains(&self) -> bool {
        !self.detector.is_custom() && self.scheme.trusts_reported_gains()
    }

    fn operations(&self) -> Operations {
        if self.detector.is_custom() { Operations::Unknown } else { self.scheme.operations() }
    }

    fn take_failure(&mut self) -> Result<()> {
        self.scheme.take_failure().and(self.failure.take().map_or(Ok(()), Err))
    }

    fn take_detector_seconds(&mut self) -> f64 {
        std::mem::take(&mut self.cpu_seconds)
    }

    fn merit(&self, channel: &Matrices, precoder: &Matrices) -> Option<Merit> {
        self.scheme.merit(channel, precoder)
    }

    /// Theory describes a built-in detector, and says nothing about the user's.
    fn theory(&mut self, setting: &TheoryChannel) -> Option<Curve> {
        if self.detector.is_custom() { None } else { self.scheme.theory(setting) }
    }
}
