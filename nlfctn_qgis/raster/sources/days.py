"""One day of a cube of downloads, as the writer sees it: the asked area, like a layer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import datetime

import numpy as np

from ...core.cube import ABSENT, MASKED, OUTSIDE, PINNED, Cube
from ...core.scene import Window
from ..outcome import SOURCE_ITEM, WRITTEN_BY_US
from ..products.catalogue import Download
from ..reading.source import equals_nodata
from ..writing.geotiffs import template
from ..writing.targets import BandState
from .downloads import DownloadsCube
from .summary import mask_name


class DayTarget:
    """A `Target`. Its `source` has no pixels, and only describes the result."""

    def __init__(self, downloads: DownloadsCube, cube: Cube, number: int) -> None:
        self.cube, self.number, self.area = cube, number, downloads.series.area
        day, self.job = downloads.days[number], downloads.job
        latest, model = [versions[0] for versions in day.observations], day.model
        self.coarse = [e.model for e in downloads.days if e.day == day.day and e.model.coarse]
        self.latest, named = latest, latest or [each for each in self.coarse if not each.guide]
        self.name = f"{day.day} {_each_once(named, lambda e: e.sensor)}".strip()
        self.mask_label = _each_once(named, mask_name) or "no scene"
        self.bands = list(range(1, len(model.bands) + 1))
        self.dates, self.period, self.forbids_zero = [self.bands], len(self.bands), False
        self.moments: list[datetime | None] = [datetime.combine(day.day, model.moment.time())]
        dtype, self.nodata = downloads.stored_as(number)
        units = [(band.scale, band.offset, band.unit) for band in model.bands.values()]
        self.grid = downloads.series.grid
        self.source = template(self.name, self.grid, [*model.bands], dtype, self.nodata, units)
        used = [each.name for each in day.scenes if each.name in downloads.used.get(number, ())]
        notes = {
            WRITTEN_BY_US: ", ".join(dict.fromkeys(used)) or "none",
            "ACQUISITION_DATE": str(day.day),
        }
        self.source.dataset.SetMetadata(
            notes | ({SOURCE_ITEM: model.credit} if model.credit else {})
        )

    def sensors(self, observed: bool, by_another: bool) -> list[str]:
        """Those that saw any of the result."""
        scenes = (
            self.latest * (observed or (by_another and not self.coarse)) + self.coarse * by_another
        )
        return list(dict.fromkeys(each.sensor for each in scenes))

    def in_cube(self, window: Window) -> Window:
        return window.moved(self.area.top, self.area.left)

    def states(self, window: Window, numbers: Sequence[int]) -> list[BandState]:
        image, found = self.cube.read(self.number, self.in_cube(window)), []
        flags = [
            (s <= PINNED, (s >= MASKED) & (s < OUTSIDE), s == ABSENT, s == PINNED)
            for s in image.state
        ]
        for number in numbers:
            stored = image.values[number - 1]
            known, gaps, absent, pinned = flags[min(number, len(flags)) - 1]
            missing = absent
            if self.nodata is not None:
                missing = (
                    equals_nodata(stored, self.nodata)
                    if self.nodata == self.nodata
                    else np.isnan(stored)
                )
            found.append(BandState(stored, known, gaps, missing | absent, pinned))
        return found

    def shows_anything(self, cells: Sequence[Window]) -> bool:
        return bool(self.coarse) or any(
            self.cube.read(self.number, self.in_cube(c)).known.any() for c in cells
        )


def _each_once(scenes: Sequence[Download], name: Callable[[Download], str]) -> str:
    return ", ".join(dict.fromkeys(map(name, scenes))).replace("unknown sensor", "")
