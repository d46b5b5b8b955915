"""The report tests the fill on the user's own raster."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from nlfctn_qgis.raster.reporting.proof import GDAL, OWN, SPLINE, Proof
from nlfctn_qgis.raster.testing.baselines import gdal_fill
from scripts.rasters import farmland

from ..support import CLOUD, CLOUDY, disc, error

HILLS = (
    300 + 900 * ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((128, 128)), 5)
).astype("f4")
VOIDS = np.any(
    [disc((128, 128), row, column, 6) for row in (20, 60, 105) for column in (25, 70, 100)], 0
)


def reported(run, image, mask, **parameters):
    restored = run.inpaint(image, mask, OUTPUT_REPORT=str(run.path(".html")), **parameters)
    return restored, Path(run.results["OUTPUT_REPORT"]).read_text()


def test_without_a_report_nothing_is_tested(run):
    run.inpaint(CLOUDY, CLOUD)
    assert run.results["TESTED_RMSE"] is None and run.results["GDAL_RMSE"] is None


def test_the_tested_errors_are_like_the_true_ones_and_change_no_value(run):
    dem, truth = (
        run.file(np.where(VOIDS, np.float32(-9999), HILLS), "dem.tif", nodata=-9999),
        HILLS[..., None],
    )
    plain, (restored, page) = run.inpaint(dem), reported(run, dem, None)
    np.testing.assert_array_equal(restored, plain)
    usual = gdal_fill(truth[..., None], VOIDS[..., None, None])[..., 0]
    assert 0.4 < run.results["TESTED_RMSE"] / error(restored, truth, VOIDS) < 2.5
    assert 0.5 < run.results["GDAL_RMSE"] / error(usual, truth, VOIDS) < 2
    assert run.results["TESTED_RMSE"] < run.results["GDAL_RMSE"]
    assert "A spline" in page and "regression" not in page and "clear date" not in run.log


def test_a_reference_adds_a_regression(run):
    scene = farmland(128, 128, 2).astype(np.uint16)
    assert (
        "regression on the references"
        in reported(run, scene[..., 0], VOIDS, REFERENCES=[scene[..., 1]])[1]
    )


def test_it_says_plainly_when_another_method_wins():
    lost = Proof("dem", {OWN: 2.0, GDAL: 3.0, SPLINE: 1.5}, 500, {}, VOIDS)
    assert lost.is_lost and "a spline wins: it has 25% less error" in lost.verdict
    won = replace(lost, errors={OWN: 1.0, GDAL: 2.0})
    assert not won.is_lost and "this fill has 50% less error" in won.verdict
