"""A greedy detector of spatial modulation against maximum likelihood (ML), with a table of their complexity."""

from typing import Any

import linewave
import numpy as np
from numpy.typing import NDArray

PORTS = 8
ANTENNAS = 8
LINK: dict[str, Any] = {"scheme": "sm", "tx": PORTS, "rx": ANTENNAS, "mod": "16qam"}
# The index is in the highest bits of a label, so the first 16 codewords are the constellation on port 0.
POINTS = linewave.codewords(**LINK)[:16, 0, 0]


def greedy(y: NDArray[Any], g: NDArray[Any], noise_variance: NDArray[Any]) -> NDArray[Any]:
    """Takes the port whose channel points most nearly along y, and then the nearest symbol on that port alone."""
    matched = np.einsum("bap,ba->bp", g.conj(), y[:, :, 0])
    energy = np.sum(abs(g) ** 2, axis=1)
    port = np.argmax(abs(matched) ** 2 / energy, axis=1)
    estimate = np.take_along_axis(matched / energy, port[:, None], axis=1)
    labels: NDArray[Any] = port * len(POINTS) + np.argmin(abs(estimate - POINTS), axis=1)
    return labels


curves = linewave.sweep(**LINK, snr=[4, 8, 12], detector={"ML": "ml", "greedy": greedy})

# Linewave counts the real multiplications of its own detectors. Those of ours are 6 for each entry of g, 3 for each
# port's rank, and 2 each for the estimate and for slicing it.
multiplications = {"greedy": 6 * ANTENNAS * PORTS + 3 * PORTS + 4}
print(f"{'detector':10}{'SNR (dB)':>9}{'bits':>9}{'BER':>10}{'multiplications':>17}{'CPU (ns)':>10}")
for point in curves.points:
    operations = multiplications.get(point["detector"], point["operations"])
    print(
        f"{point['detector']:10}{point['x']:9.0f}{point['bits']:9}{point['ber']:10.2e}{operations:17.0f}"
        f"{1e9 * point['detector_seconds']:10.0f}"
    )
