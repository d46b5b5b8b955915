"""Dates, dates that are masked wholly, and ground that a date does not show."""

from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from nlfctn_qgis.core import InpaintError, InpaintWarning, inpaint, restore
from nlfctn_qgis.core.interpreting.dates import day_numbers
from nlfctn_qgis.core.kernels import numpy_kernels
from nlfctn_qgis.core.screening.network import Verdict
from nlfctn_qgis.core.temporal.detail import mixed_by_detail
from nlfctn_qgis.core.temporal.process import Process
from scripts.landscape import clear_ground, cloudy_season

from ...support import disc, error


def hidden(image, dates):
    gaps = np.zeros(image.shape, bool)
    gaps[..., dates] = True
    return gaps


def test_an_empty_date_is_left_or_filled_as_asked():
    truth = clear_ground(48, 5 * np.arange(9))
    gaps = hidden(truth, 4)
    with pytest.warns(InpaintWarning, match="date 5"):
        assert np.isnan(inpaint(truth, gaps)[..., 4]).all()
    filled = inpaint(truth, gaps, empty_dates="fill")
    assert error(filled, truth, gaps) < 0.6 * error(truth[..., [3]], truth, gaps)


def test_uneven_spacing_is_used():
    days = np.array([0, 3, 6, 8, 45, 48, 52])
    truth = clear_ground(48, days)
    gaps = hidden(truth, 3)
    dated, even = (inpaint(truth, gaps, empty_dates="fill", dates=d) for d in (days, None))
    assert error(dated, truth, gaps) < 0.4 * error(even, truth, gaps)


def test_the_order_of_the_dates_does_not_matter():
    season = cloudy_season(48, [0, 0.3, 1, 0, -0.3, 0, 0.2])
    order = np.random.default_rng(0).permutation(7)
    settings = {"effort": "fast", "empty_dates": "fill", "missed": "replace"}
    plain = restore(season.image, season.gaps, dates=season.dates, **settings)
    dates = np.array(season.dates, "datetime64[D]")[order]
    shuffled = restore(season.image[..., order], season.gaps[..., order], dates=dates, **settings)
    for name in ("image", "error", "missed"):
        np.testing.assert_array_equal(getattr(shuffled, name), getattr(plain, name)[..., order])


def test_the_expected_error_grows_with_the_distance_to_a_clear_date():
    truth = clear_ground(48, 5 * np.arange(20))
    result = restore(truth, hidden(truth, slice(7, 14)), empty_dates="fill")
    errors = result.error.mean((0, 1, 2))
    assert 0 < errors[7] < errors[8] < errors[10] > errors[12] > errors[13] > errors[14] == 0


def test_other_years_show_a_season_that_one_year_lacks():
    days = np.arange(0, 3 * 365, 15)
    truth = clear_ground(32, (days + 100) % 365 - 100)
    gaps = hidden(truth, (days > 365) & (days < 500))
    dated, even = (inpaint(truth, gaps, empty_dates="fill", dates=d) for d in (days, None))
    assert error(dated, truth, gaps) < 0.5 * error(even, truth, gaps)


def test_a_lake_that_a_cloud_hides_is_taken_from_the_other_dates():
    truth = clear_ground(64, 5 * np.arange(5))
    lake, gaps = truth[:, :, 3, 2] < 400, np.zeros(truth.shape, bool)
    gaps[30:58, :40, :, 2] = True
    assert truth[:, :, 3, 2][~gaps[:, :, 3, 2]].min() > 1500
    assert np.abs(inpaint(truth, gaps, effort="fast") - truth)[lake, 3, 2].mean() < 100


def textured(seed):
    noise = np.random.default_rng(seed).normal(size=(3, 64, 64))
    return ndimage.gaussian_filter(8 * noise, (0, 2, 2)).astype(np.float32)


@pytest.mark.parametrize("haze", [0, 0.3])
def test_edges_that_show_through_haze_say_which_date_is_alike(haze):
    before, after = textured(0), textured(0) + textured(1) / 2
    prior, seen = (before + after) / 2, (1 - haze) * after + 5 * haze
    nearest, weights = np.array([before, after]), np.ones((64, 64), "f4")
    mix = mixed_by_detail(prior, nearest, seen - prior, weights, numpy_kernels)
    assert np.std(prior + mix - after) < 0.45 * np.std(prior - after)


@given(st.integers(0, 1000), st.integers(0, 12), st.sampled_from([0, 150, 400]))
def test_a_few_hazy_pixels_never_make_the_fill_much_worse_than_interpolation(seed, radius, haze):
    truth, rng = clear_ground(40, 5 * np.arange(5), seed).astype(float), np.random.default_rng(seed)
    truth += rng.normal(0, 40, (4, 5)) + rng.normal(0, 15, truth.shape)
    image, gaps = truth.copy(), hidden(truth, 2)
    gaps[disc((40, 40), *rng.integers(40, size=2), radius)] = False
    image[..., 2] += haze
    linear = error((truth[..., [1]] + truth[..., [3]]) / 2, truth, gaps)
    filled = inpaint(image, gaps, effort="fast", bands=["blue", "green", "red", "nir"], scale=1e-4)
    assert error(filled, truth, gaps) < 1.5 * max(linear, 0.75 * haze)


def test_a_dead_line_in_a_cloudy_series_is_filled_from_its_own_other_bands():
    season = cloudy_season(64, [0, 0.4, 0, 0.4, 0], seed=1)
    truth, gaps = season.truth.astype(float), season.gaps.copy()
    truth[..., 2] += np.random.default_rng(0).normal(0, 40, (64, 64, 1))
    gaps[:, ::9, 1, 2] = True
    line = gaps & (np.arange(5) == 2)
    # The other dates cannot do better than 42, and each band's own noise leaves about 17.
    assert error(inpaint(truth, gaps, effort="fast", missed="trust"), truth, line) < 25


def test_stripes_beside_a_cloud_are_filled_in_space_if_there_is_only_one_reference():
    truth = clear_ground(128, np.array([0, 70]))
    gaps = np.zeros(truth.shape, bool)
    gaps[disc((128, 128), 30, 30, 20), :, 0] = True
    assert "predicted from the others" in restore(truth, gaps, effort="fast").choices[0]
    gaps[np.arange(128) % 32 < 6, ..., 0] = True
    assert "guided start" in restore(truth, gaps, effort="fast").choices[0]


def test_a_series_longer_than_one_run_is_filled_throughout():
    truth = clear_ground(16, np.arange(130))[:, :, 3:]
    gaps = hidden(truth, slice(1, None, 3))
    assert error(inpaint(truth, gaps, empty_dates="fill"), truth, gaps) < 60


@given(st.lists(st.integers(0, 900), min_size=3, max_size=14, unique=True), st.booleans())
def test_time_weights_keep_a_constant_and_never_use_the_date_itself(days, dated):
    days = np.sort(days).astype(float)
    rng = np.random.default_rng(len(days))
    sample = rng.standard_normal((len(days) - 1, 40)).cumsum(0)
    process = Process(days[1:], dated, rng.uniform(0.1, 1, len(sample)), sample @ sample.T)
    weights, variances = map(np.concatenate, zip(process.predicting(days[:1]), process.left_out))
    np.testing.assert_allclose(weights.sum(1), 1, atol=1e-6)
    np.testing.assert_allclose(np.diag(weights[1:]), 0, atol=1e-9)
    assert (variances > 0).all()


def test_dates_come_in_many_types():
    noon = datetime(1970, 1, 3, 14, tzinfo=timezone(timedelta(hours=2)))
    dates = [noon, noon.date(), np.datetime64("1970-01-05"), "1970-01-06", 7]
    assert day_numbers(dates, 5).tolist() == [2.5, 2, 4, 5, 7]


@pytest.mark.parametrize("dates", [[1, 2], [1, 2, "soon"], [1, 2, np.nan]])
def test_bad_dates_are_explained(dates):
    with pytest.raises(InpaintError, match="dates"):
        inpaint(np.ones((8, 8, 1, 3)), np.eye(8, dtype=bool), dates=dates)


def test_wrongly_trusted_cloud_does_not_rule_its_date_or_the_next(monkeypatch):
    season, specks = cloudy_season(96, [0, 0, 0, 1, 1, 0, 0, 0], seed=3), disc((96, 96), 30, 60, 7)
    gaps = season.gaps.copy()
    gaps[specks, :, 3] = False

    def all_clear(cells, *_):
        ones = np.ones(cells.known.shape, np.float32)
        return Verdict(ones, 0 * ones, 0 * cells.values, ones)

    monkeypatch.setattr("nlfctn_qgis.core.screening.screen.judge", all_clear)
    image = inpaint(season.image, gaps, dates=season.dates, empty_dates="fill")
    far = ~disc((96, 96), 30, 60, 20)
    brightness = error(season.image[..., 3], season.truth[..., 3], specks)
    assert error(image[..., 3:5], season.truth[..., 3:5], far) < 0.1 * brightness


def test_dates_that_are_filled_side_by_side_do_not_depend_on_the_threads():
    season = cloudy_season(48, [0.2, 0.1, 0.3] * 9, seed=2)
    alone, together = (inpaint(season.image, season.gaps, threads=count) for count in (1, 3))
    np.testing.assert_array_equal(alone, together)
    assert not np.array_equal(alone, season.image)
