"""Judges a series' quality layers together: which is the mask, and what its values mean."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from ...core.masks.detection import MaskEvidence, detect_rule, turned_warning
from ...core.masks.kinds import MaskRule, MaskType
from ...core.masks.polarity import MOST_COMPARED_DATES, Beneath, cloud_sign
from ...core.masks.presets import PRESETS
from ...core.masks.rules import CLEAR, DESCRIPTIONS, MARKED, NO_DATA, Classifier, named_ground
from ...core.runtime import Runtime
from ..reading.grids import Grid
from .area import pixel_metres
from .catalogue import Band, Corrections, Download, Quality
from .selection import Selection

CURE = 'Set "Mask type" under Advanced parameters'
# Masks of the ground, not of the sky.
_OF_GROUND = r"(?<![a-z])(?:land|sea|water|snow|ice|ocean|coast)"
Member = tuple[Download, Quality]


def mask_classes(
    scene: Download, read: Callable[[Band], tuple[np.ndarray, np.ndarray]]
) -> tuple[np.ndarray, np.ndarray]:
    """CLEAR, MARKED or NO_DATA, and the provider's SNOW and WATER, for a scene that has a mask.
    `read` gives a band's raw values and where it has any."""
    rule = scene.rule or MaskRule()
    preset, first = PRESETS.get(rule.kind), scene.quality[0]
    if preset and preset.bands:
        flags = [read(replace(first, number=number)) for number in preset.bands]
        bits = [(raw.astype(np.uint8) & 1) << bit for bit, (raw, _) in enumerate(flags)]
        planes = [(np.bitwise_or.reduce(bits), flags[0][1])]
    else:
        planes = [read(band) for band in scene.quality]
    classes = np.array([np.where(inside, Classifier(rule)(raw), CLEAR) for raw, inside in planes])
    merged = (classes == NO_DATA).all(0) * np.uint8(NO_DATA)
    merged[(classes == MARKED).any(0)] = MARKED
    raw, inside = planes[0]
    named = named_ground(rule.kind, raw) * inside if preset else np.zeros(raw.shape, np.uint8)
    return merged, named


def cloud_share(found: Selection, scene: Download, frame: Grid | None = None) -> float | None:
    """Of the scene's part of the area, or of the `frame`: None without a mask, and NaN if it shows none of it."""
    if not scene.quality:
        return None
    frame = frame or found.frame(scene)

    def read(band: Band) -> tuple[np.ndarray, np.ndarray]:
        raw = found.library.look(band, frame, raw=True)
        return np.nan_to_num(raw), ~np.isnan(raw)

    classes = mask_classes(scene, read)[0][read(scene.quality[0])[1]]
    return (
        float((classes[classes != NO_DATA] == MARKED).mean())
        if (classes != NO_DATA).any()
        else np.nan
    )


def choose_masks(found: Selection, corrections: Corrections, runtime: Runtime) -> None:
    """Leaves each scene with its `quality` and `rule`, or with neither."""
    asked, families = corrections.rule, dict[str, list[Member]]()
    if asked.kind == MaskType.IGNORE:
        found.change(lambda each: replace(each, quality=(), rule=None, layers=()))
        return
    found.change(_with_layers)
    for scene in found.scenes:
        with found.trying(scene):
            for layer in scene.layers:
                runtime.check()
                if not layer.rule:
                    found.library.evidence(layer.bands)
                found.library.plane(layer.bands[0])
            for layer in scene.layers:
                families.setdefault(layer.family, []).append((scene, layer))
    rules = {family: _rule_of(found, members, asked) for family, members in families.items()}
    still = {f for f, members in families.items() if _marks_ground(found, members, rules[f])}
    found.change(lambda each: _with_best(found, each, rules, still, asked))
    for family, members in families.items():
        if family not in still:
            _say_what_is_odd(found, members, rules[family], asked)


def _with_layers(scene: Download) -> Download:
    if not scene.quality:
        return scene
    own = Quality(scene.quality, f"{scene.sensor} {scene.quality[0].own_name}", scene.rule)
    return replace(scene, layers=(own, *scene.layers))


def _evidence(found: Selection, members: Sequence[Member]) -> MaskEvidence:
    return MaskEvidence.pooled([found.library.evidence(layer.bands) for _, layer in members])


def _rule_of(found: Selection, members: Sequence[Member], asked: MaskRule) -> MaskRule | None:
    scene, layer = members[0]
    if layer.rule:
        return layer.rule
    evidence = _evidence(found, members)
    if evidence.is_its_image and (product := evidence.product()):
        return MaskRule(product[0])
    sign = cloud_sign(next(iter(scene.bands)), len(scene.bands))
    beneath = cache(lambda: Beneath(*_looks(found, members), sign))
    is_detected = asked.kind == MaskType.DETECT
    evidence = replace(evidence, is_its_image=False, beneath=beneath if is_detected else None)
    verdict = detect_rule(MaskRule(), evidence)
    if verdict and verdict.is_turned:
        found.warnings.append(turned_warning(evidence.name))
    return verdict.rule if verdict else None


def _looks(found: Selection, members: Sequence[Member]) -> tuple[np.ndarray, np.ndarray]:
    """Some dates' first band, in physical units, and their raw masks: (dates, places)."""
    frame, images, masks = found.frame(members[0][0]), [], []
    for scene, layer in members[:: 1 + len(members) // MOST_COMPARED_DATES]:
        with found.trying(scene):
            band = scene.first_band
            image, mask = (
                found.library.look(band, frame),
                found.library.look(layer.bands[0], frame, True),
            )
            images.append(np.where(image == 0, np.nan, image * band.scale + band.offset))
            masks.append(mask)
    size = frame.rows * frame.columns
    return np.reshape(images, (-1, size)), np.reshape(masks, (-1, size))


def _marks_ground(found: Selection, members: Sequence[Member], rule: MaskRule | None) -> bool:
    """A land mask is named so, or is the same on every date."""
    if members[0][1].rule or (rule and rule.kind in PRESETS):
        return False
    if re.search(_OF_GROUND, members[0][1].bands[0].own_name, re.I):
        return True
    images, masks = _looks(found, members)
    masks = np.nan_to_num(masks)
    if len(masks) < 3 or not (masks == masks[0]).all():
        return False
    empty = np.isnan(images).all(0)
    return (
        0
        < sum(empty[masks[0] == value].all() for value in np.unique(masks))
        < len(np.unique(masks))
    )


def _with_best(
    found: Selection,
    scene: Download,
    rules: dict[str, MaskRule | None],
    still: set[str],
    asked: MaskRule,
) -> Download:
    def merit(layer: Quality) -> tuple[object, ...]:
        rule = rules[layer.family]
        kind = rule and rule.kind
        named = asked.kind in PRESETS and re.search(PRESETS[asked.kind].name, layer.family, re.I)
        worth = 0 if rule is None else 1 if kind == MaskType.SENTINEL2_QA60 else 2
        worth += 2 * (kind in PRESETS and kind != MaskType.SENTINEL2_QA60) + (
            kind in (MaskType.NON_ZERO, MaskType.VALUES)
        )
        return bool(named), worth, -pixel_metres(found.library.plane(layer.bands[0]).grid)

    sea = scene.sea or next((e.bands[0] for e in scene.layers if e.family in still), None)
    layers = sorted((e for e in scene.layers if e.family not in still), key=merit, reverse=True)
    rule = layers and (rules[layers[0].family] if asked.kind == MaskType.DETECT else asked)
    if not rule:
        return replace(scene, quality=(), rule=None, sea=sea)
    # Cloud and shadow may come in a file each.
    alike = [e for e in layers[1:] if rules[e.family] == rule and rule.kind not in PRESETS]
    bands = tuple(band for each in (layers[0], *alike) for band in each.bands)
    return replace(scene, quality=bands, rule=rule, sea=sea)


def _say_what_is_odd(
    found: Selection, members: Sequence[Member], rule: MaskRule | None, asked: MaskRule
) -> None:
    first = members[0][1].bands[0]
    scene = next((e for e in found.scenes if any(members[0][1] is q for q in e.layers)), None)
    if scene and not scene.quality and rule is None:
        evidence = _evidence(found, members)
        found.warnings.append(
            f'The quality layer "{first.own_name}" holds {evidence.shown_values}, which is no known '
            f"product's, so it is not used. {CURE}, with the values that mark gaps."
        )
    elif scene and first in scene.quality and asked.kind in PRESETS:
        if not _evidence(found, members[:8]).fits(asked.kind):
            found.warnings.append(
                f'The mask "{first.own_name}" does not hold the values of {DESCRIPTIONS[asked.kind]}, '
                "so clouds may be left and clear ground replaced. Check the mask type."
            )
