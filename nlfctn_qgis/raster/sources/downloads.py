"""Downloads as a cube: each day's mosaic on the grid of all the data, with the user's own marks."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core.blocks import Lattice
from ...core.cube import ABSENT, OUTSIDE, Cube, Image
from ...core.errors import InpaintError
from ...core.interpreting.band_names import COMMON_NAMES
from ...core.interpreting.description import Description
from ...core.interpreting.interpretation import interpret
from ...core.masks.rules import is_optical_product
from ...core.pipeline.storing import representable
from ...core.runtime import Runtime, available_cores
from ...core.scene import Window
from ..job import Job, Polygons
from ..masking.masks import PolygonMask
from ..products.area import coarse_frame, pixel_metres
from ..products.catalogue import Band, Download
from ..products.pixels import Library
from ..products.selection import day_number
from ..products.sensors import family_of
from ..products.understanding import Series
from ..reading.lookup import Lookup, places_in
from ..reading.source import Sources
from ..writing.geotiffs import template
from .marking import Drawn, Marking
from .mosaics import Mosaic, blaming
from .spool import Spool

# Where a product has land is judged from the first so many scenes.
MOST_SAMPLED = 24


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
        self.origin = self.grid.origin
        self.windows = Lattice(self.grid.extent, self.origin).touching(series.area)
        self.sources, self.of_thread, self.libraries = Sources(), threading.local(), list[Library]()
        self.like = template("the scenes", self.grid, ["ground"], np.dtype(np.uint8))
        self.wishes = wishes
        self.marking = Marking(
            job, self.like, self.sources, runtime, wishes.extra_clouds, wishes.keep_observed
        )
        self.marking.check_days(
            series.days.keys() | {day for day, _ in series.coarse_days}, runtime.feedback
        )
        if areas := wishes.areas:
            self.windows = PolygonMask(areas, self.like, runtime).touched(self.windows)
            if not self.windows:
                raise InpaintError(
                    f'No polygon of "{areas.name}" lies in the area. Check the layer and its CRS, or leave the area unset.'
                )
        self.sea = None if job.keep_out else next((e.sea for e in series.scenes if e.sea), None)
        self.land = self._land_classes(self.sea) if self.sea else []
        self.storage: dict[int, tuple[np.dtype, Any]] = {}
        self.used: dict[int, dict[str, None]] = {}
        self.interpretation = interpret(
            self._cube(result_days, self._decode), self._description(), job.options, runtime
        )

    def cube(self, asked: Sequence[date], folder: Path) -> Cube:
        room = self.job.options.memory_bytes // 16
        self.spool = Spool(self._decode, self.grid.extent, self.windows, folder, room)
        return self._cube(asked, self._read)

    def fetch(self, numbers: Sequence[int], runtime: Runtime) -> None:
        """Decodes some dates. Those that lie in one file are read together."""
        by_file: dict[str, list[int]] = {}
        for number in numbers:
            by_file.setdefault(self.days[number].model.first_band.path, []).append(number)
        self.spool.fetch(by_file.values(), runtime)

    def _cube(self, asked: Sequence[date], read: Callable[[int, Window], Image]) -> Cube:
        none, coarse = Band(""), np.array([bool(each.model.coarse) for each in self.days])
        bands = [
            [each.model.bands.get(name, none) for name in self.series.bands] for each in self.days
        ]
        units = [[(band.scale, band.offset) for band in each] for each in bands]
        metres = {each.sensor: each.model.coarse for each in self.days}
        ratios = [
            metres.get(n, 0) / pixel_metres(self.grid) for n in range(len(self.series.sensors))
        ]
        is_asked = np.isin(
            [each.day.toordinal() for each in self.days], [d.toordinal() for d in asked]
        )
        return Cube.of(
            self.grid.extent,
            read,
            np.array([day_number(each.day) for each in self.days]),
            np.array(units, float),
            bands=[name if name in COMMON_NAMES else None for name in self.series.bands],
            asked=is_asked & ~coarse,
            guides=coarse,
            acquired=np.array([bool(each.observations) for each in self.days]),
            origin=self.origin,
            most_cloud=self.wishes.most_cloud,
            sensors=np.array([each.sensor for each in self.days]),
            sensor_ratios=[ratio and max(ratio, 1) for ratio in ratios],
            harmonises=self.wishes.harmonises,
        )

    def stored_as(self, number: int) -> tuple[np.dtype, Any]:
        """Returns a type that holds all bands, and a NoData value that none of them needs, if it has one."""
        if number not in self.storage:
            planes, day = [], self.days[number]
            for scene in day.scenes or [day.model]:
                with blaming(scene):
                    planes += [self._library().plane(band) for band in scene.bands.values()]
            self.storage[number] = _storage(planes)
        return self.storage[number]

    def _library(self) -> Library:
        """Returns the files of this thread, so that all threads can decode at once."""
        if not hasattr(self.of_thread, "library"):
            self.of_thread.library = Library(self.job.options.threads or available_cores())
            self.libraries.append(self.of_thread.library)
        return self.of_thread.library

    def _read(self, number: int, window: Window) -> Image:
        day = self.days[number]
        if day.model.coarse:
            return self.spool.read(number, window)._replace(pixels=self.pixels(day.sensor, window))
        return self.spool.read(number, window) if day.observations else self._decode(number, window)

    def _pixels(self, sensor: int, window: Window) -> np.ndarray:
        """Numbers a coarse sensor's own pixels."""
        scene = next(each.model for each in self.days if each.sensor == sensor)
        grid = min(
            (self._library().plane(band).grid for band in scene.bands.values()), key=pixel_metres
        )
        rows, columns = (
            np.floor(np.nan_to_num(a) + 1e-6).astype(int)
            for a in places_in(grid, self.grid, window)
        )
        return rows * 2**24 + columns

    def _decode(self, number: int, window: Window) -> Image:
        image = self.marking.marked(partial(self._mosaic, number), window, self.days[number].day)
        if self.sea and self.land:
            plane = self._library().plane(self.sea)
            lookup = Lookup(plane.grid, self.grid, window)
            classes = np.nan_to_num(lookup.taken(plane.read, plane.dtype))
            image.state[:, np.isin(classes, self.land) & lookup.inside] = OUTSIDE
        return image

    def _mosaic(self, number: int, window: Window) -> Image:
        day, (dtype, nodata) = self.days[number], self.stored_as(number)
        shape = len(self.series.bands), *window.shape
        if not day.observations:
            blank = np.broadcast_to(dtype.type(0 if nodata is None else nodata), shape)
            return Image(blank, np.full((1, *window.shape), ABSENT, np.uint8))
        like, kind = [*day.model.bands.values()], self.job.options.kind
        mosaic = Mosaic(day.observations, like, dtype, self.grid, self._library(), kind)
        image = mosaic.read(window, nodata)
        self.used.setdefault(number, {}).update(mosaic.used)
        if len(like) == len(self.series.bands):
            return image
        places = [self.series.bands.index(name) for name in day.model.bands]
        values, state = np.zeros(shape, dtype), np.full(shape, ABSENT, np.uint8)
        values[places], state[places] = image.values, image.state
        return Image(values, state, image.classes)

    def _land_classes(self, sea: Band) -> list[float]:
        """Those of a product's land mask in which it has next to no values."""
        frame, scenes = coarse_frame(self.grid, 128), self.series.scenes[:MOST_SAMPLED]
        looks = [self.library.look(each.first_band, frame) for each in scenes]
        shown, marks = ~np.isnan(looks).all(0), np.nan_to_num(self.library.look(sea, frame, True))
        shares = {value: shown[marks == value].mean() for value in np.unique(marks)[:32].tolist()}
        return [value for value, share in shares.items() if share < 0.2 * max(shares.values())]

    def _description(self) -> Description:
        scenes = [each for each in self.series.scenes if not each.coarse]
        first, names = scenes[0], self.series.bands
        is_scaled = all(n in COMMON_NAMES and band.scale != 1 for n, band in first.bands.items())
        # A provider's own files hold no stray flags, and a whole tile is slow to sample.
        is_product = is_scaled and bool(first.credit or (first.rule and first.level))
        return Description(
            names=names,
            unit_names=[band.unit for band in first.bands.values()],
            labels=[str(each.day) for each in self.days],
            title=f"{first.name} {first.sensor}",
            pixel_metres=pixel_metres(self.grid),
            has_cloud_product=bool(first.rule and is_optical_product(first.rule.kind)),
            product=is_product,
            units_settled=True,
        )

    def close(self) -> None:
        """A dataset that waited for the garbage collector could outlive GDAL, and crash QGIS's exit."""
        self.sources.close()
        for library in self.libraries:
            library.close()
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
