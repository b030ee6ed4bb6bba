"""The types of the keywords. A number may also be text with a unit, such as "2.45GHz"."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, SupportsFloat, TypeAlias

import numpy as np
from numpy.typing import NDArray

Number: TypeAlias = SupportsFloat | str
Numbers: TypeAlias = Number | Iterable[Number]
Path: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = Path | Iterable[Path]
Texts: TypeAlias = str | int | Iterable[str | int]
Array: TypeAlias = NDArray[Any] | Sequence[Any]
Codebooks: TypeAlias = Array | Path | Mapping[str, Array]
Grid: TypeAlias = Mapping[str, Any] | str | Iterable[str]
Tags: TypeAlias = Mapping[str, object] | str | Iterable[str]

DetectorFunction: TypeAlias = Callable[[Any, Any, Any], Any]
Detectors: TypeAlias = str | DetectorFunction | Mapping[str, str | DetectorFunction] | Sequence[str | DetectorFunction]
Precoder: TypeAlias = str | Callable[[Any, Any], Any]
Channel: TypeAlias = Path | Array | Mapping[str, Any] | Callable[[np.random.Generator, int], Any]
