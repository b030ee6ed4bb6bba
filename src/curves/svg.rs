//! Draws results as SVG: markers with error bars for what was counted, and lines for theory.

use serde_json::Value;

use super::axis::Axis;
use super::quantity::Quantity;
use super::results::{ResultCurve, Results, Row};
use crate::scheme::Theory;
use crate::sweep::Fading;

type Points = Vec<(f64, f64)>;

const WIDTH: f64 = 640.0;
const FRAME_X: [f64; 2] = [70.0, 620.0];
const FRAME_Y: [f64; 2] = [420.0, 36.0];
const LEGEND_TOP: f64 = 482.0;
const LEGEND_ROW: f64 = 19.0;
/// Labels longer than this get the legend to themselves, one a row, and are cut at twice the length.
const HALF_ROW_CHARACTERS: usize = 40;
/// More markers on one curve would run together, so longer curves mark only some of their points.
const MOST_MARKERS: usize = 30;
/// Told apart by readers with any common colour blindness (Okabe and Ito's palette).
const COLOURS: [&str; 7] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#000000", "#56b4e9"];
/// So are the shapes, in print without colour.
const MARKERS: [&str; 6] = [
    "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0z",
    "m-3.5-3.5h7v7h-7z",
    "m0-4.8 4.4 7.6h-8.8z",
    "m0-5 5 5-5 5-5-5z",
    "m-3.5-3.5 7 7m0-7-7 7",
    "m4.8 0-7.6 4.4v-8.8z",
];
/// Marks a point without errors, at the upper limit that is all that is known of it.
const UPPER_LIMIT: &str = "m-4 0h8m-4 0v11m-3-4 3 4 3-4";
const SOLID: &str = "none";
const DASHED: &str = "6 4";
const DOTTED: &str = "1.5 3";

/// Makes any text safe as the content of an element.
fn escape(text: &str) -> String {
    let legal =
        text.chars().map(|c| if c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}') { '\u{FFFD}' } else { c });
    legal.collect::<String>().replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

fn text(x: f64, y: f64, attributes: &str, content: &str) -> String {
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\" {attributes}>{content}</text>\n")
}

fn path(data: &str, attributes: &str) -> String {
    if data.is_empty() { String::new() } else { format!("<path d=\"{data}\" {attributes}/>\n") }
}

struct Plot {
    show: Quantity,
    x: Axis,
    y: Axis,
}

impl Results {
    /// A plot with error bars and theory. Its metadata holds every point as JSON, with its settings.
    pub fn to_svg(&self) -> String {
        svg(self, &self.rows().map(Row::record).collect())
    }

    /// The plot without its metadata.
    #[cfg(feature = "plots")]
    pub(super) fn to_bare_svg(&self) -> String {
        svg(self, &Value::Null)
    }
}

fn svg(results: &Results, records: &Value) -> String {
    let (show, rows) = (results.show, || results.rows());
    let (y_label, logarithmic) = match show {
        Quantity::CodewordErrorRate => ("Codeword error rate", true),
        Quantity::Sinr => ("SINR (dB)", false),
        Quantity::Beta => ("β", false),
        Quantity::MutualInformation => ("Mutual information (bits a channel use)", false),
        Quantity::Seconds => ("CPU time a channel (s)", true),
        Quantity::FrameErrorRate => ("Frame error rate", true),
        Quantity::Goodput => ("Goodput (Mbit/s)", false),
        Quantity::BicmMutualInformation => ("BICM mutual information (bits a channel use)", false),
        Quantity::Ber => ("Bit error rate", true),
    };
    let heights = rows().flat_map(|row| [height(row, show), upper_limit(row, show)]).flatten();
    let plot = Plot {
        show,
        x: Axis::fit(rows().map(|row| row.x), false, FRAME_X),
        y: Axis::fit(heights, logarithmic, FRAME_Y),
    };
    let (legend, page_height) = plot.legend(&results.curves);
    let ([left, right], [bottom, top]) = (FRAME_X, FRAME_Y);
    let frame = format!("M{left} {top}H{right}V{bottom}H{left}z");
    let centred = r#"text-anchor="middle" font-size="14""#;
    [
        format!("<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{WIDTH}\" height=\"{page_height}\" viewBox=\"0 0 {WIDTH} {page_height}\" "),
        "font-family=\"Helvetica, Arial, sans-serif\" font-size=\"12\">\n".to_owned(),
        format!("<title>{}</title>\n<metadata>{}</metadata>\n", escape(if results.title.is_empty() { y_label } else { &results.title }), escape(&records.to_string())),
        format!("<clipPath id=\"frame\">{}</clipPath>\n<rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n", path(&frame, "")),
        plot.grid(),
        path(&frame, r#"fill="none" stroke="black""#),
        results.curves.iter().enumerate().map(|(number, curve)| plot.curve(number, curve)).collect(),
        text(WIDTH / 2.0, top - 14.0, centred, &escape(&results.title)),
        text((left + right) / 2.0, bottom + 38.0, centred, &escape(&results.x_label)),
        text(-(top + bottom) / 2.0, 22.0, &format!("{centred} transform=\"rotate(-90)\""), y_label),
        text(right, bottom + 38.0, r#"text-anchor="end" font-size="11""#, &fading_note(results)),
        legend,
        "</svg>\n".to_owned(),
    ]
    .concat()
}

/// Says how often the channels were drawn.
fn fading_note(results: &Results) -> String {
    let used = Fading::ALL.iter().filter(|&&fading| results.rows().any(|row| row.point.fading == Some(fading)));
    let names = Vec::from_iter(used.map(Fading::to_string));
    if names.is_empty() { String::new() } else { format!("Fading each {}", names.join(" or ")) }
}

/// A value in the units of its axis.
fn height(row: &Row, show: Quantity) -> Option<f64> {
    row.value(show).map(|value| if show == Quantity::Goodput { value / 1e6 } else { value })
}

fn upper_limit(row: &Row, show: Quantity) -> Option<f64> {
    let bounded = if show == Quantity::CodewordErrorRate { Quantity::Ber } else { show };
    row.interval(bounded).filter(|_| row.value(show) == Some(0.0)).map(|(_, high)| high)
}

impl Plot {
    fn grid(&self) -> String {
        let ([left, right], [bottom, top]) = (FRAME_X, FRAME_Y);
        let across = |y: f64| format!("M{left} {y:.1}H{right}");
        let major = self
            .x
            .ticks()
            .map(|(x, _)| format!("M{x:.1} {top}V{bottom}"))
            .chain(self.y.ticks().map(|(y, _)| across(y)));
        [
            path(&self.y.minor_ticks().map(across).collect::<String>(), r##"stroke="#eeeeee" stroke-width="0.6""##),
            path(&major.collect::<String>(), r##"stroke="#cccccc" stroke-width="0.6""##),
            self.x.ticks().map(|(x, label)| text(x, bottom + 17.0, r#"text-anchor="middle""#, &label)).collect(),
            self.y.ticks().map(|(y, label)| text(left - 7.0, y + 4.0, r#"text-anchor="end""#, &label)).collect(),
        ]
        .concat()
    }

    fn at(&self, x: f64, y: f64) -> String {
        format!("{:.1} {:.1}", self.x.place(x), self.y.place(y))
    }

    /// The lines that go with a curve's markers: their meanings, dashes and points.
    fn lines(&self, curve: &ResultCurve) -> Vec<(&'static str, &'static str, Points)> {
        let theory = |pick: fn(&Theory) -> Option<f64>| {
            let all =
                curve.rows.iter().flat_map(|row| row.theory_between.iter().copied().chain([(row.x, row.point.theory)]));
            all.filter_map(|(x, theory)| Some((x, pick(&theory)?))).collect()
        };
        let mut lines: Vec<(_, _, Vec<_>)> = match self.show {
            Quantity::Ber => vec![
                ("exact", SOLID, theory(|theory| theory.ber.filter(|_| theory.is_exact))),
                ("union bound", DASHED, theory(|theory| theory.ber.filter(|_| !theory.is_exact))),
                (
                    "predicted",
                    SOLID,
                    curve.rows.iter().filter_map(|row| Some((row.x, row.point.ber_predicted?))).collect(),
                ),
                ("asymptote", DOTTED, theory(|theory| theory.asymptote)),
            ],
            Quantity::CodewordErrorRate => vec![("union bound", DASHED, theory(|theory| theory.codeword_error_bound))],
            Quantity::FrameErrorRate => Vec::new(),
            _ => {
                vec![("", SOLID, curve.rows.iter().filter_map(|row| Some((row.x, height(row, self.show)?))).collect())]
            }
        };
        lines.iter_mut().for_each(|(_, _, points)| points.sort_by(|a, b| a.0.total_cmp(&b.0)));
        lines.retain(|(_, _, points)| points.len() > 1);
        lines
    }

    fn curve(&self, number: usize, curve: &ResultCurve) -> String {
        let polyline = |points: &[(f64, f64)]| {
            points
                .iter()
                .enumerate()
                .map(|(n, &(x, y))| format!("{}{}", if n == 0 { 'M' } else { 'L' }, self.at(x, y)))
                .collect::<String>()
        };
        let mut counted: Vec<_> = curve
            .rows
            .iter()
            .filter(|row| upper_limit(row, self.show).is_none())
            .filter_map(|row| Some((row.x, height(row, self.show)?)))
            .collect();
        counted.sort_by(|a, b| a.0.total_cmp(&b.0));
        let bar = |row: &Row| {
            let (low, high) = row.interval(self.show).filter(|_| row.value(self.show) > Some(0.0))?;
            Some(format!("M{}m-2.5 0h5m-2.5 0L{}m-2.5 0h5", self.at(row.x, low), self.at(row.x, high)))
        };
        let clipped = r#"clip-path="url(#frame)""#;
        let stride = counted.len().div_ceil(MOST_MARKERS).max(1);
        let limits = curve
            .rows
            .iter()
            .filter_map(|row| Some(format!("M{}{UPPER_LIMIT}", self.at(row.x, upper_limit(row, self.show)?))));
        [
            format!(
                "<g fill=\"none\" stroke=\"{}\" stroke-width=\"1.3\" stroke-linejoin=\"round\">\n",
                COLOURS[number % COLOURS.len()]
            ),
            // A faint line leads the eye along the markers.
            path(&polyline(&counted), r#"stroke-width="0.6" stroke-opacity="0.45""#),
            self.lines(curve)
                .iter()
                .map(|(_, dashes, points)| path(&polyline(points), &format!("stroke-dasharray=\"{dashes}\" {clipped}")))
                .collect(),
            path(&curve.rows.iter().filter_map(bar).collect::<String>(), &format!("stroke-width=\"0.9\" {clipped}")),
            path(
                &counted
                    .iter()
                    .step_by(stride)
                    .map(|&(x, y)| format!("M{}{}", self.at(x, y), MARKERS[number % MARKERS.len()]))
                    .chain(limits)
                    .collect::<String>(),
                "",
            ),
            "</g>\n".to_owned(),
        ]
        .concat()
    }

    /// The legend, below the plot where it hides nothing, and the height of the whole page.
    fn legend(&self, curves: &[ResultCurve]) -> (String, f64) {
        let grey = |shape: &str, dashes: &str, meaning: &str| {
            (shape.to_owned(), "#555555", dashes.to_owned(), meaning.to_owned())
        };
        let marker = |(number, curve): (usize, &ResultCurve)| {
            let label = curve.label.chars().take(2 * HALF_ROW_CHARACTERS).collect();
            (MARKERS[number % MARKERS.len()].to_owned(), COLOURS[number % COLOURS.len()], SOLID.to_owned(), label)
        };
        let mut entries: Vec<_> = curves.iter().enumerate().map(marker).collect();
        for (meaning, dashes, _) in
            curves.iter().flat_map(|curve| self.lines(curve)).filter(|(meaning, ..)| !meaning.is_empty())
        {
            let entry = grey("m-12 0h24", dashes, meaning);
            if !entries.contains(&entry) {
                entries.push(entry);
            }
        }
        if curves.iter().flat_map(|curve| &curve.rows).any(|row| upper_limit(row, self.show).is_some()) {
            entries.push(grey(&format!("m0-5{UPPER_LIMIT}"), SOLID, "upper limit: no errors"));
        }
        let columns =
            if entries.iter().all(|(.., label)| label.chars().count() <= HALF_ROW_CHARACTERS) { 2 } else { 1 };
        let rows = entries.len().div_ceil(columns);
        let draw = |(number, (shape, colour, dashes, label)): (usize, &(String, &str, String, String))| {
            let (x, y) = (
                FRAME_X[0] + (number / rows) as f64 * (FRAME_X[1] - FRAME_X[0]) / 2.0,
                LEGEND_TOP + (number % rows) as f64 * LEGEND_ROW,
            );
            let style = format!("fill=\"none\" stroke=\"{colour}\" stroke-width=\"1.3\" stroke-dasharray=\"{dashes}\"");
            path(&format!("M{} {y}{shape}", x + 12.0), &style) + &text(x + 30.0, y + 4.0, "", &escape(label))
        };
        (entries.iter().enumerate().map(draw).collect(), LEGEND_TOP + rows as f64 * LEGEND_ROW)
    }
}
