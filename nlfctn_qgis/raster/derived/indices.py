"""An index for every date of a folder of results, as one raster with a dated band for each."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from contextlib import ExitStack
from datetime import date
from pathlib import Path

import numpy as np

from ...core.errors import InpaintError
from ...core.interpreting.band_names import REFLECTANCES, common_name, kind_of_band
from ...core.runtime import Feedback, Runtime
from ...core.scene import Window
from ..gdal_calls import WRITE_CURE, explained
from ..outcome import INDEX_ITEM, OBSERVED_ITEM, SOURCE_ITEM
from ..reading.metadata import units_of
from ..results.folder import Result, Results, open_results
from ..results.record import has_our_mark
from ..results.styles import periods_of, ramp_renderer, style_text
from ..writing.geotiffs import new_geotiff
from ..writing.workspace import open_workspace
from .formulas import Formula

Reader = Callable[[int, Window], np.ndarray]
WINDOW_SIDE, SAMPLE = 1024, 200_000
# The usual error of an observed reflectance over dark ground.
NOISE = 0.003
NO_ERRORS = (
    "These results have no rasters of the expected error, so {} Run Remove clouds with "
    '"Also write the expected error" (OUTPUT_ERROR).'
)


class Index:
    """A formula on a folder's results, window by window."""

    def __init__(self, text: str, results: Results, feedback: Feedback) -> None:
        self.formula, self.factor = Formula(text, results.bands, results.band_numbers), 1.0
        self.shown = self.lost = 0
        for note in self.formula.notes:
            feedback.info(note)
        image, numbers = results.dates[len(results.dates) // 2].image, self.formula.numbers
        sample = image.sample(numbers[0])
        sample = sample[~image.lacks(numbers[0], sample)]
        usual = np.median(sample) if len(sample) and units_of(image, numbers[0]) == (1, 0) else 0
        light = kind_of_band("", results.units[numbers[0] - 1]) in (None, "reflectance")
        if usual > 2 and light and self.formula.depends_on_units():
            # A large constant is meant for the stored values.
            self.factor = 1e-4 if 20 < usual < 20_000 and self.formula.largest < 50 else 1
            taken = (
                "are taken to be 10000 times reflectance"
                if self.factor < 1
                else "are used as stored"
            )
            feedback.warn(
                f'"{self.formula.text}" depends on the units, and these results have no scale, so their '
                f'values {taken}. To say otherwise, run Remove clouds with "Scale to reflectance".'
            )
        if usual <= 2 or self.factor < 1 or usual > 300:
            noise = NOISE * (1e4 if usual > 2 and self.factor == 1 else 1)
            self.formula.noises = {
                n: noise for n in numbers if common_name(results.bands[n - 1]) in REFLECTANCES
            }

    def announce_losses(self, feedback: Feedback) -> None:
        if self.lost > 0.01 * self.shown:
            feedback.warn(
                f'"{self.formula.text}" has no value for {self.lost / self.shown:.0%} of the pixels: there '
                "it divides by what is within its noise of 0, as on dark water, or is not defined."
            )

    def read(
        self,
        result: Result,
        window: Window,
        errors: Reader | None,
        places: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The index and its expected error: in the whole window, or at flat `places` in it."""

        def planes(read: Reader) -> dict[int, np.ndarray]:
            found = {n: read(n, window) for n in self.formula.numbers}
            return {
                n: (p if places is None else p.ravel()[places]) * self.factor
                for n, p in found.items()
            }

        values = planes(result.values)
        index, shown = self.formula(values), ~np.isnan(sum(values.values()))
        self.shown += np.count_nonzero(shown)
        self.lost += np.count_nonzero(shown & np.isnan(index))
        return index, self.formula.error(values, planes(errors)) if errors else None


def indices_of(text: str, results: Results, feedback: Feedback) -> list[Index]:
    """Several are separated by semicolons, and `all` stands for every band."""
    texts = [each.strip() for each in re.split("[;；]", text) if each.strip()] or [""]
    if len(results.bands) == 1 and [each.casefold() for each in texts] in ([""], ["ndvi"]):
        if results.bands[0].casefold() != "ndvi":
            feedback.info(f'The results have only the band "{results.bands[0]}", so that is used.')
        texts = results.bands[:1]
    every = "all" not in map(str.casefold, results.bands)
    texts = [
        name
        for e in texts
        for name in (results.bands if every and e.strip("\"'").casefold() == "all" else [e])
    ]
    return [Index(each, results, feedback) for each in dict.fromkeys(texts)]


def index_series(
    folder: str,
    text: str,
    output: str,
    error_output: str | None = None,
    feedback: Feedback | None = None,
) -> tuple[str, list[date]]:
    """Returns the index's text as it was read, and the dates."""
    runtime, paths = Runtime(feedback or Feedback()), [output, *filter(None, [error_output])]
    for path in paths:
        if Path(path).suffix.lower() not in (".tif", ".tiff"):
            raise InpaintError(
                f"{path} is not a GeoTIFF, which the dated bands need. End it in .tif."
            )
    with open_results(folder) as results, open_workspace(paths, results.files) as workspace:
        indices = indices_of(text, results, runtime.feedback)
        if error_output and not all(each.has_errors for each in results.dates):
            runtime.feedback.warn(NO_ERRORS.format("the index's error is NoData."))
        samples = _write(results, indices, [workspace.stage(path) for path in paths], runtime)
        for path, sample, is_error in zip(paths, samples, (False, True)):
            sample = sample[sample > 0] if is_error else sample[np.isfinite(sample)]
            low, high = np.percentile(sample, (2, 98)) if sample.size else (0, 1)
            renderer = ramp_renderer(1, 0 if is_error else low, high, is_error)
            # A style that the user saved there stays.
            if not (style := Path(path).with_suffix(".qml")).exists() or has_our_mark(style):
                with explained(f"Cannot write {style}", WRITE_CURE):
                    text = style_text(
                        renderer, [p for p in periods_of(results.days) for _ in indices], True
                    )
                    workspace.stage(path).with_suffix(".qml").write_text(text, "utf-8")
    return "; ".join(each.formula.text for each in indices), results.days


def _write(
    results: Results, indices: list[Index], paths: list[Path], runtime: Runtime
) -> list[np.ndarray]:
    """Returns a sample of the first index in each raster."""
    grid, bands = results.grid, [(result, index) for result in results.dates for index in indices]
    names = [f"{r.day}" + f" {index.formula.text}" * (len(indices) > 1) for r, index in bands]
    cells = grid.extent.cells(WINDOW_SIDE, WINDOW_SIDE)
    step = (grid.rows * grid.columns * len(results.dates) // SAMPLE) | 1
    samples: list[list[np.ndarray]] = [[] for _ in paths]
    with ExitStack() as stack:
        writers = [
            stack.enter_context(new_geotiff(p, grid, names, np.dtype("f4"), math.nan))
            for p in paths
        ]
        for number, (result, index) in enumerate(bands, 1):
            for done, cell in enumerate(cells):
                runtime.report((number - 1 + done / len(cells)) / len(names))
                planes = index.read(result, cell, result.errors if len(paths) > 1 else None)
                for writer, plane, sample in zip(writers, planes, samples):
                    plane = np.asarray(plane, np.float32)
                    writer.write(number, cell, plane)
                    sample += [plane.ravel()[::step].copy()] * (index is indices[0])
            if observed := result.image.dataset.GetMetadataItem(OBSERVED_ITEM):
                writers[0].note(number, OBSERVED_ITEM, observed)
        for writer in writers:
            writer.note(0, INDEX_ITEM, "; ".join(each.formula.text for each in indices))
            if results.credits:
                writer.note(0, SOURCE_ITEM, " ".join(results.credits))
    for index in indices:
        index.announce_losses(runtime.feedback)
    return [np.concatenate(each) for each in samples]
