"""Decodes each date once, in large tiles, for the many windows that read it."""

from __future__ import annotations

import threading
import uuid
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core.cube import Image
from ...core.runtime import Runtime
from ...core.scene import Window
from ..gdal_calls import WRITE_CURE, explained
from ..reading.lookup import LATTICE

# As large as the tiles of most products, so that none is decoded twice.
TILE_SIDE = 1024


class _Filed(NamedTuple):
    path: str
    dtype: np.dtype
    shape: tuple[int, ...]


class Spool:
    """Holds what the `windows` need of a grid's `extent`: in memory up to `room` bytes, and the
    rest in `folder`. Any thread may read it, and must not change what it gets."""

    def __init__(
        self,
        decode: Callable[[int, Window], Image],
        extent: Window,
        windows: Sequence[Window],
        folder: Path,
        room: int,
        side: int = TILE_SIDE,
    ) -> None:
        self.decode, self.extent, self.folder, self.room, self.side = (
            decode,
            extent,
            folder,
            room,
            side,
        )
        self.kept: dict[tuple[int, Window], list[Any]] = {}
        self.lock = threading.Lock()
        parts: dict[Window, list[Window]] = {}
        for window in windows:
            for tile in self._tiles(window):
                parts.setdefault(tile, []).append(window.overlap(tile))
        # Reprojecting interpolates between knots, which must not move with the windows.
        self.planned = {
            tile: Window.around(each).aligned(LATTICE).overlap(tile) for tile, each in parts.items()
        }

    def _tiles(self, window: Window) -> list[Window]:
        return [
            tile.overlap(self.extent)
            for tile in window.aligned(self.side).cells(self.side, self.side)
        ]

    def fetch(self, groups: Iterable[Sequence[int]], runtime: Runtime) -> None:
        """Decodes what is planned. The dates of a group lie in one file, and are read together."""
        parts = [(dates, tile) for dates in groups for tile in self.planned.values()]

        def decode(part: tuple[Sequence[int], Window]) -> None:
            for date in part[0]:
                runtime.check()
                self._held(date, part[1])

        for done, _ in enumerate(runtime.map(decode, parts, runtime.threads)):
            runtime.report(done / len(parts))

    def _held(self, date: int, tile: Window) -> list[Any]:
        """Returns the parts of a tile's image: arrays, the files that hold them, or None."""
        if (date, tile) not in self.kept:
            self._keep((date, tile), self.decode(date, tile))
        return self.kept[date, tile]

    def _keep(self, key: tuple[int, Window], image: Image) -> None:
        arrays: list[Any] = [image.values, image.state, image.classes]
        with self.lock:
            self.room -= sum(each.nbytes for each in arrays if each is not None)
            fits = self.room >= 0
        for place, array in enumerate(arrays):
            if array is not None and (fits or not array.size):
                array.flags.writeable = False
            elif array is not None:
                path = self.folder / f"{uuid.uuid4().hex[:16]}.raw"
                arrays[place] = _Filed(str(path), array.dtype, array.shape)
                with explained(f"Cannot write work files in {self.folder}", WRITE_CURE):
                    self.folder.mkdir(parents=True, exist_ok=True)
                    path.write_bytes(np.ascontiguousarray(array).data)
        self.kept[key] = arrays

    def read(self, date: int, window: Window) -> Image:
        parts = []
        for tile in self._tiles(window):
            shared, planned = tile.overlap(window), self.planned.get(tile)
            held = planned if planned and planned.overlap(shared) == shared else tile
            cuts = [_cut(each, shared.within(held)) for each in self._held(date, held)]
            parts.append((shared, Image(*cuts)))
        if len(parts) == 1:
            return parts[0][1]
        first, depth = parts[0][1], max(len(image.state) for _, image in parts)
        values = np.empty((len(first.values), *window.shape), first.values.dtype)
        state = np.empty((depth, *window.shape), np.uint8)
        has_classes = any(image.classes is not None for _, image in parts)
        classes = np.zeros(window.shape, np.uint8) if has_classes else None
        for shared, image in parts:
            place = (..., *shared.within(window))
            values[place], state[place] = image.values, image.state
            if classes is not None and image.classes is not None:
                classes[place] = image.classes
        return Image(values, state, classes)


def _cut(kept: np.ndarray | _Filed | None, place: tuple[slice, slice]) -> Any:
    if isinstance(kept, _Filed):
        # A view would keep the whole file mapped, which counts as memory in use.
        return np.array(np.memmap(kept.path, kept.dtype, "r", shape=kept.shape)[(..., *place)])
    return None if kept is None else kept[(..., *place)]
