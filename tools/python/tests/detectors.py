"""Brute-force detectors in NumPy."""

import numpy as np


def distances(x, y, g):
    return np.sum(abs(y[:, None] - np.einsum("bas,lst->blat", g, x, optimize=True)) ** 2, axis=(2, 3))


def maximum_likelihood(x):
    def ml(y, g, noise_variance):
        return distances(x, y, g).argmin(axis=1)

    return ml


def log_map(x):
    ones = (np.arange(len(x))[:, None] >> np.arange(int(np.log2(len(x))))) & 1 == 1

    def llrs(y, g, noise_variance):
        logs = -distances(x, y, g)[:, :, None].astype(float) / noise_variance[:, None, None]
        zero, one = (np.logaddexp.reduce(np.where(side, logs, -np.inf), axis=1) for side in (~ones, ones))
        return zero - one

    return llrs


def matched_precoder(h, noise_variance):
    """Maximum-ratio transmission towards the first antenna."""
    return h[:, 0, :, None].conj()
