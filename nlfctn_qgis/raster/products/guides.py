"""The scenes of a coarser sensor that guide the fill: their names, their true dates and their pixels."""

from __future__ import annotations

import re
from calendar import isleap
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from ...core.errors import InpaintError
from ...core.masks.presets import QUALITY
from ...core.runtime import Runtime
from .area import coarse_frame, pixel_metres
from .catalogue import Corrections, Download
from .selection import Selection, find_scenes
from .sensors import COARSER_FROM

# The days that NASA's composites span. The date in their names is the first.
COMPOSITE_DAYS = {
    r"M[OY]D09[AQ]1|V(?:NP|J[12])09[AH]1": 8,
    r"M[OY]D13(?:Q1|A[12])|V(?:NP|J[12])13A[12]": 16,
}
DAY_OF_YEAR = re.compile(r"day.of.(?:the.)?year", re.I)
# MODIS and VIIRS have no pixels of under 230 m, so one of half that has been resampled.
FINEST_WIDE_SWATH = 115


def add_guides(found: Selection, folder: str, corrections: Corrections, runtime: Runtime) -> None:
    """Of the user's corrections only the names apply, and only to guides that have none."""
    guides = Selection(found.library)
    find_scenes(guides, folder, Corrections(), runtime)
    names = corrections.band_names
    is_unnamed = all(name.startswith("layer") for each in guides.scenes for name in each.bands)
    without_masks = tuple(name for name in names if not QUALITY.search(name))
    for typed in dict.fromkeys([names, without_masks]) if names and is_unnamed else ():
        with suppress(InpaintError):
            find_scenes(named := Selection(found.library), folder, Corrections(typed), runtime)
            guides = named
            break
    found.scenes += [
        replace(each, guide=True, moment=_day_seen(found, each)) for each in guides.scenes
    ]
    found.skipped += guides.skipped


def _day_seen(found: Selection, scene: Download) -> datetime:
    """Returns the usual day of a composite's pixels, or without their days the middle of its span."""
    name = scene.first_band.path.rpartition("/")[2]
    span = next(
        (days for product, days in COMPOSITE_DAYS.items() if re.search(product, name, re.I)), 0
    )
    later: np.ndarray = np.zeros(0)
    for band in scene.bands.values() if span else ():
        if DAY_OF_YEAR.search(band.own_name):
            with suppress(InpaintError):
                days = found.library.look(band, coarse_frame(found.grid(scene)))
                year = 365 + isleap(scene.moment.year)
                later = (days[days > 0] - scene.moment.timetuple().tm_yday) % year
    later = later[later < span]
    return scene.moment + timedelta(round(np.median(later)) if later.size else span // 2)


def warn_of_resampled_guides(found: Selection) -> None:
    """Such a guide's blur would be taken for the ground's own."""
    fine = min(
        (pixel_metres(found.grid(each)) for each in found.scenes if not each.guide), default=0
    )
    for scene in found.scenes:
        size = pixel_metres(found.grid(scene))
        is_too_fine = scene.sensor in ("MODIS", "VIIRS") and size < FINEST_WIDE_SWATH
        if is_too_fine or (scene.guide and size < COARSER_FROM * fine):
            found.warnings.append(
                f'"{scene.name}" has pixels of {size:.3g} m, so it looks resampled. A coarser sensor helps '
                "far more on its own grid, and the expected error holds only then. Give it as it was downloaded."
            )
            return
