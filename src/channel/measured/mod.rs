//! Channels that come from files: fixed matrices, ensembles of draws and measured traces.

pub mod archive;
pub mod export;
pub mod flat;
pub mod grid;
pub mod matrix;
pub mod player;
pub mod selection;
pub mod spline;
pub mod taps;
pub mod timeline;
pub mod trace;
