"""Indices and composites are what plain NumPy makes of the same results."""

from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from osgeo import gdal
from qgis.core import Qgis, QgsProcessingException, QgsProject, QgsRasterLayer

from nlfctn_qgis.core import InpaintError
from nlfctn_qgis.raster.derived.composites import time_shares
from nlfctn_qgis.raster.derived.formulas import Formula
from scripts.rasters import read_raster

from ...runner import Log
from .conftest import DAYS

VALUES = {"blue": 0.04, "green": 0.08, "red": 0.05, "nir08": 0.4, "swir16": 0.2, "swir22": 0.1}


def value_of(text):
    planes = {number: np.array([value]) for number, value in enumerate(VALUES.values(), 1)}
    return Formula(text, list(VALUES))(planes)[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (" NDVI ", 0.35 / 0.45),
        ("evi", 2.5 * 0.35 / 1.4),
        ("ndwi", -0.32 / 0.48),
        ("ndmi", 0.2 / 0.6),
        ("nbr", 0.3 / 0.5),
        ("ndsi", -0.12 / 0.28),
        ("SWIR1", 0.2),
        ('=("nir" − Red) × 2', 0.7),
        ("-red^2 + sqrt(max(nir, 0.25, red))", 0.4**0.5 - 0.0025),
        ("100 * ndmi", 100 / 3),
    ],
)
def test_an_index_is_read_by_name_or_as_arithmetic(text, expected):
    assert value_of(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "red.real",
        "red * 0,5",
        "red if nir else 1",
        "2",
        "red # nir",
        "purple",
        "(" * 300,
    ],
)
def test_anything_else_is_refused_with_the_bands(text):
    with pytest.raises(InpaintError, match="blue, green, red"):
        value_of(text)


@given(
    st.lists(
        st.sampled_from([*"()+-*/^,. 09e", "red", "nir", "max", "ndvi", "1e400", "\0"]), max_size=12
    )
)
def test_any_text_gives_a_number_nothing_or_a_message(parts):
    try:
        assert not np.isinf(value_of("".join(parts)))
    except InpaintError as error:
        assert "index" in str(error)


def test_an_index_series_has_dated_bands_and_carries_the_error(series, run):
    run(
        "indexseries",
        INPUT_FOLDER=str(series.folder),
        OUTPUT=str(run.path()),
        OUTPUT_ERROR=str(run.path()),
    )
    index, error = (read_raster(run.results[key]) for key in ("OUTPUT", "OUTPUT_ERROR"))
    np.testing.assert_allclose(index, series.ndvi, atol=1e-6)
    (red, infrared), (of_red, of_infrared) = (
        np.moveaxis(a[:, :, 2:], 2, 0) for a in (series.values, series.errors)
    )
    expected = 2 * np.hypot(infrared * of_red, red * of_infrared) / (infrared + red) ** 2
    np.testing.assert_allclose(error, expected, 2e-3)
    file, layer = gdal.Open(run.results["OUTPUT"]), QgsRasterLayer(run.results["OUTPUT"])
    assert [file.GetRasterBand(n + 1).GetDescription() for n in range(7)] == list(map(str, DAYS))
    assert index.dtype == np.float32 and layer.renderer().type() == "singlebandpseudocolor"
    QgsProject.instance().addMapLayer(layer)
    if Qgis.versionInt() >= 33800:
        ranges = layer.temporalProperties().fixedRangePerBand()
        assert [ranges[n + 1].begin().date().toPyDate() for n in range(7)] == DAYS


def test_a_missing_band_is_named_and_a_cancel_leaves_nothing(series, run):
    given = {"INPUT_FOLDER": str(series.folder), "OUTPUT": str(run.path())}
    with pytest.raises(QgsProcessingException, match="needs the band swir22"):
        run("indexseries", INDEX="nbr", **given)
    log = Log()
    log.progressChanged.connect(lambda _: log.cancel())
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run("indexseries", log, **given)
    assert not list(run.folder.iterdir())


def composites(series, run, **choices):
    run("composite", INPUT_FOLDER=str(series.folder), OUTPUT_FOLDER=str(run.path("")), **choices)
    return {path[-14:-4]: read_raster(path) for path in run.results["OUTPUTS"]}


def test_a_mean_is_over_days_and_not_over_acquisitions(series, run):
    found, knots = composites(series, run), [day.toordinal() for day in DAYS]
    assert (
        list(found) == [f"2023-0{month}-01" for month in (4, 5, 6, 7)]
        and "2023-06-01" in run.log.warnings[0]
    )
    april, own = range(knots[0], date(2023, 5, 1).toordinal()), [d.month == 4 for d in DAYS]
    expected = np.apply_along_axis(
        lambda curve: np.interp(april, np.compress(own, knots), curve[own]).mean(), 3, series.values
    )
    np.testing.assert_allclose(found["2023-04-01"], expected, atol=1e-6)
    # They are results themselves.
    index = run(
        "indexseries",
        INPUT_FOLDER=run.results["OUTPUT_FOLDER"],
        INDEX="red",
        OUTPUT=str(run.path()),
    )
    np.testing.assert_allclose(read_raster(index["OUTPUT"])[..., 0], expected[..., 2], atol=1e-6)


def test_the_median_and_the_greenest_date(series, run):
    found = composites(series, run, PERIOD=1, STATISTIC=1)
    np.testing.assert_allclose(found["2023-04-01"], np.median(series.values[..., :5], 3), atol=1e-6)
    np.testing.assert_allclose(found["2023-07-01"], series.values[..., 5:].mean(3), atol=1e-6)
    (greenest,) = composites(series, run, PERIOD=3, STATISTIC=2).values()
    expected = np.take_along_axis(series.values, series.ndvi.argmax(2)[..., None, None], 3)
    np.testing.assert_allclose(greenest, expected[..., 0], atol=1e-6)
    with pytest.raises(QgsProcessingException, match="another folder"):
        run("composite", INPUT_FOLDER=str(series.folder), OUTPUT_FOLDER=str(series.folder))


@given(st.lists(st.integers(1, 400), min_size=1, max_size=9, unique=True))
def test_time_shares_give_a_straight_lines_middle(numbers):
    days = [date.fromordinal(738000 + n) for n in sorted(numbers)]
    shares = time_shares(days, date(2000, 1, 1), date(2030, 1, 1))
    assert shares @ sorted(numbers) == pytest.approx((min(numbers) + max(numbers)) / 2)
