"""Chooses clear pixels of one block to hide, and takes them out of its cube."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...core.cube import GAP, MASKED, Cube, Held, Image
from ...core.planes import dilated
from ...core.simulation import GapPattern

PARTS, WHOLE = "parts of dates", "whole dates"
# A date is clear if this share of its ground is. A cloud is borrowed if it covers between these.
CLEAR_DATE, CLOUD_COVER = 0.7, (0.1, 0.7)
# Every so many-th clear date is hidden at once, so that the series stays nearly as it is.
FOLDS = 3
FEWEST_CLEAR_DATES = 3
# Copies of the gaps hide about this share of the clear pixels, and never that. They keep so many
# pixels from other gaps, or the two would merge into deeper ones.
HIDDEN_SHARE, MOST_HIDDEN_SHARE, RIM = 0.15, 0.4, 2


class Hidden(NamedTuple):
    """By date of the block: the pixels that are `taken` away, and those of them that are `scored`."""

    test: str
    taken: dict[int, np.ndarray]
    scored: dict[int, np.ndarray]


def clear_dates(clear: np.ndarray) -> np.ndarray:
    """From the flags (dates, rows, columns) of the pixels that show clear ground."""
    return np.flatnonzero(clear.sum((1, 2)) > CLEAR_DATE * clear.any(0).sum())


def whole_dates(cube: Cube, clear: np.ndarray, area: np.ndarray, fold: int) -> Hidden:
    """The first and the last stay, since a line needs two ends."""
    inner = [date for date in clear_dates(clear)[1:-1].tolist() if cube.asked[date]]
    taken = dict.fromkeys(inner[fold::FOLDS], np.ones(area.shape, bool))
    return _scoring(WHOLE, taken, clear, area)


def parts_of_dates(
    cube: Cube, clear: np.ndarray, area: np.ndarray, rng: np.random.Generator
) -> Hidden:
    """Every other clear date gets the cloud of another date, or a generated one if none has any."""
    states = (cube.read(date, cube.extent).state for date in np.flatnonzero(~cube.guides))
    masks = [((state == MASKED) | (state == GAP)).any(0) for state in states]
    low, high = CLOUD_COVER
    clouds = [each for each in masks if low < each.mean() < high and each[area].mean() > low]
    dates, taken = [n for n in clear_dates(clear).tolist() if cube.asked[n]], {}
    for date in dates[rng.integers(min(2, len(dates)) or 1) :: 2]:
        if clouds:
            taken[date] = clouds[rng.integers(len(clouds))]
        else:
            pattern = GapPattern(
                "clouds", (low + high) / 2, int(rng.integers(2**31)), cube.extent.shape
            )
            taken[date] = pattern.gaps(cube.extent, 0)
    return _scoring(PARTS, taken, clear, area)


def moved_gaps(gaps: np.ndarray, clear: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Returns clear pixels under moved copies of the gaps. Each copy stays whole and apart, where
    that leaves enough."""
    hidden, enough = np.zeros_like(clear), HIDDEN_SHARE * np.count_nonzero(clear)
    for least_fit in (0.9,) * 24 + (0.5,) * 8 + (0.0,) * 4:
        if np.count_nonzero(hidden) >= enough * (1 if least_fit > 0.5 else 0.5):
            break
        moved = np.roll(
            gaps[:: rng.choice((1, -1)), :: rng.choice((1, -1))], rng.integers(gaps.shape), (0, 1)
        )
        room = clear & ~dilated(hidden | ~clear, RIM if least_fit else 0)
        pieces, count = ndimage.label(moved)
        sizes, fitting = (
            np.bincount(pieces[each], minlength=count + 1) for each in (moved, moved & room)
        )
        if least_fit > 0.5 and not _along_the_edge(gaps).any():
            # Extrapolating is another task than the user's.
            fitting[_along_the_edge(pieces)] = 0
        order = rng.permutation(np.flatnonzero(fitting > least_fit * sizes))
        order = order[
            np.cumsum(fitting[order]) + np.count_nonzero(hidden)
            < MOST_HIDDEN_SHARE * np.count_nonzero(clear)
        ]
        hidden |= np.isin(pieces, order) & room
    return hidden


def _along_the_edge(plane: np.ndarray) -> np.ndarray:
    return np.r_[plane[0], plane[-1], plane[:, 0], plane[:, -1]]


def _scoring(
    test: str, taken: dict[int, np.ndarray], clear: np.ndarray, area: np.ndarray
) -> Hidden:
    """Only ground that another date still shows, so that every method has an answer."""
    shown = np.any([each & ~taken.get(date, np.False_) for date, each in enumerate(clear)], 0)
    return Hidden(test, taken, {n: flags & clear[n] & area & shown for n, flags in taken.items()})


def without(cube: Cube, taken: dict[int, np.ndarray]) -> Cube:
    """Neither the values nor the classes of those pixels are left in it. Their dates are asked for."""
    images = [cube.read(date, cube.extent) for date in range(len(cube.days))]
    for date, flags in taken.items():
        values, state, classes, _ = images[date]
        state = np.where(flags, np.maximum(state, GAP), state)
        classes = None if classes is None else classes * ~flags
        images[date] = Image(np.where(flags, values.dtype.type(0), values), state, classes)
    return replace(cube, read=Held(images), asked=np.isin(np.arange(len(images)), [*taken]))
