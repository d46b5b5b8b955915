"""What a source and its user say of a cube, before any value is looked at."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Description:
    """The words that come with a cube.

    `names` and `unit_names` have an entry for each band, which is empty if nothing is said, and
    `labels` one for each date. `title` holds the names of files and sensors. `ranges`, (dates,
    bands, 2), has the least and the greatest possible stored value. `findings` are what the reader
    has found out about the masks.

    A `product` has been read by its own specification, so its values need no look. With `units_settled`, the reader has
    brought all dates to the same physical units. With `units_typed`, the user gave the scale.
    """

    names: Sequence[str]
    unit_names: Sequence[str]
    labels: Sequence[str]
    title: str = ""
    ranges: np.ndarray | None = None
    findings: Sequence[str] = ()
    pixel_metres: float | None = None
    has_colour_table: bool = False
    has_cloud_product: bool = False
    product: bool = False
    units_settled: bool = False
    units_typed: bool = False
