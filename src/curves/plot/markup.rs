//! The pieces of SVG that every picture is made of.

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
