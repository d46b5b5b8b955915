"""The error to expect of a series' fill, from how well the same fill predicts what is known."""

from __future__ import annotations

import numpy as np

from ..planes import TINY
from .fill import DateFill, SeriesFill

# How strongly the errors of dates that look like the predicted one are preferred, and the variance
# that is added for what the witnesses never showed, as a share of the ground's.
LIKENESS, LEAST_CHANGE = 3.0, 0.06
# With one other date: the variance of the change in ten days, as a share of the ground's. It
# grows for a season. Dates that are not known are taken to be a month apart.
CHANGE_IN_TEN_DAYS, SEASON_DAYS, UNDATED_DAYS = 0.7, 60, 30
# With this many believed pixels, a date's own misfit says as much as the other dates' do. More
# of them also lie nearer to the gaps, so they count more than in proportion.
TELLING_PIXELS, TELLING_POWER = 300, 1.2
# What is added of these squares: the discord among the dates that make the prior, the date's
# correction to it, and the haze that was taken off. With them the estimate fitted real series best.
DISCORD, CORRECTION, HAZE = 0.1, 0.07, 0.4
# Of the prior's variance this share follows the pattern of its errors, and this share is even.
PATTERNED, EVEN = 0.4, 0.12


class ErrorModel:
    def __init__(self, fill: SeriesFill) -> None:
        self.fill, complete = fill, fill.complete
        self.projected, self.blur = fill.kernels.projected, fill.kernels.blur
        self.cells, self.means = self._cells(complete), complete.mean((2, 3))
        self.ground = np.median(complete[..., ::2, ::2].var((2, 3)), 0) + TINY
        misses = self.projected(np.eye(len(complete)) - fill.weights[fill.witnesses], complete)
        self.squares = self._cells(np.square(misses, out=misses))
        self.squares /= fill.variances[fill.witnesses, None, None, None].astype(np.float32)
        self.unseen = self.blur(self._cells(~fill.seen), 1)

    def of(self, date: int, found: DateFill) -> np.ndarray:
        """(bands, rows, columns)."""
        fill = self.fill
        usual, pattern = self._of_prior(date, found.prior)
        shares = np.abs(fill.weights[date, None]) / (np.abs(fill.weights[date]).sum() + TINY)
        discord = self.projected(shares, np.square(self.cells - self._cells(found.prior)))[0]
        trust = 1 - 1 / (1 + (found.believed / TELLING_PIXELS) ** TELLING_POWER)
        far = 1 - 0.95 * self.blur(self._cells(found.weights), 1)
        variance = (
            (1 - trust) * (usual * (EVEN + PATTERNED * pattern) + DISCORD * discord)
            + trust * found.misfit[:, None, None] * (1 + pattern) / 2 * far
            + self._of_correction(found)
            + HAZE * found.haze[:, None, None]
            + self.ground[:, None, None] * self.unseen
        )
        return fill.belief.by_pixel(fill.kernels.doubled(np.sqrt(variance + TINY)))

    def _cells(self, planes: np.ndarray) -> np.ndarray:
        """The error is worked out for cells of four pixels a side."""
        return self.fill.kernels.halved(self.fill.kernels.halved(planes))

    def _of_correction(self, found: DateFill) -> np.ndarray:
        """Its level may be haze. Its pattern is doubted no more than the date's own pixels show."""
        correction = found.predicted - found.prior
        level = correction.mean((1, 2), keepdims=True)
        pattern = CORRECTION * self.blur(self._cells(np.square(correction - level)), 1)
        return CORRECTION * np.square(level) + np.minimum(pattern, found.misfit[:, None, None])

    def _of_prior(self, date: int, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each band's variance, and its pattern about 1: from the witnesses, each left out in
        turn, or with too few of them from the time between."""
        fill = self.fill
        others = fill.witnesses[fill.witnesses != date]
        if len(others) < 2:
            apart = np.abs(fill.days[others] - fill.days[date]).min(initial=SEASON_DAYS)
            apart = max(apart, 3) if fill.dated else UNDATED_DAYS
            usual = prior.var((1, 2), keepdims=True) * CHANGE_IN_TEN_DAYS * (apart / 10) ** 1.6
            return usual, np.ones_like(self.cells[0])
        # A summer's errors say little of a snowy winter's.
        unlike = (np.square(self.means - prior.mean((1, 2))) / self.ground).mean(1)
        weights = np.square(np.square(fill.quality) / (1 + LIKENESS * unlike))
        weights /= weights.sum()
        sizes = self.squares.mean((2, 3)) + TINY
        usual = np.square(weights @ np.sqrt(sizes)) + LEAST_CHANGE * self.ground
        pattern = np.einsum("db,dbij->bij", (weights[:, None] / sizes).astype("f4"), self.squares)
        return fill.variances[date] * usual[:, None, None], self.blur(pattern, 0.8)
