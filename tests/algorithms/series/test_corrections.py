"""Polygons that the user draws, the days to an observation, and ground that masks always hide."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from nlfctn_qgis.version import VERSION
from scripts.landscape import cloudy_season

from .support import boxes, exported, items, stacked

SEASON = cloudy_season(64, [0, 0, 0.4, 0, 1, 1, 0, 0], seed=6)
FIELD = np.s_[10:30, 20:50]


@pytest.fixture
def folder(run):
    return exported(run.folder / "in", SEASON)


def test_a_drawn_cloud_goes_on_its_date_alone_and_keeping_wins(run, folder):
    clouds = boxes(
        run.path(".geojson"), (10, 20, 30, 50, SEASON.dates[1]), (0, 0, 4, 4, "2001-01-01")
    )
    kept = boxes(run.path(".geojson"), (10, 20, 15, 50))
    drawn = {"EXTRA_CLOUDS": clouds, "KEEP_OBSERVED": kept, "OUTPUT_FILLED": True}
    images = stacked(run.remove_clouds(folder, **drawn))
    filled = stacked(run.results["FILLED_OUTPUTS"])[:, :, 0]
    assert (filled[15:30, 20:50, 1] == 1).all() and not filled[FIELD][..., [0, 3, 7]].any()
    np.testing.assert_array_equal(images[10:15, 20:50], SEASON.image[10:15, 20:50])
    assert np.abs(images[FIELD][..., 1] / SEASON.truth[FIELD][..., 1] - 1).mean() < 0.03
    assert any("2001-01-01" in each for each in run.log.warnings)


def test_a_correction_in_an_old_folder_gives_what_a_fresh_run_does(run, folder):
    out, clouds = str(run.path("")), boxes(run.path(".geojson"), (10, 20, 30, 50, SEASON.dates[1]))
    before = stacked(run.remove_clouds(folder, OUTPUT_FOLDER=out))
    after = stacked(run.remove_clouds(folder, OUTPUT_FOLDER=out, EXTRA_CLOUDS=clouds))
    assert (after != before)[FIELD][..., 1].mean() > 0.9
    np.testing.assert_array_equal(after, stacked(run.remove_clouds(folder, EXTRA_CLOUDS=clouds)))


def test_the_days_to_an_observation_and_the_version_are_recorded(run, folder):
    paths = run.remove_clouds(folder, OUTPUT_DAYS=True, MISSED_CLOUDS=2)
    days = stacked(path.replace(".tif", "_days.tif") for path in paths)[:, :, 0]
    apart = 5 * np.abs(np.arange(8)[:, None] - np.arange(8))
    np.testing.assert_array_equal(days, np.where(SEASON.masks[:, :, None], 99, apart).min(3))
    about = [each["properties"] for each in items(Path(paths[0]).parent)]
    assert [each["nlfctn:days_from_observation"] for each in about] == [*np.median(days, (0, 1))]
    assert VERSION in about[0]["processing:software"].values()


def test_a_roof_that_is_masked_on_every_date_is_given_back_on_the_clear_ones(run):
    image, masks, roof = SEASON.image.copy(), SEASON.masks.copy(), np.s_[40:48, 8:20]
    image[roof] = 4400 * np.random.default_rng(0).normal(1, 0.02, image[roof].shape)
    masks[roof] = True
    folder = exported(run.folder / "in", replace(SEASON, image=image, masks=masks))
    found = stacked(run.remove_clouds(folder))
    np.testing.assert_array_equal(found[roof][..., [0, 1, 3, 6]], image[roof][..., [0, 1, 3, 6]])
    assert np.abs(found[roof][..., 4] - 4400).mean() < 300


def test_a_change_on_the_newest_date_is_kept_or_its_doubt_is_told(run):
    image = SEASON.image.copy()
    image[FIELD][..., 7] = image[FIELD][..., 7] + np.array([350, 350, 400, 250], "u2")
    paths = run.remove_clouds(
        exported(run.folder / "in", replace(SEASON, image=image)), OUTPUT_ERROR=True
    )
    moved = np.abs(stacked(paths)[FIELD][..., 7] - image[FIELD][..., 7].astype(float))
    assert np.mean(moved <= 2.5 * stacked(run.results["ERROR_OUTPUTS"])[FIELD][..., 7]) > 0.95
    assert moved.mean() < 30 or any(str(SEASON.dates[7]) in each for each in run.log.warnings)


@pytest.mark.parametrize("width", [3, 64], ids=["a narrow area", "specks in a mask"])
def test_screening_runs_on_any_size_and_pattern(run, width):
    image, masks = SEASON.image[:, :width].copy(), SEASON.masks[:, :width].copy()
    image[..., 1] = SEASON.image[:, :width, :, 4]
    masks[..., 5] = np.random.default_rng(0).random((64, width)) > 0.02
    found = stacked(
        run.remove_clouds(exported(run.folder / "in", replace(SEASON, image=image, masks=masks)))
    )
    assert np.abs(found[..., [1, 5]] - SEASON.truth[:, :width, :, [1, 5]].astype(float)).mean() < 80
