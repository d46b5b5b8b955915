"""Runs a job, from files to files."""

from __future__ import annotations

import hashlib
import os
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from ..core.errors import InpaintError
from ..core.pipeline.restoration import check_size, restore_scene
from ..core.prepare.survey import Survey, survey_scene
from ..core.runtime import Feedback, Runtime, start_runtime
from ..core.scene import CELL_SIDE, Facts
from ..core.work.executors import Executor, cluster_for
from .gdal_calls import WRITE_CURE, explained
from .job import Job
from .masking.mask_rules import Classifier
from .outcome import LayerOutcome, Outcome, Recorder
from .reading.names import band_in
from .reading.source import Sources
from .reporting.notices import announce_gaps, announce_result, announce_size
from .reporting.report import render_report
from .reporting.views import Viewer
from .sources.chronology import date_layers
from .sources.layer import Layer, open_layers
from .sources.outline import find_outline
from .sources.stack import Stack, build_stacks
from .writing.assembly import Assembly, batches_of, products_of
from .writing.formats import Product
from .writing.workspace import TILE_FORMAT, Workspace, open_workspace


def run_job(
    job: Job,
    feedback: Feedback | None = None,
    warnings: Sequence[str] = (),
    finish: Callable[[Outcome, Workspace], None] | None = None,
) -> Outcome:
    """`warnings` are what the caller found, for the log and the report. `finish` may stage more
    files, which appear together with the results."""
    started, outcome, options = time.monotonic(), Outcome(), job.options
    feedback = Recorder(feedback or Feedback(), outcome.warnings)
    for warning in warnings:
        feedback.warn(warning)
    with ExitStack() as resources:
        sources = resources.enter_context(closing(Sources()))
        # Bad input is refused before anything is compiled.
        layers = _open_layers(job, sources, Runtime(feedback))
        stacks = build_stacks(layers)
        for stack in stacks:
            check_size(stack.shape)
        products = {
            layer: products_of(layer, layer.spec.outputs) for layer in layers if layer.spec.outputs
        }
        paths = [product.path for each in products.values() for product in each.values()]
        inputs = sources.files + job.polygon_files
        workspace = resources.enter_context(
            open_workspace([*paths, job.report] if job.report else paths, inputs)
        )
        for each in products.values():
            for product in each.values():
                product.check(workspace)
        announce_size(
            [p for each in products.values() for p in each.values()], 1, workspace.folder, feedback
        )

        runtime = resources.enter_context(
            start_runtime(options.threads, options.use_numba, feedback)
        )
        cluster = resources.enter_context(cluster_for(options, runtime))
        shares = np.cumsum(
            [0] + [len(stack.targets) * np.prod(stack.shape[:2]) for stack in stacks]
        )
        parts = [runtime.part(*shares[n : n + 2] / shares[-1]) for n in range(len(stacks))]
        written: dict[Layer, LayerOutcome] = {}
        for number, (stack, part) in enumerate(zip(stacks, parts)):
            run = _StackRun(job, stack, workspace, part, cluster)
            written.update(run.restore(number, products, inputs, outcome))
        outcome.layers = [written[layer] for layer in products]
        announce_result(outcome, job, feedback)
        outcome.seconds = time.monotonic() - started
        if job.report:
            with explained(f"Cannot write {job.report}", WRITE_CURE):
                workspace.stage(job.report).write_text(
                    render_report(outcome, job), "utf-8", "replace"
                )
        if finish:
            finish(outcome, workspace)
        runtime.report(1)
    return outcome


def _open_layers(job: Job, sources: Sources, runtime: Runtime) -> list[Layer]:
    Classifier(job.rule)
    most = max(sources.open(spec.raster).count for spec in job.inputs if spec.outputs)
    if not all(1 <= number <= most for number in job.bands):
        raise InpaintError(
            f"The bands to restore are {list(job.bands)}, but the input has bands 1 to {most}. "
            "Choose among those, or leave the list empty for all."
        )
    layers = open_layers(job, sources, runtime)
    date_layers(layers, job, runtime.feedback)
    return layers


class _StackRun:
    def __init__(
        self,
        job: Job,
        stack: Stack,
        workspace: Workspace,
        runtime: Runtime,
        cluster: Executor | None,
    ) -> None:
        self.job, self.stack, self.workspace = job, stack, workspace
        self.runtime, self.cluster = runtime, cluster

    def restore(
        self,
        number: int,
        products: dict[Layer, dict[str, Product]],
        inputs: list[str],
        outcome: Outcome,
    ) -> dict[Layer, LayerOutcome]:
        stack, options, runtime = self.stack, self.job.options, self.runtime
        # Reading and writing take a larger share of a quick run.
        edge = 0.08 if (options.method, options.effort) == ("adaptive", "fast") else 0.02
        find_outline(stack.targets, stack.alignments, runtime.part(0, edge / 4))
        survey = survey_scene(stack, runtime.part(edge / 4, edge))
        announce_gaps(stack, survey, self.job, runtime.feedback)
        facts = stack.facts()
        store = self.workspace.tile_store(number, self._fingerprint(survey, facts, inputs))
        restoration = restore_scene(
            stack, survey, options, store, runtime.part(edge, 1 - edge), self.cluster, facts
        )
        outcome.choices += restoration.choices
        dates = sum(len(layer.dates) for layer in products)
        kinds = {layer: each.kind for each in stack.dates for layer, _ in each.bands}
        written, marks = {}, np.linspace(1 - edge, 1, len(stack.targets) + 1)
        cells = stack.grid.extent.cells(CELL_SIDE, CELL_SIDE)
        # One queue for all layers, so that the next is blended while this one is written.
        parts = [
            (cell, np.array([stack.channels_of(layer)[number] for number in batch]))
            for layer in stack.targets
            for cell in cells
            for batch in batches_of(layer)
        ]
        fills = restoration.fills(parts, runtime)
        for done, layer in enumerate(stack.targets):
            channels = stack.channels_of(layer)
            leaves_gaps = bool(restoration.may_leave_gaps[list(channels.values())].any())
            part = runtime.part(marks[done], marks[done + 1])
            viewer = Viewer(layer, dates)
            for view in viewer.views:
                view.kind = kinds[layer], len(layer.bands) == 1 and band_in(layer.name)
            assembly = Assembly(layer, products[layer], channels, leaves_gaps, viewer, part)
            written[layer] = assembly.write(cells, fills, restoration.haze_left, self.workspace)
        return written

    def _fingerprint(self, survey: Survey, facts: Facts, inputs: list[str]) -> str:
        """Of all that decides the tiles. Where they are solved does not."""
        job = self.job
        options = replace(
            job.options, threads=None, memory_mb=None, scheduler=None, texture="smooth"
        )
        specs = ascii(
            [(spec.raster, spec.masks, spec.rule, bool(spec.outputs)) for spec in job.inputs]
        )
        # QGIS writes statistics into .aux.xml files as it draws.
        stats = [(path, os.stat(path)) for path in inputs if not path.endswith(".aux.xml")]
        files = [(path, stat.st_size, stat.st_mtime_ns) for path, stat in stats]
        settings = (
            TILE_FORMAT,
            options,
            specs,
            files,
            job.rule,
            job.fill_nodata,
            job.bands,
            job.bands_per_date,
            job.keep_out,
            job.keep_in,
            facts.kinds,
            facts.bands,
        )
        digest = hashlib.sha256(ascii(settings).encode())
        for array in (
            survey.means,
            survey.known,
            survey.wanted,
            facts.days,
            facts.units,
            facts.ranges,
        ):
            digest.update(b"" if array is None else array.tobytes())
        return digest.hexdigest()[:16]
