//! Chooses the curves of a plot, and the place of each point on its x axis.

use std::collections::{HashMap, HashSet};

use serde_json::{Value, json};

use super::legend::{self, Member, is_incidental, key_words};
use crate::curves::results::{ResultCurve, Results, Row, TAG_PREFIX};
use crate::curves::words::{setting_words, value_words};
use crate::error::{Result, require};
use crate::files::text::{did_you_mean, excerpt};
use crate::support::json::{canonical, without};

/// More curves could not be told apart, and their legend would fill pages.
const MAX_CURVES: usize = 256;
/// Larger numbers would overflow the arithmetic of an axis.
const LARGEST_NUMBER: f64 = 1e30;

/// One curve as it is drawn.
pub struct Series<'a> {
    pub legend: String,
    /// The numbers of its colour and of its marker.
    pub colour: usize,
    pub marker: usize,
    pub is_measured: bool,
    /// Its rows in the order of the x axis, each with its place there.
    pub points: Vec<(f64, &'a Row)>,
}

/// All the curves of a plot, with their x axis.
pub struct Figure<'a> {
    pub series: Vec<Series<'a>>,
    pub x_label: String,
    /// The texts along the x axis, if its values are not numbers.
    pub categories: Vec<String>,
    /// Whether each row is drawn at its own `x`.
    pub is_over_x: bool,
}

/// The value of any key of a row, or of a setting that it was given.
fn column(row: &Row, key: &str) -> Option<Value> {
    let own = row.varied.get(key).or(row.extra.get(key)).cloned();
    let resolved = || row.resolved_settings().get_mut(key).map(Value::take);
    let value =
        own.or_else(|| row.record().get_mut(key).map(Value::take)).or_else(|| row.own_config().get(key).cloned());
    value.or_else(resolved).filter(|value| !value.is_null())
}

fn number_of(value: &Value) -> Option<f64> {
    let number = value.as_f64().or_else(|| value.as_str()?.trim().parse().ok());
    number.filter(|number| number.abs() < LARGEST_NUMBER)
}

/// Whether a key is a setting or a tag, and not something that was counted or estimated.
fn is_chosen(row: &Row, key: &str) -> bool {
    let is_setting =
        row.varied.contains_key(key) || row.own_config().get(key).is_some() || json!(row.scheme).get(key).is_some();
    (is_setting || key.starts_with(TAG_PREFIX)) && !["snr", "ebn0", "levels"].contains(&key)
}

/// A text that two rows share if they differ in nothing but this key.
fn all_but(curve: &ResultCurve, row: &Row, key: &str) -> String {
    let own_label = (!legend::has_automatic_label(curve, row)).then(|| {
        row.varied.get(key).map_or(curve.label.clone(), |value| curve.label.replace(&setting_words(key, value), ""))
    });
    let is_left_out = |name: &str| name == key;
    let tags = without(&json!(row.extra), |name| name == key || !name.starts_with(TAG_PREFIX));
    let config = without(row.own_config(), |name| name == key || is_incidental(name));
    let parts = [config, without(&json!(row.varied), is_left_out), tags].map(|part| canonical(&part));
    format!("{parts:?} {:?} {} {:?} {own_label:?}", row.user, row.is_measured(), legend::target_words(row))
}

impl Results {
    fn members(&self) -> Vec<Member<'_>> {
        let curves = self.curves.iter().filter(|curve| !curve.rows.is_empty());
        curves.map(|curve| Member { curve, rows: curve.rows.iter().collect() }).collect()
    }

    /// The key on the x axis. Curves of one point each are drawn over a setting that they vary.
    fn x_key(&self) -> Option<String> {
        let members = self.members();
        let varied = &members.first()?.rows[0].varied;
        let chosen = Vec::from_iter(varied.iter().filter(|(key, _)| is_chosen(members[0].rows[0], key)));
        let by_default = chosen.iter().find(|(_, value)| value.is_number()).or(chosen.first());
        let has_single_points = members.len() > 1 && members.iter().all(|member| member.rows.len() == 1);
        self.style.x_key.clone().or(by_default.filter(|_| has_single_points).map(|(key, _)| (*key).clone()))
    }

    /// Groups the rows anew, so that each curve runs over a setting that was the same along each of the old ones.
    fn regrouped(&self, key: &str) -> Vec<Member<'_>> {
        let mut members = Vec::<Member>::new();
        let mut places = HashMap::new();
        for curve in &self.curves {
            for row in &curve.rows {
                let place = *places.entry(all_but(curve, row, key)).or_insert(members.len());
                if place == members.len() {
                    members.push(Member { curve, rows: Vec::new() });
                }
                members[place].rows.push(row);
            }
        }
        members
    }

    pub(super) fn figure(&self) -> Figure<'_> {
        let key = self.x_key();
        let key = key.as_deref().filter(|&key| key != "x");
        let regrouping_key = key.filter(|key| self.rows().any(|row| is_chosen(row, key)));
        let members = regrouping_key.map_or_else(|| self.members(), |key| self.regrouped(key));
        let value_of = |row: &Row| key.map_or(Some(row.x.into()), |key| column(row, key));
        let values =
            Vec::from_iter(members.iter().map(|member| Vec::from_iter(member.rows.iter().map(|row| value_of(row)))));
        let all_values = || values.iter().flatten().flatten();
        let mut categories = Vec::new();
        let mut places = HashMap::new();
        if all_values().any(|value| number_of(value).is_none()) {
            for words in all_values().map(value_words) {
                if *places.entry(words.clone()).or_insert(categories.len()) == categories.len() {
                    categories.push(words);
                }
            }
        }
        let place = |value: &Value| places.get(&value_words(value)).map(|&place| place as f64).or(number_of(value));
        let mut series = Vec::new();
        let names = legend::names(&members, regrouping_key, &self.style);
        for ((member, values), name) in members.iter().zip(&values).zip(names) {
            let placed = |(value, row): (&Option<Value>, &_)| Some((place(value.as_ref()?)?, *row));
            let mut points = Vec::from_iter(values.iter().zip(&member.rows).filter_map(placed));
            points.retain(|&(x, _)| x > 0.0 || !self.style.has_logarithmic_x || !categories.is_empty());
            points.sort_by(|a: &(f64, &Row), b| a.0.total_cmp(&b.0));
            let legend = self.style.labels.get(series.len()).cloned().unwrap_or(name.legend);
            series.push(Series {
                legend,
                colour: name.colour,
                marker: name.marker,
                is_measured: member.rows[0].is_measured(),
                points,
            });
        }
        let x_label = match key {
            None => self.x_label.clone(),
            Some(key) => self.caption_of(key, &mut series),
        };
        Figure { series, x_label: self.style.x_label.clone().unwrap_or(x_label), categories, is_over_x: key.is_none() }
    }

    /// Returns the caption of a key, and scales the points of a frequency to the unit that it names.
    fn caption_of(&self, key: &str, series: &mut [Series]) -> String {
        let (name, unit) = match (key.strip_suffix("_db"), key.strip_suffix("_seconds")) {
            (Some(name), _) => (name, "dB"),
            (_, Some(name)) => (name, "s"),
            _ => (key, (self.style.unit_of)(key)),
        };
        let largest = series.iter().flat_map(|own| &own.points).map(|(x, _)| x.abs()).fold(0.0, f64::max);
        // Limits that were given are in the key's own unit.
        let (prefix, factor) =
            if self.style.x_limits.is_some() { ("", 1.0) } else { legend::prefix_for(largest, unit) };
        series.iter_mut().flat_map(|own| &mut own.points).for_each(|(x, _)| *x /= factor);
        let words = match name {
            "tx" => "Transmit antennas".to_owned(),
            "rx" => "Receive antennas".to_owned(),
            "mod" => "Constellation".to_owned(),
            "air" => "Air time".to_owned(),
            _ => legend::capitalised(&key_words(name)),
        };
        if unit.is_empty() { words } else { format!("{words} ({prefix}{unit})") }
    }

    fn check_curves(&self) -> Result<()> {
        let figure = self.figure();
        let count = figure.series.len();
        require!(
            count <= MAX_CURVES,
            "the plot would have {count} curves, over the limit of {MAX_CURVES}: give `x` the setting with most values"
        );
        require!(figure.categories.len() <= MAX_CURVES, "`x` has more than {MAX_CURVES} values that are not numbers");
        let labels = self.style.labels.len();
        require!(count == 0 || labels <= count, "`label` is given {labels} times, but the plot has {count} curve(s)");
        Ok(())
    }

    fn check_x_key(&self, has_key: impl Fn(&Row, &str) -> bool) -> Result<()> {
        let Some((key, first)) = self.style.x_key.as_ref().zip(self.rows().next()) else { return Ok(()) };
        let record = first.record();
        let keys = HashSet::<&str>::from_iter(record.as_object().into_iter().flatten().map(|(key, _)| key.as_str()));
        let hint = did_you_mean(key, keys.iter().copied()).filter(|_| !keys.contains(key.as_str()));
        let hint = hint.unwrap_or_default().replace('`', "\"");
        require!(self.rows().any(|row| has_key(row, key)), "no point has a value of {} for `x`{hint}", excerpt(key));
        Ok(())
    }

    /// Fails if there is nothing to draw, or too much.
    pub(crate) fn check_plot(&self) -> Result<()> {
        let has_value =
            |row: &Row| row.value(self.show).is_some() || (row.point.bits == 0 && row.point.theory.ber.is_some());
        require!(self.rows().any(has_value), "no point has a value of {} to `show`", self.show);
        self.check_x_key(|row, key| column(row, key).is_some())?;
        self.check_curves()
    }

    /// Fails if the rows that are planned for these curves could not be drawn once they are finished.
    pub(crate) fn check_planned_plot(&self, rows: impl Iterator<Item = (usize, Row)>) -> Result<()> {
        let mut planned = self.clone();
        rows.for_each(|(curve, row)| planned.curves[curve].rows.push(row));
        let is_known = |row: &Row, key: &str| key.starts_with(TAG_PREFIX) || row.record().get(key).is_some();
        planned.check_x_key(|row, key| is_known(row, key) || column(row, key).is_some())?;
        planned.check_curves()
    }
}
