//! Helpers shared by the scalar reference implementations of the schemes.
//!
//! Each scheme's file opens with a precoder, an encoder and a detector for one codeword, written as its paper has them.
//! Tests check that the SIMD code below them gives the same results.

use super::config::options::SchemeConfig;
use super::mapping::shape::Shape;

pub use nalgebra::DMatrix;
pub use num_complex::Complex64;

pub use super::config::choices::{Detector, Precoder, Selection};

pub type M = DMatrix<Complex64>;
/// An index, and the constellation points that go with it.
pub type Decision = (usize, Vec<Complex64>);

/// A scheme's options, with the channel and the noise that both ends know.
pub struct Link {
    pub config: SchemeConfig,
    pub shape: Shape,
    /// The channel H, the receive antennas of all users by ports.
    pub h: M,
    pub noise_variance: f64,
    /// The noise variance that the detector is given.
    pub detector_noise_variance: f64,
}

impl Link {
    /// The constellation point nearest to z.
    pub fn slice(&self, z: Complex64) -> Complex64 {
        least(self.config.modulation.points(), |x| (z - x).norm_sqr())
    }

    /// Finds the index and the symbols with the least metric, by exhaustive search.
    pub fn search(&self, metric: impl Fn(usize, &[Complex64]) -> f64) -> Decision {
        let points = self.config.modulation.points();
        let longer = |lists: Vec<Vec<Complex64>>, _| {
            lists.iter().flat_map(|list| points.iter().map(|&x| [&list[..], &[x]].concat())).collect()
        };
        let lists: Vec<Vec<_>> = (0..self.shape.symbols).fold(vec![Vec::new()], longer);
        let all = (0..self.shape.index.patterns).flat_map(|index| lists.iter().map(move |x| (index, x.clone())));
        least(all, |(index, x)| metric(*index, x))
    }

    /// Maximum likelihood: the codeword S that minimises |Y − H S|².
    pub fn maximum_likelihood(&self, y: &M, encode: impl Fn(usize, &[Complex64]) -> M) -> Decision {
        self.search(|index, x| (y - &self.h * encode(index, x)).norm_squared())
    }

    /// One user's rows of the channel.
    pub fn h_of(&self, user: usize) -> M {
        self.h.rows(user * self.shape.receive_antennas, self.shape.receive_antennas).into()
    }
}

/// The candidate with the least cost.
pub fn least<T>(candidates: impl IntoIterator<Item = T>, cost: impl Fn(&T) -> f64) -> T {
    let costs = candidates.into_iter().map(|candidate| (cost(&candidate), candidate));
    costs.min_by(|a, b| a.0.total_cmp(&b.0)).expect("there is a candidate").1
}

/// The subsets of `0..count` that have `size` members, in lexicographic order.
pub fn subsets(count: usize, size: usize) -> Vec<Vec<usize>> {
    let members = |mask: u32| (0..count).filter(|member| mask >> member & 1 == 1).collect();
    let mut all: Vec<_> = (0..1u32 << count).filter(|mask| mask.count_ones() as usize == size).map(members).collect();
    all.sort_by(Ord::cmp);
    all
}

/// The precoder of an open-loop scheme.
pub fn identity(link: &Link) -> M {
    M::identity(link.shape.ports, link.shape.ports)
}

/// P = β Hᴴ (H Hᴴ)⁻¹, with β such that tr PPᴴ is the number of receive antennas.
pub fn zero_forcing(Link { h, .. }: &Link) -> M {
    let inverse = h.adjoint() * (h * h.adjoint()).try_inverse().expect("the channel has full rank");
    inverse.normalize().scale((h.nrows() as f64).sqrt())
}
