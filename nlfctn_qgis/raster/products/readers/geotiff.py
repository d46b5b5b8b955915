"""Makes scenes of the rasters that no product's reader took: one file a date, a band or a stack."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time

from ....core.errors import InpaintError
from ....core.interpreting.products import sensor_of
from ....core.masks.presets import QUALITY
from ....core.runtime import Runtime
from ....redaction import file_stem
from ...reading.dates import dates_in, without_dates
from ...reading.grids import Grid
from ...reading.names import pattern_of, scene_in
from ..area import meets, pixel_metres, same_ground
from ..catalogue import DECLARED, UNDECLARED, Band, Corrections, Download, Quality, Skipped
from ..files import read_text
from ..pixels import Library
from .assets import Asset, NotForUs, assets_of, dates_of_folders, give_roles, is_picture
from .naming import ANCILLARY, BAND, level_in, roles_of

SUFFIXES = (".tif", ".tiff", ".gtif", ".jp2")
UNDATED = "It has no date such as 2023-06-05 in its name, its folder's name or its metadata."
_DATED_KEY = (
    rb"(?i)(?:DATE_ACQUIRED|SENSING_TIME|PRODUCT_START_TIME|ACQUISITION_?DATE\w*|acquired|\"datetime)"
    rb"(?:\s[^<>=]{0,80}=\"\w*\")?[\"\s]*[=:>][\"\s]*([\dT: -]{8,19})"
)


@dataclass
class _Scene:
    grid: Grid
    moment: datetime
    words: frozenset[str]
    assets: list[Asset]
    masks: list[Asset] = field(default_factory=list)

    @property
    def pattern(self) -> frozenset[str]:
        return pattern_of(self.assets[0].text.partition("/")[2].rpartition(".")[0]) - {""}


def scenes_of(
    paths: Sequence[str],
    base: str,
    library: Library,
    corrections: Corrections,
    skipped: list[Skipped],
    runtime: Runtime,
) -> list[Download]:
    assets = list(_read_assets(paths, base, library, skipped, runtime))
    give_roles(assets, library)
    days: dict[date | None, list[Asset]] = {}
    for each in assets:
        days.setdefault(each.moment and each.moment.date(), []).append(each)
    undated, by_day = days.pop(None, []), []
    for own in days.values():
        runtime.check()
        images = [each for each in own if not each.is_quality]
        pictures = [each for each in images if each.source.count > 2 or each.may_be_picture]
        pictures = [each for each in pictures if is_picture(each, images)]
        _skip(pictures, "It is a picture, and the day has the measurements too.", False, skipped)
        left_out = set(map(id, pictures))
        by_day.append(_bundles([each for each in images if id(each) not in left_out]))
    scenes = _joined(by_day)
    for own, day in zip(days.values(), scenes):
        lone = [mask for mask in own if mask.is_quality and not _attach(mask, day)]
        _skip(lone, "It is a quality layer, and no image goes with it.", True, skipped)
    for day in scenes:
        _share_masks(day)
    sea = next(
        (e for e in undated if e.is_quality and re.search("(?i)sea|land", file_stem(e.text))), None
    )
    _skip([each for each in undated if each is not sea], UNDATED, True, skipped)
    found = [_download(scene, corrections) for day in scenes for scene in day]
    _check_names(corrections.band_names, [scene for day in scenes for scene in day])
    return [replace(each, sea=sea.band) for each in found] if sea else found


def _skip(assets: Sequence[Asset], reason: str, trouble: bool, skipped: list[Skipped]) -> None:
    for source in dict.fromkeys(each.source for each in assets):
        skipped.append(Skipped(source.name, reason, trouble, source.grid))


def _read_assets(
    paths: Sequence[str], base: str, library: Library, skipped: list[Skipped], runtime: Runtime
) -> Iterator[Asset]:
    rasters = [path for path in paths if path.lower().endswith(SUFFIXES)]
    texts = [path.partition(base.rstrip("/") + "/")[2] or path for path in rasters]
    beside: dict[str, list[str]] = {}
    for path in paths:
        if re.search(r"(?i)(?<!\.aux)\.(xml|txt|json)$", path):
            beside.setdefault(path.rpartition("/")[0], []).append(path)
    named, by_folder = dates_in(list(map(file_stem, rasters))), dates_of_folders(texts)
    told: dict[tuple[str, ...], datetime | None] = {}
    for path, text, moment, of_folder in zip(rasters, texts, named, by_folder):
        runtime.check()
        grid = None
        try:
            source = library.source(path)
            grid = source.grid
            assets = assets_of(source, text, moment)
            if not grid.wkt or grid.curve:
                raise InpaintError("It is not on a map grid. Georeference or warp it first.")
        except InpaintError as error:
            trouble = not isinstance(error, NotForUs)
            skipped.append(Skipped(path.rpartition("/")[2], str(error), trouble, grid))
            continue
        if assets[0].moment is None:
            files = beside.get(path.rpartition("/")[0], [])
            own = tuple([each for each in files if file_stem(each) == file_stem(path)] or files[:9])
            if own not in told:
                told[own] = _date_told_by(own)
            assets = [replace(each, moment=told[own] or of_folder) for each in assets]
        yield from assets


def _date_told_by(files: Sequence[str]) -> datetime | None:
    """If the metadata files name one day of acquisition."""
    texts = []
    for path in files:
        with suppress(InpaintError):
            texts += [each.decode() for each in re.findall(_DATED_KEY, read_text(path))[:20]]
    moments = [each for each in dates_in(texts) if each]
    return moments[0] if len({each.date() for each in moments}) == 1 else None


def _words(asset: Asset) -> frozenset[str]:
    """What the files of one scene share."""
    text = re.sub(r"(?i)\.(tiff?|gtif|jp2)(?=/|$)", "", asset.text)
    if asset.part:
        text = " ".join(text.rsplit(asset.part, 1))
    return scene_in(BAND.sub(" ", without_dates(text)))


def _bundles(assets: Sequence[Asset]) -> list[_Scene]:
    """A day's files by their names and ground. Of a band that comes twice, the finest is kept."""
    scenes: list[_Scene] = []
    words = {each.text: _words(each) for each in {e.text: e for e in assets}.values()}
    for asset in sorted(assets, key=lambda e: (pixel_metres(e.source.grid), e.text, e.band.number)):
        grid, moment, key = asset.source.grid, asset.moment or datetime.min, _band_key(asset)
        for scene in scenes:
            first = scene.assets[0]
            same_file = first.source is asset.source and first.text == asset.text
            fits = scene.moment == moment and scene.words == words[asset.text]
            if fits and (
                same_file or (asset.name and first.name and same_ground(scene.grid, grid))
            ):
                scene.assets += [asset] * (same_file or key not in map(_band_key, scene.assets))
                break
        else:
            scenes.append(_Scene(grid, moment, words[asset.text], [asset]))
    return scenes


def _band_key(asset: Asset) -> str:
    return re.sub(r"(?i)^[fs]re_|(?<=b)0+", "", asset.name).lower()


def _joined(days: Sequence[list[_Scene]]) -> list[list[_Scene]]:
    """Files of one time and ground that hold different things are bands of one scene: named ones
    that do not overlap, and unnamed ones whose patterns mostly come together."""
    patterns = [{scene.pattern for scene in day} for day in days]
    counts = Counter(pattern for each in patterns for pattern in each)

    def complements(scene: _Scene, other: _Scene) -> bool:
        if scene.moment != other.moment or not same_ground(scene.grid, other.grid):
            return False
        if level_in(scene.assets[0].text) != level_in(other.assets[0].text):
            return False
        keys = [set(map(_band_key, each.assets)) for each in (scene, other)]
        if "" not in keys[0] | keys[1]:
            return not keys[0] & keys[1]
        pair = {scene.pattern, other.pattern}
        together = sum(pair <= each for each in patterns) > 0.6 * max(counts[p] for p in pair)
        sizes = scene.assets[0].source.count, other.assets[0].source.count
        return len(pair) == 2 and together and (sizes[0] != sizes[1] or sizes[0] == 1)

    found = []
    for day in days:
        scenes: list[_Scene] = []
        for each in sorted(day, key=lambda each: each.assets[0].text):
            fitting = [scene for scene in scenes if complements(scene, each)]
            if fitting:
                max(fitting, key=lambda scene: len(scene.words & each.words)).assets += each.assets
            else:
                scenes.append(each)
        found.append(scenes)
    return found


def _attach(mask: Asset, scenes: Sequence[_Scene]) -> bool:
    """To the scenes that its file, time, ground and name fit best."""
    words, grid, moment = _words(mask), mask.source.grid, mask.moment or datetime.min

    def fit(scene: _Scene) -> tuple[float, ...]:
        inside = any(e.source is mask.source and e.text == mask.text for e in scene.assets)
        likeness = len(words & scene.words) - 0.1 * len(scene.words - words)
        return inside, scene.moment == moment, same_ground(scene.grid, grid), likeness

    possible = [
        scene
        for scene in scenes
        if (scene.moment == moment or time() in (scene.moment.time(), moment.time()))
        and (same_ground(scene.grid, grid) or meets(scene.grid, grid))
    ]
    fits = list(map(fit, possible))
    for scene in (scene for scene, own in zip(possible, fits) if own == max(fits)):
        scene.masks.append(mask)
    return bool(possible)


def _share_masks(scenes: Sequence[_Scene]) -> None:
    """A mask serves all the files of its acquisition, such as its reflectances and its indices."""

    def sensor(scene: _Scene) -> str:
        return sensor_of([], scene.assets[0].text, [])

    masked = [each for each in scenes if each.masks]
    for scene in (each for each in scenes if not each.masks):
        for other in masked:
            if (other.moment, sensor(other)) == (scene.moment, sensor(scene)) and same_ground(
                scene.grid, other.grid
            ):
                scene.masks = [
                    m for m in other.masks if all(m.source is not e.source for e in other.assets)
                ]


def _to_name(scene: _Scene, count: int) -> list[Asset]:
    """The bands that so many typed names are for: the unnamed ones, or else all, with or without
    a mask that lies in the same file."""
    inside = [mask for mask in scene.masks if any(mask.source is e.source for e in scene.assets)]
    for assets in (scene.assets + inside, scene.assets, scene.assets + scene.masks):
        ordered = sorted(assets, key=lambda each: (each.text, each.band.number))
        for chosen in ([each for each in ordered if not each.name], ordered):
            if len(chosen) == count:
                return chosen
    return []


def _check_names(names: Sequence[str], scenes: Sequence[_Scene]) -> None:
    if names and scenes and not any(_to_name(scene, len(names)) for scene in scenes):
        raise InpaintError(
            f"{len(names)} names of bands are given, but {scenes[0].assets[0].source.name} and its "
            f"like have {len(scenes[0].assets)} bands besides any mask. Give one for each, in order."
        )


def _download(scene: _Scene, corrections: Corrections) -> Download:
    typed = dict(zip(map(id, _to_name(scene, len(corrections.band_names))), corrections.band_names))
    images, masks = list[Asset](), list[Asset]()
    for asset in (*scene.assets, *scene.masks):
        if name := typed.get(id(asset)):
            asset = replace(asset, name=name, is_quality=bool(QUALITY.search(name)))
        (masks if asset.is_quality else images).append(asset)
    images = images or masks[:1]
    first, names = images[0], _own_names(images)
    layout, stem = first.layout, file_stem(first.source.name)
    sensor = (layout and layout.sensor) or sensor_of(
        names, first.text, [e.name or e.hint for e in masks]
    )
    bands = dict(zip(roles_of(names, sensor), map(_band, images, names)))
    settled = layout and layout.settled and layout.scales
    return Download(
        stem if len({e.source for e in images}) == 1 else _shared_name(images),
        sensor,
        scene.moment,
        bands,
        (layout and layout.level)
        or level_in(" ".join([stem, *names]))
        or level_in(first.text.rpartition("/")[0].rpartition("/")[2]),
        identity=f"{scene.moment} {stem}",
        version=f"{bool(masks):d} {first.text}",
        layers=tuple(_layers(masks)),
        units=DECLARED if settled else UNDECLARED,
        ancillary=tuple(
            role
            for role, name in zip(bands, names)
            if ANCILLARY.fullmatch(name) or (layout and ANCILLARY.search(name))
        ),
    )


def _shared_name(assets: Sequence[Asset]) -> str:
    first = assets[0]
    stem = " ".join(file_stem(first.source.name).rsplit(first.part or first.name or "\0", 1))
    return stem.strip(" _-.") or first.text.rpartition("/")[0].rpartition("/")[2]


def _own_names(assets: Sequence[Asset]) -> list[str]:
    """A lone band without a name is called by the words that its file alone has."""
    patterns = [pattern_of(each.text.rpartition(".")[0]) - {""} for each in assets]
    shared = frozenset.intersection(*patterns)
    return [
        each.name or " ".join(sorted(own - shared)) * each.alone or f"layer {number}"
        for number, (each, own) in enumerate(zip(assets, patterns), 1)
    ]


def _band(asset: Asset, name: str) -> Band:
    band, layout = replace(asset.band, own_name=name), asset.layout
    if not layout:
        return band
    dtype = asset.source.dtypes[band.number]
    scale = layout.scales.get(dtype.name, layout.scales.get("") if dtype.kind != "f" else None)
    unit = "reflectance" if scale else band.unit
    return replace(band, scale=scale or 1, nodata=layout.nodata, unit=unit)


def _layers(masks: Sequence[Asset]) -> Iterator[Quality]:
    """The bands of a file make one layer, unless they have names of their own."""
    groups: dict[tuple[str, str], list[Asset]] = {}
    for each in masks:
        packed = each.source.count == 8 and sum(m.source is each.source for m in masks) > 2
        groups.setdefault((each.text, "" if packed else each.name), []).append(each)
    for first, *others in groups.values():
        name = first.name or first.hint or f"band {first.band.number}"
        name = file_stem(first.source.name) if first.alone and not first.name else name
        bands = tuple(replace(each.band, own_name=name) for each in (first, *others))
        yield Quality(bands, f"{first.family} {first.name}", first.rule)
