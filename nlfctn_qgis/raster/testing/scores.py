"""Adds up the errors of the trials, by test, method, band and length of the gap."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .trial import DEFAULT, Trial

ALL, NDVI = "all", "ndvi"
# The longest gap in each class, in days to a clear observation.
GAP_CLASSES = (3, 5, 10, 20, 40, np.inf)
# Below this sum of red and near infrared, as over water, NDVI is noise.
LEAST_SUM = 0.02


class Score(NamedTuple):
    rmse: float
    mae: float
    bias: float
    count: int  # type: ignore[assignment]
    within_twice_error: float


class TrialScores:
    """`examples` keeps, for each test, a few trials that show many of their hidden pixels."""

    def __init__(self, bands: Sequence[str]) -> None:
        self.bands, infrared = list(bands), [n for n in ("nir", "nir08") if n in bands]
        self.ndvi = (
            [bands.index("red"), bands.index(infrared[0])] if infrared and "red" in bands else []
        )
        self.sums: dict[tuple[str, str, str, int], np.ndarray] = defaultdict(lambda: np.zeros(5))
        self.examples: dict[str, list[Trial]] = {}
        self.days: set[float] = set()

    @property
    def names(self) -> list[str]:
        return [*self.bands, *[NDVI] * (bool(self.ndvi) and NDVI not in self.bands), ALL]

    def add(self, trial: Trial) -> None:
        truth, allowed = trial.truth[:, trial.scored], trial.error[:, trial.scored]
        classes = np.searchsorted(GAP_CLASSES, trial.gap[trial.scored])
        for method, image in trial.fills.items():
            fill = image[:, trial.scored].astype(float)
            rows = dict(zip(self.bands, zip(fill - truth, allowed)))
            if self.ndvi and NDVI not in rows:
                rows[NDVI] = self._of_ndvi(fill, truth, allowed)
            for band, (errors, expected) in rows.items():
                held = np.abs(errors) <= 2 * expected
                terms = np.array([errors**2, np.abs(errors), errors, 1 + 0 * errors, held])
                for kind in np.unique(classes).tolist():
                    chosen = (classes == kind) & np.isfinite(errors)
                    self.sums[trial.test, method, band, kind] += terms[:, chosen].sum(1)
        self.days.add(trial.day)
        shown = [*self.examples.get(trial.test, []), trial]
        self.examples[trial.test] = sorted(shown, key=lambda each: -each.scored.sum())[:2]

    def _of_ndvi(
        self, fill: np.ndarray, truth: np.ndarray, allowed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        (red, infrared), (true_red, true_infrared) = fill[self.ndvi], truth[self.ndvi]
        total, true_total = np.maximum(infrared + red, LEAST_SUM), true_infrared + true_red
        true_total = np.where(true_total > LEAST_SUM, true_total, np.nan)
        errors = ((infrared - red) / total).clip(-1, 1) - (true_infrared - true_red) / true_total
        return errors, 2 * np.hypot(*(allowed[self.ndvi] * [infrared, red])) / total**2

    def of(
        self, method: str, test: str | None = None, band: str = ALL, gap_class: int | None = None
    ) -> Score | None:
        """Over all tests and gaps, unless one is named. None if no such value was scored."""
        bands = self.bands if band == ALL else [band]
        squares, sizes, errors, count, held = sum(
            (
                sums
                for (t, m, b, g), sums in self.sums.items()
                if m == method and b in bands and test in (None, t) and gap_class in (None, g)
            ),
            np.zeros(5),
        ).tolist()
        if not count:
            return None
        within = held / count if method == DEFAULT else np.nan
        return Score((squares / count) ** 0.5, sizes / count, errors / count, int(count), within)

    def rows(self, methods: Sequence[str]) -> list[tuple[str, str, str, Score]]:
        return [
            (test, method, band, score)
            for test in sorted(self.examples)
            for method in methods
            for band in self.names
            if (score := self.of(method, test, band))
        ]
