"""Decides, for one window of cells, which unmasked values are cloud, haze or shadow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ..prepare.planes import TINY, blur, medians, ramp, weighted_mean
from ..series.process import closeness
from .haze import FEWEST_CELLS, Haze, measure_haze
from .pairs import blame, unsafe_cells
from .rims import narrow_rims
from .scores import CLEAR_RISE, OVERCAST_DETAIL, SKIRT, SURE_SCORE, SURELY_HAZY, cell_scores, veils
from .spikes import find_spikes, first_weights
from .whiteness import white_patches, white_skirts

# On a hazy date, a rise of this many in all bands is cloud however small the patch.
SPECK_RISE = 4.0
# Once this share of a date is masked or suspect, the rest is almost never clear.
OVERCAST_SHARE = 0.93
# A date with no mask in the window is less likely hazy, by these log odds.
UNMASKED_ODDS = 2.5
# The log odds rise by this much for each factor of e by which a narrow rim stands out more
# than that many times.
RIM_ODDS, RIM_WITHOUT_ODDS = 3.0, 1.8
# Of two dates, one that is surely the cloudier or the clearer is at least this far from even odds.
PAIR_ODDS = 3.0
# Water and air change smoothly on every date. So the clearest tenth of the dates has at most
# these log odds, and the others move down with it.
CLEAREST_ODDS = -2.0
# A flat overcast leaves no residual, but has lost the ground's detail: from this share of what the
# clearer dates keep down to that, the odds rise to this.
LOST_DETAIL, LOST_DETAIL_ODDS = (0.45, 0.15), 6.0
# Islands of a hazy date only make a patchwork, so with this share of its unmasked ground suspect,
# the rest goes too, and the date gets those log odds.
MOSTLY_SUSPECT, OVERCAST_ODDS = 0.7, 9.0
# So does the rest of a date that has this chance of haze, and is to that share cloud.
HAZY, MOSTLY_CLOUD = 0.75, 0.75
# Or only to this share, if most of the rest lies under a faint veil too.
PATCHY_SHARE = 0.15
# Clouds next to each other in time are peeled off one a pass; more passes changed nothing. They
# stop once no date has more than this chance of haze, or that share of thick cloud.
PASSES, SETTLED_DOUBT, SETTLED_SHARE = 3, 0.25, 0.05
# Even an overcast date is a faint witness, so that no cell is left without one. So is a suspect.
LEAST_QUALITY, SUSPECT_WEIGHT = 0.02, 1e-3


@dataclass(frozen=True)
class Suspects:
    """A cell is suspect where `scores` reaches 1. The rest is by date: the `odds` of haze and
    the detail `explained`, as in `Haze`; its `quality` as a witness; and the share of its clouds
    whose ground is `shown` by another date."""

    scores: np.ndarray
    odds: np.ndarray
    explained: np.ndarray
    quality: np.ndarray
    shown: np.ndarray


def find_suspects(
    values: np.ndarray, masked: np.ndarray, days: np.ndarray, units: np.ndarray
) -> Suspects:
    """`values` is (dates, bands, rows, columns), NaN where a cell is not wholly known. `units`
    says, by band, what a step of 1 is in the caller's units."""
    known = ~np.isnan(values).any(1)
    live = known.any((1, 2))
    shown = ((masked & known.any(0)).sum((1, 2)) + 1) / (masked.sum((1, 2)) + 1)
    blank = np.zeros(len(days))
    found = Suspects(np.zeros(known.shape, np.float32), blank + np.nan, blank, blank + 1, shown)
    if live.any():
        values = np.where(known[live, None], values[live], np.float32(0))
        part = _Screening(values, known[live], masked[live], units).run(
            closeness(days)[np.ix_(live, live)]
        )
        for whole, some in zip(vars(found).values(), vars(part).values()):
            whole[live] = some
    return found


class _Screening:
    """One window's dates that show anything. The evidence is that of the last pass.

    By cell: `tested` is what another date shows too, `found` what a pass took for suspect, and
    `clouds` the masks with the thick suspects. By date: `doubt` is the chance of haze.
    """

    def __init__(
        self, values: np.ndarray, known: np.ndarray, masked: np.ndarray, units: np.ndarray
    ) -> None:
        self.values, self.known, self.units = values, known, units
        self.masked = self.clouds = masked & ~_is_striped(masked)[:, None, None]
        self.inside = np.maximum((self.masked | known).sum((1, 2)), 1)
        self.quality = 0.1 + 0.9 * (1 - self._share(self.masked)) ** 6
        self.several, self.white = len(values) > 2, np.zeros_like(known)
        self.weights = first_weights(values, known) if self.several else known.astype(np.float32)
        self.cloudier, self.clearer = (
            blame(values, known.all(0)) if len(values) == 2 else (None, None)
        )

    def _share(self, cells: np.ndarray) -> np.ndarray:
        return cells.sum((1, 2)) / self.inside

    def run(self, near: np.ndarray) -> Suspects:
        for _ in range(PASSES if self.several else 1):
            self._look(near)
            thickest = self._share(self.clouds & ~self.masked).max()
            if self.doubt.max() < SETTLED_DOUBT and thickest < SETTLED_SHARE:
                break
        self._add_overcast_dates()
        self._add_small_clouds()
        self._add_untested_clouds()
        clouds = self.masked | self.found
        counts, shown = clouds.sum((1, 2)), (clouds & self.spikes.seen).sum((1, 2))
        # Gaps that are not clouds say nothing of the sky.
        self.odds[(counts == 0) & ~self.known.all((1, 2))] -= UNMASKED_ODDS
        return Suspects(
            self.scores, self.odds, self.haze.explained, self.quality, (shown + 1) / (counts + 1)
        )

    def _look(self, near: np.ndarray) -> None:
        values, known = self.values, self.known
        self.spikes = spikes = find_spikes(values, known, near, self.quality, self.weights)
        self.haze = measure_haze(values, known, self.masked, self.clouds, spikes)
        self.odds = odds = _odds(self.haze, self._share(self.clouds))
        if self.clearer is not None:
            odds[self.clearer] = np.fmin(odds[self.clearer], -PAIR_ODDS)
        if self.cloudier is not None:
            odds[self.cloudier] = np.fmax(odds[self.cloudier], PAIR_ODDS)
        self.doubt = expit(np.nan_to_num(odds, nan=0)).astype(np.float32)
        doubt = self.doubt[:, None, None]
        self.scores = scores = cell_scores(
            values, known, self.clouds, spikes, self.haze, doubt, self.quality
        )
        if self.cloudier is not None:
            scores[self.clearer] = 0
        # A later pass may have cloudier witnesses, which does not make a white patch ground.
        self.white |= white_skirts(values, known, scores >= 1, spikes, self.units)
        scores[self.white] = SURE_SCORE

        self.found, self.tested = (scores >= 1) & known, known & spikes.seen
        self.suspect = (self.found & self.tested).sum((1, 2)) / np.maximum(
            self.tested.sum((1, 2)), FEWEST_CELLS
        )
        self.quality = np.minimum((1 - self.doubt) * (1 - self.suspect) ** 2 + LEAST_QUALITY, 1)
        # Faint or dark suspects are too often fields to speak against the rest of their date.
        thick = (spikes.rise > 2 * CLEAR_RISE) | (values.shape[1] == 1) | (doubt > 0.5)
        self.clouds = self.masked | (self.found & thick)
        self.weights = spikes.weights * np.where(self.found, SUSPECT_WEIGHT, 1).astype(np.float32)

    def _add_overcast_dates(self) -> None:
        doubt, cloudy = self.doubt, self._share(self.clouds)
        overcast = (self.suspect > 0.5) & (cloudy > OVERCAST_SHARE)
        overcast |= (doubt > 0.5) & (self.suspect > MOSTLY_SUSPECT)
        overcast |= (doubt > HAZY) & (cloudy > MOSTLY_CLOUD)
        patchy = (doubt > SURELY_HAZY[0]) & (cloudy > PATCHY_SHARE)
        if self.several and patchy.any():
            veiled = veils(self.tested, self.haze, self.quality)
            overcast |= patchy & (medians(veiled, self.known & ~self.found) > SKIRT)
        self.scores[overcast], self.odds[overcast] = SURE_SCORE, OVERCAST_ODDS

    def _add_small_clouds(self) -> None:
        """Narrow rims, which also speak for haze; and on hazy dates, specks."""
        # Where the ground itself moves, as the sea does, residuals differ from place to place anyway.
        judged = self.haze.explained > OVERCAST_DETAIL
        if self.cloudier is not None:
            judged[self.clearer] = False
        small, excess = narrow_rims(
            self.haze.residual, self.tested & judged[:, None, None], self.masked
        )
        self.odds += RIM_ODDS * np.log(np.maximum(excess / RIM_WITHOUT_ODDS, 1))
        specks = self.tested & (self.spikes.rise > SPECK_RISE) & ~self.spikes.one_sided
        specks[~(self.odds > 0)] = False
        if specks.any():
            small |= ndimage.maximum_filter(specks, (1, 3, 3))
        self.scores[small] = SURE_SCORE

    def _add_untested_clouds(self) -> None:
        """Where no other date shows the ground, such as in a reference under the input's gap."""
        scores, lone = self.scores, self.known & ~self.tested
        scores[white_patches(self.values, lone, self.tested & ~self.found, self.units)] = SURE_SCORE
        for date in range(2) if len(scores) == 2 else ():
            clear = scores[date] < 1
            if date == self.cloudier or 1 - clear[self.known[date]].mean() > SETTLED_SHARE:
                unsafe = unsafe_cells(self.values, date, lone[date], clear & self.tested[date])
                scores[date, unsafe] = SURE_SCORE


def _odds(haze: Haze, cloud_shares: np.ndarray) -> np.ndarray:
    odds, measured = haze.odds.copy(), ~np.isnan(haze.odds)
    if measured.sum() >= 4:
        odds -= max(0, np.quantile(odds[measured], 0.1) - CLEAREST_ODDS)
    if (
        measured.sum() >= 3
        and (usual := np.quantile(haze.explained[measured], 0.8)) > OVERCAST_DETAIL
    ):
        lost = ramp(haze.explained / usual, *LOST_DETAIL)
        odds += lost * np.maximum(LOST_DETAIL_ODDS - odds, 0)
    return odds - UNMASKED_ODDS * ramp(cloud_shares, 0.03, 0)


def _is_striped(masked: np.ndarray) -> np.ndarray:
    """For each date, whether its gaps are thin and parallel. Such gaps say nothing of the sky."""
    down, across = np.gradient(blur(masked, 1), axis=(1, 2))
    a, b, c = (
        np.einsum("tij,tij->t", *pair) for pair in ((down, down), (across, across), (down, across))
    )
    parallel = np.hypot(a - b, 2 * c) / (a + b + TINY)
    return (parallel > 0.6) & (weighted_mean(blur(masked, 4), masked) < 0.7)
