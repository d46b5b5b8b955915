"""Which pixels of a grid belong to each polygon or point. Zones may overlap."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from osgeo import ogr

from ...core.runtime import Runtime
from ...core.scene import Window
from ..gdal_calls import explained, quietly
from ..job import Operations
from ..masking.shapes import Canvas, PixelShape, Projection
from ..reading.grids import CRS_CURE, Grid

# So many pixels of zones are gathered for one pass over the dates.
MOST_PLACES = 3_000_000


@dataclass
class Zone:
    """A polygon's `shape` and its bounds in pixels; or the pixels of points, without a shape. One that
    reaches beyond the grid has its `whole_size` in pixels."""

    number: int
    bounds: Window
    shape: list[PixelShape] | None = None
    points: np.ndarray | None = None
    whole_size: float = 0


class Zones:
    """A pixel belongs to a polygon if its centre does. A polygon that holds no centre, like a
    point, takes the pixel that it lies in."""

    def __init__(
        self,
        shapes: Sequence[bytes],
        wkt: str,
        grid: Grid,
        runtime: Runtime,
        operations: Operations = (),
    ) -> None:
        self.grid, self.zones = grid, list[Zone]()
        projection = Projection(grid, wkt, operations)
        for number, wkb in enumerate(shapes):
            runtime.check()
            with quietly(), suppress(AttributeError):
                if wkb and (zone := self._zone(number, wkb, projection.shapes(wkb))):
                    self.zones.append(zone)
        self.bounds = np.reshape([zone.bounds for zone in self.zones], (-1, 4))

    def _zone(self, number: int, wkb: bytes, parts: list[PixelShape]) -> Zone | None:
        areas = [part for part in parts if part.dimension == 2]
        if not areas:
            points = [part.rings[0][0] for part in parts if part.dimension == 0]
            return self._points(
                number, points, ogr.CreateGeometryFromWkb(wkb).GetGeometryCount() or 1
            )
        corners = np.concatenate([part.rings[0] for part in areas]).clip(-1e9, 1e9)
        (left, top), (right, bottom) = corners.min(0).tolist(), corners.max(0).tolist()
        bounds = Window(math.floor(top), math.floor(left), math.ceil(bottom), math.ceil(right))
        zone = Zone(number, bounds.overlap(self.grid.extent), areas)
        if 0 in zone.bounds.shape:
            return None
        near = sum(part.geometry().GetArea() for part in areas)
        share = sum(part.share for part in areas)
        pixels = near / (share or 1)
        zone.whole_size = pixels if zone.bounds != bounds or share < 1 - 1e-6 else 0
        # A shape that may be too thin to hold a pixel's centre is tried first.
        thin = pixels < sum(bounds.shape) and math.prod(zone.bounds.shape) < MOST_PLACES
        if thin and not self._drawn(zone, zone.bounds).any():
            inner = areas[0].geometry().PointOnSurface() or areas[0].geometry().Centroid()
            return self._points(number, [inner.GetPoint_2D()], 1)
        return zone

    def _points(self, number: int, places: Sequence[Any], count: int) -> Zone | None:
        points = np.floor(np.reshape(places, (-1, 2))[:, ::-1])
        points = points[((points >= 0) & (points < self.grid.extent.shape)).all(1)].astype(int)
        if not len(points):
            return None
        return Zone(
            number,
            Window(*points.min(0).tolist(), *(points.max(0) + 1).tolist()),
            None,
            points,
            count,
        )

    def _drawn(self, zone: Zone, window: Window) -> np.ndarray:
        if zone.points is not None:
            drawn, local = np.zeros(window.shape, bool), zone.points - window[:2]
            drawn[tuple(local[((local >= 0) & (local < window.shape)).all(1)].T)] = True
            return drawn
        with explained("Cannot draw a feature on the results", CRS_CURE):
            canvas = Canvas()
            for part in zone.shape or ():
                canvas.add(part)
            return canvas.drawn(window) > 0

    def batches(
        self, cell: Window, runtime: Runtime
    ) -> Iterator[tuple[Window, np.ndarray, np.ndarray]]:
        """The part of a cell that holds zones, flat places in it, and the feature of each."""
        meets = (self.bounds[:, :2] < cell[2:]).all(1) & (self.bounds[:, 2:] > cell[:2]).all(1)
        if not meets.any():
            return
        window = Window(
            *self.bounds[meets, :2].min(0).tolist(), *self.bounds[meets, 2:].max(0).tolist()
        )
        window, waiting = window.overlap(cell), np.flatnonzero(meets).tolist()
        while waiting:
            places, owners, count = [], [], 0
            while waiting and count < MOST_PLACES:
                runtime.check()
                zone = self.zones[waiting.pop()]
                part = zone.bounds.overlap(window)
                rows, columns = np.nonzero(self._drawn(zone, part))
                places.append(
                    (rows + part.top - window.top) * window.shape[1]
                    + columns
                    + part.left
                    - window.left
                )
                owners.append(np.full(len(rows), zone.number))
                count += len(rows)
            yield window, np.concatenate(places), np.concatenate(owners)
