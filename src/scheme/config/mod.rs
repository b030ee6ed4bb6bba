//! The settings of a scheme.

pub mod antennas;
pub mod choices;
pub mod named_detector;
pub mod options;
pub mod value;
