"""The loss, the optimiser and the loop. A fit takes one core."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

import numpy as np
import torch
from torch.nn import functional as F

from nlfctn_qgis.core.planes import box_mean, local_mean, ramp
from nlfctn_qgis.core.screening.evidence import Evidence
from nlfctn_qgis.core.screening.network import weight_from

from .model import Model
from .recipe import Recipe
from .samples import SHAPES, Sample, Sampler

# A round draws this many samples, and takes a step for every few passes over them.
ROUND_SAMPLES, STEP_PASSES = 12, 3
# Each sample is passed over as often as the plugin does at most.
PASSES = 3
RATE, MATRIX_RATE, DECAY, WARM_UP_ROUNDS = 3e-3, 0.012, 0.01, 6
# The label rises from clear to contaminated between these contaminations.
CONTAMINATED = (0.55, 1.45)
# Cells beside a mask are few, but what stays there draws an outline, so they count this much more.
RIM_WEIGHT = 2.0
# Between these sizes a real change on the newest of several dates comes to count this much more.
CHANGED, NEWEST_WEIGHT = (1.5, 3.0), 1.0
CHECKPOINT_ROUNDS = 25


def losses(output: torch.Tensor, sample: Sample, evidence: Evidence) -> torch.Tensor:
    """Of the odds, the size and the air's share of the change."""
    labelled = torch.from_numpy(sample.cells.known & ~np.isnan(sample.contamination))
    exact = labelled & torch.from_numpy(sample.exact)[:, None, None]
    size = torch.from_numpy(np.nan_to_num(sample.contamination).astype(np.float32))
    contaminated = ((size - CONTAMINATED[0]) / (CONTAMINATED[1] - CONTAMINATED[0])).clamp(0, 1)
    odds = F.binary_cross_entropy_with_logits(output[:, 0], contaminated, reduction="none")
    sizes = F.smooth_l1_loss(output[:, 1], torch.log(size + 0.1), reduction="none")
    change, added = (
        torch.from_numpy(local_mean(each.astype(np.float32), evidence.seen, 1))
        for each in (evidence.change, sample.added / evidence.scale)
    )
    left = torch.sigmoid(output[:, 2 + evidence.roles]) * change - added
    # Fills learn their level from the cells that are not plainly contaminated.
    shares = (left.square().mean(1) + 0.02).sqrt() * torch.from_numpy(evidence.seen[:, 0])
    rims = RIM_WEIGHT * torch.from_numpy(box_mean(1 - evidence.known[:, 0]) > 0)
    changed = torch.from_numpy(ramp(sample.change, *CHANGED)) * (1 - contaminated)
    changed[:-1] = 0
    changed[-1] *= NEWEST_WEIGHT * (len(changed) > 2)
    stress = 1 + rims * contaminated + rims / 3 + changed
    parts = (
        odds * labelled * (1 + 0.6 * torch.log1p(size)) * stress,
        0.3 * sizes * exact * (1 + rims),
        1.5 * shares * exact / (1 + (size / 2.5) ** 2),
    )
    return torch.stack([part.sum() for part in parts]) / 10_000


class Muon(torch.optim.Optimizer):
    """Momentum with each matrix's step made orthogonal, which fits small networks far sooner."""

    def __init__(self, matrices: Iterable[torch.Tensor]) -> None:
        super().__init__(matrices, {"lr": MATRIX_RATE})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for matrix in group["params"]:
            speed = self.state[matrix].setdefault("speed", torch.zeros_like(matrix))
            speed.lerp_(matrix.grad, 0.05)
            step = matrix.grad.lerp(speed, 0.95).reshape(len(matrix), -1)
            step = step / (step.norm() + 1e-12)
            for _ in range(5):  # Newton-Schulz iterations, with Keller Jordan's coefficients.
                gram = step @ step.T
                step = 3.4445 * step + (2.0315 * gram @ gram - 4.775 * gram) @ step
            matrix.mul_(1 - group["lr"] * DECAY).sub_(step.view(matrix.shape), alpha=group["lr"])


def fit(checkpoint: Path, recipe: Recipe) -> None:
    """Each round has a seed of its own, so carrying on from the checkpoint changes nothing."""
    rounds, seed = recipe.rounds, recipe.seed
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(seed)
    model, sampler, first = Model(), Sampler(recipe.left_out), 0
    inner = [p for n, p in model.named_parameters() if "weight" in n and "verdict" not in n]
    others = [p for p in model.parameters() if not any(p is each for each in inner)]
    optimisers = Muon(inner), torch.optim.AdamW(others, RATE, (0.9, 0.98), weight_decay=DECAY)
    if checkpoint.exists() and (saved := torch.load(checkpoint)).get("recipe") == asdict(recipe):
        first = saved["round"]
        for each, state in zip((model, *optimisers), saved["states"]):
            each.load_state_dict(state)
    total = torch.zeros(PASSES, 3)
    for number in range(first, rounds):
        pace = min((number + 1) / WARM_UP_ROUNDS, 1, 1.4 * (1 - number / rounds))
        for optimiser, rate in zip(optimisers, (MATRIX_RATE, RATE)):
            optimiser.param_groups[0]["lr"] = rate * pace
        total += _round(model, optimisers, sampler, (seed, number))
        if (number + 1) % CHECKPOINT_ROUNDS == 0 or number + 1 == rounds:
            states = [each.state_dict() for each in (model, *optimisers)]
            torch.save(
                {"recipe": asdict(recipe), "round": number + 1, "states": states}, f"{checkpoint}~"
            )
            os.replace(f"{checkpoint}~", checkpoint)
            means = (total / CHECKPOINT_ROUNDS / ROUND_SAMPLES).double().numpy().round(3)
            print(f"Round {number + 1} of {rounds}. Losses by pass: {means.tolist()}", flush=True)
            total.zero_()


def _round(
    model: Model,
    optimisers: Iterable[torch.optim.Optimizer],
    sampler: Sampler,
    seed: tuple[int, int],
) -> torch.Tensor:
    """Every pass is learnt from, and gives the next one its weights."""
    rng = np.random.default_rng(seed)
    shapes = [SHAPES[each] for each in rng.integers(len(SHAPES), size=ROUND_SAMPLES)]
    samples = [sampler.draw(rng, *shape) for shape in shapes]
    evidence = [Evidence(sample.cells) for sample in samples]
    weights, passes = [each.first_weights for each in evidence], [0] * ROUND_SAMPLES
    total = torch.zeros(PASSES, 3)
    for turn, place in enumerate(rng.permutation(ROUND_SAMPLES * PASSES) % ROUND_SAMPLES, 1):
        evidence[place].compare(weights[place])
        output = model(evidence[place])
        parts = losses(output, samples[place], evidence[place])
        (parts.sum() * (1 if passes[place] else 0.6)).backward()
        weights[place] = weight_from(output[:, :1].detach().contiguous().numpy())
        total[passes[place]] += parts.detach()
        passes[place] += 1
        if turn % STEP_PASSES == 0:
            torch.nn.utils.clip_grad_norm_(model.parameters(), 4)
            for optimiser in optimisers:
                optimiser.step()
            model.zero_grad()
    return total
