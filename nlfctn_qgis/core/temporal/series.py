"""Fills the dates of one block from each other, and joins each fill to the values that are kept."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from ..fctn.rounds import is_hurried
from ..options import Options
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
    ) -> None:
        self.fill, self.blends, hurried = fill, blends, is_hurried(large, options)
        has_groups = not hurried and len(fill.references) <= DATES
        # Where groups follow, fitting each date twice gains 0.1 % for a seventh of the time.
        if not hurried and not (has_groups and large and options.effort != "best"):
            fill.improve_references(wanted)
        runtime, self.model, residuals = fill.runtime, SeriesErrors(fill), {}
        self.values: dict[int, np.ndarray] = {}
        self.errors: dict[int, np.ndarray] = {}

        def fill_date(date: int) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
            found = fill.of(date)
            nearby = residuals_nearby(fill, date, found) * wanted[date] if has_groups else None
            return found.values, self.model.of(date, found), nearby

        for wave in fill.in_waves(wanted):
            for date, (values, errors, nearby) in zip(wave, runtime.map(fill_date, wave)):
                runtime.report(len(self.values) / len(wanted) / 2)
                self.values[date], self.errors[date] = values, errors
                if nearby is not None:
                    residuals[date] = nearby
            fill.learn({date: self.values[date] for date in wave})
        seed = (options.seed, 0, 0)
        self.grouped = refine(fill, self.values, residuals, large, options, seed, runtime.quiet())

    def shown(self) -> Iterator[tuple[int, Filled]]:
        """Each wanted date, once."""
        dates = list(self.values)
        return zip(dates, self.fill.runtime.map(self._joined, dates))

    def predicted(self, days: np.ndarray) -> Iterator[Filled]:
        """For days that show nothing."""
        fill = self.fill
        all_shares, variances = fill.process.predicting(days)

        def predict(place: int) -> Filled:
            prior = fill.kernels.projected(all_shares[place, None], fill.complete)[0]
            about = days[place], all_shares[place], variances[place], prior
            errors = self.model.by_pixel(self.model.of_prediction(*about))
            return prior * fill.units, errors * fill.units

        return fill.runtime.map(predict, range(len(days)))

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
