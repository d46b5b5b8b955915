"""The paper's results that need no data, and the fast solver against the oracle."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nlfctn_qgis.core.fctn.global_fit import GlobalSettings, complete_tensor
from nlfctn_qgis.core.kernels import numpy_kernels
from nlfctn_qgis.core.kernels.plan import plan_sweep, rank_count
from scripts import oracle

NETWORKS = [
    ((13, 29), (3,)),
    ((9, 31, 7), (3, 2, 2)),
    ((6, 6, 11, 10), (3, 2, 3, 2, 2, 2)),
    ((4, 5, 4, 3, 9), (2, 2, 1, 2, 2, 2, 2, 1, 2, 2)),
]


@st.composite
def networks(draw):
    order = draw(st.integers(2, 5))
    shape = draw(st.tuples(*[st.integers(1, 6)] * order))
    return shape, draw(st.tuples(*[st.integers(1, 3 if order < 5 else 2)] * rank_count(order)))


def flat(factors):
    return np.concatenate([oracle.unfold(f, k).ravel() for k, f in enumerate(factors)]).astype(
        np.float32
    )


def problem(shape, ranks, seed=0):
    rng = np.random.default_rng(seed)
    known = rng.random(shape) < 0.6
    return rng.random(shape) * known, known, oracle.random_factors(shape, ranks, rng)


def test_element_formula():
    shape, ranks = (2, 3, 2, 3), (2, 1, 3, 2, 2, 2)
    factors = oracle.random_factors(shape, ranks, np.random.default_rng(0))
    expected = np.zeros(shape)
    for index, links in product(np.ndindex(shape), np.ndindex(ranks)):
        table = np.diag(index)
        for (j, k), link in zip(combinations(range(4), 2), links):
            table[j, k] = table[k, j] = link
        expected[index] += np.prod([factor[tuple(row)] for factor, row in zip(factors, table)])
    np.testing.assert_allclose(oracle.fctn(factors), expected)


@given(networks())
def test_unfolding_identity(network):
    factors = oracle.random_factors(*network, np.random.default_rng(0))
    for mode, factor in enumerate(factors):
        product_form = oracle.unfold(factor, mode) @ oracle.complement(factors, mode)
        np.testing.assert_allclose(oracle.unfold(oracle.fctn(factors), mode), product_form)


@pytest.mark.parametrize(("shape", "ranks"), NETWORKS)
def test_groups_follow_the_oracle_sweep_by_sweep(runtime, monkeypatch, shape, ranks):
    # The jitter damps each step a little more than the paper does. Kernels have it compiled in.
    monkeypatch.setattr(numpy_kernels, "JITTER", 0)
    tolerance = 5e-4 if runtime.kernels is numpy_kernels else 0.03
    plan, problems = plan_sweep(shape, ranks), [problem(shape, ranks, seed) for seed in range(3)]
    batch = runtime.kernels.GroupBatch(plan)
    batch.load(
        np.array([x.ravel() for x, _, _ in problems], np.float32),
        np.array([np.where(known, x, np.nan).ravel() for x, known, _ in problems], np.float32),
        np.array([flat(factors) for _, _, factors in problems]),
    )
    for _ in range(8):
        batch.fit(0.5)
        batch.impute(0.5)
        for lane, (x, known, factors) in enumerate(problems):
            x, factors = oracle.sweep(x, known, factors, 0.5)
            problems[lane] = x, known, factors
            np.testing.assert_allclose(batch.read(plan.data.span)[lane], x.ravel(), atol=tolerance)


@pytest.mark.parametrize(("shape", "ranks"), [*NETWORKS, ((150, 220, 9), (5, 3, 3))])
def test_global_solver_follows_the_oracle_and_never_raises_the_objective(runtime, shape, ranks):
    x, known, factors = problem(shape, ranks)
    plan = plan_sweep(shape, ranks)
    solver = runtime.kernels.DenseProblem(plan, runtime.map, 2)
    solver.arena[plan.data.span], solver.arena[plan.factor_span] = x.ravel(), flat(factors)
    solver.prepare()
    fast, plain = [], []
    for _ in range(8):
        solver.fit(0.5)
        solver.impute(np.where(known, x, np.nan).astype(np.float32).ravel(), 0.5)
        x, factors = oracle.sweep(x, known, factors, 0.5)
        np.testing.assert_allclose(solver.arena[plan.data.span], x.ravel(), atol=0.02)
        fast.append(((solver.arena[plan.data.span] - solver.arena[plan.model.span]) ** 2).sum() / 2)
        plain.append(oracle.objective(x, factors))
    assert (np.diff(fast) < 0).all() and (np.diff(plain) < 0).all()
    np.testing.assert_allclose(fast, plain, rtol=2e-3)


@given(networks())
def test_any_plan_computes_the_oracles_sweep(runtime, network):
    x, known, factors = problem(*network)
    plan = plan_sweep(*network)
    batch = runtime.kernels.GroupBatch(plan)
    start = x.astype(np.float32).reshape(1, -1)
    batch.load(start, start * np.nan, flat(factors)[None])
    batch.fit(5.0)
    batch.impute(0.0)
    expected = oracle.fctn(oracle.sweep(x, known, factors, 5.0)[1])
    np.testing.assert_allclose(batch.read(plan.data.span)[0], expected.ravel(), atol=0.02)


@pytest.mark.parametrize(
    ("shape", "ranks"), [((20, 20, 20), (2, 2, 2)), ((10, 10, 10, 10), (2,) * 6)]
)
def test_a_tensor_of_low_rank_is_recovered(runtime, shape, ranks):
    rng = np.random.default_rng(1)
    truth = oracle.fctn([factor - 0.5 for factor in oracle.random_factors(shape, ranks, rng)])
    truth /= truth.std()
    known = np.where(rng.random(shape) < 0.5, truth, np.nan)
    # The problem is not convex, so the best of a few starts counts.
    results = (
        complete_tensor(known, GlobalSettings(ranks, tolerance=1e-6), rng, runtime)
        for _ in range(4)
    )
    assert any(np.abs(result - truth).max() < 2e-3 for result in results)


def test_the_plan_for_the_authors_groups_is_lean():
    assert plan_sweep((6, 6, 31, 30), (6, 2, 4, 2, 4, 2)).multiply_adds < 2_400_000
