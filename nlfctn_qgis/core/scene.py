"""How the core sees an image of any size, and the pieces that it cuts from one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

# Values this large are the fill values of float32 files, not measurements.
HUGE = 3e38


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

    def name(self, channel: int) -> str:
        band, date = divmod(channel, self.shape[3])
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
        return self.wanted.any(2) if self.focus is None else self.wanted.any(2) & self.focus

    @property
    def domain(self) -> np.ndarray:
        """The pixels that are not outside in every channel."""
        return (self.wanted | ~np.isnan(self.known)).any(2)
