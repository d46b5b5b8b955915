"""Each kind of product gives its own reflectance where it is clear, and ground where it is not."""

import shutil
from datetime import date

import numpy as np
import pytest
from osgeo import gdal
from scipy.io import netcdf_file

from nlfctn_qgis.core import InpaintError
from scripts import downloads as write
from scripts.landscape import clear_ground
from scripts.rasters import read_raster, write_raster

from ...support import DATA, needs_data

DAYS = [date(2022, 1, day) for day in (15, 20, 25, 30)]
TRUTH = clear_ground(40, 5 * np.arange(4))
MASKS = np.zeros((40, 40, 4), bool)
MASKS[4:16, 10:24, 1] = MASKS[22:30, 2:12, 2] = True
IMAGE = np.where(MASKS[:, :, None], np.uint16(6000), TRUTH)
SCENES = [(day, IMAGE[..., n], MASKS[..., n]) for n, day in enumerate(DAYS)]
CLASSES = np.where(MASKS, 9, 4).astype(np.uint8)


def assert_restored(found, unit=1e-4):
    assert list(found) == list(map(str, DAYS))
    errors = np.abs(np.stack(list(found.values()), 3) / unit - TRUTH).max(2)
    assert errors[~MASKS].max() < 0.2 and errors[MASKS].mean() < 80


def packed(path, kind):
    base = path.parent / path.stem
    shutil.make_archive(base, kind, *((path.parent, path.name) if kind == "zip" else (path,)))
    shutil.rmtree(path)


def test_sentinel2_across_the_change_of_offset_zipped_or_not(downloads):
    paths = [
        write.sentinel2(downloads.folder / "a" / "b", *s, 301 if n < 2 else 400)
        for n, s in enumerate(SCENES)
    ]
    packed(paths[1], "zip")
    packed(paths[2], "zip")
    assert_restored(downloads())
    assert downloads.names == ["blue", "green", "red", "nir"] and "Found 4 scenes" in downloads.log


def test_level_1c_has_no_mask_so_screening_does_the_work(downloads):
    for scene in SCENES:
        write.sentinel2(downloads.folder, *scene, level="1C")
    images = np.stack(list(downloads(missed="replace").values()), 3) * 1e4
    # The groups smooth away a field of one pixel. Cloud that stayed would be off by thousands.
    errors = np.abs(images - TRUTH)
    assert np.quantile(errors, 0.999) < 200 and errors.max() < 1000
    assert "no cloud mask" in downloads.log


@pytest.mark.parametrize("level", [1, 2])
def test_landsat_sensors_number_their_bands_differently(downloads, level):
    paths = [
        write.landsat(downloads.folder, *s, craft, level) for s, craft in zip(SCENES, (5, 7, 8, 9))
    ]
    packed(paths[2], "tar")
    assert_restored(downloads())
    assert downloads.names == ["blue", "green", "red", "nir08"]


def test_landsat_7s_stripes_and_a_shifted_footprint_are_filled(downloads):
    for n, (day, image, mask) in enumerate(SCENES):
        if n == 0:
            image = image * (np.arange(40) % 16 > 2)[:, None, None].astype(np.uint16)
        left, transform = 6 * (n == 3), list(write.TRANSFORM)
        transform[0] += 30 * left
        write.landsat(
            downloads.folder, day, image[:, left:], mask[:, left:], 7, 2, tuple(transform)
        )
    errors = np.abs(np.stack(list(downloads().values()), 3) * 1e4 - TRUTH)
    assert errors[16:19, :, :, 0].mean() < 80 and errors[:, :6, :, 3].mean() < 120
    assert errors[:, 6:, :, 3].max() < 0.2


def test_hls_names_its_bands_differently_for_its_two_sensors(downloads):
    for scene, kind in zip(SCENES, ("S30", "L30") * 2):
        write.hls(downloads.folder, *scene, kind)
    assert_restored(downloads())
    assert downloads.names == ["blue", "green", "red", "nir08"]


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize("conventions", [False, True])
def test_a_packed_netcdf_cube(downloads, flipped, conventions):
    rows = slice(None, None, -1 if flipped else 1)
    axes = {
        "time": 120 * np.arange(4.0),
        "y": (4600000 - 10 * np.arange(40.0) - 5)[rows],
        "x": 500005 + 10 * np.arange(40.0),
    }
    with netcdf_file(downloads.folder / "cube.nc", "w") as cube:
        for name, values in axes.items():
            cube.createDimension(name, len(values))
            axis = cube.createVariable(name, "d", (name,))
            axis[:], axis.units = values, "hours since 2022-01-15" if name == "time" else "m"
            if conventions and name != "time":
                axis.standard_name, axis.axis = f"projection_{name}_coordinate", name.upper()
        planes = dict(
            zip(("B02", "B03", "B04", "B08"), np.moveaxis(IMAGE + 1000, 2, 0)), SCL=CLASSES
        )
        for name, values in planes.items():
            variable = cube.createVariable(name, "h", tuple(axes))
            variable[:] = values[rows].transpose(2, 0, 1)
            if name != "SCL":
                variable.scale_factor, variable.add_offset = np.float64(1e-4), np.float64(-0.1)
    assert_restored(downloads())
    assert downloads.transform == pytest.approx(write.TRANSFORM)


@pytest.mark.parametrize("layout", ["inside", "beside", "one file a band"])
def test_geotiffs_with_a_date_in_their_names(downloads, layout):
    for n, (day, image, _) in enumerate(SCENES):
        stem, names = f"{downloads.folder}/S2_{day}", ["B2", "B3", "B4", "B8", "SCL"]
        if layout == "inside":
            path = write_raster(
                downloads.folder / f"{stem}.tif", np.dstack([image, CLASSES[..., n]])
            )
            dataset = gdal.Open(path, gdal.GA_Update)
            for number, name in enumerate(names, 1):
                dataset.GetRasterBand(number).SetDescription(name)
            del dataset
            continue
        files = (
            {"": image}
            if layout == "beside"
            else {f"_{b}": image[..., k] for k, b in enumerate(names[:4])}
        )
        for ending, values in {**files, "_SCL": CLASSES[..., n]}.items():
            write_raster(downloads.folder / f"{stem}{ending}.tif", values)
    assert_restored(downloads(), unit=1 if layout == "beside" else 1e-4)
    assert layout == "beside" or downloads.names == ["blue", "green", "red", "nir"]


@needs_data
@pytest.mark.parametrize(
    ("product", "band", "scale", "offset"),
    [
        ("S2A_MSIL2A_20221005*", "*B04_60m.jp2", 1e-4, -0.1),
        ("LC08_L2SP_098084*", "*SR_B4.TIF", 2.75e-5, -0.2),
        ("LT05*", "*SR_B3.TIF", 2.75e-5, -0.2),
    ],
)
def test_a_real_products_clear_values_are_its_own_reflectance(
    downloads, product, band, scale, offset
):
    (path,) = (DATA / "products").glob(product)
    (red,) = downloads(path, bands=("red",), writes_filled=True).values()
    clear = (read_raster(next(downloads.output.glob("*_filled.tif"))) == 0) & ~np.isnan(red)
    stored = read_raster(next(path.rglob(band)))
    assert clear.sum() > 100
    np.testing.assert_allclose(red[clear], stored[clear] * scale + offset, atol=1e-9)


@needs_data
def test_real_landsat_scenes_run_together_only_if_they_share_a_place(downloads):
    for path in (DATA / "products").glob("L*_L2SP_*"):
        shutil.copytree(
            path, downloads.folder / path.name[10:16].replace("098084", "008059") / path.name
        )
    assert list(downloads(downloads.folder / "090084")) == ["1998-03-08", "2021-03-31"]
    with pytest.raises(InpaintError, match="2 different places"):
        downloads(downloads.folder / "008059")
