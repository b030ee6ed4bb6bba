//! Telemetry from a radio's threads to the rest of the run: fault counts, current settings and heartbeats.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};

use crate::support::named::named_enum;

/// Counts of the stream faults that a radio reported, or that were detected.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RadioEvents {
    /// The number of times that received samples were lost, whether the driver or only its timestamps showed it.
    pub overflows: u64,
    /// The number of times that the transmitter ran out of samples.
    pub underflows: u64,
    /// The number of bursts that reached the radio after their scheduled time.
    pub late_bursts: u64,
    /// The number of gaps in the receive timestamps that the driver did not report. They also count as overflows.
    pub silent_gaps: u64,
    /// Whether the receive timestamps are missing or constant, so that the link runs without them.
    pub untimed: bool,
}

/// A radio's current settings. Each is `None` if that end of the link is not on a radio in this run.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct RadioState {
    /// The transmit gain.
    pub tx_gain_db: Option<f64>,
    /// The receive gain, which changes under AGC.
    pub rx_gain_db: Option<f64>,
    /// The transmit lead: how long before their air time samples are written. It changes if it is automatic.
    pub tx_lead_seconds: Option<f64>,
    /// Whether the radio's threads were granted real-time priority.
    pub realtime_priority: Option<bool>,
    pub(crate) tx_gain_range_db: Option<[f64; 2]>,
    pub(crate) rx_gain_range_db: Option<[f64; 2]>,
    pub(crate) rx_gain_is_auto: bool,
    pub(crate) tx_lead_is_auto: bool,
}

named_enum! {
    /// The end of a link that a radio serves.
    RadioDirection {
        /// It sends the link's frames.
        Transmit = "tx",
        /// It receives them.
        Receive = "rx",
    }
}

/// One direction of one radio.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct RadioStatus {
    /// Whether it is listed for its transmitter or for its receiver.
    pub direction: RadioDirection,
    /// Its place among the radios of that end, counted from 0.
    pub number: usize,
    /// The number of the first radio that it must keep in step with, or its own if it is in no array.
    pub first_of_array: usize,
    /// The device arguments that pick it.
    pub arguments: String,
    /// The first of its RF chains or antennas, counted over the whole end.
    pub first_channel: usize,
    /// The number of them.
    pub channels: usize,
    /// How far its clock is ahead of that of its array's first radio. Without timestamps, that is the count of its own
    /// samples. It is `None` until it is known.
    pub offset_samples: Option<f64>,
    /// How far its carrier is above that of its array's first radio, once they are known to share no reference.
    pub frequency_offset_hz: Option<f64>,
    /// The sum of its overflows, underflows and late bursts.
    pub faults: u64,
    /// The times that it lost received samples.
    pub overflows: u64,
    /// The times that it ran out of samples to send.
    pub underflows: u64,
    /// The bursts that reached it after their time.
    pub late_bursts: u64,
}

/// One direction of one radio, as its threads update it.
#[derive(Debug)]
pub struct RadioEntry {
    /// Its status, apart from the counts, which are in `telemetry`.
    status: Mutex<RadioStatus>,
    pub telemetry: Arc<Telemetry>,
}

impl RadioEntry {
    pub fn status_mut(&self) -> MutexGuard<'_, RadioStatus> {
        self.status.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
    }

    fn events(&self) -> RadioEvents {
        let own = self.telemetry.own_events();
        match self.status_mut().direction {
            RadioDirection::Transmit => {
                RadioEvents { underflows: own.underflows, late_bursts: own.late_bursts, ..RadioEvents::default() }
            }
            RadioDirection::Receive => RadioEvents { underflows: 0, late_bursts: 0, ..own },
        }
    }

    pub fn status(&self) -> RadioStatus {
        let RadioEvents { overflows, underflows, late_bursts, .. } = self.events();
        let faults = overflows + underflows + late_bursts;
        RadioStatus { faults, overflows, underflows, late_bursts, ..self.status_mut().clone() }
    }
}

/// A counter that advances for as long as a thread's driver calls keep returning.
#[derive(Debug, Default)]
pub struct Heartbeat(AtomicU64);

impl Heartbeat {
    pub fn beat(&self) {
        self.0.fetch_add(1, Ordering::Relaxed);
    }

    pub fn beats(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

/// The thread-safe storage behind [`RadioEvents`] and [`RadioState`]. Each radio has one, and a run's adds them up.
#[derive(Debug, Default)]
pub struct Telemetry {
    pub overflows: AtomicU64,
    pub underflows: AtomicU64,
    pub late_bursts: AtomicU64,
    pub silent_gaps: AtomicU64,
    pub untimed: AtomicBool,
    /// The number of frames that were truncated because the transmitter was late.
    pub frames_cut: AtomicU64,
    /// The transmit lead, or zero without a transmitter. It changes often, so it is kept outside the lock.
    pub tx_lead_microseconds: AtomicU64,
    #[cfg_attr(not(feature = "soapy"), expect(dead_code, reason = "only a radio that is open reads it"))]
    pub transmit_heartbeat: Arc<Heartbeat>,
    state: Mutex<RadioState>,
    radios: Mutex<Vec<Arc<RadioEntry>>>,
}

impl Telemetry {
    /// Returns the entry for one direction of a radio. The run shows it and counts its faults if it `is_shown`.
    #[cfg(feature = "soapy")]
    pub fn add_radio(&self, status: RadioStatus, telemetry: Arc<Self>, is_shown: bool) -> Arc<RadioEntry> {
        let entry = Arc::new(RadioEntry { status: Mutex::new(status), telemetry });
        self.radios.lock().iter_mut().filter(|_| is_shown).for_each(|radios| radios.push(entry.clone()));
        entry
    }

    fn entries(&self) -> Vec<Arc<RadioEntry>> {
        self.radios.lock().map(|radios| radios.clone()).unwrap_or_default()
    }

    /// The transmitting radios, and then the receiving ones.
    pub fn radios(&self) -> Vec<RadioStatus> {
        let mut radios = Vec::from_iter(self.entries().iter().map(|entry| entry.status()));
        radios.sort_by_key(|radio| (radio.direction == RadioDirection::Receive, radio.number));
        radios
    }

    fn own_events(&self) -> RadioEvents {
        let [overflows, underflows, late_bursts, silent_gaps] =
            [&self.overflows, &self.underflows, &self.late_bursts, &self.silent_gaps]
                .map(|counter| counter.load(Ordering::Relaxed));
        RadioEvents { overflows, underflows, late_bursts, silent_gaps, untimed: self.untimed.load(Ordering::Relaxed) }
    }

    pub fn events(&self) -> RadioEvents {
        self.entries().iter().map(|entry| entry.events()).fold(self.own_events(), |sum, events| RadioEvents {
            overflows: sum.overflows + events.overflows,
            underflows: sum.underflows + events.underflows,
            late_bursts: sum.late_bursts + events.late_bursts,
            silent_gaps: sum.silent_gaps + events.silent_gaps,
            untimed: sum.untimed || events.untimed,
        })
    }

    /// The most frames that any one radio has cut.
    pub fn most_frames_cut(&self) -> u64 {
        let own = |telemetry: &Self| telemetry.frames_cut.load(Ordering::Relaxed);
        self.entries().iter().map(|entry| own(&entry.telemetry)).fold(own(self), u64::max)
    }

    /// The gains of the first radio of each end, and the longest lead.
    pub fn state(&self) -> RadioState {
        let lead = self.tx_lead_microseconds.load(Ordering::Relaxed);
        let mut state = RadioState { tx_lead_seconds: (lead > 0).then(|| lead as f64 / 1e6), ..*self.state_mut() };
        for entry in self.entries() {
            let own = entry.telemetry.state();
            let RadioStatus { direction, number, .. } = *entry.status_mut();
            state.realtime_priority = own.realtime_priority.or(state.realtime_priority);
            if direction == RadioDirection::Transmit {
                state.tx_lead_seconds = own.tx_lead_seconds.into_iter().chain(state.tx_lead_seconds).reduce(f64::max);
            }
            let RadioState { tx_gain_db, tx_gain_range_db, tx_lead_is_auto, .. } = own;
            let RadioState { rx_gain_db, rx_gain_range_db, rx_gain_is_auto, .. } = own;
            state = match (direction, number) {
                (RadioDirection::Transmit, 0) => RadioState { tx_gain_db, tx_gain_range_db, tx_lead_is_auto, ..state },
                (RadioDirection::Receive, 0) => RadioState { rx_gain_db, rx_gain_range_db, rx_gain_is_auto, ..state },
                _ => state,
            };
        }
        state
    }

    pub fn state_mut(&self) -> MutexGuard<'_, RadioState> {
        self.state.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
    }
}
