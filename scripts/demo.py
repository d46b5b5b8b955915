"""Shows both ways in, through QGIS, on generated data: one raster with a mask, and a folder of downloads."""

from __future__ import annotations

import shutil
from pathlib import Path

import numpy as np

from nlfctn_qgis.raster.reporting.pages import picture_bytes

from .downloads import sentinel2
from .headless import run
from .landscape import Season, cloudy_season
from .rasters import read_raster, write_raster, write_squares

FOLDER = Path(__file__).parents[1] / "build" / "demo"
SIDE, OFFSET, WHITE = 192, 1000, 2100
# Each date's share of cloud. The mask misses all of a negative one.
COVERS = [0, 0.15, 0.45, 0, 0.1, -0.25, 0, 1, 0.05, 0, 0.3, 0.6, 0, 0.2, 0, 0]
PICTURED = [2, 5, 7, 10, 13]
# The top left pixels of the tutorial's fields.
FIELDS = [(24, 31), (60, 118), (148, 150)]


def before_and_after(before: np.ndarray, after: np.ndarray, white: float = WHITE) -> bytes:
    """A picture with a row of dates for each series. The bands run from blue upwards."""
    colours = 255 * (np.array([before, after])[:, :, :, 2::-1] / white).clip(0, 1) ** 0.8
    framed = np.pad(colours, ((0, 0), (2, 2), (2, 2), (0, 0), (0, 0)), constant_values=255)
    rows = framed.transpose(3, 0, 1, 4, 2).astype(np.uint8)
    return picture_bytes(rows.reshape(3, 2 * rows.shape[2], -1))


def inpaint_one(season: Season) -> None:
    """A cloudy date, with a clear one as its reference."""
    date, home = PICTURED[0], FOLDER / "one_raster"
    results = run(
        "nlfctn:inpaint",
        INPUT=write_raster(home / "cloudy.tif", season.image[..., date]),
        MASK=write_raster(home / "mask.tif", season.masks[..., date]),
        REFERENCES=[write_raster(home / "reference.tif", season.image[..., date + 1])],
        MISSED_CLOUDS=1,
        OUTPUT=str(home / "restored.tif"),
    )
    errors = (read_raster(results["OUTPUT"]) - season.truth[..., date].astype(float))[
        season.masks[..., date]
    ]
    print(
        f"Inpaint raster: an RMSE of {np.sqrt(np.mean(errors**2)) / 1e4:.4f} under the mask, in {results['OUTPUT']}"
    )


def remove_clouds(season: Season) -> None:
    for place, day in enumerate(season.dates):
        sentinel2(FOLDER / "downloads", day, season.image[..., place], season.masks[..., place])
    print(f"Removing the clouds of {len(COVERS)} generated scenes.")
    results = run(
        "nlfctn:removeclouds",
        INPUT_FOLDER=str(FOLDER / "downloads"),
        OUTPUT_FOLDER=str(FOLDER / "clear"),
        OUTPUT_REPORT=str(FOLDER / "report.html"),
    )
    restored = np.stack([read_raster(path) for path in results["OUTPUTS"]], 3) - float(OFFSET)
    error = np.sqrt(np.mean((restored - season.truth)[restored != season.image] ** 2))
    print(
        f"Filled {results['FILLED_COUNT']} values; the masks had missed {results['MISSED_COUNT']}."
    )
    print(f"Their RMSE in reflectance is {error / 1e4:.4f}.")
    print(f"Without seeing the truth, it estimated {results['ESTIMATED_RMSE'] / 1e4:.4f}.")

    picture = before_and_after(season.image[..., PICTURED], restored[..., PICTURED])
    (FOLDER / "before_after.png").write_bytes(picture)
    print(f"Before and after: {FOLDER / 'before_after.png'}\nReport: {results['OUTPUT_REPORT']}")


def main() -> None:
    season = cloudy_season(SIDE, COVERS, seed=3, step=8, wander=0.04)
    shutil.rmtree(FOLDER, ignore_errors=True)
    print("The first run compiles the solver.")
    inpaint_one(season)
    remove_clouds(season)
    write_squares(FOLDER / "fields.gpkg", FIELDS, 8)


if __name__ == "__main__":
    main()
