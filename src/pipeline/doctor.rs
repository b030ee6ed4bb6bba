//! Tests a radio set-up step by step, and says what to change.

use std::net::SocketAddr;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use super::hardware::{Ends, roles};
use super::{LinkConfig, Run, Status};
use crate::error::{Error, Result};
use crate::feedback::udp;
use crate::named::{list, named_enum};
use crate::radio::Profile;
use crate::radio::hardware::{self, Facts};

/// Air time for which the receiver runs alone, and then the whole link.
const TRIAL_SECONDS: f64 = 1.0;
/// Levels outside these leave too little headroom, or too few of the converter's bits.
const LOUDEST_DBFS: f64 = -10.0;
const QUIETEST_DBFS: f64 = -60.0;
/// Clipping this rare costs nothing yet, but shows that no headroom is left.
const ANY_CLIPPING: f64 = 1e-5;
/// An antenna whose best path is weaker than this carries almost nothing.
const USEFUL_PATH_DB: f64 = 3.0;
/// A radio that delivers less than this share of its rate is not keeping up.
const SUSTAINED_SHARE: f64 = 0.8;

named_enum! {
    /// How a step of [`examine`] went.
    Verdict {
        /// All is well.
        Pass = "pass",
        /// The link will run, but could run better.
        Warn = "warn",
        /// The link will not run properly.
        Fail = "fail",
        /// It could not be tried.
        Skip = "skip",
    }
}

/// One step of [`examine`].
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Check {
    /// What was tested.
    pub step: &'static str,
    /// How it went.
    pub verdict: Verdict,
    /// What was seen, and what to change.
    pub detail: String,
}

/// Tests the radios for a link, and calls `tell` as each step ends. Once that breaks, nothing new is begun.
///
/// It transmits only if the profile has a frequency. `transmitter` is the feedback address of one that
/// runs elsewhere. A radio that fails a step is no error; settings that are wrong in themselves are.
pub fn examine(
    link: &LinkConfig,
    radio: &Profile,
    rx_radio: Option<&Profile>,
    transmitter: Option<SocketAddr>,
    mut tell: impl FnMut(Check) -> ControlFlow<()>,
) -> Result<()> {
    hardware::ensure_built()?;
    let link = LinkConfig { duration_seconds: Some(TRIAL_SECONDS), ..link.clone() };
    let (listening, linked) = (Ends::Receive(rx_radio.unwrap_or(radio), None), Ends::Both { tx: radio, rx: rx_radio });
    let may_transmit = radio.frequency_hz.is_some();
    roles(&link, if may_transmit { linked } else { listening })?
        .iter()
        .try_for_each(|role| role.profile.check(&role.needs))?;
    let mut doctor = Doctor { tell: &mut tell, stopped: false };
    if doctor.listen(&link, listening) && !doctor.stopped {
        if may_transmit {
            doctor.transmit(&link, linked);
        } else {
            doctor.say(
                "paths",
                Verdict::Skip,
                "nothing is transmitted without --freq; give it to test each path and the closed loop",
            );
        }
    }
    if let Some(address) = transmitter.filter(|_| !doctor.stopped) {
        match udp::probe(address) {
            Ok(true) => doctor.say("feedback", Verdict::Pass, format!("the transmitter at {address} answers")),
            Ok(false) => doctor.say("feedback", Verdict::Fail, format!("no answer from {address}: start `linewave tx --feedback-listen` there, and open its firewall to UDP")),
            Err(cause) => doctor.say("feedback", Verdict::Fail, format!("cannot reach {address}: {cause}")),
        }
    }
    Ok(())
}

struct Doctor<'a> {
    tell: &'a mut dyn FnMut(Check) -> ControlFlow<()>,
    stopped: bool,
}

impl Doctor<'_> {
    fn say(&mut self, step: &'static str, verdict: Verdict, detail: impl Into<String>) {
        self.stopped |= (self.tell)(Check { step, verdict, detail: detail.into() }).is_break();
    }

    /// Passes the step, unless there is a complaint.
    fn judge(&mut self, step: &'static str, seen: String, complaint: Option<(Verdict, &str)>) {
        match complaint {
            Some((verdict, advice)) => self.say(step, verdict, format!("{seen}: {advice}")),
            None => self.say(step, Verdict::Pass, seen),
        }
    }

    fn open(&mut self, link: &LinkConfig, ends: Ends) -> Option<(Run, Vec<Facts>)> {
        let complain = |error: &Error| {
            self.say(
                if matches!(error, Error::Config(_)) { "channels" } else { "driver" },
                Verdict::Fail,
                error.to_string(),
            )
        };
        Run::on_radios(link, ends, None).inspect_err(complain).ok()
    }

    /// Runs the receiver alone. Returns whether it works at all.
    fn listen(&mut self, link: &LinkConfig, ends: Ends) -> bool {
        let Some((mut run, facts)) = self.open(link, ends) else { return false };
        self.say("driver", Verdict::Pass, format!("opened {}", facts[0].name));
        self.say(
            "channels",
            Verdict::Pass,
            format!("{} transmit and {} receive", facts[0].tx_channels, facts[0].rx_channels),
        );
        // The rate is timed from the first samples on, since starting takes a while.
        let (mut first, mut last) = (None, None);
        while let Some(status) = run.next_status(Duration::from_secs(10)) {
            last = (status.samples > 0).then(|| (Instant::now(), status.air_seconds));
            first = first.or(last);
        }
        let status = match run.finish().into_result() {
            Ok(status) => status,
            Err(error) => {
                self.say("rate", Verdict::Fail, error.to_string());
                return false;
            }
        };
        let share = first.zip(last).map_or(1.0, |((t0, air0), (t1, air1))| {
            (air1 - air0 + 1e-9) / (t1.duration_since(t0).as_secs_f64() + 1e-9)
        });
        let advice = "lower --rate, use a USB 3 port or faster network of its own, and stop other work";
        let complaint = if status.radio.overflows > 0 {
            Some((Verdict::Fail, advice))
        } else {
            (share < SUSTAINED_SHARE).then_some((Verdict::Warn, advice))
        };
        let seen = format!(
            "{} samples a second, {:.0}% of real time, {} overflows",
            status.sample_rate_hz,
            100.0 * share.min(1.0),
            status.radio.overflows
        );
        self.judge("rate", seen, complaint);
        let untimed = (
            Verdict::Warn,
            "the link runs, but lost samples may go uncounted; on a bladeRF see its profile for meta=meta",
        );
        self.judge(
            "timestamps",
            if status.radio.untimed { "missing or constant" } else { "they follow the samples" }.to_owned(),
            status.radio.untimed.then_some(untimed),
        );
        self.settings(&facts);
        self.levels("idle level", &status, f64::NEG_INFINITY);
        true
    }

    fn settings(&mut self, facts: &[Facts]) {
        let warnings: Vec<_> = facts.iter().flat_map(|facts| &facts.warnings).collect();
        let complaint = (!warnings.is_empty()).then_some((Verdict::Warn, "change the flag or the profile"));
        self.judge(
            "settings",
            if warnings.is_empty() { "all read back as set".to_owned() } else { list(warnings) },
            complaint,
        );
        let locks = || facts.iter().flat_map(|facts| &facts.locks);
        let unlocked = list(locks().filter(|(_, locked)| !locked).map(|(name, _)| name));
        match (locks().count(), unlocked.is_empty()) {
            (0, _) => self.say("locks", Verdict::Skip, "the radio has no lock sensors"),
            (count, true) => self.say("locks", Verdict::Pass, format!("{count} sensors are locked")),
            _ => self.say(
                "locks",
                Verdict::Fail,
                format!("not locked: {unlocked}; check the reference cable, clock_source and --freq"),
            ),
        }
    }

    fn levels(&mut self, step: &'static str, status: &Status, quietest_dbfs: f64) {
        let levels: Vec<f64> =
            status.antennas.iter().map(|antenna| antenna.level_dbfs.unwrap_or(f64::NEG_INFINITY)).collect();
        let complaint = if status.antennas.iter().any(|antenna| antenna.clipped_fraction > ANY_CLIPPING) {
            Some((Verdict::Fail, "the converter clips; lower --rx-gain or --tx-gain, or add attenuation"))
        } else if levels.contains(&f64::NEG_INFINITY) {
            Some((Verdict::Warn, "a channel delivers only zeros; raise --rx-gain, and check --rx-channels"))
        } else if levels.iter().any(|&level| level > LOUDEST_DBFS) {
            Some((Verdict::Warn, "peaks will clip; lower --rx-gain"))
        } else {
            levels
                .iter()
                .all(|&level| level < quietest_dbfs)
                .then_some((Verdict::Warn, "few of the converter's bits are used; raise --rx-gain"))
        };
        self.judge(step, format!("{} dBFS", list(levels.iter().map(|level| format!("{level:.1}")))), complaint);
    }

    /// Runs the whole link.
    fn transmit(&mut self, link: &LinkConfig, ends: Ends) {
        let Some((run, facts)) = self.open(link, ends) else { return };
        if facts.iter().any(|facts| facts.locks.iter().any(|(_, locked)| !locked)) || facts.len() > 1 {
            self.settings(&facts);
        }
        let status = match run.finish().into_result() {
            Ok(status) => status,
            Err(error) => return self.say("paths", Verdict::Fail, error.to_string()),
        };
        self.levels("levels", &status, QUIETEST_DBFS);
        let (late, underflows) = (status.radio.late_bursts, status.radio.underflows);
        let complaint = (late + underflows > 0).then_some((Verdict::Warn, "raise --tx-lead, or lower --rate"));
        self.judge("transmit", format!("{underflows} underflows, {late} late bursts"), complaint);
        self.paths(&status);
        let sent = status.transmit.unwrap_or_default();
        let age = sent.report_age_seconds.map_or(String::new(), |age| format!(", {:.0} ms old when used", age * 1e3));
        let complaint = (sent.reports == 0).then_some((Verdict::Fail, "the loop is not closed; mend the paths first"));
        self.judge("feedback", format!("{} reports reached the transmitter{age}", sent.reports), complaint);
    }

    fn paths(&mut self, status: &Status) {
        let rows = &status.path_snr_db;
        if rows.is_empty() {
            return self.say(
                "paths",
                Verdict::Fail,
                "no frame was heard: check the cables or antennas, then raise --tx-gain 10 dB at a time",
            );
        }
        for (antenna, row) in rows.iter().enumerate() {
            let seen =
                list(row.iter().enumerate().map(|(port, snr_db)| format!("TX {port} to RX {antenna} {snr_db:.1} dB")));
            let advice = format!("RX {antenna} hears almost nothing; check its cable and antenna, or raise --tx-gain");
            self.judge(
                "paths",
                seen,
                row.iter().all(|&snr_db| snr_db < USEFUL_PATH_DB).then_some((Verdict::Fail, &advice)),
            );
        }
        for port in (0..rows[0].len()).filter(|&port| rows.iter().all(|row| row[port] < USEFUL_PATH_DB)) {
            self.say(
                "paths",
                Verdict::Fail,
                format!("TX {port} reaches no receive antenna; check its cable and antenna, or raise --tx-gain"),
            );
        }
    }
}
