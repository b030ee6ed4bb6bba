//! Reads a channel trace from the rows that `export_channel` wrote.
//!
//! Each exported row has unit power and includes the oscillators' phase. Its level is restored from `gain_db`, and its
//! phase is aligned with the previous row. The whole trace is then normalised to unit mean power.

use num_complex::Complex32;

use super::grid::{Grid, MAX_TIMES, MAX_VALUES, locate};
use super::matrix::{EXPORT_COLUMNS, exported, parse_row};
use crate::dsp::amplitude_ratio;
use crate::dsp::signal::{narrow, widen};
use crate::error::{Error, Result, require};
use crate::files::table::Dialect;

/// The most users in an export, which is as many as a scheme can serve.
const MAX_USERS: usize = 64;
/// The largest magnitude of `gain_db`. No receiver's level is further from full scale.
const LARGEST_GAIN_DB: f64 = 300.0;

/// The time series of one user's channel matrices.
#[derive(Default)]
struct Series {
    times_seconds: Vec<f64>,
    values: Vec<Complex32>,
}

/// Returns the data lines in their plain form, with their line numbers.
fn rows(text: &str, dialect: Dialect) -> impl Iterator<Item = (usize, String)> {
    // Exports that were joined repeat their heading, which a spreadsheet may have saved without its comment sign.
    let lines =
        (1..).zip(text.lines()).skip(dialect.leading_lines).filter(|(_, line)| !line.contains(EXPORT_COLUMNS[1]));
    lines.map(move |(number, line)| (number, dialect.plain(line))).filter(|(_, line)| !line.is_empty())
}

/// Returns whether the text is a channel export of more than one frame.
pub fn is_export(text: &str) -> bool {
    let (mut rows, mut cells) = (Dialect::of(text).into_iter().flat_map(|dialect| rows(text, dialect)), Vec::new());
    rows.next().is_some_and(|(_, line)| parse_row(&line, false, &mut cells).is_ok())
        && exported(&cells).is_some()
        && rows.next().is_some()
}

/// Returns the text without a last row that was cut short, as by a full disk.
///
/// Such a row has no line ending, and has fewer cells than the row before. If it has as many, its last number is short
/// of the decimals that an export writes.
fn without_cut_row(text: &str) -> &str {
    const DECIMALS: usize = 6;
    let Some((whole, last)) = text.rsplit_once('\n').filter(|(_, last)| !last.is_empty()) else { return text };
    let before = whole.lines().next_back().unwrap_or_default();
    let decimals =
        |row: &str| row.rsplit([',', '.']).next().filter(|digits| !digits.starts_with('-')).map_or(0, str::len);
    let cells = |row: &str| row.split(',').count();
    let is_as_written = |row: &str| row.split(',').skip(EXPORT_COLUMNS.len()).all(|cell| decimals(cell) == DECIMALS);
    if cells(before) <= EXPORT_COLUMNS.len() || !is_as_written(before) {
        return text;
    }
    if cells(last) < cells(before) || (cells(last) == cells(before) && decimals(last) < DECIMALS) {
        tracing::warn!("the last row of `channel_file` is cut short, and is left out");
        return whole;
    }
    text
}

pub fn parse(text: &str) -> Result<Grid> {
    let text = without_cut_row(text);
    let (mut users, mut size, mut cells) = (Vec::<Series>::new(), None, Vec::new());
    for (count, (number, line)) in rows(text, Dialect::of(text)?).enumerate() {
        let at_line = |cause: &dyn std::fmt::Display| Error::Config(format!("line {number}: {cause}"));
        cells.clear();
        parse_row(&line, false, &mut cells).map_err(|cause| at_line(&cause))?;
        let (columns, matrix) =
            exported(&cells).ok_or_else(|| at_line(&"this is not a whole row of a channel export"))?;
        let (time, user, gain_db) = (cells[1].re, cells[2].re, cells[4].re);
        let is_sound = cells.iter().all(|cell| cell.is_finite()) && gain_db.abs() <= LARGEST_GAIN_DB;
        require!(is_sound, "line {number}: all numbers must be finite, and gain_db within ±{LARGEST_GAIN_DB}");
        require!((0.0..MAX_USERS as f64).contains(&user), "line {number}: user must be from 0 to {}", MAX_USERS - 1);
        require!(
            *size.get_or_insert((columns, matrix.len())) == (columns, matrix.len()),
            "line {number}: the matrix changes its size"
        );
        require!(
            count < MAX_TIMES && count * matrix.len() < MAX_VALUES,
            "it is over the limit of {MAX_TIMES} rows or {MAX_VALUES} values"
        );
        users.resize_with(users.len().max(user as usize + 1), Series::default);
        let Series { times_seconds, values } = &mut users[user as usize];
        require!(
            times_seconds.last().is_none_or(|&last| last < time),
            "line {number}: time_s must rise from row to row"
        );
        let before = &values[values.len().saturating_sub(matrix.len())..];
        let product =
            before.iter().zip(&matrix).map(|(&before, now)| widen(before) * now.conj()).sum::<num_complex::Complex64>();
        let turn = num_complex::Complex64::from_polar(amplitude_ratio(gain_db), product.arg());
        times_seconds.push(time);
        values.extend(matrix.iter().map(|entry| narrow(entry * turn)));
    }
    let (columns, entries) =
        size.ok_or_else(|| Error::Config("it is neither a NumPy archive nor a channel export".to_owned()))?;
    // An export from one receiver of several has only that user's rows.
    users.retain(|series| !series.values.is_empty());
    require!(users[0].values.len() * users.len() <= MAX_VALUES, "it is over the limit of {MAX_VALUES} values");
    let mut values = Vec::new();
    for &time in &users[0].times_seconds {
        for Series { times_seconds, values: own } in &users {
            let (before, onward) = locate(times_seconds, time);
            let after = (before + 1).min(times_seconds.len() - 1);
            let pairs = own[before * entries..].iter().zip(&own[after * entries..]).take(entries);
            values.extend(pairs.map(|(before, after)| before + (after - before) * onward));
        }
    }
    let power = values.iter().map(|&entry| widen(entry).norm_sqr()).sum::<f64>() / values.len() as f64;
    values.iter_mut().for_each(|entry| *entry = narrow(widen(*entry) / power.sqrt().max(f64::MIN_POSITIVE)));
    let rows = users.len() * entries / columns;
    let times_seconds = users.swap_remove(0).times_seconds;
    Ok(Grid { times_seconds, frequencies_hz: vec![0.0], rows, columns, values, is_ensemble: false })
}
