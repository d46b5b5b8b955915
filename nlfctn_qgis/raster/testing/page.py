"""The page of a test: its verdict, the error against the gap, examples, and the table."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from ...core.planes import TINY
from ...version import VERSION
from ..reporting.charts import FILL_INK, INK, Chart
from ..reporting.pages import element, figure, page, table
from ..reporting.pictures import STRETCH_PERCENTILES, coloured
from .scores import ALL, GAP_CLASSES, NDVI, TrialScores
from .trial import DEFAULT, LINEAR, NEAREST, Trial

# Errors within this share of each other count as the same.
ALIKE = 0.02
# Of normal errors, 95 % lie within twice the expected one. Under this share, it is too low.
HOLDS = 0.85
INKS = {DEFAULT: (FILL_INK, "orange"), LINEAR: (INK, "black"), NEAREST: ("#00897b", "green")}
METHOD = (
    "Pixels that are unmasked, and that screening does not take for cloud, were hidden in a sample "
    "of blocks: under the series' own clouds, or as whole dates. No method saw them, and all are "
    "scored on the same ones. The other methods trust the masks, as they would in your hands. Faint "
    "haze in the hidden pixels counts as error. Values are physical."
)


def verdict(scores: TrialScores, test: str | None = None) -> str:
    ours, line = scores.of(DEFAULT, test), scores.of(LINEAR, test)
    if not (ours and line):
        return f"On {test or 'this series'}, no value could be scored."
    ratio = (ours.rmse + TINY) / (line.rmse + TINY)
    if ratio < 1 - ALIKE:
        said = (
            f"the fill has {1 - ratio:.0%} less error than a straight line between unmasked dates"
        )
    elif ratio > 1 + ALIKE:
        said = "the fill loses to a straight line between unmasked dates"
    else:
        said = "the fill is about as good as a straight line between unmasked dates"
    return (
        f"On {test or 'this series'}, {said}: an RMSE of {ours.rmse:.3g} against {line.rmse:.3g}."
    )


def render_scores(scores: TrialScores, methods: Sequence[str], credits: Sequence[str]) -> str:
    tests = sorted(scores.examples)
    parts = [element("p", verdict(scores), "lead")]
    parts += [element("p", verdict(scores, test)) for test in tests if len(tests) > 1]
    parts += [element("h2", "Did the stated error hold?"), *(_holding(scores, t) for t in tests)]
    parts.append(element("h2", "The error against the days to a clear observation"))
    parts += [_by_gap(scores, test, band) for test in tests for band in (ALL, NDVI)]
    parts.append(element("h2", "Examples"))
    parts += [_example(each, scores.bands) for test in tests for each in scores.examples[test]]
    rows = [
        (*names, *(f"{x:.3g}" for x in s[:3]), s.count, f"{s[4]:.0%}" * (names[1] == DEFAULT))
        for *names, s in scores.rows(methods)
    ]
    header = "Test", "Method", "Band", "RMSE", "MAE", "Bias", "Values", "Within twice the error"
    parts += [element("h2", "All figures"), element("p", METHOD), table(header, rows)]
    parts.append(element("footer", " ".join([f"NL-FCTN for QGIS {VERSION}.", *credits])))
    return page("Test of the fill", parts)


def _holding(scores: TrialScores, test: str) -> str:
    score = scores.of(DEFAULT, test)
    share = score.within_twice_error if score else np.nan
    text = f"On {test}, {share:.0%} of the values lie within twice their expected error. About 95% should."
    return element(
        "p",
        text + " Expect more error than is stated." * (share < HOLDS),
        "warning" * (share < HOLDS),
    )


def _by_gap(scores: TrialScores, test: str, band: str) -> str:
    classes = [n for n in range(len(GAP_CLASSES)) if scores.of(DEFAULT, test, band, n)]
    if not classes:
        return ""
    found = {name: [scores.of(name, test, band, n) for n in classes] for name in INKS}
    curves = {
        name: np.array([s.rmse for s in each if s]) for name, each in found.items() if all(each)
    }
    labels = [f"up to {days} days" for days in GAP_CLASSES[:-1]] + ["longer"]
    key = ", ".join(f"{name} in {INKS[name][1]}" for name in curves)
    title = f"RMSE of {'NDVI' if band == NDVI else 'all bands'} on {test}: {key}"
    highest = 1.1 * max(each.max() for each in curves.values())
    chart = Chart(title, classes, [labels[n] for n in classes], 0, highest)
    for name, values in curves.items():
        chart.add_line(values, INKS[name][0])
        for place, value in enumerate(values):
            chart.add_dot(place, value, INKS[name][0], tip=f"{name}: {value:.3g}")
    return chart.svg()


def _example(trial: Trial, bands: list[str]) -> str:
    colours = [bands.index(name) for name in ("red", "green", "blue") if name in bands]
    shown = colours if len(colours) == 3 else [0]
    limits = np.tile(np.nanpercentile(trial.truth[shown], STRETCH_PERCENTILES), (len(shown), 1))
    limits[:, 1] += limits[:, 1] == limits[:, 0]
    images = {
        "What the methods saw": np.where(trial.taken, np.nan, trial.truth),
        "The truth": trial.truth,
        "The fill": trial.fills[DEFAULT],
        "A straight line": trial.fills[LINEAR],
    }
    figures = (figure(coloured(list(a[shown]), limits), name) for name, a in images.items())
    title = f"{date(1970, 1, 1) + timedelta(trial.day)}, from the test on {trial.test}"
    return f'{element("h3", title)}<div class="pictures">{"".join(figures)}</div>'
