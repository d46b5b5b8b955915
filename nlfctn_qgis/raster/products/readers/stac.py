"""STAC items, and the other documents that list assets, from a folder or from a search."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timezone
from functools import partial
from typing import Any
from urllib.parse import unquote

from ....core.errors import InpaintError
from ....core.interpreting.band_names import COMMON_NAMES, band_role
from ....core.interpreting.products import NUMBERS, SENTINEL_2, sensor_of
from ....core.masks.kinds import MaskRule, MaskType
from ....core.masks.presets import QUALITY
from ...reading.dates import dates_in
from ..catalogue import (
    DECLARED,
    OFFSET_IN_DOUBT,
    UNDECLARED,
    Band,
    Candidate,
    Download,
    Quality,
    role_of,
)
from ..files import parsed_json, read_text
from .naming import ANCILLARY, PICTURE, level_in

Item = Mapping[str, Any]
# From an asset's key and its description, to the path of its file, if there is one.
Locate = Callable[[str, Item], "str | None"]
OUR_PROPERTY = "nlfctn:observed"
_MASKS = {
    "scl": MaskType.SENTINEL2_SCL, "qa_pixel": MaskType.LANDSAT_QA_PIXEL, "udm2": MaskType.PLANET_UDM2,
    "ortho_udm2": MaskType.PLANET_UDM2,
}  # fmt: skip
_RASTER = re.compile(r"(?i)\.(tiff?|jp2)$")
FIRST_OFFSET_BASELINE, LONGEST_NAME, MOST_ASSETS = 4.0, 200, 2000


def find(paths: Sequence[str]) -> Iterator[Candidate]:
    """Unlike the other readers it must open its documents, to know which files are theirs."""
    present = set(paths)
    for path in (each for each in paths if each.lower().endswith((".json", ".geojson"))):
        for item in _items_in(path):
            locate = partial(_file_beside, path.rpartition("/")[0], present, item.get("id"))
            files = [found for key, asset in assets_in(item) if (found := locate(key, asset))]
            if files:
                name = str(item.get("id") or path.rpartition("/")[2])[:LONGEST_NAME]
                yield Candidate(name, [*files, path], partial(scenes_of, item, locate))
                present = present - set(files)


def _items_in(path: str) -> list[Item]:
    """Not those of our own results: their files are known for what they are."""
    with suppress(InpaintError, ValueError):
        content = read_text(path)
        document = parsed_json(content) if b'"assets"' in content else None
        if isinstance(document, dict):
            features = document.get("features")
            items = [
                e
                for e in (features if isinstance(features, list) else [document])
                if isinstance(e, dict)
            ]
            return [each for each in items if OUR_PROPERTY not in _part(each, "properties")]
    return []


def _part(holder: Item, key: str) -> Item:
    value = holder.get(key)
    return value if isinstance(value, dict) else {}


def assets_in(item: Item) -> list[tuple[str, Item]]:
    """Those that are rasters."""
    return [
        (key, asset)
        for key, asset in list(_part(item, "assets").items())[:MOST_ASSETS]
        if isinstance(asset, dict)
        and isinstance(asset.get("href"), str)
        and (
            _RASTER.search(asset["href"].partition("?")[0])
            or re.match("image/(tiff|jp2)", str(asset.get("type")))
        )
    ]


def _file_beside(folder: str, present: set[str], item: object, key: str, asset: Item) -> str | None:
    """Only a file of the listing will do, so a link is never followed."""
    href = unquote(asset["href"].partition("?")[0]).replace("\\", "/")
    names = [href.rpartition("/")[2], f"{key}.tif"]
    places = [href, *names, *(f"{item}/{name}" for name in names), f"{item}_{key}.tif"]
    for place in places:
        # normpath would merge the two slashes of /vsizip//folder.
        path = posixpath.normpath(posixpath.join(folder.replace("//", "/\0/"), place))
        if (path := path.replace("/\0/", "//")) in present:
            return path
    return None


def moment_of(about: Item) -> datetime | None:
    """In UTC."""
    text = about.get("datetime") or about.get("start_datetime")
    if not isinstance(text, str):
        return None
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(re.sub(r"\.\d+", "", text.upper()).replace("Z", "+00:00"))
        return moment.astimezone(timezone.utc).replace(tzinfo=None) if moment.tzinfo else moment
    return dates_in([text[:40]])[0]


def scenes_of(item: Item, locate: Locate) -> list[Download]:
    """One scene, unless the assets have dates of their own."""
    about, by_time = _part(item, "properties"), dict[datetime, list[tuple[str, Item, str]]]()
    for key, asset in assets_in(item):
        roles = str(asset.get("roles", ""))
        picture = PICTURE.search(key) or re.search("thumbnail|overview|visual", roles)
        own = moment_of(asset) or (not about.get("datetime") and dates_in([key[:LONGEST_NAME]])[0])
        if not picture and (path := locate(key, asset)) and (moment := own or moment_of(about)):
            by_time.setdefault(moment, []).append((key, asset, path))
    scenes = [_scene(item, moment, assets) for moment, assets in by_time.items()]
    if not any(each.bands for each in scenes):
        raise InpaintError("It has no date, or none of its bands is there.")
    return [each for each in scenes if each.bands]


def _band_lists(asset: Item) -> list[Item]:
    """Each band's fields, in version 1.1's names without their prefixes, over the asset's own."""
    given = [asset.get(key) for key in ("eo:bands", "raster:bands", "bands")]
    lists = [
        [e if isinstance(e, dict) else {} for e in each] for each in given if isinstance(each, list)
    ]
    found: list[Item] = []
    for number in range(min(max([1, *map(len, lists)]), MOST_ASSETS)):
        parts = [asset, *(each[number] for each in lists if number < len(each))]
        found.append({k.rpartition(":")[2]: v for part in parts for k, v in part.items()})
    return found


def _number(value: object) -> float | None:
    value = value[0] if isinstance(value, list) and value else value
    return float(value) if isinstance(value, (int, float)) or value == "nan" else None  # type: ignore[arg-type]


def _scene(item: Item, moment: datetime, assets: Sequence[tuple[str, Item, str]]) -> Download:
    about, name = _part(item, "properties"), str(item.get("id", ""))[:LONGEST_NAME]
    planes = []
    # The finest copy of a band comes first, and a GeoTIFF before a JPEG 2000.
    for key, asset, path in sorted(
        assets, key=lambda a: (a[0].endswith("jp2"), re.findall(r"_\d0m$", a[0]))
    ):
        listed = _band_lists(asset)
        for number, each in enumerate(listed, 1):
            own = (
                re.sub(r"_\d0m$|-jp2$", "", key)
                if len(listed) == 1 and not _RASTER.search(key)
                else ""
            )
            own = own or str(each.get("name") or each.get("common_name") or f"layer {number}")
            planes.append((own[:LONGEST_NAME], each, path, number))
    told = " ".join(
        str(each)
        for each in (
            item.get("collection"),
            name,
            about.get("platform"),
            about.get("constellation"),
        )
    )
    names = [own for own, *_ in planes]
    sensor = sensor_of(names, told.replace("hls2-", "HLS"), names)
    bands, layers = dict[str, Band](), dict[str, Quality]()
    for own, fields, path, number in planes:
        scale, nodata = _number(fields.get("scale")), _number(fields.get("nodata"))
        band = Band(path, number, own, scale or 1, _number(fields.get("offset")) or 0, nodata)
        if QUALITY.search(own) and not band_role(own):
            kind = (
                MaskType.HLS_FMASK
                if sensor[:3] == "HLS" and own.lower() == "fmask"
                else _MASKS.get(own.lower())
            )
            quality = Quality(
                (replace(band, scale=1, offset=0),), own.lower(), MaskRule(kind) if kind else None
            )
            layers.setdefault(own.lower(), quality)
        else:
            role = _role(own, fields, sensor)
            light = role in COMMON_NAMES and role != "ndvi" and not role.startswith("lwir")
            unit = "reflectance" if light and scale else str(fields.get("unit", ""))[:20]
            bands.setdefault(role, replace(band, unit=unit))
    sure = [each for each in layers.values() if each.rule][:1]
    version = [
        about.get(k)
        for k in ("s2:processing_baseline", "processing:version", "s2:generation_time", "created")
    ]
    scene = Download(
        name if about.get("datetime") else assets[0][0][:LONGEST_NAME],
        sensor,
        moment,
        bands,
        level_in(told),
        identity=_identity(about, name, moment),
        version=" ".join(str(each) for each in [*version, name] if each),
        layers=tuple(sure or layers.values()),
        units=DECLARED if any(band.scale != 1 for band in bands.values()) else UNDECLARED,
        ancillary=tuple(role for role in bands if ANCILLARY.search(role)),
        from_catalogue=True,
    )
    return _with_sentinel2_offset(scene, about) if sensor == SENTINEL_2 else scene


def _role(own: str, fields: Item, sensor: str) -> str:
    """A sensor's own number says more than a common name, which the three red edges share."""
    for name in (own, str(fields.get("name", "")), str(fields.get("common_name", ""))):
        if (role := role_of(name, NUMBERS.get(sensor))) in COMMON_NAMES:
            return role
    return own


def _identity(about: Item, name: str, moment: datetime) -> str:
    """The same for a scene and its reprocessing, in any catalogue."""
    product = re.search(
        r"(S2[A-D])_MSIL\w\w_(\d{8}T\d{6})_.*(T\w{5})_", f"{about.get('s2:product_uri')} {name}"
    )
    return " ".join(product.groups()) if product else f"{name} {moment}"


def _with_sentinel2_offset(scene: Download, about: Item) -> Download:
    """Earth Search's older collection states an offset that it has mostly applied already."""
    baseline = str(about.get("s2:processing_baseline") or about.get("processing:version"))
    applied = about.get("earthsearch:boa_offset_applied")
    if not re.fullmatch(r"\d\d\.\d\d", baseline) and applied is None:
        return scene
    has_offset = not applied and not baseline < f"{FIRST_OFFSET_BASELINE:05.2f}"

    def settled(role: str, band: Band) -> Band:
        if role not in COMMON_NAMES or role == "ndvi":
            return band
        offset = band.offset if band.scale != 1 and applied is None else -0.1 * has_offset
        scale = 1e-4 if band.scale == 1 else band.scale
        return replace(
            band, scale=scale, offset=offset, nodata=band.nodata or 0, unit="reflectance"
        )

    bands = {role: settled(role, band) for role, band in scene.bands.items()}
    doubted = has_offset and applied is False
    return replace(scene, bands=bands, units=OFFSET_IN_DOUBT if doubted else DECLARED)
