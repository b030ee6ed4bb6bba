//! The encoding of a report as a UDP datagram. See `docs/air-format.md`.

use num_complex::Complex32;

use super::acknowledgement::Acknowledgement;
use super::point::{FrameSums, PointReport};
use super::report::{Csi, Images, Report, Timing};
use super::taps::{MAX_FEEDBACK_BITS, Taps, level_of, value_of};
use crate::dsp::bits::{BitReader, BitWriter};
use crate::fec::{CHECKSUM_BYTES, append_crc, has_valid_crc};
use crate::frame::counts::Counts;

const MAGIC: [u8; 4] = *b"LWFB";
const VERSION: u8 = 1;
const REPORT: u8 = 0;
const PROBE: u8 = 1;
const DAMAGE: u8 = 2;
/// A report whose CSI is a list of taps. Older transmitters, which have no OFDM, ignore it.
const TAPS_REPORT: u8 = 3;
/// The IQ images that go with the next report.
const IMAGES: u8 = 4;
/// The time of a beacon or a notice of disturbed frames, which only an array is sent.
const TIMING: u8 = 5;
/// One of several users' SINR.
const SINR: u8 = 6;
/// The sums of a point, which only a transmitter that has announced one is sent.
const POINT: u8 = 7;
/// The most causes in the report of a point, and the most bytes in the sentence of each. They keep it under 1,400 bytes.
const MOST_FINDINGS: usize = 4;
const MOST_SENTENCE_BYTES: usize = 255;
/// The limit on a received count. No real count comes near it, and sums of counts below it cannot overflow.
const MAX_COUNT: u64 = 1 << 54;
/// The limit on a received sum of real numbers, which no real sum comes near either.
const MAX_SUM: f64 = 1e28;
/// No receiver samples a band this many times the symbol rate.
const MAX_CYCLES_PER_SYMBOL: f64 = 16.0;
/// The size of the receive buffer. It exceeds the largest report, which has 16 antennas by 256 ports.
pub const MAX_BYTES: usize = 1 << 16;

/// The sender of a report, and the report's sequence number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Envelope {
    /// A random identifier that changes each time that a receiver starts.
    pub sender: u32,
    pub number: u64,
}

#[derive(Debug, PartialEq)]
pub enum Datagram {
    Report(Envelope),
    /// A connectivity test, which a transmitter sends back unchanged.
    Probe,
    Damage(Damage),
    /// The images of the report that has this envelope.
    Images(Envelope, Images),
    /// A report that holds nothing but its timing.
    Timing,
    /// A report that holds nothing but the sums of a point.
    Point,
    Sinr {
        user: u8,
        sinr: f32,
    },
}

/// A receiver's count of damaged frames. It has its own datagram, so that older transmitters can
/// still read the reports.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Damage {
    pub sender: u32,
    pub user: u8,
    pub frames: u64,
}

/// The totals that a report carries, in the order in which they are sent.
pub(super) fn totals_of(counts: &mut Counts) -> [&mut u64; 13] {
    [
        &mut counts.frames_received,
        &mut counts.frames_lost,
        &mut counts.frames_crc_failed,
        &mut counts.sounding_frames,
        &mut counts.headers_failed,
        &mut counts.bits,
        &mut counts.bit_errors,
        &mut counts.channel_bits,
        &mut counts.channel_errors,
        &mut counts.index_bits,
        &mut counts.index_errors,
        &mut counts.codeword_errors,
        &mut counts.lost_bits,
    ]
}

fn begin(kind: u8, bytes: &mut Vec<u8>) {
    bytes.clear();
    bytes.extend(MAGIC);
    bytes.extend([VERSION, kind]);
}

fn end(bytes: &mut Vec<u8>) {
    bytes.extend([0; CHECKSUM_BYTES]);
    append_crc(bytes);
}

pub fn write_probe(bytes: &mut Vec<u8>) {
    begin(PROBE, bytes);
    end(bytes);
}

pub fn write_damage(damage: Damage, bytes: &mut Vec<u8>) {
    begin(DAMAGE, bytes);
    bytes.extend(damage.sender.to_le_bytes());
    bytes.push(damage.user);
    bytes.extend(damage.frames.to_le_bytes());
    end(bytes);
}

pub fn write_images(envelope: Envelope, images: &Images, bytes: &mut Vec<u8>) {
    begin(IMAGES, bytes);
    bytes.extend(envelope.sender.to_le_bytes().into_iter().chain(envelope.number.to_le_bytes()));
    bytes.extend(images.first_frame_number.to_le_bytes());
    write_numbers(&images.chains, bytes);
    end(bytes);
}

pub fn write_timing(report: &Report, timing: Timing, bytes: &mut Vec<u8>) {
    begin(TIMING, bytes);
    bytes.extend([report.session, report.user as u8]);
    bytes.extend(report.frame_number.to_le_bytes());
    if let Timing::Beacon { arrival_symbols, cycles_per_symbol } = timing {
        bytes.extend([arrival_symbols, cycles_per_symbol].into_iter().flat_map(f64::to_le_bytes));
    }
    end(bytes);
}

fn read_timing(mut fields: Fields, report: &mut Report) -> Option<Datagram> {
    let [session, user] = fields.take()?;
    let frame_number = u16::from_le_bytes(fields.take()?);
    let timing = if fields.0.is_empty() {
        Timing::Disturbed
    } else {
        let arrival_symbols = f64::from_le_bytes(fields.take()?);
        let cycles_per_symbol = f64::from_le_bytes(fields.take()?);
        (arrival_symbols.abs() < MAX_COUNT as f64 && cycles_per_symbol.abs() < MAX_CYCLES_PER_SYMBOL).then_some(())?;
        Timing::Beacon { arrival_symbols, cycles_per_symbol }
    };
    *report = Report { session, user: user.into(), frame_number, timing: Some(timing), ..Report::default() };
    fields.0.is_empty().then_some(Datagram::Timing)
}

pub fn write_sinr(user: u8, sinr: f32, bytes: &mut Vec<u8>) {
    begin(SINR, bytes);
    bytes.push(user);
    bytes.extend(sinr.to_le_bytes());
    end(bytes);
}

/// The counts and the real numbers of a point's sums, in the order in which they are sent.
fn fields_of(sums: &mut FrameSums) -> (Vec<&mut u64>, Vec<&mut f64>) {
    let own = &mut sums.counts;
    let mut counts = vec![&mut own.frames_received, &mut own.frames_lost, &mut own.frames_damaged];
    counts.extend([&mut own.frames_crc_failed, &mut own.bits, &mut own.bit_errors]);
    counts.extend([&mut own.channel_bits, &mut own.channel_errors, &mut own.codeword_errors]);
    counts.extend([&mut own.code_blocks, &mut own.iterations]);
    counts.extend([&mut sums.frames_with_errors, &mut sums.frames_heard, &mut sums.evm_frames]);
    let mut reals = vec![&mut sums.squared_errors, &mut sums.snr, &mut sums.error_vector_power];
    reals.extend(sums.prediction.sums_mut());
    (counts, reals)
}

pub fn write_point(report: &Report, point: &PointReport, bytes: &mut Vec<u8>) {
    begin(POINT, bytes);
    bytes.extend([report.session, report.user as u8, point.detector]);
    bytes.extend(point.epoch.to_le_bytes());
    bytes.extend(point.rx_gain_db.unwrap_or(f64::NAN).to_le_bytes());
    bytes.extend(point.clipped_fraction.to_le_bytes());
    let mut sums = point.sums;
    let (counts, reals) = fields_of(&mut sums);
    bytes.extend(counts.into_iter().flat_map(|count| count.to_le_bytes()));
    bytes.extend(reals.into_iter().flat_map(|real| real.to_le_bytes()));
    for (cause, sentence) in point.findings.iter().take(MOST_FINDINGS) {
        let len = sentence.len().min(MOST_SENTENCE_BYTES);
        bytes.extend([*cause, len as u8]);
        bytes.extend(&sentence.as_bytes()[..len]);
    }
    end(bytes);
}

fn read_point(mut fields: Fields, report: &mut Report) -> Option<Datagram> {
    let [session, user, detector] = fields.take()?;
    let mut point = PointReport { detector, epoch: u32::from_le_bytes(fields.take()?), ..PointReport::default() };
    point.rx_gain_db = Some(f64::from_le_bytes(fields.take()?)).filter(|gain_db| gain_db.abs() < MAX_COUNT as f64);
    point.clipped_fraction = fields.sum()?.min(1.0);
    let (counts, reals) = fields_of(&mut point.sums);
    for count in counts {
        *count = fields.count()?;
    }
    for real in reals {
        *real = fields.sum()?;
    }
    while let Some([cause, len]) = fields.take() {
        let sentence = String::from_utf8_lossy(fields.0.split_off(..usize::from(len))?);
        point.findings.push((cause, sentence.replace(char::is_control, " ")));
    }
    let is_whole = fields.0.is_empty() && point.findings.len() <= MOST_FINDINGS && point.sums.is_plausible();
    *report = Report { session, user: user.into(), point: Some(Box::new(point)), ..Report::default() };
    is_whole.then_some(Datagram::Point)
}

fn write_numbers(numbers: &[Complex32], bytes: &mut Vec<u8>) {
    bytes.extend(numbers.iter().flat_map(|number| [number.re, number.im]).flat_map(f32::to_le_bytes));
}

fn read_numbers(bytes: &[u8]) -> impl Iterator<Item = Complex32> {
    let parts = bytes.as_chunks::<4>().0.as_chunks::<2>().0;
    parts.iter().map(|&[re, im]| Complex32::new(f32::from_le_bytes(re), f32::from_le_bytes(im)))
}

pub fn write_report(envelope: Envelope, report: &Report, bytes: &mut Vec<u8>) {
    let is_flat = report.csi.taps.delays.is_empty();
    begin(if is_flat { REPORT } else { TAPS_REPORT }, bytes);
    bytes.extend(envelope.sender.to_le_bytes());
    bytes.extend(envelope.number.to_le_bytes());
    bytes.extend([report.session, report.user as u8]);
    bytes.extend(report.frame_number.to_le_bytes());
    bytes.extend((report.csi.ports as u16).to_le_bytes());
    bytes.extend(((report.csi.channel.len() / report.csi.ports) as u16).to_le_bytes());
    bytes.extend(report.csi.noise_variance.to_le_bytes());
    bytes.extend(totals_of(&mut { report.totals }).into_iter().flat_map(|total| total.to_le_bytes()));
    let Acknowledgement { transfer, next, held } = report.acknowledgement.unwrap_or_default();
    bytes.push(report.acknowledgement.is_some().into());
    bytes.extend([transfer, next].into_iter().flat_map(u32::to_le_bytes).chain(held));
    if is_flat {
        write_numbers(&report.csi.channel, bytes);
    } else {
        write_taps(&report.csi.taps, report.csi.channel.len(), bytes);
    }
    end(bytes);
}

pub(super) fn write_taps(Taps { delays, values, bits, steps }: &Taps, entries: usize, bytes: &mut Vec<u8>) {
    bytes.push(*bits as u8);
    for ((delay, step), values) in delays.iter().zip(steps).zip(values.chunks(entries)) {
        let end = bytes.len() + Taps::tap_bytes(entries, *bits);
        bytes.extend(delay.to_le_bytes().into_iter().chain(((step.to_bits() >> 16) as u16).to_le_bytes()));
        let start = bytes.len();
        bytes.resize(end, 0);
        let mut writer = BitWriter::new(&mut bytes[start..]);
        values
            .iter()
            .flat_map(|value| [value.re, value.im])
            .for_each(|part| writer.put(level_of(part, *step, *bits).into(), *bits as usize));
    }
}

/// Reads the taps, and takes their sum, which is the channel at the centre, for the flat channel.
pub(super) fn read_taps(bytes: &[u8], entries: usize, Csi { taps, channel, .. }: &mut Csi) -> Option<()> {
    let (bits, bytes) = bytes.split_first().map(|(&bits, rest)| (u32::from(bits), rest))?;
    let tap_bytes = Taps::tap_bytes(entries, bits);
    ((1..=MAX_FEEDBACK_BITS).contains(&bits) && !bytes.is_empty() && bytes.len().is_multiple_of(tap_bytes))
        .then_some(())?;
    taps.bits = bits;
    channel.resize(entries, Complex32::ZERO);
    for mut fields in bytes.chunks(tap_bytes).map(Fields) {
        taps.delays.push(u16::from_le_bytes(fields.take()?));
        let (step, mut reader) =
            (f32::from_bits(u32::from(u16::from_le_bytes(fields.take()?)) << 16), BitReader::new(fields.0));
        taps.steps.push(step);
        for sum in channel.iter_mut() {
            let [re, im] = [(); 2].map(|()| value_of(reader.take(bits as usize) as u32, step, bits));
            taps.values.push(Complex32::new(re, im));
            *sum += Complex32::new(re, im);
        }
    }
    Some(())
}

/// A cursor over the unread bytes of a datagram.
pub(super) struct Fields<'a>(pub &'a [u8]);

impl Fields<'_> {
    pub(super) fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (field, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*field)
    }

    fn count(&mut self) -> Option<u64> {
        Some(u64::from_le_bytes(self.take()?)).filter(|&count| count < MAX_COUNT)
    }

    /// Reads a sum of numbers that are not negative.
    fn sum(&mut self) -> Option<f64> {
        Some(f64::from_le_bytes(self.take()?)).filter(|sum| (0.0..MAX_SUM).contains(sum))
    }
}

/// Parses a datagram. Returns `None` if it is malformed, in which case `report` may have been partly overwritten.
pub fn read(bytes: &[u8], report: &mut Report) -> Option<Datagram> {
    let mut fields = Fields(&bytes[..bytes.len().checked_sub(CHECKSUM_BYTES)?]);
    let (magic, [version, kind]) = (fields.take()?, fields.take()?);
    if magic != MAGIC || version != VERSION || !has_valid_crc(bytes) {
        return None;
    }
    if kind == DAMAGE {
        let (sender, [user], frames) = (u32::from_le_bytes(fields.take()?), fields.take()?, fields.count()?);
        return fields.0.is_empty().then_some(Datagram::Damage(Damage { sender, user, frames }));
    }
    if kind == TIMING {
        return read_timing(fields, report);
    }
    if kind == POINT {
        return read_point(fields, report);
    }
    if kind == SINR {
        let [user] = fields.take()?;
        let sinr = f32::from_le_bytes(fields.take()?);
        return (fields.0.is_empty() && sinr.is_normal() && sinr > 0.0).then_some(Datagram::Sinr { user, sinr });
    }
    if ![REPORT, TAPS_REPORT, IMAGES].contains(&kind) {
        return (kind == PROBE && fields.0.is_empty()).then_some(Datagram::Probe);
    }
    let envelope = Envelope { sender: u32::from_le_bytes(fields.take()?), number: u64::from_le_bytes(fields.take()?) };
    if kind == IMAGES {
        let images =
            Images { first_frame_number: u16::from_le_bytes(fields.take()?), chains: read_numbers(fields.0).collect() };
        let is_whole = fields.0.len() == 8 * images.chains.len() && images.chains.iter().all(|image| image.is_finite());
        return is_whole.then_some(Datagram::Images(envelope, images));
    }
    let [session, user] = fields.take()?;
    (report.session, report.user, report.frame_number) = (session, user.into(), u16::from_le_bytes(fields.take()?));
    report.csi.ports = u16::from_le_bytes(fields.take()?).into();
    let entries = report.csi.ports * usize::from(u16::from_le_bytes(fields.take()?));
    report.csi.noise_variance = f32::from_le_bytes(fields.take()?);
    report.timing = None;
    report.point = None;
    report.totals = Counts::default();
    for total in totals_of(&mut report.totals) {
        *total = fields.count()?;
    }
    let ([acknowledges], transfer, next) =
        (fields.take()?, u32::from_le_bytes(fields.take()?), u32::from_le_bytes(fields.take()?));
    report.acknowledgement =
        Some(Acknowledgement { transfer, next, held: fields.take()? }).filter(|_| acknowledges == 1);
    report.csi.channel.clear();
    report.csi.taps.copy_from(&Taps::default());
    if entries == 0 || (kind == REPORT && fields.0.len() != 8 * entries) {
        return None;
    } else if kind == TAPS_REPORT {
        read_taps(fields.0, entries, &mut report.csi)?;
    } else {
        report.csi.channel.extend(read_numbers(fields.0));
    }
    let finite = report.csi.channel.iter().all(|entry| entry.is_finite())
        && (0.0..f32::INFINITY).contains(&report.csi.noise_variance);
    finite.then_some(Datagram::Report(envelope))
}

#[cfg(test)]
pub mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::csi::report::Csi;
    use crate::csi::taps::Taps;
    use crate::dsp::lanes::testing::cases;

    pub fn example() -> Report {
        let channel = vec![Complex32::new(0.5, -1.0); 8];
        let totals = Counts { bits: 99, bit_errors: 3, ..Counts::default() };
        Report {
            session: 5,
            frame_number: 700,
            user: 1,
            csi: Csi { ports: 4, channel, noise_variance: 0.1, ..Csi::default() },
            totals,
            acknowledgement: Some(Acknowledgement { transfer: 3, next: 4, held: [5; 32] }),
            ..Report::default()
        }
    }

    fn bytes_of(report: &Report) -> Vec<u8> {
        let mut bytes = Vec::new();
        write_report(Envelope { sender: 7, number: 8 }, report, &mut bytes);
        bytes
    }

    #[test]
    fn a_report_survives_unless_it_is_not_finite() {
        let (mut sent, mut received) = (example(), Report::default());
        assert_eq!(read(&bytes_of(&sent), &mut received), Some(Datagram::Report(Envelope { sender: 7, number: 8 })));
        assert_eq!(received, sent);
        sent.csi.channel[3].im = f32::NAN;
        assert_eq!(read(&bytes_of(&sent), &mut received), None);
    }

    #[test]
    fn timing_survives_unless_it_is_not_finite() {
        let beacon = |arrival_symbols| Timing::Beacon { arrival_symbols, cycles_per_symbol: -0.01 };
        for (timing, is_valid) in [(beacon(1e9 + 0.125), true), (Timing::Disturbed, true), (beacon(f64::NAN), false)] {
            let sent = Report { session: 5, user: 1, frame_number: 700, timing: Some(timing), ..Report::default() };
            let mut bytes = Vec::new();
            let mut received = example();
            write_timing(&sent, timing, &mut bytes);
            assert_eq!(read(&bytes, &mut received).is_some() && received == sent, is_valid);
        }
    }

    fn with_taps(entries: usize, wanted: usize, bits: Option<u32>) -> (Report, Vec<u8>) {
        let ((count, bits), mut report, mut bytes) =
            (Taps::budget(entries, wanted, bits, None), Report::default(), Vec::new());
        let values = crate::dsp::noise::Noise::new(1).signal(count * entries).values(0..count * entries).collect();
        let mut taps = Taps { delays: (0..count as u16).collect(), values, ..Taps::default() };
        taps.quantize(bits);
        report.csi = Csi { ports: 2, channel: vec![Complex32::ONE; entries], noise_variance: 1.0, taps };
        write_report(Envelope::default(), &report, &mut bytes);
        (report, bytes)
    }

    #[test]
    fn taps_arrive_unchanged_in_one_small_datagram() {
        for (entries, wanted, bits) in
            [(16, 2048, None), (16, 2048, Some(16)), (16, 9, None), (4, 2048, None), (2, 30, Some(1))]
        {
            let ((sent, bytes), mut received) = (with_taps(entries, wanted, bits), Report::default());
            assert!(bytes.len() <= 1400 && read(&bytes, &mut received).is_some());
            assert_eq!(received.csi.taps, sent.csi.taps);
        }
    }

    #[test]
    fn a_point_is_read_as_the_air_format_lays_it_out() {
        let mut bytes = b"LWFB\x01\x07\x09\x01\x01\x05\0\0\0".to_vec();
        bytes.extend([40.0f64, 0.25].map(f64::to_le_bytes).as_flattened());
        bytes.extend([9u64, 3, 1, 2, 900, 4, 1800, 60, 50, 18, 70, 2, 11, 8].map(u64::to_le_bytes).as_flattened());
        bytes.extend([10.0f64, 81.5, 0.5, 4.0, 0.0, 0.5, 1.0, 1.1, 1.2, 1.3, 1.4].map(f64::to_le_bytes).as_flattened());
        bytes.extend(b"\x02\x05clips\x1d\x01!\0\0\0\0");
        append_crc(&mut bytes);
        let mut report = Report::default();
        assert!(read(&bytes, &mut report) == Some(Datagram::Point) && (report.session, report.user) == (9, 1));
        let PointReport { epoch, sums, detector, rx_gain_db, findings, .. } = *report.point.unwrap();
        assert_eq!((epoch, rx_gain_db, sums.snr, sums.prediction.ber()), (5, Some(40.0), 81.5, Some(0.125)));
        assert_eq!([sums.counts.frames_lost, sums.counts.bit_errors, sums.frames_heard], [3, 4, 11]);
        // The numbers of detectors and causes are part of the format, so new ones must go last.
        assert_eq!(crate::scheme::Detector::ALL[usize::from(detector)].name(), "jml");
        let causes = findings.iter().map(|&(number, _)| crate::status::Cause::ALL[usize::from(number)].name());
        assert_eq!(Vec::from_iter(causes), ["clipping", "radios-unsynchronised"]);
    }

    proptest! {
        #![proptest_config(cases(2000))]

        #[test]
        fn a_point_survives_and_damage_leaves_its_sums_possible(at: prop::sample::Index, byte: u8) {
            let counts = Counts { frames_received: 9, bits: 900, bit_errors: 4, iterations: 7, ..Counts::default() };
            let sums = FrameSums { counts, frames_with_errors: 2, squared_errors: 10.0, snr: 81.5, ..Default::default() };
            let findings = vec![(2, "it clips".to_owned())];
            let point = PointReport { epoch: 5, sums, rx_gain_db: Some(-3.0), findings, ..Default::default() };
            let sent = Report { session: 7, user: 1, point: Some(Box::new(point.clone())), ..Report::default() };
            let mut bytes = Vec::new();
            let mut received = example();
            write_point(&sent, &point, &mut bytes);
            assert!(read(&bytes, &mut received) == Some(Datagram::Point) && received == sent);
            *at.get_mut(&mut bytes) = byte;
            append_crc(&mut bytes);
            if read(&bytes, &mut received) == Some(Datagram::Point) {
                let sums = received.point.unwrap().sums;
                assert!(sums.counts.bit_errors <= sums.counts.bits && sums.snr.is_finite() && sums.snr >= 0.0);
            }
        }

        #[test]
        fn damage_to_taps_gives_nothing_or_finite_taps(at: prop::sample::Index, byte: u8) {
            let ((_, mut bytes), mut report) = (with_taps(4, 3, None), Report::default());
            *at.get_mut(&mut bytes) = byte;
            append_crc(&mut bytes);
            assert!(read(&bytes, &mut report).is_none() || report.csi.taps.values.iter().all(|value| value.is_finite()));
        }

        #[test]
        fn damage_is_noticed(at: prop::sample::Index, flip in 1u8.., cut: bool) {
            let mut bytes = bytes_of(&example());
            let at = at.index(bytes.len());
            if cut { bytes.truncate(at) } else { bytes[at] ^= flip }
            assert_eq!(read(&bytes, &mut Report::default()), None);
        }

        #[test]
        fn damage_under_a_good_checksum_gives_nothing_or_a_sound_report(at: prop::sample::Index, byte: u8) {
            let (mut bytes, mut report) = (bytes_of(&example()), Report::default());
            let at = at.index(bytes.len());
            bytes[at] = byte;
            append_crc(&mut bytes);
            if read(&bytes, &mut report).is_some() {
                assert!(report.csi.channel.len() == 8 && report.csi.ports == 4 && report.csi.mean_gain().is_finite());
            }
        }
    }
}
