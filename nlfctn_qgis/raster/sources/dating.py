"""Gives each layer its dates, and gathers the files that are bands of one acquisition."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from ...core.errors import InpaintError
from ...core.interpreting.products import sensor_in
from ...core.runtime import Feedback
from ...redaction import file_stem, redacted
from ..job import Job
from ..reading.dates import dates_in, read_date, without_dates
from ..reading.metadata import file_date
from ..reading.names import band_in, scene_in
from .layer_files import Layer


@dataclass
class Acquisition:
    """One date of a stack. Those of one `kind` have the same bands, in the same order."""

    moment: datetime | None
    kind: Hashable
    bands: list[tuple[Layer, int]] = field(default_factory=list)


def date_layers(layers: Sequence[Layer], job: Job, feedback: Feedback) -> None:
    """Sets each layer's `moments`, one for each of its dates, and says where they came from."""
    if job.dates:
        _use_typed(layers, job.dates)
        return
    named = _name_dates(layers)
    for layer, from_name in zip(layers, named):
        stacked = [layer.band_moments[numbers[0] - 1] for numbers in layer.dates]
        single = len(layer.dates) == 1
        for origin, moments in (
            (layer.spec.date_origin, [layer.spec.date] if single else [None]),
            ("the file's bands", stacked),
            ("the file's metadata", [file_date(layer.source)] if single else [None]),
            ("the name", [from_name] if single else [None]),
        ):
            if all(moments):
                layer.moments, layer.date_origin = moments, origin
                break
    # Metadata that gives every file one date was copied along from the first.
    if len({layer.moments[0] for layer in layers}) == 1 < len(set(named)) and all(named):
        for layer, moment in zip(layers, named):
            if layer.date_origin == "the file's metadata":
                layer.moments, layer.date_origin = [moment], "the name"
    undated = [layer for layer in layers if not all(layer.moments)]
    if undated and len(gather(layers)) > 1:
        unclear = [layer for layer in undated if read_date(layer.name)]
        cause = f'No date was found for "{undated[0].name}"'
        if unclear:
            cause = f'The date in "{unclear[0].name}" could have its day or its month first'
        say = feedback.warn if unclear or len(undated) < len(layers) else feedback.info
        say(
            f"{cause}, so the dates are taken to be evenly spaced, in the given order. For a better "
            "fill, type them under Advanced, or put them in the file names as year-month-day."
        )


def _use_typed(layers: Sequence[Layer], dates: Sequence[datetime]) -> None:
    count = sum(len(layer.dates) for layer in layers)
    if len(dates) != count:
        raise InpaintError(
            f"{len(dates)} dates were typed, but the rasters hold {count}. Type one for each raster "
            "in the order given, other dates included, and one for each date of a stacked file. "
            "For a stack, also set the bands per date."
        )
    typed = iter(dates)
    for layer in layers:
        layer.moments, layer.date_origin = [next(typed) for _ in layer.dates], "the typed list"


def _name_dates(layers: Sequence[Layer]) -> list[datetime | None]:
    sources = [layer.source.file.source for layer in layers]
    shown, stems = (
        dates_in([layer.name for layer in layers]),
        dates_in(list(map(file_stem, sources))),
    )
    paths = [redacted(source).replace("\\", "/").split("/") for source in sources]
    folders = dates_in([path[-2] if len(path) > 1 else "" for path in paths])
    # One folder's date is more likely that of the download.
    if len(set(folders)) == 1:
        folders = [None] * len(layers)
    return [a or b or c for a, b, c in zip(shown, stems, folders)]


def gather(layers: Sequence[Layer]) -> list[Acquisition]:
    """In time order if all are dated, and otherwise as given."""
    keys, found = _band_keys(layers), dict[Hashable, Acquisition]()
    for position, layer in enumerate(layers):
        for date, (numbers, moment) in enumerate(zip(layer.dates, layer.moments)):
            # Sensors' bands differ by number, but named bands are what their names say.
            sensor = "" if layer.spec.rule else sensor_in(layer.name)
            scene = keys[layer][0] if layer in keys else (position, date)
            while (
                layer in keys
                and scene in found
                and any(keys[o] == keys[layer] for o, _ in found[scene].bands)
            ):
                scene = scene, "again"
            each = found.setdefault(scene, Acquisition(moment, (sensor, len(numbers))))
            each.bands += [(layer, number) for number in numbers]
    for each in found.values():
        if each.bands[0][0] in keys:
            each.bands.sort(key=lambda band: keys[band[0]][1])
            each.kind = each.kind, tuple(keys[layer][1] for layer, _ in each.bands)
    acquisitions = list(found.values())
    if all(each.moment for each in acquisitions):
        acquisitions.sort(key=lambda each: (each.moment, each.bands[0][0].name))
    return acquisitions


def _band_keys(layers: Sequence[Layer]) -> dict[Layer, tuple[Hashable, str]]:
    """For the files that are one band of a scene: that scene, and what the band is called."""
    lone = [layer for layer in layers if len(layer.bands) == 1]
    keys: dict[Layer, tuple[Hashable, str]] = {}
    rest = {layer: without_dates(layer.name).casefold() for layer in lone}
    days = Counter(layer.moments[0] for layer in lone)
    repeated = {name for name, count in Counter(rest.values()).items() if count > 1}
    for layer in lone:
        moment = layer.moments[0]
        if band := band_in(layer.name):
            keys[layer] = (moment, scene_in(layer.name)), band.zfill(3)
        elif moment and days[moment] > 1 and (rest[layer] in repeated or len(days) == 1):
            keys[layer] = moment, rest[layer]
    # Undated files that all share one mask have the same clouds, whatever they are called.
    masks = {ascii(layer.spec.mask) for layer in layers}
    alike = len(lone) == len(layers) and len(masks) == 1 and layers[0].spec.mask
    if alike and not keys and set(days) == {None}:
        return {layer: (None, f"{position:04}") for position, layer in enumerate(layers)}
    return keys
