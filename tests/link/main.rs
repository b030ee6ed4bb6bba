//! Tests of the whole product, through its command line and its public API.

mod accuracy;
mod api;
mod block_length;
mod campaigns;
mod capture;
mod causes;
mod channels;
mod command_line;
mod custom;
mod damage;
mod data;
mod family;
mod faults;
#[cfg(unix)]
mod files;
mod formats;
mod frames;
mod functions;
mod grids;
mod ideal;
mod image;
mod impairments;
#[cfg(unix)]
mod interrupts;
mod intervals;
mod ldpc;
mod lock;
mod losses;
mod matlab;
mod measuring;
mod mirrors;
mod multipath;
mod numpy;
mod ofdm;
mod ordinary_files;
mod plots;
mod prediction;
mod profiles;
#[cfg(feature = "soapy")]
mod radio;
mod rare_errors;
mod recordings;
mod reference;
mod released;
mod resume;
mod robustness;
mod settings;
mod stages;
mod support;
mod sweeps;
mod tdd;
mod threads;
mod traces;
mod unused;
