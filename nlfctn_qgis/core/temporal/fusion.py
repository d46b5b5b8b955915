"""A coarser sensor observes the mean of many pixels. Its departure from the prediction in time gives
the broad change, as far as the two errors allow, and the fine dates keep the detail.

Values are in the units of the `SeriesFill`. Coarse ones are (dates, bands, coarse pixels).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..planes import TINY, ramp
from .fill import SeriesFill
from .harmonising import DATE_STRAY, band_gains
from .regression import slopes

# A day draws on this many coarse dates.
NEAREST_DATES = 6
# The sensor's own noise is at least this share of the prediction's usual error, in squares.
LEAST_NOISE = 0.06
# What is learnt beyond the gains counts half after this many dates.
TELLING_DATES = 4
# A sensor is trusted between these correlations of its pattern with the prediction's, and
# distrusted between these multiples of the departure that is to be expected, in squares.
SAME_GROUND, TOO_FAR = (0.45, 0.7), (30.0, 12.0)


@dataclass(frozen=True)
class CoarseDates:
    """One sensor's dates on the fine grid: `values` is (dates, bands, rows, columns), NaN in the
    gaps, and `pixels` numbers the sensor's own pixels, which are about `ratio` fine ones wide."""

    values: np.ndarray
    days: np.ndarray
    pixels: np.ndarray
    ratio: float


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    return float(np.interp(1 / 2, np.cumsum(weights[order]) - weights[order] / 2, values[order]))


class Fusion:
    """`zero` is each band's value of no light. `finished` gives the fine sensor's image of a day as
    it stands, and `screened` the clear-sky probability of coarse dates that are on the fine grid."""

    def __init__(
        self,
        fill: SeriesFill,
        dates: CoarseDates,
        zero: np.ndarray,
        harmonises: bool,
        finished: Callable[[float], np.ndarray | None],
        screened: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self.fill, self.dates, self.days = fill, dates, dates.days
        _, labels, counts = np.unique(dates.pixels, return_inverse=True, return_counts=True)
        self.labels = labels.reshape(dates.pixels.shape)
        shares = (1 / counts[self.labels.ravel()]).astype(np.float32)
        self.averaging = sparse.csr_matrix((shares, (self.labels.ravel(), np.arange(labels.size))))
        self.bands = np.flatnonzero(~np.isnan(dates.values).all((0, 2, 3)))
        given, zero = dates.values[:, self.bands], zero[self.bands, None]
        unseen = np.isnan(given).any(1)
        # A pixel that the window's edge cuts shows other ground too.
        self.clear = (self.coarse(unseen) < 0.01) & (
            counts >= min(dates.ratio**2 / 2, counts.max())
        )
        seen, self.references = self.coarse(np.nan_to_num(given)) - zero, self.coarse(fill.complete)
        self.shares = fill.process.predicting(self.days)[0]
        expected = np.tensordot(self.shares, self.references, 1)
        for date, day in enumerate(self.days):
            if (image := finished(day)) is not None:
                expected[date] = self.coarse(image)
        self.expected = expected[:, self.bands] - zero
        apart = np.abs(self.days[:, None] - fill.process.days).min(1)
        self.gains, self.pairs = np.ones(len(self.bands)), 0.0
        for screens in (True, False):
            if harmonises:
                self.gains, self.pairs = band_gains(seen, self.expected, self.clear, apart)
            if screens:
                whole = np.full(dates.values.shape, np.nan, np.float32)
                whole[:, self.bands] = (given - zero[..., None]) / self.gains[:, None, None] + zero[
                    ..., None
                ]
                self.clear &= self.coarse(screened(whole)) > 1 / 2
        self.departures = (seen / self.gains[:, None] - self.expected) * self.clear[:, None]
        self.spans = np.diag(fill.process.error_covariance(self.days))
        self.shift = self._take_off_the_sensor() if harmonises else np.zeros(2)
        self._weigh()

    def coarse(self, planes: np.ndarray) -> np.ndarray:
        flat = planes.reshape(-1, self.labels.size).astype(np.float32, copy=False)
        return np.array([self.averaging @ each for each in flat]).reshape(*planes.shape[:-2], -1)

    def _levels(self, values: np.ndarray) -> np.ndarray:
        """Each date's and band's mean over its clear pixels."""
        clear = self.clear[:, None]
        return (values * clear).sum(2, keepdims=True) / np.maximum(clear.sum(2, keepdims=True), 1)

    def _take_off_the_sensor(self) -> np.ndarray:
        """A ridge regression of the departures' pattern on the bands, and on the slopes that a
        shift and a blur bring. Returns the shift, in fine pixels down and across."""
        fill, clear = self.fill, self.clear[:, None]
        steps = self.coarse(
            np.array([slopes(each[self.bands], fill.kernels) for each in fill.complete])
        )
        terms = np.tensordot(self.shares, steps, 1) * clear[:, None]
        worth = 1 / (self.spans + self.spans.min())
        worth = worth / worth.max()
        pattern = (self.departures - self._levels(self.departures)) * clear
        gram = np.einsum("d,dibm,djbm->ij", worth, terms, terms)
        ridge = (np.trace(gram) / 3 * 20 / (self.clear.sum() + 1) + TINY) * np.eye(3)
        factors = np.linalg.solve(gram + ridge, np.einsum("d,dibm,dbm->i", worth, terms, pattern))
        moved = np.tensordot(factors, terms, (0, 1))
        ground = (self.expected - self._levels(self.expected)) * clear
        gram = np.einsum("d,dim,djm->ij", worth, ground, ground)
        moments = np.einsum("d,dim,djm->ij", worth, ground, pattern - moved)
        mix = np.linalg.solve(
            gram + (0.03 * np.trace(gram) / len(gram) + TINY) * np.eye(len(gram)), moments
        )
        count = float(worth @ self.clear.mean(1))
        self.departures -= moved + np.einsum("ij,dim->djm", mix, ground) * count / (
            count + TELLING_DATES
        )
        return factors[:2]

    def _weigh(self) -> None:
        """The errors of the prediction at this scale come from the reference dates, each left out.
        What the departures have beyond those is the sensor's noise."""
        fill, clear, bands = self.fill, self.clear[:, None], self.bands
        weights = fill.process.left_out[0]
        left_out = np.eye(len(weights)) - weights
        scale = np.sqrt(
            fill.process.left_out_spans
            * len(weights)
            / (fill.quality**2 / np.mean(fill.quality**2))
        )
        residuals = np.tensordot(left_out, self.references, 1) / scale[:, None, None]
        fine = np.tensordot(left_out, fill.complete[..., ::3, ::3], 1) / scale[:, None, None, None]
        level = residuals.mean(2)
        moments = np.einsum("dim,djm->ij", residuals, residuals) / residuals.shape[2]
        self.broad = (np.diag(moments) / (np.square(fine).mean((2, 3)).sum(0) + TINY)).clip(0, 1)
        own = moments[np.ix_(bands, bands)]
        self.to_all_bands = np.linalg.solve(
            own + (0.01 * np.trace(own) / len(own) + TINY) * np.eye(len(own)), moments[bands]
        ).T
        self.to_all_bands[bands] = np.eye(len(bands))
        of_level = np.square(level[:, bands]).sum(0).mean() + TINY
        self.signals = np.array([of_level, max(np.trace(own) / len(own) - of_level, 0) + TINY])
        self.level = self._levels(self.departures)
        self.pattern = (self.departures - self.level) * clear
        shown = self.clear.sum(1)
        squares = np.array(
            [
                np.square(self.level).mean((1, 2)),
                np.square(self.pattern).mean(1).sum(1) / np.maximum(shown, 1),
            ]
        )
        worth = np.sqrt(shown / max(shown.max(), 1)) / np.square(self.spans + self.spans.min())
        worth /= worth.sum() + TINY
        usual = self.signals * np.median(fill.process.left_out_spans)
        # A median, since what only this sensor saw, such as a harvest, is no noise.
        beyond = squares - self.signals[:, None] * self.spans
        excess = np.array([_weighted_median(each, worth) for each in beyond])
        # With few dates in common, a date's level is taken to stray.
        stray = np.square(DATE_STRAY * self.expected).mean() / (1 + self.pairs)
        self.noises = np.maximum(excess, LEAST_NOISE * usual) + np.array([stray, 0])
        ground = (self.expected - self._levels(self.expected)) * clear
        seen = ground + self.pattern
        alike = (ground * seen).sum() / np.sqrt(
            np.square(ground).sum() * np.square(seen).sum() + TINY
        )
        surprise = (
            np.median((squares.sum(0) / (self.signals.sum() * self.spans + usual.sum()))[shown > 0])
            if shown.any()
            else 0
        )
        self.trust = float(
            ramp(surprise, *TOO_FAR) * (ramp(alike, *SAME_GROUND) if shown.max() > 3 else 1)
        )

    def seen_on(self, day: float) -> np.ndarray:
        """The fine pixels that the sensor saw clear that day."""
        return (self.clear[self.days == day].any(0) & (self.trust > 0))[self.labels]

    def of_prediction(self, day: float) -> tuple[np.ndarray, np.ndarray]:
        """What to add to a day that the fine sensor missed, and the share of its variance that stays."""
        covariance = self.fill.process.error_covariance(np.r_[day, self.days])
        merit = np.abs(covariance[0, 1:]) / np.sqrt(self.spans) * np.sqrt(self.clear.mean(1))
        near = np.argsort(-merit, kind="stable")[:NEAREST_DATES]
        return self._update(covariance[np.ix_(np.r_[0, near + 1], np.r_[0, near + 1])], near)

    def of_gaps(self, day: float, variance: float) -> tuple[np.ndarray, np.ndarray] | None:
        """The same for a fine date whose gaps have this mean variance, if the sensor saw that day."""
        if not len(near := np.flatnonzero(self.days == day)[:1]):
            return None
        span = variance * self.broad.mean() / self.signals.sum() + TINY
        return self._update(np.full((2, 2), span), near)

    def _update(self, covariance: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A pixel's gains depend only on which of the `near` dates saw it, so they come from a table."""
        cases = (np.arange(2 ** len(near))[:, None] >> np.arange(len(near))) & 1
        case = 2 ** np.arange(len(near)) @ self.clear[near]
        change, explained = np.zeros(self.pattern.shape[1:]), np.zeros(len(case))
        for part, signal, noise in zip((self.level, self.pattern), self.signals, self.noises):
            among = covariance[1:, 1:] * cases[:, None] * cases[
                ..., None
            ] + noise / signal * np.eye(len(near))
            gains = (
                self.trust * np.linalg.solve(among, (covariance[0, 1:] * cases)[..., None])[..., 0]
            )
            change += np.einsum(
                "md,dbm->bm", gains[case], np.broadcast_to(part[near], self.pattern[near].shape)
            )
            explained += (
                (gains @ covariance[0, 1:])[case] / covariance[0, 0] * signal / self.signals.sum()
            )
        change, smooth = (self.to_all_bands @ change).astype(np.float32), self._smoothed
        fine = smooth(change)
        # Smoothing takes contrast away, and one more step gives most of it back.
        fine += smooth(change - self.coarse(fine))
        return fine, 1 - self.broad[:, None, None].astype(np.float32) * smooth(
            explained[None].clip(0, 1)
        )

    def _smoothed(self, values: np.ndarray) -> np.ndarray:
        return self.fill.kernels.blur(
            values.astype(np.float32)[:, self.labels], round(self.dates.ratio / 2, 1)
        )
