"""Works the dates of a cube of downloads that a folder lacks, writes them, and publishes the series."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from ...core.errors import InpaintError
from ...core.pipeline.fills import NothingKnown, Restoration
from ...core.runtime import Feedback, Runtime, start_runtime
from ...core.scene import CELL_SIDE
from ..job import Job, Outputs
from ..outcome import WRITTEN_BY_US, LayerOutcome, Outcome
from ..reporting.notices import announce_result, announce_size
from ..reporting.pictures import Stretches, largest_shown_error
from ..reporting.report import render_report
from ..reporting.sensors import sensor_lines
from ..reporting.views import Viewer
from ..writing.assembly import Assembly
from ..writing.destination import Destination
from ..writing.formats import BLOCK
from ..writing.geotiffs import new_geotiff
from ..writing.workspace import Workspace
from .days import day_destination, sensors_seen
from .describing import Entry, storage_of
from .growth import Growth
from .publishing import Publication, Successor, publishing
from .record import ASKED_KEY, SETTINGS_KEY
from .styles import Look

# Where reading ends and writing begins, for the progress bar.
READ, SOLVED = 0.08, 0.88


def update_folder(
    growth: Growth,
    outputs: dict[date, Outputs],
    period: tuple[date, date],
    fills_empty: bool,
    announce: Callable[[], None],
    outcome: Outcome,
    feedback: Feedback,
) -> None:
    started, downloads, record = time.monotonic(), growth.downloads, growth.record
    kept = growth.kept(outputs, period)
    stale = {day: files for day, files in outputs.items() if day not in {e.day for e in kept}}
    series, job = downloads.series, replace(downloads.job, one_outline=True)
    job = replace(job, credits=tuple(sorted({each.credit for each in series.scenes} - {""})))
    paths = [path for files in stale.values() for path in files.paths]
    paths += [job.report] if job.report else []
    inputs = [*downloads.library.sources.files, *downloads.sources.files, *job.polygon_files]
    with publishing(
        record, kept, Successor(paths, series.grid, series.bands), inputs
    ) as publication:
        downloads.interpretation.announce(feedback, announce)
        if kept:
            feedback.info(
                f"{len(kept)} earlier results stay as they are, and {len(stale)} dates are worked."
            )
        publication.announce(feedback)
        fresh: list[Entry] = []
        if stale:
            with start_runtime(job.options.threads, job.options.use_numba, feedback) as runtime:
                work = _Work(growth, stale, fills_empty, publication.workspace, runtime)
                work.solve(outcome)
                fresh, outcome.layers = work.write()
            announce_result(outcome, job, feedback)
        outcome.kept = [each for each in kept if each.day in outputs]
        outcome.seconds, outcome.settings = time.monotonic() - started, growth.settings
        _stage_report(publication, outcome, job, kept)
        about = {SETTINGS_KEY: growth.settings, ASKED_KEY: growth.asked}
        outcome.entries = publication.describe(fresh, job.credits, _look(outcome), about)
        Runtime(feedback).report(1)


class _Work:
    def __init__(
        self,
        growth: Growth,
        outputs: dict[date, Outputs],
        fills_empty: bool,
        workspace: Workspace,
        runtime: Runtime,
    ) -> None:
        self.growth, self.outputs, self.workspace, self.runtime = (
            growth,
            outputs,
            workspace,
            runtime,
        )
        self.downloads = downloads = growth.downloads
        series, windows = downloads.series, downloads.windows
        self.cube = downloads.cube(list(outputs), workspace.scratch("spool"))
        self.numbers = np.flatnonzero(self.cube.asked).tolist()
        self.restoration = Restoration(
            self.cube,
            downloads.interpretation,
            replace(downloads.job.options, empty_dates="fill" if fills_empty else "leave"),
            workspace.tile_store(
                0, growth.of_blocks(list(outputs)), downloads.job.options.memory_bytes // 16
            ),
            series.runs,
            windows,
            counts_days=True,
        )
        is_sparse = len(windows) < len(self.restoration.filled.lattice.touching(series.area))
        cells = series.grid.extent.cells(*[BLOCK if is_sparse else CELL_SIDE] * 2)
        bounds = np.reshape(windows, (-1, 4)) - series.area[:2] * 2
        self.cells = [
            c for c in cells if ((bounds[:, :2] < c[2:]) & (bounds[:, 2:] > c[:2])).all(1).any()
        ]

    def _destination(self, number: int) -> Destination:
        return day_destination(
            self.downloads, number, self.outputs[self.downloads.days[number].day]
        )

    def solve(self, outcome: Outcome) -> None:
        runtime, filled, series = self.runtime, self.restoration.filled, self.downloads.series
        products = list(self._destination(self.numbers[0]).products.values())
        for product in products:
            product.check(self.workspace)
        share = sum(math.prod(cell.shape) for cell in self.cells) / math.prod(series.area.shape)
        announce_size(products, share * len(self.numbers), self.workspace.folder, runtime.feedback)
        own = np.any([weights > 0 for _, weights in filled.runs.values()], 0) & self.cube.acquired
        self.downloads.fetch(np.flatnonzero(own).tolist(), runtime.part(0, READ))
        try:
            self.restoration.solve(runtime.part(READ, SOLVED))
        except NothingKnown:
            if not any(filled.noted("shown")):
                raise InpaintError(
                    "There are no known pixels in the scenes: all are masked or NoData, so there is "
                    "nothing to restore from. Check the mask type and the NoData value, or add dates."
                ) from None
        outcome.add(self.restoration, runtime.feedback)
        for line in sensor_lines(filled.noted("sensors"), series, runtime.feedback):
            outcome.choices.append(line)
            runtime.feedback.info(f"Chosen: {line}.")

    def write(self) -> tuple[list[Entry], list[LayerOutcome]]:
        entries, layers, part = [], [], self.runtime.part(SOLVED, 1)
        destinations = map(self._destination, self.numbers)
        for entry, layer in self.runtime.map(self._write_day, destinations, self.runtime.threads):
            entries.append(entry)
            layers.append(layer)
            part.report(len(layers) / len(self.numbers))
        return entries, layers

    def _write_day(self, destination: Destination) -> tuple[Entry, LayerOutcome]:
        number, filled = destination.places[1][0], self.restoration.filled
        day, viewer = self.downloads.days[number].day, Viewer(destination, len(self.numbers))
        assembly = Assembly(destination, self.restoration, self.cells, viewer, self.runtime.quiet())
        layer = assembly.write(self.workspace)
        if destination.outputs.observed:
            self._write_observed(destination, layer.views[0].shown, destination.outputs.observed)
        total, runs = layer.total, self.growth.runs_of(day)
        last_days = [
            max(notes["last_day"] for notes in filled.notes[name])
            for name, (run, _) in filled.runs.items()
            if run in runs
        ]
        shares = total.observed, layer.error(), total.other_sensor / max(total.inside, 1)
        observed, error, other_sensor = (float(f"{each:.6g}") for each in shares)
        nodata = None if assembly.nodata is None else assembly.nodata.item()
        return Entry(
            day,
            destination.outputs,
            **{**storage_of(destination.source), "nodata": nodata},
            observed=observed,
            error=error,
            other_sensor=other_sensor,
            days_apart=layer.days_apart,
            sensors=sensors_seen(self.downloads, number, total),
            made_from=self.growth.made_from(day, last_days),
            tally=total,
        ), layer

    def _write_observed(self, destination: Destination, shown: Sequence[int], path: str) -> None:
        """Writes the bands that the map shows, as the satellite saw them."""
        source, number = destination.source, destination.places[1][0]
        bands = [storage_of(source)["bands"][band - 1] for band in shown]
        names, units = [band[0] for band in bands], [band[1:] for band in bands]
        staged = self.workspace.stage(path)
        with new_geotiff(
            staged, source.grid, names, source.dtypes[1], source.nodata[1], units
        ) as writer:
            writer.note(0, WRITTEN_BY_US, "as observed")
            for cell in self.cells if self.downloads.days[number].observations else ():
                values = self.cube.read(number, cell.moved(*destination.corner)).values
                for place, band in enumerate(shown, 1):
                    writer.write(place, cell, values[band - 1])


def _look(outcome: Outcome) -> Look:
    views = [layer.views[0] for layer in outcome.layers]
    if not views:
        return Look([1], [[0, 1]], 1, 1)
    limits = Stretches(views).of(views[0], views[0].shown).tolist()
    worst = max(outcome.layers, key=lambda each: each.total.squared_error).worst_band
    return Look(views[0].shown, limits, worst, largest_shown_error(views))


def _stage_report(
    publication: Publication, outcome: Outcome, job: Job, kept: Sequence[Entry]
) -> None:
    own, earlier = publication.report_path, ""
    with suppress(OSError):
        earlier = own.read_text("utf-8", "replace") if own and kept else ""
    text = render_report(outcome, job, kept, earlier)
    asked = [job.report] * bool(job.report)
    for path in {Path(each).resolve(): each for each in (own, *asked) if each}.values():
        publication.stage_text(path, text)
