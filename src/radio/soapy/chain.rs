//! One direction of a radio: its channels, and how its stream is opened.

use num_complex::Complex32;
use soapysdr::{Device, Direction, RxStream, TxStream};

use super::channel::{Channel, Gain, Tuning};
use super::control::{args, failed};
use crate::error::Result;
use crate::radio::profile::Profile;

/// The configuration of one direction of a radio, with all that is needed to reopen its stream.
pub struct Chain {
    direction: Direction,
    pub channels: Vec<usize>,
    pub stream_args: String,
    pub gain: Option<Gain>,
    pub tuning: Tuning,
}

impl Chain {
    pub fn new(direction: Direction, channels: Vec<usize>, stream_args: String) -> Self {
        Self { direction, channels, stream_args, gain: None, tuning: Tuning::default() }
    }

    pub fn channels_on<'a>(&self, device: &'a Device, profile: &'a Profile) -> Vec<Channel<'a>> {
        self.channels.iter().map(|&number| Channel { device, profile, direction: self.direction, number }).collect()
    }

    pub fn open_tx(&self, device: &Device) -> Result<TxStream<Complex32>> {
        let stream = device.tx_stream_args(&self.channels, args("tx.stream_args", &self.stream_args)?);
        stream.map_err(failed("open the transmit stream"))
    }

    pub fn open_rx(&self, device: &Device) -> Result<RxStream<Complex32>> {
        let stream = device.rx_stream_args(&self.channels, args("rx.stream_args", &self.stream_args)?);
        stream.map_err(failed("open the receive stream"))
    }

    /// Gives every channel the chain's gain. A bladeRF needs this each time that a stream is opened.
    pub fn apply_gain(&self, device: &Device) -> Result<()> {
        let Some(gain) = self.gain else { return Ok(()) };
        let set = |&number| device.set_gain(self.direction, number, gain.decibels).map_err(failed("set the gain"));
        self.channels.iter().try_for_each(set)
    }
}
