"""A lazy result, as a Dask graph. A scheduler is slow on many tasks, so each holds many dates."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from operator import getitem
from typing import Any

import numpy as np

from ..core.blocks import BLOCK_SIDE, LATER_RUN
from ..core.pipeline.cubes import FilledCube
from ..core.scene import Window
from ..core.work.pieces import Arrays, piece_key
from .chunks import Plan, restored_chunk, solve_block

# Larger chunks of the input are split before their dates are stacked.
WIDEST_CHUNK = 512


def restore_lazily(plan: Plan, planes: Sequence[Any]) -> list[Any]:
    """Each band, each band's error, and the flags, in chunks of one size, as Zarr needs."""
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

    def __init__(self, plan: Plan, planes: Sequence[Any], token: str) -> None:
        self.planes, self.token, self.name = planes, token, f"nlfctn-plan-{token}"
        self.filled = FilledCube(plan.cube, plan.runs, {})
        self.edges = [np.cumsum([0, *sizes]).tolist() for sizes in planes[0].chunks[1:]]
        self.tasks: dict[Any, Any] = {self.name: plan}

    def chunk(self, place: tuple[int, ...]) -> Any:
        first, filled = place[0] * LATER_RUN, self.filled
        cell = Window(0, 0, BLOCK_SIDE, BLOCK_SIDE).moved(*(n * BLOCK_SIDE for n in place[1:]))
        cell = cell.overlap(filled.cube.extent)
        names = [n for n, (_, w) in filled.runs.items() if w[first : first + LATER_RUN].any()]
        pairs = list(product(names, filled.lattice.touching(cell)))
        restore = partial(
            restored_chunk, first=first, cell=cell, keys=[piece_key(*p) for p in pairs]
        )
        dates, blocks = range(first, first + LATER_RUN), []
        for name, window in pairs:
            crop, whole = partial(_Cropped, window, cell, dates), self._block(name, window)
            blocks.append(self._add("cropped", (whole[1], *place), crop, whole))
        parts = [self._parts(place[0], cell)]
        return self._add("chunk", place, partial(_on_parts, restore), self.name, parts, blocks)

    def _block(self, name: str, window: Window) -> Any:
        key, days = piece_key(name, window), self.filled.cube.days
        dates = np.flatnonzero(self.filled.runs[name][0].reads(days))
        stacks = range(dates[0] // LATER_RUN, dates[-1] // LATER_RUN + 1)
        solve = partial(solve_block, first=stacks[0] * LATER_RUN, window=window, key=key)
        parts = [self._parts(stack, window) for stack in stacks]
        return self._add("block", (key,), partial(_on_parts, solve), self.name, parts)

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

    def _add(self, kind: str, place: Sequence[object], *task: object) -> Any:
        key = f"nlfctn-{kind}-{self.token}", *place
        self.tasks[key] = task
        return key


class _Cropped(Mapping[str, np.ndarray]):
    """What one chunk needs of a block's result. A chunk touches up to nine, too many to hold whole."""

    def __init__(self, window: Window, cell: Window, dates: range, block: Arrays) -> None:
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


def _on_parts(work: Callable[..., Any], plan: Plan, parts: Sequence[Any], *blocks: Any) -> Any:
    """`parts` is by stack of dates, row, column and plane."""
    planes = [
        np.block([[[part[number] for part in row] for row in stack] for stack in parts])
        for number in range(len(parts[0][0][0]))
    ]
    return work(plan, planes, **({"blocks": blocks[0]} if blocks else {}))
