//! Names a user's function that is too slow for a radio.

use crate::status::{Cause, Finding, Status};

/// A precoder that takes this share of the air time leaves the transmitting thread too little to keep up.
const HARMFUL_PRECODER_SHARE: f64 = 0.5;

/// `precoder_seconds` is the time that has been spent on frames that a user's function precodes.
pub fn diagnose_functions(status: &Status, precoder_seconds: f64) -> Option<Finding> {
    let mut sentences = Vec::new();
    if status.frames_skipped > 0 {
        sentences.push(format!(
            "your `detector` is too slow for the radio, so {} frames were skipped and are left out of the BER",
            status.frames_skipped
        ));
    }
    let was_late = status.radio.underflows + status.radio.late_bursts + status.dropouts > 0;
    let is_radio = status.radio_state.realtime_priority.is_some();
    if is_radio && was_late && precoder_seconds > HARMFUL_PRECODER_SHARE * status.air_seconds {
        sentences.push("your `precoder` is too slow for the radio, so frames were sent late or not at all".to_owned());
    }
    (!sentences.is_empty()).then(|| Cause::SlowFunction.because(sentences.join("; ") + ": lower `rate`"))
}
