"""The guided start, against direct solves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import spsolve

from nlfctn_qgis.core.spatial.start.covariance import expected_covariance
from nlfctn_qgis.core.spatial.start.guided import GapField, GuidedSolver, Prior
from nlfctn_qgis.core.spatial.start.patterns import BlockInverse, Patterns, as_field

from ...support import disc


@pytest.mark.parametrize(
    ("channels", "whole", "rate"),
    [(1, 0, 0.03), (1, 0, 0.4), (3, 2, 0.03), (3, 0, 0.4), (20, 0, 0.85)],
)
def test_the_guided_start_solves_its_linear_system(runtime, channels, whole, rate):
    rng = np.random.default_rng(0)
    image = rng.standard_normal((12, 14, channels)).astype(np.float32)
    missing = (rng.random(image.shape) < rate) | disc((12, 14), 5, 6, 4)[..., None]
    missing[..., :whole] = False
    samples = rng.standard_normal((3, channels, 4 * channels))
    prior = Prior(*(w * np.atleast_2d(np.cov(s)) for w, s in zip((0.05, 1, 0.5), samples)))
    steps = [sparse.diags([-1.0, 1.0], [0, 1], (size - 1, size)) for size in (12, 14)]
    laplacian = sparse.kronsum(steps[1].T @ steps[1], steps[0].T @ steps[0])
    terms = zip((sparse.identity(12 * 14), laplacian, laplacian @ laplacian), vars(prior).values())
    energy, gap = sum(sparse.kron(space, p) for space, p in terms).tocsr(), missing.ravel()
    expected = spsolve(energy[gap][:, gap], -energy[gap][:, ~gap] @ image[~missing])
    solver = GuidedSolver(GapField(missing, np.ones((12, 14), bool), runtime), prior, 1e-6)
    result = solver.solve(image)
    np.testing.assert_allclose(result[missing], expected, atol=2e-3)
    np.testing.assert_array_equal(result[~missing], image[~missing])


@given(st.integers(1, 70), st.floats(0, 1), st.integers(0, 99))
def test_conditional_means_match_a_direct_solve(runtime, channels, rate, seed):
    rng = np.random.default_rng(seed)
    precision = np.atleast_2d(np.cov(rng.standard_normal((channels, 5 * channels + 5))))
    missing = rng.random((9, channels)) < rate
    values = rng.standard_normal(missing.shape) * ~missing
    inverse = BlockInverse(Patterns(missing, runtime.kernels), precision)
    filled = inverse.conditional_mean(as_field(values, runtime.kernels))[:, :channels]
    assert np.abs((filled @ precision)[missing]).max(initial=0) < 1e-3
    np.testing.assert_allclose(filled[~missing], values[~missing], atol=1e-6)


def test_the_covariance_is_found_despite_missing_values(runtime):
    rng = np.random.default_rng(0)
    true = np.array([[1, 0.8, 0.3], [0.8, 1, 0.5], [0.3, 0.5, 2]])
    samples = rng.multivariate_normal(np.zeros(3), true, 20_000)
    samples[rng.random(samples.shape) < 0.4] = np.nan
    np.testing.assert_allclose(expected_covariance(samples, False, runtime), true, atol=0.08)
