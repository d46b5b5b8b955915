"""The outline of a stack's scene: ground that any date shows is inside it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from ...core.prepare.footprint import Footprint
from ...core.runtime import Runtime
from ...core.scene import Window
from ..job import FillNoData
from ..reading.alignment import Alignment
from .layer import Layer


def find_outline(
    targets: Sequence[Layer], alignments: Mapping[Layer, Alignment], runtime: Runtime
) -> None:
    """Gives each target its `footprint`, or None where nothing is outside."""
    job, extent = targets[0].job, targets[0].grid.extent
    if job.fill_nodata == FillNoData.ALL or not any(layer.may_be_empty for layer in targets):
        return
    others = [layer for layer in alignments if layer not in targets]
    footprint = Footprint(extent, partial(_empty, alignments, [*targets, *others]), runtime)
    if others and not job.one_outline and not footprint.regions.any():
        # References that cover the whole raster say nothing of a collar, unless it is ragged.
        own = Footprint(extent, partial(_empty, alignments, targets), runtime)
        if not own.regions.all():
            footprint = own
            footprint.reclaim_clouds(lambda window: ~_empty(alignments, others, window))
    for done, layer in enumerate(targets):
        runtime.report(done / len(targets))
        layer.use_footprint(footprint if footprint.regions.any() else None)


def _empty(
    alignments: Mapping[Layer, Alignment], layers: Sequence[Layer], window: Window
) -> np.ndarray:
    seen = np.zeros((1, *window.shape), np.uint8)
    for layer in layers:
        seen |= alignments[layer].read(window, partial(_occupied, layer), np.zeros_like(seen))
        if seen.all():
            break
    return seen[0] == 0


def _occupied(layer: Layer, window: Window) -> np.ndarray:
    return (~layer.empty(window)).view(np.uint8)[None]
