"""Bad input, cancelling, carrying on, and a full disk."""

import os
import resource
import signal
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsRasterLayer

from nlfctn_qgis.core.scene import Window
from nlfctn_qgis.core.simulation import GapPattern
from scripts.rasters import farmland

from ..runner import Log
from ..support import CLOUD, CLOUDY


def refused(run, message, image=CLOUDY, mask=CLOUD, **parameters):
    with pytest.raises(QgsProcessingException, match=message) as raised:
        run.inpaint(image, mask, **parameters)
    assert "Traceback" not in str(raised.value)
    assert not list(run.folder.rglob("unfinished*"))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"MASK_TYPE": 2}, "no mask values are given"),
        ({"MASK_TYPE": 2, "MASK_VALUES": "3, x"}, "cannot be read"),
        ({"MASK_TYPE": 3, "MASK_VALUES": "1024"}, "not all bit numbers"),
        ({"MASK_TYPE": 3, "MASK_VALUES": "10"}, "only bits 0 to 7"),
        ({"MASK_BAND": 3}, "has 1 bands"),
        ({"MASK_BUFFER": 9999}, "0 to 500"),
        ({"BANDS": [9]}, "bands 1 to 4"),
        ({"BANDS_PER_DATE": 3}, "not a whole number of dates"),
        ({"GROUP_RANKS": "2, two"}, "whole numbers"),
        ({"GROUP_RANKS": "2, 2"}, "Give 3"),
        ({"GLOBAL_RANKS": "0"}, "from 1 to 64"),
        ({"GROUP_SIZE": 10**6}, "from 2 to 512"),
        ({"CREATION_OPTIONS": "LZW"}, "COMPRESS=LZW"),
        ({"MASK": CLOUD | True}, "no known pixels"),
        ({"MASK": np.dstack([CLOUD] * 3)}, "Set the mask band"),
        ({"REFERENCES": ["absent.tif"]}, "REFERENCES|absent"),
    ],
)
def test_bad_parameters(run, parameters, message):
    refused(run, message, **parameters)


def test_complex_paletted_and_web_layers(run):
    path = str(run.folder / "radar.tif")
    gdal.Translate(path, run.file(CLOUDY), outputType=gdal.GDT_CFloat32)
    refused(run, '"radar" holds complex', path)
    path = run.file(CLOUD, "classes.tif")
    dataset, table = gdal.Open(path, gdal.GA_Update), gdal.ColorTable()
    table.SetColorEntry(1, (255, 0, 0))
    dataset.GetRasterBand(1).SetColorTable(table)
    del dataset
    refused(run, '"classes" has a colour table', path)
    assert run.filled(CLOUDY, path).any()
    tiles = QgsRasterLayer(
        f"type=xyz&url=file://{run.folder}/{{z}}/{{x}}/{{y}}.png", "basemap", "wms"
    )
    refused(run, '"basemap" is a web', tiles)


def test_a_truncated_file(run):
    path = str(run.folder / "cut.tif")
    gdal.Translate(path, run.file(CLOUDY))
    os.truncate(path, os.path.getsize(path) // 2)
    refused(run, 'Cannot read "cut".*truncated', path)


def test_an_output_may_not_be_an_input(run):
    image, mask = run.file(CLOUDY), run.file(CLOUD)
    virtual, envi = str(run.path(".vrt")), run.folder / "cube.dat"
    gdal.Translate(virtual, image)
    gdal.Translate(str(envi), image, format="ENVI")
    os.symlink(image, run.folder / "link.tif")
    before = Path(image).read_bytes()
    for source, output in (
        (image, image),
        (image, mask),
        (virtual, image),
        (image, run.folder / "link.tif"),
        (envi, envi.with_suffix(".bsq")),
    ):
        refused(run, "belongs to one of the inputs", str(source), mask, OUTPUT=str(output))
    assert Path(image).read_bytes() == before


def test_an_unwritable_folder(run):
    refused(run, "Cannot write to the folder", OUTPUT=run.file(CLOUD) + "/below_a_file.tif")


@pytest.mark.parametrize(
    ("image", "suffix", "options"),
    [
        (CLOUDY.astype(np.float32), ".png", ""),
        (CLOUD * np.uint8(9), ".jpg", ""),
        (CLOUD * np.uint8(9), ".tif", "COMPRESS=JPEG"),
        (CLOUDY, ".vrt", ""),
    ],
)
def test_a_format_that_cannot_hold_the_data(run, image, suffix, options):
    refused(run, "Use a GeoTIFF", image, OUTPUT=str(run.path(suffix)), CREATION_OPTIONS=options)


def test_gdals_exception_mode_is_neither_needed_nor_changed(run):
    before = gdal.GetUseExceptions()
    try:
        for switch, mode in ((gdal.UseExceptions, 1), (gdal.DontUseExceptions, 0)):
            switch()
            assert run.filled(CLOUDY, CLOUD).any()
            refused(run, "Use a GeoTIFF", CLOUDY.astype(np.float32), OUTPUT=str(run.path(".png")))
            assert gdal.GetUseExceptions() == mode
    finally:
        (gdal.UseExceptions if before else gdal.DontUseExceptions)()


@pytest.fixture
def long_run(run):
    """Parameters for a run of several tiles, over an earlier output."""
    output = run.folder / "out" / "restored.tif"
    output.parent.mkdir()
    output.write_text("earlier")
    mask = GapPattern("clouds", 0.2, 0, (400, 400)).gaps(Window(0, 0, 400, 400), 1)
    image = run.file(farmland(400, 400)[..., 0].astype(np.uint16))
    return {"image": image, "mask": run.file(mask), "MEMORY_MB": 128, "OUTPUT": str(output)}


def interrupt(run, parameters):
    log, folder = Log(), Path(parameters["OUTPUT"]).parent
    log.progressChanged.connect(lambda _: len(list(folder.rglob("*.npz"))) >= 2 and log.cancel())
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run.inpaint(log=log, **parameters)
    assert Path(parameters["OUTPUT"]).read_text() == "earlier"
    assert sorted(path.name for path in folder.iterdir()) == [
        "restored.tif",
        "restored.tif.nlfctn-work",
    ]


def test_a_cancelled_run_carries_on_to_the_same_result(run, long_run):
    expected = run.inpaint(**{**long_run, "OUTPUT": str(run.path())})
    interrupt(run, long_run)
    next(run.folder.rglob("*.npz")).write_bytes(b"cut short by a power failure")
    np.testing.assert_array_equal(run.inpaint(THREADS=1, **long_run), expected)
    assert "Carrying on" in run.log
    assert os.listdir(run.folder / "out") == ["restored.tif"]


@pytest.mark.parametrize("change", ["setting", "input"])
def test_a_changed_run_starts_afresh(run, long_run, change):
    interrupt(run, long_run)
    if change == "input":
        run.file(farmland(400, 400, seed=1)[..., 0].astype(np.uint16), Path(long_run["image"]).name)
    run.inpaint(SEED=int(change == "setting"), **long_run)
    assert "Carrying on" not in run.log


def test_the_tiles_of_another_release_are_ignored(run, long_run, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("nlfctn_qgis.raster.writing.fingerprints._method", lambda: "another")
        interrupt(run, long_run)
    run.inpaint(**long_run)
    assert "Carrying on" not in run.log and os.listdir(run.folder / "out") == ["restored.tif"]


@pytest.mark.parametrize("room", [20_000, 400_000], ids=["for tiles", "for the output"])
def test_a_full_disk_is_a_clear_error(run, long_run, room):
    limits, handler = (
        resource.getrlimit(resource.RLIMIT_FSIZE),
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN),
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(QgsProcessingException, match="disk is not full"):
            run.inpaint(**long_run)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert Path(long_run["OUTPUT"]).read_text() == "earlier"
