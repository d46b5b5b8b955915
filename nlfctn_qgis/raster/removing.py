"""From downloads to a folder of cloud-free results: understands them, stages each day, runs the job."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from functools import partial

from ..core.errors import InpaintError
from ..core.options import MAX_CHANNELS
from ..core.runtime import Feedback, PartOfRun, Runtime
from .days.mosaics import BrokenScene
from .days.staging import Stage
from .inpainting import run_job
from .job import Input, Job, MaskRule, MaskType, Outputs, RasterFile
from .outcome import Outcome
from .products.area import Extent
from .products.bands import parse_band_names
from .products.catalogue import Corrections, Download
from .products.pixels import Library
from .products.selection import Selection, find_scenes
from .products.summary import log_series, mask_name, warnings_of
from .products.understanding import Query, Series, understand
from .results.finishing import finish_run
from .results.ownership import claim_folder

__all__ = ["Request", "parse_band_names", "remove_clouds", "restore_found"]
# Staging's rough share of a run's time, for the progress bar.
STAGING_SHARE = 0.1


@dataclass(frozen=True)
class Request:
    """`job` holds the settings, and no inputs. Unset parts are as the downloads have them."""

    input_folder: str
    output_folder: str
    job: Job
    extent: Extent | None = None
    start: date | None = None
    end: date | None = None
    step_days: int | None = None
    bands: tuple[str, ...] = ()
    resolution: float | None = None
    writes_filled: bool = False
    writes_error: bool = False
    corrections: Corrections = field(default_factory=Corrections)

    @property
    def query(self) -> Query:
        about = self.extent, self.start, self.end, self.bands, self.resolution, self.corrections
        return Query(*about)


def remove_clouds(
    request: Request, feedback: Feedback | None = None
) -> tuple[Outcome, list[Outputs]]:
    """The outputs are in date order."""
    feedback = feedback or Feedback()
    with closing(Library()) as library:
        found = Selection(library)
        folders = request.input_folder, request.output_folder
        find_scenes(found, *folders, request.corrections, Runtime(feedback))
        return restore_found(request, found, feedback)


def restore_found(
    request: Request, found: Selection, feedback: Feedback
) -> tuple[Outcome, list[Outputs]]:
    """A scene that proves broken is left out, and the series is understood again without it."""
    runtime, stage = Runtime(feedback).part(0, STAGING_SHARE), None
    try:
        while True:
            chosen = found.copy()
            series = understand(chosen, request.query, runtime)
            days = _result_days(request, series)
            outputs = [_outputs(request, day) for day in days]
            outdated = claim_folder(request.output_folder, [p for e in outputs for p in e.paths])
            stage = Stage(request.output_folder, series, found.library)
            try:
                job = _job(request, series, dict(zip(days, outputs)), stage, runtime)
                break
            except BrokenScene as error:
                found.keep(partial(_differs, error.scene), str(error), trouble=True)
                found.require_some("No scene can be read", "Download them again.")
        found.library.close()
        log_series(chosen, series, feedback)
        warnings = warnings_of(chosen, series, request.corrections, job.options.missed == "replace")
        finish = partial(finish_run, request.output_folder, job, series.grid, outdated, feedback)
        outcome = run_job(job, PartOfRun(feedback, STAGING_SHARE, 1), warnings, finish)
    except InpaintError:
        # After a cancel the days stay, for the next run.
        if stage:
            stage.remove()
            with suppress(OSError):
                os.rmdir(request.output_folder)
        raise
    stage.remove()
    return outcome, outputs


def _differs(broken: Download, scene: Download) -> bool:
    paths = {band.path for band in scene.bands.values()}
    return scene.label != broken.label or broken.first_band.path not in paths


def _result_days(request: Request, series: Series) -> list[date]:
    start, end = request.start or min(series.days), request.end or max(series.days)
    days = [day for day in series.days if start <= day <= end]
    if request.step_days:
        days = [start + timedelta(n) for n in range(0, (end - start).days + 1, request.step_days)]
    if not days:
        raise InpaintError(f"No scene lies between {start} and {end}. Change the dates.")
    if (count := len({*days, *series.days})) * len(series.bands) > MAX_CHANNELS:
        raise InpaintError(
            f"There would be {count} dates of {len(series.bands)} bands, and the limit is "
            f"{MAX_CHANNELS} in all. Choose a shorter period, a longer step or fewer bands."
        )
    return days


def _outputs(request: Request, day: date) -> Outputs:
    stem = os.path.join(request.output_folder, day.isoformat())
    filled, error = (
        f"{stem}_filled.tif" * request.writes_filled,
        f"{stem}_error.tif" * request.writes_error,
    )
    return Outputs(f"{stem}.tif", filled, error)


def _job(
    request: Request, series: Series, outputs: dict[date, Outputs], stage: Stage, runtime: Runtime
) -> Job:
    days, job = sorted({*outputs, *series.days}), request.job
    rule, inputs = MaskRule(MaskType.SENTINEL2_SCL, buffer=job.rule.buffer), []
    for done, day in enumerate(days):
        model = series.days[min(series.days, key=lambda other: abs(other - day))][0][0]
        scenes = [versions[0] for versions in series.days.get(day, [])]
        image, mask = stage.day(day, model, runtime.part(done / len(days), (done + 1) / len(days)))
        inputs.append(
            Input(
                RasterFile(image, f"{day} {_each_once(scenes, lambda e: e.sensor)}".strip()),
                RasterFile(mask, f"{day} quality") if mask else None,
                outputs.get(day),
                rule=rule,
                date=datetime.combine(day, model.moment.time()),
                date_origin="the products",
                mask_label=_each_once(scenes, mask_name) or "no scene",
            )
        )
    sea = next((each.sea for each in series.scenes if each.sea), None)
    land = stage.land(sea) if sea and not job.keep_out else None
    stage.keep_only([land or "", *(f.source for e in inputs for f in (e.raster, *e.masks))])
    return replace(
        job,
        inputs=tuple(inputs),
        rule=rule,
        bands_per_date=len(series.bands),
        options=replace(job.options, empty_dates="fill") if request.step_days else job.options,
        keep_out=RasterFile(land, "land") if land else job.keep_out,
        keep_in=job.keep_in and not land,
        one_outline=True,
        credits=tuple(sorted({each.credit for each in series.scenes} - {""})),
    )


def _each_once(scenes: Sequence[Download], name: Callable[[Download], str]) -> str:
    return ", ".join(dict.fromkeys(map(name, scenes))).replace("unknown sensor", "")
