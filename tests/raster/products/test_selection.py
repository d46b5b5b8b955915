"""From a folder of anything to one series on one grid."""

import shutil
from datetime import date

import numpy as np
import pytest
from osgeo import gdal, osr

from nlfctn_qgis.core import InpaintError
from nlfctn_qgis.raster.products.area import Extent
from nlfctn_qgis.raster.products.files import read_xml
from nlfctn_qgis.raster.removing import parse_band_names
from scripts import downloads as write
from scripts.rasters import write_raster

from .test_readers import DAYS, MASKS, SCENES, TRUTH, assert_restored

UTM = osr.GetUserInputAsWKT("EPSG:32633")


@pytest.fixture
def paths(downloads):
    return [write.sentinel2(downloads.folder, *scene) for scene in SCENES]


def test_tiles_of_one_day_are_mosaicked_whatever_their_offsets(downloads):
    for day, image, mask in SCENES:
        write.sentinel2(downloads.folder, day, image[:, :24], mask[:, :24], 400)
        east = (500160, *write.TRANSFORM[1:])
        write.sentinel2(
            downloads.folder, day, image[:, 16:], mask[:, 16:], 301, tile="33TVG", transform=east
        )
    assert_restored(downloads())


def test_a_scene_in_another_crs_is_warped(downloads, paths):
    shutil.rmtree(paths[3])
    # The southern zone differs from the northern by 10,000 km of northing, so the pixels coincide.
    south = (*write.TRANSFORM[:3], 14_600_000, 0, -10)
    write.sentinel2(downloads.folder, *SCENES[3], transform=south, epsg=32733)
    assert_restored(downloads())


def test_a_scene_that_is_there_twice_counts_once_in_its_latest_version(downloads, paths):
    shutil.make_archive(paths[0].with_suffix(""), "zip", downloads.folder, paths[0].name)
    write.sentinel2(downloads.folder, DAYS[3], TRUTH[..., 3] // 2, MASKS[..., 3], baseline=214)
    assert_restored(downloads())
    assert "Found 4 scenes" in downloads.log and "there twice" in downloads.log


@pytest.mark.parametrize("damage", ["zip", "header", "pixels", "metadata", "band"])
def test_one_broken_scene_does_not_cost_the_run(downloads, paths, damage):
    path = write.sentinel2(downloads.folder, date(2022, 1, 22), *SCENES[0][1:])
    file = next(path.rglob("MTD*.xml" if damage == "metadata" else "*B03*.jp2"))
    if damage == "zip":
        file = path.with_name(
            shutil.make_archive(path.with_suffix(""), "zip", path.parent, path.name).split("/")[-1]
        )
        shutil.rmtree(path)
    file.write_bytes(file.read_bytes()[: -200 if damage == "pixels" else 150])
    if damage == "band":
        file.unlink()
    assert_restored(downloads())
    assert any("Skipped" in line and "20220122" in line for line in downloads.log.warnings)


def test_another_processing_level_is_skipped_with_a_warning(downloads, paths):
    write.sentinel2(downloads.folder, date(2022, 1, 22), *SCENES[0][1:], level="1C")
    assert_restored(downloads())
    assert "another processing level" in downloads.log.warnings[0]


def test_an_extent_in_another_crs_cuts_the_same_pixels(downloads, paths):
    south = osr.GetUserInputAsWKT("EPSG:32733")
    found = downloads(extent=Extent((500100, 14_599_700, 500300, 14_599_900), south))
    np.testing.assert_allclose(found["2022-01-15"] * 1e4, TRUTH[10:30, 10:30, :, 0], atol=1e-6)
    assert downloads.transform == (500100, 10, 0, 4599900, 0, -10)


def test_a_coarser_resolution_averages(downloads, paths):
    expected = TRUTH[..., 0].reshape(20, 2, 20, 2, 4).mean((1, 3))
    np.testing.assert_allclose(downloads(resolution=20)["2022-01-15"] * 1e4, expected, atol=0.51)


def test_steps_give_a_regular_series_and_dates_outside_the_period_guide(downloads, paths):
    found = downloads(start=date(2022, 1, 17), end=date(2022, 1, 23), step_days=3)
    assert list(found) == ["2022-01-17", "2022-01-20", "2022-01-23"]
    between = 0.6 * TRUTH[..., 0] + 0.4 * TRUTH[..., 1]
    assert np.abs(found["2022-01-17"] * 1e4 - between).mean() < 30
    assert sorted(path.stem for path in downloads.output.glob("*.tif")) == list(found)


@pytest.mark.parametrize("typed", ["red, nir", "B04;B08", " RED  Nir ", "b4 b8"])
def test_bands_go_by_either_name(downloads, paths, typed):
    found = downloads(bands=parse_band_names(typed), end=DAYS[0])
    np.testing.assert_allclose(found["2022-01-15"] * 1e4, TRUTH[:, :, 2:, 0], atol=1e-6)


def test_one_scene_runs_and_says_that_more_would_do_better(downloads, paths):
    (image,) = downloads(paths[1]).values()
    assert image.max() < 0.5 and "More dates" in downloads.log


def test_earlier_results_in_the_folder_are_not_taken_for_downloads(downloads, paths):
    downloads()
    shutil.move(downloads.output, downloads.folder)
    assert_restored(downloads())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"extent": Extent((0, 0, 100, 100), UTM)}, "outside all the scenes"),
        ({"start": date(2023, 1, 1)}, "they run from 2022-01-15 to 2022-01-30"),
        ({"start": DAYS[1], "end": DAYS[0]}, "Swap them"),
        ({"bands": ("swir16",)}, "Choose among: blue, green, red, nir"),
        ({"source": "no such folder"}, "does not exist"),
    ],
)
def test_impossible_requests_are_explained(downloads, paths, settings, message):
    with pytest.raises(InpaintError, match=message):
        downloads(**settings)
    assert not downloads.output.exists()


def test_scenes_of_different_places_are_refused(downloads, paths):
    for scene in SCENES[:2]:
        write.sentinel2(downloads.folder, *scene, tile="20TUG", epsg=32620)
    with pytest.raises(InpaintError, match="2 different places"):
        downloads()
    assert_restored(downloads(extent=Extent((499000, 4599000, 501000, 4601000), UTM)))


def test_a_folder_with_no_scene_says_what_it_should_hold(downloads):
    with pytest.raises(InpaintError, match="No usable scene.*Sentinel-2"):
        downloads()
    write_raster(downloads.folder / "HLS.S30.T13RCN.2024128T173909.v2.0.Fmask.tif", MASKS[..., 1])
    with pytest.raises(InpaintError, match="none of its bands"):
        downloads()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "document type"),
        ("<a>" * 99 + "</a>" * 99, "nested too deeply"),
        ("<a>" + " " * 9_000_000 + "</a>", "far larger"),
    ],
    ids=["entities", "nesting", "size"],
)
def test_xml_is_limited(tmp_path, text, message):
    (tmp_path / "a.xml").write_text(text)
    with pytest.raises(InpaintError, match=message):
        read_xml(str(tmp_path / "a.xml"))


def test_a_run_leaves_the_downloads_and_gdals_memory_as_they_were(downloads, paths):
    before = sorted(downloads.folder.rglob("*")), gdal.ReadDirRecursive("/vsimem/")
    downloads()
    assert (sorted(downloads.folder.rglob("*")), gdal.ReadDirRecursive("/vsimem/")) == before
