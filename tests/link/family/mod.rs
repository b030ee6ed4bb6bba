//! General line codes, the wider family of index modulation, and the detectors that do not enumerate.

mod bounds;
mod live;
mod model;
mod operations;
mod sweeps;
