"""Live runs: through the simulator, on radios, or on a recording."""

import json
import math
import os
from collections.abc import Mapping
from contextlib import closing
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

from ._frame import Frame
from ._job import Job, attach
from ._keywords import LinkKeywords, LiveKeywords, LoopbackKeywords, ReplayKeywords
from ._signatures import with_keywords
from ._table import LIVE_TASKS

if TYPE_CHECKING:
    from typing_extensions import Unpack

Status = dict[str, Any]
Item = TypeVar("Item")


class Run(Generic[Item]):
    """A running link, as an iterator. It stops when a `with` block ends, or when nothing refers to it any more."""

    def __init__(self, command: str, keywords: Mapping[str, object], **watched: Any) -> None:
        if command not in LIVE_TASKS:
            raise ValueError(f"the command must be one of {', '.join(LIVE_TASKS)}, not {command!r}")
        self._job = Job(command, keywords, **watched)
        # Wrong settings are raised here, and not by the first step of the iteration.
        while (first := self._job.next_event())[0] == "idle":
            pass
        self._unread = [first]

    def __iter__(self) -> "Run[Item]":
        return self

    def __next__(self) -> Item:
        while (event := self._unread.pop() if self._unread else self._job.next_event())[0] != "end":
            if event[0] in ("status", "frame"):
                item: Any = json.loads(event[1]) if event[0] == "status" else Frame(event[1])
                return cast(Item, item)
        raise StopIteration

    def __enter__(self) -> "Run[Item]":
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self.stop()
        if kind is None:
            self._wait(progress=False)
        self._job.close()

    def _wait(self, progress: bool) -> None:
        self._unread.clear()
        try:
            with closing(self._job.events(progress)) as events:
                for _ in events:
                    pass
        finally:
            self._job.close()

    def stop(self) -> None:
        """Asks the run to end. Frames that were already sent are still received."""
        self._job.core.stop()

    def set_snr(self, snr_db: float) -> None:
        """Changes the simulator's SNR. It has no effect on a radio."""
        if not math.isfinite(snr_db):
            raise ValueError(f"the SNR must be finite, not {snr_db}")
        self._job.core.set_snr_db(snr_db)

    def reset_counts(self) -> None:
        """Starts the counts of frames and bits again from zero."""
        self._job.core.reset_counts()

    @property
    def summary(self) -> Status:
        """The final status. Reading it waits for the run to end, and passes over what has not been iterated."""
        self._wait(progress=False)
        if "summary" not in self._job.last:
            raise RuntimeError("the run was abandoned before it had a summary")
        return dict(json.loads(self._job.last["summary"]))


def summary_of(command: str, keywords: Mapping[str, object], progress: bool) -> Status:
    run: Run[None] = Run(command, keywords)
    try:
        run._wait(progress)
    except BaseException as error:
        attach(error, json.loads(run._job.last.get("summary", "null")))
        raise
    return run.summary


@with_keywords("loopback", LoopbackKeywords)
def loopback(*, progress: bool = True, **settings: "Unpack[LoopbackKeywords]") -> Status:
    """Runs both ends through the simulator, and returns the summary.

    Give a `duration` in seconds of air time, and `unpaced=True` to run faster than real time. An exception that stops
    the run has the summary so far as its `results`.

    >>> linewave.loopback(channel="los", snr=25, duration=0.1, unpaced=True)["ber"]
    0.0
    """
    return summary_of("loopback", settings, progress)


@with_keywords("link", LinkKeywords)
def link(*, progress: bool = True, **settings: "Unpack[LinkKeywords]") -> Status:
    """Runs both ends on one radio or two, and returns the summary. It needs a build with radios."""
    return summary_of("link", settings, progress)


@with_keywords("live", LiveKeywords)
def live(command: str = "loopback", **settings: "Unpack[LiveKeywords]") -> Run[Status]:
    """Starts `loopback`, `link`, `tx`, `rx` or `replay`, and iterates over its status, about every 0.1 s of air time.

    >>> with linewave.live(snr=20) as run:
    ...     next(run)["event"]
    'report'
    """
    return Run(command, settings, statuses=True)


@with_keywords("live", LiveKeywords)
def frames(
    command: str = "loopback", *, keep: bool = True, soundings: bool = False, **settings: "Unpack[LiveKeywords]"
) -> Run[Frame]:
    """Starts a run as `live` does, and iterates over the frames that it receives.

    A simulation or a replay waits for the loop. A radio cannot, so a slow loop misses frames, and a warning counts them.

    >>> with linewave.frames(scheme="sm", tx=4, rx=2) as run:
    ...     next(run).g.shape[1:]
    (2, 4)

    Args:
        keep: Whether frames hold their symbols, indices, LLRs and labelled data, which take time to compute.
        soundings: Whether frames without a payload are included.
    """
    return Run(command, settings, frames=(bool(keep), bool(soundings)))


@with_keywords("replay", ReplayKeywords)
def replay(*paths: Any, keep: bool = True, soundings: bool = False, **settings: "Unpack[ReplayKeywords]") -> Run[Frame]:
    """Iterates over the frames in a recording, or in one file for each antenna. `keep` and `soundings` are as in `frames`."""
    is_one_list = len(paths) == 1 and not isinstance(paths[0], (str, bytes, os.PathLike))
    keywords = {**settings, "paths": paths[0] if is_one_list else paths}
    return Run("replay", keywords, frames=(bool(keep), bool(soundings)))
