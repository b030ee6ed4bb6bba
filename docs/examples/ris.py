"""Receive space shift keying through a reconfigurable intelligent surface (RIS), checked against plain NumPy.

The bits choose a receive antenna, and the surface sets its phases so that its reflections add up there. Each setting
of the surface acts as one transmit port, so the link is `ssk` on a channel of our own.
"""

from typing import Any

import linewave
import numpy as np
from numpy.typing import NDArray

ELEMENTS = 16
ANTENNAS = 4
SNRS_DB = [-20, -17, -14]


def gaussian(rng: np.random.Generator, *shape: int) -> NDArray[Any]:
    values: NDArray[Any] = (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
    return values


def surface(rng: np.random.Generator, count: int) -> NDArray[Any]:
    """Returns h[draw, antenna, setting]: the sum over the elements, with the phases that focus on one antenna."""
    paths = gaussian(rng, count, ANTENNAS, ELEMENTS)
    h: NDArray[Any] = paths @ (paths.conj() / abs(paths)).transpose(0, 2, 1)
    return h


def strongest(y: NDArray[Any], g: NDArray[Any], noise_variance: NDArray[Any]) -> NDArray[Any]:
    """Needs no channel estimate: it takes the antenna with the most energy."""
    labels: NDArray[Any] = np.argmax(abs(y[:, :, 0]), axis=1)
    return labels


def model_ber(snr_db: float, trials: int = 100_000) -> float:
    """The same link and detector, without Linewave."""
    rng = np.random.default_rng(1)
    paths = gaussian(rng, trials, ANTENNAS, ELEMENTS)
    sent = rng.integers(ANTENNAS, size=trials)
    phases = np.exp(-1j * np.angle(paths[np.arange(trials), sent]))
    y = np.sum(paths * phases[:, None, :], axis=2) + gaussian(rng, trials, ANTENNAS) * 10 ** (-snr_db / 20)
    wrong = sent ^ np.argmax(abs(y), axis=1)
    return float(np.mean((wrong & 1) + (wrong >> 1)) / 2)


curves = linewave.sweep(
    scheme="ssk",
    tx=ANTENNAS,
    rx=ANTENNAS,
    snr=SNRS_DB,
    errors=4000,
    channel=surface,
    detector={"energy": strongest, "ML": "ml"},
)
simulated = curves["ber"][curves["detector"] == "energy"]
expected = [model_ber(snr_db) for snr_db in SNRS_DB]
print(curves)
print("The NumPy model of the energy detector:", ", ".join(f"{ber:.4g}" for ber in expected))
