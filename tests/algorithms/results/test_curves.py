"""Curves for fields and points."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal, osr
from qgis.core import QgsProcessingException

from nlfctn_qgis.raster.derived import curves
from nlfctn_qgis.raster.reading.grids import converted, crs_change
from scripts.rasters import TRANSFORM

from .conftest import DAYS, SEASON

# By id: top, left, bottom and right, in pixels. The first two overlap.
FIELDS = {"007": (2, 3, 12, 20), "=1+1": (8, 8, 30, 14), "<b>north</b>": (20, 20, 99, 99)}
TO_DEGREES = crs_change(*(osr.GetUserInputAsWKT(f"EPSG:{code}") for code in (32633, 4326)))


def write_features(path, places):
    """In longitudes and latitudes."""

    def geometry(place):
        top, left, bottom, right = place if len(place) == 4 else place * 2
        pixels = [(left, top), (right, top), (right, bottom), (left, bottom), (left, top)]
        ring = converted(np.multiply(pixels, (10, -10)) + TRANSFORM[::3], TO_DEGREES).tolist()
        return (
            {"type": "Polygon", "coordinates": [ring]}
            if len(place) == 4
            else {"type": "Point", "coordinates": ring[0]}
        )

    features = [
        {"type": "Feature", "properties": {"name": k}, "geometry": geometry(v)}
        for k, v in places.items()
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return str(path)


def table_of(series, run, places, **more):
    given = {
        "INPUT_FOLDER": str(series.folder),
        "FEATURES": write_features(run.path(".geojson"), places),
    }
    run("curves", **given, ID_FIELD="name", OUTPUT=str(run.path(".csv")), **more)
    with open(run.results["OUTPUT"], encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["date"] for row in rows[: len(DAYS)]] == list(map(str, DAYS))
    figures = np.array(
        [[float(row[key]) for key in ("value", "observed", "error")] for row in rows]
    )
    return dict(zip((row["id"] for row in rows[:: len(DAYS)]), figures.reshape(-1, len(DAYS), 3)))


def haze_left(series):
    """Of each date's near infrared."""
    files = [gdal.Open(str(series.folder / f"{day}.tif")) for day in DAYS]
    items = [each.GetRasterBand(4).GetMetadataItem("NLFCTN_HAZE_LEFT") for each in files]
    return np.array([float(each or 0) for each in items])


def test_observed_values_have_an_error_only_on_dates_with_missed_cloud(series):
    cloudy, haze = SEASON.masks.any((0, 1)), haze_left(series)
    assert not haze[~cloudy].any() and haze.any()
    truth = SEASON.truth[:, :, 3] * 1e-4
    for place in np.flatnonzero(haze):
        misses = np.abs(series.values[:, :, 3] - truth)[~series.filled[:, :, 3, place], place]
        assert np.mean(misses <= 2 * haze[place]) > 0.8 and haze[place] < 0.03


@pytest.mark.parametrize("window", [1024, 16])
def test_a_fields_figures_are_its_pixels_means(series, run, monkeypatch, window):
    monkeypatch.setattr(curves, "WINDOW_SIDE", window)
    found = table_of(series, run, FIELDS, INDEX="nir", OUTPUT_REPORT=str(run.path(".html")))
    assert list(found) == ["007", "'=1+1", "<b>north</b>"]
    errors = np.where(series.filled, series.errors, haze_left(series))
    for figures, (top, left, bottom, right) in zip(found.values(), FIELDS.values()):
        planes = (
            each[top:bottom, left:right, 3] for each in (series.values, ~series.filled, errors)
        )
        np.testing.assert_allclose(figures.T, [each.mean((0, 1)) for each in planes], atol=1e-6)
    page = Path(run.results["OUTPUT_REPORT"]).read_text()
    assert page.count("<svg") == 3 and "<b>" not in page and 'fill="#fff"' in page


@pytest.mark.parametrize("place", [(10.3, 20.8), (10.1, 20.1, 10.3, 20.3)], ids=["point", "speck"])
def test_what_holds_no_pixel_takes_the_one_that_it_lies_in(series, run, place):
    (figures,) = table_of(series, run, {"a": place}).values()
    np.testing.assert_allclose(figures[:, 0], series.ndvi[10, 20], atol=1e-9)


def test_features_outside_are_named(series, run):
    far = {"far": (500, 500, 510, 510)}
    assert (
        len(table_of(series, run, {**FIELDS, **far})) == 3
        and "left out: far" in run.log.warnings[0]
    )
    with pytest.raises(QgsProcessingException, match="All the features lie outside"):
        table_of(series, run, far)
