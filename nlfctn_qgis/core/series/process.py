"""One Gaussian process in time for all pixels, so that predicting a date is one small matrix."""

from __future__ import annotations

from itertools import product

import numpy as np

# The candidate covariances. Lengths are in usual steps between dates, and the other terms are
# variances, as shares of the drift's. A blend of many did better than the single best one.
LENGTHS = (3, 8, 20, 50)
NOISES = (0.03, 0.1, 0.3)
ORBIT_SHARES = (0.03, 0.1)
SEASON_SHARE = 1.0
# Each pixel's own mean is all but free.
MEAN_SHARE = 100.0
# Days after which a satellite sees a place from the same angle: Sentinel-2's and Landsat's.
ORBIT_CYCLES = (5, 10, 16)
# Two views from one angle are alike for about this long.
ORBIT_MEMORY_DAYS = 200
YEAR = 365.25
# Errors at neighbouring dates are alike, so each date counts as this much of a test.
EVIDENCE_PER_DATE = 0.5


def usual_step(days: np.ndarray) -> float:
    steps = np.diff(days)
    return float(np.median(steps[steps > 0.4])) if (steps > 0.4).any() else 1.0


def time_weights(
    days: np.ndarray, dated: bool, witnesses: np.ndarray, quality: np.ndarray, moments: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each date, the weights of the witnesses (dates, witnesses) and the variance left.

    A date's own weight is 0. `quality` is each witness's, up to 1, and `moments` their second
    moments over the pixels. Each candidate covariance K counts as far as it predicts witnesses
    that are left out, whose residuals are inv(K) x / diag(inv(K)).
    """
    drifts = np.array(_covariances(days, dated))
    covariances = np.repeat(drifts[:, :, witnesses], len(NOISES), 0)
    noises = np.tile(NOISES, len(drifts))[:, None]
    count, own = len(witnesses), np.arange(len(witnesses))
    among = covariances[:, witnesses]
    added = (noises + 0.1) * (1 / quality - 1)
    among[:, own, own] += noises + added
    inverses = np.linalg.inv(among)
    weights = np.matmul(covariances, inverses)
    variances = np.repeat(drifts[:, 0, :1], len(NOISES), 0) + noises
    variances = variances - np.einsum("kdw,kdw->kd", weights, covariances)
    pivots = inverses[:, own, own]
    weights[:, witnesses] = np.eye(count) - inverses / pivots[..., None]
    variances[:, witnesses] = 1 / pivots - added
    weights /= np.maximum(weights.sum(2, keepdims=True), 1e-9)

    residuals = np.eye(count) - weights[:, witnesses]
    errors = np.einsum("kij,kij->ki", residuals @ moments, residuals)
    misfits = np.log(np.maximum(errors, 1e-30)) @ quality
    shares = np.exp(-EVIDENCE_PER_DATE * (misfits - misfits.min()))
    shares /= shares.sum()
    relative = np.log(variances) - np.log(variances[:, witnesses]).mean(1, keepdims=True)
    return np.tensordot(shares, weights, 1), np.exp(shares @ relative)


def _covariances(days: np.ndarray, dated: bool) -> list[np.ndarray]:
    apart = np.abs(days[:, None] - days)
    drifts = []
    for length in LENGTHS:
        steps = apart / (length * usual_step(days))
        drifts += [np.exp(-steps), (1 + np.sqrt(3) * steps) * np.exp(-np.sqrt(3) * steps)]
    seasons, orbits = [0 * apart], [0 * apart]
    if dated and apart.max() > YEAR:
        seasons.append(SEASON_SHARE * np.exp(-4 * np.sin(np.pi * apart / YEAR) ** 2))
    for cycle in ORBIT_CYCLES if dated and usual_step(days) > 1.5 else ():
        alike = np.abs((apart + cycle / 2) % cycle - cycle / 2) < 0.3
        # A cycle that few pairs of dates share, or all, is not this satellite's.
        if 0.3 < alike.mean() < 0.9:
            orbits += [share * alike * np.exp(-apart / ORBIT_MEMORY_DAYS) for share in ORBIT_SHARES]
    return [MEAN_SHARE + sum(terms) for terms in product(drifts, seasons, orbits)]
