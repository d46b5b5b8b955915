"""Where downloads lie, and the one grid that their series is put on."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from osgeo import ogr, osr
from scipy.sparse.csgraph import connected_components

from ...core.errors import InpaintError
from ...core.scene import Window
from ..gdal_calls import explained
from ..job import Polygons
from ..reading.grids import Grid, converted, crs_change, same_crs, spatial_reference, unwrapped

METRES_PER_DEGREE = 111_320
MOST_PIXELS_A_SIDE = 200_000
# A resolution may be this many times finer than the scenes', and that many times coarser.
FINEST, COARSEST = 100, 1000
WGS84 = osr.GetUserInputAsWKT("WGS84")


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
    if frame.geographic:
        # The same place may be called 330 or -30: the name nearest to the frame is taken.
        own = points[:, 0] if grid.geographic else unwrapped(points[:, 0], 0)
        apart = (own.min() + own.max()) / 2 - frame.coordinates(frame.extent)[:, 0].mean()
        points[:, 0] = own - 360 * np.round(apart / 360)
    return np.r_[points.min(0), points.max(0)]


def meets(grid: Grid, other: Grid, slack: float = 0.0) -> bool:
    """Tested in both CRSs, since a projection folds far places onto near ones."""
    if grid == other:
        return True
    for frame in (grid, other):
        a, b = box_of(grid, frame), box_of(other, frame)
        if not (
            np.minimum(a[2:], b[2:]) - np.maximum(a[:2], b[:2]) > -slack * (a[2:] - a[:2])
        ).all():
            return False
    return True


def same_ground(grid: Grid, other: Grid, slack: float = 0.02) -> bool:
    """Whether the edges agree within that share of the size, or else within the coarser pixel."""
    if not same_crs(grid.wkt, other.wkt):
        return False
    a, b = (each.to_map(np.array([(0, 0), (each.columns, each.rows)])) for each in (grid, other))
    pixel = max(abs(each.transform[1]) for each in (grid, other)) * (1 if slack else 0.01)
    return bool(
        np.abs(np.sort(a, 0) - np.sort(b, 0)).max() <= slack * np.ptp(a, axis=0).min() + pixel
    )


def longitude_of(grid: Grid) -> float:
    """Of its middle, from -180 to 180; 0 if it has no CRS."""
    middle = grid.coordinates(grid.extent).mean(0, keepdims=True)
    if not grid.geographic:
        middle = converted(middle, crs_change(grid.wkt, WGS84)) if grid.wkt else 0 * middle
    return float(np.nan_to_num(middle[0, 0]) + 180) % 360 - 180


def degrees_of(grid: Grid, metres: float = 0) -> list[float]:
    """West, south, east and north, so many `metres` beyond it. Across the antimeridian, the west is the greater."""
    frame = Grid(1, 1, (longitude_of(grid), 1e-6, 0, 0, 0, -1e-6), WGS84)
    box = box_of(grid, frame)
    across = 1 / max(math.cos(math.radians(np.nan_to_num(box[1]))), 0.1)
    box += metres / METRES_PER_DEGREE * np.array([-across, -1, across, 1])
    west, south, east, north = np.round(box, 7).tolist()
    if east - west > 359.999:
        west, east = -180, 180
    west, east = west + 360 * (west < -180), east - 360 * (east > 180)
    return [west, max(south, -90), east, min(north, 90)]


def coarse_frame(grid: Grid, side: int = 48) -> Grid:
    """The same ground in at most so many pixels a side."""
    return resized(grid, min(grid.rows, side), min(grid.columns, side))


def resized(grid: Grid, rows: int, columns: int) -> Grid:
    factors = np.tile([1, grid.columns / columns, grid.rows / rows], 2)
    return Grid(rows, columns, tuple((factors * grid.transform).tolist()), grid.wkt)


def grown(grid: Grid, pixels: float) -> Grid:
    window = grid.extent.grown(math.ceil(pixels))
    return Grid(*window.shape, grid.transform_at(window), grid.wkt)


def surrounding(grid: Grid, others: Sequence[Grid]) -> tuple[Grid, Window]:
    """The grid, continued over all the others, and its own place in that."""
    boxes = np.array([box_of(each, grid) for each in dict.fromkeys([grid, *others])])
    corners = np.array([np.nanmin(boxes[:, :2], 0), np.nanmax(boxes[:, 2:], 0)])
    (left, bottom), (right, top) = grid.to_pixels(corners, wrap=False)
    whole = Window(
        *(math.floor(n + 1e-3) for n in (top, left)),
        *(math.ceil(n - 1e-3) for n in (bottom, right)),
    )
    return Grid(*whole.shape, grid.transform_at(whole), grid.wkt), grid.extent.moved(
        -whole.top, -whole.left
    )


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


def unit_metres(grid: Grid) -> float:
    """Returns the length on the ground of one unit of a grid's CRS."""
    if grid.geographic or not grid.wkt:
        return METRES_PER_DEGREE if grid.geographic else 1
    metres, is_mercator = _unit_of(grid.wkt)
    if is_mercator:
        middle = grid.to_map(np.array([[grid.columns / 2, grid.rows / 2]]))
        return metres * math.cos(
            math.radians(np.nan_to_num(converted(middle, crs_change(grid.wkt, WGS84))[0, 1]))
        )
    return metres


@lru_cache(64)
def _unit_of(wkt: str) -> tuple[float, bool]:
    """Returns a projection's unit in metres, and whether it is a Mercator, which stretches that."""
    crs = spatial_reference(wkt)
    return crs.GetLinearUnits() or 1, crs.GetAttrValue("PROJECTION") == "Mercator_1SP"


def pixel_metres(grid: Grid) -> float:
    return math.hypot(grid.transform[1], grid.transform[4]) * unit_metres(grid)


def require_resolution(metres: float | None, finest: float) -> None:
    if metres and not finest / FINEST <= metres <= finest * COARSEST:
        raise InpaintError(
            f"A resolution of {metres:g} m is far finer or coarser than that of the "
            f"scenes, {finest:.3g} m. Give it in metres, or leave it unset."
        )


def _boxes(polygons: Polygons) -> np.ndarray:
    with explained(f'A shape in "{polygons.name}" cannot be read', "Redraw or delete it."):
        envelopes = [ogr.CreateGeometryFromWkb(each).GetEnvelope() for each in polygons.wkb]
    return np.reshape(envelopes, (-1, 4))[:, [0, 2, 1, 3]]


def bounds_of(polygons: Polygons) -> Extent | None:
    if not len(boxes := _boxes(polygons)):
        return None
    return Extent((*boxes[:, :2].min(0).tolist(), *boxes[:, 2:].max(0).tolist()), polygons.crs_wkt)


def cells_touched(polygons: Polygons, extent: Extent) -> list[Extent]:
    """A few extents that hold all the polygons: those that are near each other share one."""
    boxes = _boxes(polygons)
    if not len(boxes):
        return [extent]
    low, high = boxes[:, :2].min(0), boxes[:, 2:].max(0)
    places = ((boxes[:, :2] - low) / (high - low + 1e-12) * 16).astype(int) @ (1, 17)
    groups = (boxes[places == place] for place in np.unique(places))
    return [
        Extent((*g[:, :2].min(0).tolist(), *g[:, 2:].max(0).tolist()), polygons.crs_wkt)
        for g in groups
    ]


def common_grid(
    grids: Sequence[Grid],
    extent: Extent | None,
    metres: float | None,
    others: Sequence[Grid] = (),
    fine: Sequence[Grid] = (),
) -> Grid:
    """In the commonest CRS, and in step with the finest pixels, so that those are copied. `others`
    are the grids of further bands. The `fine` ones, if any are given, choose the CRS."""
    wkt = Counter(grid.wkt for grid in fine or grids).most_common(1)[0][0]
    frame = min((grid for grid in (*(fine or grids), *others) if grid.wkt == wkt), key=pixel_metres)
    x, across, turn, y, tilt, down = frame.transform
    size = np.array([math.hypot(across, tilt), math.hypot(turn, down)])
    if metres:
        size[:] = metres / unit_metres(frame)
    require_resolution(metres, pixel_metres(frame))
    boxes = np.array([box_of(grid, frame) for grid in dict.fromkeys(grids)])
    low, high = np.nanmin(boxes[:, :2], 0), np.nanmax(boxes[:, 2:], 0)
    if extent:
        box = box_of(extent.grid, frame)
        if frame.geographic and high[0] - low[0] > 360 - size[0] / 2:
            # The globe has no edge, and the area keeps the longitudes that it was given in.
            turns = np.round(((box[0] + box[2]) / 2 - longitude_of(extent.grid)) / 360)
            box[::2] -= 360 * turns
            low[0], high[0] = box[0], min(box[2], box[0] + 360)
        low, high = np.maximum(low, box[:2]), np.minimum(high, box[2:])
    first, last = np.floor((low - (x, y)) / size + 1e-3), np.ceil((high - (x, y)) / size - 1e-3)
    columns, rows = np.maximum(last - first, 1).astype(int).tolist()
    if max(rows, columns) > MOST_PIXELS_A_SIDE:
        raise InpaintError(
            f"The results would be {columns} by {rows} pixels. Choose a smaller area or a coarser resolution."
        )
    west, north = x + first[0] * size[0], y + last[1] * size[1]
    return Grid(rows, columns, tuple(map(float, (west, size[0], 0, north, 0, -size[1]))), wkt)
