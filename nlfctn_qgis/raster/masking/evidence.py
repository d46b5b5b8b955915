"""Samples a mask's file, and the image under it, for the detection of its meaning."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...core.errors import InpaintError
from ...core.interpreting.sample import sample_windows
from ...core.masks.detection import MaskEvidence
from ...core.masks.polarity import MOST_COMPARED_DATES, Beneath
from ...core.masks.rules import whole_numbers
from ...core.scene import Window
from ...redaction import file_stem
from ..reading.alignment import Alignment
from ..reading.metadata import units_of
from ..reading.source import Source

MOST_SAMPLED_BANDS = 12
# A quality band is looked for among the first so many bands and the last, and has few values.
MOST_SEARCHED_BANDS, MOST_CLASSES = 24, 12


def evidence_of(source: Source, bands: Sequence[int], is_its_image: bool) -> MaskEvidence:
    names = [source.band(number).GetDescription() for number in bands]
    names.append(source.band(bands[0]).GetMetadataItem("NETCDF_VARNAME") or "")
    if source.dataset.GetMetadataItem("Fmask description"):
        names.append("hls")
    if not is_its_image:
        names += [source.name, file_stem(source.file.source)]
    sample = np.array([source.sample(n) for n in bands[:: 1 + len(bands) // MOST_SAMPLED_BANDS]])
    values, counts = np.unique(np.nan_to_num(sample), return_counts=True)
    return MaskEvidence(
        name=source.name,
        names=" ".join(names),
        values=values,
        counts=counts,
        is_its_image=is_its_image,
        band_count=source.count,
        nodata=tuple({float(each) for each in source.nodata.values() if each is not None}),
        has_udm2_bands=source.count == 8 and _is_udm2(source),
    )


def _is_udm2(source: Source) -> bool:
    """Whether it has six flags of which a pixel has at most one, then a confidence in per cent."""
    flags = np.array([source.sample(number) for number in range(1, 7)])
    return bool(
        np.isin(flags, (0, 1)).all() and flags.sum(0).max() == 1 < source.sample(7).max() <= 100
    )


def quality_band(stack: Source) -> int | None:
    """Returns the quality band of an image that is its own mask, or None if its zeros are meant."""
    numbers = stack.value_bands
    searched = (
        dict.fromkeys(numbers[:MOST_SEARCHED_BANDS] + numbers[-1:]) if len(numbers) > 1 else {}
    )
    bands = {number: evidence_of(stack, [number], True) for number in searched}
    if product := next((number for number, band in bands.items() if band.product()), None):
        return product
    if (
        bands
        and 1 < len(values := bands[numbers[-1]].values) <= MOST_CLASSES
        and not (values % 1).any()
    ):
        raise InpaintError(
            f'"{stack.name}" is its own mask, and its band {numbers[-1]} looks like a quality band. Set '
            f'"Mask band" to {numbers[-1]} if it is; or if its zeros are the gaps, set the mask type '
            'to "Zero is a gap".'
        )
    return None


def sample_beneath(
    image: Source, mask: Source, pairs: Sequence[tuple[int, int]], sign: int
) -> Beneath:
    """`pairs` has for each date a band of the image and one of the mask."""
    alignment = Alignment(mask.grid, image.grid, mask.name, image.name)
    windows, images, masks = sample_windows(image.grid.extent, 16), [], []
    for number, mask_number in pairs[:: 1 + len(pairs) // MOST_COMPARED_DATES]:
        scale, offset = units_of(image, number)
        for window in windows:
            stored = image.stored(number, window)
            lacking = image.missing(number, window, stored) | (stored == 0)
            images.append(np.where(lacking, np.nan, stored * scale + offset))
            masks.append(_raw_classes(mask, mask_number, alignment, window))
    shape = -1, len(windows) * math.prod(windows[0].shape)
    return Beneath(np.reshape(images, shape), np.reshape(masks, shape), sign)


def _raw_classes(mask: Source, number: int, alignment: Alignment, window: Window) -> np.ndarray:
    uncovered = np.iinfo(np.int32).min

    def read(part: Window) -> np.ndarray:
        return whole_numbers(mask.stored(number, part)).astype(np.int32)[None]

    classes = alignment.read(window, read, np.full((1, *window.shape), uncovered, np.int32))[0]
    return np.where(classes == uncovered, np.nan, classes)
