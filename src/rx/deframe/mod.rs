//! The last stage: counts each frame as received, lost or damaged, and delivers those that were received.

mod deferred;
pub mod deframer;
pub mod disturbance;
mod sequence;
mod suspects;
