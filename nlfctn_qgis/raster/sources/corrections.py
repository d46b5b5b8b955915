"""Polygons that the user drew: filled, or kept as observed, whatever masks and screening say."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from datetime import date
from typing import Optional

import numpy as np

from ...core.cube import GAP, MASKED, PINNED
from ...core.errors import InpaintError
from ...core.runtime import Feedback, Runtime
from ...core.scene import Window
from ..job import Polygons
from ..masking.masks import PolygonMask
from ..reading.source import Source

# Each set of polygons holds for one day, or with None for all.
Drawn = Sequence[tuple[Optional[date], Polygons]]


class Corrections:
    def __init__(self, clouds: Drawn, kept: Drawn, like: Source, runtime: Runtime) -> None:
        self.masks = []
        # Keeping comes last, so it wins where both lie.
        for state, drawn in ((GAP, clouds), (PINNED, kept)):
            for day, polygons in (pair for pair in drawn if pair[1].wkb):
                try:
                    self.masks.append((day, state, polygons, PolygonMask(polygons, like, runtime)))
                except InpaintError as error:
                    runtime.feedback.warn(f"A correction is left out. {error}")

    def check_days(self, acquired: Collection[date], feedback: Feedback) -> None:
        if unmatched := sorted({str(day) for day, *_ in self.masks if day and day not in acquired}):
            feedback.warn(
                f"No scene of this run is dated {', '.join(unmatched[:5])}, so the corrections for that "
                'date change nothing. Check their field "date".'
            )

    def of_day(self, day: date) -> list[tuple[int, Polygons, PolygonMask]]:
        return [
            (state, polygons, mask)
            for own, state, polygons, mask in self.masks
            if own in (None, day)
        ]

    def apply(self, day: date, state: np.ndarray, window: Window) -> None:
        """Only where there is a value."""
        present = state <= MASKED
        for new, _, mask in self.of_day(day):
            state[present & (mask.classes(1, window) > 0)] = new
