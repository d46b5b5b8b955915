"""Decodes each day's mosaic once, in large tiles, for the many windows that read it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from ...core.cube import ABSENT, Image
from ...core.runtime import Runtime
from ...core.scene import Window
from ..gdal_calls import WRITE_CURE, explained
from ..products.lookup import LATTICE

# As large as the tiles of most products, so that none is decoded twice.
TILE_SIDE = 1024


class Spool:
    """Holds what the `windows` need of a grid's `extent`: in memory up to `room` bytes, and the
    rest in `folder`. Once a date is decoded, any thread may read it."""

    def __init__(
        self,
        decode: Callable[[int, Window], Image],
        extent: Window,
        windows: Sequence[Window],
        folder: Path,
        room: int,
    ) -> None:
        self.decode, self.folder, self.room = decode, folder, room
        self.kept: dict[tuple[int, Window], tuple[np.ndarray | Path, ...]] = {}
        parts: dict[Window, list[Window]] = {}
        for window in windows:
            for tile in _aligned(window, TILE_SIDE).cells(TILE_SIDE, TILE_SIDE):
                parts.setdefault(tile, []).append(window.overlap(tile))
        # Reprojecting interpolates between knots, which must not move with the windows.
        self.tiles = [_aligned(_bounds(each), LATTICE).overlap(extent) for each in parts.values()]

    def fetch(self, dates: Iterable[int], runtime: Runtime) -> None:
        keys = [(date, tile) for date in dates for tile in self.tiles]
        images = runtime.map(lambda key: self.decode(*key), keys, runtime.threads)
        for done, (key, image) in enumerate(zip(keys, images)):
            self._keep(key, image)
            runtime.report(done / len(keys))

    def _keep(self, key: tuple[int, Window], image: Image) -> None:
        classes = (
            np.zeros(image.state.shape[1:], np.uint8) if image.classes is None else image.classes
        )
        arrays = image.values, np.concatenate([image.state, classes[None]])
        self.room -= sum(each.nbytes for each in arrays)
        if self.room >= 0:
            self.kept[key] = arrays
            return
        paths = [self.folder / f"{len(self.kept)}-{part}.npy" for part in ("values", "state")]
        with explained(f"Cannot write work files in {self.folder}", WRITE_CURE):
            self.folder.mkdir(parents=True, exist_ok=True)
            for path, array in zip(paths, arrays):
                np.save(path, array)
        self.kept[key] = tuple(paths)

    def read(self, date: int, window: Window) -> Image:
        """What no window needs is absent."""
        parts: list[tuple[Window, np.ndarray, np.ndarray]] = []
        for tile in self.tiles:
            if 0 not in (shared := tile.overlap(window)).shape:
                if (date, tile) not in self.kept:
                    self._keep((date, tile), self.decode(date, tile))
                stored, flags = (
                    np.asarray(np.load(a, "r") if isinstance(a, Path) else a)[
                        (..., *shared.within(tile))
                    ]
                    for a in self.kept[date, tile]
                )
                parts.append((shared, stored, flags))
        values = np.zeros((len(parts[0][1]), *window.shape), parts[0][1].dtype)
        state = np.full((max(len(part[2]) for part in parts) - 1, *window.shape), ABSENT, np.uint8)
        classes = np.zeros(window.shape, np.uint8)
        for shared, stored, flags in parts:
            place = (..., *shared.within(window))
            values[place], state[place], classes[place] = stored, flags[:-1], flags[-1]
        return Image(values, state, classes)


def _aligned(window: Window, side: int) -> Window:
    top, left, bottom, right = window
    return Window(
        top // side * side, left // side * side, -(-bottom // side) * side, -(-right // side) * side
    )


def _bounds(windows: Sequence[Window]) -> Window:
    return Window(*np.min(windows, 0)[:2].tolist(), *np.max(windows, 0)[2:].tolist())
