"""The whole trip for a scene: calibrate each block, solve its tiles, hand out the fills."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from ..errors import InpaintError
from ..methods.published import PublishedMethod, spectral_modes
from ..options import MAX_CHANNELS, Options, ranks_for_order
from ..prepare.blocks import Block, plan_blocks
from ..prepare.overview import TileReader
from ..prepare.scaling import Scaling, fit_scaling
from ..prepare.survey import Survey
from ..runtime import Runtime
from ..scene import Scene, Window
from ..tuning.calibration import Calibration, calibrate, sample_plan
from .executors import Executor, ThreadExecutor, run_tasks
from .tiling import TileGrid, TileResult, TileTask, plan_tiles, solve_tile

LOG_SECONDS = 30
# Groups are solved this far beyond the kept window; the rest of the margin is only context.
WORKED_MARGIN = 6


class TileStore(Protocol):
    """Keeps finished tiles. A dict will do; a store on disk lets a run carry on later."""

    def __contains__(self, key: str, /) -> bool: ...

    def __getitem__(self, key: str, /) -> TileResult: ...

    def __setitem__(self, key: str, result: TileResult, /) -> None: ...


@dataclass
class Fills:
    """For one channel in one window: NaN where nothing was filled."""

    values: np.ndarray
    errors: np.ndarray
    unguided: int


@dataclass
class Restoration:
    grid: TileGrid
    store: TileStore
    blocks: list[tuple[Block, Scaling]] = field(default_factory=list)
    choices: list[str] = field(default_factory=list)

    def fills(self, cell: Window, channels: np.ndarray) -> dict[int, Fills]:
        """In the caller's units, for those of `channels` that have any in this cell of the grid."""
        found = {}
        for number, (block, scaling) in enumerate(self.blocks):
            targets = np.flatnonzero(block.targets)
            asked = np.flatnonzero(np.isin(block.channels[targets], channels))
            if len(asked) == 0 or _key(number, cell) not in self.store:
                continue
            values, errors, unguided, filled = self._blend(number, len(targets), asked, cell)
            for row, place in enumerate(targets[asked]):
                blank = np.where(filled[row], 0, np.nan)
                spread = scaling.scale[place] * (np.ptp(scaling.allowed[:, place]) > 0)
                found[int(block.channels[place])] = Fills(
                    scaling.to_caller(values[row], place) + blank,
                    errors[row].astype(np.float64) * spread + blank,
                    int(np.count_nonzero(unguided[row] > 0.5)),
                )
        return found

    def _blend(self, number: int, count: int, asked: np.ndarray, cell: Window) -> np.ndarray:
        """Values, errors, unguided flags and total weights: (4, asked, rows, columns)."""
        sums = np.zeros((4, len(asked), *cell.shape), np.float32)
        for source in self.grid.sources(cell):
            if _key(number, source) not in self.store:
                continue
            result, kept = self.store[_key(number, source)], self.grid.kept(source)
            shape = (count, *kept.shape)
            wanted = (
                np.unpackbits(result.wanted, count=int(np.prod(shape))).view(bool).reshape(shape)
            )
            starts = np.cumsum([0] + [np.count_nonzero(plane) for plane in wanted])
            shared = kept.overlap(cell)
            inside = np.zeros(kept.shape, bool)
            inside[shared.within(kept)] = True
            weights = self.grid.weights(source)[shared.within(kept)]
            for row, target in enumerate(asked):
                here = wanted[target][shared.within(kept)]
                places = starts[target] + np.flatnonzero(inside[wanted[target]])
                shares = weights[here]
                parts = result.values[places], result.errors[places], result.unguided[places], 1
                for total, part in zip(sums[:, row], parts):
                    total[shared.within(cell)][here] += shares * part
        return sums


def _key(block_number: int, cell: Window) -> str:
    return f"block{block_number}_row{cell.top}_column{cell.left}"


def check_size(shape: tuple[int, int, int, int]) -> None:
    if shape[2] * shape[3] > MAX_CHANNELS:
        raise InpaintError(
            f"There are {shape[2]} bands x {shape[3]} dates, and the limit is {MAX_CHANNELS} in "
            "all. Restore fewer bands or dates at a time."
        )


def restore_scene(
    scene: Scene,
    survey: Survey,
    options: Options,
    store: TileStore,
    runtime: Runtime,
    cluster: Executor | None = None,
) -> Restoration:
    """Solve every tile that has a gap and is not in `store` yet."""
    blocks = plan_blocks(survey, options.method == "adaptive")
    widest = max((len(block.channels) for block in blocks), default=1)
    restoration = Restoration(plan_tiles(survey.extent, widest, options), store)
    for block in blocks:
        modes = spectral_modes(block.bands, block.dates)
        ranks_for_order(options.global_ranks, ["row", "column", *modes], "global ranks")
        if options.method == "published":
            PublishedMethod(block.bands, block.dates, options).describe()
    clock = _Clock(runtime)
    for number, block in enumerate(blocks):
        scaling = fit_scaling(survey, block.channels, options.method != "adaptive")
        restoration.blocks.append((block, scaling))
        part = runtime.part(number / len(blocks), (number + 1) / len(blocks))
        reader = TileReader(scene, survey, block, scaling, part)
        calibration = _solve_block(number, reader, restoration, options, part, cluster, clock)
        label = f"Part {number + 1} of {len(blocks)}: " if len(blocks) > 1 else ""
        restoration.choices.append(label + "; ".join(calibration.method.describe()))
        runtime.feedback.info(f"Chosen: {restoration.choices[-1]}.")
        if calibration.errors and not calibration.tested:
            runtime.feedback.warn(
                "There were too few known values to test the fill on, so the estimated error "
                "is only a rough guess."
            )
    return restoration


def _solve_block(
    number: int,
    reader: TileReader,
    restoration: Restoration,
    options: Options,
    runtime: Runtime,
    cluster: Executor | None,
    clock: _Clock,
) -> Calibration:
    grid, survey, block = restoration.grid, reader.survey, reader.block
    gappy = survey.wanted[block.channels[block.targets]].any(0)
    shares = {cell: float(gappy[survey.cells_of(grid.kept(cell))].mean()) for cell in grid.cells}
    work = {cell: np.prod(cell.shape) * (0.1 + share) for cell, share in shares.items() if share}
    left = [cell for cell in work if _key(number, cell) not in restoration.store]
    if len(left) < len(work):
        runtime.feedback.info(
            f"Carrying on: {len(work) - len(left)} of {len(work)} tiles are done."
        )
    total = sum(work[cell] for cell in left)

    side, count = sample_plan(survey.shape, len(block.channels), options)
    sampled = (
        count * min(side**2 or np.inf, np.prod(survey.shape[:2])) * np.mean(list(shares.values()))
    )
    if side == 0 and survey.scattered(block.channels):
        sampled *= 2.5
    split = float(sampled / (sampled + total + 1))
    calibration = calibrate(reader, len(grid.cells) == 1, options, runtime.part(0, split))
    runtime = runtime.part(split, 1)

    def make_task(cell: Window) -> TileTask:
        context, kept = grid.context(cell), grid.kept(cell)
        tile = reader.read(context, anchored=len(grid.cells) > 1)
        focus = np.zeros(context.shape, bool)
        focus[kept.grown(WORKED_MARGIN).overlap(context).within(context)] = True
        seed = (options.seed, cell.top, cell.left)
        return TileTask(
            replace(tile, focus=focus), kept.within(context), block.targets, calibration, seed
        )

    if len(left) == 1 and cluster is None:
        restoration.store[_key(number, left[0])] = solve_tile(make_task(left[0]), runtime)
        return calibration
    with ExitStack() as stack:
        executor = cluster or stack.enter_context(closing(ThreadExecutor(grid.workers, runtime)))
        tasks: Iterator[tuple[Window, TileTask]] = ((cell, make_task(cell)) for cell in left)
        done = 0.0
        for cell, result in run_tasks(executor, tasks, runtime):
            restoration.store[_key(number, cell)] = result
            done += float(work[cell] / total)
            runtime.report(done)
            clock.log_time_left(runtime, done)
    return calibration


class _Clock:
    def __init__(self, runtime: Runtime) -> None:
        self.started = self.logged = time.monotonic()
        self.span = runtime.span

    def log_time_left(self, part: Runtime, fraction: float) -> None:
        now = time.monotonic()
        if self.span and part.span and now - self.logged >= LOG_SECONDS:
            reached = part.span[0] + fraction * (part.span[1] - part.span[0])
            seconds = (now - self.started) * (self.span[1] - reached) / (reached - self.span[0])
            left = (
                f"{seconds / 60:.0f} minutes" if seconds > 100 else f"{max(seconds, 0):.0f} seconds"
            )
            part.feedback.info(f"About {left} left.")
            self.logged = now
