"""Works a cube block by block, and hands out its fills window by window."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from ..blocks import MOST_NEAR, NEAR_CLEAR, Lattice, Run
from ..cube import ABSENT, GAP, MASKED, Cube, Image
from ..options import Options
from ..planes import BYTE
from ..runtime import Runtime
from ..scene import Fills, Window
from ..screening.optical import MOST_BANDS
from ..screening.screen import LEAST_BLEND
from ..spatial.tuning.holdout import WHOLE_SAMPLE_PIXELS
from ..work.blending import Blend
from ..work.pieces import Completer, Piece, Store, piece_key
from .block import BlockTask

# The measured peak while a block is worked, in bytes for a pixel of a date: for each band, and for
# screening with each of its bands and beside them.
BYTES_PER_VALUE, BYTES_PER_SCREENED_VALUE, BYTES_PER_PIXEL = 14, 4, 60
# A mark holds from this weighted mean of its blocks on. Windows fade into each other first, so
# that none leaves a seam.
MARKS = {"suspect": LEAST_BLEND, "in_doubt": 0.5, "ground": 0.5, "other_sensor": 0.5}
LASTING_MARKS = {"unseen": 0.5, "unguided": 0.5, "outside": 0.5}


class FilledCube:
    """The results of the cube's `windows` in its `runs`, which `store` keeps under this `name`."""

    def __init__(
        self,
        cube: Cube,
        runs: Sequence[Run],
        store: Store,
        name: str = "block",
        windows: Sequence[Window] | None = None,
    ) -> None:
        self.cube, self.store, self.lattice = cube, store, Lattice(cube.extent, cube.origin)
        self.windows = self.lattice.touching(cube.extent) if windows is None else windows
        weights = {run: run.weights(cube.days) for run in runs}
        self.runs = {
            f"{name}_run{number}": (run, weights[run])
            for number, run in enumerate(runs)
            if weights[run][cube.asked].any()
        }
        self.notes: dict[str, list[dict[str, Any]]] = {}

    def pieces(self, options: Options, kind: type[BlockTask] = BlockTask) -> list[Piece]:
        """Each window's runs follow each other, and share what they learn of its dates' clouds."""
        pieces = []
        for window in self.windows:
            shares = cache(partial(self._clear_share, window))
            for name, (run, weights) in self.runs.items():
                task = partial(self._task, kind, options, window, run, weights > 0, shares)
                cost = math.prod(window.shape) * np.count_nonzero(weights)
                pieces.append(Piece(piece_key(name, window), task, cost))
        return pieces

    @property
    def block_bytes(self) -> int:
        """About the peak while the largest block is worked."""
        cube = self.cube
        own = max((np.count_nonzero(weights) for _, weights in self.runs.values()), default=0)
        acquired = len(cube.days) if cube.acquired is None else np.count_nonzero(cube.acquired)
        shown, bands = min(own + MOST_NEAR * (len(self.runs) > 1), acquired), len(cube.bands)
        per_pixel = shown * (BYTES_PER_PIXEL + BYTES_PER_SCREENED_VALUE * min(bands, MOST_BANDS))
        # A predicted date takes only its result's.
        per_pixel += (shown + max(own - shown, 0) // 2) * BYTES_PER_VALUE * bands
        return int(per_pixel * max((math.prod(each.shape) for each in self.windows), default=0))

    def solve(
        self,
        options: Options,
        complete: Completer,
        runtime: Runtime,
        kind: type[BlockTask] = BlockTask,
    ) -> None:
        complete(self.pieces(options, kind), self.store, self.block_bytes, runtime)
        for name in self.runs:
            stored = (self.store[piece_key(name, window)]["notes"] for window in self.windows)
            self.notes[name] = [json.loads(each.tobytes()) for each in stored]

    def _read(self, date: int, window: Window) -> Image:
        """A date that shows nothing keeps only its state."""
        image = self.cube.read(date, window)
        state = image.state
        if self.cube.most_cloud < 1 and not self.cube.asked[date]:
            clouded = np.sum((state == MASKED) | (state == GAP)) / max(np.sum(state < ABSENT), 1)
            state = np.maximum(state, GAP) if clouded > self.cube.most_cloud else state
        if (state < MASKED).any():
            return image
        return Image(np.zeros((0, *window.shape), np.uint8), state)

    def _clear_share(self, window: Window, date: int) -> float:
        return float(self._read(date, window).known.mean())

    def _task(
        self,
        kind: type[BlockTask],
        options: Options,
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
        numbers = sorted({*np.flatnonzero(own).tolist(), *guiding})
        held = self.cube.cut({date: self._read(date, window) for date in numbers}, window)
        large = math.prod(self.cube.extent.shape) > WHOLE_SAMPLE_PIXELS
        return kind(held, numbers, own[numbers], large, options, {"last_day": last_day})

    def noted(self, key: str) -> list[Any]:
        """By all blocks that have such a note."""
        return [notes[key] for run in self.notes.values() for notes in run if key in notes]

    def leaves_gaps(self, date: int) -> bool:
        outside = any(
            "outside" in self.store[piece_key(n, w)] for n in self.runs for w in self.windows
        )
        return outside or any(date in each for each in self.noted("unfilled"))

    def blend(self, date: int, window: Window) -> Blend:
        names = [(name, weights[date]) for name, (_, weights) in self.runs.items() if weights[date]]
        return Blend(self.store, self.lattice, names, window)

    def suspects(self, date: int, window: Window) -> np.ndarray | None:
        """Where the date's values are taken for cloud, haze or shadow, if anywhere."""
        total = self.blend(date, window).total(f"suspect_{date}")
        return None if total is None else total > MARKS["suspect"] * BYTE

    def clear_sky(self, date: int, window: Window) -> np.ndarray:
        total = self.blend(date, window).total(f"doubt_{date}")
        return np.ones(window.shape) if total is None else (1 - total / BYTE).clip(0, 1)

    def fills(self, date: int, window: Window, bands: Iterable[int]) -> dict[int, Fills]:
        """By band, in the date's stored units."""
        blend, bands, marks = self.blend(date, window), list(bands), {}
        for names, ending in ((MARKS, f"_{date}"), (LASTING_MARKS, "")):
            for name, least in names.items():
                if (total := blend.total(name + ending)) is not None:
                    marks[name] = total > least * BYTE
        if blend.is_partial:
            marks["unworked"] = blend.weight_of("notes") < 1 - 1e-9
        found = blend.fills(str(date), bands)
        if found is None:
            return dict.fromkeys(bands, Fills(marks))
        if (days := blend.total(f"days_{date}")) is not None:
            days /= np.maximum(blend.weight_of(f"days_{date}"), 1e-9)
        return {band: Fills(marks, v, e, s, days) for band, v, e, s in zip(bands, *found)}

    def screening_figures(self) -> tuple[np.ndarray, np.ndarray]:
        """By date: the count of suspects, and each band's usual error in the values that are kept."""
        suspects, kept = np.zeros((2, len(self.cube.days)))
        haze = np.zeros(self.cube.units.shape[:2])
        for name, (_, weights) in self.runs.items():
            for notes in self.notes[name]:
                for key, (count, clear, *sizes) in notes.get("screened", {}).items():
                    date = int(key)
                    suspects[date] += weights[date] * count
                    kept[date] += weights[date] * clear
                    haze[date] += weights[date] * clear * np.array(sizes)
        overlap = sum(math.prod(each.shape) for each in self.windows) / math.prod(
            self.cube.extent.shape
        )
        return suspects / max(overlap, 1), haze / np.maximum(kept, 1)[:, None]

    def describe(self, used: np.ndarray) -> list[str]:
        """The stages that ran for the dates whose fills are `used`."""
        dates = {date for each in self.noted("in_time") for date in each if used[date]}
        said = [line for lines in self.noted("choices")[:1] for line in lines]
        if dates:
            said.append(
                f"{len(dates)} of {np.count_nonzero(self.cube.asked)} dates are predicted from the "
                "others and corrected by their own clear pixels"
                + ", then refined by FCTN on groups where that gains"
                * any(self.noted("grouped"))
            )
        return said
