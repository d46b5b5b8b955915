"""The one pass over a block, from its images to its packed result."""

from __future__ import annotations

import numpy as np

from ..blocks import SHORT_SERIES
from ..cube import CLAIMED, KNOWN, MASKED
from ..runtime import Runtime
from ..screening.masked_ground import always_masked, proven_ground
from ..screening.screen import LEAST_BLEND, by_pixel
from ..work.pieces import Arrays
from .block import BlockData, as_mark
from .choice import Choice, choose_fills, is_striped
from .sensors import SensorsBlock

# Ground that no date shows lies this many days from an observation.
NEVER = 2**16 - 1
# The fill in space does not learn from another date's values whose clear-sky probability is lower.
LEAST_CLEAR_SKY = 0.6


class BlockTask(BlockData):
    def solve(self, runtime: Runtime) -> Arrays:
        block = BlockPass(self, runtime)
        block.join_sensors()
        block.give_back_ground()
        if block.has_gaps or self.thorough or self.options.missed == "replace":
            block.screen()
        block.choose()
        block.fill_in_time()
        block.keep_adjusted()
        if self.counts_days:
            block.count_days()
        block.note_what_is_left()
        return block.packed()


class BlockPass(SensorsBlock):
    """What is left `in_space`, its region fills afterwards."""

    @property
    def has_gaps(self) -> bool:
        dates = np.flatnonzero(self.task.own & ~self.cube.guides)
        return any(self.images[date].gaps.any() for date in dates)

    def give_back_ground(self) -> None:
        """Only a user who has the masks doubted gets masked values back."""
        optics, images = self.cube.optics, [self.images[date] for date in self.shown]
        if not (images and optics and optics.factor and self.task.options.missed == "replace"):
            return
        known = np.array([image.known.any(0) for image in images])
        masked = np.array([(image.state == MASKED).all(0) for image in images])
        if not (pixels := always_masked(known, masked)).any():
            return
        units = self.cube.units[self.shown][:, optics.bands] / optics.factor
        values = np.array([image.values[optics.bands][:, pixels] for image in images])
        values = (values * units[..., :1] + units[..., 1:]).astype(np.float32)
        for date, proven in zip(
            self.shown, proven_ground(values, known, masked, pixels, self.runtime.kernels)
        ):
            ground = np.zeros_like(pixels)
            ground[pixels] = proven
            image = self.images[date]
            self.images[date] = image._replace(state=np.where(ground, np.uint8(KNOWN), image.state))
            self.mark("ground", date, ground)

    def choose(self) -> None:
        options, images = self.task.options, {date: self.images[date] for date in self.shown}
        needy = {date for date in self.shown if self.wanted(date).any()}
        choice = Choice(set(self.shown), set(), set())
        if needy and not (self.coarse or self.adjusted):
            suspects = {
                self.shown[place]: float(blend.sum()) for place, blend in self.blends.items()
            }
            is_light, is_adaptive = self.cube.optics is not None, options.method == "adaptive"
            choice = choose_fills(images, suspects, is_light, is_adaptive, self.task.large)
        self.in_time, self.in_space = choice.in_time, choice.in_space & needy
        numbers = self.task.numbers
        self.notes["needs_fill"] = bool(needy) or self.has_gaps
        # Only light changes so little between dates that another one can stand in unadjusted.
        in_space_too = self.cube.optics is None and options.method == "adaptive"
        dates = np.flatnonzero(self.task.own & self.cube.acquired & ~self.cube.guides)
        unseen = [n for n in dates.tolist() if n not in self.shown and self.wanted(n).any()]
        if in_space_too or len(self.shown) == 0:
            self.in_space |= set(unseen)
            choice = choice._replace(guided=choice.guided | (set(unseen) if self.shown else set()))
        self.notes["in_space"] = [numbers[date] for date in sorted(self.in_space)]
        self.notes["cloudy"] = bool(needy & self.in_time - self.in_space)
        predictable = choice.guided & (choice.in_time | set(unseen))
        self.notes["predictable"] = [numbers[date] for date in sorted(predictable)]
        # Of a long series, only its own blocks help the fill in space and lend it texture.
        if self.notes["needs_fill"] and (
            self.in_space or len(self.shown) <= SHORT_SERIES or options.texture == "natural"
        ):
            self._mark_ignored(needy)

    def _mark_ignored(self, needy: set[int]) -> None:
        """Marks the unmasked values that the fill in space must not learn from.

        A fill has to meet the faint haze that is kept around it, and stripes any cloud.
        """
        counts = self.notes["counts"] = {}
        for place, date in enumerate(self.shown):
            image, ignored = self.images[date], np.zeros(self.cube.extent.shape, bool)
            if place in self.blends:
                verdict, ignored = self.screened[place], self.blends[place] > 0
                if date in self.in_space and self.task.options.missed == "keep":
                    ignored &= len(needy) > 1 or not is_striped(image)
                elif date not in needy:
                    ignored |= by_pixel(verdict.clear_sky < LEAST_CLEAR_SKY, ignored.shape)
            if ignored.any():
                self.marks[f"ignored_{self.task.numbers[date]}"] = as_mark(ignored)
            known = image.known.any(0)
            counts[self.task.numbers[date]] = (
                np.count_nonzero(known),
                np.count_nonzero(known & ~ignored),
            )

    def note_what_is_left(self) -> None:
        """Notes the dates' bands that show nothing here, and whether any pixel is empty on all."""
        bands, numbers = np.arange(len(self.cube.bands)), self.task.numbers
        blank, unfilled = {}, []
        for date in filter(self.wants, range(len(self.images))):
            image = self.images[date]
            if (unseen := np.broadcast_to(~image.known.any((1, 2)), bands.shape)).any():
                blank[numbers[date]] = bands[unseen].tolist()
            wanted = np.broadcast_to(image.gaps.any((1, 2)), bands.shape)
            if date in self.fills:
                wanted = wanted & np.isnan(self.fills[date][0].sum((1, 2)))
            if wanted.any():
                unfilled.append(numbers[date])
        empty = np.ones(self.cube.extent.shape, bool)
        for date in np.flatnonzero(self.task.own & self.cube.acquired & ~self.cube.references):
            if not (empty := empty & (self.images[date].state >= CLAIMED).all(0)).any():
                break
        self.notes.update(blank=blank, unfilled=unfilled, has_empty=bool(empty.any()))

    def observed(self) -> dict[int, np.ndarray]:
        """By date, the pixels that were seen clear."""
        return self.seen_coarsely | {
            date: self.images[date].known.any(0)
            & ~(self.blends.get(place, 0) > np.float32(LEAST_BLEND))
            for place, date in enumerate(self.shown)
        }

    def count_days(self) -> None:
        """For each date with a fill, each pixel's days to its nearest clear observation."""
        observed, days, nearest = self.observed(), np.floor(self.cube.days), dict[int, np.ndarray]()
        for order in (range(len(days)), range(len(days))[::-1]):
            last = np.full(self.cube.extent.shape, days[0] - 2 * NEVER, np.float32)
            for date in order:
                for other in observed.keys() & np.flatnonzero(days == days[date]).tolist():
                    np.copyto(last, days[date], where=observed[other])
                if date in self.fills or (date in self.in_space and self.wants(date)):
                    apart = np.abs(last - np.float32(days[date]))
                    nearest[date] = np.minimum(apart, nearest.get(date, NEVER)).astype(np.uint16)
        self.marks.update({f"days_{self.task.numbers[n]}": plane for n, plane in nearest.items()})
