"""The scale and the offset of scenes that do not declare theirs, going by their pixels."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial

import numpy as np

from ...core.interpreting.band_names import COMMON_NAMES
from ...core.interpreting.products import SENTINEL_2
from ...core.interpreting.units import LANDSAT_LEVEL_2, USUAL_FACTOR, typed_units
from ...core.runtime import Runtime
from ..reading.metadata import units_of
from .area import coarse_frame
from .catalogue import DECLARED, OFFSET_IN_DOUBT, UNDECLARED, Band, Corrections, Download
from .selection import Selection

USUAL_SCALE = 1 / USUAL_FACTOR
# From this day on, Sentinel-2's values are this much too high. So are those of reprocessed scenes.
OFFSET_FROM, OFFSET = datetime(2022, 1, 25), 0.1
# In reflectance. With the offset nothing is darker than the first, and some ground mostly is
# darker than the second. Sets of dates whose darkest differ by the third differ in the offset.
DARKEST_WITH_OFFSET, USUAL_DARKEST, TELLING_STEP = 0.085, 0.14, 0.06
MOST_SAMPLED, LEAST_DIVISOR = 8, 100
# Bands that hold a number from -1 to 1.
_RATIOS = {*COMMON_NAMES, "evi", "ndwi", "ndmi", "nbr", "ndsi"} - {"lwir", "lwir11", "lwir12"}


def settle_units(found: Selection, corrections: Corrections, runtime: Runtime) -> None:
    if corrections.nodata is not None:
        found.change(lambda each: _with_nodata(found, each, corrections.nodata))
    for scene in [each for each in found.scenes if each.units == UNDECLARED]:
        with found.trying(scene):
            own = _with_files_own_units(found, scene)
            found.scenes[next(n for n, each in enumerate(found.scenes) if each is scene)] = own
    found.change(_without_divisors)
    _share_scales(found)
    kinds: dict[tuple[str, str], list[Download]] = {}
    for each in found.scenes:
        if (
            each.units == UNDECLARED
            and each.first_band.scale == 1
            and (each.guide or not corrections.scale)
        ):
            kinds.setdefault(
                (each.sensor, found.library.plane(each.first_band).dtype.str), []
            ).append(each)
    for scenes in kinds.values():
        runtime.check()
        if units := _guess(found, scenes):
            found.change(partial(_scaled, {*map(id, scenes)}, units))
    found.change(partial(_as_typed, corrections))
    if corrections.offset is None:
        _settle_offsets(found, corrections.sentinel2_offset, runtime)


def _share_scales(found: Selection) -> None:
    """A band of whole numbers that lacks its scale takes the one that its sensor's other files state."""
    stated: dict[tuple[str, str], Counter[tuple[float, float, str]]] = {}
    for scene in found.scenes:
        for name, band in scene.bands.items():
            if band.scale != 1 and name in _RATIOS:
                stated.setdefault((scene.sensor, name), Counter())[
                    band.scale, band.offset, band.unit
                ] += 1

    def completed(scene: Download) -> Download:
        bands = dict(scene.bands)
        for name, band in scene.bands.items():
            others = stated.get((scene.sensor, name), ())
            is_partial = any(each.scale != 1 for each in scene.bands.values())
            if band.scale == 1 and others and (is_partial or scene.from_catalogue):
                with found.trying(scene):
                    if found.library.plane(band).dtype.kind != "f":
                        scale, offset, unit = Counter(others).most_common(1)[0][0]
                        bands[name] = replace(band, scale=scale, offset=offset, unit=unit)
        return replace(scene, bands=bands)

    found.change(completed)


def _without_divisors(scene: Download) -> Download:
    """MODIS states what its values are to be divided by, and converted files keep that as the scale."""
    divided = {
        name: replace(band, scale=1 / band.scale)
        for name, band in scene.bands.items()
        if band.scale >= LEAST_DIVISOR and (name in _RATIOS or scene.sensor in ("MODIS", "VIIRS"))
    }
    return replace(scene, bands={**scene.bands, **divided}) if divided else scene


def _as_typed(corrections: Corrections, scene: Download) -> Download:
    """What the user typed overrides the files."""
    scale, offset = corrections.scale, corrections.offset
    if scene.guide or (scale is None and offset is None):
        return scene
    # A band with a unit of its own, such as a temperature among reflectances, keeps its scale.
    light = scene.bands.keys() & _RATIOS
    bands = dict(scene.bands)
    for name, band in scene.bands.items():
        if not light or name in light or band.scale == 1:
            units = typed_units((band.scale, band.offset), scale, offset)
            bands[name] = replace(_as_light(name, band), scale=units[0], offset=units[1])
    has_offset = not math.isnan(typed_units((1, math.nan), scale, offset)[1])
    return replace(scene, bands=bands, units=DECLARED if has_offset else scene.units)


def _as_light(name: str, band: Band) -> Band:
    return replace(
        band, unit=band.unit or "reflectance" * (name in COMMON_NAMES and name != "ndvi")
    )


def _with_nodata(found: Selection, scene: Download, nodata: float | None) -> Download:
    bands = {
        n: b if b.nodata is not None else replace(b, nodata=nodata) for n, b in scene.bands.items()
    }
    return replace(scene, bands=bands)


def _with_files_own_units(found: Selection, scene: Download) -> Download:
    def own(band: Band) -> tuple[float, float]:
        if band.part:
            return band.scale, band.offset
        found.library.plane(band)
        return units_of(found.library.source(band.path), band.number)

    if all(
        own(band) == (1, 0)
        for band in scene.bands.values()
        if band is scene.first_band or scene.from_catalogue
    ):
        return scene
    bands = {n: replace(b, scale=own(b)[0], offset=own(b)[1]) for n, b in scene.bands.items()}
    return replace(scene, bands=bands, units=DECLARED)


def _scaled(among: set[int], units: tuple[float, float], scene: Download) -> Download:
    if id(scene) not in among:
        return scene
    ratios = {
        n: replace(_as_light(n, b), scale=units[0], offset=units[1])
        for n, b in scene.bands.items()
        if n in _RATIOS
    }
    return replace(scene, bands={**scene.bands, **ratios})


def _samples(found: Selection, scene: Download) -> np.ndarray:
    """(bands, places) of stored ratios, where all have a value."""
    bands = [band for name, band in scene.bands.items() if name in _RATIOS] or [scene.first_band]
    values = np.zeros((1, 0))
    with found.trying(scene):
        # Of a scene in a catalogue, only the area is at hand.
        whole = not scene.credit
        frame = coarse_frame(found.grid(scene), 64) if whole else found.frame(scene, 64)
        some = bands[:3] + bands[-2:] if len(bands) > 4 else bands
        values = np.array([found.library.look(band, frame).ravel() for band in some])
    return values[:, (values > -9000).all(0) & (values != 0).all(0) & (values != 65535).all(0)]


def _guess(found: Selection, scenes: Sequence[Download]) -> tuple[float, float] | None:
    first = scenes[0]
    if (
        not first.bands.keys() & _RATIOS
        or found.library.plane(first.first_band).dtype.itemsize == 1
    ):
        return None
    samples = [_samples(found, each) for each in scenes[:: 1 + len(scenes) // MOST_SAMPLED]]
    samples = [np.abs(each) for each in samples if each.size]
    if not samples:
        return None
    usual, darkest = (min(np.quantile(each, share) for each in samples) for share in (0.5, 0.01))
    index = not first.bands.keys() & {*COMMON_NAMES} - {"ndvi"}
    if usual < 2:
        return 1, 0
    if first.sensor.startswith("Landsat") and darkest > 6000 and not index and first.level:
        return LANDSAT_LEVEL_2 if first.level.startswith("surface") else None
    if 100 < usual < 10_000 and (darkest < 4000 or index or first.sensor.startswith(SENTINEL_2)):
        return USUAL_SCALE, 0
    found.warnings.append(
        f'The values of "{first.name}" and its like are about {usual:.0f}, which is on no usual scale '
        'of reflectance, so they are left as stored. Set "Scale to reflectance" under Advanced parameters.'
    )
    return None


def _settle_offsets(found: Selection, choice: int, runtime: Runtime) -> None:
    """`choice` is 0 to detect, or says which have the offset: none, the later ones, or all."""

    def doubtful(scene: Download) -> bool:
        named = scene.sensor.startswith(SENTINEL_2) and scene.first_band.unit == "reflectance"
        return scene.units != DECLARED and (named or (choice > 1 and "Landsat" not in scene.sensor))

    scenes = [each for each in found.scenes if doubtful(each)]
    if choice:
        has = {id(e) for e in scenes if choice == 3 or (choice == 2 and e.moment >= OFFSET_FROM)}
    else:
        has = _with_offset(found, scenes, runtime) if scenes else set()
    among = set(map(id, scenes))
    found.change(lambda each: _shifted(found, each, id(each) in has) if id(each) in among else each)
    _check_agreement(found, runtime)
    if has:
        found.notes.append(
            f"Sentinel-2's offset of 1000 is taken off {len(has)} of {len(scenes)} scenes that do not declare it."
        )


def _check_agreement(found: Selection, runtime: Runtime) -> None:
    """A catalogue's flag can be wrong either way. An offset moves every band of a date alike and
    keeps its contrast, which no cloud, haze or season does."""
    scenes = [
        e
        for e in found.scenes
        if e.sensor.startswith(SENTINEL_2) and e.from_catalogue and len(e.bands) > 1
    ]
    levels = {}
    for scene in scenes if len(scenes) > 2 else ():
        runtime.check()
        if (values := _samples(found, scene)).size:
            band = scene.first_band
            levels[id(scene)] = np.quantile(values, (0.05, 0.5), 1) * band.scale + band.offset
    if len(levels) < 3 or len({each.shape for each in levels.values()}) > 1:
        return
    usual, steps = np.quantile([*levels.values()], 0.4, 0), {}
    # If most dates are overcast, the usual level is cloud's, and clouds differ by an offset by chance.
    darkest = max(min(own[0].min() for own in levels.values()), 0)
    for key, own in levels.items() if usual[0].min() < darkest + 1.5 * OFFSET else ():
        step = OFFSET * np.sign((own - usual).mean())
        if np.abs(own - usual - step).max() < OFFSET / 4:
            steps[key] = step
    # Reflectance is not far below 0, so that settles which side is right.
    lows = {key for key, own in levels.items() if own[0].min() < -OFFSET / 3}
    moves = dict.fromkeys(lows, OFFSET) or {key: -step for key, step in steps.items()}

    def moved(scene: Download) -> Download:
        bands = {
            n: replace(b, offset=round(b.offset + moves[id(scene)], 6))
            for n, b in scene.bands.items()
            if b.unit == "reflectance"
        }
        return replace(scene, bands={**scene.bands, **bands})

    if moves:
        names = ", ".join(e.label for e in scenes if id(e) in moves)[:300]
        found.change(lambda each: moved(each) if id(each) in moves else each)
        found.warnings.append(
            f"By their pixels, {len(moves)} scenes have another offset than their items state, and are "
            f'brought into line with the other dates: {names}. If that is wrong, set "Offset".'
        )


def _shifted(found: Selection, scene: Download, has_offset: bool) -> Download:
    def shifted(name: str, band: Band) -> Band:
        if name in _RATIOS and band.unit != "reflectance":
            return band
        whole = band.scale == 1 and found.library.plane(band).dtype.kind != "f"
        return replace(
            band, scale=USUAL_SCALE if whole else band.scale, offset=-OFFSET * has_offset
        )

    return replace(scene, bands={name: shifted(name, band) for name, band in scene.bands.items()})


def _with_offset(found: Selection, scenes: Sequence[Download], runtime: Runtime) -> set[int]:
    """A scene with dark pixels has no offset. The others go by the dates on their side of the
    change, since cloud hides the dark pixels of many."""

    def darkest(scene: Download) -> float:
        runtime.check()
        values = _samples(found, scene)
        return np.quantile(values.min(0), 0.005) * scene.first_band.scale if values.size else np.inf

    settled = [
        e
        for e in found.scenes
        if e.units == DECLARED and e.first_band.unit == "reflectance" and not e.coarse
    ]
    settled.sort(key=lambda e: min(abs(e.moment - each.moment) for each in scenes))
    known = min((darkest(e) + e.first_band.offset for e in settled[:MOST_SAMPLED]), default=np.inf)
    groups: dict[object, list[tuple[Download, float]]] = {}
    for each in sorted(scenes, key=lambda each: each.moment):
        key = id(each) if each.units == OFFSET_IN_DOUBT else each.moment >= OFFSET_FROM
        groups.setdefault(key, []).append((each, darkest(each)))
    darks = [min(dark for _, dark in group) for group in groups.values()]
    ground, has, unsure = min(darks), set[int](), False
    for group, dark in zip(groups.values(), darks):
        first = group[0][0]
        expected = first.moment >= OFFSET_FROM or first.units == OFFSET_IN_DOUBT
        if dark < DARKEST_WITH_OFFSET:
            continue
        if dark < known + OFFSET / 2 < np.inf:
            # With the offset taken off, it would be darker than the dates whose units are sure.
            offset, sure = False, True
        elif dark - min(ground, known) > TELLING_STEP:
            offset, sure = expected, expected or dark - min(ground, known) > 3 * TELLING_STEP
        elif ground < DARKEST_WITH_OFFSET:
            offset, sure = False, True
        else:
            # No date shows ground that is dark enough to settle it.
            later = [d for g, d in zip(groups.values(), darks) if g[0][0].moment >= OFFSET_FROM]
            steps_up = not expected and min(later, default=0) - dark > TELLING_STEP
            offset = not steps_up and (expected or dark < USUAL_DARKEST)
            sure = steps_up or first.units == OFFSET_IN_DOUBT
        has |= {id(scene) for scene, _ in group if offset}
        unsure |= not sure
    if unsure:
        found.warnings.append(
            f"These Sentinel-2 files do not say whether they have the offset of 1000, and their dark "
            f"pixels leave it in doubt. {len(has)} of {len(scenes)} are taken to have it. If that is "
            'wrong, set "Sentinel-2 offset" under Advanced parameters.'
        )
    return has
