"""What Remove clouds would make of a folder, scene by scene, without solving."""

from __future__ import annotations

from contextlib import closing, suppress
from dataclasses import dataclass

import numpy as np

from ..core.errors import InpaintError
from ..core.runtime import Feedback, Runtime
from .products.area import WGS84
from .products.catalogue import Download, Skipped
from .products.pixels import Library
from .products.quality import cloud_share
from .products.selection import Selection, find_scenes
from .products.understanding import Query, understand
from .reading.grids import Grid, converted, crs_change, unwrapped
from .sources.summary import EARLIER_VERSION, log_series, mask_name, spare_versions, warnings_of

EDGE_POINTS = 6


@dataclass(frozen=True)
class Listed:
    """`footprint` is WKT in longitudes and latitudes, and `cloud` is in per cent of the area."""

    footprint: str
    name: str
    used: bool
    reason: str
    date: str | None = None
    sensor: str | None = None
    bands: str | None = None
    scale: float | None = None
    offset: float | None = None
    mask: str | None = None
    cloud: float | None = None


def list_scenes(folder: str, query: Query, feedback: Feedback | None = None) -> list[Listed]:
    """What would stop a run is a warning here, and the reason of each scene that is left."""
    runtime, rows = Runtime(feedback or Feedback()), []
    with closing(Library()) as library:
        found = Selection(library)
        try:
            find_scenes(found, folder, query.corrections, runtime)
            series = understand(found, query, runtime)
        except InpaintError as error:
            if not found.scenes and not found.skipped:
                raise
            runtime.feedback.warn(str(error))
            found.keep(lambda _: False, str(error))
        else:
            log_series(found, series, runtime.feedback)
            for warning in warnings_of(found, series, query.corrections, True):
                runtime.feedback.warn(warning)
            spare = set(map(id, spare_versions(found, series)))
            found.keep(lambda each: id(each) not in spare, EARLIER_VERSION)
            days = {id(s): d for d, each in series.all_days for versions in each for s in versions}
            for done, scene in enumerate(found.scenes):
                runtime.report(done / len(found.scenes))
                day = days[id(scene)]
                guides = not (query.start or day) <= day <= (query.end or day)
                reason = "It is outside the period, and only guides the fill." * guides
                reason = reason or "It lies beside the area, and only guides the fill." * (
                    day not in series.shown
                )
                with found.trying(scene):
                    rows.append(
                        _row(found, scene, str(day), True, reason, cloud_share(found, scene))
                    )
        rows += [_skipped_row(found, each) for each in found.skipped]
    return sorted(rows, key=lambda row: (row.date is None, row.date, row.name))


def _row(
    found: Selection, scene: Download, day: str, used: bool, reason: str, cloud: float | None
) -> Listed:
    grid, band = None, scene.first_band
    with suppress(InpaintError):
        grid = found.grid(scene)
    mask = mask_name(scene) if used or scene.rule else None
    share = None if cloud is None or np.isnan(cloud) else round(100 * cloud, 1)
    about = day, scene.sensor, ", ".join(scene.bands), float(band.scale), float(band.offset), mask
    return Listed(_footprint(grid), scene.name, used, reason, *about, share)


def _skipped_row(found: Selection, skipped: Skipped) -> Listed:
    if skipped.scene:
        return _row(
            found, skipped.scene, str(skipped.scene.moment.date()), False, skipped.reason, None
        )
    return Listed(_footprint(skipped.grid), skipped.name, False, skipped.reason)


def _footprint(grid: Grid | None) -> str:
    if grid is None or not (grid.wkt or grid.geographic):
        return ""
    corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]) * (grid.columns, grid.rows)
    steps = np.linspace(0, 4, 4 * EDGE_POINTS + 1)
    ring = np.transpose([np.interp(steps, range(5), axis) for axis in corners.T])
    points = np.full(ring.shape, np.nan)
    with suppress(InpaintError):
        points = converted(grid.to_map(ring), crs_change(grid.wkt, WGS84))
    points[:, 0] = unwrapped(points[:, 0], 0)
    if not np.isfinite(points).all():
        return ""
    return f"POLYGON(({', '.join(f'{x:.8f} {y:.8f}' for x, y in points)}))"
