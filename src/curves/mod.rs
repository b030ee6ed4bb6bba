//! Curves: the points to run, their results, and those results as JSON, CSV and plots.

mod axis;
mod measured;
mod overlay;
mod plan;
mod progress;
mod quantity;
mod read;
#[cfg(feature = "plots")]
mod render;
mod results;
mod resume;
mod save;
mod simulated;
mod svg;
mod table;

pub use measured::{MeasuredCurves, Targets};
pub use plan::Plan;
pub use progress::Progress;
pub use quantity::Quantity;
pub use results::{EBN0_LABEL, ResultCurve, Results, Row, SNR_LABEL, curve_label};
pub use simulated::Job;
