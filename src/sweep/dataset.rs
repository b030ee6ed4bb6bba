//! Labelled data from the symbol-level model, for training and testing detectors.

use super::config::{Fading, Fidelity, Sampling};
use super::simulation::Sweep;
use super::trials::draws::Draws;
use crate::channel::validate_snr;
use crate::dsp::batch::MatrixBatch;
use crate::dsp::noise::{Noise, derive_seed};
use crate::dsp::power_ratio;
use crate::error::{Result, require};
use crate::fec::Fec;
use crate::scheme::{FlatLink, MinimumSearch, Observations};

/// The channel entries of a part, in each SIMD lane. They fit the processor's cache.
const PART_ENTRIES: usize = 1024;

/// Received codewords with their channels and the labels that were sent.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LabelledData {
    /// What a detector would be given. With several users, it is that of the first.
    pub observations: Observations,
    /// The true channel, `[codeword, receive antenna, port]`. With several users, their antennas follow one another.
    pub h: MatrixBatch,
    /// The label of each codeword.
    pub labels: Vec<u64>,
}

/// An endless source of [`LabelledData`], in parts of some thousand codewords. Each codeword has a channel of its own.
pub struct Dataset {
    link: FlatLink,
    draws: Draws,
    codeword_scale: f32,
    seed: u64,
    parts: u64,
}

impl std::fmt::Debug for Dataset {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Dataset").field("parts", &self.parts).finish_non_exhaustive()
    }
}

impl Sweep {
    /// Returns labelled data from this sweep's link. Its draws are independent of those that [`Self::point`] counts,
    /// so that a detector that was trained on them can be tested with the same seed.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`](crate::Error::Config) if the SNR is out of range, or if the sweep sends frames.
    pub fn dataset(&self, snr_db: f64) -> Result<Dataset> {
        validate_snr(snr_db)?;
        let config = self.config();
        require!(
            config.fidelity == Fidelity::Symbol && config.fec == Fec::None && config.fading != Some(Fading::Frame),
            "a dataset holds single codewords, so it cannot take `fec`, `fading` frame or `fidelity` waveform; \
             the frames of a loopback give such data"
        );
        require!(config.sampling == Sampling::Plain, "a dataset has no weights, so it cannot take `sampling`");
        let scheme = self.scheme().build()?.scheme;
        let shape = *scheme.shape();
        shape.require_narrow_labels()?;
        let draws = Draws::new(config, &shape, self.scheme().mirror_states(), power_ratio(-snr_db) as f32)?;
        let items = (PART_ENTRIES / draws.entries()).max(1);
        Ok(Dataset {
            link: FlatLink::new(scheme, items, items, MinimumSearch::new(&shape, 0, 1)),
            draws,
            codeword_scale: self.scheme().codeword_scale(),
            seed: derive_seed(!config.seed, snr_db.to_bits()),
            parts: 0,
        })
    }
}

impl Dataset {
    /// Returns the next part.
    ///
    /// # Errors
    ///
    /// Returns the error of a user's channel or precoder.
    pub fn next_part(&mut self) -> Result<LabelledData> {
        let seed = derive_seed(self.seed, self.parts);
        self.parts += 1;
        let mut noise = Noise::new(seed);
        let shape = self.link.shape;
        let items = self.link.labels.items();
        self.draws.draw_and_precode(items, &mut noise, derive_seed(seed, 0), &mut self.link)?;
        self.link.draw_labels(&mut noise);
        self.link.encode();
        let observations = self
            .draws
            .observe(0, &mut noise, &mut self.link, |_, view, _| Observations::of(view, &shape, self.codeword_scale));
        let h = MatrixBatch::of_lanes(self.draws.truth(), items, 0..shape.ports);
        Ok(LabelledData { observations, h, labels: self.link.labels.whole(&shape, 0) })
    }
}
