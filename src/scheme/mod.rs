//! Constellations and schemes, which map bits to transmit ports and detect them after a flat channel.
//!
//! Every scheme has the same form. A codeword is an index and some constellation symbols, laid out
//! as a matrix X of *streams* by time slots. The ports send P X, and a receiver sees
//!
//! ```text
//! Y = H P X + W = G X + W
//! ```
//!
//! where the precoder P is the identity in open-loop schemes. A detector needs only Y and G.
//! The code works on one *item* at a time: a SIMD batch of 16 codewords, each of which may have its own channel.

mod codewords;
mod config;
mod custom;
mod detect;
mod entry;
mod exhaustive;
mod ideal;
mod interface;
mod line_code;
mod mapping;
mod named;
mod observation;
mod open_loop;
mod pairwise;
mod precoded;
mod registry;
mod repetition;
#[cfg(test)]
mod scalar;
mod stcm;
#[cfg(test)]
mod tests;
mod theory;

pub use config::antennas::MAX_RECEIVE_ANTENNAS;
pub use config::choices::{Detector, Precoder, Selection};
pub use config::named_detector::NamedDetector;
pub use config::options::{OPTIONS, SchemeConfig, SchemeOption};
pub use config::value::OptionKind;
pub use custom::codebook::Codebook;
pub use custom::detector::{CustomDetector, Decisions, Observations};
pub use custom::interface::CustomScheme;
pub use custom::precoder::CustomPrecoder;
pub use detect::llr::LlrRule;
pub use detect::search::MinimumSearch;
pub use detect::streams::require_survivors;
pub use ideal::flat_link::FlatLink;
pub use ideal::prediction::{Prediction, Predictor};
pub use interface::{CsiBatch, Merit, ObservationView, Operations, Scheme};
pub use mapping::index_code::IndexCode;
pub use mapping::labels::Labels;
pub use mapping::modulation::Modulation;
pub use mapping::shape::{PortUse, Shape};
pub use registry::{Built, SchemeInfo, SchemeWord};
pub use theory::curve::{Curve, Theory, TheoryChannel};
