"""Fills gaps from their own dates' pixels: calibrates each set of channels and solves its tiles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from ..fctn.published import PublishedMethod, spectral_modes
from ..options import Options, ranks_for_order
from ..runtime import Runtime
from ..scene import Fills, Scene, Window
from ..work.blending import Blend
from ..work.pieces import Completer, Piece, Store, piece_key
from .channels import ChannelSet, plan_channel_sets
from .overview import ANCHOR_DEPTH, TileReader
from .scaling import Scaling, fit_scaling
from .survey import Survey
from .tiling import TileTask, bytes_per_pixel, plan_tiles
from .tuning.calibration import Calibration, calibrate, sample_plan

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
    """Its tiles are stored under its `name`. `limits`, (2, channels), is what the other dates allow
    a fill to reach, or NaN."""

    def __init__(
        self, name: str, scene: Scene, survey: Survey, limits: np.ndarray, options: Options
    ) -> None:
        self.name, self.scene, self.survey, self.options = name, scene, survey, options
        self.is_untested = False
        adaptive = options.method == "adaptive"
        self.sets: list[tuple[ChannelSet, Scaling]] = [
            (
                channel_set,
                fit_scaling(survey, channel_set.channels, not adaptive).widened(
                    limits[:, channel_set.channels]
                ),
            )
            for channel_set in plan_channel_sets(survey, adaptive)
        ]
        widest = max((len(channel_set.channels) for channel_set, _ in self.sets), default=1)
        self.lattice, self.margin = plan_tiles(
            survey.extent, widest, options, _has_deep_holes(survey)
        )
        self.tiles = self.lattice.touching(survey.extent)
        for channel_set, _ in self.sets:
            modes = spectral_modes(channel_set.bands, channel_set.dates)
            ranks_for_order(options.global_ranks, ["row", "column", *modes], "global ranks")
            if options.method == "published":
                PublishedMethod(channel_set.bands, channel_set.dates, options).describe()

    def complete(
        self, needed: Sequence[Window], store: Store, complete: Completer, runtime: Runtime
    ) -> list[str]:
        """Solves the tiles that meet the `needed` windows. Returns what was chosen for each set."""
        choices, count = [], len(self.sets)
        tiles = sorted({tile for window in needed for tile in self.lattice.touching(window)})
        for number, (channel_set, scaling) in enumerate(self.sets):
            part = runtime.part(number / count, (number + 1) / count)
            reader = TileReader(self.scene, self.survey, channel_set, scaling, part)
            calibration = self._solve_set(number, tiles, reader, store, complete, part)
            label = f"Part {number + 1} of {count}: " if count > 1 else ""
            choices.append(label + "; ".join(calibration.method.describe()))
            self.is_untested |= bool(calibration.errors) and not calibration.tested
        return choices

    def read(self, store: Store, window: Window, channels: np.ndarray) -> dict[int, Fills]:
        """By channel, in the caller's units."""
        found = {}
        for number, (channel_set, scaling) in enumerate(self.sets):
            places = np.flatnonzero(channel_set.targets & np.isin(channel_set.channels, channels))
            if not len(places):
                continue
            blend = Blend(store, self.lattice, [(f"{self.name}_set{number}", 1)], window)
            for place in places:
                if planes := blend.fills(str(place), [0]):
                    (values,), (errors,), _ = planes
                    spread = scaling.scale[place] * (np.ptp(scaling.allowed[:, place]) > 0)
                    blind = blend.total(f"unguided_{place}")
                    found[int(channel_set.channels[place])] = Fills(
                        {} if blind is None else {"unguided": blind > 0.5},
                        scaling.to_caller(values, place),
                        errors * spread,
                    )
        return found

    def _solve_set(
        self,
        number: int,
        tiles: Sequence[Window],
        reader: TileReader,
        store: Store,
        complete: Completer,
        runtime: Runtime,
    ) -> Calibration:
        survey, channel_set = self.survey, reader.channel_set
        gappy = survey.wanted[channel_set.channels[channel_set.targets]].any(0)
        shares = {cell: float(gappy[survey.cells_of(cell)].mean()) for cell in tiles}
        costs = {cell: float(np.prod(cell.shape)) * (0.1 + s) for cell, s in shares.items() if s}
        side, count = sample_plan(survey.shape, len(channel_set.channels), self.options)
        sampled = count * min(side**2 or np.inf, np.prod(survey.shape[:2]))
        sampled *= np.mean(list(shares.values()))
        sampled *= survey.gap_kind(channel_set.channels).calibration_cost if side == 0 else 1
        split = float(sampled / (sampled + sum(costs.values()) + 1))
        calibration = calibrate(reader, len(self.tiles) == 1, self.options, runtime.part(0, split))
        pieces = [
            Piece(
                piece_key(f"{self.name}_set{number}", cell),
                partial(self._task, reader, calibration, cell),
                cost,
            )
            for cell, cost in costs.items()
        ]
        pixels = max(
            np.prod(each.grown(self.margin).overlap(survey.extent).shape) for each in self.tiles
        )
        size = int(pixels) * bytes_per_pixel(len(channel_set.channels))
        complete(pieces, store, size, runtime.part(split, 1))
        return calibration

    def _task(self, reader: TileReader, calibration: Calibration, cell: Window) -> TileTask:
        context, kept = cell.grown(self.margin).overlap(self.survey.extent), cell
        tile = reader.read(context, anchored=len(self.tiles) > 1)
        focus = np.zeros(context.shape, bool)
        focus[kept.grown(WORKED_MARGIN).overlap(context).within(context)] = True
        seed = (self.options.seed, cell.top, cell.left)
        return TileTask(
            replace(tile, focus=focus),
            kept.within(context),
            reader.channel_set.targets,
            calibration,
            seed,
        )
