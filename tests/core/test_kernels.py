"""The kernels for planes give what their plain definitions do, on both back ends and any shape."""

import sys
from contextlib import ExitStack

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from nlfctn_qgis.core.kernels import backend
from nlfctn_qgis.core.screening import evidence

SHAPES = st.tuples(st.integers(1, 7), st.integers(1, 40), st.integers(1, 90))


def drawn(*shape, seed=0):
    return np.random.default_rng((seed, *shape)).standard_normal(shape, np.float32)


def assert_close(found, expected):
    assert found.shape == expected.shape
    np.testing.assert_allclose(found, expected, 1e-3, 2e-4)


@given(SHAPES, st.sampled_from([0.6, 1, 5]))
def test_the_filters(runtime, shape, sigma):
    planes, kernels = drawn(*shape), runtime.kernels
    blurred = ndimage.gaussian_filter(planes, (0, sigma, sigma), truncate=3)
    assert_close(kernels.blur(planes, sigma), blurred)
    assert_close(
        kernels.box_mean(planes), ndimage.uniform_filter(planes, (1, 3, 3), mode="constant")
    )
    twice = ndimage.zoom(planes, (1, 2, 2), order=1, mode="nearest", grid_mode=True)
    assert_close(kernels.doubled(planes), twice)
    assert_close(kernels.joined(np.ones_like(twice), planes), np.maximum(twice + 1, 0))
    even = np.pad(planes, [(0, 0), (0, shape[1] % 2), (0, shape[2] % 2)], "edge")
    means = even.reshape(len(even), even.shape[1] // 2, 2, -1, 2).mean((2, 4))
    assert_close(kernels.halved(planes), means)


@given(SHAPES, st.booleans())
def test_limits_hold_for_each_plane_and_nan_becomes_zero(runtime, shape, reuse):
    planes, lows = drawn(*shape), -np.abs(drawn(shape[0]))
    planes[planes > 1.5] = np.nan
    expected = np.nan_to_num(planes.clip(lows[:, None, None], 0.5))
    assert np.array_equal(runtime.kernels.limited(planes, lows, 0.5, reuse), expected)


@given(SHAPES, st.integers(1, 9))
def test_the_layers(runtime, shape, outputs):
    planes, layer, kernels = drawn(*shape), drawn(outputs, shape[0] + 1), runtime.kernels
    plain = np.tensordot(layer[:, :-1], planes, 1)
    assert_close(kernels.projected(layer[:, :-1], planes), plain)
    assert_close(kernels.projected(layer, planes, True), np.maximum(plain + layer[:, -1:, None], 0))
    layer = drawn(shape[0], 9 * shape[0] + 1)
    sums = [
        sum(ndimage.correlate(a, b, mode="constant") for a, b in zip(planes, taps)) + bias
        for taps, bias in zip(layer[:, :-1].reshape(len(layer), -1, 3, 3), layer[:, -1])
    ]
    assert_close(kernels.convolved(layer, planes), planes + np.maximum(sums, 0))


@given(SHAPES, st.floats(0, 1))
def test_a_weighted_sum_of_planes_may_leave_some_out(runtime, shape, share):
    planes, weights = drawn(3 * shape[0], *shape[1:]), drawn(1, 3 * shape[0])
    weights[0, : int(share * weights.size)] = 0
    assert_close(runtime.kernels.projected(weights, planes), np.tensordot(weights, planes, 1))


@given(st.integers(1, 15), st.integers(1, 9))
def test_dates_are_sorted_as_numpy_does(dates, size):
    planes = drawn(dates, 2, size, size)
    planes[planes > 1] = np.inf
    expected = np.sort(planes, 0)
    evidence._sort_dates(planes)
    np.testing.assert_array_equal(planes, expected)


@given(st.integers(1, 11), st.integers(1, 13), st.integers(0, 2500))
def test_the_regressions_kernels(runtime, depth, count, length):
    centres, points, kernels = drawn(depth, count, seed=1), drawn(depth, length), runtime.kernels
    bells = (1 + np.square(centres[..., None] - points[:, None]).sum(0) / 16) ** -8
    assert_close(kernels.bumps(centres, points), bells)
    assert_close(kernels.bumps(centres, points, drawn(3, count)), drawn(3, count) @ bells)
    weights, rows = np.abs(drawn(length)) / 50, np.concatenate([points, bells])
    assert_close(kernels.gram([points, bells], weights), (rows * weights) @ rows.T)


@given(st.integers(1, 70), st.integers(1, 40), st.integers(1, 50), st.floats(0, 1))
def test_conditional_means(runtime, size, count, group, missing):
    root, patches = drawn(size, 2 * size), drawn(count, size)
    members, weights = drawn(group, size), np.abs(drawn(count, group)) / group
    prior = root @ root.T / size + np.eye(size, dtype=np.float32)
    patches[np.random.default_rng(0).random(patches.shape) < missing] = np.nan
    covariances = (members.T * weights[:, None]) @ members + prior
    expected = [
        covariance[:, known] @ np.linalg.solve(covariance[known][:, known], patch[known])
        for covariance, patch, known in zip(covariances, patches, ~np.isnan(patches))
    ]
    found = runtime.kernels.conditional_means(members, weights, prior, patches)
    assert_close(found, np.array(expected))


@given(st.integers(2, 40), st.integers(1, 70))
def test_standardise_members(runtime, count, size):
    members = drawn(count, size) + 3
    deviations, mean = members - members.mean(0), members.mean(0)
    assert_close(runtime.kernels.standardise_members(members), mean)
    assert_close(members, deviations / np.sqrt((deviations**2).sum() / size))


def test_blas_is_limited_without_walking_the_loaders_list(monkeypatch):
    """That walk deadlocks with an import on another thread."""
    control = pytest.importorskip("threadpoolctl", "3")
    libraries = control.ThreadpoolController().select(user_api="blas")
    if sys.platform != "linux" or not len(libraries):
        pytest.skip("There is no BLAS with threads, or this is not Linux.")
    walk = "_find_libraries_with_dl_iterate_phdr"
    monkeypatch.setattr(
        control.ThreadpoolController, walk, lambda _: pytest.fail("It walked."), raising=False
    )
    monkeypatch.setattr(backend, "_blas_limit", ExitStack())
    with libraries.limit(limits=2), backend._blas_limit:
        backend._limit_blas()
        assert {each["num_threads"] for each in libraries.info()} == {1}
