"""Ranges, flags, classes and skewed variables; and smoothing planes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from nlfctn_qgis.core import InpaintWarning, inpaint
from nlfctn_qgis.core.planes import blur, pooled, spread_into_holes

from ...support import disc, error

HOLE = disc((64, 64), 32, 32, 9)
FIELD = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((64, 64)), 3)
FIELD /= FIELD.std()


def test_the_valid_range_bounds_the_fill():
    dome = 110 - 1.5 * np.hypot(*(np.indices((64, 64)) - 32))
    assert inpaint(dome, HOLE).max() > 98
    assert inpaint(dome, HOLE, valid_range=(0, 98)).max() == 98


def test_values_outside_the_valid_range_stay_but_are_not_learnt_from():
    truth, stray = 50 + 10 * FIELD, disc((64, 64), 32, 42, 5) & ~HOLE
    image = np.where(stray, 120 + FIELD, truth)
    filled = inpaint(image, HOLE, valid_range=(0, 100))
    np.testing.assert_array_equal(filled[stray], image[stray])
    np.testing.assert_allclose(
        filled[HOLE], inpaint(np.where(stray, 300, truth), HOLE, valid_range=(0, 100))[HOLE]
    )
    assert error(filled, truth, HOLE) < 10


@pytest.mark.parametrize("flag", [-999, 0, 255])
def test_a_pile_of_flag_values_does_not_spread(flag):
    truth, pile = np.round(100 + 10 * FIELD), disc((64, 64), 32, 46, 9) & ~HOLE
    with pytest.warns(InpaintWarning, match=f"hold {flag}, far from"):
        filled = inpaint(np.where(pile, flag, truth), HOLE)
    assert (filled[pile] == flag).all() and error(filled, truth, HOLE) < 10


def test_a_skewed_positive_variable_is_never_filled_with_zero():
    truth, gaps = np.exp(1.6 * FIELD - 1), np.arange(64) % 16 < 5
    filled = inpaint(truth, np.broadcast_to(gaps, truth.shape))
    in_logarithms = inpaint(np.log(truth), np.broadcast_to(gaps, truth.shape))
    assert filled.min() > 0.2 * truth.min()
    np.testing.assert_allclose(np.log(filled), in_logarithms, atol=1e-3)


def test_a_class_map_keeps_to_its_classes():
    classes = np.array([10, 80, 20, 50])[np.digitize(FIELD, (-0.7, 0, 0.7))]
    gaps = np.broadcast_to(np.arange(64) % 16 < 3, classes.shape)
    with pytest.warns(InpaintWarning, match="classes"):
        filled = inpaint(classes, gaps)
    assert set(np.unique(filled)) == {10, 20, 50, 80} and (filled == classes)[gaps].mean() > 0.65


@given(st.integers(1, 60), st.integers(1, 60), st.floats(0.5, 9), st.integers(1, 4))
def test_blur_is_a_gaussian_filter(rows, columns, sigma, step):
    planes = np.random.default_rng(rows).random((2, rows, columns))
    expected = ndimage.gaussian_filter(planes, (0, sigma, sigma), truncate=3)[:, ::step, ::step]
    np.testing.assert_allclose(blur(planes, sigma, step), expected, atol=1e-5)


@given(st.integers(1, 12), st.integers(1, 12), st.integers(1, 5))
def test_pooling_takes_the_mean_of_each_cell(rows, columns, cell):
    plane = np.random.default_rng(rows).random((rows * cell, columns * cell))
    expected = plane.reshape(rows, cell, columns, cell).mean((1, 3))
    np.testing.assert_allclose(pooled(plane, cell), expected, atol=1e-5)


@given(st.integers(2, 40), st.integers(2, 40), st.floats(0, 1))
def test_spreading_keeps_the_known_values_and_their_range(rows, columns, share):
    plane, lots = np.random.default_rng(columns).random((2, rows, columns), np.float32)
    known = lots <= max(share, lots.min())
    spread = spread_into_holes(plane + 5, known)
    assert (spread[known] == plane[known] + 5).all() and 4.99 < spread.min() <= spread.max() < 6.01
