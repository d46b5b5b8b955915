"""One pixel, one answer: whatever the area, the memory, the threads, and how the series grew."""

import shutil
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qgis import processing

from scripts.landscape import cloudy_season

from .support import boxes, exported, extent, items, stacked

WIDE = cloudy_season(480, [0, 0.3, 0, 1, -0.2, 0], seed=3)
LONG = cloudy_season(24, [0, 0.3, 0, 0, 1] * 21, seed=4, step=2)


@pytest.fixture(scope="module")
def wide(provider, tmp_path_factory):
    folder, out = exported(tmp_path_factory.mktemp("wide"), WIDE), tmp_path_factory.mktemp("out")
    asked = {"INPUT_FOLDER": folder, "OUTPUT_FOLDER": str(out), "OUTPUT_ERROR": True, "EFFORT": 0}
    found = processing.run("nlfctn:removeclouds", asked)
    return folder, stacked(found["OUTPUTS"]), stacked(found["ERROR_OUTPUTS"])


@settings(max_examples=6)
@given(
    corner=st.tuples(st.integers(0, 479), st.integers(0, 479)),
    size=st.tuples(st.integers(1, 90), st.integers(1, 90)),
    threads=st.integers(1, 3),
    memory=st.sampled_from([128, 4000]),
)
def test_the_area_the_memory_and_the_threads_change_no_value(
    run, wide, corner, size, threads, memory
):
    (top, left), (bottom, right) = corner, np.minimum(np.add(corner, size), 480)
    about = {"EXTENT": extent(top, left, bottom, right), "THREADS": threads, "MEMORY_MB": memory}
    run.remove_clouds(wide[0], **about, OUTPUT_ERROR=True)
    for key, whole in zip(("OUTPUTS", "ERROR_OUTPUTS"), wide[1:]):
        np.testing.assert_array_equal(stacked(run.results[key]), whole[top:bottom, left:right])


def test_scattered_fields_get_the_same_values_and_the_rest_none(run, wide):
    fields = boxes(run.path(".geojson"), (5, 5, 20, 30), (450, 440, 470, 475))
    found = stacked(run.remove_clouds(wide[0], AREAS=fields))
    worked = found != -32768
    assert worked[5:20, 5:30].all() and worked[450:470, 440:475].all() and worked.mean() < 0.5
    np.testing.assert_array_equal(found[worked], wide[1][worked])


def test_a_series_grows_to_what_a_fresh_run_gives(run):
    folder, out = exported(run.folder / "in", LONG, range(103)), str(run.folder / "out")
    first = run.remove_clouds(folder, OUTPUT_FOLDER=out)
    written = [Path(path).stat().st_mtime_ns for path in first]
    grown = run.remove_clouds(exported(folder, LONG, [103, 104]), OUTPUT_FOLDER=out)
    untouched = [Path(path).stat().st_mtime_ns == then for path, then in zip(first, written)]
    assert all(untouched[:70]) and not untouched[-1] and len(items(out)) == 105
    np.testing.assert_array_equal(stacked(grown), stacked(run.remove_clouds(folder)))


def test_a_shorter_period_keeps_the_other_dates_and_other_settings_say_what_goes(run):
    folder, out = exported(run.folder / "in", LONG, range(8)), str(run.folder / "out")
    run.remove_clouds(folder, OUTPUT_FOLDER=out)
    assert len(run.remove_clouds(folder, OUTPUT_FOLDER=out, START_DATE=LONG.dates[6])) == 2
    assert len(items(out)) == 8
    run.remove_clouds(folder, OUTPUT_FOLDER=out, START_DATE=LONG.dates[6], BANDS="red, nir")
    assert len(items(out)) == 2 and "8 earlier results" in run.log
    assert len(list(Path(out).glob("earlier_results/*/????-??-??.tif"))) == 8


def test_a_daily_series_does_not_jump_between_runs_of_dates(run):
    folder, start = exported(run.folder / "in", replace(LONG, image=LONG.truth)), LONG.dates[64]
    period = {"START_DATE": start, "END_DATE": start + timedelta(30), "STEP_DAYS": 1}
    days = stacked(run.remove_clouds(folder, **period)).astype(float)
    steps = np.sqrt(np.square(np.diff(days)).mean((0, 1, 2)))
    assert steps[12:19].max() < 1.5 * np.r_[steps[:12], steps[19:]].max()


@pytest.mark.parametrize("options", ["", "COMPRESS=LZW"])
@pytest.mark.parametrize("version", ["0.2.0", "0.3.0", "0.4.0", "0.5.0"])
def test_an_earlier_releases_folder_is_brought_up_to_date_and_nothing_is_lost(
    run, version, options
):
    out = shutil.copytree(
        Path(__file__).parents[2] / "released" / f"results_{version}", run.path("")
    )
    assert run("indexseries", INPUT_FOLDER=str(out), OUTPUT=str(run.path()))["OUTPUT"]
    mine = Path(shutil.copy(min(out.glob("????-??-??.tif")), out / "my clip.tif"))
    before = {path.name: path.read_bytes() for path in out.glob("*.tif")}
    folder = exported(run.folder / "in", LONG, range(4))
    settings = {"CREATION_OPTIONS": options, "EXTENT": extent(0, 0, 8, 8)}
    updated = run.remove_clouds(folder, OUTPUT_FOLDER=str(out), **settings)
    np.testing.assert_array_equal(stacked(updated), stacked(run.remove_clouds(folder, **settings)))
    # The first of these folders has no record, so what is not in the way stays where it is.
    there = [*out.glob("*.tif"), *out.glob("earlier_results/*/*.tif")]
    assert before.items() <= {(path.name, path.read_bytes()) for path in there}
    assert mine.read_bytes() == before[mine.name] and len(items(out)) == 4
    (earlier,) = out.glob("earlier_results/*")
    assert run("indexseries", INPUT_FOLDER=str(earlier), OUTPUT=str(run.path()))["OUTPUT"]
