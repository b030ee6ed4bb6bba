"""Labelled data from the symbol-level model, a recording or a live link."""

import pathlib
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _core, _npz
from ._arrays import whole
from ._frame import Frame
from ._keywords import SweepKeywords
from ._live import Run
from ._npz import Part, Stored
from ._settings import is_path, settings_of
from ._signatures import with_keywords
from ._types import Path

if TYPE_CHECKING:
    from typing_extensions import Unpack

MAX_MEMORY_BYTES = 2**33
DEFAULT_COUNT = 100_000
# A dataset is saved in parts of about this size.
PART_BYTES = 2**24


class Dataset:
    """Received codewords with the labels that were sent: `y = g @ x[labels] + noise`, with `x` from `codewords`."""

    def __init__(self, arrays: Mapping[str, NDArray[Any] | Stored]) -> None:
        self._arrays = dict(arrays)

    def _array(self, name: str) -> NDArray[Any]:
        array = self._arrays[name]
        return array.mapped() if isinstance(array, Stored) else array

    @property
    def y(self) -> NDArray[np.complex64]:
        """The received samples, [codeword, antenna, slot]."""
        return self._array("y")

    @property
    def g(self) -> NDArray[np.complex64]:
        """The effective channel that a detector is given, with any precoder, [codeword, antenna, stream]."""
        return self._array("g")

    @property
    def h(self) -> NDArray[np.complex64]:
        """The channel, [codeword, antenna, port]: the true one from the model, and an estimate from frames."""
        return self._array("h")

    @property
    def labels(self) -> NDArray[np.int64]:
        """The label of each codeword."""
        return self._array("labels")

    @property
    def noise_variance(self) -> NDArray[np.float32]:
        """The variance of the noise in each codeword's `y`."""
        return self._array("noise_variance")

    def __len__(self) -> int:
        return self._arrays["labels"].shape[0]

    def save(self, path: Path) -> None:
        """Writes the five arrays to an `.npz` file, under their own names."""
        arrays = {name: self._array(name) for name in self._arrays}
        step = max(1, PART_BYTES // codeword_bytes(arrays))
        starts = range(0, len(self), step)
        _npz.write(archive_path(path), ({name: own[at : at + step] for name, own in arrays.items()} for at in starts))

    def __repr__(self) -> str:
        return f"<Dataset of {len(self)} codewords: y {self._arrays['y'].shape}, g {self._arrays['g'].shape}>"


def archive_path(path: Path) -> pathlib.Path:
    own = pathlib.Path(path)
    if own.suffix != ".npz":
        raise ValueError(f"`path` must end in .npz, but is {str(own)!r}")
    if not own.parent.is_dir():
        raise FileNotFoundError(f"the folder of `path` {str(own)!r} does not exist")
    return own


def checked_count(count: float | None) -> int | None:
    if count is None:
        return None
    own = whole("`count`", int(count) if isinstance(count, float) and count.is_integer() else count)
    if own == 0:
        raise ValueError("`count` must be at least 1")
    return own


def codeword_bytes(part: Part) -> int:
    return sum(array[0].nbytes for array in part.values())


def part_of(y: NDArray[Any], g: NDArray[Any], h: NDArray[Any], labels: NDArray[Any], noise_variance: float) -> Part:
    variances = np.full(len(y), noise_variance, np.float32)
    return {"y": y, "g": g, "h": h, "labels": labels.view(np.int64), "noise_variance": variances}


def parts_of_model(core: _core.Dataset) -> Iterator[Part]:
    while True:
        yield part_of(*core.next_part())


def parts_of_frames(frames: Iterable[Frame]) -> Iterator[Part]:
    kinds = set()
    for frame in frames:
        if not isinstance(frame, Frame):
            raise TypeError(f"`source` must be a recording's path or frames, but holds a {type(frame).__name__}")
        if frame.sent_labels is not None:
            kinds.add((frame.scheme, frame.label_bits, frame.y.shape[1:], frame.h.shape[1:]))
            if len(kinds) > 1:
                raise ValueError("`source` holds several schemes: give only the frames of one")
            yield part_of(frame.y, frame.g, frame.h, frame.sent_labels, frame.y_noise_variance)
    if not kinds:
        raise ValueError("`source` holds no frame of the test pattern, which alone has known labels")


def limited(parts: Iterator[Part], count: int | None, most_bytes: int, advice: str) -> Iterator[Part]:
    """Ends after `count` codewords. It fails as soon as it is known that they would take too many bytes."""
    taken = 0
    for part in parts:
        length = len(part["y"]) if count is None else min(len(part["y"]), count - taken)
        taken += length
        if (needed := (count or taken) * codeword_bytes(part)) > most_bytes:
            raise ValueError(f"the dataset needs {needed:.3g} bytes, over the {most_bytes:.3g} {advice}")
        yield {name: array[:length] for name, array in part.items()}
        if taken == count:
            return


def joined(parts: Iterator[Part], count: int | None) -> dict[str, NDArray[Any]]:
    """Copies each part into place as it comes, so that no second copy of the whole is made."""
    arrays: dict[str, NDArray[Any]] = {}
    end = 0
    for part in parts:
        start, end = end, end + len(part["y"])
        for name, values in part.items():
            if name not in arrays:
                arrays[name] = np.empty((count or end, *values.shape[1:]), values.dtype)
            if end > len(arrays[name]):
                arrays[name].resize((end + end // 4, *values.shape[1:]), refcheck=False)
            arrays[name][start:end] = values
    for array in arrays.values():
        array.resize((end, *array.shape[1:]), refcheck=False)
    return arrays


@with_keywords("sweep", SweepKeywords)
def dataset(
    source: Path | Iterable[Frame] | None = None,
    *,
    count: float | None = None,
    path: Path | None = None,
    **settings: "Unpack[SweepKeywords]",
) -> Dataset:
    """Returns labelled data: from the symbol-level model that the keywords describe, or from received frames.

    >>> data = linewave.dataset(scheme="sm", tx=4, rx=2, snr=10, count=1000)
    >>> data.y.shape, data.g.shape, data.labels.shape
    ((1000, 2, 1), (1000, 2, 4), (1000,))

    Args:
        source: A recording, which then takes the keywords of `replay`; or frames, such as those of `frames("link")`.
        count: The number of codewords. The default is 100,000 from the model, and all that a source has.
        path: An `.npz` file to write the data to as it comes, in bounded memory. The result then maps that file.
            Without it, the data may take at most 8 GiB.
    """
    count = checked_count(count)
    file = None if path is None else archive_path(path)
    for key in ("csv", "plot") if source is None else ():
        if settings.get(key) is not None:
            raise TypeError(f"{key!r} is no setting of dataset; did you mean 'path'?")
    with ExitStack() as ending:
        if source is None:
            count = count or DEFAULT_COUNT
            parts = parts_of_model(_core.Dataset(ending.enter_context(settings_of("sweep", settings)).settings))
        elif is_path(source):
            run: Run[Frame] = Run("replay", {**settings, "paths": source}, frames=(True, False))
            parts = parts_of_frames(ending.enter_context(run))
        elif settings or not isinstance(source, Iterable):
            raise TypeError("`source` must be a recording's path, or frames without further settings")
        else:
            parts = parts_of_frames(source)  # type: ignore[arg-type]  # `is_path` has ruled out text.
        if file is None:
            return Dataset(joined(limited(parts, count, MAX_MEMORY_BYTES, "that memory may hold: give `path`"), count))
        # The largest array is on the disk twice for a moment.
        room = shutil.disk_usage(file.parent).free // 2
        return Dataset(_npz.write(file, limited(parts, count, room, "that the disk of `path` has room for")))
