"""Raster and polygon masks, read on an image's grid."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from osgeo import gdal, ogr

from ...core.errors import InpaintError
from ...core.runtime import Runtime
from ...core.scene import Window
from ..gdal_calls import explained, memory_raster, quietly, read_band
from ..job import Polygons
from ..reading.grids import CRS_CURE, Alignment, crs_change
from ..reading.source import Source
from .mask_rules import UNCOVERED, Classifier


class Mask(Protocol):
    def classes(self, band: int, window: Window) -> np.ndarray:
        """The classes of `mask_rules` for one band of the mask."""


def _no_overlap(mask_name: str, image: Source) -> InpaintError:
    return InpaintError(
        f'The mask "{mask_name}" does not overlap "{image.name}". '
        "Choose the mask of this scene, or check the CRS of both layers."
    )


class RasterMask:
    def __init__(
        self, source: Source, image: Source, classify: Classifier, runtime: Runtime
    ) -> None:
        self.source, self.classify = source, classify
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
            window, lambda part: self.classify(self.source.stored(band, part))[None], blank
        )[0]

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
    """A pixel is a gap if its centre is inside a polygon. Self-crossing rings need no repair."""

    def __init__(self, polygons: Polygons, image: Source, runtime: Runtime) -> None:
        self.grid, self.name = image.grid, polygons.name
        change = crs_change(polygons.crs_wkt, image.grid.wkt)
        driver = ogr.GetDriverByName("MEM") or ogr.GetDriverByName("Memory")
        self.dataset = driver.CreateDataSource("")
        self.layer = self.dataset.CreateLayer("mask")
        for wkb in polygons.wkb:
            runtime.check()
            with explained(f'A shape in "{self.name}" cannot be read', "Redraw or delete it."):
                parts = list(_polygons_in(ogr.CreateGeometryFromWkb(wkb).GetLinearGeometry()))
            for part in parts:
                with quietly():  # A polygon that has no place in the image's CRS is far from it.
                    if change is None or _converted(part, change):
                        feature = ogr.Feature(self.layer.GetLayerDefn())
                        feature.SetGeometry(part)
                        self.layer.CreateFeature(feature)
        if polygons.wkb and not self._meets_image():
            raise _no_overlap(self.name, image)

    def _meets_image(self) -> bool:
        corners = self.grid.coordinates(self.grid.extent)
        (west, south), (east, north) = corners.min(0), corners.max(0)
        boxes = (feature.GetGeometryRef().GetEnvelope() for feature in self.layer)
        return any(
            box[0] < east and box[1] > west and box[2] < north and box[3] > south for box in boxes
        )

    def classes(self, band: int, window: Window) -> np.ndarray:
        with explained(f'Cannot draw "{self.name}" on the image', CRS_CURE):
            target = memory_raster(
                np.zeros((1, *window.shape), np.uint8), self.grid.transform_at(window)
            )
            gdal.RasterizeLayer(target, [1], self.layer, burn_values=[1])
            return read_band(target.GetRasterBand(1), 0, 0, *window.shape)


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


def _converted(polygon: Any, change: Any) -> bool:
    west, east, south, north = polygon.GetEnvelope()
    # Straight edges bend in another CRS.
    polygon.Segmentize(max(east - west, north - south, 1e-9) / 32)
    return polygon.Transform(change) == 0
