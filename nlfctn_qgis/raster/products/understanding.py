"""From a folder to the days of one series on one grid. The listing and the run both use this."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta
from functools import partial

import numpy as np

from ...core.blocks import Run
from ...core.errors import InpaintError
from ...core.runtime import Runtime
from ...core.scene import Window
from ..reading.grids import Grid
from . import selection
from .area import Extent, box_of, common_grid, longitude_of, pixel_metres, same_ground, surrounding
from .bands import choose_bands
from .catalogue import Corrections, Download
from .guides import warn_of_resampled_guides
from .quality import choose_masks
from .selection import Selection
from .sensors import family_of, mark_coarse, sensors_of
from .units import settle_units

# More observations of one place than this in a day are a finer series than ours.
MOST_PASSES = 4
# A resolution that is this many times finer than any scene's is warned of.
NEEDLESSLY_FINER = 4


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
    """Each day has its observations, and each of those its versions, the preferred ones first.

    The results' `grid` is the `area` of the `data_grid`, which covers all the scenes. The days that
    are `shown` have a scene of the area. Coarser sensors have `coarse_days` of their own.
    """

    bands: list[str]
    grid: Grid
    days: dict[date, list[list[Download]]]
    data_grid: Grid
    area: Window
    runs: list[Run]
    shown: list[date]
    sensors: list[str]
    coarse_days: dict[tuple[date, str], list[list[Download]]]

    @property
    def scenes(self) -> list[Download]:
        return [scene for _, day in self.all_days for versions in day for scene in versions]

    @property
    def all_days(self) -> list[tuple[date, list[list[Download]]]]:
        return [*self.days.items(), *((day, each) for (day, _), each in self.coarse_days.items())]


def understand(
    found: Selection, query: Query, runtime: Runtime, onto: Grid | None = None
) -> Series:
    """Narrows `found` down, and notes there what it left out. The results may be put `onto` a grid."""
    if onto:
        bounds = tuple(box_of(onto, onto).tolist())
        query = replace(query, extent=Extent(bounds, onto.wkt), resolution=pixel_metres(onto))
    runs = selection.choose_period(found, query.start, query.end)
    selection.choose_area(found, query.extent, query.resolution, runtime)
    selection.choose_place(found, query.extent is not None)
    mark_coarse(found, partial(_finest_metres, found, {}), query.resolution)
    selection.choose_level(found)
    bands = choose_bands(found, query.bands)
    choose_masks(found, query.corrections, runtime)
    settle_units(found, query.corrections, runtime)
    selection.drop_copies(found)
    grids = _finest_grids(found)
    found.require_some("No scene can be read", "Download them again.")
    own = [each for each in found.scenes if not each.guide]
    if all(each.coarse for each in own):
        raise InpaintError(
            "No scene of the finest sensor can be used. Take its files out of the folder, or mend them."
        )
    inside = [each for each in own if each.name not in found.guiding] or own
    grid = onto or common_grid(
        [*map(found.grid, inside)],
        query.extent,
        query.resolution,
        grids,
        [found.grid(e) for e in own if not e.coarse],
    )
    if (
        query.resolution
        and not onto
        and query.resolution < min(map(pixel_metres, grids)) / NEEDLESSLY_FINER
    ):
        found.warnings.append(
            f"The resolution, {query.resolution:g} m, is far finer than that of the scenes. That adds no "
            "detail, and takes far longer. Leave it unset unless you need that grid."
        )
    warn_of_resampled_guides(found)
    every, days, coarse = _by_day(found, longitude_of(grid)), {}, {}  # type: ignore[var-annotated]
    for day, observations in every.items():
        for versions in observations:
            group = (
                coarse.setdefault((day, family_of(versions[0])), [])
                if versions[0].coarse
                else days.setdefault(day, [])
            )
            group.append(versions)
    within = set(map(id, inside))
    shown = [day for day, each in every.items() if any(id(s) in within for v in each for s in v)]
    return Series(
        bands,
        grid,
        days,
        *surrounding(grid, found.around),
        runs,
        shown,
        sensors_of(found.scenes),
        coarse,
    )


def _finest_metres(found: Selection, sizes: dict[object, float], scene: Download) -> float:
    """One scene stands for all of its kind."""
    if (
        kind := (scene.sensor, round(pixel_metres(found.grid(scene)), 3), len(scene.bands))
    ) not in sizes:
        sizes[kind] = pixel_metres(found.grid(scene))
        with suppress(InpaintError):
            sizes[kind] = min(
                pixel_metres(found.library.plane(band).grid) for band in scene.bands.values()
            )
    return sizes[kind]


def _finest_grids(found: Selection) -> list[Grid]:
    """Of all bands of one scene of each kind: the first band of the others is enough."""
    grids: dict[tuple[str, str], list[Grid]] = {}
    for scene in [each for each in found.scenes if not each.coarse]:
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
