//! Streams a recording as blocks.

use std::ops::Range;

use num_complex::Complex32;

use super::assemble::Recording;
use crate::dsp::aligned::Aligned;
use crate::dsp::block::Block;
use crate::dsp::interleave::{split_channels, split_short_channels};
use crate::dsp::signal::Signal;
use crate::error::{Error, Result};
use crate::files::samples::track::{Stretch, Track};

/// The number of samples in one read of a file, few enough to stay in the L2 cache beside the frame being received.
pub const BLOCK_SAMPLES: u64 = 4096;
/// The number of samples converted at a time, few enough to stay in the L1 cache.
const PIECE_SAMPLES: usize = 512;
/// The range of median magnitudes that needs no rescaling. Floating-point samples outside it are rescaled, so that
/// their squares neither overflow nor underflow.
const COMFORTABLE: Range<f64> = 1e-7..1e6;

/// If this many scaled-up values in a block exceed `COMFORTABLE`, the scale came from a quiet start and is
/// chosen again.
const LOUD_VALUES: usize = 64;

/// The bytes of each track, and one piece of them as samples.
#[derive(Default)]
struct Scratch {
    tracks: Vec<Vec<u8>>,
    samples: Aligned<Complex32>,
    /// The I or the Q of a track that stores them apart.
    plane: Vec<u8>,
}

/// The read position in one track.
struct Cursor {
    track: Track,
    stretch: usize,
    /// The samples of that stretch that have been passed.
    done: u64,
}

impl Cursor {
    /// Passes the samples before a time. Returns the time of the next, and how many follow it without a break.
    fn upcoming(&mut self, from: u64) -> Option<(u64, u64)> {
        loop {
            let &Stretch { samples, time, .. } = self.track.stretches.get(self.stretch)?;
            self.done = self.done.max(from.saturating_sub(time));
            if self.done < samples {
                return Some((time + self.done, samples - self.done));
            }
            (self.stretch, self.done) = (self.stretch + 1, 0);
        }
    }

    fn read(&mut self, samples: u64, bytes: &mut Vec<u8>, plane: &mut Vec<u8>) -> Result<()> {
        let (Track { format, planar_offset, stretches, .. }, stride) = (&self.track, self.track.stride());
        let (data, len) = (&stretches[self.stretch].data, (samples * stride) as usize);
        let read = |offset: u64, bytes: &mut [u8]| {
            data.fill(self.done * stride + offset, bytes).map_err(|cause| Error::io(data.path(), cause))
        };
        bytes.resize(if planar_offset.is_some() { 2 * len } else { len }, 0);
        match *planar_offset {
            None => read(0, bytes)?,
            Some(offset) => {
                let part_bytes = format.sample_bytes() / 2;
                plane.resize(len, 0);
                for part in 0..2 {
                    read(part as u64 * offset, plane)?;
                    let places = bytes.chunks_exact_mut(part_bytes).skip(part).step_by(2);
                    places.zip(plane.chunks_exact(part_bytes)).for_each(|(place, bytes)| place.copy_from_slice(bytes));
                }
            }
        }
        format.reorder(bytes);
        self.done += samples;
        Ok(())
    }
}

/// Reads the samples that every antenna has, with time counted from the first of them.
pub struct Reader {
    cursors: Vec<Cursor>,
    order: Vec<usize>,
    /// Whether the tracks simply run side by side. The gaps are then those of the first, since others may not mark them.
    is_parallel: bool,
    origin: u64,
    /// One scale for all antennas. The first samples that are not zero choose it, and far louder ones choose it again.
    scale: Option<f64>,
    scratch: Scratch,
}

impl Reader {
    pub fn new(Recording { tracks, order, .. }: &Recording) -> Self {
        let cursor = |track: &Track| Cursor { track: track.clone(), stretch: 0, done: 0 };
        Self {
            cursors: tracks.iter().map(cursor).collect(),
            order: order.clone(),
            is_parallel: tracks
                .iter()
                .skip(1)
                .all(|track| track.stretches.len() == 1 && track.start_time() == tracks[0].start_time()),
            origin: tracks.iter().map(Track::start_time).max().unwrap_or(0),
            scale: None,
            scratch: Scratch::default(),
        }
    }

    /// The time of the next sample that every antenna has, and how many follow it without a break.
    fn upcoming(&mut self) -> Option<(u64, u64)> {
        let mut from = 0;
        loop {
            let ((time, mut count), mut latest) = (self.cursors[0].upcoming(from)?, 0);
            for cursor in &mut self.cursors[1..] {
                let (own_time, own_count) = cursor.upcoming(if self.is_parallel { 0 } else { time })?;
                (latest, count) = (latest.max(own_time), count.min(own_count));
            }
            if self.is_parallel || latest <= time {
                return Some((time.saturating_sub(self.origin), count));
            }
            from = latest;
        }
    }

    /// Passes over samples without reading them, and returns how many there were.
    pub fn skip(&mut self, samples: u64) -> u64 {
        let mut skipped = 0;
        while let Some((_, count)) = self.upcoming().filter(|_| skipped < samples) {
            let count = count.min(samples - skipped);
            self.cursors.iter_mut().for_each(|cursor| cursor.done += count);
            skipped += count;
        }
        skipped
    }

    /// Reads the next block, of up to so many samples. Returns false at the end.
    pub fn read(&mut self, block: &mut Block, most_samples: u64) -> Result<bool> {
        let Some((time, count)) = self.upcoming().map(|(time, count)| (time, count.min(most_samples))) else {
            return Ok(false);
        };
        block.reshape(time, self.order.len(), 0);
        block.antennas.iter_mut().for_each(|signal| signal.set_len(count as usize));
        for start in (0..count).step_by(BLOCK_SAMPLES as usize) {
            let count = BLOCK_SAMPLES.min(count - start);
            self.read_into(&mut block.antennas, start as usize, count)?;
        }
        if !self.order.is_sorted() {
            let mut unordered = std::mem::take(&mut block.antennas);
            block.antennas.extend(self.order.iter().map(|&channel| std::mem::take(&mut unordered[channel])));
        }
        Ok(true)
    }

    /// Overwrites so many samples of each channel from index `start` on.
    fn read_into(&mut self, mut antennas: &mut [Signal], start: usize, count: u64) -> Result<()> {
        let Scratch { tracks, samples, plane } = &mut self.scratch;
        tracks.resize_with(self.cursors.len(), Vec::new);
        self.cursors.iter_mut().zip(&mut *tracks).try_for_each(|(cursor, bytes)| cursor.read(count, bytes, plane))?;
        self.scale = match self.scale {
            None => scale_for(&self.cursors, tracks, 0.0, 1),
            Some(scale) if scale > 1.0 => {
                scale_for(&self.cursors, tracks, COMFORTABLE.end / scale, LOUD_VALUES).or(Some(scale))
            }
            settled => settled,
        };
        for (Cursor { track, .. }, bytes) in self.cursors.iter().zip(&*tracks) {
            let own;
            (own, antennas) = antennas.split_at_mut(track.channels);
            if track.format.short_step().is_some_and(|step| split_short_channels(bytes, step, own, start)) {
                continue;
            }
            let sample_bytes = track.format.sample_bytes();
            for (piece, bytes) in bytes.chunks(PIECE_SAMPLES * track.channels * sample_bytes).enumerate() {
                samples.set_len(bytes.len() / sample_bytes);
                track.format.convert(bytes, self.scale.unwrap_or(1.0), bytemuck::cast_slice_mut(samples));
                split_channels(samples, own, start + piece * PIECE_SAMPLES);
            }
        }
        Ok(())
    }
}

/// Returns a scale factor for the magnitudes above `floor`, or `None` if the block has fewer than `enough` of them.
fn scale_for(cursors: &[Cursor], tracks: &[Vec<u8>], floor: f64, enough: usize) -> Option<f64> {
    let per_track = cursors.iter().zip(tracks).map(|(cursor, bytes)| cursor.track.format.magnitudes(bytes));
    let Some(magnitudes) = per_track.collect::<Option<Vec<_>>>() else { return Some(1.0) };
    let mut magnitudes: Vec<f64> =
        magnitudes.concat().into_iter().filter(|&magnitude| magnitude.is_normal() && magnitude > floor).collect();
    let middle = (magnitudes.len() >= enough).then(|| (magnitudes.len() - 1) / 2)?;
    let median = *magnitudes.select_nth_unstable_by(middle, f64::total_cmp).1;
    Some(if COMFORTABLE.contains(&median) { 1.0 } else { 0.01 / median })
}

impl Recording {
    /// The number of samples that every antenna has.
    pub fn samples(&self) -> u64 {
        Reader::new(self).skip(u64::MAX)
    }
}
