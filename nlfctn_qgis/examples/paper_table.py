"""The paper's experiment: hides entries of a cube at random, and scores three methods on them.

    python3 -m nlfctn_qgis.examples.paper_table balloons.tif 0.95

The cube is a raster with a band for each wavelength, or a .npy of (rows, columns, bands). Whole
numbers are divided by their type's largest, and other values by the cube's largest.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core import InpaintError, inpaint
from ..core.metrics import score

# (global, group). The authors' at 95 %; elsewhere the best of two or three tried on one CAVE scene.
PUBLISHED_RANKS = {
    0.98: (5, (3, 2, 2, 2, 2, 2)),
    0.95: (7, (6, 2, 4, 2, 4, 2)),
    0.9: (10, (6, 2, 4, 2, 4, 2)),
    0.8: (10, (6, 2, 4, 2, 4, 2)),
}


def options_of(method: str, rate: float) -> dict[str, Any]:
    """For "global", "published", or an effort of the default method."""
    if method not in ("global", "published"):
        return {"effort": method}
    ranks = PUBLISHED_RANKS.get(rate, (None, None))
    return {"method": method, "global_ranks": ranks[0], "group_ranks": ranks[1]}


def paper_table(cube: np.ndarray, rate: float) -> Iterator[tuple[str, float, float, float, float]]:
    """Each method with its PSNR, SSIM, SAM and seconds."""
    if cube.ndim != 3 or not 0 < rate < 1:
        raise InpaintError(
            "Give a cube of (rows, columns, bands), and a missing rate such as 0.95."
        )
    truth = cube / (np.iinfo(cube.dtype).max if cube.dtype.kind in "iu" else cube.max())
    gaps = np.random.default_rng(0).random(truth.shape) >= 1 - rate
    for name, method in (("global", "global"), ("published", "published"), ("default", "balanced")):
        started = time.perf_counter()
        image = inpaint(truth, gaps, **options_of(method, rate))
        seconds, scores = time.perf_counter() - started, score(image, truth)
        yield name, scores.psnr, scores.ssim, scores.sam, seconds


def _read(path: str) -> np.ndarray:
    if path.lower().endswith(".npy"):
        return np.asarray(np.load(path))
    from osgeo import gdal

    from ..raster.gdal_calls import explained, read_band

    with explained(f"Cannot read {path}", "Give a raster or a .npy file."):
        file = gdal.Open(path)
        bands = (file.GetRasterBand(n + 1) for n in range(file.RasterCount))
        return np.dstack([read_band(band, 0, 0, band.YSize, band.XSize) for band in bands])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cube")
    parser.add_argument("rate", type=float, help="the share of entries that is hidden")
    given = parser.parse_args()
    print(f"{'Method':10}{'PSNR':>8}{'SSIM':>8}{'SAM':>8}{'Seconds':>9}")
    try:
        for row in paper_table(_read(given.cube), given.rate):
            print("{:10}{:8.2f}{:8.4f}{:8.2f}{:9.1f}".format(*row), flush=True)
    except (InpaintError, OSError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
