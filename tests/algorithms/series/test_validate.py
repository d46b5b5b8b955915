"""Test the fill on your own series."""

import csv
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qgis.core import QgsProcessingException

from nlfctn_qgis.core.cube import Held
from nlfctn_qgis.core.pipeline import cubes
from nlfctn_qgis.core.runtime import start_runtime
from nlfctn_qgis.raster.testing import hiding, running, trial
from scripts.bench.labelled import read_trial
from scripts.landscape import cloudy_season

from ...support import needs_data
from .support import exported

SEASON = cloudy_season(64, [0, 0.3, 0, 0, 0.5, 0, 1, 0, 0, 0], seed=6, step=10)


@pytest.fixture
def heard(monkeypatch):
    """The arguments and the results of each block's test."""
    calls = []

    def noting(*given):
        calls.append((given, list(trial.trials(*given))))
        return calls[-1][1]

    monkeypatch.setattr(running, "trials", noting)
    return calls


def validate(run, folder, **more):
    files = {"OUTPUT": str(run.path(".csv")), "OUTPUT_REPORT": str(run.path(".html"))}
    run("validate", INPUT_FOLDER=str(folder), **{"EFFORT": 0, **files, **more})
    with open(run.results["OUTPUT"], encoding="utf-8-sig") as file:
        return {(row["test"], row["method"], row["band"]): row for row in csv.DictReader(file)}


@pytest.mark.parametrize(
    "name",
    [
        "generated",
        *(pytest.param(n, marks=needs_data) for n in ("flanders", "washington", "pivots")),
    ],
)
def test_the_figures_equal_a_plain_scoring_of_the_same_pixels(run, heard, name):
    if name == "generated":
        exported(run.folder / "in", SEASON)
    else:
        site = read_trial("trials" if name == "pivots" else "sites", name)
        site.some(~site.coarse).some(slice(30)).write(run.folder / "in")
    table, trials = validate(run, run.folder / "in"), [t for _, found in heard for t in found]
    assert {method for _, method, _ in table} == set(trial.METHODS[:4])
    for (test, method, band), row in table.items():
        own = [each for each in trials if each.test == test]
        fill, truth = (np.hstack([a[:, t.scored] for t, a in zip(own, images)]).astype(float)
                       for images in ([t.fills[method] for t in own], [t.truth for t in own]))  # fmt: skip
        if band in ("all", "red"):
            errors = (fill - truth)[2 if band == "red" else ...]
            expected = (
                np.sqrt(np.mean(errors**2)),
                np.abs(errors).mean(),
                errors.mean(),
                errors.size,
            )
            found = [float(row[key]) for key in ("rmse", "mae", "bias", "count")]
            np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)
    assert (hiding.WHOLE, trial.DEFAULT, "ndvi") in table and 0 < run.results["RMSE"] < 0.1


def test_the_line_is_the_straight_one_and_the_page_leads_with_the_verdict(run, heard):
    validate(run, exported(run.folder / "in", SEASON), TESTS=2, METHODS=[0, 1])
    (hidden,) = (t for _, found in heard for t in found if t.day == heard[0][0][0].days[8])
    line = SEASON.image[..., [7, 9]].mean(3).transpose(2, 0, 1) * 1e-4
    np.testing.assert_allclose(hidden.fills[trial.LINEAR], line, atol=1e-6)
    page = Path(run.results["OUTPUT_REPORT"]).read_text()
    assert run.results["RMSE"] < run.results["LINEAR_RMSE"]
    assert '<p class="lead">On this series, the fill has' in page and page.count("<img") == 8


def test_hidden_values_cannot_leak(run, heard):
    validate(run, exported(run.folder / "in", SEASON), THREADS=1)
    assert {given[2].test for given, _ in heard} == {hiding.PARTS, hiding.WHOLE}
    for (cube, clear, hidden, methods, options, _), found in heard:
        images = [cube.read(date, cube.extent) for date in range(len(cube.days))]
        for date, taken in hidden.taken.items():
            values, state, classes, _ = images[date]
            images[date] = images[date]._replace(
                values=values + np.int16(777) * taken, classes=classes + taken
            )
        with start_runtime(1) as runtime:
            other = replace(cube, read=Held(images))
            again = list(trial.trials(other, clear, hidden, methods, options, runtime))
        for before, after in zip(found, again):
            assert (before.truth != after.truth)[:, before.scored].all()
            np.testing.assert_equal([before.fills, before.error], [after.fills, after.error])


def test_a_loss_to_the_straight_line_is_said(run):
    line = np.linspace(SEASON.truth[..., 0], SEASON.truth[..., 9] * 2.0, 10, axis=3)
    steady = replace(SEASON, image=line.round(), masks=SEASON.masks & False)
    validate(run, exported(run.folder / "in", steady), TESTS=2)
    assert "loses to a straight line" in run.log


def test_too_few_clear_dates_get_a_clear_message(run):
    with pytest.raises(QgsProcessingException, match="Too few dates are clear.*Add scenes"):
        validate(run, exported(run.folder / "in", SEASON, [0, 6, 7]))


def test_large_blocks_are_tested_one_at_a_time_with_the_same_scores(run, monkeypatch):
    threads, tables = [], []

    def noting(*given):
        threads[-1].add(threading.get_ident())
        return trial.trials(*given)

    monkeypatch.setattr(running, "trials", noting)
    exported(run.folder / "in", SEASON)
    for size in (20_000, 60):
        monkeypatch.setattr(cubes, "BYTES_PER_PIXEL", size)
        threads.append(set())
        tables.append(validate(run, run.folder / "in", THREADS=2))
    assert threads[0] == {threading.get_ident()} != threads[1] and tables[0] == tables[1]
