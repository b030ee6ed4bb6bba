//! Scores the frames of receivers that run in this process, on a live link or on a recording.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::score::{Limits, MeasuredPoint, SchemeScores, Scoreboard};
use crate::csi::Report;
use crate::error::Result;
use crate::frame::counts::Sent;
use crate::frame::format::{Content, Format};
use crate::frame::waveform::Waveform;
use crate::pipeline::{LinkConfig, Observer, Recording, Run, sums_of};
use crate::rx::Frame;
use crate::status::Status;
use crate::tx::{MAX_SCHEMES, Multiplex, Transmitter};

const POLL: Duration = Duration::from_millis(50);

/// Hears the share of a point that is done. It breaks to abandon the point.
pub type Watch<'a> = &'a mut dyn FnMut(f64) -> ControlFlow<()>;

/// A scoreboard that the receiving thread fills while its caller watches.
#[derive(Clone)]
pub struct SharedBoard(Arc<Mutex<Scoreboard>>);

impl SharedBoard {
    pub fn new(board: Scoreboard) -> Self {
        Self(Arc::new(Mutex::new(board)))
    }

    pub fn lock(&self) -> MutexGuard<'_, Scoreboard> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns the observer that scores the frames of a multiplex with this seed.
    pub fn observer(&self, seed: u64) -> Box<dyn Observer> {
        Box::new(Scorer { board: self.clone(), turns: Turns::BySession { seed } })
    }

    /// Waits until the run ends or the scores reach their limits. Returns its last status, unless it was abandoned.
    pub fn wait_for(&self, mut run: Run, air_seconds: f64, watch: Watch) -> Result<Option<Status>> {
        while let Some(status) = run.next_status(POLL) {
            let share_done = self.lock().share_done();
            if watch(share_done.max(status.air_seconds / air_seconds).min(1.0)).is_break() {
                return Ok(None);
            }
            if share_done >= 1.0 {
                run.stop();
            }
        }
        run.finish().into_result().map(Some)
    }
}

/// How a frame's scheme is found on the scoreboard.
enum Turns {
    BySession {
        seed: u64,
    },
    /// A recording's schemes are known only once they are heard.
    ByFormat {
        formats: Vec<Format>,
        waveform: Waveform,
    },
}

impl Turns {
    fn of(&mut self, frame: &Frame, board: &mut Scoreboard) -> Option<usize> {
        let (formats, waveform) = match self {
            Self::BySession { seed } => return Some(Multiplex::member_of(frame.report.session, *seed)),
            Self::ByFormat { formats, waveform } => (formats, *waveform),
        };
        let heard = frame.format?;
        let format = Format { content: Content::TestPattern, ..heard };
        let known = formats.iter().position(|&known| known == format);
        if known.is_some() || !frame.has_payload() || formats.len() == MAX_SCHEMES {
            return known;
        }
        let scores = SchemeScores::new(&Transmitter::of_format(&frame.scheme, format, waveform).ok()?, 1);
        board.schemes.push(if heard.content == Content::Data { scores.without_test_pattern() } else { scores });
        formats.push(format);
        Some(formats.len() - 1)
    }
}

struct Scorer {
    board: SharedBoard,
    turns: Turns,
}

impl Observer for Scorer {
    fn takes_late_frames(&self) -> bool {
        true
    }

    fn on_frame(&mut self, user: usize, frame: &Frame, _: &mut Report) -> Result<()> {
        let mut board = self.board.lock();
        let turn = if board.share_done() < 1.0 { self.turns.of(frame, &mut board) } else { None };
        if let Some(scores) = turn.and_then(|turn| board.schemes.get_mut(turn)) {
            scores.add(user, &sums_of(frame));
            scores.predict(frame);
            scores.keep_symbols(frame);
        }
        Ok(())
    }

    fn finish(&mut self, sent: Option<Sent>) -> Result<()> {
        let mut board = self.board.lock();
        if let Some(sent) = sent.filter(|_| board.share_done() < 1.0) {
            board.add_unheard(sent);
        }
        Ok(())
    }
}

/// Replays a recording, and returns a point for each scheme in it. It returns `None` if the replay was abandoned.
pub fn score_replay(link: &LinkConfig, recording: Recording, watch: Watch) -> Result<Option<Vec<MeasuredPoint>>> {
    let board = SharedBoard::new(Scoreboard::new(Vec::new(), Limits::NONE));
    let air_seconds = recording.samples() as f64 / link.waveform.sample_rate_hz;
    let run = Run::replay_with(link, recording, |waveform| {
        Some(Box::new(Scorer { board: board.clone(), turns: Turns::ByFormat { formats: Vec::new(), waveform } }))
    })?;
    let status = board.wait_for(run, link.duration_seconds.unwrap_or(air_seconds), watch)?;
    let Some(status) = status.filter(|_| !link.interrupt.is_requested()) else { return Ok(None) };
    let points = board.lock().points(|_| None);
    if points.is_empty() {
        tracing::warn!("no frame was heard: {}", status.diagnosis.as_deref().unwrap_or("the recording holds none"));
    }
    Ok(Some(points.into_iter().map(|point| point.with_status(&status)).collect()))
}
