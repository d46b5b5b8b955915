"""What a run did, for the log, the report and the caller."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..core.pipeline.fills import Restoration
from ..core.runtime import Feedback
from ..redaction import redacted
from .tally import Tally, total

if TYPE_CHECKING:
    from .reporting.proof import Proof
    from .results.describing import Entry

SHOWN_MASKED, SHOWN_MISSED = 1, 2
# Metadata items of a result. Below this share of observed values, a date is called predicted.
OBSERVED_ITEM, ERROR_ITEM = "NLFCTN_OBSERVED", "NLFCTN_EXPECTED_ERROR"
# The second keeps a later run from taking a result for a download, and the third credits the data.
DATE_ITEM, WRITTEN_BY_US, SOURCE_ITEM = "NLFCTN_DATE", "NLFCTN_SCENES", "NLFCTN_SOURCE"
INDEX_ITEM, HAZE_ITEM, PREDICTED = "NLFCTN_INDEX", "NLFCTN_HAZE_LEFT", 0.005


# The checksum of a result's values. The rasters beside it carry it too.
CHECKSUM_ITEM = "NLFCTN_CHECKSUM"


class Recorder(Feedback):
    """Passes everything on without its secrets, and keeps the warnings for the report."""

    def __init__(self, listener: Feedback, warnings: list[str]) -> None:
        self.listener, self.warnings = listener, warnings

    def progress(self, fraction: float) -> None:
        self.listener.progress(fraction)

    def info(self, message: str) -> None:
        self.listener.info(redacted(message))

    def debug(self, message: str) -> None:
        self.listener.debug(redacted(message))

    def warn(self, message: str) -> None:
        message = redacted(message)
        if message not in self.warnings:
            self.warnings.append(message)
            self.listener.warn(message)

    def cancelled(self) -> bool:
        return self.listener.cancelled()


def root_mean_square(errors: Sequence[tuple[float, int]]) -> float:
    """Of errors, each with the number of values that it stands for; NaN if there are none."""
    count = sum(n for _, n in errors)
    return math.sqrt(sum(e * e * n for e, n in errors if n) / count) if count else math.nan


def observed_words(share: float) -> str:
    if share < PREDICTED:
        return "predicted"
    return f"{min(share, 0.99) if share < 1 else 1:.0%} observed"


def date_label(moment: datetime | None) -> str:
    return moment.strftime("%Y-%m-%d") if moment else ""


@dataclass
class DateView:
    """A small copy of one date, in physical units, NaN where empty.

    `bands` maps its band numbers to names, and `units` to a scale and an offset. `before` and
    `after` hold the bands that are `shown`, one or three, and the one that is `traced` through
    time. `error` is the worst band's, and `marks` holds SHOWN_MASKED and SHOWN_MISSED. `clear` samples each
    band's clear ground. Dates of one `kind` have the same bands.
    """

    moment: datetime | None
    bands: dict[int, str]
    units: dict[int, tuple[float, float]]
    unit: str
    shown: list[int]
    true_colour: bool
    traced: int
    before: dict[int, np.ndarray]
    after: dict[int, np.ndarray]
    error: np.ndarray
    traced_error: np.ndarray
    marks: np.ndarray
    kind: Hashable = None
    clear: dict[int, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))
    band_units: dict[int, str] = field(default_factory=dict)

    @property
    def look(self) -> Hashable:
        """Equal for views that can share a stretch."""
        return self.kind, len(self.shown), self.true_colour


@dataclass
class DateSummary:
    label: str
    mask: str
    view: DateView
    tallies: dict[int, Tally]
    days_apart: float | None = None

    @cached_property
    def total(self) -> Tally:
        return total(self.tallies.values())

    @property
    def real_words(self) -> str:
        other = self.total.other_sensor > self.total.known
        return "seen by another sensor" if other else observed_words(self.total.observed)

    @property
    def days_words(self) -> str:
        return "" if self.days_apart is None else f"{self.days_apart:.0f}"

    @property
    def masked_share(self) -> float:
        gaps = self.total.filled - self.total.replaced + self.total.unfilled
        return gaps / max(1, self.total.inside)

    @property
    def missed_share(self) -> float:
        return self.total.missed / max(1, self.total.inside)

    def band_error(self, number: int) -> float:
        """In physical units."""
        return self.tallies[number].estimated_rmse * abs(self.view.units[number][0])

    @property
    def error(self) -> float:
        return root_mean_square([(self.band_error(n), t.filled) for n, t in self.tallies.items()])


@dataclass
class LayerOutcome:
    """`tallies` and `dates` are by band number; the dates count from 1. `days_apart` is the median
    time from its pixels to a clear observation."""

    name: str
    mask: str
    tallies: dict[int, Tally]
    dates: dict[int, int]
    views: list[DateView]
    days_apart: float | None = None

    @property
    def total(self) -> Tally:
        return total(self.tallies.values())

    @property
    def most_filled_band(self) -> int:
        return max(self.tallies, key=lambda band: self.tallies[band].filled)

    @property
    def worst_band(self) -> int:
        return max(self.tallies, key=lambda band: self.tallies[band].squared_error)

    def error(self, numbers: Iterable[int] | None = None) -> float:
        """Of the filled values of some bands, in physical units; 0 if there are none."""
        scales = {n: abs(units[0]) for view in self.views for n, units in view.units.items()}
        tallies = [(scales[n], self.tallies[n]) for n in numbers or self.tallies]
        error = root_mean_square([(s * each.estimated_rmse, each.filled) for s, each in tallies])
        return 0.0 if math.isnan(error) else error


@dataclass
class Outcome:
    """Of a folder of results, `entries` has all dates, and `kept` those of the period that were
    up to date, and so are not among the `layers`."""

    layers: list[LayerOutcome] = field(default_factory=list)
    choices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0
    entries: list[Entry] = field(default_factory=list)
    kept: list[Entry] = field(default_factory=list)
    settings: dict[str, str] = field(default_factory=dict)
    findings: list[str] = field(default_factory=list)
    kind: str = "reflectance"
    has_odd_collar: bool = False
    proof: Proof | None = None

    def add(self, restoration: Restoration, feedback: Feedback) -> None:
        """Takes over how a cube was understood and solved."""
        self.kind = restoration.interpretation.kind
        self.findings += restoration.interpretation.findings
        self.has_odd_collar |= not all(restoration.collars)
        is_tuned = restoration.options.is_tuned
        for line in restoration.choices:
            self.choices.append(line)
            (feedback.info if is_tuned else feedback.debug)(f"Chosen: {line}.")

    @property
    def total(self) -> Tally:
        return total([*(layer.total for layer in self.layers), *(e.tally for e in self.kept)])

    @property
    def dates(self) -> list[DateSummary]:
        """In time order, if all are dated."""
        found = []
        for layer in self.layers:
            for place, view in enumerate(layer.views, 1):
                day = date_label(view.moment) or f"date {place}," * (len(layer.views) > 1)
                label = layer.name if layer.name.startswith(day) else f"{day} {layer.name}"
                tallies = {number: layer.tallies[number] for number in view.bands}
                found.append(DateSummary(label, layer.mask, view, tallies, layer.days_apart))
        if all(each.view.moment for each in found):
            found.sort(key=lambda each: each.view.moment or datetime.min)
        return found
