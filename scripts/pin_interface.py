"""Describes the public interface. Run on a release, it prints the record that later ones must keep."""

from __future__ import annotations

import importlib
import inspect
import json
import pkgutil
from collections.abc import Iterable
from typing import Any

import nlfctn_qgis

from . import headless

# What the manual offers to scripts, and the functions that run a job without QGIS.
PUBLIC = {
    "core": "inpaint restore Restored Feedback InpaintError InpaintWarning Cancelled",
    "core.options": "Options",
    "core.metrics": "score",
    "raster.job": "Job Input Outputs RasterFile Polygons MaskRule",
    "raster.inpainting": "run_job",
    "raster.removing": "Request remove_clouds",
    "raster.products.catalogue": "Band Candidate Download grouped",
    "raster.comparing": "compare_rasters",
    "raster.simulating": "simulate_gaps",
    "examples.try_a_fill": "try_a_fill",
}


def describe_algorithms(algorithms: Iterable[Any]) -> dict[str, Any]:
    def describe(parameter: Any) -> dict[str, Any]:
        optional = bool(parameter.flags() & parameter.Flag.FlagOptional)
        about = {"type": parameter.type(), "default": parameter.defaultValue()}
        options = {"options": parameter.options()} if parameter.type() == "enum" else {}
        return {**about, "optional": optional, **options}

    return {
        algorithm.id(): {
            "parameters": {
                each.name(): describe(each) for each in algorithm.parameterDefinitions()
            },
            "results": {each.name(): each.type() for each in algorithm.outputDefinitions()},
        }
        for algorithm in algorithms
    }


def describe_functions() -> dict[str, list[list[str]]]:
    """Each argument's name, kind and default."""

    def arguments(function: Any) -> list[list[str]]:
        if inspect.isclass(function) and "__init__" not in vars(function):
            return []
        return [
            [each.name, each.kind.name, _default(each.default)]
            for each in inspect.signature(function).parameters.values()
        ]

    return {
        f"{module}.{name}": arguments(
            getattr(importlib.import_module(f"nlfctn_qgis.{module}"), name)
        )
        for module, names in PUBLIC.items()
        for name in names.split()
    }


def _default(value: object) -> str:
    if value is inspect.Parameter.empty:
        return "required"
    plain = value is None or isinstance(value, (str, int, float, tuple))
    return json.dumps(value) if plain else "set"


if __name__ == "__main__":
    record = {
        "algorithms": describe_algorithms(headless.provider().algorithms()),
        "functions": describe_functions(),
        "modules": [
            each.name for each in pkgutil.walk_packages(nlfctn_qgis.__path__, "nlfctn_qgis.")
        ],
    }
    print(json.dumps(record, indent=1))
