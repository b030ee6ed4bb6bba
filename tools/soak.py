#!/usr/bin/env python3
"""Runs a faulty link for a long time, and fails if memory grows, the error rate drifts or a frame goes uncounted."""

import argparse

from product import Event, require, watch_memory

SAMPLE_RATE_HZ = 2e6
# A channel that stands still, so that any change in the error rate is the link's own.
FAULTS = "--channel los --cfo 31k --clock-ppm 37 --impairments typical --drop-rate 1"
LINKS = {
    "single-carrier": "--snr 9 --feedback-loss 0.1",
    "ofdm": "--snr 9 --waveform ofdm --fec ldpc --csi reciprocity",
}
GROWTH_MEGABYTES = 2.0
DRIFT = 0.05
# In a shorter run the first tenth is over before the link has all of its memory.
LEAST_SAMPLES = 1e8


def ber_between(first: Event, last: Event) -> float:
    """The rate before decoding, since a code leaves too few errors to show a drift."""
    errors = [(event["ber_before_fec"] or 0) * event["bits_before_fec"] for event in (first, last)]
    return float((errors[1] - errors[0]) / (last["bits_before_fec"] - first["bits_before_fec"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=float, default=1e10)
    parser.add_argument("--link", choices=LINKS, default="single-carrier")
    options = parser.parse_args()
    if not options.samples >= LEAST_SAMPLES:
        parser.error(f"--samples must be at least {LEAST_SAMPLES:.0e}")
    seconds = options.samples / SAMPLE_RATE_HZ
    events, megabytes = watch_memory(f"loopback --unpaced {FAULTS} {LINKS[options.link]} --duration {seconds}")
    summary, tenth = events[-1], max(len(events) // 10, 1)
    early_ber, late_ber = ber_between(events[0], events[tenth]), ber_between(events[-1 - tenth], summary)
    early_megabytes = max(megabytes[: len(megabytes) // 10 + 1])
    counted = summary["frames_received"] + summary["frames_lost"]
    print(f"{summary['samples']:.3g} samples; {summary['frames_sent']} frames sent, {counted} counted")
    print(f"BER {early_ber:.4g} in the first tenth, {late_ber:.4g} in the last")
    print(f"memory {early_megabytes:.1f} MB in the first tenth, at most {max(megabytes):.1f} MB")
    require(counted == summary["frames_sent"], "frames went uncounted")
    require(abs(late_ber / early_ber - 1) < DRIFT, "the error rate drifted")
    require(max(megabytes) - early_megabytes < GROWTH_MEGABYTES, "memory grew")


if __name__ == "__main__":
    main()
