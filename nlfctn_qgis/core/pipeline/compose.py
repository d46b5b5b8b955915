"""The final pixel: from a band's stored values and its fills to values, errors and flags."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..cube import DOUBTED, KNOWN, MASKED, OUTSIDE, PINNED
from ..scene import Fills
from ..work.blending import lengthened, shortened
from .outline import is_outside
from .storing import to_stored

# What became of a value that is not as it was observed.
FILLED_GAP, REPLACED, OTHER_SENSOR = 1, 2, 3
# The variance that rounding to whole numbers adds.
ROUNDING = 1 / 12


class Storage(NamedTuple):
    """A fill must fit `dtype`, and lie in none of the closed ranges that are `forbidden`. What is
    left unfilled becomes `nodata`, unless that is None."""

    dtype: np.dtype
    nodata: Any = None
    forbidden: Sequence[tuple[Any, Any]] = ()


class Composed(NamedTuple):
    """One band of a window. `errors` and `flags` are 0 where nothing was filled.

    A value is `known`, one of the `gaps`, or else outside. `missed` flags the known ones that were
    taken for cloud, and `empty` those outside that have no value. In a window that
    `is_untouched`, all are known and stay as they are.
    """

    values: np.ndarray
    errors: np.ndarray
    flags: np.ndarray
    known: np.ndarray
    gaps: np.ndarray
    missed: np.ndarray
    empty: np.ndarray
    is_untouched: bool = False

    @property
    def unfilled(self) -> np.ndarray:
        return self.gaps & (self.flags == 0)


def compose(
    stored: np.ndarray, state: np.ndarray, fills: Fills, replaces: bool, storage: Storage
) -> Composed:
    """Joins a band with its fills. Known values stay bit for bit, unless it `replaces` missed cloud
    or another sensor's values were adjusted."""
    if fills.values is None and not fills.marks and not state.any():
        constants = np.float32(0), np.uint8(0), True, False, False, False
        errors, flags, known, gaps, missed, empty = (
            np.broadcast_to(c, stored.shape) for c in constants
        )
        return Composed(stored, errors, flags, known, gaps, missed, empty, is_untouched=True)
    state, empty = _as_decided(state, fills)
    known = (state <= PINNED) | (state == DOUBTED)
    gaps, missed = ~known & (state != OUTSIDE), (state == KNOWN) & fills.marked("suspect")
    values = stored.astype(np.result_type(stored.dtype, storage.dtype))
    errors, flags = np.zeros(stored.shape, np.float32), np.zeros(stored.shape, np.uint8)
    if fills.values is not None and fills.errors is not None:
        replaced, other = missed & replaces, fills.marked("other_sensor")
        filled = (gaps | replaced | ((state == KNOWN) & other)) & np.isfinite(fills.values)
        new = fills.values
        if replaced.any():
            new = np.where(replaced, fills.towards(stored), new)
        values[filled] = to_stored(new[filled], storage.dtype, storage.forbidden)
        squares = np.square(fills.errors[filled])
        if storage.dtype.kind != "f":
            squares += np.minimum(squares, ROUNDING)
        errors[filled] = lengthened(shortened(np.sqrt(squares)))
        flags = filled * np.where(replaced, np.uint8(REPLACED), np.uint8(FILLED_GAP))
        flags[filled & other] = OTHER_SENSOR
    composed = Composed(values, errors, flags, known, gaps, missed, empty)
    if storage.nodata is not None:
        values[composed.unfilled | fills.marked("unworked")] = storage.nodata
    return composed


def _as_decided(state: np.ndarray, fills: Fills) -> tuple[np.ndarray, np.ndarray]:
    """Returns the states with what the blocks found out, and the values that are outside and empty."""
    empty = np.zeros(state.shape, bool)
    if "ground" in fills.marks:
        state = np.where((state == MASKED) & fills.marks["ground"], np.uint8(KNOWN), state)
    if "outside" in fills.marks:
        empty = is_outside(state, fills.marks["outside"] & ~fills.marked("claimed"))
    if "unworked" in fills.marks:
        empty = empty | fills.marks["unworked"]
    return (np.where(empty, np.uint8(OUTSIDE), state) if empty.any() else state), empty
