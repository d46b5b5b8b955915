"""Runs a job on layers, from files to files."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from ..core.cube import Cube
from ..core.errors import InpaintError
from ..core.interpreting.interpretation import Interpretation, interpret
from ..core.masks.rules import Classifier
from ..core.pipeline.fills import NothingKnown, Restoration
from ..core.runtime import Feedback, Runtime, start_runtime
from ..core.scene import CELL_SIDE
from .gdal_calls import WRITE_CURE, explained
from .job import Job, Outputs
from .outcome import DateView, LayerOutcome, Outcome, Recorder
from .reading.names import band_in
from .reading.source import Sources
from .reporting.layer_notices import announce_layers, nothing_known
from .reporting.notices import announce_result, announce_size
from .reporting.proof import Proof
from .reporting.report import render_report
from .reporting.views import Viewer
from .results.restored import in_the_way
from .sources.dating import date_layers
from .sources.layer_files import Layer, open_layers
from .sources.layers import LayersCube, layer_cubes
from .tally import total
from .testing.proving import prove
from .writing.assembly import Assembly
from .writing.destination import Destination
from .writing.earlier import announce_set_aside, earlier_folder, set_aside
from .writing.fingerprints import fingerprint
from .writing.workspace import Workspace, open_workspace

# Where reading ends and writing begins, for the progress bar.
READ, SOLVED = 0.05, 0.92
# Under a limit this low, finished blocks go straight to the disk.
TIGHT_MEMORY = 384 * 2**20


def run_job(
    job: Job,
    feedback: Feedback | None = None,
    warnings: Sequence[str] = (),
    finish: Callable[[Outcome, Workspace], None] | None = None,
) -> Outcome:
    """Restores a job's inputs, and returns what was done.

    `warnings` are what the caller found, for the log and the report. `finish` may stage more files,
    which appear together with the results.
    """
    started, outcome, options = time.monotonic(), Outcome(), job.options
    feedback = Recorder(feedback or Feedback(), outcome.warnings)
    for warning in warnings:
        feedback.warn(warning)
    with ExitStack() as resources:
        sources = resources.enter_context(closing(Sources()))
        # Bad input is refused before anything is compiled.
        layers = _open_layers(job, sources, Runtime(feedback))
        cubes = layer_cubes(layers)
        destinations = {
            layer: _destination(layer, cube) for cube in cubes for layer in cube.targets
        }
        destinations = {layer: destinations[layer] for layer in layers if layer in destinations}
        products = [product for each in destinations.values() for product in each.products.values()]
        paths = [product.path for product in products] + ([job.report] if job.report else [])
        inputs = sources.files + job.polygon_files
        workspace = resources.enter_context(open_workspace(paths, inputs))
        for product in products:
            product.check(workspace)
        if job.folder:
            _make_way(job.folder, destinations.values(), workspace, Runtime(feedback))
        announce_size(products, 1, workspace.folder, feedback)
        runtime = resources.enter_context(
            start_runtime(options.threads, options.use_numba, feedback)
        )
        shares = np.cumsum([0] + [len(e.targets) * math.prod(e.grid.extent.shape) for e in cubes])
        written: dict[Layer, LayerOutcome] = {}
        for number, cube in enumerate(cubes):
            part = runtime.part(*shares[number : number + 2] / shares[-1])
            run = _CubeRun(cube, number, inputs, workspace, part)
            written.update(run.restore(destinations, outcome, is_alone=len(cubes) == 1))
        outcome.layers = [written[layer] for layer in destinations]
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


def _make_way(
    folder: str, destinations: Iterable[Destination], workspace: Workspace, runtime: Runtime
) -> None:
    blocking = [paths for each in destinations if (paths := in_the_way(each, runtime))]
    set_aside(chain(*blocking), earlier_folder(Path(folder)), workspace)
    announce_set_aside(workspace, len(blocking), runtime.feedback)


def _destination(layer: Layer, cube: LayersCube) -> Destination:
    return Destination(
        name=layer.name,
        mask_label=layer.mask_label,
        source=layer.source,
        outputs=layer.spec.outputs or Outputs(""),
        dates=layer.dates,
        period=layer.period,
        moments=layer.moments,
        places={number: cube.places[layer, number] for number in layer.bands},
        creation_options=layer.job.creation_options,
        forbids_zero=layer.cover.masks_own_zeros,
    )


@dataclass(frozen=True)
class _CubeRun:
    layers: LayersCube
    number: int
    inputs: Sequence[str]
    workspace: Workspace
    runtime: Runtime

    def restore(
        self, destinations: dict[Layer, Destination], outcome: Outcome, is_alone: bool
    ) -> dict[Layer, LayerOutcome]:
        layers, job, runtime = self.layers, self.layers.job, self.runtime
        cube = layers.cube(self.workspace.scratch(f"spool{self.number}"), runtime.part(0, READ))
        interpretation = interpret(cube, layers.description(), job.options, runtime)
        interpretation.announce(
            runtime.feedback, partial(announce_layers, layers, runtime.feedback)
        )
        fingerprint = _fingerprint(job, self.inputs, cube, interpretation)
        spare_bytes = max(job.options.memory_bytes - TIGHT_MEMORY, 0)
        restoration = Restoration(
            cube,
            interpretation,
            job.options,
            self.workspace.tile_store(self.number, fingerprint, spare_bytes // 6),
        )
        try:
            restoration.solve(runtime.part(READ, SOLVED))
        except NothingKnown:
            # Among several grids, an overcast one is left unfilled like any overcast date.
            if is_alone:
                raise nothing_known(layers) from None
        outcome.add(restoration, runtime.feedback)
        written = self._write(restoration, destinations)
        if job.report and not outcome.proof:
            outcome.proof = self._proof(restoration, written)
        return written

    def _proof(self, restoration: Restoration, written: dict[Layer, LayerOutcome]) -> Proof | None:
        """Tests the date that has the most of both gaps and known values."""

        def merit(pair: tuple[Layer, DateView]) -> int:
            tally = total(written[pair[0]].tallies[number] for number in pair[1].bands)
            return min(tally.known, tally.filled - tally.replaced)

        layer, view = best = max(
            ((layer, view) for layer, each in written.items() for view in each.views), key=merit
        )
        if not merit(best):
            return None
        places = [self.layers.places[layer, number] for number in view.shown]
        return prove(
            restoration, places[0][0], [band for _, band in places], layer.name, self.runtime
        )

    def _write(
        self, restoration: Restoration, destinations: dict[Layer, Destination]
    ) -> dict[Layer, LayerOutcome]:
        targets, written = self.layers.targets, {}
        cells = self.layers.grid.extent.cells(CELL_SIDE, CELL_SIDE)
        dates = sum(len(each.dates) for each in destinations.values())
        marks = np.linspace(SOLVED, 1, len(targets) + 1)
        for done, layer in enumerate(targets):
            viewer = Viewer(destinations[layer], dates)
            for view in viewer.views:
                view.kind = self.layers.model.kind, len(layer.bands) == 1 and band_in(layer.name)
            part = self.runtime.part(*marks[done : done + 2])
            written[layer] = Assembly(destinations[layer], restoration, cells, viewer, part).write(
                self.workspace
            )
        return written


def _fingerprint(
    job: Job, inputs: Sequence[str], cube: Cube, interpretation: Interpretation
) -> str:
    specs = [replace(spec, outputs=spec.outputs and Outputs("")) for spec in job.inputs]
    settings = replace(
        job, inputs=tuple(specs), options=job.options.deciding, report=None, creation_options=()
    )
    return fingerprint(
        settings, inputs, interpretation, cube.days.tolist(), interpretation.units.tolist()
    )
