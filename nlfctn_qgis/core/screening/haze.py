"""How likely it is that haze lies over a date's unmasked ground.

Ground changes in the pattern that other dates show, with sharp edges and fine grain. What is left
of a date after a regression on them is haze if it is large, and smooth where the ground is flat.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..prepare.planes import TINY, blur, local_mean, medians, weighted_mean
from .spikes import Spikes

# The log odds of haze: a constant, then the weights of the residual's smoothness, of its size, of
# having a lone band, and of the masked share. They minimise the fill's error on 700 real cloudy
# and exactly masked dates. Fitted without a series, they did as well on it; more terms added little.
ODDS = (-4.8, 5.2, 1.0, 1.2, 2.1)
# A date with fewer known cells than this says nothing.
FEWEST_CELLS = 30
# Haze is looked for within about this many cells of a mask.
RIM_SIGMA = 2.0
# The regression's sample for each date, which is plenty for its twenty or so factors.
MOST_FITTED_STEPS = 3000


@dataclass(frozen=True)
class Haze:
    """For each date: the log `odds`, NaN if there is nothing to go on; how well its fine detail
    is `explained` by the other dates, as a share of its size; and the `residual` by cell, in
    deviations of the ground, less its median, the `shift`."""

    odds: np.ndarray
    explained: np.ndarray
    residual: np.ndarray
    shift: np.ndarray


def measure_haze(
    values: np.ndarray, known: np.ndarray, masked: np.ndarray, clouds: np.ndarray, spikes: Spikes
) -> Haze:
    """`values` is (dates, bands, rows, columns); `masked` marks the cells that hold a gap, and
    `clouds` those and the suspects so far."""
    tested = known & spikes.seen
    present, ground = tested.astype(np.float32), spikes.ground[:, None, None]
    guides = np.concatenate(
        [spikes.past / ground, spikes.future / ground, spikes.usual / ground], 1
    )
    expected, own = (spikes.expected / ground).mean(1), (values / ground).mean(1)
    residual, explained = _unexplained(own, expected, guides, tested)
    shift = medians(residual, tested)
    residual -= shift[:, None, None]

    edges = blur(_squared_slopes(spikes.expected / ground).mean(1), 0.7) ** 0.5
    flat = present / np.square(edges + 0.5 * medians(edges, tested)[:, None, None] + 1e-6)
    rim = blur(clouds, RIM_SIGMA) > 0.02
    rim |= ((rim & tested).sum((1, 2)) < FEWEST_CELLS)[:, None, None]
    slopes = np.sqrt(_squared_slopes(local_mean(residual, present, 0.7)))
    grain = np.abs(residual - local_mean(residual, present, 0.6))
    smoothness = (weighted_mean(slopes, flat * rim) + TINY) / (weighted_mean(grain, flat) + 1e-4)
    size = medians(np.abs(local_mean(residual, present, 2)), tested) + 1e-4
    terms = 1, np.log(smoothness), np.log(size), values.shape[1] == 1, masked.mean((1, 2))
    odds = sum(weight * term for weight, term in zip(ODDS, terms))
    return Haze(
        np.where(tested.sum((1, 2)) < FEWEST_CELLS, np.nan, odds), explained, residual, shift
    )


def _unexplained(
    own: np.ndarray, expected: np.ndarray, guides: np.ndarray, tested: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The regression is fitted to steps between neighbouring cells, so it cannot absorb haze."""
    count, (rows, columns) = len(own), own.shape[1:]
    step = (1 + 2 * rows * columns // MOST_FITTED_STEPS) | 1
    first = np.arange(0, (rows - 1) * columns, step)
    first = first[first % columns < columns - 1]
    first, second = np.r_[first, first], np.r_[first + 1, first + columns]

    def steps(planes: np.ndarray) -> np.ndarray:
        flat = planes.reshape(*planes.shape[:-2], -1)
        return np.take(flat, second, -1) - np.take(flat, first, -1)

    flags = tested.reshape(count, -1)
    usable = (flags[:, first] & flags[:, second]).astype(np.float32)
    design, target, weights = steps(guides), steps(own - expected), usable

    def mean_size(steps: np.ndarray) -> np.ndarray:
        return (np.abs(steps) * weights).sum(1) / (weights.sum(1) + TINY) + 1e-6

    texture, identity = mean_size(steps(expected)), np.eye(guides.shape[1])
    for _ in range(3):
        weighted = design * weights[:, None]
        ridge = (texture**2 * (5 + 2e-3 * weights.sum(1)))[:, None, None] * identity
        gram = weighted @ design.transpose(0, 2, 1)
        factors = np.linalg.solve(
            gram * (1 + 1e-4 * identity) + ridge, weighted @ target[..., None]
        )
        factors = factors.astype(np.float32).transpose(0, 2, 1)
        misfit = target - (factors @ design)[:, 0]
        weights = usable / (1 + np.square(misfit / (2.5 * mean_size(misfit)[:, None])))
    fitted = (factors @ guides.reshape(count, guides.shape[1], -1)).reshape(own.shape)
    return own - expected - fitted, 1 - mean_size(misfit) / mean_size(steps(own))


def _squared_slopes(planes: np.ndarray) -> np.ndarray:
    squares = np.zeros_like(planes)
    squares[..., 1:-1, :] = np.square(planes[..., 2:, :] - planes[..., :-2, :])
    squares[..., 1:-1] += np.square(planes[..., 2:] - planes[..., :-2])
    return squares / 4
