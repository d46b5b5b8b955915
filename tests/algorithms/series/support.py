import json
from pathlib import Path

import numpy as np

from scripts.downloads import export
from scripts.rasters import TRANSFORM, read_raster

X, Y = TRANSFORM[::3]


def exported(folder, season, places=None, prefix="S2_"):
    for place in range(len(season.dates)) if places is None else places:
        path = Path(folder, f"{prefix}{season.dates[place]}.tif")
        export(path, season.image[..., place], season.masks[..., place])
    return str(folder)


def stacked(paths):
    return np.stack([read_raster(path) for path in paths], 3)


def extent(top, left, bottom, right):
    return f"{X + 10 * left},{X + 10 * right},{Y - 10 * bottom},{Y - 10 * top} [EPSG:32633]"


def boxes(path, *shapes):
    """Each is (top, left, bottom, right) in pixels, and maybe a date."""
    features = []
    for top, left, bottom, right, *day in shapes:
        corners = (left, top), (right, top), (right, bottom), (left, bottom), (left, top)
        shape = {"type": "Polygon", "coordinates": [[(X + 10 * x, Y - 10 * y) for x, y in corners]]}
        about = {"date": str(day[0]) if day else None}
        features.append({"type": "Feature", "properties": about, "geometry": shape})
    crs = {"type": "name", "properties": {"name": "EPSG:32633"}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    return str(path)


def items(folder):
    return json.loads(Path(folder, "series.json").read_text())["features"]
