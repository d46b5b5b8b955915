"""What the benchmarks of Inpaint raster share: its runs, its voids and their tables."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from .. import headless
from ..landscape import smooth_noise
from ..rasters import read_raster
from . import heading, row

# The voids' radii in pixels, and the clear ground between them.
RADII, APART = np.geomspace(22, 3, 30), 4


class Inpainted(NamedTuple):
    image: np.ndarray
    error: np.ndarray
    results: dict[str, Any]


def inpainted(
    raster: str, mask: str, references: Sequence[str] = (), report: bool = False, **settings: Any
) -> Inpainted:
    with tempfile.TemporaryDirectory() as folder:
        outputs = {name: str(Path(folder, f"{name}.tif")) for name in ("OUTPUT", "OUTPUT_ERROR")}
        if report:
            settings["OUTPUT_REPORT"] = str(Path(folder, "report.html"))
        results = headless.run(
            "nlfctn:inpaint",
            INPUT=raster,
            MASK=mask,
            REFERENCES=list(references),
            **outputs,
            **settings,
        )
        image, error = (read_raster(path).astype(float) for path in outputs.values())
    return Inpainted(image, error, results)


def ragged_voids(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Places the largest first, and leaves out any that would touch another or the edge."""
    stretch, voids = (1 + smooth_noise(shape, 4, rng) / 4).clip(0.5, 1.5), np.zeros(shape, bool)
    for radius in RADII:
        margin = 1.5 * radius + APART
        centre = rng.uniform(margin, np.subtract(shape, margin))
        void = np.hypot(*(np.indices(shape) - centre[:, None, None])) < radius * stretch
        if not voids[ndimage.binary_dilation(void, iterations=APART)].any():
            voids |= void
    return voids


def print_scores(
    title: str, names: Sequence[str], cases: Iterable[tuple[str, Sequence[float]]]
) -> None:
    """A name that ends in % is that of a share, and any other that of a ratio. NaN is no score."""
    is_share, table = [name.endswith("%") for name in names], []

    def print_row(label: str, scores: Iterable[float]) -> None:
        texts = [f"{100 * x:.1f}" if share else f"{x:.3f}" for x, share in zip(scores, is_share)]
        row(label, *(text.replace("nan", "") for text in texts))

    heading(title, ["", *names])
    for label, scores in cases:
        table.append(scores)
        print_row(label, scores)
    columns = zip(np.transpose(table), is_share)
    print_row(
        "Mean", [np.nanmean(c) if share else np.exp(np.nanmean(np.log(c))) for c, share in columns]
    )
    print_row("Largest", np.nanmax(table, 0))
