"""Keeps the module paths of release 0.1.0 importable, and that of `run_job` in later ones."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

# For each folder, the modules that 0.1.0 had one level up.
MOVED = {
    "algorithms.support": "base feedback settings layers inpainting_base",
    "algorithms.display": "styling",
    "core.work": "executors",
    "core.spatial": "adaptive tiling scaling overview survey",
    "core.spatial.tuning": "calibration validation holdout uncertainty",
    "core.spatial.start": "covariance guided patterns",
    "core.fctn": "global_fit matching groups rounds published",
    "core.kernels": "backend plan numpy_kernels jit jit.batch jit.dense jit.field jit.patches "
    "jit.product jit.tables jit.vectors",
    "raster.masking": "masks pairing",
    "raster.reading": "source grids",
    "raster.writing": "assembly formats workspace",
    "raster.reporting": "notices report pages",
}
# The modules that have another name, or whose work another has taken over.
RENAMED = {
    "core.restoration": "core.pipeline.fills",
    "raster.footprint": "core.pipeline.footprint",
    "raster.inpainting": "raster.restoring",
    "raster.layer": "raster.sources.layer_files",
    "raster.mask_rules": "core.masks.rules",
    "raster.stack": "raster.sources.layers",
    "raster.storing": "core.pipeline.storing",
}
NEW_NAMES = {
    f"{__package__}.{folder.split('.')[0]}.{module}": f"{__package__}.{folder}.{module}"
    for folder, modules in MOVED.items()
    for module in modules.split()
} | {f"{__package__}.{old}": f"{__package__}.{new}" for old, new in RENAMED.items()}


class _OldPaths:
    """An import finder and loader. An old name gives the very module that the new one does."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in NEW_NAMES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(NEW_NAMES[module.__name__])


def serve_old_paths() -> None:
    """Replaces the finder that an earlier load of the plugin left."""
    others = [finder for finder in sys.meta_path if type(finder).__module__ != __name__]
    sys.meta_path[:] = [_OldPaths(), *others]
