"""netCDF cubes, as their many writers lay them out."""

import numpy as np
import pytest
from scipy.io import netcdf_file

from nlfctn_qgis.raster.products.area import WGS84, Extent

from .test_readers import DAYS, MASKS, TRUTH

# (time, lat, lon), with the latitudes rising.
HEAT, CLOUD = (each[::-1].transpose(2, 0, 1) for each in (TRUTH[:, :, 3].astype("i2"), MASKS))
SST = np.where(CLOUD, -32768, HEAT).astype("i2"), {"_FillValue": np.int16(-32768)}
AXES = {
    "time": (5.0 * np.arange(4), "days since 2022-01-15"),
    "lat": (40 + 0.01 * np.arange(40), "degrees_north"),
    "lon": (10 + 0.01 * np.arange(40), "degrees_east"),
}


def write_cube(path, variables, order=(0, 1, 2), **axes):
    with netcdf_file(path, "w") as file:
        for name, (values, units) in {**AXES, **axes}.items():
            if np.ndim(values):
                file.createDimension(name, len(values))
            axis = file.createVariable(name, "d", (name,) * np.ndim(values))
            axis.data[...], axis.units = values, units
        for name, (values, about) in variables.items():
            names = [list(AXES)[n] for n in order] if values.ndim == 3 else ["lat", "lon"]
            variable = file.createVariable(name, values.dtype.char, tuple(names))
            variable[:] = values.transpose(order) if values.ndim == 3 else values
            for key, value in about.items():
                setattr(variable, key, value)


def cube_of(found, band=0):
    assert list(found) == list(map(str, DAYS))
    return np.array(list(found.values()))[:, ::-1, :, band]


def assert_filled(values, truth=HEAT, tolerance=100):
    np.testing.assert_allclose(values[~CLOUD], truth[~CLOUD], atol=1e-4)
    assert np.abs(values - truth)[CLOUD].mean() < tolerance


@pytest.mark.parametrize("order", [(0, 2, 1), (1, 2, 0), (2, 0, 1)])
def test_the_axes_may_come_in_any_order(downloads, order):
    write_cube(downloads.folder / "cube.nc", {"sst": SST}, order)
    assert_filled(cube_of(downloads()))


@pytest.mark.parametrize("kind", ["scalar time", "repeated time", "one file a variable"])
def test_a_series_may_be_cut_up_in_several_ways(downloads, kind):
    if kind == "scalar time":
        for n in range(4):
            time = (120.0 * n + 6, "hours since 2022-01-14 12:00 -06:00")
            write_cube(downloads.folder / f"part{n}.nc", {"sst": (SST[0][n], SST[1])}, time=time)
    elif kind == "repeated time":
        halves = (
            np.where(np.arange(40) < 20, SST[0], -32768),
            np.where(np.arange(40) < 20, -32768, SST[0]),
        )
        time = np.tile(AXES["time"][0], 2), AXES["time"][1]
        write_cube(
            downloads.folder / "a.nc",
            {"sst": (np.concatenate(halves).astype("i2"), SST[1])},
            time=time,
        )
    else:
        write_cube(
            downloads.folder / "a_sst.nc", {"sst": (np.where(CLOUD, 9, HEAT).astype("i2"), {})}
        )
        write_cube(downloads.folder / "a_mask.nc", {"cloud_mask": (CLOUD.astype("b"), {})})
    assert_filled(cube_of(downloads()))


def test_each_variable_has_its_own_fill_value_and_signed_bytes_keep_their_sign(downloads):
    packed = (HEAT // 30 - 120).astype("b")
    about = {"_FillValue": np.int8(-128), "scale_factor": np.float64(0.1)}
    variables = {"anomaly": (np.where(CLOUD, -128, packed).astype("b"), about), "sst": SST}
    write_cube(downloads.folder / "cube.nc", {**variables, "sses_bias": SST})
    found = downloads()
    assert downloads.names == ["anomaly", "sst"] and "Not restored: sses_bias" in downloads.log
    assert_filled(cube_of(found), 0.1 * packed, 0.4)
    assert_filled(cube_of(found, 1))


@pytest.mark.parametrize("timed", [False, True])
def test_land_stays_empty(downloads, timed):
    land = np.zeros(HEAT.shape, bool)
    land[:, 4:10, 28:36] = True
    sst = np.where(land, -32768, SST[0]).astype("i2"), SST[1]
    write_cube(
        downloads.folder / "cube.nc",
        {"sst": sst, "mask": ((land if timed else land[0]).astype("b"), {})},
    )
    assert (np.isnan(cube_of(downloads())) == land).all()


@pytest.mark.parametrize("meanings", ["", "no_data bad_data low_quality best_quality"])
def test_an_unknown_quality_layer_is_a_warning_and_flags_that_name_cloud_are_used(
    downloads, meanings
):
    about = (
        {"flag_values": np.array([0, 1, 4, 7], "b"), "flag_meanings": meanings} if meanings else {}
    )
    sst = (np.where(CLOUD, 5, HEAT).astype("i2"), {}) if meanings else SST
    levels = np.where(CLOUD, 1, 7 - 3 * (HEAT % 2)).astype("b"), about
    write_cube(downloads.folder / "cube.nc", {"sst": sst, "quality_level": levels})
    assert_filled(cube_of(downloads()))
    assert ('"Mask type"' in downloads.log) != bool(meanings)


@pytest.mark.parametrize(("west", "columns"), [(-27, [37, 38, 39, 0, 1, 2]), (-72, range(32, 38))])
def test_an_area_on_a_cube_from_0_to_360(downloads, west, columns):
    write_cube(
        downloads.folder / "cube.nc", {"sst": SST}, lon=(9 * (0.5 + np.arange(40)), "degrees_east")
    )
    found = cube_of(downloads(extent=Extent((west, 39, west + 54, 41), WGS84)))
    np.testing.assert_array_equal(found[0], HEAT[0][:, list(columns)])
    assert downloads.transform[0] == west
