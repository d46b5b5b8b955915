"""Formats keep what the input had, and earlier results survive a failure."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal, ogr

from nlfctn_qgis.core import InpaintError
from nlfctn_qgis.raster.job import RasterFile
from nlfctn_qgis.raster.writing.workspace import open_workspace
from nlfctn_qgis.redaction import redacted

from ...support import CLOUD, CLOUDY

KEPT = ["tif", "img", "dat", "nc"]
OTHERS = [
    "gpkg",
    "sdat",
    "rst",
    "xyz",
    "asc",
    "jp2",
    "png",
    "bil",
    "ers",
    "pix",
    "grd",
    "mpr",
    "rsw",
]


def described(dataset):
    band = dataset.GetRasterBand(1)
    units = band.GetScale(), band.GetOffset(), band.GetNoDataValue(), *dataset.GetGeoTransform()
    return pytest.approx(units), band.GetDescription()


@pytest.mark.parametrize("suffix", KEPT + OTHERS)
@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_a_format_keeps_everything_or_is_refused_before_the_solve(jobs, suffix, dtype):
    path, output = jobs.file(CLOUDY[..., 0].astype(dtype), nodata=-9999), jobs.path(f".{suffix}")
    dataset = gdal.Open(path, gdal.GA_Update)
    band = dataset.GetRasterBand(1)
    band.SetScale(0.02), band.SetOffset(-3), band.SetDescription("surface temperature")
    del band, dataset
    try:
        result = jobs.one(path, CLOUD, output=str(output))
    except InpaintError as error:
        assert suffix not in KEPT and "GeoTIFF" in str(error)
        assert "Solver" not in jobs.log and not list(jobs.folder.glob(f"{output.stem}.*"))
    else:
        assert (result == jobs.one(path, CLOUD)).all() and result.dtype == dtype
        (units, name), (kept, kept_name) = (described(gdal.Open(str(p))) for p in (path, output))
        assert kept.expected == units and kept_name == name


def test_envi_keeps_its_wavelengths(jobs):
    path, output = str(jobs.path(".dat")), str(jobs.path(".dat"))
    gdal.Translate(path, jobs.file(CLOUDY), format="ENVI")
    with Path(path).with_suffix(".hdr").open("a") as header:
        header.write("wavelength units = Nanometers\nwavelength = {490, 560, 665, 842}\n")
    jobs.one(path, CLOUD, output=output)
    result = gdal.Open(output)
    assert result.GetRasterBand(4).GetMetadata() == {
        "wavelength": "842",
        "wavelength_units": "Nanometers",
    }


@pytest.mark.parametrize("options", [(), ("APPEND_SUBDATASET=YES",)])
def test_a_file_with_other_layers_is_not_replaced(jobs, options):
    output = jobs.path(".gpkg")
    ogr.GetDriverByName("GPKG").CreateDataSource(str(output)).CreateLayer("fields")
    before = output.read_bytes()
    with pytest.raises(InpaintError, match="holds other layers"):
        jobs.one(CLOUDY[..., 0].astype("f4"), CLOUD, output=str(output), creation_options=options)
    assert output.read_bytes() == before


@pytest.mark.parametrize("failing", range(4))
@pytest.mark.parametrize("links", [True, False])
def test_a_failure_while_publishing_leaves_the_earlier_results_whole(
    tmp_path, monkeypatch, failing, links
):
    names = ["a.dat", "a.hdr", "b.dat", "b.hdr"]
    earlier = dict.fromkeys([*names[:3], "a.dat.aux.xml"], "earlier")
    for name in earlier:
        (tmp_path / name).write_text("earlier")
    replace = Path.replace

    def refuse(*_):
        raise PermissionError("it is open in another program")

    def replace_unless_open(source, target):
        return (refuse if source.name == names[failing] and source.parent != tmp_path else replace)(
            source, target
        )

    monkeypatch.setattr(Path, "replace", replace_unless_open)
    monkeypatch.setattr(os, "link", os.link if links else refuse)
    outputs = [str(tmp_path / name) for name in names[::2]]
    with (
        pytest.raises(InpaintError, match="close it there"),
        open_workspace(outputs, []) as workspace,
    ):
        for output in outputs:
            for suffix in (".dat", ".hdr"):
                workspace.stage(output).with_suffix(suffix).write_text("new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == earlier


def test_work_folders_are_readable_and_their_paths_short_enough_for_windows(
    jobs, monkeypatch, saving_at_once
):
    name = "S2A_MSIL2A_20221005T115411_N0400_R023_T29UNU_20221005T164454_restored.tif"
    remove, seen = shutil.rmtree, {}

    def look_and_remove(folder, **options):
        seen.update({path: path.stat().st_mode for path in Path(folder).rglob("*")})
        remove(folder, **options)

    monkeypatch.setattr(shutil, "rmtree", look_and_remove)
    jobs.one(CLOUDY, CLOUD, output=str(jobs.folder / name))
    assert any(path.suffix == ".npz" for path in seen)
    assert max(len(str(path.relative_to(jobs.folder))) for path in seen) + len(name) < 180
    usual = (jobs.folder / name).stat().st_mode & 0o044
    assert all(mode & 0o044 == usual for mode in seen.values())


@pytest.mark.parametrize(
    "source",
    [
        "/vsis3/bucket/a.tif|credential:AWS_SECRET_ACCESS_KEY=hunter2|credential:AWS_REGION=x",
        "/vsicurl/https://example.org/a.tif?sv=2021&sig=hunter2",
        "https://me:hunter2@example.org/a.tif",
        "PG:dbname=a password='hunter2 too' table=b",
    ],
)
def test_secrets_are_taken_out_of_text(source):
    assert "hunter2" not in redacted(
        f'Cannot open "{source}". Check it.'
    ) and "Check it" in redacted(f'"{source}". Check it.')


def test_secrets_reach_neither_the_log_nor_the_report_nor_the_output(jobs):
    path, report = jobs.file(CLOUDY), jobs.path(".html")
    about = {
        "SOURCE": "https://example.org/a.tif?token=hunter2",
        "API_KEY": "hunter2",
        "SENSOR": "MSI",
    }
    gdal.Open(path, gdal.GA_Update).SetMetadata(about)
    source = f"{path}|credential:AWS_SECRET_ACCESS_KEY=hunter2"
    jobs.one(RasterFile(source, source), CLOUD, report=str(report))
    written = Path(jobs.outputs[0].restored).read_bytes()
    assert "hunter2" not in jobs.log and "hunter2" not in report.read_text()
    assert b"hunter2" not in written and b"MSI" in written
    with pytest.raises(InpaintError, match="Cannot open") as raised:
        jobs.one(RasterFile(f"absent{source}", source), np.ones((2, 2)))
    assert "hunter2" not in str(raised.value)
