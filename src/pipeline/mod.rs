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

mod attachments;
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

pub(crate) use attachments::Attachments;
pub(crate) use config::EvidenceConfig;
pub use config::LinkConfig;
pub(crate) use context::Phase;
pub use generate::{Generated, WaveformFile};
pub(crate) use outputs::evidence::EvidenceTraces;
pub use outputs::observer::Observer;
pub use run::{Outcome, Run};
pub(crate) use stages::point_reporter::sums_of;
pub(crate) use stages::predictions::Predictions;
pub use wiring::radios::find_radios;
pub use wiring::replay::Recording;
pub(crate) use wiring::roles::{Ends, roles};
