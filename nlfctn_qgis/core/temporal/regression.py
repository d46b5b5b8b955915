"""Learns a date's departure from its prior as a function of each pixel's history.

So alike ground anywhere in the window informs a gap. Planes are (channels, rows, columns).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..kernels.protocol import Kernels
from ..planes import ramp

# A history is kept to this many principal components for the curved part of the fit. Dates with
# many bands are described by this many mixes of them.
COMPONENTS, MOST_BANDS = 10, 6
# The fit uses a sample of pixels, and this many neighbours count as one independent value.
SAMPLE, PIXELS_PER_VALUE = 4000, 8
# The priors' precisions, in independent values: of the bias, the straight terms and the bases.
BIAS_RIDGE, STRAIGHT_RIDGE, BASIS_RIDGE = 3.0, 3.0, 0.4
# A pixel that misses by this many times the median, in squares, counts half.
OUTLYING = 6.0
# The weights of the other dates' differences from the prior, and of its slopes.
DIFFERENCE_WEIGHT, SLOPE_WEIGHT = 0.7, 2.0
# What is left at the rim is spread into the gaps over these many pixels in turn, and fades where
# less than this share of the pixels around is clear.
RIM_SIGMAS, RIM_SUPPORT = (5.0, 1.2), 0.15
# Between these shares of a rim being clear, the support that it needs falls to this.
SURE_RIM, SURE_RIM_SUPPORT = (0.8, 0.95), 0.05


class FitSize(NamedTuple):
    """The pixels in the sample, and the radial basis functions of the curved part."""

    pixels: int
    bases: int


# The smaller takes half the time, and loses under 1 %.
FULL_FIT, SMALL_FIT = FitSize(SAMPLE, 128), FitSize(2500, 96)


def principal_axes(rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Of (channels, pixels): the largest variances, and their axes as (axes, channels)."""
    sample = rows[:, :: max(1, rows.shape[1] // SAMPLE) | 1]
    sample = sample - sample.mean(1, keepdims=True)
    variances, axes = np.linalg.eigh((sample @ sample.T).astype(np.float64) / sample.shape[1])
    return variances[::-1][:count].clip(1e-9), axes.T[::-1][:count].astype(np.float32)


class History:
    """Each pixel's prior, and its values on the nearest dates: `straight` has them all, and
    `compact` their first components. Both are (terms, pixels)."""

    def __init__(self, prior: np.ndarray, nearest: np.ndarray, kernels: Kernels) -> None:
        if len(prior) > MOST_BANDS:
            axes = principal_axes(prior.reshape(len(prior), -1), MOST_BANDS)[1]
            axes *= np.float32(np.sqrt(MOST_BANDS / len(prior)))
            prior = kernels.projected(axes, prior)
            nearest = np.array([kernels.projected(axes, date) for date in nearest])
        terms = np.empty((len(nearest) + 4, *prior.shape), np.float32)
        terms[0], terms[-3:] = prior, np.float32(SLOPE_WEIGHT) * slopes(prior, kernels)
        np.subtract(nearest, prior, out=terms[1:-3])
        terms[1:-3] *= np.float32(DIFFERENCE_WEIGHT)
        self.straight = terms.reshape(len(terms) * len(prior), -1)
        values = self.straight[: -3 * len(prior)]
        values -= values.mean(1, keepdims=True)
        variances, axes = principal_axes(values, COMPONENTS)
        # Half whitened, so that small components count, but noise does not rule.
        scales = variances**-0.25 / np.sqrt(np.sqrt(variances).sum())
        self.compact = kernels.projected(axes * scales[:, None], values)


def slopes(prior: np.ndarray, kernels: Kernels) -> np.ndarray:
    """Down, across, and what a blur would change: a mix of them mends a shift between dates."""
    terms = np.zeros((3, *prior.shape), np.float32)
    terms[0, :, 1:-1] = (prior[:, 2:] - prior[:, :-2]) / 2
    terms[1, :, :, 1:-1] = (prior[:, :, 2:] - prior[:, :, :-2]) / 2
    terms[2] = kernels.blur(prior, 1) - prior
    return terms


def fitted(
    history: History,
    change: np.ndarray,
    weights: np.ndarray,
    needed: np.ndarray,
    size: FitSize,
    kernels: Kernels,
) -> np.ndarray:
    """A robust ridge regression of `change`. Only the pixels `needed` get its curved part."""
    weights, compact = weights.ravel(), history.compact
    clear = np.flatnonzero(weights > 0.02 * weights.max())
    step = max(1, len(clear) / size.pixels)
    sample = clear[(np.arange(int(len(clear) / step)) * step).astype(int)]
    # Rare ground gets more bases than its share of the pixels.
    chances = np.cumsum(weights[sample] * (0.3 + np.square(compact[:, sample]).sum(0)))
    places = np.searchsorted(chances, chances[-1] * (np.arange(size.bases) + 0.5) / size.bases)
    centres = compact[:, sample[np.unique(places)]]
    straight, bumps = history.straight.take(sample, 1), kernels.bumps(centres, compact[:, sample])
    terms = np.concatenate([straight, np.ones_like(straight[:1]), bumps])
    first = len(straight) + 1
    ridge = np.diag(np.r_[[STRAIGHT_RIDGE] * len(straight), BIAS_RIDGE, [1e-3] * len(bumps)])
    ridge[first:, first:] += BASIS_RIDGE * kernels.bumps(centres, centres)
    targets = change.reshape(len(change), -1).take(sample, 1)
    counts = robust = weights[sample] * np.float32(step / PIXELS_PER_VALUE)
    for _ in range(2):
        gram, moments = np.split(kernels.gram([terms, targets], robust), [len(terms)], 1)
        factors = np.linalg.solve(gram[: len(terms)] + ridge, moments[: len(terms)]).T.astype("f4")
        residuals = np.square(targets - kernels.projected(factors, terms)).mean(0)
        robust = counts / (1 + residuals / np.float32(OUTLYING * np.median(residuals) + 1e-9))
    fit, wanted = kernels.projected(factors[:, :first], history.straight), np.flatnonzero(needed)
    curved = kernels.bumps(centres, compact.take(wanted, 1), factors[:, first:])
    for band, part in zip(fit, curved):
        band[wanted] += part
    return fit.reshape(change.shape)


def spread_from_rim(
    left: np.ndarray, weights: np.ndarray, kernels: Kernels, clear_share: float = 0
) -> np.ndarray:
    """Carries what is `left` into the gaps, and further if the rim's `clear_share` is nearly whole."""
    sureness = ramp(clear_share, *SURE_RIM)
    support = np.float32(RIM_SUPPORT + sureness * (SURE_RIM_SUPPORT - RIM_SUPPORT))

    def spread(weighted: np.ndarray, weights: np.ndarray, sigma: float) -> np.ndarray:
        sums = kernels.blur(weighted, sigma)
        sums /= kernels.blur(weights, sigma) + support
        return sums

    (far, near), (rows, columns) = RIM_SIGMAS, left.shape[-2:]
    broad = spread(kernels.halved(left * weights), kernels.halved(weights), far / 2)
    total = kernels.doubled(broad)[..., :rows, :columns]
    return total + spread((left - total) * weights, weights, near)


def from_other_bands(left: np.ndarray, known: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Where only some bands of a pixel are known: what their residuals say of the others'."""
    flat, flags = left.reshape(len(left), -1), known.reshape(len(left), -1)
    moments = (flat * weights.ravel()) @ flat.T / (weights.sum() + 1)
    moments += np.diag(0.02 * np.diag(moments) + 1e-9)
    found, partly = np.zeros_like(flat), np.flatnonzero(flags.any(0) & ~flags.all(0))
    patterns, kinds = np.unique(flags[:, partly], axis=1, return_inverse=True)
    order, sizes = np.argsort(kinds.ravel(), kind="stable"), np.bincount(kinds.ravel())
    for seen, pixels in zip(patterns.T, np.split(partly[order], np.cumsum(sizes)[:-1])):
        gains = np.linalg.solve(moments[np.ix_(seen, seen)], moments[np.ix_(seen, ~seen)])
        found[np.ix_(~seen, pixels)] = gains.T @ flat[np.ix_(seen, pixels)]
    return found.reshape(left.shape)
