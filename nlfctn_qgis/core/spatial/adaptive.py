"""The adaptive method: a guided start, then stages that each move the fill by a chosen weight."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Union

import numpy as np

from ..fctn.gaussian import GaussianStep, condition_groups
from ..fctn.groups import complete_groups
from ..fctn.matching import MATCHED_COMPONENTS, find_groups, key_patches, principal_features
from ..fctn.published import global_stage
from ..fctn.rounds import Round
from ..options import Options
from ..runtime import Runtime
from ..scene import Tile
from .start.covariance import Covariances
from .start.guided import GapField, GuidedSolver, squared_steps
from .start.steering import diffusion_tensor

# The weights of (level, slope, curve).
PriorWeights = tuple[float, float, float]

# Solves stop at this change, in standard deviations of the channels.
TOLERANCES = {"fast": 2.5e-3, "balanced": 5e-4, "best": 3e-4}
# Tiles that share a deep hole must converge further, or each stops at its own level.
DEEP_HOLE_TOLERANCE = 5e-4
# Conjugate gradient steps for a solve that starts close to its answer, and for a correction.
REFINING_ITERATIONS, STEERING_ITERATIONS = 16, 24
JOINING_ITERATIONS = {"fast": 8, "balanced": 14, "best": 16}
SCATTERED_JOINING = 5
ROUGH_ITERATIONS = {"fast": 6, "balanced": 12, "best": 100}


@dataclass(frozen=True)
class Edges:
    """Solve again, with weaker links across strong edges. A smaller softness weakens more."""

    softness: float
    typical_step: float


@dataclass(frozen=True)
class Steering:
    """Solves again, with links that follow the direction of the ground. `diffusion_tensor` has the rest."""

    reach: float
    filled_weight: float


@dataclass(frozen=True)
class Global:
    """Stage A of the paper."""

    modes: dict[str, int]
    sweeps: int


Stage = Union[Edges, Steering, Global, Round, GaussianStep]


def describe_stage(stage: Stage) -> str:
    if isinstance(stage, Round):
        return stage.solving.describe(stage.matching.members)
    if isinstance(stage, GaussianStep):
        return stage.describe()
    return {
        Edges: "edge-aware start",
        Steering: "steered start",
        Global: "global FCTN",
    }[type(stage)]


def stage_cost(stage: Stage) -> float:
    """Rough relative time, for the progress bar."""
    if isinstance(stage, Round):
        return stage.solving.sweeps / 3
    return 1 if isinstance(stage, (Edges, Steering)) else 4


class Fill:
    """One tile on its way through the stages. `image` is complete after `begin`."""

    def __init__(
        self, tile: Tile, covariances: Covariances, options: Options, runtime: Runtime
    ) -> None:
        self.tile, self.covariances, self.options = tile, covariances, options
        self.kernels, self.domain, self.known = runtime.kernels, tile.domain, tile.known
        if tile.anchors is not None:
            self.known = np.fmax(tile.known, tile.anchors)
        self.missing = np.isnan(self.known)
        self.field = GapField(self.missing, self.domain, runtime)
        self.focus = tile.worked

    def begin(
        self, prior: PriorWeights, guess: np.ndarray | None = None, iterations: int = 100
    ) -> np.ndarray:
        """The guided start, solved from `guess` if there is one."""
        self._use_prior(prior)
        trend = self.tile.trend
        centred = np.where(self.missing, 0 if guess is None else guess - trend, self.known - trend)
        self.start = self.image = trend + self.solver.solve(centred, iterations)
        return self.image

    def resume(self, prior: PriorWeights, image: np.ndarray, start: np.ndarray) -> None:
        """Carry on from a fill that was made with fewer known values."""
        self._use_prior(prior)
        self.image, self.start = self._joined(image, SCATTERED_JOINING), start

    def _use_prior(self, weights: PriorWeights) -> None:
        self.prior = self.covariances.prior(*weights)
        tolerance = TOLERANCES[self.options.effort]
        if self.tile.anchors is not None:
            tolerance = min(tolerance, DEEP_HOLE_TOLERANCE)
        self.solver = GuidedSolver(self.field, self.prior, tolerance)

    def steps(self) -> np.ndarray:
        return squared_steps(self.image, np.linalg.inv(self.covariances.slope), self.kernels)

    def propose(self, stage: Stage, seed: tuple[int, ...], runtime: Runtime) -> np.ndarray:
        if isinstance(stage, Edges):
            stiffness = (stage.softness + 1) / (stage.softness + self.steps() / stage.typical_step)
            self.edge_solver = GuidedSolver(
                self.field, self.prior, self.solver.tolerance, stiffness
            )
            return self.tile.trend + self.edge_solver.solve(
                self.image - self.tile.trend, REFINING_ITERATIONS
            )
        if isinstance(stage, Steering):
            diffusion = diffusion_tensor(
                self.image, ~self.missing, stage.reach, stage.filled_weight, self.kernels
            )
            steered = GuidedSolver(
                self.field, self.prior, self.solver.tolerance, diffusion=diffusion
            )
            return self.tile.trend + steered.solve(
                self.image - self.tile.trend, STEERING_ITERATIONS
            )
        if isinstance(stage, Global):
            # The paper's start, with gaps at 0 and positive factors, suits data from 0 to 1.
            low, high = np.percentile(self.image[::3, ::3], (0.2, 99.8), (0, 1)).astype(np.float32)
            span = np.maximum(high - low, np.float32(0.1))
            unit = (self.known - low) / span
            return (
                global_stage(unit, stage.modes, self.options, stage.sweeps, seed, runtime) * span
                + low
            )
        if isinstance(stage, GaussianStep):
            return condition_groups(self.image, self.known, self.focus, self.domain, stage, runtime)
        keys = key_patches(self.focus, stage.matching.patch, stage.matching.stride, stage.phase)
        features = principal_features(self.image, MATCHED_COMPONENTS)
        gaps = self.missing if stage.matching.overlap_cost else None
        groups = find_groups(
            features, gaps, self.domain, keys, stage.matching, runtime.part(0, 0.2)
        )
        seed = (*seed, stage.phase)
        part = runtime.part(0.2, 0.9)
        estimate = complete_groups(self.image, self.known, groups, stage.solving, seed, part)
        joining = SCATTERED_JOINING if gaps is None else JOINING_ITERATIONS[self.options.effort]
        return self._joined(estimate, joining)

    def accept(self, stage: Stage, proposal: np.ndarray, weight: float) -> None:
        proposal -= self.image
        proposal *= np.float32(weight)
        self.image = proposal + self.image
        if isinstance(stage, Edges):
            self.solver = self.edge_solver

    def _joined(self, estimate: np.ndarray, iterations: int) -> np.ndarray:
        """Spread the estimate's errors at known values into the gaps, so that no seam is left."""
        errors = self.known - estimate
        np.putmask(errors, self.missing, 0)
        return estimate + self.solver.solve(errors, iterations)


@dataclass(frozen=True)
class AdaptiveMethod:
    """Everything that validation chose. It is the same for every tile."""

    covariances: Covariances
    prior: PriorWeights
    stages: tuple[tuple[Stage, float], ...]
    options: Options
    draft: tuple[np.ndarray, np.ndarray] | None = None

    def describe(self) -> list[str]:
        start = "guided start with level {:.2g}, slope {:.2g}, curve {:.2g}".format(*self.prior)
        return [start] + [
            f"{describe_stage(stage)}, weight {weight:.2f}" for stage, weight in self.stages
        ]

    def restore(
        self, tile: Tile, seed: tuple[int, ...], runtime: Runtime
    ) -> tuple[np.ndarray, np.ndarray]:
        """The result, and the start that it came from."""
        fill = Fill(tile, self.covariances, self.options, runtime)
        stages = self.stages
        if self.draft is None:
            # The edge stage solves again, so its start can be rough.
            rough = tile.anchors is None and any(
                isinstance(stage, Edges) and w > 0.7 for stage, w in stages
            )
            fill.begin(
                self.prior, iterations=ROUGH_ITERATIONS[self.options.effort] if rough else 100
            )
        else:
            # Validation has filled this very image with almost all its known values: carry on.
            fill.resume(self.prior, *self.draft)
            steps = [(s, min(w, 1)) for s, w in stages if isinstance(s, GaussianStep)][-2:]
            stages = tuple(
                steps or [(s, min(w, 1)) for s, w in stages if isinstance(s, Round)][-1:]
            )
        marks = np.cumsum([1.5] + [stage_cost(stage) for stage, _ in stages])
        for number, (stage, weight) in enumerate(stages):
            part = runtime.part(*marks[number : number + 2] / marks[-1])
            part.report(0)
            fill.accept(stage, fill.propose(stage, seed, part), weight)
        return fill.image, fill.start
