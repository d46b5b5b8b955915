"""Typed text, layer names, and fitting values into types."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nlfctn_qgis.core import InpaintError
from nlfctn_qgis.core.masks.rules import parse_band_numbers, parse_ranges
from nlfctn_qgis.core.options import parse_ranks
from nlfctn_qgis.core.pipeline.storing import to_stored
from nlfctn_qgis.core.work.executors import scheduler_address
from nlfctn_qgis.raster.masking.pairing import looks_misordered, pair_masks
from nlfctn_qgis.raster.writing.formats import parse_creation_options


@given(
    st.lists(st.tuples(st.integers(0, 70000), st.integers(0, 9)), max_size=6),
    st.sampled_from([",", "; ", " ", " , ", "\u00a0", "，", "\r\n"]),
    st.sampled_from(["-", " - ", "–", ".."]),
)
def test_lists_are_read_however_they_are_typed(items, separator, dash):
    text = separator.join(f"{low}{dash}{low + more}" if more else str(low) for low, more in items)
    assert parse_ranges(f" {text} ") == [(low, low + more) for low, more in items]


def test_negative_and_decimal_values():
    assert parse_ranges("-9999, -3--1; 0.5,-7") == [(-9999, -9999), (-3, -1), (0.5, 0.5), (-7, -7)]
    assert parse_ranges("-9999 -1 -.5") == [(-9999, -9999), (-1, -1), (-0.5, -0.5)]
    assert parse_ranges("-5 - 1, -5 - -1, 8 -10") == [(-5, 1), (-5, -1), (8, 10)]


@pytest.mark.parametrize("text", ["cloud", "10-8", "3-", "1-2-3", "4x", "__import__('os')"])
def test_bad_lists_are_refused(text):
    with pytest.raises(InpaintError, match="such as 3, 8-10"):
        parse_ranges(text)


@settings(max_examples=300)
@given(st.text("0123456789 ,;-.=|[]():ea²٣\n", max_size=12))
def test_parsers_answer_or_explain(text):
    for parse in (parse_ranges, parse_band_numbers, parse_creation_options, scheduler_address):
        with suppress(InpaintError):
            assert isinstance(parse(text), (list, tuple))
    with suppress(InpaintError):
        assert all(1 <= rank <= 64 for rank in parse_ranks(text, "ranks") or ())


def test_ranks_and_creation_options():
    assert parse_ranks(" (6, 2;4) ", "ranks") == (6, 2, 4)
    for text in (
        "COMPRESS=LZW|PREDICTOR=2",
        "-co COMPRESS = LZW -co PREDICTOR=2",
        "COMPRESS=LZW, PREDICTOR=2",
    ):
        assert parse_creation_options(text) == ("COMPRESS=LZW", "PREDICTOR=2")


@pytest.mark.parametrize(
    ("rasters", "masks", "expected"),
    [
        ("a b", "y x", [0, 1]),
        ("a b c", "m", [0, 0, 0]),
        ("june july august", "august_cloud June-mask", [1, None, 0]),
        ("date_1 date_2 date_10", "mask_10 mask_1", [1, None, 0]),
        (
            "S2_20220104T000604_ms S2_20220105_ms S2_20220110_ms",
            "2022-01-10_scl 2022-01-04_scl",
            [1, None, 0],
        ),
        (
            "LE70220491999322EDC01 LE70220492002106EDC00 x_20030101",
            "f_2002-04-16 f_1999-11-18",
            [1, 0, None],
        ),
        (
            "L_20200101_B1 L_20200101_B2 L_20200202_B1 L_20200202_B2",
            "L_20200202_QA L_20200101_QA",
            [1, 1, 0, 0],
        ),
        (
            "T31_20200101 T32_20200101 T31_20200202",
            "T32_20200101_scl T31_20200202_scl",
            [None, 0, 1],
        ),
    ],
)
def test_masks_pair_with_their_rasters(rasters, masks, expected):
    assert pair_masks(rasters.split(), masks.split()) == expected


@pytest.mark.parametrize(
    ("rasters", "masks"),
    [
        ("a b c", "x y"),
        ("a b c", "a_cloud a_shadow"),
        ("a b", "a b c"),
        ("a a b", "a_mask b_mask"),
        ("north_20200101 south_20200101 x_20200202", "m_20200101 m_20200202"),
    ],
)
def test_ambiguous_masks_are_an_error_that_lists_the_layers(rasters, masks):
    with pytest.raises(InpaintError) as raised:
        pair_masks(rasters.split(), masks.split())
    assert all(", ".join(names.split()) in str(raised.value) for names in (rasters, masks))


def test_masks_in_another_date_order_are_noticed():
    assert looks_misordered(["a_20200101", "a_20200202"], ["m_20200202", "m_20200101"])
    assert not looks_misordered(["a_20200101", "a_20200202"], ["m_20200101", "m_20200202"])


@settings(max_examples=200)
@given(
    st.sampled_from(["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"]),
    st.floats(-1e300, 1e300),
    st.integers(0, 127),
)
def test_a_stored_value_is_near_finite_and_never_nodata(kind, value, nodata):
    dtype = np.dtype(kind)
    stored = to_stored(np.array([value, nodata, nodata + 0.3]), dtype, [(dtype.type(nodata),) * 2])
    assert stored.dtype == dtype and np.isfinite(stored).all() and (stored != nodata).all()
    assert np.abs(stored[1:].astype(float) - nodata).max() <= 1
    assert float(stored[0]) * value >= 0 or abs(value) < 1
