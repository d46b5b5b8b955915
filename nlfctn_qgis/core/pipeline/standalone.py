"""A block that decides everything from its own window, so that the area cannot change a pixel.

Downloads, catalogues and labelled arrays are worked so. Layers and plain arrays are worked whole,
and take their routes from a survey.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..cube import ABSENT, KNOWN, MASKED, OUTSIDE
from ..planes import TINY, with_overshoot
from ..prepare.footprint import Footprint
from ..prepare.survey import survey_scene
from ..runtime import PartOfRun, Runtime
from ..scene import NOT_OPTICAL, ArrayScene, Facts, Fills, Window
from ..screening.masked_ground import always_masked, proven_ground
from ..screening.screen import LEAST_BLEND
from ..spatial.texture import Texture
from ..work.blending import lengthened, shortened
from ..work.pieces import Arrays
from .block import Block, BlockTask
from .restoration import restore_scene
from .routes import FEW_DATES, LEAST_KNOWN
from .sensors import SensorsBlock

# Ground that no date shows lies this many days from an observation.
NEVER = 2**16 - 1


class StandaloneTask(BlockTask):
    def solve(self, runtime: Runtime) -> Arrays:
        block = Standalone(self, runtime)
        block.find_outline()
        block.join_sensors()
        block.give_back_ground()
        if block.is_cloudy_series():
            block.screen()
            block.fill_in_time()
            block.limit_fills()
        elif block.shown:
            block.fill_as_scene()
        if self.options.texture == "natural" and block.fills:
            block.add_texture()
        block.keep_adjusted()
        block.count_days()
        return block.packed()


class _Noting(PartOfRun):
    """What a worker has to say travels with its result."""

    def __init__(self, runtime: Runtime, warnings: list[str]) -> None:
        super().__init__(runtime.feedback, 0, 1)
        self.warnings = warnings

    def info(self, message: str) -> None:
        """The choices are noted apart."""

    def warn(self, message: str) -> None:
        self.warnings.append(message)


class _BlockScene(ArrayScene):
    """The block's stored values as a `Scene`."""

    def __init__(self, block: Block, hidden: dict[int, np.ndarray]) -> None:
        self.block, self.hidden = block, hidden
        shape = *block.cube.extent.shape, len(block.cube.bands), len(block.images)
        super().__init__(np.broadcast_to(0, shape), np.broadcast_to(False, shape))

    def read(self, window: Window, channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = np.full((len(channels), *window.shape), np.nan)
        wanted = np.zeros(values.shape, bool)
        for row, (band, date) in enumerate(zip(*self.place(channels))):
            stored, states, *_ = self.block.images[date]
            state = states[(min(band, len(states) - 1), *window.slices)]
            wanted[row] = (state >= MASKED) & (state < OUTSIDE) & self.block.task.own[date]
            known = state < MASKED
            if date in self.hidden:
                known &= ~self.hidden[date][window.slices]
            if len(stored) and date in self.block.shown:
                np.copyto(values[row], stored[(band, *window.slices)], where=known)
        return values, wanted

    def name(self, channel: int) -> str:
        band = self.place(channel)[0]
        return f"the band {self.block.cube.bands[band] or band + 1}"


class Standalone(SensorsBlock):
    def find_outline(self) -> None:
        """Ground that any date shows is inside the scene, and so are stripes."""
        empty = np.ones(self.cube.extent.shape, bool)
        for image in self.images:
            empty &= (image.state >= ABSENT).all(0)
        if empty.any():
            footprint = Footprint(self.cube.extent, lambda part: empty[part.slices], self.runtime)
            outside = empty if empty.all() else footprint.outside(self.cube.extent)
            self.mark("outside", None, outside)
            for date, image in enumerate(self.images):
                self._set_state(date, outside & (image.state == ABSENT), OUTSIDE)

    def _set_state(self, date: int, where: np.ndarray, state: int) -> None:
        image = self.images[date]
        self.images[date] = image._replace(state=np.where(where, np.uint8(state), image.state))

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
            self._set_state(date, ground, KNOWN)
            self.mark("ground", date, ground)

    def is_cloudy_series(self) -> bool:
        options = self.task.options
        useful = sum(self.images[date].known.mean() > LEAST_KNOWN for date in self.shown)
        plain = self.cube.optics and options.method == "adaptive" and not options.valid_range
        return bool(
            plain and (useful > FEW_DATES or len(self.shown) > 2 * FEW_DATES) or self.coarse
        )

    def limit_fills(self) -> None:
        """To a little beyond what any date shows."""
        if not self.fills:
            return
        flat = self.values.reshape(*self.values.shape[:2], -1)
        ends = np.array([f.reduce(f.reduce(flat, 2), 0) for f in (np.fmin, np.fmax)])
        for date, (values, _) in self.fills.items():
            gains, offsets = self.units(date).T
            stored = np.sort(ends * gains + offsets, 0)
            limits = (np.transpose(list(map(with_overshoot, *stored))) - offsets) / gains
            low, high = np.sort(limits, 0).astype(np.float32)[..., None, None]
            np.clip(values, low, high, out=values)

    def fill_as_scene(self) -> None:
        """Few dates, and what is not light, take the routes that layers do."""
        cube, count, options = self.cube, len(self.images), self.task.options
        self.standardise()
        self.bands, scene = np.arange(len(cube.bands)), _BlockScene(self, {})
        names = cube.bands if cube.optics else [NOT_OPTICAL] * len(cube.bands)
        facts = Facts(
            days=cube.days if cube.dated else None,
            guides=~self.task.own,
            units=cube.units.swapaxes(0, 1).reshape(-1, 2),
            bands=[name for name in names for _ in range(count)],
            classes=lambda date, window: cube.read(date, window).classes,
        )
        options = replace(options, empty_dates="fill", texture="smooth", memory_mb=None)
        runtime = replace(
            self.runtime, feedback=_Noting(self.runtime, self.notes.setdefault("warnings", []))
        )
        restoration = restore_scene(
            scene, survey_scene(scene, runtime.quiet()), options, {}, runtime.quiet(), None, facts
        )
        dates = [date for date in range(count) if self.wants(date)]
        parts = [(cube.extent, self.bands * count + date) for date in dates]
        for date, (_, channels), found in zip(dates, parts, restoration.fills(parts, runtime)):
            self._keep_fills(date, [found[channel] for channel in channels])
            haze = [restoration.haze_left(channel) for channel in channels]
            self.notes.setdefault("screened", {})[self.task.numbers[date]] = [0, 1, *haze]
        self.notes["choices"] = restoration.choices

    def _keep_fills(self, date: int, fills: list[Fills]) -> None:
        image, marks = self.images[date], {k: v for each in fills for k, v in each.marks.items()}
        for name, flags in marks.items():
            if name == "suspect":
                flags = flags & (image.state == KNOWN).any(0)
                if date in self.shown:
                    self.blends[self.shown.index(date)] = flags
            self.mark(name, None if name in ("unguided", "unseen") else date, flags)
        if any(each.values is not None for each in fills):
            blank, (gains, offsets) = (
                np.full(self.cube.extent.shape, np.nan),
                self.units(date).T[..., None, None],
            )
            values = np.array([blank if each.values is None else each.values for each in fills])
            errors = np.array([blank if each.errors is None else each.errors for each in fills])
            self.keep(date, (values - offsets) / gains, errors / np.abs(gains))

    def add_texture(self) -> None:
        count, extent = len(self.images), self.cube.extent
        scene = _BlockScene(self, {self.shown[n]: blend > 0 for n, blend in self.blends.items()})
        texture = Texture(scene, survey_scene(scene, self.runtime.quiet()), self.task.options.seed)
        for date, (values, errors) in self.fills.items():
            channels, (gains, offsets) = (
                np.arange(len(values)) * count + date,
                self.units(date).T[..., None, None],
            )
            smooth = np.where(self.wanted(date), values * gains + offsets, np.nan)
            planes = zip(channels.tolist(), smooth, lengthened(errors) * np.abs(gains))
            fills = {channel: Fills({}, *pair) for channel, *pair in planes}
            found = texture.added_to(lambda *_, own=fills: own, extent, channels).values()  # type: ignore[misc]
            rough, sizes = np.array([(each.values, each.errors) for each in found]).swapaxes(0, 1)
            rough = np.where(np.isnan(rough), values, (rough - offsets) / gains).astype(np.float32)
            self.fills[date] = rough, shortened(np.nan_to_num(sizes) / (np.abs(gains) + TINY))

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
                if date in self.fills:
                    apart = np.abs(last - np.float32(days[date]))
                    nearest[date] = np.minimum(apart, nearest.get(date, NEVER)).astype(np.uint16)
        self.marks.update({f"days_{self.task.numbers[n]}": plane for n, plane in nearest.items()})
