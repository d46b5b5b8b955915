"""Dialogs, the map and the report."""

import re
import sys
from pathlib import Path

import pytest
from qgis import processing
from qgis.core import (
    QgsApplication,
    QgsDateTimeRange,
    QgsLayerTreeModel,
    QgsProcessingContext,
    QgsProject,
    QgsRasterLayer,
    QgsSettings,
)
from qgis.gui import QgsLayerTreeView
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QDateTime, QEventLoop, QTimer

from nlfctn_qgis.algorithms.display.grouping import move_to_group

from ..runner import Log
from ..support import CLOUD, CLOUDY, DOWNLOADED, SCENE
from .results.conftest import series  # noqa: F401
from .series.support import exported

TEMPORARY = "TEMPORARY_OUTPUT"


def on_map(path, name):
    return QgsProject.instance().addMapLayer(QgsRasterLayer(path, name))


def named(name):
    (layer,) = QgsProject.instance().mapLayersByName(name)
    return layer


def stretch(layer):
    renderer = layer.renderer()
    red = renderer.redContrastEnhancement()
    return renderer.redBand(), renderer.opacity(), red.minimumValue(), red.maximumValue()


@pytest.fixture(autouse=True)
def desktop(qgis_iface, provider, monkeypatch):
    """Processing asks the desktop for things that pytest-qgis's stand-in lacks."""
    view, tree = QgsLayerTreeView(), QgsProject.instance().layerTreeRoot()
    view.setModel(QgsLayerTreeModel(tree, view))
    monkeypatch.setattr(qgis_iface, "layerTreeView", lambda: view, raising=False)
    for name in ("activeLayer", "setActiveLayer", "browserModel"):
        monkeypatch.setattr(qgis_iface, name, lambda *_: None, raising=False)
    # Which modules draw the dialog differs between QGIS 3.22, 3.44 and 4.
    for name, module in list(sys.modules.items()):
        if name.startswith("processing.") and hasattr(module, "iface"):
            monkeypatch.setattr(module, "iface", qgis_iface)
    yield
    sip.delete(view)


def test_the_dialog_puts_a_styled_layer_on_the_map(run):
    image, mask = on_map(run.file(CLOUDY), "June"), on_map(run.file(CLOUD), "clouds")
    image.renderer().setRedBand(4)
    image.renderer().setOpacity(0.75)
    image.renderer().redContrastEnhancement().setMinimumValue(123)
    dialog = processing.createAlgorithmDialog("nlfctn:inpaint", {"INPUT": image, "MASK": mask})
    loop = QEventLoop()
    dialog.algorithmFinished.connect(loop.quit)
    QTimer.singleShot(120_000, loop.quit)
    dialog.show()
    dialog.runButton().click()
    loop.exec()
    assert dialog.results()["FILLED_COUNT"] == 4 * CLOUD.sum()
    assert stretch(named("June restored")) == stretch(image)
    dialog.close()


def test_the_extra_layers_come_styled(run):
    outputs = dict.fromkeys(("OUTPUT", "OUTPUT_FILLED", "OUTPUT_ERROR"), TEMPORARY)
    parameters = {
        "INPUT": on_map(run.file(CLOUDY), "June"),
        "MASK": run.file(CLOUD),
        "EFFORT": 0,
        **outputs,
    }
    processing.runAndLoadResults("nlfctn:inpaint", parameters, feedback=Log())
    assert named("June filled pixels").renderer().type() == "paletted"
    assert named("June expected error").renderer().type() == "singlebandpseudocolor"


def test_series_outputs_keep_their_order_and_time(run):
    layers = [
        on_map(run.file(SCENE[..., n]), name) for n, name in enumerate(("May", "April", "June"))
    ]
    period = QgsDateTimeRange(QDateTime(2022, 4, 1, 0, 0), QDateTime(2022, 4, 2, 0, 0))
    layers[1].temporalProperties().setIsActive(True)
    layers[1].temporalProperties().setFixedTemporalRange(period)
    parameters = {
        "INPUTS": layers,
        "MASKS": [run.file(CLOUD)],
        "EFFORT": 0,
        "OUTPUT_FOLDER": TEMPORARY,
    }
    processing.runAndLoadResults("nlfctn:inpaintseries", parameters, feedback=Log())
    time = named("April restored").temporalProperties()
    assert time.isActive() and time.fixedTemporalRange() == period
    root = QgsProject.instance().layerTreeRoot()
    names = [node.name() for node in root.findGroup("Restored").findLayers()]
    assert names == ["May restored", "April restored", "June restored"]
    assert len(root.findLayers()) == 6


def test_downloads_land_as_a_true_colour_series_that_plays(run, safes):
    parameters = {"INPUT_FOLDER": safes, "EFFORT": 0, "OUTPUT_FOLDER": TEMPORARY}
    processing.runAndLoadResults("nlfctn:removeclouds", parameters, feedback=Log())
    group = QgsProject.instance().layerTreeRoot().findGroup("Cloud-free series")
    layers = [node.layer() for node in group.findLayers()]
    assert [layer.name()[:10] for layer in layers] == list(map(str, DOWNLOADED.dates))
    ((red, _, low, high),) = set(map(stretch, layers))
    assert red == 3 and 0 < low < 0.05 and 0.1 < high < 0.25
    for day in DOWNLOADED.dates:
        noon = QDateTime(day.year, day.month, day.day, 12, 0)
        frame = QgsDateTimeRange(noon, noon.addDays(1))
        shown = [
            each for each in layers if each.temporalProperties().isVisibleInTemporalRange(frame)
        ]
        assert [each.name()[:10] for each in shown] == [str(day)]


def test_each_run_gets_its_own_groups_and_a_predicted_date_says_so(run, series):  # noqa: F811
    given = {"INPUT_FOLDER": str(series.downloads), "EFFORT": 0, "OUTPUT_FOLDER": TEMPORARY}
    for extras in (False, True):
        parameters = {**given, "OUTPUT_ERROR": extras, "OUTPUT_FILLED": extras}
        processing.runAndLoadResults("nlfctn:removeclouds", parameters, feedback=Log())
    groups = QgsProject.instance().layerTreeRoot().findGroups()
    assert {each.name(): each.itemVisibilityChecked() for each in groups} == {
        "Cloud-free series": True,
        "Cloud-free series 2": True,
        "Cloud-free series 2: as observed": False,
        "Cloud-free series 2: filled pixels": False,
        "Cloud-free series 2: expected error": False,
    }
    assert {len(each.findLayers()) for each in groups} == {7}
    names = [node.name() for each in groups for node in each.findLayers()]
    assert {name[:10] for name in names if "predicted" in name} == {"2023-04-28"}


def test_an_index_lands_with_its_style(run, series):  # noqa: F811
    given = {"INPUT_FOLDER": str(series.folder)}
    processing.runAndLoadResults("nlfctn:indexseries", {**given, "OUTPUT": str(run.path())})
    assert named("ndvi").renderer().type() == "singlebandpseudocolor"


def test_the_order_holds_when_the_desktop_adds_layers_to_the_top_of_the_group(run):
    paths, root = [run.file(CLOUD) for _ in range(3)], QgsProject.instance().layerTreeRoot()
    group = root.addGroup("Series")
    for path in paths:
        layer = QgsProject.instance().addMapLayer(QgsRasterLayer(path), False)
        group.insertLayer(0, layer)
        move_to_group(paths, "Series", layer)
    assert [node.layer().source() for node in group.findLayers()] == paths


def test_mistakes_are_caught_before_the_run(run):
    algorithm = QgsApplication.processingRegistry().createAlgorithmById("nlfctn:inpaint")
    parameters = {"INPUT": run.file(CLOUDY), "MASK_TYPE": 2, "OUTPUT": TEMPORARY}
    valid, message = algorithm.checkParameterValues(parameters, QgsProcessingContext())
    assert not valid and "no mask values" in message


def test_every_algorithm_and_parameter_explains_itself(provider):
    for algorithm in provider.provider.algorithms():
        assert algorithm.shortDescription() and algorithm.shortHelpString() and algorithm.group()
        assert len(algorithm.tags()) > 3
        assert not algorithm.icon().isNull()
        assert all(parameter.help() for parameter in algorithm.parameterDefinitions())


def test_a_search_of_the_toolbox_finds_the_right_algorithm(provider):
    tags = {each.name(): frozenset(each.tags()) for each in provider.provider.algorithms()}
    assert len(set(tags.values())) == len(tags)
    assert {"void", "DEM", "interpolate", "orthophoto", "SLC-off"} <= tags["inpaint"]
    assert "void" not in tags["curves"]


@pytest.mark.parametrize("name", ["inpaint", "inpaintseries"])
def test_the_first_screen_asks_for_little(provider, name):
    parameters = provider.provider.algorithm(name).parameterDefinitions()
    shown = [p.name() for p in parameters if not p.flags() & (p.FlagAdvanced | p.FlagHidden)]
    assert len(shown) <= 11 and {"TEXTURE", "EFFORT"} <= set(shown) and "MASK_TYPE" not in shown


def test_the_report_is_self_contained_and_escapes_names(run):
    name = '<script>alert("x")</script>'
    run.inpaint(QgsRasterLayer(run.file(CLOUDY), name), CLOUD, OUTPUT_REPORT=TEMPORARY)
    page = Path(run.results["OUTPUT_REPORT"]).read_text()
    assert "<script" not in page and "&lt;script&gt;" in page
    assert set(re.findall(r'(?:src|href)="(.{14})', page)) == {"data:image/png"}
    assert f"{run.results['ESTIMATED_RMSE']:.4g}" in page and "Zheng" in page


def test_numba_can_be_switched_off(run):
    run.inpaint(CLOUDY, CLOUD)
    assert "Solver: Numba" in run.log.details and "Solver" not in run.log
    QgsSettings().setValue("Processing/Configuration/NLFCTN_USE_NUMBA", False)
    try:
        assert run.inpaint(CLOUDY, CLOUD).max() < 6000 and "Solver: NumPy" in run.log.details
    finally:
        QgsSettings().remove("Processing/Configuration/NLFCTN_USE_NUMBA")


def test_unloading_leaves_nothing_behind(provider):
    from processing.core.ProcessingConfig import ProcessingConfig

    registry = QgsApplication.processingRegistry()
    provider.unload()
    try:
        assert registry.providerById("nlfctn") is None
        assert (
            "NLFCTN_USE_NUMBA" not in ProcessingConfig.settings
            and "NL-FCTN" not in ProcessingConfig.settingIcons
        )
    finally:
        provider.initGui()
    assert (
        len(registry.providerById("nlfctn").algorithms()) == 11
        and "NLFCTN_USE_NUMBA" in ProcessingConfig.settings
    )


def test_the_group_on_the_map_is_brought_up_to_date(run):
    asked = {"INPUT_FOLDER": str(run.folder / "in"), "OUTPUT_FOLDER": str(run.folder / "out")}
    for places in (range(3), [3, 4]):
        exported(run.folder / "in", DOWNLOADED, places)
        processing.runAndLoadResults("nlfctn:removeclouds", {**asked, "EFFORT": 0}, feedback=Log())
    (group,) = QgsProject.instance().layerTreeRoot().findGroups()
    assert sorted(n.name()[:10] for n in group.findLayers()) == list(map(str, DOWNLOADED.dates))
