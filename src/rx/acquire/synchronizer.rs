//! Follows a buffer from one preamble to the next: detects each one, reads its header, and tunes the search to its CFO.

use std::ops::Range;

use super::buffer::Buffer;
use super::front_end::FrontEnd;
use super::preamble::PreambleReader;
use super::search::{Coverage, Peak, PreambleDetection, Scan, Search, TAIL_SYMBOLS};
use crate::dsp::matched_filter::MatchedFilter;

use crate::dsp::pulse::Pulse;
use crate::frame::header::BadHeader;
use crate::frame::layout::{CHIRP_SPACING_SYMBOLS, PREAMBLE_SYMBOLS};
use crate::rx::demodulated::NextPreamble;
use crate::rx::format::Preamble;

/// The search resumes this long before a frame is due, since a CFO can make its peak early.
const RESUME_EARLY_SYMBOLS: i64 = 12;
/// The lock counts as lost once no header has been read for this long after a frame.
const LOCK_SYMBOLS: i64 = 1 << 14;
/// The whole band is searched for this long at the start of a stream, which covers a first frame's preambles.
const START_SYMBOLS: i64 = 1024;
/// The fine search is centred on a multiple of this CFO, in cycles a symbol.
const CENTRE_STEP: f64 = 0.025;

#[derive(Clone, Copy)]
enum State {
    Searching {
        from: i64,
    },
    /// A preamble is expected where a peak at `time` would place it. If it is not there, the search begins at `from`.
    Expecting {
        from: i64,
        time: i64,
        preamble: NextPreamble,
    },
    Confirming(Peak),
    /// The header was unreadable, and waits for the frame's other one.
    Pairing(Peak, PreambleDetection),
    ConfirmingCoarsely(Peak),
}

/// A preamble whose header was read.
#[derive(Clone, Copy)]
pub struct Found {
    pub preamble: Preamble,
    /// The preamble's first symbol is `offset_samples` after `time`.
    pub time: i64,
    pub offset_samples: f64,
}

/// Finds preambles at any time and CFO, and with I and Q in either order.
pub struct Synchronizer {
    pub pulse: Pulse,
    filter: MatchedFilter,
    antennas: usize,
    /// The search around zero, and the one around the last CFO beyond its range.
    home: Search,
    tuned: Option<Search>,
    is_tuned: bool,
    preambles: PreambleReader,
    state: State,
    started_at: i64,
    locked_until: i64,
    /// The CFO, in cycles a sample, of preambles that were far off and had unreadable headers, and their number in a row.
    pub stray: (f64, u64),
    next_stray_time: i64,
}

impl Synchronizer {
    pub fn new(pulse: Pulse, antennas: usize) -> Self {
        Self {
            pulse,
            filter: MatchedFilter::new(pulse),
            antennas,
            home: Search::new(pulse, antennas, 0.0),
            tuned: None,
            is_tuned: false,
            preambles: PreambleReader::new(antennas),
            state: State::Searching { from: 0 },
            started_at: 0,
            locked_until: i64::MIN,
            stray: (0.0, 0),
            next_stray_time: i64::MIN,
        }
    }

    fn symbols(&self, count: i64) -> i64 {
        count * self.pulse.samples_per_symbol as i64
    }

    pub fn block_samples(&self) -> usize {
        self.home.block_samples()
    }

    /// The samples on either side of a symbol that affect it.
    pub fn reach_samples(&self) -> i64 {
        self.filter.reach_samples() as i64
    }

    /// The padding that a buffer needs after its samples.
    pub fn overread_samples(&self) -> usize {
        self.filter.overread_samples()
    }

    /// The most samples before its position that a step may read.
    pub fn history_samples(&self) -> usize {
        self.block_samples() + self.filter.reach_samples()
    }

    /// The most samples that a search from some time may read before that time.
    pub fn look_back_samples(&self) -> i64 {
        self.symbols(RESUME_EARLY_SYMBOLS) + (self.home.look_back_samples() + self.filter.reach_samples()) as i64
    }

    /// Forgets the lock, and searches a new stream from its start.
    pub fn start(&mut self, time: i64) {
        self.is_tuned = false;
        self.stray = (0.0, 0);
        self.next_stray_time = i64::MIN;
        self.started_at = time;
        self.locked_until = i64::MIN;
        self.search_from(time);
    }

    /// Looks for a preamble that starts at `time` or later.
    pub fn search_from(&mut self, time: i64) {
        self.state = State::Searching { from: time.saturating_sub(self.symbols(RESUME_EARLY_SYMBOLS)) };
    }

    /// Searches from the end of a frame, with the link counted as locked.
    pub fn resume_from(&mut self, time: i64) {
        self.search_from(time);
        self.hold_lock(time);
    }

    /// Searches on from the end of a preamble, whose own parts would give false peaks.
    pub fn resume_after_preamble(&mut self, found: &Found) {
        self.resume_from(found.time + found.offset_samples as i64 + self.symbols(PREAMBLE_SYMBOLS as i64));
    }

    /// Tries one place, timed from `origin`, before the search that is about to begin.
    pub fn expect(&mut self, origin: i64, mut preamble: NextPreamble) {
        let whole_samples = preamble.offset_samples as i64 - self.symbols(TAIL_SYMBOLS as i64);
        preamble.offset_samples -= whole_samples as f64;
        let time = origin + whole_samples;
        if let State::Searching { from } = self.state
            && (from..from + self.block_samples() as i64).contains(&time)
        {
            self.state = State::Expecting { from, time, preamble };
        }
    }

    /// Reads a preamble where it is expected.
    fn read_expected(
        &mut self,
        buffer: &Buffer,
        front_end: &mut FrontEnd,
        time: i64,
        expected: NextPreamble,
    ) -> Option<Found> {
        let NextPreamble { offset_samples, cycles_per_symbol, uses_short_filter } = expected;
        let times = self.known_times(time);
        let corrections = front_end.with_own_mean(buffer.antennas(), buffer.indices(&times));
        let window = buffer.window(time, times, corrections);
        let detection = PreambleDetection { offset_samples, cycles_per_symbol };
        let (preamble, offset_samples) =
            self.preambles.read_expected(&window, &mut self.filter, detection, uses_short_filter)?;
        Some(Found { preamble, time, offset_samples })
    }

    /// Whether it is only searching, with no frame expected at this time.
    pub fn is_idle(&self, time: i64) -> bool {
        matches!(self.state, State::Searching { .. }) && !self.is_locked(time)
    }

    /// Counts the link as locked until a little after `time`.
    pub fn hold_lock(&mut self, time: i64) {
        self.locked_until = time + self.symbols(LOCK_SYMBOLS);
    }

    pub fn is_locked(&self, time: i64) -> bool {
        time < self.locked_until
    }

    /// The position of the next step, and the time up to which it needs samples.
    pub fn needed_times(&self) -> Range<i64> {
        match self.state {
            State::Searching { from } => from..from + self.home.block_samples() as i64,
            State::Expecting { from, time, .. } => from..self.known_times(time).end,
            State::Confirming(peak) => peak.time..self.fine_times(peak).end,
            State::Pairing(peak, _) => peak.time..self.fine_times(peak).end + self.symbols(PREAMBLE_SYMBOLS as i64),
            State::ConfirmingCoarsely(peak) => {
                peak.time..peak.time + (self.home.coarse_confirm_samples() + self.filter.reach_samples()) as i64
            }
        }
    }

    /// Does one block's work. Returns the outcome if it tried to read a header.
    pub fn step(&mut self, buffer: &mut Buffer, front_end: &mut FrontEnd) -> Option<Result<Found, BadHeader>> {
        let read = match self.state {
            State::Searching { from } => {
                let coverage = match from {
                    _ if self.is_locked(from) => Coverage::Fine,
                    _ if from < self.started_at + self.symbols(START_SYMBOLS) => Coverage::Whole,
                    _ => Coverage::Wide,
                };
                self.state = match self.search().scan(buffer, from, coverage) {
                    Scan::Found(peak) => State::Confirming(peak),
                    Scan::ResumeAt(from) => State::Searching { from },
                };
                return None;
            }
            State::Expecting { from, time, preamble } => {
                let found = self.read_expected(buffer, front_end, time, preamble);
                self.state = State::Searching { from: if found.is_some() { time + self.symbols(1) } else { from } };
                found.map(Ok)
            }
            State::Confirming(peak) => {
                let detection = self.search().confirm(buffer, peak);
                let times = self.fine_times(peak);
                let read = detection.map(|detection| self.read(buffer, front_end, peak.time, times, detection));
                if let (Some(detection), Some(Err(BadHeader::Damaged))) = (detection, read) {
                    self.state = State::Pairing(peak, detection);
                    return None;
                }
                self.state = self.after(peak, read.is_some());
                read
            }
            State::Pairing(peak, detection) => {
                let read = self.read_pair(buffer, front_end, peak, detection);
                self.state = self.after(peak, !matches!(read, Err(BadHeader::Damaged)));
                Some(read)
            }
            State::ConfirmingCoarsely(peak) => {
                self.state = State::Searching { from: peak.time + self.symbols(1) };
                [false, true].into_iter().find_map(|conjugated| self.read_coarsely(buffer, front_end, peak, conjugated))
            }
        };
        if let Some(Ok(found)) = read {
            self.tune(found.preamble.cycles_per_symbol);
            self.hold_lock(found.time);
            self.stray.1 = 0;
        }
        read
    }

    /// Returns the time of the first symbol of the preamble that was just found, as exactly as its noise allows.
    pub fn exact_time(&mut self, buffer: &Buffer, front_end: &mut FrontEnd, found: &Found) -> f64 {
        let whole_samples = found.offset_samples.floor();
        let time = found.time + whole_samples as i64;
        let wanted = self.known_times(time);
        let times = wanted.start.max(buffer.start())..wanted.end.min(buffer.end());
        let corrections = front_end.with_own_mean(buffer.antennas(), buffer.indices(&times));
        let window = buffer.window(time, times, corrections);
        let offset_samples = found.offset_samples - whole_samples;
        let detection = PreambleDetection { offset_samples, cycles_per_symbol: found.preamble.cycles_per_symbol };
        let late_symbols = self.preambles.lateness_symbols(&window, &mut self.filter, detection, found.preamble.header);
        time as f64 + offset_samples + late_symbols * self.pulse.samples_per_symbol as f64
    }

    /// The state that follows the fine search around a peak.
    fn after(&self, peak: Peak, was_read: bool) -> State {
        if peak.is_strong && !was_read {
            State::ConfirmingCoarsely(peak)
        } else {
            State::Searching { from: peak.time + self.symbols(1) }
        }
    }

    /// Tries a header together with the one after it, and then with the one before.
    fn read_pair(
        &mut self,
        buffer: &Buffer,
        front_end: &mut FrontEnd,
        peak: Peak,
        detection: PreambleDetection,
    ) -> Result<Found, BadHeader> {
        let preamble_times = self.fine_times(peak);
        let length = self.symbols(PREAMBLE_SYMBOLS as i64);
        for (number, earlier) in [0, length].into_iter().enumerate() {
            let times = preamble_times.start - earlier..preamble_times.end + length - earlier;
            let corrections = front_end.with_own_mean(buffer.antennas(), buffer.indices(&times));
            match self.preambles.read_pair(
                &buffer.window(peak.time - earlier, times, corrections),
                &mut self.filter,
                detection,
            ) {
                Ok(mut preamble) if preamble.header.preamble == 0 => {
                    preamble.header.preamble = number;
                    return Ok(Found { preamble, time: peak.time, offset_samples: detection.offset_samples });
                }
                Err(unknown @ (BadHeader::Unknown { .. } | BadHeader::VersionTooHigh)) => return Err(unknown),
                _ => {}
            }
        }
        Err(BadHeader::Damaged)
    }

    /// Centres the fine search near a CFO in cycles a symbol, unless it serves that CFO already.
    pub fn tune(&mut self, cfo: f64) {
        let centre = self.search().centre;
        if self.home.serves(centre, cfo) {
            return;
        }
        self.is_tuned = !self.home.serves(0.0, cfo);
        let centre = (cfo / CENTRE_STEP).round() * CENTRE_STEP;
        if self.is_tuned && self.tuned.as_ref().is_none_or(|search| search.centre != centre) {
            self.tuned = Some(Search::new(self.pulse, self.antennas, centre));
        }
    }

    fn search(&mut self) -> &mut Search {
        self.tuned.as_mut().filter(|_| self.is_tuned).unwrap_or(&mut self.home)
    }

    fn fine_times(&self, peak: Peak) -> Range<i64> {
        let reach = self.filter.reach_samples() as i64;
        let length = self.home.confirm_samples() as i64;
        let spare = length - self.symbols(PREAMBLE_SYMBOLS as i64);
        peak.time - spare - reach..peak.time + length + reach
    }

    /// The samples of a preamble that starts within about two symbols of `time`.
    fn known_times(&self, time: i64) -> Range<i64> {
        let margin = self.filter.reach_samples() as i64 + self.symbols(2);
        time - margin..time + self.symbols(PREAMBLE_SYMBOLS as i64) + margin
    }

    /// Tries a preamble that is far off in frequency, or conjugated. If it is, the buffer stays conjugated.
    fn read_coarsely(
        &mut self,
        buffer: &mut Buffer,
        front_end: &mut FrontEnd,
        peak: Peak,
        conjugated: bool,
    ) -> Option<Result<Found, BadHeader>> {
        let mut detection = self.search().confirm_coarsely(buffer, peak, conjugated)?;
        let whole = detection.offset_samples.floor();
        let band = self.pulse.samples_per_symbol as f64;
        detection.offset_samples -= whole;
        detection.cycles_per_symbol -= band * (detection.cycles_per_symbol / band).round();
        let time = peak.time + whole as i64;
        let flip = |buffer: &mut Buffer| {
            (0..buffer.antennas().len()).filter(|_| conjugated).for_each(|antenna| buffer.conjugate(antenna))
        };
        flip(buffer);
        let times = self.known_times(time);
        let read = self.read(buffer, front_end, time, times, detection);
        if !matches!(read, Err(BadHeader::Damaged)) {
            return Some(read);
        }
        flip(buffer);
        // The start of any strong signal gives several peaks, which must not pass for several preambles.
        if !conjugated && time >= self.next_stray_time {
            self.next_stray_time = time + self.symbols(CHIRP_SPACING_SYMBOLS as i64);
            let cfo = detection.cycles_per_symbol / band;
            let (last_cfo, count) = self.stray;
            self.stray = (cfo, if (cfo - last_cfo).abs() * band < CENTRE_STEP { count + 1 } else { 1 });
        }
        None
    }

    fn read(
        &mut self,
        buffer: &Buffer,
        front_end: &mut FrontEnd,
        time: i64,
        times: Range<i64>,
        detection: PreambleDetection,
    ) -> Result<Found, BadHeader> {
        let corrections = front_end.with_own_mean(buffer.antennas(), buffer.indices(&times));
        let window = buffer.window(time, times, corrections);
        for detection in detection.and_neighbours(self.pulse.samples_per_symbol) {
            match self.preambles.read(&window, &mut self.filter, detection) {
                Err(BadHeader::Damaged) => {}
                read => return read.map(|preamble| Found { preamble, time, offset_samples: detection.offset_samples }),
            }
        }
        self.preambles.read_equalized(&window, &mut self.filter, detection).map(|(preamble, offset_samples)| Found {
            preamble,
            time,
            offset_samples,
        })
    }
}
