"""From downloads to a folder of cloud-free results: understands them, and works what is not up to date."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, fields, replace
from datetime import date, timedelta
from functools import partial

from ..core.errors import InpaintError
from ..core.options import MAX_CHANNELS
from ..core.runtime import Feedback, Runtime
from .job import Job, Outputs, Polygons
from .outcome import Outcome, Recorder
from .products.area import Extent, meets
from .products.bands import parse_band_names
from .products.catalogue import Corrections, Download
from .products.guides import add_guides
from .products.pixels import Library
from .products.selection import Selection, find_scenes
from .products.understanding import Query, Series, understand
from .results.describing import BESIDE, outputs_of
from .results.growth import Growth
from .results.ownership import owning
from .results.record import ASKED_KEY, Record
from .results.updating import update_folder
from .sources.downloads import DownloadsCube, Wishes
from .sources.marking import Drawn
from .sources.mosaics import BrokenScene
from .sources.summary import log_series, warnings_of
from .writing.fingerprints import digest

__all__ = ["Request", "parse_band_names", "remove_clouds", "restore_found"]
# Options that say where a run is worked, and change no value.
RESOURCES = ("threads", "memory_mb", "scheduler", "use_numba", "estimate_error")


@dataclass(frozen=True)
class Request:
    """`job` holds the settings, and no inputs. Unset parts are as the downloads have them. With
    `areas`, only the blocks that they touch are worked."""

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
    areas: Polygons | None = None
    writes_days: bool = False
    writes_observed: bool = False
    guide_folder: str = ""
    harmonises: bool = True
    extra_clouds: Drawn = ()
    keep_observed: Drawn = ()

    @property
    def query(self) -> Query:
        return Query(**{each.name: getattr(self, each.name) for each in fields(Query)})

    @property
    def wishes(self) -> Wishes:
        return Wishes(self.areas, self.extra_clouds, self.keep_observed, self.harmonises)


def remove_clouds(
    request: Request, feedback: Feedback | None = None
) -> tuple[Outcome, list[Outputs]]:
    """The outputs are those of the period, in date order."""
    feedback = feedback or Feedback()
    with closing(Library()) as library:
        found = Selection(library)
        find_scenes(found, request.input_folder, request.corrections, Runtime(feedback))
        with owning(request.output_folder) as record:
            return restore_found(request, found, record, feedback)


def restore_found(
    request: Request, found: Selection, record: Record, feedback: Feedback, most_cloud: float = 1
) -> tuple[Outcome, list[Outputs]]:
    """A scene that proves broken is left out, and the series is understood again without it."""
    roles = [n for n in BESIDE if getattr(request, f"writes_{n}")]
    if request.guide_folder:
        add_guides(found, request.guide_folder, request.corrections, Runtime(feedback))
    while True:
        outcome, asked = Outcome(), digest(request.extent, request.resolution)
        runtime = Runtime(Recorder(feedback, outcome.warnings))
        chosen, series = _on_the_folders_grid(request, found, record, asked, runtime.quiet())
        _note_unbacked_results(request, chosen, series, record)
        period = request.start or min(series.shown), request.end or max(series.shown)
        days = result_days(request, period, series.shown, len(series.days), len(series.bands))
        outputs = {day: outputs_of(record.folder, day, roles) for day in days}
        wishes = replace(request.wishes, most_cloud=most_cloud)
        try:
            with closing(
                DownloadsCube(series, days, found.library, request.job, wishes, runtime)
            ) as downloads:
                growth = Growth(downloads, _settings(request, series), asked, record)
                fills_empty = request.job.options.empty_dates == "fill" or bool(request.step_days)
                announce = partial(announce_series, request, chosen, series, runtime.feedback)
                update_folder(
                    growth, outputs, period, fills_empty, announce, outcome, runtime.feedback
                )
            return outcome, list(outputs.values())
        except BrokenScene as error:
            leave_out(error, found)


def _on_the_folders_grid(
    request: Request, found: Selection, record: Record, asked: str, runtime: Runtime
) -> tuple[Selection, Series]:
    """A folder keeps its grid, unless the user asks for another or the scenes show another place."""
    series, grid = understand(chosen := found.copy(), request.query, runtime), record.grid
    if grid is None or grid.is_same(series.grid) or not meets(grid, series.grid):
        return chosen, series
    # Earlier releases did not record what was asked for.
    if record.document.get(ASKED_KEY, digest(None, None)) != asked:
        return chosen, series
    series = understand(chosen := found.copy(), request.query, runtime, grid)
    chosen.notes.append(
        "The scenes are brought onto the grid of the folder's earlier results. For another grid, set "
        "the area or the resolution, or choose another folder."
    )
    return chosen, series


def _note_unbacked_results(
    request: Request, found: Selection, series: Series, record: Record
) -> None:
    """Warns of results beyond the scenes, where no date was set that leaves them out."""
    first, last = min(series.shown), max(series.shown)
    days = [
        str(each.day)
        for each in record.entries
        if (each.day < first and not request.start) or (each.day > last and not request.end)
    ]
    if days:
        named = ", ".join(days if len(days) < 6 else [*days[:2], "...", *days[-2:]])
        found.warnings.append(
            f"The folder has results that no scene backs any more: {named}. If their scenes were only "
            "cleared away, all is well; if a scene had the wrong date, delete its result and run again."
        )


def leave_out(error: BrokenScene, found: Selection) -> None:
    found.keep(partial(_differs, error.scene), str(error), trouble=True)
    found.require_some("No scene can be read", "Download them again.")


def announce_series(request: Request, found: Selection, series: Series, feedback: Feedback) -> None:
    log_series(found, series, feedback)
    replaces = request.job.options.missed == "replace"
    for warning in warnings_of(found, series, request.corrections, replaces):
        feedback.warn(warning)


def _differs(broken: Download, scene: Download) -> bool:
    paths = {band.path for band in scene.bands.values()}
    return scene.label != broken.label or broken.first_band.path not in paths


def result_days(
    request: Request, period: tuple[date, date], shown: Sequence[date], read: int, bands: int
) -> list[date]:
    """Of a series that has `read` days, of which those that are `shown` have a scene of the area."""
    (start, end), step = period, request.step_days
    days = [day for day in shown if start <= day <= end]
    if step:
        days = [start + timedelta(n) for n in range(0, (end - start).days + 1, step)]
    if not days:
        raise InpaintError(
            f"No scene lies between {start} and {end}. Change the dates; or to have days without a "
            'scene predicted, set "One result every (days)" (STEP_DAYS).'
        )
    if (count := read + len({*days} - {*shown})) * bands > MAX_CHANNELS:
        raise InpaintError(
            f"There would be {count} dates of {bands} bands, and the limit is {MAX_CHANNELS} in "
            "all. Choose a shorter period, a longer step or fewer bands."
        )
    return days


def _settings(request: Request, series: Series) -> dict[str, str]:
    """All that makes a folder one series, as the report and `series.json` give it."""
    job, corrections, grid = request.job, request.corrections, series.grid
    named = {
        "grid": f"{grid.columns} by {grid.rows} pixels, {digest(grid.transform, grid.wkt)}",
        "bands": ", ".join(series.bands),
        "step_days": request.step_days,
        **{name: value for name, value in vars(job.options).items() if name not in RESOURCES},
        **vars(corrections),
        "rule": f"{corrections.rule.kind.name.lower()} {corrections.rule.values}".strip(),
        "mask_buffer": job.rule.buffer,
        "fill_nodata": job.fill_nodata and job.fill_nodata.name.lower(),
        "keep_out": job.keep_out and _shapes(job.keep_out, job.keep_in),
        "guided": bool(request.guide_folder),
        "sensors_as_they_are": not request.harmonises,
        "areas": request.areas and _shapes(request.areas),
    }
    if job.options.kind == "detect":
        del named["kind"]
    unset = ("None", "()", "0", "False", str(job.fill_nodata) * (not job.fill_nodata))
    return {
        k.replace("_", " "): str(v) for k, v in named.items() if str(v) not in unset or k == "seed"
    }


def _shapes(mask: object, *more: object) -> str:
    """A scratch layer's name may change while its shapes stay."""
    return digest((mask.wkb, mask.crs_wkt) if isinstance(mask, Polygons) else mask, *more)
