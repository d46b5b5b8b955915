"""A window of one day: each pixel with its state, from the scene that saw it best."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ...core.cube import Image, states_of
from ...core.errors import InpaintError
from ...core.interpreting.values import blank_pixels
from ...core.masks.rules import MARKED, NO_DATA, tells_collar
from ...core.scene import SNOW, WATER, Window
from ..products.area import resized
from ..products.catalogue import Band, Download
from ..products.pixels import Library
from ..products.quality import mask_classes
from ..reading.grids import Grid
from ..reading.lookup import Lookup, pixel_ratio

# A pixel's class, besides SNOW and WATER.
LAND, CLOUD, EMPTY = 0, 3, 4
# How well a scene saw a pixel. One with all of its bands counts a step more.
UNSEEN, CLOUDY, UNRATED, CLEAR = 0, 2, 4, 6
# Pixels that are this many times as wide as a scene's are its mean.
AVERAGED_FROM = 1.3
# A scene's own pixels are read in squares of up to this side.
MOST_SIDE = 2048


class BrokenScene(InpaintError):
    """Damage within a file shows only when it is decoded."""

    scene: Download


@contextmanager
def blaming(scene: Download) -> Iterator[None]:
    try:
        yield
    except InpaintError as error:
        broken = BrokenScene(str(error))
        broken.scene = scene
        raise broken from None


@dataclass
class View:
    """`values` and `missing` are (bands, rows, columns); the others lack the bands."""

    values: np.ndarray
    missing: np.ndarray
    classes: np.ndarray
    rank: np.ndarray

    def take(self, other: View, where: np.ndarray) -> None:
        for name in vars(self):
            np.copyto(getattr(self, name), getattr(other, name), where=where)


class Mosaic:
    """`like` are the bands whose scale and offset the day is stored in, and `kind` is the kind
    of data that the user set."""

    def __init__(
        self,
        observations: Sequence[Sequence[Download]],
        like: Sequence[Band],
        dtype: np.dtype,
        grid: Grid,
        library: Library,
        kind: str,
    ) -> None:
        self.observations, self.like, self.dtype = observations, like, dtype
        self.grid, self.library, self.kind = grid, library, kind
        self.used: dict[str, None] = {}
        self.steps = {id(scene): self._steps(scene) for each in observations for scene in each}

    def _steps(self, scene: Download) -> int:
        """Into how many parts a side each pixel is cut, so that none of the scene's is passed over."""
        grids = {self.library.plane(band).grid for band in (*scene.bands.values(), *scene.quality)}
        ratio = max(pixel_ratio(grid, self.grid) for grid in grids)
        return math.ceil(ratio - 1e-3) if ratio > AVERAGED_FROM else 1

    def read(self, window: Window, nodata: Any) -> Image:
        """What is missing holds `nodata`. So does what the quality layer says is no data, whatever
        a band holds there."""
        most = max(1, MOST_SIDE // max(self.steps.values()))
        view = self._nothing(window) if max(window.shape) > most else self._best(window)
        for part in window.cells(most, most) if max(window.shape) > most else ():
            for name, planes in vars(self._best(part)).items():
                getattr(view, name)[(..., *part.within(window))] = planes
        missing, cloud = view.missing | (view.classes == EMPTY), view.classes == CLOUD
        np.putmask(view.values, missing, 0 if nodata is None else nodata)
        state = states_of(missing, cloud[None], tells_collar=True)
        return Image(view.values, state, view.classes * (view.classes <= WATER))

    def _best(self, window: Window) -> View:
        """Clear beats cloudy, and that beats nothing. An earlier version of an observation only
        fills what the later lacks, since its mask is the worse one."""
        best = self._nothing(window)
        for versions in self.observations:
            vacant = np.ones(window.shape, bool)
            for scene in versions:
                if not (vacant & (best.rank <= CLEAR)).any():
                    break
                with blaming(scene):
                    view = self._view(scene, window)
                if len(self.steps) == 1:
                    self.used.update({scene.name: None} if view.rank.any() else {})
                    return view
                better = vacant & (view.rank > best.rank)
                if better.any():
                    self.used[scene.name] = None
                    best.take(view, better)
                vacant &= view.rank < CLOUDY
        return best

    def _nothing(self, window: Window) -> View:
        shape = (len(self.like), *window.shape)
        return View(
            np.zeros(shape, self.dtype),
            np.ones(shape, bool),
            np.full(window.shape, EMPTY, np.uint8),
            np.zeros(window.shape, np.uint8),
        )

    def _view(self, scene: Download, window: Window) -> View:
        steps = self.steps[id(scene)]
        fine = resized(self.grid, steps * self.grid.rows, steps * self.grid.columns)
        lookup = cache(lambda grid: Lookup(grid, fine, Window(*(steps * edge for edge in window))))

        def raw(band: Band) -> tuple[np.ndarray, np.ndarray]:
            plane = self.library.plane(band)
            return lookup(plane.grid).taken(plane.read, plane.dtype), lookup(plane.grid).inside

        if not lookup(self.library.plane(scene.first_band).grid).inside.any():
            return self._nothing(window)
        stored, missing = [], []
        for band in scene.bands.values():
            plane, (values, inside) = self.library.plane(band), raw(band)
            lacking = plane.lacks(values) | ~inside
            if inside.any() and (hidden := plane.hidden(lookup(plane.grid).area)) is not None:
                lacking |= lookup(plane.grid).taken(lambda _, h=hidden: h, np.dtype(bool))  # type: ignore[misc]
            stored.append(values)
            missing.append(lacking)
        has_nodata = self.library.plane(scene.first_band).nodata is not None
        lacks = np.array(missing) | blank_pixels(stored, list(scene.bands), has_nodata, self.kind)
        shown, classes = ~lacks.all(0), np.full(lacks.shape[1:], LAND, np.uint8)
        if scene.quality:
            states, classes = mask_classes(scene, raw)
            classes[states == NO_DATA] = EMPTY
            # A product's mask tells a cloud that was blanked from the collar. Others mark both.
            classes[
                (states == MARKED) & (shown | bool(scene.rule and tells_collar(scene.rule.kind)))
            ] = CLOUD
        classes[~shown & (classes != CLOUD)] = EMPTY
        values = np.empty((len(stored), *window.shape), self.dtype)
        for n, (band, like) in enumerate(zip(scene.bands.values(), self.like)):
            values[n] = self._stored(stored[n], lacks[n], band, like, steps)
        if steps > 1:
            lacks, classes = (
                _parts(lacks, steps).mean((-3, -1)) > 0.5,
                _coarse_classes(classes, steps),
            )
        shown, doubted = ~lacks.all(0), (classes == CLOUD) | (classes == EMPTY)
        rank = np.where(doubted, CLOUDY, CLEAR if scene.quality else UNRATED) + ~lacks.any(0)
        return View(
            values, lacks, classes, np.where(shown, rank, classes == CLOUD).astype(np.uint8)
        )

    def _stored(
        self, values: np.ndarray, lacks: np.ndarray, band: Band, like: Band, steps: int
    ) -> np.ndarray:
        """In the day's units, and at its resolution. What is missing stays out of the mean."""
        gain, shift = band.scale / like.scale, (band.offset - like.offset) / like.scale
        if steps == 1 and (gain, shift) == (1, 0):
            return values
        values = np.where(lacks, 0, values).astype(np.float64) * gain + shift
        if steps > 1:
            counts = _parts(~lacks, steps).sum((-3, -1))
            values = _parts(values * ~lacks, steps).sum((-3, -1)) / np.maximum(counts, 1)
        if self.dtype.kind == "f":
            return values
        # The ends of the type are what marks no data.
        return np.round(values).clip(
            np.iinfo(self.dtype).min + 1, np.iinfo(self.dtype).max - (self.dtype.itemsize > 1)
        )


def _parts(planes: np.ndarray, steps: int) -> np.ndarray:
    return planes.reshape(*planes.shape[:-2], -1, steps, planes.shape[-1] // steps, steps)


def _coarse_classes(classes: np.ndarray, steps: int) -> np.ndarray:
    """A pixel is cloud if any part of it is."""
    parts = _parts(classes, steps)
    coarse = np.where((parts == EMPTY).mean((1, 3)) > 0.5, EMPTY, LAND).astype(np.uint8)
    for value in (WATER, SNOW, CLOUD):
        coarse[(parts == value).any((1, 3))] = value
    return coarse
