"""Where a run's processor time goes, and how near its two largest stages are to the machine's limit."""

from __future__ import annotations

import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pkgutil import resolve_name
from typing import Any
from unittest.mock import patch

import numpy as np

from nlfctn_qgis.core.kernels import jit
from nlfctn_qgis.core.kernels.backend import single_threaded_blas
from nlfctn_qgis.core.kernels.jit.batch import GroupBatch

from . import ROUNDS, heading, row, timed
from .large import seconds_of, write_farmland, write_scrub

SOLVES, GROUPS = "Solves of the start and the edges", "Groups"
# A stage's time leaves out that of the stages that it calls.
STAGES = {
    "Reading": ["raster.reading.stack.Stack.read"],
    "Statistics and overview": [
        "raster.inpainting.survey_scene",
        "core.pipeline.restoration.survey_scene",
        "core.prepare.overview.TileReader.__init__",
        "core.prepare.overview.TileReader.read",
    ],
    "Screening": ["core.screening.screen.ScreenTask.solve", "core.screening.screen._task"],
    "Fill in time": [
        "core.pipeline.in_time.PredictionTask.solve",
        "core.pipeline.in_time.FillInTime._task",
    ],
    "Covariances and validation": ["core.pipeline.in_space.calibrate"],
    "Setting up the solves": [
        "core.start.guided.GapField.__init__",
        "core.start.guided.GuidedSolver.__init__",
    ],
    SOLVES: ["core.start.guided.GuidedSolver.solve"],
    "Matching": ["core.methods.adaptive.find_groups"],
    GROUPS: ["core.methods.adaptive.complete_groups"],
    "Expected error": [
        "core.pipeline.tiling.describe_gaps",
        "core.tuning.calibration.fit_error_model",
    ],
    "Blending and writing": ["raster.writing.assembly.Assembly.write"],
}


class _Clock(threading.local):
    inner = 0.0


def _measure(parameters: dict[str, Any]) -> tuple[Counter[str], dict[str, float]]:
    """Each stage's share, and the two largest ones' multiply-adds a second."""
    seconds: Any = Counter()
    work, clock = Counter[str](), _Clock()

    def timing(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any, **options: Any) -> Any:
            outer, clock.inner, started = clock.inner, 0.0, time.thread_time()
            outcome = function(*args, **options)
            spent = time.thread_time() - started
            seconds[stage] += spent - clock.inner
            clock.inner = outer + spent
            return outcome

        return call

    def counting(stage: str, function: Any, count: Callable[..., int]) -> Callable[..., Any]:
        def call(*args: Any) -> Any:
            work[stage] += count(*args)
            return function(*args)

        return call

    counted = (
        (jit, "energy_product", SOLVES, lambda *args: len(args[3]) * args[4].size),
        (GroupBatch, "fit", GROUPS, lambda batch, *_: batch.count * batch.plan.multiply_adds),
    )
    with ExitStack() as patches:
        for stage, names in STAGES.items():
            for name in names:
                target = f"nlfctn_qgis.{name}"
                patches.enter_context(patch(target, timing(stage, resolve_name(target))))
        for owner, name, stage, count in counted:
            patches.enter_context(
                patch.object(owner, name, counting(stage, getattr(owner, name), count))
            )
        started = time.process_time()
        seconds_of("inpaintseries", {**parameters, "THREADS": 1})
        total = time.process_time() - started
    seconds["The rest"] = total - sum(seconds.values())
    rates = {stage: work[stage] / seconds[stage] for stage in work}
    return Counter({stage: spent / total for stage, spent in seconds.items()}), rates


def run() -> None:
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        seconds_of("inpaintseries", write_farmland(one, 128))  # Loads all the code.
        farmland, scrub = write_farmland(one, 1024), write_scrub(other, 512)
        jobs = [{**farmland, "EFFORT": 0}, farmland, {**scrub, "EFFORT": 0}]
        shares, rates = zip(*map(_measure, jobs))
    heading(
        "Shares of the processor time, on one thread",
        ["Stage", "1024×1024×4×6, fast", "The same, balanced", "512×512×4×30, fast"],
    )
    for stage in [*STAGES, "The rest"]:
        row(stage, *(f"{each[stage]:.0%}" for each in shares))
    square = np.ones((1500, 1500), np.float32)
    with single_threaded_blas():
        peak = len(square) ** 3 / min(timed(np.matmul, square, square)[1] for _ in range(ROUNDS))
    heading("At balanced effort, on one core", ["Stage", "GFlop/s", "Of a large matrix product's"])
    for stage, rate in rates[1].items():
        row(stage, 2e-9 * rate, f"{rate / peak:.0%}")
