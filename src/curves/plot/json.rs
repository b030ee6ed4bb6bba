//! Gives a plot's curves to programs that draw them themselves.

use serde_json::{Value, json};

use super::series::Series;
use crate::curves::results::Results;
use crate::error::Result;

impl Results {
    /// Returns the curves as a plot arranges and names them, as a JSON object.
    ///
    /// It has `x_label`, the `categories` of an x axis without numbers, and `series`. Each of those has its `legend`, the
    /// numbers of its `colour` and its `marker`, `is_measured`, its `points`, and the place `x` of each.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`](crate::Error::Config) if there is nothing to draw, or too much.
    pub fn plot_json(&self) -> Result<String> {
        self.check_plot()?;
        let figure = self.figure();
        let series = |series: &Series| {
            json!({
                "legend": series.legend,
                "colour": series.colour,
                "marker": series.marker,
                "is_measured": series.is_measured,
                "x": Value::from_iter(series.points.iter().map(|&(x, _)| x)),
                "points": Value::from_iter(series.points.iter().map(|(_, row)| row.record())),
            })
        };
        let series = Value::from_iter(figure.series.iter().map(series));
        Ok(json!({ "x_label": figure.x_label, "categories": figure.categories, "series": series }).to_string())
    }
}
