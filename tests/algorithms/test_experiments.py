"""Simulating and comparing, and the shipped examples that chain them."""

from pathlib import Path

import numpy as np
import pytest
from qgis import processing
from qgis.core import QgsProcessingException, QgsProcessingModelAlgorithm

from nlfctn_qgis.core.metrics import score
from nlfctn_qgis.raster import comparing
from scripts.rasters import read_raster

from ..support import CLOUD, CLOUDY, ROOT, TRUTH, error

TEMPORARY = "TEMPORARY_OUTPUT"


@pytest.mark.parametrize("pattern", range(4))
def test_simulated_gaps_are_nodata_and_match_their_mask(run, pattern):
    results = run(
        "simulategaps",
        INPUT=TRUTH,
        PATTERN=pattern,
        RATE=0.3,
        OUTPUT=TEMPORARY,
        OUTPUT_MASK=TEMPORARY,
    )
    image = read_raster(results["OUTPUT"], nodata_as_nan=True)
    mask = np.broadcast_to(read_raster(results["OUTPUT_MASK"]) == 1, TRUTH.shape)
    np.testing.assert_array_equal(image, np.where(mask, np.nan, TRUTH))
    assert results["GAP_COUNT"] == mask.sum() == pytest.approx(0.3 * TRUTH.size, rel=0.3)
    np.testing.assert_array_equal(run.filled(results["OUTPUT"], results["OUTPUT_MASK"]), mask)


def test_simulating_widens_a_type_with_no_free_value(run):
    every_byte = np.arange(256, dtype=np.uint8).reshape(16, 16)
    image = read_raster(
        run("simulategaps", INPUT=every_byte, RATE=0, OUTPUT=TEMPORARY)["OUTPUT"], True
    )
    np.testing.assert_array_equal(image[..., 0], every_byte)


def test_compare_gives_the_same_scores_in_windows(run, monkeypatch):
    monkeypatch.setattr(comparing, "WINDOW_VALUES", 1)
    results = run("compare", INPUT=CLOUDY, TRUTH=TRUTH, OUTPUT_REPORT=TEMPORARY)
    whole = score(CLOUDY, TRUTH, TRUTH.max())
    assert [results[name] for name in ("PSNR", "SSIM", "SAM", "RMSE")] == pytest.approx(
        [whole.psnr, whole.ssim, whole.sam, whole.rmse]
    )
    assert f"{whole.band_psnr[2]:.2f}" in Path(results["OUTPUT_REPORT"]).read_text()
    assert run("compare", INPUT=CLOUDY, TRUTH=TRUTH, MASK=CLOUD)["RMSE"] == pytest.approx(
        error(CLOUDY, TRUTH, CLOUD)
    )


def test_compare_refuses_other_grids(run):
    with pytest.raises(QgsProcessingException, match="differ in grid"):
        run("compare", INPUT=TRUTH[1:], TRUTH=TRUTH)


def test_the_example_script(run):
    from nlfctn_qgis.examples.try_a_fill import try_a_fill

    results = try_a_fill(run.file(TRUTH))
    assert 0.5 < results["ESTIMATED_RMSE"] / results["RMSE"] < 2


def test_the_example_model(run):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(ROOT / "nlfctn_qgis" / "examples" / "try_a_fill.model3"))
    assert model.validate() == (True, [])
    outputs = {each.name(): TEMPORARY for each in model.destinationParameterDefinitions()}
    results = processing.run(model, {"CLEAR": run.file(TRUTH), **outputs})
    restored, scores = (
        next(results[name] for name in outputs if word in name.lower())
        for word in ("restored", "scores")
    )
    assert 0 < error(read_raster(restored), TRUTH, ...) < 200
    assert "PSNR" in Path(scores).read_text()


def test_series_outputs_feed_a_following_step(run):
    first = run("inpaintseries", INPUTS=[CLOUDY], MASKS=[CLOUD], EFFORT=0, OUTPUT_FOLDER=TEMPORARY)[
        "OUTPUTS"
    ]
    assert run.series(first)[0].max() < 6000
