"""Stage B, steps II and III: complete each group of similar patches by FCTN, and average."""

from __future__ import annotations

import threading
from dataclasses import dataclass

import numpy as np

from ..kernels.plan import Plan, plan_sweep
from ..kernels.protocol import Batch
from ..runtime import Runtime

# Groups in one job. It is fixed, so that random factors and sums do not depend on the machine.
JOB_SIZE = 16
# A fit that misses its known values by this many times the group's own power has diverged.
DIVERGED = 4.0
# So has one with a value this large: the data are scaled to about 1.
RUNAWAY = 200.0
# With more relaxation than this, a few groups begin to swing. They show it early, by moving a
# value farther than their start's whole magnitude.
STABLE_RELAXATION = 1.9


@dataclass(frozen=True)
class GroupSettings:
    """`modes` is the shape of one patch; the members are one more mode, the last.

    The defaults are the paper's. `rescale` brings each group to unit power, after removing
    each channel's mean if `centre` is set. The first `settling` sweeps fit the start before any gap is changed. `relaxation`
    scales the residual at known values, which speeds up the fit when they are few.
    """

    patch: int
    modes: tuple[int, ...]
    ranks: tuple[int, ...]
    sweeps: int = 100
    rho: float = 0.01
    ridge: float = 0.0
    rescale: bool = False
    centre: bool = False
    settling: int = 0
    relaxation: float = 1.0

    def plan(self, members: int) -> Plan:
        order = len(self.modes)
        return plan_sweep((*self.modes, members), self.ranks, (order, *range(order)))

    def describe(self, members: int) -> str:
        return (
            f"groups of {members} patches of {self.patch}x{self.patch}, "
            f"ranks {self.ranks}, {self.sweeps} sweeps"
        )


def complete_groups(
    start: np.ndarray,
    known: np.ndarray,
    groups: np.ndarray,
    settings: GroupSettings,
    seed: tuple[int, ...],
    runtime: Runtime,
) -> np.ndarray:
    """The mean of the groups' estimates of each value; `start` where there is none.

    Both images are float32 (rows, columns, channels), and `known` is NaN at the gaps.
    A group that diverges is dropped.
    """
    kernels, plan = runtime.kernels, settings.plan(groups.shape[1])
    factor_size = plan.factor_span.stop - plan.factor_span.start
    workspace = threading.local()

    def solve_job(first: int) -> tuple[np.ndarray, np.ndarray]:
        if not hasattr(workspace, "batch"):
            workspace.batch = kernels.GroupBatch(plan)
        some = groups[first : first + JOB_SIZE]
        values, seen = (kernels.cut_groups(image, some, settings.patch) for image in (start, known))
        factors = np.random.default_rng((*seed, first)).random((len(some), factor_size), np.float32)
        if settings.centre:
            factors -= 0.5
        if settings.rescale:
            means, scales = kernels.standardise_groups(
                values, seen, start.shape[2], settings.centre
            )
        power = (
            np.float32(1)
            if settings.rescale
            else np.einsum("ij,ij->i", values, values) / values.shape[1]
        )
        misfit = _fit(workspace.batch, values, seen, factors, settings, runtime)
        sound = misfit <= DIVERGED * power + 1e-6
        if settings.rescale:
            kernels.unstandardise_groups(values, means, scales)
        return values, sound

    sums, counts = np.zeros_like(start), np.zeros(start.shape[:2], np.float32)
    jobs = range(0, len(groups), JOB_SIZE)
    for first, (estimates, sound) in zip(jobs, runtime.map(solve_job, jobs)):
        some = groups[first : first + JOB_SIZE]
        kernels.add_groups(sums, counts, some, settings.patch, estimates, sound)
        runtime.report(first / len(groups))
    sums /= np.where(counts > 0, counts, 1)[..., None]
    np.copyto(sums, start, where=(counts == 0)[..., None])
    return sums


def _fit(
    batch: Batch,
    values: np.ndarray,
    known: np.ndarray,
    factors: np.ndarray,
    settings: GroupSettings,
    runtime: Runtime,
) -> np.ndarray:
    """Replace `values` by their completion. Returns each model's misfit at the known values,
    or infinity if it has run away at the gaps."""
    misfit = np.empty(len(values), np.float32)
    for first in range(0, len(values), batch.width):
        lanes = slice(first, first + batch.width)
        batch.load(values[lanes], known[lanes], factors[lanes])
        for sweep in range(settings.sweeps):
            runtime.check()
            batch.fit(settings.rho, settings.ridge)
            if sweep >= settings.settling:
                # On the last sweep known values take the model's, so that the misfit shows.
                batch.impute(
                    settings.rho, settings.relaxation if sweep + 1 < settings.sweeps else 0
                )
        completed = batch.read(batch.plan.data.span)
        sound = _largest(completed) < RUNAWAY
        if settings.relaxation > STABLE_RELAXATION:
            sound &= _largest(completed - values[lanes]) <= _largest(values[lanes])
        squares = runtime.kernels.mean_square_difference(completed, known[lanes])
        values[lanes], misfit[lanes] = completed, np.where(sound, squares, np.inf)
    return misfit


def _largest(groups: np.ndarray) -> np.ndarray:
    return np.maximum(groups.max(1), -groups.min(1))
