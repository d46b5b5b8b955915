"""One raster's voids: structure runs on, smooth data stays smooth, and the error is honest."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nlfctn_qgis.core import restore
from nlfctn_qgis.core.spatial.start.steering import diffusion_tensor
from nlfctn_qgis.raster.testing.baselines import spline_fill
from scripts.landscape import smooth_noise

from ...support import disc, error

ROWS, COLUMNS = np.indices((112, 112))
VOIDS = np.any([disc(ROWS.shape, row, column, 9) for row in (24, 84) for column in (28, 80)], 0)
pytestmark = pytest.mark.filterwarnings("ignore::nlfctn_qgis.core.InpaintWarning")


def noise(sigma, seed=0):
    return smooth_noise(ROWS.shape, sigma, np.random.default_rng(seed))


def valleys(angle):
    across = np.cos(angle) * ROWS + np.sin(angle) * COLUMNS
    return np.abs(np.sin(across / 5)) + np.sin(across / 3.1) / 2


@given(angle=st.floats(0, np.pi))
def test_the_diffusion_has_a_determinant_of_one_and_runs_along_the_valleys(runtime, angle):
    image = valleys(angle).astype("f4")[..., None]
    down, mixed, across = diffusion_tensor(image, ~VOIDS[..., None], 10, 0, runtime.kernels)
    np.testing.assert_allclose(down * across - mixed**2, 1, atol=0.05)
    sine, cosine = np.sin(angle), np.cos(angle)
    along = down * sine**2 - 2 * mixed * sine * cosine + across * cosine**2
    assert along[VOIDS].min() > 2


@pytest.mark.parametrize("use_numba", [True, False])
def test_valleys_run_on_through_a_void(use_numba):
    truth = 40 * valleys(0.6) + 3 * noise(8)
    spline = spline_fill(truth[..., None, None], VOIDS[..., None, None])[..., 0, 0]
    found = restore(truth, VOIDS, effort="fast", use_numba=use_numba).image
    assert error(found, truth, VOIDS) < 0.5 * error(spline, truth, VOIDS)


@pytest.mark.parametrize("sigma", [0.7, 3, 10])
def test_ground_without_a_direction_is_filled_about_as_well_as_by_the_better_spline(sigma):
    truth = 50 * noise(sigma) + 0.1 * noise(0, 1)
    splines = [
        spline_fill(truth[..., None, None], VOIDS[..., None, None], order)[..., 0, 0]
        for order in (1, 2)
    ]
    best = min(error(each, truth, VOIDS) for each in splines)
    assert error(restore(truth, VOIDS, effort="fast").image, truth, VOIDS) < 1.15 * best


def test_the_error_beside_walls_is_stated():
    roofs = (ROWS % 28 < 15) & (COLUMNS % 37 < 20)
    truth, shade = noise(10) + 0.02 * noise(0, 1) + 9 * roofs, np.roll(roofs, 4, 0) & ~roofs
    result = restore(truth, shade, kind="elevation")
    assert np.mean((np.abs(result.image - truth) < 2 * result.error)[shade]) > 0.75


def test_a_reference_that_says_nothing_does_no_harm():
    truth = 50 * noise(4) + noise(0, 1)
    pair, gaps = (
        np.stack([truth, 50 * noise(4, 2)], 2)[:, :, None],
        np.stack([VOIDS, ~VOIDS & VOIDS], 2)[:, :, None],
    )
    guided, alone = (
        restore(pair, gaps, effort="fast").image[..., 0, 0],
        restore(truth, VOIDS, effort="fast").image,
    )
    assert error(guided, truth, VOIDS) < 1.1 * error(alone, truth, VOIDS)
