"""How work is cut: a lattice of windows on the map, runs of dates, and how neighbours fade.

Neither depends on the area that is asked for, on the memory or on the workers, so a pixel does not.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import groupby, product
from typing import NamedTuple

import numpy as np

from .scene import Window

# Windows lie this many pixels apart, and overlap by that many.
BLOCK_SIDE, BLOCK_OVERLAP = 192, 24
# The acquisitions in the first run of a series, which holds a year of Sentinel-2, and in each later one,
# which is short so that a new scene changes little. A run starts once it has this many.
FIRST_RUN, LATER_RUN, SHORTEST_RUN = 72, 24, 6
# A run also reads the dates on each side until they add up to this many clear ones, and the
# clearest date in each of this many stretches of its own season in the years before.
NEAR_CLEAR, MOST_NEAR, SEASONAL_GUIDES, GUIDING_YEARS = 8.0, 24, 8, 2
YEAR = 365.25
# Up to this many dates are a short series, all of which the fill in space can take in at once.
SHORT_SERIES = 8
# For up to so many dates: the blocks along a region's side, and those around it that it reads.
# Few dates need wide regions, since only the ground far around guides the middle of their holes.
REGIONS = {SHORT_SERIES: (8, 2), 32: (3, 0), np.inf: (1, 0)}


class Region(NamedTuple):
    """Blocks that share an outline and a fill in space. Its `context` holds them and more."""

    blocks: list[Window]
    context: list[Window]
    margin: int


@dataclass(frozen=True)
class Lattice:
    """Cuts lie on multiples of `side`, counted from the map's `origin`. Near the edge of the data
    they move inwards, so that no window is a sliver."""

    extent: Window
    origin: tuple[int, int] = (0, 0)
    side: int = BLOCK_SIDE
    overlap: int = BLOCK_OVERLAP

    @cached_property
    def spans(self) -> list[list[tuple[int, int]]]:
        """The windows' rows, and their columns."""
        found, half, least = [], self.overlap // 2, self.side * 7 // 12
        for size, origin in zip(self.extent.shape, self.origin):
            lines = np.arange(-origin % self.side, size, self.side)
            inner = lines[(lines > self.side // 6) & (lines < size - self.side // 6)]
            cuts = inner.clip(least, size - least).tolist()
            if size <= 4 * least:
                cuts = [size // 2] * (size > self.side * 4 // 3)
            starts, stops = [0, *(n - half for n in cuts)], [*(n + half for n in cuts), size]
            found.append(list(zip(starts, stops)))
        return found

    def touching(self, area: Window) -> list[Window]:
        rows, columns = (
            [(start, stop) for start, stop in spans if start < part.stop and stop > part.start]
            for spans, part in zip(self.spans, area.slices)
        )
        return _windows(rows, columns)

    def regions(self, dates: int, is_one_image: bool) -> list[Region]:
        """Groups the windows for a run of so many dates. One image is one region, however large."""
        count, ring = next(size for most, size in REGIONS.items() if dates <= most)
        axes = []
        for spans, origin in zip(self.spans, self.origin):
            keys = [(origin + (start + stop) // 2) // self.side // count for start, stop in spans]
            if is_one_image or len(spans) <= count + 2 * ring:
                keys = [0] * len(spans)
            groups = [[*group] for _, group in groupby(range(len(spans)), keys.__getitem__)]
            axes.append(
                [
                    (
                        spans[each[0] : each[-1] + 1],
                        spans[max(each[0] - ring, 0) : each[-1] + 1 + ring],
                    )
                    for each in groups
                ]
            )
        return [
            Region(_windows(y[0], x[0]), _windows(y[1], x[1]), max(ring, 1) * self.side)
            for y, x in product(*axes)
        ]

    def weights(self, window: Window) -> np.ndarray:
        """Those of all windows add up to 1. The array is shared, and must not be changed."""
        sides = zip(window.slices, self.extent.shape)
        edges = tuple((part.start == 0, part.stop == size) for part, size in sides)
        return _fading(window.shape, edges, self.overlap)


@lru_cache(32)
def _fading(
    shape: tuple[int, int], edges: tuple[tuple[bool, bool], ...], overlap: int
) -> np.ndarray:
    """Returns a window's weights, which fall towards each side that is not at the data's edge."""
    ramps = []
    for size, (first, last) in zip(shape, edges):
        rising = (np.arange(size) + 0.5) / (overlap // 2 * 2)
        ramps.append(np.minimum(rising + first, 1) * np.minimum(rising[::-1] + last, 1))
    weights = np.outer(*ramps)
    weights.flags.writeable = False
    return weights


def _windows(rows: Iterable[tuple[int, int]], columns: Iterable[tuple[int, int]]) -> list[Window]:
    return [Window(y[0], x[0], y[1], x[1]) for y, x in product(rows, columns)]


@dataclass(frozen=True)
class Run:
    """A stretch of time that is worked at once. It fades in between the days `rise`, and out
    between the days `fall`. It never reads a date beyond the days `reach`."""

    rise: tuple[float, float] = (-np.inf, -np.inf)
    fall: tuple[float, float] = (np.inf, np.inf)
    reach: tuple[float, float] = (-np.inf, np.inf)

    def weights(self, days: np.ndarray) -> np.ndarray:
        rising = np.interp(days, self.rise, (0, 1)) if np.isfinite(self.rise[0]) else 1
        falling = np.interp(days, self.fall, (1, 0)) if np.isfinite(self.fall[0]) else 1
        return np.ones(len(days)) * rising * falling

    def reads(self, days: np.ndarray) -> np.ndarray:
        return (days >= self.reach[0]) & (days <= self.reach[1])

    def context(
        self, days: np.ndarray, clear_share: Callable[[int], float], wanted: float = NEAR_CLEAR
    ) -> tuple[list[int], float]:
        """The dates beyond its own that guide it, and the last day on which that depends."""
        within = self.reads(days)
        earlier = np.flatnonzero(within & (days <= self.rise[0]))[::-1].tolist()
        before, _ = _until_clear(earlier, clear_share, wanted)
        later = np.flatnonzero(within & (days >= self.fall[1]))
        after, enough = _until_clear(later, clear_share, wanted)
        guides = self._same_season(days, earlier[len(before) :], clear_share)
        last_day = float(days[after[-1]]) if enough else self.reach[1]
        return [date for date in (*before, *after, *guides) if clear_share(date)], last_day

    def _same_season(
        self, days: np.ndarray, earlier: list[int], clear_share: Callable[[int], float]
    ) -> list[int]:
        if not earlier:
            return []
        start = self.rise[0]
        length = min(max(days[days <= self.fall[1]].max() - start, YEAR / 4), YEAR)
        stretches = (days[earlier] - start) % YEAR * SEASONAL_GUIDES // length
        guides = []
        for stretch in range(SEASONAL_GUIDES):
            among = np.compress(stretches == stretch, earlier).tolist()
            # The latest date that is nearly clear will do, and spares reading the rest.
            clear = next((date for date in among if clear_share(date) > 0.9), None)
            guides += [max(among, key=clear_share) if clear is None else clear] if among else []
        return guides


def _until_clear(
    dates: Iterable[int], clear_share: Callable[[int], float], wanted: float
) -> tuple[list[int], bool]:
    taken, clear = [], 0.0
    for date in dates:
        taken.append(int(date))
        clear += clear_share(int(date))
        if clear >= wanted or np.count_nonzero([clear_share(n) for n in taken]) >= MOST_NEAR:
            return taken, True
    return taken, False


def plan_runs(acquired: Iterable[float]) -> list[Run]:
    """Counted from the first day, so that a later one moves no run. Each fades into the next between
    two acquisitions, so that a new scene needs only the last one."""
    days = np.unique(list(acquired))
    starts = range(FIRST_RUN, len(days) - SHORTEST_RUN + 1, LATER_RUN)
    fades = [(float(days[n - 1]), float(days[n])) for n in starts]
    firsts = [min(days[n - MOST_NEAR], days[n] - GUIDING_YEARS * YEAR) for n in starts]
    lasts = [days[n + MOST_NEAR] if n + MOST_NEAR < len(days) else np.inf for n in starts]
    reaches = zip(map(float, [-np.inf, *firsts]), map(float, [*lasts, np.inf]))
    return list(map(Run, [Run.rise, *fades], [*fades, Run.fall], reaches))
