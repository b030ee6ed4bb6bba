//! Importance sampling of uncoded error rates. `docs/rare-errors.md` describes it for users.
//!
//! A trial draws a codeword, a channel and noise from a law q under which errors are common, and detects as usual. Its
//! errors count with the weight p / q, where p is the true law, so their mean is the true rate whatever q is.
//!
//! The variance is small, and the interval honest, only if q visits every way in which errors arise. So q is built from
//! all the rivals of the sent codeword, and a link whose errors arise in other ways is refused.
//!
//! Trials run in double precision, since at 60 dB the noise in a metric is as small as single precision's rounding.

mod channel_law;
mod codewords;
mod column_fades;
mod faded_line_code;
mod line_code;
mod link;
mod noise_tilt;
mod open_loop;
mod random;
mod sampler;

pub use link::{ImportanceLink, validate_importance_snr};
pub use random::Random;
pub use sampler::Sampler;
