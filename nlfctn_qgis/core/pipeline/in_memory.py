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
    """Each is (dates, bands, rows, columns). The first two are in stored units,
    and NaN where there is no value."""

    values: np.ndarray
    errors: np.ndarray
    filled: np.ndarray


def restore_held(
    cube: Cube, runs: Sequence[Run], options: Options, runtime: Runtime, area: Window | None = None
) -> Restored:
    """The dates that are asked for."""
    area = area or cube.extent
    filled = FilledCube(cube, runs, {}, windows=Lattice(cube.extent, cube.origin).touching(area))
    filled.solve(options, Dispatcher(None, options.memory_bytes, runtime), runtime, StandaloneTask)
    return read_restored(filled, np.flatnonzero(cube.asked).tolist(), area, options)


def read_restored(
    filled: FilledCube, dates: Sequence[int], area: Window, options: Options
) -> Restored:
    cube, bands = filled.cube, range(len(filled.cube.bands))
    shape, kind = (len(dates), len(bands), *area.shape), cube.read(dates[0], area).values.dtype
    found = Restored(
        np.empty(shape, np.result_type(kind, "f4")), np.zeros(shape, "f4"), np.zeros(shape, "u1")
    )
    for date, *planes in zip(dates, *found):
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
                other = fills.marked("other_sensor") & (known | gaps)
                suspect = (state == KNOWN) & fills.marked("suspect") & (options.missed == "replace")
                np.copyto(values, fills.towards(stored), where=suspect)
                np.copyto(values, fills.values, where=gaps | other)
                np.copyto(errors, fills.errors, where=gaps | other | suspect)
                marks = np.select([other, gaps, suspect], [OTHER_SENSOR, FILLED_GAP, REPLACED])
                flags[:] = marks * ~np.isnan(values)
    return found
