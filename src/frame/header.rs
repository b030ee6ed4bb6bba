//! The header, which tells a receiver all that it needs to decode the rest of the frame.

use num_complex::Complex32;

use super::format::{Content, Duplex, Format, FrameLength, Switching};
use super::ofdm::Ofdm;
use super::sequences::{header_scrambler, qpsk};
use crate::dsp::bits::{BitReader, BitWriter, bits_of};
use crate::dsp::viterbi::{self, TAIL_BITS, Viterbi};
use crate::fec::Fec;
use crate::scheme::SchemeWord;

pub const HEADER_SYMBOLS: usize = 256;
/// The moduli at which frame numbers and session numbers wrap.
pub const FRAME_NUMBERS: u64 = 1 << 10;
pub const SESSIONS: u64 = 1 << 6;
/// A sounding-only frame with this sequence number announces a point of a measurement, whose payloads count from 0.
pub const ANNOUNCEMENT_SEQUENCE: u16 = u16::MAX;

const FIELD_BITS: usize = 98;
const CRC_BITS: usize = 24;
/// The one field in which a frame's two headers differ.
const PREAMBLE_BIT: u128 = 1 << 3;
/// The number of trellis steps of the convolutional code. Each gives one QPSK symbol, which is sent twice.
const STEPS: usize = FIELD_BITS + CRC_BITS + TAIL_BITS;
const CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_24_LTE_A);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// Which of the frame's two preambles carries this copy. In a beacon, 1 says that a radio's fault cut frames.
    pub preamble: usize,
    /// The session number, which changes when the transmitter restarts.
    pub session: u8,
    /// The count of all frames. A CSI report uses it to name the frame that was measured.
    pub frame_number: u16,
    /// The number of payload frames that were sent before this frame.
    pub sequence: u16,
    pub format: Format,
}

/// Why a header could not be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BadHeader {
    /// Its CRC failed.
    Damaged,
    /// Its CRC holds, but its version or one of its fields is not known.
    Unknown { version: u8 },
    /// It has version 2, although version 1 describes it. Each header has only one valid form.
    VersionTooHigh,
}

impl Header {
    pub fn is_announcement(&self) -> bool {
        self.format.content == Content::SoundingOnly && self.sequence == ANNOUNCEMENT_SEQUENCE
    }

    /// Whether a header has room for this format. In version 2, a long dwell leaves only eight bits for the options.
    pub fn can_describe(format: Format) -> bool {
        let header = Self { preamble: 0, session: 0, frame_number: 0, sequence: 0, format };
        Self::from_bytes(header.to_bytes()) == Ok(header)
    }

    fn to_bytes(self) -> [u8; 16] {
        let Format { content, fec, scheme, switching, ofdm, length, duplex } = self.format;
        let (dwell, guard) = switching.map_or((0, 0), |own| (own.dwell_codewords as u64, own.guard_symbols as u64));
        let options = u64::from(scheme.options);
        let newer = u64::from(length.0) << 12 | (fec as u64 / 4) << 17 | (duplex as u64) << 19;
        let needs_version_2 = fec.is_ldpc() || newer != 0;
        // Version 2 gives the switch's 22 bits new meanings. It is sent only where version 1 cannot describe the frame.
        let (version, options, rest) = match ofdm.map(Ofdm::to_fields) {
            Some([size, prefix]) => (2, options, size | prefix << 3 | newer),
            // A scheme with so many options has a dwell of one slot, whose field then holds the guard.
            None if needs_version_2 && dwell == 1 && options > 0xFF => (2, options, 1 | guard << 3 | newer | 1 << 21),
            // Any other scheme that can be switched leaves the high byte of its options free.
            None if needs_version_2 => (2, options | guard << 8, u64::from(dwell > 0) | dwell << 3 | newer),
            None => (1, options, dwell | guard << 14),
        };
        let mut bytes = [0; 16];
        let mut writer = BitWriter::new(&mut bytes);
        for (field, width) in [
            (version, 3),
            (self.preamble as u64, 1),
            (self.session.into(), 6),
            (self.frame_number.into(), 10),
            (self.sequence.into(), 16),
            (content as u64, 2),
            (fec as u64, 2),
            (scheme.number.into(), 5),
            (scheme.modulation.into(), 4),
            (scheme.tx_less_one.into(), 7),
            (scheme.rx_less_one.into(), 4),
            (options, 16),
            (rest, 22),
        ] {
            writer.put(field, width);
        }
        with_checksum(bytes)
    }

    fn from_bytes(bytes: [u8; 16]) -> Result<Self, BadHeader> {
        let bits = u128::from_le_bytes(bytes);
        let fields = (bits % (1 << FIELD_BITS)).to_le_bytes();
        // All zeros pass this CRC, so no header has version 0.
        let is_intact =
            !bits.is_multiple_of(8) && bits >> FIELD_BITS == CRC.checksum(&fields[..FIELD_BITS.div_ceil(8)]).into();
        if !is_intact {
            return Err(BadHeader::Damaged);
        }
        let version = bytes[0] % 8;
        // Writing it again checks the version, and that the unused bits are zero.
        match Self::from_fields(bytes).map(|header| (header, header.to_bytes())) {
            Some((header, written)) if written == bytes => Ok(header),
            Some((_, written)) if version == 2 && written[0] % 8 == 1 => Err(BadHeader::VersionTooHigh),
            _ => Err(BadHeader::Unknown { version }),
        }
    }

    fn from_fields(bytes: [u8; 16]) -> Option<Self> {
        let mut reader = BitReader::new(&bytes);
        let [version, preamble, session, frame_number, sequence] =
            [3, 1, 6, 10, 16].map(|width| reader.take(width) as u16);
        let contents = [Content::SoundingOnly, Content::TestPattern, Content::Data, Content::Beacon];
        let content = contents[reader.take(2) as usize];
        let mut fec = reader.take(2) as usize;
        let [number, modulation, tx_less_one, rx_less_one] = [5, 4, 7, 4].map(|width| reader.take(width) as u8);
        let mut scheme = SchemeWord { number, modulation, tx_less_one, rx_less_one, options: reader.take(16) as u16 };
        let (mut dwell_codewords, mut guard_symbols, mut ofdm) = (0, 0, None);
        let (mut length, mut duplex) = Default::default();
        if version == 2 {
            let [waveform, sizes, fec_high, role, keeps_options] = [3, 14, 2, 2, 1].map(|width| reader.take(width));
            (length, duplex) =
                (FrameLength(if waveform == 1 { 0 } else { (sizes >> 9) as u8 }), Duplex::ALL[role as usize]);
            fec += 4 * fec_high as usize;
            match waveform {
                0 => {}
                1 if keeps_options == 1 => (dwell_codewords, guard_symbols) = (1, sizes as usize % 256),
                1 => {
                    (dwell_codewords, guard_symbols) = (sizes as usize, usize::from(scheme.options >> 8));
                    scheme.options %= 256;
                }
                _ => {
                    ofdm =
                        Some(Some(Ofdm::from_fields([waveform, sizes % 512])).filter(|ofdm| ofdm.validate().is_ok())?)
                }
            }
        } else {
            [dwell_codewords, guard_symbols] = [14, 8].map(|width| reader.take(width) as usize);
        }
        let (fec, switching) =
            (*Fec::ALL.get(fec)?, (dwell_codewords > 0).then_some(Switching { dwell_codewords, guard_symbols }));
        let format = Format { content, fec, scheme, switching, ofdm, length, duplex };
        Some(Self { preamble: preamble.into(), session: session as u8, frame_number, sequence, format })
    }
}

fn with_checksum(fields: [u8; 16]) -> [u8; 16] {
    let checksum = CRC.checksum(&fields[..FIELD_BITS.div_ceil(8)]);
    (u128::from_le_bytes(fields) | u128::from(checksum) << FIELD_BITS).to_le_bytes()
}

/// Turns headers into symbols and back.
pub struct HeaderCodec {
    /// For each symbol, the signs that scramble its real and imaginary parts.
    scrambler: Vec<[f32; 2]>,
    /// For each coded bit, −1 if it differs between a frame's two headers. The code and the CRC are linear, so the same
    /// bits differ in every frame.
    second_signs: Vec<f32>,
    viterbi: Viterbi,
}

impl HeaderCodec {
    pub fn new() -> Self {
        let bits = header_scrambler(2 * HEADER_SYMBOLS);
        let scrambler =
            bits.as_chunks().0.iter().map(|pair: &[u8; 2]| pair.map(|bit| 1.0 - 2.0 * f32::from(bit))).collect();
        let difference = with_checksum(PREAMBLE_BIT.to_le_bytes());
        let coded = viterbi::encode(bits_of(&difference).take(FIELD_BITS + CRC_BITS)).flatten();
        let second_signs = coded.map(|bit| 1.0 - 2.0 * f32::from(bit)).collect();
        Self { scrambler, second_signs, viterbi: Viterbi::default() }
    }

    pub fn encode(&self, header: Header) -> [Complex32; HEADER_SYMBOLS] {
        let bytes = header.to_bytes();
        let mut symbols = [Complex32::ZERO; HEADER_SYMBOLS];
        let coded = viterbi::encode(bits_of(&bytes).take(FIELD_BITS + CRC_BITS));
        symbols.iter_mut().zip(coded).for_each(|(symbol, [first, second])| *symbol = qpsk(first, second));
        symbols.copy_within(..STEPS, STEPS);
        for (symbol, [re, im]) in symbols.iter_mut().zip(&self.scrambler) {
            *symbol = Complex32::new(symbol.re * re, symbol.im * im);
        }
        symbols
    }

    /// Adds the symbols of a frame's second header to those of its first, which gains 3 dB.
    pub fn combine(&self, first: &mut [Complex32; HEADER_SYMBOLS], second: &[Complex32; HEADER_SYMBOLS]) {
        let pairs = bytemuck::cast_slice_mut::<_, f32>(first).iter_mut().zip(bytemuck::cast_slice::<_, f32>(second));
        pairs.zip(self.second_signs.iter().cycle()).for_each(|((first, second), sign)| *first += second * sign);
    }

    /// Decodes phase-aligned symbols of any scale.
    pub fn decode(&mut self, symbols: &[Complex32; HEADER_SYMBOLS]) -> Result<Header, BadHeader> {
        let mut llrs = [0.0; 2 * STEPS];
        let (parts, signs) = (bytemuck::cast_slice::<_, f32>(symbols), self.scrambler.as_flattened());
        for (parts, signs) in parts.chunks(llrs.len()).zip(signs.chunks(llrs.len())) {
            llrs.iter_mut().zip(parts.iter().zip(signs)).for_each(|(llrs, (part, sign))| *llrs += part * sign);
        }
        let (mut quantized, mut bytes) = ([[0; 2]; STEPS], [0; 16]);
        viterbi::quantize(&llrs, quantized.as_flattened_mut());
        self.viterbi.decode(&quantized, &mut bytes);
        Header::from_bytes(bytes)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::dsp::lanes::testing::cases;
    use crate::dsp::noise::Noise;
    use crate::frame::format::{Content, Format};
    use crate::frame::ofdm::Ofdm;

    #[test]
    fn a_switched_scheme_keeps_all_its_options_under_ldpc() {
        let scheme = SchemeWord { number: 6, modulation: 0, tx_less_one: 3, rx_less_one: 3, options: 0x421 };
        let format = Format {
            content: Content::Data,
            fec: Fec::Ldpc,
            scheme,
            switching: Some(Switching::new(1, 200)),
            ofdm: None,
            length: FrameLength::default(),
            duplex: Duplex::Off,
        };
        let header = Header { preamble: 1, session: 2, frame_number: 3, sequence: 4, format };
        assert_eq!(Header::from_bytes(header.to_bytes()), Ok(header));
    }

    fn headers() -> impl Strategy<Value = Header> {
        let scheme = (0u8..32, 0u8..16, 0u8..128, 0u8..16, any::<u16>());
        let switching = prop::option::of((1usize..1 << 14, 0usize..256));
        (0usize..2, 0u8..64, 0u16..1024, any::<u16>(), scheme, switching).prop_map(
            |(
                preamble,
                session,
                frame_number,
                sequence,
                (number, modulation, tx_less_one, rx_less_one, options),
                switching,
            )| {
                let fec = Fec::ALL[usize::from(frame_number) % Fec::ALL.len()];
                let options = if switching.is_some() { options % 256 } else { options };
                let scheme = SchemeWord { number, modulation, tx_less_one, rx_less_one, options };
                let switching =
                    switching.map(|(dwell_codewords, guard_symbols)| Switching { dwell_codewords, guard_symbols });
                Header {
                    preamble,
                    session,
                    frame_number,
                    sequence,
                    format: Format {
                        content: Content::TestPattern,
                        fec,
                        scheme,
                        switching,
                        length: FrameLength(if switching.is_none() { session / 2 } else { 0 }),
                        duplex: Duplex::ALL[usize::from(sequence % 4)],
                        ofdm: (switching.is_none() && session % 2 == 0).then(|| Ofdm::new(64 << (sequence % 6))),
                    },
                }
            },
        )
    }

    proptest! {
        #![proptest_config(cases(300))]

        #[test]
        fn survives_noise_at_3_db(header in headers(), seed: u64) {
            let mut codec = HeaderCodec::new();
            let noise = Noise::new(seed).signal(HEADER_SYMBOLS);
            let sent = codec.encode(header);
            assert_eq!(codec.decode(&std::array::from_fn(|n| sent[n] + noise.get(n) * 0.5f32.sqrt())), Ok(header));
        }

        #[test]
        fn a_frames_two_headers_add_up(header in headers()) {
            let (codec, first) = (HeaderCodec::new(), Header { preamble: 0, ..header });
            let mut sum = codec.encode(first);
            codec.combine(&mut sum, &codec.encode(Header { preamble: 1, ..header }));
            assert_eq!(sum, codec.encode(first).map(|symbol| symbol * 2.0));
        }

        #[test]
        fn damage_is_always_noticed(header in headers(), damaged in prop::collection::btree_set(0usize..122, 1..20)) {
            let bits = damaged.iter().fold(u128::from_le_bytes(header.to_bytes()), |bits, bit| bits ^ 1 << bit);
            assert_eq!(Header::from_bytes(bits.to_le_bytes()), Err(BadHeader::Damaged));
        }

        #[test]
        fn any_fields_under_a_good_checksum_are_read_or_unknown(fields: u128, version in 1u128..8) {
            let fields = (fields << 3 | version) % (1 << FIELD_BITS);
            let bytes = (fields | u128::from(CRC.checksum(&fields.to_le_bytes()[..13])) << FIELD_BITS).to_le_bytes();
            match Header::from_bytes(bytes) {
                Ok(header) => assert_eq!(header.to_bytes(), bytes),
                Err(BadHeader::VersionTooHigh) => assert_eq!(version, 2),
                Err(fault) => assert_eq!(fault, BadHeader::Unknown { version: version as u8 }),
            }
        }

        #[test]
        fn junk_is_no_header(junk in prop::collection::vec(any::<[f32; 2]>(), HEADER_SYMBOLS)) {
            assert_eq!(HeaderCodec::new().decode(&std::array::from_fn(|n| Complex32::new(junk[n][0], junk[n][1]))), Err(BadHeader::Damaged));
        }
    }
}
