"""The error to expect of a series' fill, from how well the same fill predicts what is known.

Variances are worked out for cells of four pixels a side: (bands, rows, columns).
"""

from __future__ import annotations

import numpy as np

from ..planes import TINY
from .fill import DateFill, SeriesFill

# How strongly the errors of dates that look like the predicted one are preferred, and the variance
# that is added for what the references never showed, as a share of the ground's.
LIKENESS, LEAST_CHANGE = 3.0, 0.06
# With one other date, the variance of the change reaches the ground's in this many days. It grows
# for a season.
CHANGE_DAYS, SEASON_DAYS = 12, 60
# With this many clear pixels, a date's own residuals say three times what the other dates' do.
TELLING_PIXELS = 700
# What is added of these squares: the discord among the dates that make the prior, the date's
# correction to it, and the haze that was taken off. With them the estimate fits real series best.
DISCORD, CORRECTION, HAZE = 0.1, 0.07, 0.4
# Of the prior's variance this share follows the pattern of its errors, and this share is even.
PATTERNED, EVEN = 0.4, 0.12
# The references' residuals are held for only about this many values at a time.
MOST_VALUES_AT_ONCE = 2**21


class SeriesErrors:
    def __init__(self, fill: SeriesFill) -> None:
        self.fill, complete = fill, fill.complete
        self.projected, self.blur = fill.kernels.projected, fill.kernels.blur
        self.cells, self.means = self._cells(complete), complete.mean((2, 3))
        self.ground = np.median(complete[..., ::2, ::2].var((2, 3)), 0) + TINY
        weights, variances = fill.process.left_out

        def squares_of(bands: slice) -> np.ndarray:
            residuals = self.projected(np.eye(len(complete)) - weights, complete[:, bands])
            return self._cells(np.square(residuals, out=residuals))

        step = max(1, MOST_VALUES_AT_ONCE // complete[:, 0].size)
        parts = [slice(first, first + step) for first in range(0, complete.shape[1], step)]
        self.squares = np.concatenate(list(fill.runtime.map(squares_of, parts)), 1)
        self.squares /= variances[:, None, None, None].astype(np.float32)
        self.sizes = self.squares.mean((2, 3)) + TINY
        self.unseen = self.ground[:, None, None] * self.blur(self._cells(~fill.seen), 1)

    def of(self, date: int, found: DateFill) -> np.ndarray:
        about = self.fill.days[date], *self.fill.prediction_of(date), found.prior
        of_prior, pattern = self._of_prior(*about)
        trust = 1 - 1 / (1 + found.clear_pixels / TELLING_PIXELS) ** 2
        far = 1 - 0.95 * self.blur(self._cells(found.weights), 1)
        return (
            (1 - trust) * of_prior
            + trust * found.misfit[:, None, None] * (1 + pattern) / 2 * far
            + self._of_correction(found)
            + HAZE * found.haze[:, None, None]
            + self.unseen
        )

    def of_prediction(
        self, day: float, shares: np.ndarray, variance: float, prior: np.ndarray
    ) -> np.ndarray:
        """For a day that shows nothing."""
        return self._of_prior(day, shares, variance, prior)[0] + self.unseen

    def by_pixel(self, variances: np.ndarray) -> np.ndarray:
        """As errors."""
        return self.fill.weights.by_pixel(self.fill.kernels.doubled(np.sqrt(variances + TINY)))

    def _cells(self, planes: np.ndarray) -> np.ndarray:
        return self.fill.kernels.halved(self.fill.kernels.halved(planes))

    def _of_correction(self, found: DateFill) -> np.ndarray:
        """Its bias may be haze. Its pattern is doubted no more than the date's own pixels show."""
        correction = found.predicted - found.prior
        bias = correction.mean((1, 2), keepdims=True)
        pattern = CORRECTION * self.blur(self._cells(np.square(correction - bias)), 1)
        return CORRECTION * np.square(bias) + np.minimum(pattern, found.misfit[:, None, None])

    def _of_prior(
        self, day: float, shares: np.ndarray, variance: float, prior: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The variance, and its pattern about 1: from the references, each left out in turn, or
        with too few of them from the time between."""
        fill, cells, used = self.fill, self._cells(prior), np.flatnonzero(shares)
        if len(used) < 2:
            apart = np.abs(fill.process.days[used] - day).min(initial=SEASON_DAYS)
            usual, pattern = prior.var((1, 2)) * (max(apart, 2) / CHANGE_DAYS) ** 1.6, 1 + 0 * cells
        else:
            # A summer's errors say little of a snowy winter's.
            unlike = (np.square(self.means - cells.mean((1, 2))) / self.ground).mean(1)
            weights = np.square(np.square(fill.quality) / (1 + LIKENESS * unlike))
            weights /= weights.sum()
            usual = np.square(weights @ np.sqrt(self.sizes)) + LEAST_CHANGE * self.ground
            usual, mix = usual * variance, (weights[:, None] / self.sizes).astype(np.float32)
            pattern = self.blur(np.einsum("db,dbij->bij", mix, self.squares), 1)
        shares = np.abs(shares[None]) / (np.abs(shares).sum() + TINY)
        discord = self.projected(shares, np.square(self.cells - cells))[0]
        usual = usual[:, None, None].astype(np.float32)
        return usual * (EVEN + PATTERNED * pattern) + DISCORD * discord, pattern
