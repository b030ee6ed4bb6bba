//! The pieces of SVG that every picture is made of.

use super::axis::Axis;

/// Text of 12 units is 8 points high in print.
pub const UNITS_PER_INCH: f64 = 108.0;
/// The mean width of a character, as a share of the font's size.
pub const CHARACTER_WIDTH: f64 = 0.54;
/// Told apart by readers with any common colour blindness (Okabe and Ito's palette).
pub const COLOURS: [&str; 7] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#000000", "#56b4e9"];

/// Makes any text safe as the content of an element.
pub fn escape(text: &str) -> String {
    let legal =
        text.chars().map(|c| if c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}') { '\u{FFFD}' } else { c });
    legal.collect::<String>().replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

pub fn text(x: f64, y: f64, attributes: &str, content: &str) -> String {
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\" {attributes}>{content}</text>\n")
}

pub fn path(data: &str, attributes: &str) -> String {
    if data.is_empty() { String::new() } else { format!("<path d=\"{data}\" {attributes}/>\n") }
}

/// A whole picture of so many units, which has a size in print if `is_in_inches`.
pub fn document([width, height]: [f64; 2], is_in_inches: bool, head: &str, body: &str) -> String {
    let length =
        |units: f64| if is_in_inches { format!("{:.3}in", units / UNITS_PER_INCH) } else { format!("{units:.0}") };
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{}\" height=\"{}\" viewBox=\"0 0 {width:.0} {height:.0}\" \
         font-family=\"Helvetica, Arial, sans-serif\" font-size=\"12\">\n{head}\
         <rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{body}</svg>\n",
        length(width),
        length(height)
    )
}

/// Two axes, and the frame that they span.
pub struct Axes {
    pub x: Axis,
    pub y: Axis,
}

impl Axes {
    pub fn outline(&self) -> String {
        let [left, right] = self.x.pixels;
        let [bottom, top] = self.y.pixels;
        format!("M{left:.1} {top:.1}H{right:.1}V{bottom:.1}H{left:.1}z")
    }

    pub fn at(&self, x: f64, y: f64) -> String {
        format!("{:.1} {:.1}", self.x.place(x), self.y.place(y))
    }

    pub fn polyline(&self, points: &[(f64, f64)]) -> String {
        let places = Vec::from_iter(points.iter().map(|&(x, y)| self.at(x, y)));
        if places.len() < 2 { String::new() } else { format!("M{}", places.join("L")) }
    }

    /// The grid, the frame, the numbers along the axes and their captions.
    pub fn draw(&self, x_caption: &str, y_caption: &str) -> String {
        let [left, right] = self.x.pixels;
        let [bottom, top] = self.y.pixels;
        let across = |y: f64| format!("M{left:.1} {y:.1}H{right:.1}");
        let down = |x: f64| format!("M{x:.1} {top:.1}V{bottom:.1}");
        let minor = self.y.minor_ticks().map(across).chain(self.x.minor_ticks().map(down));
        let major = self.x.ticks().into_iter().map(|(x, _)| down(x));
        let major = major.chain(self.y.ticks().into_iter().map(|(y, _)| across(y)));
        let centred = r#"text-anchor="middle" font-size="13""#;
        [
            path(&minor.collect::<String>(), r##"stroke="#eeeeee" stroke-width="0.6""##),
            path(&major.collect::<String>(), r##"stroke="#cccccc" stroke-width="0.6""##),
            path(&self.outline(), r#"fill="none" stroke="black""#),
            self.x.ticks().iter().map(|(x, label)| text(*x, bottom + 17.0, r#"text-anchor="middle""#, label)).collect(),
            self.y.ticks().iter().map(|(y, label)| text(left - 5.0, y + 4.0, r#"text-anchor="end""#, label)).collect(),
            text((left + right) / 2.0, bottom + 35.0, centred, &escape(x_caption)),
            text(
                -(top + bottom) / 2.0,
                left - 41.0,
                &format!("{centred} transform=\"rotate(-90)\""),
                &escape(y_caption),
            ),
        ]
        .concat()
    }
}
