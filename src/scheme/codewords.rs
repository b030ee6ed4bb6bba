//! Lists the codewords of any scheme.

use num_complex::Complex32;

use super::config::options::SchemeConfig;
use super::mapping::labels::Labels;
use crate::dsp::batch::MatrixBatch;
use crate::dsp::lanes::{LANES, Lanes};
use crate::dsp::matrices::Matrices;
use crate::error::{Result, require};

/// The most entries that listing the codewords may take, which is 512 MiB.
const MAX_ENTRIES: u128 = 1 << 26;

impl SchemeConfig {
    /// Returns every codeword x, as `[label, stream, slot]`. A receiver sees `y = g · x + noise`.
    ///
    /// A label holds the bits of the first symbol lowest, then those of the other symbols, and those of the index
    /// highest. With several users, the streams are those of one user. A codebook is returned on the scale on which it
    /// was given, and the `g` of [`Observations`](crate::Observations) is on the scale that fits it.
    ///
    /// # Errors
    ///
    /// Returns the errors of [`Self::resolved`], and [`Error::Config`](crate::Error::Config) if there are too many.
    pub fn codewords(&self) -> Result<MatrixBatch> {
        let mut scheme = self.build_with_any_detector()?.scheme;
        let shape = *scheme.shape();
        shape.require_narrow_labels()?;
        let entries = u128::from(shape.label_count()) * (shape.streams.max(shape.ports) * shape.slots) as u128;
        require!(entries <= MAX_ENTRIES, "{self} has {} codewords, which are too many to list", shape.label_count());
        let (mut labels, count) = Labels::every(&shape);
        labels.symbols.resize(shape.users * shape.symbols, vec![[0; LANES]; labels.items()]);
        let streams = shape.streams / shape.users;
        let mut values = vec![Complex32::ZERO; count * streams * shape.slots];
        let mut sent = Matrices::zeros(labels.items(), shape.ports, shape.slots);
        let mut precoder = Matrices::zeros(1, shape.ports, shape.streams);
        for stream in 0..streams {
            // This precoder passes one stream to every port. An encoder may still send it from only one of them.
            for (place, entry) in precoder.entries_mut().iter_mut().enumerate() {
                *entry = Lanes::splat(f32::from(place % shape.streams == stream).into());
            }
            if shape.closed_loop || stream == 0 {
                scheme.encode(&precoder, &labels, &mut sent);
            }
            let ports = if shape.closed_loop { 0..shape.ports } else { stream..stream + 1 };
            for (label, codeword) in values.chunks_exact_mut(streams * shape.slots).enumerate() {
                for (slot, value) in codeword[stream * shape.slots..][..shape.slots].iter_mut().enumerate() {
                    let at = |port: usize| sent.item(label / LANES)[port * shape.slots + slot].lane(label % LANES);
                    let found = ports.clone().map(at).find(|&value| value != Complex32::ZERO);
                    *value = found.unwrap_or_default() / self.codeword_scale();
                }
            }
        }
        MatrixBatch::new([count, streams, shape.slots], values)
    }
}
