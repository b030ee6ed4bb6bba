//! Connects fewer RF chains than ports to the ports that each dwell of a frame uses.

use std::ops::Range;

use crate::dsp::signal::Signal;
use crate::scheme::{PortUse, Shape};

/// Chooses the chain for each active port, and moves that port's symbols onto it.
pub struct Router {
    /// The symbols of the whole frame for each RF chain.
    pub chains: Vec<Signal>,
    /// The chain through which each port was last sent. It changes only if every chain reaches every port.
    chain_of_port: Vec<usize>,
}

impl Router {
    pub fn new(shape: &Shape, chains: usize) -> Self {
        let first_chain = |port: usize| match shape.port_use {
            PortUse::Selected(_) => port % chains,
            _ => port * chains / shape.ports,
        };
        Self { chains: vec![Signal::default(); chains], chain_of_port: (0..shape.ports).map(first_chain).collect() }
    }

    pub fn clear(&mut self, len: usize) {
        for symbols in &mut self.chains {
            symbols.resize(0);
            symbols.resize(len);
        }
    }

    /// Routes one dwell, and returns the port of each chain that sends in it.
    ///
    /// A port keeps its chain for as long as it can, so that its sounding has passed the chain that its payload takes.
    pub fn route(&mut self, ports: &[Signal], dwell: Range<usize>) -> Vec<Option<usize>> {
        let is_active = |&port: &usize| ports[port].slice(dwell.clone()).into_iter().flatten().any(|&part| part != 0.0);
        let mut port_of_chain = vec![None; self.chains.len()];
        let mut displaced = Vec::new();
        for port in (0..ports.len()).filter(is_active) {
            match &mut port_of_chain[self.chain_of_port[port]] {
                Some(_) => displaced.push(port),
                free => *free = Some(port),
            }
        }
        let free_chains = port_of_chain.iter_mut().enumerate().filter(|(_, port)| port.is_none());
        for ((chain, free), port) in free_chains.zip(displaced) {
            *free = Some(port);
            self.chain_of_port[port] = chain;
        }
        for (chain, port) in self.chains.iter_mut().zip(&port_of_chain) {
            let sources = port.iter().flat_map(|&port| ports[port].slice(dwell.clone()));
            chain
                .slice_mut(dwell.clone())
                .into_iter()
                .zip(sources)
                .for_each(|(part, source)| part.copy_from_slice(source));
        }
        port_of_chain
    }
}
