#!/usr/bin/env python3
"""Measures how often a sweep's 95% interval holds the true BER, and how wide it is, and prints a table.

The truth is the closed form for QPSK on several branches of Rayleigh fading. It fails if any coverage is under 92%.
"""

import argparse
import math
import os
import statistics
import tempfile
from pathlib import Path

from product import Event, require, run

LEAST_COVERAGE = 0.92
# The scheme's flags, the SNR in decibels, the number of branches, and the share of the SNR that is a branch's Eb/N0.
LINKS = [
    ("siso", 20, 1, 0.5),
    ("alamouti --rx 1", 18, 2, 0.25),
    ("alamouti --rx 2", 12, 4, 0.25),
    ("siso --rx 8", 5, 8, 0.5),
]


def diversity_ber(ebn0: float, branches: int) -> float:
    """The BER of QPSK after maximum-ratio combining of equal Rayleigh branches, each at this mean Eb/N0."""
    one_branch = (1 - math.sqrt(ebn0 / (1 + ebn0))) / 2
    terms = (math.comb(branches - 1 + k, k) * (1 - one_branch) ** k for k in range(branches))
    return one_branch**branches * sum(terms)


def points_of_seeds(flags: str, seeds: int) -> list[Event]:
    """Runs one point of a sweep for each seed, as an experiment whose x axis is the seed."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "seeds.toml")
        path.write_text(f'title = ""\nvalues = "1:{seeds}"\nvary = "--seed {{x}}"\n[[curve]]\nflags = "{flags}"\n')
        return run(f"figure {path} --plot {os.devnull}").events


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=500)
    parser.add_argument("--errors", type=int, nargs="+", default=[10, 15, 30, 100, 500])
    options = parser.parse_args()
    print("| Scheme | Fading | `--errors` | Coverage | Median lower limit / BER | Median upper limit / BER |")
    print("|---|---|---|---|---|---|")
    worst = 1.0
    for scheme, snr_db, branches, share in LINKS:
        truth = diversity_ber(share * 10 ** (snr_db / 10), branches)
        for fading in ("codeword", "frame"):
            for errors in options.errors:
                flags = f"--scheme {scheme} --snr {snr_db} --fading {fading} --errors {errors} --max-bits 1e12"
                points = points_of_seeds(flags, options.seeds)
                coverage = statistics.mean(point["ber_low"] <= truth <= point["ber_high"] for point in points)
                low = statistics.median(point["ber_low"] / point["ber"] for point in points)
                high = statistics.median(point["ber_high"] / point["ber"] for point in points)
                print(f"| `{scheme}` | {fading} | {errors} | {coverage:.1%} | {low:.2f} | {high:.2f} |", flush=True)
                worst = min(worst, coverage)
    require(worst >= LEAST_COVERAGE, f"an interval covers only {worst:.1%}")


if __name__ == "__main__":
    main()
