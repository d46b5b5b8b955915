"""Splits many bands and dates into blocks that are solved apart, so that cost grows linearly."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .survey import Survey

# Channels in one block of the paper's methods. For the adaptive one, the kind of gap says.
MOST_PUBLISHED_CHANNELS = 512
# A block has room for this many dates, or for this many channels if that is more. Both fill
# whole vectors.
USUAL_DATES, USUAL_CHANNELS = 8, 32
# Of a full block, this share is kept for channels that guide and are restored in another.
GUIDE_SHARE = 0.2


@dataclass(frozen=True)
class Block:
    """`channels` is a grid of `bands` x `dates`, flattened. `targets` marks those it restores."""

    channels: np.ndarray
    targets: np.ndarray
    bands: int
    dates: int


def plan_blocks(survey: Survey, adaptive: bool) -> list[Block]:
    """Channels with no known value are no block's target: they stay unfilled."""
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
    blocks = []
    for own_dates in _split(np.flatnonzero(gappy.any(0)), len(live_dates), date_room):
        others = np.setdiff1d(live_dates, own_dates)
        guides = _best_dates(survey, grid, own_dates, others, date_room - len(own_dates))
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
                blocks.append(Block(channels[used], targets[used], int(used.sum()), 1))
            else:
                blocks.append(Block(channels, targets, *own.shape))
    return blocks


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
    """Guide dates: those that look most like the block's own, and are clear where they are not."""
    if len(others) <= count:
        return others
    bands = grid[:: max(1, len(grid) // 4)]
    scores = np.zeros(len(others))
    for date in own:
        need = survey.wanted[bands[:, date]].astype(np.float64)
        for number, other in enumerate(others):
            cover = (need * survey.known[bands[:, other]]).sum() / (need.sum() * survey.cell**2 + 1)
            likeness = np.mean(
                [_likeness(survey.means[b[date]], survey.means[b[other]]) for b in bands]
            )
            scores[number] += cover / (1.05 - likeness)
    return others[np.argsort(-scores, kind="stable")[:count]]


def _likeness(a: np.ndarray, b: np.ndarray) -> float:
    """The squared correlation over the cells that both have."""
    both = ~np.isnan(a + b)
    if both.sum() < 8:
        return 0.0
    a, b = a[both] - a[both].mean(), b[both] - b[both].mean()
    power = (a * a).sum() * (b * b).sum()
    return float((a * b).sum() ** 2 / power) if power > 0 else 0.0
