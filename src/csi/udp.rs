//! Feedback between hosts, over UDP.

use std::hash::{BuildHasher, RandomState};
use std::io::ErrorKind;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use super::authentication::{FeedbackKey, Signer, Verdict, Verifier};
use super::datagram::{self, Damage, Datagram, Envelope, MAX_BYTES};
use super::report::{Images, Report};
use super::transport::{FeedbackCounts, ReportSink, ReportSource};
use crate::error::{Error, Result};

/// The most datagrams that are read before each frame, so that a flood cannot starve the radio.
const MOST_PER_FRAME: usize = 1024;
/// The count of damaged frames is sent when it changes, and is repeated at this interval of reports in case of loss.
const DAMAGE_REPEAT_REPORTS: u64 = 16;
/// A user's SINR is only displayed, so it goes with one report in this many.
const SINR_INTERVAL_REPORTS: u64 = 8;
const PROBE_TRIES: usize = 5;
const PROBE_WAIT: Duration = Duration::from_millis(200);

/// The network settings for feedback between a receiver and a transmitter in different processes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FeedbackConfig {
    /// The transmitter listens here, and the receiver sends here.
    pub address: SocketAddr,
    /// The transmitter ignores every host but this one.
    pub peer: Option<IpAddr>,
    /// The secret with which reports are authenticated. Both ends need the same.
    pub key: Option<FeedbackKey>,
}

impl Default for FeedbackConfig {
    /// The default is the loopback address, which only this computer can reach.
    fn default() -> Self {
        Self { address: (Ipv4Addr::LOCALHOST, 47470).into(), peer: None, key: None }
    }
}

/// Opens a socket that can reach `target`. It binds to loopback if it can, so that the network cannot reach it.
fn socket_towards(target: SocketAddr) -> std::io::Result<UdpSocket> {
    let own: IpAddr = match target.ip() {
        IpAddr::V4(ip) => if ip.is_loopback() { Ipv4Addr::LOCALHOST } else { Ipv4Addr::UNSPECIFIED }.into(),
        IpAddr::V6(ip) => if ip.is_loopback() { Ipv6Addr::LOCALHOST } else { Ipv6Addr::UNSPECIFIED }.into(),
    };
    UdpSocket::bind((own, 0))
}

fn non_blocking(socket: std::io::Result<UdpSocket>, flag: &str, address: SocketAddr) -> Result<UdpSocket> {
    let socket = socket.and_then(|socket| socket.set_nonblocking(true).map(|()| socket));
    socket.map_err(|cause| Error::io(format!("{flag} {address}"), cause))
}

/// Returns whether a transmitter is listening at `target`.
pub fn probe(target: SocketAddr) -> std::io::Result<bool> {
    let (socket, mut sent, mut reply) = (socket_towards(target)?, Vec::new(), [0; 64]);
    socket.set_read_timeout(Some(PROBE_WAIT))?;
    datagram::write_probe(&mut sent);
    for _ in 0..PROBE_TRIES {
        socket.send_to(&sent, target)?;
        if socket.recv(&mut reply).is_ok_and(|len| reply[..len] == sent) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// The receiver's end of a UDP feedback path.
pub struct UdpSink {
    socket: UdpSocket,
    target: SocketAddr,
    envelope: Envelope,
    frames_damaged: u64,
    bytes: Vec<u8>,
    signer: Option<Signer>,
    warned: bool,
}

impl UdpSink {
    pub fn open(config: &FeedbackConfig) -> Result<Self> {
        let socket = non_blocking(socket_towards(config.address), "`feedback_to`", config.address)?;
        let envelope = Envelope { sender: RandomState::new().hash_one(0) as u32, number: 0 };
        Ok(Self {
            socket,
            target: config.address,
            envelope,
            frames_damaged: 0,
            bytes: Vec::new(),
            signer: config.key.map(Signer::new),
            warned: false,
        })
    }

    /// Sends the buffered datagram. A failure is treated as a lost datagram, and only the first is logged.
    fn send_bytes(&mut self, user: u8) {
        if let Some(signer) = &mut self.signer {
            let mut reply = [0; 64];
            for _ in 0..MOST_PER_FRAME {
                let Ok(len) = self.socket.recv(&mut reply) else { break };
                signer.hear(&reply[..len]);
            }
            self.bytes = signer.seal(user, &self.bytes);
        }
        if let Err(cause) = self.socket.send_to(&self.bytes, self.target)
            && !std::mem::replace(&mut self.warned, true)
        {
            tracing::warn!("cannot send reports to {}: {cause}", self.target);
        }
    }
}

impl ReportSink for UdpSink {
    fn send(&mut self, report: &Report, _: u64) {
        if let Some(timing) = report.timing {
            datagram::write_timing(report, timing, &mut self.bytes);
            self.send_bytes(report.user as u8);
        }
        if let Some(point) = &report.point {
            datagram::write_point(report, point, &mut self.bytes);
            self.send_bytes(report.user as u8);
        }
        if report.csi.channel.is_empty() {
            return;
        }
        if let Some(sinr) = report.sinr.filter(|_| self.envelope.number.is_multiple_of(SINR_INTERVAL_REPORTS)) {
            datagram::write_sinr(report.user as u8, sinr, &mut self.bytes);
            self.send_bytes(report.user as u8);
        }
        let frames = report.totals.frames_damaged;
        let is_news = std::mem::replace(&mut self.frames_damaged, frames) != frames;
        if is_news || (frames > 0 && self.envelope.number.is_multiple_of(DAMAGE_REPEAT_REPORTS)) {
            datagram::write_damage(
                Damage { sender: self.envelope.sender, user: report.user as u8, frames },
                &mut self.bytes,
            );
            self.send_bytes(report.user as u8);
        }
        if let Some(images) = &report.images {
            datagram::write_images(self.envelope, images, &mut self.bytes);
            self.send_bytes(report.user as u8);
        }
        datagram::write_report(self.envelope, report, &mut self.bytes);
        self.envelope.number += 1;
        self.send_bytes(report.user as u8);
    }
}

/// The transmitter's end of a UDP feedback path.
pub struct UdpSource {
    socket: UdpSocket,
    peer: Option<IpAddr>,
    verifier: Option<Verifier>,
    /// The envelope of each user's newest report.
    newest: Vec<Option<Envelope>>,
    damage: Vec<Damage>,
    /// Each user's SINR, until a report takes it.
    sinrs: Vec<Option<f32>>,
    /// The images that wait for their report.
    images: Option<(Envelope, Images)>,
    counts: FeedbackCounts,
    bytes: Vec<u8>,
    report: Report,
}

impl UdpSource {
    pub fn open(config: &FeedbackConfig) -> Result<Self> {
        if config.key.is_none() && !config.address.ip().to_canonical().is_loopback() {
            tracing::warn!(
                "anyone who can reach {} can steer the transmitter: give both ends a `feedback_key`",
                config.address
            );
        }
        Ok(Self {
            socket: non_blocking(UdpSocket::bind(config.address), "`feedback_listen`", config.address)?,
            verifier: config.key.map(Verifier::new),
            peer: config.peer.map(|peer| peer.to_canonical()),
            newest: vec![None; 1 << u8::BITS],
            damage: vec![Damage::default(); 1 << u8::BITS],
            sinrs: vec![None; 1 << u8::BITS],
            images: None,
            counts: FeedbackCounts::default(),
            bytes: vec![0; MAX_BYTES],
            report: Report::default(),
        })
    }

    /// Returns whether a report is the newest from its sender, and counts lost, repeated and reordered reports.
    fn is_news(&mut self, envelope: Envelope) -> bool {
        let newest = &mut self.newest[self.report.user];
        match newest.filter(|newest| newest.sender == envelope.sender).map(|newest| newest.number) {
            Some(number) if envelope.number == number => self.counts.repeated += 1,
            Some(number) if envelope.number < number => self.counts.reordered += 1,
            last => {
                self.counts.lost =
                    self.counts.lost.saturating_add(last.map_or(0, |number| envelope.number - number - 1));
                *newest = Some(envelope);
                return true;
            }
        }
        false
    }
}

impl ReportSource for UdpSource {
    fn collect(&mut self, accept: &mut dyn FnMut(&Report)) {
        for _ in 0..MOST_PER_FRAME {
            let (len, from) = match self.socket.recv_from(&mut self.bytes) {
                Ok(received) => received,
                Err(cause) if cause.kind() == ErrorKind::WouldBlock => break,
                // Some systems return an error here when an earlier reply could not be delivered.
                Err(_) => continue,
            };
            if self.peer.is_some_and(|peer| peer != from.ip().to_canonical()) {
                self.counts.foreign += 1;
                continue;
            }
            let bytes = &self.bytes[..len];
            let bytes = match self.verifier.as_mut().map_or(Verdict::Genuine(bytes), |verifier| verifier.check(bytes)) {
                Verdict::Genuine(bytes) => bytes,
                // A probe changes nothing, so it needs no key.
                Verdict::Forged if datagram::read(bytes, &mut self.report) == Some(Datagram::Probe) => bytes,
                Verdict::Forged => {
                    self.counts.forged += 1;
                    continue;
                }
                Verdict::Replayed => {
                    self.counts.replayed += 1;
                    continue;
                }
                Verdict::Challenged { reply, is_replay } => {
                    self.counts.replayed += u64::from(is_replay);
                    let _ = self.socket.send_to(&reply, from);
                    continue;
                }
            };
            match datagram::read(bytes, &mut self.report) {
                Some(Datagram::Report(envelope)) if self.is_news(envelope) => {
                    let (damage, totals) = (self.damage[self.report.user], &mut self.report.totals);
                    if damage.sender == envelope.sender {
                        totals.frames_damaged = damage.frames.min(totals.frames_lost);
                    }
                    self.report.images = self.images.take_if(|(own, _)| *own == envelope).map(|(_, images)| images);
                    self.report.sinr = self.sinrs[self.report.user].take();
                    accept(&self.report);
                }
                Some(Datagram::Timing | Datagram::Point) => accept(&self.report),
                Some(Datagram::Sinr { user, sinr }) => self.sinrs[usize::from(user)] = Some(sinr),
                Some(Datagram::Images(envelope, images)) => self.images = Some((envelope, images)),
                Some(Datagram::Damage(damage)) => self.damage[usize::from(damage.user)] = damage,
                Some(Datagram::Report(_)) => {}
                // Probes from our own port number are not answered, or two transmitters could reply
                // to each other for ever.
                Some(Datagram::Probe) if self.socket.local_addr().is_ok_and(|own| own.port() != from.port()) => {
                    let _ = self.socket.send_to(&self.bytes[..len], from);
                }
                _ => self.counts.malformed += 1,
            }
        }
    }

    fn counts(&self) -> FeedbackCounts {
        self.counts
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::csi::datagram::tests::example;

    /// Sends datagrams from 127.0.0.1, and returns how many were accepted and what was counted.
    fn deliver(peer: Option<IpAddr>, datagrams: &[Vec<u8>]) -> (usize, FeedbackCounts) {
        let mut source =
            UdpSource::open(&FeedbackConfig { address: (Ipv4Addr::LOCALHOST, 0).into(), peer, key: None }).unwrap();
        let address = source.socket.local_addr().unwrap();
        let socket = socket_towards(address).unwrap();
        for bytes in datagrams {
            socket.send_to(bytes, address).unwrap();
        }
        let mut accepted = 0;
        while accepted as u64
            + source.counts.repeated
            + source.counts.reordered
            + source.counts.malformed
            + source.counts.foreign
            < datagrams.len() as u64
        {
            source.collect(&mut |_| accepted += 1);
        }
        (accepted, source.counts())
    }

    fn numbered(sender: u32, number: u64) -> Vec<u8> {
        let mut bytes = Vec::new();
        datagram::write_report(Envelope { sender, number }, &example(), &mut bytes);
        bytes
    }

    #[test]
    fn faults_are_counted_and_a_restarted_receiver_is_heard() {
        let datagrams =
            [numbered(1, 10), numbered(1, 13), numbered(1, 13), numbered(1, 12), b"junk".to_vec(), numbered(2, 0)];
        assert_eq!(
            deliver(None, &datagrams),
            (3, FeedbackCounts { lost: 2, repeated: 1, reordered: 1, malformed: 1, ..Default::default() })
        );
    }

    #[test]
    fn the_count_of_damaged_frames_reaches_the_transmitter() {
        let mut source =
            UdpSource::open(&FeedbackConfig { address: (Ipv4Addr::LOCALHOST, 0).into(), peer: None, key: None })
                .unwrap();
        let mut sink =
            UdpSink::open(&FeedbackConfig { address: source.socket.local_addr().unwrap(), peer: None, key: None })
                .unwrap();
        let (mut report, mut received) = (example(), Vec::new());
        for damaged in [0, 2, 2, 3] {
            (report.totals.frames_lost, report.totals.frames_damaged) = (5, damaged);
            sink.send(&report, 0);
        }
        while received.len() < 4 {
            source.collect(&mut |report| received.push(report.totals.frames_damaged));
        }
        assert_eq!((received, source.counts()), (vec![0, 2, 2, 3], FeedbackCounts::default()));
    }

    #[test]
    fn images_arrive_with_their_own_report_alone() {
        let config = |address| FeedbackConfig { address, peer: None, key: None };
        let mut source = UdpSource::open(&config((Ipv4Addr::LOCALHOST, 0).into())).unwrap();
        let mut sink = UdpSink::open(&config(source.socket.local_addr().unwrap())).unwrap();
        let images = Images { first_frame_number: 690, chains: vec![(0.1).into(), num_complex::c32(0.0, -0.2)] };
        let (sent, mut received) = ([None, Some(images), None], Vec::new());
        sent.iter().for_each(|images| sink.send(&Report { images: images.clone(), ..example() }, 0));
        while received.len() < sent.len() {
            source.collect(&mut |report| received.push(report.images.clone()));
        }
        assert_eq!(received, sent);
    }

    #[test]
    fn only_the_named_peer_is_heard() {
        assert_eq!(deliver(Some(Ipv4Addr::LOCALHOST.into()), &[numbered(1, 0)]).0, 1);
        assert_eq!(
            deliver(Some(Ipv6Addr::LOCALHOST.into()), &[numbered(1, 0)]),
            (0, FeedbackCounts { foreign: 1, ..Default::default() })
        );
    }
}
