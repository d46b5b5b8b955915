"""Splits many bands and dates into sets that are solved apart, so that cost grows linearly."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .survey import Survey

# Channels in one set of the paper's methods. For the adaptive one, the kind of gap says.
MOST_PUBLISHED_CHANNELS = 512
# A set has room for this many dates, or for this many channels if that is more. Both fill
# whole vectors.
USUAL_DATES, USUAL_CHANNELS = 8, 32
# Of a full channel_set, this share is kept for channels that guide and are restored in another.
GUIDE_SHARE = 0.2
# Over fewer cells of the survey, two dates look alike by chance.
FEWEST_SHARED_CELLS = 8
# A date says nothing of another if, over so many steps between cells, their squared correlation
# stays under the first figure plus the second over their number, which chance can reach.
TELLING_STEPS, LEAST_LIKENESS, CHANCE = 200, 0.01, 25


@dataclass(frozen=True)
class ChannelSet:
    """`channels` is a grid of `bands` x `dates`, flattened. `targets` marks those it restores."""

    channels: np.ndarray
    targets: np.ndarray
    bands: int
    dates: int


def plan_channel_sets(survey: Survey, adaptive: bool) -> list[ChannelSet]:
    """Channels with no known value are no set's target: they stay unfilled."""
    grid = np.arange(len(survey.means)).reshape(survey.shape[2:])
    live = survey.known_counts[grid] > 0
    gappy = live & (survey.wanted_counts[grid] > 0)
    live_bands, live_dates = np.flatnonzero(live.any(1)), np.flatnonzero(live.any(0))
    if not gappy.any():
        return []
    most = MOST_PUBLISHED_CHANNELS
    date_room = max(2, most // len(live_bands))
    if adaptive:
        most = survey.gap_kind(grid[live]).most_channels
        usual = max(USUAL_DATES, USUAL_CHANNELS // len(live_bands))
        date_room = min(usual, max(3, most // len(live_bands)))
    sets = []
    for own_dates in _split(np.flatnonzero(gappy.any(0)), len(live_dates), date_room):
        others = np.setdiff1d(live_dates, own_dates)
        guides = _best_dates(survey, grid, own_dates, others, date_room - len(own_dates))
        if adaptive:
            guides = np.compress([_may_tell(survey, grid, own_dates, n) for n in guides], guides)
        dates = np.union1d(own_dates, guides)
        band_room = most // len(dates)
        for own_bands in _split(
            np.flatnonzero(gappy[:, own_dates].any(1)), len(live_bands), band_room
        ):
            others = np.setdiff1d(live_bands, own_bands)
            bands = np.union1d(own_bands, _spread(others, own_bands, band_room - len(own_bands)))
            own = np.outer(np.isin(bands, own_bands), np.isin(dates, own_dates))
            place = np.ix_(bands, dates)
            channels, targets, used = (
                grid[place].ravel(),
                (own & gappy[place]).ravel(),
                live[place].ravel(),
            )
            if adaptive and not used.all():
                sets.append(ChannelSet(channels[used], targets[used], int(used.sum()), 1))
            else:
                sets.append(ChannelSet(channels, targets, *own.shape))
    return sets


def _split(gappy: np.ndarray, available: int, room: int) -> list[np.ndarray]:
    if available <= room:
        return [gappy]
    return np.array_split(gappy, math.ceil(len(gappy) / max(1, round(room * (1 - GUIDE_SHARE)))))


def _spread(others: np.ndarray, own: np.ndarray, count: int) -> np.ndarray:
    """Guide bands: the nearest ones, and others from across the spectrum."""
    if len(others) <= count:
        return others
    nearest = others[np.argsort(np.abs(others[:, None] - own).min(1), kind="stable")]
    rest = np.sort(nearest[count // 2 :])
    evenly = np.linspace(0, len(rest) - 1, count - count // 2).round().astype(int)
    return np.r_[nearest[: count // 2], rest[evenly]]


def _best_dates(
    survey: Survey, grid: np.ndarray, own: np.ndarray, others: np.ndarray, count: int
) -> np.ndarray:
    """Guide dates: those that look most like the set's own, and are clear where they are not."""
    if len(others) <= count:
        return others
    bands = grid[:: max(1, len(grid) // 4)]
    covers, likeness = np.zeros((2, len(own), len(others)))
    for channels in bands:
        covers += (
            _by_cell(survey.wanted, channels[own]) @ _by_cell(survey.known, channels[others]).T
        )
        likeness += _likeness(*(_by_cell(survey.means, channels[each]) for each in (own, others)))
    covers /= survey.wanted_counts[bands[:, own]].sum(0)[:, None] * survey.cell**2 + 1
    scores = (covers / (1.05 - likeness / len(bands))).sum(0)
    return others[np.argsort(-scores, kind="stable")[:count]]


def _may_tell(survey: Survey, grid: np.ndarray, own: np.ndarray, other: int) -> bool:
    """A reference whose slopes have nothing in common with the own dates' would only mislead."""

    def steps(channels: np.ndarray) -> np.ndarray:
        means = survey.means[channels.ravel()]
        both = np.hstack([np.diff(means, axis=axis).reshape(len(means), -1) for axis in (1, 2)])
        # Their roots, so that a few walls do not decide.
        return np.sign(both) * np.sqrt(np.abs(both))

    bands = grid[:: max(1, len(grid) // 4)]
    ours, theirs = steps(bands[:, own]), steps(grid[:: max(1, len(grid) // 12), other])
    shared = np.count_nonzero(~np.isnan(ours).all(0) & ~np.isnan(theirs).all(0))
    return bool(
        shared < TELLING_STEPS or _likeness(ours, theirs).max() > LEAST_LIKENESS + CHANCE / shared
    )


def _by_cell(planes: np.ndarray, channels: np.ndarray) -> np.ndarray:
    return planes[channels].reshape(len(channels), -1).astype(np.float64)


def _likeness(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """For each row of `a` and each of `b`, the squared correlation over the cells that both have."""
    (a, has_a), (b, has_b) = _centred(a), _centred(b)
    counts, sums_a, sums_b = has_a @ has_b.T, a @ has_b.T, has_a @ b.T
    cross = counts * (a @ b.T) - sums_a * sums_b
    power = (counts * (a**2 @ has_b.T) - sums_a**2) * (counts * (has_a @ b.T**2) - sums_b**2)
    usable = (counts >= FEWEST_SHARED_CELLS) & (power > 0)
    return np.divide(cross**2, power, out=np.zeros_like(power), where=usable).clip(max=1)


def _centred(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row about its mean and with 0 for NaN, and 1 where it has a value."""
    present = ~np.isnan(rows)
    means = np.nansum(rows, 1, keepdims=True) / np.maximum(present.sum(1, keepdims=True), 1)
    return np.where(present, rows - means, 0), present.astype(np.float64)
