"""Runs the algorithms through QGIS Processing."""

import numpy as np
from qgis.core import QgsProcessingFeedback

from scripts.rasters import read_raster

from .support import Files, Lines


class Log(QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.heard, self.details = Lines(), Lines()
        self.lines, self.warnings = self.heard.lines, self.heard.warnings

    def pushInfo(self, text):
        self.heard.info(text)

    def pushDebugInfo(self, text):
        self.details.info(text)

    def pushWarning(self, text):
        self.heard.warn(text)

    def __contains__(self, text):
        return text in self.heard


class Runner(Files):
    """Arrays among the parameters become files."""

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

    def remove_clouds(self, folder, **parameters):
        defaults = {"INPUT_FOLDER": str(folder), "EFFORT": 0, "OUTPUT_FOLDER": str(self.path(""))}
        return self("removeclouds", **{**defaults, **parameters})["OUTPUTS"]
