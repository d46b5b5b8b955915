"""Which results must be made again. A result is a function of its inputs, so their digest tells."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ...core.blocks import Run
from ..job import Outputs
from ..products.selection import day_number
from ..sources.downloads import Day, DownloadsCube
from ..writing.fingerprints import digest, files_state, fingerprint
from .describing import Entry
from .record import SETTINGS_KEY, Record, inspected


def _day_digest(day: Day, downloads: DownloadsCube) -> str:
    files = {band.path for each in day.scenes for band in (*each.bands.values(), *each.quality)}
    scenes = [replace(each, notes=(), layers=()) for each in day.scenes]
    drawn = [(state, e.wkb, e.crs_wkt) for state, e, _ in downloads.marking.drawn_on(day.day)]
    return digest(day.day, day.sensor, drawn, scenes, files_state(files))


def _without_grid(settings: dict[str, str]) -> dict[str, str]:
    """Grids are compared as such, since a file may spell its CRS otherwise."""
    return {name: value for name, value in settings.items() if name != "grid"}


class Growth:
    """`settings` are what the user chose, in words. With others, a folder is another series.
    `asked` is a digest of the area and the resolution."""

    def __init__(
        self, downloads: DownloadsCube, settings: dict[str, str], asked: str, record: Record
    ) -> None:
        self.asked = asked
        self.downloads, self.settings, self.record = downloads, settings, record
        acquired = [each for each in downloads.days if each.observations]
        self.days = np.array([day_number(each.day) for each in acquired])
        self.digests = np.array([_day_digest(each, downloads) for each in acquired])
        windows = [window.moved(*downloads.origin) for window in downloads.windows]
        job, large = downloads.job, math.prod(downloads.grid.extent.shape).bit_length()
        place = downloads.series.area.shape, np.round(downloads.series.grid.transform, 9).tolist()
        keep_out = [job.keep_out.source] if job.keep_out else []
        sensors = sorted({each.sensor for each in acquired})
        about = place, windows, large, downloads.land, job.creation_options, sensors
        self.shared = fingerprint(
            _without_grid(settings), keep_out, downloads.interpretation, about
        )
        self.of_run = cache(self._of_run)

    def _of_run(self, run: Run, last_day: float) -> str:
        within = (self.days >= run.reach[0]) & (self.days <= last_day)
        return digest(run.rise, run.fall, self.digests[within].tolist())

    def runs_of(self, day: date) -> list[Run]:
        return [
            run for run in self.downloads.series.runs if run.rise[0] < day_number(day) < run.fall[1]
        ]

    def made_from(self, day: date, last_days: Sequence[float | None]) -> dict[str, Any]:
        """`last_days` has the last day that each of its runs read, or None for all there are."""
        ends = [math.inf if each is None else each for each in last_days]
        runs = [self.of_run(run, end) for run, end in zip(self.runs_of(day), ends)]
        return {
            "until": [end if end < math.inf else None for end in ends],
            "digest": digest(self.shared, runs),
        }

    def kept(self, outputs: dict[date, Outputs], period: tuple[date, date]) -> list[Entry]:
        """Returns the earlier results of this series that lie outside the period, or are up to date."""
        earlier = self.record.document.get(SETTINGS_KEY) or self.settings
        if _without_grid(earlier) != _without_grid(self.settings):
            return []
        outside = (each for each in self.record.entries if not period[0] <= each.day <= period[1])
        within = (each for each in self.record.entries if each.day in outputs)
        return [
            *filter(None, map(self._as_it_stays, outside)),
            *(each for each in within if self._is_up_to_date(each, outputs[each.day])),
        ]

    def _as_it_stays(self, entry: Entry) -> Entry | None:
        """Returns an entry with the files that it still has, if it fits the series."""
        record, series = self.record, self.downloads.series
        there = {
            role: path if path and os.path.isfile(path) else None
            for role, path in vars(entry.files).items()
        }
        entry, grid = replace(entry, files=Outputs(**there)), record.grid  # type: ignore[arg-type]
        if not there["restored"] or any(
            record.is_left_over(Path(path)) for path in entry.files.paths
        ):
            return None
        # Releases before 0.4.0 recorded no settings, so the same grid and bands will do.
        if record.files is None:
            entry, grid = inspected(entry) or (entry, None)
        is_alike = [band[0] for band in entry.bands] == series.bands and not entry.end
        return entry if is_alike and grid and grid.is_same(series.grid) else None

    def _is_up_to_date(self, entry: Entry, wanted: Outputs) -> bool:
        if not entry.made_from or not set(wanted.paths) <= set(entry.files.paths):
            return False
        is_current = entry.made_from == self.made_from(entry.day, entry.made_from["until"])
        return is_current and all(self.record.is_recorded(Path(path)) for path in entry.files.paths)

    def of_blocks(self, asked: Sequence[date]) -> str:
        """Of all that decides the finished blocks of a run."""
        days = [each.day for each in self.downloads.days]
        return digest(self.shared, self.digests.tolist(), self.downloads.series.runs, days, asked)
