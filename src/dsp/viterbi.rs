//! The constraint-length 7, rate 1/2 convolutional code (171, 133 octal), and its soft Viterbi decoder.

use fearless_simd::{i16x16, u32x8};

use super::functions::ROUNDER;
use super::lanes::*;

/// The number of zero bits that return the encoder to its starting state.
pub const TAIL_BITS: usize = 6;
/// The generator polynomials, with the newest bit lowest.
const GENERATORS: [u8; 2] = [0b100_1111, 0b110_1101];
/// The generators of a block that is read from its last coded bit to its first.
const REVERSED: [u8; 2] = [GENERATORS[1].reverse_bits() >> 1, GENERATORS[0].reverse_bits() >> 1];

/// The two coded bits for a register that holds the last seven bits.
const fn outputs(generators: [u8; 2], register: u8) -> [u8; 2] {
    [(register & generators[0]).count_ones() as u8 & 1, (register & generators[1]).count_ones() as u8 & 1]
}

/// Encodes bits (0 or 1), and then the tail.
pub fn encode(bits: impl Iterator<Item = u8>) -> impl Iterator<Item = [u8; 2]> {
    bits.chain([0; TAIL_BITS]).scan(0u8, |register, bit| {
        *register = *register << 1 | bit;
        Some(outputs(GENERATORS, *register))
    })
}

/// Quantises LLRs to the decoder's range, with four times their mean magnitude at full scale.
pub fn quantize(llrs: &[f32], quantized: &mut [i8]) {
    vectorized!(_simd => {
        let (vectors, rest) = llrs.as_chunks::<LANES>();
        let mut sums = [rest.iter().map(|value| value.abs()).sum::<f32>() / LANES as f32; LANES];
        for vector in vectors {
            sums.iter_mut().zip(vector).for_each(|(sum, value)| *sum += value.abs());
        }
        let scale = 32.0 * llrs.len() as f32 / sums.iter().sum::<f32>().max(TINY);
        for (quantized, value) in quantized.iter_mut().zip(llrs) {
            *quantized = ((value * scale).clamp(-127.0, 127.0) + ROUNDER).to_bits() as i8;
        }
    });
}

/// The steps that pass between two records of the survivors, and the low bits of a metric that are left to its tag.
const GROUP_STEPS: usize = 4;
const TAG_MASK: i16 = (1 << GROUP_STEPS) - 1;

/// What an LLR of 1 is worth in a metric, above the tag.
const HALF_UNIT: i16 = 1 << (GROUP_STEPS - 1);

/// A soft-decision Viterbi decoder for terminated blocks.
///
/// Each step of a trellis waits for the one before. So one trellis runs from each end of the block, and the best sum of
/// their metrics, where they meet, lies on the likeliest path.
///
/// It makes no decision bits. Before each group of four steps, every metric is tagged in its low bits with the four
/// oldest bits of its state. The maximum carries the tag along, so after the group it names the survivor's bits.
///
/// Above the tag is half the correlation. A step changes that by at most 127, and any state is six steps from the best,
/// so all stay within 16 · 127 of what state 0 had before the group. That just fits the other twelve bits.
#[derive(Default)]
pub struct Viterbi {
    /// The steps and the tags of the forward trellis, and then those of the backward one.
    steps: Vec<Step>,
    tags: Vec<Tags>,
}

/// A step's two LLRs. Each is there twice, since 32 bits fill a vector in one load.
type Step = [u32; 2];

/// Vectors in memory, none of which straddles two cache lines.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Vectors<const N: usize>([[i16; 16]; N]);
/// A group's tags, one in the low half of each byte. [`Trace`] finds a state's.
type Tags = Vectors<2>;

/// The path metrics. The top two bits of a state choose the vector, and [`state_in`] tells which lane holds it.
type Metrics<S> = [i16x16<S>; 4];

/// The low four bits of the state that a lane holds before step `step` of a group.
///
/// Moves between the halves of a vector are slow. So the bit that chooses the half stays put for a whole group,
/// while it climbs through the state.
const fn state_in(lane: usize, step: usize) -> usize {
    let (half, place) = (lane / 8, lane % 8);
    ((2 * (place >> step) + half) << step) + place % (1 << step)
}

/// For each step of a group and each coded bit, its sign on the branch that takes a 0 into each lane of the first vector.
type Signs = [[[i16; 16]; 2]; GROUP_STEPS];

const fn signs(generators: [u8; 2]) -> Signs {
    let (mut signs, mut n) = ([[[0; 16]; 2]; GROUP_STEPS], 0);
    while n < GROUP_STEPS * 32 {
        let (step, bit, lane) = (n / 32, n / 16 % 2, n % 16);
        signs[step][bit][lane] = 1 - 2 * outputs(generators, 2 * state_in(lane, step) as u8)[bit] as i16;
        n += 1;
    }
    signs
}

const FORWARD: Signs = signs(GENERATORS);
const BACKWARD: Signs = signs(REVERSED);

/// States j and j + 32 lead to 2j and 2j + 1, by branches whose metrics differ only in sign.
#[inline(always)]
fn butterflies<S: Simd>(low: i16x16<S>, high: i16x16<S>, branch: i16x16<S>, step: usize) -> [i16x16<S>; 2] {
    let (even, odd) = ((low + branch).max(high - branch).split(), (low - branch).max(high + branch).split());
    if step == GROUP_STEPS - 1 {
        return [even.0.combine(odd.0), even.1.combine(odd.1)];
    }
    let (first, second) = (even.0.interleave(odd.0), even.1.interleave(odd.1));
    [first.0.combine(second.0), first.1.combine(second.1)]
}

/// Takes step `step` of a group, in which an LLR of 1 is worth `unit`.
#[inline(always)]
fn advance<S: Simd>(metrics: Metrics<S>, signs: &Signs, llrs: &Step, step: usize, unit: i16) -> Metrics<S> {
    let simd = metrics[0].simd;
    let first = i16x16::load_array(simd, signs[step][0]) * unit * u32x8::splat(simd, llrs[0]).bitcast::<i16x16<S>>();
    let second = i16x16::load_array(simd, signs[step][1]) * unit * u32x8::splat(simd, llrs[1]).bitcast::<i16x16<S>>();
    // Bit 4 of a state flips the second coded bit alone.
    let [a, b] = butterflies(metrics[0], metrics[2], first + second, step);
    let [c, d] = butterflies(metrics[1], metrics[3], first - second, step);
    [a, b, c, d]
}

/// For each step at which a group may start, the tags of the states. The second set has half a unit added.
static FIRST_TAGS: [[Vectors<4>; 2]; GROUP_STEPS] = {
    let (mut tags, mut n) = ([[Vectors([[0; 16]; 4]); 2]; GROUP_STEPS], 0);
    while n < GROUP_STEPS * 128 {
        let (step, half, vector, lane) = (n / 128, n / 64 % 2, n / 16 % 4, n % 16);
        tags[step][half].0[vector][lane] =
            ((16 * vector + state_in(lane, step)) >> (2 + step)) as i16 + half as i16 * HALF_UNIT;
        n += 1;
    }
    tags
};

/// Tags the metrics before step `first` of a group, and moves state 0 to zero.
///
/// `parity` is that of the sum of the group's LLRs. An odd sum adds half a unit to every path, which the tags complete.
#[inline(always)]
fn tag<S: Simd>(mut metrics: Metrics<S>, first: usize, parity: u32) -> Metrics<S> {
    let tags = &FIRST_TAGS[first][parity as usize % 2].0;
    let origin = i16x16::splat(metrics[0].simd, metrics[0][0]);
    for (metric, tags) in metrics.iter_mut().zip(tags) {
        *metric = *metric + i16x16::load_array_ref(origin.simd, tags) - origin;
    }
    metrics
}

/// Moves the tags out of the metrics.
#[inline(always)]
fn untag<S: Simd>([a, b, c, d]: Metrics<S>, Vectors(tags): &mut Tags) -> Metrics<S> {
    (a & TAG_MASK | b << 8).store_array(&mut tags[0]);
    (c & TAG_MASK | d << 8).store_array(&mut tags[1]);
    [a & !TAG_MASK, b & !TAG_MASK, c & !TAG_MASK, d & !TAG_MASK]
}

/// Takes any number of first steps, so that whole groups can follow. The six that leave state 0 need no tags.
#[inline(always)]
fn begin<S: Simd>(simd: S, signs: &Signs, steps: &[Step], tags: &mut [Tags]) -> Metrics<S> {
    // No other start can make up this penalty in the six steps before paths merge.
    const UNREACHED: i16 = -4000;
    let mut metrics = [i16x16::splat(simd, UNREACHED); 4];
    metrics[0] = i16x16::from_fn(simd, |lane| if lane == 0 { 0 } else { UNREACHED });
    for (n, llrs) in steps[..TAIL_BITS].iter().enumerate() {
        metrics = advance(metrics, signs, llrs, n.wrapping_sub(steps.len()) % GROUP_STEPS, 1);
    }
    let origin = metrics[0][0];
    for metric in &mut metrics {
        *metric = (*metric - origin) * HALF_UNIT;
    }
    for (group, tags) in steps[TAIL_BITS..].rchunks(GROUP_STEPS).rev().zip(tags) {
        let parity = group.as_flattened().iter().fold(0, |parity, llr| parity ^ llr);
        metrics = tag(metrics, GROUP_STEPS - group.len(), parity);
        for (step, llrs) in (GROUP_STEPS - group.len()..).zip(group) {
            metrics = advance(metrics, signs, llrs, step, HALF_UNIT);
        }
        metrics = untag(metrics, tags);
    }
    metrics
}

/// Takes one step of a group in both trellises.
#[inline(always)]
fn advance_both<S: Simd>(both: [Metrics<S>; 2], groups: [&[Step; GROUP_STEPS]; 2], step: usize) -> [Metrics<S>; 2] {
    [
        advance(both[0], &FORWARD, &groups[0][step], step, HALF_UNIT),
        advance(both[1], &BACKWARD, &groups[1][step], step, HALF_UNIT),
    ]
}

/// A state on the way back: its top four bits, which are the last tag, and the tag before, whose top two are the rest.
///
/// Each load waits for the one before. With the tags apart, the earlier one's share of the address is ready in time.
struct Trace([usize; 2]);

impl Trace {
    fn at(state: usize) -> Self {
        Self([state >> 2, state % 4 * 4])
    }

    /// Moves back over a group, and returns the four bits that the state gains, with the oldest on top.
    #[inline(always)]
    fn back(&mut self, Vectors(tags): &Tags) -> u8 {
        let [last, earlier] = self.0;
        // State bits 5 and 4 choose the vector and the byte. Bit 0 chooses the vector's half, and the rest the lane in it.
        let tags = &bytemuck::cast_ref::<_, [u8; 64]>(tags)[(earlier & 4) * 4 + (earlier & 8) / 4..];
        let byte = (last >> 2 & 1) ^ usize::from(cfg!(target_endian = "big"));
        self.0 = [usize::from(tags[(last & 0b1011) * 4 + byte]), last];
        self.0[0] as u8 & TAG_MASK as u8
    }
}

/// A state of one trellis as the other sees it.
const fn mirrored(state: usize) -> usize {
    (state as u8).reverse_bits() as usize >> 2
}

/// For each state, its place among the metrics of each trellis between two groups.
const MEETINGS: [[u8; 2]; 64] = {
    let (mut places, mut place) = ([[0; 2]; 64], 0);
    while place < 64 {
        let state = place / 16 * 16 + state_in(place % 16, 0);
        (places[state][0], places[mirrored(state)][1]) = (place as u8, place as u8);
        place += 1;
    }
    places
};

impl Viterbi {
    /// Decodes pairs of LLRs from −127 to 127, positive for 0, into `bytes`, lowest bit first, without the tail.
    ///
    /// The block has at least as many bits as its tail.
    pub fn decode(&mut self, llrs: &[[i8; 2]], bytes: &mut [u8]) {
        // The forward trellis decides whole bytes, the meeting state six bits, and the backward trellis the rest.
        let shared_bits = llrs.len() - 2 * TAIL_BITS;
        let (groups, extra_steps) = (shared_bits / 16 * 2, shared_bits % 16);
        self.steps.resize(llrs.len(), [0; 2]);
        self.tags.resize(2 * groups + extra_steps.div_ceil(GROUP_STEPS), Vectors([[0; 16]; 2]));
        let meeting = self.run_trellises(llrs, groups);

        let (forward, backward) = self.tags.split_at(groups);
        let (extra, backward) = backward.split_at(backward.len() - groups);
        let (early, late) = bytes.split_at_mut(groups / 2);
        let (mut traces, mut bits) = ([Trace::at(meeting), Trace::at(mirrored(meeting))], mirrored(meeting) as u32);
        let pairs = forward.as_chunks().0.iter().rev().zip(backward.as_chunks().0.iter().rev());
        for ((early, late), ([a, b], [c, d])) in early.iter_mut().rev().zip(&mut *late).zip(pairs) {
            *early = traces[0].back(b) | traces[0].back(a) << GROUP_STEPS;
            bits |= u32::from(traces[1].back(d) | traces[1].back(c) << GROUP_STEPS) << TAIL_BITS;
            (*late, bits) = (bits as u8, bits >> 8);
        }
        for (shift, tags) in (TAIL_BITS..).step_by(GROUP_STEPS).zip(extra.iter().rev()) {
            bits |= u32::from(traces[1].back(tags)) << shift;
        }
        late[early.len()..].iter_mut().zip(bits.to_le_bytes()).for_each(|(byte, bits)| *byte = bits);
        early.iter_mut().for_each(|byte| *byte = byte.reverse_bits());
    }

    /// Runs the forward trellis over so many groups, and the backward one over the rest. Returns the meeting state.
    fn run_trellises(&mut self, llrs: &[[i8; 2]], groups: usize) -> usize {
        let (early_llrs, late_llrs) = llrs.split_at(TAIL_BITS + groups * GROUP_STEPS);
        let (early, late) = self.steps.split_at_mut(early_llrs.len());
        let (forward_tags, backward_tags) = self.tags.split_at_mut(groups);
        let (extra_tags, backward_tags) = backward_tags.split_at_mut(backward_tags.len() - groups);
        let mut metrics = [[0; 64]; 2];
        vectorized!(simd => {
            let doubled = |(doubled, &llr): (&mut u32, &i8)| *doubled = u32::from(llr as u16) * 0x1_0001;
            early.as_flattened_mut().iter_mut().zip(early_llrs.as_flattened()).for_each(doubled);
            late.as_flattened_mut().iter_mut().zip(late_llrs.as_flattened().iter().rev()).for_each(doubled);
            let ((first, early), (last, late)) = (early.split_at(TAIL_BITS), late.split_at(late.len() - groups * GROUP_STEPS));
            let mut both = [begin(simd, &FORWARD, first, &mut []), begin(simd, &BACKWARD, last, extra_tags)];
            let parity = |llrs: &[i8; 2 * GROUP_STEPS]| (bytemuck::cast::<_, u64>(*llrs) & 0x0101_0101_0101_0101).count_ones();
            let llrs = early_llrs[TAIL_BITS..].as_flattened().as_chunks().0.iter().zip(late_llrs.as_flattened().as_chunks().0[..groups].iter().rev());
            let tags = forward_tags.iter_mut().zip(backward_tags);
            for ((groups, llrs), tags) in early.as_chunks().0.iter().zip(late.as_chunks().0).map(<[_; 2]>::from).zip(llrs).zip(tags) {
                both = [tag(both[0], 0, parity(llrs.0)), tag(both[1], 0, parity(llrs.1))];
                both = advance_both(advance_both(both, groups, 0), groups, 1);
                both = advance_both(advance_both(both, groups, 2), groups, 3);
                both = [untag(both[0], tags.0), untag(both[1], tags.1)];
            }
            for (vector, metrics) in both.as_flattened().iter().zip(metrics.as_flattened_mut().as_chunks_mut().0) {
                vector.store_array(metrics);
            }
        });
        // The state rides in the low bits of its sum.
        let sum = |state: usize, [own, other]: [u8; 2]| {
            (i32::from(metrics[0][usize::from(own) % 64]) + i32::from(metrics[1][usize::from(other) % 64])) << 6
                | state as i32
        };
        MEETINGS.iter().enumerate().fold(i32::MIN, |best, (state, &places)| best.max(sum(state, places))) as usize % 64
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::dsp::lanes::testing::*;

    #[test]
    fn the_impulse_response_is_171_and_133_octal() {
        let read = |output: usize| encode([1].into_iter()).fold(0, |octal, pair| octal << 1 | pair[output]);
        assert_eq!([read(0), read(1)], [0o171, 0o133]);
    }

    proptest! {
        #![proptest_config(cases(40))]

        #[test]
        fn finds_the_same_block_as_a_brute_force_search(llrs in prop::collection::vec(prop::array::uniform2(-127i8..=127), 11 + TAIL_BITS)) {
            let score = |block: u16| -> i32 {
                let coded = encode((0..11).map(|bit| (block >> bit & 1) as u8)).flatten();
                coded.zip(llrs.as_flattened()).map(|(bit, &llrs)| (1 - 2 * i32::from(bit)) * i32::from(llrs)).sum()
            };
            let best = (0..1 << 11).map(score).max().unwrap();
            on_every_level(|| {
                let mut bytes = [0; 2];
                Viterbi::default().decode(&llrs, &mut bytes);
                assert_eq!(score(u16::from_le_bytes(bytes)), best);
            });
        }

        #[test]
        fn finds_the_best_path_through_extreme_llrs(llrs in prop::collection::vec(prop::array::uniform2(prop::sample::select(vec![-127i8, -126, 0, 127])), 12..400)) {
            let metric = |coded: [u8; 2], llrs: &[i8; 2]| (0..2).map(|n| (1 - 2 * i32::from(coded[n])) * i32::from(llrs[n])).sum::<i32>();
            let mut best: [i32; 64] = std::array::from_fn(|state| if state == 0 { 0 } else { -1 << 20 });
            for llrs in &llrs {
                let through = |register: usize| best[register >> 1] + metric(outputs(GENERATORS, register as u8), llrs);
                best = std::array::from_fn(|state| through(state).max(through(state + 64)));
            }
            on_every_level(|| {
                let mut bytes = vec![0; (llrs.len() - TAIL_BITS).div_ceil(8)];
                Viterbi::default().decode(&llrs, &mut bytes);
                let coded = encode(crate::dsp::bits::bits_of(&bytes).take(llrs.len() - TAIL_BITS));
                assert_eq!(coded.zip(&llrs).map(|(coded, llrs)| metric(coded, llrs)).sum::<i32>(), best[0]);
            });
        }

        #[test]
        fn long_blocks_at_full_scale_do_not_overflow(sent in prop::collection::vec(any::<u8>(), 300)) {
            let bits = sent.iter().flat_map(|byte| (0..8).map(move |bit| byte >> bit & 1));
            let llrs: Vec<_> = encode(bits).map(|pair| pair.map(|bit| if bit == 0 { 127 } else { -127 })).collect();
            let mut bytes = vec![0; 300];
            Viterbi::default().decode(&llrs, &mut bytes);
            assert_eq!(bytes, sent);
        }
    }
}
