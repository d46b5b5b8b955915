"""Restores a cube of arrays: all at once, or one block and one chunk of the result at a time."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..core.blocks import Run
from ..core.cube import ABSENT, MASKED, Cube, Image, usual_units
from ..core.errors import InpaintWarning
from ..core.options import Options
from ..core.pipeline.block import SAMPLED_SIDE
from ..core.pipeline.cubes import FilledCube
from ..core.pipeline.in_memory import read_restored
from ..core.pipeline.restoration import NOT_SCREENED
from ..core.pipeline.standalone import StandaloneTask
from ..core.runtime import Runtime, start_runtime
from ..core.scene import HUGE, Window
from ..core.screening.optical import find_optics
from ..core.work.executors import Dispatcher
from ..core.work.pieces import Arrays
from ..raster.job import MaskRule, MaskType
from ..raster.masking.mask_rules import GAP, NO_DATA, Classifier, named_ground
from ..raster.masking.presets import PRESETS


class Storage(NamedTuple):
    """Each band's NoData value, and what the mask's values mean."""

    nodata: list[Any]
    mask: MaskType


@dataclass(frozen=True)
class Plan:
    """All but the pixels, which travels to every task."""

    cube: Cube
    runs: list[Run]
    options: Options
    storage: Storage

    def over(self, planes: Sequence[np.ndarray], first: int, held: Window) -> Cube:
        """The cube, where the `planes` hold the dates from the `first` on in one window."""

        def read(date: int, window: Window) -> Image:
            *bands, mask = (each[date - first][window.within(held)] for each in planes)
            kind, values = self.storage.mask, np.array(bands)
            meant = Classifier(MaskRule(kind))(mask)
            lacking = np.array([b == n for b, n in zip(bands, self.storage.nodata)], bool)
            lacking |= (meant == NO_DATA) | (values.dtype.kind == "f" and ~(np.abs(values) < HUGE))
            state = np.where(lacking, np.uint8(ABSENT), np.uint8(MASKED) * (meant == GAP))
            state = state[:1] if (state == state[:1]).all() else state
            return Image(values, state, named_ground(kind, mask) if kind in PRESETS else None)

        return replace(self.cube, read=read)


class _Task(StandaloneTask):
    """A lazy cube cannot be surveyed, so each block looks at its own values for their units."""

    def solve(self, runtime: Runtime) -> Arrays:
        cube, step = self.cube, 1 + max(self.cube.extent.shape) // SAMPLED_SIDE
        images = [(cube.read(n, cube.extent), units.T) for n, units in enumerate(cube.units)]
        sample = [
            np.where(image.known, image.values, np.nan)[:, ::step, ::step].reshape(len(scales), -1)
            * scales[:, None] + offsets[:, None]
            for image, (scales, offsets) in images
            if len(image.values)
        ]  # fmt: skip
        levels, varied = np.array([[0], [1]]) * np.ones(len(cube.bands)), np.ones(len(cube.bands))
        if sample and not (all(cube.bands) and (cube.units[..., 0] != 1).all()):
            levels = np.array(usual_units(np.array(sample)))
        optics = find_optics(cube.bands, varied, levels[0], levels[1], len(cube.days))
        if sample and optics is None and self.options.missed == "replace":
            warnings.warn(NOT_SCREENED, InpaintWarning, stacklevel=1)
        return StandaloneTask.solve(replace(self, cube=replace(cube, optics=optics)), runtime)


def restore_eagerly(plan: Plan, planes: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Each band, each band's error, and the flags."""
    options, extent = plan.options, plan.cube.extent
    store: dict[str, Arrays] = {}
    filled = FilledCube(plan.over(planes, 0, extent), plan.runs, store)
    with start_runtime(options.threads) as runtime:
        filled.solve(options, Dispatcher(None, options.memory_bytes, runtime), runtime, _Task)
    return restored_chunk(plan, planes, 0, extent, list(store), list(store.values()))


def solve_block(
    plan: Plan, planes: Sequence[np.ndarray], first: int, window: Window, key: str
) -> Arrays:
    filled = FilledCube(plan.over(planes, first, window), plan.runs, {}, windows=[window])
    (piece,) = (each for each in filled.pieces(plan.options, _Task) if each.key == key)
    with start_runtime(1) as runtime:
        return piece.make().solve(runtime)


def restored_chunk(
    plan: Plan,
    planes: Sequence[np.ndarray],
    first: int,
    cell: Window,
    keys: Sequence[str],
    blocks: Sequence[Arrays],
) -> list[np.ndarray]:
    filled = FilledCube(plan.over(planes, first, cell), plan.runs, dict(zip(keys, blocks)))
    found = read_restored(filled, range(first, first + len(planes[0])), cell, plan.options)
    values, errors, flags = (np.moveaxis(each, 1, 0) for each in found)
    return [*map(_stored_like, planes, plan.storage.nodata, values, flags), *errors, flags.max(0)]


def _stored_like(
    given: np.ndarray, nodata: Any, values: np.ndarray, flags: np.ndarray
) -> np.ndarray:
    """What is left unfilled becomes NoData, if the band has such a value."""
    stored = given.copy()
    if nodata is not None or given.dtype.kind == "f":
        stored[np.isnan(values)] = np.nan if nodata is None else nodata
    new = values[flags > 0]
    if given.dtype.kind != "f":
        low, high = np.iinfo(given.dtype).min, np.iinfo(given.dtype).max
        new = new.round().clip(low + (nodata == low), high - (nodata == high))
        new += new == nodata
    stored[flags > 0] = new
    return stored
