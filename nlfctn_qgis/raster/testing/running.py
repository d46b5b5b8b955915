"""From downloads to scores, on a seeded sample of their blocks."""

from __future__ import annotations

import tempfile
from collections.abc import Collection, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.errors import InpaintError
from ...core.pipeline.block import BlockTask
from ...core.pipeline.cubes import FilledCube
from ...core.runtime import Feedback, Runtime, start_runtime
from ...core.scene import Window
from ..masking.masks import PolygonMask
from ..products.pixels import Library
from ..products.selection import Selection, add_guides, find_scenes
from ..products.understanding import understand
from ..removing import Request, announce_series, leave_out, result_days
from ..sources.downloads import DownloadsCube
from ..sources.mosaics import BrokenScene
from ..writing.workspace import write_page
from .hiding import (
    FEWEST_CLEAR_DATES,
    FOLDS,
    PARTS,
    WHOLE,
    clear_dates,
    parts_of_dates,
    whole_dates,
)
from .page import render_scores
from .scores import Scores
from .trial import Trial, clear_pixels, trials

# So many blocks are tested. Up to the second number are looked at, since some show no clear ground.
MOST_BLOCKS, MOST_TRIED = 6, 24


def validate(
    request: Request, tests: Collection[str], methods: list[str], feedback: Feedback
) -> Scores:
    """Writes the page, if the request's job has a report."""
    job = replace(request.job, options=replace(request.job.options, missed="replace"))
    with (
        closing(Library()) as library,
        start_runtime(job.options.threads, job.options.use_numba, feedback) as runtime,
    ):
        found = Selection(library)
        find_scenes(found, request.input_folder, request.corrections, runtime.quiet())
        if request.guide_folder:
            add_guides(found, request.guide_folder, runtime.quiet())
        while True:
            series = understand(chosen := found.copy(), request.query, runtime.quiet())
            period = request.start or min(series.shown), request.end or max(series.shown)
            days = result_days(request, period, series.shown, len(series.days), len(series.bands))
            announce_series(replace(request, job=job), chosen, series, feedback)
            scores = Scores(series.bands)
            try:
                downloads = DownloadsCube(series, days, library, job, request.wishes, runtime)
                with closing(downloads):
                    for trial in sampled_trials(downloads, days, tests, methods, runtime):
                        scores.add(trial)
                break
            except BrokenScene as error:
                leave_out(error, found)
        inputs = [*library.sources.files, *job.polygon_files]
    if not scores.examples:
        raise InpaintError(
            f"Too few dates are clear for a test: it needs {FEWEST_CLEAR_DATES} that show most of the "
            "ground, and hides one between them. Add scenes, or choose a longer period."
        )
    for test in set(tests) - scores.examples.keys():
        feedback.warn(f"No {test} could be hidden, so that test is left out. Add clear scenes.")
    if job.report:
        credits = sorted({scene.credit for scene in series.scenes} - {""})
        write_page(job.report, render_scores(scores, methods, credits), inputs)
    return scores


def sampled_trials(
    downloads: DownloadsCube,
    days: list,
    tests: Collection[str],
    methods: list[str],
    runtime: Runtime,
) -> Iterator[Trial]:
    options, windows = downloads.job.options, downloads.windows
    rng, area = np.random.default_rng(options.seed), downloads.series.area
    polygons = downloads.wishes.areas and PolygonMask(
        downloads.wishes.areas, downloads.like, runtime
    )
    with tempfile.TemporaryDirectory() as folder:
        cube = downloads.cube(days, Path(folder))
        runs = FilledCube(cube, downloads.series.runs, {}, windows=windows).runs
        order = rng.permutation(len(windows) * len(runs))[:MOST_TRIED].tolist()
        count, tested = min(len(order), MOST_BLOCKS), 0
        while order and tested < count:
            batch, order, blocks = order[: count - tested], order[count - tested :], []
            for number in batch:
                downloads.windows = [window := windows[number // len(runs)]]
                cube = downloads.cube(days, Path(folder))
                filled = FilledCube(cube, downloads.series.runs, {}, windows=[window])
                inside = _inside(window, area, filled.lattice.weights(window))
                if polygons:
                    inside &= polygons.classes(1, window) > 0
                blocks.append((filled.pieces(options)[number % len(runs)].make(), inside, number))
            found = runtime.map(lambda block: clear_pixels(block[0], runtime.quiet()), blocks)
            plans = []
            for (task, inside, number), clear in zip(blocks, found):
                if inside.any() and len(clear_dates(clear)) >= FEWEST_CLEAR_DATES:
                    # Few blocks are tested more often, so that all their dates have a turn.
                    folds = range(FOLDS) if count < FOLDS else [tested % FOLDS]
                    plans += _plans(task, clear, inside, tests, folds, number)
                    tested += 1
            results = runtime.map(
                lambda plan: list(trials(*plan, methods, options, runtime.quiet())), plans
            )
            for done, each in enumerate(results, 1):
                runtime.report((tested - len(batch) * (1 - done / len(plans))) / count)
                yield from each


def _inside(window: Window, area: Window, weights: np.ndarray) -> np.ndarray:
    """The pixels of the area that are this window's more than any other's."""
    inside = np.zeros(window.shape, bool)
    inside[window.overlap(area).within(window)] = True
    return inside & (weights > 0.5)


def _plans(
    task: BlockTask,
    clear: np.ndarray,
    inside: np.ndarray,
    tests: Collection[str],
    folds: Collection[int],
    number: int,
) -> list[tuple]:
    cube = replace(task.cube, asked=task.cube.asked & task.own)
    hidden = [whole_dates(cube, clear, inside, fold) for fold in folds if WHOLE in tests]
    if PARTS in tests:
        rng = np.random.default_rng((task.options.seed, number))
        hidden.append(parts_of_dates(cube, clear, inside, rng))
    return [(cube, clear, each) for each in hidden if each.taken]
