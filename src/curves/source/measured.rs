//! Runs the points of a measurement. It keeps the radios open, and repeats a point in which one fails.

use std::collections::HashSet;
use std::time::{Duration, Instant, SystemTime};

use super::Campaign;
use super::evidence::EvidenceFolder;
use super::levels::Levels;
use super::link::{MeasuredLink, MeasuredStep, row_of};
use crate::curves::collector::Collector;
use crate::curves::results::Row;
use crate::error::{Error, Result};
use crate::status::Cause;
use crate::sweep::{Equipment, Measured, MeasuredPoint, Point, Testbed};

/// The pause before a radio is tried again, and the steps in which it is taken.
const RETRY_PAUSE: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_millis(50);

type Rows = Vec<(usize, Row)>;

/// Does what a person at the bench would do between points.
pub struct Operator<'a> {
    campaign: &'a Campaign,
    equipment: Equipment,
    /// One link for each way in which the plan sets the radios up, until they have all been tried.
    unchecked: Vec<&'a MeasuredLink>,
    /// The link of the last point, with its levels.
    prepared: Option<(&'a MeasuredLink, Levels)>,
    evidence: Option<EvidenceFolder>,
}

impl<'a> Operator<'a> {
    pub fn new(links: impl Iterator<Item = &'a MeasuredLink>, campaign: &'a Campaign) -> Self {
        let mut set_ups = HashSet::new();
        // The first link is checked by being run.
        let unchecked = links.filter(|link| set_ups.insert(&link.radio_set_up)).skip(1).collect();
        let evidence = campaign.evidence.as_deref().map(EvidenceFolder::new);
        Self { campaign, equipment: Equipment::default(), unchecked, prepared: None, evidence }
    }

    /// Returns the step's rows, or `None` if it was abandoned.
    pub fn run(&mut self, step: &'a MeasuredStep, collector: &mut Collector) -> Result<Option<Rows>> {
        let mut first_failure = None;
        let mut last_words = String::new();
        loop {
            let (words, retry_seconds) = match (self.try_once(step, collector), self.campaign.retry_seconds) {
                (Err(Error::Radio(words)), Some(retry_seconds)) => (words, retry_seconds),
                (result, _) => return result,
            };
            self.prepared = None;
            let can_reopen = self.equipment.radios.close();
            let seconds_left = retry_seconds - first_failure.get_or_insert_with(Instant::now).elapsed().as_secs_f64();
            if seconds_left <= 0.0 {
                return Err(Error::Radio(format!("{words}; `retry` gave up after {retry_seconds} s")));
            }
            if !can_reopen {
                collector.needs_restart(seconds_left);
                return Err(Error::Radio(format!("{words}; only a new process can open it again, and `resume`")));
            }
            if words != last_words {
                tracing::warn!("radio: {words}; trying the point again for up to {seconds_left:.0} s");
                last_words = words;
            }
            let paused_at = Instant::now();
            while paused_at.elapsed() < RETRY_PAUSE {
                if collector.working("waiting for the radio", 0.0).is_break() {
                    return Ok(None);
                }
                std::thread::sleep(POLL);
            }
        }
    }

    fn try_once(&mut self, step: &'a MeasuredStep, collector: &mut Collector) -> Result<Option<Rows>> {
        let link = &*step.link;
        let draft = self.evidence.as_ref().map(EvidenceFolder::draft).transpose()?;
        while let Some(other) = self.unchecked.last() {
            if collector.working("checking the radios' settings", 0.0).is_break() {
                return Ok(None);
            }
            other.measurement.check_radios(&self.equipment)?;
            self.unchecked.pop();
        }
        let mut seeking = || collector.working("finding the level", 0.0);
        if self.prepared.as_ref().is_none_or(|&(prepared, _)| !std::ptr::eq(prepared, link)) {
            self.prepared = Levels::prepare(link, &mut self.equipment, &mut seeking)?.map(|levels| (link, levels));
        }
        let Some((_, levels)) = &mut self.prepared else { return Ok(None) };
        let target_db = link.axis.snr_db(step.value_db);
        let level_db = match (step.known_level_db(), target_db) {
            (None, Some(target_db)) if levels.is_left_out(target_db) => return Ok(Some(Vec::new())),
            (None, Some(target_db)) => levels.seek(target_db, &mut self.equipment, &mut seeking)?,
            (known_db, _) => known_db,
        };
        let Some(level_db) = level_db else { return Ok(None) };
        let place = format!("a level of {level_db:.1} dB");
        let label =
            format!("{}, at {place}", link.schemes[0].curves.last().map_or("", |&curve| collector.label(curve)));
        let folder = draft.as_ref().map(|draft| draft.folder.path());
        let mut watch = |share| collector.working(&label, share);
        let Some(measured) = levels.measurement.measure(level_db, folder, &mut self.equipment, &mut watch)? else {
            return Ok(None);
        };
        let mut rows = rows_of(step, &measured, levels, &place);
        if let Some(target_db) = target_db {
            levels.warn_of_miss(target_db, &measured.points);
        }
        if let Some((evidence, draft)) = self.evidence.as_mut().zip(draft) {
            rows.iter_mut().for_each(|(curve, row)| collector.complete(*curve, row));
            evidence.keep(draft, &measured, &mut rows)?;
        }
        Ok(Some(rows))
    }
}

/// Whether all that is wrong with a point is the low level that was chosen for it. The advice to raise the transmit
/// gain would then mislead, but not that to raise the receive gain.
fn is_weak_on_purpose(point: &Point) -> bool {
    let is_only_weak = point.causes.as_deref() == Some(&[Cause::Weak]);
    let advises_rx_gain = point.diagnosis.as_ref().is_some_and(|diagnosis| diagnosis.contains("rx_gain"));
    is_only_weak && !advises_rx_gain && point.level_db < Some(0.0)
}

/// Returns the rows of the points that have an SNR, and warns of those that have none and of any diagnosis.
fn rows_of(step: &MeasuredStep, measured: &Measured, levels: &Levels, place: &str) -> Rows {
    let pooled = measured.points.iter().find(|measured| measured.user.is_none());
    let notable = pooled.filter(|pooled| !is_weak_on_purpose(&pooled.point));
    if let Some(diagnosis) = notable.and_then(|pooled| pooled.point.diagnosis.as_ref()) {
        tracing::warn!("at {place}, {diagnosis}");
    }
    let time = humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
    let is_simulated = matches!(levels.measurement.testbed, Testbed::Simulator(_));
    let mut rows = Vec::new();
    for own in &measured.points {
        if !own.point.snr_is_measured && !is_simulated {
            let by_user = own.user.map_or(String::new(), |user| format!(" by user {user}"));
            let is_heard = |other: &MeasuredPoint| other.turn == own.turn && other.point.snr_is_measured;
            if own.user.is_none() || measured.points.iter().any(is_heard) {
                tracing::warn!("no frame of {} was heard{by_user} at {place}, so it has no point there", own.scheme);
            }
            continue;
        }
        let mut row = row_of(own.clone());
        row.conditions.time = Some(time.clone());
        rows.push(step.with_settings(own.turn, row, &levels.measurement));
    }
    rows
}
