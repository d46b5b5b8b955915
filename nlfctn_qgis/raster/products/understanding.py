"""From a folder to the days of one series on one grid. The listing and the run both use this."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta

import numpy as np

from ...core.runtime import Runtime
from ..reading.grids import Grid
from . import selection
from .area import Extent, common_grid, longitude_of, pixel_metres, same_ground
from .bands import choose_bands
from .catalogue import Corrections, Download
from .quality import choose_masks
from .selection import Selection
from .units import settle_units

# More observations of one place than this in a day are a finer series than ours.
MOST_PASSES = 4


@dataclass(frozen=True)
class Query:
    """Unset parts are as the downloads have them."""

    extent: Extent | None = None
    start: date | None = None
    end: date | None = None
    bands: tuple[str, ...] = ()
    resolution: float | None = None
    corrections: Corrections = field(default_factory=Corrections)


@dataclass(frozen=True)
class Series:
    """Each day has its observations, and each of those its versions, the preferred ones first."""

    bands: list[str]
    grid: Grid
    days: dict[date, list[list[Download]]]

    @property
    def scenes(self) -> list[Download]:
        return [scene for day in self.days.values() for versions in day for scene in versions]


def understand(found: Selection, query: Query, runtime: Runtime) -> Series:
    """Narrows `found` down, and notes there what it left out."""
    selection.choose_period(found, query.start, query.end)
    selection.choose_area(found, query.extent, runtime)
    selection.choose_place(found, query.extent is not None)
    selection.choose_level(found)
    bands = choose_bands(found, query.bands)
    choose_masks(found, query.corrections, runtime)
    settle_units(found, query.corrections, runtime)
    selection.drop_copies(found)
    grids = _finest_grids(found)
    found.require_some("No scene can be read", "Download them again.")
    grid = common_grid([*map(found.grid, found.scenes)], query.extent, query.resolution, grids)
    return Series(bands, grid, _by_day(found, longitude_of(grid)))


def _finest_grids(found: Selection) -> list[Grid]:
    """Of all bands of one scene of each kind: the first band of the others is enough."""
    grids: dict[tuple[str, str], list[Grid]] = {}
    for scene in found.scenes:
        if (kind := (scene.sensor, found.grid(scene).wkt)) not in grids:
            with found.trying(scene):
                grids[kind] = [found.library.plane(band).grid for band in scene.bands.values()]
    return [grid for each in grids.values() for grid in each]


def _by_day(found: Selection, longitude: float) -> dict[date, list[list[Download]]]:
    """Scenes of one day by the sun go together, so a pass across midnight in UTC is one date.
    It is named by its first scene's date, as products are, unless two days would share that."""

    def solar(moment: datetime) -> date:
        return (moment + timedelta(hours=longitude / 15 * (moment.time() != time()))).date()

    days: dict[date, dict[str, list[Download]]] = {}
    for scene in sorted(found.scenes, key=lambda each: (each.moment, each.name)):
        observations = days.setdefault(solar(scene.moment), {})
        observations.setdefault(scene.identity or str(id(scene)), []).append(scene)
    names = [next(iter(each.values()))[0].moment.date() for each in days.values()]
    if max(len({v[0].moment.hour for v in each.values()}) for each in days.values()) > MOST_PASSES:
        found.warnings.append(
            "Some days have scenes of many hours. A day gets one result, from its first clear values."
        )
    ordered = [_preferred_first(found, list(each.values())) for each in days.values()]
    return dict(
        sorted(zip(names if len(set(names)) == len(names) else days, ordered), key=lambda p: p[0])
    )


def _preferred_first(found: Selection, observations: list[list[Download]]) -> list[list[Download]]:
    for versions in observations:
        versions.sort(key=lambda each: (each.version, bool(each.quality)), reverse=True)
    return sorted(
        observations, key=lambda v: (not v[0].quality, round(pixel_metres(found.grid(v[0])), 3))
    )


def superseded(found: Selection, versions: Sequence[Download]) -> list[Download]:
    """The earlier versions that seem to add no ground to the latest. The halves of a split tile do."""
    latest, spare = versions[0], []
    for other in versions[1:]:
        if same_ground(found.grid(latest), found.grid(other), 0):
            frame = found.frame(latest)
            with found.trying(other):
                lacking = [
                    np.isnan(found.library.look(e.first_band, frame)) for e in (latest, other)
                ]
                spare += [other] * bool(np.mean(lacking[0] & ~lacking[1]) < 0.01)
    return spare
