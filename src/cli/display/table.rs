//! Formats the points of a plan as one table that fits a terminal of 80 columns.

use linewave::{Fec, Quantity, Results, Row};

use super::text::printable;
use super::words::or_dash;

const WIDTH: usize = 80;
/// The narrowest column, which fits a rate such as 1.23e-10.
const LEAST_COLUMN_CHARACTERS: usize = 8;
/// Up to this many curves are listed before the heading. Each of any more is named where it first has a row.
const MOST_LISTED_CURVES: usize = 24;

/// A column's heading, and how a row fills it.
type Column = (String, Box<dyn Fn(&Row) -> String>);

/// Formats results one row at a time. With several curves, each row begins with the number of its own.
#[derive(Default)]
pub struct Table {
    columns: Vec<Column>,
    /// Whether each curve has been named.
    are_named: Vec<bool>,
    has_numbers: bool,
}

impl Table {
    /// Formats one row, after the heading if it is the first.
    pub fn row(&mut self, results: &Results, curve: usize, row: &Row) -> String {
        let mut lines = Vec::new();
        let is_first = self.columns.is_empty();
        self.are_named.resize(results.curves.len(), false);
        if is_first {
            self.columns = columns(results, row);
            // The curves of a replay appear only as they are heard.
            self.has_numbers = results.curves.len() > 1 || row.point.level_db.is_none() && row.point.snr_is_measured;
        }
        let is_listing = is_first && results.curves.len() <= MOST_LISTED_CURVES;
        for number in if is_listing { 0..results.curves.len() } else { curve..curve + 1 } {
            if !std::mem::replace(&mut self.are_named[number], true) {
                let start = if self.has_numbers { format!("{:>3}: ", number + 1) } else { String::new() };
                lines.extend(wrapped(&start, &results.curves[number].label));
            }
        }
        if is_first {
            lines.extend(row.point.fading.map(|fading| format!("fading each {fading}")));
            lines.push(self.line("#", |(heading, _)| heading.clone()));
        }
        let values = self.line(&(curve + 1).to_string(), |(_, cell)| cell(row));
        match remarks(row) {
            remarks if remarks.is_empty() => lines.push(values),
            remarks if values.len() + 2 + remarks.len() <= WIDTH => lines.push(format!("{values}  {remarks}")),
            remarks => lines.extend([values].into_iter().chain(wrapped("      ^ ", &remarks))),
        }
        lines.join("\n")
    }

    fn line(&self, number: &str, text: impl Fn(&Column) -> String) -> String {
        let padded =
            |column: &Column| format!(" {:>1$}", text(column), column.0.chars().count().max(LEAST_COLUMN_CHARACTERS));
        let start = if self.has_numbers { format!("{number:>3}") } else { String::new() };
        start + &String::from_iter(self.columns.iter().map(padded))
    }
}

/// Cuts a user's text into lines that fit, of which the first has `start` before it and the others as many spaces.
fn wrapped(start: &str, text: &str) -> Vec<String> {
    let characters = Vec::from_iter(printable(text).replace(['\n', '\t'], " ").chars());
    let starts = std::iter::once(start.to_owned()).chain(std::iter::repeat(" ".repeat(start.len())));
    starts.zip(characters.chunks(WIDTH - start.len())).map(|(start, part)| start + &String::from_iter(part)).collect()
}

/// The words that go with a row: whether it has few errors, its damaged frames and its causes.
fn remarks(row: &Row) -> String {
    let point = &row.point;
    let few_errors = point.few_errors.then(|| "few errors".to_owned());
    let damaged = (point.frames_damaged > 0).then(|| format!("{} damaged", point.frames_damaged));
    let causes = point.causes.iter().flatten().map(ToString::to_string);
    Vec::from_iter(few_errors.into_iter().chain(damaged).chain(causes)).join(", ")
}

fn column(heading: &str, cell: impl Fn(&Row) -> String + 'static) -> Column {
    (heading.to_owned(), Box::new(cell))
}

fn rates(heading: &str, value: fn(&Row) -> Option<f64>) -> Column {
    column(heading, move |row| or_dash(value(row), |value| format!("{value:.2e}")))
}

/// The columns that suit what is shown, and the first row.
fn columns(results: &Results, first: &Row) -> Vec<Column> {
    const LONGEST_HEADING: usize = 10;
    let x_label = printable(results.x_label.trim_start_matches("Measured ")).replace(['\n', '\t'], " ");
    let x_label = if x_label.chars().count() <= LONGEST_HEADING { &x_label } else { "x" };
    let is_measured = first.point.level_db.is_some() || first.point.snr_is_measured;
    let scale = if is_measured { 1e2 } else { 1e4 };
    let mut columns = vec![column(x_label, move |row| format!("{}", (row.x * scale).round() / scale + 0.0))];
    let show = results.show;
    match show {
        Quantity::Ber | Quantity::CodewordErrorRate => {
            let ber = |row: &Row| match row.point.ber {
                Some(0.0) => "no errors".to_owned(),
                ber => or_dash(ber, |ber| format!("{ber:.2e}")),
            };
            columns.push(column("      BER", ber));
            columns.push(rates("95% from", |row| row.point.ber_low));
            columns.push(rates("to", |row| row.point.ber_high));
            let is_coded = first.fec != Fec::None;
            columns.push(match (is_coded, is_measured) {
                (true, _) => rates("before FEC", |row| row.point.ber_before_fec),
                (false, true) => rates("predicted", |row| row.point.ber_predicted),
                (false, false) => rates("theory", |row| row.point.theory.ber),
            });
            columns.push(match is_coded && show == Quantity::Ber {
                true => rates("FER", |row| row.point.frame_error_rate),
                false => rates("CER", |row| row.point.codeword_error_rate),
            });
            columns.push(rates("bits", |row| Some(row.point.bits as f64)));
            if is_measured {
                columns.push(column("gap (dB)", |row| or_dash(row.point.gap_db, |gap_db| format!("{gap_db:+.2}"))));
            } else if first.point.sinr_db.is_some() {
                columns.push(column("SINR, dB", |row| or_dash(row.point.sinr_db, |sinr_db| format!("{sinr_db:.2}"))));
            }
        }
        Quantity::FrameErrorRate | Quantity::Goodput => columns.extend([
            rates("FER", |row| row.point.frame_error_rate),
            rates("95% from", |row| row.point.frame_error_rate_low),
            rates("to", |row| row.point.frame_error_rate_high),
            rates("goodput (bit/s)", |row| row.point.goodput_bps),
            column("BICM bits", |row| or_dash(row.bicm_mutual_information, |bits| format!("{bits:.3}"))),
            column("iterations", |row| or_dash(row.point.mean_iterations, |mean| format!("{mean:.1}"))),
        ]),
        _ => {
            let text = |value: f64| if value.abs() < 0.01 { format!("{value:.3e}") } else { format!("{value:.4}") };
            columns.push(column(show.name(), move |row| or_dash(row.value(show), text)));
        }
    }
    columns
}
