"""Remove clouds through Processing: typed values, models and cancelling."""

import os
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis import processing
from qgis.core import (
    QgsProcessingException,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
)
from qgis.PyQt.QtCore import QDate

from scripts.rasters import read_raster

from ..runner import Log
from ..support import DOWNLOADED, error


def days(paths):
    return [Path(path).stem for path in paths]


def test_two_folders_give_a_clear_series(run, safes):
    results = run("removeclouds", INPUT_FOLDER=safes, OUTPUT_FOLDER=str(run.path("")))
    assert days(results["OUTPUTS"]) == list(map(str, DOWNLOADED.dates))
    image = np.stack([read_raster(path) for path in results["OUTPUTS"]], 3) - 1000.0
    assert error(image, DOWNLOADED.truth, DOWNLOADED.gaps) < 110
    assert results["MISSED_COUNT"] > 0 and results["UNFILLED_COUNT"] == 0
    np.testing.assert_array_equal(image[..., 0], DOWNLOADED.image[..., 0])


@pytest.mark.parametrize(
    "start", ["2023-04-07", " 7 April 2023 ", "20230407", date(2023, 4, 7), QDate(2023, 4, 7)]
)
def test_the_period_is_read_however_it_is_given(run, safes, start):
    outputs = run.remove_clouds(safes, START_DATE=start, END_DATE="2023/04/13", STEP_DAYS=3)
    assert days(outputs) == ["2023-04-07", "2023-04-10", "2023-04-13"]


def test_the_area_the_bands_and_the_resolution_are_honoured(run, safes):
    area = "500100,500500,4599600,4599800 [EPSG:32633]"
    outputs = run.remove_clouds(safes, EXTENT=area, BANDS="B08; Red", RESOLUTION=20)
    dataset = gdal.Open(outputs[0])
    assert dataset.GetGeoTransform() == (500100, 20, 0, 4599800, 0, -20)
    assert read_raster(outputs[0]).shape == (10, 20, 2)
    assert [dataset.GetRasterBand(n).GetDescription() for n in (1, 2)] == ["nir", "red"]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"START_DATE": "04/05/2023"}, "day or its month first"),
        ({"EXTENT": "10,11,50,51 [EPSG:4326]"}, "outside all the scenes"),
        ({"BANDS": "purple"}, "Choose among: blue, green, red, nir"),
    ],
)
def test_a_mistake_is_named(run, safes, setting, message):
    with pytest.raises(QgsProcessingException, match=message):
        run.remove_clouds(safes, **setting)


def test_a_model_hands_the_series_to_its_next_step(run, safes):
    source, model = QgsProcessingModelChildParameterSource, QgsProcessingModelAlgorithm()
    folders = [str(run.path("")) for _ in range(2)]
    for name, first in (
        ("removeclouds", ("INPUT_FOLDER", source.fromStaticValue(safes))),
        ("inpaintseries", ("INPUTS", source.fromChildOutput("removeclouds", "OUTPUTS"))),
    ):
        child = QgsProcessingModelChildAlgorithm(f"nlfctn:{name}")
        child.setChildId(name)
        child.addParameterSources(first[0], [first[1]])
        for key, value in (("EFFORT", 0), ("OUTPUT_FOLDER", folders[name != "removeclouds"])):
            child.addParameterSources(key, [source.fromStaticValue(value)])
        model.addChildAlgorithm(child)
    processing.run(model, {})
    assert sorted(os.listdir(folders[1])) == [f"{day}_restored.tif" for day in DOWNLOADED.dates]


def test_a_cancelled_run_writes_nothing_and_carries_on_to_the_same_series(
    run, safes, saving_at_once
):
    expected, folder = [read_raster(path) for path in run.remove_clouds(safes)], run.path("")
    log, shares = Log(), []

    def listen(share):
        shares.append(share)
        if len(list(folder.rglob("*.npz"))) > 0:
            log.cancel()

    log.progressChanged.connect(listen)
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run.remove_clouds(safes, log=log, OUTPUT_FOLDER=str(folder))
    assert shares == sorted(shares) and not list(folder.glob("*.tif"))
    resumed = run.remove_clouds(safes, OUTPUT_FOLDER=str(folder), THREADS=1)
    assert "Carrying on" in run.log
    np.testing.assert_array_equal([read_raster(path) for path in resumed], expected)
