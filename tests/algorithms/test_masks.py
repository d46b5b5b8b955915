import numpy as np
import pytest
from osgeo import gdal
from qgis.core import (
    QgsProcessingException,
)
from scipy import ndimage

from scripts.rasters import read_raster

from ..support import CLOUD, CLOUDY, SCENE, TRUTH, error
from .drawing import X, Y, box, polygons, ring

ALL_BANDS = np.broadcast_to(CLOUD[..., None], TRUTH.shape)


def classes(gaps, clear, dtype=np.uint8):
    """A mask that uses each of the gap values under the cloud, and each clear one elsewhere."""
    index = np.arange(CLOUD.size).reshape(CLOUD.shape)
    return np.where(
        CLOUD, np.take(gaps, index, mode="wrap"), np.take(clear, index, mode="wrap")
    ).astype(dtype)


@pytest.mark.parametrize(
    ("mask", "settings"),
    [
        (classes([255], [0]), {}),
        (classes([0.5, -2], [0, np.nan], np.float32), {}),
        (classes([0], [1, 255]), {"MASK_TYPE": 1}),
        (classes([3, 8, 9, 10], [0, 4, 11]), {"MASK_TYPE": 2, "MASK_VALUES": " 3; 8 - 10"}),
        (
            classes([16, -32768, 17], [0, 15, 32], np.int16),
            {"MASK_TYPE": 3, "MASK_VALUES": "4, 15"},
        ),
        (classes([1, 3, 8, 9, 10], [2, 4, 5, 6, 7, 11]), {"MASK_TYPE": 4}),
        (classes([21826, 22280, 23888, 54596], [21824, 21952, 30048], np.uint16), {"MASK_TYPE": 5}),
        (classes([2, 4], [0, 1, 3]), {"MASK_TYPE": 6}),
        (np.dstack([~CLOUD, CLOUD]), {"MASK_BAND": 2}),
        (ALL_BANDS, {}),
    ],
)
def test_equivalent_masks_give_the_same_output(run, mask, settings):
    np.testing.assert_array_equal(run.inpaint(CLOUDY, mask, **settings), run.inpaint(TRUTH, CLOUD))
    assert run.results["FILLED_COUNT"] == ALL_BANDS.sum()


@pytest.mark.parametrize(
    ("kind", "gap", "clear", "no_data"), [(4, 9, 4, 0), (5, 22280, 21824, 1), (6, 4, 0, 255)]
)
def test_a_presets_no_data_class_is_not_a_cloud(run, kind, gap, clear, no_data):
    mask = classes([gap], [clear], np.uint16)
    mask[2:9, 3:12] = no_data
    np.testing.assert_array_equal(run.filled(CLOUDY, mask, MASK_TYPE=kind), ALL_BANDS)
    np.testing.assert_array_equal(read_raster(run.results["OUTPUT"])[~CLOUD], TRUTH[~CLOUD])


def test_a_mask_is_read_raw_when_its_clear_value_is_nodata(run):
    np.testing.assert_array_equal(run.filled(CLOUDY, run.file(CLOUD, nodata=0)), ALL_BANDS)


def test_a_mask_with_a_band_for_each_band(run):
    mask = np.dstack([np.roll(CLOUD, 3 * band, 1) for band in range(4)])
    np.testing.assert_array_equal(run.filled(TRUTH, mask), mask)


def test_a_coarser_mask_is_brought_onto_the_grid(run):
    coarse = run.file(CLOUD[::2, ::2], transform=(X, 20, 0, Y, 0, -20))
    np.testing.assert_array_equal(run.filled(CLOUDY, coarse), ALL_BANDS)
    assert "does not cover" not in run.log


def test_a_mask_in_another_crs(run):
    warped = str(run.path())
    gdal.Warp(warped, run.file(CLOUD), dstSRS="EPSG:4326", width=400, height=400)
    np.testing.assert_array_equal(run.filled(CLOUDY, warped), ALL_BANDS)


def test_uncovered_pixels_are_clear_and_counted(run):
    part = run.file(~CLOUD[10:, 6:], transform=(X + 60, 10, 0, Y - 100, 0, -10))
    np.testing.assert_array_equal(run.filled(CLOUDY, part, MASK_TYPE=1), ALL_BANDS)
    assert f"does not cover {48 * 56 - 38 * 50} pixels" in run.log


def test_a_mask_elsewhere_is_an_error(run):
    with pytest.raises(QgsProcessingException, match='"far" does not overlap'):
        run.inpaint(CLOUDY, run.file(CLOUD, "far.tif", transform=(X + 9000, 10, 0, Y, 0, -10)))


def test_the_buffer_grows_the_mask(run):
    grown = ndimage.binary_dilation(CLOUD, np.ones((3, 3)))
    np.testing.assert_array_equal(run.filled(CLOUDY, CLOUD, MASK_BUFFER=1)[..., 0], grown)


def test_a_qa_band_inside_each_image_is_its_mask_and_is_copied(run):
    other_cloud = np.roll(CLOUD, 6, 0)
    image = np.dstack([CLOUDY, 4 * CLOUD]).astype(np.uint16)
    reference = np.dstack(
        [np.where(other_cloud[..., None], 9000, SCENE[..., 1]), 4 * other_cloud]
    ).astype(np.uint16)
    result = run.inpaint(image, MASK_BAND=5, MASK_TYPE=6, REFERENCES=[reference])
    np.testing.assert_array_equal(result[..., 4], image[..., 4])
    expected = run.inpaint(CLOUDY, CLOUD, REFERENCES=[SCENE[..., 1]], REFERENCE_MASKS=[other_cloud])
    np.testing.assert_array_equal(result[..., :4], expected)


def test_a_lone_mask_does_not_hide_the_references(run):
    guided = run.inpaint(CLOUDY, CLOUD, REFERENCES=[SCENE[..., 1], SCENE[..., 2]])
    assert error(guided, TRUTH, CLOUD) < 0.7 * error(run.inpaint(CLOUDY, CLOUD), TRUTH, CLOUD)


def test_fewer_masks_pair_by_date(run):
    images = [run.file(SCENE[..., n], f"s2_2022010{n + 1}.tif") for n in range(3)]
    masks = [
        run.file(np.roll(CLOUD, 9, 1), "2022-01-03_clouds.tif"),
        run.file(CLOUD, "2022-01-01_clouds.tif"),
    ]
    run.series(images, masks, OUTPUT_FILLED=True)
    filled = [read_raster(path)[..., 0] for path in run.results["FILLED_OUTPUTS"]]
    np.testing.assert_array_equal(filled, [CLOUD, CLOUD & False, np.roll(CLOUD, 9, 1)])
    assert '"s2_20220101": mask "2022-01-01_clouds" (non-zero is a gap); 7.1%' in run.log


def test_an_inverted_mask_warns(run):
    run.inpaint(CLOUDY, CLOUD, MASK_TYPE=1)
    assert "sense or type may be wrong" in run.log


@pytest.mark.parametrize("crs", ["EPSG:32633", "EPSG:4326"])
def test_a_filtered_scratch_layer_with_overlapping_parts(run, crs):
    overlapping = f"MULTIPOLYGON({box(16, 20, 28, 30)},{box(16, 25, 28, 36)})"
    layer = polygons(crs, overlapping, f"MULTIPOLYGON({box(0, 0, 9, 9)})", "")
    layer.setSubsetString("id != 1")
    np.testing.assert_array_equal(run.filled(CLOUDY, layer, MASK_TYPE=1), ALL_BANDS)


def test_a_self_crossing_polygon_fills_both_halves(run):
    bow_tie = polygons(
        "EPSG:32633", f"MULTIPOLYGON({ring((10, 10), (30, 40), (10, 40), (30, 10))})"
    )
    filled = run.filled(TRUTH, bow_tie)[..., 0]
    assert filled[20, 12] and filled[20, 38] and not filled[12, 25]
