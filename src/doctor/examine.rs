//! Runs the steps of the radio self-test.

use std::net::SocketAddr;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use super::array::offsets;
use super::check::{ANY_CLIPPING, Check, LOUDEST_DBFS, QUIETEST_DBFS, Verdict};
use super::paths::Paths;
use super::power::InputPower;
use crate::csi::udp;
use crate::diagnosis::{lower_gain, raise_rx_gain};
use crate::dsp::decibels;
use crate::error::{Error, Result};
use crate::pipeline::{Ends, LinkConfig, Run, roles};
use crate::radio::{Facts, Profile, hardware};
use crate::status::Status;
use crate::support::named::list;

/// The air time of each of the two main trials: the receiver alone, and then the whole link.
const TRIAL_SECONDS: f64 = 1.0;
/// The air time of a repeat measurement of the paths, with other gains or at a lower level, and the most repeats.
const LOOK_SECONDS: f64 = 0.2;
const MOST_LOOKS: usize = 5;
/// A radio that delivers less than this fraction of its sample rate is not keeping up.
const SUSTAINED_SHARE: f64 = 0.8;
/// An analogue filter this many times wider than the sampled band lets in signals that the samples do not show.
const WIDE_FILTER_RATIO: f64 = 4.0;

/// Tests the radios for a link, and calls `tell` as each step ends. If `tell` returns `Break`, no new trial starts.
///
/// It transmits only if the profile has a frequency, and never above the profile's gain. `transmitter` is the feedback
/// address of a remote transmitter.
///
/// # Errors
///
/// Returns [`Error::Config`] if a setting is wrong. It also fails in a build without the `soapy`
/// feature. A step that fails is not an error.
pub fn examine(
    link: &LinkConfig,
    radio: &Profile,
    rx_radio: Option<&Profile>,
    transmitter: Option<SocketAddr>,
    mut tell: impl FnMut(Check) -> ControlFlow<()>,
) -> Result<()> {
    hardware::ensure_built()?;
    let link = LinkConfig { duration_seconds: Some(TRIAL_SECONDS), ..link.clone() };
    let listening = Ends::Listen(rx_radio.unwrap_or(radio));
    let linked = Ends::Both { tx: radio, rx: rx_radio };
    let may_transmit = radio.frequency_hz.is_some();
    roles(&link, if may_transmit { linked } else { listening })?;
    let mut doctor = Doctor { tell: &mut tell, stopped: false, opened: "rx" };
    if doctor.listen(&link, listening, may_transmit) && !doctor.stopped {
        if may_transmit {
            doctor.transmit(&link, radio, rx_radio);
        } else {
            doctor.say(
                "paths",
                Verdict::Skip,
                "nothing is transmitted without `freq`; give it to test each path and the closed loop",
            );
        }
    }
    if let Some(address) = transmitter.filter(|_| !doctor.stopped) {
        match udp::probe(address) {
            Ok(true) => doctor.say("feedback", Verdict::Pass, format!("the transmitter at {address} answers")),
            Ok(false) => doctor.say("feedback", Verdict::Fail, format!("no answer from {address}: start `linewave tx` with `feedback_listen` there, and open its firewall to UDP")),
            Err(cause) => doctor.say("feedback", Verdict::Fail, format!("cannot reach {address}: {cause}")),
        }
    }
    Ok(())
}

/// Runs the test's steps and reports each result to the caller.
struct Doctor<'a> {
    tell: &'a mut dyn FnMut(Check) -> ControlFlow<()>,
    stopped: bool,
    /// The directions of the radios that were opened last, which their settings and locks are about.
    opened: &'static str,
}

impl Doctor<'_> {
    fn say(&mut self, step: &'static str, verdict: Verdict, detail: impl Into<String>) {
        let direction = match step {
            "rate" | "timestamps" | "idle level" | "filter" | "levels" => "rx",
            "transmit" => "tx",
            "paths" | "leakage" | "power" | "gains" => "tx->rx",
            "feedback" => "rx->tx",
            _ => self.opened,
        };
        self.stopped |= (self.tell)(Check { step, direction, verdict, detail: detail.into() }).is_break();
    }

    /// Reports a step as passed, or with the verdict and advice in `complaint` if there is one.
    fn judge(&mut self, step: &'static str, seen: String, complaint: Option<(Verdict, &str)>) {
        match complaint {
            Some((verdict, advice)) => self.say(step, verdict, format!("{seen}: {advice}")),
            None => self.say(step, Verdict::Pass, seen),
        }
    }

    fn open(&mut self, link: &LinkConfig, ends: Ends) -> Option<(Run, Vec<Facts>)> {
        self.opened = if matches!(ends, Ends::Both { .. }) { "both" } else { "rx" };
        let complain = |error: &Error| {
            self.say(
                if matches!(error, Error::Config(_)) { "channels" } else { "driver" },
                Verdict::Fail,
                error.to_string(),
            )
        };
        Run::on_radios(link, ends, Default::default()).inspect_err(complain).ok()
    }

    /// Runs the receiver alone. Returns whether it works at all.
    fn listen(&mut self, link: &LinkConfig, ends: Ends, will_transmit: bool) -> bool {
        let Some((mut run, facts)) = self.open(link, ends) else { return false };
        for facts in &facts {
            self.say("driver", Verdict::Pass, facts.about(&format!("opened {}", facts.name)));
            let fault = facts.two_channel_fault.as_deref().map(|fault| (Verdict::Warn, fault));
            self.judge("versions", facts.about(&facts.versions), fault);
            let channels = format!("{} transmit and {} receive", facts.tx_channels, facts.rx_channels);
            self.say("channels", Verdict::Pass, facts.about(&channels));
        }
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
        if status.samples == 0 {
            return false;
        }
        let advice = "lower `rate`, use a USB 3 port or faster network of its own, and stop other work";
        let complaint = if status.radio.overflows > 0 {
            Some((Verdict::Fail, advice))
        } else {
            (share < SUSTAINED_SHARE).then_some((Verdict::Warn, advice))
        };
        let seen = format!(
            "{:.0} samples a second, {:.0}% of real time, {} overflows",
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
        // With a transmitter, the settings and locks of both directions are judged together.
        if !will_transmit {
            self.settings(&facts);
        }
        self.levels("idle level", &status, false);
        if let Some(filter_hz) = facts[0].rx_bandwidth_hz.filter(|&hz| hz > WIDE_FILTER_RATIO * status.sample_rate_hz) {
            let detail = format!(
                "the analogue filter is {:.0} MHz wide, so a strong signal beside the band can clip the converter \
                 unseen: on antennas, use a band-pass filter or a fixed, lower `rx_gain`",
                filter_hz / 1e6
            );
            self.say("filter", Verdict::Warn, detail);
        }
        true
    }

    fn settings(&mut self, facts: &[Facts]) {
        let warnings: Vec<_> =
            facts.iter().flat_map(|facts| facts.warnings.iter().map(|words| facts.about(words))).collect();
        let complaint = (!warnings.is_empty()).then_some((Verdict::Warn, "change the flag or the profile"));
        self.judge(
            "settings",
            if warnings.is_empty() { "all read back as set".to_owned() } else { list(warnings) },
            complaint,
        );
        let locks = || facts.iter().flat_map(|facts| facts.locks.iter().map(move |lock| (facts, lock)));
        let unlocked = list(locks().filter(|(_, (_, locked))| !locked).map(|(facts, (name, _))| facts.about(name)));
        match (locks().count(), unlocked.is_empty()) {
            (0, _) => self.say("locks", Verdict::Skip, "the radio has no lock sensors"),
            (count, true) => self.say("locks", Verdict::Pass, format!("{count} sensors are locked")),
            _ => self.say(
                "locks",
                Verdict::Fail,
                format!("not locked: {unlocked}; check the reference cable, clock_source and `freq`"),
            ),
        }
    }

    fn levels(&mut self, step: &'static str, status: &Status, expects_signal: bool) {
        let (radio, antennas) = (&status.radio_state, status.antennas.iter());
        let levels = Vec::from_iter(antennas.clone().map(|antenna| antenna.level_dbfs.unwrap_or(f64::NEG_INFINITY)));
        let clipped = antennas.map(|antenna| antenna.clipped_fraction).fold(0.0, f64::max);
        let loudest = levels.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let complaint = if clipped > ANY_CLIPPING {
            Some((Verdict::Fail, format!("the converter clips; {}", lower_gain(radio, clipped))))
        } else if loudest > LOUDEST_DBFS {
            Some((Verdict::Warn, format!("peaks will clip; {}", lower_gain(radio, ANY_CLIPPING))))
        } else if let Some(advice) = raise_rx_gain(radio, loudest).filter(|_| expects_signal && loudest < QUIETEST_DBFS)
        {
            Some((Verdict::Warn, format!("few of the converter's bits are used; {advice}")))
        } else {
            // At a low gain, noise alone may stay below the ADC's least significant bit.
            let is_dead = levels.contains(&f64::NEG_INFINITY) && (loudest.is_finite() || radio.rx_gain_is_auto);
            is_dead.then(|| (Verdict::Warn, "a channel delivers only zeros; check `rx_channels`".to_owned()))
        };
        let gain = radio.rx_gain_db.map_or(String::new(), |gain_db| format!(" at a receive gain of {gain_db} dB"));
        let seen = format!("{} dBFS{gain}", list(levels.iter().map(|level| format!("{level:.1}"))));
        self.judge(step, seen, complaint.as_ref().map(|(verdict, advice)| (*verdict, advice.as_str())));
    }

    /// Runs the whole link.
    fn transmit(&mut self, link: &LinkConfig, radio: &Profile, rx_radio: Option<&Profile>) {
        let Some((run, facts)) = self.open(link, Ends::Both { tx: radio, rx: rx_radio }) else { return };
        if rx_radio.is_some() {
            self.say("versions", Verdict::Pass, format!("the transmitting radio has {}", facts[0].versions));
        }
        self.settings(&facts);
        let status = match run.finish().into_result() {
            Ok(_) if link.interrupt.is_requested() => return,
            Ok(status) => status,
            Err(error) => return self.say("paths", Verdict::Fail, error.to_string()),
        };
        self.levels("levels", &status, true);
        self.timing(&status);
        for (direction, verdict, detail) in offsets(&status) {
            self.stopped |= (self.tell)(Check { step: "offset", direction, verdict, detail }).is_break();
        }
        Paths(&status).checks().into_iter().for_each(|(verdict, detail)| self.say("paths", verdict, detail));
        let sent = status.transmit.unwrap_or_default();
        let age =
            sent.report_age_median_seconds.map_or(String::new(), |age| format!(", {:.0} ms old when used", age * 1e3));
        let complaint = (sent.reports == 0).then_some((Verdict::Fail, "the loop is not closed; mend the paths first"));
        self.judge("feedback", format!("{} reports reached the transmitter{age}", sent.reports), complaint);
        if let Err(error) = self.measure_path(link, radio, rx_radio, status) {
            self.say("gains", Verdict::Fail, error.to_string());
        }
    }

    fn timing(&mut self, status: &Status) {
        let (late, underflows, radio) = (status.radio.late_bursts, status.radio.underflows, status.radio_state);
        let advice =
            if radio.tx_lead_is_auto { "stop other work, or lower `rate`" } else { "raise `tx_lead`, or make it auto" };
        let seen = format!(
            "{underflows} underflows, {late} late bursts, with a lead of {:.1} ms and {} real-time priority",
            radio.tx_lead_seconds.unwrap_or_default() * 1e3,
            if radio.realtime_priority == Some(true) { "with" } else { "without" }
        );
        self.judge("transmit", seen, (late + underflows > 0).then_some((Verdict::Warn, advice)));
    }

    /// Checks the path for leakage and for too much power, and recommends gains. `status` is from a run with the user's gains.
    fn measure_path(
        &mut self,
        link: &LinkConfig,
        radio: &Profile,
        rx_radio: Option<&Profile>,
        status: Status,
    ) -> Result<()> {
        let mut automatic = (radio.clone(), rx_radio.cloned());
        automatic.1.as_mut().unwrap_or(&mut automatic.0).rx.gain_db = None;
        let look = |level_db: f64| {
            let mut link = LinkConfig { duration_seconds: Some(LOOK_SECONDS), ..link.clone() };
            link.transmit.level_db = level_db;
            let (run, _) =
                Run::on_radios(&link, Ends::Both { tx: &automatic.0, rx: automatic.1.as_ref() }, Default::default())?;
            run.finish().into_result()
        };
        let mut level_db = link.transmit.level_db;
        let full = if status.radio_state.rx_gain_is_auto || self.stopped { status } else { look(level_db)? };
        let mut quiet = full.clone();
        let mut rows_db = full.path_snr_db.clone();
        for _ in 0..MOST_LOOKS {
            let Some(excess_db) = Paths(&quiet).excess_db().filter(|_| !self.stopped) else { break };
            level_db = (level_db - excess_db).max(-200.0);
            let louder = std::mem::replace(&mut quiet, look(level_db)?);
            // An antenna that was already weak would now be lost in the noise, so it keeps its earlier figures.
            for ((row, before), now) in rows_db.iter_mut().zip(&louder.path_snr_db).zip(&quiet.path_snr_db) {
                if before.iter().any(|&snr_db| snr_db > Paths(&louder).strong_db()) {
                    *row = now.iter().map(|snr_db| snr_db + link.transmit.level_db - level_db).collect();
                }
            }
        }
        quiet.path_snr_db = rows_db;
        let sent_dbfs = decibels(link.transmitters()?.interface().mean_power) + link.transmit.level_db;
        let symbol_rate_hz = full.sample_rate_hz / link.waveform.samples_per_symbol as f64;
        let is_one_radio = rx_radio.is_none() && radio.tx.radios.is_empty() && radio.rx.radios.is_empty();
        let leakage = Paths(&quiet).leakage(&radio.limits, sent_dbfs, symbol_rate_hz).filter(|_| is_one_radio);
        if let Some((verdict, detail)) = leakage {
            self.say("leakage", verdict, detail);
            if verdict == Verdict::Fail {
                return Ok(());
            }
        }
        if link.interrupt.is_requested() {
            return Ok(());
        }
        let input_dbm = Paths(&quiet).peak_input_dbm(sent_dbfs, symbol_rate_hz);
        let power = input_dbm.map(|dbm| InputPower::new(dbm, &rx_radio.unwrap_or(radio).limits));
        let room_db = power.as_ref().map_or(f64::INFINITY, InputPower::room_db);
        if Paths(&full).overloads_receiver() && room_db >= 0.0 {
            let detail = "the converter clips at the lowest receive gain, so the input may damage it: add attenuation";
            self.say("power", Verdict::Fail, detail);
        } else if let Some((verdict, detail)) = power.and_then(|power| power.check(&full.radio_state)) {
            self.say("power", verdict, detail);
        }
        Paths(&full).gains(room_db).into_iter().for_each(|(verdict, detail)| self.say("gains", verdict, detail));
        Ok(())
    }
}
