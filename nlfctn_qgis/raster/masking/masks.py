"""Raster and polygon masks, read on an image's grid."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np
from osgeo import gdal, ogr

from ...core.errors import InpaintError
from ...core.masks.presets import PRESETS
from ...core.masks.rules import UNCOVERED, Classifier, named_ground
from ...core.runtime import Runtime
from ...core.scene import Window
from ..gdal_calls import explained, memory_raster, read_band
from ..job import Polygons
from ..reading.alignment import Alignment
from ..reading.grids import CRS_CURE, converted, crs_change, unwrapped
from ..reading.source import Source


class Mask(Protocol):
    def classes(self, band: int, window: Window) -> np.ndarray:
        """The classes of `mask_rules` for one band of the mask."""


def _no_overlap(mask_name: str, image: Source) -> InpaintError:
    return InpaintError(
        f'The mask "{mask_name}" does not overlap "{image.name}". '
        "Choose the mask of this scene, or check the CRS of both layers."
    )


class RasterMask:
    """Values are read raw, since a mask's NoData is often its clear value, unless `blanks_nodata`."""

    def __init__(
        self,
        source: Source,
        image: Source,
        classify: Classifier,
        runtime: Runtime,
        blanks_nodata: bool = False,
    ) -> None:
        self.source, self.classify, self.blanks_nodata = source, classify, blanks_nodata
        self.alignment = Alignment(source.grid, image.grid, source.name, image.name)
        uncovered = self._count_uncovered(runtime)
        if uncovered == image.grid.rows * image.grid.columns:
            raise _no_overlap(source.name, image)
        if uncovered:
            runtime.feedback.warn(
                f'The mask "{source.name}" does not cover {uncovered} pixels of "{image.name}". '
                "They count as clear."
            )

    def classes(self, band: int, window: Window) -> np.ndarray:
        blank = np.full((1, *window.shape), UNCOVERED, np.uint8)
        return self.alignment.read(
            window, lambda p: self.classify(self._raw(band, p))[None], blank
        )[0]

    def ground(self, band: int, window: Window) -> np.ndarray:
        """The provider's snow and water. Only for the mask of a known product."""
        kind, blank = self.classify.kind, np.zeros((1, *window.shape), np.uint8)
        return self.alignment.read(
            window, lambda p: named_ground(kind, self._raw(band, p))[None], blank
        )[0]

    def _raw(self, band: int, window: Window) -> np.ndarray:
        preset = PRESETS.get(self.classify.kind)
        if not preset or not preset.bands:
            raw = self.source.stored(band, window)
            return np.where(self.source.lacks(band, raw), 0, raw) if self.blanks_nodata else raw
        flags = [self.source.stored(number, window).astype(np.uint8) & 1 for number in preset.bands]
        return np.bitwise_or.reduce([flag << bit for bit, flag in enumerate(flags)])

    def _count_uncovered(self, runtime: Runtime) -> int:
        uncovered = 0
        for window in (
            [] if self.alignment.identical else self.alignment.target.extent.cells(1024, 1024)
        ):
            runtime.check()
            blank = np.ones((1, *window.shape), np.uint8)
            self.alignment.read(window, lambda part: np.zeros((1, *part.shape), np.uint8), blank)
            uncovered += np.count_nonzero(blank)
        return uncovered


class PolygonMask:
    """A pixel is a gap if its centre is inside a polygon. Self-crossing rings need no repair.

    The polygons are brought into the image's pixels first, so any way of placing it will do.
    """

    def __init__(self, polygons: Polygons, image: Source, runtime: Runtime) -> None:
        self.grid, self.name = image.grid, polygons.name
        self.change = crs_change(polygons.crs_wkt, image.grid.wkt)
        driver = ogr.GetDriverByName("MEM") or ogr.GetDriverByName("Memory")
        self.dataset = driver.CreateDataSource("")
        self.layer = self.dataset.CreateLayer("mask")
        for wkb in polygons.wkb:
            runtime.check()
            with explained(f'A shape in "{self.name}" cannot be read', "Redraw or delete it."):
                for part in _polygons_in(ogr.CreateGeometryFromWkb(wkb).GetLinearGeometry()):
                    self._add(part)
        if polygons.wkb and not self.layer.GetFeatureCount():
            raise _no_overlap(self.name, image)

    def _add(self, polygon: Any) -> None:
        grid = self.grid
        if self.change or grid.curve:
            west, east, south, north = polygon.GetEnvelope()
            # Straight edges bend on the way.
            polygon.Segmentize(max(east - west, north - south, 1e-9) / 32)
        rings = [
            converted(np.array(ring.GetPoints())[:, :2], self.change)
            for ring in polygon
            if ring.GetPointCount()
        ]
        # A polygon that has no place in the image's CRS is far from it.
        if not all(np.isfinite(ring).all() for ring in rings):
            return
        if grid.geographic and self.change:
            for ring in rings:
                ring[:, 0] = unwrapped(np.r_[rings[0][0, 0], ring[:, 0]], 0)[1:]
        for turn in (-360, 0, 360) if grid.geographic else (0,):
            pixels = [grid.to_pixels(ring + (turn, 0), wrap=False) for ring in rings]
            inside = (pixels[0].max(0) > 0) & (pixels[0].min(0) < (grid.columns, grid.rows))
            if inside.all() and all(np.isfinite(ring).all() for ring in pixels):
                shape = {"type": "Polygon", "coordinates": [ring.tolist() for ring in pixels]}
                feature = ogr.Feature(self.layer.GetLayerDefn())
                feature.SetGeometry(ogr.CreateGeometryFromJson(json.dumps(shape)))
                self.layer.CreateFeature(feature)

    def classes(self, band: int, window: Window) -> np.ndarray:
        with explained(f'Cannot draw "{self.name}" on the image', CRS_CURE):
            transform = (window.left, 1, 0, window.top, 0, 1)
            target = memory_raster(np.zeros((1, *window.shape), np.uint8), transform)
            gdal.RasterizeLayer(target, [1], self.layer, burn_values=[1])
            return read_band(target.GetRasterBand(1), 0, 0, *window.shape)

    def touched(self, windows: Sequence[Window]) -> list[Window]:
        """Those that any part of a polygon lies in."""
        found = []
        for window in windows:
            self.layer.SetSpatialFilterRect(window.left, window.top, window.right, window.bottom)
            found += [window] * bool(self.layer.GetFeatureCount())
        self.layer.SetSpatialFilter(None)
        return found


def _polygons_in(geometry: Any) -> Iterator[Any]:
    """Parts are drawn one by one, so that overlapping ones do not cancel out."""
    if geometry.GetGeometryName() == "POLYGON":
        if not geometry.IsEmpty():
            polygon = geometry.Clone()
            polygon.CloseRings()
            yield polygon
    else:
        for index in range(geometry.GetGeometryCount()):
            yield from _polygons_in(geometry.GetGeometryRef(index))
