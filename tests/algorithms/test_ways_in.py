"""The same data gives the same fill, whichever way it comes in and however it is written."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from osgeo import gdal, ogr, osr

from nlfctn_qgis.core import inpaint
from scripts.landscape import cloudy_season
from scripts.rasters import read_raster, write_raster

from ..runner import Runner

NAMES = ["blue", "green", "red", "nir"]
COLUMNS, SCALE = 40, 1e-4
# Arrays have no place on the map, so their blocks are counted from their corner. These are too.
ON_THE_LATTICE = (1920.0 * 260, 10.0, 0.0, 1920.0 * 2400, 0.0, -10.0)
pytestmark = pytest.mark.filterwarnings("ignore::nlfctn_qgis.core.InpaintWarning")


@dataclass(frozen=True)
class Case:
    """`image` is (rows, columns, bands, dates), and `gaps` lacks the bands."""

    image: np.ndarray
    gaps: np.ndarray
    dates: list
    missed: int

    def by_arrays(self):
        gaps = np.broadcast_to(self.gaps[:, :, None], self.image.shape)
        missed = ("keep", "replace", "trust")[self.missed]
        about = {"dates": self.dates, "bands": NAMES, "scale": SCALE, "empty_dates": "fill"}
        return inpaint(self.image, gaps, effort="fast", missed=missed, **about)

    @property
    def settings(self):
        return {
            "MISSED_CLOUDS": self.missed,
            "EMPTY_DATES": 1,
            "FILL_NODATA": 1,
            "LOAD_OUTPUTS": False,
        }


def make_case(rows, count, cover, seed, missed):
    """All dates but the first have gaps, which hide the share `cover` and lie under cloud."""
    season = cloudy_season(max(rows, COLUMNS), [0] + [0.25] * (count - 1), seed)
    depth = season.opacity[:rows, :COLUMNS] + 0.3 * season.truth[:rows, :COLUMNS, 3] / 1e4
    gaps = depth >= np.quantile(depth, 1 - cover, (0, 1))
    gaps[..., 0] = False
    image = season.image[:rows, :COLUMNS]
    return Case(np.where(gaps[:, :, None], image // 8 + 5000, image), gaps, season.dates, missed)


def cases(most_rows=64):
    return st.builds(
        make_case,
        rows=st.integers(32, most_rows),
        count=st.integers(3, 5),
        cover=st.sampled_from([0.003, 0.1, 0.4, 0.97]),
        seed=st.integers(0, 99),
        missed=st.integers(0, 2),
    )


def write(path, values, names=(), scale=SCALE, nodata=None, transform=ON_THE_LATTICE):
    file = gdal.Open(write_raster(path, values, nodata, transform), gdal.GA_Update)
    for number, name in enumerate(names, 1):
        file.GetRasterBand(number).SetDescription(name)
        file.GetRasterBand(number).SetScale(scale if name in NAMES or name[:1] == "2" else 1)
        if name == "alpha":
            file.GetRasterBand(number).SetColorInterpretation(gdal.GCI_AlphaBand)
    return str(path)


def write_files(case, folder):
    """Returns the rasters and their masks."""
    pairs = [
        (
            write(folder / f"{day}.tif", case.image[..., n], NAMES),
            write(folder / f"{day}_cloud.tif", case.gaps[..., n]),
        )
        for n, day in enumerate(case.dates)
    ]
    return map(list, zip(*pairs))


def assert_agrees(found, expected):
    """Within rounding, which a rare pixel near a threshold may pass."""
    apart = np.abs(np.asarray(found, float) - expected)
    assert np.sqrt(np.mean(apart**2)) < 0.6 and np.mean(apart > 1.5) < 0.002


@pytest.fixture(scope="module")
def fresh_runner(provider, tmp_path_factory):
    return lambda: Runner(Path(tempfile.mkdtemp(dir=tmp_path_factory.getbasetemp())))


@settings(max_examples=4)
@given(case=cases(420))
@example(case=make_case(420, 4, 0.4, 0, 1))
@example(case=make_case(300, 3, 0.003, 1, 0))
def test_every_way_in_gives_the_same_fill(fresh_runner, case):
    run, expected = fresh_runner(), case.by_arrays()
    rasters, masks = write_files(case, run.folder / "in")
    assert_agrees(np.stack(run.series(rasters, masks, MASK_TYPE=7, **case.settings), 3), expected)
    paths = run.remove_clouds(run.folder / "in", **case.settings)
    assert_agrees(np.stack([read_raster(path) for path in paths], 3), expected)
    others = {"REFERENCES": [rasters[0], *rasters[2:]], "REFERENCE_MASKS": [masks[0], *masks[2:]]}
    assert_agrees(run.inpaint(rasters[1], masks[1], **others, **case.settings), expected[..., 1])

    xr = pytest.importorskip("xarray")
    from nlfctn_qgis.xarray import remove_clouds

    axes = {"band": NAMES, "time": np.array(case.dates, "M8[ns]")}
    cube = xr.DataArray(case.image, axes, ("y", "x", "band", "time"))
    mask = xr.DataArray(case.gaps, dims=("y", "x", "time"))
    missed = ("keep", "replace", "trust")[case.missed]
    clear = remove_clouds(cube, mask, scale=SCALE, missed=missed, effort="fast")
    assert_agrees(np.stack([clear[name] for name in NAMES], 2), expected)


def as_reflectance(folder, day, image, gaps):
    values = np.where(gaps[..., None], np.nan, image * SCALE)
    return write(folder / f"{day}.tif", values, NAMES, 1), None


def as_nodata(folder, day, image, gaps):
    return write(folder / f"{day}.tif", image * ~gaps[..., None], NAMES, nodata=0), None


def with_alpha(folder, day, image, gaps):
    values = np.dstack([image, ~gaps * np.uint16(65535)])
    return write(folder / f"{day}.tif", values, [*NAMES, "alpha"]), None


def with_a_mask_of_clear_ground(folder, day, image, gaps):
    return write(folder / f"{day}.tif", image, NAMES), write(folder / f"{day}_valid.tif", ~gaps)


def with_a_quality_band(folder, day, image, gaps):
    values = np.dstack([image, np.where(gaps, 9, 4).astype("u2")])
    return write(folder / f"{day}.tif", values, [*NAMES, "SCL"]), None


def with_a_finer_mask(folder, day, image, gaps):
    finer, (x, _, _, y, _, _) = np.pad(gaps.repeat(2, 0).repeat(2, 1), 4), ON_THE_LATTICE
    mask = write(folder / f"{day}_cloud.tif", finer, transform=(x - 20, 5, 0, y + 20, 0, -5))
    return write(folder / f"{day}.tif", image, NAMES), mask


def with_polygons(folder, day, image, gaps):
    flags = gdal.Open(write(folder / "flags.tif", gaps))
    file = ogr.GetDriverByName("GPKG").CreateDataSource(str(folder / f"{day}_drawn.gpkg"))
    layer = file.CreateLayer("drawn", osr.SpatialReference(flags.GetProjection()), ogr.wkbPolygon)
    layer.StartTransaction()
    gdal.Polygonize(flags.GetRasterBand(1), flags.GetRasterBand(1), layer, -1)
    layer.CommitTransaction()
    return write(folder / f"{day}.tif", image, NAMES), str(folder / f"{day}_drawn.gpkg")


def with_bands_reversed(folder, day, image, gaps):
    raster = write(folder / f"{day}.tif", image[..., ::-1], NAMES[::-1])
    return raster, write(folder / f"{day}_cloud.tif", gaps)


WRITERS = [
    as_reflectance,
    as_nodata,
    with_alpha,
    with_a_mask_of_clear_ground,
    with_a_quality_band,
    with_a_finer_mask,
    with_polygons,
    with_bands_reversed,
]


@pytest.mark.parametrize("writer", WRITERS)
@settings(max_examples=3)
@given(case=cases())
def test_the_way_of_writing_gaps_and_bands_changes_nothing(fresh_runner, writer, case):
    run = fresh_runner()
    files = [
        writer(run.folder, day, case.image[..., n], case.gaps[..., n])
        for n, day in enumerate(case.dates)
    ]
    rasters, masks = [raster for raster, _ in files], [mask for _, mask in files if mask]
    band = 5 if writer is with_a_quality_band else None
    found = np.stack(run.series(rasters, masks, MASK_TYPE=7, MASK_BAND=band, **case.settings), 3)
    found = found[:, :, ::-1] if writer is with_bands_reversed else found[:, :, :4]
    assert_agrees(found / (SCALE if writer is as_reflectance else 1), case.by_arrays())


@settings(max_examples=3)
@given(case=cases())
def test_a_stack_a_file_for_each_band_and_a_date_given_twice_change_nothing(fresh_runner, case):
    run, expected = fresh_runner(), case.by_arrays()
    rasters, masks = write_files(case, run.folder)
    stack = case.image.transpose(0, 1, 3, 2).reshape(*case.gaps.shape[:2], -1)
    stack = write(
        run.folder / "stack.tif", stack, [f"{day} {name}" for day in case.dates for name in NAMES]
    )
    found = run.inpaint(stack, write(run.folder / "clouds.tif", case.gaps), **case.settings)
    assert_agrees(found.reshape(*found.shape[:2], -1, 4).transpose(0, 1, 3, 2), expected)

    bands = [
        write(run.folder / f"{day}_{name}.tif", case.image[:, :, band, n], [name])
        for n, day in enumerate(case.dates)
        for band, name in enumerate(NAMES)
    ]
    found = np.dstack(run.series(bands, masks, **case.settings))
    assert_agrees(found.reshape(*found.shape[:2], -1, 4).transpose(0, 1, 3, 2), expected)

    again = write(run.folder / f"{case.dates[0]}_again.tif", case.image[..., 0], NAMES)
    found = run.series([*rasters, again], masks[1:], **case.settings)
    assert_agrees(np.stack(found, 3), expected[..., [*range(len(rasters)), 0]])
