//! A layered decoder for quasi-cyclic low-density parity-check (LDPC) codes, in 16-bit integers, and the encoder's sums.
//!
//! A layer is one row of the base graph. Its checks share no bit, so each SIMD lane takes one. A check combines its
//! three least reliable inputs by the box-plus rule and takes only signs from the rest (λ-min decoding, with λ = 3).
//! Eight bits would be twice as fast, but their saturation gives an error floor near one block in 20,000.

use fearless_simd::{i8x32, i16x32, u8x64};

use super::functions::ROUNDER;
use super::lanes::*;

/// The checks in one vector.
const WIDTH: usize = 32;
pub const MAX_LIFTING: usize = 384;
/// The integer that stands for an LLR of 1.
const UNIT: i16 = 16;
/// The largest message. A bit has at most 30 checks, so its posterior cannot overflow.
const MAX_MESSAGE: i16 = 32 * UNIT;
/// LLRs from the channel are stored in bytes, in steps of this many units, so that deinterleaving them stays in the L1
/// cache. The largest is half a message, so one check can overturn a confident error.
pub const INPUT_STEP: i16 = 2;
/// The LLR of a bit that is known to be 0.
pub const KNOWN_ZERO: i16 = 4 * MAX_MESSAGE;

/// A circulant of the parity-check matrix: check i of its layer takes bit (i + shift) mod Z of its column.
#[derive(Clone, Copy, Debug)]
pub struct Edge {
    pub column: usize,
    pub shift: usize,
}

/// One row of the base graph.
#[derive(Clone, Debug, Default)]
pub struct Layer {
    pub edges: Vec<Edge>,
    /// An unshifted column that no other layer has. Its LLRs never change, so they need no messages.
    pub own_column: Option<usize>,
}

/// The columns of a codeword for an encoder, with a bit in each byte. Each is held twice over, so that any rotation of
/// it is one run of bytes. A column is zero until it is set.
pub struct CyclicColumns {
    lifting: usize,
    columns: Vec<[u8; 2 * MAX_LIFTING]>,
}

impl CyclicColumns {
    pub fn new(lifting: usize, columns: usize) -> Self {
        Self { lifting, columns: vec![[0; _]; columns] }
    }

    pub fn set(&mut self, column: usize, bits: &[u8]) {
        self.columns[column][..self.lifting].copy_from_slice(bits);
        self.columns[column][self.lifting..2 * self.lifting].copy_from_slice(bits);
    }

    /// Writes the sum, modulo 2, of the rotated columns that some edges take.
    pub fn sum<'a>(&self, edges: impl Iterator<Item = &'a Edge>, bits: &mut [u8]) {
        let mut sum = [[0; 64]; MAX_LIFTING / 64];
        vectorized!(simd => {
            // Summing the largest size, whatever the code's, keeps the whole sum in registers.
            let mut vectors = [u8x64::splat(simd, 0); MAX_LIFTING / 64];
            for edge in edges {
                let rotated = &self.columns[edge.column][edge.shift..][..MAX_LIFTING];
                for (vector, bits) in vectors.iter_mut().zip(rotated.as_chunks().0) {
                    *vector ^= u8x64::load_array_ref(simd, bits);
                }
            }
            for (vector, bits) in vectors.iter().zip(&mut sum) {
                vector.store_array(bits);
            }
        });
        bits.copy_from_slice(&sum.as_flattened()[..self.lifting]);
    }
}

/// Exact belief propagation in floating point, with the same schedule. Tests hold the SIMD decoder to it.
#[cfg(test)]
pub mod scalar {
    use super::*;

    /// Updates the LLRs until `is_done` accepts them, and returns the number of iterations.
    pub fn decode(
        layers: &[Layer],
        lifting: usize,
        llrs: &mut [f64],
        max_iterations: usize,
        is_done: impl Fn(&[f64]) -> bool,
    ) -> usize {
        let bits = |layer: &Layer, check: usize| {
            let edges = layer.edges.iter().copied().chain(layer.own_column.map(|column| Edge { column, shift: 0 }));
            Vec::from_iter(edges.map(|edge| (edge.column * lifting + (check + edge.shift) % lifting, 0.0)))
        };
        let mut checks = Vec::from_iter(layers.iter().flat_map(|layer| (0..lifting).map(|check| bits(layer, check))));
        for iteration in 1..max_iterations + 1 {
            for check in &mut checks {
                check.iter().for_each(|&(bit, message)| llrs[bit] -= message);
                let inputs = Vec::from_iter(check.iter().map(|&(bit, _)| (llrs[bit] / 2.0).tanh()));
                for (own, (bit, message)) in check.iter_mut().enumerate() {
                    let others: f64 = inputs[..own].iter().chain(&inputs[own + 1..]).product();
                    *message = 2.0 * (others * (1.0 - 1e-12)).atanh();
                    llrs[*bit] += *message;
                }
            }
            if is_done(llrs) {
                return iteration;
            }
        }
        max_iterations
    }
}

/// Quantises LLRs to steps of [`INPUT_STEP`].
pub fn quantize(llrs: &[f32], quantized: &mut [i8]) {
    let ((vectors, rest), (outputs, last)) = (llrs.as_chunks::<WIDTH>(), quantized.as_chunks_mut::<WIDTH>());
    let mut padded = [0.0; WIDTH];
    padded[..rest.len()].copy_from_slice(rest);
    vectorized!(simd => {
        for (output, llrs) in outputs.iter_mut().zip(vectors) {
            quantize_vector(simd, llrs).store_array(output);
        }
        last.copy_from_slice(&quantize_vector(simd, &padded).as_slice()[..rest.len()]);
    });
}

/// Adds LLRs from [`quantize`] to those that the decoder takes.
pub fn add_quantized(quantized: &[i8], llrs: &mut [i16]) {
    vectorized!(_simd => for (llr, &steps) in llrs.iter_mut().zip(quantized) {
        *llr = llr.saturating_add(INPUT_STEP * i16::from(steps));
    });
}

#[inline(always)]
fn quantize_vector<S: Simd>(simd: S, llrs: &[f32; WIDTH]) -> i8x32<S> {
    let (scale, limit) = (f32::from(UNIT / INPUT_STEP), f32::from(i8::MAX));
    let low = (load(simd, llrs) * scale).max(-limit).min(limit) + ROUNDER;
    let high = (load(simd, &llrs[LANES..]) * scale).max(-limit).min(limit) + ROUNDER;
    let (low, high) = low.bitcast::<Int<S>>().narrow(high.bitcast()).split();
    low.narrow(high)
}

/// The posterior LLRs. Any 16-bit offset is within them, which spares the inner loops a bounds check.
#[repr(align(64))]
struct Posteriors([i16; (1 << 16) + WIDTH]);

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Messages([i16; WIDTH]);

/// A layer's offsets into the posteriors.
struct Plan {
    /// For each vector of checks, where each edge reads.
    reads: Vec<u16>,
    /// Where each edge's column starts.
    columns: Vec<u16>,
    own_column: Option<u16>,
}

/// Decodes the blocks of one code.
///
/// A column stays rotated as the last layer wrote it, and its start is repeated after its end. So every write is
/// aligned, and every read is one unaligned load.
pub struct LayeredDecoder {
    lifting: usize,
    plans: Vec<Plan>,
    /// Each column's rotation between two iterations.
    rotations: Vec<usize>,
    /// The offsets, between two iterations, of each vector of the checks that end decoding, and of the decoded bits.
    syndrome: Vec<Vec<u16>>,
    outputs: Vec<u16>,
    posteriors: Box<Posteriors>,
    messages: Vec<Messages>,
}

/// The three least magnitudes among a vector of checks' inputs, and the product of the signs in the top bit.
#[derive(Clone, Copy)]
struct Check<S: Simd> {
    least: [i16x32<S>; 3],
    sign: i16x32<S>,
}

impl<S: Simd> Check<S> {
    #[inline(always)]
    fn new(simd: S) -> Self {
        Self { least: [i16x32::splat(simd, MAX_MESSAGE); 3], sign: i16x32::splat(simd, 0) }
    }

    #[inline(always)]
    fn add(&mut self, input: i16x32<S>) {
        let ([first, second, third], size) = (self.least, input.abs());
        self.least = [first.min(size), second.min(first.max(size)), third.min(second.max(size))];
        self.sign ^= input;
    }
}

/// The magnitude of a ⊞ b for a ≤ b, which is a + ln(1 + e^−(b + a)) − ln(1 + e^−(b − a)).
#[inline(always)]
fn box_plus<S: Simd>(a: i16x32<S>, b: i16x32<S>) -> i16x32<S> {
    // ln(1 + e^−x) is within 0.07 of (2.5 − x) / 4, or of 0 where that is negative.
    const KNEE: i16 = 5 * UNIT / 2;
    a - (((b + a).min(KNEE) - (b - a).min(KNEE) + 2) >> 2)
}

impl LayeredDecoder {
    /// Creates a decoder whose first `data_bits` bits are its output. The layers are taken in the order given.
    pub fn new(layers: &[Layer], lifting: usize, data_bits: usize) -> Self {
        let columns_of = |layer: &Layer| layer.edges.iter().map(|edge| edge.column).chain(layer.own_column).max();
        let (columns, pitch) = (layers.iter().filter_map(columns_of).max().map_or(0, |last| last + 1), pitch(lifting));
        assert!(lifting <= MAX_LIFTING && columns * pitch <= 1 << 16, "the code is larger than any of 5G's");
        let mut rotations = vec![0; columns];
        let rotate = |rotations: &mut [usize], layer: &Layer| {
            layer.edges.iter().for_each(|edge| rotations[edge.column] = edge.shift);
        };
        let offset = |rotations: &[usize], edge: Edge, check: usize| {
            (edge.column * pitch + (check + edge.shift + lifting - rotations[edge.column]) % lifting) as u16
        };
        let reads = |rotations: &[usize], layer: &Layer| {
            let vector = |check| Vec::from_iter(layer.edges.iter().map(|&edge| offset(rotations, edge, check)));
            Vec::from_iter((0..lifting).step_by(WIDTH).map(vector))
        };
        layers.iter().for_each(|layer| rotate(&mut rotations, layer));
        let plans = Vec::from_iter(layers.iter().map(|layer| {
            let reads = reads(&rotations, layer).concat();
            rotate(&mut rotations, layer);
            let start = |column: usize| (column * pitch) as u16;
            let columns = layer.edges.iter().map(|edge| start(edge.column)).collect();
            Plan { reads, columns, own_column: layer.own_column.map(start) }
        }));
        let core = layers.iter().filter(|layer| layer.own_column.is_none());
        let output = |column| (0..lifting).step_by(WIDTH).map(move |bit| (Edge { column, shift: 0 }, bit));
        let outputs = (0..data_bits.div_ceil(lifting)).flat_map(output);
        Self {
            lifting,
            syndrome: core.flat_map(|layer| reads(&rotations, layer)).collect(),
            outputs: outputs.map(|(edge, bit)| offset(&rotations, edge, bit)).collect(),
            posteriors: Box::new(Posteriors([0; _])),
            messages: vec![Messages::default(); plans.iter().map(|plan| plan.reads.len()).sum()],
            plans,
            rotations,
        }
    }

    /// The number of bits that [`Self::decode`] takes LLRs for.
    pub fn bits(&self) -> usize {
        self.rotations.len() * self.lifting
    }

    /// Decodes LLRs that are positive for 0 into `bytes`, lowest bit first, and returns the number of iterations.
    ///
    /// It stops once the layers without a column of their own are satisfied and `is_valid` accepts the bytes.
    pub fn decode(
        &mut self,
        llrs: &[i16],
        max_iterations: usize,
        bytes: &mut [u8],
        is_valid: impl Fn(&[u8]) -> bool,
    ) -> usize {
        let lifting = self.lifting;
        let columns = self.posteriors.0.chunks_mut(pitch(lifting)).zip(llrs.chunks(lifting));
        for ((column, llrs), &rotation) in columns.zip(&self.rotations) {
            column[..lifting - rotation].copy_from_slice(&llrs[rotation..]);
            column[lifting - rotation..lifting].copy_from_slice(&llrs[..rotation]);
            column.copy_within(..WIDTH, lifting);
        }
        self.messages.fill(Messages::default());
        for iteration in 1..max_iterations {
            self.iterate();
            if self.is_satisfied() && is_valid(self.decide(bytes)) {
                return iteration;
            }
        }
        self.iterate();
        self.decide(bytes);
        max_iterations
    }

    fn iterate(&mut self) {
        let (mut checks, mut messages) = ([[Messages::default(); 4]; MAX_LIFTING / WIDTH], &mut self.messages[..]);
        for plan in &self.plans {
            let own = messages.split_off_mut(..plan.reads.len()).expect("there is a message for each read");
            vectorized!(simd => update(simd, plan, self.lifting as u16, &mut self.posteriors, own, &mut checks));
        }
    }

    fn is_satisfied(&self) -> bool {
        let widths = (0..self.lifting).step_by(WIDTH).map(|first| (self.lifting - first).min(WIDTH)).cycle();
        vectorized!(simd => {
            for (reads, width) in self.syndrome.iter().zip(widths) {
                let mut signs = i16x32::splat(simd, 0);
                for &read in reads {
                    signs ^= self.posteriors.load(simd, read);
                }
                if signs.simd_lt(0).to_bitmask() & ((1 << width) - 1) != 0 {
                    return false;
                }
            }
            true
        })
    }

    fn decide<'a>(&self, bytes: &'a mut [u8]) -> &'a [u8] {
        let widths = (0..self.lifting).step_by(WIDTH).map(|first| (self.lifting - first).min(WIDTH)).cycle();
        let (mut held, mut held_bits, mut words) = (0, 0, bytes.chunks_mut(WIDTH / 8));
        let mut put = |bits: u32| match words.next() {
            Some(word) if word.len() == WIDTH / 8 => word.copy_from_slice(&bits.to_le_bytes()),
            last => last.into_iter().flatten().zip(bits.to_le_bytes()).for_each(|(byte, own)| *byte = own),
        };
        vectorized!(simd => for (&read, width) in self.outputs.iter().zip(widths) {
            let bits = self.posteriors.load(simd, read).simd_lt(0).to_bitmask() & ((1 << width) - 1);
            (held, held_bits) = (held | bits << held_bits, held_bits + width);
            if held_bits >= WIDTH {
                put(held as u32);
                (held, held_bits) = (held >> WIDTH, held_bits - WIDTH);
            }
        });
        put(held as u32);
        bytes
    }
}

/// Updates one layer. All of it is read before any of it is written, since its columns change their rotation.
#[inline(always)]
fn update<S: Simd>(
    simd: S,
    Plan { reads, columns, own_column }: &Plan,
    lifting: u16,
    posteriors: &mut Posteriors,
    messages: &mut [Messages],
    checks: &mut [[Messages; 4]],
) {
    let degree = columns.len();
    let checks = &mut checks[..usize::from(lifting).div_ceil(WIDTH)];
    let mut start = 0_u16;
    for ((reads, messages), kept) in reads.chunks_exact(degree).zip(messages.chunks_exact_mut(degree)).zip(&mut *checks)
    {
        let mut check = Check::new(simd);
        if let Some(column) = own_column {
            check.add(posteriors.load(simd, column.wrapping_add(start)));
        }
        // Each message gives way to its bit's LLR without that message, which is the check's input.
        for (&read, message) in reads.iter().zip(messages) {
            let input = posteriors.load(simd, read) - message.load(simd);
            input.store_array(&mut message.0);
            check.add(input);
        }
        let [first, second, third] = check.least;
        for (value, kept) in [first, second, third, check.sign].into_iter().zip(kept) {
            value.store_array(&mut kept.0);
        }
        start = start.wrapping_add(WIDTH as u16);
    }
    // The second and third magnitudes give way to the outputs. Each takes a long chain of steps, and in a loop of their own
    // the CPU overlaps those chains.
    for [least, to_least, to_others, _] in &mut *checks {
        let first = least.load(simd);
        let rest = box_plus(to_least.load(simd), to_others.load(simd));
        rest.store_array(&mut to_least.0);
        box_plus(first.min(rest), first.max(rest)).store_array(&mut to_others.0);
    }
    let mut start = 0_u16;
    for (messages, [least, to_least, to_others, sign]) in messages.chunks_exact_mut(degree).zip(&*checks) {
        let (least, to_least, to_others, sign) =
            (least.load(simd), to_least.load(simd), to_others.load(simd), sign.load(simd));
        for (column, message) in columns.iter().zip(messages) {
            let input = message.load(simd);
            let size = input.abs().simd_eq(least).select(to_least, to_others);
            let output = (input ^ sign).simd_lt(0).select(-size, size);
            output.store_array(&mut message.0);
            posteriors.store(column.wrapping_add(start), input + output);
        }
        start = start.wrapping_add(WIDTH as u16);
    }
    for &column in columns {
        posteriors.store(column.wrapping_add(lifting), posteriors.load(simd, column));
    }
}

/// The distance between two columns: whole vectors, and one more for the repeated start.
fn pitch(lifting: usize) -> usize {
    lifting.next_multiple_of(WIDTH) + WIDTH
}

impl Messages {
    #[inline(always)]
    fn load<S: Simd>(&self, simd: S) -> i16x32<S> {
        i16x32::load_array_ref(simd, &self.0)
    }
}

impl Posteriors {
    #[inline(always)]
    fn load<S: Simd>(&self, simd: S, offset: u16) -> i16x32<S> {
        i16x32::from_slice(simd, &self.0[usize::from(offset)..][..WIDTH])
    }

    #[inline(always)]
    fn store<S: Simd>(&mut self, offset: u16, value: i16x32<S>) {
        value.store_slice(&mut self.0[usize::from(offset)..][..WIDTH]);
    }
}
