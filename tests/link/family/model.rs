//! Brute-force models in Rayleigh fading, written from the schemes' definitions and sharing no code with the library.

use std::f64::consts::{FRAC_PI_2, TAU};

use linewave::Complex64 as C;
use nalgebra::DMatrix;
use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

pub type M = DMatrix<C>;

/// A model runs until so many codewords are wrong, which gives its rate to about 1%.
const WRONG_CODEWORDS: usize = 12_000;

/// The Gray-labelled levels of an axis, for two and for four bits a symbol.
fn levels(bits: usize) -> Vec<f64> {
    if bits == 2 {
        [-1.0, 1.0].map(|x| x / 2f64.sqrt()).into()
    } else {
        [-3.0, -1.0, 3.0, 1.0].map(|x| x / 10f64.sqrt()).into()
    }
}

fn qam(bits: usize) -> Vec<C> {
    let levels = levels(bits);
    levels.iter().flat_map(|&re| levels.iter().map(move |&im| C::new(re, im))).collect()
}

/// Every list of so many symbols, in the order of their bits.
fn symbol_lists(bits: usize, symbols: usize) -> Vec<Vec<C>> {
    let points = qam(bits);
    let list = |label: usize| (0..symbols).map(|symbol| points[(label >> (symbol * bits)) % points.len()]).collect();
    (0..1 << (bits * symbols)).map(list).collect()
}

/// The first power of two of the pairs out of `count`.
fn pairs(count: usize) -> Vec<[usize; 2]> {
    let mut all = Vec::from_iter((0..count).flat_map(|a| (a + 1..count).map(move |b| [a, b])));
    all.truncate(1 << all.len().ilog2());
    all
}

fn sparse(rows: usize, columns: usize, entries: &[(usize, usize, C)]) -> M {
    let mut matrix = M::zeros(rows, columns);
    entries.iter().for_each(|&(row, column, value)| matrix[(row, column)] += value);
    matrix
}

pub fn gsm(antennas: usize, bits: usize) -> Vec<M> {
    let codeword = |pair: [usize; 2], x: C| sparse(antennas, 1, &pair.map(|antenna| (antenna, 0, x / 2f64.sqrt())));
    pairs(antennas).into_iter().flat_map(|pair| qam(bits).into_iter().map(move |x| codeword(pair, x))).collect()
}

pub fn qsm(antennas: usize, bits: usize) -> Vec<M> {
    let codeword = |index: usize, x: C| {
        sparse(antennas, 1, &[(index / antennas, 0, x.re.into()), (index % antennas, 0, C::I * x.im)])
    };
    (0..antennas * antennas).flat_map(|index| qam(bits).into_iter().map(move |x| codeword(index, x))).collect()
}

/// Two active subcarriers with QPSK. Each subcarrier is a column of the channel.
pub fn ofdm_im(group: usize) -> Vec<M> {
    let amplitude = (group as f64 / 2.0).sqrt();
    let codeword = |[a, b]: [usize; 2], x: Vec<C>| sparse(group, group, &[(a, a, x[0]), (b, b, x[1])]).scale(amplitude);
    pairs(group).into_iter().flat_map(|pair| symbol_lists(2, 2).into_iter().map(move |x| codeword(pair, x))).collect()
}

/// 16-QAM, whose second mapper takes the levels −3, −1, 1 and 3 to −1, 3, −3 and 1.
pub fn ustld() -> Vec<M> {
    let moved =
        |level: f64| [-1.0, 3.0, -3.0, 1.0][((level * 10f64.sqrt() + 3.0) / 2.0).round() as usize] / 10f64.sqrt();
    let second = |x: C| C::new(moved(x.re), moved(x.im));
    let codeword =
        |x: Vec<C>| M::from_column_slice(2, 2, &[x[0], x[1], second(x[1]), second(x[0])]).unscale(2f64.sqrt());
    symbol_lists(4, 2).into_iter().map(codeword).collect()
}

pub fn vblast(antennas: usize, bits: usize) -> Vec<M> {
    symbol_lists(bits, antennas)
        .into_iter()
        .map(|x| M::from_vec(antennas, 1, x).unscale((antennas as f64).sqrt()))
        .collect()
}

struct Random(SplitMix64);

impl Random {
    fn gaussians(&mut self, rows: usize, columns: usize, variance: f64) -> M {
        let mut uniform = || (self.0.next_u64() as f64 + 1.0) / 2f64.powi(64);
        M::from_fn(rows, columns, |_, _| C::from_polar((-variance * uniform().ln()).sqrt(), TAU * uniform()))
    }
}

/// The bit error rate of a link, which is given a label and returns the one that was detected.
fn error_rate(labels: usize, mut link: impl FnMut(usize, &mut Random) -> usize) -> f64 {
    let mut random = Random(SplitMix64::seed_from_u64(7));
    let mut codewords = 0;
    let mut errors = Vec::new();
    while errors.len() < WRONG_CODEWORDS {
        let sent = codewords % labels;
        errors.extend(Some((sent ^ link(sent, &mut random)).count_ones()).filter(|&bits| bits > 0));
        codewords += 1;
    }
    f64::from(errors.iter().sum::<u32>()) / (codewords as f64 * f64::from(labels.ilog2()))
}

fn nearest(distances: impl Iterator<Item = f64>) -> usize {
    distances.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).unwrap().0
}

/// Maximum likelihood, by trying every codeword.
pub fn ml_ber(codewords: &[M], antennas: usize, snr_db: f64) -> f64 {
    let (ports, slots) = codewords[0].shape();
    let all =
        M::from_fn(ports, slots * codewords.len(), |port, column| codewords[column / slots][(port, column % slots)]);
    error_rate(codewords.len(), |sent, random| {
        let h = random.gaussians(antennas, ports, 1.0);
        let y = &h * &codewords[sent] + random.gaussians(antennas, slots, 10f64.powf(-snr_db / 10.0));
        let images = h * &all;
        nearest(
            images.as_slice().chunks(y.len()).map(|image| y.iter().zip(image).map(|(y, x)| (y - x).norm_sqr()).sum()),
        )
    })
}

/// V-BLAST with 16-QAM and a linear filter, which is zero forcing if `loading` is 0 and MMSE if it is 1.
pub fn linear_ber(streams: usize, antennas: usize, loading: f64, snr_db: f64) -> f64 {
    let points = qam(4);
    let noise = 10f64.powf(-snr_db / 10.0);
    error_rate(1 << (4 * streams), |count, random| {
        // An odd multiplier visits the labels in an order that varies all streams.
        let sent = count * 40_503 % (1 << (4 * streams));
        let a = random.gaussians(antennas, streams, 1.0 / streams as f64);
        let y = &a * M::from_fn(streams, 1, |stream, _| points[sent >> (4 * stream) & 15])
            + random.gaussians(antennas, 1, noise);
        let w = (a.adjoint() * &a + M::identity(streams, streams).scale(loading * noise)).try_inverse().unwrap()
            * a.adjoint();
        let (outputs, gains) = (&w * y, &w * a);
        let label =
            |stream: usize| nearest(points.iter().map(|x| (outputs[stream] / gains[(stream, stream)] - x).norm_sqr()));
        count ^ sent ^ (0..streams).map(|stream| label(stream) << (4 * stream)).sum::<usize>()
    })
}

/// An orthogonal design, with a row for each receive antenna.
fn design(antennas: usize, x: &[C]) -> M {
    let [a, b, c] = *x else { return M::from_row_slice(2, 2, &[x[0], x[1], -x[1].conj(), x[0].conj()]) };
    let o = C::ZERO;
    let rows = [[a, b, c, o], [-b.conj(), a.conj(), o, c], [-c.conj(), o, a.conj(), -b], [o, -c.conj(), b.conj(), a]];
    M::from_fn(antennas, 4, |antenna, slot| rows[antenna][slot])
}

/// A line code with QPSK. Its index picks one of several groups of ports, which are `step` of a right angle apart.
pub struct LineCode {
    pub groups: usize,
    pub ports_in_group: usize,
    pub antennas: usize,
    pub step: f64,
    /// Whether the receiver uses its combiner, or else maximum likelihood on all samples.
    pub combines: bool,
}

impl LineCode {
    pub fn ber(&self, snr_db: f64) -> f64 {
        let (symbols, slots) = if self.antennas == 2 { (2, 2) } else { (3, 4) };
        let lists = symbol_lists(2, symbols);
        let of_label = |label: usize| {
            let turn = C::from_polar(
                (slots as f64 / symbols as f64).sqrt(),
                FRAC_PI_2 * self.step * (label / lists.len()) as f64,
            );
            Vec::from_iter(lists[label % lists.len()].iter().map(|x| x * turn))
        };
        let rotated = Vec::from_iter((0..self.groups * lists.len()).map(of_label));
        let designs = Vec::from_iter(rotated.iter().map(|u| design(self.antennas, u)));
        let unit = |symbol: usize, value: C| {
            design(self.antennas, &Vec::from_iter((0..symbols).map(|own| value * f64::from(own == symbol))))
        };
        let combiners = Vec::from_iter((0..symbols).map(|symbol| [unit(symbol, C::ONE), unit(symbol, C::I)]));
        error_rate(rotated.len(), |sent, random| {
            let channels =
                Vec::from_iter((0..self.groups).map(|_| random.gaussians(self.antennas, self.ports_in_group, 1.0)));
            let gains = Vec::from_iter(channels.iter().map(|h| h * h.normalize().adjoint()));
            let image = |label: usize| &gains[label / lists.len()] * &designs[label];
            let y = image(sent) + random.gaussians(self.antennas, slots, 10f64.powf(-snr_db / 10.0));
            if !self.combines {
                return nearest((0..rotated.len()).map(|label| (image(label) - &y).norm_squared()));
            }
            let sums = Vec::from_iter(combiners.iter().map(|[re, im]| C::new(re.dotc(&y).re, im.dotc(&y).re)));
            let norms = Vec::from_iter(channels.iter().map(M::norm));
            let distance = |(label, u): (usize, &Vec<C>)| {
                sums.iter().zip(u).map(|(sum, u)| (sum - u * norms[label / lists.len()]).norm_sqr()).sum()
            };
            nearest(rotated.iter().enumerate().map(distance))
        })
    }
}
