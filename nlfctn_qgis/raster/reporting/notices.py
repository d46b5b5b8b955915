"""What the user is told about the gaps before a run, and about the fill after it."""

from __future__ import annotations

import numpy as np

from ...core.errors import InpaintError
from ...core.prepare.survey import Survey
from ...core.runtime import Feedback
from ..job import FillNoData, Job
from ..outcome import Outcome
from ..reading.stack import Stack

SUSPICIOUS_SHARE = 0.9
MOST_LOGGED_BANDS = 300


def announce_gaps(stack: Stack, survey: Survey, job: Job, feedback: Feedback) -> None:
    known_counts, wanted_counts, any_known = survey.known_counts, survey.wanted_counts, False
    for layer in stack.alignments:
        channels = list(stack.channels_of(layer).values())
        known, gaps = int(known_counts[channels].sum()), int(wanted_counts[channels].sum())
        if layer in stack.targets:
            any_known |= known > 0
            share = gaps / max(1, known + gaps)
            feedback.info(
                f'"{layer.name}": {layer.describe_mask()}; {share:.1%} of its values are gaps.'
            )
        elif layer.spec.outputs:
            continue
        else:
            share = 1 - known / (len(channels) * np.prod(stack.shape[:2]))
            feedback.info(
                f'Reference "{layer.name}": {layer.describe_mask()}; {share:.1%} is gap or outside.'
            )
        if layer.mask and share > SUSPICIOUS_SHARE:
            feedback.warn(
                f'{share:.1%} of "{layer.name}" is gap. If it is not that cloudy, the mask\'s sense '
                "or type may be wrong: check the mask type."
            )
    # Among several grids, an overcast one is left unfilled like any overcast date.
    if not any_known and len(stack.targets) == sum(bool(spec.outputs) for spec in job.inputs):
        names = ", ".join(f'"{layer.name}"' for layer in stack.targets)
        raise InpaintError(
            f"There are no known pixels in {names}: all are masked or NoData, so there is nothing "
            "to restore from. Check the mask's sense (the mask type) and the NoData value."
        )


def announce_result(outcome: Outcome, job: Job, feedback: Feedback) -> None:
    for layer in outcome.layers:
        total, stacked = layer.total, max(layer.dates.values()) > 1
        feedback.info(
            f'"{layer.name}": {total.filled} values filled, {total.unfilled} unfilled, '
            f"{total.outside} outside; estimated RMSE {total.estimated_rmse:.4g}."
        )
        for number, tally in list(layer.tallies.items())[:MOST_LOGGED_BANDS]:
            if tally.filled:
                date = f"date {layer.dates[number]}, " * stacked
                feedback.info(f"    {date}band {number}: estimated RMSE {tally.estimated_rmse:.4g}")
        if total.unfilled:
            bands = ", ".join(
                str(number) for number, tally in layer.tallies.items() if tally.unfilled
            )
            feedback.warn(
                f'"{layer.name}" has no known value in band {bands}, so {total.unfilled} gap '
                "values are left unfilled, as NoData."
            )
        if total.unguided > 0.01 * total.filled:
            feedback.warn(
                f'{total.unguided / total.filled:.0%} of the fill in "{layer.name}" had nothing to '
                "guide it: it lies deep in gaps that no other band or date saw, and is only a "
                "smooth guess. Add a clear date of the same place as a reference."
            )
    total = outcome.total
    hint = ' NoData outside the scene\'s footprint is filled only with "Fill all NoData".'
    hint *= bool(total.outside and job.fill_nodata == FillNoData.INSIDE_FOOTPRINT)
    if total.filled + total.unfilled == 0:
        feedback.warn(
            "No gaps were found, so there is nothing to fill and the output is a copy. If the gaps "
            'are zeros not declared as NoData, use the image as its own mask with "zero is a gap".'
            + hint
        )
    elif hint:
        feedback.info(f"{total.outside} values are outside, and were left as they are.{hint}")
