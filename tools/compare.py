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

from peer_builds import Peer, build_peers, sionna_peer
from product import binary, run

REPLAY_SECONDS = 30
SWEEP = "sweep --threads 1 --errors 1e9 --max-bits 1e8"
LOOPBACK = "loopback --unpaced --duration 15"
# The work, its arguments to `linewave`, and the peers' figure if any peer does the same.
WORK = [
    ("Receiver", "bench --stage receiver", "rx_msps"),
    ("Receiver searching noise", "bench --stage search", "rx_msps"),
    ("Replay of `ci16`, whole process", "replay {folder}/whole", "rx_msps"),
    ("Receiver with the equaliser", "bench --stage equalizer", "rx_msps"),
    ("Receiver, `ml`, 4 antennas, 16-QAM", "bench --stage receiver --detector ml --tx 4 --mod 16qam", "rx_msps"),
    ("Transmitter", "bench --stage transmitter", "tx_msps"),
    ("Whole loopback", "bench --stage loopback", "rx_msps"),
    ("Loopback with `--csi air`", f"{LOOPBACK} --csi air", ""),
    ("Loopback with OFDM and LDPC", f"{LOOPBACK} --waveform ofdm --fec ldpc", ""),
    ("OFDM receiver", "bench --stage receiver --waveform ofdm", "ofdm_rx_msps"),
    ("OFDM transmitter", "bench --stage transmitter --waveform ofdm", "ofdm_tx_msps"),
    ("Viterbi decoder", "bench --stage viterbi", "viterbi_mbps"),
    ("LDPC decoder, rate 1/2 at 2 dB", "bench --stage ldpc", "viterbi_mbps"),
    ("Sweep, Alamouti 2x1", "bench --stage sweep --scheme alamouti --rx 1", "sim_mbps"),
    ("Sweep, 1x2 at 10 dB", f"{SWEEP} --scheme siso --rx 2 --snr 10", "simo_mbps"),
    ("Sweep, `vblast` 4x4 with `ml` at 10 dB", f"{SWEEP} --scheme vblast --tx 4 --snr 10", "vblast_mbps"),
    ("Sweep, LDPC at 2 dB", f"{SWEEP} --scheme siso --rx 1 --channel awgn --fec ldpc --ebn0 2", "ldpc_sweep_mbps"),
    ("Receiver", "bench --stage receiver", "gnuradio_msps"),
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


def own_rate(program: str, arguments: str, folder: Path, simd: str) -> float:
    """Millions of samples or bits a CPU-second. `bench` times itself, and any other command is timed as a whole."""
    done = run(arguments.format(folder=folder), simd, program)
    if arguments.startswith("bench"):
        return float(done.last["millions_per_cpu_second"])
    return float(done.last["bits" if arguments.startswith("sweep") else "samples"]) / done.cpu_seconds / 1e6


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
    for arguments in dict.fromkeys(arguments for _, arguments, _ in WORK):
        rates.setdefault(("own", arguments), []).append(own_rate(binary(), arguments, folder, simd))
        # An older build refuses the work that it lacks, and is not asked again.
        is_able = len(rates["own", arguments]) == 1 or ("baseline", arguments) in rates
        with contextlib.suppress(subprocess.CalledProcessError):
            if baseline and is_able:
                earlier = own_rate(baseline, arguments, folder, simd)
                rates.setdefault(("baseline", arguments), []).append(earlier)


def print_table(rates: Rates, has_baseline: bool) -> None:
    median = {key: statistics.median(values) for key, values in rates.items()}
    heads = ["Work", "Linewave", "Fastest peer", "Its rate", "Ratio"] + ["Times the baseline"] * has_baseline
    print(f"| {' | '.join(heads)} |\n{'|---' * len(heads)}|")
    for work, arguments, figure in WORK:
        own = ("own", arguments)
        cells = [work, f"{median[own]:.0f} ({max(rates[own]):.0f})"]
        if peer := max((key for key in median if key[1] == figure), key=median.__getitem__, default=None):
            cells += [peer[0], f"{median[peer]:.3g} ({max(rates[peer]):.3g})", f"{median[own] / median[peer]:.1f}"]
        else:
            cells += ["", "", ""]
        if has_baseline:
            pairs = zip(rates[own], rates.get(("baseline", arguments), []), strict=False)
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
    parser.add_argument("--sionna", metavar="PYTHON", help="an interpreter with sionna-no-rt, to add Sionna as a peer")
    parser.add_argument("--baseline", metavar="BINARY", help="another build of linewave, to run beside this one")
    parser.add_argument("--vblast", action="store_true", help="only time vblast, beside its codebook on any baseline")
    options, rates = parser.parse_args(), Rates()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if options.vblast:
            print_vblast(options.rounds, options.baseline, folder, options.simd)
            return
        peers = [sionna_peer(options.sionna)] if options.sionna else []
        peers += build_peers(folder, options.liquid)
        record_ci16(folder)
        for _ in range(options.rounds):
            add_round(rates, peers, options.baseline, folder, options.simd)
    print_table(rates, options.baseline is not None)
    print("\nEvery peer, with its medians:\n")
    for (who, figure), values in rates.items():
        if who not in ("own", "baseline"):
            print(f"- {who}: `{figure}` {statistics.median(values):.3g}")


if __name__ == "__main__":
    main()
