//! One axis of a plot: its range, its ticks, and where values fall on it.

use super::markup::{escape, path, text};

/// Ticks on a linear axis, roughly.
const TICKS: f64 = 7.0;
/// A linear axis ends at a value that passes a tick by less than this share of a step, as a measured SNR often does.
const OVERHANG: f64 = 0.2;

/// The step of 1, 2 or 5 times a power of ten that cuts a span into about [`TICKS`] parts.
fn round_step(span: f64) -> f64 {
    let power = 10f64.powf((span / TICKS).log10().floor());
    let steps = [1.0, 2.0, 5.0, 10.0].map(|factor| factor * power);
    steps.into_iter().find(|step| span / step <= 1.3 * TICKS).unwrap_or(power)
}

pub struct Axis {
    logarithmic: bool,
    /// In decades, if it is logarithmic.
    low: f64,
    high: f64,
    step: f64,
    /// Where `low` and `high` are on the page.
    pub pixels: [f64; 2],
    /// The texts at 0, 1 and so on, if its values are not numbers.
    categories: Vec<String>,
}

impl Axis {
    /// The shortest axis with round ends that holds the values.
    pub fn fit(values: impl Iterator<Item = f64>, logarithmic: bool, pixels: [f64; 2]) -> Self {
        let values: Vec<_> = values
            .map(|value| if logarithmic { value.log10() } else { value })
            .filter(|value| value.is_finite())
            .collect();
        let (mut low, mut high) =
            values.iter().fold((f64::MAX, f64::MIN), |(low, high), &value| (low.min(value), high.max(value)));
        if values.is_empty() {
            (low, high) = (-1.0, 0.0);
        } else if high - low <= 1e-9 * high.abs().max(1.0) {
            (low, high) = if logarithmic { (low - 0.01, high) } else { (low - 1.0, high + 1.0) };
        }
        let round = round_step(high - low);
        let step = if logarithmic || values.iter().all(|value| value.fract() == 0.0) { round.max(1.0) } else { round };
        let overhang = if logarithmic { 1e-9 } else { OVERHANG };
        Self {
            logarithmic,
            low: low.min((low / step + overhang).floor() * step),
            high: high.max((high / step - overhang).ceil() * step),
            step,
            pixels,
            categories: Vec::new(),
        }
    }

    /// The axis between exactly these limits, which must be above zero if it is logarithmic.
    pub fn between(limits: [f64; 2], logarithmic: bool, pixels: [f64; 2]) -> Self {
        let [low, high] = limits.map(|limit| if logarithmic { limit.log10() } else { limit });
        let mut axis = Self { low, high, ..Self::fit(limits.into_iter(), logarithmic, pixels) };
        // Whole limits do not make the values between them whole.
        if !logarithmic && high - low < 3.0 * axis.step {
            axis.step = round_step(high - low);
        }
        axis
    }

    pub fn of_categories(categories: &[String], pixels: [f64; 2]) -> Self {
        let high = categories.len() as f64 - 0.5;
        Self { logarithmic: false, low: -0.5, high, step: 1.0, pixels, categories: categories.to_vec() }
    }

    pub fn contains(&self, value: f64) -> bool {
        let [first, last] = self.pixels;
        (first.min(last) - 0.5..=first.max(last) + 0.5).contains(&self.place(value))
    }

    /// Values far outside are pinned ten frames away, which keeps the slope of a line that leaves the frame.
    pub fn place(&self, value: f64) -> f64 {
        let position = if self.logarithmic { value.max(1e-300).log10() } else { value };
        let share = ((position - self.low) / (self.high - self.low)).clamp(-10.0, 11.0);
        self.pixels[0] + share * (self.pixels[1] - self.pixels[0])
    }

    /// Each labelled tick's place, and its label as SVG text.
    pub fn ticks(&self) -> Vec<(f64, String)> {
        let decimals = (-self.step.log10().floor()).max(0.0) as usize;
        let first = (self.low / self.step - 1e-6).ceil() as i64;
        let last = (self.high / self.step + 1e-6).floor() as i64;
        let tick = |number: i64| {
            let value = number as f64 * self.step + 0.0;
            let text = format!("{value:.decimals$}").replace('-', "−");
            if let Some(category) = self.categories.get(number as usize) {
                (self.place(value), escape(category))
            } else if self.logarithmic {
                (self.place(10f64.powf(value)), format!(r#"10<tspan dy="-6" font-size="10">{text}</tspan>"#))
            } else {
                (self.place(value), text)
            }
        };
        (first..=last).map(tick).collect()
    }

    /// The places of 2 to 9 times each power of ten.
    pub fn minor_ticks(&self) -> impl Iterator<Item = f64> {
        let decades =
            (self.low.floor() as i32..self.high.ceil() as i32).filter(|_| self.logarithmic && self.step == 1.0);
        let values = decades.flat_map(|decade| (2..10).map(move |factor| f64::from(factor) * 10f64.powi(decade)));
        values.filter(|&value| self.contains(value)).map(|value| self.place(value))
    }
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
