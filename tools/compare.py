#!/usr/bin/env python3
"""Installs the peers, runs them and Linewave in turn, and prints its speed over that of the fastest peer."""

import argparse
import array
import contextlib
import itertools
import json
import statistics
import struct
import subprocess
import tempfile
from pathlib import Path

from peer_builds import Peer, build_peers
from product import binary, run

REPLAY_SECONDS = 30
# The work, its arguments to `linewave bench` if it has any, and the peers' figure.
WORK = [
    ("Receiver", "receiver", "rx_msps"),
    ("Receiver searching noise", "search", "rx_msps"),
    ("Replay of `ci16`, whole process", "", "rx_msps"),
    ("Receiver with the equaliser", "equalizer", "rx_msps"),
    ("Receiver, `ml`, 4 antennas, 16-QAM", "receiver --detector ml --tx 4 --mod 16qam", "rx_msps"),
    ("Transmitter", "transmitter", "tx_msps"),
    ("Whole loopback", "loopback", "rx_msps"),
    ("Sweep, Alamouti 2x1", "sweep --scheme alamouti --rx 1", "sim_mbps"),
    ("OFDM receiver", "receiver --waveform ofdm", "ofdm_rx_msps"),
    ("OFDM transmitter", "transmitter --waveform ofdm", "ofdm_tx_msps"),
    ("Viterbi decoder", "viterbi", "viterbi_mbps"),
    ("LDPC decoder, rate 1/2 at 2 dB", "ldpc", "viterbi_mbps"),
    ("Receiver", "receiver", "gnuradio_msps"),
]
# 4x4 V-BLAST with `ml`: the constellation, its Gray-ordered levels, the SNR, and the bits that its codebook is timed on.
VBLAST = [("qpsk", [-1, 1], 10, 10**7), ("16qam", [-3, -1, 3, 1], 20, 10**5)]
VBLAST_BITS = 5 * 10**7
# The rates of all rounds, by who did which work.
Rates = dict[tuple[str, str], list[float]]


def record_ci16(folder: Path) -> None:
    """Repeats a short recording, since converting a long one in plain Python is slow."""
    run(f"loopback --unpaced --duration 1 --snr 25 --cfo 50k --record {folder}/float --interleaved")
    values = array.array("f", (folder / "float.sigmf-data").read_bytes())
    whole = array.array("h", (int(value * 32767) for value in values)).tobytes()
    (folder / "whole.sigmf-data").write_bytes(whole * REPLAY_SECONDS)
    fields = {"core:datatype": "ci16_le", "core:sample_rate": 2e6, "core:num_channels": 2, "core:version": "1.2.0"}
    (folder / "whole.sigmf-meta").write_text(json.dumps({"global": fields, "captures": [], "annotations": []}))


def own_rate(program: str, stage: str, folder: Path, simd: str) -> float:
    if stage:
        return float(run(f"bench --stage {stage}", simd, program).last["millions_per_cpu_second"])
    replay = run(f"replay {folder}/whole", simd, program)
    return float(replay.last["samples"]) / replay.cpu_seconds / 1e6


def write_vblast_codebook(path: Path, levels: list[int]) -> None:
    """Writes every vector of four symbols as a NumPy file."""
    parts = array.array("d", itertools.chain.from_iterable(itertools.product(levels, repeat=8)))
    header = f"{{'descr': '<c16', 'fortran_order': False, 'shape': ({len(parts) // 8}, 4, 1), }}".ljust(117) + "\n"
    path.write_bytes(b"\x93NUMPY\x01\x00" + struct.pack("<H", len(header)) + header.encode() + parts.tobytes())


def sweep_rate(program: str, flags: str, bits: int, simd: str) -> float:
    """Millions of bits a CPU-second. A run of one bit measures the start and the theory, which are taken off."""
    sweep = f"sweep {flags} --rx 4 --threads 1 --errors 1e9 --max-bits"
    start = run(f"{sweep} 1", simd, program)
    whole = run(f"{sweep} {bits}", simd, program)
    return float(whole.last["bits"] - start.last["bits"]) / (whole.cpu_seconds - start.cpu_seconds) / 1e6


def print_vblast(rounds: int, baseline: str | None, folder: Path, simd: str) -> None:
    print("| 4x4 with `ml` | `vblast` | As a codebook | Ratio |\n|---|---|---|---|")
    for modulation, levels, snr_db, codebook_bits in VBLAST:
        write_vblast_codebook(folder / "vblast.npy", levels)
        own = []
        codebook = []
        for _ in range(rounds):
            own.append(sweep_rate(binary(), f"--scheme vblast --mod {modulation} --snr {snr_db}", VBLAST_BITS, simd))
            flags = f"--scheme-file {folder}/vblast.npy --snr {snr_db}"
            codebook.append(sweep_rate(baseline or binary(), flags, codebook_bits, simd))
        medians = [statistics.median(own), statistics.median(codebook)]
        print(f"| {modulation} at {snr_db} dB | {medians[0]:.3g} | {medians[1]:.3g} | {medians[0] / medians[1]:.1f} |")


def add_round(rates: Rates, peers: list[Peer], baseline: str | None, folder: Path, simd: str) -> None:
    for peer in peers:
        for figure, rate in map(str.split, subprocess.check_output(peer.command, text=True).splitlines()):
            rates.setdefault((peer.name, figure), []).append(float(rate))
    for stage in dict.fromkeys(stage for _, stage, _ in WORK):
        rates.setdefault(("own", stage), []).append(own_rate(binary(), stage, folder, simd))
        # An older build refuses the work that it lacks, and is not asked again.
        is_able = len(rates["own", stage]) == 1 or ("baseline", stage) in rates
        with contextlib.suppress(subprocess.CalledProcessError):
            if baseline and is_able:
                earlier = own_rate(baseline, stage, folder, simd)
                rates.setdefault(("baseline", stage), []).append(earlier)


def print_table(rates: Rates, has_baseline: bool) -> None:
    median = {key: statistics.median(values) for key, values in rates.items()}
    heads = ["Work", "Linewave", "Fastest peer", "Its rate", "Ratio"] + ["Times the baseline"] * has_baseline
    print(f"| {' | '.join(heads)} |\n{'|---' * len(heads)}|")
    for work, stage, figure in WORK:
        own, peer = ("own", stage), max((key for key in median if key[1] == figure), key=median.__getitem__)
        cells = [work, f"{median[own]:.0f} ({max(rates[own]):.0f})", peer[0]]
        cells += [f"{median[peer]:.1f} ({max(rates[peer]):.1f})", f"{median[own] / median[peer]:.1f}"]
        if has_baseline:
            pairs = zip(rates[own], rates.get(("baseline", stage), []), strict=False)
            ratios = [new / old for new, old in pairs]
            cells.append(f"{statistics.median(ratios):.2f}" if ratios else "")
        print(f"| {' | '.join(cells)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="the median and the best of this many are printed")
    parser.add_argument("--simd", choices=["avx2", "portable"], default="", help="instead of the best at hand")
    parser.add_argument(
        "--liquid",
        type=Path,
        action="append",
        default=[],
        metavar="PREFIX",
        help="where a liquid-dsp of your own is installed; may be repeated",
    )
    parser.add_argument("--baseline", metavar="BINARY", help="another build of linewave, to run beside this one")
    parser.add_argument("--vblast", action="store_true", help="only time vblast, beside its codebook on any baseline")
    options, rates = parser.parse_args(), Rates()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if options.vblast:
            print_vblast(options.rounds, options.baseline, folder, options.simd)
            return
        peers = build_peers(folder, options.liquid)
        record_ci16(folder)
        for _ in range(options.rounds):
            add_round(rates, peers, options.baseline, folder, options.simd)
    print_table(rates, options.baseline is not None)
    print("\nEvery peer, with its medians:\n")
    for (who, figure), values in rates.items():
        if who not in ("own", "baseline"):
            print(f"- {who}: `{figure}` {statistics.median(values):.1f}")


if __name__ == "__main__":
    main()
