//! From settings to the look of a plot.

use super::table::{Key, SETTINGS};
use super::units::number;
use super::values::{Settings, assign};
use crate::curves::{Line, PageSize, PlotStyle, Results};
use crate::error::{Error, Result, require};
use crate::files::text::excerpt;

/// An axis whose ends are larger than this would overflow its arithmetic.
const LARGEST_LIMIT: f64 = 1e30;
/// The ends of an axis must differ by at least this share of their size, or its ticks could not be told apart.
const LEAST_SPAN: f64 = 1e-6;

fn unit_of(name: &str) -> &'static str {
    match SETTINGS.iter().find(|setting| setting.name == name).and_then(|setting| setting.value_name()) {
        Some("HZ") => "Hz",
        Some("SECONDS" | "SECONDS|auto") => "s",
        Some("METRES") => "m",
        Some("DB" | "DB|auto" | "VALUES") => "dB",
        Some("DBC") => "dBc",
        Some("DEGREES") => "degrees",
        _ => "",
    }
}

impl Settings {
    /// Gives results the quantity, the title and the look that were asked for.
    pub(super) fn apply_style(&self, results: &mut Results) -> Result<()> {
        assign(&mut results.show, self.parsed(Key::Show));
        assign(&mut results.title, self.text(Key::Title).map(str::to_owned));
        assign(&mut results.x_label, self.text(Key::XLabel).map(str::to_owned));
        let has_logarithmic_x = self.text(Key::XScale) == Some("log");
        results.style = PlotStyle {
            x_key: self.x_key_of_plot(),
            x_label: self.text(Key::XLabel).map(str::to_owned),
            y_label: self.text(Key::YLabel).map(str::to_owned),
            labels: self.texts(Key::Label).map(str::to_owned).collect(),
            x_limits: self.limits(Key::XLimits, has_logarithmic_x)?,
            y_limits: self.limits(Key::YLimits, results.show.is_logarithmic())?,
            has_logarithmic_x,
            size: self.text(Key::Size).map(page_size).transpose()?,
            lines: self.lines()?,
            unit_of,
        };
        Ok(())
    }

    pub(super) fn x_key_of_plot(&self) -> Option<String> {
        self.text(Key::X).map(|key| key.trim().trim_start_matches('-').replace('-', "_"))
    }

    fn limits(&self, key: Key, is_logarithmic: bool) -> Result<Option<[f64; 2]>> {
        if !self.is_given(key) {
            return Ok(None);
        }
        let numbers: Result<Vec<f64>, _> = self.items(key).flat_map(|item| item.split(':')).map(number).collect();
        let Ok(&[low, high]) = numbers.as_deref() else {
            return Err(Error::Config(format!("{key} must be two numbers, such as 0,20")));
        };
        require!(low.abs().max(high.abs()) < LARGEST_LIMIT, "{key} must lie within ±{LARGEST_LIMIT:e}");
        let least_span = LEAST_SPAN * low.abs().max(high.abs()).max(if is_logarithmic { 0.0 } else { 0.01 });
        require!(high - low > least_span, "{key} must have its lower end first, and then a clearly higher one");
        require!(low > 0.0 || !is_logarithmic, "{key} must be above 0, since that axis is logarithmic");
        Ok(Some([low, high]))
    }

    fn lines(&self) -> Result<Vec<Line>> {
        let names = Vec::from_iter(self.items(Key::Lines).map(str::trim));
        if names.is_empty() || names == ["all"] {
            return Ok(if names.is_empty() { PlotStyle::default().lines } else { Line::ALL.to_vec() });
        }
        let lines: Result<_> = names.into_iter().filter(|&name| name != "none").map(str::parse).collect();
        lines.map_err(|cause| Error::Config(format!("`lines` {cause}, or none")))
    }
}

fn page_size(text: &str) -> Result<PageSize> {
    PageSize::parse(text).ok_or_else(|| {
        let expected = "ieee-column, ieee-page, or lengths of 2 to 20 inches such as 3.5x3in or 9x8cm";
        Error::Config(format!("`size` cannot be {}: expected {expected}", excerpt(text)))
    })
}
