//! A block of samples from several antennas over the same time interval.

use std::ops::Range;

use num_complex::Complex32;

use super::signal::Signal;
use crate::error::{Result, require};

/// One change of a switch, through which an RF chain serves several ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SwitchEvent {
    /// The sample time of the change.
    pub sample: u64,
    /// The port that the chain feeds from then on.
    pub port: usize,
    /// The RF chain, which is 0 where there is only one.
    pub chain: usize,
}

/// Simultaneous samples of every antenna, with the time of the first. Full scale is ±1.
///
/// Time is the sample count: a block that does not start where the last one ended marks a gap.
///
/// ```
/// use linewave::{Block, Complex32};
///
/// let block = Block::try_from_antennas(100, &[[Complex32::ONE; 8], [Complex32::I; 8]])?;
/// assert_eq!((block.antenna_count(), block.len()), (2, 8));
/// assert_eq!(block.samples(1).next(), Some(Complex32::I));
/// # Ok::<(), linewave::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Block {
    pub(crate) start_sample: u64,
    pub(crate) antennas: Vec<Signal>,
    /// The schedule of an antenna switch during the block, in order of time.
    pub(crate) switch_events: Vec<SwitchEvent>,
}

impl Block {
    /// Creates a block by copying one slice of samples for each antenna.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`](crate::Error::Config) if the slices differ in length.
    pub fn try_from_antennas(start_sample: u64, antennas: &[impl AsRef<[Complex32]>]) -> Result<Self> {
        let mut block = Self::default();
        block.try_set_antennas(start_sample, antennas)?;
        Ok(block)
    }

    /// Replaces the contents as [`Self::try_from_antennas`] would make them, and reuses the memory.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`](crate::Error::Config) if the slices differ in length. The block is then unchanged.
    pub fn try_set_antennas(&mut self, start_sample: u64, antennas: &[impl AsRef<[Complex32]>]) -> Result<()> {
        require_equal_lengths(antennas)?;
        self.set_antennas(start_sample, antennas);
        Ok(())
    }

    /// Creates a block by copying one slice of samples for each antenna.
    ///
    /// If the slices differ in length, it logs a warning through `tracing` and cuts them all to the shortest.
    /// [`Self::try_from_antennas`] returns an error instead.
    pub fn from_antennas(start_sample: u64, antennas: &[impl AsRef<[Complex32]>]) -> Self {
        let mut block = Self::default();
        block.set_antennas(start_sample, antennas);
        block
    }

    /// Replaces the contents as [`Self::from_antennas`] would make them, and reuses the memory.
    pub fn set_antennas(&mut self, start_sample: u64, antennas: &[impl AsRef<[Complex32]>]) {
        if let Err(error) = require_equal_lengths(antennas) {
            tracing::warn!("{error}; all are cut to the shortest");
        }
        let len = antennas.iter().map(|samples| samples.as_ref().len()).min().unwrap_or(0);
        self.reshape(start_sample, antennas.len(), len);
        for (signal, samples) in self.antennas.iter_mut().zip(antennas) {
            signal.write_from(0, &samples.as_ref()[..len]);
        }
    }

    /// Replaces the switch schedule with pairs of a sample time and the first chain's port.
    ///
    /// Times outside the block are left out.
    pub fn set_switch_schedule(&mut self, events: impl IntoIterator<Item = (u64, usize)>) {
        let times = self.start_sample..self.end_sample();
        let within = events.into_iter().filter(|(sample, _)| times.contains(sample));
        self.switch_events = within.map(|(sample, port)| SwitchEvent { sample, port, chain: 0 }).collect();
        self.switch_events.sort_by_key(|event| event.sample);
    }

    /// The time of the first sample.
    pub fn start_sample(&self) -> u64 {
        self.start_sample
    }

    /// Moves the block, and its switch schedule, to another time.
    pub fn set_start_sample(&mut self, start_sample: u64) {
        let old = std::mem::replace(&mut self.start_sample, start_sample);
        self.switch_events.iter_mut().for_each(|event| event.sample = start_sample.saturating_add(event.sample - old));
    }

    /// The antenna switch events during the block, in order. Only a switched transmitter's blocks have any.
    pub fn switch_schedule(&self) -> &[SwitchEvent] {
        &self.switch_events
    }

    /// The number of samples for each antenna.
    pub fn len(&self) -> usize {
        self.antennas.first().map_or(0, Signal::len)
    }

    /// Whether there are no samples.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The number of antennas.
    pub fn antenna_count(&self) -> usize {
        self.antennas.len()
    }

    /// The samples of one antenna, or none if there is no such antenna.
    pub fn samples(&self, antenna: usize) -> impl Iterator<Item = Complex32> {
        self.antennas.get(antenna).into_iter().flat_map(|signal| signal.values(0..signal.len()))
    }

    pub(crate) fn end_sample(&self) -> u64 {
        self.start_sample + self.len() as u64
    }

    /// Prepares a recycled block for reuse. Old samples remain until they are overwritten.
    pub(crate) fn reshape(&mut self, start_sample: u64, antennas: usize, len: usize) {
        self.start_sample = start_sample;
        self.antennas.resize_with(antennas, Signal::default);
        self.antennas.iter_mut().for_each(|signal| signal.resize(len));
        self.switch_events.clear();
    }

    pub(crate) fn set_silent(&mut self, start_sample: u64, antennas: usize, len: usize) {
        self.reshape(start_sample, antennas, 0);
        self.reshape(start_sample, antennas, len);
    }

    /// Zeroes the samples within these times.
    pub(crate) fn blank(&mut self, times: Range<u64>) {
        let [start, end] =
            [times.start, times.end].map(|time| time.saturating_sub(self.start_sample).min(self.len() as u64) as usize);
        self.antennas.iter_mut().flat_map(|signal| signal.slice_mut(start..end)).for_each(|part| part.fill(0.0));
    }

    /// Drops the samples from this time on.
    pub(crate) fn cut_at(&mut self, end_sample: u64) {
        let len = end_sample.saturating_sub(self.start_sample).min(self.len() as u64);
        self.antennas.iter_mut().for_each(|signal| signal.resize(len as usize));
    }

    /// Replaces the contents with a copy of part of another block.
    pub(crate) fn set_to_part(&mut self, source: &Block, range: Range<usize>) {
        self.reshape(source.start_sample + range.start as u64, source.antennas.len(), 0);
        self.antennas
            .iter_mut()
            .zip(&source.antennas)
            .for_each(|(signal, source)| signal.append(source, range.clone()));
        let times = self.start_sample..self.end_sample();
        self.switch_events.extend(source.switch_events.iter().filter(|event| times.contains(&event.sample)));
    }
}

fn require_equal_lengths(antennas: &[impl AsRef<[Complex32]>]) -> Result<()> {
    let first_len = antennas.first().map_or(0, |samples| samples.as_ref().len());
    for (antenna, samples) in antennas.iter().enumerate() {
        let len = samples.as_ref().len();
        require!(len == first_len, "antenna {antenna} has {len} samples, but antenna 0 has {first_len}");
    }
    Ok(())
}
