"""The trip for layers and arrays, which are worked whole: each series as a cube, and the rest in space."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..blocks import plan_runs
from ..cube import Optics
from ..errors import InpaintError
from ..options import MAX_CHANNELS, Options
from ..prepare.series import Series, plan_series
from ..prepare.survey import Survey, survey_scene
from ..prepare.values import ValueRules, find_value_rules
from ..runtime import Runtime
from ..scene import Facts, Fills, Scene, Window
from ..screening.optical import find_optics
from ..spatial.fill import FillInSpace
from ..spatial.texture import Texture
from ..work.executors import Dispatcher, Executor
from ..work.pieces import Store
from .cubes import FilledCube
from .routes import ScreenedScene, filled_in_time, is_striped

# More windows than this would only wait, in memory, to be written.
BLENDED_AHEAD = 3
# For the progress bar: what a value takes to be screened, and to be filled in time and in space.
SCREENING_COST, TIME_COST, SPACE_COST = 0.3, 1, 3


def check_size(shape: tuple[int, int, int, int]) -> None:
    if shape[2] * shape[3] > MAX_CHANNELS:
        raise InpaintError(
            f"There are {shape[2]} bands x {shape[3]} dates, and the limit is {MAX_CHANNELS} in "
            "all. Restore fewer bands or dates at a time."
        )


class Restoration:
    """`restore_scene` makes one. `may_leave_gaps` marks the channels of which some gaps may get
    no fill."""

    def __init__(
        self, rules: ValueRules, survey: Survey, facts: Facts, options: Options, store: Store
    ) -> None:
        self.rules, self.survey, self.facts, self.options = rules, survey, facts, options
        self.store, self.series, count = store, plan_series(survey, facts), rules.shape[3]
        self.guides = np.zeros(count, bool) if facts.guides is None else facts.guides
        self.places: dict[int, tuple[FilledCube, int]] = {}
        self.suspect_counts, self.haze = np.zeros(count), np.zeros(len(survey.means))
        self.limits, self.units = (
            np.full((2, len(self.haze)), np.nan),
            np.zeros((2, len(self.haze))),
        )
        self.bands, self.in_time = np.full(len(self.haze), -1), np.zeros(len(self.haze), bool)
        self.choices: list[str] = []
        self.texture: Texture | None = None

    def solve(self, complete: Dispatcher, runtime: Runtime) -> None:
        survey, options = self.survey, self.options
        optics = [self._optics(each, runtime) for each in self.series]
        costs, left, routed = [0.0], survey.wanted_counts.astype(float), []
        for series, looks in zip(self.series, optics):
            chosen = filled_in_time(
                series, bool(looks), np.zeros(len(series.dates)), survey, options
            )
            costs.append(SCREENING_COST * bool(looks) * survey.known_counts[series.channels].sum())
            costs[-1] += TIME_COST * left[series.channels[chosen]].sum()
            left[series.channels[chosen]] = 0
        ends = np.cumsum(costs) / (sum(costs) + SPACE_COST * left.sum() + 1)
        for number, (series, looks) in enumerate(zip(self.series, optics)):
            part = runtime.part(*ends[number : number + 2])
            routed.append(self._solve_series(f"series{number}", series, looks, complete, part))
        replaces = ~self.guides & (options.missed == "replace")
        ignored = self.suspect_counts.copy()
        for series in self.series:
            gappy = series.dates[survey.wanted_counts[series.channels].any(1)]
            # Stripes must match the haze that is kept around them, if no other date takes it on.
            if len(gappy) == 1 and not replaces[gappy].any() and is_striped(series, survey):
                ignored[gappy] = 0
        screened = ScreenedScene(self.rules, self.places, ignored, replaces, routed, survey)
        learnt = screened.surveyed(survey, options.texture == "natural", runtime.quiet())
        for series in self.series:
            if len(series.dates) > 1:
                self.limits[:, series.channels] = series.limits(learnt)
        self.may_leave_gaps = (learnt.known_counts == 0) & (survey.wanted_counts > 0)
        self.in_space = FillInSpace(screened, learnt, self.limits, options)
        self.choices += self.in_space.complete(self.store, complete, runtime.part(ends[-1], 1))
        if options.texture == "natural":
            self.texture = Texture(screened, learnt, options.seed)

    def _optics(self, series: Series, runtime: Runtime) -> Optics | None:
        survey, channels = self.survey, series.channels
        shown = (survey.known_counts[channels] > 0).sum(0)
        varied = (survey.lowest[channels] < survey.highest[channels]).any(0) & (
            shown > 0.8 * shown.max()
        )
        varied &= ~self.rules.logarithmic[channels].any(0)
        varied &= ~(
            np.isin(channels, [*self.rules.classes]) | (survey.known_counts[channels] == 0)
        ).all(0)
        optics = find_optics(series.names, varied, series.middles, series.spreads, len(channels))
        if optics and survey.is_scattered(channels.ravel()):
            asked = self.options.missed == "replace"
            if self.options.missed != "trust" and (asked or len(channels) > 1):
                (runtime.feedback.warn if asked else runtime.feedback.info)(
                    "Most known values stand alone among gaps, so clouds cannot be told from ground, "
                    "and missed ones are not looked for. Mask them yourself."
                )
            return None
        if optics is None and self.options.missed == "replace":
            runtime.feedback.warn(NOT_SCREENED)
        return optics

    def _solve_series(
        self,
        name: str,
        series: Series,
        optics: Optics | None,
        complete: Dispatcher,
        runtime: Runtime,
    ) -> np.ndarray:
        """Returns the channels that it takes care of. Cloud that the masks missed can change the
        route, and then the blocks are worked a second time."""
        survey, options, suspects = self.survey, self.options, np.zeros(len(series.dates))
        shown, worked = (
            survey.known_counts[series.channels] > 0,
            np.zeros(series.channels.shape, bool),
        )
        for attempt in range(2):
            chosen = filled_in_time(series, bool(optics), suspects, survey, options)
            fillable = chosen & (shown | (options.empty_dates == "fill"))
            self.in_time[series.channels] = fillable
            screens = not attempt and optics and options.missed != "trust"
            if not screens and not (fillable & ~worked).any():
                break
            cube = series.cube(self.rules, self.facts, optics, fillable, self.guides[series.dates])
            runs, worked = plan_runs(series.days[shown.any(1)]), fillable
            filled = FilledCube(cube, runs, self.store, f"{name}_{attempt}")
            filled.solve(options, complete, runtime.quiet() if attempt else runtime)
            suspects, haze = filled.screening_figures()
            self.places.update({int(date): (filled, n) for n, date in enumerate(series.dates)})
            self.suspect_counts[series.dates] = suspects
            self.haze[series.channels] = haze / np.abs(series.gains)
        self.units[:, series.channels] = series.gains, series.offsets
        self.bands[series.channels] = np.arange(series.channels.shape[1])
        for line in filled.describe(fillable.any(1)) if worked.any() else ():
            self.choices.append(line)
            runtime.feedback.info(f"Chosen: {line}.")
        return series.channels[chosen]

    def clear_sky(self, window: Window, date: int) -> np.ndarray:
        filled, place = self.places.get(date, (None, 0))
        return filled.clear_sky(place, window) if filled else np.ones(window.shape)

    def haze_left(self, channel: int) -> float:
        """The usual error of the channel's kept values, if its date has missed cloud."""
        return float(self.haze[channel])

    def fills(
        self, parts: Sequence[tuple[Window, np.ndarray]], runtime: Runtime
    ) -> Iterator[dict[int, Fills]]:
        """For each window, the fills of its channels, in the caller's units.

        Blocks are blended ahead on other threads. What reads the scene must stay on this one.
        """
        if self.texture is None:
            each_part = runtime.map(lambda part: self._smooth_fills(*part), parts, BLENDED_AHEAD)
        else:
            each_part = (self.texture.added_to(self._smooth_fills, *part) for part in parts)
        for (window, _), found in zip(parts, each_part):
            for channel, fills in found.items():
                if fills.values is not None and fills.errors is not None:
                    about = window, channel, fills.values, fills.errors
                    fills.values, fills.errors = self.rules.to_caller(*about)
            yield found

    def _smooth_fills(self, window: Window, channels: np.ndarray) -> dict[int, Fills]:
        found, dates = (
            self.in_space.read(self.store, window, channels),
            channels % self.rules.shape[3],
        )
        for date in set(dates.tolist()) & self.places.keys():
            (filled, place), own = (
                self.places[date],
                channels[(dates == date) & (self.bands[channels] >= 0)],
            )
            in_time = filled.fills(place, window, self.bands[own].tolist())
            for channel, fills in zip(own.tolist(), in_time.values()):
                if self.in_time[channel] and fills.values is not None and fills.errors is not None:
                    gain, offset = self.units[:, channel]
                    fills.values = np.clip((fills.values - offset) / gain, *self.limits[:, channel])
                    fills.errors, found[channel] = fills.errors / abs(gain), fills
                else:
                    marks = {k: v for k, v in fills.marks.items() if k in ("suspect", "in_doubt")}
                    found.setdefault(channel, Fills({})).marks.update(marks)
        return {channel: found.get(channel) or Fills({}) for channel in channels.tolist()}


NOT_SCREENED = (
    "The values do not look like reflectance or NDVI, so clouds that the masks missed are not looked "
    "for. If they are, name the bands, and say what they are multiplied by."
)


def restore_scene(
    scene: Scene,
    survey: Survey,
    options: Options,
    store: Store,
    runtime: Runtime,
    cluster: Executor | None = None,
    facts: Facts | None = None,
) -> Restoration:
    """Solve every piece that is needed and is not in `store` yet."""
    facts = facts or Facts()
    rules = find_value_rules(scene, survey, facts, options, runtime.feedback)
    if rules.differs:
        survey = survey_scene(rules, runtime.part(0, 0.02))
    if rules.logarithmic.any():
        facts = replace(facts, units=None)
    restoration = Restoration(rules, survey, facts, options, store)
    restoration.solve(Dispatcher(cluster, options.memory_bytes, runtime), runtime.part(0.02, 1))
    return restoration
