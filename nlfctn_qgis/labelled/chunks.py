"""Restores a cube of arrays: all at once, or one block, region and chunk of the result at a time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from ..core.arrays import PythonFeedback
from ..core.blocks import Region
from ..core.cube import ABSENT, Cube, Image, states_of
from ..core.interpreting.description import Description
from ..core.interpreting.interpretation import Interpretation, interpret
from ..core.interpreting.values import blank_pixels
from ..core.masks.kinds import MaskRule, MaskType
from ..core.masks.rules import MARKED, NO_DATA, Classifier, named_ground, tells_collar
from ..core.options import Options
from ..core.pipeline.compose import Storage
from ..core.pipeline.fills import NothingKnown, Restoration
from ..core.pipeline.regions import Patched
from ..core.pipeline.storing import lacks
from ..core.runtime import Runtime, start_runtime
from ..core.scene import Window
from ..core.work.executors import Dispatcher
from ..core.work.pieces import Arrays, Store, piece_key

# In `filled`, a pixel without a value whose bands have no way to say so.
NO_VALUE = 255


class Planes(NamedTuple):
    """The bands and then the mask, as (time, y, x), of the dates from the `first` on in one window."""

    arrays: Sequence[np.ndarray]
    first: int
    window: Window


@dataclass(frozen=True)
class CubePlan:
    """All but the pixels, which travels to every task. Its `cube` cannot be read.

    `missing_values` has those of each band, and `mask` says what the mask's values mean.
    """

    cube: Cube
    description: Description
    options: Options
    missing_values: list[list[Any]]
    mask: MaskType
    interpretation: Interpretation | None = None

    def over(self, held: Sequence[Planes]) -> Cube:
        """Returns the cube as far as it is `held`. Other dates show nothing."""

        def read(date: int, window: Window) -> Image:
            planes = next(each for each in held if each.window.overlap(window) == window)
            if not 0 <= date - planes.first < len(planes.arrays[0]):
                shape = len(self.cube.bands), *window.shape
                return Image(
                    np.zeros(shape, np.uint8), np.full((1, *window.shape), ABSENT, np.uint8)
                )
            return self._image(
                [each[date - planes.first][window.within(planes.window)] for each in planes.arrays]
            )

        return replace(self.cube, read=read)

    def _image(self, planes: Sequence[np.ndarray]) -> Image:
        *bands, mask = planes
        meant, values = Classifier(MaskRule(self.mask))(mask), np.array(bands)
        lacking = np.array(
            [lacks(band, missing) for band, missing in zip(bands, self.missing_values)]
        )
        lacking |= meant == NO_DATA
        lacking |= blank_pixels(
            bands, self.description.names, any(map(len, self.missing_values)), self.options.kind
        )
        is_product = tells_collar(self.mask)
        marked = (meant == MARKED) & (is_product | ~lacking.all(0))
        classes = named_ground(self.mask, mask) if is_product else None
        return Image(values, states_of(lacking, marked[None], tells_collar=True), classes)

    def interpreted(self, held: Sequence[Planes]) -> CubePlan:
        """Returns the plan with its interpretation, from planes that hold the sample's windows."""
        runtime = Runtime(PythonFeedback())
        interpretation = interpret(self.over(held), self.description, self.options, runtime)
        interpretation.announce(runtime.feedback)
        return replace(self, interpretation=interpretation)

    def restoration(
        self, planes: Planes, store: Store, windows: Sequence[Window] | None = None
    ) -> Restoration:
        interpretation = cast(Interpretation, self.interpretation)
        return Restoration(
            self.over([planes]), interpretation, self.options, store, windows=windows
        )


def restore_eagerly(plan: CubePlan, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Returns each band, each band's error, and the flags."""
    planes = Planes(arrays, 0, plan.cube.extent)
    plan, store = plan.interpreted([planes]), dict[str, Arrays]()
    with start_runtime(plan.options.threads, feedback=PythonFeedback()) as runtime:
        try:
            plan.restoration(planes, store).solve(runtime)
        except NothingKnown as error:
            runtime.feedback.warn(str(error))
    return restored_chunk(plan, planes, [store], range(len(arrays[0])))


def solve_block(plan: CubePlan, planes: Planes, name: str) -> dict[str, Arrays]:
    (piece,) = plan.restoration(planes, {}, []).filled.pieces([planes.window], [name])
    with start_runtime(1) as runtime:
        return {piece.key: piece.make().solve(runtime)}


def finish_region(
    plan: CubePlan,
    planes: Planes,
    blocks: Sequence[Mapping[str, Arrays]],
    name: str,
    region: Region,
) -> dict[str, Arrays]:
    """Returns the region's own blocks, each with its patch."""
    store = {key: block for each in blocks for key, block in each.items()}
    filled = plan.restoration(planes, store, region.blocks).filled
    with start_runtime(1) as runtime:
        filled.finish(name, region, Dispatcher(None, plan.options.memory_bytes, runtime), runtime)
    keys = [piece_key(name, window) for window in region.blocks]
    return {key: dict(Patched(store)[key]) for key in keys}


def restored_chunk(
    plan: CubePlan, planes: Planes, blocks: Sequence[Mapping[str, Arrays]], dates: range
) -> list[np.ndarray]:
    """Returns each band, each band's error, and the flags, of some dates in the planes' window."""
    store = {key: block for each in blocks for key, block in each.items()}
    restoration, given = plan.restoration(planes, store, []), planes.arrays[:-1]
    storages = [_storage(band.dtype, missing) for band, missing in zip(given, plan.missing_values)]
    shape = len(dates), *planes.window.shape
    values = [np.empty(shape, band.dtype) for band in given]
    errors, flags = np.empty((len(given), *shape), np.float32), np.zeros(shape, np.uint8)
    for place, date in enumerate(dates):
        for band, composed in enumerate(restoration.composed(date, planes.window, storages)):
            has_no_value = composed.unfilled | composed.empty
            values[band][place] = composed.values
            errors[band, place] = np.where(has_no_value, np.nan, composed.errors)
            np.maximum(flags[place], composed.flags, out=flags[place])
            if storages[band].nodata is None:
                flags[place][has_no_value] = NO_VALUE
            else:
                values[band][place][has_no_value] = storages[band].nodata
    return [*values, *errors, flags]


def _storage(dtype: np.dtype, missing: Sequence[Any]) -> Storage:
    nodata = missing[0] if missing else np.nan if dtype.kind == "f" else None
    return Storage(dtype, nodata, [(value, value) for value in missing if value == value])
