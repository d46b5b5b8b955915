"""Predicts the dates of one window from the other dates, with the error to expect.

Arrays are (dates, bands, rows, columns), float32, in time order, NaN where not known.
"""

from __future__ import annotations

import numpy as np

from ..prepare.planes import (
    TINY,
    across_dates,
    blur,
    enlarged,
    pooled,
    ramp,
    spread_into_holes,
    weighted_mean,
)
from .own_date import fitted_detail, fitted_level
from .process import closeness, time_weights

# A date with less than this share of the best one's quality only fills what the others lack.
LEAST_QUALITY = 0.04
# A witness fades out over about this many pixels towards its gaps, or their outlines would print.
RIM_SIGMA = 2.0
# A date's fine detail is fitted as a mix of this many.
NEAREST_WITNESSES = 6
# The error is worked out for cells of this many pixels.
ERROR_CELL = 4
# The share of a cell's expected variance that comes from its own past errors, not the window's.
LOCAL_ERROR_SHARE = 0.5
# How strongly the errors of dates that look like the predicted one are preferred, and the variance
# that is added for what the witnesses never showed, as a share of the ground's. With these, the
# estimate varied least against the true error on real series.
LIKENESS, LEAST_CHANGE = 3.0, 0.06
# Of the error's variance, about this share is one shift of the whole window.
LEVEL_SHARE = 0.45
# The date's own detail and contrast took about this share of it away on real series.
DETAIL_SHARE = 0.1
# With one other date: the variance of the change in ten days, as a share of the ground's. It
# grows for a season. Dates that are not known are taken to be a month apart.
CHANGE_IN_TEN_DAYS, SEASON_DAYS, UNDATED_DAYS = 0.7, 60, 30


class Prediction:
    """Of the values that are not `known`, suspect ones still lend their own date fine detail.
    `quality` says how far each date's known values can be believed, from 0 to 1."""

    def __init__(
        self,
        values: np.ndarray,
        known: np.ndarray,
        days: np.ndarray,
        dated: bool,
        quality: np.ndarray,
    ) -> None:
        self.values, self.known, self.days = values, known, days
        shares = self.known.mean((1, 2, 3))
        merit = quality * shares
        self.witnesses = np.flatnonzero(merit > LEAST_QUALITY * merit.max())
        self.merit = merit[self.witnesses] / merit.max()
        self.near = closeness(days) * quality.astype(np.float32)
        self.seen_by = self.known.sum(0, dtype=np.int16)
        self.zeroed = np.where(self.known, values, np.float32(0))
        self.present = self.known.astype(np.float32)
        self.complete = self._completed(quality)
        sample = self.complete[..., ::3, ::3].reshape(len(self.witnesses), -1).astype(np.float64)
        sample -= sample.mean(0)
        self.weights, self.variances = time_weights(
            days, dated, self.witnesses, self.merit, sample @ sample.T
        )
        self.means = self.complete.mean((2, 3))
        self.ground = np.median(self.complete[..., ::2, ::2].var((2, 3)), 0) + TINY
        self.dated, self.squares = dated, self._past_errors()

    def of(self, date: int) -> tuple[np.ndarray, np.ndarray]:
        """The date's values and their expected errors: (bands, rows, columns)."""
        order = np.argsort(np.abs(self.days[self.witnesses] - self.days[date]), kind="stable")
        others, own = order[self.witnesses[order] != date], self.values[date]
        if len(others):
            plain = across_dates(self.weights[date, None], self.complete)[0]
        else:
            plain = self._nearby([date])[0]
        variance = self._variance(date, plain, others)
        detail, contrast = fitted_detail(plain, own, self.complete[others[:NEAREST_WITNESSES]])
        if contrast:
            # The contrast among fields says little of that between them and a lake.
            most = _per_pixel_error(variance, plain)
            stretch = contrast * (plain - plain.mean((1, 2), keepdims=True))
            plain = plain + np.clip(stretch, -most, most)
        before = LEVEL_SHARE * variance.mean((1, 2), dtype=np.float64)
        shift, after = fitted_level(
            plain, np.where(self.known[date], own, np.float32(np.nan)), before
        )
        variance = variance * (1 - LEVEL_SHARE * (1 - after / before))[:, None, None]
        if detail.any():
            variance *= 1 - DETAIL_SHARE
        values = plain + detail
        values += shift[:, None, None]
        errors = _per_pixel_error(variance, plain)
        unseen = self.seen_by == self.known[date]
        if unseen.any():
            errors = np.hypot(errors, blur(unseen, 2) * plain.std((1, 2), keepdims=True))
        return values, errors

    def _nearby(self, dates: np.ndarray | list[int]) -> np.ndarray:
        """The mean of the other dates that show each pixel; else the date's own; else from around."""
        near = self.near[dates] + 1e-9 * np.eye(len(self.days))[dates]
        means = across_dates(near, self.zeroed)
        means /= across_dates(near, self.present) + np.float32(1e-30)
        return means if self.seen_by.all() else spread_into_holes(means, self.seen_by > 0)

    def _completed(self, quality: np.ndarray) -> np.ndarray:
        complete = self.zeroed[self.witnesses]
        gappy = np.flatnonzero(~self.known[self.witnesses].all((1, 2, 3)))
        for place, guess in zip(gappy, self._nearby(self.witnesses[gappy]) if len(gappy) else ()):
            date = self.witnesses[place]
            present = self.present[date]
            departure = (complete[place] - guess) * present
            shift = weighted_mean(departure, present)[:, None, None] * np.float32(quality[date])
            fade = present * ramp(blur(present, RIM_SIGMA), 0.45, 0.95)
            complete[place] = guess + shift + fade * (departure - shift)
        return complete

    def _past_errors(self) -> np.ndarray:
        """Each witness's squared error when it is left out, over its variance, by cell."""
        residuals = self.complete - across_dates(self.weights[self.witnesses], self.complete)
        squares = pooled(np.square(residuals, out=residuals), ERROR_CELL)
        squares /= self.variances[self.witnesses, None, None, None].astype(np.float32)
        return squares

    def _variance(self, date: int, plain: np.ndarray, others: np.ndarray) -> np.ndarray:
        """From the errors at nearby witnesses, and with few of those from the time between."""
        apart = np.abs(self.days[self.witnesses[others]] - self.days[date]).min(initial=SEASON_DAYS)
        apart = max(apart, 3) if self.dated else UNDATED_DAYS
        presumed = plain.var((1, 2), keepdims=True) * CHANGE_IN_TEN_DAYS * (apart / 10) ** 1.6
        if len(others) < 2:
            return np.broadcast_to(presumed + TINY, self.squares.shape[1:])
        # A summer's errors say little of a snowy winter's.
        unlike = (np.square(self.means - plain.mean((1, 2))) / self.ground).mean(1)
        weights = np.square(self.merit / (1 + LIKENESS * unlike))
        weights /= weights.sum()
        sizes = self.squares.mean((2, 3)) + TINY
        usual = np.square(weights @ np.sqrt(sizes)) + LEAST_CHANGE * self.ground
        pattern = blur(across_dates(weights[None], self.squares / sizes[..., None, None])[0], 0.8)
        return self.variances[date] * usual[:, None, None] * (1 + LOCAL_ERROR_SHARE * (pattern - 1))


def _per_pixel_error(variance: np.ndarray, plain: np.ndarray) -> np.ndarray:
    return enlarged(np.sqrt(variance, dtype=np.float32), ERROR_CELL, plain.shape[1:])
