"""What to fill and what to learn from, as the parameters say."""

import numpy as np
import pytest
from qgis.core import QgsApplication

from scripts.rasters import read_raster

from ..support import CLOUD, CLOUDY, DOWNLOADED, SCENE, TRUTH, disc, error

IMAGES, MASKS = (list(np.moveaxis(each, -1, 0)) for each in (DOWNLOADED.image, DOWNLOADED.masks))


@pytest.mark.parametrize("choice", [None, 1, 2], ids=["keep", "replace", "trust"])
def test_missed_clouds_change_only_when_asked(run, choice):
    image = np.stack(run.series(IMAGES, MASKS, MISSED_CLOUDS=choice, OUTPUT_FILLED=True), 3)
    flags = np.stack([read_raster(path) for path in run.results["FILLED_OUTPUTS"]], 3)
    np.testing.assert_array_equal(image[flags == 0], DOWNLOADED.image[flags == 0])
    np.testing.assert_array_equal(flags == 1, DOWNLOADED.gaps)
    assert (run.results["MISSED_COUNT"] > 0) == (choice != 2)
    assert (flags == 2).sum() == run.results["MISSED_COUNT"] * (choice == 1)
    assert ("MISSED_CLOUDS=1" in run.log) == (choice is None)


def test_an_overcast_date_is_filled_by_its_typed_date(run):
    images = [DOWNLOADED.truth[..., n] for n in (4, 0, 1, 2)]
    masks = [np.full(images[0].shape[:2], n == 2) for n in range(4)]
    dates = "; ".join(str(DOWNLOADED.dates[n]) for n in (4, 0, 1, 2))
    run.series(images, masks, DATES=dates)
    assert run.results["UNFILLED_COUNT"] == images[0].size and run.results["ESTIMATED_RMSE"] is None
    assert "estimated RMSE" not in run.log
    filled = run.series(images, masks, DATES=dates, EMPTY_DATES=1)[2]
    assert error(filled, images[2], ...) < 0.7 * error(images[1], images[2], ...)


@pytest.mark.parametrize("invert", [False, True])
def test_what_is_kept_out_is_neither_filled_nor_learnt_from(run, invert):
    land = disc(CLOUD.shape, 22, 38, 9)
    settings = {"KEEP_OUT": land != invert, "KEEP_OUT_INVERT": invert}
    images = [np.where(land[..., None], np.uint16(value), CLOUDY) for value in (1, 30000)]
    low, high = (run.inpaint(image, CLOUD, **settings) for image in images)
    np.testing.assert_array_equal(low[~land], high[~land])
    assert (low[land] == 1).all() and run.results["FILLED_COUNT"] == 4 * (CLOUD & ~land).sum()


@pytest.mark.parametrize("typed", ["500, 3000", " 500 to 3000", "500–3000", "[500;3000]"])
def test_the_valid_range_bounds_the_fill(run, typed):
    fill = run.inpaint(CLOUDY, CLOUD, VALID_RANGE=typed)[CLOUD]
    assert fill.min() >= 500 and fill.max() <= 3000 and TRUTH[CLOUD].max() > 3200


def test_masks_add_up(run):
    other = disc(CLOUD.shape, 38, 10, 5)
    np.testing.assert_array_equal(
        run.filled(CLOUDY, CLOUD, MORE_MASKS=[other])[..., 0], CLOUD | other
    )


def test_the_input_is_not_its_own_reference(run):
    path, other = run.file(CLOUDY), run.file(SCENE[..., 1])
    expected = run.inpaint(path, CLOUD, REFERENCES=[other])
    np.testing.assert_array_equal(run.inpaint(path, CLOUD, REFERENCES=[path, other]), expected)
    assert "cannot be its own reference" in run.log


def test_texture_adds_detail_and_says_so_in_the_error(run):
    smooth, estimate = run.inpaint(CLOUDY, CLOUD).astype(float), run.results["ESTIMATED_RMSE"]
    natural = run.inpaint(CLOUDY, CLOUD, TEXTURE=1).astype(float)
    roughness = [np.abs(np.diff(each[18:26, 22:34], 2, 0)).mean() for each in (smooth, natural)]
    assert roughness[1] > 1.5 * roughness[0] and run.results["ESTIMATED_RMSE"] > estimate


def test_the_dialog_detects_masks_and_fills_empty_dates(provider):
    algorithm = QgsApplication.processingRegistry().algorithmById("nlfctn:inpaintseries")
    for name, defaults in (("MASK_TYPE", (0, 7)), ("EMPTY_DATES", (0, 1))):
        parameter = algorithm.parameterDefinition(name)
        assert (parameter.defaultValue(), parameter.defaultValueForGui()) == defaults
