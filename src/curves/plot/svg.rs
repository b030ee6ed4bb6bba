//! Draws results as SVG, so that they read in print without colour too.
//!
//! What was counted has markers with error bars: filled ones if it was measured, and open ones if it was simulated.
//! What was computed has lines, with dashes of its own for each kind.

use serde_json::Value;

use super::axis::{Axes, Axis};
use super::legend::MARKER_SHAPES;
use super::markup::{CHARACTER_WIDTH, COLOURS, UNITS_PER_INCH, document, escape, path, text};
use super::render::PlotFormat;
use super::series::{Figure, Series};
use crate::curves::quantity::Quantity;
use crate::curves::results::{Results, Row};
use crate::curves::style::{Line, PageSize};
use crate::error::Result;
use crate::fec::Fec;
use crate::scheme::Theory;
use crate::sweep::Fading;

type Points = Vec<(f64, f64)>;

/// The width of a plot that has no size in print, and the pixels of a PNG for each of its units.
const WIDTH: f64 = 640.0;
const PIXELS_PER_UNIT: f64 = 3.0;
/// The resolution of a PNG that has a size in print, and its greatest width.
const PRINT_DPI: f64 = 600.0;
const MOST_PIXELS: f64 = 4400.0;
/// The room to the left of the frame and to its right, above it without a title, and between it and the legend.
const MARGINS: [f64; 2] = [56.0, 12.0];
const TOP_MARGIN: f64 = 12.0;
const AXIS_HEIGHT: f64 = 52.0;
/// The frame's height over its width, and the bounds on that height.
const ASPECT: f64 = 0.74;
const FRAME_HEIGHTS: [f64; 2] = [110.0, 390.0];
const TITLE_FONT: f64 = 13.0;
const LEGEND_FONT: f64 = 11.0;
const TEXT_ROW: f64 = 15.0;
/// The room for a marker or a line before its text in the legend.
const KEY_WIDTH: f64 = 32.0;
/// A longer title or legend is cut.
const MOST_CHARACTERS: usize = 240;
/// More markers on one curve would run together, so longer curves mark only some of their points.
const MOST_MARKERS: usize = 30;
/// Theory alone is drawn down to this error rate.
const LEAST_THEORY: f64 = 1e-15;
const MARKERS: [&str; MARKER_SHAPES] = [
    "m-3.6 0a3.6 3.6 0 1 0 7.2 0a3.6 3.6 0 1 0-7.2 0z",
    "m-3.2-3.2h6.4v6.4h-6.4z",
    "m0-4.6 4.2 7.2h-8.4z",
    "m0-4.7 4.2 4.7-4.2 4.7-4.2-4.7z",
    "m0 4.6 4.2-7.2h-8.4z",
    "m-1.3-4.3h2.6v3h3v2.6h-3v3h-2.6v-3h-3v-2.6h3z",
    "m4.6 0-7.2 4.2v-8.4z",
    "m-4.6 0 7.2 4.2v-8.4z",
];
/// Marks a point without errors, at the upper limit that is all that is known of it.
const UPPER_LIMIT: &str = "m-4 0h8m-4 0v12m-3-4 3 4 3-4";
const KEY_COLOUR: &str = "#444444";
const CLIPPED: &str = r#"clip-path="url(#frame)""#;

/// A line that goes with a curve's markers.
struct Computed {
    kind: Line,
    meaning: &'static str,
    dashes: &'static str,
    points: Points,
}

/// One entry of the legend. Its key is SVG whose centre is at the origin.
#[derive(PartialEq)]
struct Entry {
    key: String,
    words: String,
}

fn caption(show: Quantity) -> &'static str {
    match show {
        Quantity::CodewordErrorRate => "Codeword error rate",
        Quantity::Sinr => "SINR (dB)",
        Quantity::Beta => "β",
        Quantity::MutualInformation => "Mutual information (bit/use)",
        Quantity::Seconds => "CPU time a channel (s)",
        Quantity::FrameErrorRate => "Frame error rate",
        Quantity::Goodput => "Goodput (Mbit/s)",
        Quantity::BicmMutualInformation => "BICM mutual information (bit/use)",
        Quantity::Ber => "Bit error rate",
    }
}

/// A value in the units of its axis.
fn height(row: &Row, show: Quantity) -> Option<f64> {
    row.value(show).map(|value| if show == Quantity::Goodput { value / 1e6 } else { value })
}

/// The 95% upper limit of a point without errors. A codeword error rate has no interval of its own, and takes that of
/// the BER, whose clusters are at least whole codewords.
fn upper_limit(row: &Row, show: Quantity) -> Option<f64> {
    let bounded = if show == Quantity::CodewordErrorRate { Quantity::Ber } else { show };
    row.interval(bounded).filter(|_| row.value(show) == Some(0.0)).map(|(_, high)| high)
}

/// Cuts text into rows of at most so many characters, at spaces where it can.
fn wrapped(words: &str, most: usize) -> Vec<String> {
    let mut rows = Vec::new();
    let characters = Vec::from_iter(words.chars().take(MOST_CHARACTERS));
    let mut rest = &characters[..];
    while rest.len() > most {
        let end = rest[..=most].iter().rposition(|&c| c == ' ').filter(|&space| space > 0).unwrap_or(most);
        rows.push(String::from_iter(&rest[..end]));
        rest = rest[end..].strip_prefix(&[' ']).unwrap_or(&rest[end..]);
    }
    rows.extend((!rest.is_empty()).then(|| String::from_iter(rest)));
    rows
}

fn marker_style(colour: &str, is_measured: bool) -> String {
    format!(r#"fill="{}" stroke="{colour}" stroke-width="1.2""#, if is_measured { colour } else { "white" })
}

fn line_style(colour: &str, dashes: &str) -> String {
    format!(r#"fill="none" stroke="{colour}" stroke-width="1.2" stroke-dasharray="{dashes}""#)
}

impl Series<'_> {
    fn colour(&self) -> &'static str {
        COLOURS[self.colour % COLOURS.len()]
    }

    fn marker(&self) -> &'static str {
        MARKERS[self.marker % MARKERS.len()]
    }

    /// The points that have a value which an axis can show.
    fn counted(&self, show: Quantity) -> Points {
        let value = |row: &Row| height(row, show).filter(|&value| value > 0.0 || !show.is_logarithmic());
        self.points.iter().filter_map(|&(x, row)| Some((x, value(row)?))).collect()
    }
}

struct Plot<'a> {
    results: &'a Results,
    figure: Figure<'a>,
    show: Quantity,
}

impl Plot<'_> {
    fn computed(&self, series: &Series) -> Vec<Computed> {
        let theory = |pick: fn(&Theory) -> Option<f64>| {
            let between = |row: &Row| if self.figure.is_over_x { row.theory_between.clone() } else { Vec::new() };
            let all =
                series.points.iter().flat_map(|&(x, row)| between(row).into_iter().chain([(x, row.point.theory)]));
            all.filter_map(|(x, theory)| Some((x, pick(&theory)?))).collect()
        };
        // A prediction is shown only where errors were counted that it can be compared with.
        let with_errors =
            series.points.iter().filter(|(_, row)| row.point.ber_before_fec.or(row.point.ber) > Some(0.0));
        let predicted = with_errors.filter_map(|&(x, row)| Some((x, row.point.ber_predicted?))).collect();
        let prediction = match series.points.iter().any(|(_, row)| row.fec != Fec::None) {
            true => "Ideal receiver on the measured channels, before decoding",
            false => "Ideal receiver on the measured channels",
        };
        let line = |kind, meaning, dashes, points| Computed { kind, meaning, dashes, points };
        let union_bound = |points| line(Line::Bound, "Theory: union bound", "6 3", points);
        let mut lines = match self.show {
            Quantity::Ber => vec![
                line(Line::Prediction, prediction, "8 2.5 1.5 2.5", predicted),
                line(Line::Theory, "Theory: exact", "none", theory(|theory| theory.ber.filter(|_| theory.is_exact))),
                union_bound(theory(|theory| theory.ber.filter(|_| !theory.is_exact))),
                line(Line::Asymptote, "Theory: asymptote", "1.5 3", theory(|theory| theory.asymptote)),
                line(Line::PaperBound, "Theory: the paper's bound", "12 3", theory(|theory| theory.paper_bound)),
            ],
            Quantity::CodewordErrorRate => vec![union_bound(theory(|theory| theory.codeword_error_bound))],
            _ => Vec::new(),
        };
        lines.iter_mut().for_each(|line| line.points.sort_by(|a, b| a.0.total_cmp(&b.0)));
        lines.retain(|line| line.points.len() > 1 && self.results.style.lines.contains(&line.kind));
        lines
    }

    fn axes(&self, across: [f64; 2], upwards: [f64; 2]) -> Axes {
        let style = &self.results.style;
        let points = || self.figure.series.iter().flat_map(|series| &series.points);
        let theory_alone =
            |row: &Row| row.point.theory.ber.filter(|_| row.point.bits == 0 && self.show == Quantity::Ber);
        let heights = points().flat_map(|(_, row)| {
            [
                height(row, self.show),
                upper_limit(row, self.show),
                theory_alone(row).map(|ber| ber.clamp(LEAST_THEORY, 1.0)),
            ]
        });
        let x = match style.x_limits {
            _ if !self.figure.categories.is_empty() => Axis::of_categories(&self.figure.categories, across),
            Some(limits) => Axis::between(limits, style.has_logarithmic_x, across),
            None => Axis::fit(points().map(|&(x, _)| x), style.has_logarithmic_x, across),
        };
        let y = match style.y_limits {
            Some(limits) => Axis::between(limits, self.show.is_logarithmic(), upwards),
            None => Axis::fit(heights.flatten(), self.show.is_logarithmic(), upwards),
        };
        Axes { x, y }
    }

    fn lines(&self, series: &Series, axes: &Axes) -> String {
        let colour = series.colour();
        let guide = match self.results.style.lines.contains(&Line::Guide) {
            true => axes.polyline(&series.counted(self.show)),
            false => String::new(),
        };
        // Where nothing is computed, the guide is the curve itself.
        let weight = if self.show.is_logarithmic() { r#"stroke-width="0.6" stroke-opacity="0.5""# } else { "" };
        let computed = self.computed(series).into_iter();
        let computed = computed.map(|line| path(&axes.polyline(&line.points), &line_style(colour, line.dashes)));
        let bar = |&(x, row): &(f64, &Row)| {
            let (low, high) = row.interval(self.show).filter(|_| row.value(self.show) > Some(0.0))?;
            Some(format!("M{}m-2.5 0h5m-2.5 0L{}m-2.5 0h5", axes.at(x, low), axes.at(x, high)))
        };
        let bars = String::from_iter(series.points.iter().filter_map(bar));
        [
            path(&guide, &format!(r#"fill="none" stroke="{colour}" {weight}"#)),
            computed.collect(),
            path(&bars, &format!(r#"fill="none" stroke="{colour}" stroke-width="0.9""#)),
        ]
        .concat()
    }

    fn markers(&self, series: &Series, axes: &Axes) -> String {
        let is_inside = |&(x, y): &(f64, f64)| axes.x.contains(x) && axes.y.contains(y);
        let counted = Vec::from_iter(series.counted(self.show).into_iter().filter(is_inside));
        let stride = counted.len().div_ceil(MOST_MARKERS).max(1);
        let limits =
            series.points.iter().filter_map(|&(x, row)| Some((x, upper_limit(row, self.show)?))).filter(is_inside);
        let shapes = |points: &mut dyn Iterator<Item = (f64, f64)>, shape: &str| {
            String::from_iter(points.map(|(x, y)| format!("M{}{shape}", axes.at(x, y))))
        };
        let marked = shapes(&mut counted.into_iter().step_by(stride).chain(limits.clone()), series.marker());
        path(&shapes(&mut { limits }, UPPER_LIMIT), &line_style(series.colour(), "none"))
            + &path(&marked, &marker_style(series.colour(), series.is_measured))
    }

    fn entries(&self) -> Vec<Entry> {
        let all = &self.figure.series;
        let of_series = |series: &Series| {
            let is_counted = series.points.iter().any(|(_, row)| row.value(self.show).is_some());
            let key = match is_counted {
                true => path(&format!("M0 0{}", series.marker()), &marker_style(series.colour(), series.is_measured)),
                false => path("M-12 0h24", &line_style(series.colour(), "none")),
            };
            Entry { key, words: series.legend.clone() }
        };
        let mut entries = Vec::from_iter(all.iter().map(of_series));
        let mut keys = Vec::new();
        for line in all.iter().flat_map(|series| self.computed(series)) {
            let entry =
                Entry { key: path("M-12 0h24", &line_style(KEY_COLOUR, line.dashes)), words: line.meaning.to_owned() };
            keys.extend((!keys.contains(&entry)).then_some(entry));
        }
        entries.append(&mut keys);
        if all.iter().flat_map(|series| &series.points).any(|(_, row)| upper_limit(row, self.show).is_some()) {
            let key = path(&format!("M0-6{UPPER_LIMIT}"), &line_style(KEY_COLOUR, "none"));
            entries.push(Entry { key, words: "No errors: 95% upper limit".to_owned() });
        }
        let used =
            Fading::ALL.iter().filter(|&&fading| self.results.rows().any(|row| row.point.fading == Some(fading)));
        let names = Vec::from_iter(used.map(Fading::to_string));
        let subject = if all.iter().any(|series| series.is_measured) { "Simulated with fading" } else { "Fading" };
        let fading = (!names.is_empty()).then(|| format!("{subject} each {}", names.join(" or ")));
        entries.extend(fading.map(|words| Entry { key: String::new(), words }));
        entries
    }

    /// The legend in as many columns as fit, with its top at 0, and its height. It goes below the frame, where it hides
    /// nothing.
    fn legend(&self, width: f64) -> (String, f64) {
        let entries = self.entries();
        let longest = entries.iter().map(|entry| entry.words.chars().count()).max().unwrap_or(0);
        let character_width = CHARACTER_WIDTH * LEGEND_FONT;
        let left = if width < WIDTH { 4.0 } else { MARGINS[0] - KEY_WIDTH / 2.0 };
        let room = width - left - 4.0;
        let columns = ((room / (KEY_WIDTH + longest as f64 * character_width)) as usize).clamp(1, 3);
        let column_width = room / columns as f64;
        let mut drawn = String::new();
        let mut height = 0.0;
        for (column, entries) in entries.chunks(entries.len().div_ceil(columns).max(1)).enumerate() {
            let x = left + column as f64 * column_width;
            let mut y = 0.0;
            for entry in entries {
                drawn +=
                    &format!("<g transform=\"translate({:.1} {y:.1})\">{}</g>\n", x + KEY_WIDTH / 2.0 - 2.0, entry.key);
                let rows = wrapped(&entry.words, ((column_width - KEY_WIDTH) / character_width) as usize);
                for (number, row) in rows.iter().enumerate() {
                    drawn += &text(x + KEY_WIDTH, y + 4.0 + number as f64 * TEXT_ROW, "", &escape(row));
                }
                y += rows.len().max(1) as f64 * TEXT_ROW;
            }
            height = y.max(height);
        }
        (drawn, height)
    }

    fn draw(&self, records: &Value) -> String {
        let Results { title, style, .. } = self.results;
        let width = style.size.map_or(WIDTH, |size| (size.width_inches * UNITS_PER_INCH).round());
        let across = [MARGINS[0], width - MARGINS[1]];
        let title_rows = wrapped(title, (width / (CHARACTER_WIDTH * TITLE_FONT)) as usize);
        let top = TOP_MARGIN + title_rows.len() as f64 * (TEXT_ROW + 2.0);
        let (legend, legend_height) = self.legend(width);
        let frame_height = match style.size.and_then(|size| size.height_inches) {
            Some(inches) => {
                ((inches * UNITS_PER_INCH).round() - top - AXIS_HEIGHT - legend_height).max(FRAME_HEIGHTS[0])
            }
            None => (ASPECT * (across[1] - across[0])).round().min(FRAME_HEIGHTS[1]),
        };
        let bottom = top + frame_height;
        let axes = self.axes(across, [bottom, top]);
        let y_caption = style.y_label.as_deref().unwrap_or(caption(self.show));
        let head = format!(
            "<title>{}</title>\n<metadata>{}</metadata>\n<clipPath id=\"frame\">{}</clipPath>\n",
            escape(if title.is_empty() { y_caption } else { title }),
            escape(&records.to_string()),
            path(&axes.outline(), "")
        );
        let centred = format!(r#"text-anchor="middle" font-size="{TITLE_FONT}""#);
        let title_row = |(number, row): (usize, &String)| {
            text(width / 2.0, TOP_MARGIN + 6.0 + number as f64 * (TEXT_ROW + 2.0), &centred, &escape(row))
        };
        let all = &self.figure.series;
        let lines = String::from_iter(all.iter().map(|series| self.lines(series, &axes)));
        // A filled marker is drawn last, since an open one of the same shape may lie on it.
        let in_order =
            all.iter().filter(|series| !series.is_measured).chain(all.iter().filter(|series| series.is_measured));
        let body = [
            axes.draw(&self.figure.x_label, y_caption),
            format!("<g {CLIPPED} stroke-linejoin=\"round\">\n{lines}</g>\n"),
            in_order.map(|series| self.markers(series, &axes)).collect(),
            title_rows.iter().enumerate().map(title_row).collect(),
            format!(
                "<g font-size=\"{LEGEND_FONT}\" transform=\"translate(0 {:.1})\">\n{legend}</g>\n",
                bottom + AXIS_HEIGHT + 2.0
            ),
        ];
        document([width, bottom + AXIS_HEIGHT + legend_height], style.size.is_some(), &head, &body.concat())
    }
}

impl Results {
    fn svg_with(&self, records: &Value) -> String {
        Plot { results: self, figure: self.figure(), show: self.show }.draw(records)
    }

    /// A plot with error bars and theory. Its metadata holds every point as JSON, with its settings.
    pub fn to_svg(&self) -> String {
        self.svg_with(&self.rows().map(Row::record).collect())
    }

    pub(crate) fn render(&self, format: PlotFormat) -> Result<Vec<u8>> {
        let svg = if format == PlotFormat::Svg { self.to_svg() } else { self.svg_with(&Value::Null) };
        let in_print = |size: PageSize| (PRINT_DPI * size.width_inches).min(MOST_PIXELS);
        format.convert(svg, self.style.size.map_or(PIXELS_PER_UNIT * WIDTH, in_print) as f32)
    }
}
