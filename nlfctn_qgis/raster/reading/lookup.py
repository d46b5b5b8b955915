"""Which pixel of one grid lies under each pixel of another."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...core.scene import Window
from .grids import Grid, converted, crs_change, unwrapped

# Between two CRSs, places are worked out every so many pixels, and straight between.
LATTICE = 16


class Lookup:
    """For a window of `target`. `area` is the part of `source` that it needs; `inside` flags the
    pixels that the source covers. No value is ever interpolated."""

    def __init__(self, source: Grid, target: Grid, window: Window) -> None:
        self.shape = window.shape
        rows, columns = (
            np.floor(np.nan_to_num(a, nan=-1) + 1e-6) for a in places_in(source, target, window)
        )
        within = (rows >= 0) & (rows < source.rows), (columns >= 0) & (columns < source.columns)
        self.inside = np.broadcast_to(within[0] & within[1], self.shape)
        self.area = Window(0, 0, 0, 0)
        if self.inside.any():
            apart = rows.shape != columns.shape
            used = [a[flags if apart else self.inside] for a, flags in zip((rows, columns), within)]
            top, left = (int(each.min()) for each in used)
            self.area = Window(top, left, *(int(each.max()) + 1 for each in used))
            self.rows = (rows - top).clip(0, self.area.shape[0] - 1).astype(np.intp)
            self.columns = (columns - left).clip(0, self.area.shape[1] - 1).astype(np.intp)

    def taken(self, read: Callable[[Window], np.ndarray], dtype: np.dtype) -> np.ndarray:
        """`read` may thin the area out. Pixels that are not `inside` hold anything."""
        if not self.inside.any():
            return np.zeros(self.shape, dtype)
        plane, (height, width) = read(self.area), self.area.shape
        rows, columns = self.rows * plane.shape[0] // height, self.columns * plane.shape[1] // width
        if rows.shape == columns.shape:
            return plane[rows, columns]
        for axis, places in enumerate((rows.ravel(), columns.ravel())):
            if not np.array_equal(places, np.arange(plane.shape[axis])):
                plane = plane.take(places, axis)
        return plane


def pixel_ratio(source: Grid, target: Grid) -> float:
    """How many source pixels a target pixel spans, along its longer side."""
    middle = np.array([target.columns, target.rows]) / 2 + np.array([(0, 0), (1, 0), (0, 1)])
    points = converted(target.to_map(middle), crs_change(target.wkt, source.wkt))
    if source.geographic:
        points[:, 0] = unwrapped(points[:, 0], 0)
    places = source.to_pixels(points, wrap=False)
    return float(np.nan_to_num(np.hypot(*(places[1:] - places[0]).T).max(), nan=1))


def places_in(source: Grid, target: Grid, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """The source's rows and columns: a column and a row of them, if the axes are parallel."""
    y, x = (np.arange(part.start, part.stop) + 0.5 for part in window.slices)
    change = crs_change(target.wkt, source.wkt)
    if change is None and not any(g.transform[n] for g in (source, target) for n in (2, 4)):
        rows = source.to_pixels(target.to_map(np.c_[0 * y + x[0], y]))[:, 1:]
        return rows, source.to_pixels(target.to_map(np.c_[x, 0 * x + y[0]]))[None, :, 0]
    # Coarse pixels span so much ground that its curve shows.
    step = LATTICE if max(target.extent.shape) > 8 * LATTICE else 2
    knots = [np.arange(each[0], each[-1] + step + 1, step) for each in (x, y)]
    lattice = np.stack(np.meshgrid(*knots), -1)
    points = converted(target.to_map(lattice.reshape(-1, 2)), change).reshape(lattice.shape)
    if source.geographic:
        points[..., 0] = unwrapped(unwrapped(points[..., 0], 0), 1)
    for axis, size in enumerate(window.shape):
        before, share = np.divmod(np.arange(size), step)
        first, second = points.take(before, axis), points.take(before + 1, axis)
        points = first + (second - first) * (share / step).reshape((-1, 1, 1)[: 3 - axis])
    columns, rows = source.to_pixels(points.reshape(-1, 2)).T.reshape(2, *window.shape)
    return rows, columns
