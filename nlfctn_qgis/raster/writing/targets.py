"""What the writer needs to know of a layer, or of a day of downloads."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple, Protocol

import numpy as np

from ...core.scene import Window
from ..job import Job
from ..reading.grids import Grid
from ..reading.source import Source


class BandState(NamedTuple):
    """`missing` is what the file itself lacks. What is neither known nor a gap is outside. Values
    that are `pinned` are never replaced."""

    stored: np.ndarray
    known: np.ndarray
    gaps: np.ndarray
    missing: np.ndarray
    pinned: np.ndarray | np.bool_ = np.False_


class Target(Protocol):
    """`dates` lists, for each date of `period` bands, the numbers of those that are restored, and
    `moments` says when each was."""

    name: str
    job: Job
    source: Source
    grid: Grid
    dates: list[list[int]]
    bands: list[int]
    period: int
    moments: list[datetime | None]

    @property
    def mask_label(self) -> str: ...

    @property
    def forbids_zero(self) -> bool: ...

    def states(self, window: Window, numbers: Sequence[int]) -> list[BandState]: ...
