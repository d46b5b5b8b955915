"""Units, names and derived values come out right, and not only with a warning."""

import csv
import json
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException

from scripts.downloads import export
from scripts.landscape import cloudy_season
from scripts.rasters import read_raster, write_raster

from ...raster.products.test_any_folder import named
from .support import X, Y, boxes, exported, stacked

SEASON = cloudy_season(32, [0, 0.3, 0, 0, 0], seed=6)
RED, INFRARED = (SEASON.truth[:, :, band, 0].astype(float) for band in (2, 3))
NDVI = (INFRARED - RED) / (INFRARED + RED)


def index_of(run, index="ndvi", **more):
    run.remove_clouds(run.folder / "in", OUTPUT_FOLDER=(out := str(run.path(""))), **more)
    return read_raster(
        run("indexseries", INPUT_FOLDER=out, INDEX=index, OUTPUT=str(run.path()))["OUTPUT"]
    )


def rows_of(run, folder, features, **more):
    run("curves", INPUT_FOLDER=str(folder), FEATURES=features, OUTPUT=str(run.path(".csv")), **more)
    return list(csv.DictReader(Path(run.results["OUTPUT"]).read_text("utf-8-sig").splitlines()))


@pytest.mark.parametrize("offset", [None, -0.2])
def test_a_typed_scale_keeps_landsats_offset(run, offset):
    for place, day in enumerate(SEASON.dates):
        stored = np.round((SEASON.image[..., place] * 1e-4 + 0.2) / 2.75e-5)
        flags = np.where(SEASON.masks[..., place], 22280, 21824)
        run.file(np.dstack([stored, flags]).astype("u2"), f"in/LC08_204033_{day:%Y%m%d}.tif")
    typed = {
        "BAND_NAMES": "blue,green,red,nir,qa_pixel",
        "VALUE_SCALE": 2.75e-5,
        "VALUE_OFFSET": offset,
    }
    np.testing.assert_allclose(index_of(run, **typed)[..., 0], NDVI, atol=2e-3)


def test_a_divisor_is_not_multiplied(run):
    for place in range(5):
        stem = run.folder / f"in/MOD13Q1.A2023{145 + 16 * place}.h17v05.061.2023300000000"
        file = named(
            Path(f"{stem}_NDVI.tif"), (1e4 * NDVI).astype("i2"), ["250m 16 days NDVI"], -9999
        )
        file.GetRasterBand(1).SetScale(10000)
        del file
    np.testing.assert_allclose(index_of(run)[..., 0], NDVI, atol=2e-4)


def test_a_mask_serves_the_bands_beside_an_index(run):
    for place, day in enumerate(SEASON.dates):
        image, classes = SEASON.image[..., place], np.where(SEASON.masks[..., place], 9, 4)
        for kind, values in {
            "BOA": image,
            "SCL": classes.astype("u1"),
            "NDVI": (1e4 * NDVI).astype("i2"),
        }.items():
            write_raster(
                run.folder / f"in/{kind}/S2A2A_{day:%Y%m%d}_037_farm_{kind}_10.tif", values
            )
    assert read_raster(run.remove_clouds(run.folder / "in", OUTPUT_FILLED=True)[0]).shape[2] == 4
    np.testing.assert_array_equal(
        stacked(run.results["FILLED_OUTPUTS"])[:, :, 0] == 1, SEASON.masks
    )


def test_a_last_band_of_a_few_classes_is_the_mask(run):
    for place, day in enumerate(SEASON.dates):
        classes = 4 * SEASON.masks[..., place] + 2 * (np.arange(32) == 0) * (place == 1)
        values = np.dstack([SEASON.image[..., place], classes.clip(0, 4)]).astype("i2")
        named(run.folder / f"in/{day}.tif", values, ["blue", "green", "red", "nir", "Band 5"])
    run.remove_clouds(run.folder / "in", MASK_TYPE=6, OUTPUT_FILLED=True)
    assert (stacked(run.results["FILLED_OUTPUTS"])[:, :, 0][SEASON.masks] == 1).all()


@pytest.mark.parametrize(
    "names", [("nbart_blue", "nbart_green", "nbart_red", "nbart_nir"), ("B02", "B03", "B04", "B08")]
)
def test_a_name_that_is_known_in_a_file_is_known_in_a_formula(run, names):
    for place, day in enumerate(SEASON.dates):
        export(
            run.folder / f"in/S2_{day}.tif",
            SEASON.image[..., place],
            SEASON.masks[..., place],
            names=names,
        )
    index_of(run, f"ndvi; {names[3]} - red; max(ndvi, 0.5); nir * 10\u2074")
    expected = np.dstack([NDVI, (INFRARED - RED) * 1e-4, np.maximum(NDVI, 0.5), INFRARED])
    bands = gdal.Open(run.results["OUTPUT"])
    first = [
        n
        for n in range(20)
        if bands.GetRasterBand(n + 1).GetDescription().startswith(str(SEASON.dates[0]))
    ]
    found = read_raster(run.results["OUTPUT"])[..., first]
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5)


def test_what_cannot_be_read_as_meant_is_refused_with_its_cure(run):
    for place, day in enumerate(SEASON.dates):
        run.file(SEASON.truth[..., place], f"in/subset_{day}.tif")
    with pytest.raises(QgsProcessingException, match="unnamed"):
        index_of(run)
    with pytest.raises(QgsProcessingException, match="point"):
        index_of(run, "max(ndvi, 0,2)", BAND_NAMES="blue green red nir")
    with pytest.raises(QgsProcessingException, match="(?i)resolution"):
        index_of(run, RESOLUTION=40_000)
    with pytest.raises(QgsProcessingException, match="STEP_DAYS"):
        index_of(run, START_DATE="2023-04-04", END_DATE="2023-04-04")


def test_a_ratio_of_noise_has_no_value(run):
    rng = np.random.default_rng(0)
    for day in SEASON.dates:
        image = SEASON.truth[..., 0].astype(float)
        image[:16] = rng.normal([150, 200, 60, -20], 25, image[:16].shape)
        export(run.folder / f"in/S2_{day}.tif", image.round(), SEASON.masks[..., 0])
    found = index_of(run, MISSED_CLOUDS=2)
    assert np.isnan(found[:16]).mean() > 0.5 and np.nanmax(np.abs(found)) <= 1
    np.testing.assert_allclose(found[16:, :, 0], NDVI[16:], atol=1e-5)


def test_curves_give_the_spread_and_the_cover_and_refuse_a_line(run):
    out = Path(run.remove_clouds(exported(run.folder / "in", SEASON), OUTPUT_DAYS=True)[0]).parent
    row = rows_of(run, out, boxes(run.path(".geojson"), (4, 28, 10, 44)), INDEX="ndvi; all")[0]
    found = [
        float(row[key]) for key in ("median", "std", "pixels", "covered", "days_from_observation")
    ]
    part = NDVI[4:10, 28:]
    np.testing.assert_allclose(found, [np.median(part), part.std(), 24, 0.25, 0], atol=2e-3)
    assert row["index"] == "ndvi" and run.log.warnings
    line = {"type": "LineString", "coordinates": [[X + 1, Y - 55], [X + 319, Y - 55]]}
    crs, path = {"type": "name", "properties": {"name": "EPSG:32633"}}, run.path(".geojson")
    path.write_text(json.dumps({"type": "Feature", "crs": crs, "properties": {}, "geometry": line}))
    with pytest.raises(QgsProcessingException, match="lines. Buffer them"):
        rows_of(run, out, str(path))


def test_curves_take_the_results_of_inpaint_several_rasters(run):
    paths = [str(run.folder / "in" / f"S2_{day}.tif") for day in SEASON.dates]
    exported(run.folder / "in", SEASON)
    run.series(paths, MASK_BAND=5, MASK_TYPE=4)
    row = rows_of(run, run.results["OUTPUT_FOLDER"], boxes(run.path(".geojson"), (4, 8, 10, 20)))[0]
    assert float(row["value"]) == pytest.approx(NDVI[4:10, 8:20].mean(), abs=1e-4)


def test_a_composite_draws_on_its_own_period_or_has_an_error_to_match(run):
    days = [date(2023, 4, 1) + timedelta(n) for n in (0, 10, 20, 120, 130, 140)]
    for day in days:
        export(
            run.folder / f"in/S2_{day}.tif",
            SEASON.truth[..., 0] * (1 + (day.month > 4)),
            SEASON.masks[..., 0],
        )
    out = Path(run.remove_clouds(run.folder / "in", MISSED_CLOUDS=2, OUTPUT_ERROR=True)[0]).parent
    run("composite", INPUT_FOLDER=str(out), OUTPUT_FOLDER=str(months := run.path("")))
    np.testing.assert_allclose(
        read_raster(months / "2023-04-01.tif")[..., 3], INFRARED * 1e-4, rtol=1e-5
    )
    assert (read_raster(months / "2023-06-01_error.tif")[..., 3] > 0.1 * INFRARED * 1e-4).all()


def test_snowy_dates_do_not_turn_a_mask_round(run):
    thin = np.arange(32) < 12
    for place, day in enumerate(SEASON.dates):
        image = SEASON.truth[..., place] + (6000 if place < 3 else 300 * thin[:, None])
        named(run.folder / f"in/{day}.tif", image.astype("i2"), ["blue", "green", "red", "nir"])
        run.file(np.tile(thin & (place > 2), (32, 1)), f"in/{day}_mask.tif")
    run.remove_clouds(run.folder / "in", MISSED_CLOUDS=2, OUTPUT_FILLED=True)
    filled = stacked(run.results["FILLED_OUTPUTS"])
    assert filled[:, thin][..., 3:].all() and not filled[:, ~thin].any()
