"""Stage A: FCTN completion of a whole tensor, with ranks that grow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..kernels.plan import plan_sweep
from ..kernels.protocol import Problem
from ..runtime import Runtime

# The authors' values; `complete_tensor` says how they act.
FIRST_RANK = 2
FIRST_GROWTH_THRESHOLD = 0.01


@dataclass(frozen=True)
class GlobalSettings:
    ranks: tuple[int, ...]
    rho: float = 0.1
    sweeps: int = 1000
    tolerance: float = 1e-5


def complete_tensor(
    known: np.ndarray,
    settings: GlobalSettings,
    rng: np.random.Generator,
    runtime: Runtime,
) -> np.ndarray:
    """Minimise 1/2 |X - FCTN(G)|^2 over G and the entries of X that are NaN in `known`.

    Proximal alternating minimisation, for any order from 2. The gaps begin at 0.
    The ranks begin at 2 and grow by 1 each time the relative change of X falls under a
    threshold, which halves at each growth.
    """
    flat = np.ascontiguousarray(known, np.float32).ravel()
    ranks = tuple(min(rank, FIRST_RANK) for rank in settings.ranks)
    problem = _set_up(known.shape, ranks, None, rng, runtime)
    problem.arena[problem.plan.data.span] = np.nan_to_num(flat)
    threshold = FIRST_GROWTH_THRESHOLD
    for sweep in range(settings.sweeps):
        runtime.report(sweep / settings.sweeps)
        problem.fit(settings.rho)
        change = problem.impute(flat, settings.rho)
        if ranks != settings.ranks and change < threshold:
            ranks = tuple(min(rank + 1, limit) for rank, limit in zip(ranks, settings.ranks))
            problem = _set_up(known.shape, ranks, problem, rng, runtime)
            threshold /= 2
        elif not change >= settings.tolerance:
            break
    return problem.arena[problem.plan.data.span].reshape(known.shape).copy()


def _set_up(
    shape: tuple[int, ...],
    ranks: tuple[int, ...],
    smaller: Problem | None,
    rng: np.random.Generator,
    runtime: Runtime,
) -> Problem:
    """A problem with random factors, or one that carries on from `smaller`."""
    plan = plan_sweep(shape, ranks)
    problem = runtime.kernels.DenseProblem(plan, runtime.map, runtime.threads)
    for mode, tensor in enumerate(plan.factors):
        if smaller is None:
            factor = rng.random(tensor.shape, np.float32)
        else:
            # One value for all new entries: independent ones overfit, by 1 dB on sparse data.
            factor = np.full(tensor.shape, rng.random(), np.float32)
            old = smaller.plan.factors[mode]
            factor[tuple(map(slice, old.shape))] = smaller.arena[old.span].reshape(old.shape)
        problem.arena[tensor.span] = factor.ravel()
    if smaller is not None:
        problem.arena[plan.data.span] = smaller.arena[smaller.plan.data.span]
    problem.prepare()
    return problem
