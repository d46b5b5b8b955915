"""What the network sees of a window: each cell beside what the other dates lead one to expect.

Training uses this very code. Arrays are float32 (dates, bands, rows, columns) of cells; those
that hold for all bands have one band.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..prepare.planes import across_dates, box_mean
from ..scene import SNOW, WATER

# The network has weights for each role. The last two are for bands without a name.
ROLES = ("blue", "green", "red", "nir", "swir16", "swir22", "ndvi", "lone", "other")
BAND_FEATURES, SHARED_FEATURES = 13, 11


@dataclass(frozen=True)
class Cells:
    """`known` and `classes` lack the bands. `classes` holds the provider's SNOW and WATER.
    If `physical`, the values are reflectance or NDVI; else they may be in any units."""

    values: np.ndarray
    known: np.ndarray
    classes: np.ndarray
    days: np.ndarray
    roles: Sequence[str]
    physical: bool


def tolerance(ground: np.ndarray) -> np.ndarray:
    """The departure from a reflectance that counts as a spoiling of 1."""
    return np.float32(0.012) + np.float32(0.1) * np.maximum(ground, 0)


def squashed(values: np.ndarray) -> np.ndarray:
    """Straight near 0 and a square root far from it, so that haze and thick cloud both show."""
    return values / np.sqrt(1 + np.abs(values))


class Evidence:
    """Call `compare` with the belief in each cell, then `features`, once for each pass."""

    def __init__(self, cells: Cells) -> None:
        self.cells, self.roles = cells, np.array([ROLES.index(role) for role in cells.roles])
        self.known = cells.known[:, None].astype(np.float32)
        values = np.where(cells.known[:, None], cells.values, np.float32(0))
        ground, self.centre, self.scale = _usual_ground(values, cells.known)
        self.values = (values - self.centre) / self.scale * self.known
        self.around = box_mean(self.known)
        self.detail = self._detail_of(self.values, slice(None))
        self.grain = np.sqrt(box_mean(np.square(self.detail)))
        self.named = np.stack([cells.classes == SNOW, cells.classes == WATER], 1) * self.known
        apart = (cells.days[:, None] - cells.days).astype(np.float32)
        near, order = (1 + np.abs(apart) / 12) ** -2.5, np.arange(len(apart))
        self.before, self.after = near * (order[:, None] > order), near * (order[:, None] < order)
        self.others = 1 - np.eye(len(apart), dtype=np.float32)
        oddness = np.abs(self.values - (ground - self.centre) / self.scale).mean(1, keepdims=True)
        self.first_belief = self.known / (1 + (oddness / 2) ** 3)

    def compare(self, belief: np.ndarray) -> None:
        self.belief = weights = (belief + np.float32(1e-5)) * self.known
        weighted = self.values * weights
        matrices = self.before, self.after, self.others, self._likeness()
        past, future, usual, alike = (across_dates(each, weighted) for each in matrices)
        self.support = [across_dates(each, weights) for each in matrices]
        before, after, others, similar = self.support
        self.expected = (past + future) / (before + after + np.float32(1e-14))
        little = np.float32(1e-5)
        self.past = (past + little * self.expected) / (before + little)
        self.future = (future + little * self.expected) / (after + little)
        self.alike = (alike + little * self.expected) / (similar + little)
        self.usual = usual / (others + np.float32(1e-12))
        self.seen = (others > 0) * self.known
        self.change = (self.values - self.expected) * self.seen
        self.spread = across_dates(self.others, np.minimum(np.abs(self.change), 6) * weights)
        self.spread /= others + np.float32(0.05)
        self.named_nearby = across_dates(self.before + self.after, self.named * weights)
        self.named_nearby /= before + after + np.float32(1e-14)

    def features(self, dates: slice) -> tuple[np.ndarray, np.ndarray]:
        """(dates, bands, BAND_FEATURES, rows, columns) and (dates, SHARED_FEATURES, rows, columns)."""
        values, seen, known = self.values[dates], self.seen[dates], self.known[dates]
        detail, grain = self.detail[dates], self.grain[dates]
        expected_detail = self._detail_of(self.expected[dates], dates) * seen
        expected_grain = np.sqrt(box_mean(np.square(expected_detail)))
        agreement = box_mean(detail * expected_detail) / (grain * expected_grain + np.float32(3e-3))
        brightness = spoiling = np.zeros_like(values)
        if self.cells.physical:
            reflectance = np.maximum(values * self.scale + self.centre, 0)
            brightness = (np.log(reflectance + np.float32(0.03)) + np.float32(1.5)) * known
            allowed = tolerance(self.expected[dates] * self.scale + self.centre)
            spoiling = self.change[dates] * self.scale / allowed
        bands = [
            values,
            *(2 * (values - each[dates]) * seen for each in (self.past, self.future, self.alike)),
            (values - self.usual[dates]) * seen,
            4 * self._unexplained(dates),
            3 * self.spread[dates],
            5 * (detail - expected_detail),
            8 * grain,
            8 * expected_grain,
            2 * agreement,
            1.5 * brightness,
            spoiling,
        ]
        shared = [known, self.around[dates], self.belief[dates], seen]
        shared += [
            np.log(np.minimum(each[dates], 8) + np.float32(1e-4)) / 4 + 0.75
            for each in self.support[:3]
        ]
        shared += [2 * self.named[dates], self.named_nearby[dates]]
        return np.stack([squashed(each) for each in bands], 2), np.concatenate(shared, 1)

    def _detail_of(self, planes: np.ndarray, dates: slice) -> np.ndarray:
        known = self.known[dates]
        return (planes - box_mean(planes * known) / (self.around[dates] + np.float32(1e-6))) * known

    def _likeness(self) -> np.ndarray:
        """Weights that favour the dates that look like a date, such as other snowy ones."""
        values, weights = self.values[..., ::3, ::3], self.belief[..., ::3, ::3]
        own = weights + np.float32(0.02) * self.known[..., ::3, ::3]
        squares = np.square(values).mean(1, keepdims=True)

        def paired(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return (a * own).reshape(len(a), -1) @ (b * weights).reshape(len(b), -1).T

        ones = np.ones_like(squares)
        sums = paired(squares, ones) + paired(ones, squares)
        sums -= 2 * paired(values, values) / values.shape[1]
        distance = (np.maximum(sums, 0) + 2) / (paired(ones, ones) + np.float32(0.2)) + 0.01
        weights = self.others / distance**3
        return weights / (weights.sum(1, keepdims=True) + np.float32(1e-30))

    def _unexplained(self, dates: slice) -> np.ndarray:
        """The change that alike ground elsewhere in the window does not share."""
        change, seen = self.change[dates], self.seen[dates]
        terms = np.concatenate([self.past[dates], self.future[dates], self.alike[dates], seen], 1)

        def sampled(planes: np.ndarray) -> np.ndarray:
            return planes[..., ::2, ::2].reshape(*planes.shape[:2], -1)

        weighted = sampled(terms) * sampled((self.belief[dates] + np.float32(0.003)) * seen)
        gram = (weighted @ sampled(terms).transpose(0, 2, 1)).astype(np.float64)
        size = np.trace(gram, axis1=1, axis2=2)[:, None, None]
        gram += (0.5 + 1e-4 * size) * np.eye(gram.shape[1])
        factors = np.linalg.solve(gram, weighted @ sampled(change).transpose(0, 2, 1))
        fitted = factors.transpose(0, 2, 1).astype(np.float32) @ terms.reshape(*terms.shape[:2], -1)
        return (change - fitted.reshape(change.shape)) * seen


def _usual_ground(values: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each cell's usual value, and each band's centre and scale. Cloud brightens, so with
    several bands a value below the median is taken."""
    ranked = np.sort(np.where(known[:, None], values, np.float32(np.inf)), 0)
    counts, bands = known.sum(0), values.shape[1]
    place = np.round(np.maximum(counts - 1, 0) * (0.5 if bands == 1 else 0.35)).astype(int)
    ground = np.where(counts > 0, np.take_along_axis(ranked, place[None, None], 0)[0], 0)
    shown = ground[:, counts > 0] if counts.any() else np.zeros((bands, 1))
    centre = np.median(shown, 1)
    scale = 1.25 * np.abs(shown - centre[:, None]).mean(1) + 0.08 * np.abs(centre)
    scale += 0.02 * scale.max() + 1e-20
    return tuple(
        each.astype(np.float32) for each in (ground, centre[:, None, None], scale[:, None, None])
    )
