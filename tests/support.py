"""What tests share. Nothing here needs QGIS."""

from pathlib import Path

import numpy as np
import pytest

from nlfctn_qgis.core import Feedback
from nlfctn_qgis.core.options import Options
from nlfctn_qgis.raster.job import Input, Job, Outputs, RasterFile
from nlfctn_qgis.raster.restoring import run_job
from nlfctn_qgis.redaction import file_stem
from scripts.landscape import cloudy_season
from scripts.rasters import farmland, read_raster, write_raster
from scripts.shared_data import DATA

ROOT = Path(__file__).parents[1]
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason=f"the real test data is not in {DATA}")


def disc(shape, row, column, radius):
    rows, columns = np.indices(shape)
    return np.hypot(rows - row, columns - column) <= radius


def rpcs(line, sample, latitude, longitude, height):
    """Of an image of 48×56 pixels. `line` and `sample` are their polynomials' first terms, and
    the rest are each an offset and a scale."""
    terms = {"LINE_NUM": line, "SAMP_NUM": sample, "LINE_DEN": [1], "SAMP_DEN": [1]}
    items = {
        f"{name}_COEFF": " ".join(map(str, [*first, *[0] * (20 - len(first))]))
        for name, first in terms.items()
    }
    axes = {
        "LINE": (24, 24),
        "SAMP": (28, 28),
        "LAT": latitude,
        "LONG": longitude,
        "HEIGHT": height,
    }
    for name, (offset, scale) in axes.items():
        items.update({f"{name}_OFF": str(offset), f"{name}_SCALE": str(scale)})
    return items


def error(image, truth, where):
    return float(np.sqrt(np.mean((image.astype(float) - truth)[where] ** 2)))


# Three dates of a small scene, and a cloud for it.
SCENE = farmland(48, 56, 3).astype(np.uint16)
TRUTH = SCENE[..., 0]
CLOUD = np.zeros((48, 56), bool)
CLOUD[16:28, 20:36] = True
CLOUDY = np.where(CLOUD[..., None], np.uint16(9000), TRUTH)

# A short series whose masks miss the rims of its clouds.
DOWNLOADED = cloudy_season(64, [0, 0.3, 0, 0.2, 0], seed=2)


class Lines(Feedback):
    def __init__(self):
        self.lines, self.warnings = [], []

    def info(self, message):
        self.lines.append(message)

    def warn(self, message):
        self.warnings.append(message)

    def __contains__(self, text):
        return any(text in line for line in self.lines + self.warnings)


class Files:
    def __init__(self, folder):
        self.folder, self.count = folder, 0

    def path(self, suffix=".tif"):
        self.count += 1
        return self.folder / f"file{self.count}{suffix}"

    def file(self, values, name=None, **options):
        return write_raster(self.folder / name if name else self.path(), values, **options)


class Jobs(Files):
    """Runs jobs from files to files. An image or a mask is an array, a path or its description."""

    def source(self, value):
        value = self.file(value) if isinstance(value, np.ndarray) else value
        return RasterFile(value, file_stem(value)) if isinstance(value, str) else value

    def series(self, images, masks=None, options=None, output=None, references=(), **settings):
        self.log, inputs = Lines(), []
        for image, mask in zip(images, masks or [None] * len(images)):
            first, *more = map(self.source, mask if isinstance(mask, list) else [mask])
            outputs = Outputs(output or str(self.path()), str(self.path()))
            inputs.append(Input(self.source(image), first, outputs, tuple(more)))
        self.outputs = [each.outputs for each in inputs]
        inputs += [Input(self.source(each)) for each in references]
        options = Options(**{"effort": "fast", **(options or {})})
        self.outcome = run_job(Job(tuple(inputs), options=options, **settings), self.log)
        self.flags = [read_raster(each.filled) for each in self.outputs]
        return [read_raster(each.restored) for each in self.outputs]

    def one(self, image, mask=None, **settings):
        return self.series([image], [mask], **settings)[0]

    def filled(self, image, mask=None, **settings):
        """Where the first band was filled."""
        self.one(image, mask, **settings)
        return self.flags[0][..., 0] == 1
