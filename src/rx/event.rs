//! What passes from stage to stage: frames, and what happened between them.

use std::ops::Range;

use super::format::FrameLocation;
use crate::csi::Report;
use crate::error::Result;

/// Something that happened in the stream. Events keep their order through all stages, and `F` is a frame in the form
/// that the last stage gave it.
pub enum Event<F> {
    /// The stream began at this sample.
    Start(i64),
    Frame(F),
    Beacon(Box<Beacon>),
    /// A preamble was found, but its header could not be decoded.
    BadHeader,
    /// The samples at these times are missing. If that cut a frame whose header had been read, it is given too.
    Gap(Range<i64>, Option<FrameLocation>),
}

/// A lone preamble from a transmitting array.
pub struct Beacon {
    /// Whether it says that a fault in one of the radios cut the frames before it.
    pub tells_of_fault: bool,
    /// Its time and its CFO, for the array.
    pub report: Report,
}

impl<F> Event<F> {
    /// Runs a stage on a frame, and passes any other event on.
    pub fn map_frame<G>(self, stage: impl FnOnce(F) -> Result<G>) -> Result<Event<G>> {
        Ok(match self {
            Self::Start(time) => Event::Start(time),
            Self::Frame(frame) => Event::Frame(stage(frame)?),
            Self::Beacon(beacon) => Event::Beacon(beacon),
            Self::BadHeader => Event::BadHeader,
            Self::Gap(times, cut_frame) => Event::Gap(times, cut_frame),
        })
    }
}
