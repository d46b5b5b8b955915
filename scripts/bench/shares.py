"""Where a run's processor time goes."""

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

from . import heading, row
from .large import ardennes, seconds_of, write_farmland

# A stage's time leaves out that of the stages that it calls.
STAGES = {
    "Understanding": ["raster.removing.understand"],
    "Reading": [
        "raster.sources.downloads.DownloadsCube._decode",
        "raster.sources.stack.Stack.read",
        "core.pipeline.cubes.FilledCube._task",
    ],
    "Statistics": ["raster.inpainting.survey_scene", "core.pipeline.restoration.find_value_rules"],
    "Screening": ["core.pipeline.block.Block.screen"],
    "The fill in time": ["core.pipeline.block.Block.fill_in_time"],
    "Groups": ["core.temporal.series.refine"],
    "Expected error": [
        "core.temporal.errors.ErrorModel.__init__",
        "core.temporal.errors.ErrorModel.of",
    ],
    "Blending and writing": ["raster.writing.assembly.Assembly.write"],
}


class _Clock(threading.local):
    inner = 0.0


def _measure(algorithm: str, parameters: dict[str, Any]) -> dict[str, float]:
    seconds: Any = Counter()
    clock = _Clock()

    def timing(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any, **options: Any) -> Any:
            outer, clock.inner, started = clock.inner, 0.0, time.thread_time()
            outcome = function(*args, **options)
            spent = time.thread_time() - started
            seconds[stage] += spent - clock.inner
            clock.inner = outer + spent
            return outcome

        return call

    with ExitStack() as patches:
        for stage, names in STAGES.items():
            for name in names:
                target = f"nlfctn_qgis.{name}"
                patches.enter_context(patch(target, timing(stage, resolve_name(target))))
        started = time.process_time()
        seconds_of(algorithm, {**parameters, "THREADS": 1})
        total = time.process_time() - started
    seconds["The rest"] = total - sum(seconds.values())
    return {stage: spent / total for stage, spent in seconds.items()}


def run() -> None:
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        seconds_of("inpaintseries", write_farmland(one, 128))  # Loads all the code.
        ardennes(512, slice(30, 60)).write(other)
        shares = [
            _measure("removeclouds", {"INPUT_FOLDER": other, "OUTPUT_ERROR": True}),
            _measure("inpaintseries", {**write_farmland(one, 1024), "EFFORT": 0}),
        ]
    columns = ["Stage", "Remove clouds, 512×512×6×30", "1024×1024×4×6, fast"]
    heading("Shares of the processor time, on one thread", columns)
    for stage in [*STAGES, "The rest"]:
        row(stage, *(f"{each.get(stage, 0):.0%}" for each in shares))
