//! Serialises a driver's control calls, notes when its radio has gone, and turns its errors into messages.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock};
use std::time::Duration;

use soapysdr::{Args, Device, ErrorCode};

use super::family::{Family, OnlyPluto};
use super::{abort, log};
use crate::error::{Error, Result};
use crate::radio::controls::AbortFlag;
use crate::radio::profile::parse_args;

/// A radio that moves no samples for this long has stalled.
pub const STALL: Duration = Duration::from_secs(3);
/// SoapyBladeRF's words for an unplugged radio.
const BLADERF_IS_GONE: &str = "No device(s) available";

/// A device handle behind a mutex, since drivers do not lock their control calls. Streams need no lock.
#[derive(Clone)]
pub struct Control(Arc<Shared>);

struct Shared {
    /// The device, which is `None` only while it is being closed.
    device: Mutex<Option<Device>>,
    family: Family,
    is_remote: bool,
    aborted: AbortFlag,
    /// The driver's words, once they have shown that the radio has gone.
    gone: OnceLock<String>,
    _only_pluto: Option<OnlyPluto>,
}

impl Control {
    pub fn new(device: Device, family: Family, is_remote: bool, aborted: AbortFlag) -> Result<Self> {
        let only_pluto = (family == Family::Pluto && !is_remote).then(OnlyPluto::claim).transpose()?;
        let device = Mutex::new(Some(device));
        Ok(Self(Arc::new(Shared {
            device,
            family,
            is_remote,
            aborted,
            gone: OnceLock::new(),
            _only_pluto: only_pluto,
        })))
    }

    pub fn family(&self) -> Family {
        self.0.family
    }

    pub fn abort_flag(&self) -> AbortFlag {
        self.0.aborted
    }

    /// Makes an abort in the driver stop only this thread, which must have a watchdog.
    pub fn contain_aborts(&self) {
        abort::contain_on_this_thread(self.0.aborted);
    }

    /// Makes control calls while no other thread does. It fails without making them if the radio has gone.
    pub fn with_device<T>(&self, calls: impl FnOnce(&Device) -> Result<T>) -> Result<T> {
        self.check_present()?;
        let device = self.0.lock();
        self.check_present()?;
        calls(device.as_ref().ok_or_else(|| Error::Radio("it is closed".to_owned()))?)
    }

    /// Returns the radio's hardware time, or `None` if it keeps none or has gone.
    pub fn time_ns(&self) -> Option<i64> {
        let read = |device: &Device| {
            let time_ns = match device.has_hardware_time(None) {
                Ok(true) => device.get_hardware_time(None).map(Some),
                other => other.map(|_| None),
            };
            Ok(time_ns.inspect_err(|cause| self.note_error(cause)).unwrap_or_default())
        };
        self.with_device(read).ok().flatten()
    }

    /// Takes note of an error from a running radio. UHD and SoapyRemote throw only when they have lost the radio, and
    /// libbladeRF says when it has.
    pub fn note_error(&self, cause: &soapysdr::Error) {
        // An ordinary fault of a stream has a code and no words.
        let is_exception = matches!(cause.code, ErrorCode::StreamError | ErrorCode::Other) && !cause.message.is_empty();
        let is_final = self.0.family.is_usrp() || self.0.is_remote || cause.message.contains(BLADERF_IS_GONE);
        if is_exception && is_final {
            self.0.gone.get_or_init(|| log::on_one_line(&cause.message));
        }
    }

    /// Takes note of an error from a stream, and fails if the radio has gone.
    pub fn check_after(&self, cause: &soapysdr::Error) -> Result<()> {
        self.note_error(cause);
        // A bladeRF's streams give no reason, but a read of its clock does.
        if self.0.family == Family::BladeRf && cause.code == ErrorCode::StreamError {
            self.time_ns();
        }
        self.check_present()
    }

    /// Fails once the radio has gone, or its driver has aborted.
    pub fn check_present(&self) -> Result<()> {
        match self.0.gone.get() {
            Some(words) => Err(self.lost(&format!("it has gone ({words})"))),
            None if self.0.aborted.is_set() => Err(AbortFlag::error()),
            None => Ok(()),
        }
    }

    /// Returns the error for a radio that has stopped working, with what to check.
    pub fn lost(&self, symptom: &str) -> Error {
        let advice = if self.0.is_remote {
            "check that its SoapyRemote server is running and can be reached, and read that server's log"
        } else {
            "check its cable and power"
        };
        Error::Radio(format!("{symptom}; {advice}"))
    }

    /// Whether dropping this handle closes the radio. It does not if the radio has gone, or if a thread that hung in
    /// its driver holds another handle.
    pub fn can_close(&self) -> bool {
        !self.0.has_gone() && Arc::strong_count(&self.0) == 1
    }

    /// Closes a stream, unless the radio has gone: libuhd would then abort, and the others would wait for it.
    pub fn close<Stream>(&self, stream: Stream) {
        if self.0.has_gone() { std::mem::forget(stream) } else { drop(stream) }
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Option<Device>> {
        self.device.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
    }

    fn has_gone(&self) -> bool {
        self.gone.get().is_some() || self.aborted.is_set()
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        let device = self.lock().take();
        if self.has_gone() {
            std::mem::forget(device);
        } else {
            drop(device);
        }
        log::report_repeats();
    }
}

/// Returns a function that wraps a driver's error with the name of the operation that failed.
pub fn failed(doing: &str) -> impl Fn(soapysdr::Error) -> Error {
    move |cause| Error::Radio(format!("cannot {doing}: {}", words_of(cause)))
}

pub fn words_of(cause: soapysdr::Error) -> String {
    if cause.message.is_empty() { format!("{:?}", cause.code) } else { log::on_one_line(&cause.message) }
}

pub fn args(setting: &str, text: &str) -> Result<Args> {
    Ok(parse_args(setting, text)?.into_iter().collect())
}

/// The relative difference within which two sample rates count as equal. The receiver tracks the residual offset.
const RATE_TOLERANCE: f64 = 200e-6;

pub fn same_rate(a_hz: f64, b_hz: f64) -> Result<()> {
    if (a_hz / b_hz - 1.0).abs() <= RATE_TOLERANCE {
        return Ok(());
    }
    Err(Error::Config(format!(
        "the channels run at {a_hz:.0} and {b_hz:.0} samples a second; choose a `rate` that all of them can make"
    )))
}
