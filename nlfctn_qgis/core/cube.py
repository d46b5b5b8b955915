"""A cube: dated images on one grid, as downloads, a catalogue, layers and arrays all give them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .scene import Window

# The state of a value. KNOWN ones may be replaced as missed cloud, and PINNED ones never are. The
# next three are gaps: under the provider's mask; lacking, or marked by the user; and ABSENT from
# the scene, which is a gap only inside the outline of all dates. OUTSIDE is never filled.
KNOWN, PINNED, MASKED, GAP, ABSENT, OUTSIDE = range(6)
# Dates that are not known are taken to be this many days apart.
UNDATED_STEP = 16
AXIS_NAMES = {
    "time": ("time", "t", "date", "dates", "datetime", "solar_day"),
    "band": ("band", "bands", "variable", "channel", "wavelength"),
    "y": ("y", "lat", "latitude", "northing", "row", "rows"),
    "x": ("x", "lon", "longitude", "easting", "col", "cols", "column", "columns"),
}


def axis_kind(name: object) -> str | None:
    return next((kind for kind, names in AXIS_NAMES.items() if str(name).lower() in names), None)


class Image(NamedTuple):
    """A window of one date. `values` is (bands, rows, columns) as stored; `state` has one band
    where all bands agree. `classes` holds the provider's SNOW and WATER. For a coarser sensor,
    `pixels` numbers its own pixels."""

    values: np.ndarray
    state: np.ndarray
    classes: np.ndarray | None = None
    pixels: np.ndarray | None = None

    @property
    def known(self) -> np.ndarray:
        return self.state <= PINNED

    @property
    def gaps(self) -> np.ndarray:
        return (self.state >= MASKED) & (self.state < OUTSIDE)


@dataclass(frozen=True)
class Optics:
    """The bands that screening looks at, and their roles. Their physical values over `factor` are
    reflectance or NDVI; a factor of 0 says that the units are not known."""

    bands: np.ndarray
    roles: list[str]
    factor: int


@dataclass(frozen=True)
class Cube:
    """`days` rise, and the arrays after it have an entry for each.

    `units` is (dates, bands, 2): the scale and offset from stored values to physical ones. Dates
    that are `asked` get a result, and `guides` are never filled. Those that are not `acquired` have
    no scene. `in_time`, (dates, bands), flags
    what to fill from other dates; without it each block decides for itself. `origin` is the place
    of the first pixel among all the map's. `optics` is None for what is not light. A block leaves
    out a date of which more than the share `most_cloud` is masked.

    `sensors` numbers each date's. The others are adjusted to the first if the cube `harmonises`.
    A coarser one has a ratio: its pixels' width in the cube's. Its dates are guides, so a result
    for its day needs a date of its own.
    """

    extent: Window
    read: Callable[[int, Window], Image]
    bands: Sequence[str | None]
    optics: Optics | None
    days: np.ndarray
    units: np.ndarray
    asked: np.ndarray
    guides: np.ndarray
    in_time: np.ndarray | None = None
    acquired: np.ndarray | None = None
    dated: bool = True
    origin: tuple[int, int] = (0, 0)
    most_cloud: float = 1.0
    sensors: np.ndarray | None = None
    sensor_ratios: Sequence[float] = (0,)
    harmonises: bool = True

    def sensor_of(self, date: int) -> int:
        return 0 if self.sensors is None else int(self.sensors[date])

    def ratio_of(self, date: int) -> float:
        return self.sensor_ratios[self.sensor_of(date)]

    def is_coarse(self, date: int) -> bool:
        return self.ratio_of(date) > 0

    def cut(self, images: dict[int, Image], window: Window) -> Cube:
        """Some dates of a window, held in memory, so that they can go to any worker."""
        dates = sorted(images)
        by_date = {
            name: values[dates]
            for name in ("days", "units", "asked", "guides", "in_time", "acquired", "sensors")
            if (values := getattr(self, name)) is not None
        }
        return replace(
            self,
            extent=Window(0, 0, *window.shape),
            origin=(self.origin[0] + window.top, self.origin[1] + window.left),
            read=Held([images[date] for date in dates]),
            **by_date,
        )


@dataclass(frozen=True)
class Held:
    images: list[Image]

    def __call__(self, date: int, window: Window) -> Image:
        parts = (a if a is None else a[(..., *window.slices)] for a in self.images[date])
        return Image(*parts)  # type: ignore[arg-type]


def usual_units(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each band's middle and spread, from (dates, bands, pixels) with NaN in the gaps. They are
    those of the well-covered date of median contrast, which is seldom a cloudy one."""
    middles, spreads, model = levels_of(sample)
    centre = np.nan_to_num(middles[model])
    spread = np.where(spreads[model] > 0, spreads[model], np.abs(centre))
    return centre, np.where(spread > 1e-300, spread, 1)


def levels_of(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Each date's medians and ranges from 10 to 90 %, and the date of median contrast."""
    counts, ranked = (~np.isnan(sample)).sum(2), np.sort(sample, 2)
    low, middle, high = (
        np.take_along_axis(ranked, (share * counts).astype(int)[..., None], 2)[..., 0]
        for share in (0.1, 0.5, 0.9)
    )
    spreads = np.nan_to_num(high - low)
    full = np.flatnonzero(counts.sum(1) >= counts.sum(1).max() / 2)
    order = np.argsort(spreads[full].sum(1), kind="stable")
    return middle, spreads, int(full[order[(len(full) - 1) // 2]])
