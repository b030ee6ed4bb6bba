//! Flat channels drawn afresh for each trial.

use crate::channel::{ChannelTrace, SimulatorConfig};
use crate::dsp::lanes::*;
use crate::dsp::matrices::Matrices;
use crate::dsp::matrix::Matrix;
use crate::dsp::noise::{Noise, uniform};
use crate::dsp::signal::narrow;
use crate::error::{Result, require_range};
use crate::scheme::{CsiBatch, FlatLink, Merit, Shape};

/// A draw serves one codeword for every this many matrix entries, so that drawing never costs far more than detection.
const ENTRIES_PER_CODEWORD: usize = 16;
const MOST_CODEWORDS_PER_DRAW: usize = 16;

/// True and estimated channel matrices, one pair for each SIMD lane.
pub struct Draws {
    mean: Vec<Lanes>,
    /// A time-varying measured channel. Each draw is its response at a random time, at the carrier frequency.
    trace: Option<ChannelTrace>,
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
    /// Whether all SIMD lanes get the same draw.
    pub lanes_are_alike: bool,
}

impl Draws {
    pub fn new(simulator: &SimulatorConfig, shape: &Shape, mirror_states: usize, noise_variance: f32) -> Result<Self> {
        let rows = shape.users * shape.receive_antennas;
        simulator.channel.validate(rows, shape.ports)?;
        require_range("`csi_error`", simulator.csi_error, 0.0, 100.0)?;
        let (mean, scatter) = simulator.channel.mean_and_scatter(rows, shape.ports);
        let mean: Vec<_> = mean.into_iter().map(|entry| Lanes::splat(narrow(entry))).collect();
        let trace = simulator.channel.trace.clone().filter(|trace| trace.duration_seconds().is_some());
        let to_lanes =
            |root: Matrix| Matrices::splat(root.columns(), &Vec::from_iter(root.entries().iter().copied().map(narrow)));
        Ok(Self {
            roots: simulator
                .channel
                .correlation_roots(rows, shape.ports, mirror_states)?
                .map(|roots| roots.map(to_lanes)),
            mean: if scatter == 1.0 || trace.is_some() { Vec::new() } else { mean },
            trace,
            scatter_variance: scatter.powi(2) as f32,
            error_variance: simulator.csi_error as f32,
            drawn: Matrices::zeros(0, rows, shape.ports),
            perturbed: Matrices::zeros(0, rows, shape.ports),
            drawn_is_known: shape.closed_loop,
            lanes_are_alike: false,
            noise_variance,
        })
    }

    pub fn is_fixed(&self) -> bool {
        self.scatter_variance == 0.0 && self.error_variance == 0.0 && self.trace.is_none()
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
        if let Some(trace) = &self.trace {
            let mut moment = uniform(!seed);
            for (item, lane) in (0..items).flat_map(|item| (0..LANES).map(move |lane| (item, lane))) {
                let entries = self.drawn.item_mut(item).iter_mut().zip(trace.flat_at(moment()));
                entries.for_each(|(entry, h)| entry.set_lane(lane, h));
            }
        }
        if self.error_variance > 0.0 {
            self.perturbed.resize(items);
            noise.fill(self.error_variance, self.perturbed.entries_mut());
            add(self.perturbed.entries_mut(), self.drawn.entries());
        }
        if self.lanes_are_alike {
            let entries = self.drawn.entries_mut().iter_mut().chain(self.perturbed.entries_mut());
            entries.for_each(|entry| *entry = Lanes::splat(entry.lane(0)));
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
