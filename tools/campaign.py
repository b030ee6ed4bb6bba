#!/usr/bin/env python3
"""Runs random combinations of features in loopback, with no host fault, and checks what each one reports.

    tools/campaign.py [--links 1000] [--seed 0]

It fails if one frame in 10,000 is called damaged, or if a link has errors on a clean channel, misreads its SNR, names
a cause that was not simulated, or loses a decibel without naming one that was. `LINEWAVE` names the binary.
"""

import argparse
import json
import os
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

SCHEMES = [
    "siso --rx {rx}",
    "stlc",
    "stlc-sm --tx {tx}",
    "stlc-sm --tx {tx} --detector ml",
    "alamouti --rx {rx}",
    "alamouti-im --rx {rx}",
    "sm --tx {tx} --rx {rx}",
    "ssk --tx {tx} --rx {rx}",
    "stbc-sm --rx {rx}",
    "st-mbm --rx {rx}",
    "rsm --tx {tx} --rx {rx}",
    "smx --tx {tx} --rx {rx}",
    "beamforming --tx {tx} --rx {rx}",
    "mu-stlc",
    "sdma",
]
CONSTELLATIONS = ["bpsk", "qpsk", "qpsk", "8psk", "16qam", "16qam", "64qam", "256qam"]
CLEAN_SNR_DB = 60
HIGHEST_ESTIMATED_SNR_DB = 40
MOST_DAMAGED_SHARE = 1e-4
CLIPPING_DBFS = -12
# With fewer errors than this, chance alone moves a gap by much of a decibel.
TELLING_ERRORS = 300


@dataclass
class Link:
    flags: str
    snr_db: int
    is_still: bool
    # The causes that the simulated conditions could truly be.
    possible_causes: set[str]


def draw_link(seed: int) -> Link:
    draw = random.Random(seed)
    scheme = draw.choice(SCHEMES).format(tx=draw.choice([2, 2, 4, 8]), rx=draw.choice([1, 2, 2, 4]))
    flags = [f"--seed {seed} --scheme {scheme} --mod {draw.choice(CONSTELLATIONS)}"]
    flags.append(f"--fec {draw.choice(['none', 'none', 'conv', 'ldpc'])}")
    flags.append(f"--csi {draw.choice(['udp', 'udp', 'udp', 'air', 'reciprocity'])}")
    frame_length = draw.choice([0, 0, 1000, 2500, 20000])
    if frame_length:
        flags.append(f"--frame-length {frame_length}")
    subcarriers = draw.choice([0, 0, 0, 64, 64, 256, 1024])
    if subcarriers:
        flags.append(f"--waveform ofdm --subcarriers {subcarriers}")
    clock_ppm = draw.choice([0, round(draw.uniform(-20, 20), 1)])
    flags.append(f"--cfo {draw.choice([0, round(draw.uniform(-50e3, 50e3))])} --clock-ppm {clock_ppm}")
    possible_causes = {"clock-offset"} if subcarriers and clock_ppm else set()
    if frame_length in (1000, 2500) or subcarriers > 64:
        possible_causes.add("few-pilots")

    # On `los` every path has unit gain and the rows are orthogonal, so the true SNR is the one that was asked for.
    is_still = draw.random() < 0.5
    if is_still:
        snr_db = draw.choice([10, 20, 30, HIGHEST_ESTIMATED_SNR_DB, CLEAN_SNR_DB, CLEAN_SNR_DB])
        flags.append("--channel los --duration 0.3")
    else:
        snr_db = draw.choice([10, 15, 20, 30])
        flags.append(f"--channel rayleigh --doppler {draw.choice([0.5, 2, 5, 10, 30])} --duration 1")
        possible_causes |= {"stale-csi", "fast-fading", "weak"}
    return Link(" ".join([*flags, f"--snr {snr_db}"]), snr_db, is_still, possible_causes)


def run_link(link: Link) -> dict[str, Any] | None:
    """Returns the summary, or None if the combination is refused."""
    command = [os.environ.get("LINEWAVE", "linewave"), "loopback", "--unpaced", "--json", *link.flags.split()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    if done.returncode == 2:
        return None
    done.check_returncode()
    summary: dict[str, Any] = json.loads(done.stdout.splitlines()[-1])
    return summary


def faults_of(link: Link, summary: dict[str, Any]) -> list[str]:
    causes = set(summary["causes"])
    possible_causes = set(link.possible_causes)
    # The gain errors of simulated TDD chains can add up to more than the converter's headroom.
    if any(antenna["level_dbfs"] > CLIPPING_DBFS for antenna in summary["antennas"]):
        possible_causes.add("clipping")
    has_true_cause = bool(causes & possible_causes)
    faults = [f"false cause {cause}" for cause in sorted(causes - possible_causes)]
    if summary["frames_received"] == 0 and not has_true_cause:
        return [*faults, "no frame"]
    # Where a scheme's own codewords coincide on this channel, an ideal receiver has errors too.
    is_decodable = (summary["ber_predicted"] or 0) < 1e-9
    if link.snr_db == CLEAN_SNR_DB and is_decodable and summary["ber_with_lost"] and not has_true_cause:
        faults.append(f"errors on a clean channel: BER {summary['ber_with_lost']:.1e}")
    if link.is_still and link.snr_db <= HIGHEST_ESTIMATED_SNR_DB and abs(summary["snr_db"] - link.snr_db) > 1:
        faults.append(f"SNR misread as {summary['snr_db']:.1f} dB")
    errors = (summary["ber_before_fec"] or 0) * summary["bits_before_fec"]
    if errors >= TELLING_ERRORS and (summary["gap_db"] or 0) >= 1 and not has_true_cause:
        faults.append(f"gap without a true cause: {summary['gap_db']:.1f} dB")
    return faults


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--links", type=int, default=1000, help="the number of accepted combinations to run")
    parser.add_argument("--seed", type=int, default=0, help="the seed of the first combination")
    arguments = parser.parse_args()
    accepted = frames = damaged = faulty = 0
    next_seed = arguments.seed
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        while accepted < arguments.links:
            links = [draw_link(next_seed + offset) for offset in range(arguments.links - accepted)]
            next_seed += len(links)
            for link, summary in zip(links, pool.map(run_link, links), strict=True):
                if summary is None:
                    continue
                faults = faults_of(link, summary)
                accepted += 1
                frames += summary["frames_received"] + summary["frames_lost"]
                damaged += summary["frames_damaged"]
                faulty += bool(faults)
                if faults:
                    print(f"{'; '.join(faults)}: {' '.join(link.flags.split())}", flush=True)
    print(f"{faulty} of {accepted} links had a fault, and {damaged} of {frames} frames were called damaged")
    return int(faulty > 0 or damaged >= MOST_DAMAGED_SHARE * frames)


if __name__ == "__main__":
    sys.exit(main())
