//! Time-division duplexing (TDD): the stages that make each end a half-duplex node.
//!
//! ```text
//! transmit ──► forward frame ──► receive
//!     ▲                             │
//!  listener ◄── return frame ◄── responder
//! ```
//!
//! The transmitting node keeps the schedule. The receiving node times its return frames by the frames that it hears.

mod listener;
mod radio_return;
mod responder;
mod simulated;

pub use listener::Listener;
pub use radio_return::RadioReturn;
pub use responder::Responder;
pub use simulated::{Cycles, SimulatedReturn};
