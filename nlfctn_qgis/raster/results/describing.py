"""`series.json`: a folder's results as a STAC ItemCollection with relative paths, written and read."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from ...core.interpreting.band_names import COMMON_NAMES
from ...version import VERSION
from ..job import Outputs
from ..products.area import degrees_of
from ..products.readers.stac import OUR_PROPERTY
from ..reading.grids import Grid, spatial_reference
from ..reading.metadata import units_of
from ..reading.source import Source
from ..tally import Tally

GEOTIFF = "image/tiff; application=geotiff"
# Most tools read bands only from the lists of these versions of eo and raster.
EXTENSIONS = [
    f"https://stac-extensions.github.io/{name}/schema.json"
    for name in ("eo/v1.1.0", "raster/v1.1.0", "projection/v2.0.0", "processing/v1.2.0")
]
ASSETS = {
    "restored": ("data", "Cloud-free image"),
    "filled": ("filled", "0 observed, 1 filled, 2 missed cloud replaced, 3 seen by another sensor"),
    "error": ("error", "Expected error, in the image's stored units"),
    "days": ("days", "Days to the nearest clear observation"),
}
BESIDE = ("filled", "error", "days", "observed")
# Our own properties of an item, and the fields of `Entry` that they hold.
PROPERTIES = {
    OUR_PROPERTY: "observed",
    "nlfctn:expected_error": "error",
    "nlfctn:seen_by_another_sensor": "other_sensor",
    "nlfctn:days_from_observation": "days_apart",
    "nlfctn:sensors": "sensors",
    "nlfctn:made_from": "made_from",
}


@dataclass(frozen=True)
class Entry:
    """One date. `bands` has each one's name, scale, offset and unit. A composite lasts to its `end`.
    `made_from` says whether it must be made again."""

    day: date
    files: Outputs
    bands: Sequence[tuple[str, float, float, str]]
    observed: float | None
    error: float | None
    end: date | None = None
    dtype: str = "float32"
    nodata: float | None = None
    other_sensor: float | None = None
    days_apart: float | None = None
    sensors: Sequence[str] | None = None
    made_from: dict[str, Any] | None = None
    tally: Tally = field(default_factory=Tally)
    version: str = VERSION


def outputs_of(folder: Path | str, day: date, roles: Sequence[str]) -> Outputs:
    """The image, and the rasters that have these roles beside it."""
    beside = {role: str(Path(folder, f"{day}_{role}.tif")) * (role in roles) for role in BESIDE}
    return Outputs(str(Path(folder, f"{day}.tif")), **beside)


def storage_of(image: Source) -> dict[str, Any]:
    """The fields of an `Entry` that a raster holds."""
    bands = [
        (
            image.band(n).GetDescription() or f"layer {n}",
            *units_of(image, n),
            image.band(n).GetUnitType() or "",
        )
        for n in image.numbers
    ]
    nodata = None if image.nodata[1] is None else image.nodata[1].item()
    return {"bands": bands, "dtype": image.dtypes[1].name, "nodata": nodata}


def items_of(entries: Sequence[Entry], grid: Grid, credits: Sequence[str]) -> list[dict[str, Any]]:
    x, across, turn, y, tilt, down = grid.transform
    shared: dict[str, Any] = {"proj:code": None, "proj:shape": [grid.rows, grid.columns]}
    shared["proj:transform"] = [across, turn, x, tilt, down, y]
    if grid.wkt:
        crs = spatial_reference(grid.wkt)
        name, code = crs.GetAuthorityName(None), crs.GetAuthorityCode(None)
        shared.update(
            {"proj:code": f"{name}:{code}"}
            if code
            else {"proj:wkt2": crs.ExportToWkt(["FORMAT=WKT2"])}
        )
    elif grid.geographic:
        shared["proj:code"] = "EPSG:4326"
    if credits:
        shared["description"] = " ".join(credits)
    place = _place(grid)
    return [_item(entry, place, shared) for entry in entries]


def _place(grid: Grid) -> dict[str, Any]:
    """A footprint across the antimeridian is cut in two, as GeoJSON asks."""
    west, south, east, north = bounds = degrees_of(grid)
    if not (grid.wkt or grid.geographic) or not np.isfinite(bounds).all():
        return {"geometry": None}
    spans = [(west, east)] if west <= east else [(west, 180), (-180, east)]
    rings = [[[[a, south], [b, south], [b, north], [a, north], [a, south]]] for a, b in spans]
    kind, shape = ("Polygon", rings[0]) if len(rings) == 1 else ("MultiPolygon", rings)
    return {"geometry": {"type": kind, "coordinates": shape}, "bbox": bounds}


def _item(entry: Entry, place: dict[str, Any], shared: dict[str, Any]) -> dict[str, Any]:
    start = f"{entry.day}T00:00:00Z"
    own = {key: getattr(entry, name) for key, name in PROPERTIES.items()}
    properties = {
        "datetime": start,
        **own,
        **shared,
        "processing:software": {"nlfctn_qgis": entry.version},
    }
    if entry.tally.inside:
        properties["nlfctn:counts"] = {
            k: np.asarray(v).item() for k, v in vars(entry.tally).items()
        }
    if entry.end:
        properties.update(start_datetime=start, end_datetime=f"{entry.end}T23:59:59Z")
    stored: dict[str, Any] = {"data_type": entry.dtype}
    if entry.nodata is not None:
        stored["nodata"] = entry.nodata if np.isfinite(entry.nodata) else str(entry.nodata)
    described = {
        "restored": [
            {"name": name, **stored, "raster:scale": scale, "raster:offset": offset}
            | ({"unit": unit} if unit else {})
            | ({"eo:common_name": name} if name in COMMON_NAMES and name != "ndvi" else {})
            for name, scale, offset, unit in entry.bands
        ],
        "filled": [{"name": f"{band[0]}_filled", "data_type": "uint8"} for band in entry.bands],
        "error": [{"name": f"{band[0]}_error", "data_type": "float32"} for band in entry.bands],
        "days": [{"name": "days", "data_type": "uint16", "nodata": 65535}],
    }
    assets = {}
    for role, (key, title) in ASSETS.items():
        if path := getattr(entry.files, role):
            bands, roles = described[role], ["data" if role == "restored" else "metadata"]
            about = {"type": GEOTIFF, "title": title, "roles": roles, "bands": bands}
            assets[key] = {"href": f"./{Path(path).name}", **about, **_as_stac_1_0(bands)}
    head = {"type": "Feature", "stac_version": "1.1.0", "stac_extensions": EXTENSIONS}
    return {
        **head,
        "id": str(entry.day),
        "properties": properties,
        **place,
        # Without it, pystac cannot resolve the assets' relative paths.
        "links": [
            {
                "rel": "self",
                "href": str(Path(entry.files.restored).resolve().with_name("series.json")),
            }
        ],
        "assets": assets,
    }


def _as_stac_1_0(bands: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Returns the bands as the two extensions list them, which know fewer common names."""
    plain = [{key.rpartition(":")[2]: value for key, value in band.items()} for band in bands]
    for band in plain:
        if "common_name" in band:
            band["common_name"] = re.sub(r"(?<=rededge)\d+|(?<=green)05", "", band["common_name"])
    names = ("name", "common_name")
    return {
        "eo:bands": [{k: v for k, v in band.items() if k in names} for band in plain],
        "raster:bands": [{k: v for k, v in band.items() if k not in names} for band in plain],
    }


def is_our_item(item: Any) -> bool:
    return isinstance(item, dict) and OUR_PROPERTY in (item.get("properties") or ())


def with_additions(document: dict[str, Any], earlier: dict[str, Any]) -> dict[str, Any]:
    """Returns a new record with what the user added to the earlier one."""
    features = earlier.get("features", [])
    ours = {item["id"]: item for item in features if is_our_item(item)}
    items = [
        _item_with_additions(item, ours.get(item["id"], item)) for item in document["features"]
    ]
    added = {key: value for key, value in earlier.items() if not key.startswith("nlfctn:")}
    return {
        **added,
        **document,
        "features": items + [each for each in features if not is_our_item(each)],
    }


def _item_with_additions(item: dict[str, Any], earlier: dict[str, Any]) -> dict[str, Any]:
    ours = ("nlfctn:", "proj:", "processing:software", "datetime", "start_datetime", "end_datetime")
    properties = {k: v for k, v in earlier["properties"].items() if not k.startswith(ours)}
    keys = {key for key, _ in ASSETS.values()}
    assets = {key: asset for key, asset in earlier["assets"].items() if key not in keys}
    families = tuple(address.rsplit("/", 2)[0] + "/" for address in EXTENSIONS)
    return {
        **earlier,
        **item,
        "stac_extensions": EXTENSIONS
        + [e for e in earlier.get("stac_extensions", ()) if not str(e).startswith(families)],
        "properties": {**item["properties"], **properties},
        "links": item["links"]
        + [link for link in earlier.get("links", ()) if link.get("rel") != "self"],
        "assets": {
            **{k: {**earlier["assets"].get(k, {}), **v} for k, v in item["assets"].items()},
            **assets,
        },
    }


def entry_of(item: dict[str, Any], folder: Path, listed: Sequence[str]) -> Entry:
    """Only the id names files, so an item cannot point outside its folder. Raises what malformed
    JSON does."""
    day, properties = date.fromisoformat(item["id"]), item["properties"]
    roles = [*item["assets"], *["observed"] * (f"{day}_observed.tif" in listed)]
    bands, end = item["assets"]["data"]["bands"], properties.get("end_datetime")
    return Entry(
        day,
        outputs_of(folder, day, roles),
        [(b["name"], b["raster:scale"], b["raster:offset"], b.get("unit", "")) for b in bands],
        end=date.fromisoformat(end[:10]) if end else None,
        dtype=bands[0].get("data_type", ""),
        nodata=float(bands[0]["nodata"]) if "nodata" in bands[0] else None,
        tally=Tally(**properties.get("nlfctn:counts", {})),
        version=properties.get("processing:software", {}).get("nlfctn_qgis", "0.3.0"),
        **{name: properties.get(key) for key, name in PROPERTIES.items()},
    )
