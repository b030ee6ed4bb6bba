//! Names a user's function that is too slow for a radio.

use crate::status::{Cause, Finding, Status};

/// A precoder is named once it has cost more than this share of the frames. A first call alone is often slow.
const HARMFUL_PRECODER_SHARE: f64 = 0.1;

pub fn diagnose_functions(status: &Status) -> Option<Finding> {
    let mut sentences = Vec::new();
    if status.frames_skipped > 0 {
        sentences.push(format!(
            "your `detector` is too slow for the radio, so {} frames were skipped and are left out of the BER",
            status.frames_skipped
        ));
    }
    let sent = status.transmit.unwrap_or_default();
    if sent.frames_without_precoder > (HARMFUL_PRECODER_SHARE * sent.frames as f64).max(1.0) {
        sentences.push(format!(
            "your `precoder` is too slow for the radio, so the time of {:.0} frames was left without a payload",
            sent.frames_without_precoder
        ));
    }
    (!sentences.is_empty()).then(|| Cause::SlowFunction.because(sentences.join("; ") + ": lower `rate`"))
}
