"""The coarse pass: the whole scene filled at low resolution, to keep its tiles in step."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..runtime import Runtime
from ..scene import Scene, Tile, Window
from ..start.covariance import estimate_covariances
from ..start.guided import GapField, GuidedSolver
from .blocks import Block
from .scaling import Scaling
from .survey import Survey

# The width of the trend's Gaussian, in pixels.
TREND_SIGMA = 64
# A gap on a tile's border is anchored if the nearest known value is farther than this, in pixels.
ANCHOR_DEPTH = 24


class TileReader:
    """Reads one block's tiles, scaled, with what they need to know of the rest of the scene."""

    def __init__(
        self, scene: Scene, survey: Survey, block: Block, scaling: Scaling, runtime: Runtime
    ) -> None:
        self.scene, self.survey, self.block, self.scaling = scene, survey, block, scaling
        coarse = scaling.to_solver(survey.means[block.channels])
        missing = np.isnan(coarse)
        self.depth = np.stack(
            [ndimage.distance_transform_edt(plane) for plane in missing.transpose(2, 0, 1)], 2
        ).astype(np.float32) * np.float32(survey.cell)
        self.filled = np.nan_to_num(coarse)
        if missing.any():
            whole = Tile(coarse, missing, np.zeros_like(coarse))
            prior = estimate_covariances([whole], runtime).prior(1e-5, 1, 0.5)
            field = GapField(missing, np.ones(missing.shape[:2], bool), runtime)
            self.filled = GuidedSolver(field, prior, 1e-3).solve(self.filled)
        sigma = TREND_SIGMA / survey.cell
        self.trend = ndimage.gaussian_filter(self.filled, (sigma, sigma, 0), truncate=3)

    def share_deeper_than(self, pixels: int) -> float:
        """Of the values to fill, the share that lies farther than this from a known one."""
        wanted = self.survey.wanted[self.block.channels].transpose(1, 2, 0)
        return float(wanted[self.depth > pixels].sum() / max(wanted.sum(), 1))

    def read(self, window: Window, anchored: bool = False) -> Tile:
        values, wanted = self.scene.read(window, self.block.channels)
        wanted[~self.block.targets] = False
        known = self.scaling.to_solver(values)
        wanted = np.ascontiguousarray(wanted.transpose(1, 2, 0))
        tile = Tile(known, wanted, self._enlarge(self.trend, window))
        if not anchored or self.depth[self.survey.cells_of(window)].max() <= ANCHOR_DEPTH:
            return tile
        depth, extent = self._enlarge(self.depth, window), self.survey.extent
        border = np.zeros(window.shape, bool)
        border[0], border[-1] = window.top > 0, window.bottom < extent.bottom
        border[:, 0] |= window.left > 0
        border[:, -1] |= window.right < extent.right
        held = (border & tile.domain)[..., None] & (depth > ANCHOR_DEPTH) & np.isnan(known)
        anchors = np.where(held, self._enlarge(self.filled, window), np.float32(np.nan))
        return Tile(known, wanted, tile.trend, anchors, depth)

    def _enlarge(self, coarse: np.ndarray, window: Window) -> np.ndarray:
        """Bilinear, between the centres of the cells."""
        rows, columns = (
            np.clip((np.arange(part.start, part.stop) + 0.5) / self.survey.cell - 0.5, 0, size - 1)
            for part, size in zip(window.slices, coarse.shape)
        )
        first = int(rows[0])
        lines = _between(coarse[first : int(rows[-1]) + 2], columns, 1)
        return _between(lines, rows - first, 0)


def _between(array: np.ndarray, places: np.ndarray, axis: int) -> np.ndarray:
    before = places.astype(int)
    share = (places - before).astype(np.float32).reshape(-1, *[1] * (2 - axis))
    steps = np.diff(array, axis=axis, append=np.take(array, [-1], axis))
    out = np.take(steps, before, axis)
    out *= share
    out += np.take(array, before, axis)
    return out
