"""From the items that a search found to the scenes that are worth reading, and their size."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ...core.errors import InpaintError
from ..products.area import METRES_PER_DEGREE
from ..products.catalogue import Download, Skipped
from ..products.readers.stac import Item, assets_in, scenes_of
from ..products.selection import MALFORMED, REACH, Selection
from .catalogues import Catalogue
from .reading import NEEDS_LOGIN, RemoteAsset
from .web import web_address

# For the estimate: a block's side in pixels, and the bytes of a compressed value and of a class.
USUAL_BLOCK, VALUE_BYTES, CLASS_BYTES = 768, 1.3, 0.03
# Footprints whose bounds agree within this share of their size show the same ground.
SAME_FOOTPRINT = 0.01
NO_GEOTIFFS = (
    "Its files are JPEG 2000, and an area can be read only from a GeoTIFF. Download it instead."
)
NO_ADDRESS = "Its files have no http or https address, so they are not read."


@dataclass
class Offers:
    """By a band's path, which is an address until it is read: its asset, and its pixels' size in
    metres. By a scene's name and time: its item's bounds. `spares` are further copies of scenes,
    the better ones first."""

    assets: dict[str, RemoteAsset] = field(default_factory=dict)
    metres: dict[str, float] = field(default_factory=dict)
    boxes: dict[str, np.ndarray] = field(default_factory=dict)
    spares: list[Download] = field(default_factory=list)

    def add(
        self,
        found: Selection,
        items: Sequence[tuple[Item, str]],
        catalogue: Catalogue,
        has_login: bool,
    ) -> None:
        places: dict[int, tuple[int, str]] = {}
        for item, base in items:
            name = " ".join(str(item.get("id")).split())[:200]
            try:
                scenes = scenes_of(item, partial(self._address, item, base, has_login))
                box = np.array(item.get("bbox") or [np.nan] * 4, float)
                box = box[[0, 1, 3, 4] if len(box) == 6 else [0, 1, 2, 3]]
            except InpaintError as error:
                found.skipped.append(
                    Skipped(name, _why_not(item, base, has_login) or str(error), True)
                )
            except MALFORMED:
                found.skipped.append(Skipped(name, "Its item is malformed.", True))
            else:
                order = [*catalogue.collections, item.get("collection")].index(
                    item.get("collection")
                )
                for scene in (replace(each, credit=catalogue.credit) for each in scenes):
                    self.boxes[scene.label] = box
                    places[id(scene)] = (
                        order,
                        f"{scene.moment.date()} {item['properties'].get('grid:code')}"
                        if isinstance(item.get("properties"), dict)
                        else "",
                    )
                    found.scenes.append(scene)
        offered = sorted(found.scenes, key=lambda each: each.version, reverse=True)
        if catalogue.in_order:
            best = {place: order for order, place in sorted(places.values(), reverse=True)}
            found.keep(
                lambda e: best[places[id(e)][1]] == places[id(e)][0],
                "The newer collection has it too.",
            )
        self._drop_reprocessed(found)
        chosen = set(map(id, found.scenes))
        self.spares = sorted(
            (e for e in offered if id(e) not in chosen), key=lambda e: places[id(e)][0]
        )

    def spare_for(self, scene: Download) -> Download | None:
        """Each is handed out once."""
        for place, spare in enumerate(self.spares):
            if spare.moment.date() == scene.moment.date() and self._on_same_ground(scene, spare):
                return self.spares.pop(place)
        return None

    def _on_same_ground(self, scene: Download, other: Download) -> bool:
        box = self.boxes[scene.label]
        slack = SAME_FOOTPRINT * np.abs(box[2:] - box[:2]).max()
        return bool(np.abs(box - self.boxes[other.label]).max() <= slack)

    def _address(self, item: Item, base: str, has_login: bool, key: str, asset: Item) -> str | None:
        url = _url_of(asset, base)
        if url is None or (asset.get("auth:refs") and not has_login):
            return None
        about: Any = item.get("properties") if isinstance(item.get("properties"), dict) else {}
        version = [about.get(name) for name in ("s2:generation_time", "created")]
        self.assets[url] = RemoteAsset(
            url, str(item.get("collection")), ascii((item.get("id"), key, version))
        )
        sizes = [
            asset.get("gsd"),
            *(asset.get("proj:transform") or [None])[:1],
            about.get("gsd"),
            30,
        ]  # type: ignore[union-attr]
        self.metres[url] = next(
            each for each in sizes if isinstance(each, (int, float)) and 0.05 < each < 1e6
        )
        return url

    def _drop_reprocessed(self, found: Selection) -> None:
        """A pass can also be split in two, so only a scene on the same ground is the same."""
        kept: dict[str, list[Download]] = {}
        for scene in sorted(found.scenes, key=lambda each: each.version, reverse=True):
            later = kept.setdefault(scene.identity, [])
            if not any(self._on_same_ground(scene, each) for each in later):
                later.append(scene)
        latest = {id(each) for scenes in kept.values() for each in scenes}
        found.keep(
            lambda each: id(each) in latest,
            "It is there twice, and counts once: the later version is used.",
        )

    def megabytes(self, scenes: Sequence[Download], area: Sequence[float]) -> float:
        """About what reading them takes. `area` is in degrees."""
        total = 0.0
        for scene in scenes:
            spans = _overlap(np.array(area), self.boxes[scene.label]) * METRES_PER_DEGREE
            spans[0] *= math.cos(math.radians((area[1] + area[3]) / 2))
            sizes = [(band, VALUE_BYTES) for band in scene.bands.values()]
            for band, size in (*sizes, *((b, CLASS_BYTES) for e in scene.layers for b in e.bands)):
                total += size * np.prod(spans / self.metres[band.path] + USUAL_BLOCK + 2 * REACH)
        return total / 1e6


def _overlap(area: np.ndarray, box: np.ndarray) -> np.ndarray:
    """In degrees. Across the antimeridian, or without bounds, the narrower of the two."""
    sizes = [
        np.array([(each[2] - each[0]) % 360 or 360, each[3] - each[1]]) for each in (area, box)
    ]
    if area[0] > area[2] or not box[0] <= box[2]:
        return np.fmin(*sizes)
    return (np.minimum(area[2:], box[2:]) - np.maximum(area[:2], box[:2])).clip(0)


def _url_of(asset: Item, base: str) -> str | None:
    others = asset["alternate"].values() if isinstance(asset.get("alternate"), dict) else ()
    links = [asset["href"], *(each.get("href") for each in others if isinstance(each, dict))]
    return next(filter(None, (web_address(link, base) for link in links)), None)


def _why_not(item: Item, base: str, has_login: bool) -> str:
    assets = [asset for _, asset in assets_in(item)]
    if 2 * sum(
        bool(re.search(r"(?i)jp2|jpeg ?2000", f"{e['href']} {e.get('type')}")) for e in assets
    ) > len(assets):
        return NO_GEOTIFFS
    if any(
        each["href"].startswith("s3://") or (each.get("auth:refs") and not has_login)
        for each in assets
    ):
        return NEEDS_LOGIN
    return NO_ADDRESS * any(_url_of(each, base) is None for each in assets)
