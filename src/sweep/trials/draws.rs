//! Flat channels drawn afresh for each trial.

use std::sync::Arc;

use crate::channel::FlatChannels;
use crate::dsp::lanes::*;
use crate::dsp::matrices::Matrices;
use crate::dsp::matrix::Matrix;
use crate::dsp::noise::{Noise, derive_seed, uniform};
use crate::dsp::signal::narrow;
use crate::error::{Result, require_range};
use crate::scheme::{CsiBatch, FlatLink, Merit, Shape};
use crate::sweep::config::SweepConfig;

/// A draw serves one codeword for every this many matrix entries, so that drawing never costs far more than detection.
const ENTRIES_PER_CODEWORD: usize = 16;
const MOST_CODEWORDS_PER_DRAW: usize = 16;

/// True and estimated channel matrices, one pair for each SIMD lane.
pub struct Draws {
    mean: Vec<Lanes>,
    /// A measured channel that varies. Each draw is its response at a random time, at the carrier or a random subcarrier.
    trace: Option<Arc<FlatChannels>>,
    /// The time of each draw, as a share of the trace's duration. It is empty unless the trace moves.
    trace_shares: Vec<f64>,
    /// The square roots of the receive and transmit correlation matrices, √Rr and √Rt.
    roots: Option<[Matrices; 2]>,
    scatter_variance: f32,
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
        simulator.channel.validate(rows, shape.ports)?;
        require_range("`csi_error`", simulator.csi_error, 0.0, 100.0)?;
        let (mean, scatter) = simulator.channel.mean_and_scatter(rows, shape.ports);
        let mean: Vec<_> = mean.into_iter().map(|entry| Lanes::splat(narrow(entry))).collect();
        let trace = match config.trace_frequencies_hz() {
            Some(frequencies_hz) => simulator.channel.trace.as_ref().map(|trace| trace.flat_channels(&frequencies_hz)),
            None => simulator.channel.moving_trace().map(|trace| trace.flat_channels(&[0.0])),
        };
        let to_lanes =
            |root: Matrix| Matrices::splat(root.columns(), &Vec::from_iter(root.entries().iter().copied().map(narrow)));
        Ok(Self {
            roots: simulator
                .channel
                .correlation_roots(rows, shape.ports, mirror_states)?
                .map(|roots| roots.map(to_lanes)),
            mean: if scatter == 1.0 || trace.is_some() { Vec::new() } else { mean },
            trace,
            trace_shares: Vec::new(),
            scatter_variance: scatter.powi(2) as f32,
            error_variance: simulator.csi_error as f32,
            drawn: Matrices::zeros(0, rows, shape.ports),
            perturbed: Matrices::zeros(0, rows, shape.ports),
            drawn_is_known: shape.closed_loop,
            holds_channel: false,
            noise_variance,
        })
    }

    pub fn is_fixed(&self) -> bool {
        self.scatter_variance == 0.0 && self.error_variance == 0.0 && self.trace.is_none()
    }

    /// Whether every codeword of a round meets the same matrix.
    pub fn is_one_matrix(&self) -> bool {
        self.is_fixed() || (self.holds_channel && self.trace.as_ref().is_none_or(|trace| trace.frequencies() == 1))
    }

    /// The time of each of the last draws, as a share of the trace's duration. It is empty unless a trace moves.
    pub fn trace_shares(&self) -> &[f64] {
        &self.trace_shares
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
    ) -> Option<Merit> {
        self.draw(items, noise, seed);
        link.precode(&CsiBatch { channel: self.known(), noise_variance: self.noise_variance, seed });
        link.merit(self.known())
    }

    /// Passes the link's encoded symbols through the channels to one user, and runs that user's detector.
    pub fn receive(&self, user: usize, noise: &mut Noise, link: &mut FlatLink) {
        // A closed-loop receiver measures the true gains from precoded pilots, unless its paper says otherwise.
        let measures_gains = link.shape.closed_loop && !link.scheme.trusts_reported_gains();
        let believed = if measures_gains { self.truth() } else { self.known() };
        link.receive(user, self.truth(), believed, |received| noise.fill(self.noise_variance, received.entries_mut()));
    }

    fn draw(&mut self, items: usize, noise: &mut Noise, seed: u64) {
        self.drawn.resize(items);
        noise.fill(self.scatter_variance, self.drawn.entries_mut());
        if let Some([receive, transmit]) = &self.roots {
            self.perturbed.resize(items);
            self.perturbed.set_product(receive, &self.drawn);
            self.drawn.set_product(&self.perturbed, transmit);
        }
        for item in 0..items {
            add(self.drawn.item_mut(item), &self.mean);
        }
        self.draw_from_trace(items, seed);
        if self.error_variance > 0.0 {
            self.perturbed.resize(items);
            noise.fill(self.error_variance, self.perturbed.entries_mut());
            add(self.perturbed.entries_mut(), self.drawn.entries());
        }
        if self.holds_channel && self.is_one_matrix() {
            let entries = self.drawn.entries_mut().iter_mut().chain(self.perturbed.entries_mut());
            entries.for_each(|entry| *entry = Lanes::splat(entry.lane(0)));
        }
    }

    fn draw_from_trace(&mut self, items: usize, seed: u64) {
        let Some(trace) = &self.trace else { return };
        let mut draw_time = uniform(!seed);
        let mut draw_frequency = uniform(derive_seed(!seed, 0));
        let mut share = 0.0;
        self.trace_shares.clear();
        for draw in 0..items * LANES {
            if draw == 0 || !self.holds_channel {
                share = draw_time();
            }
            self.trace_shares.extend(trace.moves().then_some(share));
            let frequency = (draw_frequency() * trace.frequencies() as f64) as usize;
            for (entry, gain) in self.drawn.item_mut(draw / LANES).iter_mut().zip(trace.at(share, frequency)) {
                entry.set_lane(draw % LANES, gain);
            }
        }
    }

    fn truth(&self) -> &Matrices {
        if self.error_variance > 0.0 && self.drawn_is_known { &self.perturbed } else { &self.drawn }
    }

    fn known(&self) -> &Matrices {
        if self.error_variance > 0.0 && !self.drawn_is_known { &self.perturbed } else { &self.drawn }
    }
}

fn add(sums: &mut [Lanes], terms: &[Lanes]) {
    if !terms.is_empty() {
        vectorized!(simd => for (sum, term) in sums.iter_mut().zip(terms) {
            sum.store(sum.load(simd) + term.load(simd));
        });
    }
}
