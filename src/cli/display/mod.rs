//! What users see in the terminal: the dashboard, plain lines, tables and JSON.

pub mod dashboard;
mod details;
#[cfg(unix)]
mod held_stderr;
pub mod json;
mod panels;
pub mod plain;
pub mod table;
pub mod text;
mod trend;
mod words;
