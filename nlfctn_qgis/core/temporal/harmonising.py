"""How another sensor's bands relate to the finest one's, learnt from the series itself."""

from __future__ import annotations

import numpy as np

from ..planes import TINY

# Before any evidence a band's gain is 1, give or take this share. One date strays by that share,
# and the ground drifts by as much in this many days.
GAIN_DOUBT, DATE_STRAY, DRIFT_DAYS = 0.2, 0.05, 10
# A date takes part if it shares this much clear ground with the other sensor.
LEAST_COMMON = 0.1


def band_gains(
    seen: np.ndarray, expected: np.ndarray, weights: np.ndarray, apart: np.ndarray
) -> tuple[np.ndarray, float]:
    """What a sensor's bands are to be divided by, and how many close pairs of dates that is worth.

    `seen` and `expected` are physical (dates, bands, pixels), and `weights` lacks the bands. `apart`
    is the days from each date to the finest sensor's nearest. Medians keep missed cloud out.
    """
    ratios, worth = [], []
    for own, other, clear, days in zip(seen, expected, weights > 1 / 2, apart):
        if clear.mean() > LEAST_COMMON:
            levels = np.median(own[:, clear], 1), np.median(other[:, clear], 1)
            if (np.multiply(*levels) > 0).all():
                ratios.append(np.log(np.divide(*levels)))
                worth.append(np.sqrt(clear.mean()) / (1 + days / DRIFT_DAYS) ** 2)
    if not ratios:
        return np.ones(seen.shape[1]), 0.0
    logs, counts = np.array(ratios), np.array(worth)[:, None]
    centre = np.median(logs, 0)
    for _ in range(3):
        robust = counts / (1 + np.square((logs - centre) / (2 * DATE_STRAY)))
        centre = (robust * logs).sum(0) / (robust.sum(0) + TINY)
    return np.exp(centre * counts.sum() / (counts.sum() + (DATE_STRAY / GAIN_DOUBT) ** 2)), float(
        counts.sum()
    )


def between_dates(
    values: np.ndarray, days: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's mean over the nearest `values`, (dates, bands, pixels) with NaN in the gaps, for
    the `wanted` days; and the days to the nearest value, by pixel."""
    apart, known = np.abs(wanted[:, None] - days), ~np.isnan(values).any(1)
    nearness = (1 + apart[..., None]) ** -2.0 * known
    sums = np.einsum("tdp,dbp->tbp", nearness, np.nan_to_num(values))
    return sums / (nearness.sum(1, keepdims=True) + TINY), np.where(
        known, apart[..., None], np.inf
    ).min(1)
