//! The last step of every detector: slice the symbols of each hypothesis, and keep the best hypothesis.

use num_complex::Complex32;

use super::soft::SoftBits;
use super::{Constellation, Labels, Observation, Scheme, Shape};
use crate::dsp::lanes::*;

/// One item in this many also keeps its equalised first symbol, for the constellation display and EVM.
const PROBE_STRIDE: usize = 16;

/// What a detector says about one value of the index.
pub struct Hypothesis<S: Simd, const SYMBOLS: usize> {
    pub index: Word<S>,
    /// Matched-filter outputs: each is `energy` times its symbol, plus noise.
    pub z: [Cx<S>; SYMBOLS],
    pub energy: Real<S>,
    pub rank: Rank<S>,
}

/// What a hypothesis is ranked by, lowest first.
#[derive(Clone, Copy)]
pub enum Rank<S: Simd> {
    /// The squared distance to its nearest codeword, less the received energy, which all hypotheses share.
    Distance,
    /// The same where each hypothesis has its own received energy.
    DistancePlus(Real<S>),
    /// Something else.
    Given(Real<S>),
}

impl<S: Simd, const SYMBOLS: usize> Hypothesis<S, SYMBOLS> {
    #[inline(always)]
    pub fn new(index: usize, z: [Cx<S>; SYMBOLS], energy: Real<S>) -> Self {
        Self { index: Word::splat(energy.simd, index as u32), z, energy, rank: Rank::Distance }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Pass {
    /// Each codeword has its own index.
    Single,
    /// Codewords share an index, and their metrics are being noted.
    Pooling,
    /// Each codeword is ranked by the total over those that share its index.
    Pooled,
}

/// Keeps the best hypothesis offered for each codeword.
pub struct Contest {
    constellation: Constellation,
    labels: Labels,
    best: Vec<[f32; LANES]>,
    probes: Vec<Lanes>,
    pass: Pass,
    /// For each index, the metric of each codeword.
    pool: Vec<Vec<[f32; LANES]>>,
    soft: Option<SoftBits>,
}

impl Contest {
    /// Enters a hypothesis about the codewords of one item.
    #[inline(always)]
    pub fn offer<S: Simd, const SYMBOLS: usize>(&mut self, item: usize, hypothesis: Hypothesis<S, SYMBOLS>) {
        let Hypothesis { index, z, energy, rank } = hypothesis;
        let simd = energy.simd;
        let (labels, distance) = self.constellation.slice(z, energy);
        let mut metric = match rank {
            Rank::Distance => distance,
            Rank::DistancePlus(received_energy) => distance + received_energy,
            Rank::Given(rank) => rank,
        };
        match self.pass {
            Pass::Single => {}
            Pass::Pooling => return store(metric, &mut self.pool[index[0] as usize][item]),
            Pass::Pooled => metric = load(simd, &self.pool[index[0] as usize][item]),
        }

        if let Some(soft) = &mut self.soft {
            soft.note_index(item, index, metric);
            for (symbol, &z) in z.iter().enumerate() {
                soft.note_symbol(&self.constellation, item, symbol, z, energy, metric);
            }
        }

        let best = load(simd, &self.best[item]);
        let wins = metric.simd_lt(best);
        // Selecting here would compile to a masked store, which takes as long as all the rest on some CPUs.
        store(metric.min(best), &mut self.best[item]);
        let kept = &mut self.labels.index[item];
        wins.select(index, Word::load_array_ref(simd, kept)).store_array(kept);
        for (&label, sequence) in labels.iter().zip(&mut self.labels.symbols[..SYMBOLS]) {
            wins.select(label, Word::load_array_ref(simd, &sequence[item])).store_array(&mut sequence[item]);
        }
        if let (Some(&z), true) = (z.first(), item.is_multiple_of(PROBE_STRIDE)) {
            let probe = &mut self.probes[item / PROBE_STRIDE];
            probe.store(Cx::choose(wins, z * energy.max(TINY).recip(), probe.load(simd)));
        }
    }

    /// Whether the runners-up matter too, so that a detector must not weed them out itself.
    pub fn needs_every_hypothesis(&self) -> bool {
        self.pass != Pass::Single || self.soft.is_some()
    }

    /// Decides one symbol on its own, in a scheme that has no index.
    #[inline(always)]
    pub fn settle<S: Simd>(&mut self, item: usize, symbol: usize, z: Cx<S>, energy: Real<S>) {
        self.constellation.slice([z], energy).0[0].store_array(&mut self.labels.symbols[symbol][item]);
        if let Some(soft) = &mut self.soft {
            soft.note_symbol(&self.constellation, item, symbol, z, energy, Real::splat(energy.simd, 0.0));
        }
        if symbol == 0 && item.is_multiple_of(PROBE_STRIDE) {
            self.probes[item / PROBE_STRIDE].store(z * energy.max(TINY).recip());
        }
    }
}

/// One user's decisions about a sequence of codewords.
pub struct Decisions {
    contest: Contest,
    dwell_codewords: usize,
}

impl Decisions {
    /// `dwell_codewords` in a row share one index.
    pub fn new(shape: &Shape, items: usize, dwell_codewords: usize) -> Self {
        let best = vec![[0.0; LANES]; items];
        let contest = Contest {
            constellation: Constellation::new(shape.modulation),
            labels: Labels::zeros(shape, 1, items),
            probes: vec![Lanes::default(); items.div_ceil(PROBE_STRIDE)],
            pass: Pass::Single,
            soft: None,
            pool: vec![best.clone(); if dwell_codewords > 1 { shape.index.patterns } else { 0 }],
            best,
        };
        Self { contest, dwell_codewords }
    }

    /// The same, with soft decisions as well.
    pub fn with_soft_bits(mut self, shape: &Shape) -> Self {
        self.contest.soft = Some(SoftBits::new(shape, self.contest.best.len()));
        self
    }

    /// Writes a value for each bit, positive for 0, in the order in which a frame's bits fill its codewords.
    pub fn write_soft_bits(&self, values: &mut [f32]) {
        if let Some(soft) = &self.contest.soft {
            soft.write(self.labels(), self.dwell_codewords, values);
        }
    }

    pub fn detect(&mut self, scheme: &mut dyn Scheme, observation: &Observation) {
        let contest = &mut self.contest;
        if self.dwell_codewords > 1 {
            contest.pass = Pass::Pooling;
            scheme.detect(observation, contest);
            for metrics in &mut contest.pool {
                for dwell in metrics.as_flattened_mut().chunks_mut(self.dwell_codewords) {
                    dwell.fill(dwell.iter().sum());
                }
            }
            contest.pass = Pass::Pooled;
        }
        contest.soft.iter_mut().for_each(SoftBits::clear);
        contest.best.fill([f32::INFINITY; LANES]);
        scheme.detect(observation, contest);
    }

    pub fn labels(&self) -> &Labels {
        &self.contest.labels
    }

    /// A sample of equalised symbols, each with the point that it was taken for.
    pub fn probes(&self) -> impl Iterator<Item = (Complex32, Complex32)> {
        let Contest { constellation, labels, probes, .. } = &self.contest;
        let decided = labels.symbols.first().into_iter().flat_map(|labels| labels.iter().step_by(PROBE_STRIDE));
        probes.iter().zip(decided).flat_map(move |(probe, labels)| {
            (0..LANES).map(move |lane| (probe.lane(lane), constellation.points()[labels[lane] as usize]))
        })
    }
}
