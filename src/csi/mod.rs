//! Channel state information (CSI) at the transmitter, and the feedback reports that carry it there.

mod acknowledgement;
mod ages;
mod authentication;
mod calibration;
mod datagram;
pub mod local;
pub mod message;
mod point;
mod prediction;
mod report;
mod response;
mod store;
mod taps;
mod transport;
pub mod udp;

pub use acknowledgement::{Acknowledgement, WINDOW_CHUNKS};
pub use ages::Ages;
pub use authentication::FeedbackKey;
pub use local::Faults;
pub use point::{FrameSums, PointReport};
pub use report::{Csi, Images, Report, Reverse, Timing};
pub use response::Response;
pub use store::{CsiStore, Known, StoreConfig};
pub use taps::{MAX_FEEDBACK_BITS, Taps, quantize};
pub use transport::{FeedbackCounts, ReportSink, ReportSource};
pub use udp::{FeedbackConfig, UdpSink, UdpSource};
