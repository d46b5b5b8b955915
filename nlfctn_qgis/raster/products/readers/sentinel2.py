"""Sentinel-2 levels 1C and 2A, as a SAFE folder or its zip."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial

from ....core.errors import InpaintError
from ....core.interpreting.band_names import MSI
from ....core.interpreting.products import SENTINEL_2
from ....core.masks.kinds import MaskRule, MaskType
from ..catalogue import SURFACE, TOP_OF_ATMOSPHERE, UNDECLARED, Band, Candidate, Download, role_of
from ..files import AGAIN, read_xml

_PRODUCT = re.compile(r"S2([A-D])_MSIL(1C|2A)_\d{8}T\d{6}_N(\d{4})_R\d{3}_T\w{5}_(\d{8}T\d{6})")
_IMAGE = re.compile(r"T(\w{5})_(\d{8}T\d{6})_(B[01]\d|B8A|SCL)(?:_(\d0)m)?\.(?:jp2|tiff?)$", re.I)
_METADATA = re.compile(r"/MTD_MSIL(1C|2A)\.xml$")
# From processing baseline 04.00, this is added to every value so that none is negative.
USUAL_OFFSET, FIRST_OFFSET_BASELINE, USUAL_QUANTIFICATION = -1000.0, 400, 10000.0


def find(paths: Sequence[str]) -> Iterator[Candidate]:
    granules: dict[str, list[str]] = {}
    for path in paths:
        if "/GRANULE/" in path:
            granules.setdefault(path.partition("/GRANULE/")[0], []).append(path)
    metadata = {path.rpartition("/")[0]: path for path in paths if _METADATA.search(path)}
    for root in sorted({*granules, *metadata}):
        loose = (path for path in paths if path.startswith(root + "/") and _IMAGE.search(path))
        files = granules.get(root) or list(loose)
        # One metadata file cannot speak for the loose bands of several dates.
        if root in granules or root.endswith(".SAFE") or len({_time(each) for each in files}) == 1:
            files += [metadata[root]] if root in metadata else []
            yield Candidate(root.rpartition("/")[2], files, partial(_describe, root, files))


def _time(path: str) -> str:
    return "".join(found[2] for found in _IMAGE.finditer(path))


def _describe(root: str, files: Sequence[str]) -> list[Download]:
    images = [found for path in files if (found := _IMAGE.search(path))]
    # The finest copy of each band comes last, and wins.
    images.sort(key=lambda found: -int(found[4] or 0))
    paths = {found[3].upper(): found.string for found in images}
    if not paths.keys() - {"SCL"}:
        raise InpaintError(f"It holds no image files. {AGAIN}")
    metadata = [path for path in files if _METADATA.search(path)]
    elements = (
        read_xml(metadata[0], r"PRODUCT_URI|\w*QUANTIFICATION_VALUE|\w+_ADD_OFFSET")
        if metadata
        else []
    )
    texts = {tags[-1]: text for tags, _, text in elements}
    product = _PRODUCT.search(texts.get("PRODUCT_URI", "")) or _PRODUCT.search(root)
    moment, identity = (
        datetime.strptime(images[0][2], "%Y%m%dT%H%M%S"),
        " ".join(images[0].group(1, 2)),
    )
    quality, rule = _quality(paths, files)
    if not product:
        bands = {
            role_of(n, MSI): Band(paths[n], 1, n, nodata=0) for n in sorted(paths.keys() - {"SCL"})
        }
        level = SURFACE if any(found[4] for found in images) else TOP_OF_ATMOSPHERE
        name = root.rpartition("/")[2]
        scene = Download(name, SENTINEL_2, moment, bands, level, quality, rule, identity)
        return [replace(scene, units=UNDECLARED)]
    quantification = texts.get("BOA_QUANTIFICATION_VALUE") or texts.get("QUANTIFICATION_VALUE")
    scale = 1 / float(quantification or USUAL_QUANTIFICATION)
    offsets = {
        list(MSI.values())[int(attributes["band_id"])]: float(text)
        for tags, attributes, text in elements
        if tags[-1] in ("BOA_ADD_OFFSET", "RADIO_ADD_OFFSET")
    }
    # Products reprocessed from the archive are numbered 9999, and list their offsets if they have any.
    usual = USUAL_OFFSET * (not metadata and FIRST_OFFSET_BASELINE <= int(product[3]) < 9999)
    bands = {}
    for name in sorted(paths.keys() - {"SCL"}):
        role = role_of(name, MSI)
        bands[role] = Band(
            paths[name], 1, name, scale, offsets.get(role, usual) * scale, 0, "reflectance"
        )
    return [
        Download(
            product[0],
            f"Sentinel-2{product[1]} L{product[2]}",
            moment,
            bands,
            SURFACE if product[2] == "2A" else TOP_OF_ATMOSPHERE,
            quality,
            rule,
            identity,
            product[3] + product[4],
            notes=("it has no metadata file, so its offset is taken from its name",)
            * (not metadata),
        )
    ]


def _quality(
    paths: dict[str, str], files: Sequence[str]
) -> tuple[tuple[Band, ...], MaskRule | None]:
    if "SCL" in paths:
        return (Band(paths["SCL"], nodata=0),), MaskRule(MaskType.SENTINEL2_SCL)
    # Its bands are opaque cloud, cirrus and snow. The outlines of earlier baselines are too poor to use.
    for path in files:
        if re.search(r"/MSK_CLASSI_B00\.(jp2|tiff?)$", path):
            return (Band(path, 1, nodata=0), Band(path, 2, nodata=0)), MaskRule()
    return (), None
