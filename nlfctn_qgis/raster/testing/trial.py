"""One block's test: each method fills the hidden pixels, from a cube that no longer holds them."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...core.blocks import Run
from ...core.cube import Cube
from ...core.interpreting.interpretation import as_it_is
from ...core.options import Options
from ...core.pipeline.fills import restore_held
from ...core.pipeline.tasks import BlockPass, BlockTask
from ...core.runtime import Runtime
from .baselines import gdal_fill, linear_in_time, neighbours_in_time
from .hiding import PARTS, Hidden, without

DEFAULT, LINEAR, NEAREST, FILL_NODATA, PUBLISHED = METHODS = (
    "default", "linear in time", "nearest clear date", "GDAL FillNodata", "NL-FCTN as published",
)  # fmt: skip


@dataclass(frozen=True)
class Trial:
    """One hidden date of one block. Images are physical, as (bands, rows, columns). `error` is what
    the default method expects, and `gap` each pixel's days to a clear observation."""

    test: str
    day: float
    taken: np.ndarray
    scored: np.ndarray
    truth: np.ndarray
    fills: dict[str, np.ndarray]
    error: np.ndarray
    gap: np.ndarray


def clear_pixels(task: BlockTask, runtime: Runtime) -> np.ndarray:
    """(dates, rows, columns): unmasked in all bands, and not taken for missed cloud."""
    block = BlockPass(task, runtime)
    block.join_sensors()
    block.screen()
    clear = np.zeros((len(block.images), *task.cube.extent.shape), bool)
    for date, flags in block.observed().items():
        clear[date] = flags & block.images[date].known.all(0) & ~task.cube.guides[date]
    return clear


def physical(cube: Cube, date: int) -> np.ndarray:
    """NaN in the gaps."""
    image, (scales, offsets) = cube.read(date, cube.extent), cube.units[date].T[..., None, None]
    stored = image.values if len(image.values) else np.nan
    return np.where(image.known, stored * scales + offsets, np.nan).astype(np.float32)


def predict(
    cube: Cube, test: str, methods: Collection[str], options: Options, runtime: Runtime
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each method's images of the dates that are asked for, and the default's expected errors."""
    dates, fine = np.flatnonzero(cube.asked), np.flatnonzero(~cube.guides)
    scales, offsets = np.moveaxis(cube.units[dates], 2, 0)[..., None, None].astype(np.float32)
    values, errors = restore_held(cube, as_it_is(cube), options, runtime, [Run()])
    fills = {DEFAULT: values * scales + offsets}
    if PUBLISHED in methods:
        published = replace(options, method="published")
        fills[PUBLISHED] = (
            restore_held(cube, as_it_is(cube), published, runtime, [Run()])[0] * scales + offsets
        )
    image = np.array([physical(cube, date) for date in fine]).transpose(2, 3, 1, 0)
    asked, days = cube.asked[fine], cube.days[fine]
    for name in {LINEAR, NEAREST} & {LINEAR, *methods}:
        bands = np.split(image, image.shape[2], 2)
        lines = [linear_in_time(b, np.isnan(b), days, name == NEAREST)[..., asked] for b in bands]
        fills[name] = np.concatenate(lines, 2).transpose(3, 2, 0, 1)
    if FILL_NODATA in methods and test == PARTS:
        part = image[..., asked]
        fills[FILL_NODATA] = gdal_fill(part, np.isnan(part)).transpose(3, 2, 0, 1)
    return fills, errors * np.abs(scales)


def trials(
    cube: Cube,
    clear: np.ndarray,
    hidden: Hidden,
    methods: Collection[str],
    options: Options,
    runtime: Runtime,
) -> Iterator[Trial]:
    fills, errors = predict(without(cube, hidden.taken), hidden.test, methods, options, runtime)
    left = np.stack([each & ~hidden.taken.get(n, np.False_) for n, each in enumerate(clear)], 2)
    sides = neighbours_in_time(left)
    for place, date in enumerate(sorted(hidden.taken)):
        own, day = {name: images[place] for name, images in fills.items()}, cube.days[date]
        scored = hidden.scored[date] & np.isfinite([*own.values(), errors[place]]).all((0, 1))
        gap = np.minimum(*(np.abs(cube.days[side[..., date]] - day) for side in sides))
        about = hidden.taken[date], scored, physical(cube, date), own, errors[place], gap
        if scored.any():
            yield Trial(hidden.test, day, *about)
