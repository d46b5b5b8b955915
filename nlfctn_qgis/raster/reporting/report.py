"""The HTML report of an inpainting run: how far to trust it first, the solver's settings last."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from ..job import Job
from ..outcome import MADE_UP, DateSummary, Outcome, observed_words, root_mean_square
from .charts import calendar, curves
from .pages import element, figure, page, table
from .pictures import Stretches, coloured, error_picture, largest_shown_error, with_marks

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


def render_report(outcome: Outcome, job: Job) -> str:
    dates = outcome.dates
    cautions = [_caution(each, dates) for each in dates]
    parts = [*_verdict(outcome, dates, job), element("h2", "Dates to take care with")]
    doubtful = [f"{each.label}: {why}." for each, why in zip(dates, cautions) if why]
    parts.append(_listed("ul", doubtful) if doubtful else element("p", "None stands out."))
    parts += [element("p", warning, "warning") for warning in outcome.warnings]
    parts += [element("h2", "Before and after"), *_pictures(dates, cautions)]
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
    parts += [element("h2", "Counts and errors"), *_tables(dates), *_settings(outcome, job)]
    return page(TITLE, [*parts, *(element("footer", each) for each in (*job.credits, CITATION))])


def _verdict(outcome: Outcome, dates: Sequence[DateSummary], job: Job) -> list[str]:
    total = outcome.total
    inside = max(1, total.known + total.filled + total.unfilled)
    lines = [
        f"{total.filled:,} values were filled, {total.filled / inside:.1%} of the scene, on "
        f"{sum(each.total.filled > 0 for each in dates)} of {len(dates)} dates. "
        f"{total.unfilled:,} are left empty."
    ]
    if made_up := sum(e.total.filled > 0 and e.total.observed < MADE_UP for e in dates):
        lines.append(f"Wholly made up, with nothing observed: {made_up} of {len(dates)} dates.")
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
            "known, so it cannot foresee a change that happened only under a cloud."
        )
    if job.options.texture == "natural":
        lines.append("The fill's finest detail is made up: do not measure from it.")
    return [element("p", line, "lead") for line in lines]


def _caution(date: DateSummary, dates: Sequence[DateSummary]) -> str:
    total, view = date.total, date.view
    if total.filled and total.observed < MADE_UP:
        return "it is wholly made up from other dates, and shows nothing that was seen that day"
    if total.unfilled:
        return "it has gaps that are left empty"
    if total.missed - total.replaced > MOST_KEPT_CLOUD * total.inside:
        return f"it still holds cloud that its mask missed, on {date.missed_share:.0%} of the scene"
    if total.unguided > 0.1 * total.inside:
        return "much of it is a guess, since no date saw the ground there"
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


def _pictures(dates: Sequence[DateSummary], cautions: Sequence[str]) -> list[str]:
    views = [each.view for each in dates]
    largest, small = largest_shown_error(views), len(dates) > MOST_LARGE_PICTURES
    key = (
        "Blue outlines what was masked or NoData, and pink what the masks missed. The expected "
        f"error is that of the worst band: pale is 0, and darkest is {largest:.3g} or more."
    )
    cards, stretches = [], Stretches(views)
    for each, view, caution in list(zip(dates, views, cautions))[:MOST_PICTURED]:
        limits = stretches.of(view, view.shown)
        before, after = (
            coloured([p[n] for n in view.shown], limits) for p in (view.before, view.after)
        )
        pictures = with_marks(before, view.marks), after, error_picture(view, largest)
        figures = [
            figure(*pair, small) for pair in zip(pictures, ("Before", "After", "Expected error"))
        ]
        real = observed_words(each.total.observed)
        heading = element("h3", f"{each.label}: {real}" + " (take care)" * bool(caution))
        cards.append(f'<section>{heading}<div class="pictures">{"".join(figures)}</div></section>')
    return [element("p", key), f'<div class="{"cards" * small}">{"".join(cards)}</div>']


def _tables(dates: Sequence[DateSummary]) -> list[str]:
    def error(value: float) -> str:
        return "" if np.isnan(value) else f"{value:.4g}"

    rows = []
    for each in dates:
        t = each.total
        counts = (f"{count:,}" for count in (t.known, t.filled, t.unfilled, t.outside, t.missed))
        rows.append((each.label, each.mask, f"{t.observed:.1%}", *counts, error(each.error)))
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
    settings += [("guided by", spec.raster.name) for spec in job.inputs if not spec.outputs]
    settings += [("mask buffer", job.rule.buffer), ("seconds", f"{outcome.seconds:.1f}")]
    return [
        element("h2", "Settings"),
        table(("Setting", "Value"), settings),
        _listed("ol", outcome.choices),
    ]


def _listed(tag: str, items: Sequence[str]) -> str:
    return f"<{tag}>" + "".join(element("li", item) for item in items) + f"</{tag}>"
