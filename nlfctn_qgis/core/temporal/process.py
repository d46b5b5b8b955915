"""One Gaussian process in time for all pixels, so that predicting a date is one small matrix."""

from __future__ import annotations

from functools import cached_property
from itertools import product

import numpy as np

from ..blocks import YEAR
from ..planes import ramp

# The candidate covariances. Lengths are in usual steps between dates, and the other terms are
# variances, as shares of the drift's. A blend of many does better than the single best one.
LENGTHS, NOISES, ORBIT_SHARES = (3, 8, 20, 50), (0.02, 0.1, 0.3), (0.03, 0.1)
# Few references cannot choose a covariance well, so a straight line between the better half of the
# qualities counts as much as this many of them.
LINE_WORTH = 3
# A date with less weight than this is not worth reading.
NEGLIGIBLE = 0.01
# Each pixel's own mean is all but free.
MEAN_SHARE = 100.0
# Days after which a satellite sees a place from the same angle, and how long two such views are alike.
ORBIT_CYCLES, ORBIT_MEMORY_DAYS = (5, 10, 16), 200


class Process:
    """Fitted to the reference dates' `days`, their `quality`, up to 1, and their second `moments`
    over the pixels.

    Each candidate covariance K counts as far as it predicts references that are left out, whose
    residuals are inv(K) x / diag(inv(K)). `left_out` has the weights and the variances for those.
    """

    def __init__(
        self, days: np.ndarray, dated: bool, quality: np.ndarray, moments: np.ndarray
    ) -> None:
        self.days, steps, apart = days, np.diff(days), np.abs(days[:, None] - days)
        self.good = np.flatnonzero(quality >= quality.max() / 2)
        self.step = float(np.median(steps[steps > 1 / 2])) if (steps > 1 / 2).any() else 1.0
        self.seasonal = dated and apart.max() > YEAR
        # A cycle that few pairs of dates share, or all, is not this satellite's.
        self.cycles = [n for n in ORBIT_CYCLES if dated and 0.3 < _in_step(apart, n).mean() < 0.9]
        among = self._covariances(apart)
        self.noises = np.tile(NOISES, len(among) // len(NOISES))[:, None]
        own, added = np.arange(len(days)), (self.noises + NOISES[1]) * (1 / quality - 1)
        among[:, own, own] += self.noises + added
        self.inverses = np.linalg.inv(among)
        pivots = self.inverses[:, own, own]
        weights, variances = (
            _normalised(np.eye(len(days)) - self.inverses / pivots[..., None]),
            1 / pivots - added,
        )
        residuals = np.eye(len(days)) - weights
        errors = np.einsum("kij,kij->ki", residuals @ moments, residuals)
        # Errors at neighbouring dates are alike, so each date counts as half a test.
        misfits = np.log(np.maximum(errors, 1e-30)) @ quality / 2
        self.shares = np.exp(misfits.min() - misfits) / np.exp(misfits.min() - misfits).sum()
        self.usual = np.log(variances).mean(1, keepdims=True)
        self.left_out = self._blended(weights, variances)

    def predicting(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The references' weights (days, references), and the variance left, about 1 as a rule."""
        covariances = self._covariances(np.abs(days[:, None] - self.days))
        weights = covariances @ self.inverses
        variances = self._covariances(np.zeros((1, 1)))[:, 0] + self.noises
        variances = variances - np.einsum("kdw,kdw->kd", weights, covariances)
        weights, variances = self._blended(_normalised(weights), variances)
        line = np.zeros_like(weights)
        for place in self.good:
            line[:, place] = np.interp(days, self.days[self.good], self.good == place)
        return weights + (line - weights) * LINE_WORTH / (LINE_WORTH + len(self.days)), variances

    def error_covariance(self, days: np.ndarray) -> np.ndarray:
        """Between the errors of the predictions for these days, in units of the drift's variance."""
        weights, every = self.predicting(days)[0], np.r_[days, self.days]
        errors = np.c_[np.eye(len(days)), -weights]
        return errors @ self._mean_covariance(every, len(days)) @ errors.T

    @cached_property
    def left_out_spans(self) -> np.ndarray:
        """The variances of the references, each left out, in the same units."""
        errors = np.eye(len(self.days)) - self.left_out[0]
        return np.diag(errors @ self._mean_covariance(self.days, 0) @ errors.T)

    def _mean_covariance(self, days: np.ndarray, first_reference: int) -> np.ndarray:
        lags, places = np.unique(np.abs(days[:, None] - days), return_inverse=True)
        covariance = (self.shares @ self._covariances(lags))[places].reshape(len(days), -1)
        # A day's own noise is shared by all that is seen on it, and a reference has its own.
        same_day = days[:, None] == days
        same_day[first_reference:], same_day[:, first_reference:] = False, False
        return covariance + self.shares @ self.noises[:, 0] * (
            same_day | np.eye(len(days), dtype=bool)
        )

    def _blended(self, weights: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        relative = np.log(variances) - self.usual
        blend = np.tensordot(self.shares, weights, 1)
        # Dropped gradually, so that a daily series stays smooth.
        blend *= ramp(np.abs(blend), NEGLIGIBLE / 2, NEGLIGIBLE)
        return _normalised(blend[None])[0], np.exp(self.shares @ relative)

    def _covariances(self, apart: np.ndarray) -> np.ndarray:
        drifts, seasons, orbits = [], [0 * apart], [0 * apart]
        for length in LENGTHS:
            steps = apart / (length * self.step)
            drifts += [np.exp(-steps), (1 + np.sqrt(3) * steps) * np.exp(-np.sqrt(3) * steps)]
        if self.seasonal:
            seasons.append(np.exp(-np.square(2 * np.sin(np.pi * apart / YEAR))))
        for cycle, share in product(self.cycles, ORBIT_SHARES):
            orbits.append(share * _in_step(apart, cycle) * np.exp(-apart / ORBIT_MEMORY_DAYS))
        kinds = [MEAN_SHARE + sum(terms) for terms in product(drifts, seasons, orbits)]
        return np.repeat(kinds, len(NOISES), 0)


def _in_step(apart: np.ndarray, cycle: int) -> np.ndarray:
    return np.round(apart) % cycle == 0


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / np.maximum(weights.sum(2, keepdims=True), 1e-9)
