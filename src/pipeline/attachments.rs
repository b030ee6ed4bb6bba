//! What a measurement adds to the run of each of its points.

use super::outputs::observer::Observer;
use crate::csi::ReportSource;
use crate::radio::hardware::KeptRadios;

#[derive(Default)]
pub(crate) struct Attachments {
    pub observer: Option<Box<dyn Observer>>,
    /// The reports of receivers on other hosts. With them, the run begins by announcing a point.
    pub reports: Option<Box<dyn ReportSource>>,
    /// The radios that an earlier run has left open, and that this one leaves open in turn.
    pub radios: KeptRadios,
}
