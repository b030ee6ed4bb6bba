"""A received frame."""

from contextlib import suppress
from typing import Any, Generic, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from . import _core

Value = TypeVar("Value")
Matrices = NDArray[np.complex64]
# The attributes that the extension module computes together, in its order.
OBSERVATIONS = ("y", "g", "y_noise_variance", "label_bits")


class Attribute(Generic[Value]):
    """An attribute that is computed when it is first read."""

    def __init__(self, description: str) -> None:
        self.__doc__ = description

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, frame: "Frame | None", owner: type | None = None) -> Value:
        value: Any = self if frame is None else frame._compute(self._name)
        return cast(Value, value)


class Frame:
    """A frame whose header was decoded. It can be pickled.

    For each codeword, `y = g @ x[label] + noise`, where `x` is `linewave.codewords` of the frame's scheme. These arrays
    are exactly what a detector of your own would be given. They are None in a frame without a payload.
    """

    y = Attribute[Matrices]("The received samples, [codeword, antenna, slot]. Their power is about 1.")
    g = Attribute[Matrices]("The estimate of the effective channel, with any precoder, [codeword, antenna, stream].")
    h = Attribute[Matrices](
        "The estimate of the channel, [codeword, antenna, port], on the scale of `y`. In a closed loop it comes from the "
        "sounding at the end of the frame, and has an arbitrary common phase."
    )
    y_noise_variance = Attribute[float](
        "The noise variance in `y`. It differs from `noise_variance` by the scale of `y`."
    )
    sent_labels = Attribute[NDArray[np.int64] | None](
        "The label that was sent in each codeword, or None for user data."
    )
    label_bits = Attribute[int]("The number of bits in a label.")
    csi = Attribute[NDArray[np.complex128]](
        "The channel estimate, [receive antenna, port], on the receiver's own scale and with an arbitrary common phase."
    )
    csi_over_frequency = Attribute[tuple[NDArray[np.float64], NDArray[np.complex128]]](
        "The offset of each data subcarrier in hertz, and the channel there, [subcarrier, receive antenna, port]. A "
        "single-carrier frame has one, at 0 Hz."
    )
    symbols = Attribute[NDArray[np.complex64]](
        "The equalised constellation symbols. There are none with a codebook, or with a detector of your own."
    )
    indices = Attribute[NDArray[np.uint32]]("The detected index of each codeword. In a codebook it is the label.")
    llrs = Attribute[NDArray[np.float32]](
        "The LLRs, ln P(0)/P(1): of the payload's bits, lowest first, and then its CRC; or with FEC, of the coded bits."
    )
    payload = Attribute[bytes]("The payload as it was received, even if its CRC failed. The test pattern is all zeros.")
    has_payload = Attribute[bool]("Whether the frame has a payload. If not, it only sounds the channel.")
    crc_ok = Attribute[bool]("Whether the frame has a payload whose CRC holds.")
    bits = Attribute[int]("The bits of the test pattern in this frame.")
    bit_errors = Attribute[int]("The errors in those bits, after any decoding.")
    sequence = Attribute[int]("The number of frames with a payload that were sent before this one, modulo 65,536.")
    start_sample = Attribute[int]("The time of the first symbol, in samples.")
    user = Attribute[int]("The user that received the frame, counted from 0.")
    scheme = Attribute[str]("The name of the scheme, from the header.")
    snr_db = Attribute[float]("The SNR of the sounding, averaged over antennas and ports.")
    noise_variance = Attribute[float]("The noise variance at one antenna, on the scale of `csi`.")
    cfo_hz = Attribute[float]("The carrier frequency offset (CFO).")

    def __init__(self, core: _core.Frame) -> None:
        self._core: _core.Frame | None = core

    def _compute(self, name: str) -> Any:
        if self._core is None:
            raise ValueError(f"`{name}` needs keep=True")
        if name in OBSERVATIONS:
            vars(self).update(zip(OBSERVATIONS, self._core.observations or [None] * len(OBSERVATIONS), strict=True))
        else:
            vars(self)[name] = getattr(self._core, name)
        return vars(self)[name]

    def __getstate__(self) -> dict[str, Any]:
        for name, attribute in vars(Frame).items():
            if isinstance(attribute, Attribute):
                # What the frame has not kept stays missing.
                with suppress(ValueError):
                    getattr(self, name)
        return vars(self) | {"_core": None}

    def __repr__(self) -> str:
        state = "sounding only" if not self.has_payload else "CRC holds" if self.crc_ok else "CRC failed"
        return f"<Frame {self.sequence} of {self.scheme}, {self.snr_db:.1f} dB, {state}>"
