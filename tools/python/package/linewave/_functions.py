"""Wraps a user's detector, precoder or channel, so that the library's threads can call it."""

import atexit
import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core

# The extension module reads arrays that are in C order and aligned.
LAYOUT: Any = ("C", "A")

atexit.register(_core.end_calls)


def name_of(function: Any) -> str:
    """The name that results give a function which the user has not named."""
    inner = getattr(function, "func", function)
    name = getattr(inner, "__name__", type(inner).__name__)
    return "function" if name == "<lambda>" else str(name)


class Function:
    """A user's function. It keeps the first exception, so that the caller's thread can raise it with its traceback."""

    keyword = ""

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self.name = name
        self.function = function
        self.failure: BaseException | None = None
        self.has_ended = False

    def __call__(self, *arguments: Any) -> NDArray[Any]:
        if self.has_ended or self.failure is not None:
            raise RuntimeError("the run has ended")
        try:
            return self.run(*arguments)
        except BaseException as error:
            self.failure = self.failure or error
            raise

    def run(self, *arguments: Any) -> NDArray[Any]:
        raise NotImplementedError

    def refusal(self, result: NDArray[Any], wanted: str) -> ValueError:
        found = "no array of numbers" if result.dtype == object else f"{result.dtype} of the shape {result.shape}"
        code = getattr(self.function, "__code__", None)
        place = "" if code is None else f" ({code.co_filename}, line {code.co_firstlineno})"
        return ValueError(f"`{self.keyword}` {self.name!r}{place} returned {found}, but must return {wanted}")

    def matrices(self, result: object, count: int, axes: str) -> NDArray[np.complex64]:
        array = np.asarray(result)
        if array.dtype.kind not in "iufc" or array.ndim != 3 or len(array) != count or array.size == 0:
            raise self.refusal(array, f"numbers [{count}, {axes}]")
        return np.require(array, np.complex64, LAYOUT)


class Detector(Function):
    keyword = "detector"

    def run(self, *arguments: Any) -> NDArray[Any]:
        y, g, noise_variance, bits = arguments
        batch = len(y)
        result = np.asarray(self.function(y, g, np.full(batch, noise_variance, np.float32)))
        if result.shape == (batch,) and result.dtype.kind in "iub":
            return np.require(result, np.int64, LAYOUT)
        if result.shape == (batch, bits) and result.dtype.kind == "f":
            with np.errstate(over="ignore"):
                return np.require(result, np.float32, LAYOUT)
        raise self.refusal(result, f"labels as integers [{batch}], or LLRs as floats [{batch}, {bits}]")


class Precoder(Function):
    keyword = "precoder"

    def run(self, *arguments: Any) -> NDArray[Any]:
        h, noise_variance = arguments
        return self.matrices(self.function(h, np.full(len(h), noise_variance, np.float32)), len(h), "port, stream")


class Channel(Function):
    keyword = "channel"

    def run(self, *arguments: Any) -> NDArray[Any]:
        seed, count = arguments
        return self.matrices(self.function(np.random.default_rng(seed), count), count, "receive antenna, port")


class Functions:
    """The functions among a call's keywords. A detector that is built in has its name in place of a function."""

    def __init__(self) -> None:
        self.entries: list[tuple[str, str, Function | str]] = []

    def take_from(self, keywords: dict[str, Any]) -> None:
        """Moves any functions out of the keywords."""
        for kind in (Precoder, Channel):
            if callable(keywords.get(kind.keyword)):
                function = keywords.pop(kind.keyword)
                self.entries.append((kind.keyword, name_of(function), kind(name_of(function), function)))
        detectors = keywords.get("detector")
        if callable(detectors) or isinstance(detectors, (Mapping, list, tuple)):
            self._add_detectors(keywords.pop("detector"))

    def _add_detectors(self, given: Any) -> None:
        if isinstance(given, Mapping):
            named = list(given.items())
        else:
            named = [
                (own if isinstance(own, str) else name_of(own), own) for own in ([given] if callable(given) else given)
            ]
        if not named:
            raise ValueError("`detector` is empty")
        for name, detector in named:
            if not isinstance(name, str) or not (callable(detector) or isinstance(detector, str)):
                raise TypeError("`detector` must map names to functions, or to built-in detectors such as 'ml'")
            self.entries.append(("detector", name, Detector(name, detector) if callable(detector) else detector))

    def copy(self) -> "Functions":
        other = Functions()
        other.entries = [(keyword, name, copy.copy(function)) for keyword, name, function in self.entries]
        return other

    def _wrappers(self) -> list[Function]:
        return [function for _, _, function in self.entries if isinstance(function, Function)]

    def take_failure(self) -> BaseException | None:
        """The exception that a function has raised, if any. The functions can then be called again."""
        failures = [function.failure for function in self._wrappers() if function.failure is not None]
        for function in self._wrappers():
            function.failure = None
        return failures[0] if failures else None

    def end(self) -> None:
        """Keeps the threads of a run that has been stopped from calling the functions again."""
        for function in self._wrappers():
            function.has_ended = True
