"""What the user is told of how a folder was understood."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from ...core.masks.kinds import MaskType
from ...core.masks.rules import DESCRIPTIONS
from ...core.runtime import Feedback
from ..products.area import pixel_metres
from ..products.catalogue import DECLARED, Corrections, Download, Skipped
from ..products.selection import MOST_NAMED, Selection
from ..products.understanding import Series, superseded

MOST_REASONS = 30
EARLIER_VERSION = "It is there twice, and counts once: the later version is used."


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def mask_name(scene: Download) -> str:
    if not scene.quality or not scene.rule:
        return "no cloud mask"
    return DESCRIPTIONS[scene.rule.kind] + f" {scene.rule.values}" * bool(scene.rule.values)


def spare_versions(found: Selection, series: Series) -> list[Download]:
    return [s for _, day in series.all_days for each in day for s in superseded(found, each)]


def log_series(found: Selection, series: Series, feedback: Feedback) -> None:
    spare, (rows, columns) = spare_versions(found, series), series.grid.extent.shape
    scenes = [each for each in series.scenes if not any(each is other for other in spare)]
    about = "about " * series.grid.geographic
    feedback.info(
        f"Found {counted(len(scenes), 'scene')} on {counted(len(dict(series.all_days)), 'date')}. The results "
        f"are {columns} by {rows} pixels of {about}{float(f'{pixel_metres(series.grid):.3g}'):g} m, "
        f"with the bands {', '.join(series.bands)}."
    )
    for kind, count in Counter(map(_kind, scenes)).most_common(MOST_REASONS):
        feedback.info(f"{count} of {kind}.")
    skipped = [e for e in found.skipped if not e.trouble] + [
        Skipped(e.label, EARLIER_VERSION) for e in spare
    ]
    for line in (*found.notes, *_by_reason(skipped)):
        feedback.info(line)


def _kind(scene: Download) -> str:
    band = scene.first_band
    units = f"scale {band.scale:.4g}" + f", offset {band.offset:.4g}" * bool(band.offset)
    return "; ".join([f"{scene.sensor}: {units}", mask_name(scene), *scene.notes])


def _by_reason(skipped: Sequence[Skipped]) -> list[str]:
    names: dict[str, list[str]] = {}
    for each in skipped:
        names.setdefault(each.reason, []).append(each.name)
    lines = [
        f"Skipped {', '.join(own[:MOST_NAMED])}"
        + f" and {len(own) - MOST_NAMED} more" * (len(own) > MOST_NAMED)
        + f": {reason}"
        for reason, own in names.items()
    ]
    more = ['More was skipped: "List downloaded scenes" shows it all.'] * (
        len(lines) > MOST_REASONS
    )
    return lines[:MOST_REASONS] + more


def warnings_of(
    found: Selection, series: Series, corrections: Corrections, replaces: bool
) -> list[str]:
    said = [*_by_reason([each for each in found.skipped if each.trouble]), *found.warnings]
    if len(series.all_days) == 1:
        said.append(
            "There is only one date, so what lies under its clouds is a guess. More dates of the "
            "same place would do far better."
        )
    bare, asked = sum(not each.quality for each in series.scenes), corrections.rule.kind
    if bare and not replaces and asked != MaskType.IGNORE:
        said.append(
            f"There is no cloud mask for {bare} of {counted(len(series.scenes), 'scene')}, so their "
            "clouds stay unless missed clouds are replaced."
        )
    if corrections.sentinel2_offset and all(each.units == DECLARED for each in series.scenes):
        said.append(
            '"Sentinel-2 offset" is set, but every scene states its own, so it changes nothing. "Offset" overrides them.'
        )
    bands = [band for each in series.scenes for band in each.bands.values()]
    if corrections.nodata is not None and not any(
        band.nodata == corrections.nodata for band in bands
    ):
        said.append("A NoData value is set, but every product has its own, so it changes nothing.")
    if bare == len(series.scenes) and asked not in (MaskType.DETECT, MaskType.IGNORE):
        said.append(
            'A mask type is set, but no mask was found. If it is a band of the images, call it "mask" '
            'under "Names of unnamed bands".'
        )
    return list(dict.fromkeys(said))
