from pathlib import Path

import pytest

from nlfctn_qgis.raster.online import web
from scripts import servers
from scripts.landscape import cloudy_season
from scripts.rasters import read_raster

# The fourth date is overcast.
SEASON = cloudy_season(160, [0, 0.3, 0, 1, 0], seed=2)
DAYS = [str(day) for day in SEASON.dates]
CLEAR_DAYS = DAYS[:3] + DAYS[4:]
AREA = "500640,500960,4598560,4598880 [EPSG:32633]"


@pytest.fixture(scope="session")
def published(tmp_path_factory):
    folder = tmp_path_factory.mktemp("published")
    scenes = enumerate(SEASON.dates)
    return folder, [
        servers.write_item(folder, d, SEASON.image[..., n], SEASON.masks[..., n]) for n, d in scenes
    ]


@pytest.fixture
def server(published, monkeypatch):
    monkeypatch.setattr(web, "FIRST_WAIT", 0.01)
    with servers.file_server(published[0]) as served:
        served.items = [servers.linked(item, served.url) for item in published[1]]
        yield served


@pytest.fixture
def online(run, server):
    """Runs on the mock, and gives the results by date."""

    def call(**parameters):
        period = {"START_DATE": DAYS[0], "END_DATE": DAYS[-1], "EXTENT": AREA}
        quick = {"EFFORT": 0, "MISSED_CLOUDS": 2, "OUTPUT_FOLDER": str(run.folder / "out")}
        results = run(
            "removecloudsonline", **{"STAC_URL": server.url, **period, **quick, **parameters}
        )
        return {Path(path).stem: read_raster(path) for path in results["OUTPUTS"]}

    return call
