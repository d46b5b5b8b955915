"""Restores a generated cloudy scene through QGIS Processing, and draws before and after."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from scipy import ndimage

from nlfctn_qgis.core.scene import Window
from nlfctn_qgis.core.simulation import GapPattern
from nlfctn_qgis.raster.reporting.pages import png_bytes
from nlfctn_qgis.raster.reporting.report import stretched

from .headless import run
from .rasters import farmland, read_raster, write_raster

FOLDER = Path(__file__).parents[1] / "build" / "demo"
SIDE = 256


def main() -> None:
    dates = farmland(SIDE, SIDE, dates=3).astype(np.uint16)
    truth = dates[..., 0]
    clouds = GapPattern("clouds", 0.25, 3, (SIDE, SIDE)).gaps(Window(0, 0, SIDE, SIDE), 1)
    opacity = (
        np.minimum(0.3 + ndimage.distance_transform_edt(clouds) / 6, 1)[..., None]
        * clouds[..., None]
    )
    cloudy = np.round(truth + opacity * (3000.0 - truth)).astype(np.uint16)
    mask = write_raster(FOLDER / "clouds.tif", clouds)
    print(
        "Restoring a cloudy date with the help of two clear ones. The first run compiles the solver."
    )
    results = run(
        "nlfctn:inpaint",
        INPUT=write_raster(FOLDER / "cloudy.tif", cloudy),
        MASK=mask,
        REFERENCES=[
            write_raster(FOLDER / f"clear_{date}.tif", dates[..., date]) for date in (1, 2)
        ],
        OUTPUT=str(FOLDER / "restored.tif"),
        OUTPUT_REPORT=str(FOLDER / "report.html"),
    )
    scores = run(
        "nlfctn:compare",
        INPUT=results["OUTPUT"],
        TRUTH=write_raster(FOLDER / "truth.tif", truth),
        MASK=mask,
        OUTPUT_REPORT=str(FOLDER / "scores.html"),
    )
    print(f"Filled {results['FILLED_COUNT']} values. Under the clouds:")
    print(
        "  PSNR {PSNR:.1f} dB, SSIM {SSIM:.3f}, SAM {SAM:.2f} degrees, RMSE {RMSE:.1f}".format(
            **scores
        )
    )
    print(f"  Without seeing the truth, it estimated an RMSE of {results['ESTIMATED_RMSE']:.1f}.")

    before, after, original = (
        image[..., 2::-1].transpose(2, 0, 1).astype(float)
        for image in (cloudy, read_raster(results["OUTPUT"]), truth)
    )
    limits = np.broadcast_to(np.linspace(0, 2400, 100), (3, 1, 100))
    divider = np.full((3, SIDE, 6), 255, np.uint8)
    panels = [
        stretched(before, limits),
        divider,
        stretched(after, limits),
        divider,
        stretched(original, limits),
    ]
    (FOLDER / "before_after.png").write_bytes(png_bytes(np.concatenate(panels, 2)))
    print(
        f"Cloudy, restored and true: {FOLDER / 'before_after.png'}\nReport: {results['OUTPUT_REPORT']}"
    )


if __name__ == "__main__":
    main()
