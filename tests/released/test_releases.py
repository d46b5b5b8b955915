"""Scripts and models written for earlier releases keep working. They saved the files beside this one."""

import importlib
import json
from pathlib import Path

import pytest
from qgis import processing
from qgis.core import QgsProcessingModelAlgorithm

from scripts.pin_interface import describe_algorithms, describe_functions
from scripts.rasters import read_raster

from ..support import CLOUD, CLOUDY, SCENE, TRUTH, error

HERE = Path(__file__).parent
RELEASES = {
    version: json.loads((HERE / f"interface_{version}.json").read_text())
    for version in ("0.1.0", "0.2.0", "0.3.0", "0.4.0", "0.5.0")
}


def recorded(part):
    pairs = [(version, name) for version, record in RELEASES.items() for name in record[part]]
    return pytest.mark.parametrize(("version", "name"), pairs)


@recorded("algorithms")
def test_parameters_defaults_enum_positions_and_results_stay(provider, version, name):
    then = RELEASES[version]["algorithms"][name]
    now = describe_algorithms(provider.provider.algorithms())[name]
    assert then["results"].items() <= now["results"].items()
    for key, old in then["parameters"].items():
        new = now["parameters"].pop(key)
        if "options" in old:
            new["options"] = new["options"][: len(old["options"])]
        # What was required may become optional.
        assert {**new, "optional": new["optional"] and old["optional"]} == old, key
    assert all(new["optional"] for new in now["parameters"].values())


@recorded("functions")
def test_functions_keep_their_arguments(version, name):
    then, now = RELEASES[version]["functions"][name], describe_functions()[name]
    positional = [each for each in then if each[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(positional)] == positional
    assert all(each in now for each in then)
    assert all(each[2] != "required" for each in now if each not in then)


@pytest.mark.parametrize("name", RELEASES["0.1.0"]["modules"])
def test_old_module_paths_import(name):
    module = importlib.import_module(name)
    assert module is importlib.import_module(module.__name__)
    assert module.__spec__.name == module.__name__


def run_model(name, **inputs):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(HERE / name)) and model.validate() == (True, [])
    names = [each.name() for each in model.destinationParameterDefinitions()]
    results = processing.run(model, {**inputs, **dict.fromkeys(names, "TEMPORARY_OUTPUT")})
    return {name.lower(): results[name] for name in names}


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_the_example_model_runs(run, version):
    results = run_model(f"try_a_fill_{version}.model3", CLEAR=run.file(TRUTH))
    (restored,) = (path for name, path in results.items() if "restored" in name)
    assert 0 < error(read_raster(restored), TRUTH, ...) < 200


def test_the_series_model_still_leaves_an_overcast_date_empty(run):
    images = [run.file(a, f"{n}.tif") for n, a in zip("abc", (CLOUDY, TRUTH, SCENE[..., 2]))]
    masks = [run.file((4 + 5 * m).astype("u1")) for m in (CLOUD, CLOUD | True, CLOUD & False)]
    (folder,) = run_model("series_0.1.0.model3", IMAGES=images, MASKS=masks).values()
    cloudy, overcast = (read_raster(Path(folder, f"{n}_restored.tif")) for n in "ab")
    assert (cloudy[~CLOUD] == TRUTH[~CLOUD]).all() and error(cloudy, TRUTH, CLOUD) < 300
    assert (overcast == 65535).all()


def test_a_model_that_removes_clouds_runs(run, tmp_path):
    run.file(CLOUDY, "2023-06-01.tif")
    run.file(CLOUD.astype("u1"), "2023-06-01_mask.tif")
    run.file(SCENE[..., 2], "2023-06-06.tif")
    (folder,) = run_model("clouds_0.2.0.model3", DOWNLOADS=str(tmp_path)).values()
    assert error(read_raster(Path(folder, "2023-06-01.tif")), TRUTH, CLOUD) < 300
    assert read_raster(Path(folder, "2023-06-01_filled.tif"))[CLOUD].all()


def test_a_model_that_fills_a_dems_voids_runs(run):
    heights = TRUTH[..., 3].astype("f4")
    (path,) = run_model("voids_0.5.0.model3", DEM=run.file(heights * ~CLOUD, nodata=0)).values()
    restored = read_raster(path)[..., 0]
    assert (restored[~CLOUD] == heights[~CLOUD]).all() and restored[16, 20] and not restored[22, 28]
