"""Works the dates of a cube of downloads that a folder lacks, writes them, and publishes the series."""

from __future__ import annotations

import math
import shutil
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from ...core.errors import InpaintError
from ...core.pipeline.cubes import FilledCube
from ...core.pipeline.restoration import NOT_SCREENED
from ...core.pipeline.standalone import StandaloneTask
from ...core.runtime import Feedback, Runtime, start_runtime
from ...core.scene import CELL_SIDE, Fills
from ...core.work.executors import Dispatcher, cluster_for
from ..job import Job, Outputs
from ..outcome import WRITTEN_BY_US, LayerOutcome, Outcome
from ..reporting.notices import announce_result, announce_size
from ..reporting.pictures import Stretches, largest_shown_error
from ..reporting.report import render_report
from ..reporting.sensors import sensor_lines
from ..reporting.views import Viewer
from ..sources.days import DayTarget
from ..writing.assembly import Assembly, batches_of, products_of
from ..writing.formats import BLOCK
from ..writing.geotiffs import new_geotiff
from ..writing.workspace import Workspace
from .describing import Entry, storage_of
from .growth import Growth
from .publishing import Publication, publishing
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
    with publishing(record, kept, paths, inputs, feedback) as publication:
        announce()
        if kept:
            feedback.info(
                f"{len(kept)} earlier results stay as they are, and {len(stale)} dates are worked."
            )
        if downloads.optics is None and job.options.missed == "replace":
            feedback.warn(NOT_SCREENED)
        publication.announce(paths, feedback)
        fresh: list[Entry] = []
        if stale:
            with ExitStack() as stack:
                runtime = stack.enter_context(
                    start_runtime(job.options.threads, job.options.use_numba, feedback)
                )
                spool = publication.workspace.folder / "spool"
                stack.callback(shutil.rmtree, spool, ignore_errors=True)
                work = _Work(growth, stale, spool, publication.workspace, runtime)
                outcome.choices = work.solve()
                fresh, outcome.layers = work.write(fills_empty)
            announce_result(outcome, job, feedback)
        outcome.kept = [each for each in kept if each.day in outputs]
        outcome.seconds, outcome.settings = time.monotonic() - started, growth.settings
        _stage_report(publication, outcome, job, kept)
        outcome.entries = publication.describe(
            fresh, series.grid, job.credits, _look(outcome), growth.settings
        )
        Runtime(feedback).report(1)


class _Work:
    def __init__(
        self,
        growth: Growth,
        outputs: dict[date, Outputs],
        spool: Path,
        workspace: Workspace,
        runtime: Runtime,
    ) -> None:
        self.growth, self.downloads, self.outputs = growth, growth.downloads, outputs
        self.workspace, self.runtime, self.options = workspace, runtime, self.downloads.job.options
        self.cube = self.downloads.cube(list(outputs), spool)
        store = workspace.tile_store(0, growth.of_blocks(list(outputs)))
        runs, windows = self.downloads.series.runs, self.downloads.windows
        self.filled = FilledCube(self.cube, runs, store, windows=windows)
        area, sparse = (
            self.downloads.series.area,
            len(windows) < len(self.filled.lattice.touching(self.downloads.series.area)),
        )
        cells = self.downloads.series.grid.extent.cells(*[BLOCK if sparse else CELL_SIDE] * 2)
        bounds = np.reshape(windows, (-1, 4)) - (area.top, area.left) * 2
        self.cells = [
            c for c in cells if ((bounds[:, :2] < c[2:]) & (bounds[:, 2:] > c[:2])).all(1).any()
        ]
        self.sparse = sparse

    def solve(self) -> list[str]:
        """Returns the stages that ran."""
        runtime, filled, cube = self.runtime, self.filled, self.cube
        numbers, first = np.flatnonzero(cube.asked).tolist(), next(iter(self.outputs.values()))
        products = products_of(DayTarget(self.downloads, cube, numbers[0]), first).values()
        for product in products:
            product.check(self.workspace)
        share = sum(math.prod(c.shape) for c in self.cells) / math.prod(
            self.downloads.series.area.shape
        )
        announce_size(list(products), share * len(numbers), self.workspace.folder, runtime.feedback)
        own = np.any([weights > 0 for _, weights in filled.runs.values()], 0) & cube.acquired
        self.downloads.spool.fetch(np.flatnonzero(own).tolist(), runtime.part(0, READ))
        with cluster_for(self.options, runtime) as cluster:
            complete = Dispatcher(cluster, self.options.memory_bytes, runtime)
            filled.solve(self.options, complete, runtime.part(READ, SOLVED), StandaloneTask)
        if not any(filled.noted("shown")):
            raise InpaintError(
                "There are no known pixels in the scenes: all are masked or NoData, so there is "
                "nothing to restore from. Check the mask type and the NoData value, or add dates."
            )
        for warning in dict.fromkeys(text for each in filled.noted("warnings") for text in each):
            runtime.feedback.warn(warning)
        learnt = sensor_lines(filled.noted("sensors"), self.downloads.series, runtime.feedback)
        for line in (choices := filled.describe(cube.asked) + learnt):
            runtime.feedback.info(f"Chosen: {line}.")
        return choices

    def write(self, fills_empty: bool) -> tuple[list[Entry], list[LayerOutcome]]:
        numbers, haze = np.flatnonzero(self.cube.asked).tolist(), self.filled.screening_figures()[1]

        def written(target: DayTarget) -> tuple[Entry, LayerOutcome]:
            filling = fills_empty or target.shows_anything(self.cells)
            return self._write_day(target, filling, haze[target.number], len(numbers))

        targets = (DayTarget(self.downloads, self.cube, number) for number in numbers)
        entries, layers, part = [], [], self.runtime.part(SOLVED, 1)
        for entry, layer in self.runtime.map(written, targets, self.runtime.threads):
            entries.append(entry)
            layers.append(layer)
            part.report(len(layers) / len(numbers))
        return entries, layers

    def _write_day(
        self, target: DayTarget, filling: bool, haze: np.ndarray, count: int
    ) -> tuple[Entry, LayerOutcome]:
        day, filled = self.downloads.days[target.number].day, self.filled
        each_part = (
            filled.fills(target.number, target.in_cube(cell), [n - 1 for n in batch])
            for cell in self.cells
            for batch in batches_of(target)
        )
        fills = (p if filling else {n: Fills(e.marks) for n, e in p.items()} for p in each_part)
        files, channels = self.outputs[day], {n: n - 1 for n in target.bands}
        gappy = target.nodata is None and (
            self.sparse or not filling or filled.leaves_gaps(target.number)
        )
        about = products_of(target, files), channels, gappy, Viewer(target, count)
        assembly = Assembly(target, *about, self.runtime.quiet())
        layer = assembly.write(self.cells, fills, haze.item, self.workspace)
        if files.observed:
            self._write_observed(target, layer.views[0].shown, files.observed)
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
            files,
            **{**storage_of(target.source), "nodata": nodata},
            observed=observed,
            error=error,
            other_sensor=other_sensor,
            days_apart=layer.days_apart,
            sensors=target.sensors(bool(total.known), bool(total.other_sensor)),
            made_from=self.growth.made_from(day, last_days),
            tally=total,
        ), layer

    def _write_observed(self, target: DayTarget, shown: Sequence[int], path: str) -> None:
        """The bands that the map shows, as the satellite saw them."""
        bands = [storage_of(target.source)["bands"][number - 1] for number in shown]
        about = (
            [b[0] for b in bands],
            target.source.dtypes[1],
            target.nodata,
            [b[1:] for b in bands],
        )
        with new_geotiff(self.workspace.stage(path), target.grid, *about) as writer:
            writer.note(0, WRITTEN_BY_US, "as observed")
            for cell in self.cells if self.downloads.days[target.number].observations else ():
                for place, state in enumerate(target.states(cell, shown), 1):
                    writer.write(place, cell, state.stored)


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
