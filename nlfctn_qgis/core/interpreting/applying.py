"""A cube as its interpretation has it, which is what the blocks work on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..cube import DOUBTED, MASKED, OUTSIDE, Cube, Image
from ..scene import Window
from .band_names import COMMON_NAMES
from .interpretation import Interpretation


def band_order(names: Sequence[str | None]) -> list[int]:
    """Puts named bands in one order, so that a file's own cannot change a fill."""
    ranks = [
        COMMON_NAMES.index(name) if name in COMMON_NAMES else len(COMMON_NAMES) for name in names
    ]
    return np.argsort(ranks, kind="stable").tolist()


def interpreted(cube: Cube, interpretation: Interpretation) -> Cube:
    """Returns the cube with one date for each acquisition, with flags and values beyond the valid
    range outside, with skewed bands as logarithms, and with its bands in their `band_order`."""
    firsts = interpretation.firsts
    copies = [np.flatnonzero(firsts == first).tolist() for first in np.unique(firsts)]
    units = np.where(interpretation.logarithmic[:, None], (1.0, 0.0), interpretation.units)
    order, optics = band_order(cube.bands), interpretation.optics
    optics = optics and replace(optics, bands=np.argsort(order)[optics.bands])
    whole = replace(
        cube, bands=[cube.bands[n] for n in order], units=units[:, order], optics=optics
    )
    merged = whole.of_dates(
        [each[0] for each in copies], _Reader(cube, interpretation, copies, order)
    )
    return replace(
        merged,
        asked=np.array([cube.asked[each].any() for each in copies]),
        references=np.array([cube.references[each].all() for each in copies]),
    )


@dataclass(frozen=True)
class _Reader:
    cube: Cube
    interpretation: Interpretation
    copies: list[list[int]]
    order: list[int]

    def __call__(self, place: int, window: Window) -> Image:
        first, *others = self.copies[place]
        image = self._measurements(first, window)
        for other in others:
            image = self._joined(image, first, self._measurements(other, window), other)
        if self.interpretation.logarithmic.any():
            image = self._in_logarithms(image, first)
        if self.order == sorted(self.order) or not len(image.values):
            return image
        state = image.state[self.order] if len(image.state) > 1 else image.state
        return image._replace(values=image.values[self.order], state=state)

    def _measurements(self, date: int, window: Window) -> Image:
        image, state = self.cube.read(date, window), None
        ranges, flags = self.interpretation.ranges[date], self.interpretation.flags
        bounded = np.isfinite(ranges).any(1)
        for band, values in enumerate(image.values) if flags or bounded.any() else ():
            odd = np.isin(values, flags.get((date, band), ()))
            if bounded[band]:
                odd |= (values < ranges[band, 0]) | (values > ranges[band, 1])
            if (odd := odd & (image.state_of(band) < MASKED)).any():
                state = (
                    np.broadcast_to(image.state, image.values.shape).copy()
                    if state is None
                    else state
                )
                state[band, odd] = OUTSIDE
        return image if state is None else image._replace(state=state)

    def _joined(self, image: Image, date: int, copy: Image, other: int) -> Image:
        """A copy adds the ground that the first lacks, and the cloud that only its mask has."""
        own, theirs = (self.interpretation.units[n].T[..., None, None] for n in (date, other))
        values = copy.values
        if (own != theirs).any():
            values = (values * theirs[0] + theirs[1] - own[1]) / own[0]
        taken = (image.state > MASKED) & (image.state < OUTSIDE) & (copy.state <= MASKED)
        taken |= image.known & (copy.state == MASKED)
        return image._replace(
            values=np.where(taken, values, image.values),
            state=np.where(taken, copy.state, image.state),
        )

    def _in_logarithms(self, image: Image, date: int) -> Image:
        bands, values = self.interpretation.logarithmic, image.values.astype(np.float64)
        scales, offsets = self.interpretation.units[date, bands].T[..., None, None]
        with np.errstate(all="ignore"):
            values[bands] = np.log(values[bands] * scales + offsets)
        state = np.where(image.known & ~np.isfinite(values), np.uint8(DOUBTED), image.state)
        return image._replace(values=values, state=state)
