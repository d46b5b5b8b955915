"""Declares the method's own settings, and the resources that a run may use."""

from __future__ import annotations

from qgis.core import QgsProcessingParameterNumber

from .base import DECIMAL, INTEGER, Algorithm, tr
from .parameters import Names, add_choice, add_integer, add_text


def add_tuning(to: Algorithm) -> None:
    add_choice(
        to,
        Names.METHOD,
        tr("Method"),
        [tr("Adaptive NL-FCTN"), tr("NL-FCTN as published"), tr("Global FCTN only")],
        tr(
            "The adaptive method tests its choices on hidden known values. The other two are for repeating the paper, and do poorly on clouds and stripes."
        ),
        advanced=True,
    )
    chosen = " " + tr("Unset means chosen from the data.")
    ranks = tr("R12, R13, ..., or one number for all; each 1 to 64.") + chosen
    add_integer(
        to, Names.PATCH_SIZE, tr("Patch size"), tr("The side of a patch: 2 to 32 pixels.") + chosen
    )
    add_integer(
        to, Names.GROUP_SIZE, tr("Group size"), tr("Similar patches in a group: 2 to 512.") + chosen
    )
    add_text(to, Names.GLOBAL_RANKS, tr("Global ranks"), ranks)
    add_text(to, Names.GROUP_RANKS, tr("Group ranks"), ranks)
    note = tr("Sweeps for each group; for the whole image with Global FCTN only.")
    add_integer(to, Names.ITERATIONS, tr("Iterations"), note + chosen)
    to.add(
        QgsProcessingParameterNumber(Names.RHO, tr("Rho"), DECIMAL, None, True, 0),
        tr("The proximal weight, which damps each sweep.") + chosen,
        advanced=True,
    )


def add_seed_and_threads(to: Algorithm) -> None:
    to.add(
        QgsProcessingParameterNumber(Names.SEED, tr("Random seed"), INTEGER, 0, True, 0),
        tr("The same seed, inputs and settings give the same result."),
        advanced=True,
    )
    add_integer(
        to,
        Names.THREADS,
        tr("Threads"),
        tr("Unset means all cores. The result does not depend on it."),
    )


def add_resources(to: Algorithm) -> None:
    add_seed_and_threads(to)
    note = tr(
        "It sets how many blocks are worked at once, and changes no value. At least 128; unset means 1536."
    )
    add_integer(to, Names.MEMORY_MB, tr("Memory limit (MB)"), note)
    note = tr("An address such as tcp://host:8786, to work the blocks on a cluster that you trust.")
    add_text(to, Names.SCHEDULER, tr("Dask scheduler"), note)
    note = tr("Such as COMPRESS=LZW|PREDICTOR=2. Lossy ones are refused.")
    add_text(to, Names.CREATION_OPTIONS, tr("GDAL creation options"), note)
