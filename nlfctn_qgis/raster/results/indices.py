"""An index for every date of a folder of results, as one raster with a dated band for each."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import ExitStack
from datetime import date
from pathlib import Path

import numpy as np

from ...core.errors import InpaintError
from ...core.runtime import Feedback, Runtime
from ...core.scene import Window
from ..gdal_calls import WRITE_CURE, explained
from ..outcome import INDEX_ITEM, OBSERVED_ITEM
from ..products.catalogue import SOURCE_ITEM
from ..reading.metadata import units_of
from ..writing.geotiffs import new_geotiff
from ..writing.workspace import open_workspace
from .folder import Result, Results, open_results
from .formulas import Formula
from .ownership import has_our_mark
from .styles import periods_of, ramp_renderer, style_text

Reader = Callable[[int, Window], np.ndarray]
WINDOW_SIDE, SAMPLE = 1024, 200_000
NO_ERRORS = (
    "These results have no rasters of the expected error, so {} Run Remove clouds with "
    '"Also write the expected error" (OUTPUT_ERROR).'
)


class Index:
    """A formula on a folder's results, window by window."""

    def __init__(self, text: str, results: Results, feedback: Feedback) -> None:
        self.formula, self.factor = Formula(text, results.bands), 1.0
        for note in self.formula.notes:
            feedback.info(note)
        first, number = results.dates[0].image, self.formula.numbers[0]
        # The other indices are ratios, so a scale cancels.
        if "evi" in self.formula.indices and units_of(first, number) == (1, 0):
            sample = first.sample(number)
            sample = sample[~first.lacks(number, sample)]
            if len(sample) and np.median(sample) > 2:
                self.factor = 1e-4
                feedback.warn(
                    "EVI needs reflectance, and these results have no scale, so their values are "
                    'taken to be 10000 times it. To say otherwise, run Remove clouds with "Scale to reflectance".'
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
        return self.formula(values), self.formula.error(values, planes(errors)) if errors else None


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
    with open_results(folder) as results, open_workspace(paths, results.sources.files) as workspace:
        index = Index(text, results, runtime.feedback)
        if error_output and not all(each.has_errors for each in results.dates):
            runtime.feedback.warn(NO_ERRORS.format("the index's error is NoData."))
        samples = _write(results, index, [workspace.stage(path) for path in paths], runtime)
        for path, sample, is_error in zip(paths, samples, (False, True)):
            sample = sample[sample > 0] if is_error else sample[np.isfinite(sample)]
            low, high = np.percentile(sample, (2, 98)) if sample.size else (0, 1)
            renderer = ramp_renderer(1, 0 if is_error else low, high, is_error)
            # A style that the user saved there stays.
            if not (style := Path(path).with_suffix(".qml")).exists() or has_our_mark(style):
                with explained(f"Cannot write {style}", WRITE_CURE):
                    text = style_text(renderer, periods_of(results.days), by_band=True)
                    workspace.stage(path).with_suffix(".qml").write_text(text, "utf-8")
    return index.formula.text, results.days


def _write(results: Results, index: Index, paths: list[Path], runtime: Runtime) -> list[np.ndarray]:
    """Returns a sample of each raster's values."""
    grid, names = results.grid, list(map(str, results.days))
    cells = grid.extent.cells(WINDOW_SIDE, WINDOW_SIDE)
    step = (grid.rows * grid.columns * len(names) // SAMPLE) | 1
    samples: list[list[np.ndarray]] = [[] for _ in paths]
    with ExitStack() as stack:
        writers = [
            stack.enter_context(new_geotiff(p, grid, names, np.dtype("f4"), math.nan))
            for p in paths
        ]
        for number, result in enumerate(results.dates, 1):
            for done, cell in enumerate(cells):
                runtime.report((number - 1 + done / len(cells)) / len(names))
                planes = index.read(result, cell, result.errors if len(paths) > 1 else None)
                for writer, plane, sample in zip(writers, planes, samples):
                    plane = np.asarray(plane, np.float32)
                    writer.write(number, cell, plane)
                    sample.append(plane.ravel()[::step].copy())
            if observed := result.image.dataset.GetMetadataItem(OBSERVED_ITEM):
                writers[0].note(number, OBSERVED_ITEM, observed)
        for writer in writers:
            writer.note(0, INDEX_ITEM, index.formula.text)
            if results.credits:
                writer.note(0, SOURCE_ITEM, " ".join(results.credits))
    return [np.concatenate(each) for each in samples]
