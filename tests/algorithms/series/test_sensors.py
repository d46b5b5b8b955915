"""A coarser sensor gives the broad change on the days that the fine one missed."""

import numpy as np
import pytest
from scipy import ndimage

from nlfctn_qgis.core.planes import pooled
from scripts.downloads import export
from scripts.landscape import cloudy_season

from ...support import error
from .support import X, Y, exported, items, stacked

SEASON = cloudy_season(96, [0] * 16, seed=7)
# The fine sensor misses a month in which many fields are mown.
MISSED, GAINS = [6, 7, 8, 9, 10], np.array([1.12, 1.05, 0.95, 1.08])
FINE = [place for place in range(16) if place not in MISSED]
TRUTH = SEASON.truth.astype(float)
TRUTH[20:60, 30:80, 3, 7:10] *= 0.5


def coarse_scenes(folder, name, ratio, truth=TRUTH, first=0):
    for place in (1, 3, *MISSED, 12, 14):
        image = pooled(np.moveaxis(truth[..., place] * GAINS, 2, 0), ratio).transpose(1, 2, 0)
        names, grid = ["blue", "green", "red", "nir"][first:], (X, 10 * ratio, 0, Y, 0, -10 * ratio)
        path = folder / f"{name}_{SEASON.dates[place]}.tif"
        export(path, image[..., first:].round(), np.zeros(image.shape[:2], bool), grid, names)
    return str(folder)


@pytest.fixture
def alone(run):
    folder = exported(run.folder / "in", SEASON, FINE)
    return error(
        stacked(run.remove_clouds(folder, STEP_DAYS=5))[..., MISSED], TRUTH[..., MISSED], ...
    )


def test_landsat_fills_in_the_missed_days_with_fine_detail_and_is_marked(run, alone):
    folder = coarse_scenes(run.folder / "in", "LC08", 3)
    found = stacked(paths := run.remove_clouds(folder, OUTPUT_FILLED=True, OUTPUT_ERROR=True))
    left = error(found[..., MISSED], TRUTH[..., MISSED], ...)
    assert left < 0.4 * alone
    np.testing.assert_array_equal(found[..., FINE], SEASON.image[..., FINE])
    detail = [
        a - ndimage.uniform_filter(a, 3) for a in (found[:, :, 2, 8] * 1.0, TRUTH[:, :, 2, 8])
    ]
    assert np.corrcoef(*(each.ravel() for each in detail))[0, 1] > 0.85
    assert (stacked(run.results["FILLED_OUTPUTS"])[..., MISSED] == 3).mean() > 0.9
    assert 1 / 3 < error(stacked(run.results["ERROR_OUTPUTS"])[..., MISSED], 0, ...) / left < 3
    sensors = [each["properties"]["nlfctn:sensors"] for each in items(paths[0][:-14])]
    assert [len(sensors[place]) for place in (0, 8)] == [1, 1] and sensors[0] != sensors[8]


def test_a_band_that_the_coarse_sensor_lacks_is_kept_and_filled(run, alone):
    found = stacked(run.remove_clouds(coarse_scenes(run.folder / "in", "LC08", 3, first=1)))
    assert found.shape[2] == 4 and error(found[:, :, 0, MISSED], TRUTH[:, :, 0, MISSED], ...) < 60


def test_a_guide_helps_and_gives_no_dates(run, alone):
    guides = coarse_scenes(run.folder / "guides", "MOD09GA", 12)
    assert len(run.remove_clouds(run.folder / "in", GUIDE_FOLDER=guides)) == len(FINE)
    found = stacked(run.remove_clouds(run.folder / "in", GUIDE_FOLDER=guides, STEP_DAYS=5))
    assert error(found[..., MISSED], TRUTH[..., MISSED], ...) < 0.8 * alone


@pytest.mark.parametrize("kind", ["noise", "another place"])
def test_a_wrong_guide_costs_next_to_nothing_and_is_warned_of(run, alone, kind):
    noise = np.random.default_rng(0).uniform(200, 4000, (8, 8, 4, 16)).repeat(12, 0).repeat(12, 1)
    wrong = noise if kind == "noise" else cloudy_season(96, [0] * 16, seed=8).truth[::-1]
    guides = coarse_scenes(run.folder / "guides", "MOD09GA", 12, wrong)
    found = stacked(run.remove_clouds(run.folder / "in", GUIDE_FOLDER=guides, STEP_DAYS=5))
    assert error(found[..., MISSED], TRUTH[..., MISSED], ...) < 1.02 * alone
    assert any("MODIS" in each for each in run.log.warnings)


@pytest.mark.parametrize("harmonise", [0, 1])
def test_sensors_of_one_resolution_are_adjusted_unless_told_not_to(run, harmonise):
    for place, day in enumerate(SEASON.dates):
        image, name = (
            (SEASON.truth[..., place], "LC08")
            if place % 3
            else ((SEASON.truth[..., place] * GAINS).round(), "LE07")
        )
        export(run.folder / "in" / f"{name}_{day}.tif", image, SEASON.masks[..., place])
    found = stacked(run.remove_clouds(run.folder / "in", HARMONISE=harmonise, MISSED_CLOUDS=2))
    ratios = np.median(found[..., ::3] / SEASON.truth[..., ::3], (0, 1, 3))
    np.testing.assert_allclose(ratios, GAINS if harmonise else 1, atol=0.025)
    np.testing.assert_array_equal(found[..., 1::3], SEASON.truth[..., 1::3])
