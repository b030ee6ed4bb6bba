//! Both directions of a TDD link through the simulator, one cycle at a time.

use std::ops::Range;
use std::sync::Arc;

use super::listener::Listener;
use super::responder::ReturnPath;
use crate::channel::{Simulator, SimulatorConfig, Wiring};
use crate::dsp::block::Block;
use crate::error::Result;
use crate::frame::cycle::Cycle;
use crate::radio::{Controls, Flow, SampleSink};
use crate::tx::{Interface, Transmitter};

/// A sink that fills each forward frame up to a whole cycle with silence.
pub struct Cycles<S> {
    pub sink: S,
    pub period_samples: u64,
    pub block: Block,
}

impl<S: SampleSink> SampleSink for Cycles<S> {
    fn send(&mut self, block: &Block) -> Result<Flow> {
        self.block.set_to_part(block, 0..block.len());
        self.block.reshape(block.start_sample, block.antenna_count(), self.period_samples as usize);
        self.sink.send(&self.block)
    }

    fn finish(&mut self, receiver_goes_on: bool) -> Result<()> {
        self.sink.finish(receiver_goes_on)
    }
}

/// One user's return direction.
struct Reverse {
    simulator: Simulator,
    /// The times of its last burst, and how far it has received and been simulated, on its own clock.
    burst: Range<u64>,
    received_until: u64,
    simulated_until: u64,
    /// What has reached the transmitting node and is not yet heard there.
    arrived: Block,
}

/// The return directions of all users, and the node that listens to them. It runs on the receiving thread.
pub struct SimulatedReturn {
    users: Vec<Reverse>,
    /// The user whose turn it is. Only its simulator is heard, so that the noise counts once.
    speaker: usize,
    listener: Listener,
    cycle: Cycle,
    antennas: usize,
    controls: Arc<Controls>,
    block: Block,
}

impl SimulatedReturn {
    pub fn new(
        config: &SimulatorConfig,
        interface: Interface,
        cycle: &Cycle,
        listener: Listener,
        controls: Arc<Controls>,
        seed: u64,
    ) -> Result<Self> {
        let mean_power = Transmitter::returning(cycle, 0.0, interface.waveform, 0)?.mean_power();
        let user = |user| {
            let simulator = Simulator::wired_back(config, Wiring::of(interface, user), mean_power, seed)?;
            let mut arrived = Block::default();
            arrived.reshape(0, interface.ports, 0);
            Ok(Reverse { simulator, burst: 0..0, received_until: 0, simulated_until: 0, arrived })
        };
        let users = (0..interface.users).map(user).collect::<Result<_>>()?;
        let antennas = interface.receive_antennas;
        Ok(Self { users, speaker: 0, listener, cycle: cycle.clone(), antennas, controls, block: Block::default() })
    }
}

impl Reverse {
    fn propagate(&mut self, burst: &Block, received: &mut Block) -> Result<()> {
        self.simulator.propagate(burst, received)?;
        self.simulated_until = self.simulated_until.max(burst.end_sample());
        self.arrived.antennas.iter_mut().zip(&received.antennas).for_each(|(held, new)| held.append(new, 0..new.len()));
        Ok(())
    }
}

impl ReturnPath for SimulatedReturn {
    fn earliest(&mut self, user: usize) -> Result<u64> {
        Ok(self.users[user].simulated_until)
    }

    fn send(&mut self, user: usize, burst: &Block) -> Result<()> {
        self.speaker = user;
        self.users[user].burst = burst.start_sample..burst.end_sample();
        self.users[user].propagate(burst, &mut self.block)
    }

    fn blank_own_transmission(&mut self, user: usize, block: &mut Block) {
        block.blank(self.users[user].burst.clone());
        self.users[user].received_until = block.end_sample();
    }

    fn on_caught_up(&mut self) -> Result<()> {
        let mut nothing = Block::default();
        for user in &mut self.users {
            nothing.reshape(user.received_until, self.antennas, 0);
            user.simulator.set_snr_db(self.controls.snr_db())?;
            user.propagate(&nothing, &mut self.block)?;
        }
        let len = self.users.iter().map(|user| user.arrived.len()).min().unwrap_or(0);
        self.block.set_to_part(&self.users[self.speaker].arrived, 0..len);
        for Reverse { arrived, .. } in &mut self.users {
            arrived.antennas.iter_mut().for_each(|signal| signal.discard_front(len));
            arrived.start_sample += len as u64;
        }
        // The transmitting node is deaf during its own frames.
        let Cycle { period_samples, forward_samples, .. } = self.cycle;
        let first = self.block.start_sample / period_samples * period_samples;
        for start in (first..self.block.end_sample()).step_by(period_samples as usize) {
            self.block.blank(start..start + forward_samples);
        }
        self.listener.on_block(&self.block, 0.0)?;
        self.listener.caught_up();
        Ok(())
    }
}
