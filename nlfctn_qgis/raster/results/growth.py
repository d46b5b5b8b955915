"""Which results must be made again. A result is a function of its inputs, so their digest tells."""

from __future__ import annotations

import math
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
from ..reading.source import Sources
from ..sources.downloads import Day, DownloadsCube
from ..writing.fingerprints import digest, files_state, fingerprint
from .describing import Entry, storage_of
from .folder import open_raster
from .ownership import Record
from .publishing import SETTINGS_KEY


def _day_digest(day: Day, downloads: DownloadsCube) -> str:
    files = {band.path for each in day.scenes for band in (*each.bands.values(), *each.quality)}
    scenes = [replace(each, notes=(), layers=()) for each in day.scenes]
    drawn = [(state, e.wkb, e.crs_wkt) for state, e, _ in downloads.marking.drawn_on(day.day)]
    return digest(day.day, day.sensor, drawn, scenes, files_state(files))


class Growth:
    """`settings` are what the user chose, in words. With others, a folder is another series."""

    def __init__(self, downloads: DownloadsCube, settings: dict[str, str], record: Record) -> None:
        self.downloads, self.settings, self.record = downloads, settings, record
        acquired = [each for each in downloads.days if each.observations]
        self.days = np.array([day_number(each.day) for each in acquired])
        self.digests = np.array([_day_digest(each, downloads) for each in acquired])
        windows = [window.moved(*downloads.origin) for window in downloads.windows]
        job, large = downloads.job, math.prod(downloads.grid.extent.shape).bit_length()
        keep_out = [job.keep_out.source] if job.keep_out else []
        sensors = sorted({each.sensor for each in acquired})
        about = windows, large, downloads.land, job.creation_options, sensors
        self.shared = fingerprint(settings, keep_out, downloads.interpretation, about)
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
        """The earlier results of this series that lie outside the period, or are up to date."""
        record, kept = self.record, []
        if record.document.get(SETTINGS_KEY, self.settings) != self.settings:
            return []
        for entry in record.entries:
            paths = list(map(Path, entry.files.paths))
            if not all(map(record.is_ours if record.interrupted else Path.is_file, paths)):
                continue
            if not period[0] <= entry.day <= period[1]:
                kept += [entry] if record.files is not None else self._if_alike(entry)
            elif entry.made_from and set(outputs.get(entry.day, Outputs("")).paths or [""]) <= set(
                entry.files.paths
            ):
                current = entry.made_from == self.made_from(entry.day, entry.made_from["until"])
                kept += [entry] * (current and all(map(record.seems_unchanged, paths)))
        return kept

    def _if_alike(self, entry: Entry) -> list[Entry]:
        """Release 0.3.0 recorded no settings, so the same grid and bands will do."""
        series, sources = self.downloads.series, Sources()
        image = open_raster(sources, entry.files.restored)
        stored, grid = storage_of(image), image.grid
        sources.close()
        alike = grid.is_same(series.grid) and [band[0] for band in stored["bands"]] == series.bands
        return [replace(entry, **stored)] * (alike and not entry.end)

    def of_blocks(self, asked: Sequence[date]) -> str:
        """Of all that decides the finished blocks of a run."""
        days = [each.day for each in self.downloads.days]
        return digest(self.shared, self.digests.tolist(), self.downloads.series.runs, days, asked)
