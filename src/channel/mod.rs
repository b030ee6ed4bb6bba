//! The channel simulator, which applies propagation and front-end impairments to samples.
//!
//! ```text
//! transmit impairments → switch → propagation → delay and clock offset → CFO → noise → receive impairments
//! ```

mod config;
mod impairments;
mod measured;
mod propagation;
mod simulator;
mod wiring;

pub use config::channel::{ChannelConfig, ChannelModel, LosMatrix};
pub use config::custom::{ChannelFunction, CustomChannel};
pub use config::impairments::Impairments;
pub use config::simulator::{MAX_SNR_DB, SimulatorConfig, validate_snr};
pub use impairments::drops::drop_times;
pub use measured::flat::FlatChannels;
pub use measured::matrix::{ChannelMatrix, EXPORT_COLUMNS, EXPORT_VERSION};
pub use measured::selection::AntennaSelection;
pub use measured::trace::ChannelTrace;
pub use propagation::nakagami::Nakagami;
pub use simulator::Simulator;
pub use wiring::Wiring;
