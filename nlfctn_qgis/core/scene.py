"""How the core sees layers and arrays, channel by channel, and the pieces that it cuts from them."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

# Values this large are the fill values of float32 files, not measurements.
HUGE = 3e38
# Results are put together in squares of this side.
CELL_SIDE = 512
# The providers' classes that screening is told of, and the name of a band that is not light.
SNOW, WATER, NOT_OPTICAL = 1, 2, "not optical"


class Window(NamedTuple):
    top: int
    left: int
    bottom: int
    right: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def grown(self, margin: int) -> Window:
        return Window(
            self.top - margin, self.left - margin, self.bottom + margin, self.right + margin
        )

    def moved(self, down: int, right: int) -> Window:
        return Window(self.top + down, self.left + right, self.bottom + down, self.right + right)

    def overlap(self, other: Window) -> Window:
        top, left = max(self.top, other.top), max(self.left, other.left)
        bottom, right = min(self.bottom, other.bottom), min(self.right, other.right)
        return Window(top, left, max(top, bottom), max(left, right))

    def within(self, outer: Window) -> tuple[slice, slice]:
        """This window's place in an array that holds `outer`."""
        return (
            slice(self.top - outer.top, self.bottom - outer.top),
            slice(self.left - outer.left, self.right - outer.left),
        )

    def cells(self, height: int, width: int) -> list[Window]:
        return [
            Window(top, left, min(top + height, self.bottom), min(left + width, self.right))
            for top in range(self.top, self.bottom, height)
            for left in range(self.left, self.right, width)
        ]


def any_channel(flags: np.ndarray) -> np.ndarray:
    """`flags.any(2)`. NumPy is slow along a short last axis, so eight flags go at a time."""
    if flags.shape[2] == 0 or not flags.flags.c_contiguous:
        return np.any(flags, 2)
    words = flags.view(f"u{math.gcd(flags.shape[2], 8)}")
    if words.shape[2] > 8:
        return np.any(words, 2)
    return functools.reduce(np.bitwise_or, np.moveaxis(words, 2, 0)) != 0


def any_pixel(flags: np.ndarray) -> np.ndarray:
    """`flags.any((0, 1))`, by whole rows first."""
    return np.any(np.any(flags, 0), 0)


class Scene(Protocol):
    """Shape (rows, columns, bands, dates). Channel `band * dates + date` is one band of one date."""

    @property
    def shape(self) -> tuple[int, int, int, int]: ...

    def read(self, window: Window, channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Float64 values and a `wanted` flag, both (channels, rows, columns).

        A value is known if it is not NaN, a gap if it is wanted, and otherwise outside: neither
        filled nor learnt from. Only the thread that started the run calls this.
        """

    def name(self, channel: int) -> str:
        """For messages."""


class ArrayScene:
    """`order` lists the image's dates as the scene has them."""

    def __init__(
        self, image: np.ndarray, gaps: np.ndarray, order: np.ndarray | None = None
    ) -> None:
        self.image, self.gaps = image, gaps
        self.order = np.arange(image.shape[3]) if order is None else order

    def place(self, channel: Any) -> tuple[Any, Any]:
        """The band and the date, in the image, of one channel or many."""
        band, date = np.divmod(channel, self.shape[3])
        return band, self.order[date]

    @property
    def shape(self) -> tuple[int, int, int, int]:
        rows, columns, bands, dates = self.image.shape
        return rows, columns, bands, dates

    def read(self, window: Window, channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        bands, dates = self.place(channels)
        values, gaps = (
            array[window.slices].transpose(2, 3, 0, 1)[bands, dates]
            for array in (self.image, self.gaps)
        )
        values = np.ascontiguousarray(values, np.float64)
        wanted = np.ascontiguousarray(gaps) | ~(np.abs(values) < HUGE)
        np.putmask(values, wanted, np.nan)
        return values, wanted

    def name(self, channel: int) -> str:
        band, date = self.place(channel)
        return f"date {date + 1}, band {band + 1}"


@dataclass(frozen=True)
class Tile:
    """Scaled float32 values, (rows, columns, channels), NaN where they are not known.

    `trend` is the scene's smooth background. For holes that reach far beyond the tile, `anchors`
    holds rough values on the tile's border (NaN elsewhere), and `depth` the distance to a known
    value, both from the scene's overview. `focus` marks the pixels whose result will be used.
    """

    known: np.ndarray
    wanted: np.ndarray
    trend: np.ndarray
    anchors: np.ndarray | None = None
    depth: np.ndarray | None = None
    focus: np.ndarray | None = None

    @property
    def worked(self) -> np.ndarray:
        """The pixels that groups are solved for."""
        return any_channel(self.wanted) & (True if self.focus is None else self.focus)

    @functools.cached_property
    def domain(self) -> np.ndarray:
        """The pixels that are not outside in every channel."""
        return any_channel(self.wanted | ~np.isnan(self.known))


@dataclass(frozen=True)
class Facts:
    """What is known of a scene besides its values. Each part may be unknown.

    By date: `days`; `kinds`, which are equal where dates have the same bands; and `guides`,
    which marks those that are not restored. By channel:
    `units`, a scale and an offset to physical values; `ranges`, the least and greatest
    possible value; and `bands`, a STAC common name, "ndvi", NOT_OPTICAL or None. `classes` reads
    a date's SNOW and WATER in a window.
    """

    days: np.ndarray | None = None
    kinds: Sequence[Hashable] = ()
    guides: np.ndarray | None = None
    units: np.ndarray | None = None
    ranges: np.ndarray | None = None
    bands: Sequence[str | None] = ()
    classes: Callable[[int, Window], np.ndarray | None] | None = None


@dataclass
class Fills:
    """One channel in one window. `values` is NaN where nothing was filled. `share` is the weight
    of the blocks that gave a value, and `days` the time to the nearest clear observation.

    `marks` flags pixels. `suspect`: taken for cloud, haze or shadow. `in_doubt`: may be a change
    that no date on one side confirms. `ground`: masked, but proven to be ground. `other_sensor`:
    seen by one. `unseen`: by every date. `unguided`: deep in such ground. `outside`: of the scene's
    outline. `unworked`: in a block that was not asked for.
    """

    marks: dict[str, np.ndarray]
    values: np.ndarray | None = None
    errors: np.ndarray | None = None
    share: np.ndarray | float = 1.0
    days: np.ndarray | None = None

    def towards(self, observed: np.ndarray) -> np.ndarray:
        """What replaces observed values: a block that gave none would keep them."""
        return observed + self.share * (self.values - observed)

    def marked(self, name: str) -> np.ndarray | np.bool_:
        return self.marks.get(name, np.False_)
