//! The public trait by which a user's own model draws the channels.

use crate::channel::measured::matrix::MAX_MAGNITUDE;
use crate::dsp::batch::MatrixBatch;
use crate::error::{Result, require};
use crate::support::function::UserFunction;

/// A model of flat fading, for [`ChannelConfig::set_custom`](crate::ChannelConfig::set_custom).
///
/// Several threads may call it at once.
pub trait CustomChannel: Send + Sync + 'static {
    /// Returns `count` independent channels, `[draw, receive antenna, port]`, which are used unscaled. With several
    /// users, their antennas follow one another.
    ///
    /// If the draws depend on nothing but the arguments, a run's seed fixes its counts on any number of threads.
    ///
    /// # Errors
    ///
    /// Any error stops the run, which keeps what it has measured.
    fn draw(&self, seed: u64, count: usize) -> Result<MatrixBatch>;
}

pub type ChannelFunction = UserFunction<dyn CustomChannel>;

impl ChannelFunction {
    /// Draws channels of the shape `[draws, receive antennas, ports]`, and checks them.
    pub fn draw(&self, seed: u64, shape: [usize; 3]) -> Result<MatrixBatch> {
        self.call("channel", |channel| {
            let draws = channel.draw(seed, shape[0])?.checked(shape, "count, receive antenna, port")?;
            let largest = draws.entries().iter().map(|entry| entry.norm_sqr()).fold(0.0, f32::max).sqrt();
            require!(f64::from(largest) <= MAX_MAGNITUDE, "entries must be at most {MAX_MAGNITUDE:e} in magnitude");
            Ok(draws)
        })
    }
}
