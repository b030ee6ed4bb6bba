//! Flat channels drawn afresh for each trial.

use super::source::{ChannelSource, add, channel_source};
use crate::dsp::lanes::Lanes;
use crate::dsp::matrices::Matrices;
use crate::dsp::noise::Noise;
use crate::error::{Result, require_range};
use crate::scheme::{CsiBatch, FlatLink, Merit, MinimumSearch, ObservationView, Scheme, Shape};
use crate::sweep::config::SweepConfig;

/// A draw serves one codeword for every this many matrix entries, so that drawing never costs far more than detection.
const ENTRIES_PER_CODEWORD: usize = 16;
const MOST_CODEWORDS_PER_DRAW: usize = 16;

/// True and estimated channel matrices, one pair for each SIMD lane.
pub struct Draws {
    source: Box<dyn ChannelSource>,
    error_variance: f32,
    noise_variance: f32,
    drawn: Matrices,
    /// The matrices in `drawn` plus the CSI error, if there is one.
    perturbed: Matrices,
    /// Whether `drawn` is the CSI and `perturbed` the true channel, as in a closed loop, where the transmitter's CSI is
    /// outdated. Otherwise `drawn` is the true channel and `perturbed` is the receiver's noisy estimate.
    drawn_is_known: bool,
    /// Whether all the draws of a round are one channel. They can still be different subcarriers of it.
    pub holds_channel: bool,
}

impl Draws {
    pub fn new(config: &SweepConfig, shape: &Shape, mirror_states: usize, noise_variance: f32) -> Result<Self> {
        let simulator = &config.simulator;
        let rows = shape.users * shape.receive_antennas;
        let source = channel_source(config, rows, shape.ports, mirror_states)?;
        require_range("`csi_error`", simulator.csi_error, 0.0, 100.0)?;
        Ok(Self {
            source,
            error_variance: simulator.csi_error as f32,
            drawn: Matrices::zeros(0, rows, shape.ports),
            perturbed: Matrices::zeros(0, rows, shape.ports),
            drawn_is_known: shape.closed_loop,
            holds_channel: false,
            noise_variance,
        })
    }

    pub fn is_fixed(&self) -> bool {
        self.source.is_fixed() && self.error_variance == 0.0
    }

    /// Whether every codeword of a round meets the same matrix.
    pub fn is_one_matrix(&self) -> bool {
        self.is_fixed() || (self.holds_channel && !self.source.has_subcarriers())
    }

    /// The place of each of the last draws in a trace or an ensemble, as a share of its length. It is empty otherwise.
    pub fn trace_shares(&self) -> &[f64] {
        self.source.trace_shares()
    }

    pub fn entries(&self) -> usize {
        self.drawn.rows() * self.drawn.columns()
    }

    pub fn codewords_per_draw(&self) -> usize {
        if self.is_fixed() { 1 } else { (self.entries() / ENTRIES_PER_CODEWORD).clamp(1, MOST_CODEWORDS_PER_DRAW) }
    }

    /// Draws new channels, computes the link's precoder for them, and returns its figure of merit.
    pub fn draw_and_precode(
        &mut self,
        items: usize,
        noise: &mut Noise,
        seed: u64,
        link: &mut FlatLink,
    ) -> Result<Option<Merit>> {
        self.draw(items, noise, seed)?;
        link.precode(&CsiBatch { channel: self.known(), noise_variance: self.noise_variance, seed });
        link.scheme.take_failure()?;
        Ok(link.merit(self.known()))
    }

    /// Passes the link's encoded symbols through the channels to one user, and runs that user's detector.
    pub fn receive(&self, user: usize, noise: &mut Noise, link: &mut FlatLink) -> Result<()> {
        self.observe(user, noise, link, |scheme, view, search| scheme.decide(view, search));
        link.scheme.take_failure()
    }

    /// Does what [`Self::receive`] does up to the detector, whose input it passes to `take`.
    pub fn observe<T>(
        &self,
        user: usize,
        noise: &mut Noise,
        link: &mut FlatLink,
        take: impl FnOnce(&mut dyn Scheme, &ObservationView, &mut MinimumSearch) -> T,
    ) -> T {
        // A closed-loop receiver measures the true gains from precoded pilots, unless its paper says otherwise.
        let measures_gains = link.shape.closed_loop && !link.scheme.trusts_reported_gains();
        let believed = if measures_gains { self.truth() } else { self.known() };
        let fill_with_noise = |received: &mut Matrices| noise.fill(self.noise_variance, received.entries_mut());
        link.observe(user, [self.truth(), believed], fill_with_noise, take)
    }

    /// Begins a batch of so many rounds, each of which draws once.
    pub fn begin_batch(&mut self, rounds: u64) {
        self.source.begin_batch(rounds);
    }

    fn draw(&mut self, items: usize, noise: &mut Noise, seed: u64) -> Result<()> {
        self.drawn.resize(items);
        self.source.draw(noise, seed, self.holds_channel, &mut self.drawn)?;
        if self.error_variance > 0.0 {
            self.perturbed.resize(items);
            noise.fill(self.error_variance, self.perturbed.entries_mut());
            add(self.perturbed.entries_mut(), self.drawn.entries());
        }
        if self.holds_channel && self.is_one_matrix() {
            let entries = self.drawn.entries_mut().iter_mut().chain(self.perturbed.entries_mut());
            entries.for_each(|entry| *entry = Lanes::splat(entry.lane(0)));
        }
        Ok(())
    }

    pub fn truth(&self) -> &Matrices {
        if self.error_variance > 0.0 && self.drawn_is_known { &self.perturbed } else { &self.drawn }
    }

    fn known(&self) -> &Matrices {
        if self.error_variance > 0.0 && !self.drawn_is_known { &self.perturbed } else { &self.drawn }
    }
}
