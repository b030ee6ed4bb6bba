//! Chooses the antennas of a channel file, and normalises its power.

use serde::{Deserialize, Serialize};

use super::grid::Grid;
use super::matrix::ChannelMatrix;
use crate::dsp::algebra::energy;
use crate::dsp::signal::{narrow, widen};
use crate::error::{Result, require};

/// The part of a channel file that a link uses. The default is the whole file, unscaled.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct AntennaSelection {
    /// The file's receive antennas, in the link's order and counted from 0.
    pub rows: Option<Vec<usize>>,
    /// The same for its ports.
    pub columns: Option<Vec<usize>>,
    /// Whether one factor scales all that is chosen to a mean power of 1.
    pub normalize: bool,
}

impl AntennaSelection {
    pub fn of_matrix(&self, matrix: &ChannelMatrix) -> Result<ChannelMatrix> {
        let (places, columns) = self.places(matrix.rows(), matrix.columns())?;
        let entries = Vec::from_iter(places.iter().map(|&place| matrix.entries()[place]));
        let scale = self.scale(energy(&entries) / entries.len() as f64)?;
        ChannelMatrix::new(columns, entries.into_iter().map(|entry| entry * scale).collect())
    }

    pub fn of_grid(&self, mut grid: Grid) -> Result<Grid> {
        if *self == Self::default() {
            return Ok(grid);
        }
        let (places, columns) = self.places(grid.rows, grid.columns)?;
        let matrices = grid.values.chunks(grid.entries());
        grid.values = matrices.flat_map(|matrix| places.iter().map(|&place| matrix[place])).collect();
        grid.rows = places.len() / columns;
        grid.columns = columns;
        let scale = self.scale(grid.mean_power())?;
        grid.values.iter_mut().for_each(|value| *value = narrow(widen(*value) * scale));
        Ok(grid)
    }

    /// Returns the place of each chosen entry in a row-major matrix of this size, and the number of chosen columns.
    fn places(&self, rows: usize, columns: usize) -> Result<(Vec<usize>, usize)> {
        let chosen_rows = chosen("`channel_rows`", self.rows.as_deref(), rows)?;
        let chosen_columns = chosen("`channel_columns`", self.columns.as_deref(), columns)?;
        let places = chosen_rows.iter().flat_map(|row| chosen_columns.iter().map(move |column| row * columns + column));
        Ok((places.collect(), chosen_columns.len()))
    }

    fn scale(&self, mean_power: f64) -> Result<f64> {
        if !self.normalize {
            return Ok(1.0);
        }
        require!(mean_power > 0.0, "`normalize_channel` cannot scale a channel whose entries are all zero");
        Ok(mean_power.sqrt().recip())
    }
}

fn chosen(setting: &str, numbers: Option<&[usize]>, available: usize) -> Result<Vec<usize>> {
    let Some(numbers) = numbers else { return Ok((0..available).collect()) };
    require!(!numbers.is_empty(), "{setting} is empty");
    let mut is_taken = vec![false; available];
    for &number in numbers {
        require!(number < available, "{setting} names {number}, but the file has only 0 to {}", available - 1);
        require!(!is_taken[number], "{setting} names {number} twice");
        is_taken[number] = true;
    }
    Ok(numbers.to_vec())
}
