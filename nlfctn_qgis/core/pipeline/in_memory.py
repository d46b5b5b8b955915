"""Restores a part of a cube into arrays, as Remove clouds does into files."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..blocks import Lattice, Run
from ..cube import KNOWN, PINNED, Cube
from ..options import Options
from ..runtime import Runtime
from ..scene import Window
from ..work.executors import Dispatcher
from .cubes import FilledCube
from .standalone import StandaloneTask

# What became of a value that is not as it was observed.
FILLED_GAP, REPLACED, OTHER_SENSOR = 1, 2, 3


class Restored(NamedTuple):
    """Each is (dates that are asked for, bands, rows, columns). The first two are in stored units,
    and NaN where there is no value."""

    values: np.ndarray
    errors: np.ndarray
    filled: np.ndarray


def restore_held(
    cube: Cube, runs: Sequence[Run], options: Options, runtime: Runtime, area: Window | None = None
) -> Restored:
    area, bands = area or cube.extent, range(len(cube.bands))
    filled = FilledCube(cube, runs, {}, windows=Lattice(cube.extent, cube.origin).touching(area))
    filled.solve(options, Dispatcher(None, options.memory_bytes, runtime), runtime, StandaloneTask)
    shape = np.count_nonzero(cube.asked), len(bands), *area.shape
    found = Restored(
        np.empty(shape, np.float32), np.zeros(shape, np.float32), np.zeros(shape, np.uint8)
    )
    for date, *planes in zip(np.flatnonzero(cube.asked).tolist(), *found):
        image = cube.read(date, area)
        states = np.broadcast_to(image.state, shape[1:])
        each_band = filled.fills(date, area, bands).values()
        for fills, stored, state, values, errors, flags in zip(
            each_band, image.values, states, *planes
        ):
            known = (state <= PINNED) | fills.marked("ground")
            gaps = ~known & image.gaps.any(0) & ~fills.marked("outside")
            values[:], errors[~known] = np.where(known, stored, np.nan), np.nan
            if fills.values is not None and fills.errors is not None:
                replaced = (
                    (state == KNOWN) & fills.marked("suspect") & (options.missed == "replace")
                )
                np.copyto(values, fills.towards(stored), where=replaced)
                np.copyto(values, fills.values, where=gaps)
                np.copyto(errors, fills.errors, where=gaps | replaced)
                flags[:] = (FILLED_GAP * gaps + REPLACED * replaced) * ~np.isnan(values)
    return found
