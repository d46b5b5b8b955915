"""Chooses the bands of a series, among what its sensors have."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from ...core.errors import InpaintError
from ...core.interpreting.band_names import REFLECTANCES
from .catalogue import Download, role_of
from .selection import Selection

STAND_INS = {"nir": "nir08", "nir08": "nir"}
# A sensor that shares fewer bands with the main one is left out, and does not cost it the rest.
FEWEST_SHARED = 3


def parse_band_names(text: str) -> tuple[str, ...]:
    """Names are parted by commas or the like, or without any of those by spaces."""
    plain = re.sub("[\ufeff\u200b\x00\"'()\\[\\]{}“”‘’]", "", unicodedata.normalize("NFKC", text))
    plain = re.sub(r"(?i)\b(layer|band|swir|rededge|red edge) +(?=\d)", "\\1\x00", plain)
    words = re.findall(r"[^\s,;|、]+", re.sub(r"(?i)\bred edge", "rededge", plain))
    return tuple(word.replace("\x00", " ") for word in words)


def choose_bands(found: Selection, asked: Sequence[str]) -> list[str]:
    """Leaves each scene with the chosen bands alone, in order. One that lacks any is left out, unless
    it is coarse: the fine dates then give that band."""
    names = list(
        dict.fromkeys(name for each in found.scenes if not each.coarse for name in each.bands)
    )
    chosen = list(dict.fromkeys(_band_called(name, found, names) for name in asked))
    if not chosen:
        chosen = _usual_bands(found.of_period)
        if others := [name for name in names if name not in chosen]:
            found.notes.append(f"Not restored: {', '.join(others)}. Name the bands to have others.")
    for name in chosen:
        other = STAND_INS.get(name, name)
        lacking = [each for each in found.scenes if name not in each.bands]
        if sensors := sorted({each.sensor for each in lacking if other in each.bands}):
            found.notes.append(f"{other} stands in for {name} on {', '.join(sensors)}.")
        absent = {id(each) for each in lacking if other not in each.bands and not each.coarse}
        why = f"It lacks the band {name}. To use it, name only bands that it has."
        found.keep(lambda each, absent=absent: id(each) not in absent, why, True)  # type: ignore[misc]
    found.require_some(f"No scene has all of the bands {', '.join(chosen)}", "Name fewer bands.")

    def chosen_of(scene: Download) -> Download:
        bands = {
            name: scene.bands.get(name) or scene.bands.get(STAND_INS.get(name, ""))
            for name in chosen
        }
        return replace(scene, bands={name: band for name, band in bands.items() if band})

    why = f"It has none of the bands {', '.join(chosen)}."
    found.keep(lambda each: chosen_of(each).bands, why, True)
    found.change(chosen_of)
    return chosen


def _usual_bands(scenes: Sequence[Download]) -> list[str]:
    """The main sensor's, less those that another one with a fair part of the dates lacks."""
    kinds: dict[tuple[str, bool, bool], list[Download]] = {}
    for each in scenes:
        family = re.sub(r"(?<=Sentinel-2)[A-D]", "", each.sensor)
        named, index = bool(each.bands.keys() & {*REFLECTANCES}), len(each.bands) == 1
        kinds.setdefault((family, named, index and not named), []).append(each)

    def days(group: Sequence[Download]) -> int:
        return len({each.moment.date() for each in group})

    main, *others = sorted(kinds.values(), key=lambda g: (-days(g), -len(_most_have(g))))
    chosen = _most_have(main)
    for group in others:
        theirs = _most_have(group)
        # A band stands in for another only where the two sensors share neither.
        spare = (
            {STAND_INS.get(name) for name in theirs}
            if not {*theirs} & {*chosen} & {*STAND_INS}
            else ()
        )
        shared = [name for name in chosen if name in theirs or name in spare]
        if len(shared) >= min(FEWEST_SHARED, len(chosen)) and (days(group) > 1 or days(main) < 4):
            chosen = shared
    return chosen


def _most_have(scenes: Sequence[Download]) -> list[str]:
    counts = Counter(name for each in scenes for name in each.bands if name not in each.ancillary)
    counts = counts or Counter(name for each in scenes for name in each.bands)
    common = [name for name, count in counts.items() if count > max(counts.values()) / 2]
    return [name for name in REFLECTANCES if name in common] or common


def _band_called(typed: str, found: Selection, names: Sequence[str]) -> str:
    def plain(name: str) -> str:
        return re.sub(r"^(?:sr_|st_|fre_)?b?0*(?=\d)|\s", "", role_of(name).casefold())

    matches = {name for name in names if plain(name) == plain(typed)} or {
        name
        for each in found.scenes
        for name, band in each.bands.items()
        if plain(band.own_name) == plain(typed)
    }
    if not matches and STAND_INS.get(plain(typed)) in names:
        found.notes.append(f"{STAND_INS[plain(typed)]} stands in for {plain(typed)}.")
        return STAND_INS[plain(typed)]
    if len(matches) != 1:
        cause = (
            "means different bands on these sensors" if matches else "is not a band of these scenes"
        )
        cure = ' Or say what the bands are, under "Names of unnamed bands".'
        raise InpaintError(
            f'"{typed}" {cause}. Choose among: {", ".join(names)}.'
            + cure * any(name.startswith("layer") for name in names)
        )
    return matches.pop()
