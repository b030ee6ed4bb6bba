"""A real-time SDR baseband transceiver for space-time line codes and index modulation.

Keywords are the command line's flags with underscores, and results have the keys of its JSON.

>>> curve = linewave.sweep(scheme="stlc-sm", tx=4, snr=[0, 5, 10], errors=500)
>>> curve["ber"].shape
(3,)
"""

from ._core import VERSION as __version__
from ._curves import Curves
from ._dataset import Dataset, dataset
from ._frame import Frame
from ._live import Run, frames, link, live, loopback, replay
from ._parts import Code, codewords, schemes
from ._stages import Receiver, Simulator, Transmitter
from ._sweeps import figure, measure, read, replay_curves, sweep

__all__ = [
    "Code",
    "Curves",
    "Dataset",
    "Frame",
    "Receiver",
    "Run",
    "Simulator",
    "Transmitter",
    "__version__",
    "codewords",
    "dataset",
    "figure",
    "frames",
    "link",
    "live",
    "loopback",
    "measure",
    "read",
    "replay",
    "replay_curves",
    "schemes",
    "sweep",
]
