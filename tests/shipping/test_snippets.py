"""The manual's commands and Python run as they are written."""

import re
import shlex

import pytest
from qgis.core import QgsApplication

from scripts.downloads import sentinel2, write_jp2
from scripts.rasters import TRANSFORM, write_raster, write_squares

from ..support import DOWNLOADED, ROOT

PAGES = (
    "elevations",
    "orthophotos",
    "measurements",
    "downloads",
    "results",
    "trust",
    "layers",
    "scripts",
)
TEXT = "".join(
    path.read_text() for path in (ROOT / "README.md", *(ROOT / "docs" / f"{n}.md" for n in PAGES))
)


@pytest.fixture
def files(run, monkeypatch):
    monkeypatch.chdir(home := run.folder)
    image, mask = DOWNLOADED.image[..., 1], DOWNLOADED.masks[..., 1]
    for place, day in enumerate(DOWNLOADED.dates):
        sentinel2(
            home / "downloads", day, DOWNLOADED.image[..., place], DOWNLOADED.masks[..., place]
        )
    for name, clouds in (("june", mask), ("july", mask & False)):
        write_raster(home / f"{name}.tif", image if clouds.any() else DOWNLOADED.truth[..., 2])
        write_jp2(home / f"{name}_SCL.jp2", (4 + 5 * clouds).astype("u1"), TRANSFORM, 32633)
    write_raster(home / "cube.dat", image * (mask[:1, :, None] == 0))
    for stem in ("LC08_20230605", "LC09_20230613"):
        for band in (4, 5):
            write_raster(home / f"{stem}_SR_B{band}.TIF", image[..., band - 2])
        write_raster(
            home / f"{stem}_QA_PIXEL.TIF", (21824 + 456 * (mask & ("08" in stem))).astype("u2")
        )
    write_raster(home / "photo.tif", (DOWNLOADED.truth[:, :, :3, 0] // 12).astype("u1"))
    for name in ("dem", "sst"):
        write_raster(home / f"{name}.tif", DOWNLOADED.truth[..., 3, 0] * ~mask, nodata=0)
    for name in ("fields", "cloud", "cars", "land"):
        write_squares(home / f"{name}.gpkg", [(20, 20)], 8)
    return home


def test_each_command_runs_and_writes_its_outputs(run, files):
    commands = re.findall(r"^qgis_process run nlfctn:(\w+) -- (.*)", TEXT.replace("\\\n", ""), re.M)
    for name, arguments in commands:
        algorithm, given = QgsApplication.processingRegistry().algorithmById(f"nlfctn:{name}"), {}
        for key, value in (each.split("=", 1) for each in shlex.split(arguments)):
            kind = algorithm.parameterDefinition(key).type()
            given[key] = (
                [*given.get(key, []), value]
                if kind == "multilayer"
                else int(value)
                if kind == "enum"
                else value
            )
        run(name, **given)
        assert all(
            (files / path).exists() for key, path in given.items() if key.startswith("OUTPUT")
        )
    assert len(commands) > 10


def test_the_python_runs(run, files):
    snippets = re.findall(r"```python\n(.*?)```", TEXT, re.S)
    names = {}
    # One needs a catalogue, and the other would register the provider twice.
    for snippet in (
        each for each in snippets if "odc.stac" not in each and "addProvider" not in each
    ):
        exec(snippet, names)
    assert (files / "clear" / "series.json").exists() and names["filled"].shape == names[
        "image"
    ].shape
