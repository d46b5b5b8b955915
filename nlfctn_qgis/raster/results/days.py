"""One day of a cube of downloads, as a raster to write."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import datetime

from ..job import Outputs
from ..outcome import SOURCE_ITEM, WRITTEN_BY_US
from ..products.catalogue import Download
from ..sources.downloads import DownloadsCube
from ..sources.summary import mask_name
from ..tally import Tally
from ..writing.destination import Destination
from ..writing.geotiffs import template


def day_destination(downloads: DownloadsCube, number: int, outputs: Outputs) -> Destination:
    """Describes the result of one date of the cube. Its `source` has no pixels."""
    day, area = downloads.days[number], downloads.series.area
    model, (latest, coarse) = day.model, _scenes_of(downloads, number)
    named = latest or [each for each in coarse if not each.guide]
    name = f"{day.day} {_each_once(named, lambda each: each.sensor)}".strip()
    units = [(band.scale, band.offset, band.unit) for band in model.bands.values()]
    source = template(
        name, downloads.series.grid, [*model.bands], *downloads.stored_as(number), units
    )
    used = [each.name for each in day.scenes if each.name in downloads.used.get(number, ())]
    notes = {
        WRITTEN_BY_US: ", ".join(dict.fromkeys(used)) or "none",
        "ACQUISITION_DATE": str(day.day),
    }
    source.dataset.SetMetadata(notes | ({SOURCE_ITEM: model.credit} if model.credit else {}))
    return Destination(
        name=name,
        mask_label=_each_once(named, mask_name) or "no scene",
        source=source,
        outputs=outputs,
        dates=[list(source.numbers)],
        period=source.count,
        moments=[datetime.combine(day.day, model.moment.time())],
        places={band: (number, band - 1) for band in source.numbers},
        creation_options=downloads.job.creation_options,
        corner=(area.top, area.left),
    )


def sensors_seen(downloads: DownloadsCube, number: int, tally: Tally) -> list[str]:
    """Returns the sensors that saw any of a date's result."""
    latest, coarse = _scenes_of(downloads, number)
    scenes = latest if tally.known or (tally.other_sensor and not coarse) else []
    return list(
        dict.fromkeys(each.sensor for each in scenes + (coarse if tally.other_sensor else []))
    )


def _scenes_of(downloads: DownloadsCube, number: int) -> tuple[list[Download], list[Download]]:
    """Returns the latest version of each of a date's observations, and the coarse scenes of its day."""
    day = downloads.days[number]
    coarse = [each.model for each in downloads.days if each.day == day.day and each.model.coarse]
    return [versions[0] for versions in day.observations], coarse


def _each_once(scenes: Sequence[Download], name: Callable[[Download], str]) -> str:
    return ", ".join(dict.fromkeys(map(name, scenes))).replace("unknown sensor", "")
