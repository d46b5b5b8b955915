"""What a run did, for the log, the report and the caller."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Tally:
    """Counts of values. `squared_error` sums the squares of the filled values' expected errors."""

    known: int = 0
    filled: int = 0
    unfilled: int = 0
    outside: int = 0
    unguided: int = 0
    squared_error: float = 0.0

    @property
    def estimated_rmse(self) -> float:
        return math.sqrt(self.squared_error / self.filled) if self.filled else 0.0


def total(tallies: Iterable[Tally]) -> Tally:
    return Tally(*map(sum, zip(*(vars(tally).values() for tally in tallies))))


@dataclass
class LayerOutcome:
    """`tallies` is by band number. The pictures are small, (bands, rows, columns), NaN if empty."""

    name: str
    mask: str
    tallies: dict[int, Tally]
    dates: dict[int, int]
    before: np.ndarray
    after: np.ndarray
    error: np.ndarray

    @property
    def total(self) -> Tally:
        return total(self.tallies.values())


@dataclass
class Outcome:
    layers: list[LayerOutcome] = field(default_factory=list)
    choices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0

    @property
    def total(self) -> Tally:
        return total(layer.total for layer in self.layers)
