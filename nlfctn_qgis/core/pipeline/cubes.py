"""Works an interpreted cube block by block and region by region, and blends their results."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from ..blocks import MOST_NEAR, NEAR_CLEAR, Lattice, Region, Run
from ..cube import CLAIMED, GAP, MASKED, Cube, Image
from ..options import Options
from ..planes import BYTE
from ..runtime import Runtime
from ..scene import Fills, Window
from ..screening.optical import MOST_BANDS
from ..screening.screen import LEAST_BLEND
from ..spatial.tuning.holdout import WHOLE_SAMPLE_PIXELS
from ..work.blending import Blend
from ..work.pieces import Completer, Piece, Store, piece_key
from .block import notes_of
from .outline import Emptiness
from .regions import Patched, RegionPass, needs_context, region_notes
from .tasks import BlockTask

# The measured peak while a block is worked, in bytes for a pixel of a date: for each band, and for
# screening with each of its bands and beside them.
BYTES_PER_VALUE, BYTES_PER_SCREENED_VALUE, BYTES_PER_PIXEL = 14, 4, 90
# A mark holds from this weighted mean of its blocks on. Windows fade into each other first, so
# that none leaves a seam.
MARKS = {
    "suspect": LEAST_BLEND,
    "in_doubt": 0.5,
    "ground": 0.5,
    "claimed": 0.5,
    "other_sensor": 0.5,
    "unguided": 0.5,
}
LASTING_MARKS = {"unseen": 0.5, "unguided": 0.5, "outside": 0.5}
# A raster of up to this many blocks is screened all over, which costs little and is worth knowing.
MOST_THOROUGH_BLOCKS = 4


class FilledCube:
    """The results of the cube's `windows` in its `runs`, which `store` keeps.

    If it is `thorough`, missed cloud is looked for even where that cannot change a fill.
    """

    def __init__(
        self,
        cube: Cube,
        runs: Sequence[Run],
        options: Options,
        store: Store,
        windows: Sequence[Window] | None = None,
        thorough: bool = False,
        counts_days: bool = False,
    ) -> None:
        self.cube, self.options, self.store = cube, options, store
        self.lattice = Lattice(cube.extent, cube.origin)
        self.windows = self.lattice.touching(cube.extent) if windows is None else windows
        self.thorough = thorough or math.prod(map(len, self.lattice.spans)) <= MOST_THOROUGH_BLOCKS
        self.counts_days = counts_days or options.max_days is not None
        weights = {run: run.weights(cube.days) for run in runs}
        self.runs = {
            f"run{number}": (run, weights[run])
            for number, run in enumerate(runs)
            if weights[run][cube.asked].any()
        }
        self.notes: dict[str, list[dict[str, Any]]] = {}

    def pieces(self, windows: Iterable[Window], names: Iterable[str]) -> list[Piece]:
        """Each window's runs follow each other, and share what they learn of its dates' clouds."""
        pieces, runs = [], {name: self.runs[name] for name in names}
        for window in windows:
            shares = cache(partial(self._clear_share, window))
            for name, (run, weights) in runs.items():
                task = partial(self._task, window, run, weights > 0, shares)
                cost = math.prod(window.shape) * np.count_nonzero(weights)
                pieces.append(Piece(piece_key(name, window), task, cost))
        return pieces

    def dates_of(self, name: str) -> list[int]:
        return np.flatnonzero(self.runs[name][1]).tolist()

    def regions(self, name: str) -> list[Region]:
        """Returns those of a run that hold any of the windows."""
        cube, dates, windows = self.cube, self.dates_of(name), set(self.windows)
        fine = [date for date in dates if cube.acquired[date] and not cube.is_coarse(date)]
        is_one_image = np.count_nonzero(cube.acquired & ~cube.references & ~cube.guides) == 1
        regions = self.lattice.regions(len(fine), is_one_image)
        return [region for region in regions if not windows.isdisjoint(region.blocks)]

    @property
    def block_bytes(self) -> int:
        """About the peak while the largest block is worked."""
        cube = self.cube
        own = max((np.count_nonzero(weights) for _, weights in self.runs.values()), default=0)
        acquired = np.count_nonzero(cube.acquired)
        shown, bands = min(own + MOST_NEAR * (len(self.runs) > 1), acquired), len(cube.bands)
        per_pixel = shown * (BYTES_PER_PIXEL + BYTES_PER_SCREENED_VALUE * min(bands, MOST_BANDS))
        # A predicted date takes only its result's.
        per_pixel += (shown + max(own - shown, 0) // 2) * BYTES_PER_VALUE * bands
        return int(per_pixel * max((math.prod(each.shape) for each in self.windows), default=0))

    def solve(self, complete: Completer, runtime: Runtime) -> None:
        # For the progress bar: light with other dates is mostly filled by its blocks.
        split = 0.05 if self.cube.optics is None else 0.3 if len(self.cube.days) == 1 else 0.9
        blocks = self.pieces(self.windows, self.runs)
        complete(blocks, self.store, self.block_bytes, runtime.part(0, split))
        regions = [(name, region) for name in self.runs for region in self.regions(name)]
        empties = {n: Emptiness(self.cube, self.dates_of(n), self.cube.extent) for n in self.runs}
        marks = np.linspace(split, 1, len(regions) + 1)
        for done, (name, region) in enumerate(regions):
            part = runtime.part(*marks[done : done + 2])
            self.finish(name, region, complete, part, empties[name])
        self.collect_notes()

    def finish(
        self,
        name: str,
        region: Region,
        complete: Completer,
        runtime: Runtime,
        empty: Emptiness | None = None,
    ) -> None:
        """Finishes a region whose blocks among the windows are solved."""
        needed = sorted({*region.blocks} & {*self.windows})
        notes = {window: notes_of(self.store[piece_key(name, window)]) for window in needed}
        if any(needs_context(each, self.cube, self.options) for each in notes.values()):
            others = [window for window in region.context if window not in notes]
            lacking = [each for each in self.pieces(others, [name]) if each.key not in self.store]
            complete(lacking, self.store, self.block_bytes, runtime.quiet())
            notes.update(
                {window: notes_of(self.store[piece_key(name, window)]) for window in others}
            )
        if self.cube.piecemeal or empty is None:
            empty = Emptiness(self.cube, self.dates_of(name), Window.around(region.context))
        RegionPass(
            cube=self.cube,
            lattice=self.lattice,
            region=region,
            name=name,
            dates=self.dates_of(name),
            needed=needed,
            notes=notes,
            options=self.options,
            store=self.store,
        ).solve(empty, complete, runtime)

    def collect_notes(self) -> None:
        finished = Patched(self.store)
        for name in self.runs:
            self.notes[name] = [region_notes(finished[piece_key(name, w)]) for w in self.windows]

    def _read(self, date: int, window: Window) -> Image:
        """A date that shows nothing keeps only its state."""
        image = self.cube.read(date, window)
        state = image.state
        if self.cube.most_cloud < 1 and not self.cube.asked[date]:
            clouded = np.sum((state == MASKED) | (state == GAP)) / max(np.sum(state < CLAIMED), 1)
            state = np.maximum(state, GAP) if clouded > self.cube.most_cloud else state
        if (state < MASKED).any():
            return image
        return Image(np.zeros((0, *window.shape), np.uint8), state)

    def _clear_share(self, window: Window, date: int) -> float:
        return float(self._read(date, window).known.mean())

    def _task(
        self,
        window: Window,
        run: Run,
        own: np.ndarray,
        clear_share: Callable[[int], float],
    ) -> BlockTask:
        cube, guiding, last_day = self.cube, list[int](), -np.inf

        def share_among(coarse: bool, date: int) -> float:
            """Coarse dates do not take the place of fine ones."""
            return clear_share(date) if cube.is_coarse(date) == coarse else 0

        # What relates two sensors is learnt from their close pairs of dates, which are few.
        kinds = {cube.is_coarse(date) for date in range(len(cube.days))}
        for coarse in kinds:
            shares = partial(share_among, coarse)
            dates, day = run.context(cube.days, shares, NEAR_CLEAR * len(kinds))
            guiding, last_day = guiding + dates, max(last_day, day)
        numbers = sorted(
            n for n in {*np.flatnonzero(own).tolist(), *guiding} if not cube.foreign[n]
        )
        held = self.cube.cut({date: self._read(date, window) for date in numbers}, window)
        large = math.prod(self.cube.extent.shape) > WHOLE_SAMPLE_PIXELS
        return BlockTask(
            cube=held,
            numbers=numbers,
            own=own[numbers],
            large=large,
            thorough=self.thorough,
            counts_days=self.counts_days,
            options=self.options,
            notes={"last_day": last_day},
        )

    def noted(self, key: str) -> list[Any]:
        """By all blocks that have such a note."""
        return [notes[key] for run in self.notes.values() for notes in run if key in notes]

    def blend(self, date: int, window: Window) -> Blend:
        names = [(name, weights[date]) for name, (_, weights) in self.runs.items() if weights[date]]
        return Blend(Patched(self.store), self.lattice, names, window)

    def clear_sky(self, date: int, window: Window) -> np.ndarray:
        total = self.blend(date, window).total(f"doubt_{date}")
        return np.ones(window.shape) if total is None else (1 - total / BYTE).clip(0, 1)

    def fills(self, date: int, window: Window, bands: Iterable[int]) -> dict[int, Fills]:
        """By band, in the date's stored units."""
        blend, bands, marks = self.blend(date, window), list(bands), dict[str, np.ndarray]()
        for names, ending in ((MARKS, f"_{date}"), (LASTING_MARKS, "")):
            for name, least in names.items():
                if (total := blend.total(name + ending)) is not None:
                    marks[name] = (total > least * BYTE) | marks.get(name, False)
        if blend.is_partial:
            marks["unworked"] = blend.weight_of("notes") < 1 - 1e-9
        found = blend.fills(str(date), bands)
        if found is None:
            return {band: Fills(marks) for band in bands}
        if (days := blend.total(f"days_{date}")) is not None:
            days /= np.maximum(blend.weight_of(f"days_{date}"), 1e-9)
        return {band: Fills(marks, v, e, s, days) for band, v, e, s in zip(bands, *found)}

    def haze_left(self) -> np.ndarray:
        """Returns by date each band's usual error in the values that are kept."""
        kept, haze = np.zeros(len(self.cube.days)), np.zeros(self.cube.units.shape[:2])
        for name, (_, weights) in self.runs.items():
            for notes in self.notes[name]:
                for key, (clear, *sizes) in notes.get("screened", {}).items():
                    date = int(key)
                    kept[date] += weights[date] * clear
                    haze[date] += weights[date] * clear * np.array(sizes)
        return haze / np.maximum(kept, 1)[:, None]

    def blank_bands(self, date: int) -> set[int]:
        """Returns the bands of which a date shows nothing in any block."""
        names = [name for name, (_, weights) in self.runs.items() if weights[date]]
        blank = [
            {*notes["blank"].get(str(date), ())} for name in names for notes in self.notes[name]
        ]
        return set.intersection(*blank) if blank else set()

    def describe(self, used: np.ndarray) -> list[str]:
        """Returns the stages that ran for the dates whose fills are `used`."""
        dates = {date for each in self.noted("in_time") for date in each if used[date]}
        said = [line for lines in self.noted("choices")[:1] for line in lines]
        if dates:
            groups = ", then refined by FCTN on groups where that gains"
            said.append(
                f"{len(dates)} of {np.count_nonzero(self.cube.asked)} dates are predicted from the "
                f"others and corrected by their own clear pixels{groups if any(self.noted('grouped')) else ''}"
            )
        return said
