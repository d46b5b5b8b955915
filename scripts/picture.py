"""Draws the pictures of the docs from openly licensed or generated data: python -m scripts.picture"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nlfctn_qgis.core import inpaint, restore
from nlfctn_qgis.raster.reporting.pages import picture_bytes
from nlfctn_qgis.raster.reporting.pictures import coloured, hillshade
from nlfctn_qgis.raster.testing.baselines import gdal_fill

from .bench.labelled import read_trial, restored
from .bench.one_raster import ragged_voids
from .demo import before_and_after
from .landscape import smooth_noise
from .rasters import read_raster
from .shared_data import DATA

FOLDER = Path(__file__).parents[1] / "docs" / "images"
SITE, COUNT, WHITE = "narrabeen", 6, 3000
# Boxes round two cars in the orthophoto.
CARS = np.s_[17:27, 175:186], np.s_[41:50, 197:207]


def side_by_side(pictures: Sequence[np.ndarray], zoom: int = 1) -> bytes:
    larger = [each.repeat(zoom, 1).repeat(zoom, 2) for each in pictures]
    framed = [np.pad(each, ((0, 0), (0, 0), (0, 6)), constant_values=255) for each in larger]
    return picture_bytes(np.concatenate(framed, 2))


def series() -> bytes:
    site = read_trial("sites", SITE)
    with restored(site) as (image, _, _):
        brighter = ((site.image - image)[:, :, 0] > 800).mean((0, 1))
        cloudy = np.flatnonzero((brighter > 0.1) & (brighter < 0.7))
        dates = cloudy[np.linspace(0, len(cloudy) - 1, COUNT).astype(int)]
        return before_and_after(site.image[..., dates], image[..., dates], WHITE)


def voids() -> bytes:
    truth = read_raster(DATA / "rasters" / "dem_zion.tif")[..., 0].astype(float)
    gaps = ragged_voids(truth.shape, np.random.default_rng(0))
    usual = gdal_fill(truth[..., None, None], gaps[..., None, None])[..., 0, 0]
    heights = np.where(gaps, np.nan, truth), usual, inpaint(truth, gaps, kind="elevation"), truth
    return side_by_side([hillshade(each, truth) for each in heights])


def orthophoto() -> bytes:
    photo = read_raster(DATA / "rasters" / "ortho_santamonica.tif")[..., :3]
    gaps = np.zeros(photo.shape[:2], bool)
    for car in CARS:
        gaps[car] = True
    photos = photo, np.where(gaps[..., None], 255, photo), inpaint(photo, gaps, texture="natural")
    return side_by_side(
        [each[:96, 130:230].transpose(2, 0, 1).astype(np.uint8) for each in photos], 3
    )


def measurements() -> bytes:
    rng, shape = np.random.default_rng(0), (200, 200)
    rows = (
        np.indices(shape)[0] + 22 * smooth_noise(shape, 14, rng) + 3 * smooth_noise(shape, 3, rng)
    )
    truth, clouds = 18 + 3 * np.tanh((rows - 100) / 40), smooth_noise(shape, 7, rng) > 0.7
    result, limits = restore(truth, clouds, kind="measurement"), np.array([[14.5, 21.5]])
    pictures = [
        coloured([each], limits) for each in (np.where(clouds, np.nan, truth), result.image)
    ]
    return side_by_side([*pictures, coloured([result.error], np.array([[result.error.max(), 0]]))])


def main() -> None:
    drawings = {
        "before_after": series,
        "voids": voids,
        "orthophoto": orthophoto,
        "measurements": measurements,
    }
    for name, draw in drawings.items():
        (FOLDER / f"{name}.png").write_bytes(draw())


if __name__ == "__main__":
    main()
