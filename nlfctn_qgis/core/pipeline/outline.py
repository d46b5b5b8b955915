"""The outline of a scene: which of the pixels that lack a value are its collar, and not gaps."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..cube import ABSENT, CLAIMED, MASKED, Cube, Image
from ..runtime import Runtime
from ..scene import Window
from .footprint import Footprint

# Emptiness that runs this many pixels beyond a region counts as reaching the raster's edge.
REACH = 384
FLAG_CELL = 256


class _Flags:
    """Flags the pixels that pass a test on every one of some dates. Each cell is read once."""

    def __init__(
        self,
        cube: Cube,
        readable: Window,
        dates: Sequence[int],
        test: Callable[[Image], np.ndarray],
    ) -> None:
        self.cube, self.readable, self.dates, self.test = cube, readable, dates, test
        self.cells: dict[Window, np.ndarray] = {}

    def __call__(self, window: Window) -> np.ndarray:
        flags = np.zeros(window.shape, bool)
        for corner in window.aligned(FLAG_CELL).cells(FLAG_CELL, FLAG_CELL):
            cell = corner.overlap(self.readable)
            if cell not in self.cells:
                self.cells[cell] = np.packbits(self._of(cell))
            whole = np.unpackbits(self.cells[cell], count=math.prod(cell.shape)).reshape(cell.shape)
            shared = cell.overlap(window)
            flags[shared.within(window)] = whole[shared.within(cell)]
        return flags

    def _of(self, cell: Window) -> np.ndarray:
        flags = np.ones(cell.shape, bool)
        for date in self.dates:
            flags &= self.test(self.cube.read(date, cell))
            if not flags.any():
                break
        return flags


class Emptiness:
    """What some dates of a cube lack, within the window that is `readable`."""

    def __init__(self, cube: Cube, dates: Sequence[int], readable: Window) -> None:
        self.readable = readable
        acquired = [date for date in dates if cube.acquired[date]]
        scene = [date for date in acquired if not cube.references[date]]
        self.has_references = len(scene) < len(acquired)
        flags = partial(_Flags, cube, readable)
        self.unseen = flags(acquired, lambda image: (image.state >= CLAIMED).all(0))
        self.in_scene = flags(scene, lambda image: (image.state >= CLAIMED).all(0))
        self.never_lacking = flags(scene, lambda image: ~image.empty)
        self.claimed = {n: flags([n], lambda image: (image.state == CLAIMED).any(0)) for n in scene}
        self.marked = {
            n: flags([n], lambda image: np.isin(image.state, (MASKED, CLAIMED)).any(0))
            for n in scene
        }

    def of_scene(self, window: Window) -> np.ndarray:
        empty = self.in_scene(window)
        return empty & ~self.never_lacking(window) if empty.any() else empty

    def of_all(self, window: Window) -> np.ndarray:
        empty = self.of_scene(window)
        return empty & self.unseen(window) if self.has_references and empty.any() else empty


class Outline:
    """Ground that any date shows is inside the scene, and so are stripes and holes."""

    def __init__(self, emptiness: Emptiness, window: Window, runtime: Runtime) -> None:
        self.emptiness, self.runtime = emptiness, runtime
        self._trace(window)
        wider = window.grown(REACH).overlap(emptiness.readable)
        if self.footprint.regions.any() and wider != window:
            self._trace(wider)
        self.claims = {
            date: self.footprint.claimed_by(self._local(emptiness.marked[date]))
            for date, claimed in emptiness.claimed.items()
            if self.footprint.regions.any() and claimed(self.window).any()
        }

    def _trace(self, window: Window) -> None:
        self.window, emptiness, extent = window, self.emptiness, Window(0, 0, *window.shape)
        self.footprint = Footprint(extent, self._local(emptiness.of_all), self.runtime)
        if emptiness.has_references and not self.footprint.regions.any():
            # References that cover the whole raster say nothing of a collar, unless it is ragged.
            own = Footprint(extent, self._local(emptiness.of_scene), self.runtime)
            if not own.regions.all():
                own.reclaim_clouds(self._local(emptiness.unseen, inverted=True))
                self.footprint = own

    def _local(
        self, read: Callable[[Window], np.ndarray], inverted: bool = False
    ) -> Callable[[Window], np.ndarray]:
        top, left = self.window[:2]
        return lambda part: read(part.moved(top, left)) != inverted

    def collar(self, window: Window) -> np.ndarray:
        return self.footprint.outside(window.moved(-self.window.top, -self.window.left))

    def claimed(self, date: int, window: Window) -> np.ndarray:
        """Flags where a date's mask makes gaps of the collar."""
        if date not in self.claims:
            return np.zeros(window.shape, bool)
        local = window.moved(-self.window.top, -self.window.left)
        return self.footprint.enlarged(self.claims[date], local) & self.emptiness.claimed[date](
            window
        )

    def outside(self, date: int, window: Window) -> np.ndarray:
        return self.collar(window) & ~self.claimed(date, window)


def is_outside(state: np.ndarray, collar: np.ndarray | np.bool_) -> np.ndarray:
    """Flags the values that the `collar` takes: those that are lacking."""
    return collar & (state >= CLAIMED) & (state <= ABSENT)
