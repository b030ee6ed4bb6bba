//! The command line. It turns flags into the library's settings, and shows what the library returns.

mod bench;
mod commands;
mod completions;
mod curves;
mod devices;
mod dispatch;
mod display;
mod doctor;
#[cfg(all(unix, feature = "soapy"))]
mod driver_abort;
mod driver_output;
mod figure;
mod flags;
mod generate;
mod live;
mod manual;
mod plot;
mod profile;
mod restart;
mod schemes;
mod signals;
mod usual;

pub use dispatch::main;
