#!/usr/bin/env python3
"""Compares the installed package with the binary that LINEWAVE names, and a Dask cluster with local threads."""

import argparse
import functools
import json
import os
import signal
import statistics
import subprocess
import threading
import time
from collections.abc import Callable
from typing import Any

import linewave
import numpy as np

SWEEP: dict[str, Any] = {"scheme": "alamouti", "snr": 12, "errors": 1e12}
FRAMES = 2000
# `linewave bench` goes round this many frames, which stay in the processor's last cache.
BENCH_FRAMES = 24


def seconds_of(work: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> float:
    started = clock()
    work()
    return clock() - started


def command_line(arguments: str) -> Any:
    return json.loads(subprocess.check_output([os.environ["LINEWAVE"], *arguments.split(), "--json"]).splitlines()[-1])


def sweep_share() -> float:
    settings: dict[str, Any] = SWEEP | {"max_bits": 1e9}
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in settings.items())
    python_seconds = seconds_of(lambda: linewave.sweep(progress=False, **settings))
    return seconds_of(lambda: command_line(f"sweep {flags}")) / python_seconds


def received_blocks() -> list[Any]:
    """A block for each frame, on the channel that `linewave bench` uses."""
    transmitter, receiver = linewave.Transmitter(), linewave.Receiver(keep=False)
    simulator, blocks = linewave.Simulator(transmitter, channel="rician", snr=25, cfo=50e3, clock_ppm=50), []
    # The first frame has no payload.
    for _ in range(1 + FRAMES):
        blocks.append(simulator.propagate(transmitter.next_frame()))
        for frame in receiver.receive(blocks[-1]):
            transmitter.accept(frame)
    return blocks[1:]


def receiver_share(blocks: list[Any]) -> float:
    """Goes round the blocks, as one array, until it has had `FRAMES` frames."""
    receiver, samples, rounds = linewave.Receiver(keep=False), np.concatenate(blocks, axis=1), FRAMES // len(blocks)
    # The command's receiver has built its tables before it is timed, too.
    receiver.receive(np.concatenate(blocks[:BENCH_FRAMES], axis=1))
    seconds = seconds_of(lambda: sum(len(receiver.receive(samples)) for _ in range(rounds)), time.process_time)
    rust = command_line(f"bench --stage receiver --duration {seconds:.3f}")["millions_per_cpu_second"]
    return float(rounds * samples.shape[1] / seconds / 1e6 / rust)


def interrupt_seconds() -> float:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    started = time.perf_counter()
    threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
    try:
        linewave.sweep(max_bits=1e15, **SWEEP)
    except KeyboardInterrupt:
        pass
    return time.perf_counter() - started - 0.5


def hook_overhead(keyword: str, result_of: Callable[..., Any], command: str = "sweep", **settings: Any) -> float:
    """The time that a run takes beyond that of a function which takes 1 µs a codeword, as a share of the function's."""
    inside_seconds = 0.0

    def function(*arguments: Any) -> Any:
        nonlocal inside_seconds
        started = time.thread_time()
        result = result_of(*arguments)
        while time.thread_time() < started + 1e-6 * len(result):
            pass
        inside_seconds += time.thread_time() - started
        return result

    run = getattr(linewave, command)
    seconds = seconds_of(lambda: run(progress=False, **{keyword: function}, **settings), time.process_time)
    if command == "loopback":
        seconds -= seconds_of(lambda: run(progress=False, **settings), time.process_time)
    return seconds / inside_seconds - 1


def report_hooks() -> None:
    sweep: dict[str, Any] = {"snr": 10, "errors": 1e12, "max_bits": 4e6, "threads": 1}
    live: dict[str, Any] = {"command": "loopback", "snr": 10, "duration": 2, "unpaced": True}
    sm: dict[str, Any] = {"scheme": "sm", "tx": 4, "rx": 2}
    qpsk = np.array([1, 1j, -1j, -1]).reshape(4, 1, 1)
    overheads = {
        "detector": hook_overhead("detector", lambda y, *_: np.zeros(len(y), int), **sweep, **sm),
        "detector of LLRs": hook_overhead("detector", lambda y, *_: np.ones((len(y), 4)), **sweep, **sm),
        "detector in loopback": hook_overhead("detector", lambda y, *_: np.zeros(len(y), int), **live, **sm),
        "precoder": hook_overhead("precoder", lambda h, _: h[:, 0, :, None], codebook=qpsk, tx=4, rx=2, **sweep),
        "channel": hook_overhead("channel", lambda _, count: np.ones((count, 2, 4), complex), **sweep, **sm),
    }
    for name, overhead in overheads.items():
        print(f"A {name} that takes 1 µs a codeword: the run adds {overhead:.0%}")
    count = 5_000_000
    for scheme in ("stlc-sm", "alamouti", "sm"):
        seconds = seconds_of(functools.partial(linewave.dataset, scheme=scheme, snr=10, count=count), time.process_time)
        print(f"Dataset of {scheme} 2x2: {count / seconds / 1e6:.1f} million codewords a CPU second")


def report_dask(seconds: float) -> None:
    from distributed import Client, LocalCluster

    def run(bits: float, client: Any = None) -> float:
        return seconds_of(lambda: linewave.sweep(client=client, progress=False, max_bits=int(bits), **SWEEP))

    bits = 1e9 * seconds / run(1e9)
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": quiet}
    # Local runs on both sides cancel a drift in the computer's speed.
    before = run(bits / 2)
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        cpu_seconds, spread = time.process_time(), run(bits, client)
        cpu_seconds = time.process_time() - cpu_seconds
        tasks = cluster.scheduler.task_prefixes["run_task"].state_counts["memory"]
    local = before + run(bits / 2)
    print(f"Dask: {spread:.1f} s against {local:.1f} s on local threads, an overhead of {spread / local - 1:.1%}")
    print(f"{tasks} tasks, each of which cost the client and the scheduler at most {1e3 * cpu_seconds / tasks:.1f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=21, help="the median of this many is printed")
    parser.add_argument("--dask-seconds", type=float, default=60, help="the length of the sweep on Dask")
    options, blocks = parser.parse_args(), received_blocks()
    print(f"Sweep: {statistics.median(sweep_share() for _ in range(options.rounds)):.0%} of Rust's speed")
    for frames in (BENCH_FRAMES, FRAMES):
        share = statistics.median(receiver_share(blocks[:frames]) for _ in range(options.rounds))
        print(f"Receiver on an array of {frames} frames: {share:.0%} of Rust's speed")
    print(f"Ctrl-C: at most {max(interrupt_seconds() for _ in range(options.rounds)):.2f} s")
    report_hooks()
    report_dask(options.dask_seconds)


if __name__ == "__main__":
    main()
