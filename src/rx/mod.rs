//! The receiver: plain stages, each of which hands the next an owned value. `receiver.rs` calls them in turn.
//!
//! ```text
//! samples ─► Acquirer ─► AcquiredFrame ─► Demodulator ─► Observation ─► Detector ─► Decoder ─► Deframer ─► Frame
//!            └────────── keep history, run in order ───────────┘        └── no history ───┘    └ in order
//! ```

mod acquire;
mod acquired;
mod comparison;
mod config;
mod decode;
mod deframe;
mod demodulated;
mod demodulator;
mod estimate;
mod event;
mod format;
mod frame;
mod observation;
mod ofdm;
mod receiver;
mod single_carrier;
#[cfg(test)]
mod testing;

pub use acquire::corrector::InputFaults;
pub use acquire::search::{CFO_RANGE, WIDE_CFO_RANGE};
pub use acquire::timer::{PreambleTimer, TimedPreamble};
pub use comparison::DetectorCounts;
pub(crate) use config::UndecodableReason;
pub use config::{Equalizing, Keep, ReceiveConfig};
pub use decode::{DecodeQueue, DecodedFrame, FrameDecoder};
pub use demodulated::DemodulatedFrame;
pub use estimate::delay_profile::DelayProfile;
pub use estimate::variation::{Step, Variation};
pub use event::Event;
pub use format::MAX_CLOCK_OFFSET;
pub use frame::{AntennaEstimate, Detection, Frame, FrameSlot};
pub use receiver::Receiver;
