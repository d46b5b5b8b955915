"""Reads the shared parameters into a job. Imported at the first run."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingContext

from ...core.masks.kinds import MaskRule, MaskType
from ...core.masks.rules import Classifier, parse_band_numbers, parse_valid_range
from ...core.options import (
    EFFORTS,
    EMPTY_DATES,
    KINDS,
    METHODS,
    MISSED,
    TEXTURES,
    Options,
    parse_ranks,
)
from ...core.work.executors import scheduler_address
from ...raster.job import FillNoData, Job, Overrides
from ...raster.products.bands import parse_band_names
from ...raster.reading.dates import parse_dates
from ...raster.writing.formats import parse_creation_options
from . import settings
from .base import Algorithm, Parameters, as_text, is_unset
from .layers import one_mask
from .parameters import Names


class Given:
    """A run's parameters. One that the algorithm does not have counts as unset."""

    def __init__(
        self, algorithm: Algorithm, parameters: Parameters, context: QgsProcessingContext
    ) -> None:
        self.algorithm, self.parameters, self.context = algorithm, parameters, context

    def _read(self, reader: Any, name: str, unset: Any) -> Any:
        declared = self.algorithm.parameterDefinition(name) is not None
        return reader(self.parameters, name, self.context) if declared else unset

    def number(self, name: str) -> Any:
        # The modeler and batch dialogs of some QGIS versions store an unset number as 0.
        return self._read(self.algorithm.optional_number, name, None) or None

    def number_or_zero(self, name: str) -> Any:
        """Reads a number for which 0 has a meaning of its own."""
        return self._read(self.algorithm.optional_number, name, None)

    def text(self, name: str) -> str:
        value = self.parameters.get(name)
        if isinstance(value, (list, tuple)) and self.algorithm.parameterDefinition(name):
            return ", ".join(map(as_text, value))
        return (
            ""
            if is_unset(value)
            else self._read(self.algorithm.parameterAsString, name, "").strip()
        )

    def choice(self, name: str) -> int:
        return self._read(self.algorithm.parameterAsEnum, name, 0)

    def switch(self, name: str) -> bool:
        return self._read(self.algorithm.parameterAsBoolean, name, False)

    def folder(self, name: str) -> str:
        # Windows's "Copy as path" adds quotes.
        return self._read(self.algorithm.parameterAsFile, name, "").strip().strip('"')

    def rule(self) -> MaskRule:
        rule = MaskRule(
            MaskType(self.choice(Names.MASK_TYPE)),
            self.text(Names.MASK_VALUES),
            self.number(Names.MASK_BAND),
            self._read(self.algorithm.parameterAsInt, Names.MASK_BUFFER, 0),
        )
        Classifier(rule)
        return rule

    def overrides(self) -> Overrides:
        return Overrides(
            band_names=parse_band_names(self.text(Names.BAND_NAMES)),
            nodata=self.number_or_zero(Names.NODATA),
            scale=self.number(Names.VALUE_SCALE),
            offset=self.number_or_zero(Names.VALUE_OFFSET),
        )

    def job(self, numbered_bands: bool = True) -> Job:
        """Without inputs or a report."""
        options = Options(
            method=METHODS[self.choice(Names.METHOD)],
            effort=EFFORTS[self.choice(Names.EFFORT)],
            seed=self.number(Names.SEED) or 0,
            patch_size=self.number(Names.PATCH_SIZE),
            group_size=self.number(Names.GROUP_SIZE),
            global_ranks=parse_ranks(self.text(Names.GLOBAL_RANKS), "global ranks"),
            group_ranks=parse_ranks(self.text(Names.GROUP_RANKS), "group ranks"),
            iterations=self.number(Names.ITERATIONS),
            rho=self.number(Names.RHO),
            threads=self.number(Names.THREADS),
            memory_mb=self.number(Names.MEMORY_MB),
            scheduler=self.text(Names.SCHEDULER) or None,
            use_numba=settings.use_numba(),
            missed=MISSED[self.choice(Names.MISSED_CLOUDS)],
            empty_dates=EMPTY_DATES[self.choice(Names.EMPTY_DATES)],
            valid_range=parse_valid_range(self.text(Names.VALID_RANGE)),
            texture=TEXTURES[self.choice(Names.TEXTURE)],
            kind=KINDS[self.choice(Names.DATA_KIND)],
            max_days=self.number(Names.MAX_DAYS),
            max_distance=self.number(Names.MAX_DISTANCE),
        )
        if options.scheduler:
            scheduler_address(options.scheduler)
        return Job(
            (),
            self.rule(),
            FillNoData(self.choice(Names.FILL_NODATA)),
            parse_band_numbers(self.text(Names.BANDS)) if numbered_bands else (),
            self.number(Names.BANDS_PER_DATE),
            options,
            parse_creation_options(self.text(Names.CREATION_OPTIONS)),
            dates=parse_dates(self.text(Names.DATES)),
            keep_out=one_mask(self.algorithm, self.parameters, Names.KEEP_OUT, self.context),
            keep_in=self.switch(Names.KEEP_OUT_INVERT),
            overrides=self.overrides(),
        )
