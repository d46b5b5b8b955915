"""Validation data: sample windows, and known values hidden in the shape of the real gaps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...fctn.gap_kinds import GapKind
from ...scene import Tile, Window
from ..channels import ChannelSet
from ..survey import Survey

# A scene with no more pixels than this is its own sample.
WHOLE_SAMPLE_PIXELS = 272**2
# A sample window holds a usual cloud and its surroundings.
WINDOW_SIDE = 160
# Up to this share of a channel's known values is hidden, to reach this many.
MOST_HIDDEN, ENOUGH_HIDDEN = 0.12, 2500
# Gaps are deep if their values lie this many pixels from a known one, on average. Then some folds
# hide up to this share, in stretches of this many times that depth.
DEEP, MOST_HIDDEN_DEEP, CELLS_PER_DEPTH = 6.0, 0.35, 10


@dataclass(frozen=True)
class Fold:
    """`tile` lacks the `hidden` values and wants them; `truth` lists them."""

    tile: Tile
    hidden: np.ndarray
    truth: np.ndarray


def sample_windows(
    survey: Survey,
    channel_set: ChannelSet,
    count: int,
    rng: np.random.Generator,
    side: int = WINDOW_SIDE,
) -> list[Window]:
    """Up to `count` windows where gaps meet known values, with every channel known in some."""
    rows, columns = survey.shape[:2]
    height, width = min(rows, side), min(columns, side)
    reach = (1, max(1, height // survey.cell), max(1, width // survey.cell))
    known, wanted = (
        ndimage.uniform_filter(
            (counts[channel_set.channels] / survey.cell**2).astype(np.float32), reach
        ).clip(0)
        for counts in (survey.known, survey.wanted)
    )
    # Capped, so that every window with a fair share of both is as likely as any other.
    merit = np.minimum(wanted * known, 0.1) * channel_set.targets[:, None, None] + 0.02 * known
    chance = rng.uniform(0.5, 1, known.shape[1:])
    need, windows = np.ones(len(known), np.float32), list[Window]()
    for _ in range(count):
        score = np.einsum("c,cij->ij", need, merit) * chance
        if windows and score.max() < 1e-6:
            break
        row, column = np.unravel_index(score.argmax(), score.shape)
        top = int(np.clip((row + 0.5) * survey.cell - height / 2, 0, rows - height))
        left = int(np.clip((column + 0.5) * survey.cell - width / 2, 0, columns - width))
        window = Window(top, left, top + height, left + width)
        chance[survey.cells_of(window.grown(side // 4).overlap(survey.extent))] = 0
        need /= 1 + 20 * known[:, row, column]
        need /= need.max()
        if window not in windows:
            windows.append(window)
    return windows


def hide_values(tile: Tile, kind: GapKind, rng: np.random.Generator, deep: bool = False) -> Fold:
    """Hide the known values that lie under moved copies of the tile's own gaps.

    With `deep`, and if the gaps are, whole stretches are hidden, so that some values lie as deep.
    """
    seen, gaps = ~np.isnan(tile.known), tile.wanted
    counts = seen.sum((0, 1))
    total = max(1, int(counts[gaps.any((0, 1))].sum()))
    most = np.clip(ENOUGH_HIDDEN / total, kind.hidden_share, MOST_HIDDEN)
    hidden = np.zeros_like(seen)
    spots = gaps[..., gaps.sum((0, 1)).argmax()]
    # Hidden values keep off the rim of real gaps, or the two would merge into deeper ones.
    depth = ndimage.distance_transform_cdt(spots)[spots].mean() if spots.any() else 0
    rim = int(np.clip(depth - 0.5, 0, kind.hidden_rim))
    cell = min(kind.thinning_cell, max(spots.shape) // 4)
    if deep and depth > DEEP:
        rim, most, cell = (
            0,
            MOST_HIDDEN_DEEP,
            min(int(CELLS_PER_DEPTH * depth), max(spots.shape) // 2),
        )
    room = seen & ~ndimage.maximum_filter(gaps, (2 * rim + 1, 2 * rim + 1, 1))
    for attempt in range(12):
        shifted = np.roll(gaps, _clear_shift(spots, rng), (0, 1))
        hidden |= shifted & (room if attempt < 8 else seen)
        if np.count_nonzero(hidden) >= min(0.03 * total, 4 * ENOUGH_HIDDEN):
            break
    keep = most * counts / np.maximum(hidden.sum((0, 1)), 1)
    hidden &= _thinning_lots(gaps, max(cell, 1), rng) < keep
    hidden &= hidden.sum((0, 1)) < counts
    known = np.where(hidden, np.float32(np.nan), tile.known)
    return Fold(Tile(known, gaps | hidden, tile.trend), hidden, tile.known[hidden])


def _clear_shift(spots: np.ndarray, rng: np.random.Generator) -> tuple[int, int]:
    """Of a few random shifts, the one that keeps the copy clearest of the spots themselves."""
    near = ndimage.uniform_filter(spots.astype(np.float32), 9)
    shifts = [
        (int(rng.integers(spots.shape[0])), int(rng.integers(spots.shape[1]))) for _ in range(4)
    ]
    return min(shifts, key=lambda shift: near[np.roll(spots, shift, (0, 1))].sum())


def _thinning_lots(gaps: np.ndarray, cell: int, rng: np.random.Generator) -> np.ndarray:
    """Random numbers that decide what stays hidden. Channels with like gaps share them."""
    rows, columns, channels = gaps.shape
    grid = -(-rows // cell), -(-columns // cell)
    spread = np.ix_(np.arange(rows) // cell, np.arange(columns) // cell)
    flags = gaps.reshape(-1, channels)[:: 1 + rows * columns // 20_000].T.astype(
        np.float32, order="C"
    )
    flags -= flags.mean(1, keepdims=True)
    flags /= np.linalg.norm(flags, axis=1, keepdims=True) + np.float32(1e-9)
    lots = np.zeros((channels, rows, columns), np.float32)
    for channel in np.flatnonzero(gaps.any((0, 1))):
        alike = np.flatnonzero(np.einsum("cn,n->c", flags[:channel], flags[channel]) > 0.5)
        if len(alike):
            lots[channel] = lots[alike[0]]
        else:
            order = rng.permutation(grid[0] * grid[1]).reshape(grid)
            lots[channel] = ((order + rng.random()) / order.size)[spread]
    return lots.transpose(1, 2, 0)
