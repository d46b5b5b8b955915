"""Lets hidden known values choose the adaptive method's prior, its stages and their weights."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...fctn.gap_kinds import HOLES, GapKind
from ...fctn.gaussian import GaussianStep, propose_steps
from ...fctn.rounds import Round, are_guided, is_hurried, propose_rounds
from ...options import Options
from ...runtime import Runtime
from ..adaptive import (
    REFINING_ITERATIONS,
    AdaptiveMethod,
    Edges,
    Fill,
    Global,
    PriorWeights,
    Stage,
    Steering,
    stage_cost,
)
from ..start.covariance import Covariances
from .holdout import Fold

# The corners between which the prior is chosen: the usual one; one that leans on the pixel's other
# channels; one for rough ground; one for smooth surfaces such as terrain.
PRIORS = ((0.03, 0.3, 1.0), (0.7, 1.0, 0.1), (0.01, 1.0, 0.3), (1e-4, 0.01, 1.0))
# The smooth corner carries a rim's slope on without end. Hidden values are too shallow to show
# that, so with deep holes it gets at most this share of the mix.
SMOOTH_SHARE_IN_DEEP_HOLES = 0.4
# With no channel to guide it, the level term only pulls a hole towards the trend, which hidden
# values are too shallow to show. This share of it did better on temperature and a city, and no worse
# on terrain and mountains.
UNGUIDED_LEVEL = 0.03
# A stage must lower the squared error by this share: less is within the noise of the hidden values.
STAGE_MARGIN = 0.002
# Errors beyond this many times the typical one, such as unmasked clouds, have little say in the prior.
OUTLYING = 4.0
# Each stage's usual and largest weight. Short rounds stop before they converge, so a step beyond
# them often helps.
WEIGHTS: dict[type, tuple[float, float]] = {
    Edges: (0.7, 1),
    Steering: (0.55, 1.2),
    Global: (0.15, 1),
    Round: (1.1, 1.5),
    GaussianStep: (1, 1.5),
}
# How far a stage's best weight is presumed to lie from its usual one.
WEIGHT_SPREAD = 0.2
# Stages of one kind in a row that may bring nothing before the rest are skipped.
PATIENCE = 2
# The first takes its direction from the known ground, and the second from that and the first's fill.
STEERING = (Steering(reach=10, filled_weight=0), Steering(reach=4, filled_weight=0.3))
# On a large scene a stage must earn its time: this share of the squared error for each unit of its cost.
LARGE_SCENE_MARGIN = {"fast": 0.08, "balanced": 0.02, "best": 0.0}
# With fewer hidden values nothing is chosen, and the usual start is the fill.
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
    kind: GapKind,
    annealed: Sequence[np.ndarray] | None,
    deep_holes: bool,
    large: bool,
    options: Options,
    runtime: Runtime,
) -> Validated:
    """`annealed` holds a first fill of each fold if the covariances came from one. A `large`
    scene is one of which the folds are only a sample."""
    fills = list(
        runtime.map(lambda fold: Fill(fold.tile, covariances, options, runtime), list(folds))
    )
    truth = np.concatenate([fold.truth for fold in folds]).astype(np.float64)

    def at_hidden(images: Iterable[np.ndarray]) -> np.ndarray:
        return np.concatenate([image[fold.hidden] for image, fold in zip(images, folds)])

    def begin(
        prior: PriorWeights, guesses: Sequence[np.ndarray] | None, iterations: int
    ) -> list[np.ndarray]:
        pairs = [(fill, guesses[n] if guesses else None) for n, fill in enumerate(fills)]
        return list(runtime.map(lambda pair: pair[0].begin(prior, pair[1], iterations), pairs))

    prior = PRIORS[0]
    usual = begin(prior, annealed, REFINING_ITERATIONS if annealed else 40)
    if len(truth) < FEWEST_HIDDEN:
        return Validated(AdaptiveMethod(covariances, prior, (), options), _results(fills))
    # Annealing has already fitted the covariances to the usual prior.
    if not annealed:
        starts = [usual] + [begin(other, usual, REFINING_ITERATIONS) for other in PRIORS[1:]]
        prior = _blend_priors(
            np.array([at_hidden(images) - truth for images in starts]), deep_holes
        )
        del starts
        if not are_guided([fold.tile for fold in folds]):
            prior = prior[0] * UNGUIDED_LEVEL, prior[1], prior[2]
        begin(prior, usual, REFINING_ITERATIONS)
        for fill, fold in zip(fills, folds):
            fill.focus = fold.hidden.any(2)
    stages = _candidate_stages(fills, modes, kind, large, options)
    marks = np.cumsum([len(PRIORS)] + [stage_cost(stage) for stage in stages])
    chosen, idle = [], Counter[type]()
    for number, stage in enumerate(stages):
        if idle[type(stage)] == PATIENCE:
            continue
        part = runtime.part(*marks[number : number + 2] / marks[-1])
        part.report(0)
        seed = (options.seed, 0, 0)
        inner = part if len(fills) == 1 else part.quiet()
        proposals = list(
            runtime.map(partial(Fill.propose, stage=stage, seed=seed, runtime=inner), fills)
        )
        current = at_hidden(fill.image for fill in fills)
        step: np.ndarray = at_hidden(proposals) - current.astype(np.float64)
        error = truth - current
        weight = _weigh(stage, step, error, kind.values_per_error)
        gain = weight**2 * (step**2).sum() / ((error**2).sum() + 1e-30)
        margin = (
            LARGE_SCENE_MARGIN[options.effort] * stage_cost(stage) if large and kind is HOLES else 0
        )
        if weight > 0 and gain > max(STAGE_MARGIN, margin):
            chosen.append((stage, weight))
            idle[type(stage)] = 0
            for fill, proposal in zip(fills, proposals):
                fill.accept(stage, proposal, weight)
        else:
            idle[type(stage)] += 1
    return Validated(AdaptiveMethod(covariances, prior, tuple(chosen), options), _results(fills))


def _weigh(stage: Stage, step: np.ndarray, error: np.ndarray, values_per_error: int) -> float:
    """The least-squares weight of a step, drawn towards the usual one as far as it is uncertain.

    A few large errors can decide the plain estimate, and would then drop a stage that helps.
    """
    power = (step**2).sum() + 1e-30
    fitted = (step * error).sum() / power
    variance = values_per_error * ((step * (error - fitted * step)) ** 2).sum() / power**2
    usual, largest = WEIGHTS[type(stage)]
    return float(
        min(usual + (fitted - usual) * WEIGHT_SPREAD**2 / (WEIGHT_SPREAD**2 + variance), largest)
    )


def _blend_priors(errors: np.ndarray, deep_holes: bool) -> PriorWeights:
    """The mix of the corners whose starts, so mixed, err least. A mix is far steadier from one
    draw of hidden values to the next than the single best corner."""
    sizes = np.sqrt((errors**2).mean(0))
    influence = 1 / (1 + (sizes / (OUTLYING * sizes.mean() + 1e-30)) ** 2)
    gram = np.einsum("in,jn->ij", errors * influence, errors)
    shares = np.array([s for s in np.ndindex(*[11] * len(PRIORS)) if sum(s) == 10])[::-1] / 10
    if deep_holes:
        shares = shares[shares[:, -1] <= SMOOTH_SHARE_IN_DEEP_HOLES]
    best = shares[np.einsum("si,ij,sj->s", shares, gram, shares).argmin()]
    level, slope, curve = np.exp(best @ np.log(PRIORS)).tolist()
    return level, slope, curve


def _results(fills: Sequence[Fill]) -> list[tuple[np.ndarray, np.ndarray]]:
    return [(fill.image, fill.start) for fill in fills]


def _candidate_stages(
    fills: Sequence[Fill], modes: dict[str, int], kind: GapKind, large: bool, options: Options
) -> list[Stage]:
    steps = np.concatenate(
        [fill.steps()[0, :-1][fill.domain[1:] & fill.domain[:-1]] for fill in fills]
    )
    stages: list[Stage] = []
    if steps.any():
        stages.append(Edges(kind.edge_softness, float(steps.mean())))
    if kind is HOLES and min(min(fill.domain.shape) for fill in fills) > 4:
        stages += STEERING[: 1 if is_hurried(large, options) else None]
    if options.global_ranks or options.effort == "best":
        stages.append(Global(modes, 600 if options.effort == "best" else 200))
    about = [fill.tile for fill in fills], kind, large, options
    return [*stages, *propose_rounds(*about), *propose_steps(*about)]
