"""Formats, metadata, and dates that differ."""

from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal, osr

from scripts.rasters import TRANSFORM, read_raster

from ..support import CLOUD, CLOUDY, SCENE, TRUTH, error

X, Y = TRANSFORM[0], TRANSFORM[3]
BYTES = (TRUTH[..., :3] // 20).astype(np.uint8)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.vrt", {}),
        ("a.jp2", {"format": "JP2OpenJPEG", "creationOptions": ["REVERSIBLE=YES", "QUALITY=100"]}),
        ("a.dat", {"format": "ENVI"}),
        ("a.gpkg", {"creationOptions": ["TILE_FORMAT=PNG"]}),
        ("été 雲 & co/ré sumé.tif", {}),
    ],
)
def test_input_formats_give_the_same_fill(run, name, options):
    original, path = run.file(BYTES), run.folder / name
    path.parent.mkdir(exist_ok=True)
    gdal.Translate(str(path), original, **options)
    result = run.inpaint(str(path), CLOUD, OUTPUT=str(path.with_name("résultat é.tif")))
    np.testing.assert_array_equal(result[..., :3], run.inpaint(original, CLOUD))


def test_a_netcdf_subdataset(run):
    path = str(run.path(".nc"))
    gdal.Translate(path, run.file(TRUTH.astype(np.int16)), format="netCDF")
    name, expected = f'NETCDF:"{path}":Band2', run.inpaint(TRUTH[..., 1].astype(np.int16), CLOUD)
    np.testing.assert_array_equal(run.series([name], [CLOUD])[0], expected)
    np.testing.assert_array_equal(run.inpaint(name, CLOUD), expected)


def test_a_png_with_no_georeference(run):
    image, mask = (str(run.path(".png")) for _ in range(2))
    gdal.Translate(image, run.file(BYTES, transform=None))
    gdal.Translate(mask, run.file(CLOUD, transform=None))
    np.testing.assert_array_equal(
        run.inpaint(image, mask, OUTPUT=str(run.path(".png"))), run.inpaint(BYTES, CLOUD)
    )


@pytest.mark.parametrize(
    ("suffix", "driver"),
    [(".img", "HFA"), (".jp2", "JP2OpenJPEG"), (".dat", "ENVI"), (".TIF", "GTiff")],
)
def test_the_output_format_follows_the_extension(run, suffix, driver):
    expected, path = run.inpaint(CLOUDY, CLOUD), str(run.path(suffix))
    np.testing.assert_array_equal(run.inpaint(CLOUDY, CLOUD, OUTPUT=path), expected)
    dataset = gdal.Open(path)
    assert dataset.GetDriver().ShortName == driver and dataset.GetGeoTransform() == pytest.approx(
        TRANSFORM
    )


@pytest.mark.parametrize(("options", "compression"), [("", "DEFLATE"), ("COMPRESS=LZW", "LZW")])
def test_geotiff_is_tiled_and_compressed(run, options, compression):
    run.inpaint(CLOUDY, CLOUD, CREATION_OPTIONS=options)
    dataset = gdal.Open(run.results["OUTPUT"])
    assert dataset.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE") == compression
    # With our own options, a tile is no larger than the raster needs.
    assert dataset.GetRasterBand(1).GetBlockSize() == ([256, 256] if options else [64, 48])


def test_descriptions_carry_over_and_statistics_do_not(run):
    rotated = (X, 9.0, 2.0, Y, 2.0, -9.0)
    path = run.file(CLOUDY, transform=rotated, nodata=1)
    dataset = gdal.Open(path, gdal.GA_Update)
    dataset.SetMetadataItem("SENSOR", "MSI")
    band = dataset.GetRasterBand(2)
    (
        band.SetDescription("grün"),
        band.SetScale(1e-4),
        band.SetOffset(-0.1),
        band.SetUnitType("reflectance"),
    )
    band.SetMetadataItem("wavelength", "560"), band.SetColorInterpretation(gdal.GCI_GreenBand)
    band.ComputeStatistics(False)
    del band, dataset
    before = Path(path).read_bytes()
    run.inpaint(path, run.file(CLOUD, transform=rotated))
    output = gdal.Open(run.results["OUTPUT"])
    band = output.GetRasterBand(2)
    assert (output.GetGeoTransform(), output.GetMetadataItem("SENSOR")) == (rotated, "MSI")
    assert output.GetSpatialRef().GetAuthorityCode(None) == "32633"
    assert (band.GetDescription(), band.GetScale(), band.GetOffset()) == ("grün", 1e-4, -0.1)
    assert (band.GetUnitType(), band.GetNoDataValue(), band.GetMetadata()) == (
        "reflectance",
        1,
        {"wavelength": "560"},
    )
    assert band.GetColorInterpretation() == gdal.GCI_GreenBand
    assert Path(path).read_bytes() == before


def test_ground_control_points_carry_over(run):
    path, reference = run.file(CLOUDY, transform=None), osr.SpatialReference()
    reference.ImportFromEPSG(32633)
    dataset = gdal.Open(path, gdal.GA_Update)
    dataset.SetGCPs(
        [gdal.GCP(X + 10 * c, Y - 10 * r, 0, c, r) for r, c in ((0, 0), (0, 56), (48, 0))],
        reference,
    )
    del dataset
    np.testing.assert_array_equal(run.inpaint(path, CLOUD), run.inpaint(CLOUDY, CLOUD))
    run.inpaint(path, CLOUD)
    assert [point.GCPX for point in gdal.Open(run.results["OUTPUT"]).GetGCPs()] == [X, X + 560, X]


def test_unchosen_bands_are_copied(run):
    result = run.inpaint(CLOUDY, CLOUD, BANDS=[1, 3])
    np.testing.assert_array_equal(result[..., [1, 3]], CLOUDY[..., [1, 3]])
    np.testing.assert_array_equal(result[..., [0, 2]], run.inpaint(CLOUDY[..., [0, 2]], CLOUD))
    np.testing.assert_array_equal(run.series([CLOUDY], [CLOUD], BANDS="1, 3")[0], result)


def test_a_stack_of_dates_equals_one_file_a_date(run):
    masks = [CLOUD, np.roll(CLOUD, 11, 0), CLOUD & False]
    dates = [SCENE[..., n] for n in range(3)]
    stacked = run.inpaint(np.dstack(dates), np.dstack(masks), BANDS_PER_DATE=4)
    np.testing.assert_array_equal(stacked, np.dstack(run.series(dates, masks)))


def test_one_file_a_band_equals_a_stack(run):
    bands = run.series([CLOUDY[..., n] for n in range(4)], [CLOUD])
    np.testing.assert_array_equal(np.dstack(bands), run.inpaint(CLOUDY, CLOUD))


def test_references_may_differ_in_everything(run):
    floats = run.file(
        (SCENE[4:, 6:, :3, 1] / 1e4 - 0.1).astype(np.float32),
        transform=(X + 60, 10, 0, Y - 40, 0, -10),
    )
    warped = str(run.path())
    gdal.Warp(
        warped, run.file(SCENE[..., 2]), dstSRS="EPSG:4326", width=150, height=150, dstNodata=0
    )
    guided = run.inpaint(CLOUDY, CLOUD, REFERENCES=[floats, warped])
    assert error(guided, TRUTH, CLOUD) < 0.6 * error(run.inpaint(CLOUDY, CLOUD), TRUTH, CLOUD)


def test_each_output_has_its_own_grid_and_name(run):
    coarse = run.file(
        CLOUDY[::2, ::2].astype(np.int32), "b/scene.tif", transform=(X, 20, 0, Y, 0, -20)
    )
    results = run.series([run.file(CLOUDY, "a/scene.tif"), coarse], [CLOUD], OUTPUT_ERROR=True)
    assert [(r.shape, r.dtype) for r in results] == [
        ((48, 56, 4), np.uint16),
        ((24, 28, 4), np.int32),
    ]
    assert [Path(path).name for path in run.results["OUTPUTS"]] == [
        "scene_restored.tif",
        "scene_2_restored.tif",
    ]
    assert max(result.max() for result in results) < 6000
    errors = np.concatenate([read_raster(path).ravel() for path in run.results["ERROR_OUTPUTS"]])
    assert np.sqrt(np.mean(errors[errors > 0] ** 2)) == pytest.approx(
        run.results["ESTIMATED_RMSE"], rel=1e-3
    )


@pytest.mark.parametrize("method", [1, 2])
def test_the_papers_methods_run_with_their_settings(run, method):
    mask = np.random.default_rng(0).random(TRUTH.shape) < 0.5
    settings = {
        "PATCH_SIZE": 4,
        "GROUP_SIZE": 12,
        "GLOBAL_RANKS": "8, 2, 2",
        "GROUP_RANKS": "2",
        "RHO": 0.05,
    }
    result = run.inpaint(TRUTH, mask, METHOD=method, ITERATIONS=100, **settings)
    assert 0.4 < run.results["ESTIMATED_RMSE"] / error(result, TRUTH, mask) < 2.5
    assert ("groups of 12 patches of 4x4" in run.log) == (method == 1)
