"""Writes a copy of a raster with synthetic gaps, and their mask."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from ..core.errors import InpaintError
from ..core.pipeline.storing import unused_value
from ..core.runtime import Feedback, Runtime
from ..core.simulation import GapPattern
from .job import RasterFile
from .reading.source import Source, Sources
from .writing.formats import Product
from .writing.workspace import open_workspace

BLOCK = 256


def simulate_gaps(
    file: RasterFile,
    pattern: str,
    rate: float,
    seed: int,
    output: str,
    mask_output: str | None,
    feedback: Feedback,
) -> int:
    """Hidden values become NoData, and 1 in the mask. Returns their number."""
    runtime, hidden = Runtime(feedback), 0
    with ExitStack() as resources:
        source = resources.enter_context(closing(Sources())).open(file)
        maker = GapPattern(pattern, rate, seed, source.grid.extent.shape)
        dtype = np.result_type(*source.dtypes.values())
        nodata = unused_value(dtype, _present_values(source, runtime), source.nodata[1])
        if nodata is None:
            if dtype.itemsize == 8:
                raise InpaintError(
                    f'"{file.name}" leaves no value free for NoData. Declare one first.'
                )
            dtype = np.promote_types(
                dtype,
                np.int16 if dtype.itemsize == 1 and dtype.kind == "u" else f"i{2 * dtype.itemsize}",
            )
            nodata = np.iinfo(dtype).min
            feedback.warn(f'"{file.name}" leaves no value free for NoData, so the copy is {dtype}.')
        products = [Product(output, source, dtype, source.count, nodata, inherits=True)]
        if mask_output:
            count = source.count if maker.differs_by_band else 1
            products.append(
                replace(
                    products[0],
                    path=mask_output,
                    dtype=np.dtype(np.uint8),
                    count=count,
                    nodata=None,
                    inherits=False,
                )
            )
        workspace = resources.enter_context(
            open_workspace([p.path for p in products], source.files)
        )
        for product in products:
            product.check(workspace)
        image, *masks = (resources.enter_context(p.writing(workspace, runtime)) for p in products)
        windows = source.grid.extent.cells(BLOCK, 16 * BLOCK)
        for done, window in enumerate(windows):
            gaps = maker.gaps(window, 1)
            for number in source.numbers:
                runtime.report(done / len(windows))
                stored = source.stored(number, window)
                values = stored.astype(dtype)
                if number != source.alpha:
                    gaps = maker.gaps(window, number) if maker.differs_by_band else gaps
                    missing = source.missing(number, window, stored)
                    values[gaps | missing] = nodata
                    hidden += np.count_nonzero(gaps & ~missing)
                image.write(number, window, values)
                if masks and number <= products[1].count:
                    masks[0].write(number, window, gaps.astype(np.uint8))
    return hidden


def _present_values(source: Source, runtime: Runtime) -> Iterator[np.ndarray]:
    for window in source.grid.extent.cells(1024, 1024):
        for number in set(source.numbers) - {source.alpha}:
            runtime.check()
            stored = source.stored(number, window)
            yield stored[~source.missing(number, window, stored)]
