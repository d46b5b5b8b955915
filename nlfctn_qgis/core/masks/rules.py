"""What a mask's values mean."""

from __future__ import annotations

import math
import re
import unicodedata
from functools import cache

import numpy as np

from ..errors import InpaintError
from ..options import MAX_CHANNELS
from ..scene import SNOW, WATER
from .kinds import MaskRule, MaskType
from .presets import PRESETS

CLEAR, MARKED, NO_DATA, UNCOVERED = 0, 1, 2, 255
MAX_BUFFER = 500
DESCRIPTIONS = {
    MaskType.NON_ZERO: "non-zero is a gap",
    MaskType.ZERO: "zero is a gap",
    MaskType.VALUES: "listed values",
    MaskType.BITS: "listed bits",
    MaskType.DETECT: "detect",
    MaskType.IGNORE: "ignored",
    **{kind: preset.label for kind, preset in PRESETS.items()},
}
_NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]+)?|\.[0-9]+)(?:e[-+]?[0-9]{1,3})?"
_ITEM = re.compile(rf"({_NUMBER})(?:\s*(?:-|\.\.|to)\s*({_NUMBER}))?(?=[\s,;]|$)", re.I)
# In "-9999 -1" the second dash is a sign too.
_BEFORE_NEGATIVE = re.compile(rf"(?=-){_NUMBER}(?=\s+-[0-9.])", re.I)


def parse_ranges(text: str, name: str = "mask values") -> list[tuple[float, float]]:
    """Read a list such as `3, 8-10` into closed ranges."""
    plain = unicodedata.normalize("NFKC", text)
    plain = re.sub("[\u2010-\u2015\u2212]", "-", re.sub("[\ufeff\u200b\x00]", "", plain))
    rest, ranges = plain.strip().strip("\"'()[]{}"), []
    while rest := rest.lstrip(" \t\r\n,;"):
        item = _ITEM.match(lone[0] if (lone := _BEFORE_NEGATIVE.match(rest)) else rest)
        if not item or not -math.inf < float(item[1]) <= float(item[2] or item[1]) < math.inf:
            raise InpaintError(
                f"The {name} {text!r} cannot be read at {rest[:20]!r}. "
                "Type numbers and rising ranges, such as 3, 8-10."
            )
        ranges.append((float(item[1]), float(item[2] or item[1])))
        rest = rest[item.end() :]
    return ranges


class Classifier:
    """Turns a mask's raw values into CLEAR, MARKED and NO_DATA. NaN counts as 0."""

    def __init__(self, rule: MaskRule) -> None:
        self.kind, self.ranges, self.bits = rule.kind, [], 0
        if not 0 <= rule.buffer <= MAX_BUFFER:
            raise InpaintError(f"The mask buffer is {rule.buffer}. Use 0 to {MAX_BUFFER} pixels.")
        if self.kind == MaskType.DETECT and rule.values:
            raise InpaintError(
                'Values are listed, but the mask type is "detect". Choose "listed values" or '
                '"listed bits", or clear the list.'
            )
        if self.kind in (MaskType.VALUES, MaskType.BITS):
            self.ranges = parse_ranges(rule.values)
            if not self.ranges:
                raise InpaintError(
                    f'The mask type is "{DESCRIPTIONS[self.kind]}", but no mask values are given. '
                    "Type them, such as 3, 8-10, or choose another mask type."
                )
        if self.kind == MaskType.BITS:
            for low, high in self.ranges:
                if low < 0 or high > 63 or low % 1 or high % 1:
                    raise InpaintError(
                        f"The mask bits {rule.values!r} are not all bit numbers. Count from 0, the "
                        'lowest, to 63; to match whole values, choose the type "listed values".'
                    )
                self.bits |= (1 << int(high) + 1) - (1 << int(low))

    def check_type(self, dtype: np.dtype, name: str) -> None:
        if dtype.kind != "f" and self.bits >> 8 * dtype.itemsize:
            raise InpaintError(
                f'The mask "{name}" has only bits 0 to {8 * dtype.itemsize - 1}, and a higher one '
                'is listed. Correct the list, or choose the type "listed values".'
            )

    def __call__(self, raw: np.ndarray) -> np.ndarray:
        if raw.dtype.kind == "f":
            raw = np.nan_to_num(raw)
        if self.kind in (MaskType.NON_ZERO, MaskType.ZERO):
            gaps = (raw == 0) == (self.kind == MaskType.ZERO)
        elif self.kind == MaskType.VALUES:
            as_stored = raw.dtype.type if raw.dtype.kind == "f" else float
            gaps = np.any(
                [(raw >= as_stored(a)) & (raw <= as_stored(b)) for a, b in self.ranges], 0
            )
        elif self.kind == MaskType.BITS:
            gaps = whole_numbers(raw).view(np.uint64) & np.uint64(self.bits) != 0
        elif raw.dtype.kind == "u" and raw.dtype.itemsize <= 2:
            return _table(self.kind)[raw]
        else:
            return _classes(self.kind, whole_numbers(raw))
        return gaps.view(np.uint8)


def named_ground(kind: MaskType, raw: np.ndarray) -> np.ndarray:
    """SNOW and WATER where a product's quality values say so, and 0 elsewhere."""
    if raw.dtype.kind == "u" and raw.dtype.itemsize <= 2:
        return _named_table(kind)[raw]
    preset, values = PRESETS[kind], whole_numbers(np.nan_to_num(raw))
    named = np.where(preset.snow(values), SNOW, WATER * preset.water(values))
    return (named * ~preset.no_data(values)).astype(np.uint8)


@cache
def _named_table(kind: MaskType) -> np.ndarray:
    return named_ground(kind, np.arange(2**16))


def _classes(kind: MaskType, values: np.ndarray) -> np.ndarray:
    return np.where(PRESETS[kind].no_data(values), NO_DATA, PRESETS[kind].gaps(values)).astype(
        np.uint8
    )


@cache
def _table(kind: MaskType) -> np.ndarray:
    return _classes(kind, np.arange(2**16))


def whole_numbers(raw: np.ndarray) -> np.ndarray:
    if raw.dtype.kind == "f":
        raw = np.where(np.abs(raw) < 2.0**62, raw, 0)
    return raw.astype(np.int64)


def parse_valid_range(text: str) -> tuple[float, float] | None:
    """Two numbers, as `0, 10000` or `-0.2 to 1`. Empty text is None."""
    ends = [end for pair in parse_ranges(text, "valid range") for end in dict.fromkeys(pair)]
    if ends and (len(ends) != 2 or not ends[0] < ends[1]):
        raise InpaintError(
            f"The valid range {text!r} is not two rising numbers. Type the least and the greatest "
            "possible value, with a point for decimals, such as -0.2, 1."
        )
    return (ends[0], ends[1]) if ends else None


def parse_band_numbers(text: str) -> tuple[int, ...]:
    ranges = parse_ranges(text, "bands to restore")
    if any(low < 1 or high > MAX_CHANNELS or low % 1 or high % 1 for low, high in ranges):
        raise InpaintError(
            f"The bands to restore, {text!r}, are not all band numbers. Count from 1."
        )
    return tuple(sorted({band for low, high in ranges for band in range(int(low), int(high) + 1)}))


def tells_collar(kind: MaskType) -> bool:
    """Whether a mask of this kind marks only clouds, where others may mark the collar too."""
    return kind in PRESETS


def is_optical_product(kind: MaskType) -> bool:
    """Whether a mask of this kind comes with reflectance or a vegetation index."""
    return kind in PRESETS and kind != MaskType.MODIS_LST_QC
