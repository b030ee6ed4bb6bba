//! What a user can choose about a plot.

use crate::support::named::named_enum;

/// The widths of one column and of both in IEEE's journals, in inches.
const IEEE_COLUMN_INCHES: f64 = 3.5;
const IEEE_PAGE_INCHES: f64 = 7.16;
const INCHES: std::ops::RangeInclusive<f64> = 2.0..=20.0;

named_enum! {
    /// A kind of line that goes with a curve's markers.
    Line {
        /// A thin line from marker to marker.
        Guide = "guide",
        /// The ideal receiver on the channels that were measured.
        Prediction = "prediction",
        /// Exact theory.
        Theory = "theory",
        /// Bounds from theory.
        Bound = "bound",
        /// The straight line that theory approaches.
        Asymptote = "asymptote",
        /// The bound that the scheme's paper derives. It may not hold, so it is drawn only on request.
        PaperBound = "paper-bound",
    }
}

/// The size of a plot in print. Without a height, the plot is as high as its legend needs.
#[derive(Clone, Copy, Debug)]
pub struct PageSize {
    pub width_inches: f64,
    pub height_inches: Option<f64>,
}

impl PageSize {
    /// Reads a name, or a width and a height such as `3.5x2.6in`.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim().to_lowercase();
        let named =
            [("ieee-column", IEEE_COLUMN_INCHES), ("ieee", IEEE_COLUMN_INCHES), ("ieee-page", IEEE_PAGE_INCHES)];
        if let Some((_, width_inches)) = named.into_iter().find(|&(name, _)| name == text) {
            return Some(Self { width_inches, height_inches: None });
        }
        let units = [("in", 1.0), ("cm", 2.54), ("mm", 25.4), ("", 1.0)];
        let (unit, in_an_inch) = units.into_iter().find(|(unit, _)| text.ends_with(unit))?;
        let inches = |length: &str| {
            let length: f64 = length.trim().trim_end_matches(unit).trim().parse().ok()?;
            Some(length / in_an_inch).filter(|inches| INCHES.contains(inches))
        };
        Some(match text.split_once(['x', '×', ',']) {
            Some((width, height)) => Self { width_inches: inches(width)?, height_inches: Some(inches(height)?) },
            None => Self { width_inches: inches(&text)?, height_inches: None },
        })
    }
}

#[derive(Clone, Debug)]
pub struct PlotStyle {
    /// The key of the points that goes on the x axis, in place of `x`.
    pub x_key: Option<String>,
    pub x_label: Option<String>,
    pub y_label: Option<String>,
    /// The texts that replace those of the first curves in the legend.
    pub labels: Vec<String>,
    pub x_limits: Option<[f64; 2]>,
    pub y_limits: Option<[f64; 2]>,
    pub has_logarithmic_x: bool,
    pub size: Option<PageSize>,
    pub lines: Vec<Line>,
    /// Gives the unit of a setting, such as `Hz`, or nothing.
    pub unit_of: fn(&str) -> &'static str,
}

impl Default for PlotStyle {
    fn default() -> Self {
        Self {
            x_key: None,
            x_label: None,
            y_label: None,
            labels: Vec::new(),
            x_limits: None,
            y_limits: None,
            has_logarithmic_x: false,
            size: None,
            lines: Line::ALL.iter().copied().filter(|&line| line != Line::PaperBound).collect(),
            unit_of: |_| "",
        }
    }
}
