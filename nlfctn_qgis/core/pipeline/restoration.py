"""The whole trip for a scene: screen it, fill each date in time or in space, and hand out the fills."""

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
from ..screening.network import PASSES
from ..screening.optical import find_optics
from ..screening.screen import Screening
from ..series.timeline import Series, plan_series, plan_windows
from ..work import TileGrid, TileStore
from .executors import Dispatcher, Executor
from .in_space import FillInSpace
from .in_time import FillInTime
from .routes import ScreenedScene, can_be_screened, filled_in_time
from .texture import Texture

# Screening's rough share of a run's time, for the progress bar.
SCREENING_SHARE = {"fast": 0.35, "balanced": 0.2, "best": 0.08}
# More windows than this would only wait, in memory, to be written.
BLENDED_AHEAD = 3


@dataclass
class Restoration:
    """`may_leave_gaps` marks the channels of which some gaps may get no fill."""

    store: TileStore
    rules: ValueRules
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
        return self.screened.suspects(channel % self.screened.shape[3], window)

    def clearness(self, window: Window, channel: int) -> np.ndarray:
        return self.screened.clearness(channel % self.screened.shape[3], window)

    def haze_left(self, channel: int) -> float:
        """The usual error of the channel's kept values, if its date has missed cloud."""
        screening, place = self.screened.places.get(channel % self.screened.shape[3], (None, 0))
        if screening is None:
            return 0.0
        return float(screening.haze_left[place, screening.series.channels[place] == channel].sum())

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
            found.update(each.read(self.store, window, channels))
        return found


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
    marks = SCREENING_SHARE[options.effort] * np.array([0.1, 0.95, 1])
    rules = find_value_rules(scene, survey, facts, options, runtime.feedback)
    if rules.differs:
        survey = survey_scene(rules, runtime.part(0, marks[0]))
    if rules.logarithmic.any():
        facts = replace(facts, units=None)
    series = plan_series(survey, facts)
    windows = plan_windows(survey.extent, series, options.memory_bytes)
    replaces = np.full(scene.shape[3], options.missed == "replace")
    replaces &= True if facts.guides is None else ~facts.guides
    screenings, in_time = [], []
    for number, each in enumerate(series):
        optics = find_optics(each, survey, facts) if can_be_screened(each, survey, rules) else None
        looked_at = None if options.missed == "trust" else optics
        screenings.append(screening := Screening(each, looked_at, str(number), windows, store))
        part = runtime.part(*marks[:2]).part(number / len(series), (number + 1) / len(series))
        screening.run(rules, facts, PASSES - (options.effort == "fast"), complete, part)
        chosen = filled_in_time(screening, optics is not None, survey, options)
        in_time.append(FillInTime(rules, screening, chosen, replaces, survey, options))
    screened = ScreenedScene(
        rules, screenings, replaces, [each.channels for each in in_time], survey
    )
    learnt = screened.surveyed(survey, options.texture == "natural", runtime.part(*marks[1:]))
    in_space = FillInSpace(screened, learnt, _limits(series, learnt), options)

    costs = [3 * float(learnt.wanted_counts.sum()), *(each.cost for each in in_time)]
    ends = marks[2] + (1 - marks[2]) * np.cumsum([0, *costs]) / (sum(costs) + 1)
    doubtful = (learnt.known_counts == 0) & (survey.wanted_counts > 0)
    restoration = Restoration(store, rules, screened, in_space, in_time, doubtful)
    if options.texture == "natural":
        restoration.texture = Texture(screened, learnt, options.seed)
    restoration.choices = in_space.complete(store, complete, runtime.part(*ends[:2]))
    for number, fill in enumerate(in_time, 1):
        fill.complete(store, complete, runtime.part(*ends[number : number + 2]))
    if count := sum(len(each.dates) for each in in_time):
        restoration.choices.append(
            f"{count} of {scene.shape[3]} dates are predicted from the others, corrected by their "
            "own pixels and refined by FCTN on groups"
        )
        runtime.feedback.info(f"Chosen: {restoration.choices[-1]}.")
    return restoration


def _limits(series: Sequence[Series], survey: Survey) -> np.ndarray:
    limits = np.full((2, len(survey.means)), np.nan)
    for each in series:
        if len(each.dates) > 1:
            limits[:, each.channels] = each.limits(survey)
    return limits
