//! Runs the stages of a link on threads, and shuts them down.
//!
//! ```text
//! transmit ──► radio ──► capture ──► receive          transmit and simulate ──► receive
//!     ▲                                 │                 ▲                        │
//!     └──────────── reports ────────────┘                 └─────── reports ────────┘
//! ```
//!
//! Each stage ends when its input does, so stopping the first drains the rest. A stage that fails
//! drops its queues, which ends its neighbours.

mod config;
mod context;
mod duplex;
mod generate;
mod hook;
mod outputs;
mod run;
mod stages;
mod watchdog;
mod wiring;

pub use config::LinkConfig;
pub use generate::{Generated, WaveformFile};
pub use outputs::observer::Observer;
pub use run::{Outcome, Run};
pub(crate) use stages::predictions::Predictions;
pub use wiring::radios::find_radios;
pub use wiring::replay::Recording;
pub(crate) use wiring::roles::{Ends, roles};
