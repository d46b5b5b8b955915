"""What the blocks learnt of the other sensors, in words."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.interpreting.applying import band_order
from ...core.runtime import Feedback
from ..products.area import pixel_metres
from ..products.understanding import Series


def sensor_lines(
    notes: Sequence[list[dict[str, Any]]], series: Series, feedback: Feedback
) -> list[str]:
    """The medians over the blocks. Warns of a sensor that does not show this ground."""
    lines, main = [], series.sensors[0]
    for number, name in list(enumerate(series.sensors))[1:]:
        found = [each for block in notes for each in block if each["sensor"] == number]
        fused = [each for each in found if "trust" in each]
        if fused and np.median([each["trust"] for each in fused]) < 0.5:
            feedback.warn(
                f"The scenes of {name} do not look like the same ground as those of {main}, so they count "
                "for little or nothing. Check their place, their bands and their scale."
            )
        elif learnt := [each for each in found if each["pairs"]]:
            gains = (
                f"{band} {np.median(own):.2f}"
                for place, band in enumerate(series.bands[n] for n in band_order(series.bands))
                if (own := [e["gains"][str(place)] for e in learnt if str(place) in e["gains"]])
            )
            lines.append(
                f"{name} is adjusted to {main}. Its bands were these times as bright: {', '.join(gains)}"
            )
            if fused:
                south, east = -np.median([each["shift"] for each in fused], 0) * pixel_metres(
                    series.grid
                )
                lines[-1] += f". It lay {east:.0f} m east and {-south:.0f} m north of it"
        else:
            lines.append(
                f"{name} is taken as it is, as was asked or for lack of dates in common with {main}"
            )
    return lines
