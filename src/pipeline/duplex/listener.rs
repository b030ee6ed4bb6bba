//! The transmitting node's receiver, which turns return frames into reports.

use crate::csi::{Report, ReportSink, Response, Reverse, message};
use crate::dsp::block::Block;
use crate::error::Result;
use crate::frame::counts::Counts;
use crate::pipeline::context::Context;
use crate::pipeline::stages::timer::StatusTimer;
use crate::radio::{Capture, Flow, SampleSource};
use crate::rx::{Frame, ReceiveConfig, Receiver};
use crate::transfer::packets::SharedLink;
use crate::tx::Interface;

pub struct Listener {
    receiver: Receiver,
    reader: Reader,
}

struct Reader {
    /// The forward channel's receive antennas and ports.
    size: [usize; 2],
    /// Each user's last totals, since not every message has room for them.
    totals: Vec<Counts>,
    reports: Box<dyn ReportSink>,
    packets: Option<SharedLink>,
}

impl Listener {
    pub fn new(interface: Interface, reports: Box<dyn ReportSink>, packets: Option<SharedLink>) -> Result<Self> {
        let config = ReceiveConfig { decodes_return_frames: true, ..ReceiveConfig::default() };
        let receiver = Receiver::new(&config, interface.waveform, interface.ports)?;
        let size = [interface.receive_antennas, interface.ports];
        let totals = vec![Counts::default(); interface.users];
        Ok(Self { receiver, reader: Reader { size, totals, reports, packets } })
    }

    /// Takes samples whose times are in the transmitter's own count.
    pub fn on_block(&mut self, block: &Block, gain_change_db: f64) -> Result<()> {
        self.receiver.receive(block, |frame| _ = self.reader.read(frame, gain_change_db))
    }

    pub fn caught_up(&mut self) {
        self.reader.reports.caught_up();
    }

    /// Listens to a radio until its samples end.
    pub fn run(mut self, mut source: impl SampleSource, context: &mut Context) -> Result<()> {
        let mut timer = StatusTimer::new(context.sample_rate_hz);
        let mut capture = Capture::default();
        while source.receive(&mut capture)? == Flow::Open {
            if !capture.block.is_empty() {
                self.on_block(&capture.block, capture.gain_change_db)?;
            }
            if timer.is_due(capture.block.end_sample()) {
                context.note_cpu_time();
            }
        }
        Ok(())
    }
}

impl Reader {
    fn read(&mut self, frame: &Frame, gain_change_db: f64) -> Option<()> {
        let [rows, ports] = self.size;
        let sounded = &frame.report.csi;
        let mut report = Report::default();
        let mut channel = Response::default();
        (sounded.ports == rows && sounded.channel.len() == rows * ports).then_some(())?;
        let (epoch, totals, rest) = message::read(frame.data(), self.size, &mut report)?;
        let kept = self.totals.get_mut(report.user)?;
        *kept = totals.unwrap_or(*kept);
        match &frame.band {
            Some(band) => channel.set_band(&band.channel),
            None => channel.set_flat(&sounded.channel),
        }
        let sample = frame.start_sample.max(0) as u64 + frame.samples;
        let epoch = (epoch, gain_change_db.round() as i32);
        report.totals = *kept;
        report.reverse = Some(Reverse { channel: channel.transposed(rows), sample, epoch });
        self.reports.send(&report, sample);
        self.packets.iter().for_each(|packets| packets.lock().accept(rest));
        Some(())
    }
}
