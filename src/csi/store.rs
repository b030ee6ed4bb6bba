//! The CSI that a transmitter holds. The precoder reads it from here, whatever its source.

use std::collections::VecDeque;

use super::calibration::Calibration;
use super::prediction::Predictor;
use super::report::{Csi, Report, Reverse};
use super::response::Response;
use crate::dsp::matrices::Matrices;
use crate::frame::header::FRAME_NUMBERS;
use crate::frame::ofdm::Carriers;
use crate::scheme::Shape;

/// The return frames that are kept to be paired with explicit CSI, which a slow host sends several cycles late.
const RETURNS_KEPT: usize = 16;

/// How a store comes by its CSI.
#[derive(Clone, Debug)]
pub struct StoreConfig {
    pub timeout_samples: u64,
    /// The subcarriers, each of which has CSI of its own, if the waveform is OFDM.
    pub carriers: Option<Carriers>,
    pub uses_reciprocity: bool,
    pub calibrates: bool,
    pub predicts: bool,
}

/// Where a user's CSI came from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Origin {
    #[default]
    Nowhere,
    /// The caller set the CSI directly. It never goes stale.
    Given,
    /// The CSI came from a sounding at this sample time.
    Sounded(u64),
}

/// What is known of one user's channel.
#[derive(Default)]
pub struct Known {
    origin: Origin,
    newest: Response,
    /// The noise variance at one receive antenna, on the channel's scale.
    pub noise_variance: f64,
    predictor: Predictor,
    predicted: Response,
    is_predicted: bool,
    calibration: Calibration,
    returns: VecDeque<Reverse>,
}

impl Known {
    /// The channel for the next frame.
    pub fn channel(&self) -> &Response {
        if self.is_predicted { &self.predicted } else { &self.newest }
    }
}

/// The CSI of each user.
pub struct CsiStore {
    pub config: StoreConfig,
    session: u8,
    /// The sample time at which each frame's sounding was sent, indexed by frame number.
    sounded_at: Vec<Option<u64>>,
    users: Vec<Known>,
    /// Soundings before this time went through radios that were out of step.
    trusted_from: u64,
    /// The number of each subcarrier, or one 0 on a single carrier.
    positions: Vec<f64>,
    /// The CSI that is being taken in, on the way from its taps.
    band: Matrices,
    incoming: Response,
}

impl CsiStore {
    pub fn new(shape: &Shape, session: u8, config: StoreConfig) -> Self {
        let carriers = config.carriers.as_ref();
        Self {
            session,
            sounded_at: vec![None; FRAME_NUMBERS as usize],
            users: (0..shape.users).map(|_| Known::default()).collect(),
            trusted_from: 0,
            positions: carriers.map_or(vec![0.0], |own| own.data.iter().copied().map(f64::from).collect()),
            band: Matrices::zeros(carriers.map_or(0, Carriers::groups), shape.receive_antennas, shape.ports),
            incoming: Response::default(),
            config,
        }
    }

    pub fn restart(&mut self, session: u8) {
        self.session = session;
        self.sounded_at.fill(None);
        self.users.fill_with(Known::default);
        self.trusted_from = 0;
    }

    pub fn distrust_before(&mut self, sample: u64) {
        if std::mem::replace(&mut self.trusted_from, sample) < sample {
            self.users.iter_mut().for_each(|known| known.predictor = Predictor::default());
        }
    }

    pub fn note_sounding(&mut self, frame: u64, sample: u64) {
        self.sounded_at[(frame % FRAME_NUMBERS) as usize] = Some(sample);
    }

    pub fn sounded_at(&self, report: &Report) -> Option<u64> {
        self.sounded_at.get(usize::from(report.frame_number)).copied().flatten()
    }

    /// Keeps the report's CSI if it is about this link, is fresh, and is newer than the CSI held.
    pub fn accept(&mut self, report: &Report, now: u64) -> bool {
        let (Some(reported), Some(known)) = (self.sounded_at(report), self.users.get(report.user)) else {
            return false;
        };
        let reverse = report.reverse.as_ref().filter(|_| self.config.uses_reciprocity);
        let sample = reverse.map_or(reported, |reverse| reverse.sample.min(now));
        let is_fresh = Origin::Sounded(sample) > known.origin && now - sample <= self.config.timeout_samples;
        let is_trusted = reported >= self.trusted_from && report.session == self.session;
        if !(is_fresh && is_trusted && self.take_in(&report.csi)) {
            return false;
        }
        let inverse_snr = f64::from(report.csi.noise_variance) / self.incoming.mean_gain();
        if reverse.is_some_and(|reverse| !self.take_in_reverse(report.user, reverse, reported, now)) {
            return false;
        }
        let noise_variance = inverse_snr * self.incoming.mean_gain();
        self.keep(report.user, Origin::Sounded(sample), noise_variance);
        if self.config.predicts {
            let known = &mut self.users[report.user];
            known.predictor.add(sample, &known.newest, noise_variance, &self.positions);
        }
        true
    }

    /// Stores CSI that the caller supplies. Returns false if it is unusable or its dimensions do not fit the link.
    pub fn set(&mut self, user: usize, csi: &Csi) -> bool {
        let is_taken = user < self.users.len() && self.take_in(csi);
        if is_taken {
            self.keep(user, Origin::Given, csi.noise_variance.into());
            self.users[user].predictor = Predictor::default();
        }
        is_taken
    }

    /// Puts explicit CSI into `incoming`, if it is usable.
    fn take_in(&mut self, csi: &Csi) -> bool {
        let fits = csi.ports == self.band.columns() && csi.channel.len() == self.band.rows() * csi.ports;
        if !(fits && csi.band_gain().is_normal() && csi.noise_variance.is_finite()) {
            return false;
        }
        self.incoming.set_flat(&csi.channel);
        if let Some(carriers) = &self.config.carriers {
            if csi.taps.delays.is_empty() {
                self.incoming.write(1.0, &mut self.band, 0);
            } else {
                csi.taps.respond(carriers, &mut self.band, 0);
            }
            self.incoming.set_band(&self.band);
        }
        self.incoming.mean_gain().is_normal()
    }

    /// Calibrates with the explicit CSI in `incoming`, and replaces it by the return frame's channel.
    fn take_in_reverse(&mut self, user: usize, reverse: &Reverse, reported: u64, now: u64) -> bool {
        let Known { returns, calibration, .. } = &mut self.users[user];
        if reverse.channel.values.len() != self.incoming.values.len() {
            return false;
        }
        if returns.front().is_some_and(|last| last.epoch != reverse.epoch) {
            returns.clear();
            calibration.restart();
        }
        returns.truncate(RETURNS_KEPT - 1);
        returns.push_front(reverse.clone());
        if let Some(nearest) =
            returns.iter().min_by_key(|own| own.sample.abs_diff(reported)).filter(|_| self.config.calibrates)
        {
            calibration.add_pair(&self.incoming, &nearest.channel, self.band.columns(), &self.positions, now);
        }
        self.incoming.clone_from(&reverse.channel);
        (calibration.apply(&mut self.incoming) || !self.config.calibrates) && self.incoming.mean_gain().is_normal()
    }

    fn keep(&mut self, user: usize, origin: Origin, noise_variance: f64) {
        let known = &mut self.users[user];
        (known.origin, known.noise_variance, known.is_predicted) = (origin, noise_variance, false);
        std::mem::swap(&mut known.newest, &mut self.incoming);
    }

    /// The CSI of each user, predicted for a sample time where that helps.
    pub fn at(&mut self, sample: u64) -> &[Known] {
        let timeout_samples = self.config.timeout_samples;
        for known in &mut self.users {
            let has_left =
                matches!(known.origin, Origin::Sounded(at) if sample.saturating_sub(at) > 2 * timeout_samples);
            known.is_predicted = !has_left && known.predictor.predict(sample, &mut known.predicted);
        }
        &self.users
    }

    /// Whether the CSI last asked for was predicted for any user.
    pub fn is_predicting(&self) -> bool {
        self.users.iter().any(|known| known.is_predicted)
    }

    /// The worst residual among the users' calibrations, and the sample time of the oldest.
    pub fn calibration(&self) -> Option<(f64, u64)> {
        let own =
            self.users.iter().filter_map(|known| Some((known.calibration.residual?, known.calibration.fitted_at)));
        own.reduce(|a, b| (a.0.max(b.0), a.1.min(b.1)))
    }

    /// The age of the oldest fresh CSI. It is `None` if there is none, or if some user's CSI is still awaited.
    ///
    /// A user whose reports have stopped keeps its last CSI, so that the others are still served.
    pub fn age_samples(&self, now: u64) -> Option<u64> {
        let timeout_samples = self.config.timeout_samples;
        let mut oldest = None;
        for known in &self.users {
            let age = match known.origin {
                Origin::Nowhere => return None,
                Origin::Given => 0,
                // A user cannot report while an array sends only beacons, so its time starts again after them.
                Origin::Sounded(sample) if now.saturating_sub(sample.max(self.trusted_from)) > timeout_samples => {
                    continue;
                }
                Origin::Sounded(sample) if sample < self.trusted_from => return None,
                Origin::Sounded(sample) => now - sample,
            };
            oldest = oldest.max(Some(age));
        }
        oldest
    }
}
