//! Counts the real multiplications that a detector spends on a codeword.

use super::config::SweepConfig;
use super::simulation::Sweep;
use super::trials::draws::Draws;
use crate::channel::validate_snr;
use crate::dsp::noise::{Noise, derive_seed};
use crate::dsp::power_ratio;
use crate::error::Result;
use crate::scheme::{FlatLink, MinimumSearch, Operations, Scheme};

/// A search is run on this many batches of 16 codewords, which gives its mean to about 1%.
const MOST_ROUNDS: u64 = 512;
/// A costly search gets fewer, so that the multiplications in each lane come to about this many.
const MULTIPLICATIONS_BUDGET: f64 = 4e6;

impl Sweep {
    /// Returns the detector's mean number of real multiplications for a codeword, with hard decisions and a new channel
    /// for each codeword. `docs/schemes.md` says how they are counted.
    ///
    /// It is `None` for a detector of the user's own, and for a tree search with multipath on a single carrier.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`](crate::Error::Config) if the SNR is out of range or NaN.
    pub fn operations(&self, snr_db: f64) -> Result<Option<f64>> {
        validate_snr(snr_db)?;
        let scheme = self.scheme().build()?.scheme;
        match scheme.operations() {
            Operations::Fixed(multiplications) => Ok(Some(multiplications as f64)),
            Operations::MeanSoFar(_) if !self.config().has_multipath() => mean_of_search(scheme, self.config(), snr_db),
            _ => Ok(None),
        }
    }
}

/// Runs a detector whose work depends on the data. The same draws at every SNR give a smooth curve.
fn mean_of_search(scheme: Box<dyn Scheme>, config: &SweepConfig, snr_db: f64) -> Result<Option<f64>> {
    let shape = *scheme.shape();
    let mut draws = Draws::new(config, &shape, 1, power_ratio(-snr_db) as f32)?;
    let mut link = FlatLink::new(scheme, 1, 1, MinimumSearch::new(&shape, 1, 1));
    let mut noise = Noise::new(!config.seed);
    let mut mean = 0.0;
    for round in 0..MOST_ROUNDS {
        if mean * round as f64 > MULTIPLICATIONS_BUDGET {
            break;
        }
        draws.draw_and_precode(1, &mut noise, derive_seed(!config.seed, round), &mut link)?;
        link.draw_labels(&mut noise);
        link.encode();
        draws.receive(0, &mut noise, &mut link)?;
        let Operations::MeanSoFar(so_far) = link.scheme.operations() else { return Ok(None) };
        mean = so_far;
    }
    Ok(Some(mean))
}
