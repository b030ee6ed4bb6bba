//! The mapping from bits to labels and constellation points.

pub mod constellation;
pub mod index_code;
pub mod labels;
pub mod modulation;
pub mod shape;
pub mod subsets;
