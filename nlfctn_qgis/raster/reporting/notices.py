"""What the user is told about the size of a job before a run, and about the fill after it."""

from __future__ import annotations

import math
import shutil
from collections.abc import Sequence
from pathlib import Path

from ...core.errors import InpaintError
from ...core.runtime import Feedback
from ...core.screening.network import FEW_DATES
from ..job import FillNoData, Job
from ..outcome import Outcome, observed_words
from ..writing.earlier import megabytes
from ..writing.formats import Product
from .report import FAR_DAYS, doubt_about, is_predicted

MOST_LOGGED_BANDS = 300
BETTER_REFERENCE = {
    "reflectance": "a clear date",
    "picture": "an older or newer photo",
    "elevation": "another elevation model, even a coarser one,",
}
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
    room = f"up to about {megabytes(most)} on the disk, which has {megabytes(free)} free"
    cure = "Make room, choose another folder, or restore a smaller area."
    if free < BEST_COMPRESSION * size:
        raise InpaintError(f"There is no room for the results: the job needs {room}. {cure}")
    feedback.debug(f"The job has {restored:,} values, and needs {room}.")
    if free < most:
        feedback.warn(f"The disk may fill up: the job needs {room}. {cure}")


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
            if tally.filled and len(layer.tallies) > 1 and logged < MOST_LOGGED_BANDS:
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
        if total.unfilled > total.too_far:
            bands = ", ".join(
                str(n) for n, each in layer.tallies.items() if each.unfilled > each.too_far
            )
            cure = 'Set "Dates with no usable value" to fill them from the other dates.'
            if job.options.empty_dates == "fill":
                cure = "No other date with the same bands shows that ground."
            feedback.warn(
                f'"{layer.name}" has no usable value in band {bands}, so {total.unfilled - total.too_far} gap '
                f"values are left unfilled, as NoData. {cure}"
            )
        if total.unguided > 0.01 * total.filled:
            feedback.warn(
                f'{total.unguided / total.filled:.0%} of the fill in "{layer.name}" had nothing to '
                "guide it: it lies deep in gaps that no other band or raster shows, and is only a "
                f"smooth guess. Add {BETTER_REFERENCE.get(outcome.kind, 'another raster')} of the same place as a reference."
            )
    if outcome.proof:
        (feedback.warn if outcome.proof.is_lost else feedback.info)(outcome.proof.verdict)
    _announce_missed(outcome, feedback)
    _announce_doubts(outcome, feedback)
    _announce_what_is_left(outcome, job, feedback)


def _announce_what_is_left(outcome: Outcome, job: Job, feedback: Feedback) -> None:
    total = outcome.total
    if total.too_far:
        feedback.warn(
            f"{total.too_far} gap values lie further from an observation than MAX_DISTANCE or "
            "MAX_DAYS allows, and are left as NoData."
        )
    if total.collar and job.fill_nodata == FillNoData.INSIDE_FOOTPRINT:
        share = total.collar / (total.inside + total.outside)
        (feedback.warn if outcome.has_odd_collar or not total.filled else feedback.info)(
            f"{max(share, 0.001):.1%} of the area is NoData that reaches the edge. It is taken to lie outside "
            "the scene's footprint, and is left empty. To fill it too, set \"The input's own NoData\" to "
            '"Fill all NoData" (FILL_NODATA=1).'
        )
    if total.filled + total.unfilled == 0:
        zeros = (
            ""
            if job.one_outline or total.outside
            else ' If the gaps hold a value such as 0, set "NoData value", or use the image as its own mask with "zero is a gap".'
        )
        feedback.warn(
            f"No gaps were found, so there is nothing to fill and the output is a copy.{zeros}"
        )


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
        found += " They are kept as they are, and were not learnt from."
        # What may as well be a real change is no reason to replace anything.
        sure = (
            each.missed_share - each.total.in_doubt / max(1, each.total.inside)
            for each in outcome.dates
        )
        if max(sure) <= NOTABLE_MISSED_SHARE:
            feedback.info(found)
            return
        feedback.warn(
            f'{found} If they are clouds, set "Clouds that the masks missed" to replace them '
            "(MISSED_CLOUDS=1). That costs some clear pixels beside them, so look at the report first."
        )
