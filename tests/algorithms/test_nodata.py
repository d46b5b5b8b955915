"""Known, gap or outside."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from osgeo import gdal
from qgis.core import QgsRasterLayer, QgsRasterRange

from nlfctn_qgis.core.pipeline import footprint
from scripts.rasters import farmland, read_raster

from ..support import CLOUD, CLOUDY, SCENE, TRUTH, disc, error

ROWS, COLUMNS = np.indices((120, 140))
ALONG, ACROSS = (
    0.978 * (ROWS - 60) - 0.208 * (COLUMNS - 70),
    0.208 * (ROWS - 60) + 0.978 * (COLUMNS - 70),
)
LARGE = farmland(120, 140, 2).astype(np.uint16)
FOOTPRINTS = {
    "rotated": (abs(ALONG) < 45) & (abs(ACROSS) < 55),
    "L": (ROWS > 50) | (COLUMNS < 60),
    "U": (ROWS > 60) | (abs(COLUMNS - 70) > 20),
    "star": np.hypot(ROWS - 60, COLUMNS - 70)
    < 44 + 14 * np.cos(5 * np.arctan2(ROWS - 60, COLUMNS - 70)),
    "thin frame": (abs(ROWS - 59.5) < 58) & (abs(COLUMNS - 69.5) < 68),
}


def holed(value, dtype=np.uint16):
    return np.where(CLOUD[..., None], value, TRUTH).astype(dtype)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 3.4e38, -3.4028235e38])
def test_undeclared_float_markers_are_gaps(run, value):
    expected = run.inpaint(TRUTH.astype(np.float32), CLOUD)
    np.testing.assert_array_equal(run.inpaint(holed(value, np.float32)), expected)


def test_every_way_of_declaring_nodata_gives_the_same_fill(run):
    expected = run.inpaint(TRUTH, CLOUD)
    layer = QgsRasterLayer(run.file(holed(9000)))
    for band in range(1, 5):
        layer.dataProvider().setUserNoDataValue(band, [QgsRasterRange(8990, 9010)])
    with_mask_band = run.file(CLOUDY)
    dataset = gdal.Open(with_mask_band, gdal.GA_Update)
    dataset.CreateMaskBand(gdal.GMF_PER_DATASET)
    dataset.GetRasterBand(1).GetMaskBand().WriteArray(255 * ~CLOUD)
    del dataset
    for image in (run.file(holed(65535), nodata=65535), layer, with_mask_band):
        np.testing.assert_array_equal(run.inpaint(image), expected)
    output = gdal.Open(run.results["OUTPUT"])
    assert output.GetRasterBand(1).GetMaskBand().ReadAsArray().all()


def test_an_alpha_band_marks_gaps_and_becomes_opaque(run):
    path = run.file(np.dstack([CLOUDY[..., :3] // 40, 255 * ~CLOUD]).astype(np.uint8))
    dataset = gdal.Open(path, gdal.GA_Update)
    dataset.GetRasterBand(4).SetColorInterpretation(gdal.GCI_AlphaBand)
    del dataset
    result = run.inpaint(path)
    assert (result[..., 3] == 255).all() and result[..., :3].max() < 100


def test_undeclared_zeros_are_suggested_and_then_filled(run):
    path = run.file(holed(0))
    np.testing.assert_array_equal(run.inpaint(path), holed(0))
    assert "zero is a gap" in run.log and run.results["FILLED_COUNT"] == 0
    np.testing.assert_array_equal(run.inpaint(path, path, MASK_TYPE=1), run.inpaint(TRUTH, CLOUD))


@pytest.mark.parametrize("with_reference", [False, True])
@pytest.mark.parametrize("name", FOOTPRINTS)
def test_the_collar_is_left_and_a_hole_is_filled(run, name, with_reference):
    hole = disc(ROWS.shape, 75, 66, 10)
    image = run.file(LARGE[..., 0] * (FOOTPRINTS[name] & ~hole)[..., None], nodata=0)
    filled = run.filled(image, REFERENCES=[LARGE[..., 1]] * with_reference)
    np.testing.assert_array_equal(filled[..., 0], hole)


@pytest.mark.parametrize("frame", [0, 1])
def test_stripes_that_leave_a_subset_at_a_shallow_angle_are_filled(run, frame):
    inside = np.pad(np.ones((120 - 2 * frame, 140 - 2 * frame), bool), frame)
    stripes = (ALONG + 2) % 24 < 6
    image = run.file(LARGE[..., 0] * (inside & ~stripes)[..., None], nodata=0)
    # What covers a corner of the raster cannot be told from a collar.
    sure = np.minimum(ROWS, 119 - ROWS) + np.minimum(COLUMNS, 139 - COLUMNS) > 45
    np.testing.assert_array_equal(run.filled(image)[sure, 0], (inside & stripes)[sure])


@pytest.mark.parametrize("declared", [True, False])
def test_stripes_are_filled_up_to_the_scenes_edge(run, monkeypatch, declared):
    # Small blocks and coarse cells, as a large scene has.
    monkeypatch.setattr(footprint, "BLOCK_SIDE", 48)
    monkeypatch.setattr(footprint, "COARSE_SIDE", 50)
    inside, stripes = FOOTPRINTS["rotated"], (ALONG + 4) % 24 < 6
    image = run.file(LARGE[..., 0] * (inside & ~stripes)[..., None], nodata=0 if declared else None)
    filled = run.filled(image, None if declared else image, MASK_TYPE=1)[..., 0]
    assert (filled & ~inside).sum() < 12
    assert filled[stripes & (abs(ALONG) < 38) & (abs(ACROSS) < 53)].all()
    result = read_raster(run.results["OUTPUT"])
    assert abs((result - LARGE[..., 0].astype(float))[filled & (abs(ACROSS) > 48)].mean()) < 100


def test_nodata_on_the_edge_is_filled_if_a_mask_or_another_date_shows_it_is_cloud(run):
    cloud = disc(ROWS.shape, 5, 60, 28)
    image = run.file(LARGE[..., 0] * ~cloud[..., None], nodata=0)
    assert not run.filled(image).any() and "Fill all NoData" in run.log
    for extra in ({"MASK": cloud}, {"REFERENCES": [LARGE[..., 1]]}, {"FILL_NODATA": 1}):
        np.testing.assert_array_equal(run.filled(image, **extra)[..., 0], cloud)


def test_a_mask_that_strays_into_the_collar_does_not_fill_it(run):
    inside, mask = FOOTPRINTS["L"], disc(ROWS.shape, 50, 100, 15)
    filled = run.filled(run.file(LARGE[..., 0] * inside[..., None], nodata=0), mask)
    np.testing.assert_array_equal(filled[..., 0], mask & inside)


def test_nodata_can_be_left(run):
    mask = np.roll(CLOUD, 14, 0)
    result = run.inpaint(run.file(holed(0), nodata=0), mask, FILL_NODATA=2)
    assert (result[CLOUD] == 0).all() and error(result, TRUTH, mask) < 600


def test_an_overcast_date_comes_out_as_nodata(run):
    results = run.series(
        [CLOUDY, SCENE[..., 1], SCENE[..., 2]], [CLOUD, CLOUD | True, CLOUD & False]
    )
    dataset = gdal.Open(run.results["OUTPUTS"][1])
    assert (results[1] == dataset.GetRasterBand(1).GetNoDataValue()).all()
    assert run.results["UNFILLED_COUNT"] == TRUTH.size and "left unfilled" in run.log


def test_bands_with_different_nodata_lose_nothing(run):
    first, second = holed(0)[..., 0], TRUTH[..., 1].copy()
    second[0, :3], second[9, 9] = 0, 7
    stack = str(run.path(".vrt"))
    gdal.BuildVRT(stack, [run.file(first, nodata=0), run.file(second, nodata=7)], separate=True)
    run.inpaint(stack, FILL_NODATA=2)
    result = read_raster(run.results["OUTPUT"], nodata_as_nan=True)
    np.testing.assert_array_equal(np.isnan(result), np.dstack([CLOUD, second == 7]))


@settings(max_examples=60)
@given(
    st.sampled_from(["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"]),
    st.tuples(st.integers(1, 20), st.integers(1, 20), st.integers(1, 3)),
    st.sampled_from([None, 0, 3, 127]),
    st.floats(0, 1),
    st.integers(0, 2),
    st.integers(0, 999),
)
def test_known_values_stay_and_the_counts_add_up(run, kind, shape, nodata, rate, fill_nodata, seed):
    rng, dtype = np.random.default_rng(seed), np.dtype(kind)
    image = rng.integers(0, 7, shape).astype(dtype)
    if seed % 2:
        limits = None if dtype.kind == "f" else np.iinfo(dtype)
        image = (
            rng.integers(limits.min, limits.max, shape, dtype)
            if limits
            else rng.normal(0, 1e9, shape).astype(dtype)
        )
    mask = rng.random(shape) < rate
    image[0, 0, 0], mask[0, 0, 0] = 5, False
    missing = image == nodata
    filled = run.filled(run.file(image, nodata=nodata), mask, FILL_NODATA=fill_nodata)
    result, known = read_raster(run.results["OUTPUT"]), ~mask & ~missing
    declared = gdal.Open(run.results["OUTPUT"])
    assert result.dtype == dtype and result[known].tobytes() == image[known].tobytes()
    assert np.isfinite(result[filled]).all() and not (filled & known).any()
    assert (result[filled | known] != declared.GetRasterBand(1).GetNoDataValue()).all()
    assert run.results["FILLED_COUNT"] == filled.sum()
    gaps = run.results["FILLED_COUNT"] + run.results["UNFILLED_COUNT"]
    assert (
        (~known).sum() == gaps
        if fill_nodata == 1
        else (mask & ~missing).sum() <= gaps <= (~known).sum()
    )
