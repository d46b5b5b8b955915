"""The kind of data that a cube holds, and which of its bands are light."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .band_names import (
    ELEVATION,
    MEASUREMENT,
    OPTICAL_SENSOR,
    PHOTO,
    VEGETATION_INDEX,
    common_name,
    is_a_name,
    kind_of_band,
)
from .description import Description

# One or two bands without names could be anything, so their values prove nothing.
FEWEST_UNNAMED_BANDS = 3
# Below this pixel size in metres, an image with no names of bands is a photo from the air.
PHOTO_METRES = 1.0
# Reflectance varies by more than this share of its level, and temperatures in kelvin by less.
LEAST_VARIATION = 0.004
# An unnamed band is not light if it varies this many times less than the others, for its level.
FLATTER = 5.0
# Bands of light in one unit vary within this factor of each other, even over water.
MOST_UNLIKE = 100.0


class KindOfData(NamedTuple):
    """`light` flags the bands that are screened."""

    kind: str
    reason: str
    light: np.ndarray


def decide_kind(
    asked: str,
    description: Description,
    levels: tuple[np.ndarray, np.ndarray] | None,
    is_bytes: bool,
    is_scaled: bool,
) -> KindOfData:
    """Goes by the user's word, then by names, units and the product, and last by the values.

    `levels` has each band's middle and spread in physical units, if any value was seen.
    """
    said = [kind_of_band(*each) for each in zip(description.names, description.unit_names)]
    kind, reason = asked, "that is set"
    if asked == "detect":
        kind, reason = _by_words(description, said, is_bytes and not is_scaled) or _by_values(
            description, levels, is_bytes
        )
    light = _light_bands(description, said, levels) & (kind == "reflectance")
    if asked == "reflectance" and not light.any():
        light[:] = True
    return KindOfData(kind, reason, light)


def _by_words(
    description: Description, said: list[str | None], plain_bytes: bool
) -> tuple[str, str] | None:
    title = description.title
    from_orbit = description.has_cloud_product or bool(OPTICAL_SENSOR.search(title))
    if "reflectance" in said:
        is_photo = plain_bytes and len(said) in (3, 4) and not from_orbit
        if is_photo:
            return "picture", "it has three or four bands of bytes, and no scale"
        return "reflectance", "the names of its bands say so"
    if any(said):
        kind = "elevation" if set(said) <= {"elevation", None} else "measurement"
        return kind, "the names or the units of its bands say so"
    if len(said) < FEWEST_UNNAMED_BANDS:
        # The name of a file with few bands is that of what they hold.
        if VEGETATION_INDEX.search(title):
            return "reflectance", "its name is that of a vegetation index"
        for kind, pattern in (("elevation", ELEVATION), ("measurement", MEASUREMENT)):
            if word := pattern.search(title):
                return kind, f'its name has "{word[0]}"'
        if common_name(title):
            return "reflectance", "its name is that of a band"
    if from_orbit:
        return "reflectance", "its name or its mask is that of an optical satellite's product"
    if all(map(is_a_name, description.names)):
        return "measurement", "its bands are named as something other than light"
    if word := MEASUREMENT.search(title):
        return "measurement", f'its name has "{word[0]}"'
    is_fine = (description.pixel_metres or PHOTO_METRES) < PHOTO_METRES
    if len(said) >= FEWEST_UNNAMED_BANDS and (PHOTO.search(title) or is_fine):
        return "picture", "its name or the size of its pixels is that of an aerial photo"
    return None


def _by_values(
    description: Description, levels: tuple[np.ndarray, np.ndarray] | None, is_bytes: bool
) -> tuple[str, str]:
    count = len(description.names)
    if count < FEWEST_UNNAMED_BANDS:
        return "measurement", "nothing says what its values are"
    if is_bytes and count <= 4:
        return "picture", "it has three or four bands of bytes, and no scale"
    if levels is not None:
        contrasts = np.median(levels[0] / levels[1])
        alike = np.abs(np.log(levels[1][:, None] / levels[1])) < np.log(MOST_UNLIKE)
        # Decibels and winds are negative.
        if not 0.1 < contrasts < 1 / LEAST_VARIATION or alike.sum(1).max() < FEWEST_UNNAMED_BANDS:
            return "measurement", "its values cannot be light"
    return "reflectance", "it has several bands whose values fit light"


def _light_bands(
    description: Description, said: list[str | None], levels: tuple[np.ndarray, np.ndarray] | None
) -> np.ndarray:
    light = np.array([kind == "reflectance" for kind in said])
    unsaid = np.array([kind is None for kind in said])
    if light.any():
        unsaid &= [not is_a_name(name) for name in description.names]
    if levels is not None and np.count_nonzero(light | unsaid) > FEWEST_UNNAMED_BANDS:
        variation = levels[1] / (np.abs(levels[0]) + levels[1])
        unsaid &= FLATTER * variation > np.median(variation[light | unsaid])
    return light | unsaid
