"""A cube: dated images on one grid, as downloads, a catalogue, layers and arrays all give them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .errors import InpaintError
from .options import MAX_CHANNELS
from .scene import Window

# The state of a value.
#   KNOWN    was observed, and may be replaced as missed cloud.
#   PINNED   was observed, and is never replaced.
#   MASKED   lies under a mask, which may have mistaken it.
#   GAP      is surely a gap: drawn by the user, or lacking where there is ground.
#   DOUBTED  stays as it is, but is solved for like a gap, and not learnt from.
#   CLAIMED  is lacking, and marked by a mask that may mark the collar too.
#   ABSENT   is lacking. Like the last, it is a gap only inside the scene's outline.
#   OUTSIDE  stays as it is, and is neither solved for nor learnt from.
KNOWN, PINNED, MASKED, GAP, DOUBTED, CLAIMED, ABSENT, OUTSIDE = range(8)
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


def check_size(bands: int, dates: int) -> None:
    if bands * dates > MAX_CHANNELS:
        raise InpaintError(
            f"There are {bands} bands x {dates} dates, and the limit is {MAX_CHANNELS} in "
            "all. Restore fewer bands or dates at a time."
        )


def states_of(lacking: np.ndarray, marked: np.ndarray, tells_collar: bool = False) -> np.ndarray:
    """Returns the states of values that may be `lacking` and `marked` by a mask.

    Both are (bands, rows, columns), or have one band for all. A product's quality layer
    `tells_collar` from cloud, so a lacking value that it marks is surely a gap.
    """
    if (lacking == lacking[:1]).all():
        lacking = lacking[:1]
    state = marked.view(np.uint8) * np.uint8(MASKED)
    if not lacking.any():
        return state
    return np.where(
        lacking,
        np.where(marked, np.uint8(GAP if tells_collar else CLAIMED), np.uint8(ABSENT)),
        state,
    )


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
        """Flags the values that are solved for."""
        return (self.state >= MASKED) & (self.state < OUTSIDE)

    @property
    def empty(self) -> np.ndarray:
        """Flags the pixels at which no band holds anything. A cloud is something."""
        lacking = (self.state == CLAIMED) | (self.state == ABSENT)
        return lacking.any(0) & (self.state >= CLAIMED).all(0)

    def state_of(self, band: int) -> np.ndarray:
        return self.state[min(band, len(self.state) - 1)]


@dataclass(frozen=True)
class Optics:
    """The bands that screening looks at, and their roles. Their physical values over `factor` are
    reflectance or NDVI; a factor of 0 says that the units are not known."""

    bands: np.ndarray
    roles: list[str]
    factor: int


@dataclass(frozen=True)
class Cube:
    """Dated images on one grid, which `read` gives a date and a window at a time.

    `days` rise, and `units`, (dates, bands, 2), are the scale and the offset from stored values
    to physical ones. `bands` has each band's common name, if it is known.

    These flag dates. Those that are `asked` get a result; the others are filled all the same,
    unless they are `guides`. `references` do not belong to the scene, so they say nothing of its
    outline. `foreign` ones have other bands than the cube, and help only the fill in space. Those
    that are not `acquired` have no scene.

    `origin` is the place of the first pixel among all the map's. `optics` is None for what is not
    screened. A block leaves out a date of which more than the share `most_cloud` is masked. A cube
    that is `piecemeal` cannot be read beyond the region in hand.

    `sensors` numbers each date's. The others are adjusted to the first if the cube `harmonises`.
    A coarser one has a ratio: its pixels' width in the cube's. Its dates are guides, so a result
    for its day needs a date of its own.
    """

    extent: Window
    read: Callable[[int, Window], Image]
    bands: Sequence[str | None]
    days: np.ndarray
    units: np.ndarray
    asked: np.ndarray
    guides: np.ndarray
    references: np.ndarray
    foreign: np.ndarray
    acquired: np.ndarray
    sensors: np.ndarray
    optics: Optics | None = None
    dated: bool = True
    origin: tuple[int, int] = (0, 0)
    most_cloud: float = 1.0
    piecemeal: bool = False
    sensor_ratios: Sequence[float] = (0,)
    harmonises: bool = True

    @classmethod
    def of(
        cls,
        extent: Window,
        read: Callable[[int, Window], Image],
        days: np.ndarray,
        units: np.ndarray,
        **facts: Any,
    ) -> Cube:
        """Makes a cube in which, but for the `facts`, every date is acquired and asked for."""
        usual: dict[str, Any] = {
            "bands": [None] * units.shape[1],
            "sensors": np.zeros(len(days), int),
            **{name: np.ones(len(days), bool) for name in ("asked", "acquired")},
            **{name: np.zeros(len(days), bool) for name in ("guides", "references", "foreign")},
        }
        return cls(extent, read, days=days, units=units, **{**usual, **facts})

    def sensor_of(self, date: int) -> int:
        return int(self.sensors[date])

    def ratio_of(self, date: int) -> float:
        return self.sensor_ratios[self.sensor_of(date)]

    def is_coarse(self, date: int) -> bool:
        return self.ratio_of(date) > 0

    def of_dates(self, dates: Sequence[int], read: Callable[[int, Window], Image]) -> Cube:
        """Returns the cube of some dates, which `read` knows by their new places."""
        names = "days", "units", "asked", "guides", "references", "foreign", "acquired", "sensors"
        return replace(
            self, read=read, **{name: getattr(self, name)[list(dates)] for name in names}
        )

    def cut(self, images: dict[int, Image], window: Window) -> Cube:
        """Returns some dates of a window, held in memory, so that they can go to any worker."""
        dates = sorted(images)
        return replace(
            self.of_dates(dates, Held([images[date] for date in dates])),
            extent=Window(0, 0, *window.shape),
            origin=(self.origin[0] + window.top, self.origin[1] + window.left),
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
