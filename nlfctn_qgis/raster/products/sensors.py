"""Which scenes are of the finest sensor, which of another with pixels as fine, and which coarser."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from ...core.interpreting.products import UNKNOWN_SENSOR
from .catalogue import Download
from .selection import Selection

# A sensor is coarser if its pixels are this many times as wide as the finest one's and the results'.
COARSER_FROM = 1.5


def family_of(scene: Download) -> str:
    """Satellites that carry the same instrument, or whose products are harmonised already."""
    name = re.sub(r"(?<=Sentinel-2)[A-D]", "", scene.sensor)
    name = re.sub(r"^HLS.*", "HLS", re.sub(r"(?<=Landsat )[89]$", "8 or 9", name))
    return name + f" ({scene.coarse:g} m)" * bool(scene.coarse)


def mark_coarse(
    found: Selection, metres_of: Callable[[Download], float], resolution: float | None
) -> None:
    """Sets each scene's `coarse`. A guide always is."""
    sizes = {id(each): metres_of(each) for each in found.scenes}
    finest = max(min(sizes[id(each)] for each in found.scenes if not each.guide), resolution or 0)

    def marked(scene: Download) -> Download:
        size = float(f"{sizes[id(scene)]:.2g}")
        return replace(scene, coarse=size * (scene.guide or size >= COARSER_FROM * finest))

    found.change(marked)


def sensors_of(scenes: list[Download]) -> list[str]:
    """The first is the one that the others are adjusted to: of the fine ones, that with most days.
    A scene whose sensor is not known counts as that one's."""
    days = Counter(
        name
        for name, _ in {
            (family_of(e), e.moment.date())
            for e in scenes
            if e.coarse or e.sensor != UNKNOWN_SENSOR
        }
    )
    coarse = {family_of(each) for each in scenes if each.coarse}
    fine = sorted(days.keys() - coarse, key=lambda name: (-days[name], name)) or [UNKNOWN_SENSOR]
    return [*fine, *sorted(coarse)]
