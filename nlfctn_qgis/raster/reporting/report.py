"""The HTML report of an inpainting run: how far to trust it first, the solver's settings last."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from ...version import VERSION
from ..job import Job
from ..outcome import PREDICTED, DateSummary, Outcome, date_label, observed_words, root_mean_square
from ..tally import total as total_of
from .charts import calendar, curves
from .pages import element, figure, page, table
from .pictures import Stretches, coloured, error_picture, hillshade, largest_shown_error, with_marks
from .proof import proof_section

if TYPE_CHECKING:
    from ..results.describing import Entry

TITLE = "NL-FCTN report"
CITATION = (
    "Method: W.-J. Zheng, X.-L. Zhao, Y.-B. Zheng and Z.-F. Pang, “Nonlocal Patch-Based "
    "Fully-Connected Tensor Network Decomposition for Remote Sensing Image Inpainting”."
)
# With more dates than this, pictures are small and lossy; beyond that many there are none.
MOST_LARGE_PICTURES, MOST_PICTURED = 4, 400
MOST_TABULATED_BANDS = 300
# A date needs care if it keeps this share of missed cloud, or is mostly fill and has no
# mostly clear date within this many days.
MOST_KEPT_CLOUD, LONGEST_REACH_DAYS = 0.05, 45
LEAST_DOUBT = 0.01
# A date is warned of if most of it lies more days than this from a clear observation.
FAR_DAYS = 15


def render_report(outcome: Outcome, job: Job, kept: Sequence[Entry] = (), earlier: str = "") -> str:
    """The dates that a folder has `kept` take their pictures from its `earlier` report."""
    dates = outcome.dates
    cautions = [_caution(each, dates) for each in dates]
    parts = _verdict(outcome, dates, job) if dates else [element("p", "All dates were up to date.")]
    parts += [element("p", finding) for finding in dict.fromkeys(outcome.findings)]
    if doubtful := [f"{each.label}: {why}." for each, why in zip(dates, cautions) if why]:
        parts += [
            element("h2", "Dates to take care with" if len(dates) > 1 else "Take care"),
            _listed("ul", doubtful),
        ]
    proof, is_elevation = outcome.proof, outcome.kind == "elevation"
    parts += [
        element("p", text, "warning")
        for text in outcome.warnings
        if not proof or text != proof.verdict
    ]
    parts += proof_section(proof, is_elevation) if proof else []
    parts += _worked_dates(dates, cautions, is_elevation) if dates else []
    parts += [*(_kept_dates(kept, earlier) if kept else ()), *_settings(outcome, job)]
    return page(TITLE, [*parts, *(element("footer", each) for each in (*job.credits, CITATION))])


def _kept_dates(kept: Sequence[Entry], earlier: str) -> list[str]:
    cards = {
        day: card for card, day in re.findall(r'(<section id="([\d-]{10})">.*?</section>)', earlier)
    }
    rows = [
        (e.day, observed_words(e.observed or 0), f"{e.error or 0:.4g}", e.days_apart or 0)
        for e in kept
    ]
    return [
        element("h2", "Dates from earlier runs"),
        table(("Date", "Observed", "Expected error", "Days from an observation"), rows),
        f'<div class="cards">{"".join(cards.get(str(each.day), "") for each in kept)}</div>',
    ]


def _worked_dates(
    dates: Sequence[DateSummary], cautions: Sequence[str], is_elevation: bool
) -> list[str]:
    parts = [element("h2", "Before and after"), *_pictures(dates, cautions, is_elevation)]
    look = Counter((each.view.look, each.view.marks.shape) for each in dates).most_common(1)[0][0]
    series = [each for each in dates if (each.view.look, each.view.marks.shape) == look]
    if len(series) > 1:
        parts += [element("h2", "Calendar"), calendar(series)]
    if len(series) > 2 and (drawn := curves(series)):
        key = (
            "Black is observed, orange is filled, and pink was taken for cloud. The pale bars "
            "reach twice the expected error."
        )
        parts += [element("h2", "Some pixels through time"), element("p", key), drawn]
    return [*parts, element("h2", "Counts and errors"), *_tables(dates)]


def _verdict(outcome: Outcome, dates: Sequence[DateSummary], job: Job) -> list[str]:
    total = total_of(each.total for each in dates)
    inside = max(1, total.known + total.filled + total.unfilled)
    when = (
        f", on {sum(each.total.filled > 0 for each in dates)} of {len(dates)} dates"
        if len(dates) > 1
        else ""
    )
    lines = [
        f"{total.filled:,} values were filled, {total.filled / inside:.1%} of all{when}. {total.unfilled:,} are left empty."
    ]
    if predicted := sum(map(is_predicted, dates)):
        lines.append(f"Wholly predicted, with nothing observed: {predicted} of {len(dates)} dates.")
    if total.other_sensor:
        lines.append(
            f"{total.other_sensor / inside:.1%} of all values were seen that day by another sensor."
        )
    if total.missed:
        fate = "replaced" if job.options.missed == "replace" else "kept, but not learnt from"
        lines.append(
            f"{total.missed:,} unmasked values looked like cloud, haze or shadow, and were {fate}."
        )
    if total.filled:
        error = root_mean_square([(each.error, each.total.filled) for each in dates])
        view = dates[0].view
        scaled = any(units != (1, 0) for units in view.units.values())
        unit = view.unit or ("in physical units" if scaled else "in the rasters' units")
        lines.append(
            f"Expect a filled value to be off by about {error:.4g} ({unit}), and by less than twice "
            "its own expected error about 9 times in 10. This comes from predicting values that are "
            "known, so it cannot foresee what lies wholly within a gap."
        )
    if job.options.texture == "natural":
        lines.append("The fill's finest detail is synthetic: do not measure from it.")
    return [element("p", line, "lead") for line in lines]


def is_predicted(date: DateSummary) -> bool:
    total = date.total
    return total.filled > 0 and total.known + total.other_sensor < PREDICTED * total.inside


def doubt_about(date: DateSummary) -> str:
    """What may be a change of the ground, since no clear date lies on one side of it."""
    share = date.total.in_doubt / max(1, date.total.inside)
    if share < LEAST_DOUBT:
        return ""
    return (
        f"{share:.0%} of it may be thin cloud or shadow, or else a real change that no later or "
        "earlier date confirms. Where it was replaced, its expected error is wider"
    )


def _caution(date: DateSummary, dates: Sequence[DateSummary]) -> str:
    total, view = date.total, date.view
    if date.days_apart is not None and date.days_apart > FAR_DAYS:
        return (
            f"it is predicted, and the nearest clear observation is {date.days_apart:.0f} days away"
        )
    if date.days_apart is None and is_predicted(date):
        return "it is wholly predicted from other dates, and shows nothing that was seen that day"
    if total.unfilled:
        return "it has gaps that are left empty"
    if total.missed - total.replaced > MOST_KEPT_CLOUD * total.inside:
        return f"it still holds cloud that its mask missed, on {date.missed_share:.0%} of the area"
    if len(dates) > 1 and (doubt := doubt_about(date)):
        return doubt
    if total.unguided > 0.1 * total.inside:
        return "much of it is a guess, since no raster shows the ground there"
    if total.filled < 0.5 * total.inside:
        return ""
    clear = [
        e.view.moment
        for e in dates
        if e.view.moment and e.total.filled + e.total.unfilled < 0.5 * e.total.inside
    ]
    days = min((abs(moment - view.moment).days for moment in clear if view.moment), default=0)
    if days > LONGEST_REACH_DAYS:
        return f"it is mostly fill, and the nearest clear date is {days} days away"
    plane, errors = view.after[view.traced], view.traced_error
    if errors.any() and np.median(errors[errors > 0]) > 2 * np.nanstd(plane):
        return "it is mostly fill, and the expected error is far above the ground's own contrast"
    return ""


def _pictures(
    dates: Sequence[DateSummary], cautions: Sequence[str], is_elevation: bool
) -> list[str]:
    views = [each.view for each in dates]
    largest, small = largest_shown_error(views), len(dates) > MOST_LARGE_PICTURES
    missed = ", and pink what the masks missed" if any(each.total.missed for each in dates) else ""
    key = (
        f"Blue outlines what was masked or NoData{missed}. The expected "
        f"error is that of the worst band: pale is 0, and darkest is {largest:.3g} or more. Click a picture to see it large."
    )
    cards, stretches = [], Stretches(views)
    for each, view, caution in list(zip(dates, views, cautions))[:MOST_PICTURED]:
        limits = stretches.of(view, view.shown)
        before, after = (
            coloured([p[n] for n in view.shown], limits) for p in (view.before, view.after)
        )
        if is_elevation:
            before, after = (
                hillshade(p[view.shown[0]], view.after[view.shown[0]])
                for p in (view.before, view.after)
            )
        pictures = with_marks(before, view.marks), after, error_picture(view, largest)
        figures = [
            figure(*pair, small) for pair in zip(pictures, ("Before", "After", "Expected error"))
        ]
        real = each.real_words
        heading = element("h3", f"{each.label}: {real}" + " (take care)" * bool(caution))
        cards.append(
            f'<section id="{date_label(view.moment)}">{heading}<div class="pictures">{"".join(figures)}</div></section>'
        )
    return [element("p", key), f'<div class="{"cards" * small}">{"".join(cards)}</div>']


def _tables(dates: Sequence[DateSummary]) -> list[str]:
    def error(value: float) -> str:
        return "" if np.isnan(value) else f"{value:.4g}"

    rows = []
    for each in dates:
        t = each.total
        counts = (f"{count:,}" for count in (t.known, t.filled, t.unfilled, t.outside, t.missed))
        rows.append(
            (
                each.label,
                each.mask,
                f"{t.observed:.1%}",
                *counts,
                error(each.error),
                each.days_words,
            )
        )
    header = (
        "Date",
        "Mask",
        "Observed",
        "Known",
        "Filled",
        "Unfilled",
        "Outside",
        "Missed cloud",
        "Expected error",
        "Days from an observation",
    )
    by_band: dict[str, list[tuple[float, int]]] = {}
    for each in dates:
        for number, name in each.view.bands.items():
            by_band.setdefault(name, []).append(
                (each.band_error(number), each.tallies[number].filled)
            )
    bands = [(name, error(root_mean_square(pairs))) for name, pairs in by_band.items()]
    return [table(header, rows), table(("Band", "Expected error"), bands[:MOST_TABULATED_BANDS])]


def _settings(outcome: Outcome, job: Job) -> list[str]:
    settings = [(name.replace("_", " "), value) for name, value in asdict(job.options).items()]
    settings = [row for row in settings if row[1] is not None and not isinstance(row[1], bool)]
    settings = [("version", VERSION), *(outcome.settings.items() or settings)]
    settings += [("guided by", spec.raster.name) for spec in job.inputs if not spec.outputs]
    settings += [("mask buffer", job.rule.buffer)] * (not outcome.settings)
    settings += [("seconds", f"{outcome.seconds:.1f}")]
    return [
        element("h2", "Settings"),
        table(("Setting", "Value"), settings),
        _listed("ol", outcome.choices),
    ]


def _listed(tag: str, items: Sequence[str]) -> str:
    return f"<{tag}>" + "".join(element("li", item) for item in items) + f"</{tag}>"
