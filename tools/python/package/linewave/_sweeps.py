"""Simulated, measured and saved curves."""

import json
from collections.abc import Mapping
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Any

from . import _dask
from ._curves import Curves
from ._job import Job, attach
from ._keywords import FigureKeywords, MeasureKeywords, PlotKeywords, ReplayKeywords, SweepKeywords
from ._signatures import with_keywords
from ._types import Path

if TYPE_CHECKING:
    from typing_extensions import Unpack


def curves_of(job: Job) -> Curves:
    points, captions = job.last.get("curves", ("[]", ()))
    return Curves(json.loads(points), *captions)


def run_curves(task: str, keywords: Mapping[str, object], client: Any, progress: bool) -> Curves:
    job = Job(task, keywords, curves=True, workers=None if client is None else _dask.count_workers(client))
    try:
        with ExitStack() as ending:
            ending.callback(job.close)
            relay = None if client is None else _dask.Relay(client, job.core, job.given.functions)
            if relay is not None:
                ending.callback(relay.cancel)
            for name, value in ending.enter_context(closing(job.events(progress))):
                if relay is not None:
                    relay.serve(name, value)
    except BaseException as error:
        attach(error, curves_of(job))
        raise
    return curves_of(job)


@with_keywords("sweep", SweepKeywords)
def sweep(*, client: Any = None, progress: bool = True, **settings: "Unpack[SweepKeywords]") -> Curves:
    """Simulates error rate against SNR, as `linewave sweep` does.

    >>> curves = linewave.sweep(scheme="alamouti", snr=[0, 5], vary={"rx": [1, 2]})
    >>> curves["rx"].tolist()
    [1, 1, 2, 2]

    Args:
        client: A `dask.distributed.Client` to spread the batches over. Without one, local threads run them. The counts
            are the same either way.
        progress: Whether long work shows a progress bar.

    Raises:
        TypeError: For an unknown keyword, or a value of the wrong type.
        ValueError: For a value that is not allowed. Any exception that stops a run has the finished points as its
            `results`.
    """
    return run_curves("sweep", settings, client, progress)


@with_keywords("measure", MeasureKeywords)
def measure(*, progress: bool = True, **settings: "Unpack[MeasureKeywords]") -> Curves:
    """Measures error rate against SNR on real samples, as `linewave measure` does.

    It uses radios if a `device` or a `profile` is given, and otherwise the simulator.

    >>> len(linewave.measure(channel="los", snr=[4, 8], duration=0.1).points)
    2
    """
    return run_curves("measure", settings, None, progress)


@with_keywords("figure", FigureKeywords)
def figure(name: Path, *, client: Any = None, progress: bool = True, **settings: "Unpack[FigureKeywords]") -> Curves:
    """Runs a built-in figure or an experiment file, as `linewave figure` does. `client` works as in `sweep`."""
    return run_curves("figure", {**settings, "name": "" if name is None else name}, client, progress)


@with_keywords("replay", ReplayKeywords)
def replay_curves(*paths: Path, progress: bool = True, **settings: "Unpack[ReplayKeywords]") -> Curves:
    """Gives a point for each scheme in a recording, and for each detector or value of `vary` that it is replayed with."""
    return run_curves("replay", {**settings, "paths": paths}, None, progress)


@with_keywords("plot", PlotKeywords)
def read(*paths: Path, **settings: "Unpack[PlotKeywords]") -> Curves:
    """Reads saved results, as CSV or JSON lines. With `plot=PATH` it also draws them, as `linewave plot` does."""
    return run_curves("plot", {**settings, "paths": paths}, None, False)
