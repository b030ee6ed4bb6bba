"""Passes a sweep's tasks to a Dask cluster, and their results back."""

import json
import tempfile
import time
from concurrent.futures import CancelledError
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from . import _core
from ._functions import Functions

FILE_SETTINGS = ("scheme_file", "channel_file", "tx_corr_file", "rx_corr_file")
# How often the scheduler is asked for its workers, which may come and go.
CENSUS_SECONDS = 1.0
# A task that fails is run again so many times, perhaps on another worker.
RETRIES = 3


def run_task(task: str, functions: Functions, *contents: bytes) -> str:
    """Runs on a worker. It is given the contents of the task's files, since it may not share a disk with the client."""
    keys = json.loads(task)
    # Tasks on one worker share the functions, and each must keep its own failure.
    functions = functions.copy()
    with tempfile.TemporaryDirectory(prefix="linewave-") if contents else nullcontext("") as folder:
        for name, content in zip([name for name in FILE_SETTINGS if name in keys["config"]], contents, strict=True):
            path = Path(folder, name, Path(keys["config"][name]).name)
            path.parent.mkdir()
            path.write_bytes(content)
            keys["config"][name] = str(path)
        try:
            return _core.run_task(json.dumps(keys), functions.entries)
        except (ValueError, RuntimeError) as error:
            raise functions.take_failure() or error from None


def count_workers(client: Any) -> int:
    if not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise TypeError(f"`client` must be a dask.distributed Client, not {type(client).__name__}")
    if client.asynchronous or client.status != "running":
        raise ValueError("`client` must be running, and not asynchronous")
    return int(sum(client.nthreads().values()))


class Relay:
    """Serves one job's events. Dask itself places the tasks, and runs those of a dead worker again."""

    def __init__(self, client: Any, job: _core.Job, functions: Functions) -> None:
        self._client = client
        self._job = job
        # A function may hold a large model, so it travels to each worker once.
        self._functions = client.submit(Functions.copy, functions, pure=False) if functions.entries else functions
        self._has_functions = bool(functions.entries)
        self._running: set[Any] = set()
        self._files: dict[str, Any] = {}
        self._failure: BaseException | None = None
        self._next_census = time.monotonic() + CENSUS_SECONDS

    def serve(self, name: str, value: Any) -> None:
        if self._failure is not None:
            raise self._failure
        if name == "task":
            config = json.loads(value)["config"]
            files = [self._file(config[setting]) for setting in FILE_SETTINGS if setting in config]
            future = self._client.submit(run_task, value, self._functions, *files, pure=False, retries=RETRIES)
            self._running.add(future)
            future.add_done_callback(self._collect)
        elif name == "cancel":
            self.cancel()
        elif time.monotonic() > self._next_census:
            if self._client.status != "running":
                raise RuntimeError("the Dask client has closed, or has lost its scheduler")
            self._job.set_workers(count_workers(self._client))
            self._next_census = time.monotonic() + CENSUS_SECONDS

    def _file(self, path: str) -> Any:
        # Unlike scattered data, the result of a task survives the death of the worker that holds it.
        if path not in self._files:
            self._files[path] = self._client.submit(bytes, Path(path).read_bytes(), pure=False)
        return self._files[path]

    def _collect(self, future: Any) -> None:
        """Runs on Dask's callback thread."""
        try:
            if future in self._running:
                self._job.deliver(future.result())
        except (Exception, CancelledError) as error:  # noqa: BLE001  The caller's thread raises it.
            if future in self._running:
                # The exception of a user's function keeps its own type and traceback.
                is_users = self._has_functions and not isinstance(error, CancelledError)
                self._failure = error if is_users else RuntimeError(f"a task failed on the Dask cluster: {error!r}")
        self._running.discard(future)

    def cancel(self) -> None:
        futures, self._running = self._running, set()
        # Releasing a future needs no answer from the scheduler.
        for future in futures.copy():
            future.release()
