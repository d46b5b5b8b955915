"""Mends a date's prior by its fine detail, which haze lets through though it biases the date."""

from __future__ import annotations

import numpy as np

from ..kernels.protocol import Kernels
from ..planes import TINY, ramp, weighted_mean
from .regression import PIXELS_PER_VALUE, SAMPLE, slopes

# Detail is the difference between pixels this far apart.
LAG = 4
# The priors' precisions: of each near date's share, of a shift or a blur, and of the contrast.
DATE_RIDGE, SHIFT_RIDGE, CONTRAST_RIDGE = 350.0, 8.0, 1.0
# A pair that misses by this many times the median, in squares, counts half.
OUTLYING = 3.0
FEWEST_PAIRS = 20
# The correlations between which two dates' edges go from being the same to being others.
SAME_EDGES = (0.6, 0.45)


def other_ground(prior: np.ndarray, change: np.ndarray, weights: np.ndarray) -> float:
    """From 0 to 1: how sure it is that the ground itself has changed. Haze leaves the edges where
    they were, and another season does not."""
    pairs = np.minimum(weights[LAG:, LAG:], weights[:-LAG, :-LAG])
    a, b = (each[:, LAG:, LAG:] - each[:, :-LAG, :-LAG] for each in (prior, prior + change))
    both, first, second = (weighted_mean(x * y, pairs).sum() for x, y in ((a, b), (a, a), (b, b)))
    return float(ramp(both / np.sqrt(first * second + TINY), *SAME_EDGES)) * (
        pairs.sum() > SAMPLE / 8
    )


def mixed_by_detail(
    prior: np.ndarray,
    nearest: np.ndarray,
    change: np.ndarray,
    weights: np.ndarray,
    kernels: Kernels,
) -> np.ndarray:
    """What to add to the prior: more of the near dates that the date's edges resemble, and a shift.

    Each has one factor for all bands. Haze lowers the contrast, so that is fitted but not applied.
    """
    width, flat = weights.shape[1], weights.ravel()
    places = np.flatnonzero(np.pad(weights[:-LAG, :-LAG] > 0.02, ((0, LAG), (0, LAG))))
    if len(places) < FEWEST_PAIRS or min(weights.shape) <= LAG or not len(nearest):
        return np.zeros_like(prior)
    step = (1 + 2 * len(places) // SAMPLE) | 1
    first = np.tile(places[::step], 2)
    second = np.r_[places[::step] + LAG, places[::step] + LAG * width]
    counts = np.minimum(flat[first], flat[second]) * np.float32(step / 2)
    counts *= min(1, SAMPLE / (counts.sum() + 1)) / PIXELS_PER_VALUE / len(prior)

    def steps(planes: np.ndarray) -> np.ndarray:
        rows = planes.reshape(-1, len(prior), len(flat))
        return rows.take(first, 2) - rows.take(second, 2)

    shifts, own = slopes(prior, kernels), steps(prior)
    terms = np.concatenate([steps(nearest) - own, steps(shifts), own, steps(change)])
    ridge = np.diag([DATE_RIDGE] * len(nearest) + [SHIFT_RIDGE] * 3 + [CONTRAST_RIDGE])
    residuals = np.square(terms[-1]).mean(0)
    for _ in range(3):
        robust = counts / (np.median(residuals) + np.float32(1e-6) + residuals / OUTLYING)
        gram = kernels.gram([terms.reshape(len(terms), -1)], np.tile(robust, len(prior)))
        factors = np.linalg.solve(gram[:-1, :-1] + ridge, gram[:-1, -1]).astype(np.float32)
        residuals = np.square(terms[-1] - kernels.projected(factors[None], terms[:-1])[0]).mean(0)
    dates = kernels.projected(factors[None, :-4], nearest)[0] - factors[:-4].sum() * prior
    # Edges say less of a date's level than of its pattern.
    dates -= dates.mean((1, 2), keepdims=True) / 2
    return dates + kernels.projected(factors[None, -4:-1], shifts)[0]
