"""Fills the dates of one block from each other, and joins each fill to the values that are kept."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from ..fctn.rounds import is_hurried
from ..options import Options
from ..runtime import Runtime
from ..screening.screen import by_pixel
from .errors import SeriesErrors
from .fill import SeriesFill
from .refinement import DATES, refine, residuals_nearby

# Haze that is kept beside a fill fades into it over about this many pixels, so no outline shows.
JOIN_SIGMA = 1.5
# A replaced value that no later date speaks against is real with at least this probability.
UNCONFIRMED_CHANCE = 0.25
Filled = tuple[np.ndarray, np.ndarray]


class FilledSeries:
    """`wanted` flags the pixels of each date that need a fill, and `blends` has the blend weights
    of the dates with suspects. Values and errors are (bands, rows, columns), standardised."""

    def __init__(
        self,
        fill: SeriesFill,
        wanted: Mapping[int, np.ndarray],
        blends: Mapping[int, np.ndarray],
        large: bool,
        options: Options,
        runtime: Runtime,
    ) -> None:
        self.fill, self.blends, hurried = fill, blends, is_hurried(large, options)
        has_groups = not hurried and len(fill.references) <= DATES
        # Where groups follow, fitting each date twice gains 0.1 % for a seventh of the time.
        if not hurried and not (has_groups and large and options.effort != "best"):
            fill.improve_references(wanted, runtime)
        self.model, residuals = SeriesErrors(fill), {}
        self.values: dict[int, np.ndarray] = {}
        self.errors: dict[int, np.ndarray] = {}
        for done, date in enumerate(fill.in_order(wanted)):
            runtime.report(done / len(wanted) / 2)
            found = fill.of(date)
            self.values[date], self.errors[date] = found.values, self.model.of(date, found)
            fill.learn(date, self.values[date])
            if has_groups:
                residuals[date] = residuals_nearby(fill, date, found) * wanted[date]
        seed = (options.seed, 0, 0)
        self.grouped = refine(fill, self.values, residuals, large, options, seed, runtime.quiet())

    def shown(self) -> Iterator[tuple[int, Filled]]:
        """Each wanted date, once."""
        for date in list(self.values):
            yield date, self._joined(date)

    def predicted(self, days: np.ndarray) -> Iterator[Filled]:
        """For days that show nothing."""
        fill = self.fill
        for day, shares, variance in zip(days, *fill.process.predicting(days)):
            prior = fill.kernels.projected(shares[None], fill.complete)[0]
            errors = self.model.by_pixel(self.model.of_prediction(day, shares, variance, prior))
            yield prior * fill.units, errors * fill.units

    def _joined(self, date: int) -> Filled:
        """The fill as it meets the values that are kept, and those that are only partly replaced."""
        fill, blur, blend = self.fill, self.fill.kernels.blur, self.blends.get(date)
        filled, known = self.values.pop(date) * fill.units, fill.known[date]
        errors = self.model.by_pixel(self.errors.pop(date)) * fill.units
        excess = fill.kernels.limited(fill.given[date] - filled, -np.inf, np.inf, reuse=True)
        kept = known if blend is None else known & (blend == 0)
        fading = blur(excess * kept, JOIN_SIGMA) / (blur(kept, JOIN_SIGMA) + np.float32(0.15))
        staying = known.astype(np.float32) if blend is None else known * (1 - blend)
        if blend is not None:
            verdict = fill.weights.screened[date]
            real = np.maximum(UNCONFIRMED_CHANCE * verdict.may_be_ground, verdict.clear_sky)
            real = by_pixel(real * verdict.unconfirmed, blend.shape) * blend
            errors = np.sqrt(np.square(errors) + real * np.square(excess))
        return filled + fading + (excess - fading) * staying, errors
