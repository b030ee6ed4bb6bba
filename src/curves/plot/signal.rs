//! Draws what a point's receiver saw: each scheme's constellation, and the spectrum.

use super::axis::{Axes, Axis};
use super::markup::{COLOURS, document, escape, path, text};
use super::render::PlotFormat;
use crate::error::Result;
use crate::sweep::Measured;

/// Each panel is a square of this side, with room for its axes and its title around it.
const SIDE: f64 = 220.0;
const CELL: [f64; 2] = [300.0, 295.0];
const CORNER: [f64; 2] = [62.0, 28.0];
const PANELS_IN_A_ROW: usize = 3;
const PIXELS_PER_UNIT: f32 = 1.5;
/// A constellation has unit mean power, so this holds it with its noise.
const LARGEST_AMPLITUDE: f64 = 2.0;

/// The left and right edges of a panel, and its bottom and top.
fn edges(panel: usize) -> [[f64; 2]; 2] {
    let left = CORNER[0] + (panel % PANELS_IN_A_ROW) as f64 * CELL[0];
    let top = CORNER[1] + (panel / PANELS_IN_A_ROW) as f64 * CELL[1];
    [[left, left + SIDE], [top + SIDE, top]]
}

fn title(axes: &Axes, words: &str) -> String {
    text(axes.x.pixels[0] + SIDE / 2.0, axes.y.pixels[1] - 9.0, r#"text-anchor="middle""#, &escape(words))
}

/// Returns the picture's name and its bytes, unless the receivers are on other hosts.
pub fn picture(Measured { points, status }: &Measured) -> Result<Option<(&'static str, Vec<u8>)>> {
    if status.spectrum_dbfs.is_empty() {
        return Ok(None);
    }
    let mut panels = Vec::new();
    for measured in points.iter().filter(|measured| !measured.constellation.is_empty()) {
        let [x, y] =
            edges(panels.len()).map(|pixels| Axis::between([-LARGEST_AMPLITUDE, LARGEST_AMPLITUDE], false, pixels));
        let axes = Axes { x, y };
        let symbols = measured.constellation.iter().map(|symbol| (f64::from(symbol.re), f64::from(symbol.im)));
        let inside = symbols.filter(|&(re, im)| re.abs() < LARGEST_AMPLITUDE && im.abs() < LARGEST_AMPLITUDE);
        let dots = String::from_iter(inside.map(|(re, im)| format!("M{}h0.1", axes.at(re, im))));
        let style =
            format!(r#"stroke="{}" stroke-width="1.6" stroke-linecap="round" stroke-opacity="0.6""#, COLOURS[0]);
        let words = format!("{}, SNR {:.1} dB", measured.scheme, measured.point.snr_db);
        panels.push([axes.draw("In phase", "Quadrature"), path(&dots, &style), title(&axes, &words)].concat());
    }
    let rate_mhz = status.sample_rate_hz / 1e6;
    let frequency_mhz = |point: usize| ((point as f64 + 0.5) / status.spectrum_dbfs.len() as f64 - 0.5) * rate_mhz;
    let spectrum =
        Vec::from_iter(status.spectrum_dbfs.iter().enumerate().map(|(point, &dbfs)| (frequency_mhz(point), dbfs)));
    let [across, upwards] = edges(panels.len());
    let axes = Axes {
        x: Axis::between([-rate_mhz / 2.0, rate_mhz / 2.0], false, across),
        y: Axis::fit(status.spectrum_dbfs.iter().copied(), false, upwards),
    };
    let line = path(&axes.polyline(&spectrum), &format!(r#"fill="none" stroke="{}" stroke-width="1.3""#, COLOURS[1]));
    panels.push([axes.draw("From the carrier (MHz)", "Power (dBFS)"), line, title(&axes, "Spectrum")].concat());
    let size =
        [panels.len().min(PANELS_IN_A_ROW) as f64 * CELL[0], panels.len().div_ceil(PANELS_IN_A_ROW) as f64 * CELL[1]];
    let svg = document(size, false, "", &panels.concat());
    let (name, format) = PlotFormat::of(Some("png")).map_or(("signal.svg", PlotFormat::Svg), |png| ("signal.png", png));
    Ok(Some((name, format.convert(svg, PIXELS_PER_UNIT * size[0] as f32)?)))
}
