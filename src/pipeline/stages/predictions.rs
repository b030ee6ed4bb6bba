//! Feeds the channel estimates of received frames to the predictors of the BER.

use crate::dsp::lanes::Lanes;
use crate::rx::Frame;
use crate::scheme::{Prediction, Predictor, SchemeConfig};
use crate::tx::MAX_SCHEMES;

/// The shortest interval between the channel estimates that are used. It samples fading well enough, and saves work on
/// fast links.
const INTERVAL_SECONDS: f64 = 0.005;

#[derive(Default)]
pub struct Predictions {
    /// The predictors of the most recent schemes and dwells, since schemes may alternate frame by frame.
    predictors: Vec<(SchemeConfig, usize, Option<Predictor>)>,
    /// The sample from which the next channel estimate is used.
    due_at: i64,
    /// The number of the frame that each user's rows are from.
    users: Vec<Option<u16>>,
    /// For each draw, every user's rows of the channel at unit noise.
    channels: Vec<Lanes>,
}

impl Predictions {
    /// Adds what [`Self::of`] gives, unless the last frame that did was too recent.
    pub fn add(&mut self, frame: &Frame, prediction: &mut Prediction) {
        if frame.start_sample >= self.due_at
            && let Some(of_frame) = self.of(frame)
        {
            prediction.add(&of_frame);
            self.due_at = frame.start_sample + (INTERVAL_SECONDS * frame.sample_rate_hz) as i64;
        }
    }

    /// Takes any user's frame. With several users, it needs the same frame from them all.
    pub fn of(&mut self, frame: &Frame) -> Option<Prediction> {
        let mut total = Prediction::default();
        self.for_each_user(frame, |_, prediction| total.add(prediction)).map(|()| total)
    }

    /// Does what [`Self::of`] does, and gives each part of the prediction with the user that it is for.
    pub fn for_each_user(&mut self, frame: &Frame, mut take: impl FnMut(usize, &Prediction)) -> Option<()> {
        frame.has_payload().then_some(())?;
        let dwell = frame.format.and_then(|format| format.switching).map_or(1, |switching| switching.dwell_codewords);
        let known =
            self.predictors.iter().position(|(scheme, its_dwell, _)| (scheme, *its_dwell) == (&frame.scheme, dwell));
        if known.is_none() {
            self.predictors.drain(..self.predictors.len().saturating_sub(MAX_SCHEMES - 1));
            self.predictors.push((frame.scheme.clone(), dwell, Predictor::new(&frame.scheme, dwell)));
        }
        let place = known.unwrap_or(self.predictors.len() - 1);
        let predictor = self.predictors[place].2.as_mut()?;
        let users = predictor.users();
        let entries = frame.report.csi.channel.len();
        self.users.resize(users, None);
        self.channels.resize(frame.channel_draws() * users * entries, Lanes::default());
        for (draw, channel) in self.channels.chunks_mut(users * entries).enumerate() {
            let user_rows = &mut channel[frame.user() * entries..][..entries];
            let noise_variance = frame.sample_channel(draw, user_rows)?;
            user_rows.iter_mut().for_each(|entry| *entry = entry.scaled(noise_variance.sqrt().recip()));
        }
        self.users[frame.user()] = Some(frame.report.frame_number);
        self.users.iter().all(|&number| number == Some(frame.report.frame_number)).then_some(())?;
        self.users.fill(None);
        // With noise that the frame chooses, a replay predicts what the live run did.
        let seed = u64::from(frame.sequence) << 32
            | u64::from(frame.report.frame_number) << 8
            | u64::from(frame.report.session);
        for (draw, channel) in (0u64..).zip(self.channels.chunks(users * entries)) {
            let user = predictor.next_user();
            take(user, &predictor.predict(channel, frame.equalized, seed | draw << 48));
        }
        Some(())
    }
}
