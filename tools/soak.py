#!/usr/bin/env python3
"""Runs a faulty link for a long time, and fails if memory grows, the error rate drifts or a frame goes uncounted."""

import argparse
import os
import tempfile
from pathlib import Path

from product import Event, require, virtual_radio_environment, watch_memory

# A channel that stands still, so that any change in the error rate is the link's own.
SIMULATED = "loopback --unpaced --channel los --cfo 31k --clock-ppm 37 --impairments typical --drop-rate 1 --snr 9"
# Two virtual radios transmit as one array. They run in real time, and need a binary with radios in LINEWAVE.
ARRAY = (
    "link --device driver=virtual,personality=uhd,air={folder}/air,channel={folder}/channel.txt,noise_dbfs=-30 "
    "--tx-radio serial=A --tx-radio serial=B,port=2,start=12.5 --rx-radio serial=C,cfo=31e3 --freq 2.45G "
    "--time-source external --clock-source external --tx 4 --waveform ofdm --fec ldpc"
)
ARRAY_CHANNEL = "0.4 -0.2 -0.1 -0.2 -0.4 0.1 0.1 0.3\n-0.1 -0.2 0.3 0.0 -0.1 -0.1 -0.3 0.0\n"
# Each link's command and sample rate.
LINKS = {
    "single-carrier": (f"{SIMULATED} --feedback-loss 0.1", 2e6),
    "ofdm": (f"{SIMULATED} --waveform ofdm --fec ldpc --csi reciprocity", 2e6),
    "array": (ARRAY, 16e6 / 3),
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
    command, sample_rate_hz = LINKS[options.link]
    if options.link == "array":
        os.environ.update(virtual_radio_environment())
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "channel.txt").write_text(ARRAY_CHANNEL)
        timing = f"--rate {sample_rate_hz} --duration {options.samples / sample_rate_hz}"
        events, megabytes = watch_memory(f"{command.format(folder=folder)} {timing}")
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
