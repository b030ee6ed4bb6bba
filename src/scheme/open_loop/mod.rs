//! Schemes whose transmitter needs no CSI.

pub mod alamouti;
mod alamouti_im_paper_bound;
pub mod gsm;
pub mod ofdm_im;
pub mod orthogonal;
pub mod qsm;
pub mod sm;
pub mod st_mbm;
pub mod ustld;
pub mod vblast;
