"""Which of the two fills each channel gets, and the scene as the fill in space sees it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import ndimage

from ..gap_kinds import HOLES
from ..options import Options
from ..planes import pooled
from ..prepare.survey import Survey, survey_scene
from ..prepare.values import ValueRules
from ..runtime import Runtime
from ..scene import Scene, Window
from ..screening.screen import Screening
from ..series.timeline import Series

SMALLEST_SCREENED_SIDE = 12
# A series is cloudy if this share of its gaps lie deep in holes of all bands, or if screening
# finds this much for each gap. Stripes and dead lines do neither.
BROAD_SHARE, MISSED_PER_GAP = 0.15, 0.25
# A date with less than this share of its pixels to learn from is filled in time, whatever it holds.
LEAST_KNOWN = 0.15
LEAST_CLEARNESS = 0.6
# With so few dates, stripes are better filled in space, even beside clouds.
FEW_DATES = 3
# Landsat 7's stripes recur within this many pixels. It takes this share of gaps in nearly every
# such square, and this many squares.
STRIPE_PERIOD, STRIPE_SHARE, FEWEST_PERIODS = 32, 0.02, 9


def can_be_screened(series: Series, survey: Survey, rules: ValueRules) -> bool:
    channels = series.channels.ravel()
    return (
        min(survey.extent.shape) >= SMALLEST_SCREENED_SIDE
        and survey.gap_kind(channels) is HOLES
        and not rules.logarithmic[channels].any()
        and not np.isin(channels[survey.known_counts[channels] > 0], [*rules.classes]).all()
    )


def filled_in_time(
    screening: Screening, optical: bool, survey: Survey, options: Options
) -> np.ndarray:
    """Flags (dates, bands). The other channels are filled in space."""
    series = screening.series
    known, gaps = survey.known_counts[series.channels], survey.wanted_counts[series.channels]
    chosen = known == 0
    if options.method == "adaptive":
        usable = (known.max(1) - screening.suspect_counts) / (known + gaps).max(1).clip(1)
        holes = survey.gap_kind(series.channels.ravel()) is HOLES
        # A date is predicted only from others that show a fair part of the ground.
        guided = (usable.sum() - usable > LEAST_KNOWN) & (holes or usable.max() > 0.5)
        cloudy = optical and _is_cloudy(screening, survey)
        chosen |= (guided & (cloudy | (usable < LEAST_KNOWN)))[:, None]
    return chosen & series.own[:, None] & (np.count_nonzero(known.any(1)) > known.any(1))[:, None]


def _is_cloudy(screening: Screening, survey: Survey) -> bool:
    channels = screening.series.channels
    shown = channels[survey.known_counts[channels].any(1)]
    gaps = survey.wanted[shown].mean(1)
    hidden = (survey.known[shown] == 0).all(1) & (gaps > 0)
    # A cell of a large scene's survey is broad by itself.
    width = 3 if survey.cell < 12 else 1
    broad = gaps[ndimage.minimum_filter(hidden, (1, width, width))].sum()
    missed = screening.suspect_counts.sum()
    if len(shown) <= FEW_DATES and _is_striped(screening.series, survey):
        return bool(missed > gaps.sum())
    return bool(broad >= BROAD_SHARE * gaps.sum() or missed > MISSED_PER_GAP * gaps.sum())


def _is_striped(series: Series, survey: Survey) -> bool:
    """Unlike clouds, stripes and dead lines are all over a date, and hide little of any place."""
    side = max(1, round(STRIPE_PERIOD / survey.cell))
    gaps, known = (pooled(a[series.channels].sum(1), side) for a in (survey.wanted, survey.known))
    mostly_known = known > gaps
    crossed = (mostly_known & (gaps > STRIPE_SHARE * known)).sum((1, 2))
    return bool((crossed > 0.9 * mostly_known.sum((1, 2)).clip(FEWEST_PERIODS)).any())


def _meets_its_suspects(screening: Screening, survey: Survey, replaces: np.ndarray) -> set[int]:
    """Stripes must match the haze that is kept around them, unless other dates' gaps would take
    it on too."""
    series = screening.series
    gappy = series.dates[survey.wanted_counts[series.channels].any(1)]
    alone = len(gappy) == 1 and not replaces[gappy].any()
    return {int(gappy[0])} if alone and _is_striped(series, survey) else set()


class ScreenedScene:
    """A `Scene` in which suspect values are not known, and the channels that are filled `in_time`
    want nothing. `replaces` flags the dates whose suspects are wanted."""

    def __init__(
        self,
        scene: Scene,
        screenings: Sequence[Screening],
        replaces: np.ndarray,
        in_time: Sequence[np.ndarray],
        survey: Survey,
    ) -> None:
        self.scene, self.shape, self.replaces = scene, scene.shape, replaces
        self.in_space = np.ones(scene.shape[2] * scene.shape[3], bool)
        self.in_space[np.concatenate([np.zeros(0, int), *in_time])] = False
        self.places = {
            int(each.series.dates[place]): (each, int(place))
            for each in screenings
            for place in np.flatnonzero(each.series.own)
        }
        self.gappy = survey.wanted_counts.reshape(scene.shape[2:]).any(0)
        self.as_seen = set().union(*(_meets_its_suspects(e, survey, replaces) for e in screenings))
        # The bands of a date ask one after another.
        self.clearness = lru_cache(2)(self._clearness)

    def name(self, channel: int) -> str:
        return self.scene.name(channel)

    def suspects(self, date: int, window: Window) -> np.ndarray | None:
        if date not in self.places:
            return None
        screening, place = self.places[date]
        return screening.suspects(place, window)

    def _clearness(self, date: int, window: Window) -> np.ndarray:
        if date not in self.places:
            return np.ones(window.shape)
        screening, place = self.places[date]
        return screening.clearness(place, window)

    def _doubted(self, date: int, window: Window) -> np.ndarray | bool:
        """Ignoring a value takes less than replacing it, if there is a clearer date to learn from."""
        screening, place = self.places[date]
        cloudier = screening.suspect_counts[place] > screening.suspect_counts.min()
        return bool(cloudier) and self.clearness(date, window) < LEAST_CLEARNESS

    def read(self, window: Window, channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, wanted = self.scene.read(window, channels)
        dates = channels % self.shape[3]
        for date in set(dates.tolist()) - self.as_seen:
            if (suspects := self.suspects(date, window)) is not None:
                ignored = suspects | self._doubted(date, window)
                # A rim that is kept is solved for too, or it would cut its gap off from the ground.
                solved = ignored if self.gappy[date] else suspects & self.replaces[date]
                for row in np.flatnonzero(dates == date):
                    wanted[row] |= solved & ~np.isnan(values[row])
                    np.putmask(values[row], ignored, np.nan)
        wanted[~self.in_space[channels]] = False
        return values, wanted

    def surveyed(self, given: Survey, needed: bool, runtime: Runtime) -> Survey:
        """The dates with suspects are read again only if something learns from this scene."""
        survey = replace(given, wanted=given.wanted * self.in_space[:, None, None])
        flagged = [date for date, (e, place) in self.places.items() if e.suspect_counts[place]]
        in_space = (self.in_space & (given.known_counts > 0)).reshape(self.shape[2:]).any(0)
        needed |= bool(survey.wanted.any() or (in_space & self.replaces)[flagged].any())
        return survey_scene(self, runtime, survey, flagged) if needed and flagged else survey
