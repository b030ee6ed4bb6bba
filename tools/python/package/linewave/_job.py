"""Follows a task that runs on the library's own threads."""

import json
import time
import warnings
import weakref
from collections.abc import Generator, Mapping
from typing import Any

from . import _core
from ._settings import Given, log_warnings

# After Ctrl-C, a task has this long to save its files. One that takes longer goes on ending in the background.
ENDING_SECONDS = 0.7
# A radio that is transmitting has this long to fall silent.
CLOSING_SECONDS = 5.0
# Work that is shorter than this shows no progress bar.
BAR_DELAY_SECONDS = 1.5


def end(core: _core.Job, given: Given, last: dict[str, Any]) -> None:
    """Stops a task, and waits briefly for its last events. It also runs when Python exits."""
    core.stop()
    started = time.monotonic()
    while "end" not in last and time.monotonic() - started < (
        CLOSING_SECONDS if core.is_transmitting() else ENDING_SECONDS
    ):
        name, value = core.poll()
        last[name] = value
    given.functions.end()
    given.close()


def attach(error: BaseException, results: object) -> None:
    """Leaves what a run had measured on the exception that stopped it."""
    error.__dict__.setdefault("results", results)


class Job:
    """A running task. `last` holds the latest value of each kind of event."""

    def __init__(self, task: str, keywords: Mapping[str, object], **options: Any) -> None:
        self.given = Given(task, keywords)
        self.core = _core.Job(self.given.settings, **options)
        self.last: dict[str, Any] = {}
        self.close = weakref.finalize(self, end, self.core, self.given, self.last)

    def next_event(self) -> tuple[str, Any]:
        """Waits briefly for an event. A failure of the task is raised once, and Ctrl-C ends the task."""
        if "end" in self.last:
            return "end", None
        try:
            name, value = self.core.poll()
            self.last[name] = value
            log_warnings()
        except BaseException:
            self.close()
            raise
        if name == "end":
            self.close()
            if value is not None:
                raise self.given.in_users_words(value)
        return name, value

    def events(self, progress: bool) -> Generator[tuple[str, Any], None, None]:
        """All the events up to the end, under a progress bar if the task turns out to be long."""
        bar, started = None, time.monotonic()
        try:
            while (event := self.next_event())[0] != "end":
                if event[0] == "progress" and progress and time.monotonic() - started > BAR_DELAY_SECONDS:
                    label, share = event[1]
                    bar = new_bar(share) if bar is None else bar
                    bar.set_description_str(label if label.isprintable() else json.dumps(label), refresh=False)
                    bar.update(max(0.0, share - bar.n))
                yield event
        finally:
            if bar is not None:
                bar.close()


def new_bar(share: float) -> Any:
    with warnings.catch_warnings():
        # A notebook without widgets gets the text bar, and needs no warning about it.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm
    return tqdm(
        total=1.0, initial=share, leave=False, miniters=0, bar_format="{percentage:3.0f}%|{bar}| {elapsed} {desc}"
    )
