"""Screens one block: its values as cells, the network's verdict on them, and what to replace."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..cube import Optics
from ..options import Options
from ..planes import TINY, enlarged, local_mean, pooled, spread_into_holes
from ..runtime import Runtime
from ..scene import SNOW, WATER
from .decision import THICK, blend_weights, unconfirmed, with_thick_edges
from .evidence import NDVI_TOLERANCE, Cells, tolerance
from .network import Scrutiny, judge
from .optical import network_units

# Values are judged in cells of this many pixels a side.
CELL = 2
# A value that would move by less than this share of the way to its fill is left as it is.
LEAST_BLEND = 0.1
# So many guiding dates on each side are judged as closely as a run's own.
NEAR_GUIDES = 3
NEGLIGIBLE_IF_KEPT = {"fast": 0.02, "balanced": 0.005, "best": 0.0}


@dataclass(frozen=True)
class Screened:
    """One date, in cells: the network's `Verdict`, with a share of `haze` for every band, and the
    blend weights. `unconfirmed` is 1 where no clear date lies on one side. `haze_left` is each
    band's usual error in the values that are kept, in standardised units."""

    clear_sky: np.ndarray
    contamination: np.ndarray
    haze: np.ndarray
    blend: np.ndarray
    unconfirmed: np.ndarray
    haze_left: np.ndarray

    @property
    def may_be_ground(self) -> np.ndarray:
        """Ground seldom changes as much as thick cloud does."""
        return self.contamination < THICK / 2

    def of_bands(self, bands: np.ndarray) -> Screened:
        return replace(self, haze=self.haze[bands])

    def pin(self, pixels: np.ndarray) -> None:
        """Takes them for clear ground, as the user has said."""
        cells = pooled(pixels, CELL) > 0
        self.clear_sky[cells], self.contamination[cells], self.haze[:, cells] = 1, 0, 0


def scrutiny_for(options: Options, large: bool, bands: int, own: np.ndarray) -> Scrutiny:
    """What is kept anyway needs no second look at a few doubtful cells, where time is short.

    A third pass gains a tenth on a lone band, such as NDVI, and about 1 % on several. `own` flags
    the dates that the block fills, among those that guide it.
    """
    places = np.flatnonzero(own) if own.any() else np.arange(len(own))
    is_brief = large and options.missed == "keep"
    return Scrutiny(
        passes={"fast": 2, "balanced": 2 + (bands == 1), "best": 3}[options.effort],
        fits=2 if options.effort == "fast" else 3,
        negligible=NEGLIGIBLE_IF_KEPT[options.effort] if is_brief else 0,
        focus=(max(places[0] - NEAR_GUIDES, 0), places[-1] + 1 + NEAR_GUIDES),
    )


def by_pixel(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return enlarged(cells, CELL, shape[-2:])


def screen(
    values: np.ndarray,
    classes: Sequence[np.ndarray | None],
    days: np.ndarray,
    optics: Optics,
    units: tuple[np.ndarray, np.ndarray],
    scrutiny: Scrutiny,
    runtime: Runtime,
) -> dict[int, Screened]:
    """`values` is (dates, bands, rows, columns), NaN in the gaps, standardised by the `units`,
    which are each band's middle and spread. A date that shows nothing gets no verdict."""
    gains, offsets = network_units(optics, *units).astype(np.float32)[..., None, None]
    each_date = runtime.map(lambda image: _cell_means(image[optics.bands], runtime), values)
    means, known = (np.array(planes) for planes in zip(*each_date))
    if not known.any():
        return {}
    named = np.zeros(known.shape, np.uint8)
    for cells, pixels in zip(named, classes):
        if pixels is not None and pixels.any():
            for kind in (WATER, SNOW):
                cells[pooled(np.equal(pixels, kind), CELL) > 0] = kind
    means = means * gains + offsets
    verdict = judge(
        Cells(means, known, named, days, optics.roles, optics.factor > 0), runtime, scrutiny
    )

    useful = (verdict.clear_sky * known).mean((1, 2)) > LEAST_BLEND

    def decided(date: int) -> Screened:
        def widened(planes: np.ndarray) -> np.ndarray:
            """Pixels lie between the centres of cells, so the cells beside known ones count too."""
            if shown.all():
                return planes
            return np.where(shown, planes, local_mean(planes, shown, 0.6, runtime.kernels.blur))

        shown, size = known[date], verdict.contamination[date]
        clear_sky = widened(with_thick_edges(verdict.clear_sky[date], size, shown))
        blend = widened(
            blend_weights(clear_sky, shown, not np.delete(useful, date).any(), runtime.kernels)
        )
        seen, kept = widened(verdict.haze[date]), shown & (blend == 0)
        haze = seen.mean(0, keepdims=True).repeat(values.shape[1], 0)
        haze[optics.bands] = seen
        allowed = tolerance(means[date], runtime.kernels)
        allowed[[role == "ndvi" for role in optics.roles]] = NDVI_TOLERANCE
        left = np.einsum("ij,bij->b", np.minimum(size, 4) * kept, allowed) / gains.ravel()
        left *= (optics.factor > 0) * (blend * shown > LEAST_BLEND).any() / (kept.sum() + 1)
        haze_left = np.full(len(haze), left.mean())
        haze_left[optics.bands] = left
        size = widened(size / (1 + size))
        size /= np.maximum(1 - size, TINY)
        return Screened(clear_sky, size, haze, blend, unconfirmed(verdict.support[date]), haze_left)

    dates = np.flatnonzero(known.any((1, 2))).tolist()
    return dict(zip(dates, runtime.map(decided, dates)))


def _cell_means(image: np.ndarray, runtime: Runtime) -> tuple[np.ndarray, np.ndarray]:
    """And the cells that are known. A gap in some bands alone is no sign of cloud, so it is closed."""
    lacking, kernels = np.isnan(image), runtime.kernels
    alike = (lacking == lacking[:1]).all()
    shares = kernels.halved(~lacking[:1] if alike else ~lacking)
    means = kernels.halved(kernels.limited(image, -np.inf, np.inf, reuse=True)) / (shares + TINY)
    known = (shares > 0).any(0) & (shares > 0).any((1, 2)).all()
    return means if alike else spread_into_holes(means, shares > 0), known
