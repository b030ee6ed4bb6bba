//! Simulated RF switches and mirrors, with a settling time and leakage into the unselected ports.

use std::ops::Range;

use crate::channel::config::simulator::SimulatorConfig;
use crate::channel::wiring::Wiring;
use crate::dsp::amplitude_ratio;
use crate::dsp::block::Block;

/// The switch behind one RF chain.
struct ChainSwitch {
    /// The ports that it reaches, and the amplitude at each, which relaxes exponentially towards 1 or the leakage.
    ports: Range<usize>,
    amplitudes: Vec<f32>,
    chosen: usize,
}

pub struct Switch {
    chains: Vec<ChainSwitch>,
    /// The present sample of each chain.
    inputs: Vec<[f32; 2]>,
    ports: usize,
    leakage: f32,
    /// The fraction of the settling error that remains after one sample.
    retention: f32,
}

impl Switch {
    pub fn new(config: &SimulatorConfig, wiring: &Wiring) -> Self {
        let leakage = amplitude_ratio(-config.switch_isolation_db) as f32;
        let settling_samples = config.switch_settling_seconds * wiring.sample_rate_hz;
        let reach = wiring.ports_for_each_chain;
        let switch_of = |chain: usize| {
            let first = chain * reach % wiring.ports;
            ChainSwitch { ports: first..first + reach, amplitudes: vec![leakage; reach], chosen: first }
        };
        Self {
            chains: (0..wiring.chains).map(switch_of).collect(),
            inputs: vec![[0.0; 2]; wiring.chains],
            ports: wiring.ports,
            leakage,
            retention: 0.01f64.powf(settling_samples.recip()) as f32,
        }
    }

    /// Routes the RF chains in the first rows of `staged` to the real and imaginary rows of every port.
    pub fn route(&mut self, sent: &Block, range: Range<usize>, staged: &mut [f32], stride: usize) {
        let start = sent.start_sample + range.start as u64;
        let upcoming = &sent.switch_events[sent.switch_events.partition_point(|event| event.sample < start)..];
        let mut events = upcoming.iter().peekable();
        for n in 0..range.len() {
            while let Some(event) = events.next_if(|event| event.sample <= start + n as u64) {
                self.chains.get_mut(event.chain).into_iter().for_each(|switch| switch.chosen = event.port);
            }
            for (chain, input) in self.inputs.iter_mut().enumerate() {
                *input = [staged[2 * chain * stride + n], staged[(2 * chain + 1) * stride + n]];
            }
            (0..2 * self.ports).for_each(|row| staged[row * stride + n] = 0.0);
            for (switch, [re, im]) in self.chains.iter_mut().zip(&self.inputs) {
                for (port, amplitude) in switch.ports.clone().zip(&mut switch.amplitudes) {
                    let target = if port == switch.chosen { 1.0 } else { self.leakage };
                    *amplitude = target + (*amplitude - target) * self.retention;
                    staged[2 * port * stride + n] += re * *amplitude;
                    staged[(2 * port + 1) * stride + n] += im * *amplitude;
                }
            }
        }
    }
}
