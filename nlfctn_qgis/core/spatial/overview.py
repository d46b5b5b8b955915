"""The coarse pass: the whole scene filled at low resolution, to keep its tiles in step."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..planes import blur
from ..runtime import Runtime
from ..scene import Scene, Tile, Window
from .channels import ChannelSet
from .scaling import Scaling
from .start.covariance import estimate_covariances
from .start.guided import GapField, GuidedSolver
from .survey import Survey

# The width of the trend's Gaussian, in pixels.
TREND_SIGMA = 64
# A gap on a tile's border is anchored if the nearest known value is farther than this, in pixels.
ANCHOR_DEPTH = 24
# The weights of (level, slope, curve) for the overview: nearly a membrane, which cannot overshoot.
OVERVIEW_PRIOR = (1e-5, 1, 0.5)
# Its solve stops at this change where it only gives the trend, and at that where it anchors tiles.
OVERVIEW_TOLERANCES = (1e-2, 1e-3)
# A tilt is fitted to at least this share of the scene, and shrinks if that lies all on one side.
LEAST_TILTED, TILT_RIDGE = 0.15, 0.01


class TileReader:
    """Reads one set's tiles, scaled, with what they need to know of the rest of the scene."""

    def __init__(
        self,
        scene: Scene,
        survey: Survey,
        channel_set: ChannelSet,
        scaling: Scaling,
        runtime: Runtime,
    ) -> None:
        self.scene, self.survey, self.channel_set, self.scaling = (
            scene,
            survey,
            channel_set,
            scaling,
        )
        coarse = scaling.to_solver(survey.means[channel_set.channels])
        missing = np.isnan(coarse)
        planes = np.ascontiguousarray(missing.transpose(2, 0, 1))
        distinct = {plane.tobytes(): plane for plane in planes}
        depths = {key: ndimage.distance_transform_edt(plane) for key, plane in distinct.items()}
        self.depth = np.stack([depths[plane.tobytes()].astype(np.float32) for plane in planes], 2)
        self.depth *= np.float32(survey.cell)
        tilt = _tilt(coarse)
        level = np.nan_to_num(coarse - tilt)
        if missing.any():
            whole = Tile(coarse, missing, tilt)
            prior = estimate_covariances([whole], runtime).prior(*OVERVIEW_PRIOR)
            field = GapField(missing, np.ones(missing.shape[:2], bool), runtime)
            level = GuidedSolver(
                field, prior, OVERVIEW_TOLERANCES[int(self.depth.max() > ANCHOR_DEPTH)]
            ).solve(level)
        self.filled = level + tilt
        sigma = TREND_SIGMA / survey.cell
        self.trend = np.add(
            np.moveaxis(blur(np.moveaxis(level, 2, 0), sigma), 0, 2), tilt, order="C"
        )

    def share_deeper_than(self, pixels: int) -> float:
        """Of the values to fill, the share that lies farther than this from a known one."""
        wanted = self.survey.wanted[self.channel_set.channels].transpose(1, 2, 0)
        return float(wanted[self.depth > pixels].sum() / max(wanted.sum(), 1))

    def read(self, window: Window, anchored: bool = False) -> Tile:
        values, wanted = self.scene.read(window, self.channel_set.channels)
        wanted[~self.channel_set.targets] = False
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


def _tilt(coarse: np.ndarray) -> np.ndarray:
    """A plane through each channel. Without it, a gradient would level off in a hole on the edge.

    Where channels guide one another, the guide shows the gradient, and there is none.
    """
    rows, columns = np.meshgrid(
        *(np.linspace(-1, 1, size) for size in coarse.shape[:2]), indexing="ij"
    )
    common = ~np.isnan(coarse).any(2)
    if common.mean() < max(LEAST_TILTED, 0.95 * (~np.isnan(coarse)).any(2).mean()):
        return np.zeros_like(coarse)
    places = np.stack([rows - rows[common].mean(), columns - columns[common].mean()], 2)
    known = places[common]
    gram = known.T @ known + TILT_RIDGE * len(known) * np.eye(2)
    return (places @ np.linalg.solve(gram, known.T @ coarse[common])).astype(np.float32)


def _between(array: np.ndarray, places: np.ndarray, axis: int) -> np.ndarray:
    before = places.astype(int)
    share = (places - before).astype(np.float32).reshape(-1, *[1] * (2 - axis))
    steps = np.diff(array, axis=axis, append=np.take(array, [-1], axis))
    out = np.take(steps, before, axis)
    out *= share
    out += np.take(array, before, axis)
    return out
