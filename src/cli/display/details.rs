//! The panels that only a large terminal has room for: the channel matrix, the spectrum and the radios of an array.

use linewave::Status;
use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::{Color, Stylize};
use ratatui::symbols::Marker;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Axis, Block, Chart, Dataset, GraphType, Paragraph};

use super::words::{radio_of_array, si};

/// The least room, between the figures and the last two lines, in which these panels appear.
const LEAST_COLUMNS: u16 = 100;
const LEAST_ROWS: u16 = 22;
/// The fewest rows of these panels, with their borders.
const PANEL_ROWS: u16 = 10;
const PATH_COLUMNS: u16 = 6;
/// A path this far below the strongest is shown as weak.
const WEAK_PATH_DB: f64 = 20.0;
const SPECTRUM_SPAN_DB: f64 = 60.0;

/// Draws the panels at the bottom of an area if it is large enough, and returns what is left of it.
pub fn draw(frame: &mut Frame, area: Rect, status: &Status) -> Rect {
    if area.width < LEAST_COLUMNS || area.height < LEAST_ROWS || status.antennas.is_empty() {
        return area;
    }
    let has_array = status.radios.iter().any(|radio| radio.number > 0);
    let radio_rows = if has_array { (status.radios.len() as u16).div_ceil(2).min(area.height / 6) } else { 0 };
    let panel_rows = (status.path_snr_db.len() as u16 + 3).clamp(PANEL_ROWS, area.height / 2);
    let [rest, panels, radios] = Layout::vertical([Fill(1), Length(panel_rows), Length(radio_rows)]).areas(area);
    let ports = status.path_snr_db.first().map_or(0, Vec::len).max(2) as u16;
    let matrix_columns = (PATH_COLUMNS * (ports + 1) + 2).min(area.width * 2 / 3);
    let [matrix, spectrum] = Layout::horizontal([Length(matrix_columns), Fill(1)]).areas(panels);
    frame.render_widget(path_matrix(status), matrix);
    draw_spectrum(frame, spectrum, status);
    let halves = status.radios.chunks(status.radios.len().div_ceil(2).max(1));
    for (half, area) in halves.zip(Layout::horizontal([Fill(1); 2]).areas::<2>(radios)) {
        frame.render_widget(Paragraph::new(Vec::from_iter(half.iter().map(radio_of_array).map(Line::from))), area);
    }
    rest
}

/// The SNR from each port, in a column, to each antenna, in a row.
fn path_matrix(status: &Status) -> Paragraph<'static> {
    let width = usize::from(PATH_COLUMNS);
    let strongest_db = status.path_snr_db.iter().flatten().copied().fold(f64::MIN, f64::max);
    let cell = |&snr_db: &f64| {
        let colour = if snr_db < strongest_db - WEAK_PATH_DB { Color::Red } else { Color::Reset };
        format!("{:>width$.1}", snr_db.max(-99.9)).fg(colour)
    };
    let row = |(antenna, row): (usize, &Vec<f64>)| {
        let name = Span::from(format!("{:<width$}", format!("RX {antenna}"))).dim();
        Line::from_iter([name].into_iter().chain(row.iter().map(cell)))
    };
    let ports = 0..status.path_snr_db.first().map_or(0, Vec::len);
    let names = String::from_iter(ports.map(|port| format!("{:>width$}", format!("TX {port}"))));
    let header = Line::from(format!("{:width$}{names}", "")).dim();
    let lines = [header].into_iter().chain(status.path_snr_db.iter().enumerate().map(row));
    Paragraph::new(Vec::from_iter(lines)).block(Block::bordered().title(" Path SNR dB "))
}

fn draw_spectrum(frame: &mut Frame, area: Rect, status: &Status) {
    let highest_db = status.spectrum_dbfs.iter().copied().reduce(f64::max).unwrap_or(0.0);
    let top_db = (highest_db / 10.0).ceil() * 10.0;
    let bottom_db = top_db - SPECTRUM_SPAN_DB;
    let count = status.spectrum_dbfs.len() as f64;
    let point = |(n, &level_db): (usize, &f64)| ((n as f64 + 0.5) / count, level_db.max(bottom_db));
    let points = Vec::from_iter(status.spectrum_dbfs.iter().enumerate().map(point));
    let line = Dataset::default().marker(Marker::Braille).graph_type(GraphType::Line).cyan().data(&points);
    let edge = si(status.sample_rate_hz / 2.0, "Hz");
    let chart = Chart::new(vec![line])
        .block(Block::bordered().title(" Spectrum dBFS "))
        .x_axis(Axis::default().bounds([0.0, 1.0]).labels([format!("-{edge}"), "0".to_owned(), format!("+{edge}")]))
        .y_axis(
            Axis::default().bounds([bottom_db, top_db]).labels([bottom_db, top_db].map(|level| format!("{level:.0}"))),
        );
    frame.render_widget(chart, area);
}
