"""The parts of a link on their own: schemes, their codewords, and codes."""

import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arrays import whole
from ._keywords import SchemeKeywords
from ._settings import settings_of
from ._signatures import with_keywords

if TYPE_CHECKING:
    from typing_extensions import Unpack

# Many blocks are worked through in pieces of about this many values, which bounds the wait for Ctrl-C.
PIECE_VALUES = 2**20


@with_keywords("schemes", SchemeKeywords)
def schemes(**settings: "Unpack[SchemeKeywords]") -> list[dict[str, Any]]:
    """Lists the built-in schemes, or those that are named, with their options, detectors, rates and needs.

    >>> [(own["scheme"], own["bits_per_use"]) for own in linewave.schemes(scheme="sm", tx=4, mod="qpsk")]
    [('sm', 4.0)]
    """
    is_named = any(settings.get(key) is not None for key in ("scheme", "scheme_file", "codebook", "config"))
    with settings_of("schemes", {**settings} if is_named else {**settings, "scheme": _core.scheme_names()}) as given:
        return [
            {"scheme": own["scheme"], "settings": own, **info} for own, info in json.loads(given.settings.schemes())
        ]


@with_keywords("schemes", SchemeKeywords)
def codewords(**settings: "Unpack[SchemeKeywords]") -> NDArray[np.complex64]:
    """Returns a scheme's codewords x, [label, stream, slot]. A receiver sees `y = g @ x[label] + noise`.

    A label holds the bits of the first symbol lowest, then those of the other symbols, and those of the index highest.
    A codebook is returned on the scale on which it was given, and the `g` that a detector gets fits that scale.

    >>> linewave.codewords(scheme="sm", tx=4, mod="qpsk").shape
    (16, 4, 1)
    """
    with settings_of("schemes", settings) as given:
        first, *others = given.settings.codewords()
    if others:
        raise ValueError("`codewords` takes one `scheme` or `codebook`, and one `detector`")
    return first


class Code:
    """An error-correcting code, with the encoder and the decoder that `sweep` uses for `fec` and `block_length`.

    >>> code = linewave.Code("ldpc", block_length=1024)
    >>> bits = np.random.default_rng(1).integers(0, 2, (10, code.k))
    >>> np.array_equal(code.decode(4.0 - 8.0 * code.encode(bits)), bits)
    True

    Args:
        fec: The code, such as `conv`, `ldpc` or `ldpc-3/4`.
        block_length: The bits in a block after encoding, a multiple of 8 from 64 to 131,072.
        iterations: The most iterations of the LDPC decoder. The default is 25.

    Attributes:
        k: The information bits in a block.
        n: The bits in a block after encoding.
    """

    def __init__(self, fec: str = "ldpc", block_length: int = 1024, iterations: int | None = None) -> None:
        if not isinstance(fec, str):
            raise TypeError(f"`fec` must be the name of a code, not {type(fec).__name__}")
        limit = None if iterations is None else whole("`iterations`", iterations)
        self._arguments = (fec, whole("`block_length`", block_length), limit)
        self._core = _core.Code(*self._arguments)
        self.k = self._core.data_bits
        self.n = self._core.block_bits

    def encode(self, bits: ArrayLike) -> NDArray[np.int8]:
        """Encodes zeros and ones, [..., k], into [..., n]."""
        array = np.asarray(bits)
        if array.dtype.kind not in "biuf" or not np.all((array == 0) | (array == 1)):
            raise ValueError("`bits` must hold only zeros and ones")
        return by_blocks("bits", array.astype(bool), self.k, self.n, self._core.encode)

    def decode(self, llrs: ArrayLike) -> NDArray[np.int8]:
        """Decodes LLRs, ln P(0)/P(1), from [..., n] into zeros and ones, [..., k]."""
        array = np.asarray(llrs)
        if array.dtype.kind not in "iuf":
            raise TypeError(f"`llrs` must be real numbers, not {array.dtype}")
        with np.errstate(over="ignore"):
            return by_blocks("llrs", array.astype(np.float32), self.n, self.k, self._core.decode)

    def __reduce__(self) -> tuple[Any, ...]:
        return Code, self._arguments

    def __repr__(self) -> str:
        return f"<Code {self._arguments[0]}, {self.k} bits in {self.n}>"


def by_blocks(
    name: str, values: NDArray[Any], length: int, result_length: int, work: Callable[[Any], Any]
) -> NDArray[np.int8]:
    if values.shape[-1:] != (length,):
        raise ValueError(f"`{name}` has the shape {values.shape}, but its last axis must have {length} entries")
    blocks = values.reshape(-1, length)
    results = np.empty((len(blocks), result_length), np.int8)
    step = max(1, PIECE_VALUES // length)
    for start in range(0, len(blocks), step):
        results[start : start + step] = work(blocks[start : start + step].ravel()).reshape(-1, result_length)
    return results.reshape(*values.shape[:-1], result_length)
