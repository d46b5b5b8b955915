"""An area and two dates give the series that the same files in a folder give."""

import json
import os
import re
import subprocess
import sys
import threading
from datetime import date

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import (
    QgsProcessingException,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
)

from nlfctn_qgis.core import InpaintError
from nlfctn_qgis.core.masks.kinds import MaskType
from nlfctn_qgis.core.planes import pooled
from nlfctn_qgis.raster.online import search
from nlfctn_qgis.raster.online.catalogues import CATALOGUES, PLANETARY_COMPUTER, choose_catalogue
from nlfctn_qgis.raster.online.offers import Offers
from nlfctn_qgis.raster.online.reading import NEEDS_LOGIN
from nlfctn_qgis.raster.products.bands import choose_bands
from nlfctn_qgis.raster.products.catalogue import DECLARED, OFFSET_IN_DOUBT
from nlfctn_qgis.raster.products.pixels import Library
from nlfctn_qgis.raster.products.selection import Selection
from scripts import servers
from scripts.rasters import read_raster

from ...support import DATA, ROOT, needs_data
from .conftest import AREA, CLEAR_DAYS, DAYS, SEASON

PART = np.s_[112:144, 64:96]


@pytest.mark.parametrize("resolution", [None, 30])
def test_a_real_server_gives_what_the_folder_gives(
    run, online, server, published, monkeypatch, resolution
):
    monkeypatch.setattr(search, "PAGE_ITEMS", 2)
    settings = {"RESOLUTION": resolution, "MISSED_CLOUDS": 1}
    with servers.stac_server(run.folder, server.items) as url:
        found = online(STAC_URL=url, MAX_CLOUD=100, **settings)
    assert list(found) == DAYS and "5 scenes: about" in run.log
    local = run.remove_clouds(published[0], EXTENT=AREA, **settings)
    np.testing.assert_array_equal(list(found.values()), [read_raster(path) for path in local])


def test_a_clouded_scenes_bands_are_not_read_and_the_source_is_credited(run, online, server):
    found = online()
    assert list(found) == CLEAR_DAYS and "Over 95 % of the area is clouded" in run.log
    np.testing.assert_array_equal(found[DAYS[0]], SEASON.image[PART][..., 0] + 1000)
    assert {e.path[-7:] for e in server.asked if DAYS[3].replace("-", "") in e.path} == {"SCL.tif"}
    folder = run.folder / "out"
    credit = gdal.Open(str(folder / f"{DAYS[0]}.tif")).GetMetadataItem("NLFCTN_SOURCE")
    assert "Copernicus" in credit
    assert all(credit in (folder / name).read_text() for name in ("report.html", "series.json"))


def test_only_the_blocks_of_the_area_are_read_and_only_once(online, server):
    """The scenes are several blocks wide, since the ground around an area is read too."""
    wide = np.tile(SEASON.image[..., 0], (8, 8, 1)), np.zeros((1280, 1280), bool)
    (folder := server.folder / "wide").mkdir(exist_ok=True)
    items = [servers.write_item(folder, day, *wide) for day in SEASON.dates[:2]]
    server.items = [servers.linked(item, f"{server.url}/wide") for item in items]
    area = "500100,500400,4599600,4599900 [EPSG:32633]"
    online(EXTENT=area, BANDS="red")
    assert server.sent < 0.3 * sum(path.stat().st_size for path in folder.glob("*/B04.tif"))
    online(EXTENT=area.replace("500400", "500300"), BANDS="red, nir", RESOLUTION=20)
    reads = [(e.path, e.headers["Range"]) for e in server.asked if "Range" in e.headers]
    assert len(reads) == len(set(reads)) and any("B08" in path for path, _ in reads)


def test_a_killed_run_carries_on_to_the_same_result(run, online, server):
    expected, folder = online(), run.folder / "killed"
    total, half_way = len(server.asked), threading.Event()
    server.asked.clear()
    server.meddle = lambda asked: len(server.asked) > total // 2 and half_way.set()
    server.delay = 0.05
    given = {"STAC_URL": server.url, "EXTENT": AREA, "START_DATE": DAYS[0], "END_DATE": DAYS[-1]}
    code = "import json, sys; from scripts import headless as h; h.run(sys.argv[1], **json.loads(sys.argv[2]))"
    arguments = "nlfctn:removecloudsonline", json.dumps({**given, "OUTPUT_FOLDER": str(folder)})
    with subprocess.Popen([sys.executable, "-c", code, *arguments], cwd=ROOT) as process:
        assert half_way.wait(120)
        process.kill()
    server.asked.clear()
    np.testing.assert_equal(online(OUTPUT_FOLDER=str(folder)), expected)
    assert len(server.asked) < total


def test_collection_1_and_the_latest_processing_win(run, online, server):
    def copy(item, name, **changes):
        other = json.loads(json.dumps(item).replace(".tif", "_other.tif"))
        other["properties"].update(changes.pop("properties", {}))
        return {**other, "id": name, **changes}

    first, second = server.items[:2]
    second["collection"] = "sentinel-2-l2a"
    server.items += [
        copy(first, "older collection", collection="sentinel-2-l2a"),
        copy(server.items[2], "older baseline", properties={"s2:processing_baseline": "02.14"}),
        first,
    ]
    assert list(online()) == CLEAR_DAYS and not run.log.warnings
    assert not any("_other" in each.path for each in server.asked)


def test_it_runs_in_a_model(run, server):
    from qgis import processing

    model, child = (
        QgsProcessingModelAlgorithm(),
        QgsProcessingModelChildAlgorithm("nlfctn:removecloudsonline"),
    )
    given = {"STAC_URL": server.url, "EXTENT": AREA, "START_DATE": DAYS[0], "END_DATE": DAYS[1]}
    for key, value in {**given, "EFFORT": 0, "OUTPUT_FOLDER": str(run.folder / "out")}.items():
        child.addParameterSources(
            key, [QgsProcessingModelChildParameterSource.fromStaticValue(value)]
        )
    model.addChildAlgorithm(child)
    processing.run(model, {})
    assert sorted(path.stem for path in (run.folder / "out").glob("*.tif")) == DAYS[:2]


def test_a_folder_of_items_never_touches_the_network(run, server, published, tmp_path):
    for item in server.items[:2]:
        home = tmp_path / "in" / item["id"]
        home.mkdir(parents=True)
        (home / "item.json").write_text(json.dumps(item))
        for name in ("B04.tif", "SCL.tif"):
            os.link(published[0] / item["id"] / name, home / name)
    assert len(run.remove_clouds(tmp_path / "in", EXTENT=AREA)) == 2 and not server.asked


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"EXTENT": "0,30,30,60 [EPSG:4326]"}, "limit of 25 square degrees"),
        ({"START_DATE": "2024-01-01", "END_DATE": "2024-02-01"}, "has no scene of"),
        ({"START_DATE": DAYS[3], "END_DATE": DAYS[3]}, 'raise "Most cloud"'),
        ({"SOURCE": 4}, "needs its address and a collection"),
        ({"STAC_URL": "file:///etc"}, "must start with https://"),
        ({"AUTH": "abcdefg"}, "no stored login"),
    ],
)
def test_a_request_that_cannot_work_is_explained(online, parameters, message):
    with pytest.raises(QgsProcessingException, match=message):
        online(**parameters)


def test_an_absurd_size_is_refused_before_reading(online, server):
    box, model = [13, 40, 17, 44], server.items[0]
    server.items = [
        {
            **model,
            "id": str(n),
            "bbox": box,
            "properties": {"datetime": f"2023-04-{n + 2:02}T10:00:00Z"},
        }
        for n in range(20)
    ]
    with pytest.raises(QgsProcessingException, match="the limit is 20 GB"):
        online(EXTENT="13,17,40,44 [EPSG:4326]")
    assert [each.path for each in server.asked] == ["/search"]


@pytest.mark.parametrize(
    "ending", ["", "/", "/search", "/collections", "/collections/hls2-s30/items"]
)
def test_a_pasted_address_is_cut_to_its_root(ending):
    chosen = choose_catalogue(
        4, f' "{PLANETARY_COMPUTER}{ending}" ', "" if "hls2" in ending else "hls2-s30"
    )
    assert (chosen.url, chosen.collections, chosen.signed) == (
        PLANETARY_COMPUTER,
        ("hls2-s30",),
        True,
    )
    with pytest.raises(InpaintError, match="no password"):
        choose_catalogue(4, "https://name:word@127.0.0.1/", "a")


SENTINEL = "blue green red rededge071 rededge075 rededge078 nir nir08 swir16 swir22"
LANDSAT = "blue green red nir08 swir16 swir22"
REAL_ITEMS = {
    "earthsearch_sentinel-2-c1-l2a_1": (SENTINEL, 1e-4, -0.1, DECLARED),
    "earthsearch_sentinel-2-l2a_1": (SENTINEL, 1e-4, 0, DECLARED),
    "earthsearch_sentinel-2-l2a_2": (SENTINEL, 1e-4, 0, DECLARED),
    "earthsearch_sentinel-2-l2a_3": (SENTINEL, 1e-4, -0.1, OFFSET_IN_DOUBT),
    "earthsearch_search-page_1": (SENTINEL, 1e-4, 0, DECLARED),
    "planetarycomputer_sentinel-2-l2a_1": (SENTINEL, 1e-4, 0, DECLARED),
    "planetarycomputer_sentinel-2-l2a_2": (SENTINEL, 1e-4, -0.1, DECLARED),
    "planetarycomputer_search-page_1": (SENTINEL, 1e-4, -0.1, DECLARED),
    "planetarycomputer_landsat-c2-l2_1": (LANDSAT, 2.75e-5, -0.2, DECLARED),
    # Its scale is in its files, which the server refuses without a login.
    "cmr_HLSL30.v1.5_1": (LANDSAT, 1, 0, "undeclared"),
    "cdse_sentinel-2-l2a_1": None,
    "cdse_sentinel-2-l2a_2": None,
    "earthsearch_landsat-c2-l2_1": None,
}


@needs_data
@pytest.mark.parametrize("name", REAL_ITEMS)
def test_real_items_are_understood_or_need_a_login(name):
    """They are only described, so none of their links is followed."""
    document = json.loads((DATA / "stac" / f"{name}.json").read_text())
    found, item = Selection(Library()), document.get("features", [document])[0]
    Offers().add(found, [(item, "")], CATALOGUES[0], has_login=False)
    if REAL_ITEMS[name] is None:
        (skipped,) = found.skipped
        assert ("JPEG 2000" if "cdse" in name else NEEDS_LOGIN) in skipped.reason
        return
    bands, (scene,) = " ".join(choose_bands(found, ())), found.scenes
    units = {(band.scale, band.offset) for band in scene.bands.values()}
    assert (bands, *units.pop(), scene.units) == REAL_ITEMS[name] and not units
    mask = MaskType.HLS_FMASK if "HLS" in name else MaskType.LANDSAT_QA_PIXEL
    assert scene.layers[0].rule.kind == (MaskType.SENTINEL2_SCL if bands == SENTINEL else mask)
    assert not scene.bands["red"].path.endswith("jp2") and scene.moment.date() > date(2000, 1, 1)


def _republished(name, server, day, planes, metres):
    """A real item, moved to the test's place and day, with generated files under its assets' names."""
    text = (DATA / "stac" / f"planetarycomputer_{name}.json").read_text()
    text = re.sub("20220612|20240417|2024108", day.replace("-", ""), text)
    item, model = json.loads(re.sub(r'"proj:\w+"', '"gone"', text)), server.items[0]
    item.update(id=f"{item['id']}_{day}", bbox=model["bbox"], geometry=model["geometry"], links=[])
    item["properties"]["datetime"] = f"{day}T10:00:00Z"
    item["assets"] = {key: item["assets"][key] for key in planes}
    for key, plane in planes.items():
        servers.write_cog(
            server.folder / item["id"] / f"{key}.tif",
            plane,
            (500000, metres, 0, 4600000, 0, -metres),
            128,
        )
        item["assets"][key]["href"] = f"{server.url}/{item['id']}/{key}.tif"
    return item


@needs_data
def test_sentinel_2_and_landsat_come_together(run, online, server):
    items, truth = [], SEASON.truth[:159, :159].astype(float)
    truth[120:136, :, 3, 2] *= 0.7
    for place, day in enumerate(DAYS):
        bands = np.moveaxis(truth[..., place], 2, 0)
        if place % 2 == 0:
            stored = ((pooled(bands, 3) * 1e-4 + 0.2) / 2.75e-5).astype("u2")
            planes = {
                **dict(zip(("blue", "green", "red", "nir08"), stored)),
                "qa_pixel": np.full((53, 53), 21824, "u2"),
            }
            items.append(_republished("landsat-c2-l2_1", server, day, planes, 30))
        if place != 2:
            planes = {
                **dict(zip(("B02", "B03", "B04", "B08"), (bands + 1000).astype("u2"))),
                "SCL": np.full((159, 159), 4, "u1"),
            }
            items.append(_republished("sentinel-2-l2a_2", server, day, planes, 10))
    token = json.dumps({"token": "sig=abc", "msft:expiry": "2099-01-01T00:00:00Z"}).encode()
    server.items, server.meddle = (
        items,
        lambda asked: (200, token, {}) if "/token/" in asked.path else None,
    )
    found = online(SOURCE=5, OUTPUT_FILLED=True)
    assert list(found) == DAYS and (read_raster(run.results["FILLED_OUTPUTS"][2]) == 3).all()
    fused, line = found[DAYS[2]] - 1000.0, truth[PART][..., [1, 3]].mean(3)
    assert (
        np.abs(fused - truth[PART][..., 2]).mean() < 0.6 * np.abs(line - truth[PART][..., 2]).mean()
    )


def test_a_short_outage_and_one_failing_file_cost_only_its_scene(run, online, server):
    def troubled(asked):
        if asked.path.startswith("/search") and len(server.asked) < 6:
            return 504, b"", {}
        return (
            (500, b"", {})
            if DAYS[1].replace("-", "") in asked.path and "B04" in asked.path
            else None
        )

    server.meddle = troubled
    assert list(online()) == [day for day in CLEAR_DAYS if day != DAYS[1]] and "is busy" in run.log


def test_the_older_copy_gives_a_date_whose_newer_one_lacks_a_file(online, server):
    expected, older = online(), json.loads(json.dumps(server.items[1]))
    server.items[1]["assets"]["red"]["href"] += "-gone"
    server.items.append({**older, "id": "older", "collection": "sentinel-2-l2a"})
    np.testing.assert_equal(online(), expected)


def test_a_wrong_offset_flag_is_settled_by_the_other_dates(online, server):
    expected = online()
    for asset in server.items[2]["assets"].values():
        for band in asset.get("raster:bands", ()):
            band["offset"] = 0
    server.items[2]["collection"] = "sentinel-2-l2a"
    server.items[2]["properties"]["earthsearch:boa_offset_applied"] = True
    np.testing.assert_equal(online(), expected)


def test_too_long_a_series_is_refused_before_any_pixel_is_read(online, server):
    with pytest.raises(QgsProcessingException, match="the limit is"):
        online(START_DATE="1975-01-01", END_DATE="2095-12-31", STEP_DAYS=1)
    assert server.sent == 0
