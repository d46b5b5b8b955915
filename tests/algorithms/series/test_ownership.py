"""What is the user's stays, whatever its name, and one run at a time owns a folder."""

import shutil
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsVectorLayer

from nlfctn_qgis.raster.results import publishing
from nlfctn_qgis.raster.results.ownership import owning
from scripts.landscape import cloudy_season

from .support import boxes, exported, items

SEASON = cloudy_season(24, [0, 0.3, 0, 0, 0.2], seed=6)
STEMS = [*map(str, SEASON.dates), "2023-04-01", "2019-07-07", "report", "series", "clip", "ndvi"]
ENDINGS = ["", "_error", "_filled", "_days", "_observed", "_clip", " - Copy"]
SUFFIXES = [".tif", ".tif", ".qml", ".html", ".json", ".tif.aux.xml", ".tfw"]
NAMES = st.tuples(*map(st.sampled_from, (STEMS, ENDINGS, SUFFIXES))).map("".join)


@pytest.fixture
def results(run):
    out = run.folder / "out"
    run.remove_clouds(
        exported(run.folder / "in", SEASON), OUTPUT_FOLDER=str(out), OUTPUT_ERROR=True
    )
    return out


@settings(max_examples=12)
@given(names=st.sets(NAMES, min_size=3, max_size=12))
def test_no_algorithm_harms_a_users_file(run, results, names):
    folder, months = Path(shutil.copytree(results, run.path(""))), run.path("")
    run("composite", INPUT_FOLDER=str(folder), OUTPUT_FOLDER=str(months))
    theirs = [home / name for home in (folder, months) for name in names]
    # What lies beside one of our rasters under GDAL's names describes it, and goes with it.
    theirs = [p for p in theirs if p.suffix not in (".xml", ".tfw") or p.name[:4] != "2023"]
    for path in theirs:
        if path.suffix == ".tif":  # GDAL copies our metadata into a clip.
            gdal.Translate(str(path), str(results / f"{SEASON.dates[0]}.tif"), srcWin=[0, 0, 9, 9])
        else:
            path.write_text("mine")
    before = {path: path.read_bytes() for path in theirs}
    downloads, read = (
        {"INPUT_FOLDER": str(run.folder / "in"), "EFFORT": 0},
        {"INPUT_FOLDER": str(results)},
    )
    for algorithm, parameters in (
        ("removeclouds", {**downloads, "OUTPUT_FOLDER": str(folder), "OUTPUT_DAYS": True}),
        (
            "removeclouds",
            {**downloads, "OUTPUT_FOLDER": str(folder), "BANDS": "red", "STEP_DAYS": 7},
        ),
        ("composite", {**read, "OUTPUT_FOLDER": str(months)}),
        ("composite", {**read, "OUTPUT_FOLDER": str(folder)}),
    ):
        with suppress(QgsProcessingException):
            run(algorithm, **parameters)
        for path, content in before.items():
            # One that took a result's name is moved aside like that result.
            places = [path, *path.parent.glob(f"earlier_results/*/{path.name}")]
            assert content in [place.read_bytes() for place in places if place.exists()]


def test_a_table_does_not_replace_the_file_of_its_fields(run, results):
    path = str(run.path(".gpkg"))
    gdal.VectorTranslate(path, boxes(run.path(".geojson"), (2, 2, 9, 9)))
    with pytest.raises(QgsProcessingException, match="would overwrite"):
        run("curves", INPUT_FOLDER=str(results), FEATURES=path, OUTPUT=path)
    assert next(QgsVectorLayer(path).getFeatures()).geometry().area() == 4900


def test_a_table_that_is_cut_short_is_an_error(run, results):
    resource = pytest.importorskip("resource")
    fields = boxes(run.path(".geojson"), *[(2, 2, 9, 9)] * 200)
    about, limits = (
        {"INPUT_FOLDER": str(results), "FEATURES": fields},
        resource.getrlimit(resource.RLIMIT_FSIZE),
    )
    size = Path(run("curves", **about, OUTPUT=str(run.path(".csv")))["OUTPUT"]).stat().st_size
    resource.setrlimit(resource.RLIMIT_FSIZE, (size - 10, limits[1]))
    try:
        with pytest.raises(QgsProcessingException) as refusal:
            run("curves", **about, OUTPUT=str(run.path(".csv")))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "disk is not full" in str(refusal.value)


def test_a_second_run_is_refused_while_the_first_owns_the_folder(run, results):
    with owning(str(results)), pytest.raises(QgsProcessingException, match="Another run"):
        run.remove_clouds(run.folder / "in", OUTPUT_FOLDER=str(results))
    assert len(run.remove_clouds(run.folder / "in", OUTPUT_FOLDER=str(results))) == 5


def test_a_kill_while_publishing_is_refused_by_the_readers_and_mended_by_the_next_run(
    run, results, monkeypatch
):
    killed = run.folder / "killed"

    def half_way(workspace, publish=publishing.Workspace.publish):
        shutil.copytree(results, killed)
        publish(workspace)
        shutil.copy(results / f"{SEASON.dates[0]}.tif", killed)

    with monkeypatch.context() as patch:
        patch.setattr(publishing.Workspace, "publish", half_way)
        run.remove_clouds(run.folder / "in", OUTPUT_FOLDER=str(results), BANDS="red, nir")
    with pytest.raises(QgsProcessingException, match="again"):
        run("indexseries", INPUT_FOLDER=str(killed), OUTPUT=str(run.path()))
    paths = run.remove_clouds(run.folder / "in", OUTPUT_FOLDER=str(killed), BANDS="red, nir")
    assert [gdal.Open(path).RasterCount for path in paths] == [2] * len(items(killed))


def test_downloads_in_the_folder_for_the_results_are_used(run):
    exported(run.folder / "in", SEASON, range(3))
    inner = exported(run.folder / "in" / "later", SEASON, [3, 4])
    assert len(run.remove_clouds(run.folder / "in", OUTPUT_FOLDER=inner)) == 5


def test_a_files_name_stays_text_in_the_list_of_scenes(run):
    Path(exported(run.folder / "in", SEASON), "=1+1.tif").write_text("no raster")
    table = run("listscenes", INPUT_FOLDER=str(run.folder / "in"), OUTPUT=str(run.path(".csv")))
    assert ",'=1+1.tif," in Path(table["OUTPUT"]).read_text()


def test_a_clip_of_a_result_under_its_name_stops_a_run_into_its_folder(run, safes):
    first, field = run.remove_clouds(safes)[0], run.path("")
    field.mkdir()
    gdal.Translate(str(clip := field / Path(first).name), first, srcWin=[4, 4, 16, 16])
    before = clip.read_bytes()
    with pytest.raises(QgsProcessingException, match="not a result of ours"):
        run.remove_clouds(safes, OUTPUT_FOLDER=str(field))
    assert clip.read_bytes() == before
