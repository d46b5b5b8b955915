"""Where downloads lie, and the one grid that their series is put on."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...core.errors import InpaintError
from ..reading.grids import Grid, converted, crs_change, unwrapped

METRES_PER_DEGREE = 111_320
MOST_PIXELS_A_SIDE = 200_000


@dataclass(frozen=True)
class Extent:
    """(west, south, east, north) in a CRS; without one, in the scenes' own."""

    bounds: tuple[float, float, float, float]
    wkt: str = ""

    @property
    def grid(self) -> Grid:
        west, south, east, north = self.bounds
        return Grid(1, 1, (west, east - west, 0, north, 0, south - north), self.wkt)


def box_of(grid: Grid, frame: Grid) -> np.ndarray:
    """The bounds of one grid in another's CRS; NaN if it has no place there."""
    points = converted(grid.coordinates(grid.extent), crs_change(grid.wkt, frame.wkt))
    points = points[np.isfinite(points).all(1)]
    if len(points) == 0:
        return np.full(4, np.nan)
    if frame.geographic and grid.wkt != frame.wkt:
        middle = frame.coordinates(frame.extent)[:, 0].mean()
        points[:, 0] = unwrapped(np.r_[middle, points[:, 0]], 0)[1:]
    return np.r_[points.min(0), points.max(0)]


def meets(grid: Grid, other: Grid, slack: float = 0.0) -> bool:
    """Tested in both CRSs, since a projection folds far places onto near ones."""
    for frame in (grid, other):
        a, b = box_of(grid, frame), box_of(other, frame)
        if not (
            np.minimum(a[2:], b[2:]) - np.maximum(a[:2], b[:2]) > -slack * (a[2:] - a[:2])
        ).all():
            return False
    return True


def places_of(grids: Sequence[Grid]) -> list[int]:
    """A label for each grid, which is the same for those that touch, directly or through others."""
    distinct = list(dict.fromkeys(grids))
    links = np.eye(len(distinct), dtype=bool)
    for a, first in enumerate(distinct):
        labels = connected_components(links, False)[1]
        for label in np.unique(labels[:a]):
            among = np.flatnonzero(labels[:a] == label)
            links[a, next((n for n in among if meets(first, distinct[n], 1e-4)), a)] = True
    labels = connected_components(links, False)[1]
    return [int(labels[distinct.index(grid)]) for grid in grids]


def pixel_metres(grid: Grid) -> float:
    return math.hypot(grid.transform[1], grid.transform[4]) * (
        METRES_PER_DEGREE if grid.geographic else 1
    )


def common_grid(grids: Sequence[Grid], extent: Extent | None, metres: float | None) -> Grid:
    """In the commonest CRS, and in step with the finest band's pixels, so that those are copied."""
    wkt = Counter(grid.wkt for grid in grids).most_common(1)[0][0]
    frame = min((grid for grid in grids if grid.wkt == wkt), key=pixel_metres)
    x, across, turn, y, tilt, down = frame.transform
    size = np.array([math.hypot(across, tilt), math.hypot(turn, down)])
    if metres:
        size[:] = metres / (METRES_PER_DEGREE if frame.geographic else 1)
    boxes = np.array([box_of(grid, frame) for grid in dict.fromkeys(grids)])
    low, high = np.nanmin(boxes[:, :2], 0), np.nanmax(boxes[:, 2:], 0)
    if extent:
        box = box_of(extent.grid, frame)
        low, high = np.maximum(low, box[:2]), np.minimum(high, box[2:])
    first, last = np.floor((low - (x, y)) / size + 1e-3), np.ceil((high - (x, y)) / size - 1e-3)
    columns, rows = np.maximum(last - first, 1).astype(int).tolist()
    if max(rows, columns) > MOST_PIXELS_A_SIDE:
        raise InpaintError(
            f"The results would be {columns} by {rows} pixels. Choose a smaller area or a coarser resolution."
        )
    west, north = x + first[0] * size[0], y + last[1] * size[1]
    return Grid(rows, columns, tuple(map(float, (west, size[0], 0, north, 0, -size[1]))), wkt)
