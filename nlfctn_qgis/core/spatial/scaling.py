"""From the caller's units to the solver's, and back."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..planes import with_overshoot
from .survey import Survey

# A channel's range is taken between these, so that a few wild values do not set it.
PERCENTILES = (0.2, 99.8)
# Known values this many ranges beyond the percentiles, such as saturated ones, are not learnt from.
OUTLIER_RANGES = 4
# The paper's images span [0, 1] from their extremes, which lie somewhat beyond the percentiles.
UNIT_RANGE_STRETCH = 1.5


@dataclass(frozen=True)
class Scaling:
    """One entry a channel. `trusted` and `allowed` are (2, channels): low and high."""

    offset: np.ndarray
    scale: np.ndarray
    trusted: np.ndarray
    allowed: np.ndarray

    def to_solver(self, planes: np.ndarray) -> np.ndarray:
        """(channels, rows, columns) to scaled float32 (rows, columns, channels)."""
        out = np.empty(planes.shape, np.float32)
        for channel, plane in enumerate(planes):
            outliers = (plane < self.trusted[0, channel]) | (plane > self.trusted[1, channel])
            with np.errstate(over="ignore"):
                np.divide(plane - self.offset[channel], self.scale[channel], out=out[channel])
            np.putmask(out[channel], outliers, np.nan)
        return np.ascontiguousarray(out.transpose(1, 2, 0))

    def to_caller(self, values: np.ndarray, channel: int) -> np.ndarray:
        values = values.astype(np.float64) * self.scale[channel] + self.offset[channel]
        return np.clip(values, *self.allowed[:, channel])

    def widened(self, limits: np.ndarray) -> Scaling:
        """Also allowing what lies within `limits`, (2, channels), where they are not NaN."""
        low, high = np.fmin(self.allowed[0], limits[0]), np.fmax(self.allowed[1], limits[1])
        return replace(self, allowed=np.array([low, high]))


def fit_scaling(survey: Survey, channels: np.ndarray, unit_range: bool) -> Scaling:
    """Each channel to mean 0 and deviation 1, or with `unit_range` to about [0, 1]."""
    table = np.array([_fit_channel(survey, channel, unit_range) for channel in channels]).T
    return Scaling(table[0], table[1], table[2:4], table[4:6])


def _fit_channel(survey: Survey, channel: int, unit_range: bool) -> tuple[float, ...]:
    lowest, highest = survey.lowest[channel], survey.highest[channel]
    if not lowest < highest:
        constant = float(np.nan_to_num(lowest))
        return constant, 1.0, -np.inf, np.inf, constant, constant
    values = survey.sample[channel]
    values = values[~np.isnan(values)]
    if len(values) < 100:
        values = np.r_[values, survey.means[channel][survey.known[channel] > 0], lowest, highest]
    low, high = np.sort(values)[
        np.round(np.multiply(PERCENTILES, (len(values) - 1) / 100)).astype(int)
    ]
    if low == high:
        low, high = lowest, highest
    trusted = low - OUTLIER_RANGES * (high - low), high + OUTLIER_RANGES * (high - low)
    lowest, highest = max(lowest, trusted[0]), min(highest, trusted[1])
    allowed = with_overshoot(lowest, highest)
    if unit_range:
        return low, UNIT_RANGE_STRETCH * (high - low), *trusted, *allowed
    relative = (values[(values >= trusted[0]) & (values <= trusted[1])] - low) / (high - low)
    deviation = max(relative.std(), 0.01) * (high - low)
    return low + relative.mean() * (high - low), deviation, *trusted, *allowed
