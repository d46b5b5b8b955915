"""A lazy result, as a Dask graph. A scheduler is slow on many tasks, so each holds many dates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from operator import getitem
from typing import Any, cast

import numpy as np

from ..core.blocks import BLOCK_SIDE, LATER_RUN
from ..core.interpreting.dates import ONE_PASS
from ..core.interpreting.interpretation import Interpretation
from ..core.interpreting.sample import sample_windows
from ..core.pipeline.cubes import FilledCube
from ..core.pipeline.fills import runs_of
from ..core.scene import Window
from ..core.work.pieces import Arrays, piece_key
from .chunks import CubePlan, Planes, finish_region, restored_chunk, solve_block

# Larger chunks of the input are split before their dates are stacked.
WIDEST_CHUNK = 512


def restore_lazily(plan: CubePlan, planes: Sequence[Any]) -> list[Any]:
    """Returns each band, each band's error, and the flags, in chunks of one size, as Zarr needs."""
    import dask.array as da
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    planes = [da.asarray(each) for each in planes]
    sizes = (LATER_RUN, *(tuple(_split(each)) for each in planes[0].chunks[1:]))
    # On a cluster, the default method starts a shuffle that needs far more memory.
    planes = [each.rechunk(sizes, method="tasks") for each in planes]
    graph = _Graph(plan, planes, tokenize(repr(plan), plan.cube.days, plan.cube.units, *planes))
    chunks = da.core.normalize_chunks((LATER_RUN, BLOCK_SIDE, BLOCK_SIDE), planes[0].shape)
    results = {place: graph.chunk(place) for place in np.ndindex(*map(len, chunks))}
    work = HighLevelGraph.from_collections(graph.name, graph.tasks, dependencies=planes)
    bands, found = [each.dtype for each in planes[:-1]], []
    for number, kind in enumerate([*bands, *[np.float32] * len(bands), np.uint8]):
        name = f"nlfctn-result{number}-{graph.token}"
        layer = {(name, *place): (getitem, key, number) for place, key in results.items()}
        layers = {**work.layers, name: layer}, {**work.dependencies, name: {graph.name}}
        found.append(da.Array(HighLevelGraph(*layers), name, chunks, kind))
    return found


def _split(sizes: Sequence[int]) -> Iterator[int]:
    for size in sizes:
        yield from np.diff([*range(0, size, WIDEST_CHUNK), size]).tolist()


class _Graph:
    """The `planes` have the same chunks, of `LATER_RUN` dates. Arguments that are no keys are bound
    beforehand, since Dask would look into them."""

    def __init__(self, plan: CubePlan, planes: Sequence[Any], token: str) -> None:
        self.planes, self.token, self.name = planes, token, f"nlfctn-plan-{token}"
        self.cube, self.filled = (
            plan.cube,
            FilledCube(plan.cube, runs_of(plan.cube), plan.options, {}),
        )
        self.edges = [np.cumsum([0, *sizes]).tolist() for sizes in planes[0].chunks[1:]]
        self.tasks: dict[Any, Any] = {}
        self.regions = {
            (name, window): region
            for name in self.filled.runs
            for region in self.filled.regions(name)
            for window in region.blocks
        }
        dates = range(len(plan.cube.days))
        windows = sample_windows(plan.cube.extent, len(dates) * len(plan.cube.bands))
        self.tasks[self.name] = (
            plan.interpreted,
            [self._planes(dates, window) for window in windows],
        )

    def chunk(self, place: tuple[int, ...]) -> Any:
        dates = range(len(self.cube.days))[place[0] * LATER_RUN :][:LATER_RUN]
        cell = Window(0, 0, BLOCK_SIDE, BLOCK_SIDE).moved(*(n * BLOCK_SIDE for n in place[1:]))
        cell, blocks = cell.overlap(self.cube.extent), []
        names = [
            n
            for n, (_, weights) in self.filled.runs.items()
            if weights[self._with_copies(dates)].any()
        ]
        for name, window in product(names, self.filled.lattice.touching(cell)):
            key = piece_key(name, window)
            crop = partial(_cropped, key=key, window=window, cell=cell, dates=dates)
            blocks.append(
                self._add("cropped", (key, *place), crop, self.name, self._region(name, window))
            )
        restore = partial(restored_chunk, dates=dates)
        return self._add("chunk", place, restore, self.name, self._planes(dates, cell), blocks)

    def _region(self, name: str, window: Window) -> Any:
        region = self.regions[name, window]
        place = (piece_key(name, region.blocks[0]),)
        if (key := self._key("region", place)) in self.tasks:
            return key
        blocks = [self._block(name, each) for each in region.context]
        planes = self._planes(self.filled.dates_of(name), Window.around(region.context))
        return self._add(
            "region",
            place,
            partial(finish_region, name=name, region=region),
            self.name,
            planes,
            blocks,
        )

    def _block(self, name: str, window: Window) -> Any:
        dates = np.flatnonzero(self.filled.runs[name][0].reads(self.cube.days)).tolist()
        solve = partial(solve_block, name=name)
        return self._add(
            "block", (piece_key(name, window),), solve, self.name, self._planes(dates, window)
        )

    def _with_copies(self, dates: Sequence[int]) -> slice:
        """Returns the span of some dates, and of those that may prove to be the same acquisitions."""
        days = self.cube.days
        first = np.searchsorted(days, days[dates[0]] - ONE_PASS)
        return slice(int(first), int(np.searchsorted(days, days[dates[-1]] + ONE_PASS, "right")))

    def _planes(self, dates: Sequence[int], window: Window) -> Any:
        """Returns a nested task that gives the `Planes` of a window."""
        span = self._with_copies(dates)
        stacks = range(span.start // LATER_RUN, (span.stop - 1) // LATER_RUN + 1)
        join = partial(_joined, first=stacks[0] * LATER_RUN, window=window)
        return join, [self._parts(stack, window) for stack in stacks]

    def _parts(self, stack: int, window: Window) -> list[list[Any]]:
        """The window's part of each chunk that it touches, by row and column."""

        def part(row: int, column: int) -> Any:
            (top, bottom), (left, right) = self.edges[0][row:][:2], self.edges[1][column:][:2]
            inside = window.overlap(whole := Window(top, left, bottom, right))
            given = [(each.name, stack, row, column) for each in self.planes]
            place = stack, *map(int, inside)
            return self._add("part", place, partial(_cut, inside.within(whole)), given)

        rows, columns = (
            [n for n in range(len(edges) - 1) if edges[n] < span.stop and edges[n + 1] > span.start]
            for edges, span in zip(self.edges, window.slices)
        )
        return [[part(row, column) for column in columns] for row in rows]

    def _key(self, kind: str, place: Sequence[object]) -> Any:
        return f"nlfctn-{kind}-{self.token}", *place

    def _add(self, kind: str, place: Sequence[object], *task: object) -> Any:
        self.tasks[self._key(kind, place)] = task
        return self._key(kind, place)


class _Cropped(Mapping[str, np.ndarray]):
    """What one chunk needs of a block's result. A chunk touches up to nine, too many to hold whole."""

    def __init__(self, window: Window, cell: Window, dates: set[int], block: Arrays) -> None:
        self.shape, self.inside = window.shape, (..., *cell.overlap(window).within(window))
        self.arrays = {
            name: array[self.inside].copy() if self._is_image(name) else array
            for name, array in block.items()
            if not (date := name.rpartition("_")[2]).isdigit() or int(date) in dates
        }

    @staticmethod
    def _is_image(name: str) -> bool:
        return not name.startswith(("units_", "notes"))

    def __getitem__(self, name: str) -> np.ndarray:
        if not self._is_image(name):
            return self.arrays[name]
        whole = np.zeros((*self.arrays[name].shape[:-2], *self.shape), self.arrays[name].dtype)
        whole[self.inside] = self.arrays[name]
        return whole

    def __contains__(self, name: object) -> bool:
        return name in self.arrays

    def __iter__(self) -> Iterator[str]:
        return iter(self.arrays)

    def __len__(self) -> int:
        return len(self.arrays)

    def __sizeof__(self) -> int:
        """Dask spills to disk by this."""
        return sum(each.nbytes for each in self.arrays.values())


def _cut(slices: Sequence[slice], planes: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Copies, so that the whole chunk can be let go."""
    return [each[(slice(None), *slices)].copy() for each in planes]


def _joined(parts: Sequence[Any], first: int, window: Window) -> Planes:
    """`parts` is by stack of dates, row, column and plane."""
    arrays = [
        np.block([[[part[number] for part in row] for row in stack] for stack in parts])
        for number in range(len(parts[0][0][0]))
    ]
    return Planes(arrays, first, window)


def _cropped(
    plan: CubePlan,
    blocks: Mapping[str, Arrays],
    key: str,
    window: Window,
    cell: Window,
    dates: range,
) -> dict[str, Arrays]:
    places = cast(Interpretation, plan.interpretation).places[dates.start : dates.stop]
    return {key: _Cropped(window, cell, set(places.tolist()), blocks[key])}
