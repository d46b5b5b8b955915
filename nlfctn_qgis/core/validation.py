"""Lets hidden known values choose the adaptive method's prior, its stages and their weights."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .adaptive import PRIORS, AdaptiveMethod, Edges, Fill, Global, Stage, stage_cost
from .covariance import Covariances
from .holdout import Fold
from .options import Options
from .rounds import Round, propose_rounds
from .runtime import Runtime

# Another prior must beat the usual one by this share of the squared error, and a stage the fill
# so far by this share: less is within the noise of the hidden values.
PRIOR_MARGIN, STAGE_MARGIN = 0.02, 0.002
# Short rounds stop before they converge, so a step beyond them often helps.
LARGEST_WEIGHT = 1.5
FEWEST_HIDDEN = 30


@dataclass(frozen=True)
class Validated:
    """The method, and for each fold its result and its start."""

    method: AdaptiveMethod
    results: list[tuple[np.ndarray, np.ndarray]]


def validate(
    folds: Sequence[Fold],
    covariances: Covariances,
    modes: dict[str, int],
    scattered: bool,
    options: Options,
    runtime: Runtime,
) -> Validated:
    fills = list(runtime.map(lambda fold: Fill(fold.tile, covariances, options, runtime), list(folds)))
    truth = np.concatenate([fold.truth for fold in folds]).astype(np.float64)

    def at_hidden(images: Iterable[np.ndarray]) -> np.ndarray:
        return np.concatenate([image[fold.hidden] for image, fold in zip(images, folds)])

    def begin(prior: str) -> float:
        errors = at_hidden(runtime.map(lambda fill: fill.begin(prior), fills)) - truth
        return float((errors**2).sum())

    usual, *others = PRIORS
    prior, loss = usual, begin(usual)
    if len(truth) < FEWEST_HIDDEN:
        return Validated(AdaptiveMethod(covariances, prior, (), options), _results(fills))
    losses = {name: begin(name) for name in others}
    best = min(losses, key=losses.__getitem__)
    if losses[best] < loss * (1 - PRIOR_MARGIN):
        prior = best
    loss = begin(prior)

    if not scattered:
        for fill, fold in zip(fills, folds):
            fill.focus = fold.hidden.any(2)
    stages = _candidate_stages(fills, modes, scattered, options)
    marks = np.cumsum([len(PRIORS)] + [stage_cost(stage) for stage in stages])
    chosen, idle_rounds = [], 0
    for number, stage in enumerate(stages):
        part = runtime.part(*marks[number : number + 2] / marks[-1])
        part.report(0)
        seed = (options.seed, 0, 0)
        inner = part if len(fills) == 1 else part.quiet()
        proposals = list(runtime.map(partial(Fill.propose, stage=stage, seed=seed, runtime=inner), fills))
        current = at_hidden(fill.image for fill in fills)
        step, error = at_hidden(proposals) - current.astype(np.float64), truth - current
        weight = float(np.clip((step * error).sum() / ((step**2).sum() + 1e-30), 0, LARGEST_WEIGHT))
        weight = weight if scattered and isinstance(stage, Round) else min(weight, 1)
        new_loss = float(((error - weight * step) ** 2).sum())
        if new_loss < loss * (1 - STAGE_MARGIN):
            chosen.append((stage, weight))
            loss, idle_rounds = new_loss, 0
            for fill, proposal in zip(fills, proposals):
                fill.accept(stage, proposal, weight)
        elif isinstance(stage, Round):
            idle_rounds += 1
            if idle_rounds == 2:
                break
    return Validated(AdaptiveMethod(covariances, prior, tuple(chosen), options), _results(fills))


def _results(fills: Sequence[Fill]) -> list[tuple[np.ndarray, np.ndarray]]:
    return [(fill.image, fill.start) for fill in fills]


def _candidate_stages(
    fills: Sequence[Fill], modes: dict[str, int], scattered: bool, options: Options
) -> list[Stage]:
    steps = np.concatenate([fill.steps()[0, :-1][fill.domain[1:] & fill.domain[:-1]] for fill in fills])
    stages: list[Stage] = []
    if steps.any():
        stages.append(Edges(1.0 if scattered else 0.3, float(steps.mean())))
    # In a hole, a global fit is seldom worth its time.
    if options.effort == "best" or options.global_ranks or (scattered and options.effort != "fast"):
        stages.append(Global(modes, 600 if options.effort == "best" else 300))
    return stages + list(propose_rounds([fill.tile for fill in fills], scattered, options))
