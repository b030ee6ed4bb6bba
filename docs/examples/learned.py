"""Learns a small detector from a recording, and then runs it on a live link beside maximum likelihood (ML)."""

import tempfile
from pathlib import Path
from typing import Any

import linewave
import numpy as np
from numpy.typing import NDArray

LINK: dict[str, Any] = {"scheme": "sm", "tx": 2, "rx": 2, "snr": 10, "doppler": 20, "unpaced": True}
LABELS = 8


def features(y: NDArray[Any], g: NDArray[Any], noise_variance: NDArray[Any]) -> NDArray[Any]:
    """Each port's matched filter and energy, over the noise. They do not depend on the receiver's gain or phase."""
    matched = np.einsum("bap,ba->bp", g.conj(), y[:, :, 0])
    values: NDArray[Any] = np.hstack([matched.real, matched.imag, np.sum(abs(g) ** 2, axis=1)])
    values /= noise_variance[:, None]
    return values


# Record a link, and take the received codewords with the labels that were sent. On radios, use `linewave.link`.
with tempfile.TemporaryDirectory() as folder:
    linewave.loopback(**LINK, duration=0.2, record=Path(folder, "training"))
    data = linewave.dataset(Path(folder, "training"))

# Softmax regression by gradient descent, on small batches.
inputs = features(data.y, data.g, data.noise_variance)
weights = np.zeros((inputs.shape[1], LABELS))
rng = np.random.default_rng(1)
for step in range(2000):
    batch = rng.integers(len(data), size=256)
    scores = inputs[batch] @ weights
    probabilities = np.exp(scores - scores.max(axis=1, keepdims=True))
    probabilities /= probabilities.sum(axis=1, keepdims=True)
    weights -= (
        0.05 / (1 + step / 500) * inputs[batch].T @ (probabilities - np.eye(LABELS)[data.labels[batch]]) / len(batch)
    )


def learned(y: NDArray[Any], g: NDArray[Any], noise_variance: NDArray[Any]) -> NDArray[Any]:
    labels: NDArray[Any] = np.argmax(features(y, g, noise_variance) @ weights, axis=1)
    return labels


# Both detectors decide the same frames of a new run.
summary = linewave.loopback(**LINK, duration=0.5, seed=2, detector={"learned": learned, "ML": "ml"})
print(f"Trained on {len(data)} codewords.")
for name, counts in summary["detectors"].items():
    print(f"{name}: BER {counts['ber']:.3e} over {counts['bits']} bits")
