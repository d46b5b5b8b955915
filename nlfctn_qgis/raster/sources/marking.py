"""What the user's settings make of a date's states, whether it is a layer or a download."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from datetime import date
from typing import Optional

import numpy as np
from scipy import ndimage

from ...core.cube import ABSENT, CLAIMED, DOUBTED, GAP, KNOWN, MASKED, OUTSIDE, PINNED, Image
from ...core.errors import InpaintError
from ...core.pipeline.footprint import Footprint
from ...core.pipeline.outline import is_outside
from ...core.runtime import Feedback, Runtime
from ...core.scene import Window
from ..job import FillNoData, Job, Polygons
from ..masking.cover import KeepOut
from ..masking.masks import PolygonMask
from ..reading.source import Source, Sources

# Each set of polygons holds for one day, or with None for all.
Drawn = Sequence[tuple[Optional[date], Polygons]]
# NoData that runs this many pixels beyond a window may be the collar, which a buffer does not grow.
COLLAR_REACH = 128


class Marking:
    """Grows the gaps, and applies the drawn polygons, the choice for NoData and the area to keep out.

    Drawn `clouds` are filled and what is `kept` stays as observed, whatever masks and screening say.
    """

    def __init__(
        self,
        job: Job,
        like: Source,
        sources: Sources,
        runtime: Runtime,
        clouds: Drawn = (),
        kept: Drawn = (),
    ) -> None:
        self.job, self.extent, self.lock = job, like.grid.extent, sources.lock
        self.keep_out = job.keep_out and KeepOut(job.keep_out, job.keep_in, like, sources, runtime)
        self.drawn = []
        # Keeping comes last, so it wins where both lie.
        for state, drawn in ((GAP, clouds), (PINNED, kept)):
            for day, polygons in (pair for pair in drawn if pair[1].wkb):
                try:
                    self.drawn.append((day, state, polygons, PolygonMask(polygons, like, runtime)))
                except InpaintError as error:
                    runtime.feedback.warn(f"A correction is left out. {error}")

    def check_days(self, acquired: Collection[date], feedback: Feedback) -> None:
        if unmatched := sorted({str(day) for day, *_ in self.drawn if day and day not in acquired}):
            feedback.warn(
                f"No scene of this run is dated {', '.join(unmatched[:5])}, so the corrections for that "
                'date change nothing. Check their field "date".'
            )

    def drawn_on(self, day: date | None) -> list[tuple[int, Polygons, PolygonMask]]:
        return [
            (state, polygons, mask)
            for own, state, polygons, mask in self.drawn
            if own in (None, day)
        ]

    def marked(
        self, read: Callable[[Window], Image], window: Window, day: date | None = None
    ) -> Image:
        """Returns a window of the date that `read` gives."""
        buffer = self.job.rule.buffer
        wider = window.grown(buffer + COLLAR_REACH).overlap(self.extent) if buffer else window
        image = read(wider)
        state = _grown(image, buffer) if buffer else image.state
        place = (..., *window.within(wider))
        state, classes = state[place], None if image.classes is None else image.classes[place]
        with self.lock:
            present = state <= MASKED if self.drawn else np.False_
            for new, _, mask in self.drawn_on(day):
                state[present & (mask.classes(1, window) > 0)] = new
            if self.job.nodata_filling == FillNoData.ALL:
                state[(state == ABSENT) | (state == CLAIMED)] = GAP
            elif self.job.nodata_filling == FillNoData.NONE:
                state[state == ABSENT] = OUTSIDE
            if self.keep_out:
                state[:, self.keep_out(window)] = OUTSIDE
        return Image(image.values[place], state, classes)


def _grown(image: Image, buffer: int) -> np.ndarray:
    """Returns the states with every gap grown, but not the collar."""
    state, empty = image.state, image.empty
    seeds = image.gaps & (state != DOUBTED)
    if empty.any():
        extent = Window(0, 0, *empty.shape)
        collar = Footprint(extent, lambda part: empty[part.slices], Runtime()).outside(extent)
        seeds &= ~is_outside(state, collar)
    grown = state.copy()
    for plane, own in zip(grown, seeds):
        if own.any():
            near = ndimage.distance_transform_edt(~own) <= buffer + 0.5
            plane[near & ((plane == KNOWN) | (plane == DOUBTED))] = MASKED
    return grown
