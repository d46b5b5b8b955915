"""The paper's experiment: multispectral scenes with entries missing at random."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nlfctn_qgis.core import inpaint
from nlfctn_qgis.core.metrics import score
from nlfctn_qgis.examples.paper_table import options_of

from ..shared_data import read_cave
from . import heading, row, timed

METHODS = ("global", "published", "balanced", "best")


def run(folder: Path, rates: Sequence[float], methods: Sequence[str] | None) -> None:
    paths = sorted(folder.glob("*.tif"))
    columns = ["Missing", "Method", "PSNR", "SSIM", "SAM", "Seconds a scene", "PSNR by scene"]
    heading(f"CAVE: {', '.join(path.stem for path in paths)}", columns)
    for rate in rates:
        table: dict[str, list[tuple[float, ...]]] = {
            method: [] for method in methods or (METHODS if rate == 0.95 else METHODS[1:3])
        }
        # Scene by scene, so that a slow spell of the machine falls on all methods alike.
        for path in paths:
            truth, gaps = read_cave(path, rate)
            for method, results in table.items():
                image, seconds = timed(inpaint, truth, gaps, **options_of(method, rate))
                scores = score(image, truth)
                results.append((scores.psnr, scores.ssim, scores.sam, seconds))
        for method, results in table.items():
            row(
                f"{rate:.0%}",
                method,
                *np.mean(results, 0),
                " ".join(f"{each[0]:.1f}" for each in results),
            )
