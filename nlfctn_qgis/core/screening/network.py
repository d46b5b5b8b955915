"""The screening network. `scripts/training/model.py` is the same in PyTorch.

Each band of each cell is encoded by its role's weights, and the bands are pooled, so any set of
them will do. A small U-Net then gathers context in space, and across dates at its coarsest level.
Planes are (channels, rows, columns).

Each fit of the network fails somewhere else, so the last word is that of several.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..kernels.protocol import Kernels
from ..planes import pooled, ramp
from ..runtime import Runtime
from .evidence import Cells, Evidence

WEIGHTS_FOLDER = Path(__file__).with_name("weights")
# On up to the first number of dates, real change is easily taken for cloud, so all fits must agree
# on it. From the second on, their mean counts.
FEW_DATES, MANY_DATES = 3, 16
# On so few dates, what all fits doubt is surer than the least of them says, by up to these log odds.
AGREEMENT = 0.85
Layers = dict[str, np.ndarray]
# The halvings, and how many of the coarsest cells count as a cell's surroundings on each side.
LEVELS, REACH = 3, 4


class Scrutiny(NamedTuple):
    """Each of the `passes` compares with the cells that the one before found clear. So many `fits`
    are asked where the first has doubts: in the last pass, and on few dates in all. If a pass doubts
    no more than the `negligible` share of any date, its verdict stands. So does the first pass's on
    the dates outside the `focus`, which only guide."""

    passes: int = 2
    fits: int = 3
    negligible: float = 0.0
    focus: tuple[int, int | None] = (0, None)


@dataclass(frozen=True)
class Verdict:
    """By date and cell: the clear-sky probability, and the likely contamination in tolerances.
    `haze` has the bands too: the share of the change that is the air's. `support` is the lesser
    weight of clear ground on the earlier and on the later dates; 1 is a clear view the same day."""

    clear_sky: np.ndarray
    contamination: np.ndarray
    haze: np.ndarray
    support: np.ndarray


@lru_cache(None)
def load_fits() -> list[Layers]:
    """Returns the weights of each fit. A layer is a matrix with its bias in the last column."""
    fits = [json.loads(path.read_text("ascii"))["layers"] for path in weights_files()]
    return [{name: np.array(rows, np.float32) for name, rows in fit.items()} for fit in fits]


def weights_files() -> list[Path]:
    return sorted(WEIGHTS_FOLDER.glob("*.json"))


def weight_from(odds: np.ndarray) -> np.ndarray:
    return np.square(_chance(-odds))


def judge(
    cells: Cells, runtime: Runtime, scrutiny: Scrutiny, fits: Sequence[Layers] = ()
) -> Verdict:
    """Runs the network on a window. The `fits` default to those that the plugin ships."""
    rows, columns = cells.known.shape[1:]

    def padded(planes: np.ndarray) -> np.ndarray:
        more = [(0, -size % 2**LEVELS) for size in (rows, columns)]
        return np.pad(planes, [(0, 0)] * (planes.ndim - 2) + more, "symmetric")

    values, known, classes = map(padded, (cells.values, cells.known, cells.classes))
    whole = replace(cells, values=values, known=known, classes=classes)
    evidence = Evidence(whole, runtime.kernels)
    clear, fits = evidence.first_weights, fits or load_fits()
    dates = np.count_nonzero(known.any((1, 2)))
    # What one date alone shows is no change that could be mistaken.
    caution = np.float32(ramp(dates, MANY_DATES, FEW_DATES)) * (known.sum(0) > 1)

    def is_settled() -> bool:
        doubted = (output[focus, 0] > 0) & known[focus]
        return bool(doubted.mean((1, 2)).max() <= scrutiny.negligible)

    focus = slice(*scrutiny.focus)
    output = np.empty((len(known), 2 + len(cells.roles), *known.shape[1:]), np.float32)
    for number in range(1, scrutiny.passes + 1):
        evidence.compare(clear)
        judged = focus if number > 1 else slice(None)
        output[judged] = forward(evidence, fits[0], judged, runtime)
        if not is_settled() and (number == scrutiny.passes or dates <= FEW_DATES):
            others = [forward(evidence, each, focus, runtime) for each in fits[1 : scrutiny.fits]]
            for own, named, *theirs in zip(output[focus], classes[focus] > 0, *others):
                own[:] = _agreed(np.array([own, *theirs]), caution, named)
        clear = weight_from(output[:, :1])
        if is_settled():
            break
    output = output[..., :rows, :columns]
    contamination = np.maximum(np.exp(np.minimum(output[:, 1], 5)) - np.float32(0.1), 0)
    support = np.minimum(*evidence.support[:2])[:, 0, :rows, :columns]
    return Verdict(_chance(-output[:, 0]), contamination, _chance(output[:, 2:]), support)


def _agreed(outputs: np.ndarray, caution: np.ndarray, named: np.ndarray) -> np.ndarray:
    """Returns the fits' mean doubt of a date with their largest haze, which only lowers a weight.

    The `caution` moves that towards their least doubt, which alone counts in the cells that the
    provider has `named` water or snow.
    """
    if len(outputs) == 1:
        return outputs[0]
    odds, sizes, hazes = outputs[:, :1], outputs[:, 1:2], outputs[:, 2:]
    output = np.concatenate([odds.mean(0), sizes.max(0), hazes.max(0)])
    least = np.concatenate([odds.min(0), sizes.min(0), hazes.mean(0)])
    output += np.maximum(caution, named) * (least - output)
    output[0] += least[0].clip(0, AGREEMENT) * ((caution == 1) & ~named)
    return output


def forward(evidence: Evidence, layers: Layers, dates: slice, runtime: Runtime) -> np.ndarray:
    """Returns (dates, 2 + bands, rows, columns), as logarithms of odds and of the size."""
    shown, first = np.flatnonzero(evidence.known[dates].any((1, 2, 3))), dates.start or 0
    kernels, (count, bands, rows, columns) = runtime.kernels, evidence.values[dates].shape
    output = np.zeros((count, 2 + bands, rows, columns), np.float32)
    coarsest = np.zeros((count, len(layers["last"]), rows >> LEVELS, columns >> LEVELS), np.float32)
    encoding, verdict = (
        layers["band"][evidence.roles],
        layers["verdict"][np.r_[0, 1, 2 + evidence.roles]],
    )

    def down(date: int) -> list[np.ndarray]:
        levels = [kernels.encoded(encoding, layers["merge"], *evidence.features(first + date))]
        for level in range(LEVELS):
            levels.append(kernels.convolved(layers[f"down{level}"], kernels.halved(levels[-1])))
        coarsest[date] = levels.pop()
        return levels

    def up(date: int) -> None:
        gathered = kernels.projected(layers["gather"], contexts[date], True)
        planes = coarsest[date] + kernels.projected(layers["context"], gathered)
        for level, skip in enumerate(skips.pop(date)[::-1]):
            planes = kernels.joined(skip, kernels.projected(layers[f"up{level}"], planes))
        output[date] = kernels.projected(verdict, kernels.projected(layers["last"], planes, True))

    skips = dict(zip(shown, runtime.map(down, shown)))
    contexts = _surroundings(coarsest, evidence, dates, kernels)
    list(runtime.map(up, shown))
    return output


def _surroundings(
    planes: np.ndarray, evidence: Evidence, dates: slice, kernels: Kernels
) -> np.ndarray:
    """For the dates: what lies around on the same date, and at the same place on the others."""
    known, clear = (
        pooled(each[dates], 2**LEVELS) + 1e-3 for each in (evidence.known, evidence.weights)
    )
    square = (1, 1, 2 * REACH + 1, 2 * REACH + 1)
    sums, counts = (
        ndimage.uniform_filter(a, square, mode="constant") for a in (planes * known, known)
    )
    parts = [planes, sums / counts, ndimage.maximum_filter(planes, (1, 1, 5, 5), mode="nearest")]
    for matrix in (evidence.before + evidence.after, evidence.others):
        sums, counts = (
            kernels.projected(matrix[dates, dates], each) for each in (planes * clear, clear)
        )
        parts.append(sums / (counts + 1e-9))
    return np.concatenate(parts, 1)


def _chance(odds: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-odds.clip(-40, 40)))
