//! The state of a run, as displays and scripts see it.

mod cause;
pub(crate) mod json;
mod snapshot;

pub use cause::Cause;
pub(crate) use cause::Finding;
pub(crate) use snapshot::Evidence;
pub use snapshot::{AntennaStatus, Status};
