"""How far a date's own pixels are trusted to fill its gaps: a smooth field from 0 to 1."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ..prepare.planes import ramp, stretched
from ..prepare.survey import Survey
from ..scene import Window
from ..series.timeline import Series

# Chances of haze below and above these count as none and as certain, which spares one of the fills.
SURE = (0.12, 0.88)
# A window's odds count this many times those of its neighbours, and at most this far from even.
OWN_WEIGHT, LARGEST_ODDS = 2.0, 5.0
# A date that cannot be judged is distrusted if it shows less than this share of the scene.
LEAST_SHOWN = 0.07
# Where no date has this share of its detail from the others, the ground itself moves, as the sea
# does, and time cannot tell haze from weather.
STILL_GROUND = 0.12
# Other dates that explain little of a date's detail have little to offer in place of its own
# pixels: from this share down to that, the odds fall by up to this much. A lone band always explains little.
UNLIKE, UNLIKE_ODDS = (0.45, 0.25), 1.5
# A date is not learnt from at all only where this many others are trusted.
ENOUGH_TRUSTED = 2
# Ground is foreign to a date if it lies from this to that many ranges beyond all that it shows.
FOREIGN = (0.4, 1.0)
# That takes another date with this quality somewhere.
SOUND_WITNESS = 0.3


@dataclass(frozen=True)
class Trust:
    """`levels`, `quality` and `replaceable` are (dates, window rows, window columns); `foreign`
    holds, for the dates that have any, a map of the survey's cells."""

    levels: np.ndarray
    quality: np.ndarray
    replaceable: np.ndarray
    side: int
    foreign: dict[int, np.ndarray]
    cell: int

    def bounds(self, date: int, window: Window) -> tuple[float, float]:
        """At most the least trust in the window, and at least the greatest."""
        levels = self.levels[date][_around(window, self.side)]
        foreign = date in self.foreign and self.foreign[date][_around(window, self.cell)].any()
        return 0.0 if foreign else float(levels.min()), float(levels.max())

    def at(self, date: int, window: Window) -> np.ndarray:
        least, greatest = self.bounds(date, window)
        if least == greatest:
            return np.full(window.shape, least, np.float32)
        trust = stretched(self.levels[date], self.side, window)
        if date in self.foreign:
            trust *= 1 - stretched(self.foreign[date], self.cell, window)
        return trust

    def unfit(self, date: int, window: Window) -> np.ndarray | None:
        """Where the date is so hazy that other dates should not learn from it either."""
        if not self.replaceable[date][_around(window, self.side)].any():
            return None
        return stretched(self.replaceable[date].astype(np.float32), self.side, window) > 0.999


def _around(window: Window, cell: int) -> tuple[slice, ...]:
    return tuple(
        slice(max(0, (part.start - cell // 2) // cell), (part.stop + cell // 2) // cell + 1)
        for part in window.slices
    )


def assess_trust(
    series: Series, survey: Survey, measures: np.ndarray | None, grid: tuple[int, ...], side: int
) -> Trust:
    """`measures` is (odds, explained, quality, shown) by date and window, or None to trust all."""
    counts = survey.known_counts[series.channels].max(1)
    levels = np.ones((len(counts), *grid), np.float32)
    quality = levels.copy()
    if measures is not None:
        odds, explained, quality, shown = measures
        judged = ~np.isnan(odds)
        odds = odds - UNLIKE_ODDS * ramp(explained, *UNLIKE) * (len(series.screened) > 1)
        little = counts < LEAST_SHOWN * counts.max()
        doubt = ramp(expit(_spread_out(odds, judged, np.where(little, 9, -9))), *SURE)
        if _ground_moves(explained, judged, len(series.screened)):
            doubt[~little], quality = 0, np.ones_like(quality)
        levels = (1 - doubt * ramp(shown, 0.1, 0.6)).astype(np.float32)
    levels[counts == 0] = 0
    replaceable = (levels == 0) & ((levels > 0.5).sum(0) >= ENOUGH_TRUSTED)
    replaceable[counts == 0] = False
    # What looks foreign in witnesses that are all cloudy is their cloud.
    sound = quality.max((1, 2)) > SOUND_WITNESS
    foreign = {
        date: cells
        for date, cells in _foreign_ground(series, survey).items()
        if np.delete(sound, date).any()
    }
    return Trust(levels, quality, replaceable, side, foreign, survey.cell)


def _spread_out(odds: np.ndarray, judged: np.ndarray, default: np.ndarray) -> np.ndarray:
    """A window that is all cloud takes after the nearest ones that could be judged."""
    odds = np.where(judged, odds, 0).clip(-LARGEST_ODDS, LARGEST_ODDS)
    sums, totals = OWN_WEIGHT * odds, OWN_WEIGHT * judged
    for weight, size in ((1, 3), (1e-2, 9), (1e-4, 2 * max(odds.shape[1:]))):
        sums = sums + weight * ndimage.uniform_filter(odds, (1, size, size))
        totals = totals + weight * ndimage.uniform_filter(judged.astype(float), (1, size, size))
    any_judged = judged.any((1, 2), keepdims=True)
    return np.where(any_judged, sums / np.maximum(totals, 1e-20), default[:, None, None])


def _ground_moves(explained: np.ndarray, judged: np.ndarray, bands: int) -> bool:
    if not judged.any() or (bands > 1 and judged.any((1, 2)).sum() < 4):
        return False
    return bool(np.quantile(explained[judged], 0.8) < STILL_GROUND)


def _foreign_ground(series: Series, survey: Survey) -> dict[int, np.ndarray]:
    """If a cloud hides a date's only lake, its own pixels say nothing of lakes."""
    channels = series.channels[:, series.screened]
    gappy = np.flatnonzero(series.own & (survey.wanted_counts[channels] > 0).any(1))
    if len(channels) < 2 or channels.size == 0 or len(gappy) == 0:
        return {}
    gains, offsets = (
        each[:, series.screened, None, None] for each in (series.gains, series.offsets)
    )
    means = np.sort((survey.means[channels] * gains + offsets).astype(np.float32), 0)
    counts = (~np.isnan(means)).sum(0, keepdims=True)
    usual, found = np.take_along_axis(means, np.maximum(counts - 1, 0) // 2, 0)[0], {}
    for date in gappy:
        shown = usual[:, (survey.known[channels[date]] > 0).all(0)]
        if shown.size:
            low, high = (each[:, None, None] for each in np.quantile(shown, (0.002, 0.998), 1))
            beyond = np.nan_to_num(np.maximum(low - usual, usual - high)) / (high - low + 0.05)
            # A lone odd cell is a roof, which the regression between dates carries well enough.
            beyond = ndimage.grey_opening(ramp(beyond.max(0), *FOREIGN), 2)
            if beyond.any():
                found[int(date)] = ndimage.maximum_filter(beyond, 3).astype(np.float32)
    return found
