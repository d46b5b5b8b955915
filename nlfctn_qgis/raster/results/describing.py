"""Writes `series.json`: one run's results as a STAC ItemCollection, with relative paths."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from ...core.band_names import COMMON_NAMES
from ..gdal_calls import WRITE_CURE, explained
from ..job import Outputs
from ..products.area import degrees_of
from ..products.readers.stac import OUR_PROPERTY
from ..reading.grids import Grid
from ..writing.workspace import Workspace
from .ownership import SERIES_FILE

GEOTIFF = "image/tiff; application=geotiff"


@dataclass(frozen=True)
class Entry:
    """One date. `bands` has each one's name, scale, offset and unit. A composite lasts to its `end`."""

    day: date
    files: Outputs
    bands: Sequence[tuple[str, float, float, str]]
    observed: float | None
    error: float | None
    end: date | None = None


def stage_series_file(
    workspace: Workspace, folder: str, entries: Sequence[Entry], grid: Grid, credits: Sequence[str]
) -> None:
    place = _place(grid)
    document = {
        "type": "FeatureCollection",
        "features": [_item(entry, place, credits) for entry in entries],
    }
    path = str(Path(folder, SERIES_FILE))
    with explained(f"Cannot write {path}", WRITE_CURE):
        workspace.stage(path).write_text(json.dumps(document, indent=1, allow_nan=False), "ascii")


def _place(grid: Grid) -> dict[str, Any]:
    """A footprint across the antimeridian is cut in two, as GeoJSON asks."""
    west, south, east, north = bounds = degrees_of(grid)
    if not (grid.wkt or grid.geographic) or not np.isfinite(bounds).all():
        return {"geometry": None}
    spans = [(west, east)] if west <= east else [(west, 180), (-180, east)]
    rings = [[[[a, south], [b, south], [b, north], [a, north], [a, south]]] for a, b in spans]
    kind, shape = ("Polygon", rings[0]) if len(rings) == 1 else ("MultiPolygon", rings)
    return {"geometry": {"type": kind, "coordinates": shape}, "bbox": bounds}


def _item(entry: Entry, place: dict[str, Any], credits: Sequence[str]) -> dict[str, Any]:
    start = f"{entry.day}T00:00:00Z"
    properties = {
        "datetime": start,
        OUR_PROPERTY: entry.observed,
        "nlfctn:expected_error": entry.error,
    }
    if entry.end:
        properties.update(start_datetime=start, end_datetime=f"{entry.end}T23:59:59Z")
    if credits:
        properties["description"] = " ".join(credits)
    bands = [
        {"name": name, "raster:scale": scale, "raster:offset": offset}
        | ({"unit": unit} if unit else {})
        | ({"eo:common_name": name} if name in COMMON_NAMES and name != "ndvi" else {})
        for name, scale, offset, unit in entry.bands
    ]
    files = entry.files
    assets = {
        key: {"href": f"./{Path(path).name}", "type": GEOTIFF, "title": title, "roles": [role]}
        for key, path, title, role in (
            ("data", files.restored, "Cloud-free image", "data"),
            ("filled", files.filled, "0 observed, 1 filled, 2 missed cloud replaced", "metadata"),
            ("error", files.error, "Expected error, in the image's stored units", "metadata"),
        )
        if path
    }
    return {
        "type": "Feature",
        "stac_version": "1.1.0",
        "id": str(entry.day),
        "properties": properties,
        **place,
        "links": [],
        "assets": {**assets, "data": {**assets["data"], "bands": bands}},
    }
