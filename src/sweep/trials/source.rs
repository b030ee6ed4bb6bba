//! Where the channel matrices of a symbol-level sweep come from: a model, a file or a user's function.

use std::sync::Arc;

use crate::channel::{ChannelConfig, ChannelFunction, FlatChannels, Nakagami};
use crate::dsp::batch::MatrixBatch;
use crate::dsp::lanes::*;
use crate::dsp::matrices::Matrices;
use crate::dsp::matrix::Matrix;
use crate::dsp::noise::{Noise, derive_seed, uniform};
use crate::dsp::signal::narrow;
use crate::error::Result;
use crate::sweep::config::SweepConfig;

/// Draws batches of flat channels. A new kind of channel implements this, and gets an arm in [`channel_source`].
pub trait ChannelSource: Send {
    /// Writes a channel to each SIMD lane of each item. The result may depend only on `noise` and `seed`.
    ///
    /// With `holds_channel`, they all belong to one frame. The caller then keeps only the first, unless the source
    /// [has subcarriers](Self::has_subcarriers).
    fn draw(&mut self, noise: &mut Noise, seed: u64, holds_channel: bool, channels: &mut Matrices) -> Result<()>;

    /// Learns that a batch of so many calls of [`Self::draw`] begins. No draw may depend on an earlier batch.
    fn begin_batch(&mut self, _rounds: u64) {}

    /// Whether every draw is the same matrix.
    fn is_fixed(&self) -> bool {
        false
    }

    /// Whether the codewords of one frame meet different subcarriers of its channel.
    fn has_subcarriers(&self) -> bool {
        false
    }

    /// The place of each of the last draws in a trace or an ensemble, as a share of its length. It is empty otherwise.
    fn trace_shares(&self) -> &[f64] {
        &[]
    }
}

/// Returns the source of a sweep's channels of `rows` receive antennas by `ports`.
pub fn channel_source(
    config: &SweepConfig,
    rows: usize,
    ports: usize,
    mirror_states: usize,
) -> Result<Box<dyn ChannelSource>> {
    let channel = &config.simulator.channel;
    channel.validate(rows, ports)?;
    if let Some(function) = channel.function.clone() {
        return Ok(Box::new(FunctionSource {
            function,
            drawn: MatrixBatch::empty(rows, ports),
            used: 0,
            rounds_left: 0,
        }));
    }
    let roots = channel.correlation_roots(rows, ports, mirror_states)?;
    let from_file = match config.trace_frequencies_hz() {
        Some(frequencies_hz) => channel.trace.as_ref().map(|trace| trace.flat_channels(&frequencies_hz)),
        None => channel.varying_trace().map(|trace| trace.flat_channels(&[0.0])),
    };
    Ok(match from_file {
        Some(trace) => Box::new(FileSource { trace, shares: Vec::new() }),
        None => Box::new(ModelSource::new(channel, rows, ports, roots)),
    })
}

/// A fixed matrix plus scatter, either of which may be absent.
struct ModelSource {
    /// It is empty if the channel is scatter alone.
    mean: Vec<Lanes>,
    scatter_variance: f32,
    /// The square roots of the receive and transmit correlation matrices, √Rr and √Rt.
    roots: Option<[Matrices; 2]>,
    nakagami: Option<Nakagami>,
    /// The scatter after √Rr.
    half_correlated: Matrices,
}

impl ModelSource {
    fn new(channel: &ChannelConfig, rows: usize, ports: usize, roots: Option<[Matrix; 2]>) -> Self {
        let (mean, scatter) = channel.mean_and_scatter(rows, ports);
        let mean = mean.into_iter().map(|entry| Lanes::splat(narrow(entry)));
        let to_lanes =
            |root: Matrix| Matrices::splat(root.columns(), &Vec::from_iter(root.entries().iter().copied().map(narrow)));
        Self {
            mean: if scatter == 1.0 { Vec::new() } else { mean.collect() },
            scatter_variance: scatter.powi(2) as f32,
            roots: roots.map(|roots| roots.map(to_lanes)),
            nakagami: channel.nakagami_shape().map(Nakagami::new),
            half_correlated: Matrices::zeros(0, rows, ports),
        }
    }
}

impl ChannelSource for ModelSource {
    fn draw(&mut self, noise: &mut Noise, _seed: u64, _holds_channel: bool, channels: &mut Matrices) -> Result<()> {
        noise.fill(self.scatter_variance, channels.entries_mut());
        if let Some([receive, transmit]) = &self.roots {
            self.half_correlated.resize(channels.items());
            self.half_correlated.set_product(receive, channels);
            channels.set_product(&self.half_correlated, transmit);
        }
        if let Some(nakagami) = &self.nakagami {
            for entry in channels.entries_mut() {
                (0..LANES).for_each(|lane| entry.set_lane(lane, nakagami.gain(entry.lane(lane))));
            }
        }
        for item in 0..channels.items() {
            add(channels.item_mut(item), &self.mean);
        }
        Ok(())
    }

    fn is_fixed(&self) -> bool {
        self.scatter_variance == 0.0
    }
}

/// A random draw of an ensemble, or a trace's response at a random time, at the carrier or a random subcarrier.
struct FileSource {
    trace: Arc<FlatChannels>,
    shares: Vec<f64>,
}

impl ChannelSource for FileSource {
    fn draw(&mut self, noise: &mut Noise, seed: u64, holds_channel: bool, channels: &mut Matrices) -> Result<()> {
        // The counts that a seed gives depend on the generator moving on as far as it does for a model.
        noise.fill(0.0, channels.entries_mut());
        let mut draw_time = uniform(!seed);
        let mut draw_frequency = uniform(derive_seed(!seed, 0));
        let mut share = 0.0;
        self.shares.clear();
        for draw in 0..channels.items() * LANES {
            if draw == 0 || !holds_channel {
                share = draw_time();
            }
            self.shares.extend(self.trace.moves().then_some(share));
            let frequency = (draw_frequency() * self.trace.frequencies() as f64) as usize;
            for (entry, gain) in channels.item_mut(draw / LANES).iter_mut().zip(self.trace.at(share, frequency)) {
                entry.set_lane(draw % LANES, gain);
            }
        }
        Ok(())
    }

    fn has_subcarriers(&self) -> bool {
        self.trace.frequencies() > 1
    }

    fn trace_shares(&self) -> &[f64] {
        &self.shares
    }
}

/// The draws of a user's model. It is asked for those of many rounds at once, since each call costs time.
struct FunctionSource {
    function: ChannelFunction,
    drawn: MatrixBatch,
    used: usize,
    rounds_left: u64,
}

impl ChannelSource for FunctionSource {
    fn draw(&mut self, _noise: &mut Noise, seed: u64, holds_channel: bool, channels: &mut Matrices) -> Result<()> {
        /// One call gives about this many draws at most, which bounds the memory of a model with large arrays inside.
        const DRAWS_PER_CALL: usize = 4096;
        let draws = if holds_channel { 1 } else { channels.items() * LANES };
        if self.used + draws > self.drawn.shape()[0] {
            let rounds = (DRAWS_PER_CALL / draws).min(self.rounds_left as usize).max(1);
            self.drawn = self.function.draw(seed, [rounds * draws, channels.rows(), channels.columns()])?;
            self.used = 0;
        }
        for draw in 0..draws {
            self.drawn.write_lane(self.used + draw, channels.item_mut(draw / LANES), draw % LANES);
        }
        self.used += draws;
        self.rounds_left = self.rounds_left.saturating_sub(1);
        Ok(())
    }

    fn begin_batch(&mut self, rounds: u64) {
        self.used = self.drawn.shape()[0];
        self.rounds_left = rounds;
    }
}

/// Adds each term to its sum. Without terms it does nothing.
pub fn add(sums: &mut [Lanes], terms: &[Lanes]) {
    if !terms.is_empty() {
        vectorized!(simd => for (sum, term) in sums.iter_mut().zip(terms) {
            sum.store(sum.load(simd) + term.load(simd));
        });
    }
}
