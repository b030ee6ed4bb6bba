//! Antenna switches and mirrors on timed GPIO.

use std::collections::VecDeque;
use std::ffi::CString;

use soapysdr::{Args, Device};

use super::control::{Control, failed};
use super::family::Family;
use super::gpio::GpioHandle;
use crate::dsp::block::SwitchEvent;
use crate::error::{Error, Result, require};
use crate::radio::profile::Gpio;

/// A command queue that spans less time than this is shallow: a fallback clock is too coarse to show when it has room.
const SHALLOW_SECONDS: f64 = 0.01;

/// The GPIO pins that select each RF chain's port, and the timed writes pending on them.
pub struct Switch {
    handle: GpioHandle,
    bank: CString,
    /// For each chain, the levels that select each of its ports, and the levels that it has now.
    pin_map: Vec<Vec<u32>>,
    levels: Vec<u32>,
    mask: u32,
    queue_depth: usize,
    is_shallow: bool,
    /// The time by which each write follows the timestamp of the samples that it is for.
    delay_ticks: i64,
    /// The ticks of the last `queue_depth` writes.
    recent: VecDeque<i64>,
}

fn gpio_error(message: String) -> Error {
    Error::Radio(format!("GPIO: {message}"))
}

impl Switch {
    pub fn open(
        device: &Device,
        family: Family,
        listing: Option<Args>,
        gpio: &Gpio,
        pin_map: Vec<Vec<u32>>,
    ) -> Result<Self> {
        require!(
            family != Family::X400,
            "`rf_chains` needs GPIO, and the pins of an X410 or X440 need a source that SoapySDR cannot select"
        );
        let timed = device.has_hardware_time(None).unwrap_or(false) && device.set_hardware_time(Some("CMD"), 0).is_ok();
        require!(timed, "`rf_chains` needs timed GPIO, and this radio cannot time commands");
        let listing = listing
            .ok_or_else(|| gpio_error("the radio is not listed by its driver, so its pins cannot be reached".into()))?;
        let mut handle = GpioHandle::open(&listing).map_err(gpio_error)?;
        // A driver without GPIO accepts every write and does nothing.
        let banks = handle.banks();
        require!(banks.contains(&gpio.bank), "gpio.bank is {:?}, but this radio's banks are {banks:?}", gpio.bank);
        let name = |suffix: &str| {
            CString::new(format!("{}{suffix}", gpio.bank)).map_err(|cause| gpio_error(cause.to_string()))
        };
        let bank = name("")?;
        let mask = pin_map.iter().flatten().fold(0, |mask, levels| mask | levels);
        let levels = pin_map.iter().map(|levels| levels[0]).collect();
        // This releases the pins from a USRP's automatic control. Other radios have no such register.
        let _ = handle.write(&name(":CTRL")?, 0, mask);
        handle.make_outputs(&bank, mask).map_err(gpio_error)?;
        let queue_depth = gpio.queue_depth.min(family.deepest_command_queue());
        let is_shallow = queue_depth as f64 * gpio.min_interval_seconds < SHALLOW_SECONDS;
        let delay_ticks = gpio.delay_samples.unwrap_or(family.least_tx_delay_samples()).into();
        Ok(Self { handle, bank, pin_map, levels, mask, queue_depth, is_shallow, delay_ticks, recent: VecDeque::new() })
    }

    /// Returns the tick at which the pins must move for the samples that are stamped with `tick`.
    pub fn edge_for(&self, tick: i64) -> i64 {
        tick + self.delay_ticks
    }

    /// Whether the queue is so shallow that the radio's clock must be read between commands, although each read blocks
    /// until they have all run.
    pub fn is_shallow(&self) -> bool {
        self.is_shallow
    }

    /// Returns the tick at which the radio's command queue will have room, or `None` if it has never filled.
    pub fn room_at(&self) -> Option<i64> {
        self.recent.front().filter(|_| self.recent.len() == self.queue_depth).map(|tick| tick + 1)
    }

    /// Notes a chain's new port, which the next write selects.
    pub fn connect(&mut self, SwitchEvent { chain, port, .. }: SwitchEvent) {
        let choices = &self.pin_map[chain];
        self.levels[chain] = choices[port % choices.len()];
    }

    pub fn write(&mut self, control: &Control, tick: i64, time_ns: i64) -> Result<()> {
        let levels = self.levels.iter().fold(0, |all, levels| all | levels);
        // The command time applies to the whole radio, so nothing else may be set meanwhile.
        let written = control.with_device(|device| {
            device.set_hardware_time(Some("CMD"), time_ns).map_err(failed("time a GPIO write"))?;
            let written = self.handle.write(&self.bank, levels, self.mask).map_err(gpio_error);
            device.set_hardware_time(Some("CMD"), 0).map_err(failed("clear the command time"))?;
            written
        });
        if self.recent.len() == self.queue_depth {
            self.recent.pop_front();
        }
        self.recent.push_back(tick);
        written
    }
}
