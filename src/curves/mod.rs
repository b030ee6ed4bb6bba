//! The one engine behind `sweep`, `measure`, `replay` and `figure`.
//!
//! A [`Plan`] is a list of steps, each from one of three sources: the simulator, a live link or a recording. Its
//! [`Results`] are a flat table with a row for each point and user. Saving, resuming and plotting know only that table.

mod collector;
mod overlay;
mod plan;
mod plot;
mod quantity;
mod results;
mod resume;
mod source;
mod store;
mod style;
mod words;

pub use collector::Progress;
pub use plan::Plan;
pub use quantity::Quantity;
pub use results::{ResultCurve, Results, Row, TAG_PREFIX};
pub use source::{Campaign, Job, LevelAxis, MeasuredLink, MeasuredScheme, MeasuredStep, ReplayStep, Step};
pub use style::{Line, PageSize, PlotStyle};
pub use words::{EBN0_LABEL, MEASURED, SNR_LABEL, curve_label, is_scheme_setting, setting_words};
