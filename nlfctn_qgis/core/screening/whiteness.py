"""Cloud by its colour. Land beside water and a harvested field are brighter too, but only cloud and
snow add about as much to each of the first bands."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..prepare.planes import TINY, local_mean, medians
from .spikes import Spikes

# The first bands are mostly the visible ones. A date needs that many clear cells to be judged.
COMPARED_BANDS, FEWEST_CLEAR = 3, 100
# A core is brighter than nearly all clear ground by this many times that ground's range, and its
# least rise is this share of its greatest. Sand beside water reaches about 0.55.
CORE_RANGES, WHITENESS = 1.0, 0.7
# A cloud's thin edge reaches this many cells beyond what is brighter than the ground.
THIN_EDGE = 3
# A skirt rises by this many deviations of the ground, and by that many times its date's usual
# departure. The ground shows through it, so it is less white.
SKIRT_GROUND, SKIRT_SCATTER, SKIRT_WHITENESS = 0.5, 3.0, 0.5
# With a smaller share of suspects, they are as often surf or roofs, and get no skirts.
LEAST_CORES = 0.01
# A white patch this many times as high as a skirt, and this many cells wide, is a core by itself.
SEED_HEIGHT, SEED_SIDE = 2.0, 5
# Clouds come in fields, so beside sure ones a patch this wide will do.
NEIGHBOUR_SIDE = 3


def white_patches(
    values: np.ndarray, lone: np.ndarray, clear: np.ndarray, units: np.ndarray
) -> np.ndarray:
    """Cloud among the `lone` cells, which no other date shows, as in the only reference under the
    input's gap. Those and the `clear` ones are (dates, rows, columns)."""
    found = np.zeros_like(lone)
    for date in np.flatnonzero(lone.any((1, 2))) if len(units) >= COMPARED_BANDS else ():
        if np.count_nonzero(clear[date]) < FEWEST_CLEAR:
            continue
        bands = values[date, :COMPARED_BANDS] * units[:COMPARED_BANDS, None, None]
        low, middle, high = np.quantile(bands[:, clear[date]], (0.02, 0.5, 0.95), 1)[
            ..., None, None
        ]
        rises = bands - middle
        cores = (bands > high + CORE_RANGES * (high - low)).all(0) & lone[date]
        cores = ndimage.minimum_filter(cores & (rises.min(0) > WHITENESS * rises.max(0)), 3)
        if cores.any():
            clouds = ndimage.binary_propagation(cores, mask=(bands > high).all(0) & lone[date])
            found[date] = ndimage.maximum_filter(clouds, 2 * THIN_EDGE + 1)
    return found


def white_skirts(
    values: np.ndarray, known: np.ndarray, cores: np.ndarray, spikes: Spikes, units: np.ndarray
) -> np.ndarray:
    """The white rises over both past and future that touch the `cores` of clouds.

    This needs no spread in time, which is wide where few dates are clear.
    """
    found, first = np.zeros_like(cores), np.s_[:COMPARED_BANDS, None, None]
    tested = known & spikes.seen & ~spikes.one_sided
    # A quick look at the first band spares the clear dates.
    some = np.s_[..., ::2, ::2]
    quick = [(values[:, 0][some] - side[:, 0][some]) for side in (spikes.past, spikes.future)]
    quick = [each - medians(each, tested[some])[:, None, None] for each in quick]
    high = np.minimum(*quick) > SEED_HEIGHT * SKIRT_GROUND * spikes.ground[0]
    cloudy = ((high | cores[some]) & tested[some]).mean((1, 2)) > LEAST_CORES
    for date in np.flatnonzero(cloudy) if len(units) >= COMPARED_BANDS else ():
        own, past, future = (
            each[date, :COMPARED_BANDS] for each in (values, spikes.past, spikes.future)
        )
        rises = local_mean(np.array([own - past, own - future]), tested[date], 1)
        clear = np.broadcast_to(tested[date] & ~cores[date], own.shape)
        for rise in rises:
            rise -= medians(rise, clear)[first]
        rise = rises.min(0)
        least = np.maximum(
            SKIRT_GROUND * spikes.ground[first], SKIRT_SCATTER * medians(np.abs(rise), clear)[first]
        )
        amounts = rise * units[first]
        whiteness, height = amounts.min(0) / (np.abs(amounts).max(0) + TINY), (rise / least).min(0)
        white = (height > 1) & (whiteness > SKIRT_WHITENESS) & tested[date]
        peaks = white & (height > SEED_HEIGHT) & (whiteness > WHITENESS)
        seeds = ndimage.minimum_filter(peaks, SEED_SIDE)
        if cores[date].mean() > LEAST_CORES:
            seeds |= white & cores[date]
        if seeds.mean() > LEAST_CORES:
            seeds |= ndimage.minimum_filter(peaks, NEIGHBOUR_SIDE)
        skirts = ndimage.binary_propagation(seeds, mask=white)
        found[date] = ndimage.maximum_filter(skirts, 2 * THIN_EDGE - 1)
    return found
