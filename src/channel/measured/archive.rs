//! Reads a channel trace or an ensemble from a NumPy or MATLAB file.

use std::path::Path;

use super::grid::{Grid, MAX_FREQUENCIES, MAX_TIMES, MAX_VALUES};
use crate::dsp::signal::narrow;
use crate::error::{Error, Result, require};
use crate::files::arrays::{self, ArrayFile};

fn has_axes_of_trace(file: &ArrayFile) -> bool {
    file.names().iter().any(|name| ["time_s", "freq_hz"].contains(&name.as_str()))
}

/// Whether a file of arrays is meant as more than one matrix.
pub fn is_trace_or_ensemble(path: &Path) -> bool {
    let has_many_matrices = |file: &mut ArrayFile| file.axes_of_chosen("h").is_ok_and(|axes| axes > 2);
    ArrayFile::open(path).is_ok_and(|mut file| has_axes_of_trace(&file) || has_many_matrices(&mut file))
}

pub fn read(path: &Path) -> Result<Grid> {
    let archive = ArrayFile::open(path)?;
    if has_axes_of_trace(&archive) { read_trace(archive) } else { read_ensemble(path) }
}

fn read_ensemble(path: &Path) -> Result<Grid> {
    let h = arrays::read(path, "h", MAX_VALUES, narrow)?;
    let [draws, rows, columns] = h.shape[..] else {
        return Err(Error::Config(format!(
            "its shape is {:?}, but an ensemble has three axes: draw, receive antenna and port. A trace needs three \
             arrays: save h, time_s and freq_hz with numpy.savez",
            h.shape
        )));
    };
    require!(!h.values.is_empty(), "it is empty: its shape is {:?}", h.shape);
    require!(draws <= MAX_TIMES, "its {draws} draws are over the limit of {MAX_TIMES}");
    Ok(Grid::of_draws([draws, rows, columns], h.values))
}

fn read_trace(mut archive: ArrayFile) -> Result<Grid> {
    let mut axis = |name: &str, most: usize| {
        let axis = archive.array(name, most, |value| value.re)?;
        let is_vector = axis.shape.iter().filter(|&&len| len != 1).count() <= 1;
        require!(
            is_vector && !axis.is_complex,
            "{name} must be a vector of real numbers, but has the shape {:?}",
            axis.shape
        );
        Ok(axis.values)
    };
    let (times_seconds, frequencies_hz) = (axis("time_s", MAX_TIMES)?, axis("freq_hz", MAX_FREQUENCIES)?);
    let mut h = archive.array("h", MAX_VALUES, narrow)?;
    // MATLAB drops the last axes if their length is 1.
    if matches!(archive, ArrayFile::Matlab(..)) && h.shape.len() < 4 {
        h.shape.resize(4, 1);
    }
    let [times, frequencies, rows, columns] = h.shape[..] else {
        return Err(Error::Config(format!(
            "h has the shape {:?}, but needs four axes: time, frequency, receive antenna and port",
            h.shape
        )));
    };
    require!(!h.values.is_empty(), "h is empty: its shape is {:?}", h.shape);
    require!(
        (times, frequencies) == (times_seconds.len(), frequencies_hz.len()),
        "h has the shape {:?}, for time, frequency, receive antenna and port, but time_s has {} values and freq_hz has {}",
        h.shape,
        times_seconds.len(),
        frequencies_hz.len()
    );
    Ok(Grid { times_seconds, frequencies_hz, rows, columns, values: h.values, is_ensemble: false })
}
