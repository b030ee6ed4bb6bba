//! Formats the points of a curve as rows of text for a terminal.

use linewave::{Fec, Point, Quantity, Results, Row};

use super::text::printable;
use super::words::or_dash;

/// The narrowest column, which fits a rate such as 1.234e-10.
const LEAST_COLUMN_CHARACTERS: usize = 9;

/// Formats results one row at a time, with a heading for each curve.
#[derive(Default)]
pub struct Table {
    /// The index of the curve that the last row belonged to.
    printing: Option<usize>,
}

impl Table {
    /// Formats one row, under a heading if it starts a new curve.
    pub fn row(&mut self, results: &Results, curve: usize, row: &Row) -> String {
        let cells = cells(results, row);
        let line = |text: fn(&(&str, String)) -> String| {
            let padded =
                |cell: &(&str, String)| format!("{:>1$}", text(cell), cell.0.len().max(LEAST_COLUMN_CHARACTERS) + 2);
            cells.iter().map(padded).collect::<String>()
        };
        let values = line(|cell| cell.1.clone()) + &remarks(&row.point);
        let last = self.printing.replace(curve);
        if last == Some(curve) {
            return values;
        }
        let gap = if last.is_some() { "\n" } else { "" };
        let fading = row.point.fading.map_or(String::new(), |fading| format!(", fading each {fading}"));
        printable(&format!(
            "{gap}{}{fading}\n{}\n{values}",
            results.curves[curve].label,
            line(|cell| cell.0.to_owned())
        ))
    }
}

/// The words that follow a row: whether it has few errors, and its causes.
fn remarks(point: &Point) -> String {
    let causes = point.causes.iter().flatten().map(|cause| cause.name());
    let remarks = point.few_errors.then_some("few errors").into_iter().chain(causes);
    remarks.map(|remark| format!("  {remark}")).collect()
}

/// Returns the cells of a row, each with its column heading.
fn cells<'a>(results: &'a Results, row: &Row) -> Vec<(&'a str, String)> {
    let (point, rate) = (&row.point, |value: Option<f64>| or_dash(value, |value| format!("{value:.3e}")));
    let mut cells = vec![(results.x_label.as_str(), format!("{}", (row.x * 1e4).round() / 1e4))];
    if matches!(results.show, Quantity::Ber | Quantity::CodewordErrorRate) {
        cells.extend([
            ("BER", if point.bit_errors == 0 && point.bits > 0 { "no errors".to_owned() } else { rate(point.ber) }),
            ("95% from", rate(point.ber_low)),
            ("to", rate(point.ber_high)),
            if point.level_db.is_some() {
                ("predicted", rate(point.ber_predicted))
            } else {
                ("theory", rate(point.theory.ber))
            },
            ("codewords", rate(point.codeword_error_rate)),
            ("bits", format!("{:.2e}", point.bits as f64)),
        ]);
        cells.extend(point.level_db.map(|_| ("gap (dB)", or_dash(point.gap_db, |gap_db| format!("{gap_db:+.2}")))));
        cells.extend(point.level_db.map(|_| ("damaged", point.frames_damaged.to_string())));
        cells.extend((row.fec != Fec::None).then(|| ("before FEC", rate(point.ber_before_fec))));
        cells.extend((row.fec != Fec::None).then(|| ("frames", rate(point.frame_error_rate))));
        cells.extend(point.sinr_db.map(|sinr_db| ("SINR (dB)", format!("{sinr_db:.2}"))));
    } else if matches!(results.show, Quantity::FrameErrorRate | Quantity::Goodput) {
        cells.extend([
            ("frame errors", rate(point.frame_error_rate)),
            ("95% from", rate(point.frame_error_rate_low)),
            ("to", rate(point.frame_error_rate_high)),
            ("goodput (bit/s)", rate(point.goodput_bps)),
            ("BICM bits", or_dash(row.bicm_mutual_information, |bits| format!("{bits:.3}"))),
        ]);
        cells.extend(point.mean_iterations.map(|mean| ("iterations", format!("{mean:.1}"))));
    } else {
        cells.push((
            results.show.name(),
            or_dash(row.value(results.show), |value| {
                if value.abs() < 0.01 { format!("{value:.3e}") } else { format!("{value:.4}") }
            }),
        ));
    }
    cells
}
