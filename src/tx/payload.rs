//! Turns packets into coded labels, and labels into a grid of codewords.

use crate::dsp::lanes::LANES;
use crate::dsp::matrices::Matrices;
use crate::fec::{Codec, Fec, append_crc};
use crate::frame::header::Header;
use crate::frame::layout::Layout;
use crate::frame::ofdm_layout::OfdmLayout;
use crate::frame::payload::{BitMap, PayloadSize, scramble};
use crate::frame::spreading::exchange_slots;
use crate::scheme::{Built, Labels, Shape};

/// The payload's transmit chain: scrambling, CRC, FEC, bit mapping and the scheme's encoder.
pub struct PayloadEncoder {
    pub built: Built,
    pub size: PayloadSize,
    codec: Codec,
    bit_map: BitMap,
    coded: Vec<u8>,
    pattern: Vec<u8>,
    labels: Labels,
    codewords: Matrices,
    /// The number of data subcarriers, if the codewords are spread over them.
    spread_over: Option<usize>,
}

impl PayloadEncoder {
    pub fn new(built: Built, layout: &Layout, ofdm: Option<&OfdmLayout>, fec: Fec) -> Self {
        let shape = *built.scheme.shape();
        let (items, bit_map) = (layout.codewords / LANES, BitMap::new(&shape, layout));
        Self {
            size: PayloadSize::new(&shape, layout, fec),
            codec: Codec::new(fec, bit_map.bytes()),
            coded: vec![0; bit_map.bytes()],
            pattern: Vec::new(),
            labels: Labels::zeros(&shape, shape.users, items),
            codewords: Matrices::zeros(items, shape.ports, shape.slots),
            spread_over: ofdm.filter(|_| shape.subcarriers > 1).map(|ofdm| ofdm.carriers.data.len()),
            bit_map,
            built,
        }
    }

    pub fn shape(&self) -> &Shape {
        self.built.scheme.shape()
    }

    /// Loads one user's packet for the next frame. The packet is scrambled, and its last bytes become its CRC.
    pub fn load(&mut self, header: &Header, user: usize, packet: &mut [u8]) {
        scramble(header, user, packet, &mut self.pattern);
        append_crc(packet);
        self.codec.encode(packet, &mut self.coded);
        self.bit_map.to_labels(&self.coded, user, &mut self.labels);
    }

    /// Encodes the packets that were loaded. The codewords are matrices of ports by slots, in the order in which they
    /// are sent.
    pub fn encode(&mut self, precoder: &Matrices) -> &Matrices {
        self.built.scheme.encode(precoder, &self.labels, &mut self.codewords);
        if let Some(subcarriers) = self.spread_over {
            exchange_slots(&mut self.codewords, subcarriers);
        }
        &self.codewords
    }
}
