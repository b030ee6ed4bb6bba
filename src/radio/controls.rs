//! Run-time controls: the stop request, and the settings that can change during a run.

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use crate::error::Error;

/// A request to stop that can be made before a run has started, and from any thread. Clones share it.
///
/// A run that is interrupted while its radio opens transmits nothing.
#[derive(Clone, Debug, Default)]
pub struct Interrupt {
    requested: Arc<AtomicBool>,
    open_transmitters: Arc<AtomicUsize>,
}

impl Interrupt {
    /// The flag that asks every run with this interrupt to stop. A signal handler may set it.
    pub fn flag(&self) -> &Arc<AtomicBool> {
        &self.requested
    }

    /// Whether the flag is set.
    pub fn is_requested(&self) -> bool {
        self.requested.load(Ordering::Relaxed)
    }

    /// Whether a run with this interrupt has a transmit stream open. Some radios keep radiating if the process exits
    /// while one is open.
    pub fn is_transmitting(&self) -> bool {
        self.open_transmitters.load(Ordering::Relaxed) > 0
    }

    #[cfg(feature = "soapy")]
    pub(super) fn begin_transmitting(&self) -> Transmitting {
        self.open_transmitters.fetch_add(1, Ordering::Relaxed);
        Transmitting(self.open_transmitters.clone())
    }
}

/// An interrupt is not a setting, so all interrupts compare equal and never make two configurations differ.
impl PartialEq for Interrupt {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

/// A guard that counts as one open transmit stream until it is dropped.
#[cfg(feature = "soapy")]
pub(super) struct Transmitting(Arc<AtomicUsize>);

#[cfg(feature = "soapy")]
impl Drop for Transmitting {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

/// Whether one radio's driver has aborted. A signal handler sets it, so it lives as long as the process.
#[derive(Clone, Copy, Debug)]
pub(super) struct AbortFlag(&'static AtomicBool);

impl AbortFlag {
    #[cfg(feature = "soapy")]
    pub fn create() -> Self {
        Self(Box::leak(Box::default()))
    }

    #[cfg(all(unix, feature = "soapy"))]
    pub fn set(self) {
        self.0.store(true, Ordering::SeqCst);
    }

    pub fn is_set(self) -> bool {
        self.0.load(Ordering::SeqCst)
    }

    pub fn error() -> Error {
        Error::Radio(
            "its driver aborted, as UHD does when a radio is unplugged; check its cable and power, and that it has \
             stopped transmitting"
                .to_owned(),
        )
    }
}

/// The controls that the user can change during a run.
#[derive(Debug, Default)]
pub struct Controls {
    interrupt: Interrupt,
    stop: AtomicBool,
    abandoned: AtomicBool,
    abort_flags: Mutex<Vec<AbortFlag>>,
    snr_db_bits: AtomicU64,
}

impl Controls {
    pub fn new(interrupt: Interrupt) -> Self {
        Self { interrupt, ..Self::default() }
    }

    pub fn snr_db(&self) -> f64 {
        f64::from_bits(self.snr_db_bits.load(Ordering::Relaxed))
    }

    pub fn set_snr_db(&self, snr_db: f64) {
        self.snr_db_bits.store(snr_db.to_bits(), Ordering::Relaxed);
    }

    pub fn stop(&self) {
        self.stop.store(true, Ordering::Relaxed);
    }

    pub fn is_stopping(&self) -> bool {
        self.stop.load(Ordering::Relaxed) || self.interrupt.is_requested()
    }

    /// Tells every stage to end without waiting for the others. It is called when one stage has hung.
    pub fn abandon(&self) {
        self.stop();
        self.abandoned.store(true, Ordering::Relaxed);
    }

    pub fn is_abandoned(&self) -> bool {
        self.abandoned.load(Ordering::Relaxed)
    }

    #[cfg(feature = "soapy")]
    pub(super) fn watch_for_abort(&self, flag: AbortFlag) {
        self.abort_flags.lock().iter_mut().for_each(|flags| flags.push(flag));
    }

    /// Returns the error to report if one of the run's drivers has aborted, which stops the stage that called it.
    pub fn driver_abort(&self) -> Option<Error> {
        self.abort_flags.lock().ok()?.iter().any(|flag| flag.is_set()).then(AbortFlag::error)
    }
}
