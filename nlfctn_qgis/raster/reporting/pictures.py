"""Stretches and colours, which the report and the map share."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from functools import cache

import numpy as np
from scipy import ndimage

from ..outcome import SHOWN_MASKED, SHOWN_MISSED, DateView

# From small errors to large.
ERROR_COLOURS = ((255, 245, 190), (250, 165, 60), (205, 45, 55), (75, 10, 80))
# Of a filled gap, of a missed cloud that was replaced, and of what another sensor saw.
FLAG_COLOURS = ((230, 40, 160, 150), (255, 170, 0, 150), (0, 160, 150, 150))
MARK_COLOURS = {SHOWN_MASKED: (0, 190, 255), SHOWN_MISSED: (255, 60, 200)}
EMPTY_COLOUR = (226, 230, 233)
STRETCH_PERCENTILES = (1, 99)


class Stretches:
    """One stretch for all dates with the same bands, from their clear ground, in physical units."""

    def __init__(self, views: Sequence[DateView]) -> None:
        self.views = views
        self.limits = cache(self._limits)

    def of(self, view: DateView, bands: Sequence[int]) -> np.ndarray:
        """(low, high) for each band. True colour needs the same for its three."""
        ends = np.array([self.limits(view.kind, list(view.bands).index(band)) for band in bands])
        if view.true_colour and list(bands) == view.shown:
            ends[:] = ends[:, 0].min(), ends[:, 1].max()
        return ends

    def _limits(self, kind: Hashable, place: int) -> tuple[float, float]:
        alike = [view for view in self.views if view.kind == kind and place < len(view.bands)]
        values = np.concatenate(
            [[], *(part for v in alike for part in v.clear[list(v.bands)[place]])]
        )
        low, high = np.percentile(values, STRETCH_PERCENTILES) if values.size else (0, 1)
        return low, high if high > low else low + max(1, abs(low))


def coloured(planes: Sequence[np.ndarray], limits: np.ndarray) -> np.ndarray:
    """RGB bytes, (3, rows, columns), from one plane or three."""
    values = np.array(planes, np.float64)
    low, high = limits.T[:, :, None, None]
    levels = np.clip(np.nan_to_num((values - low) / (high - low)), 0, 1) * 255
    empty = np.array(EMPTY_COLOUR)[:, None, None]
    return np.where(np.isfinite(values).all(0), levels, empty).astype(np.uint8)


def hillshade(heights: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Returns RGB bytes of the relief, lit from the north-west, and exaggerated to suit `like`."""
    if min(heights.shape) < 2:
        return coloured([heights], np.array([[0, 1]]))
    steepness = np.hypot(*np.gradient(like.astype(float)))
    steep = np.percentile(steepness[steepness > 0], 90) if (steepness > 0).any() else 1
    south, east = np.array(np.gradient(heights.astype(float))) / (1.5 * steep)
    light = (math.sqrt(0.5) + (south + east) / 2) / np.sqrt(1 + south**2 + east**2)
    return coloured([light], np.array([[0, 1]]))


def with_marks(picture: np.ndarray, marks: np.ndarray) -> np.ndarray:
    for mark, colour in MARK_COLOURS.items():
        outline = (marks == mark) & ~ndimage.binary_erosion(marks == mark)
        picture[:, outline] = np.array(colour)[:, None]
    return picture


def largest_shown_error(views: Sequence[DateView]) -> float:
    errors = np.concatenate([view.error[view.error > 0][::3] for view in views])
    return float(np.percentile(errors, 98)) if errors.size else 1.0


def error_picture(view: DateView, largest: float) -> np.ndarray:
    stops = np.linspace(0, 1, len(ERROR_COLOURS))
    colours = [np.interp(view.error / largest, stops, ramp) for ramp in zip(*ERROR_COLOURS)]
    return np.where(view.error > 0, colours, np.array(EMPTY_COLOUR)[:, None, None]).astype(np.uint8)
