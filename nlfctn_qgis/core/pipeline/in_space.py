"""Fills gaps from their own dates' pixels: calibrates each block of channels and solves its tiles."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from ..methods.published import PublishedMethod, spectral_modes
from ..options import Options, ranks_for_order
from ..prepare.blocks import Block, plan_blocks
from ..prepare.overview import ANCHOR_DEPTH, TileReader
from ..prepare.scaling import Scaling, fit_scaling
from ..prepare.survey import Survey
from ..runtime import Runtime
from ..scene import Scene, Window
from ..tuning.calibration import Calibration, calibrate, sample_plan
from ..work import Completer, Piece, TileStore, piece_key
from .tiling import TileTask, plan_tiles

# Groups are solved this far beyond the kept window; the rest of the margin is only context.
WORKED_MARGIN = 6


def _has_deep_holes(survey: Survey) -> bool:
    width = max(1, 2 * ANCHOR_DEPTH // survey.cell)
    hidden = (survey.known == 0) & (survey.wanted > 0)
    return bool(
        ndimage.minimum_filter(
            hidden[survey.wanted_counts > 0], (1, width, width), mode="constant"
        ).any()
    )


class FillInSpace:
    """`limits`, (2, channels), is what the other dates allow a fill to reach; NaN if unknown."""

    def __init__(self, scene: Scene, survey: Survey, limits: np.ndarray, options: Options) -> None:
        self.scene, self.survey, self.options = scene, survey, options
        adaptive = options.method == "adaptive"
        self.blocks: list[tuple[Block, Scaling]] = [
            (
                block,
                fit_scaling(survey, block.channels, not adaptive).widened(
                    limits[:, block.channels]
                ),
            )
            for block in plan_blocks(survey, adaptive)
        ]
        widest = max((len(block.channels) for block, _ in self.blocks), default=1)
        self.grid = plan_tiles(survey.extent, widest, options, _has_deep_holes(survey))
        for block, _ in self.blocks:
            modes = spectral_modes(block.bands, block.dates)
            ranks_for_order(options.global_ranks, ["row", "column", *modes], "global ranks")
            if options.method == "published":
                PublishedMethod(block.bands, block.dates, options).describe()

    def complete(self, store: TileStore, complete: Completer, runtime: Runtime) -> list[str]:
        """Returns what was chosen for each block."""
        choices, count = [], len(self.blocks)
        for number, (block, scaling) in enumerate(self.blocks):
            part = runtime.part(number / count, (number + 1) / count)
            reader = TileReader(self.scene, self.survey, block, scaling, part)
            calibration = self._solve_block(number, reader, store, complete, part)
            label = f"Part {number + 1} of {count}: " if count > 1 else ""
            choices.append(label + "; ".join(calibration.method.describe()))
            runtime.feedback.info(f"Chosen: {choices[-1]}.")
            if calibration.errors and not calibration.tested:
                runtime.feedback.warn(
                    "There were too few known values to test the fill on, so the estimated error "
                    "is only a rough guess."
                )
        return choices

    def read(
        self, store: TileStore, window: Window, channels: np.ndarray
    ) -> dict[int, tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """By channel: values and errors in the caller's units, and where nothing guided them."""
        found = {}
        for number, (block, scaling) in enumerate(self.blocks):
            places = np.flatnonzero(block.targets & np.isin(block.channels, channels))
            if len(places) == 0:
                continue
            blended = self.grid.blend(store, f"block{number}", list(map(str, places)), window, 3)
            for entry, (values, errors, unguided) in blended.items():
                place = int(entry)
                spread = scaling.scale[place] * (np.ptp(scaling.allowed[:, place]) > 0)
                found[int(block.channels[place])] = (
                    scaling.to_caller(values, place),
                    errors.astype(np.float64) * spread,
                    unguided > 0.5,
                )
        return found

    def _solve_block(
        self,
        number: int,
        reader: TileReader,
        store: TileStore,
        complete: Completer,
        runtime: Runtime,
    ) -> Calibration:
        grid, survey, block = self.grid, self.survey, reader.block
        gappy = survey.wanted[block.channels[block.targets]].any(0)
        shares = {
            cell: float(gappy[survey.cells_of(grid.kept(cell))].mean()) for cell in grid.cells
        }
        costs = {cell: float(np.prod(cell.shape)) * (0.1 + s) for cell, s in shares.items() if s}
        side, count = sample_plan(survey.shape, len(block.channels), self.options)
        sampled = count * min(side**2 or np.inf, np.prod(survey.shape[:2]))
        sampled *= np.mean(list(shares.values()))
        sampled *= survey.gap_kind(block.channels).calibration_cost if side == 0 else 1
        split = float(sampled / (sampled + sum(costs.values()) + 1))
        calibration = calibrate(reader, len(grid.cells) == 1, self.options, runtime.part(0, split))
        pieces = [
            Piece(
                piece_key(f"block{number}", cell),
                partial(self._task, reader, calibration, cell),
                cost,
            )
            for cell, cost in costs.items()
        ]
        complete(pieces, store, grid.workers, runtime.part(split, 1))
        return calibration

    def _task(self, reader: TileReader, calibration: Calibration, cell: Window) -> TileTask:
        context, kept = self.grid.context(cell), self.grid.kept(cell)
        tile = reader.read(context, anchored=len(self.grid.cells) > 1)
        focus = np.zeros(context.shape, bool)
        focus[kept.grown(WORKED_MARGIN).overlap(context).within(context)] = True
        seed = (self.options.seed, cell.top, cell.left)
        return TileTask(
            replace(tile, focus=focus),
            kept.within(context),
            reader.block.targets,
            calibration,
            seed,
        )
