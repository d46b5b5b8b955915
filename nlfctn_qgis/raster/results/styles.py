"""QGIS style files, so that a result opens with its colours and its time anywhere."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

import numpy as np

from ...style_mark import STYLE_MARK
from ..job import Outputs
from ..reporting.pictures import ERROR_COLOURS, FLAG_COLOURS

FLAG_LABELS = ("filled", "missed cloud, replaced", "seen by another sensor")
# The days to a clear observation that are drawn darkest.
MOST_SHOWN_DAYS = 30
Period = tuple[datetime, datetime]
# From bare ground to dense plants.
INDEX_COLOURS = ((140, 81, 10), (223, 194, 125), (245, 245, 200), (120, 198, 121), (0, 90, 50))
# QGIS's temporal modes. The second came with 3.38; older releases show the first band throughout.
FIXED_RANGE, RANGE_PER_BAND = 0, 3
_FIXED = "<minMaxOrigin><limits>None</limits></minMaxOrigin>"


@dataclass(frozen=True)
class Look:
    """How all dates of a folder are drawn, in physical units: the bands that are `shown` between
    their `limits`, and the error of the `worst` band up to the `largest`."""

    shown: list[int]
    limits: list[list[float]]
    worst: int
    largest: float

    def renderers(
        self, files: Outputs, bands: Sequence[tuple[str, float, float, str]]
    ) -> list[tuple[str, str]]:
        """For each of a date's rasters."""
        limits, largest = np.array(self.limits), self.largest / abs(bands[self.worst - 1][1])
        pairs = (
            (files.restored, image_renderer(self.shown, limits)),
            (files.observed, image_renderer(range(1, len(limits) + 1), limits)),
            (files.filled, flag_renderer(self.worst)),
            (files.error, ramp_renderer(self.worst, 0, largest, True)),
            (files.days, ramp_renderer(1, 0, MOST_SHOWN_DAYS, True)),
        )
        return [(path, renderer) for path, renderer in pairs if path]


def periods_of(days: Sequence[date], end: date | None = None) -> list[Period]:
    """Each date lasts until a second before the next, so that an animation has no blank frames."""
    end = end or days[-1] + (days[-1] - days[-2] if len(days) > 1 else timedelta(1))
    edges = [datetime.combine(day, time()) for day in (*days, end)]
    return [(start, stop - timedelta(seconds=1)) for start, stop in zip(edges, edges[1:])]


def image_renderer(bands: Sequence[int], limits: np.ndarray) -> str:
    """Grey for one band, or red, green and blue for three, each between its limits."""
    names = ("red", "green", "blue") if len(bands) == 3 else ("gray",)
    numbers = " ".join(f'{name}Band="{band}"' for name, band in zip(names, bands))
    tags = (
        [f"{name}ContrastEnhancement" for name in names]
        if len(bands) == 3
        else ["contrastEnhancement"]
    )
    stretches = "".join(
        f"<{tag}><minValue>{low:.8g}</minValue><maxValue>{high:.8g}</maxValue>"
        f"<algorithm>StretchToMinimumMaximum</algorithm></{tag}>"
        for tag, (low, high) in zip(tags, limits)
    )
    kind = "multibandcolor" if len(bands) == 3 else "singlebandgray"
    return _renderer(kind, f'{numbers} gradient="BlackToWhite"', stretches)


def flag_renderer(band: int) -> str:
    entries = "".join(
        f'<paletteEntry value="{value}" color="{_hex(colour)}" alpha="{colour[3]}" label="{label}"/>'
        for value, (colour, label) in enumerate(zip(FLAG_COLOURS, FLAG_LABELS), 1)
    )
    return _renderer("paletted", f'band="{band}"', f"<colorPalette>{entries}</colorPalette>")


def ramp_renderer(band: int, low: float, high: float, is_error: bool = False) -> str:
    """An error of 0, which known values have, is transparent."""
    colours = ERROR_COLOURS if is_error else INDEX_COLOURS
    high = high if high > low else low + 1
    values = np.linspace(low + 1e-3 * high * is_error, high, len(colours))
    items = '<item value="0" color="#000000" alpha="0" label="known"/>' * is_error + "".join(
        f'<item value="{value:.8g}" color="{_hex(colour)}" alpha="255" label="{value:.3g}"/>'
        for value, colour in zip(values, colours)
    )
    limits = f'minimumValue="{low:.8g}" maximumValue="{high:.8g}"'
    shader = (
        f'<colorrampshader colorRampType="INTERPOLATED" clip="0" {limits}>{items}</colorrampshader>'
    )
    about = f'band="{band}" classificationMin="{low:.8g}" classificationMax="{high:.8g}"'
    return _renderer("singlebandpseudocolor", about, f"<rastershader>{shader}</rastershader>")


def _hex(colour: Sequence[int]) -> str:
    return "#{:02x}{:02x}{:02x}".format(*colour)


def _renderer(kind: str, attributes: str, inner: str) -> str:
    head = f'<rasterrenderer type="{kind}" opacity="1" alphaBand="-1" {attributes}>'
    return f"{head}{_FIXED}{inner}</rasterrenderer>"


def _span(period: Period) -> str:
    return "<start>{:%Y-%m-%dT%H:%M:%SZ}</start><end>{:%Y-%m-%dT%H:%M:%SZ}</end>".format(*period)


def style_text(renderer: str, periods: Sequence[Period], by_band: bool = False) -> str:
    ranges = "".join(
        f'<range band="{band}" includeBeginning="1" includeEnd="1" '
        f'begin="{begin:%Y-%m-%dT%H:%M:%SZ}" end="{end:%Y-%m-%dT%H:%M:%SZ}"/>'
        for band, (begin, end) in enumerate(periods, 1)
    )
    return f"""<!DOCTYPE qgis>
{STYLE_MARK}
<qgis version="3.22" styleCategories="Symbology|Temporal">
<temporal enabled="1" mode="{RANGE_PER_BAND if by_band else FIXED_RANGE}" fetchMode="0">
<fixedRange>{_span((periods[0][0], periods[-1][1]))}</fixedRange>{f"<ranges>{ranges}</ranges>" * by_band}
</temporal>
<pipe>{renderer}</pipe>
</qgis>
"""
