"""Clouds that the masks missed are found, and real change is not taken for them."""

import numpy as np
import pytest
from scipy import ndimage

from nlfctn_qgis.core import inpaint, restore
from scripts.landscape import cloudy_season

from ...support import disc, error

SIDE = 96
# The fifth date's mask is empty, though it is a third cloud.
SEASON = cloudy_season(SIDE, [0, 0.3, 0, 0, -0.3, 0, 0.4, 0, 0, 0.2, 0, 0], seed=1)
CLEAR = np.flatnonzero(~SEASON.opacity.any((0, 1)))
THICK = SEASON.opacity[..., 4] > 0.5


def restored(image=SEASON.image, gaps=SEASON.gaps, **options):
    return restore(image, gaps, effort="fast", **{"dates": SEASON.dates, **options})


@pytest.fixture(scope="module")
def kept():
    return restored()


def test_missed_clouds_are_counted_and_come_out_bit_for_bit(kept):
    assert kept.missed[THICK, :, 4].mean() > 0.95 and kept.missed[..., CLEAR].mean() < 0.01
    np.testing.assert_array_equal(kept.image[~SEASON.gaps], SEASON.image[~SEASON.gaps])
    assert not kept.error[~SEASON.gaps].any() and not kept.missed[SEASON.gaps].any()


def test_doubting_the_masks_gives_a_far_better_fill_than_trusting_them(kept):
    trusted = restored(missed="trust")
    assert not trusted.missed.any()
    errors = [error(each.image, SEASON.truth, SEASON.gaps) for each in (kept, trusted)]
    assert errors[0] < 45 and errors[1] > 8 * errors[0]


@pytest.mark.parametrize("use_numba", [True, False])
def test_replacing_changes_the_missed_values_and_no_others(use_numba):
    result = restored(missed="replace", use_numba=use_numba)
    untouched = ~SEASON.gaps & ~result.missed
    np.testing.assert_array_equal(result.image[untouched], SEASON.image[untouched])
    before, after = (
        error(a[..., 4], SEASON.truth[..., 4], THICK) for a in (SEASON.image, result.image)
    )
    assert after < 0.05 * before and (result.error[result.missed] > 0).all()


@pytest.mark.parametrize("factor", [0.4, 2.0], ids=["a fire scar", "a bright roof"])
def test_a_change_that_lasts_stays(factor):
    image, place = SEASON.image.astype(float), disc((SIDE, SIDE), 30, 60, 14)
    image[place, :, 7:] *= factor
    assert restored(image, missed="replace").missed[place][..., [7, 8, 10, 11]].mean() < 0.05


def test_the_last_date_before_a_harvest_stays_though_the_one_before_it_is_masked():
    image, field = SEASON.truth[..., :6].astype(float), disc((SIDE, SIDE), 25, 70, 14)
    image[field, :, :4] *= 0.45
    gaps = np.zeros(image.shape, bool)
    gaps[:50, 40:, :, 2] = gaps[38:46, 66:76, :, 3] = True
    named = {"bands": ["blue", "green", "red", "nir"], "scale": 1e-4, "dates": SEASON.dates[:6]}
    assert restored(image, gaps, missed="replace", **named).missed[field].mean() < 0.01


def test_gaps_in_single_bands_are_no_sign_of_cloud():
    image = SEASON.truth[..., 0]
    gaps = np.broadcast_to(np.random.default_rng(0).random((SIDE, 4)) < 0.2, image.shape)
    assert restore(image, gaps, effort="fast").missed.mean() < 0.002


def test_narrow_rims_go_with_their_clouds():
    result = restored(missed="replace")
    rims = (SEASON.opacity > 0.1) & ~SEASON.masks & SEASON.masks.any((0, 1))
    assert result.missed[:, :, 0][rims].mean() > 0.9


@pytest.mark.filterwarnings("ignore:Many pixels hold")
def test_a_saturated_cloud_is_missed_cloud_and_a_lasting_flag_is_not():
    image, cloud, sea = SEASON.truth.copy(), *(disc((SIDE, SIDE), n, n, 9) for n in (20, 70))
    image[cloud, :2, 3] = image[sea, :, 6:] = 20000
    result = restored(image, np.zeros(cloud.shape, bool), missed="replace")
    assert result.missed[cloud, :, 3].all() and (result.image[sea, :, 6:] == 20000).all()
    assert error(result.image[..., 3], SEASON.truth[..., 3], cloud) < 60


def test_an_index_is_screened_if_it_is_said_to_be_one_and_cloud_may_lower_it():
    def ndvi(image):
        red, infrared = image[:, :, 2:3].astype(float), image[:, :, 3:].astype(float)
        return (infrared - red) / (infrared + red)

    assert not restored(ndvi(SEASON.image), SEASON.gaps[:, :, :1]).missed.any()
    result = restored(ndvi(SEASON.image), SEASON.gaps[:, :, :1], kind="reflectance")
    green = THICK & (ndvi(SEASON.truth)[:, :, 0, 4] > 0.4)
    assert result.missed[green, 0, 4].mean() > 0.9 and result.missed[..., CLEAR].mean() < 0.01


def test_a_cloud_in_the_only_reference_does_not_print():
    pair, gaps = (
        np.stack([SEASON.truth[..., 3], SEASON.image[..., 4]], 3),
        np.zeros((SIDE, SIDE, 4, 2), bool),
    )
    gaps[30:66, :, :, 0] = True
    guided, hidden = restore(pair, gaps, effort="fast"), gaps[..., 0] & THICK[..., None]
    alone = inpaint(pair[..., 0], gaps[..., 0], effort="fast")
    assert guided.missed[THICK, :, 1].mean() > 0.6 and guided.missed[..., 0].mean() < 0.02
    # No date saw the ground there, so a smooth guess is the best that can be had.
    errors = [error(each, pair[..., 0], hidden) for each in (guided.image[..., 0], alone)]
    assert errors[0] < min(1.2 * errors[1], 0.2 * error(pair[..., 1], pair[..., 0], hidden))


def test_with_no_other_date_the_rim_of_a_masked_cloud_is_doubted():
    truth, cloud = SEASON.truth[..., 0].astype(float), disc((SIDE, SIDE), 35, 60, 18)
    opacity = np.clip(1 - ndimage.distance_transform_edt(~cloud) / 6, 0, 1)[..., None]
    image = truth + opacity * (5000 - truth)
    doubted, trusted = (inpaint(image, cloud, effort="fast", missed=m) for m in ("keep", "trust"))
    assert error(doubted, truth, cloud) < 0.5 * error(trusted, truth, cloud)


def test_a_kept_rim_does_not_cut_its_gap_off_from_the_ground():
    slope = np.linspace(0.6, 1.4, SIDE)[:, None, None] * np.array([500, 800, 700, 3000])
    truth = slope + np.random.default_rng(0).normal(0, 15, (SIDE, SIDE, 4))
    cloud = disc((SIDE, SIDE), 30, 50, 16)
    opacity = np.clip(1 - ndimage.distance_transform_edt(~cloud) / 5, 0, 1)[..., None]
    result = restore(truth + opacity * (5000 - truth), cloud, effort="fast")
    assert result.missed.any()
    assert np.corrcoef(result.image[cloud, 3], truth[cloud, 3])[0, 1] > 0.8


@pytest.mark.parametrize("kind", ["exact clouds", "stripes"])
def test_screening_costs_nothing_where_the_masks_are_right(kind):
    gaps = SEASON.gaps.copy()
    if kind == "stripes":
        gaps[...] = ((np.arange(SIDE)[:, None] + 7 * np.arange(12)) % 32 < 6)[:, None, None]
    doubted, trusted = (restored(SEASON.truth, gaps, missed=m) for m in ("keep", "trust"))
    assert doubted.missed.mean() < 0.002
    assert error(doubted.image, SEASON.truth, gaps) < 1.02 * error(
        trusted.image, SEASON.truth, gaps
    )


def test_windows_leave_no_seam_and_threads_change_nothing():
    season = cloudy_season(320, [0, 0.35, 0, 1, 0, -0.3, 0], seed=2)
    settings = {"effort": "fast", "missed": "replace", "empty_dates": "fill"}
    image = inpaint(season.image, season.gaps, **settings)
    np.testing.assert_array_equal(inpaint(season.image, season.gaps, threads=1, **settings), image)
    for axis in (0, 1):
        steps = np.abs(np.diff(image - season.truth, axis=axis)).mean((1 - axis, 2, 3))
        assert (steps < 1.35 * ndimage.median_filter(steps, 15)).all()


def test_a_window_that_is_replaced_whole_fades_into_the_clear_one_beside_it():
    season = cloudy_season(384, [0, 0, 0, -1, 0, 0, 0], seed=2)
    truth = season.truth[:, :64] * np.array([1, 1, 1, 0.93, 1, 1, 1])
    image = truth.copy()
    image[:185, ..., 3] = season.image[:185, :64, :, 3]
    result = inpaint(image, np.zeros(image.shape, bool), effort="fast", missed="replace")
    bias = (result - truth)[180:230, :, 3, 3].mean(1)
    # The first window doubts the darker rows, and moves them part of the way, cell by cell.
    assert bias[-1] == 0 and np.abs(np.diff(bias)).max() < 0.4 * abs(bias[0])


@pytest.mark.filterwarnings("ignore::nlfctn_qgis.core.InpaintWarning")
@pytest.mark.parametrize("cover", [-0.6, -0.9])
def test_a_reference_full_of_unmasked_cloud_does_little_harm(cover):
    ratios = []
    for seed in (2, 3, 4):
        pair = cloudy_season(SIDE, [0, cover], seed=seed).image
        gaps = np.zeros(pair.shape, bool)
        gaps[disc((SIDE, SIDE), 40, 55, 18), :, 0] = True
        alone = inpaint(pair[..., 0], gaps[..., 0], effort="fast")
        guided = restore(pair, gaps, effort="fast")
        errors = [error(each, pair[..., 0], gaps[..., 0]) for each in (guided.image[..., 0], alone)]
        ratios.append(errors[0] / errors[1])
        assert guided.missed[..., 0].mean() < 0.02
    assert np.mean(ratios) < 1.1 and max(ratios) < 1.4
