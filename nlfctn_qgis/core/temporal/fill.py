"""Fills one window of a series: time gives each date a prior, and its own pixels correct it.

Arrays are float32 (dates, bands, rows, columns), in time order.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..planes import ramp, spread_into_holes, weighted_mean
from ..runtime import Runtime
from .detail import mixed_by_detail, other_ground
from .process import Process
from .regression import FitSize, History, fitted, from_other_bands, spread_from_rim
from .weights import Weights

# A date that weighs less than this share of the best one only fills what the others lack.
LEAST_MERIT = 0.04
NEAREST_REFERENCES = 6
# Between these days apart, two dates come to be of different seasons.
SEASON_DAYS = (15, 45)
# For the first guess: how much better a clear value is than one ten days off, and a day's drift.
CLEAR_PRECISION, DAILY_DRIFT = 20, 0.2
FEWEST_PIXELS = 20
# Ground is sure from this weight on, and its range leaves out these tails.
SURE, TAILS = 0.3, (0.002, 0.998)
# A reference date with fewer doubtful pixels than this keeps the first guess for them.
NEGLIGIBLE_SHARE = 0.01
# The fit is needed this far beyond the gaps, to know what it misses at their rims.
RIM_REACH = 10
# With this many clear pixels, the first guess takes on half of a date's own level, as far as
# their usual weight has risen between these.
LEVELLING_PIXELS, LEVEL_TRUST = 300, (0.55, 0.92)
# For every so many reference dates, two more are filled side by side, and so not from each other's fills.
REFERENCES_PER_PAIR = 12


@dataclass(frozen=True)
class DateFill:
    """`predicted` is the prior with its correction. `clean` is the date's own values less their
    haze, and `weights` how far they count as clear. `haze` and `misfit` are each band's mean squares: of
    that haze, and of the fit's residuals at about so many `clear_pixels`."""

    prior: np.ndarray
    predicted: np.ndarray
    clean: np.ndarray
    weights: np.ndarray
    haze: np.ndarray
    misfit: np.ndarray
    clear_pixels: float

    @property
    def values(self) -> np.ndarray:
        return self.predicted + np.minimum(2 * self.weights, 1) * (self.clean - self.predicted)


def _limits(dates: np.ndarray) -> np.ndarray:
    """For each band: far beyond nearly all its values, so that a few wild ones cannot rule a fit."""
    sample = dates[..., 1::5, 1::5] if min(dates.shape[2:]) > 64 else dates
    low, high = np.quantile(sample.swapaxes(0, 1).reshape(dates.shape[1], -1), TAILS, 1)
    margin = 2 * (high - low) + 1
    return np.array([low - margin, high + margin], np.float32)


class SeriesFill:
    """`complete` holds the reference dates, the dates that others are predicted from, without gaps.
    Values are worked on in `units` of each band's usual spread."""

    def __init__(
        self,
        values: np.ndarray,
        weights: Weights,
        days: np.ndarray,
        dated: bool,
        runtime: Runtime,
        fit_size: FitSize,
    ) -> None:
        self.fit_size, self.runtime = fit_size, runtime
        self.given, self.weights, self.days, self.dated = values, weights, days, dated
        self.kernels, known = weights.kernels, ~np.isnan(values)
        self.known = known[:, :1].copy() if (known == known[:, :1]).all() else known
        # Thick cloud shows nothing, unless there is hardly anything else.
        self.seen = (self.known & (weights.for_detail[:, None] > 0.5)).any(0)
        if self.seen.mean((1, 2)).min() < NEGLIGIBLE_SHARE:
            self.seen = self.known.any(0)
        merit = weights.as_reference.mean((1, 2)) + 1e-4 * weights.on_own_date.mean((1, 2))
        merit = (merit + 1e-9 * known.mean((1, 2, 3))) * known.any((2, 3)).mean(1) ** 4
        least = min(LEAST_MERIT * merit.max(), 0.99 * np.sort(merit)[-2:][0])
        self.references = np.flatnonzero(merit > least)
        self.quality = np.sqrt(merit[self.references] / merit.max()).clip(1e-3)
        self.complete = self._first_guess()
        self.low, self.high = _limits(self.complete)
        self.complete = self.kernels.limited(self.complete, self.low, self.high, reuse=True)
        spreads = np.median(self.complete[..., ::2, ::2].std((2, 3)), 0)
        self.units = np.maximum(spreads, np.float32(0.02))[:, None, None]
        self.complete /= self.units
        self._weigh_dates()

    def improve_references(self, wanted: Collection[int]) -> None:
        def is_doubtful(date: int) -> bool:
            sure = self.weights.as_reference[date] * self.known[date]
            return bool((sure < 0.5).mean() > NEGLIGIBLE_SHARE)

        dates = [date for date in self.references.tolist() if date in wanted and is_doubtful(date)]
        for wave in self.in_waves(dates):
            filled = self.runtime.map(lambda date: self.of(date).values, wave)
            self.learn(dict(zip(wave, filled)))
        self._weigh_dates()

    def in_waves(self, dates: Collection[int]) -> list[list[int]]:
        """The clearest go first, so that the others are filled from better ones. The dates that
        are no references come last, all at once."""
        clearest = self.references[np.argsort(-self.quality, kind="stable")].tolist()
        references = [date for date in clearest if date in dates]
        size = max(len(clearest) // REFERENCES_PER_PAIR * 2, 1)
        waves = [references[first : first + size] for first in range(0, len(references), size)]
        return [*waves, [date for date in dates if date not in clearest]]

    def learn(self, filled: Mapping[int, np.ndarray]) -> None:
        for date, values in filled.items():
            self.complete[self.references == date] = values

    def prediction_of(self, date: int) -> tuple[np.ndarray, float]:
        """The weights of the other reference dates, and the variance that is left."""
        return self.shares[date], float(self.variances[date])

    def of(self, date: int) -> DateFill:
        known, others = self.known[date], np.flatnonzero(self.references != date)
        kernels, shares = self.kernels, self.shares[date, None] if len(others) else np.eye(1)
        prior = kernels.projected(shares, self.complete)[0]
        change = (
            kernels.limited(self.given[date], self.low, self.high) / self.units - prior
        ) * known
        apart = np.abs(self.days[self.references] - self.days[date]) / np.square(self.quality)
        nearest = self.complete[
            others[np.argsort(apart[others], kind="stable")[:NEAREST_REFERENCES]]
        ]
        # A band that the date lacks altogether must not cost it the others.
        whole = known[known.any((1, 2))].all(0) & known.any()
        mix = mixed_by_detail(
            prior, nearest, change, self.weights.for_detail[date] * whole, kernels
        )
        prior, change = prior + mix, (change - mix) * known
        haze, own = self.weights.haze(date, change, known) * known, self.weights.on_own_date[date]
        if 0 < len(others) < 3 and date in self.weights.screened:
            # So few dates cannot tell a dry season from haze, but their edges can.
            changed = other_ground(prior, change, self.weights.for_detail[date] * whole)
            gap = np.abs(self.days[self.references[others]] - self.days[date]).min()
            changed *= float(ramp(gap, *SEASON_DAYS)) if self.dated else 1
            haze, own = haze * np.float32(1 - changed), own ** np.float32(1 - changed / 2)
        change -= haze
        weights = own * whole
        haze = np.einsum("bij,bij,ij->b", haze, haze, weights) / (weights.sum() + FEWEST_PIXELS)
        if weights.sum() < FEWEST_PIXELS or not len(others):
            return DateFill(prior, prior, prior + change, own * known, haze, 0 * haze, 0.0)
        needed = ndimage.maximum_filter(weights < 0.5, 2 * RIM_REACH + 1)
        correction = fitted(
            History(prior, nearest, kernels), change, weights, needed, self.fit_size, kernels
        )
        correction *= self.weights.trust[date]
        residuals, rim = change - correction, weights * needed
        clear_share = rim.sum() / (np.count_nonzero(whole & needed) + 1)
        correction += spread_from_rim(residuals, rim, kernels, clear_share)
        if len(known) > 1:
            correction += own * from_other_bands((change - correction) * known, known, rim)
        misfit = weighted_mean(np.square(residuals), rim)
        clear = float(np.square(weights).sum())
        return DateFill(prior, prior + correction, prior + change, own * known, haze, misfit, clear)

    def _weigh_dates(self) -> None:
        sample = self.complete[..., ::3, ::3].reshape(len(self.references), -1).astype(np.float64)
        sample -= sample.mean(0)
        days = self.days[self.references]
        self.process = Process(days, self.dated, self.quality, sample @ sample.T)
        self.shares, self.variances = self.process.predicting(self.days)
        self.shares[self.references], self.variances[self.references] = self.process.left_out

    def _first_guess(self) -> np.ndarray:
        """Each pixel as a random walk, filtered from both ends. Unlike a mean of nearby dates, a
        clear value screens off all that lie beyond it."""
        dates = range(len(self.days))
        (guesses, earlier), (later_sums, later) = self.runtime.map(
            self._walked, (dates, dates[::-1])
        )

        def finish(place: int) -> None:
            date, total = self.references[place], earlier[place] + later[place]
            own = self.kernels.limited(2 * self.weights.as_reference[date], 0, 1)
            # Where the others show less than this date does, its own value is the best guess.
            least = np.float32(1e-4) * self.weights.for_detail[date] + np.float32(1e-8)
            own = np.maximum(own, least / (least + total)) * self.known[date]
            guess, given = guesses[place], self._zeroed(date)
            guess += later_sums[place]
            guess /= total + np.float32(1e-20)
            tested = self.kernels.limited(20 * total, 0, 1) * self.known[date]
            tested *= self.weights.as_reference[date]
            guess += self._offset(given - guess, tested)
            guess += own * (given - guess)

        list(self.runtime.map(finish, range(len(guesses))))
        self._doubt_the_unheard_of(guesses[self.quality.argmax()])
        return guesses if self.seen.all() else spread_into_holes(guesses, self.seen)

    def _walked(self, order: range) -> tuple[np.ndarray, np.ndarray]:
        """Returns the walk's weighted level and its precision as it reaches each reference date."""
        places = {int(date): place for place, date in enumerate(self.references)}
        sums = np.empty((len(places), *self.given.shape[1:]), np.float32)
        precisions = np.empty((len(places), *self.known.shape[1:]), np.float32)
        level, precision, last = np.zeros_like(sums[0]), np.zeros_like(precisions[0]), order[0]
        for date in order:
            drift = np.float32(DAILY_DRIFT * abs(self.days[date] - self.days[last]))
            precision /= 1 + precision * drift
            if date in places:
                np.multiply(level, precision, out=sums[places[date]])
                precisions[places[date]] = precision
            weights = CLEAR_PRECISION * self.weights.as_reference[date] + np.float32(1e-8)
            weights += np.float32(1e-4) * self.weights.for_detail[date]
            weights = weights * self.known[date]
            precision, last = precision + weights, date
            step = self._zeroed(date)
            step -= level
            step *= weights / (precision + np.float32(1e-20))
            level += step
        return sums, precisions

    def _offset(self, left: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """A date's departure from the others, carried from its clear pixels into its gaps."""
        count = weights.sum((1, 2), keepdims=True)
        level = weighted_mean(left, weights)[:, None, None] * (count / (count + LEVELLING_PIXELS))
        # Haze is one error for all pixels, so many doubtful ones do not make a sure level.
        trust = ramp(weighted_mean(weights, weights), *LEVEL_TRUST)[:, None, None]
        return trust * (level + spread_from_rim(left - level, weights, self.kernels))

    def _doubt_the_unheard_of(self, guess: np.ndarray) -> None:
        """What one date alone shows is hard to judge. If it is in doubt, and unlike all the sure
        ground, it counts as not seen."""
        sure = self.weights.as_reference.max(0) > SURE
        if FEWEST_PIXELS < sure.sum() < sure.size:
            low, high = np.quantile(guess[:, sure], TAILS, 1)[..., None, None]
            unlike = (np.abs(guess - (low + high) / 2) > 0.6 * (high - low)).any(0)
            self.seen &= sure | ~ndimage.maximum_filter(unlike & ~sure, 5)

    def _zeroed(self, date: int) -> np.ndarray:
        return self.kernels.limited(self.given[date], -np.inf, np.inf)
