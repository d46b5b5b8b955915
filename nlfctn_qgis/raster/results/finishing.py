"""What a run of Remove clouds leaves beside its rasters: styles, `series.json` and the report."""

from __future__ import annotations

import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from ...core.runtime import Feedback
from ..gdal_calls import WRITE_CURE, explained
from ..job import Job
from ..outcome import Outcome
from ..reading.grids import Grid
from ..reporting.pictures import Stretches, largest_shown_error
from ..reporting.report import render_report
from ..writing.workspace import Workspace
from .describing import Entry, stage_series_file
from .ownership import REPORT_FILE, RESULT_NAME, is_free
from .styles import flag_renderer, image_renderer, periods_of, ramp_renderer, stage_style


def finish_run(
    folder: str,
    job: Job,
    grid: Grid,
    outdated: Sequence[Path],
    feedback: Feedback,
    outcome: Outcome,
    workspace: Workspace,
) -> None:
    specs = [(spec.date.date(), spec.outputs) for spec in job.inputs if spec.outputs and spec.date]
    views = [layer.views[0] for layer in outcome.layers]
    stretches, largest, entries = Stretches(views), largest_shown_error(views), []
    periods = periods_of([day for day, _ in specs])
    for (day, files), layer, view, period in zip(specs, outcome.layers, views, periods):
        worst = layer.worst_band
        for path, renderer in (
            (files.restored, image_renderer(view.shown, stretches.of(view, view.shown))),
            (files.filled, flag_renderer(layer.most_filled_band)),
            (files.error, ramp_renderer(worst, 0, largest / abs(view.units[worst][0]), True)),
        ):
            if path:
                stage_style(workspace, path, renderer, [period])
        bands = [(name, *view.units[n], view.band_units[n]) for n, name in view.bands.items()]
        figures = (float(f"{each:.6g}") for each in (layer.total.observed, layer.error()))
        entries.append(Entry(day, files, bands, *figures))  # type: ignore[arg-type]
    stage_series_file(workspace, folder, entries, grid, job.credits)
    _stage_report(folder, job, outcome, workspace)
    retire(workspace, outdated, feedback)


def retire(workspace: Workspace, outdated: Sequence[Path], feedback: Feedback) -> None:
    workspace.outdated += outdated
    if count := sum(bool(RESULT_NAME.fullmatch(path.name)) for path in outdated):
        feedback.info(
            f"Rasters of an earlier run that are removed, so as not to mix the two: {count}."
        )


def _stage_report(folder: str, job: Job, outcome: Outcome, workspace: Workspace) -> None:
    paths = [Path(folder, name) for name in (REPORT_FILE, f"nlfctn_{REPORT_FILE}")]
    path = next(filter(is_free, paths), None)
    if path is None or (job.report and os.path.realpath(job.report) == os.path.realpath(path)):
        return
    with explained(f"Cannot write {path}", WRITE_CURE):
        if job.report:
            shutil.copyfile(workspace.stage(job.report), workspace.stage(str(path)))
        else:
            workspace.stage(str(path)).write_text(render_report(outcome, job), "utf-8", "replace")
