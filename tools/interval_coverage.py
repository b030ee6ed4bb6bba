#!/usr/bin/env python3
"""Measures how often a sweep's 95% interval holds the true BER, and how wide it is, and prints a table.

The truth is the closed form for QPSK on several branches of Rayleigh fading. With `--sampling importance`, it is the
closed form or the asymptote of links at a BER near 1e-12. It fails if any coverage is under 92%.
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


def rare_links() -> list[tuple[str, float]]:
    """The flags and the true BER of links for importance sampling."""
    return [
        ("stlc --snr 62", diversity_ber(10**6.2 / 4, 2)),
        ("alamouti --snr 34", diversity_ber(10**3.4 / 4, 4)),
        ("siso --rx 8 --snr 16", diversity_ber(10**1.6 / 2, 8)),
        ("stlc --channel awgn --snr 17", math.erfc(math.sqrt(10**1.7 / 2)) / 2),
        ("stlc-sm --tx 4 --snr 62", 12 / (10**12.4 * 6)),
        ("ssk --tx 2 --rx 2 --snr 60", diversity_ber(10**6 / 2, 2)),
    ]


def points_of_seeds(flags: str, seeds: int) -> list[Event]:
    """Runs one point of a sweep for each seed, as an experiment whose x axis is the seed."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "seeds.toml")
        path.write_text(f'title = ""\nvalues = "1:{seeds}"\nvary = "--seed {{x}}"\n[[curve]]\nflags = "{flags}"\n')
        return run(f"figure {path} --plot {os.devnull}").events


def summarise(flags: str, truth: float, seeds: int) -> tuple[float, str]:
    """Returns the coverage, and the cells that hold it and the median limits."""
    points = points_of_seeds(flags, seeds)
    coverage = statistics.mean(point["ber_low"] <= truth <= point["ber_high"] for point in points)
    low = statistics.median(point["ber_low"] / point["ber"] for point in points)
    high = statistics.median(point["ber_high"] / point["ber"] for point in points)
    bias = statistics.mean(point["ber"] for point in points) / truth
    return coverage, f"{coverage:.1%} | {low:.2f} | {high:.2f} | {bias:.3f}"


def plain_cases(limits_on_errors: list[int]) -> list[tuple[str, float]]:
    """The flags and the true BER of links whose errors are counted."""
    return [
        (
            f"{scheme} --snr {snr_db} --fading {fading} --errors {errors} --max-bits 1e12",
            diversity_ber(share * 10 ** (snr_db / 10), branches),
        )
        for scheme, snr_db, branches, share in LINKS
        for fading in ("codeword", "frame")
        for errors in limits_on_errors
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=500)
    parser.add_argument("--errors", type=int, nargs="+", default=[10, 15, 30, 100, 500])
    parser.add_argument("--sampling", choices=["plain", "importance"], default="plain")
    options = parser.parse_args()
    print("| Link | Coverage | Median lower limit / BER | Median upper limit / BER | Mean BER / truth |")
    print("|---|---|---|---|---|")
    worst = 1.0
    for link, truth in plain_cases(options.errors) if options.sampling == "plain" else rare_links():
        coverage, cells = summarise(f"--scheme {link} --sampling {options.sampling}", truth, options.seeds)
        print(f"| `{link}` | {cells} |", flush=True)
        worst = min(worst, coverage)
    require(worst >= LEAST_COVERAGE, f"an interval covers only {worst:.1%}")


if __name__ == "__main__":
    main()
