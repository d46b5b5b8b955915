"""Folders as other services deliver them: each kind of fault, with the right value."""

import json
import shutil
import tracemalloc
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal

from nlfctn_qgis.core import InpaintError
from nlfctn_qgis.core.masks.kinds import MaskRule, MaskType
from nlfctn_qgis.raster.listing import list_scenes
from nlfctn_qgis.raster.products.catalogue import Corrections
from nlfctn_qgis.raster.products.files import read_xml
from nlfctn_qgis.raster.products.understanding import Query
from scripts import downloads as write
from scripts.rasters import TRANSFORM, write_raster

from ...support import DATA, Lines, needs_data
from .test_readers import CLASSES, DAYS, IMAGE, MASKS, SCENES, TRUTH, assert_restored

NUMBERS = ("B02", "B03", "B04", "B08")
NAMES = ("blue", "green", "red", "nir")


def named(path, values, names, nodata=None, **options):
    file = gdal.Open(write_raster(path, values, nodata, **options), gdal.GA_Update)
    for number, name in enumerate(names, 1):
        file.GetRasterBand(number).SetDescription(name)
    return file


def each_date():
    return [(day, IMAGE[..., n], MASKS[..., n], CLASSES[..., n]) for n, day in enumerate(DAYS)]


def theia(folder, day, image, mask, classes):
    scene = f"SENTINEL2A_{day:%Y%m%d}-112121-711_L2A_T33TUG_C_V3-1"
    for kind, error in (("FRE", 0), ("SRE", 90)):
        for band, plane in zip((2, 3, 4, 8), np.moveaxis(image + error, 2, 0)):
            write_raster(folder / scene / f"{scene}_{kind}_B{band}.tif", plane.astype("i2"))
    for kind, value in (("CLM", 11), ("MG2", 0), ("EDG", 0)):
        write_raster(folder / scene / "MASKS" / f"{scene}_{kind}_R1.tif", value * mask.astype("u1"))


def force(folder, day, image, mask, classes):
    named(folder / f"{day:%Y%m%d}_LEVEL2_LND08_BOA.tif", image.astype("i2"), map(str.upper, NAMES))
    write_raster(folder / f"{day:%Y%m%d}_LEVEL2_LND08_QAI.tif", (64 + 4 * mask).astype("i2"), 1)


def planet(folder, day, image, mask, classes):
    for scene, beyond in (("103010_12", np.s_[24:]), ("103012_41", np.s_[:8])):
        part, flags = image.copy(), np.zeros((*mask.shape, 8), "u1")
        flags[..., 0], flags[..., 5], flags[..., 6] = ~mask, mask, 90
        part[beyond], flags[beyond] = 0, (0, 0, 0, 0, 0, 0, 0, 1)
        write_raster(folder / f"{day:%Y%m%d}_{scene}_2251_3B_AnalyticMS_SR_clip.tif", part)
        write_raster(folder / f"{day:%Y%m%d}_{scene}_2251_3B_udm2_clip.tif", flags)


def browser(folder, day, image, mask, classes):
    stem = f"{day}-00_00_{day}-23_59_Sentinel-2_L2A"
    for band, plane in zip((*NUMBERS, "SCL"), (*np.moveaxis(image / 1e4, 2, 0), classes)):
        write_raster(folder / f"{stem}_{band}_(Raw).tiff", plane.astype("f4"))
    write_raster(folder / f"{stem}_True_color.tiff", (image[..., :3] / 4e3).astype("f4"))


def earth_engine_zeros(folder, day, image, mask, classes):
    named(
        folder / f"{day:%Y%m%d}T112121_{day:%Y%m%d}T112500_T33TUG.tif",
        image * ~mask[..., None],
        NUMBERS,
    )


def dated_folders(folder, day, image, mask, classes):
    for band, plane in zip((*NUMBERS, "SCL"), (*np.moveaxis(image, 2, 0), classes)):
        write_raster(folder / f"{day:%Y/%m/%d}" / f"{band}.tif", plane)
    write_raster(folder / f"{day:%Y/%m/%d}" / "preview.tif", (image[..., :3] // 30).astype("u1"))


def dated_by_metadata(folder, day, image, mask, classes):
    named(
        folder / f"order{day.day}" / "cloud_masked.tif",
        np.where(mask[..., None], -9999, image.astype("i2")).astype("i2"),
        NAMES,
    )
    (folder / f"order{day.day}" / "about.json").write_text(
        json.dumps({"acquired": f"{day}T10:00:00Z"})
    )


def clear_ground_marked(folder, day, image, mask, classes):
    named(folder / "images" / f"{day}.tif", image, NAMES)
    write_raster(folder / "masks" / f"{day}.tif", ~mask)


def loose_bands(folder, day, image, mask, classes):
    safe = write.sentinel2(
        folder / "made", day, image, mask, 400 if day >= date(2022, 1, 25) else 301
    )
    for file in list(safe.rglob("*.jp2")):
        shutil.move(file, folder)
    shutil.rmtree(folder / "made")


def safe_of_geotiffs(folder, day, image, mask, classes):
    for file in list(write.sentinel2(folder, day, image, mask).rglob("*.jp2")):
        gdal.Translate(str(file.with_suffix(".tif")), str(file))
        file.unlink()


def landsat_collection_1(folder, day, image, mask, classes):
    stem = f"LC08_L1TP_190031_{day:%Y%m%d}_20220301_01_T1"
    for number, plane in enumerate(np.moveaxis(image, 2, 0), 2):
        write_raster(folder / f"{stem}_sr_band{number}.tif", plane.astype("i2"))
    write_raster(folder / f"{stem}_pixel_qa.tif", np.where(mask, 480, 322).astype("u2"))


LAYOUTS = [
    theia, force, planet, browser, earth_engine_zeros, dated_folders, dated_by_metadata,
    clear_ground_marked, loose_bands, safe_of_geotiffs, landsat_collection_1,
]  # fmt: skip


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_reflectance_with_its_clouds_filled(downloads, layout):
    for each in each_date():
        layout(downloads.folder, *each)
    assert_restored(downloads())
    assert downloads.names[:3] == list(NAMES[:3]) and len(downloads.names) == 4
    assert ("mark the clear ground" in downloads.log) == (layout is clear_ground_marked)


def test_a_stack_gives_a_result_for_each_date(downloads):
    names = [
        f"{day:%Y%m%d}T112121_{day:%Y%m%d}T112500_T33TUG_{b}"
        for day in DAYS
        for b in (*NUMBERS, "SCL")
    ]
    planes = [np.dstack([image, classes]) for _, image, _, classes in each_date()]
    named(downloads.folder / "series_2022-01-01_2022-02-01.tif", np.dstack(planes), names)
    assert_restored(downloads())


def test_two_indices_are_two_bands_and_their_ranks_are_the_mask(downloads):
    for day, image, mask, _ in each_date():
        name = f"MOD13Q1.061__250m_16_days_{{}}_doy{day:%Y%j}_aid0001.tif"
        layers = {"EVI": image[..., 0], "NDVI": image[..., 3], "pixel_reliability": 1 + 2 * mask}
        for part, plane in {
            **layers,
            "view_zenith_angle": image[..., 1],
            "VI_Quality": image[..., 2],
        }.items():
            write_raster(downloads.folder / name.format(part), plane.astype("i2"))
    found = np.stack(list(downloads().values()), 3)
    assert downloads.names == ["evi", "ndvi"] and np.abs(found * 1e4 - TRUTH[:, :, ::3]).mean() < 10


def test_an_unnamed_class_band_is_judged_over_all_dates_and_names_can_be_given(downloads):
    for day, image, _, classes in each_date():
        write_raster(downloads.folder / f"export_{day}.tif", np.dstack([image, classes]))
    assert_restored(downloads(), unit=1)
    assert_restored(downloads(corrections=Corrections((*NAMES, "scl"))))
    with pytest.raises(InpaintError, match="have 4 bands besides any mask"):
        downloads(corrections=Corrections(NAMES[:2]))


def test_each_guess_can_be_overridden(downloads):
    for day, image, mask, _ in each_date():
        stored = 2 * image + 2000
        stored[:3, :3] = 777 if day == DAYS[0] else stored[:3, :3]
        named(downloads.folder / f"{day}.tif", stored, NAMES)
        write_raster(downloads.folder / f"{day}_qa.tif", np.where(mask, 40, 17).astype("u1"))
    downloads()
    assert "holds 17, 40, which is no known product" in downloads.log.warnings[0]
    found = downloads(corrections=Corrections((), MaskRule(MaskType.VALUES, "40"), 777, 5e-5, 3))
    errors = np.abs(np.stack(list(found.values()), 3) * 1e4 - TRUTH)
    assert errors.mean() < 5 and errors[:3, :3].mean() < 80 and not downloads.log.warnings
    ignored = downloads(
        corrections=Corrections(rule=MaskRule(MaskType.IGNORE), scale=5e-5, sentinel2_offset=3)
    )
    assert ignored[str(DAYS[1])].max() == pytest.approx(0.6)


def test_an_offset_that_the_pixels_cannot_settle_is_warned_of(downloads):
    named(downloads.folder / "S2_2023-06-01.tif", TRUTH[..., 0] + 2000, NUMBERS)
    downloads()
    assert any('"Sentinel-2 offset"' in each for each in downloads.log.warnings)


def test_bytes_keep_their_white_and_an_alpha_band_marks_gaps(downloads):
    truth = (TRUTH[:, :, :3] // 12).clip(1, 254).astype("u1")
    truth[30:34, 30:34] = 255
    for n, (day, _, mask, _) in enumerate(each_date()):
        planes = np.dstack([truth[..., n] // (1 + mask[..., None]), 255 * ~mask]).astype("u1")
        file = named(downloads.folder / f"ortho_{day}.tif", planes, ())
        file.GetRasterBand(4).SetColorInterpretation(gdal.GCI_AlphaBand)
        del file
    errors = np.abs(np.stack(list(downloads().values()), 3) - truth).max(2)
    assert errors[~MASKS].max() == 0 and errors[MASKS].mean() < 8


def test_a_clear_scene_beats_a_cloudy_one_and_the_near_infrareds_stand_in(downloads):
    for n, (day, image, mask) in enumerate(SCENES):
        write.hls(
            downloads.folder, day, *((TRUTH[..., n], 0 * mask) if n == 1 else (image, mask)), "L30"
        )
    write.hls(downloads.folder, *SCENES[1], "S30")
    for narrow in list(downloads.folder.glob("*.B8A.tif")):
        narrow.rename(narrow.with_name(narrow.name.replace("B8A", "B08")))
    found = downloads(bands=("red", "nir"))
    np.testing.assert_allclose(found[str(DAYS[1])] * 1e4, TRUTH[:, :, 2:, 1])
    assert len(found) == 4 and "nir08 stands in for nir on HLS L30" in downloads.log


def test_both_halves_of_a_split_tile_are_used(downloads):
    north, south = TRUTH[..., 0].copy(), TRUTH[..., 0].copy()
    north[24:], south[:16] = 0, 0
    write.sentinel2(downloads.folder, DAYS[0], north, MASKS[..., 0])
    metadata = (
        write.sentinel2(downloads.folder / "b", DAYS[0], south, MASKS[..., 0]) / "MTD_MSIL2A.xml"
    )
    metadata.write_text(metadata.read_text().replace("T150000", "T170000"))
    np.testing.assert_allclose(downloads()[str(DAYS[0])] * 1e4, TRUTH[..., 0])
    assert [row.used for row in list_scenes(str(downloads.folder), Query())] == [True, True]


def test_a_pass_across_midnight_is_one_date(downloads):
    for moment, rows in (("2022-01-15T235950", np.s_[24:]), ("2022-01-16T000014", np.s_[:16])):
        image = TRUTH[..., 0].copy()
        image[rows] = 0
        named(downloads.folder / f"{moment}.tif", image, NAMES, epsg=32755)
    ((day, image),) = downloads().items()
    assert day == "2022-01-15" and np.allclose(image * 1e4, TRUTH[..., 0])


def test_a_coarser_pixel_averages_neither_cloud_nor_nothing(downloads):
    for n, (day, image, mask) in enumerate(SCENES):
        write.sentinel2(
            downloads.folder,
            day,
            image[:39, :39] * (np.arange(39) < 32 + 7 * n)[:, None].astype("u2"),
            mask[:39, :39],
        )
    expected = TRUTH[:39, :39].reshape(13, 3, 13, 3, 4, 4).mean((1, 3))
    found = np.stack(list(downloads(resolution=30).values()), 3)[:13, :13] * 1e4
    assert np.abs(found[..., 1:] - expected[..., 1:]).max() < 400
    np.testing.assert_allclose(
        found[:, 10, :, 0], TRUTH[:39, 30:32, :, 0].reshape(13, 6, 4).mean(1), atol=0.51
    )


def test_odd_files_cost_neither_the_run_nor_the_bands(downloads, monkeypatch):
    for scene in SCENES:
        write.sentinel2(downloads.folder, *scene)
    downloads(writes_filled=True, writes_error=True)
    shutil.move(downloads.output, downloads.folder)
    write_raster(downloads.folder / "dem_2022-01-18.tif", TRUTH[:, :, 0, 0])
    write_raster(
        downloads.folder / "LM05_L1TP_190031_20220116_20220301_02_T2_B1.TIF", CLASSES[..., 0]
    )
    write.sentinel2(downloads.folder, date(2022, 1, 17), *SCENES[0][1:], tile="20TUG", epsg=32620)
    gdal.GetDriverByName("netCDF").CreateMultiDimensional(str(downloads.folder / "empty.nc"))
    (downloads.folder / "locked").mkdir()
    listed = Path.iterdir

    def denied(path):
        if path.name == "locked":
            raise PermissionError(13, "Access is denied")
        return listed(path)

    monkeypatch.setattr(Path, "iterdir", denied)
    assert_restored(downloads())
    said = " ".join(downloads.log.warnings)
    assert all(name in said for name in ("dem_2022", "LM05", "T20TUG", "empty.nc", "locked"))


def test_the_listing_shows_what_a_run_would_use(downloads):
    for scene in SCENES:
        write.sentinel2(downloads.folder, *scene)
    write_raster(downloads.folder / "dem.tif", TRUTH[:, :, 0, 0])
    rows, log = list_scenes(str(downloads.folder), Query(end=DAYS[2])), Lines()
    assert [row.date for row in rows] == [*map(str, DAYS), None] and "no date" in rows[4].reason
    assert [row.cloud for row in rows[:4]] == pytest.approx(100 * MASKS.mean((0, 1)), abs=0.1)
    assert (rows[0].bands, rows[0].scale, rows[0].offset) == (", ".join(NAMES), 1e-4, -0.1)
    assert rows[0].mask == "Sentinel-2 SCL" and rows[0].footprint.startswith("POLYGON((15.0000")
    assert "only guides" in rows[3].reason and [row.used for row in rows] == [True] * 4 + [False]
    rows = list_scenes(str(downloads.folder), Query(bands=("swir16",)), log)
    assert not any(row.used for row in rows) and "Choose among" in log.warnings[0]


def test_a_metadata_file_of_many_small_elements_is_not_kept_whole(tmp_path):
    (tmp_path / "a.xml").write_text("<a>" * 38 + "<b>1</b>" * 30_000 + "<c>2</c>" + "</a>" * 38)
    tracemalloc.start()
    found, peak = read_xml(str(tmp_path / "a.xml"), "c"), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [text for *_, text in found] == ["2"] and peak < 12 * 2**20


REAL = {
    "downloads/theia": (13, "blue, green, red, nir08, swir16, swir22", {0}, "MAJA CLM"),
    "downloads/earth_search": (5, "blue, green, red, nir", {0}, "Sentinel-2 SCL"),
    "downloads/coastsat": (10, "blue, green, red, nir, swir16", {0, -0.1}, "Sentinel-2 QA60"),
    "downloads/openeo_job": (3, "blue, red, rededge071", {0}, "Sentinel-2 SCL"),
    "downloads/openeo_netcdf": (58, "red, nir", {0}, "Sentinel-2 SCL"),
}


@needs_data
@pytest.mark.parametrize("folder", REAL)
def test_real_folders_are_understood(folder):
    log = Lines()
    rows = list_scenes(str(DATA / folder), Query(), log)
    count, bands, offsets, mask = REAL[folder]
    assert len({row.date for row in rows}) == count and not log.warnings
    assert {(r.bands, r.scale, r.mask, r.used) for r in rows} == {(bands, 1e-4, mask, True)}
    assert all(row.offset == min(offsets) * (row.date >= "2022-01-25") for row in rows)


@needs_data
def test_a_series_beside_its_truth_gives_all_its_dates():
    rows = list_scenes(str(DATA / "series" / "scrub"), Query())
    assert len({row.date for row in rows if row.used and row.mask == "non-zero is a gap"}) == 30


@pytest.mark.parametrize("seed", range(12))
def test_any_generated_world_comes_out_as_it_was_seen(downloads, seed):
    """Tiles that overlap, sensors, namings, kinds of no data, stray files and earlier results."""
    rng, folder = np.random.default_rng(seed), downloads.folder
    days = [date(2021, 5, 1) + timedelta(int(n)) for n in np.cumsum(rng.integers(1, 20, 4))]
    tiles = [[(0, 40)], [(0, 24), (16, 40)], [(0, 20), (20, 40)]][rng.integers(3)]
    kinds, seen = (
        rng.choice(["safe", "stacked", "by band", "zeros", "float"], 2),
        np.zeros(MASKS.shape, bool),
    )
    spelling = rng.choice(["%Y-%m-%d", "%Y%m%d", "%Y_%m_%d", "doy%Y%j"])
    for n, day in enumerate(days):
        for number, (left, right) in enumerate(tiles):
            mask = np.kron(rng.random((5, 5)) < 0.25 * (n > 0), np.ones((8, 8), bool))[
                :, left:right
            ]
            image = np.where(mask[..., None], 6000, TRUTH[:, left:right, :, n]).astype("u2")
            empty = np.arange(40)[:, None] >= 40 - 6 * rng.integers(2) * (n > 0)
            image *= ~empty[..., None]
            seen[:, left:right, n] |= ~mask & ~empty
            place = {"transform": (TRANSFORM[0] + 10 * left, *TRANSFORM[1:])}
            kind, classes = kinds[rng.integers(2)], (np.where(mask, 9, 4) * ~empty).astype("u1")
            stem = folder / ("west", "east")[number] / f"S2_{day.strftime(spelling)}"
            if kind == "safe":
                tile = ("33TUG", "33TVG")[number]
                write.sentinel2(
                    folder, day, image, mask, rng.choice([301, 509]), tile=tile, **place
                )
            elif kind == "stacked":
                named(
                    Path(f"{stem}.tif"), np.dstack([image, classes]), (*NUMBERS, "SCL"), 0, **place
                )
            elif kind == "by band":
                for band, plane in zip((*NAMES, "SCL"), (*np.moveaxis(image, 2, 0), classes)):
                    write_raster(Path(f"{stem}_{band}.tif"), plane, **place)
            else:
                hidden = (mask | empty)[..., None]
                values = (
                    image * ~hidden
                    if kind == "zeros"
                    else np.where(hidden, np.nan, image / 1e4).astype("f4")
                )
                named(Path(f"{stem}_export.tif"), values, NUMBERS, **place)
    write_raster(folder / f"{days[1]}_true_colour.tif", (IMAGE[:, :, :3, 1] // 30).astype("u1"))
    named(
        folder / "old" / f"{days[2]}_error.tif",
        IMAGE[..., 0].astype("f4"),
        [f"error: {e}" for e in NAMES],
    )
    (folder / "notes.txt").write_text("2021-01-01")
    found = downloads()
    assert list(found) == list(map(str, days))
    errors = np.abs(np.stack(list(found.values()), 3) * 1e4 - TRUTH).max(2)
    assert errors[seen].max() < 0.01 and errors[~seen].mean() < 400
