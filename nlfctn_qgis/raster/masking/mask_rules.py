"""What a mask's values mean."""

from __future__ import annotations

import math
import re
import unicodedata

import numpy as np

from ...core.errors import InpaintError
from ...core.options import MAX_CHANNELS
from ..job import MaskRule, MaskType

CLEAR, GAP, NO_DATA, UNCOVERED = 0, 1, 2, 255
MAX_BUFFER = 500
# Defective, cloud shadow, cloud of medium and high probability, thin cirrus. Class 2 is the
# shadow of terrain or dark ground, which is real surface.
SCL_GAPS, SCL_NO_DATA = (1, 3, 8, 9, 10), 0
# Bits 1 to 4: dilated cloud, cirrus, cloud, cloud shadow. Bit 0 is fill.
QA_PIXEL_GAPS, QA_PIXEL_NO_DATA = 0b11110, 0b1
# Cloud shadow and cloud.
FMASK_GAPS, FMASK_NO_DATA = (2, 4), 255
DESCRIPTIONS = {
    MaskType.NON_ZERO: "non-zero is a gap",
    MaskType.ZERO: "zero is a gap",
    MaskType.VALUES: "listed values",
    MaskType.BITS: "listed bits",
    MaskType.SENTINEL2_SCL: "Sentinel-2 SCL",
    MaskType.LANDSAT_QA_PIXEL: "Landsat QA_PIXEL",
    MaskType.FMASK: "Fmask classes",
}
_NUMBER = r"[-+]?[0-9]+(?:\.[0-9]+)?"
_ITEM = re.compile(rf"({_NUMBER})(?:\s*(?:-|\.\.|to)\s*({_NUMBER}))?(?=[\s,;]|$)")


def parse_ranges(text: str, name: str = "mask values") -> list[tuple[float, float]]:
    """Read a list such as `3, 8-10` into closed ranges."""
    plain = unicodedata.normalize("NFKC", text)
    plain = re.sub("[\u2010-\u2015\u2212]", "-", re.sub("[\ufeff\u200b\x00]", "", plain))
    rest, ranges = plain.strip().strip("\"'()[]{}"), []
    while rest := rest.lstrip(" \t\r\n,;"):
        item = _ITEM.match(rest)
        if not item or not -math.inf < float(item[1]) <= float(item[2] or item[1]) < math.inf:
            raise InpaintError(
                f"The {name} {text!r} cannot be read at {rest[:20]!r}. "
                "Type numbers and rising ranges, such as 3, 8-10."
            )
        ranges.append((float(item[1]), float(item[2] or item[1])))
        rest = rest[item.end() :]
    return ranges


class Classifier:
    """Turns a mask's raw values into CLEAR, GAP and NO_DATA. NaN counts as 0."""

    def __init__(self, rule: MaskRule) -> None:
        self.kind, self.ranges, self.bits = rule.kind, [], 0
        if not 0 <= rule.buffer <= MAX_BUFFER:
            raise InpaintError(f"The mask buffer is {rule.buffer}. Use 0 to {MAX_BUFFER} pixels.")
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
        no_data = None
        if self.kind in (MaskType.NON_ZERO, MaskType.ZERO):
            gaps = (raw == 0) == (self.kind == MaskType.ZERO)
        elif self.kind == MaskType.VALUES:
            as_stored = raw.dtype.type if raw.dtype.kind == "f" else float
            gaps = np.any(
                [(raw >= as_stored(a)) & (raw <= as_stored(b)) for a, b in self.ranges], 0
            )
        elif self.kind == MaskType.BITS:
            gaps = _any_bit(raw, self.bits)
        elif self.kind == MaskType.SENTINEL2_SCL:
            gaps, no_data = np.isin(raw, SCL_GAPS), raw == SCL_NO_DATA
        elif self.kind == MaskType.LANDSAT_QA_PIXEL:
            gaps, no_data = _any_bit(raw, QA_PIXEL_GAPS), _any_bit(raw, QA_PIXEL_NO_DATA)
        else:
            gaps, no_data = np.isin(raw, FMASK_GAPS), np.isin(raw, FMASK_NO_DATA)
        classes = gaps.astype(np.uint8)
        if no_data is not None:
            classes[no_data] = NO_DATA
        return classes


def _any_bit(raw: np.ndarray, bits: int) -> np.ndarray:
    if raw.dtype.kind == "f":
        raw = np.where(np.abs(raw) < 2.0**62, raw, 0).astype(np.int64)
    return raw.astype(np.uint64) & np.uint64(bits) != 0


def parse_band_numbers(text: str) -> tuple[int, ...]:
    ranges = parse_ranges(text, "bands to restore")
    if any(low < 1 or high > MAX_CHANNELS or low % 1 or high % 1 for low, high in ranges):
        raise InpaintError(
            f"The bands to restore, {text!r}, are not all band numbers. Count from 1."
        )
    return tuple(sorted({band for low, high in ranges for band in range(int(low), int(high) + 1)}))
