//! Exports the first user's channel as a trace that the simulator can play back.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, Write};
use std::path::{Path, PathBuf};

use num_complex::{Complex32, Complex64};

use super::observer::Observer;
use crate::csi::Report;
use crate::dsp::amplitude_ratio;
use crate::dsp::ramp::Ramp;
use crate::dsp::signal::{narrow, widen};
use crate::error::{Error, Result};
use crate::files;
use crate::files::numpy::array_header;
use crate::frame::counts::Sent;
use crate::rx::Frame;
use crate::support::background::{Background, Worker};

/// The most frames that may queue for the disk.
const FRAMES_WAITING: usize = 256;

/// One frame's channel.
#[derive(Default)]
struct Snapshot {
    seconds: f64,
    frequencies_hz: Vec<f64>,
    /// The numbers of receive antennas and of ports, and such a matrix for each frequency.
    size: [usize; 2],
    values: Vec<Complex32>,
}

/// Collects snapshots in a nameless file, and writes the archive in one step at the end.
struct TraceWriter {
    path: PathBuf,
    values: File,
    times_seconds: Vec<f64>,
    last: Snapshot,
    /// The factor that gives the first snapshot a mean power of 1.
    scale: f64,
    left_out: u64,
}

impl TraceWriter {
    /// Removes the phase and the delay by which the oscillators and clocks moved since the last snapshot.
    fn align(&self, snapshot: &mut Snapshot) {
        let entries = snapshot.size[0] * snapshot.size[1];
        let product = |(old, new): (&[Complex32], &[Complex32])| {
            old.iter().zip(new).map(|(&old, &new)| widen(old) * widen(new).conj()).sum()
        };
        let products: Vec<Complex64> =
            self.last.values.chunks(entries).zip(snapshot.values.chunks(entries)).map(product).collect();
        let ramp = Ramp::fit(&snapshot.frequencies_hz, &products);
        for (values, &frequency) in snapshot.values.chunks_mut(entries).zip(&snapshot.frequencies_hz) {
            values
                .iter_mut()
                .for_each(|value| *value = narrow(widen(*value) * Complex64::cis(ramp.at(frequency)) * self.scale));
        }
    }

    /// The length of the values of all the times that are kept.
    fn value_bytes(&self) -> u64 {
        self.times_seconds.len() as u64 * size_of_val(&self.last.values[..]) as u64
    }

    /// Writes the archive. If the disk is full, it keeps the start of the trace, and still returns the error.
    fn write_what_fits(&mut self) -> io::Result<()> {
        let path = self.path.clone();
        let Err(cause) = files::replace(&path, |file| self.write_archive(file)) else { return Ok(()) };
        let is_full =
            matches!(cause.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge);
        while is_full && self.times_seconds.len() > 1 && !files::is_special(&path) {
            // The values that are given up make room for the archive.
            self.times_seconds.truncate(self.times_seconds.len() / 2);
            self.values.set_len(self.value_bytes())?;
            if files::replace(&path, |file| self.write_archive(file)).is_ok() {
                tracing::warn!("`export_channel` had room for only its first {} frames", self.times_seconds.len());
                break;
            }
        }
        Err(cause)
    }

    fn write_archive(&mut self, mut file: File) -> io::Result<()> {
        let axes = [&self.times_seconds, &self.last.frequencies_hz];
        let [rows, ports] = self.last.size;
        let header = array_header("c8", &[axes[0].len(), axes[1].len(), rows, ports]);
        let [times, frequencies] =
            axes.map(|axis| [&array_header("f8", &[axis.len()])[..], bytemuck::cast_slice(axis)].concat());
        self.values.rewind()?;
        let h = &mut header.chain((&self.values).take(self.value_bytes()));
        files::zip::write(
            &mut file,
            &mut [("time_s.npy", &mut &times[..]), ("freq_hz.npy", &mut &frequencies[..]), ("h.npy", h)],
        )
    }
}

impl Worker<Snapshot> for TraceWriter {
    fn take(&mut self, snapshot: &mut Snapshot) -> Result<()> {
        let power =
            snapshot.values.iter().map(|&value| widen(value).norm_sqr()).sum::<f64>() / snapshot.values.len() as f64;
        let follows = |&last: &f64| {
            last < snapshot.seconds
                && (snapshot.size, &snapshot.frequencies_hz) == (self.last.size, &self.last.frequencies_hz)
        };
        if !power.is_normal() || !self.times_seconds.last().is_none_or(follows) {
            self.left_out += 1;
            return Ok(());
        }
        if self.times_seconds.is_empty() {
            self.scale = power.sqrt().recip();
        }
        self.align(snapshot);
        self.values.write_all(bytemuck::cast_slice(&snapshot.values)).map_err(|cause| Error::io(&self.path, cause))?;
        self.times_seconds.push(snapshot.seconds);
        std::mem::swap(&mut self.last, snapshot);
        Ok(())
    }

    fn close(&mut self) -> Result<()> {
        if self.left_out > 0 {
            tracing::warn!(
                "`export_channel` left out {} frames, whose sizes differ from those of the first",
                self.left_out
            );
        }
        if self.times_seconds.is_empty() {
            tracing::warn!("`export_channel` wrote nothing, since no frame was heard");
            return Ok(());
        }
        self.write_what_fits().map_err(|cause| Error::io(&self.path, cause))
    }
}

/// An observer that writes `h[time, frequency, receive antenna, port]`, `time_s` and `freq_hz` as a NumPy archive.
pub struct TraceExport {
    writer: Background<Snapshot>,
    snapshot: Snapshot,
    sample_rate_hz: f64,
    gain_change_db: f64,
}

impl TraceExport {
    pub fn create(path: &Path, sample_rate_hz: f64, patient: bool) -> Result<Self> {
        let values = tempfile::tempfile_in(files::folder_of(path)).map_err(|cause| Error::io(path, cause))?;
        let writer = TraceWriter {
            path: path.to_owned(),
            values,
            times_seconds: Vec::new(),
            last: Snapshot::default(),
            scale: 1.0,
            left_out: 0,
        };
        Ok(Self {
            writer: Background::spawn("export", FRAMES_WAITING, patient, writer)?,
            snapshot: Snapshot::default(),
            sample_rate_hz,
            gain_change_db: 0.0,
        })
    }
}

impl Observer for TraceExport {
    fn on_gain_change(&mut self, decibels: f64) {
        self.gain_change_db = decibels;
    }

    fn on_frame(&mut self, user: usize, frame: &Frame, _: &mut Report) -> Result<()> {
        if user != 0 {
            return Ok(());
        }
        let Snapshot { seconds, frequencies_hz, size, values } = &mut self.snapshot;
        let gain = amplitude_ratio(-self.gain_change_db);
        *seconds = (frame.start_sample + frame.samples as i64) as f64 / self.sample_rate_hz;
        frequencies_hz.clear();
        values.clear();
        for (frequency_hz, matrix) in frame.csi_over_frequency() {
            *size = [matrix.rows(), matrix.columns()];
            frequencies_hz.push(frequency_hz);
            values.extend(matrix.entries().iter().map(|entry| narrow(entry * gain)));
        }
        // A frame that a slow disk drops only widens the step between two times.
        self.writer.offer(&mut self.snapshot).map(drop)
    }

    fn finish(&mut self, _: Option<Sent>) -> Result<()> {
        self.writer.finish()
    }
}
