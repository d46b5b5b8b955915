"""Dates and scene names outrank position."""

from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nlfctn_qgis.core import InpaintError
from nlfctn_qgis.raster.masking.pairing import masks_of

# For a date: the names of its bands' files, and of its mask.
PRODUCTS = [
    (["HLS.S30.T13RCN.{0:%Y%j}T173909.v2.0.B04"], "HLS.S30.T13RCN.{0:%Y%j}T173909.v2.0.Fmask"),
    (
        ["MOD09GA.A{0:%Y%j}.h18v04.061.2024001000000.b01"],
        "MOD09GA.A{0:%Y%j}.h18v04.061.2024001000000.state_1km",
    ),
    (
        ["LC08_L2SP_190031_{0:%Y%m%d}_20240101_02_T1_SR_B" + band for band in "45"],
        "LC08_L2SP_190031_{0:%Y%m%d}_20240101_02_T1_QA_PIXEL",
    ),
    (
        ["T33TUG_{0:%Y%m%d}T100031_" + b for b in ("B04_10m", "B11_20m")],
        "T33TUG_{0:%Y%m%d}T100031_SCL_20m",
    ),
    (["field {0:%d %B %Y}"], "clouds_{0:%Y-%m-%d}"),
]
DAYS = st.lists(st.dates(date(2001, 1, 1), date(2023, 1, 1)), min_size=2, max_size=5, unique=True)


@settings(max_examples=150)
@given(st.sampled_from(PRODUCTS), DAYS, st.integers(1, 5), st.randoms(use_true_random=False))
def test_any_order_gives_each_raster_the_mask_of_its_date(product, days, masked, random):
    rasters = [(day, name.format(day)) for day in days for name in product[0]]
    masks = [(day, product[1].format(day)) for day in days[:masked]]
    random.shuffle(rasters)
    random.shuffle(masks)
    paired = masks_of([name for _, name in rasters], [name for _, name in masks])
    for (day, _), found in zip(rasters, paired):
        assert [masks[n][0] for n in found] == [day] * (day in days[:masked])


@pytest.mark.parametrize(
    ("rasters", "masks", "expected"),
    [
        ("june july", "july_mask june_mask", [[1], [0]]),
        ("a_20230605 a_20230613", "scl_20230605 drawn_2023-06-05 scl_20230613", [[0, 1], [2]]),
        ("T33TUG_20230605 T33TVG_20230605", "T33TVG_20230605_SCL T33TUG_20230605_SCL", [[1], [0]]),
        ("a_20230605 a_20230613", "lake", [[0], [0]]),
    ],
)
def test_names_decide(rasters, masks, expected):
    assert masks_of(rasters.split(), masks.split()) == expected


@pytest.mark.parametrize("masks", ["m_20230605 m_20230614", "m_20230614"])
def test_a_mask_of_another_date_is_refused(masks):
    with pytest.raises(InpaintError, match="m_20230614"):
        masks_of(["a_20230605", "a_20230613"], masks.split())
