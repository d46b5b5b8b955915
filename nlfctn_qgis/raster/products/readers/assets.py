"""Gives each band of each plain raster a name, a date and a role.

The evidence counts in this order: the layout; the names of band, file and folders; the values.
Files of one pattern are judged together, so that a clear date cannot differ from a cloudy one.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from osgeo import gdal

from ....core.errors import InpaintError
from ....core.masks.detection import MaskEvidence
from ....core.masks.kinds import MaskRule
from ....core.masks.presets import QUALITY
from ....redaction import file_stem
from ...outcome import INDEX_ITEM, OBSERVED_ITEM, WRITTEN_BY_US
from ...reading.dates import dates_in, without_dates
from ...reading.metadata import band_dates, file_date
from ...reading.names import pattern_of
from ...reading.source import Source
from ..catalogue import Band
from ..pixels import Library
from .layouts import Layout, layout_of
from .naming import PICTURE, band_names_in

_COLOURS = {gdal.GCI_RedBand: "red", gdal.GCI_GreenBand: "green", gdal.GCI_BlueBand: "blue"}
_NUMBERED = re.compile(r"(?i)(?:band|layer|channel|lyr)?[-_. ]?\d*")
# A layer of classes or flags has at most this many values, over this many of its files.
MOST_CLASSES, JUDGED_FILES = 32, 4


class NotForUs(InpaintError):
    """A file that belongs in a folder of downloads, but is no part of the series."""


@dataclass
class Asset:
    """One band of a file. `name` is empty if nothing names it. `hint` is a word by which it may be
    a quality layer. `text` is the file's path below the folder, with what a stack says of the band.
    Assets of one `family` are the same band of files of one pattern."""

    band: Band
    source: Source
    text: str
    moment: datetime | None
    name: str
    hint: str
    family: str
    layout: Layout | None = None
    part: str = ""
    rule: MaskRule | None = None
    is_quality: bool = False
    may_be_picture: bool = False

    @property
    def alone(self) -> bool:
        return self.source.count == 1


def assets_of(source: Source, text: str, moment: datetime | None) -> list[Asset]:
    """`moment` is the date in the file's name, if any."""
    stem, dataset = file_stem(text), source.dataset
    numbers = [number for number in source.numbers if number != source.alpha]
    described = [source.band(number).GetDescription() for number in numbers]
    ours = any(dataset.GetMetadataItem(item) for item in (WRITTEN_BY_US, OBSERVED_ITEM, INDEX_ITEM))
    if ours or described[0].startswith(("filled: ", "error: ")):
        raise NotForUs("It is the result of an earlier run.")
    if re.search(r"(?i)mandatory.?quality", stem):
        raise NotForUs("It says how a reflectance was fitted, and marks no cloud.")
    layout, part = layout_of(stem)
    if layout and layout.ignores(part):
        raise NotForUs(f"It is a part of {layout.name}'s product that is not needed.")
    dates = [each for n, each in zip(source.numbers, band_dates(source)) if n in numbers]
    if len(set(dates) - {None}) > 1 and all(dates):
        return list(_of_stack(source, text, numbers, described, dates))
    moment = moment or dates[0] or file_date(source)
    names = _names(source, stem, numbers, described, layout, part)
    tokens = [each.lower() for name in names for each in band_names_in(name)[-1:]]
    if len(tokens) > 3 and len(set(tokens)) <= len(tokens) / 2:
        raise InpaintError(
            "It is a stack of several dates, but its bands' names hold none. Give it to Inpaint "
            "raster, with the bands per date and the dates."
        )
    folder = text.split("/")[1:-1][-1:]
    hints = [QUALITY.findall(without_dates(each)) for each in (*folder, part or stem)]
    own = (hints[-1] or hints[0] or [""])[-1]
    pattern = " ".join(sorted(pattern_of(" ".join([*folder, stem]))))
    picture = len(numbers) in (3, 4) and (not any(names) or names[:3] == [*_COLOURS.values()])
    assets = []
    for number, name in zip(numbers, names):
        rule = layout.mask_rule(part) if layout else None
        hint = name if QUALITY.search(name) else own * (not name or len(numbers) == 1)
        band = Band(source.file.source, number, name, unit=source.band(number).GetUnitType() or "")
        family = f"{pattern} {number} of {len(numbers)} {name}"
        assets.append(Asset(band, source, text, moment, name, hint, family, layout, part, rule))
        assets[-1].may_be_picture = bool(picture or source.band(number).GetColorTable())
    return assets


def _names(
    source: Source,
    stem: str,
    numbers: Sequence[int],
    described: Sequence[str],
    layout: Layout | None,
    part: str,
) -> list[str]:
    if layout and layout.mask_rule(part):
        return [part] * len(numbers)
    if layout and len(numbers) in layout.bands:
        return list(layout.bands[len(numbers)])
    if layout and len(numbers) == 1:
        return [part]
    described = [without_dates(each).strip(" _-") for each in described]
    if all(map(_NUMBERED.fullmatch, described)) or (len(numbers) > 1 and len(set(described)) == 1):
        described = [""] * len(numbers)
    if len(numbers) == 1:
        telling = band_names_in(described[0]) or QUALITY.search(described[0])
        return [described[0]] if telling else band_names_in(stem)[-1:] or described
    listed = re.findall(r"(?i)(?<![a-z\d])(?:b\d\d?a?|scl|qa60)(?![a-z\d])", without_dates(stem))
    colours = [_COLOURS.get(source.band(n).GetColorInterpretation(), "") for n in numbers]
    for names in (described, listed, colours):
        if len(names) == len(numbers) and all(names):
            return list(names)
    return list(described)


def _of_stack(
    source: Source,
    text: str,
    numbers: Sequence[int],
    described: Sequence[str],
    dates: Sequence[datetime | None],
) -> Iterator[Asset]:
    own = band_names_in(file_stem(text))[-1:] * (len(set(dates)) == len(dates))
    for number, description, moment in zip(numbers, described, dates):
        rest = without_dates(description)
        quality = re.search(rf"(?i)(?:(?:msk|qa|sr)_)?(?:{QUALITY.pattern})\w*$", rest)
        names = [quality[0]] if quality else band_names_in(rest)[-1:] or own
        name = (names or re.findall(r"(?i)(?<![a-z\d])[a-z]{3,}\d*$", rest) or [""])[0]
        scene = description[: description.rfind(name)] if name and name in description else ""
        band = Band(source.file.source, number, name, unit=source.band(number).GetUnitType() or "")
        hint, family = name * bool(quality), f"stack {name}"
        yield Asset(band, source, f"{text}/{scene}", moment, name, hint, family)


def dates_of_folders(texts: Sequence[str]) -> list[datetime | None]:
    """The date in the nearest folder's name, or in a path such as 2023/06/05."""
    found: list[datetime | None] = [None] * len(texts)
    for depth in (1, 2, 3, 4, 99):
        tails = ["/".join(text.split("/")[:-1][-depth:]) for text in texts]
        found = [known or new for known, new in zip(found, dates_in(tails))]
    return found


def give_roles(assets: Sequence[Asset], library: Library) -> None:
    """A word makes a layer a mask only if its values are classes, or it lies beside an image."""
    families: dict[str, list[Asset]] = {}
    for each in assets:
        families.setdefault(each.family, []).append(each)
    with_images = {e.moment.date() for e in assets if e.moment and not e.hint and not e.rule}

    def evidence(members: Sequence[Asset], number: int = 0) -> MaskEvidence | None:
        samples = []
        for each in members[:: -(-len(members) // JUDGED_FILES)]:
            try:
                samples.append(
                    library.evidence([Band(each.band.path, number) if number else each.band])
                )
            except InpaintError:
                continue
        return MaskEvidence.pooled(samples) if samples else None

    def has_classes(found: MaskEvidence | None) -> bool:
        whole = found is not None and not (found.values % 1).any()
        return (
            found is not None
            and whole
            and (len(found.values) <= MOST_CLASSES or bool(found.product()))
        )

    for members in families.values():
        first = members[0]
        verdict, unnamed = bool(first.rule), _NUMBERED.fullmatch(first.name)
        if first.hint and not verdict:
            beside = any(e.moment and e.moment.date() in with_images for e in members)
            measures = band_names_in(first.name) and not QUALITY.search(first.name)
            few = first.alone or first.name or first.source.count == 8
            verdict = has_classes(evidence(members)) or bool(beside and few and not measures)
        elif not verdict and unnamed and first.band.number == first.source.count > 1:
            last = evidence(members)
            verdict = last is not None and len(last.values) <= MOST_CLASSES and has_classes(last)
            verdict = verdict and not has_classes(evidence(members, 1))
        for each in members:
            each.is_quality = verdict


def is_picture(asset: Asset, others: Sequence[Asset]) -> bool:
    """`others` are the measurements of its day. A picture counts if there is nothing better."""
    better = [
        each for each in others if each.source is not asset.source and not each.may_be_picture
    ]
    if PICTURE.search(file_stem(asset.text)):
        better += [
            e
            for e in others
            if e.source is not asset.source and not PICTURE.search(file_stem(e.text))
        ]
        return bool(better) and asset.source.count > 2
    bytes_ = asset.source.dtypes[asset.band.number].itemsize == 1
    return asset.may_be_picture and any(
        band_names_in(e.name)
        and (bytes_ or asset.source.count == 3)
        and e.alone
        or (bytes_ and e.source.dtypes[e.band.number].itemsize > 1)
        for e in others
        if e.source is not asset.source
    )
