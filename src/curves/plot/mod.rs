//! Draws results: `series` chooses the curves and their x axis, `legend` names them, and `svg` draws them.

mod axis;
mod json;
mod legend;
mod markup;
pub mod render;
mod series;
pub mod signal;
mod svg;
