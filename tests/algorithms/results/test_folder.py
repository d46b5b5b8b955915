"""A folder of results describes itself, and a run never mixes it with another's."""

import json
import shutil
from pathlib import Path

import numpy as np
import pystac
import pytest
from osgeo import gdal
from qgis import processing
from qgis.core import (
    QgsProcessingException,
    QgsProcessingModelAlgorithm,
    QgsProject,
    QgsRasterLayer,
)

from scripts.rasters import read_raster

from ...support import ROOT
from .conftest import DAYS
from .test_curves import FIELDS, write_features


def test_series_json_is_valid_stac_and_says_what_is_real(series):
    items = json.loads((series.folder / "series.json").read_text())["features"]
    assert [item["id"] for item in items] == list(map(str, DAYS))
    for place, item in enumerate(items):
        # The extensions' schemas would have to be fetched, so only the core's is checked.
        assert len(item["stac_extensions"]) == 4
        assert pystac.validation.validate_dict({**item, "stac_extensions": []})
        filled, about = series.filled[..., place], item["properties"]
        error = np.sqrt(np.square(series.errors[..., place]).sum() / max(1, filled.sum()))
        file = gdal.Open(str(series.folder / item["assets"]["data"]["href"]))
        for key, expected in (("observed", 1 - filled.mean()), ("expected_error", error)):
            told = about[f"nlfctn:{key}"], float(file.GetMetadataItem(f"NLFCTN_{key.upper()}"))
            assert told == pytest.approx([expected] * 2, rel=1e-4)
    assert items[0]["assets"]["data"]["bands"][2]["raster:offset"] == -0.1
    assert "Wholly predicted" in (series.folder / "report.html").read_text()


def test_a_result_opens_with_its_colours_and_its_time(series, run):
    image, flags, error = (
        QgsProject.instance().addMapLayer(
            QgsRasterLayer(str(series.folder / f"{DAYS[1]}{ending}.tif"))
        )
        for ending in ("", "_filled", "_error")
    )
    assert image.renderer().usesBands() == [3, 2, 1]
    assert 0.1 < image.renderer().redContrastEnhancement().maximumValue() < 0.3
    assert (flags.renderer().type(), error.renderer().type()) == (
        "paletted",
        "singlebandpseudocolor",
    )
    for time in (each.temporalProperties() for each in (image, flags, error)):
        period = time.fixedTemporalRange()
        assert time.isActive() and [period.begin().date().day(), period.end().date().day()] == [
            4,
            5,
        ]


@pytest.fixture
def used(series, tmp_path):
    return Path(shutil.copytree(series.folder, tmp_path / "used"))


def test_a_second_run_leaves_only_its_own_and_the_users_files(series, run, used, capfd):
    theirs = [
        used / name for name in ("notes.txt", f"{DAYS[6]}.qml", f"{DAYS[0]}.qml", "2020-01-01.tif")
    ]
    for path in theirs:
        path.write_text("mine")
    run.remove_clouds(series.downloads, OUTPUT_FOLDER=str(used), END_DATE=DAYS[1], BANDS="red")
    ours = {
        f"{DAYS[0]}.tif",
        f"{DAYS[1]}.tif",
        f"{DAYS[1]}.qml",
        "series.json",
        "report.html",
        "earlier_results",
    }
    assert {path.name for path in used.iterdir()} == ours | {path.name for path in theirs}
    assert all(path.read_text() == "mine" for path in theirs)
    assert len(json.loads(Path(run.results["OUTPUT_SERIES"]).read_text())["features"]) == 2
    assert len(run.log.lines) < 16 and "ERROR" not in capfd.readouterr().err


def test_a_file_that_is_not_ours_or_is_locked_stops_the_run_at_once(series, run, used, monkeypatch):
    before = {path: path.read_bytes() for path in used.iterdir()}

    def locked(path, target, replace=Path.replace):
        if path.suffix == ".tif":
            raise PermissionError(13, "The file is in use")
        return replace(path, target)

    with monkeypatch.context() as patch, pytest.raises(QgsProcessingException, match="on the map"):
        patch.setattr(Path, "replace", locked)
        run.remove_clouds(series.downloads, OUTPUT_FOLDER=str(used), BANDS="red")
    assert not run.log.lines and before == {path: path.read_bytes() for path in used.iterdir()}
    run.file(np.ones((4, 4), "u1"), f"used/{DAYS[2]}_days.tif")
    with pytest.raises(QgsProcessingException, match="not a result of ours"):
        run.remove_clouds(series.downloads, OUTPUT_FOLDER=str(used), OUTPUT_DAYS=True)


def test_results_are_not_downloads_and_downloads_are_not_results(series, run):
    with pytest.raises(QgsProcessingException, match="result of an earlier run"):
        run.remove_clouds(series.folder)
    with pytest.raises(QgsProcessingException, match="no results in"):
        run("indexseries", INPUT_FOLDER=str(series.downloads), OUTPUT=str(run.path()))


@pytest.mark.parametrize(("version", "zero"), [("0.2.0", 1000.0), ("0.3.0", 0.0)])
def test_the_results_of_earlier_releases_lead_on(run, tmp_path, version, zero):
    """That release wrote this folder from a generated series."""
    old = str(shutil.copytree(ROOT / "tests" / "released" / f"results_{version}", tmp_path / "old"))
    image = read_raster(sorted(Path(old).glob("*-??.tif"))[1]) - zero
    index = run("indexseries", INPUT_FOLDER=old, INDEX="nir / red", OUTPUT=str(run.path()))[
        "OUTPUT"
    ]
    np.testing.assert_allclose(read_raster(index)[..., 1], image[..., 3] / image[..., 2], 1e-6)
    assert len(run("composite", INPUT_FOLDER=old, OUTPUT_FOLDER=str(run.path("")))["OUTPUTS"]) == 1
    fields = write_features(run.path(".geojson"), FIELDS)
    table = run("curves", INPUT_FOLDER=old, FEATURES=fields, OUTPUT="memory:")["OUTPUT"]
    assert min(row["observed"] for row in table.getFeatures()) < 1


@pytest.mark.parametrize(
    "path", ["nlfctn_qgis/examples/field_curves.model3", "tests/released/field_curves_0.3.0.model3"]
)
def test_the_example_model_goes_from_downloads_to_a_table(series, run, path):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(ROOT / path))
    given = {
        "DOWNLOADS": str(series.downloads),
        "FIELDS": write_features(run.path(".geojson"), {"a": (10.5, 20.5)}),
    }
    outputs = {"samples:Samples": "memory:", "curves:Curves": str(run.path(".csv"))}
    results = processing.run(model, {**given, **outputs})
    (sample,) = results["samples:Samples"].getFeatures()
    rows = [line.split(",") for line in Path(results["curves:Curves"]).read_text().splitlines()[1:]]
    np.testing.assert_allclose(sample.attributes()[1:], [float(row[2]) for row in rows], atol=1e-6)
    np.testing.assert_allclose(sample.attributes()[1:], series.ndvi[10, 20], atol=0.05)


def test_the_example_model_gives_a_stack_for_a_classifier(series, run):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(ROOT / "nlfctn_qgis/examples/classifier_stack.model3"))
    (output,) = (each.name() for each in model.destinationParameterDefinitions())
    given = {"DOWNLOADS": str(series.downloads), "STEP": 49, output: str(run.path())}
    file = gdal.Open(path := processing.run(model, given)[output])
    names = [file.GetRasterBand(n + 1).GetDescription() for n in range(file.RasterCount)]
    assert len(names) == 3 * 5 and np.isfinite(stack := read_raster(path)).all()
    red, ndvi = (stack[..., names.index(f"{DAYS[0]} {name}")] for name in ("red", "ndvi"))
    np.testing.assert_allclose(
        [red, ndvi], [series.values[:, :, 2, 0], series.ndvi[..., 0]], atol=1e-5
    )


def test_series_json_opens_in_pystac_and_loads_in_odc_stac(series):
    odc = pytest.importorskip("odc.stac")
    items = pystac.ItemCollection.from_file(str(series.folder / "series.json"))
    cube = odc.load(items, bands=["red", "nir"])
    assert cube.odc.crs == "EPSG:32633" and cube.red.dtype == np.uint16
    np.testing.assert_allclose(
        cube.red.values * 1e-4 - 0.1, series.values[:, :, 2].transpose(2, 0, 1)
    )
