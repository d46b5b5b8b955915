"""Whatever is done to a folder of results, nothing in it is lost, and a run ends as a fresh one would."""

import json
import re
import shutil
import tempfile
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)
from osgeo import gdal
from qgis.core import QgsProcessingException

from scripts.downloads import export
from scripts.landscape import cloudy_season
from scripts.rasters import TRANSFORM, read_raster

from ...runner import Runner
from ...support import ROOT
from .support import boxes, exported, items, stacked

SEASON = cloudy_season(24, [0, 0.3, 0, 0.2, 0, 0.3], seed=4)
PLACES = st.integers(0, len(SEASON.dates) - 1)
SETTINGS = st.fixed_dictionaries(
    {},
    optional={
        "MASK_BUFFER": st.just(2),
        "BANDS": st.just("red, nir"),
        "OUTPUT_ERROR": st.just(True),
        "START_DATE": st.just(str(SEASON.dates[2])),
    },
)


def layout(path):
    file = gdal.Open(str(path))
    return file.GetGeoTransform(), file.RasterXSize, file.RasterCount


class Folder(RuleBasedStateMachine):
    def __init__(self, home):
        super().__init__()
        self.run = Runner(Path(tempfile.mkdtemp(dir=home)))
        self.scenes, self.out, self.mine = self.run.folder / "in", self.run.folder / "out", {}

    @initialize()
    def begin(self):
        exported(self.scenes, SEASON, range(3))
        self.update({"OUTPUT_ERROR": True}, None)

    @rule(
        place=PLACES,
        shift=st.sampled_from([0, 2]),
        later=st.sampled_from([0, 0, 400]),
        then=SETTINGS,
    )
    def add_shift_or_redate_a_scene(self, place, shift, later, then):
        day, (x, *others) = SEASON.dates[place], TRANSFORM
        for earlier in self.scenes.glob(f"*{day:%m-%d}*"):
            earlier.unlink()
        path = self.scenes / f"S2_{day + timedelta(later)}.tif"
        export(path, SEASON.image[..., place], SEASON.masks[..., place], (x + 10 * shift, *others))
        self.update(then, None)

    @precondition(lambda self: len(list(self.scenes.glob("*[0-9].tif"))) > 2)
    @rule(place=st.sampled_from([0, -1]))
    def remove_a_scene(self, place):
        for path in self.scenes.glob(sorted(self.scenes.glob("*[0-9].tif"))[place].stem + "*"):
            path.unlink()

    @rule(pattern=st.sampled_from(["*_error.tif", "*.qml"]))
    def delete_side_files(self, pattern):
        for path in set(self.out.glob(pattern)) - self.mine.keys():
            path.unlink()

    @rule(
        name=st.sampled_from(
            ["notes.txt", "2020-01-01.tif", "2023-04-02_days.tif", "2023-04-02.qml"]
        )
    )
    def add_a_users_file(self, name):
        self.mine[self.out / name] = f"mine: {name}".encode()
        (self.out / name).write_bytes(self.mine[self.out / name])

    @rule(given=SETTINGS, renames=st.none() | st.integers(0, 12))
    def update(self, given, renames):
        before = {
            path: (path.read_bytes(), layout(path))
            for path in set(self.out.glob("*.tif")) - self.mine.keys()
        }
        paths = self._run(given, renames)
        assert {path: path.read_bytes() for path in self.mine} == self.mine
        for path, (content, then) in before.items():
            moved = [each.read_bytes() for each in self.out.glob(f"earlier_results/*/{path.name}")]
            assert content in moved or layout(path) == then
        if paths:
            self._compare_with_a_fresh_run(paths, given)

    def _run(self, given, renames):
        """A kill leaves the folder as it is at that moment, with no chance to put anything back."""
        left, copy, replace = [renames], self.run.path(""), Path.replace

        def counted(path, target):
            if path != Path(target) and "tiles" not in str(path) and left[0] is not None:
                left[0] -= 1
                if left[0] == -1:
                    shutil.copytree(self.out, copy)
                    raise OSError("killed")
            return replace(path, target)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Path, "replace", counted)
            try:
                return self.run.remove_clouds(
                    self.scenes, OUTPUT_FOLDER=str(self.out), LOAD_OUTPUTS=False, **given
                )
            except QgsProcessingException as error:
                assert re.search("killed|Change the dates", str(error))
        if copy.exists():
            shutil.rmtree(self.out)
            copy.rename(self.out)
        return []

    def _compare_with_a_fresh_run(self, paths, given):
        fresh = self.run.remove_clouds(self.scenes, LOAD_OUTPUTS=False, **given)
        assert [Path(each).name for each in fresh] == [Path(each).name for each in paths]
        assert {Path(each).stem for each in paths} <= {item["id"] for item in items(self.out)}
        if layout(fresh[0]) == layout(paths[0]):
            np.testing.assert_array_equal(stacked(paths), stacked(fresh))


def test_no_sequence_of_changes_and_kills_loses_a_result(provider, tmp_path):
    run_state_machine_as_test(
        lambda: Folder(tmp_path), settings=settings(max_examples=6, stateful_step_count=7)
    )


def test_only_work_files_and_sidecars_are_ever_removed():
    """A new place that removes files must be looked at, and then be listed here."""
    removing = re.compile(r"unlink|rmtree|os\.remove|rmdir|Unlink|\.Delete\(")
    found = {
        path.name: len(removing.findall(path.read_text()))
        for path in (ROOT / "nlfctn_qgis").rglob("*.py")
        if removing.search(path.read_text())
    }
    assert (
        found
        == {
            "pages.py": 1,  # A picture in GDAL's memory.
            "ranges.py": 1,  # A damaged piece of the cache.
            "removing_online.py": 2,  # The work folder.
            "publishing.py": 2,  # The list of a run that is publishing.
            "ownership.py": 3,  # The lock, unfinished work, and a folder that stayed empty.
            "formats.py": 2,  # A trial of the format, and the GeoTIFF that is converted.
            "workspace.py": 5,  # Stale sidecars, what a failed run had put in place, and the work folder.
        }
    )


def test_a_folder_keeps_its_grid_and_what_the_user_added_to_its_record(run):
    out, (x, *others) = run.folder / "out", TRANSFORM
    first = run.remove_clouds(exported(run.folder / "in", SEASON, range(3)), OUTPUT_FOLDER=str(out))
    record = json.loads((out / "series.json").read_text())
    record["title"] = record["features"][0]["properties"]["note"] = "mine"
    record["features"].append({"type": "Feature", "id": "field", "properties": {}})
    (out / "series.json").write_text(json.dumps(record))
    export(
        run.folder / "in" / "S2_2023-04-17.tif",
        SEASON.image[..., 4],
        SEASON.masks[..., 4],
        (x + 20, *others),
    )
    paths = run.remove_clouds(run.folder / "in", OUTPUT_FOLDER=str(out))
    assert layout(paths[-1]) == layout(first[0]) and not (out / "earlier_results").exists()
    np.testing.assert_array_equal(
        read_raster(paths[-1]), stacked(run.remove_clouds(run.folder / "in"))[:, :24, :, -1]
    )
    record = json.loads((out / "series.json").read_text())
    assert record["title"] == record["features"][0]["properties"]["note"] == "mine"
    assert record["features"][-1]["id"] == "field"


def test_several_rasters_replace_only_their_own_unchanged_results(run):
    rasters = [run.file(SEASON.image[..., n], f"{SEASON.dates[n]}.tif") for n in (0, 1)]
    settings = {"OUTPUT_FOLDER": str(run.folder / "out"), "OUTPUT_ERROR": True}
    for _ in range(2):
        run.series(rasters, [SEASON.masks[..., 1]], **settings)
    assert not (run.folder / "out" / "earlier_results").exists()
    edited = run.results["OUTPUTS"][0]
    file = gdal.Open(edited, gdal.GA_Update)
    file.GetRasterBand(1).Fill(7)
    del file
    run.series(rasters, [SEASON.masks[..., 1]], **settings)
    (moved,) = (run.folder / "out").glob("earlier_results/*/*_restored.tif")
    assert (read_raster(moved)[..., 0] == 7).all() and "1 earlier results" in run.log


@pytest.mark.parametrize(
    ("algorithm", "name"),
    [("validate", "KEEP_OUT"), ("validate", "AREAS"), ("removeclouds", "KEEP_OUT")],
)
def test_no_output_may_be_an_input(run, algorithm, name):
    fields, output = (
        boxes(run.path(".geojson"), (2, 2, 9, 9)),
        "OUTPUT" if algorithm == "validate" else "OUTPUT_REPORT",
    )
    others = {"OUTPUT_FOLDER": str(run.path(""))} if algorithm == "removeclouds" else {}
    with pytest.raises(QgsProcessingException, match="would overwrite"):
        run(
            algorithm,
            INPUT_FOLDER=exported(run.folder / "in", SEASON),
            **{name: fields, output: fields},
            **others,
        )
