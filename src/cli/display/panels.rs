//! Draws the dashboard. It fits 80 by 24, and the charts take any room beyond that.

use linewave::{AntennaStatus, Counts, Status};
use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::symbols::Marker;
use ratatui::text::Line;
use ratatui::widgets::canvas::{Canvas, Points};
use ratatui::widgets::{Axis, Block, Chart, Dataset, GraphType, Paragraph, Row, Table, Wrap};

use super::details;
use super::text::with_flags;
use super::trend::{HISTORY_POINTS, Trend};
use super::words::{
    bit_shares, calibration, decibels, hertz, or_dash, prediction, radio_settings, rate, si, symbol_rate,
};

/// The base-10 logarithm of the lowest BER on the history chart, whose axis ends at 1.
const LOWEST_DECADE: f64 = -6.0;
/// The half-width of the constellation plot. Constellations have unit mean energy, so their corners lie within it.
const CONSTELLATION_EXTENT: f64 = 1.7;
/// The number of columns that the constellation plot leaves for the antenna table.
const TABLE_COLUMNS: u16 = 52;
/// The columns of a figure's name, the fewest of its value, and those between two figures.
const NAME_COLUMNS: usize = 12;
const LEAST_VALUE_COLUMNS: usize = 11;
const COLUMN_GAP: u16 = 2;
/// The fewest rows that the history chart keeps, however many antennas there are.
const LEAST_HISTORY_ROWS: u16 = 5;

pub fn draw(frame: &mut Frame, status: &Status, trend: &Trend) {
    let verdict_rows = verdict_line(status).width().div_ceil(frame.area().width.max(1).into()).min(2) as u16;
    let rows = Layout::vertical([Length(1), Length(verdict_rows), Length(6), Fill(1), Length(1), Length(1)]);
    let [title, verdict, figures, middle, ports, keys] = rows.areas(frame.area());
    let middle = details::draw(frame, middle, status);
    let side = (2 * middle.height).min(middle.width.saturating_sub(TABLE_COLUMNS));
    let [left, constellation] = Layout::horizontal([Fill(1), Length(side)]).areas(middle);
    let (table, rows) = if status.users.len() > 1 {
        (user_table(status), status.users.len())
    } else {
        (antenna_table(&status.antennas), status.antennas.len())
    };
    let table_rows = (rows as u16 + 1).min(left.height.saturating_sub(LEAST_HISTORY_ROWS));
    let [history, antennas] = Layout::vertical([Fill(1), Length(table_rows)]).areas(left);

    frame.render_widget(title_line(status), title);
    frame.render_widget(Paragraph::new(verdict_line(status)).wrap(Wrap { trim: true }), verdict);
    draw_figures(frame, figures, status, trend);
    let [history, band] = Layout::horizontal([Fill(1), Fill((!status.band_snr_db.is_empty()).into())]).areas(history);
    draw_history(frame, history, trend);
    draw_band(frame, band, status);
    frame.render_widget(table, antennas);
    draw_constellation(frame, constellation, status);
    frame.render_widget(port_line(status, ports.width), ports);
    let snr_keys =
        status.simulated_snr_db.map_or(String::new(), |snr_db| format!("   +/- simulated SNR ({snr_db:.1} dB)"));
    let radio = radio_settings(&status.radio_state).map_or(String::new(), |settings| format!("   {settings}"));
    frame.render_widget(Line::from(format!("q quit   r reset counters{snr_keys}{radio}")).dim(), keys);
}

fn title_line(status: &Status) -> Line<'static> {
    let scheme = status.scheme.as_ref().map_or("listening".to_owned(), ToString::to_string);
    let ofdm = status.ofdm.map_or(String::new(), |ofdm| format!("  OFDM {}+{}", ofdm.subcarriers, ofdm.cp_samples));
    let details = format!("  {scheme}{ofdm}  {}  {:.1} s", si(status.sample_rate_hz, "S/s"), status.air_seconds);
    Line::from(vec!["Linewave".bold().cyan(), details.into()])
}

fn verdict_line(status: &Status) -> Line<'static> {
    match &status.diagnosis {
        Some(diagnosis) => Line::from(with_flags(diagnosis)).yellow().bold(),
        None if status.samples == 0 => Line::from("starting").dim(),
        None => {
            let counts = &status.counts;
            let notes = [
                Some("link up".to_owned()),
                status.equalizing.then(|| "equalising".to_owned()),
                (counts.channel_bits != counts.bits)
                    .then(|| format!("BER before FEC {}", rate(counts.channel_ber(), counts.channel_bits))),
                calibration(status).map(|words| format!("calibration {words}")),
                counts.mean_iterations().map(|mean| format!("{mean:.1} iterations")),
                status.transmit.and_then(|sent| sent.papr_db).map(|papr_db| format!("PAPR {papr_db:.1} dB")),
                status.delivered_bytes.map(|bytes| format!("{} delivered", si(bytes as f64, "B"))),
                bit_shares(status).filter(|_| status.index_share > Some(0.0) || status.switching.is_some()),
            ];
            Line::from(notes.into_iter().flatten().collect::<Vec<_>>().join(", ")).green()
        }
    }
}

fn draw_figures(frame: &mut Frame, area: Rect, status: &Status, trend: &Trend) {
    let ((seconds, recent), counts, radio) = (trend.recent(), &status.counts, &status.radio);
    let report_age = status.transmit.and_then(|counts| counts.report_age_seconds);
    let columns = [
        vec![
            ("BER", rate(counts.ber(), counts.bits)),
            ("  recent", rate(recent.ber(), recent.bits)),
            ("  with lost", rate(counts.ber_with_lost(), counts.bits)),
            ("  predicted", prediction(status)),
            ("  index", rate(counts.index_ber(), counts.index_bits)),
            ("  symbol", symbol_rate(counts)),
        ],
        vec![
            ("Frames", counts.frames_received.to_string()),
            ("  failed", counts.frames_crc_failed.to_string()),
            (
                "  lost",
                if counts.frames_damaged > 0 {
                    format!("{} ({} damaged)", counts.frames_lost, counts.frames_damaged)
                } else {
                    counts.frames_lost.to_string()
                },
            ),
            ("Throughput", or_dash((seconds > 0.0).then(|| trend.recent_bits() / seconds), |rate| si(rate, "bit/s"))),
            ("Report age", or_dash(report_age, |age| si(age, "s"))),
            ("CPU speed", or_dash(status.headroom, |times| format!("{times:.1}x real time"))),
        ],
        vec![
            ("SNR", decibels(status.snr_db)),
            ("EVM", decibels(status.evm_db)),
            ("CFO", hertz(status.cfo_hz)),
            ("Clock", or_dash(status.clock_ppm, |ppm| format!("{ppm:+.1} ppm"))),
            ("Overflows", radio.overflows.to_string()),
            ("Under/late", format!("{}/{}", radio.underflows, radio.late_bursts)),
        ],
    ];
    let width_of = |rows: &Vec<(&str, String)>| {
        rows.iter().map(|(_, value)| value.chars().count()).fold(LEAST_VALUE_COLUMNS, usize::max) + NAME_COLUMNS
    };
    // A narrow terminal loses whole columns, so that no figure is cut short.
    let (widths, mut free) = (columns.each_ref().map(|rows| width_of(rows) as u16 + COLUMN_GAP), area);
    let spare = (area.width + COLUMN_GAP).saturating_sub(widths.iter().sum()) / 3;
    for (rows, width) in columns.into_iter().zip(widths) {
        if free.width + COLUMN_GAP < width {
            break;
        }
        let line =
            |(name, value): (&str, String)| Line::from(vec![format!("{name:<NAME_COLUMNS$}").dim(), value.bold()]);
        frame.render_widget(Paragraph::new(rows.into_iter().map(line).collect::<Vec<_>>()), free);
        free = Layout::horizontal([Length(width + spare), Fill(1)]).areas::<2>(free)[1];
    }
}

/// Draws the whole history across the panel. Each kind of point has its own shape, so that it reads without colour.
fn draw_history(frame: &mut Frame, area: Rect, trend: &Trend) {
    // A young run has fewer points than the panel has columns, and each is then drawn several times.
    let steps = HISTORY_POINTS.max(2 * usize::from(area.width));
    let points = |value: fn(&Counts) -> Option<f64>| -> Vec<(f64, f64)> {
        let ber_at = |step: usize| value(trend.history.get(step * trend.history.len() / steps)?);
        (0..steps).filter_map(|step| Some((step as f64, ber_at(step)?.log10().max(LOWEST_DECADE)))).collect()
    };
    let series = [
        (points(|counts| counts.ber().filter(|&ber| ber > 0.0)), Marker::Braille, Color::Cyan),
        (points(|counts| (counts.ber() == Some(0.0)).then_some(0.0)), Marker::Custom('_'), Color::Green),
        (points(|counts| counts.ber_with_lost().filter(|_| counts.frames_lost > 0)), Marker::Custom('x'), Color::Red),
    ];
    let datasets =
        series.iter().map(|(points, marker, colour)| Dataset::default().marker(*marker).style(*colour).data(points));
    let legend = Line::from(vec![" _ no errors ".green(), " x with lost ".red()]);
    let chart = Chart::new(datasets.collect())
        .block(Block::bordered().title(" BER history ").title_bottom(legend))
        .x_axis(Axis::default().bounds([0.0, (steps - 1) as f64]))
        .y_axis(Axis::default().bounds([LOWEST_DECADE, 0.0]).labels(["1e-6", "1e-3", "1"]));
    frame.render_widget(chart, area);
}

fn antenna_table(antennas: &[AntennaStatus]) -> Table<'static> {
    let row = |(number, antenna): (usize, &AntennaStatus)| {
        let plain = |value: Option<f64>| or_dash(value, |value| format!("{value:.1}"));
        let (clipped, level) = (format!("{:.2}%", 100.0 * antenna.clipped_fraction), plain(antenna.level_dbfs));
        let style = if antenna.clipped_fraction > 0.0 { Style::new().red() } else { Style::new() };
        Row::new([
            number.to_string(),
            plain(antenna.snr_db),
            plain(antenna.evm_db),
            hertz(antenna.cfo_hz),
            level,
            clipped,
        ])
        .style(style)
    };
    let header = Row::new(["RX", "SNR dB", "EVM dB", "CFO", "Level dBFS", "Clipping"]).dim();
    Table::new(antennas.iter().enumerate().map(row), [2, 7, 7, 11, 10, 8].map(Length)).header(header)
}

fn user_table(status: &Status) -> Table<'static> {
    let row = |(user, counts): (usize, &Counts)| {
        let sinr_db = status.user_sinr_db.get(user).copied().flatten();
        let cells = [
            user.to_string(),
            rate(counts.ber(), counts.bits),
            or_dash(sinr_db, |sinr_db| format!("{sinr_db:.1}")),
            counts.frames_received.to_string(),
            counts.frames_lost.to_string(),
        ];
        Row::new(cells).style(if sinr_db.is_none() { Style::new().yellow() } else { Style::new() })
    };
    let header = Row::new(["User", "BER", "SINR dB", "Frames", "Lost"]).dim();
    Table::new(status.users.iter().enumerate().map(row), [4, 9, 8, 10, 10].map(Length)).header(header)
}

/// Draws each antenna's SNR against frequency.
fn draw_band(frame: &mut Frame, area: Rect, status: &Status) {
    const SPAN_DB: f64 = 30.0;
    let Some(highest) = status.band_snr_db.iter().flatten().copied().reduce(f64::max) else { return };
    let top = (highest / 5.0).ceil() * 5.0;
    let line = |row: &Vec<f64>| {
        Vec::from_iter(
            (0..).zip(row).map(|(n, &snr_db)| (f64::from(n) / (row.len() - 1) as f64, snr_db.max(top - SPAN_DB))),
        )
    };
    let (lines, colours) = (
        Vec::from_iter(status.band_snr_db.iter().map(line)),
        [Color::Cyan, Color::Magenta, Color::Green, Color::Yellow],
    );
    let datasets = lines.iter().zip(colours.into_iter().cycle()).map(|(line, colour)| {
        Dataset::default().marker(Marker::Braille).graph_type(GraphType::Line).fg(colour).data(line)
    });
    let labels = [top - SPAN_DB, top].map(|snr_db| format!("{snr_db:.0}"));
    let chart = Chart::new(datasets.collect())
        .block(Block::bordered().title(" SNR over frequency "))
        .x_axis(Axis::default().bounds([0.0, 1.0]))
        .y_axis(Axis::default().bounds([top - SPAN_DB, top]).labels(labels));
    frame.render_widget(chart, area);
}

fn draw_constellation(frame: &mut Frame, area: Rect, status: &Status) {
    const TITLE: &str = " Constellation ";
    let coords: Vec<_> = status.constellation.iter().map(|point| (f64::from(point.re), f64::from(point.im))).collect();
    let title = if usize::from(area.width) >= TITLE.len() + 2 { TITLE } else { " I/Q " };
    let canvas = Canvas::default()
        .block(Block::bordered().title(title))
        .x_bounds([-CONSTELLATION_EXTENT, CONSTELLATION_EXTENT])
        .y_bounds([-CONSTELLATION_EXTENT, CONSTELLATION_EXTENT])
        .paint(|context| context.draw(&Points { coords: &coords, color: Color::Yellow }));
    frame.render_widget(canvas, area);
}

fn port_line(status: &Status, width: u16) -> Line<'static> {
    const LABEL: &str = "Port gain dB ";
    let roomy = LABEL.len() + 6 * status.port_gains_db.len() <= usize::from(width);
    let gain = |gain: &f64| if roomy { format!("{gain:>+6.1}") } else { format!("{gain:>+4.0}") };
    Line::from(vec![LABEL.dim(), status.port_gains_db.iter().map(gain).collect::<String>().into()])
}

#[cfg(test)]
mod tests {
    use linewave::{LinkConfig, Run, SchemeConfig, SimulatorConfig};
    use ratatui::Terminal;
    use ratatui::backend::TestBackend;

    use super::*;

    fn screen(snr_db: f64, width: u16, height: u16) -> String {
        let (mut link, mut simulator) = (LinkConfig::default(), SimulatorConfig::default());
        link.transmit.scheme = SchemeConfig::new("rsm");
        (link.transmit.scheme.tx, link.duration_seconds, simulator.snr_db) = (Some(8), Some(0.05), snr_db);
        let status = Run::loopback(&link, &simulator).unwrap().finish().status;
        let (mut terminal, mut trend) = (Terminal::new(TestBackend::new(width, height)).unwrap(), Trend::default());
        trend.history.push_back(status.counts);
        terminal.draw(|frame| draw(frame, &status, &trend)).unwrap();
        terminal.backend().to_string()
    }

    #[test]
    fn eight_antennas_fit_80_by_24() {
        let screen = screen(20.0, 80, 24);
        for text in ["link up", "CPU speed", "Clipping", "Constellation", "BER history", "\"7 ", "Port gain", "q quit"]
        {
            assert!(screen.contains(text), "no {text} in\n{screen}");
        }
    }

    #[test]
    fn without_frames_it_says_why_and_shows_no_ber() {
        let screen = screen(-60.0, 80, 24);
        assert!(screen.contains("no signal") && screen.contains("BER         -"), "{screen}");
    }

    #[test]
    fn columns_stay_apart_at_any_width() {
        for width in (40..90).step_by(4) {
            let screen = screen(20.0, width, 24);
            for name in ["Frames", "Throughput", "Report age", "Clock", "Overflows", "Under/late"] {
                assert_eq!(screen.contains(name), screen.contains(&format!("  {name}")), "{screen}");
            }
            assert!(screen.contains("predicted") && (width < 60 || screen.contains("Throughput")), "{screen}");
        }
    }

    #[test]
    fn the_first_point_fills_the_history_in_a_shape_that_the_legend_names() {
        let screen = screen(60.0, 80, 24);
        assert!(screen.contains(&format!("│{}│", "_".repeat(45))) && screen.contains("_ no errors"), "{screen}");
    }

    #[test]
    fn only_a_large_terminal_has_the_channel_matrix_and_the_spectrum() {
        for (width, height, is_large) in [(80, 24, false), (140, 48, true)] {
            let screen = screen(20.0, width, height);
            assert!(
                ["Path SNR dB", "Spectrum dBFS"].iter().all(|title| screen.contains(title) == is_large),
                "{screen}"
            );
        }
    }

    #[test]
    fn a_tiny_terminal_shows_what_fits() {
        assert!(screen(20.0, 9, 7).contains("Linewave"));
    }
}
