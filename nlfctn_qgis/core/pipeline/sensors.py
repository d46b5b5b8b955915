"""A block with several sensors: those of one resolution are adjusted, and coarser ones fused in."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..cube import Image
from ..planes import enlarged, pooled
from ..screening.network import Scrutiny
from ..screening.screen import by_pixel, screen
from ..temporal.fusion import CoarseDates, Fusion
from ..temporal.harmonising import DATE_STRAY, band_gains, between_dates
from ..temporal.series import Filled, FilledSeries
from ..work.blending import lengthened, shortened
from .block import SAMPLED_SIDE, Block
from .choice import LEAST_KNOWN

# A sensor of the same resolution is adjusted only on the evidence of this many close pairs of dates.
FEWEST_PAIRS = 2.0
# Coarse dates are screened at their own scale, but in cells of no more than this many fine pixels.
COARSEST_CELL = 8


class SensorsBlock(Block):
    """The dates that are `adjusted` hold another sensor's values, which become results too."""

    def join_sensors(self) -> None:
        cube = self.cube
        self.adjusted: dict[int, float] = {}
        self.seen_coarsely: dict[int, np.ndarray] = {}
        self.coarse = [date for date in self.shown if cube.is_coarse(date)]
        self.shown = [date for date in self.shown if date not in self.coarse]
        if self.coarse and sum(self.images[n].known.mean() > LEAST_KNOWN for n in self.shown) < 2:
            self._adopt_coarse_dates()
        elif cube.harmonises:
            for sensor in set(cube.sensors[self.shown].tolist()) - {0}:
                self._adjust(sensor)

    def _adopt_coarse_dates(self) -> None:
        """With next to no fine dates to give detail, the coarse ones are all there is."""
        cube = self.cube
        for date in sorted(self.coarse, key=lambda each: -cube.ratio_of(each)):
            for own in np.flatnonzero((cube.days == cube.days[date]) & ~cube.guides).tolist():
                if not self.images[own].known.any() or own in self.adjusted:
                    self._take(own, self._physical(date, 1), self.images[date])
                    self.adjusted[own] = DATE_STRAY
        self.shown, self.coarse = sorted({*self.shown, *self.adjusted}), []

    def _take(self, date: int, physical: np.ndarray, like: Image) -> None:
        scales, offsets = self.cube.units[date].T[..., None, None]
        self.images[date] = like._replace(values=((physical - offsets) / scales).astype(np.float32))

    def _adjust(self, sensor: int) -> None:
        cube, step = self.cube, 1 + max(self.cube.extent.shape) // SAMPLED_SIDE
        main, own = ([n for n in self.shown if cube.sensor_of(n) == each] for each in (0, sensor))
        if not main:
            return
        first, other = (np.array([self._physical(n, step) for n in dates]) for dates in (main, own))
        first, other = (each.reshape(*each.shape[:2], -1) for each in (first, other))
        expected, apart = between_dates(first, cube.days[main], cube.days[own])
        common = ~np.isnan(other).any(1) & np.isfinite(apart)
        gains, pairs = band_gains(other, expected, common, np.median(apart, 1))
        if pairs >= FEWEST_PAIRS:
            self._note(sensor, np.arange(len(gains)), gains, pairs)
            for date in own:
                image, (scales, offsets) = self.images[date], cube.units[date].T[..., None, None]
                self._take(date, (image.values * scales + offsets) / gains[:, None, None], image)
                self.adjusted[date] = DATE_STRAY / np.sqrt(pairs)

    def _note(
        self, sensor: int, bands: np.ndarray, gains: np.ndarray, pairs: float, **more: object
    ) -> None:
        by_band = dict(zip(map(str, bands.tolist()), gains.tolist()))
        self.notes.setdefault("sensors", []).append(
            {"sensor": sensor, "gains": by_band, "pairs": pairs, **more}
        )

    def keep_adjusted(self) -> None:
        """Their clear values take the place of the stored ones, with the error of the adjustment."""
        if self.adjusted:
            self.standardise()
        for place, date in enumerate(self.shown):
            if date in self.adjusted and self.wants(date):
                kept = self.images[date].known & ~(self.blends.get(place, 0) > np.float32(0))
                own, zero = self.values[place], (-self.centre / self.spread)[:, None, None]
                values, errors = self.fills.get(date) or (own, shortened(np.zeros_like(own)))
                sizes = np.where(kept, self.adjusted[date] * np.abs(own - zero), lengthened(errors))
                self.fills[date] = np.where(kept, own, values), shortened(sizes)
                self.mark("other_sensor", date, kept.any(0))

    def keep_series(self, series: FilledSeries, empty: list[int]) -> None:
        cube, fill = self.cube, series.fill
        if not self.coarse or len(fill.references) < 2:
            return super().keep_series(series, empty)
        fine = {self.shown[place]: filled for place, filled in series.shown()}
        fusions = [
            self._fusion(sensor, series, fine)
            for sensor in sorted(
                set(map(cube.sensor_of, self.coarse)), key=lambda n: cube.sensor_ratios[n]
            )
        ]
        for date in self.coarse:
            self.seen_coarsely[date] = np.any(
                [each.seen_on(cube.days[date]) for each in fusions], 0
            )
        for date, (values, errors) in fine.items():
            gaps = self.wanted(date) & ~self.images[date].known.all(0)
            variance = float(np.square(errors / fill.units)[:, gaps].mean()) if gaps.any() else 0
            updates = [each.of_gaps(cube.days[date], variance) for each in fusions if variance]
            # The date's own clear pixels say more of the rim of a gap than a coarse one does.
            inside = np.maximum(2 * fill.kernels.blur(gaps, 2) - 1, 0) * gaps
            self._keep_fused(
                date, values, errors, [u for u in updates if u], fusions, inside, fill.units
            )
        for date, filled in zip(empty, series.predicted(cube.days[empty])):
            self.runtime.check()
            updates = [each.of_prediction(cube.days[date]) for each in fusions]
            self._keep_fused(date, *filled, updates, fusions, np.float32(1), fill.units)  # type: ignore[call-arg,arg-type]

    def _keep_fused(
        self,
        date: int,
        values: np.ndarray,
        errors: np.ndarray,
        updates: list[tuple[np.ndarray, np.ndarray]],
        fusions: list[Fusion],
        share: np.ndarray,
        units: np.ndarray,
    ) -> None:
        """The finest sensor goes first, and a coarser one counts for what that left unknown."""
        left = np.ones_like(errors)
        for change, stays in updates:
            values = values + change * (units * np.square(left) * share)
            left = np.minimum(left, 1 - (1 - stays) * share)
        self.keep(date, values, errors * np.sqrt(left))
        seen = np.any([each.seen_on(self.cube.days[date]) for each in fusions], 0)
        self.mark("other_sensor", date, seen & ~self.images[date].known.any(0))

    def _fusion(self, sensor: int, series: FilledSeries, fine: dict[int, Filled]) -> Fusion:
        cube, fill = self.cube, series.fill
        dates = [date for date in self.coarse if cube.sensor_of(date) == sensor]
        centre, spread = (each[self.bands, None, None] for each in (self.centre, self.spread))
        values = np.array(
            [(self._physical(n, 1)[self.bands] - centre) / spread / fill.units for n in dates],
            np.float32,
        )
        pixels = self.images[dates[0]].pixels
        coarse = CoarseDates(values, cube.days[dates], pixels, cube.sensor_ratios[sensor])  # type: ignore[arg-type]

        def finished(day: float) -> np.ndarray | None:
            for place, date in enumerate(self.shown):
                if cube.days[date] == day and (date in fine or place in fill.references):
                    return (
                        fine[date][0] / fill.units
                        if date in fine
                        else fill.complete[fill.references == place][0]
                    )
            return None

        zero, screened = (
            (-centre / spread / fill.units).ravel(),
            partial(self._screened, series, coarse),
        )
        fusion = Fusion(fill, coarse, zero, cube.harmonises, finished, screened)
        more = {"shift": fusion.shift.tolist(), "trust": fusion.trust} if fusion.clear.any() else {}
        self._note(sensor, self.bands[fusion.bands], fusion.gains, fusion.pairs, **more)
        return fusion

    def _screened(
        self, series: FilledSeries, coarse: CoarseDates, values: np.ndarray
    ) -> np.ndarray:
        """Among the reference dates, all brought to the sensor's scale."""
        fill, optics, shape = series.fill, self.cube.optics, self.cube.extent.shape
        has = self.bands[~np.isnan(values).all((0, 2, 3))]
        clear_sky = np.ones((len(values), *shape), np.float32)
        if (
            optics is None
            or self.task.options.missed == "trust"
            or not np.isin(optics.bands, has).any()
        ):
            return clear_sky
        seen, cell = np.isin(optics.bands, has), int(min(round(coarse.ratio), COARSEST_CELL))
        optics = replace(
            optics,
            bands=np.searchsorted(self.bands, optics.bands[seen]),
            roles=np.compress(seen, optics.roles).tolist(),
        )
        days = np.r_[coarse.days, fill.process.days]
        order = np.argsort(days, kind="stable")
        images = (
            np.concatenate([pooled(each, cell) for each in (values, fill.complete)])[order]
            * fill.units
        )
        units = self.centre[self.bands], self.spread[self.bands]
        for place, verdict in screen(
            images, [None] * len(days), days[order], optics, units, Scrutiny(), self.runtime.quiet()
        ).items():
            if order[place] < len(values):
                clear_sky[order[place]] = enlarged(
                    by_pixel(1 - verdict.blend, images.shape), cell, shape
                )
        return clear_sky
