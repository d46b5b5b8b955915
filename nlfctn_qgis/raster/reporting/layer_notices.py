"""What the user is told of the layers and their masks, before they are filled."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ...core.errors import InpaintError
from ...core.runtime import Feedback
from ..outcome import date_label
from ..sources.layer_files import Layer
from ..sources.layers import LayersCube

SUSPICIOUS_SHARE = 0.9
MOST_NAMED = 5


def _names(layers: Sequence[Layer]) -> str:
    more = f" and {len(layers) - MOST_NAMED} more" * (len(layers) > MOST_NAMED)
    return ", ".join(f'"{layer.name}"' for layer in layers[:MOST_NAMED]) + more


def _when(layer: Layer) -> str:
    first, last = (date_label(layer.moments[place]) for place in (0, -1))
    if not all(layer.moments):
        return "undated"
    return first if len(layer.dates) == 1 else f"{len(layer.dates)} dates, {first} to {last}"


def announce_layers(cube: LayersCube, feedback: Feedback) -> None:
    """Logs the table of rasters, dates and masks."""
    layers = list(dict.fromkeys(layer for date in cube.dates for layer, _ in date.bands))
    if origins := sorted({layer.date_origin for layer in layers} - {""}):
        feedback.info(f"Dates are read from {' and '.join(origins)}.")
    shares = {}
    for layer in layers:
        known, masked, lacking = cube.shares(layer)
        when = f"{_when(layer)}  " if len(cube.dates) > 1 or all(layer.moments) else ""
        about = f'{when}{"" if layer.spec.outputs else "Reference "}"{layer.name}": {layer.cover.describe()};'
        if layer in cube.targets:
            gaps = (masked + lacking) / max(1, known + masked + lacking)
            feedback.info(f"{about} {gaps:.1%} of its values are masked or NoData.")
            shares[layer] = masked / max(1, known + masked) if known else 1
        elif not layer.spec.outputs:
            shares[layer] = max(
                0, 1 - known / (len(layer.bands) * math.prod(cube.grid.extent.shape))
            )
            feedback.info(f"{about} {shares[layer]:.1%} of it is masked, NoData or not covered.")
    _check_masks({k: share for k, share in shares.items() if k.cover and not k.spec.rule}, feedback)
    smeared = [layer for layer in cube.targets if layer.is_smeared and cube.shares(layer)[2]]
    if smeared and not cube.job.rule.buffer:
        feedback.warn(
            f"{_names(smeared)} has lossy compression, such as JPEG, which leaves a rim of nearly NoData "
            'round each hole. The rim is not learnt from, but it stays. To have it filled, set "Grow the '
            'mask by" (MASK_BUFFER) to 4 or more.'
        )


def _check_masks(shares: dict[Layer, float], feedback: Feedback) -> None:
    """Some dates of any series are overcast or clear. If nearly all are, the set-up is wrong."""
    hidden = [layer for layer, share in shares.items() if share > SUSPICIOUS_SHARE]
    if hidden and (len(shares) < 3 or len(hidden) > 0.75 * len(shares)):
        feedback.warn(
            f"{shares[hidden[0]]:.1%} of {_names(hidden)} is gap. If it is not that cloudy, the "
            "mask's sense or type may be wrong: check the mask type."
        )
    restored = [layer for layer in shares if layer.spec.outputs]
    if restored and not any(layer.cover.hides_anything for layer in restored):
        feedback.warn(
            f"The mask of {_names(restored)} hides nothing. If there are gaps, check that it is "
            "the right file, and the mask type."
        )


def nothing_known(cube: LayersCube) -> InpaintError:
    cure = "the mask's sense (the mask type) and the NoData value"
    if cube.job.keep_out:
        cure += ", and whether the area to keep out should be inverted"
    return InpaintError(
        f"There are no known pixels in {_names(cube.targets)}: all are masked or NoData, so "
        f"there is nothing to restore from. Check {cure}."
    )
