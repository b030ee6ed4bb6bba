//! The dimensions of a scheme.

use super::index_code::IndexCode;
use super::modulation::Modulation;
use crate::error::{Result, require};

const MAX_LABEL_BITS: usize = 63;

/// Which ports a scheme drives at one time. That decides whether switches can save RF chains.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PortUse {
    All,
    /// The index names the only port of a codeword.
    ByIndex,
    /// The ports form this many equal groups, and each slot has at most one port of each.
    OneInEachGroup(usize),
    /// The precoder selects this many ports for a whole frame.
    Selected(usize),
}

/// The dimensions of a scheme.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shape {
    pub ports: usize,
    pub users: usize,
    /// The number of receive antennas at each user.
    pub receive_antennas: usize,
    pub streams: usize,
    /// Channel uses in a codeword.
    pub slots: usize,
    /// The subcarriers that a codeword is spread over: 1, or one for each slot. See [`Self::on_air`].
    pub subcarriers: usize,
    pub index: IndexCode,
    /// Constellation symbols in a codeword, for each user.
    pub symbols: usize,
    pub modulation: Modulation,
    /// Whether the precoder depends on the channel.
    pub closed_loop: bool,
    /// The precoder's energy tr(P Pᴴ), which does not depend on the channel.
    pub precoder_energy: f64,
    pub port_use: PortUse,
    /// No port's amplitude exceeds this in any codeword or pilot, whatever the channel.
    pub peak_amplitude: f64,
    /// The rough cost of a tree search for one codeword, counted in hypotheses. It is 0 if the detector has none.
    pub search_work: usize,
}

impl Shape {
    /// The shape of an open-loop, single-user scheme with one symbol in one slot. Other schemes override its fields.
    pub fn new(ports: usize, receive_antennas: usize, modulation: Modulation) -> Self {
        Self {
            ports,
            users: 1,
            receive_antennas,
            streams: ports,
            slots: 1,
            subcarriers: 1,
            index: IndexCode::whole(1),
            symbols: 1,
            modulation,
            closed_loop: false,
            precoder_energy: ports as f64,
            port_use: PortUse::All,
            peak_amplitude: modulation.peak_amplitude(),
            search_work: 0,
        }
    }

    /// The shape in a frame. The ideal link gives each subcarrier of a spread codeword a port of its own, so that each
    /// has its own channel. On the air they all leave one port.
    pub fn on_air(self) -> Self {
        if self.subcarriers > 1 { Self { ports: 1, streams: 1, precoder_energy: 1.0, ..self } } else { self }
    }

    /// The fewest RF chains that can send the scheme through switches.
    pub fn least_chains(&self) -> usize {
        match self.port_use {
            PortUse::All => self.ports,
            PortUse::ByIndex => 1,
            PortUse::OneInEachGroup(chains) | PortUse::Selected(chains) => chains,
        }
    }

    /// Whether so many RF chains can send the scheme through switches. Each group of ports may be divided further.
    pub fn can_be_switched_to(&self, chains: usize) -> bool {
        match self.port_use {
            PortUse::All => false,
            PortUse::OneInEachGroup(groups) => chains.is_multiple_of(groups) && self.ports.is_multiple_of(chains),
            PortUse::ByIndex | PortUse::Selected(_) => chains == self.least_chains(),
        }
    }

    /// The share of the bits that the index carries, when so many codewords share each index.
    pub fn index_share(&self, dwell_codewords: usize) -> f64 {
        self.index.bits_per_codeword() / dwell_codewords as f64 / self.shared_bits_per_codeword(dwell_codewords)
    }

    /// Whether a receiver has an antenna for each signal that an equaliser would have to separate.
    pub fn can_be_equalized(&self) -> bool {
        self.ports.min(self.streams) <= self.receive_antennas
    }

    /// The amplitude at which pilots, sent on one stream at a time, have the payload's mean power.
    pub fn pilot_amplitude(&self) -> f64 {
        (self.streams as f64 / self.precoder_energy).sqrt()
    }

    /// The bits that a codeword carries to one user.
    pub fn bits_per_codeword(&self) -> f64 {
        self.index.bits_per_codeword() + (self.symbols * self.modulation.bits()) as f64
    }

    /// The width of a codeword's whole label: the bits of its symbols, and above them its index in binary.
    pub fn label_bits(&self) -> usize {
        self.symbols * self.modulation.bits() + self.index.patterns.next_power_of_two().ilog2() as usize
    }

    /// Fails unless a whole label fits a signed 64-bit integer.
    pub fn require_narrow_labels(&self) -> Result<()> {
        let bits = self.label_bits();
        require!(bits <= MAX_LABEL_BITS, "a label of {bits} bits is over the limit of {MAX_LABEL_BITS}");
        Ok(())
    }

    /// The number of one user's codewords, if their labels are [narrow](Self::require_narrow_labels).
    pub fn label_count(&self) -> u64 {
        (self.index.patterns as u64) << (self.symbols * self.modulation.bits())
    }

    /// The bits per channel use for one user.
    pub fn bits_per_use(&self) -> f64 {
        self.bits_per_codeword() / self.slots as f64
    }

    /// The bits per channel use over all users, when so many codewords share each index, as they do with a switch.
    pub fn total_bits_per_use(&self, dwell_codewords: usize) -> f64 {
        self.shared_bits_per_codeword(dwell_codewords) / self.slots as f64 * self.users as f64
    }

    /// The bits that a codeword carries to one user, when so many codewords share each index.
    pub fn shared_bits_per_codeword(&self, dwell_codewords: usize) -> f64 {
        self.index.bits_per_codeword() / dwell_codewords as f64 + (self.symbols * self.modulation.bits()) as f64
    }

    /// A rough cost of simulating one codeword: the hypotheses tried, and the terms of the channel and the precoder.
    pub fn work(&self) -> usize {
        self.index.patterns + self.search_work + self.users.pow(3) * self.receive_antennas * self.ports
    }
}
