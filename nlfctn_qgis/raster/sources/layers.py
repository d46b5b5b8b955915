"""Layers as a cube: the rasters that share a grid and their bands, with the others as references."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import numpy as np

from ...core.cube import ABSENT, DOUBTED, OUTSIDE, UNDATED_STEP, Cube, Image, check_size
from ...core.errors import InpaintError
from ...core.interpreting.band_names import COMMON_NAMES, is_a_name, kind_of_band
from ...core.interpreting.dates import day_numbers
from ...core.interpreting.description import Description
from ...core.interpreting.products import sensor_of
from ...core.runtime import Runtime
from ...core.scene import Window
from ...redaction import file_stem
from ..products.area import pixel_metres
from ..products.bands import STAND_INS
from ..products.readers.naming import band_names_in, roles_of
from ..reading.alignment import Alignment
from ..reading.dates import without_dates
from ..reading.metadata import declared_range
from ..reading.source import MOST_CACHED_BYTES, Source
from .dating import Acquisition, gather
from .layer_files import Layer
from .spool import TILE_SIDE, Spool

Place = tuple[Layer, int]


@dataclass(frozen=True)
class LayerDate:
    """A date of the cube. `bands` are in the cube's order, and a `foreign` date may have fewer."""

    acquisition: Acquisition
    position: int
    bands: list[Place]
    foreign: bool

    @property
    def layer(self) -> Layer:
        return self.bands[0][0]


class LayersCube:
    """The cube on the grid and with the bands of the `lead`.

    Its `targets` are the layers with outputs that it restores, which are none of those `taken`.
    The dates are in time order if all are known, so the order of the inputs does not matter.
    """

    def __init__(self, lead: Layer, layers: Sequence[Layer], taken: Collection[Layer]) -> None:
        self.grid, self.job = lead.grid, lead.job
        self.alignments = _alignments(lead, layers)
        acquisitions = gather(list(self.alignments))
        self.model = next(
            each for each in acquisitions if any(layer is lead for layer, _ in each.bands)
        )
        self.dated = all(each.moment for each in acquisitions)
        self.dates = [date for pair in enumerate(acquisitions) for date in self._dates_of(*pair)]
        check_size(len(self.model.bands), len(self.dates))
        alike = dict.fromkeys(
            layer for date in self.dates if not date.foreign for layer, _ in date.bands
        )
        self.targets = [
            layer
            for layer in alike
            if layer.spec.outputs and self.alignments[layer].identical and layer not in taken
        ]
        self.places = {
            place: (date, band)
            for date, each in enumerate(self.dates)
            for band, place in enumerate(each.bands)
        }
        self.counts: dict[Layer, dict[tuple[int, Window], np.ndarray]] = {
            each: {} for each in self.alignments
        }

    def _dates_of(self, position: int, acquisition: Acquisition) -> list[LayerDate]:
        """An acquisition with other bands becomes as many dates as they need."""
        if (bands := _matched_bands(self.model, acquisition)) is not None:
            return [LayerDate(acquisition, position, bands, False)]
        count, own = len(self.model.bands), acquisition.bands
        return [
            LayerDate(acquisition, position, own[n : n + count], True)
            for n in range(0, len(own), count)
        ]

    def cube(self, folder: Path, runtime: Runtime) -> Cube:
        """Decodes all dates, into the memory or else into `folder`."""
        extent, dates = self.grid.extent, self.dates
        side = min(_tile_side(layer.source) for layer in self.alignments)
        spool = Spool(
            self._decode, extent, [extent], folder, self.job.options.memory_bytes // 8, side
        )
        by_layer: dict[Layer, list[int]] = {}
        for number, date in enumerate(dates):
            by_layer.setdefault(date.layer, []).append(number)
        spool.fetch(by_layer.values(), runtime)
        days = UNDATED_STEP * np.array([date.position for date in dates], float)
        if self.dated:
            days = day_numbers([date.acquisition.moment for date in dates], len(dates))
        asked = np.array([any(layer in self.targets for layer, _ in date.bands) for date in dates])
        foreign = np.array([date.foreign for date in dates])
        elsewhere = np.array([not self.alignments[date.layer].identical for date in dates])
        return Cube.of(
            extent,
            spool.read,
            days,
            self._by_band(Layer.units, (1.0, 0.0)),
            bands=[name if name in COMMON_NAMES else None for name in _names_of(self.model)],
            asked=asked,
            references=~asked,
            guides=~asked & (foreign | elsewhere),
            foreign=foreign,
            dated=self.dated,
            origin=self.grid.origin,
        )

    def _by_band(
        self, pair_of: Callable[[Layer, int], tuple[float, float]], usual: tuple[float, float]
    ) -> np.ndarray:
        pairs = np.tile(usual, (len(self.dates), len(self.model.bands), 1))
        for (layer, number), place in self.places.items():
            pairs[place] = pair_of(layer, number)
        return pairs

    def description(self) -> Description:
        # No GDAL band is kept, since reading another file may close its own.
        bands = [(layer.source, number) for layer, number in self.model.bands]
        files = [
            name
            for layer in self.targets
            for name in (layer.name, file_stem(layer.source.file.source))
        ]
        return Description(
            names=_names_of(self.model),
            unit_names=[source.band(n).GetUnitType() or "" for source, n in bands],
            labels=[_label(date) for date in self.dates],
            title=" ".join(dict.fromkeys(files)),
            ranges=self._by_band(
                lambda layer, n: declared_range(layer.source, n), (-np.inf, np.inf)
            ),
            pixel_metres=pixel_metres(self.grid) if self.grid.wkt and not self.grid.curve else None,
            has_colour_table=any(source.band(n).GetColorTable() is not None for source, n in bands),
            has_cloud_product=any(layer.cover.is_optical_product for layer in self.targets),
            units_typed=self.job.overrides.scale is not None
            or self.job.overrides.offset is not None,
        )

    def shares(self, layer: Layer) -> tuple[int, int, int]:
        """Counts a layer's values that are known, masked, and lacking without a mask."""
        known, masked, lacking = sum(self.counts[layer].values(), np.zeros(3, int)).tolist()
        return known, masked, lacking

    def _decode(self, number: int, window: Window) -> Image:
        count, images = len(self.model.bands), []
        for layer, places in groupby(self.dates[number].bands, itemgetter(0)):
            images.append(self._on_grid(layer, [band for _, band in places], window))
            self.counts[layer][number, window] = _counts(images[-1])
        if lacking := count - len(self.dates[number].bands):
            shape = lacking, *window.shape
            images.append(Image(np.zeros(shape, np.uint8), np.full(shape, OUTSIDE, np.uint8)))
        if len(images) == 1:
            return images[0]
        state = np.concatenate([np.broadcast_to(each.state, each.values.shape) for each in images])
        values = np.concatenate([each.values for each in images])
        return Image(
            values, state[:1].copy() if (state == state[:1]).all() else state, images[0].classes
        )

    def _on_grid(self, layer: Layer, numbers: list[int], window: Window) -> Image:
        """Of a layer on another grid, only the known values count."""
        if self.alignments[layer].identical:
            return layer.read(window, numbers)
        dtype = np.result_type(np.float32, *(layer.source.dtypes[number] for number in numbers))

        def read_known(part: Window) -> np.ndarray:
            image = layer.read(part, numbers)
            return np.where(image.known, image.values.astype(dtype), dtype.type(np.nan))

        with layer.source.pool.lock:
            blank = np.full((len(numbers), *window.shape), np.nan, dtype)
            values = self.alignments[layer].read(window, read_known, blank)
        return Image(values, np.isnan(values) * np.uint8(OUTSIDE))


def layer_cubes(layers: Sequence[Layer]) -> list[LayersCube]:
    """Returns a cube for each grid and set of bands that has outputs."""
    cubes, taken = list[LayersCube](), set[Layer]()
    for layer in layers:
        if layer.spec.outputs and layer not in taken:
            cubes.append(LayersCube(layer, layers, taken))
            taken.update(cubes[-1].targets)
    names, model = layers[0].job.overrides.band_names, cubes[0].model
    if names and not any(each.typed_names for each in layers) and len(names) != len(model.bands):
        raise InpaintError(
            f'{len(names)} names of bands are given, but "{layers[0].name}" has {len(model.bands)} '
            "bands besides any mask. Give one for each, in order."
        )
    return cubes


def _alignments(lead: Layer, layers: Sequence[Layer]) -> dict[Layer, Alignment]:
    alignments = {}
    for layer in layers:
        alignment = Alignment(layer.grid, lead.grid, layer.name, lead.name)
        if 0 not in alignment.source_window(lead.grid.extent).shape:
            alignments[layer] = alignment
        elif not layer.spec.outputs:
            raise InpaintError(
                f'The reference "{layer.name}" does not overlap "{lead.name}". '
                "Choose another date of the same place, or check the CRS of both layers."
            )
    return alignments


def _names_of(acquisition: Acquisition) -> list[str]:
    """Returns each band's common name, or else its own, which may be empty."""
    first = acquisition.bands[0][0]
    names = [layer.band_name(number) for layer, number in acquisition.bands]
    typed = first.job.overrides.band_names
    if not first.typed_names and len(typed) == len(names):
        names = list(typed)
    for place, (layer, _) in enumerate(acquisition.bands):
        if (
            layer.source.count == 1
            and not band_names_in(names[place])
            and not is_a_name(names[place])
        ):
            names[place] = (band_names_in(layer.name) or names[place : place + 1])[-1]
    masks = [mask.name for mask in first.spec.masks]
    roles = roles_of(names, sensor_of(names, first.name, masks))
    return [role if role in COMMON_NAMES else name for role, name in zip(roles, names)]


def _matched_bands(model: Acquisition, other: Acquisition) -> list[Place] | None:
    """Returns the other's bands in the model's order, or None if they are not the same."""
    if other is model or other.bands[0][0] is model.bands[0][0]:
        return other.bands if len(other.bands) == len(model.bands) else None
    wanted, own = (
        [without_dates(n).strip(" _-").casefold() for n in _names_of(e)] for e in (model, other)
    )
    own = [STAND_INS[name] if name not in wanted and name in STAND_INS else name for name in own]
    is_reference = not any(layer.spec.outputs for layer, _ in other.bands)
    are_named = all(wanted) and len(set(wanted)) == len(wanted) and len(set(own)) == len(own)
    if are_named and (
        set(wanted) == set(own) or (is_reference and {*wanted} <= {*own} & {*COMMON_NAMES})
    ):
        return [other.bands[own.index(name)] for name in wanted]
    differ = any(a != b and a in COMMON_NAMES and b in COMMON_NAMES for a, b in zip(wanted, own))
    differ |= any(len({kind_of_band(a), kind_of_band(b)} - {None}) > 1 for a, b in zip(wanted, own))
    return other.bands if other.kind == model.kind and not differ else None


def _label(date: LayerDate) -> str:
    layer, number = date.bands[0]
    within = f", date {(number - 1) // layer.period + 1}" if len(layer.dates) > 1 else ""
    return f'"{layer.name}"{within}'


def _counts(image: Image) -> np.ndarray:
    state, bands = image.state, len(image.values) // len(image.state)
    if not state.any():
        return np.array([state.size * bands, 0, 0])
    known, lacking = (
        np.count_nonzero(flags) for flags in (image.known | (state == DOUBTED), state == ABSENT)
    )
    return bands * np.array([known, np.count_nonzero(state < ABSENT) - known, lacking])


def _tile_side(source: Source) -> int:
    """Returns a side at which GDAL's cache holds all bands of a tile, so that each is decoded once."""
    side, block_width = TILE_SIDE, source.band(1).GetBlockSize()[0]
    pixel_bytes = sum(dtype.itemsize for dtype in source.dtypes.values())
    rows, columns = source.grid.extent.shape
    while (
        side > 128
        and min(side, rows) * min(max(side, block_width), columns) * pixel_bytes
        > MOST_CACHED_BYTES / 2
    ):
        side //= 2
    return side
