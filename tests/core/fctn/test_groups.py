"""Matching patches, and completing their groups."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nlfctn_qgis.core.fctn.groups import GroupSettings, complete_groups
from nlfctn_qgis.core.fctn.matching import (
    MatchSettings,
    find_groups,
    key_patches,
    principal_features,
)
from scripts import oracle


def test_matching_finds_the_nearest_patches(runtime):
    image, everywhere = (
        np.random.default_rng(0).random((23, 41, 5), np.float32),
        np.ones((23, 41), bool),
    )
    keys = key_patches(everywhere, 4, 3)
    groups = find_groups(
        principal_features(image), None, everywhere, keys, MatchSettings(4, 6, 3, 99), runtime
    )
    patches = oracle.all_patches(image, 4)
    for key, group in zip(keys, groups):
        assert [divmod(p, 41) for p in group] == oracle.nearest_patches(
            patches, *divmod(key, 41), 6
        )


def test_matching_keeps_to_the_window_off_outside_pixels_and_away_from_gaps(runtime):
    usable, gaps = np.ones((40, 40), bool), np.zeros((40, 40, 1), bool)
    usable[:18], gaps[:, :23] = False, True
    settings = MatchSettings(3, 8, 3, 5, overlap_cost=1.0)
    flat = np.zeros((40, 40, 1), np.float32)
    rows, columns = np.divmod(
        find_groups(flat, gaps, usable, np.array([20 * 40 + 20]), settings, runtime)[0, 1:], 40
    )
    assert ((rows >= 18) & (rows <= 25) & (columns >= 23) & (columns <= 25)).all()


@given(st.integers(1, 30), st.integers(1, 30), st.integers(1, 7), st.integers(0, 9))
def test_key_patches_cover_every_pixel(rows, columns, patch, phase):
    patch, covered = min(patch, rows, columns), np.zeros((rows, columns), bool)
    for key in key_patches(~covered, patch, patch, phase):
        covered[key // columns :, key % columns :][:patch, :patch] = True
    assert covered.all()


def test_a_diverging_group_is_dropped(runtime):
    rng = np.random.default_rng(0)
    start = rng.random((12, 12, 3), np.float32)
    known = np.where(rng.random(start.shape) < 0.5, start, np.float32(np.nan))
    settings = GroupSettings(4, (16, 3), (3, 3, 3), sweeps=30, relaxation=50)
    result = complete_groups(start, known, np.array([[0, 4, 8, 48, 52]]), settings, (0,), runtime)
    np.testing.assert_array_equal(result, start)
