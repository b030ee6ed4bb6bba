//! Monte Carlo runs and their statistics.

mod config;
mod dataset;
mod goal;
mod identity;
mod importance;
mod interval;
mod measure;
mod operations;
mod point;
mod simulation;
mod tally;
mod trials;

pub use config::{Fading, Fidelity, Sampling, SweepConfig};
pub use dataset::{Dataset, LabelledData};
pub use goal::NO_LIMIT;
pub use identity::link_of;
pub use measure::{Equipment, Measured, MeasuredPoint, Measurement, Testbed, score_replay};
pub use point::Point;
pub use simulation::Sweep;
pub use trials::batches::Checkpoint;
pub use trials::cluster::{BatchTask, Cluster};
