"""From downloads to scores, on a seeded sample of their blocks."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from ...core.cube import Cube
from ...core.errors import InpaintError
from ...core.interpreting.applying import band_order, interpreted
from ...core.pipeline.cubes import FilledCube
from ...core.pipeline.tasks import BlockTask
from ...core.runtime import Feedback, Runtime, start_runtime
from ...core.scene import Window
from ...core.work.executors import blocks_at_once
from ..masking.masks import PolygonMask
from ..products.guides import add_guides
from ..products.pixels import Library
from ..products.selection import Selection, find_scenes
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
    Hidden,
    clear_dates,
    parts_of_dates,
    whole_dates,
)
from .page import render_scores
from .scores import TrialScores
from .trial import Trial, clear_pixels, trials

# So many blocks are tested. Up to the second number are looked at, since some show no clear ground.
MOST_BLOCKS, MOST_TRIED = 6, 24


def validate(
    request: Request, tests: Collection[str], methods: list[str], feedback: Feedback
) -> TrialScores:
    """Writes the page, if the request's job has a report."""
    job = replace(request.job, options=replace(request.job.options, missed="replace"))
    with (
        closing(Library()) as library,
        start_runtime(job.options.threads, job.options.use_numba, feedback) as runtime,
    ):
        found = Selection(library)
        find_scenes(found, request.input_folder, request.corrections, runtime.quiet())
        if request.guide_folder:
            add_guides(found, request.guide_folder, request.corrections, runtime.quiet())
        while True:
            series = understand(chosen := found.copy(), request.query, runtime.quiet())
            period = request.start or min(series.shown), request.end or max(series.shown)
            days = result_days(request, period, series.shown, len(series.days), len(series.bands))
            announce_series(replace(request, job=job), chosen, series, feedback)
            try:
                downloads = DownloadsCube(series, days, library, job, request.wishes, runtime)
                downloads.interpretation.announce(feedback)
                scores = TrialScores([series.bands[band] for band in band_order(series.bands)])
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


class _Block(NamedTuple):
    """`inside` flags the pixels of the area that are this block's more than any other's."""

    task: BlockTask
    inside: np.ndarray
    number: int
    peak_bytes: int


def sampled_trials(
    downloads: DownloadsCube,
    days: Sequence[date],
    tests: Collection[str],
    methods: Sequence[str],
    runtime: Runtime,
) -> Iterator[Trial]:
    def screened(block: _Block) -> np.ndarray:
        return clear_pixels(block.task, runtime.quiet())

    def tried(plan: tuple[Cube, np.ndarray, Hidden]) -> list[Trial]:
        return list(trials(*plan, methods, downloads.job.options, runtime.quiet()))

    with tempfile.TemporaryDirectory() as folder:
        blocks, tested = _sampled_blocks(downloads, days, Path(folder), runtime), 0
        while batch := list(islice(blocks, MOST_BLOCKS - tested)):
            plans, few = [], tested + len(batch) < FOLDS
            peak = max(block.peak_bytes for block in batch)
            ahead = min(
                blocks_at_once(downloads.job.options.memory_bytes, peak), runtime.threads + 1
            )
            each: Callable[..., Any] = partial(runtime.map, ahead=ahead - 1) if ahead > 1 else map
            for block, clear in zip(batch, each(screened, batch)):
                if len(clear_dates(clear)) >= FEWEST_CLEAR_DATES:
                    # Few blocks are tested more often, so that all their dates have a turn.
                    plans += _plans(block, clear, tests, range(FOLDS) if few else [tested % FOLDS])
                    tested += 1
            for done, found in enumerate(each(tried, plans), 1):
                runtime.report(done / len(plans))
                yield from found


def _sampled_blocks(
    downloads: DownloadsCube, days: Sequence[date], folder: Path, runtime: Runtime
) -> Iterator[_Block]:
    """In a seeded order. Each reads only its own window."""
    options, windows, series = downloads.job.options, downloads.windows, downloads.series
    areas = downloads.wishes.areas and PolygonMask(downloads.wishes.areas, downloads.like, runtime)
    # The scores are in physical values, so logarithms are left out.
    interpretation = replace(
        downloads.interpretation, logarithmic=np.zeros(len(series.bands), bool)
    )

    def planned(windows: list[Window]) -> FilledCube:
        downloads.windows = windows
        cube = interpreted(downloads.cube(days, folder), interpretation)
        return FilledCube(cube, series.runs, options, {}, windows)

    runs = list(planned([]).runs)
    for number in np.random.default_rng(options.seed).permutation(len(windows) * len(runs))[
        :MOST_TRIED
    ]:
        filled = planned([window := windows[number // len(runs)]])
        inside = np.zeros(window.shape, bool)
        inside[window.overlap(series.area).within(window)] = True
        inside &= filled.lattice.weights(window) > 0.5
        if areas:
            inside &= areas.classes(1, window) > 0
        if inside.any():
            task = cast(BlockTask, filled.pieces([window], runs)[number % len(runs)].make())
            yield _Block(task, inside, number, filled.block_bytes)


def _plans(
    block: _Block, clear: np.ndarray, tests: Collection[str], folds: Collection[int]
) -> list[tuple[Cube, np.ndarray, Hidden]]:
    cube = replace(block.task.cube, asked=block.task.cube.asked & block.task.own)
    hidden = [whole_dates(cube, clear, block.inside, fold) for fold in folds if WHOLE in tests]
    if PARTS in tests:
        rng = np.random.default_rng((block.task.options.seed, block.number))
        hidden.append(parts_of_dates(cube, clear, block.inside, rng))
    return [(cube, clear, each) for each in hidden if each.taken]
