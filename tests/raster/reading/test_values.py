"""Which values are known, gaps or outside."""

import os
import resource
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from osgeo import gdal

from nlfctn_qgis.core.pipeline.storing import equals_nodata
from nlfctn_qgis.raster.gdal_calls import memory_raster, read_band
from nlfctn_qgis.raster.job import FillNoData

from ...support import CLOUD, SCENE, TRUTH, disc, error


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("nodata", [-9999.9, 1e20, 0.1, 0.0, -1e30])
def test_float_nodata_is_compared_as_gdal_compares_it(dtype, nodata):
    values = np.r_[nodata * (1 + np.array([0, 1e-8, -1e-7, 2e-7, 3e-6, -1e-3])), 1]
    values = values[None].astype(dtype)
    dataset = memory_raster(values[None])
    dataset.GetRasterBand(1).SetNoDataValue(nodata)
    expected = read_band(dataset.GetRasterBand(1).GetMaskBand(), 0, 0, 1, 7) == 0
    assert equals_nodata(values, values.dtype.type(nodata)).tolist() == expected.tolist()


def test_infrared_that_is_tagged_as_alpha_is_data(jobs):
    truth = (TRUTH // 20).astype(np.uint8)
    path = jobs.file(np.where(CLOUD[..., None], np.uint8(250), truth))
    dataset = gdal.Open(path, gdal.GA_Update)
    dataset.GetRasterBand(4).SetColorInterpretation(gdal.GCI_AlphaBand)
    del dataset
    assert error(jobs.one(path, CLOUD)[..., 3], truth[..., 3], CLOUD) < 30


@pytest.mark.parametrize(
    "items", [{"valid_range": "{0,98}"}, {"valid_min": "0", "valid_max": "98"}]
)
def test_a_declared_range_bounds_the_fill(jobs, items):
    path = jobs.file(110 - 1.5 * np.hypot(*(np.indices((64, 64)) - 32)))
    dataset = gdal.Open(path, gdal.GA_Update)
    dataset.GetRasterBand(1).SetMetadata(items)
    del dataset
    assert jobs.one(path, disc((64, 64), 32, 32, 9)).max() == 98


def test_ground_that_any_date_shows_is_inside(jobs):
    land, cloud = np.zeros((2, *CLOUD.shape), bool)
    land[:, :16], cloud[:24, 16:40] = True, True
    images = [
        np.where(gone[..., None], 0, SCENE[..., n]) for n, gone in enumerate((land | cloud, land))
    ]
    jobs.series([jobs.file(image, nodata=0) for image in images])
    assert (jobs.flags[0][..., 0] == cloud).all() and jobs.outcome.total.outside == 8 * land.sum()


@given(
    st.integers(0, 99),
    st.sampled_from(FillNoData),
    st.sampled_from(["leave", "fill"]),
    st.sampled_from(["keep", "replace"]),
)
def test_every_value_is_counted_once(jobs, capfd, seed, fill_nodata, empty_dates, missed):
    rng, images, masks = np.random.default_rng(seed), [], []
    for day in range(3):
        gone, masked = (
            disc(CLOUD.shape, *rng.integers(48, size=2), rng.choice([0, 9, 20, 99 * day]))
            for _ in "ab"
        )
        images.append(np.where(gone[..., None], 0, SCENE[..., day]))
        masks.append(masked)
    options = {"empty_dates": empty_dates, "missed": missed}
    paths = [jobs.file(image, nodata=0) for image in images]
    results = jobs.series(
        paths, masks, options, fill_nodata=fill_nodata, report=str(jobs.path(".html"))
    )
    for image, result, flags, layer in zip(images, results, jobs.flags, jobs.outcome.layers):
        total = layer.total
        assert total.known + total.filled + total.unfilled + total.outside == image.size
        assert total.filled == np.count_nonzero(flags) and total.replaced == (flags == 2).sum()
        assert total.unfilled + total.outside == (result == 0).sum()
        assert total.known == ((result == image) & (flags == 0) & (image > 0)).sum()
    assert capfd.readouterr().err == ""


def test_a_year_of_daily_files_with_masks_needs_few_open_files(jobs):
    days, gaps = [date(2023, 1, 1) + timedelta(n) for n in range(365)], disc((12, 12), 6, 6, 2)
    images = [
        jobs.file(TRUTH[:12, :12, 0] + np.uint16(n), f"{day}.tif") for n, day in enumerate(days)
    ]
    masks = [jobs.file(gaps & (n % 40 == 5), f"{day}_mask.tif") for n, day in enumerate(days)]
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    # macOS allows 256 in all. What earlier tests left open must not count.
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + 200, limits[1]))
    try:
        results = jobs.series(images, masks, {"missed": "trust"})
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert jobs.outcome.total.filled == 9 * gaps.sum()
    assert error(results[205][..., 0], TRUTH[:12, :12, 0] + 205, gaps) < 10
