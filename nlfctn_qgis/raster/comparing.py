"""Scores a raster against the truth."""

from __future__ import annotations

import math
from contextlib import ExitStack, closing

import numpy as np

from ..core.errors import InpaintError
from ..core.masks.kinds import MaskRule
from ..core.metrics import SSIM_RADIUS, Scores
from ..core.runtime import Feedback, Runtime
from ..core.scene import Window
from .gdal_calls import WRITE_CURE, explained
from .job import FillNoData, Input, Job, Polygons, RasterFile
from .reading.alignment import Alignment
from .reading.source import Sources
from .reporting.pages import element, page, table
from .sources.layer_files import Layer, open_layers
from .writing.workspace import open_workspace

WINDOW_VALUES = 4_000_000


def compare_rasters(
    image: RasterFile,
    truth: RasterFile,
    mask: RasterFile | Polygons | None,
    peak: float | None,
    report: str | None,
    feedback: Feedback,
) -> Scores:
    """In stored units, over the values that both have and the mask, if any, marks as non-zero.

    `peak` defaults to 1 for a truth within [-1, 1], and otherwise to its largest magnitude.
    """
    runtime = Runtime(feedback)
    job = Job((Input(image), Input(truth, mask, rule=MaskRule())), MaskRule(), FillNoData.NONE)
    with ExitStack() as resources:
        sources = resources.enter_context(closing(Sources()))
        restored, original = open_layers(job, sources, runtime)
        same_grid = Alignment(restored.grid, original.grid, image.name, truth.name).identical
        if not same_grid or len(restored.bands) != len(original.bands):
            raise InpaintError(
                f'"{image.name}" and "{truth.name}" differ in grid or in number of bands. '
                "Compare a restored raster with the one that its gaps were cut from."
            )
        workspace = (
            resources.enter_context(open_workspace([report], sources.files)) if report else None
        )
        extent, side = (
            original.grid.extent,
            max(32, math.isqrt(WINDOW_VALUES // len(original.bands))),
        )
        cells = extent.cells(side, side)
        if not peak:
            peak = 1.0
            for cell in cells:
                runtime.check()
                peak = float(np.fmax.reduce(np.abs(_read(original, cell)[0]), None, initial=peak))
        scores, lacking = Scores(len(original.bands), peak), 0
        for done, cell in enumerate(cells):
            runtime.report(done / len(cells))
            window = cell.grown(SSIM_RADIUS).overlap(extent)
            (values, _), (expected, marked) = _read(restored, window), _read(original, window)
            scored, inner = np.zeros_like(marked), (slice(None), *cell.within(window))
            scored[inner] = marked[inner] if mask else True
            scores.add(values, expected, scored)
            lacking += np.count_nonzero(scored & np.isnan(values) & ~np.isnan(expected))
        if not scores.counts.any():
            raise InpaintError(
                f'There is nothing to compare: "{image.name}" and "{truth.name}" share no valid '
                "value under the mask. Check the mask, or restore the raster first."
            )
        if lacking:
            feedback.warn(
                f'{lacking} values are NoData in "{image.name}", and are left out of the scores.'
            )
        if report and workspace:
            with explained(f"Cannot write {report}", WRITE_CURE):
                text = _render(
                    scores, original.bands, image.name, truth.name, mask.name if mask else None
                )
                workspace.stage(report).write_text(text, "utf-8", "replace")
    return scores


def _read(layer: Layer, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """Returns the values, NaN where there are none, and which of them the mask marks."""
    image = layer.read(window, layer.bands)
    missing = [
        layer.source.missing(n, window, stored) for n, stored in zip(layer.bands, image.values)
    ]
    values = np.where(missing, np.nan, image.values.astype(np.float64))
    return values, np.broadcast_to(image.gaps, values.shape)


def _render(scores: Scores, bands: list[int], image: str, truth: str, mask: str | None) -> str:
    columns = bands, scores.counts, scores.band_psnr, scores.band_ssim, scores.band_rmse
    rows = [*zip(*columns), ("All", scores.counts.sum(), scores.psnr, scores.ssim, scores.rmse)]
    where = f'the values marked by "{mask}"' if mask else "all values"
    return page(
        "Comparison with a reference",
        [
            element(
                "p", f'"{image}" against "{truth}", over {where}, with a peak of {scores.peak:g}.'
            ),
            element("p", f"SAM: {scores.sam:.4f} degrees."),
            table(
                ("Band", "Values", "PSNR (dB)", "SSIM", "RMSE"),
                [
                    (band, f"{n:,.0f}", f"{p:.2f}", f"{s:.4f}", f"{r:.5g}")
                    for band, n, p, s, r in rows
                ],
            ),
        ],
    )
