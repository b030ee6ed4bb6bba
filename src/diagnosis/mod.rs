//! Diagnoses a link: it maps symptoms to causes, each with a sentence that says what to change.

mod advice;
mod array;
mod changes;
mod foreign;
mod functions;
mod history;
mod host;
mod input;
mod loss;
mod motion;
mod paths;
mod reception;
mod trial;
mod unheard;
mod words;

pub use advice::{GOOD_LEVEL_DBFS, GOOD_SNR_DB, UNHEARD_STEP_DB, lower_gain, raise_rx_gain, raise_tx_gain};
pub use array::{diagnose_array, name_of};
pub use changes::ChangeWatch;
pub use functions::diagnose_functions;
pub use history::History;
pub use host::HostWatch;
pub use loss::LossWatch;
pub use motion::{CsiHistory, Motion};
pub use reception::{Symptoms, diagnose};
pub use trial::{Trial, likely_oversampling, rate_mismatch, spectral_centre};
pub use unheard::Unheard;
pub use words::with_prefix;
