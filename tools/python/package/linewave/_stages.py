"""The transmitter, the simulator and the receiver as objects, which pass arrays of [antenna, sample].

All three take the keywords of `loopback` and use those that concern them, so one dictionary can describe a link.
"""

import json
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arrays import numeric, whole
from ._frame import Frame
from ._keywords import LoopbackKeywords
from ._settings import log_warnings, settings_of
from ._signatures import with_keywords

if TYPE_CHECKING:
    from typing_extensions import Unpack

Samples = NDArray[np.complex64]
# Long arrays are worked through in pieces, which bounds the memory for converting them and the wait for Ctrl-C.
PIECE_SAMPLES = 2**17


def as_samples(samples: ArrayLike) -> NDArray[Any]:
    is_one_antenna = isinstance(samples, np.ndarray) and samples.ndim == 1
    return numeric("`samples`", np.atleast_2d(samples) if is_one_antenna else samples, "antenna", "sample")


def pieces(samples: NDArray[Any]) -> Iterator[tuple[int, Samples]]:
    """Each piece with its place. It is copied only if its rows are not contiguous and of single precision."""
    for start in range(0, max(samples.shape[1], 1), PIECE_SAMPLES):
        piece = samples[:, start : start + PIECE_SAMPLES]
        size = np.dtype(np.complex64).itemsize
        if not (
            piece.dtype == np.complex64
            and piece.strides[1] == size
            and piece.strides[0] % size == 0
            and piece.flags.aligned
        ):
            with np.errstate(over="ignore"):
                piece = np.array(piece, np.complex64, order="C")
        yield start, piece


def as_bytes(payload: Any) -> bytes:
    try:
        view = memoryview(payload)
    except TypeError:
        raise TypeError(f"a payload must be bytes, not {type(payload).__name__}") from None
    if view.itemsize != 1:
        raise TypeError(f"a payload must be bytes or an array of uint8, but its items have {view.itemsize} bytes")
    return view.tobytes()


class Transmitter:
    """Makes frames. A closed-loop scheme only sounds the channel until `accept` or `set_csi` has given it CSI.

    Attributes:
        sent_payload: Whether the last frame carried its payload.
        switch_schedule: With `rf_chains=1`, the last frame's pairs of a sample and the port that is fed from then on.
    """

    @with_keywords("loopback", LoopbackKeywords)
    def __init__(self, **settings: "Unpack[LoopbackKeywords]") -> None:
        with settings_of("loopback", settings) as self._given:
            self._core = _core.Transmitter(self._given.settings)
        self.sent_payload = False
        self.switch_schedule: list[tuple[int, int]] = []

    @property
    def payload_bytes(self) -> int:
        """The bytes that one frame carries to each user."""
        return self._core.payload_bytes()

    def next_frame(self, *payloads: bytes) -> Samples:
        """Returns the next frame, [RF chain, sample], with a payload for each user or else with the test pattern."""
        with self._given.reporting():
            frame = self._core.next_frame(list(map(as_bytes, payloads)) or None)
        samples, self.switch_schedule, self.sent_payload = frame
        return samples

    def accept(self, frame: Frame) -> bool:
        """Takes a received frame's report of the channel. Returns False if it was ignored, as a stale one is."""
        if not isinstance(frame, Frame):
            raise TypeError(f"`frame` must be a Frame, not {type(frame).__name__}")
        if frame._core is None:
            raise ValueError("a frame that was pickled has no report; give its `csi` to `set_csi`")
        return self._core.accept(frame._core)

    def set_csi(self, channel: ArrayLike, noise_variance: float = 0.0, user: int = 0) -> None:
        """Sets a user's channel, [receive antenna, port], which holds until a report replaces it."""
        matrix = np.array(numeric("`channel`", channel, "receive antenna", "port"), np.complex128)
        self._core.set_csi(whole("`user`", user), matrix, noise_variance)


class Simulator:
    """The air and the front ends between a transmitter and its first user."""

    @with_keywords("loopback", LoopbackKeywords)
    def __init__(self, transmitter: Transmitter, **settings: "Unpack[LoopbackKeywords]") -> None:
        if not isinstance(transmitter, Transmitter):
            raise TypeError(f"a simulator needs a Transmitter, not {type(transmitter).__name__}")
        with settings_of("loopback", settings) as self._given:
            self._core = _core.Simulator(transmitter._core, self._given.settings)
        self._transmitter = transmitter

    def propagate(self, samples: ArrayLike, switch_schedule: Sequence[tuple[int, int]] | None = None) -> Samples:
        """Takes the next transmitted samples, and returns the received ones that are complete so far.

        The default schedule of an antenna switch is that of the transmitter's last frame.
        """
        sent = as_samples(samples)
        if not all(np.isfinite(piece).all() for _, piece in pieces(sent)):
            raise ValueError("`samples` holds NaN or infinity")
        given = self._transmitter.switch_schedule if switch_schedule is None else switch_schedule
        schedule = [(whole("a switch's sample", at), whole("a switch's port", port)) for at, port in given]
        received = [
            self._core.propagate(piece, [(at - start, port) for at, port in schedule if at >= start])
            for start, piece in pieces(sent)
        ]
        return received[0] if len(received) == 1 else np.concatenate(received, axis=1)

    def set_snr(self, snr_db: float) -> None:
        """Changes the noise level from the next samples on."""
        self._core.set_snr_db(snr_db)


class Receiver:
    """Finds frames in samples, in arrays of any length. Each frame's header gives its scheme.

    Args:
        keep: Whether frames hold their symbols, indices, LLRs and labelled data, which take time to compute.
    """

    @with_keywords("loopback", LoopbackKeywords)
    def __init__(self, *, keep: bool = True, **settings: "Unpack[LoopbackKeywords]") -> None:
        with settings_of("loopback", settings) as self._given:
            self._core = _core.Receiver(self._given.settings, bool(keep))
        self._next_sample = 0

    def receive(self, samples: ArrayLike, start_sample: int | None = None) -> list[Frame]:
        """Returns the frames that these samples complete. They follow the last ones, unless `start_sample` marks a gap."""
        given = as_samples(samples)
        frames: list[Frame] = []
        if len(given) != self._core.antennas:
            raise ValueError(
                f"`samples` has the shape {given.shape}, but needs a row for each of {self._core.antennas} antennas"
            )
        first = self._next_sample if start_sample is None else whole("`start_sample`", start_sample)
        for start, piece in pieces(given):
            with self._given.reporting():
                frames += map(Frame, self._core.receive(piece, first + start))
            self._next_sample = first + start + piece.shape[1]
        log_warnings()
        return frames

    def finish(self) -> list[Frame]:
        """Ends the stream, and returns a last frame if all of its symbols arrived."""
        with self._given.reporting():
            return list(map(Frame, self._core.finish()))

    @property
    def counts(self) -> dict[str, Any]:
        """The counts of frames and bits so far, and their rates, with the keys of a summary."""
        return dict(json.loads(self._core.counts()))
