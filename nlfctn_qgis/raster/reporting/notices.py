"""What the user is told about the gaps before a run, and about the fill after it."""

from __future__ import annotations

import math
import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...core.errors import InpaintError
from ...core.pipeline.routes import FEW_DATES
from ...core.prepare.survey import Survey
from ...core.runtime import Feedback
from ..job import FillNoData, Job
from ..outcome import Outcome, date_label, observed_words
from ..sources.layer import Layer
from ..sources.stack import Stack
from ..writing.formats import Product
from .report import FAR_DAYS, doubt_about, is_predicted

SUSPICIOUS_SHARE = 0.9
MOST_LOGGED_BANDS, MOST_NAMED = 300, 5
# Outputs seldom compress to less than this share of their size. Work files hold up to this many
# bytes for each value.
BEST_COMPRESSION, WORK_BYTES = 0.1, 9
# A run that keeps more than this share of a date as missed cloud warns of it.
NOTABLE_MISSED_SHARE, NOTABLE_SHARE = 0.05, 0.001


def announce_size(
    products: Sequence[Product], times: float, folder: Path, feedback: Feedback
) -> None:
    """For so many `times` these rasters."""
    counts = [
        round(times * math.prod(each.like.grid.extent.shape)) * each.count for each in products
    ]
    restored = sum(count for count, each in zip(counts, products) if each.inherits)
    size = sum(count * each.dtype.itemsize for count, each in zip(counts, products))
    most, free = size + WORK_BYTES * restored, shutil.disk_usage(folder).free
    room = f"up to about {_megabytes(most)} on the disk, which has {_megabytes(free)} free"
    cure = "Make room, choose another folder, or restore a smaller area."
    if free < BEST_COMPRESSION * size:
        raise InpaintError(f"There is no room for the results: the job needs {room}. {cure}")
    feedback.info(f"The job has {restored:,} values, and needs {room}.")
    if free < most:
        feedback.warn(f"The disk may fill up: the job needs {room}. {cure}")


def _megabytes(size: float) -> str:
    return f"{size / 1e9:.1f} GB" if size > 1e9 else f"{max(size / 1e6, 1):.0f} MB"


def _names(layers: Sequence[Layer]) -> str:
    more = f" and {len(layers) - MOST_NAMED} more" * (len(layers) > MOST_NAMED)
    return ", ".join(f'"{layer.name}"' for layer in layers[:MOST_NAMED]) + more


def _when(layer: Layer) -> str:
    first, last = (date_label(layer.moments[place]) for place in (0, -1))
    if not all(layer.moments):
        return "undated"
    return first if len(layer.dates) == 1 else f"{len(layer.dates)} dates, {first} to {last}"


def announce_gaps(stack: Stack, survey: Survey, job: Job, feedback: Feedback) -> None:
    """The table of rasters, dates and masks."""
    layers = list(dict.fromkeys(layer for each in stack.dates for layer, _ in each.bands))
    say = feedback.info
    if origins := sorted({layer.date_origin for layer in layers} - {""}):
        say(f"Dates are read from {' and '.join(origins)}.")
    known, shares = {}, {}
    for layer in layers:
        channels = list(stack.channels_of(layer).values())
        known[layer] = int(survey.known_counts[channels].sum())
        gaps = int(survey.wanted_counts[channels].sum())
        about = f'"{layer.name}": {layer.cover.describe()};'
        if layer in stack.targets:
            shares[layer] = gaps / max(1, known[layer] + gaps)
            say(f"{_when(layer)}  {about} {shares[layer]:.1%} of its values are gaps.")
        elif not layer.spec.outputs:
            shares[layer] = 1 - known[layer] / (len(channels) * np.prod(stack.shape[:2]))
            say(f"{_when(layer)}  Reference {about} {shares[layer]:.1%} is gap or outside.")
    _check_masks({k: share for k, share in shares.items() if k.cover and not k.spec.rule}, feedback)
    sources = layers if job.options.empty_dates == "fill" else stack.targets
    # Among several grids, an overcast one is left unfilled like any overcast date.
    all_here = len(stack.targets) == sum(bool(spec.outputs) for spec in job.inputs)
    if all_here and not any(known[layer] for layer in sources):
        cure = "the mask's sense (the mask type) and the NoData value"
        cure += ", and whether the area to keep out should be inverted" * bool(job.keep_out)
        raise InpaintError(
            f"There are no known pixels in {_names(stack.targets)}: all are masked or NoData, so "
            f"there is nothing to restore from. Check {cure}."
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
    if restored and not any(layer.hides_anything() for layer in restored):
        feedback.warn(
            f"The mask of {_names(restored)} hides nothing. If there are clouds, check that it is "
            "the right file, and the mask type."
        )


def _log_layers(outcome: Outcome, feedback: Feedback) -> None:
    logged = 0
    for layer in outcome.layers:
        total, stacked = layer.total, len(layer.views) > 1
        error = f"; estimated RMSE {total.estimated_rmse:.4g}" * bool(total.filled)
        missed = f", {total.missed} taken for missed cloud" * bool(total.missed)
        feedback.info(
            f'"{layer.name}": {observed_words(total.observed)}; {total.known} values known, '
            f"{total.filled} filled, {total.unfilled} unfilled, {total.outside} outside{missed}{error}."
        )
        for number, tally in layer.tallies.items():
            if tally.filled and logged < MOST_LOGGED_BANDS:
                date, logged = f"date {layer.dates[number]}, " * stacked, logged + 1
                feedback.info(f"    {date}band {number}: estimated RMSE {tally.estimated_rmse:.4g}")


def _log_dates(outcome: Outcome, feedback: Feedback) -> None:
    def row(*cells: str) -> None:
        feedback.info("  ".join(map(str.ljust, cells, (10, 9, 6, 6, 8, 4, 0))).rstrip())

    row("Date", "Observed", "Masked", "Missed", "Error", "Days", "From")
    for each in outcome.dates:
        day, _, sensor = each.label.partition(" ")
        observed = each.real_words.removesuffix(" observed").replace(
            "seen by another sensor", "other"
        )
        error = f"{each.error:.2g}" if each.total.filled else "-"
        row(
            day,
            observed,
            f"{each.masked_share:.0%}",
            f"{each.missed_share:.0%}",
            error,
            each.days_words,
            sensor,
        )


def announce_result(outcome: Outcome, job: Job, feedback: Feedback) -> None:
    tabled = job.one_outline or any(len(layer.views) > 1 for layer in outcome.layers)
    if not job.one_outline:
        _log_layers(outcome, feedback)
    if tabled and all(each.view.moment for each in outcome.dates):
        _log_dates(outcome, feedback)
    dates = outcome.dates
    if predicted := sum(map(is_predicted, dates)):
        feedback.info(f"Wholly predicted from other dates: {predicted} of {len(dates)}.")
    for layer in outcome.layers:
        total = layer.total
        if total.unfilled:
            bands = ", ".join(str(n) for n, tally in layer.tallies.items() if tally.unfilled)
            cure = 'Set "Dates with no usable value" to fill them from the other dates.'
            if job.options.empty_dates == "fill":
                cure = "No other date with the same bands shows that ground."
            feedback.warn(
                f'"{layer.name}" has no usable value in band {bands}, so {total.unfilled} gap '
                f"values are left unfilled, as NoData. {cure}"
            )
        if total.unguided > 0.01 * total.filled:
            feedback.warn(
                f'{total.unguided / total.filled:.0%} of the fill in "{layer.name}" had nothing to '
                "guide it: it lies deep in gaps that no other band or date saw, and is only a "
                "smooth guess. Add a clear date of the same place as a reference."
            )
    _announce_missed(outcome, feedback)
    _announce_doubts(outcome, feedback)
    total = outcome.total
    hint = ' NoData outside the scene\'s footprint is filled only with "Fill all NoData".'
    hint *= bool(
        total.outside and job.fill_nodata == FillNoData.INSIDE_FOOTPRINT and not job.one_outline
    )
    if total.filled + total.unfilled == 0:
        zeros = ' If the gaps are zeros not declared as NoData, use the image as its own mask with "zero is a gap".'
        feedback.warn(
            "No gaps were found, so there is nothing to fill and the output is a copy."
            + zeros * (not job.one_outline)
            + hint
        )
    elif hint:
        feedback.info(f"{total.outside} values are outside, and were left as they are.{hint}")


def _announce_doubts(outcome: Outcome, feedback: Feedback) -> None:
    total, seen = (
        outcome.total,
        [each for each in outcome.dates if each.total.known + each.total.missed],
    )
    if len(seen) > 1 and (doubt := doubt_about(seen[-1])):
        feedback.warn(f"{seen[-1].label}: {doubt}.")
    if far := [each for each in outcome.dates if (each.days_apart or 0) > 2 * FAR_DAYS]:
        worst = max(far, key=lambda each: each.days_apart or 0)
        feedback.warn(
            f"{len(far)} of {len(outcome.dates)} dates lie over {2 * FAR_DAYS} days from any clear observation, "
            f"up to {worst.days_words} on {worst.label[:10]}, where the expected error is {worst.error:.2g}. "
            "What happened then is not in the data."
        )
    if total.ground:
        feedback.info(
            f"{total.ground} masked values are given back as observed: they stay the same from date "
            "to date under an open sky, as bright roofs do."
        )
    if len(seen) > FEW_DATES and total.unseen > max(total.unguided, NOTABLE_SHARE * total.inside):
        feedback.warn(
            f"{total.unseen / total.inside:.1%} of the area is masked or clouded on every date, so that "
            "ground was never seen, and its fill is a guess from the ground around. If it is a bright "
            "surface such as a roof, keep it as observed, or leave it out of the masks."
        )


def _announce_missed(outcome: Outcome, feedback: Feedback) -> None:
    total = outcome.total
    found = f"{total.missed} unmasked values look like cloud, haze or shadow."
    if total.replaced:
        feedback.info(f"{found} {total.replaced} were replaced.")
    elif total.missed:
        notable = any(each.missed_share > NOTABLE_MISSED_SHARE for each in outcome.dates)
        (feedback.warn if notable else feedback.info)(
            f"{found} They are kept as they are, and were not learnt from. To have them filled "
            'too, set "Clouds that the masks missed" to replace them (MISSED_CLOUDS=1).'
        )
