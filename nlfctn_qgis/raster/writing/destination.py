"""A raster to write: what it takes after, and where its bands lie in the cube."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from ...core.pipeline.storing import representable
from ..job import Outputs
from ..reading.source import Source
from .formats import Product

NO_DAYS = 2**16 - 1


@dataclass(frozen=True)
class Destination:
    """`source` gives the grid, the types and the bands that are only copied.

    `dates` lists, for each date of `period` bands, the numbers of those that are restored, and
    `moments` says when each was. `places` maps those numbers to a date and a band of the cube, in
    which the raster's first pixel lies at `corner`.
    """

    name: str
    mask_label: str
    source: Source
    outputs: Outputs
    dates: list[list[int]]
    period: int
    moments: list[datetime | None]
    places: dict[int, tuple[int, int]]
    creation_options: Sequence[str] = ()
    corner: tuple[int, int] = (0, 0)
    forbids_zero: bool = False

    @property
    def bands(self) -> list[int]:
        return [number for date in self.dates for number in date]

    @cached_property
    def products(self) -> dict[str, Product]:
        """The filled and error rasters have one band for each band of the input."""
        source, outputs = self.source, self.outputs
        dtype, options = np.result_type(*source.dtypes.values()), self.creation_options
        products = {
            "restored": Product(
                outputs.restored, source, dtype, source.count, self._nodata(dtype), True, options
            )
        }
        if outputs.filled:
            products["filled"] = Product(outputs.filled, source, np.dtype(np.uint8), source.count)
        if outputs.error:
            products["error"] = Product(outputs.error, source, np.dtype(np.float32), source.count)
        if outputs.days:
            products["days"] = Product(outputs.days, source, np.dtype(np.uint16), 1, NO_DAYS)
        return products

    def _nodata(self, dtype: np.dtype) -> Any:
        """Returns the file's own, or else a single value from the layer's properties."""
        source = self.source
        declared = [value for value in source.nodata.values() if value is not None]
        typed = [low for n in self.bands for low, high in source.nodata_ranges(n) if low == high]
        if declared or not typed or len({tuple(source.nodata_ranges(n)) for n in self.bands}) > 1:
            return declared[0] if declared else None
        return representable(typed[0], dtype)
