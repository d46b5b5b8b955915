"""Windows, the view channel by channel that the fill in space takes, and the fills of a window."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

# Values this large are the fill values of float32 files, not measurements.
HUGE = 3e38
# Results are put together in squares of this side.
CELL_SIDE = 512
# The providers' classes that screening is told of.
SNOW, WATER = 1, 2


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

    @classmethod
    def around(cls, windows: Iterable[Window]) -> Window:
        """Returns the smallest window that holds all these."""
        tops, lefts, bottoms, rights = zip(*windows)
        return cls(min(tops), min(lefts), max(bottoms), max(rights))

    def aligned(self, side: int) -> Window:
        """Returns the smallest window around it whose edges lie on multiples of `side`."""
        top, left = (edge // side * side for edge in self[:2])
        return Window(top, left, *(-(-edge // side) * side for edge in self[2:]))

    def meets(self, other: Window) -> bool:
        return 0 not in self.overlap(other).shape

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


class ArrayScene:
    """A `Scene` of an image and its gaps, both (rows, columns, bands, dates)."""

    def __init__(self, image: np.ndarray, gaps: np.ndarray) -> None:
        self.image, self.gaps = image, gaps

    @property
    def shape(self) -> tuple[int, int, int, int]:
        rows, columns, bands, dates = self.image.shape
        return rows, columns, bands, dates

    def read(self, window: Window, channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        bands, dates = np.divmod(channels, self.shape[3])
        values, gaps = (
            array[window.slices].transpose(2, 3, 0, 1)[bands, dates]
            for array in (self.image, self.gaps)
        )
        values = np.ascontiguousarray(values, np.float64)
        wanted = np.ascontiguousarray(gaps) | ~(np.abs(values) < HUGE)
        np.putmask(values, wanted, np.nan)
        return values, wanted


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


@dataclass
class Fills:
    """One channel in one window. `values` is NaN where nothing was filled. `share` is the weight
    of the blocks that gave a value, and `days` the time to the nearest clear observation.

    `marks` flags pixels. `suspect`: taken for cloud, haze or shadow. `in_doubt`: may be a change
    that no date on one side confirms. `ground`: masked, but proven to be ground. `other_sensor`:
    seen by one. `unseen`: by every date. `unguided`: deep in such ground. `outside`: of the scene's
    outline, unless `claimed` by the date's mask.
    `unworked`: in a block that was not asked for. `too_far`: from what the user allows a
    fill to draw on.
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
