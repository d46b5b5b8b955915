from pathlib import Path

import numpy as np
import pytest
from qgis.core import QgsProcessingFeedback

from scripts.rasters import farmland, read_raster, write_raster
from scripts.shared_data import DATA

ROOT = Path(__file__).parents[1]
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason=f"the real test data is not in {DATA}")


def disc(shape, row, column, radius):
    rows, columns = np.indices(shape)
    return np.hypot(rows - row, columns - column) <= radius


def error(image, truth, where):
    return float(np.sqrt(np.mean((image.astype(float) - truth)[where] ** 2)))


# Three dates of a small scene, and a cloud for it.
SCENE = farmland(48, 56, 3).astype(np.uint16)
TRUTH = SCENE[..., 0]
CLOUD = np.zeros((48, 56), bool)
CLOUD[16:28, 20:36] = True
CLOUDY = np.where(CLOUD[..., None], np.uint16(9000), TRUTH)


class Log(QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.lines, self.warnings = [], []

    def pushInfo(self, text):
        self.lines.append(text)

    def pushWarning(self, text):
        self.warnings.append(text)

    def __contains__(self, text):
        return any(text in line for line in self.lines + self.warnings)


class Runner:
    """Runs the algorithms through `processing.run`. Arrays among the parameters become files."""

    def __init__(self, folder):
        self.folder, self.count = folder, 0

    def path(self, suffix=".tif"):
        self.count += 1
        return self.folder / f"file{self.count}{suffix}"

    def file(self, values, name=None, **options):
        return write_raster(self.folder / name if name else self.path(), values, **options)

    def _stored(self, value):
        if isinstance(value, list):
            return [self._stored(each) for each in value]
        return self.file(value) if isinstance(value, np.ndarray) else value

    def __call__(self, algorithm, log=None, **parameters):
        from qgis import processing

        self.log = log or Log()
        parameters = {name: self._stored(value) for name, value in parameters.items()}
        self.results = processing.run(f"nlfctn:{algorithm}", parameters, feedback=self.log)
        return self.results

    def inpaint(self, image, mask=None, **parameters):
        defaults = {"INPUT": image, "MASK": mask, "EFFORT": 0, "OUTPUT": str(self.path())}
        return read_raster(self("inpaint", **{**defaults, **parameters})["OUTPUT"])

    def filled(self, image, mask=None, **parameters):
        self.inpaint(image, mask, OUTPUT_FILLED=str(self.path()), **parameters)
        return read_raster(self.results["OUTPUT_FILLED"]) == 1

    def series(self, images, masks=None, **parameters):
        defaults = {
            "INPUTS": images,
            "MASKS": masks,
            "EFFORT": 0,
            "OUTPUT_FOLDER": str(self.path("")),
        }
        return [
            read_raster(path)
            for path in self("inpaintseries", **{**defaults, **parameters})["OUTPUTS"]
        ]
