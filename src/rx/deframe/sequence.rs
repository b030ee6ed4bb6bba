//! Counts missing frames from the received sequence numbers, and separates host dropouts from channel losses.
//!
//! A transmitter sends its frames back to back, so a missing frame has a known time, which a gap in the samples may
//! overlap. A frame that arrives out of step with the frame period shows a *break*: the sample stream was interrupted
//! at the transmitter or the receiver.

use std::collections::VecDeque;
use std::ops::Range;

use crate::frame::format::Content;
use crate::frame::header::{FRAME_NUMBERS, Header, SESSIONS};

const SEQUENCES: u64 = 1 << 16;
/// The most frames that may be missing beyond what the elapsed time allows, as when a radio without timestamps drops
/// samples.
const UNTIMED_LOSSES: u64 = 1024;
/// The relative tolerance between an outage's length and a wrapped frame count. It allows for pauses between frames.
const WRAP_TOLERANCE: f64 = 0.02;
/// The tolerance on a frame's arrival time, in symbols. It is more than multipath can shift a frame.
const ARRIVAL_TOLERANCE_SYMBOLS: f64 = 64.0;
/// The tolerance after a frame whose reference symbols were disturbed too. Echoes up to this late can be equalised.
const LONGEST_ECHO_SYMBOLS: f64 = 48.0;
/// The extra tolerance for each elapsed frame period, since the period is measured only to a sample or two.
const PERIOD_TOLERANCE_SYMBOLS: f64 = 4.0;
/// No two sample clocks on which frames can be found are further apart than this.
const LARGEST_CLOCK_OFFSET: f64 = 2e-3;
/// A frame period this many times the nominal one has the frames of other schemes in it.
const SHARED_PERIOD: f64 = 1.25;
/// After this many frames without a channel loss, frames lost at a break are attributed to the break.
const CLEAN_FRAMES: u64 = 8;
/// The longest outage that is attributed to a host stall. A longer outage is attributed to the channel.
const LONGEST_BREAK_SECONDS: f64 = 0.25;
/// The number of gaps that are stored. Older gaps are merged.
const GAPS_KEPT: usize = 256;

/// The payload frames that were missed before a received frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Missed {
    pub frames: u64,
    /// The number of missed frames that a gap or a break cut.
    pub damaged: u64,
    /// Whether the frame arrived out of step with the frame period, with no gap in the timestamps to explain it.
    pub after_break: bool,
    /// The same within a tighter tolerance. It proves a break only after a frame that was in doubt.
    pub is_shifted: bool,
    /// How its number relates to that of the session's last frame.
    pub numbering: Numbering,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Numbering {
    #[default]
    Continued,
    /// It went back by a few frames, so samples have been repeated.
    Repeated,
    /// It is a new transmission's.
    New,
}

/// The length of a link's frames with a payload, and their period if they are sent back to back.
#[derive(Clone, Copy)]
pub struct FrameSizes {
    pub frame_samples: u64,
    pub period_samples: f64,
}

/// The last frame received in one session.
#[derive(Clone, Copy)]
struct LastFrame {
    header: Header,
    start: i64,
    end: i64,
    /// `interval` is the latest measurement of the frame period, taken between payload frames. `period` is the last
    /// such measurement that agreed with the one before it, or with the period of frames that are sent back to back.
    interval: Option<f64>,
    period: Option<f64>,
    /// The number of frames received since the last channel loss.
    clean_frames: u64,
}

/// Tracks each session's sequence numbers and frame period, and the gaps in the samples.
pub struct Sequence {
    sessions: [Option<LastFrame>; SESSIONS as usize],
    gaps: VecDeque<Range<i64>>,
    /// The sample time at which reception began.
    since: i64,
    sample_rate_hz: f64,
    samples_per_symbol: f64,
}

fn has_payload(header: &Header) -> bool {
    header.format.content != Content::SoundingOnly
}

impl Sequence {
    pub fn new(sample_rate_hz: f64, samples_per_symbol: usize) -> Self {
        Self {
            sessions: [None; SESSIONS as usize],
            gaps: VecDeque::new(),
            since: 0,
            sample_rate_hz,
            samples_per_symbol: samples_per_symbol as f64,
        }
    }

    pub fn listen_from(&mut self, time: i64) {
        self.since = time;
    }

    /// Records a gap in the samples.
    pub fn add_gap(&mut self, times: Range<i64>) {
        if self.gaps.len() == GAPS_KEPT
            && let Some(oldest) = self.gaps.pop_front()
        {
            self.gaps[0].start = oldest.start;
        }
        self.gaps.push_back(times);
    }

    /// Records the frame received at `times`, and returns the frames missed before it.
    pub fn missed_before(&mut self, header: &Header, times: Range<i64>, sizes: FrameSizes) -> Missed {
        let frame_samples = sizes.frame_samples;
        if header.is_announcement() {
            self.sessions[usize::from(header.session)] = None;
            return self.missed_before(&Header { sequence: 0, ..*header }, times, sizes);
        }
        let mut current = LastFrame {
            header: *header,
            start: times.start,
            end: times.end,
            interval: None,
            period: None,
            clean_frames: CLEAN_FRAMES,
        };
        let last = self.sessions[usize::from(header.session)];
        let known = last.and_then(|last| Some((last, count_since(&last, &current, frame_samples)?)));
        let missed = match known {
            Some((last, frames)) => self.attribute_losses(&last, &mut current, frames, sizes),
            None => {
                // A new transmitter's first frames count only if they were sent while this receiver listened.
                let room = (times.start - last.map_or(self.since, |last| last.end)).max(0) as u64 / frame_samples;
                let frames = Some(u64::from(header.sequence)).filter(|&frames| frames <= room).unwrap_or(0);
                let damaged = self.frames_in_gaps(times.start, frames, frame_samples as f64, frame_samples);
                let is_repeated = last.is_some_and(|last| {
                    let frames_back = u64::from(last.header.sequence.wrapping_sub(header.sequence));
                    frames_back < UNTIMED_LOSSES && header.sequence > 0
                });
                let numbering = if is_repeated { Numbering::Repeated } else { Numbering::New };
                Missed { frames, damaged, numbering, ..Missed::default() }
            }
        };
        self.sessions[usize::from(header.session)] = Some(current);
        missed
    }

    /// Decides how many of the missed frames a gap or a break cut, and updates the estimate of the frame period.
    fn attribute_losses(&self, last: &LastFrame, current: &mut LastFrame, frames: u64, sizes: FrameSizes) -> Missed {
        let FrameSizes { frame_samples, period_samples } = sizes;
        let elapsed = (current.start - last.start) as f64;
        let periods = (frames + 1) as f64;
        let tolerance = (ARRIVAL_TOLERANCE_SYMBOLS + PERIOD_TOLERANCE_SYMBOLS * periods) * self.samples_per_symbol;
        // A preamble can be found on any path within an OFDM prefix, and so could those that measured the period.
        let prefix = current.header.format.ofdm.map_or(0.0, |ofdm| ofdm.cp_samples as f64);
        let wide_tolerance = tolerance + prefix * (1.0 + periods);
        // Sounding-only frames are shorter, so the frame period holds only across a run of payload frames.
        // Where schemes take turns, the others' payloads may have ended before this one's did.
        let takes_turns = last.period.is_some_and(|period| period > SHARED_PERIOD * period_samples);
        let is_unbroken_run = has_payload(&last.header)
            && all_had_payload(last, current, frames)
            && (has_payload(&current.header) || !takes_turns);
        // Whatever the period is, frames cannot overlap.
        let clock_allowance = LARGEST_CLOCK_OFFSET * elapsed.abs();
        let overlap = (last.end - current.start) as f64 + (frames * frame_samples) as f64 - clock_allowance;
        let off_period =
            last.period.filter(|_| is_unbroken_run).map_or(0.0, |period| (elapsed - periods * period).abs());
        let shift = off_period.max(overlap);
        let is_mistimed = shift > wide_tolerance;
        let shift_tolerance = (LONGEST_ECHO_SYMBOLS + PERIOD_TOLERANCE_SYMBOLS * periods) * self.samples_per_symbol;
        current.interval = (is_unbroken_run && overlap <= tolerance).then_some(elapsed / periods);
        let agreed = current.interval.filter(|now| {
            let is_nominal = (now - period_samples).abs() < tolerance / periods;
            is_nominal || last.interval.is_some_and(|before| (now - before).abs() < wide_tolerance / periods)
        });
        current.period = agreed.or(last.period);

        let period = last.period.unwrap_or(if is_unbroken_run { elapsed / periods } else { frame_samples as f64 });
        let by_gaps = if is_unbroken_run || !has_payload(&last.header) {
            self.frames_in_gaps(current.start, frames, period, frame_samples)
        } else {
            // The transmitter ran out of CSI reports, so the missing frames directly followed the last one received.
            self.frames_in_gaps(last.start + (periods * period) as i64, frames, period, frame_samples)
        };
        let is_brief = (frames as f64 - 1.0) * period < LONGEST_BREAK_SECONDS * self.sample_rate_hz;
        let by_break = match is_mistimed {
            true if is_brief && last.clean_frames >= CLEAN_FRAMES => frames,
            // Only the frame that the break cut, and frames for which no time passed, are surely not channel losses.
            true => frames.min(1 + (periods - elapsed / period).max(0.0) as u64),
            false => 0,
        };
        let damaged = by_gaps.max(by_break);
        current.clean_frames = if damaged < frames { 0 } else { last.clean_frames + 1 };
        let after_gap = self.gaps.back().is_some_and(|gap| gap.end > last.start);
        Missed {
            frames,
            damaged,
            after_break: is_mistimed && !after_gap,
            is_shifted: shift > shift_tolerance && !after_gap,
            numbering: Numbering::Continued,
        }
    }

    /// How many of the `frames` that start a whole number of periods before `time` overlap a gap.
    fn frames_in_gaps(&self, time: i64, frames: u64, period: f64, frame_samples: u64) -> u64 {
        let mut count = 0;
        let mut counted_to = 0;
        for gap in self.gaps.iter().rev() {
            // Frame n, counted back from 1, starts at time − n · period.
            let nearest = (((time - gap.end) as f64 / period).floor() + 1.0).max(counted_to as f64 + 1.0) as u64;
            let furthest = (((time - gap.start + frame_samples as i64) as f64 / period).ceil() - 1.0) as u64;
            count += (furthest.min(frames) + 1).saturating_sub(nearest);
            counted_to = counted_to.max(furthest);
            if counted_to >= frames {
                break;
            }
        }
        count
    }
}

/// Whether only payload frames were missed: the frame number, which counts all frames, advanced by `frames` + 1.
fn all_had_payload(last: &LastFrame, current: &LastFrame, frames: u64) -> bool {
    (u64::from(last.header.frame_number) + 1 + frames) % FRAME_NUMBERS == u64::from(current.header.frame_number)
}

/// Counts the frames missed between two frames of a session. Returns `None` if the transmitter must have restarted.
fn count_since(last: &LastFrame, current: &LastFrame, frame_samples: u64) -> Option<u64> {
    let expected = last.header.sequence.wrapping_add(has_payload(&last.header).into());
    let missed = u64::from(current.header.sequence.wrapping_sub(expected));
    let elapsed = (current.start - last.end).max(0) as f64;
    // The sequence number can wrap in a long outage. The elapsed time gives the number of wraps.
    let room = elapsed / last.period.unwrap_or(frame_samples as f64);
    let unwrapped = missed + ((room - missed as f64) / SEQUENCES as f64).round() as u64 * SEQUENCES;
    if all_had_payload(last, current, missed) && (unwrapped as f64 - room).abs() < WRAP_TOLERANCE * room {
        return Some(unwrapped);
    }
    (missed <= elapsed as u64 / frame_samples + UNTIMED_LOSSES).then_some(missed)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::dsp::lanes::testing::cases;
    use crate::fec::Fec;
    use crate::frame::format::Format;
    use crate::scheme::SchemeConfig;

    /// The default link's frame length and frame period, in samples.
    const FRAME: i64 = 15_136;
    const PERIOD: i64 = 15_200;

    /// Receives frame `number` of an unbroken run, `late` samples after its nominal time.
    fn receive(sequence: &mut Sequence, number: i64, late: i64) -> Missed {
        let scheme = SchemeConfig::default().build().unwrap().word;
        let header = Header {
            preamble: 0,
            session: 1,
            frame_number: (number as u64 % FRAME_NUMBERS) as u16,
            sequence: number as u16,
            format: Format {
                content: Content::TestPattern,
                fec: Fec::None,
                scheme,
                switching: None,
                ofdm: None,
                length: Default::default(),
                duplex: Default::default(),
            },
        };
        let start = number * PERIOD + late;
        sequence.missed_before(
            &header,
            start..start + FRAME,
            FrameSizes { frame_samples: FRAME as u64, period_samples: PERIOD as f64 },
        )
    }

    fn after_frames(numbers: impl IntoIterator<Item = i64>) -> Sequence {
        let mut sequence = Sequence::new(2e6, 2);
        numbers.into_iter().for_each(|number| _ = receive(&mut sequence, number, 0));
        sequence
    }

    #[test]
    fn an_outage_is_counted_exactly_across_the_wrap() {
        for lost in [65_000, 65_535, 65_536, 65_537, 70_000, 131_072, 1_000_000] {
            for current in [1, 20] {
                let missed = receive(&mut after_frames(0..current), current + lost, 0);
                assert_eq!(missed, Missed { frames: lost as u64, damaged: 0, ..Missed::default() });
            }
        }
    }

    #[test]
    fn a_break_takes_the_blame_only_where_the_channel_was_losing_nothing() {
        let after_break =
            |frames, damaged| Missed { frames, damaged, after_break: true, is_shifted: true, ..Missed::default() };
        assert_eq!(receive(&mut after_frames(0..20), 20, 9000), after_break(0, 0));
        assert_eq!(receive(&mut after_frames(0..20), 24, 9000), after_break(4, 4));
        assert_eq!(receive(&mut after_frames((0..20).step_by(3)), 23, 9000), after_break(4, 1));
        assert_eq!(receive(&mut after_frames(0..20), 1020, 9000), after_break(1000, 1));
    }

    proptest! {
        #![proptest_config(cases(300))]

        #[test]
        fn the_frames_that_gaps_overlap_are_damaged(gaps in prop::collection::vec((1i64..40_000, 1i64..40_000), 0..6)) {
            let mut sequence = after_frames(0..10);
            let mut time = 10 * PERIOD;
            let mut cut = [false; 40];
            for (spacing, len) in gaps {
                let gap = time + spacing..time + spacing + len;
                for (number, cut) in (10..).zip(&mut cut) {
                    *cut |= gap.start < number * PERIOD + FRAME && gap.end > number * PERIOD;
                }
                time = gap.end;
                sequence.add_gap(gap);
            }
            let damaged = cut.iter().filter(|&&cut| cut).count() as u64;
            assert_eq!(receive(&mut sequence, 50, 0), Missed { frames: 40, damaged, ..Missed::default() });
        }
    }
}
