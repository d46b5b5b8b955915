"""Downloads as a cube: each day's mosaic on the grid of all the data, with the user's own marks."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from ...core.band_names import COMMON_NAMES
from ...core.blocks import Lattice
from ...core.cube import ABSENT, GAP, KNOWN, MASKED, OUTSIDE, Cube, Image, Optics, usual_units
from ...core.errors import InpaintError
from ...core.runtime import Runtime
from ...core.scene import NOT_OPTICAL, Window
from ...core.screening.optical import find_optics
from ..job import FillNoData, Job, Polygons
from ..masking.cover import KeepOut
from ..masking.masks import PolygonMask
from ..products.area import coarse_frame, pixel_metres, resized
from ..products.catalogue import Band, Download
from ..products.lookup import Lookup, places_in
from ..products.pixels import Library
from ..products.selection import day_number
from ..products.sensors import family_of
from ..products.understanding import Series
from ..reading.metadata import is_other_unit
from ..reading.source import Sources, representable
from ..writing.geotiffs import template
from .corrections import Corrections, Drawn
from .mosaics import Mosaic, blaming
from .spool import Spool

# What the bands are, and where a product has land, is judged from the first so many scenes.
MOST_SAMPLED = 8


@dataclass(frozen=True)
class Day:
    """A date of the cube. It is stored like `model`, which without `observations` is the nearest scene."""

    day: date
    observations: Sequence[Sequence[Download]]
    model: Download
    sensor: int = 0

    @property
    def scenes(self) -> list[Download]:
        return [scene for versions in self.observations for scene in versions]


@dataclass(frozen=True)
class Wishes:
    """What a `Request` asks of its cube."""

    areas: Polygons | None = None
    extra_clouds: Drawn = ()
    keep_observed: Drawn = ()
    harmonises: bool = True
    most_cloud: float = 1.0


class DownloadsCube:
    """Has a date for each day with a scene, and for each of the `result_days`. `windows` are the
    blocks that the results draw on."""

    def __init__(
        self,
        series: Series,
        result_days: Sequence[date],
        library: Library,
        job: Job,
        wishes: Wishes,
        runtime: Runtime,
    ) -> None:
        self.series, self.library, self.job, self.grid = series, library, job, series.data_grid
        models = {day: observations[0][0] for day, observations in series.days.items()}
        main = {day: e for day, e in models.items() if family_of(e) == series.sensors[0]} or models
        self.days, acquired = list[Day](), np.array([day.toordinal() for day in main])
        for day in sorted({*result_days, *series.days}):
            model = models.get(day) or [*main.values()][np.abs(acquired - day.toordinal()).argmin()]
            sensor = family_of(model) if day in series.days else ""
            number = series.sensors.index(sensor) if sensor in series.sensors else 0
            self.days.append(Day(day, series.days.get(day, []), model, number))
        for (day, sensor), observations in series.coarse_days.items():
            self.days.append(
                Day(day, observations, observations[0][0], series.sensors.index(sensor))
            )
        self.days.sort(key=lambda each: (each.day, bool(each.model.coarse)))
        self.pixels = lru_cache(8)(self._pixels)
        _, across, _, _, _, down = self.grid.transform
        self.origin = round(self.grid.transform[3] / down), round(self.grid.transform[0] / across)
        self.windows = Lattice(self.grid.extent, self.origin).touching(series.area)
        self.lock, self.sources = threading.Lock(), Sources()
        self.like = template("the scenes", self.grid, ["ground"], np.dtype(np.uint8))
        self.wishes = wishes
        self.corrections = Corrections(
            wishes.extra_clouds, wishes.keep_observed, self.like, runtime
        )
        self.corrections.check_days(
            series.days.keys() | {day for day, _ in series.coarse_days}, runtime.feedback
        )
        if areas := wishes.areas:
            self.windows = PolygonMask(areas, self.like, runtime).touched(self.windows)
            if not self.windows:
                raise InpaintError(
                    f'No polygon of "{areas.name}" lies in the area. Check the layer and its CRS, or leave the area unset.'
                )
        self.keep_out = job.keep_out and KeepOut(
            job.keep_out, job.keep_in, self.like, self.sources, runtime
        )
        self.sea = None if job.keep_out else next((e.sea for e in series.scenes if e.sea), None)
        self.land = self._land_classes(self.sea) if self.sea else []
        self.storage: dict[int, tuple[np.dtype, Any]] = {}
        self.used: dict[int, dict[str, None]] = {}
        self.optics = self._optics()

    def cube(self, asked: Sequence[date], folder: Path) -> Cube:
        room = self.job.options.memory_bytes // 16
        self.spool = Spool(self._decode, self.grid.extent, self.windows, folder, room)
        none, coarse = Band(""), np.array([bool(each.model.coarse) for each in self.days])
        bands = [
            [each.model.bands.get(name, none) for name in self.series.bands] for each in self.days
        ]
        units = [[(band.scale, band.offset) for band in each] for each in bands]
        metres = {each.sensor: each.model.coarse for each in self.days}
        ratios = [
            metres.get(n, 0) / pixel_metres(self.grid) for n in range(len(self.series.sensors))
        ]
        return Cube(
            self.grid.extent,
            self._read,
            [name if name in COMMON_NAMES else None for name in self.series.bands],
            self.optics,
            np.array([day_number(each.day) for each in self.days]),
            np.array(units, float),
            np.isin([each.day.toordinal() for each in self.days], [d.toordinal() for d in asked])
            & ~coarse,
            coarse,
            acquired=np.array([bool(each.observations) for each in self.days]),
            origin=self.origin,
            most_cloud=self.wishes.most_cloud,
            sensors=np.array([each.sensor for each in self.days]),
            sensor_ratios=[ratio and max(ratio, 1) for ratio in ratios],
            harmonises=self.wishes.harmonises,
        )

    def stored_as(self, number: int, library: Library | None = None) -> tuple[np.dtype, Any]:
        """A type that holds all bands, and a NoData value that none of them needs, if it has one."""
        if number not in self.storage:
            planes, day = [], self.days[number]
            for scene in day.scenes or [day.model]:
                with blaming(scene):
                    planes += [(library or self.library).plane(b) for b in scene.bands.values()]
            self.storage[number] = _storage(planes)
        return self.storage[number]

    def _read(self, number: int, window: Window) -> Image:
        day = self.days[number]
        if day.model.coarse:
            return self.spool.read(number, window)._replace(pixels=self.pixels(day.sensor, window))
        if day.observations:
            return self.spool.read(number, window)
        shape = len(self.series.bands), *window.shape
        state = np.full((1, *window.shape), ABSENT, np.uint8)
        with self.lock:
            dtype, nodata = self.stored_as(number)
            self._keep_out(state, window, self.library)
        return Image(np.broadcast_to(dtype.type(0 if nodata is None else nodata), shape), state)

    def _pixels(self, sensor: int, window: Window) -> np.ndarray:
        """Numbers a coarse sensor's own pixels."""
        scene = next(each.model for each in self.days if each.sensor == sensor)
        grid = min(
            (self.library.plane(band).grid for band in scene.bands.values()), key=pixel_metres
        )
        rows, columns = (
            np.floor(np.nan_to_num(a) + 1e-6).astype(int)
            for a in places_in(grid, self.grid, window)
        )
        return rows * 2**24 + columns

    def _decode(self, number: int, window: Window) -> Image:
        """With files of its own, so that any thread can."""
        day, buffer = self.days[number], self.job.rule.buffer
        wider = window.grown(buffer).overlap(self.grid.extent)
        with closing(Library()) as library:
            dtype, nodata = self.stored_as(number, library)
            mosaic = Mosaic(
                day.observations, [*day.model.bands.values()], dtype, self.grid, library
            )
            values, state, classes, _ = mosaic.read(wider, nodata)
            if len(values) < len(self.series.bands):
                places = [self.series.bands.index(name) for name in day.model.bands]
                some, shape = (values, state), (len(self.series.bands), *wider.shape)
                values, state = np.zeros(shape, dtype), np.full(shape, ABSENT, np.uint8)
                values[places], state[places] = some
            self.used.setdefault(number, {}).update(mosaic.used)
            if buffer and (seeds := ((state == MASKED) | (state == GAP)).any(0)).any():
                state[
                    (ndimage.distance_transform_edt(~seeds) <= buffer + 0.5) & (state == KNOWN)
                ] = MASKED
            place = (..., *window.within(wider))
            with self.lock:
                self.corrections.apply(day.day, state[place], window)
                self._keep_out(state[place], window, library)
        return Image(values[place], state[place], classes if classes is None else classes[place])

    def _keep_out(self, state: np.ndarray, window: Window, library: Library) -> None:
        if self.job.fill_nodata != FillNoData.INSIDE_FOOTPRINT:
            state[state == ABSENT] = GAP if self.job.fill_nodata == FillNoData.ALL else OUTSIDE
        if self.keep_out:
            state[:, self.keep_out(window)] = OUTSIDE
        if self.sea and self.land:
            plane = library.plane(self.sea)
            lookup = Lookup(plane.grid, self.grid, window)
            classes = np.nan_to_num(lookup.taken(plane.read, plane.dtype))
            state[:, np.isin(classes, self.land) & lookup.inside] = OUTSIDE

    def _land_classes(self, sea: Band) -> list[float]:
        """Those of a product's land mask in which it has next to no values."""
        frame, scenes = coarse_frame(self.grid, 128), self.series.scenes[: 3 * MOST_SAMPLED]
        looks = [self.library.look(each.first_band, frame) for each in scenes]
        shown, marks = ~np.isnan(looks).all(0), np.nan_to_num(self.library.look(sea, frame, True))
        shares = {value: shown[marks == value].mean() for value in np.unique(marks)[:32].tolist()}
        return [value for value, share in shares.items() if share < 0.2 * max(shares.values())]

    def _optics(self) -> Optics | None:
        """Scaled bands with names are what they say. The others go by a look at some whole scenes."""
        scenes, names = self.series.scenes[:MOST_SAMPLED], self.series.bands
        bands, count = scenes[0].bands.values(), len(self.series.days)
        roles = [
            name if name in COMMON_NAMES else NOT_OPTICAL if is_other_unit(band.unit) else None
            for name, band in zip(names, bands)
        ]
        if all(role and band.scale != 1 for role, band in zip(roles, bands)):
            return find_optics(
                roles, np.ones(len(roles)), np.zeros(len(roles)), np.ones(len(roles)), count
            )
        looks = []
        for scene in scenes:
            with blaming(scene):
                frame = resized(self.library.plane(scene.first_band).grid, 48, 48)
                looks.append(
                    [
                        self.library.look(b, frame).ravel() * b.scale + b.offset
                        for b in scene.bands.values()
                    ]
                )
        sample = np.array(looks)
        varied = (np.fmin.reduce(sample, 2) < np.fmax.reduce(sample, 2)).any(0)
        return find_optics(roles, varied, *usual_units(sample), count)

    def close(self) -> None:
        """A dataset that waited for the garbage collector could outlive GDAL, and crash QGIS's exit."""
        self.sources.close()
        vars(self).clear()


def _storage(planes: Sequence[Any]) -> tuple[np.dtype, Any]:
    dtype = np.result_type(*(plane.dtype for plane in planes))
    declared = {repr(None if p.nodata is None else float(p.nodata)) for p in planes}
    if len(declared) == 1 and planes[0].nodata is not None:
        return dtype, representable(float(planes[0].nodata), dtype)
    if dtype.kind == "f":
        return dtype, dtype.type(math.nan)
    if dtype.itemsize == 1 and declared == {"None"}:
        return dtype, None
    dtype = np.dtype(np.int16) if dtype.itemsize == 1 else dtype
    return dtype, dtype.type(np.iinfo(dtype).min or np.iinfo(dtype).max)
