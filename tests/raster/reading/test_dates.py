"""Dates in names, typed lists, metadata and time axes."""

from contextlib import suppress
from datetime import date, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from osgeo import gdal

from nlfctn_qgis.core import InpaintError
from nlfctn_qgis.core.masks.rules import parse_valid_range
from nlfctn_qgis.raster.reading.dates import dates_in, on_time_axis, parse_dates
from nlfctn_qgis.raster.reading.names import band_in, scene_in
from nlfctn_qgis.raster.removing import parse_band_names

from ...support import CLOUD, SCENE

DAYS = st.dates(date(1984, 1, 1), date(2035, 12, 31))
NAMES = [
    "S2A_MSIL2A_{:%Y%m%d}T115411_N0400_R023_T29UNU_20361005T164454",
    "LC08_L2SP_098084_{:%Y%m%d}_20360508_02_T1_SR_B4",
    "LE7022049{:%Y%j}EDC00",
    "HLS.S30.T13RCN.{:%Y%j}T173909.v2.0.B04",
    "MOD11A1.A{:%Y%j}.h18v04.061.2036001123456",
    "MOD13Q1.061__250m_16_days_NDVI_doy{:%Y%j}_aid0001",
    "{:%Y-%m-%d}-00_00_2036-01-01-23_59_Sentinel-2_L2A_B04_(Raw)",
    "{:%Y%m%d}_101530_24_2464_3B_AnalyticMS_SR",
    "ndvi {:%Y_%m_%d}",
    "farm {:%d %b %Y}",
    "{:%B %d, %Y} true colour",
]


@settings(max_examples=300)
@given(st.sampled_from(NAMES), DAYS)
def test_a_name_gives_its_acquisitions_date(name, day):
    assert dates_in([name.format(day)])[0].date() == day


@pytest.mark.parametrize("name", ["T33TUG_B04_10m", "tile_12345678", "05-06-2023", "dem_v20230605"])
def test_a_name_with_no_sure_date_gives_none(name):
    assert dates_in([name]) == [None]


def test_one_name_can_settle_the_order_of_day_and_month():
    assert dates_in(["05-06-2023", "25-06-2023"])[0] == datetime(2023, 6, 5)
    assert dates_in(["05-06-2023", "05-26-2023"])[0] == datetime(2023, 5, 6)


@settings(max_examples=150)
@given(
    st.lists(DAYS, max_size=5),
    st.sampled_from(
        ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d %B %Y", "%Y–%m–%d", "'%Y-%m-%dT00:00:00Z'"]
    ),
    st.sampled_from([",", "; ", " ", " , ", "\u00a0", "，", "\r\n", "\t"]),
    st.sampled_from([str.upper, str.lower]),
)
def test_typed_dates_are_read_however_they_are_typed(days, spelling, separator, case):
    text = case(separator.join(day.strftime(spelling) for day in days))
    assert [each.date() for each in parse_dates(f" {text} ")] == days


@pytest.mark.parametrize(
    "text", ["2023-02-30", "2023-13-01", "yesterday", "05/06/2023", "2023-06-05 and"]
)
def test_bad_typed_dates_are_refused(text):
    with pytest.raises(InpaintError, match="year-month-day"):
        parse_dates(text)


@settings(max_examples=300)
@given(st.text("0129 ,;-./:TZjune", max_size=22))
def test_parsers_answer_or_explain(text):
    assert len(dates_in([text])) == 1 and "," not in "".join(parse_band_names(text))
    with suppress(InpaintError):
        assert all(1950 <= each.year < 2100 for each in parse_dates(text))
    with suppress(InpaintError):
        low, high = parse_valid_range(text) or (0, 1)
        assert low < high


@given(
    st.integers(-9999, 9999),
    st.integers(1, 9999),
    st.sampled_from([",", "; ", " ", " to ", " TO ", ".."]),
)
def test_a_valid_range_is_read_however_it_is_typed(low, more, separator):
    assert parse_valid_range(f" {low / 4}{separator}{low / 4 + more} ") == (low / 4, low / 4 + more)


@pytest.mark.parametrize(
    ("value", "units", "calendar", "expected"),
    [
        (31, "days since 2015-08-01", "", datetime(2015, 9, 1)),
        (1.5, "Hours since 1990-1-1 06:00:00", "gregorian", datetime(1990, 1, 1, 7, 30)),
        (86400e9, "nanoseconds since 1970-01-01", "", datetime(1970, 1, 2)),
        (14, "months since 2000-01-01", "", datetime(2001, 3, 1)),
        (365 * 8, "days since 2000-01-01", "noleap", datetime(2008, 1, 1)),
        (0, "hours since 2020-01-01 06:00:00 +10:00", "", datetime(2019, 12, 31, 20)),
        (360 + 59, "days since 2000-01-01", "360_day", datetime(2001, 2, 28)),
        (366 + 60, "days since 2001-01-01", "all_leap", datetime(2002, 3, 1)),
        (0, "days since 2000-01-01", "julian", datetime(2000, 1, 14)),
        (3, "metres", "", None),
    ],
)
def test_time_axes(value, units, calendar, expected):
    assert on_time_axis(value, units, calendar) == expected


def test_a_scenes_files_differ_only_in_band_and_resolution():
    names = [f"T33TUG_20230605T100031_{part}" for part in ("B04_10m", "B8A_20m", "B01_60m")]
    assert list(map(band_in, names)) == ["4", "8a", "1"] and len(set(map(scene_in, names))) == 1


def moments(jobs):
    return [layer.views[0].moment for layer in jobs.outcome.layers]


def test_typed_dates_outrank_metadata_which_outranks_names(jobs):
    paths = [jobs.file(SCENE[..., n], f"a_2023060{n + 1}.tif") for n in range(2)]
    gdal.Open(paths[1], gdal.GA_Update).SetMetadataItem("ACQUISITION_DATE", "2023-07-04")
    jobs.series(paths, [CLOUD, None])
    assert moments(jobs) == [datetime(2023, 6, 1), datetime(2023, 7, 4)]
    assert '2023-07-04  "a_20230602": no mask' in jobs.log
    jobs.series(paths, [CLOUD, None], dates=parse_dates("2020-01-02 2020-01-01"))
    assert moments(jobs) == [datetime(2020, 1, 2), datetime(2020, 1, 1)]
    with pytest.raises(InpaintError, match="1 dates were typed, but the rasters hold 2"):
        jobs.series(paths, dates=parse_dates("2020-01-02"))


def test_an_ambiguous_date_falls_back_to_the_order_with_a_warning(jobs):
    jobs.series(
        [jobs.file(SCENE[..., n], f"0{n + 1}-06-2023.tif") for n in range(2)], [CLOUD, None]
    )
    assert moments(jobs) == [None, None] and "day or its month first" in jobs.log.warnings[0]


def test_the_order_of_dated_files_does_not_matter(jobs):
    paths = [jobs.file(SCENE[..., n], f"a_2023060{n + 1}.tif") for n in range(3)]
    masks = [CLOUD, CLOUD[::-1], None]
    np.testing.assert_array_equal(
        jobs.series(paths, masks), jobs.series(paths[::-1], masks[::-1])[::-1]
    )
