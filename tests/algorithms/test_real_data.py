import numpy as np
import pytest

from nlfctn_qgis.core import inpaint
from scripts.bench.series import score
from scripts.rasters import read_raster
from scripts.shared_data import DATA, TARGETS, case_files, copies, read_case, read_series, rmse

from ..support import error, needs_data

pytestmark = needs_data


@pytest.fixture
def files(tmp_path):
    return lambda scene, pattern: copies(sorted((DATA / "scenes" / scene).glob(pattern)), tmp_path)


@pytest.mark.parametrize("name", [name for name in TARGETS if "hyperspectral" not in name])
def test_the_defaults_meet_the_target_and_know_their_error(run, name):
    truths, masks = (copies(paths, run.folder) for paths in case_files(name))
    image = np.stack(run.series(truths, masks, EFFORT=None, OUTPUT_ERROR=True), 3)
    expected = np.stack([read_raster(path) for path in run.results["ERROR_OUTPUTS"]], 3)
    truth, gaps = read_case(name)
    assert rmse(image, truth, gaps) <= TARGETS[name]
    assert 0.9 <= (np.abs(image - truth) <= 2 * expected)[gaps & ~np.isnan(truth)].mean() <= 0.99


@pytest.mark.parametrize(("name", "most"), [("forest", 0.4), ("valley", 0.8)])
def test_real_masks_give_less_error_than_interpolation_in_time(name, most):
    series = read_series(name)
    image = inpaint(
        series.image, series.gaps, effort="fast", dates=series.dates, empty_dates="fill"
    )
    assert score(series, image) < most and score(series, image, wholly=True) < 0.85


def test_chiapas_with_its_own_fmask_band(run, files):
    clear, cloudy = files("chiapas", "*.gtif")
    result, stored = (
        run.inpaint(cloudy, REFERENCES=[clear], MASK_BAND=8, MASK_TYPE=6),
        read_raster(cloudy),
    )
    masked = stored[..., 7] > 0
    np.testing.assert_array_equal(result[~masked], stored[~masked])
    assert result[masked, 0].mean() == pytest.approx(stored[~masked, 0].mean(), rel=0.2)


def test_a_reference_of_another_season_does_not_colour_the_fill():
    pair = np.stack(
        [read_raster(p) for p in sorted((DATA / "scenes" / "chiapas").glob("*.gtif"))], 3
    )
    image, gaps = pair[:, :, :6], np.zeros(pair[:, :, :6].shape, bool)
    gaps[..., 1] = pair[:, :, 7:, 1] > 0
    red, masked = inpaint(image, gaps, effort="fast")[:, :, 2, 1], gaps[:, :, 0, 1]
    assert red[masked].mean() == pytest.approx(red[~masked].mean(), rel=0.15)


def test_landsat_7_stripes_of_undeclared_zeros(run, files):
    bands = files("montana_2010_slc_off", "*_B[345].TIF")
    for result in run.series(bands, bands, MASK_TYPE=1):
        assert result[3:-3, 80:-80].min() > 0 and result[20:-20, 3:-3].min() > 0


def test_narrabeen_whose_masks_call_clear_nodata(run, files):
    images, masks = files("narrabeen", "*_ms.tif")[:4], files("narrabeen", "*_mask.tif")[:4]
    run.series(images, masks)
    clouds = sum(((read_raster(m) > 0) & (read_raster(i) > 0)).sum() for i, m in zip(images, masks))
    assert run.results["FILLED_COUNT"] + run.results["UNFILLED_COUNT"] == pytest.approx(
        clouds, rel=0.01
    )


def test_unmasked_cumulus_over_the_town_goes_though_few_dates_are_clear(run, files):
    images, masks = files("narrabeen", "*_ms.tif"), files("narrabeen", "*_mask.tif")
    result = run.series(images, masks, MISSED_CLOUDS=1, EMPTY_DATES=1)[4]
    before, after = (each[230:390, 10:38, 0] > 3000 for each in (read_raster(images[4]), result))
    assert before.mean() > 0.2 and after.mean() < 0.004


def test_a_deep_hole_among_missed_clouds_does_not_overshoot(run, files):
    images, masks = files("narrabeen", "*_ms.tif"), files("narrabeen", "*_mask.tif")
    # On 24 January the mask covers half the scene for its thin cirrus, so the ground shows through.
    result, stored = run.series(images, masks, EFFORT=None)[6], read_raster(images[6])
    assert error(result, stored, (read_raster(masks[6]) > 0) & (stored > 0)) < 0.6 * stored.mean()
