"""Bringing one raster onto another's grid, a window at a time."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from osgeo import gdal
from scipy import ndimage

from ...core.errors import InpaintError
from ...core.scene import Window
from ..gdal_calls import explained, memory_raster, read_band
from .grids import CRS_CURE, Grid, chosen_change, converted, crs_change, unwrapped

# Grids that agree within this many pixels are one grid.
SLACK = 1e-3
MOST_SOURCE_PIXELS = 2_000_000
# Where no affine map will do, places are worked out every so many pixels, and straight between.
LATTICE = 8
# The mean of a cubic interpolation over a pixel takes in its neighbours by these weights. The
# source's values are corrected for that in so many steps, which reach that many pixels.
CUBIC_MEAN = np.array([-5, 36, 322, 36, -5]) / 384
CORRECTIONS, CUBIC_REACH = 2, 7


class Alignment:
    """Reads windows of the `target` grid from a raster on the `source` grid."""

    def __init__(self, source: Grid, target: Grid, source_name: str, target_name: str) -> None:
        self.source, self.target = source, target
        self.names = f'"{source_name}" onto "{target_name}"'
        self.shift: tuple[int, int] | None = (0, 0)
        if source == target:
            return
        if not (source.placed and target.placed):
            if source.extent != target.extent:
                raise InpaintError(
                    f"Cannot bring {self.names}: they differ in size, and one has no georeference. "
                    "Georeference both, or give them the same size."
                )
            return
        operations = source.operations or target.operations
        self.change = crs_change(target.wkt, source.wkt, operations)
        points = target.coordinates(target.extent)
        own, there = target.to_pixels(points, wrap=False), converted(points, self.change)
        places, wrapped = (source.to_pixels(there, wrap) for wrap in (False, True))
        self.by_points = bool(source.curve or target.curve or (np.abs(places - wrapped) > 1).any())
        self.by_points |= chosen_change(target.wkt, source.wkt, operations) is not None
        places = places[np.isfinite(places).all(1)]
        shift = np.round(places[0] - own[0]) if len(places) == len(own) else None
        if (
            shift is not None
            and not self._wraps_in(places, wrapped)
            and np.abs(places - own - shift).max() < SLACK
        ):
            self.shift = int(shift[1]), int(shift[0])
        else:
            self.shift = None
        ratio = (
            np.prod(np.ptp(places, axis=0)) / (target.rows * target.columns)
            if len(places) > 1
            else 1
        )
        self.finer, self.coarser = ratio > 2, ratio < 0.5

    def _wraps_in(self, places: np.ndarray, wrapped: np.ndarray) -> bool:
        """Whether the target reaches the source by way of the other side of the globe."""
        inside = (wrapped[:, 0] > SLACK) & (wrapped[:, 0] < self.source.columns - SLACK)
        return bool((inside & (np.abs(places - wrapped)[:, 0] > 1)).any())

    @property
    def identical(self) -> bool:
        return self.shift == (0, 0) and self.source.extent == self.target.extent

    def source_window(self, window: Window) -> Window:
        if self.shift is not None:
            down, right = self.shift
            moved = Window(
                window.top + down, window.left + right, window.bottom + down, window.right + right
            )
            return moved.overlap(self.source.extent)
        places = self._lattice(window) if self.by_points else self._source_pixels(window)
        places = places[np.isfinite(places).all(-1)].clip(-1e9, 1e9)
        if len(places) == 0:
            return Window(0, 0, 0, 0)
        (left, top), (right, bottom) = places.min(0), places.max(0)
        bounds = Window(math.floor(top), math.floor(left), math.ceil(bottom), math.ceil(right))
        return bounds.grown(CUBIC_REACH).overlap(self.source.extent)

    def read(
        self, window: Window, read_source: Callable[[Window], np.ndarray], out: np.ndarray
    ) -> np.ndarray:
        """Fill `out`, (planes, rows, columns), where the source covers it.

        Integers are classes, taken from the nearest pixel. Floats are interpolated around NaN.
        """
        if self.shift is None and self.by_points:
            return self._sample(window, read_source, out)
        source = self.source_window(window)
        if 0 in source.shape:
            return out
        if self.shift is not None:
            top, left = source.top - self.shift[0], source.left - self.shift[1]
            here = Window(top, left, top + source.shape[0], left + source.shape[1])
            out[(slice(None), *here.within(window))] = read_source(source)
        elif math.prod(source.shape) * len(out) > MOST_SOURCE_PIXELS and max(window.shape) > 1:
            self._in_quarters(window, read_source, out)
        else:
            for plane, values in zip(out, read_source(source)):
                plane[...] = self._warp(values, source, plane, window)
        return out

    def _warp(
        self, values: np.ndarray, source: Window, blank: np.ndarray, window: Window
    ) -> np.ndarray:
        wkts = (self.source.wkt, self.target.wkt) if self.change else ("", "")
        settings: dict[str, Any] = {"resampleAlg": "near"}
        if values.dtype.kind == "f":
            method = "average" if self.finer else "cubic"
            values = _keeping_means(values) if self.coarser else values
            settings = {"resampleAlg": method, "srcNodata": math.nan, "dstNodata": math.nan}
        with explained(f"Cannot bring {self.names}", CRS_CURE):
            origin = memory_raster(values[None], self.source.transform_at(source), wkts[0])
            target = memory_raster(blank[None], self.target.transform_at(window), wkts[1])
            gdal.Warp(target, origin, errorThreshold=0.01, **settings)
            return read_band(target.GetRasterBand(1), 0, 0, *window.shape)

    def _source_pixels(self, window: Window) -> np.ndarray:
        return self.source.to_pixels(converted(self.target.coordinates(window), self.change))

    def _lattice(self, window: Window, every_pixel: bool = False) -> np.ndarray:
        """The source's (column, row) on a lattice over the window, or at all its pixels."""
        step = LATTICE if every_pixel else max(1, max(window.shape) // 128)
        y, x = np.meshgrid(
            *(np.arange(p.start, p.stop + step, step) + 0.5 for p in window.slices), indexing="ij"
        )
        points = converted(self.target.to_map(np.c_[x.ravel(), y.ravel()]), self.change)
        if self.source.curve:
            points = self.source.to_pixels(points)
        planes = points.T.reshape(2, *x.shape).copy()
        if every_pixel:
            if self.source.geographic and not self.source.curve:
                planes[0] = unwrapped(unwrapped(planes[0], 0), 1)
            planes = np.array(
                [
                    ndimage.map_coordinates(p, np.indices(window.shape) / step, order=1)
                    for p in planes
                ]
            )
        points = planes.reshape(2, -1).T
        return points if self.source.curve else self.source.to_pixels(points)

    def _sample(
        self, window: Window, read_source: Callable[[Window], np.ndarray], out: np.ndarray
    ) -> np.ndarray:
        """By the nearest pixel, for the placements that GDAL's warper cannot be given."""
        places = np.floor(np.nan_to_num(self._lattice(window, True), nan=-1))
        inside = ((places >= 0) & (places < (self.source.columns, self.source.rows))).all(1)
        if not inside.any():
            return out
        columns, rows = places[inside].astype(int).T
        source = Window(
            int(rows.min()), int(columns.min()), int(rows.max()) + 1, int(columns.max()) + 1
        )
        if math.prod(source.shape) * len(out) > MOST_SOURCE_PIXELS and max(window.shape) > LATTICE:
            return self._in_quarters(window, read_source, out)
        out[:, inside.reshape(window.shape)] = read_source(source)[
            :, rows - source.top, columns - source.left
        ]
        return out

    def _in_quarters(
        self, window: Window, read_source: Callable[[Window], np.ndarray], out: np.ndarray
    ) -> np.ndarray:
        for part in window.cells(-(-window.shape[0] // 2), -(-window.shape[1] // 2)):
            self.read(part, read_source, out[(slice(None), *part.within(window))])
        return out


def _keeping_means(values: np.ndarray) -> np.ndarray:
    """Returns the values whose cubic interpolation has the given ones as its pixels' means."""
    corrected = values
    for _ in range(CORRECTIONS):
        means = ndimage.convolve1d(ndimage.convolve1d(corrected, CUBIC_MEAN, 0), CUBIC_MEAN, 1)
        corrected = corrected + np.nan_to_num(values - means)
    return corrected
