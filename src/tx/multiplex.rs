//! Time-division multiplexing of several schemes on the same antennas, one frame each, at the same power.

use super::config::{CsiPath, Interface, TransmitConfig, TransmitCounts};
use super::transmitter::Transmitter;
use crate::csi::Report;
use crate::dsp::block::Block;
use crate::dsp::signal::Signal;
use crate::error::{Result, require};
use crate::frame::cycle::Cycle;
use crate::frame::header::SESSIONS;
use crate::frame::waveform::Waveform;
use crate::scheme::SchemeConfig;

pub const MAX_SCHEMES: usize = 16;

/// Transmitters that take turns, each with its own session. A scheme with fewer antennas uses the first ones.
pub struct Multiplex {
    members: Vec<Transmitter>,
    interface: Interface,
    turn: usize,
}

impl Multiplex {
    /// Creates a transmitter for the scheme of `config`, followed by one for each scheme in `multiplexed_schemes`.
    pub fn new(
        config: &TransmitConfig,
        multiplexed_schemes: &[SchemeConfig],
        waveform: Waveform,
        seed: u64,
    ) -> Result<Self> {
        require!(multiplexed_schemes.len() < MAX_SCHEMES, "at most {MAX_SCHEMES} schemes can take turns");
        require!(
            multiplexed_schemes.is_empty() || config.csi == CsiPath::Udp,
            "with `csi` {}, measure one scheme at a time",
            config.csi
        );
        let schemes = std::iter::once(&config.scheme).chain(multiplexed_schemes).zip(0..);
        let member = |(scheme, turn): (&SchemeConfig, u64)| {
            Transmitter::new(
                &TransmitConfig { scheme: scheme.clone(), ..config.clone() },
                waveform,
                seed.wrapping_add(turn),
            )
        };
        let mut members = schemes.map(member).collect::<Result<Vec<_>>>()?;
        let mut interface = members[0].interface();
        for other in members[1..].iter().map(Transmitter::interface) {
            require!(
                interface.users == other.users,
                "schemes can take turns only if they serve the same number of users; `vary` scheme measures each alone"
            );
            interface.ports = interface.ports.max(other.ports);
            interface.receive_antennas = interface.receive_antennas.max(other.receive_antennas);
            interface.mirror_states = interface.mirror_states.max(other.mirror_states);
            require!(
                interface.switching.is_none() || (interface.chains, other.chains) == (1, 1),
                "schemes can take turns through a switch only on `rf_chains` 1; measure each alone"
            );
            interface.chains = interface.chains.max(other.chains);
            interface.dwell_step_symbols = interface.dwell_step_symbols.min(other.dwell_step_symbols);
            interface.mean_power = interface.mean_power.min(other.mean_power);
        }
        if !multiplexed_schemes.is_empty() {
            let round_samples = members.iter().map(|member| member.payload_frame_samples()).sum();
            members.iter_mut().for_each(|member| member.share(config, interface.mean_power, round_samples));
        }
        Ok(Self { members, interface, turn: 0 })
    }

    /// Returns the position of the scheme that uses `session`, given the seed of the multiplex.
    pub fn member_of(session: u8, seed: u64) -> usize {
        (u64::from(session).wrapping_sub(seed) % SESSIONS) as usize
    }

    /// Returns the error of a user's precoder, if one has failed since the last call.
    pub fn take_failure(&mut self) -> Result<()> {
        self.members.iter_mut().try_for_each(Transmitter::take_failure)
    }

    pub fn members_mut(&mut self) -> &mut [Transmitter] {
        &mut self.members
    }

    pub fn members(&self) -> &[Transmitter] {
        &self.members
    }

    /// The TDD schedule, if the link has return frames.
    pub fn cycle(&self) -> Option<&Cycle> {
        self.members[0].cycle.as_ref()
    }

    pub fn interface(&self) -> Interface {
        self.interface
    }

    /// Passes a report to the transmitter of its session, and returns whether it was accepted.
    pub fn accept(&mut self, report: &Report) -> bool {
        let owner = self.owner_of(report).unwrap_or(0);
        self.members[owner].accept(report)
    }

    /// Returns the sample time of the report's sounding, or the start of its beacon,
    /// or `None` if this multiplex did not send it.
    pub fn sounded_at(&self, report: &Report) -> Option<u64> {
        self.members[self.owner_of(report)?].csi.sounded_at(report)
    }

    fn owner_of(&self, report: &Report) -> Option<usize> {
        self.members.iter().position(|member| member.session == report.session)
    }

    /// The start time and the maximum length of the next frame, in samples.
    pub fn next_frame_times(&self) -> (u64, u64) {
        self.members[self.turn].next_frame_times()
    }

    /// Advances the clock, so that the next frame starts no earlier than `sample` and the CSI ages accordingly.
    pub fn wait_until(&mut self, sample: u64) {
        self.members.iter_mut().for_each(|member| member.next_sample = member.next_sample.max(sample));
    }

    /// Writes the next frame, with the bytes that `data` supplies, or with the test pattern if `data` is `None`.
    pub fn next_frame(&mut self, block: &mut Block, data: Option<super::transmitter::Data>) {
        self.members[self.turn].next_frame_of(block, data);
        self.complete_frame(self.turn, block);
        self.turn = (self.turn + 1) % self.members.len();
    }

    /// Sets whether the sounding-only frames announce a point of a measurement.
    pub fn announce(&mut self, announces: bool) {
        self.members.iter_mut().for_each(|member| member.announces = announces);
    }

    /// Writes a beacon, which takes no scheme's turn. The scheme with the most ports sends it.
    pub fn next_beacon(&mut self, tells_of_fault: bool, block: &mut Block) {
        let has_all_ports = |member: &Transmitter| member.interface().ports == self.interface.ports;
        let sender = self.members.iter().position(has_all_ports).unwrap_or(0);
        self.members[sender].next_beacon(tells_of_fault, block);
        self.skip_frame_number();
        self.complete_frame(sender, block);
    }

    /// Leaves a pause that is no dropout, if the next frame would start before this time.
    pub fn pause_until(&mut self, sample: u64) {
        if self.next_frame_times().0 < sample {
            self.skip_frame_number();
            self.wait_until(sample);
        }
    }

    /// Skips a number in every session, which tells its receiver that a pause is no dropout.
    fn skip_frame_number(&mut self) {
        self.members.iter_mut().for_each(|member| member.skipped_numbers += 1);
    }

    fn complete_frame(&mut self, sender: usize, block: &mut Block) {
        let len = block.len();
        block.antennas.resize_with(self.interface.chains, || Signal::zeros(len));
        self.wait_until(self.members[sender].next_sample);
    }

    /// Stops the use of CSI that was sounded before this time.
    pub fn distrust_csi_before(&mut self, sample: u64) {
        self.members.iter_mut().for_each(|member| member.csi.distrust_before(sample));
    }

    /// Returns the frame and report counts summed over all schemes. The CSI ages are those of the first scheme.
    pub fn counts(&self) -> TransmitCounts {
        self.members[1..].iter().map(Transmitter::counts).fold(self.members[0].counts(), |total, own| TransmitCounts {
            frames: total.frames + own.frames,
            sounding_frames: total.sounding_frames + own.sounding_frames,
            frames_predicted: total.frames_predicted + own.frames_predicted,
            frames_without_precoder: total.frames_without_precoder + own.frames_without_precoder,
            reports: total.reports + own.reports,
            reports_ignored: total.reports_ignored + own.reports_ignored,
            ..total
        })
    }
}
