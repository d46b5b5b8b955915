"""The whole trip for a scene: screen it, fill in space and in time, and hand out the fills."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import InpaintError
from ..options import MAX_CHANNELS, Options
from ..prepare.survey import Survey, survey_scene
from ..prepare.values import ValueRules, find_value_rules
from ..runtime import Runtime
from ..scene import Facts, Fills, Scene, Window
from ..screening.saturation import Saturation
from ..screening.screen import ScreenedScene, screen_scene
from ..series.timeline import plan_series, plan_windows
from ..work import TileGrid, TileStore
from .executors import Dispatcher, Executor
from .in_space import FillInSpace
from .in_time import FillInTime
from .texture import Texture

# Screening's rough share of a run's time, for the progress bar.
SCREENING_SHARE = {"fast": 0.15, "balanced": 0.05, "best": 0.02}
# Two fills that disagree are less sure than either says: this share of their squared difference.
DISAGREEMENT = 0.3
# More windows than this would only wait, in memory, to be written.
BLENDED_AHEAD = 3


@dataclass
class Restoration:
    """`may_leave_gaps` marks the channels of which some gaps may get no fill."""

    store: TileStore
    rules: ValueRules
    saturation: Saturation
    screened: ScreenedScene
    in_space: FillInSpace
    in_time: list[FillInTime]
    may_leave_gaps: np.ndarray
    choices: list[str] = field(default_factory=list)
    texture: Texture | None = None

    @property
    def grid(self) -> TileGrid:
        return self.in_space.grid

    def suspects(self, window: Window, channel: int) -> np.ndarray | None:
        """Where the channel's known values were taken for missed cloud, if anywhere."""
        date = channel % self.screened.shape[3]
        found = self.screened.suspects(date, window)
        if date in self.saturation.passing:
            return self.saturation.clouds(date, window) | (False if found is None else found)
        return found

    def fade_replacements(
        self, window: Window, channel: int, fills: Fills, own: np.ndarray, missed: np.ndarray
    ) -> None:
        """Moves the fills of `missed` values towards their `own`, where they are not firm."""
        date = channel % self.screened.shape[3]
        firmness = self.screened.firmness(date, window)
        if firmness is not None:
            soft = missed & (firmness < 1)
            if date in self.saturation.passing:
                soft &= ~self.saturation.clouds(date, window)
            fills.values[soft] += (1 - firmness[soft]) * (own[soft] - fills.values[soft])

    def fills(
        self, parts: Sequence[tuple[Window, np.ndarray]], runtime: Runtime
    ) -> Iterator[dict[int, Fills]]:
        """For each window, in the caller's units, the fills of those of its channels that have any.

        Tiles are blended ahead on other threads. What reads the scene must stay on this one.
        """
        if self.texture is None:
            each_part = runtime.map(lambda part: self._smooth_fills(*part), parts, BLENDED_AHEAD)
        else:
            each_part = (self.texture.added_to(self._smooth_fills, *part) for part in parts)
        for (window, _), found in zip(parts, each_part):
            for channel, fills in found.items():
                fills.values, fills.errors = self.rules.to_caller(
                    window, channel, fills.values, fills.errors
                )
            yield found

    def _smooth_fills(self, window: Window, channels: np.ndarray) -> dict[int, Fills]:
        found = {
            channel: Fills(*planes)
            for channel, planes in self.in_space.read(self.store, window, channels).items()
        }
        for each in self.in_time:
            for channel, (values, errors, trust) in each.read(self.store, window, channels).items():
                other = Fills(values, errors)
                found[channel] = _mixed(found[channel], other, trust) if channel in found else other
        return found


def _mixed(own: Fills, other: Fills, trust: np.ndarray) -> Fills:
    difference = own.values - other.values
    values = other.values + trust * difference
    squares = trust * own.errors**2 + (1 - trust) * other.errors**2
    errors = np.sqrt(squares + DISAGREEMENT * trust * (1 - trust) * difference**2)
    for lone, lacking in ((own, np.isnan(other.values)), (other, np.isnan(own.values))):
        np.copyto(values, lone.values, where=lacking)
        np.copyto(errors, lone.errors, where=lacking)
    return Fills(values, errors, own.unguided)


def check_size(shape: tuple[int, int, int, int]) -> None:
    if shape[2] * shape[3] > MAX_CHANNELS:
        raise InpaintError(
            f"There are {shape[2]} bands x {shape[3]} dates, and the limit is {MAX_CHANNELS} in "
            "all. Restore fewer bands or dates at a time."
        )


def restore_scene(
    scene: Scene,
    survey: Survey,
    options: Options,
    store: TileStore,
    runtime: Runtime,
    cluster: Executor | None = None,
    facts: Facts | None = None,
) -> Restoration:
    """Solve every piece that is needed and is not in `store` yet."""
    facts, complete = facts or Facts(), Dispatcher(cluster, runtime)
    marks = SCREENING_SHARE[options.effort] * np.array([0.15, 0.85, 1])
    rules = find_value_rules(scene, survey, facts, options, runtime.feedback)
    given = survey
    if rules.differs:
        survey = survey_scene(rules, runtime.part(0, marks[0]))
    saturation = Saturation(rules, given, survey, facts, options)
    if saturation.passing:
        survey = survey_scene(saturation, runtime.quiet())
    if rules.logarithmic.any():
        facts = replace(facts, units=None)
    series = plan_series(survey, facts)
    windows = plan_windows(survey.extent, series, options.memory_bytes)
    looking = replace(options, missed="trust") if rules.classes else options
    screened = screen_scene(
        saturation,
        survey,
        series,
        windows,
        facts,
        looking,
        store,
        complete,
        runtime.part(*marks[:2]),
    )
    learnt = survey_scene(screened, runtime.part(*marks[1:]), survey, screened.changed_dates)

    in_time = [FillInTime(screened, part, survey, learnt, options) for part in screened.parts]
    limits = np.full((2, len(survey.means)), np.nan)
    for each in series:
        if len(each.dates) > 1:
            limits[:, each.channels] = each.limits(learnt)
    in_space = FillInSpace(screened, learnt, limits, options)
    # A value filled in space takes about this many times as long as one filled in time.
    costs = [2 / SCREENING_SHARE[options.effort] * float(learnt.wanted_counts.sum())]
    costs += [float(survey.wanted_counts[e.series.channels[e.dates]].sum()) for e in in_time]
    ends = marks[2] + (1 - marks[2]) * np.cumsum([0, *costs]) / (sum(costs) + 1)
    doubtful = (learnt.known_counts == 0) & (survey.wanted_counts > 0)
    restoration = Restoration(store, rules, saturation, screened, in_space, in_time, doubtful)
    if options.texture == "natural":
        restoration.texture = Texture(screened, learnt, options.seed)
    restoration.choices = in_space.complete(store, complete, runtime.part(*ends[:2]))
    for number, fill in enumerate(in_time, 1):
        fill.complete(store, complete, runtime.part(*ends[number : number + 2]))
    if count := sum(len(each.dates) for each in in_time):
        restoration.choices.append(
            f"{count} dates that are hazy or hidden are filled in whole or part from the others"
        )
        runtime.feedback.info(f"{restoration.choices[-1]}.")
    return restoration
