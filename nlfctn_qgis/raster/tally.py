"""Counts of what became of a raster's values."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..core.pipeline.compose import Composed
from ..core.scene import Fills


@dataclass
class Tally:
    """Each value is one of known, filled, unfilled and outside. A `missed` cloud is known, or else
    filled and `replaced`. `squared_error` sums the squares of the filled values' expected errors.
    `collar` counts what is outside and empty, and the rest the values with those marks in `Fills`."""

    known: int = 0
    filled: int = 0
    unfilled: int = 0
    outside: int = 0
    unguided: int = 0
    squared_error: float = 0.0
    missed: int = 0
    replaced: int = 0
    unseen: int = 0
    in_doubt: int = 0
    ground: int = 0
    other_sensor: int = 0
    too_far: int = 0
    collar: int = 0

    @property
    def inside(self) -> int:
        return self.known + self.filled + self.unfilled

    @property
    def observed(self) -> float:
        """The share of the values that are as the satellite saw them."""
        return self.known / max(1, self.inside)

    @property
    def estimated_rmse(self) -> float:
        return math.sqrt(self.squared_error / self.filled) if self.filled else math.nan


def total(tallies: Iterable[Tally]) -> Tally:
    return Tally(*map(sum, zip(*(vars(tally).values() for tally in tallies))))


def tally_of(composed: Composed, fills: Fills) -> Tally:
    """Counts what became of one band of a window."""
    if composed.is_untouched:
        return Tally(known=composed.values.size)
    filled, known, count = composed.flags > 0, composed.known, np.count_nonzero
    tally = Tally(
        known=count(known & ~filled),
        filled=count(filled),
        unfilled=count(composed.gaps & ~filled),
        outside=count(~(known | composed.gaps)),
        squared_error=float(np.square(composed.errors[filled], dtype=np.float64).sum()),
        missed=count(composed.missed),
        replaced=count(composed.missed & filled),
    )
    among = {
        "unguided": filled,
        "unseen": filled,
        "other_sensor": filled,
        "in_doubt": known,
        "ground": known,
    }
    counts = {
        name: count(fills.marks[name] & among[name]) for name in among.keys() & fills.marks.keys()
    }
    collar = count(composed.empty & ~fills.marked("unworked"))
    too_far = count(composed.gaps & fills.marked("too_far"))
    return replace(tally, collar=collar, too_far=too_far, **counts)
