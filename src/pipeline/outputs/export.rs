//! Exports each frame's channel estimate as CSV.

use std::fmt::Write as _;
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use super::observer::Observer;
use crate::channel::{EXPORT_COLUMNS, EXPORT_VERSION};
use crate::csi::Report;
use crate::dsp::decibels;
use crate::error::{Error, Result};
use crate::files;
use crate::frame::counts::Sent;
use crate::rx::Frame;
use crate::support::background::{Background, Worker};

/// The most exported rows that may queue for the disk.
const ROWS_WAITING: usize = 1 << 14;

/// The background worker that writes CSV rows to the export file.
struct RowWriter {
    path: PathBuf,
    file: File,
    /// The length of the rows that were written whole.
    whole_bytes: u64,
}

impl Worker<String> for RowWriter {
    /// Writes a row in one call, so that a killed run leaves only whole rows. A row that a full disk cuts is removed.
    fn take(&mut self, row: &mut String) -> Result<()> {
        if let Err(cause) = self.file.write_all(row.as_bytes()) {
            // A pipe or a device cannot be shortened.
            let _ = self.file.set_len(self.whole_bytes);
            return Err(Error::io(&self.path, cause));
        }
        self.whole_bytes += row.len() as u64;
        Ok(())
    }

    fn close(&mut self) -> Result<()> {
        Ok(())
    }
}

/// An observer that writes one CSV row of CSI for each frame. See `docs/measuring.md`.
pub struct ChannelExport {
    writer: Background<String>,
    row: String,
    sample_rate_hz: f64,
    /// The numbers of channel matrix entries and of ports in the first frame, which fix the columns.
    size: Option<(usize, usize)>,
    left_out: u64,
    gain_change_db: f64,
}

impl ChannelExport {
    /// Checks that the file can be written, and changes nothing.
    pub fn check(path: &Path) -> Result<()> {
        let writable =
            if path.is_file() { File::options().append(true).open(path).map(drop) } else { files::probe(path) };
        writable.map_err(|cause| Self::refusal(path, cause))
    }

    fn refusal(path: &Path, cause: std::io::Error) -> Error {
        Error::Config(format!("`export_channel` {path:?}: {cause}"))
    }

    pub fn create(path: &Path, sample_rate_hz: f64, patient: bool) -> Result<Self> {
        let file = File::create(path).map_err(|cause| Self::refusal(path, cause))?;
        let rows = RowWriter { path: path.to_owned(), file, whole_bytes: 0 };
        let writer = Background::spawn("export", ROWS_WAITING, patient, rows)?;
        Ok(Self { writer, row: String::new(), sample_rate_hz, size: None, left_out: 0, gain_change_db: 0.0 })
    }

    fn write_row(&mut self, frame: &Frame) -> std::fmt::Result {
        let report = &frame.report;
        let row = &mut self.row;
        let entries = report.csi.channel.len();
        let ports = report.csi.ports;
        let Some((channel, noise_variance)) = frame.normalized_channel() else { return Err(std::fmt::Error) };
        row.clear();
        if self.size.is_none() {
            write!(row, "# {}", EXPORT_COLUMNS.join(","))?;
            (0..entries).try_for_each(|entry| write!(row, ",h{0}_{1}_re,h{0}_{1}_im", entry / ports, entry % ports))?;
            row.push('\n');
        }
        if *self.size.get_or_insert((entries, ports)) != (entries, ports) {
            return Err(std::fmt::Error);
        }
        let time_s = frame.start_sample as f64 / self.sample_rate_hz;
        let snr_db = -decibels(noise_variance.into());
        let gain_db = decibels(report.csi.mean_gain()) - self.gain_change_db;
        write!(
            row,
            "{EXPORT_VERSION},{time_s},{},{snr_db:.3},{gain_db:.3},{},{},{},{ports}",
            report.user,
            frame.counts.bits,
            frame.counts.bit_errors,
            entries / ports
        )?;
        channel.into_iter().try_for_each(|entry| write!(row, ",{:.6},{:.6}", entry.re, entry.im))?;
        writeln!(row)
    }
}

impl Observer for ChannelExport {
    fn on_gain_change(&mut self, decibels: f64) {
        self.gain_change_db = decibels;
    }

    fn on_frame(&mut self, _: usize, frame: &Frame, _: &mut Report) -> Result<()> {
        let written = self.write_row(frame).is_ok() && self.writer.offer(&mut self.row)?;
        self.left_out += u64::from(!written);
        Ok(())
    }

    fn finish(&mut self, _: Option<Sent>) -> Result<()> {
        if self.left_out > 0 {
            tracing::warn!(
                "`export_channel` left out {} frames: the disk was too slow, or their antenna counts changed",
                self.left_out
            );
        }
        self.writer.finish()
    }
}
