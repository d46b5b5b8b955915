"""The HTML report of an inpainting run."""

from __future__ import annotations

from dataclasses import asdict

import numpy as np

from ..job import Job
from ..outcome import LayerOutcome, Outcome
from .pages import element, figure, page, table

CITATION = (
    "Method: W.-J. Zheng, X.-L. Zhao, Y.-B. Zheng and Z.-F. Pang, “Nonlocal Patch-Based "
    "Fully-Connected Tensor Network Decomposition for Remote Sensing Image Inpainting”."
)
# From small errors to large. The map layer uses the same colours.
ERROR_COLOURS = ((255, 245, 190), (250, 165, 60), (205, 45, 55), (75, 10, 80))
MOST_PICTURED_LAYERS = 30
EMPTY_COLOUR = (226, 230, 233)


def stretched(planes: np.ndarray, like: np.ndarray) -> np.ndarray:
    """RGB bytes, with each band stretched between the 2nd and 98th percentiles of `like`."""
    out = np.zeros(planes.shape)
    for plane, model, target in zip(planes, like.astype(np.float64), out):
        finite = model[np.isfinite(model)]
        low, high = np.percentile(finite, (2, 98)) if finite.size else (0, 1)
        target[...] = np.clip(np.nan_to_num((plane - low) / ((high - low) or 1)), 0, 1) * 255
    empty = np.array(EMPTY_COLOUR)[:, None, None]
    return np.where(np.isnan(planes).any(0), empty, out).astype(np.uint8)


def largest_shown_error(layer: LayerOutcome) -> float:
    errors = layer.error[layer.error > 0]
    return float(np.percentile(errors, 98)) if errors.size else 1.0


def _pictures(layer: LayerOutcome) -> str:
    largest, stops = largest_shown_error(layer), np.linspace(0, 1, len(ERROR_COLOURS))
    colours = [np.interp(layer.error[0] / largest, stops, ramp) for ramp in zip(*ERROR_COLOURS)]
    errors = np.where(layer.error > 0, colours, np.array(EMPTY_COLOUR)[:, None, None]).astype(
        np.uint8
    )
    figures = (
        figure(stretched(layer.before, layer.after), "Before"),
        figure(stretched(layer.after, layer.after), "After"),
        figure(
            errors, f"Expected error in the worst band: pale is 0, darkest is {largest:.4g} or more"
        ),
    )
    return f'<div class="pictures">{"".join(figures)}</div>'


def render_report(outcome: Outcome, job: Job) -> str:
    total = outcome.total
    parts = [
        element(
            "p",
            f"{total.filled:,} values filled and {total.unfilled:,} left unfilled, in "
            f"{outcome.seconds:.1f} s. Estimated RMSE of the fill: {total.estimated_rmse:.4g}, in "
            "stored units. It comes from hiding known values and restoring them, so it cannot "
            "foresee a change that happened only under a cloud.",
        ),
        *(element("p", warning, "warning") for warning in outcome.warnings),
    ]
    for position, layer in enumerate(outcome.layers):
        parts += [
            element("h2", layer.name),
            element("p", f"Gaps: NoData and {layer.mask}.".replace(" and no mask", "")),
        ]
        if position < MOST_PICTURED_LAYERS:
            parts.append(_pictures(layer))
        rows = [
            (
                number, layer.dates[number],
                *(f"{count:,}" for count in (t.known, t.filled, t.unfilled, t.outside)),
                f"{t.estimated_rmse:.4g}" if t.filled else "",
            )
            for number, t in layer.tallies.items()
        ]  # fmt: skip
        parts.append(
            table(
                ("Band", "Date", "Known", "Filled", "Unfilled", "Outside", "Estimated RMSE"), rows
            )
        )
    settings = [(name.replace("_", " "), value) for name, value in asdict(job.options).items()]
    settings = [row for row in settings if row[1] is not None and not isinstance(row[1], bool)]
    settings += [("reference", spec.raster.name) for spec in job.inputs if not spec.outputs]
    settings += [("mask buffer", job.rule.buffer)]
    parts += [element("h2", "Settings"), table(("Setting", "Value"), settings)]
    for choice in outcome.choices:
        parts.append("<ol>" + "".join(element("li", step) for step in choice.split("; ")) + "</ol>")
    return page("NL-FCTN inpainting report", [*parts, element("footer", CITATION)])
