"""What the data is decides what may be replaced, and what the user sees as a gap is filled."""

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException
from scipy import ndimage

from scripts.landscape import cloudy_season
from scripts.rasters import farmland, read_raster

from ..support import CLOUD, CLOUDY, TRUTH, disc, error

SEASON = cloudy_season(64, [0, 0, -0.3, 0, 0], seed=1)
EVENT, HOLE = disc((64, 64), 20, 40, 12), disc((64, 64), 50, 12, 5)
DETECT = 7
RELIEF = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((64, 64)), 3)


def dated(run, planes, name, bands=()):
    paths = [run.file(planes[..., n], f"{name}_{day}.tif") for n, day in enumerate(SEASON.dates)]
    for path in paths:
        file = gdal.Open(path, gdal.GA_Update)
        for number, band in enumerate(bands, 1):
            file.GetRasterBand(number).SetDescription(band)
    return paths


@pytest.mark.parametrize(
    ("name", "bands", "level", "change"),
    [
        ("dem", (), 900, 400),
        ("lights", ("avg_rad",), 30, -29),
        ("x", ("LST_Day_1km",), 300, -25),
        ("x", ("VV",), -9, -12),
        ("x", (), 0.3, 0.5),
    ],
)
def test_an_event_in_data_that_is_not_light_stays(run, name, bands, level, change):
    planes = np.repeat((level * (1 + RELIEF / 10))[:, :, None, None], 5, 3).astype("f4")
    planes[EVENT, :, 2] += change
    found = run.series(dated(run, planes, name, bands), [HOLE], MISSED_CLOUDS=1)
    np.testing.assert_array_equal(found[2][~HOLE], planes[~HOLE, :, 2])


@pytest.mark.parametrize(("kind", "is_replaced"), [(0, True), (1, True), (2, False), (4, False)])
def test_the_users_word_comes_first(run, kind, is_replaced):
    found = run.series(dated(run, SEASON.image, "scene"), MISSED_CLOUDS=1, DATA_KIND=kind)
    assert (found[2] != SEASON.image[..., 2]).any() == is_replaced


def test_a_thermal_band_is_no_sign_of_cloud(run):
    heat = np.broadcast_to((2900 + 200 * RELIEF)[:, :, None, None], (64, 64, 1, 5)).copy()
    heat[EVENT, :, 2] -= 400
    planes = np.concatenate([SEASON.truth, heat], 2).astype("u2")
    found = run.series(
        dated(run, planes, "scene"), MISSED_CLOUDS=1, BAND_NAMES="blue, green, red, nir, lwir"
    )
    np.testing.assert_array_equal(found[2], planes[..., 2])


def test_classes_are_filled_with_classes(run):
    classes = np.where(RELIEF > 0, 10, 40).astype("u1")
    assert set(np.unique(run.inpaint(classes, EVENT, DATA_KIND=5))) == {10, 40}


def test_a_zero_in_the_grounds_own_pattern_is_a_measurement(run):
    canopy = (200 * RELIEF).clip(0).astype("f4")
    np.testing.assert_array_equal(
        run.filled(run.file(canopy, "canopy_height.tif"), HOLE)[..., 0], HOLE
    )


@pytest.mark.parametrize("pixels", [1, 9])
def test_a_tiny_mask_of_ones_is_a_mask(run, pixels):
    mask = np.zeros(CLOUD.shape, bool)
    mask[20, 20 : 20 + pixels] = True
    np.testing.assert_array_equal(run.filled(TRUTH, mask, MASK_TYPE=DETECT)[..., 0], mask)


def test_a_mask_of_clear_ground_is_turned_round_if_its_name_says_so_and_else_asked_about(run):
    named = run.file(~CLOUD, "valid_pixels.tif")
    np.testing.assert_array_equal(run.filled(CLOUDY, named, MASK_TYPE=DETECT)[..., 0], CLOUD)
    with pytest.raises(QgsProcessingException, match="marks the clear ground"):
        run.inpaint(CLOUDY, ~CLOUD, MASK_TYPE=DETECT)


def test_a_mask_that_fits_several_products_stops_the_run_and_names_the_setting(run):
    mask = (
        np.random.default_rng(0).integers(12, size=(12, 14)).repeat(4, 0).repeat(4, 1).astype("u1")
    )
    with pytest.raises(QgsProcessingException, match="(?i)mask type|what the mask"):
        run.inpaint(TRUTH, mask, MASK_TYPE=DETECT)


@pytest.mark.parametrize("place", [(0, 0), (0, 48), (60, 95)], ids=["corner", "top", "side"])
def test_nodata_at_the_edge_is_filled_or_counted_with_a_warning(run, place):
    truth, cloud = farmland(96, 96)[..., 0].astype("u2"), disc((96, 96), *place, 25)
    image = run.file(truth * ~cloud[..., None], nodata=0)
    left = (run.inpaint(image) == 0).mean()
    assert not left or any(
        f"{left:.1%}" in text and "FILL_NODATA" in text for text in run.log.warnings
    )
    assert run.inpaint(image, FILL_NODATA=1).all()


def test_the_dark_rim_of_a_hole_in_a_jpeg_is_not_learnt_from(run):
    photo, path = np.dstack([150 + 100 * RELIEF] * 3).astype("u1"), str(run.path())
    gdal.Translate(
        path, run.file(photo * ~EVENT[..., None], nodata=0), creationOptions=["COMPRESS=JPEG"]
    )
    assert error(run.inpaint(path), photo, read_raster(path) == 0) < 25 and "MASK_BUFFER" in run.log
