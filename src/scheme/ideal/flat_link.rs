//! The ideal link that the papers assume: one sample per symbol, a flat channel, and perfect synchronisation.

use crate::dsp::lanes::{LANES, Lanes};
use crate::dsp::matrices::Matrices;
use crate::dsp::noise::Noise;
use crate::scheme::detect::search::MinimumSearch;
use crate::scheme::interface::{CsiBatch, Merit, ObservationView, Scheme};
use crate::scheme::mapping::labels::Labels;
use crate::scheme::mapping::shape::Shape;

/// Sends a batch of codewords through given channels, and detects them for each user.
pub struct FlatLink {
    pub scheme: Box<dyn Scheme>,
    pub shape: Shape,
    pub labels: Labels,
    pub decisions: MinimumSearch,
    /// Whether the receivers share the transmitter's phase reference, as the papers assume.
    pub phase_locked: bool,
    noise_variance: f32,
    precoder: Matrices,
    sent: Matrices,
    /// One user's rows of the channel H, its effective channel G and its received samples Y.
    rows: Matrices,
    gains: Matrices,
    received: Matrices,
}

impl FlatLink {
    /// Creates a link for `items` SIMD batches of 16 codewords, sent over `channel_items` batches of 16 channels.
    pub fn new(scheme: Box<dyn Scheme>, items: usize, channel_items: usize, decisions: MinimumSearch) -> Self {
        let shape = *scheme.shape();
        let closed_loop_items = if shape.closed_loop { channel_items } else { 0 };
        Self {
            labels: Labels::zeros(&shape, shape.users, items),
            phase_locked: true,
            noise_variance: 0.0,
            precoder: Matrices::zeros(closed_loop_items, shape.ports, shape.streams),
            sent: Matrices::zeros(items, shape.ports, shape.slots),
            rows: Matrices::zeros(if shape.users > 1 { channel_items } else { 0 }, shape.receive_antennas, shape.ports),
            gains: Matrices::zeros(closed_loop_items, shape.receive_antennas, shape.streams),
            received: Matrices::zeros(items, shape.receive_antennas, shape.slots),
            decisions,
            scheme,
            shape,
        }
    }

    pub fn draw_labels(&mut self, noise: &mut Noise) {
        if self.shape.index.patterns > 1 {
            noise.fill_below(self.shape.index.patterns as u32, &mut self.labels.index);
        }
        self.labels.symbols.iter_mut().for_each(|labels| noise.fill_below(1 << self.shape.modulation.bits(), labels));
    }

    /// Computes the precoder from the transmitter's CSI, and stores its noise variance for the detectors.
    pub fn precode(&mut self, csi: &CsiBatch) {
        self.noise_variance = csi.noise_variance;
        self.scheme.precode(csi, &mut self.precoder);
    }

    pub fn merit(&self, channel: &Matrices) -> Option<Merit> {
        self.scheme.merit(channel, &self.precoder)
    }

    /// Lists the wrong codewords of the user that was received last, each with the bit errors of its index and symbols.
    pub fn errors(&self, user: usize) -> impl Iterator<Item = (usize, [u32; 2])> {
        let decided = self.decisions.labels();
        let symbols = move || self.labels.symbols[user * self.shape.symbols..].iter().zip(&decided.symbols);
        let suspects = (0..self.labels.items()).filter(move |&item| {
            self.labels.index[item] != decided.index[item]
                || symbols().any(|(sent, decided)| sent[item] != decided[item])
        });
        let errors_of = move |codeword: usize| {
            let differences = symbols().map(|(a, b)| a.as_flattened()[codeword] ^ b.as_flattened()[codeword]);
            (codeword, [self.index_errors_of(codeword), differences.map(u32::count_ones).sum()])
        };
        suspects
            .flat_map(|item| item * LANES..(item + 1) * LANES)
            .map(errors_of)
            .filter(|&(_, errors)| errors != [0; 2])
    }

    fn index_errors_of(&self, codeword: usize) -> u32 {
        let (sent, decided) = (&self.labels, self.decisions.labels());
        let label = |sequence: &Vec<[u32; LANES]>| sequence.as_flattened()[codeword];
        if label(&sent.index) == label(&decided.index) {
            return 0;
        }
        let (code, first) = (self.shape.index, codeword - codeword % self.shape.index.run_codewords);
        let number = |own: u32| {
            code.gather(
                (first..first + code.run_codewords)
                    .map(|at| if at == codeword { own } else { sent.index.as_flattened()[at] }),
            )
        };
        (number(label(&sent.index)) ^ number(label(&decided.index))).count_ones()
    }

    pub fn encode(&mut self) {
        self.scheme.encode(&self.precoder, &self.labels, &mut self.sent);
    }

    /// Receives one user's signal through the channel `truth`, and detects it into `self.decisions` with the channel
    /// estimate `believed`.
    pub fn receive(
        &mut self,
        user: usize,
        truth: &Matrices,
        believed: &Matrices,
        fill_with_noise: impl FnOnce(&mut Matrices),
    ) {
        self.observe(user, [truth, believed], fill_with_noise, |scheme, view, search| scheme.decide(view, search));
    }

    /// Does what [`Self::receive`] does up to the detector, whose input it passes to `take`.
    pub fn observe<T>(
        &mut self,
        user: usize,
        [truth, believed]: [&Matrices; 2],
        fill_with_noise: impl FnOnce(&mut Matrices),
        take: impl FnOnce(&mut dyn Scheme, &ObservationView, &mut MinimumSearch) -> T,
    ) -> T {
        fill_with_noise(&mut self.received);
        self.received.add_product(rows_of(truth, user, &mut self.rows), &self.sent);
        let mut gains = rows_of(believed, user, &mut self.rows);
        if self.shape.closed_loop {
            self.gains.set_product(gains, &self.precoder);
            gains = &self.gains;
        }
        let observation = ObservationView {
            received: &self.received,
            gains,
            user,
            noise_variance: self.noise_variance,
            gain_deviation: 0.0,
            phase_locked: self.phase_locked,
        };
        take(&mut *self.scheme, &observation, &mut self.decisions)
    }
}

/// Returns one user's rows of a channel. With several users, they are copied into `rows`.
fn rows_of<'a>(channel: &'a Matrices, user: usize, rows: &'a mut Matrices) -> &'a Matrices {
    if channel.rows() == rows.rows() {
        return channel;
    }
    for item in 0..rows.items() {
        let own: &mut [Lanes] = rows.item_mut(item);
        own.copy_from_slice(&channel.item(item)[user * own.len()..][..own.len()]);
    }
    rows
}
