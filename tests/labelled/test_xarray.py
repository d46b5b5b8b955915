"""Cubes as xarray has them."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nlfctn_qgis.core import InpaintError, InpaintWarning, restore
from scripts.landscape import cloudy_season

from ..support import ROOT, error

xr = pytest.importorskip("xarray")
from nlfctn_qgis.xarray import remove_clouds  # noqa: E402

NAMES = ["blue", "green", "red", "nir"]
SMALL = cloudy_season(48, [0, 0.3, 0, 1, -0.3, 0, 0], seed=3)


def dataset(season, columns=None):
    planes = {name: season.image[:, :columns, band] for band, name in enumerate(NAMES)}
    planes["scl"] = np.where(season.masks[:, :columns], 9, 4).astype("u1")
    rows, columns = planes["scl"].shape[:2]
    axes = {
        "time": np.array(season.dates, "M8[ns]"),
        "y": 4599995.0 - 10 * np.arange(rows),
        "x": 500005.0 + 10 * np.arange(columns),
    }
    return xr.Dataset(
        {n: (("time", "y", "x"), a.transpose(2, 0, 1), {"nodata": 0}) for n, a in planes.items()},
        axes,
    )


def as_array(cube):
    return np.stack([cube[name].transpose("y", "x", "time") for name in NAMES], 2)


@pytest.fixture(scope="module")
def small():
    return remove_clouds(dataset(SMALL), "scl", effort="fast")


def test_gaps_and_missed_cloud_are_filled_and_the_rest_stays(small):
    found, kept = as_array(small), small.filled.transpose("y", "x", "time").values == 0
    assert found.dtype == np.uint16 and error(found, SMALL.truth, ...) < 80
    assert (found == SMALL.image).all(2)[kept].all() and kept[..., [0, 2, 5]].all()
    assert ((small.red_error > 0) == (small.filled > 0)).all() and small.filled[4].max() == 2


def test_other_layouts_and_orders_give_the_same(small):
    cube, order = dataset(SMALL), [3, 0, 6, 1, 5, 2, 4]
    stack = cube.rename(dict(zip(NAMES, ("B02", "B03", "B04", "B08")))).to_array("band")
    stack = stack.isel(time=order).rename(x="longitude").transpose("y", "band", "longitude", "time")
    found = remove_clouds(stack, "SCL", effort="fast")
    assert found.B04.dims == ("y", "longitude", "time")
    np.testing.assert_array_equal(found.B04.transpose("time", ...), small.red[order])
    floats = remove_clouds((cube[NAMES] * 1e-4).where(cube.scl < 9), effort="fast")
    np.testing.assert_allclose(floats.red * 1e4, small.red, atol=6)
    flagged = remove_clouds(cube[NAMES], cube.scl == 9, effort="fast")
    np.testing.assert_array_equal(flagged.nir, small.nir)


def test_an_offset_that_starts_within_the_series_is_taken_or_warned_of(small):
    cube = dataset(SMALL)
    cube["time"] = cube.time - np.timedelta64(450, "D")
    later = cube.time >= np.datetime64("2022-01-25")
    cube.update({name: (cube[name] + 1000 * later).astype("u2") for name in NAMES})
    found = remove_clouds(cube, "scl", scale=1e-4, offset=-0.1 * later, effort="fast")
    assert 0 < later.sum() < 7 and np.abs(found.red - 1000.0 * later - small.red.values).max() < 6
    with pytest.warns(InpaintWarning, match="Pass `offset`"):
        remove_clouds(cube, "scl", effort="fast")


@pytest.fixture(scope="module")
def long_and_wide():
    cube = dataset(cloudy_season(300, [0, 0.3, 0, 1, 0, 0] * 14, seed=3, step=2), 12)
    return cube, remove_clouds(cube, "scl", effort="fast")


@settings(max_examples=3)
@given(
    chunks=st.fixed_dictionaries(
        {"time": st.integers(7, 60), "y": st.integers(50, 300), "x": st.integers(5, 12)}
    )
)
def test_a_lazy_cube_stays_lazy_and_equals_the_eager_one(long_and_wide, chunks):
    dask = pytest.importorskip("dask")
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("A pixel was read.")):
        lazy = remove_clouds(long_and_wide[0].chunk(chunks), "scl", effort="fast")
    xr.testing.assert_identical(lazy.compute(), long_and_wide[1])


def test_a_large_lazy_cube_has_few_tasks_beside_those_that_read_it():
    da = pytest.importorskip("dask.array")
    plane = ("time", "y", "x"), da.zeros((72, 1536, 1536), dtype="u2", chunks=(1, 512, 512))
    times = np.datetime64("2020-01-01", "ns") + np.arange(72) * np.timedelta64(5, "D")
    cube = xr.Dataset(dict.fromkeys([*NAMES, "scl"], plane), {"time": times})
    lazy = remove_clouds(cube, "scl", scale=1e-4, offset=0)
    assert len(lazy.__dask_graph__()) < 64 * 72 * 1.5  # Blocks times dates.


@pytest.mark.parametrize(
    ("change", "mask", "words"),
    [
        (lambda c: c.isel(time=0), "scl", "one called time"),
        (lambda c: c.assign_coords(time=range(7)), "scl", "does not hold dates"),
        (lambda c: c, "qa", "no mask 'qa'"),
        (lambda c: c.rename(scl="flags"), "flags", "boolean array"),
        (lambda c: c, np.ones((3, 3), bool), "boolean array"),
    ],
)
def test_bad_input_is_refused_with_its_cure(change, mask, words):
    with pytest.raises(InpaintError, match=words):
        remove_clouds(change(dataset(SMALL)), mask)


def test_restore_does_not_misread_labelled_axes():
    stack = dataset(SMALL)[NAMES].to_array("band")
    with pytest.raises(InpaintError, match="Transpose"):
        restore(stack, stack == 0)
    stack = stack.transpose("y", "x", "band", "time")[:8, :8, :, :1]
    np.testing.assert_array_equal(restore(stack, stack == 0).image, stack)


def test_it_needs_neither_qgis_nor_gdal():
    code = "import sys, nlfctn_qgis.xarray; assert not {'qgis', 'osgeo'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


def test_hours_are_kept_and_count_as_steps(small):
    hours = np.datetime64("2023-06-01T06", "ns") + np.arange(7) * np.timedelta64(1, "h")
    found = remove_clouds(dataset(SMALL).assign_coords(time=hours), "scl", effort="fast")
    np.testing.assert_array_equal(found.time, hours)
    assert error(as_array(found), SMALL.truth, ...) < 2 * error(as_array(small), SMALL.truth, ...)


def test_a_missing_value_is_a_gap():
    cube = dataset(SMALL).drop_vars("scl")
    for name in NAMES:
        cube[name] = cube[name].copy().assign_attrs(missing_value=65535)
        cube[name][2, 10:20, 10:20] = 65535
    found = remove_clouds(cube, effort="fast")
    assert (found.filled[2, 10:20, 10:20] == 1).all() and found.red[2].max() < 6000


def test_the_grid_mapping_stays():
    cube = dataset(SMALL).assign(crs=xr.DataArray(0, attrs={"crs_wkt": "a projection"}))
    for name in NAMES:
        cube[name].attrs["grid_mapping"] = "crs"
    found = remove_clouds(cube, "scl", effort="fast")
    assert found[found.red.attrs["grid_mapping"]].attrs["crs_wkt"] == "a projection"


def test_a_quality_band_among_the_bands_is_a_mask(small):
    found = remove_clouds(dataset(SMALL).to_array("band").assign_attrs(nodata=0), effort="fast")
    np.testing.assert_array_equal(found.red, small.red)
    assert "scl" not in found
