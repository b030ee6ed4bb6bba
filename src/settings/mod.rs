//! Named settings: one table that flags, configuration files and experiments share, and the runs that they describe.
//!
//! There is one order of precedence, from weakest to strongest: the defaults, a recording, a file, and flags.

mod check;
mod cluster;
mod error;
mod file;
mod functions;
mod grid;
mod hooks;
mod kind;
mod link;
mod measure;
mod need;
mod plan;
mod radios;
mod replay;
mod schemes;
mod setting;
mod simulator;
mod style;
mod table;
mod units;
mod unused;
mod values;

pub use cluster::run_task;
pub(crate) use plan::{Placement, PlanBuilder};
pub use setting::{Setting, Task};
pub use table::Key;
pub use units::parse_values;
pub use values::Settings;
