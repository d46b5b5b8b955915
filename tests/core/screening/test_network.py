"""The network runs as it was fitted, on any bands, and stays out of what is not light."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nlfctn_qgis.core import InpaintError, restore
from nlfctn_qgis.core.screening.evidence import ROLES, Cells
from nlfctn_qgis.core.screening.network import Scrutiny, judge, load_fits, weights_files
from scripts.landscape import cloudy_season
from scripts.recorded_case import RECORDS, SAMPLED, recorded_cells

SEASON = cloudy_season(64, [0, 0.3, 0, -0.3, 0, 0], seed=1)
NAMED = {"bands": ["blue", "green", "red", "nir"], "scale": 1e-4, "effort": "fast"}


@pytest.mark.parametrize("name", ["named", "unnamed"])
def test_each_fits_inference_gives_what_its_training_recorded(name, runtime):
    for path, fit in zip(weights_files(), load_fits()):
        recorded = json.loads((RECORDS / path.name).read_text())
        verdict = judge(recorded_cells()[name], runtime, Scrutiny(passes=3, negligible=-1), [fit])
        for part in ("clear_sky", "haze"):
            np.testing.assert_allclose(
                getattr(verdict, part)[SAMPLED], recorded[f"{name} {part}"], 5e-3, 2e-3
            )
        assert path.stat().st_size < 500_000


def test_on_few_dates_only_what_all_fits_doubt_is_doubted(runtime):
    cells, once = recorded_cells()["named"], Scrutiny(passes=1)
    pair = replace(
        cells, **{name: getattr(cells, name)[:2] for name in ("values", "known", "classes", "days")}
    )
    each = [judge(pair, runtime, once, [fit]).clear_sky for fit in load_fits()]
    assert len(each) >= 3
    agreed, both = judge(pair, runtime, once).clear_sky, pair.known.all(0)
    np.testing.assert_array_equal((agreed < 0.5)[:, both], (np.max(each, 0) < 0.5)[:, both])
    assert (np.min(each, 0) < 0.5)[:, both].sum() > (agreed < 0.5)[:, both].sum()


def test_dates_that_only_guide_keep_the_first_verdict(runtime):
    cells = recorded_cells()["named"]
    first = judge(cells, runtime, Scrutiny(passes=1, fits=1)).clear_sky
    whole = judge(cells, runtime, Scrutiny(negligible=-1)).clear_sky
    focused = judge(cells, runtime, Scrutiny(negligible=-1, focus=(1, None))).clear_sky
    np.testing.assert_array_equal(focused[0], first[0])
    assert np.abs(focused - whole)[1:].mean() < np.abs(first - whole)[1:].mean() / 2


@given(
    st.integers(1, 5),
    st.lists(st.sampled_from(ROLES), min_size=1, max_size=4),
    st.tuples(st.integers(1, 20), st.integers(1, 20)),
    st.sampled_from([0, 1e-6, 1, 1e6]),
    st.floats(0, 1),
)
def test_any_window_gets_a_finite_verdict(runtime, dates, roles, shape, size, hidden):
    rng = np.random.default_rng(dates)
    values = (size * rng.random((dates, len(roles), *shape))).astype(np.float32)
    known, days = rng.random((dates, *shape)) >= hidden, np.cumsum(rng.integers(0, 400, dates))
    verdict = judge(
        Cells(values, known, np.zeros(known.shape, "u1"), days, roles, size == 1),
        runtime,
        Scrutiny(),
    )
    assert ((verdict.clear_sky >= 0) & (verdict.clear_sky <= 1)).all()
    assert np.isfinite(verdict.contamination).all() and np.isfinite(verdict.haze).all()


def test_each_value_gets_a_clearness():
    clearness = restore(SEASON.image, SEASON.gaps, **NAMED).clearness
    assert not clearness[SEASON.gaps].any() and np.median(clearness[..., [0, 2, 4, 5]]) > 0.95
    assert clearness[SEASON.opacity[..., 3] > 0.5, :, 3].mean() < 0.05


def test_the_order_of_named_bands_does_not_change_the_verdict():
    plain = restore(SEASON.image, SEASON.gaps, **NAMED)
    turned = restore(
        SEASON.image[:, :, ::-1], SEASON.gaps, **{**NAMED, "bands": NAMED["bands"][::-1]}
    )
    np.testing.assert_allclose(turned.clearness, plain.clearness, atol=0.01)


@pytest.mark.parametrize(("scale", "offset"), [(0.01, 270), (0.02, -10)], ids=["kelvin", "celsius"])
def test_a_temperature_is_never_replaced(scale, offset):
    heat = SEASON.image[:, :, 3:] * scale + offset
    result = restore(heat, SEASON.gaps[:, :, 3:], effort="fast", missed="replace")
    assert not result.missed.any()


@pytest.mark.parametrize("setting", [{"bands": ["red"]}, {"bands": ["purple"] * 4}, {"scale": 0}])
def test_bad_names_and_scales_are_explained(setting):
    with pytest.raises(InpaintError, match="bands|scale"):
        restore(SEASON.image, SEASON.gaps, **setting)
