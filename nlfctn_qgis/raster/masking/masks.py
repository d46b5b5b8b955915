"""Raster and polygon masks, read on an image's grid."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ...core.errors import InpaintError
from ...core.masks.presets import PRESETS
from ...core.masks.rules import UNCOVERED, Classifier, named_ground
from ...core.runtime import Runtime
from ...core.scene import Window
from ..gdal_calls import explained
from ..job import Polygons
from ..reading.alignment import Alignment
from ..reading.grids import CRS_CURE
from ..reading.source import Source
from .shapes import Canvas, Projection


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
    """Polygons, lines and points. They are brought into the image's pixels first, so any way of
    placing it will do."""

    def __init__(self, polygons: Polygons, image: Source, runtime: Runtime) -> None:
        self.name, self.canvas, count = polygons.name, Canvas(), 0
        projection = Projection(image.grid, polygons.crs_wkt, polygons.operations)
        for wkb in polygons.wkb:
            runtime.check()
            with explained(f'A shape in "{self.name}" cannot be read', "Redraw or delete it."):
                for shape in projection.shapes(wkb):
                    self.canvas.add(shape)
                    count += 1
        if polygons.wkb and not count:
            raise _no_overlap(self.name, image)

    def classes(self, band: int, window: Window) -> np.ndarray:
        with explained(f'Cannot draw "{self.name}" on the image', CRS_CURE):
            return self.canvas.drawn(window)

    def touched(self, windows: Sequence[Window]) -> list[Window]:
        """Returns those that any part of a shape lies in."""
        return list(filter(self.canvas.touches, windows))
