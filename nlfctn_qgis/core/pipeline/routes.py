"""Which of the two fills each channel gets, and the scene as the fill in space sees it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..options import Options
from ..planes import pooled
from ..prepare.series import Series
from ..prepare.survey import Survey, survey_scene
from ..runtime import Runtime
from ..scene import Scene, Window
from ..simulation import STRIPE_PERIOD
from .cubes import FilledCube

# A series is cloudy if this share of its gaps lie deep in holes of all bands, or if screening
# finds this much for each gap. Stripes and dead lines do neither.
BROAD_SHARE, MISSED_PER_GAP = 0.15, 0.25
# A date with less than this share of its pixels to learn from is filled in time, whatever it holds.
LEAST_KNOWN = 0.15
LEAST_CLEAR_SKY = 0.6
# With so few dates, stripes are better filled in space, unless clouds hide more than they do.
FEW_DATES = 3
# A date is striped if it has this share of gaps in nearly every square as wide as Landsat 7's stripes
# lie apart, and so many such squares.
STRIPE_SHARE, FEWEST_PERIODS = 0.02, 9


def filled_in_time(
    series: Series, optical: bool, suspects: np.ndarray, survey: Survey, options: Options
) -> np.ndarray:
    """Flags (dates, bands). The other channels are filled in space. `suspects` counts each date's."""
    known, gaps = survey.known_counts[series.channels], survey.wanted_counts[series.channels]
    chosen = known == 0
    if options.method == "adaptive":
        usable = (known.max(1) - suspects) / (known + gaps).max(1).clip(1)
        holes = not survey.is_scattered(series.channels.ravel())
        # A date is predicted only from others that together show half as much ground as it does.
        guided = (usable.sum() - usable > np.clip(usable / 2, LEAST_KNOWN, None)) & (
            holes or usable.max() > 0.5
        )
        cloudy = optical and _is_cloudy(series, suspects.sum(), survey)
        chosen |= (guided & (cloudy | (usable < LEAST_KNOWN)))[:, None]
    return chosen & (np.count_nonzero(known.any(1)) > known.any(1))[:, None]


def _is_cloudy(series: Series, missed: float, survey: Survey) -> bool:
    shown = series.channels[survey.known_counts[series.channels].any(1)]
    gaps = survey.wanted[shown].mean(1)
    hidden = (survey.known[shown] == 0).all(1) & (gaps > 0)
    # A cell of a large scene's survey is broad by itself.
    width = 3 if survey.cell < 12 else 1
    broad = ndimage.minimum_filter(hidden, (1, width, width))
    if len(shown) <= FEW_DATES and is_striped(series, survey):
        return bool(missed > gaps.sum())
    return bool(
        gaps[broad].sum() >= BROAD_SHARE * gaps.sum() or missed > MISSED_PER_GAP * gaps.sum()
    )


def is_striped(series: Series, survey: Survey) -> bool:
    """Unlike clouds, stripes and dead lines are all over a date, and hide little of any place."""
    side = max(1, round(STRIPE_PERIOD / survey.cell))
    gaps, known = (pooled(a[series.channels].sum(1), side) for a in (survey.wanted, survey.known))
    mostly_known = known > gaps
    crossed = (mostly_known & (gaps > STRIPE_SHARE * known)).sum((1, 2))
    return bool((crossed > 0.9 * mostly_known.sum((1, 2)).clip(FEWEST_PERIODS)).any())


class ScreenedScene:
    """A `Scene` in which suspect values are not known, and the channels that are filled `in_time`
    want nothing. `replaces` flags the dates whose suspects are wanted, and `counts` counts them.
    `places` has each date's cube, and its place there."""

    def __init__(
        self,
        scene: Scene,
        places: Mapping[int, tuple[FilledCube, int]],
        counts: np.ndarray,
        replaces: np.ndarray,
        in_time: Sequence[np.ndarray],
        survey: Survey,
    ) -> None:
        self.scene, self.shape, self.replaces = scene, scene.shape, replaces
        self.places, self.counts = places, counts
        self.in_space = np.ones(scene.shape[2] * scene.shape[3], bool)
        self.in_space[np.concatenate([np.zeros(0, int), *in_time])] = False
        self.gappy = survey.wanted_counts.reshape(scene.shape[2:]).any(0)

    def name(self, channel: int) -> str:
        return self.scene.name(channel)

    def read(self, window: Window, channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, wanted = self.scene.read(window, channels)
        dates = channels % self.shape[3]
        for date in np.unique(dates[self.counts[dates] > 0]).tolist():
            filled, place = self.places[date]
            if (suspects := filled.suspects(place, window)) is None:
                continue
            # Ignoring a value takes less than replacing it, if there is a clearer date to learn from.
            cloudier = self.counts[date] > self.counts[list(self.places)].min()
            ignored = suspects | (cloudier and filled.clear_sky(place, window) < LEAST_CLEAR_SKY)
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
        flagged = np.flatnonzero(self.counts).tolist()
        in_space = (self.in_space & (given.known_counts > 0)).reshape(self.shape[2:]).any(0)
        needed |= bool(survey.wanted.any() or (in_space & self.replaces)[flagged].any())
        return survey_scene(self, runtime, survey, flagged) if needed and flagged else survey
