"""A cloud is a spike in time: it departs from the past and from the future in one direction.

A change that lasts agrees with one side, so it is no spike. Arrays are (dates, bands, rows,
columns) of cells, or lack the bands; values are 0 where not known; dates are in time order.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..prepare.planes import TINY, across_dates, blur, local_mean, medians, ramp, weighted_median

# A value counts half as a witness for others when its spike is this many spreads.
WITNESS_SPIKE = 3.0
# A band's spread in time is at least this share of its spread over the ground.
LEAST_SPREAD = 0.08
# Near dates count for the spread by this power of their closeness.
NEARNESS_OF_SPREAD = 0.7
# A departure from both sides together is about this many times that from the nearer one.
NEARER_SIDE = np.float32(1.3)
# A side with less than this much of a clear witness is not there.
LEAST_WITNESS = 0.1
# Two dates in a row that differ by less than this many spreads show the same ground.
AGREEMENT = 2.0
# Only a date with this share of the best one's quality can vouch for its neighbour.
CLEAR_QUALITY = 0.3
# Edges move a little from date to date: this share of the ground's local contrast is no spike.
EDGE_SHARE = 0.5


@dataclass(frozen=True)
class Spikes:
    """`size` and `rise` are in spreads: the root mean square over bands, and the least rise in
    any band (negative: the least fall). `one_sided` marks cells at an end of their series, and
    `seen` those that any other date shows. `weights` says how far each value can be believed.
    `passing` is 1 where a departure of any size is gone on both sides, and 0 where it lasts.
    `usual` is the mean of all other dates, and `ground` each band's deviation over the window."""

    past: np.ndarray
    future: np.ndarray
    expected: np.ndarray
    size: np.ndarray
    rise: np.ndarray
    passing: np.ndarray
    one_sided: np.ndarray
    seen: np.ndarray
    weights: np.ndarray
    usual: np.ndarray
    ground: np.ndarray


def find_spikes(
    values: np.ndarray,
    known: np.ndarray,
    closeness: np.ndarray,
    quality: np.ndarray,
    weights: np.ndarray,
) -> Spikes:
    """`quality` weighs whole dates as witnesses, and `weights` is a first guess for each cell."""
    near, present = closeness * quality.astype(np.float32), known.astype(np.float32)
    earlier = np.tri(len(values), k=-1, dtype=np.float32)
    ground = _ground_spread(values, weights * quality[:, None, None].astype(np.float32))
    steps = _steps_to_neighbours(
        values, known & (quality > CLEAR_QUALITY * quality.max())[:, None, None]
    )
    weighted, witnesses = values * weights[:, None], weights
    sums = [across_dates(near * side, weighted) for side in (earlier, earlier.T)]
    totals = [across_dates(near * side, weights) + TINY for side in (earlier, earlier.T)]
    past, future = (each / total[:, None] for each, total in zip(sums, totals))
    expected = (sums[0] + sums[1]) / (totals[0] + totals[1])[:, None]
    has_past, has_future = (across_dates(s, weights) > LEAST_WITNESS for s in (earlier, earlier.T))
    seen = totals[0] + totals[1] > 3 * TINY
    np.copyto(past, expected, where=~has_past[:, None])
    np.copyto(future, expected, where=~has_future[:, None])
    tested = present * seen
    believed = weights * tested * np.square(quality, dtype=np.float32)[:, None, None]
    contrast = np.abs(expected - blur(expected, 1.5))
    before, after = values - past, values - future
    # The nearer side, or a cloud would raise its neighbours' spread and so hide itself.
    nearer = NEARER_SIDE * np.minimum(np.abs(before), np.abs(after))
    spread = _spread_in_time(nearer, believed, closeness, ground)
    spread = np.sqrt(np.square(spread) + np.square(2 * EDGE_SHARE * blur(contrast, 1.5)))
    spike = np.maximum(np.minimum(before, after), 0) + np.minimum(np.maximum(before, after), 0)
    spike = local_mean(spike, tested[:, None], 0.8) / spread
    size = np.sqrt(np.mean(spike**2, 1))
    least_step = _least_step(steps, spread, present)
    departure = np.abs(spike).mean(1)
    size *= ramp(least_step, AGREEMENT / 2, AGREEMENT)
    rise = np.maximum(spike.min(1), 0) + np.minimum(spike.max(1), 0)
    one_sided = ~(has_past & has_future)
    # With one witness, there is no telling which of the two is wrong.
    size *= present.sum(0) > 2
    weights = present * (1 / (1 + np.square(np.square(size / WITNESS_SPIKE))) + np.float32(1e-6))
    whole = local_mean((np.abs(values - expected) / spread).mean(1), tested, 0.8)
    passing = ramp(
        np.minimum(departure, least_step) / (np.minimum(whole, 3 * AGREEMENT) + TINY), 0.3, 0.6
    )
    others = (1 - np.eye(len(values))) * quality
    usual = across_dates(others, weighted) / (across_dates(others, witnesses) + TINY)[:, None]
    return Spikes(
        past, future, expected, size, rise, passing, one_sided, seen, weights, usual, ground
    )


def first_weights(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Low for values far from their cell's usual one. In several bands, cloud is the brighter."""
    ground = _ground_spread(values, known.astype(np.float32))
    level = np.einsum("tbij,b->tij", values, 1 / (ground * len(ground)))
    ranked = np.sort(np.where(known, level, np.inf), 0)
    counts = np.maximum(known.sum(0, keepdims=True) - 1, 0)
    share = 0.5 if len(ground) == 1 else 0.35
    usual = np.take_along_axis(ranked, (counts * share + 0.3).astype(int), 0)
    distance = np.where(known, np.abs(level - np.where(np.isfinite(usual), usual, 0)), 0)
    distances = distance[distance > 0]
    typical = np.quantile(distances[:: 1 + len(distances) // 4000], 0.4) if len(distances) else 1
    return (known / (1 + (distance / (4 * typical)) ** 3)).astype(np.float32)


def _ground_spread(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each band, the deviation over the ground of a typical clear date."""
    values, weights = values[..., ::2, ::2], weights[:, None, ::2, ::2]
    totals = weights.sum((2, 3), keepdims=True) + TINY
    means = (values * weights).sum((2, 3), keepdims=True) / totals
    deviations = (np.abs(values - means) * weights).sum((2, 3)) / totals[:, :, 0, 0]
    spread = 1.25 * weighted_median(deviations, totals[:, 0, 0, 0] ** 2)
    return (spread + 1e-3 * np.abs(means).max(0).ravel() + TINY).astype(np.float32)


def _spread_in_time(
    sizes: np.ndarray, weights: np.ndarray, near: np.ndarray, ground: np.ndarray
) -> np.ndarray:
    """The usual size of a residual: that of the clear dates around, since winters differ from
    summers; and more on ground that changes on other dates too, such as surf or fields."""
    ground = ground[:, None, None]
    shown = weights > 0.3 * weights.max((1, 2), keepdims=True)
    by_date = np.stack([medians(band, shown) for band in sizes.transpose(1, 0, 2, 3)], 1)
    logs = np.log(np.maximum(1.48 * by_date, LEAST_SPREAD * ground.ravel()))
    votes = (near**NEARNESS_OF_SPREAD) * weights.mean((1, 2)) + TINY
    usual = np.exp(votes @ logs / votes.sum(1, keepdims=True)).astype(np.float32)[..., None, None]
    sizes /= usual
    squares = np.square(np.minimum(sizes, np.maximum(6, ground / usual), out=sizes), out=sizes)
    squares *= weights[:, None]
    others = (squares.sum(0) - squares + 1) / (weights.sum(0) - weights + 1)[:, None]
    return usual * np.sqrt(np.maximum(blur(others, 1), 1))


def _steps_to_neighbours(values: np.ndarray, known: np.ndarray) -> list[np.ndarray]:
    """Each value less the last known one before it, and less the next one after it."""
    steps = []
    for dates in (range(len(values)), range(len(values) - 1, -1, -1)):
        step, last = np.empty_like(values), np.full_like(values[0], 1e15)
        for date in dates:
            step[date] = values[date] - last
            np.copyto(last, values[date], where=known[date])
        steps.append(step)
    return steps


def _least_step(steps: list[np.ndarray], spread: np.ndarray, present: np.ndarray) -> np.ndarray:
    sizes = [np.minimum(np.abs(step / spread).mean(1), 3 * AGREEMENT) for step in steps]
    return np.minimum(*local_mean(np.array(sizes), present, 1.5))
