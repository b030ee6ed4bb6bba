//! Decides whether a link can be sampled by importance, and by which sampler.

use super::channel_law::ChannelLaw;
use super::codewords::{label_count, sent_by};
use super::column_fades::ColumnFadeSampler;
use super::faded_line_code::FadedLineCodeSampler;
use super::line_code::LineCode;
use super::noise_tilt::FixedLineCodeSampler;
use super::open_loop::OpenLoopSampler;
use super::sampler::Sampler;
use crate::dsp::matrix::Matrix;
use crate::dsp::power_ratio;
use crate::error::{Error, Result, require};
use crate::fec::Fec;
use crate::scheme::{Built, Detector, SchemeConfig, Shape, TheoryChannel};
use crate::sweep::config::{Fidelity, SweepConfig};

/// The set-up of an open-loop scheme visits every pair of codewords, and that of a line code with an index every codeword.
const MOST_OPEN_LOOP_BITS: f64 = 10.0;
const MOST_INDEXED_LINE_CODE_BITS: f64 = 17.0;
/// Encoders round their codewords to single precision. Above this SNR, that rounding is no longer far below the noise.
const MAX_SNR_DB: f64 = 130.0;

pub fn validate_importance_snr(snr_db: f64) -> Result<()> {
    require!(
        snr_db <= MAX_SNR_DB,
        "`sampling` importance takes an `snr` of at most {MAX_SNR_DB} dB, not {snr_db}: beyond it the rounding of the \
         codewords would act as noise"
    );
    Ok(())
}

enum Code {
    /// The codewords, in the order of their labels.
    OpenLoop(Vec<Matrix>),
    Line(LineCode),
}

/// A scheme and a channel that importance sampling covers.
pub struct ImportanceLink {
    pub shape: Shape,
    code: Code,
    channel: TheoryChannel,
}

impl ImportanceLink {
    /// Returns an error with the reason if the link is not covered.
    pub fn new(scheme: &SchemeConfig, config: &SweepConfig) -> Result<Self> {
        require!(
            config.fidelity == Fidelity::Symbol,
            "`sampling` importance needs `fidelity` symbol: it weights one codeword at a time"
        );
        require!(config.fec == Fec::None, "`sampling` importance is for uncoded error rates, so it cannot take `fec`");
        require!(
            !config.has_frames(),
            "`sampling` importance sends single codewords, so it cannot take `fading` frame"
        );
        require!(
            config.simulator.csi_error == 0.0,
            "`sampling` importance cannot take `csi_error`: it does not steer towards the errors that wrong CSI causes"
        );
        require!(
            scheme.named_detector.is_none() && scheme.precoder_function.is_none(),
            "`sampling` importance has detectors of its own, so it cannot take functions or several of `detector`"
        );
        let mut built = scheme.build()?;
        let shape = *built.scheme.shape();
        let rows = shape.users * shape.receive_antennas;
        config.simulator.channel.validate(rows, shape.ports)?;
        config.simulator.channel.correlation_roots(rows, shape.ports, scheme.mirror_states())?;
        let channel = config.theory_channel(&shape, scheme.mirror_states()).ok_or_else(|| {
            Error::Config(
                "`sampling` importance covers Rayleigh fading and fixed channels, and cannot draw the deep fades of this \
                 `channel` or `channel_file`"
                    .to_owned(),
            )
        })?;
        require!(
            shape.users == 1 && shape.index.run_codewords == 1,
            "`sampling` importance does not cover {scheme}: the errors of a codeword there depend on other codewords"
        );
        let code = if shape.closed_loop { line_code(&mut built)? } else { open_loop_code(&mut built)? };
        let link = Self { shape, code, channel };
        require!(
            !(shape.closed_loop && shape.index.patterns > 1) || ChannelLaw::new(&link.roots()).has_density(),
            "`sampling` importance does not cover {scheme} with antennas that are fully correlated"
        );
        Ok(link)
    }

    /// √Rr and √Rt.
    fn roots(&self) -> [Matrix; 2] {
        match &self.channel {
            TheoryChannel::Rayleigh { roots: Some(roots), .. } => roots.clone(),
            _ => [self.shape.receive_antennas, self.shape.ports].map(|size| Matrix::identity(size, size)),
        }
    }

    /// A rough count of the multiplications in a trial.
    pub fn trial_work(&self) -> usize {
        let Shape { receive_antennas, ports, slots, symbols, index, .. } = self.shape;
        let image_work = receive_antennas * ports * slots;
        match &self.code {
            Code::OpenLoop(codewords) => codewords.len() * image_work,
            Code::Line(code) => image_work + index.patterns * symbols * code.points.len() * slots * slots,
        }
    }

    /// Builds the sampler for one SNR, which takes up to some seconds for the largest codes.
    pub fn sampler(&self, snr_db: f64) -> Box<dyn Sampler> {
        let noise_variance = power_ratio(-snr_db);
        match (&self.code, &self.channel) {
            (Code::OpenLoop(codewords), channel) => Box::new(OpenLoopSampler::new(codewords, channel, noise_variance)),
            (Code::Line(code), TheoryChannel::Fixed(entries)) => {
                let channel = Matrix::from_entries(self.shape.ports, entries);
                Box::new(FixedLineCodeSampler::new(code.clone(), &channel, noise_variance))
            }
            (Code::Line(code), _) if self.shape.index.patterns == 1 => {
                Box::new(FadedLineCodeSampler::new(code.clone(), &self.roots(), noise_variance))
            }
            (Code::Line(code), _) => {
                Box::new(ColumnFadeSampler::new(code.clone(), ChannelLaw::new(&self.roots()), noise_variance))
            }
        }
    }
}

fn line_code(Built { scheme, config, .. }: &mut Built) -> Result<Code> {
    let shape = *scheme.shape();
    let combines = config.detector == Some(Detector::Jml);
    let is_nearest_codeword = combines || config.detector == Some(Detector::Ml);
    let code = is_nearest_codeword.then(|| LineCode::of(&mut **scheme, combines)).flatten().ok_or_else(|| {
        Error::Config(format!(
            "`sampling` importance covers line codes and open-loop schemes, but {config} has another precoder, whose \
             errors it does not steer towards"
        ))
    })?;
    require!(
        shape.index.patterns == 1 || shape.bits_per_codeword() <= MOST_INDEXED_LINE_CODE_BITS,
        "`sampling` importance covers line codes with an index of up to {} codewords, but {config} has {}",
        MOST_INDEXED_LINE_CODE_BITS.exp2(),
        shape.bits_per_codeword().exp2()
    );
    Ok(Code::Line(code))
}

fn open_loop_code(Built { scheme, config, .. }: &mut Built) -> Result<Code> {
    let shape = *scheme.shape();
    let channel = Matrix::identity(shape.receive_antennas, shape.ports);
    let received = Matrix::identity(shape.receive_antennas, shape.slots);
    let custom = config.codebook.as_ref().and_then(|codebook| codebook.scheme());
    let has_own_detector = custom.is_some_and(|custom| custom.detect(&received, &channel).is_some());
    require!(
        config.detector == Some(Detector::Ml) && !has_own_detector,
        "`sampling` importance needs `detector` ml: it steers towards the errors of maximum likelihood, and would miss \
         the others that the detector of {config} makes"
    );
    require!(
        shape.bits_per_codeword() <= MOST_OPEN_LOOP_BITS,
        "`sampling` importance covers open-loop schemes of up to {} codewords, but {config} has {}",
        MOST_OPEN_LOOP_BITS.exp2(),
        shape.bits_per_codeword().exp2()
    );
    Ok(Code::OpenLoop((0..label_count(&shape)).map(|label| sent_by(&mut **scheme, &channel, label)).collect()))
}
