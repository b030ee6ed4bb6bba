//! Space-time line codes (STLC): the transmitter knows the channel, and the receiver only adds samples.

pub mod general;
pub mod mu_stlc;
pub mod selection;
pub mod stlc_sm;
pub mod stlc_sm_bound;
mod stlc_sm_paper_bound;
mod stlc_sm_qpsk;
