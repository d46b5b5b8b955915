"""Cloud that saturates a band is one repeated value, so it passes for a flag. It does not last."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..options import Options
from ..prepare.survey import Survey
from ..prepare.values import ValueRules
from ..scene import Facts, Window


class Saturation:
    """A `Scene` like `rules`, which also wants such values if missed clouds are replaced.

    `before` and `after` survey the scene with its flags and without them. `passing` holds, by date
    and channel, the survey's cells in which a high flag is taken for cloud. One saturated band
    stands for all of its date.
    """

    def __init__(
        self, rules: ValueRules, before: Survey, after: Survey, facts: Facts, options: Options
    ) -> None:
        self.rules, self.shape, self.cell = rules, rules.shape, after.cell
        dates = self.shape[3]
        guides = np.zeros(dates, bool) if facts.guides is None else facts.guides
        self.replaces = ~guides & (options.missed == "replace")
        self.flags = {c: f[f > after.highest[c]] for c, f in rules.flags.items()}
        self.passing: dict[int, dict[int, np.ndarray]] = {}
        self.clouds = lru_cache(4)(self._clouds)
        for channel, flags in self.flags.items() if options.missed != "trust" else ():
            date = channel % dates
            band = slice(channel - date, channel - date + dates)
            flagged = after.known[band] < before.known[band]
            clear = ~flagged & (after.known[band] > 0)
            gone = clear[date:].any(0) | (clear.any(0) & (flagged.sum(0) == 1))
            if len(flags) and (gone & flagged[date]).any():
                self.passing.setdefault(date, {})[channel] = gone

    def name(self, channel: int) -> str:
        return self.rules.name(channel)

    def _clouds(self, date: int, window: Window) -> np.ndarray:
        passing = self.passing[date]
        stored = self.rules.scene.read(window, np.array(list(passing)))[0]
        cells = np.ix_(*(np.arange(part.start, part.stop) // self.cell for part in window.slices))
        found = np.zeros(window.shape, bool)
        for plane, (channel, gone) in zip(stored, passing.items()):
            found |= np.isin(plane, self.flags[channel]) & gone[cells]
        return found

    def read(self, window: Window, channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, wanted = self.rules.read(window, channels)
        for row, date in enumerate(channels % self.shape[3]) if self.passing else ():
            if date in self.passing:
                np.putmask(values[row], self.clouds(date, window), np.nan)
                wanted[row] |= self.clouds(date, window) & self.replaces[date]
        return values, wanted
