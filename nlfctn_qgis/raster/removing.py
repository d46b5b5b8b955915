"""From a folder of downloads to a cloud-free series: describes the job, and runs it."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

import numpy as np

from ..core.errors import InpaintError
from ..core.options import MAX_CHANNELS
from ..core.runtime import Feedback, Runtime
from .inpainting import run_job
from .job import Input, Job, MaskRule, MaskSource, MaskType, Outputs, RasterFile
from .masking.presets import PRESETS
from .outcome import Outcome
from .products import selection
from .products.area import Extent, common_grid
from .products.catalogue import Band, Download
from .products.mosaics import Mosaics, Plane
from .products.plain import WRITTEN_BY_US
from .reading.grids import Grid
from .reading.source import Sources, Unreadable

MOST_LOGGED_SKIPS = 200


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


def parse_band_names(text: str) -> tuple[str, ...]:
    return tuple(
        re.findall(r"[^\s,;|\"'()\[\]\ufeff\u200b\x00]+", unicodedata.normalize("NFKC", text))
    )


def remove_clouds(
    request: Request, feedback: Feedback | None = None
) -> tuple[Outcome, list[Outputs]]:
    """The outputs are in date order."""
    feedback = feedback or Feedback()
    with closing(Sources()) as sources, closing(Mosaics(sources)) as mosaics:
        runtime = Runtime(feedback)
        found = selection.find_downloads(request.input_folder, request.output_folder, runtime)
        selection.choose_period(found, request.start, request.end)
        selection.choose_place(found, request.extent, mosaics)
        selection.choose_level(found)
        bands = selection.choose_bands(found, request.bands)
        while True:
            series = _Series(request, found, bands, mosaics, runtime)
            job, warnings = series.job(), series.warnings()
            series.log(feedback)
            try:
                outcome = run_job(job, feedback, warnings)
            except Unreadable as error:
                # Damage within a file shows only when it is decoded.
                series.drop_broken(error)
            else:
                return outcome, [spec.outputs for spec in job.inputs if spec.outputs]


class _Series:
    def __init__(
        self,
        request: Request,
        found: selection.Selection,
        bands: list[str],
        mosaics: Mosaics,
        runtime: Runtime,
    ) -> None:
        self.request, self.found, self.bands, self.mosaics = request, found, bands, mosaics
        for each in list(found.downloads):
            runtime.check()
            try:
                for band in self._files(each):
                    mosaics.layout(band)
            except InpaintError as error:
                selection.drop(found, each, str(error))
        found.require_some("No scene can be read", "Download them again.")
        self.days: dict[date, list[Download]] = {}
        for each in selection.one_of_each(found):
            others = self.days.setdefault(each.moment.date(), [])
            if not others or _alike(others[0], each):
                others.append(each)
        self.used = [each for day in self.days.values() for each in day]
        grids = [mosaics.layout(each.bands[name])[0] for each in self.used for name in bands]
        self.grid: Grid = common_grid(grids, request.extent, request.resolution)
        self.origins: dict[str, list[Download]] = {}

    def _files(self, download: Download) -> list[Band]:
        return [*(download.bands[name] for name in self.bands), *download.quality]

    def _result_days(self) -> list[date]:
        request = self.request
        start, end = request.start or min(self.days), request.end or max(self.days)
        days = [day for day in self.days if start <= day <= end]
        if request.step_days:
            days = [
                start + timedelta(n) for n in range(0, (end - start).days + 1, request.step_days)
            ]
        if not days:
            raise InpaintError(f"No scene lies between {start} and {end}. Change the dates.")
        if (count := len({*days, *self.days})) * len(self.bands) > MAX_CHANNELS:
            raise InpaintError(
                f"There would be {count} dates of {len(self.bands)} bands, and the limit is "
                f"{MAX_CHANNELS} in all. Choose a shorter period, a longer step or fewer bands."
            )
        return days

    def job(self) -> Job:
        request, results = self.request, self._result_days()
        inputs = [self._input(day, day in results) for day in sorted({*results, *self.days})]
        options = request.job.options
        if request.step_days:
            options = replace(options, empty_dates="fill")
        job = replace(request.job, inputs=tuple(inputs), options=options, one_outline=True)
        job = replace(
            job,
            rule=MaskRule(MaskType.DETECT, buffer=job.rule.buffer),
            bands_per_date=len(self.bands),
        )
        return job if job.keep_out or not self.used[0].sea else self._without_land(job)

    def _input(self, day: date, restored: bool) -> Input:
        scenes = self.days.get(day, [])
        model = (scenes or self.days[min(self.days, key=lambda other: abs(other - day))])[0]
        planes = [Plane(n, model.bands[n], [each.bands[n] for each in scenes]) for n in self.bands]
        about = {
            WRITTEN_BY_US: ", ".join(each.name for each in scenes) or "none",
            "ACQUISITION_DATE": day.isoformat(),
        }
        name = f"{day} {model.sensor}" if scenes else str(day)
        image = RasterFile(
            self.mosaics.raster(planes, self.grid, planes[0].like.nodata, True, about), name
        )
        mask, rule = self._mask(scenes, f"{day} quality")
        self.origins.update({file.source: scenes for file in (image, mask) if file})
        stem, request = os.path.join(self.request.output_folder, day.isoformat()), self.request
        outputs = Outputs(
            f"{stem}.tif",
            f"{stem}_filled.tif" * request.writes_filled,
            f"{stem}_error.tif" * request.writes_error,
        )
        moment = model.moment if scenes else datetime.combine(day, model.moment.time())
        return Input(image, mask, outputs if restored else None, (), rule, moment, "the products")

    def _mask(
        self, scenes: Sequence[Download], name: str
    ) -> tuple[RasterFile | None, MaskRule | None]:
        masked = [each for each in scenes if each.quality]
        if not masked:
            return None, MaskRule()
        like, rule = masked[0].quality[0], masked[0].rule
        planes = [
            Plane(
                like.own_name,
                replace(like, scale=1, offset=0),
                [replace(b, scale=1, offset=0) for each in masked for b in each.quality],
            )
        ]
        if rule and rule.kind in PRESETS and (packed := PRESETS[rule.kind].bands):
            planes = [
                Plane("", like, [replace(e.quality[0], number=n + 1) for e in masked])
                for n in range(max(packed))
            ]
        # Beside a tile that has no mask, "no data" would hide it.
        blank = (
            like.nodata
            if len(masked) == len(scenes) and like.nodata is not None
            else _clear_value(rule)
        )
        source = self.mosaics.raster(planes, self.grid, blank, False, {})
        return RasterFile(source, name), rule and replace(rule, buffer=self.request.job.rule.buffer)

    def _without_land(self, job: Job) -> Job:
        """A cube's land mask may mark either side, so the side that holds values is kept."""
        sea = self.used[0].sea or self.used[0].bands[self.bands[0]]
        area: MaskSource = RasterFile(
            self.mosaics.raster([Plane("", sea, [sea])], self.grid, 0, False, {}), sea.own_name
        )
        with closing(Sources()) as sources:
            marked = sources.open(area).sample(1) != 0  # type: ignore[arg-type]
            images = [
                sources.open(spec.raster) for spec in job.inputs[:: 1 + len(job.inputs) // 12]
            ]
            shown = np.any([~image.lacks(1, image.sample(1)) for image in images], 0)
        shares = [shown[side].mean() if side.any() else 0 for side in (marked, ~marked)]
        if min(shares) > 0.2 * max(shares):
            return job
        return replace(job, keep_out=area, keep_in=bool(shares[0] > shares[1]))

    def drop_broken(self, error: Unreadable) -> None:
        suspects = self.origins.get(error.file.source)
        if not suspects:
            raise error
        named = [
            e
            for e in suspects
            if any(b.path.rpartition("/")[2] in str(error) for b in self._files(e))
        ]
        for each in named[:1] or suspects:
            selection.drop(self.found, each, str(error))

    def _skipped(self) -> list[tuple[str, str]]:
        used, identities = set(map(id, self.used)), {each.identity for each in self.used}
        twice, other = (
            "It is there twice, and counts once.",
            "Another kind of product of that day is used.",
        )
        return self.found.skipped + [
            (each.name, twice if each.identity in identities else other)
            for each in self.found.downloads
            if id(each) not in used
        ]

    def log(self, feedback: Feedback) -> None:
        rows, columns = self.grid.extent.shape
        feedback.info(
            f"Found {len(self.used)} scenes on {len(self.days)} dates. The results are {columns} by "
            f"{rows} pixels of {self.grid.transform[1]:.4g}, with the bands {', '.join(self.bands)}."
        )
        for each in self.used:
            notes = "".join(
                f"; {note}"
                for note in (*each.notes, *["it has no cloud mask"] * (not each.quality))
            )
            feedback.info(
                f"{each.moment:%Y-%m-%d}  {each.sensor}  {each.name}: {', '.join(each.bands)}{notes}."
            )
        for name, reason in self._skipped()[:MOST_LOGGED_SKIPS]:
            feedback.info(f"Skipped {name}: {reason}")

    def warnings(self) -> list[str]:
        troubled = set(self.found.troubled)
        said = [
            f"Skipped {name}: {reason}" for name, reason in self.found.skipped if name in troubled
        ]
        if len(self.days) == 1:
            said.append(
                "There is only one date, so what lies under its clouds is a guess. More dates of "
                "the same place would do far better."
            )
        if (
            not any(each.quality for each in self.used)
            and self.request.job.options.missed != "replace"
        ):
            said.append(
                "The scenes have no cloud masks, so their clouds stay unless missed clouds are replaced."
            )
        return said[-MOST_LOGGED_SKIPS:]


def _alike(first: Download, other: Download) -> bool:
    """Whether two scenes of one day can be mosaicked."""
    same_masks = first.rule == other.rule or not (first.quality and other.quality)
    return same_masks and first.sensor[:3] == other.sensor[:3]


def _clear_value(rule: MaskRule | None) -> int:
    if rule is None or rule.kind not in PRESETS:
        return 0
    preset, values = PRESETS[rule.kind], np.arange(16)
    return int(values[~(preset.gaps(values) | preset.no_data(values))][0])
