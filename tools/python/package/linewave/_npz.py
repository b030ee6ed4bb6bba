"""Writes NumPy archives of any size in bounded memory, and maps their arrays without reading them."""

import os
import shutil
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Part = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Stored:
    """An array that lies uncompressed in a file."""

    path: Path
    offset: int
    dtype: np.dtype[Any]
    shape: tuple[int, ...]

    def mapped(self) -> NDArray[Any]:
        return np.memmap(self.path, self.dtype, "r", self.offset, self.shape)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a temporary path, whose file takes the place of `path` only once it is whole."""
    with tempfile.TemporaryDirectory(prefix=".linewave-", dir=path.parent) as folder:
        yield Path(folder, path.name)
        os.replace(Path(folder, path.name), path)


def write(path: Path, parts: Iterable[Part]) -> dict[str, Stored]:
    """Joins each array's parts along their first axis. They wait in temporary files until their length is known."""
    with replacing(path) as temporary, ExitStack() as files:
        spools: dict[str, Any] = {}
        count = 0
        for part in parts:
            for name, array in part.items():
                spools[name] = spools.get(name) or files.enter_context(tempfile.TemporaryFile(dir=path.parent))
                spools[name].write(np.ascontiguousarray(array).data)
            count += len(array)
        stored = {}
        file = files.enter_context(temporary.open("wb"))
        archive = files.enter_context(zipfile.ZipFile(file, "w"))
        for name, spool in spools.items():
            dtype = part[name].dtype
            shape = (count, *part[name].shape[1:])
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(member, header)
                stored[name] = Stored(path.absolute(), file.tell(), dtype, shape)
                spool.seek(0)
                shutil.copyfileobj(spool, member, 2**20)
            spool.close()
    return stored
