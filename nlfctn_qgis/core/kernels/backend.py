"""Chooses between the two back ends, `jit` and `numpy_kernels`."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from . import numpy_kernels
from .protocol import Kernels

SWITCH = "NLFCTN_DISABLE_NUMBA"
_MAPS = Path("/proc/self/maps")
_blas_lock = threading.Lock()
_blas_limit = ExitStack()
_blas_users = 0


def load_kernels(use_numba: bool = True) -> tuple[Kernels, str]:
    """The fastest kernels that work, and a line for the log."""
    if not use_numba or os.environ.get(SWITCH, "") not in ("", "0"):
        return numpy_kernels, (
            "Solver: NumPy, because Numba is switched off. For a much faster run, switch it on "
            f"under Options > Processing > Providers > NL-FCTN, and unset {SWITCH}."
        )
    try:
        from . import jit as kernels
    except Exception as error:  # A broken Numba raises anything, SystemError included.
        return numpy_kernels, (
            f"Solver: NumPy, because Numba could not be used ({type(error).__name__}: {error}). "
            "For a much faster run, install the package python3-numba with the tool that "
            "installed QGIS (OSGeo4W Setup or apt; numba in conda), then restart QGIS."
        )
    return kernels, f"Solver: Numba, {kernels.LANES} groups side by side."


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep BLAS from starting threads under ours, until the last concurrent run ends.

    Without threadpoolctl nothing is limited; the Numba path gives BLAS only small matrices.
    """
    global _blas_users
    with _blas_lock:
        if _blas_users == 0:
            _limit_blas()
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if _blas_users == 0:
                _blas_limit.close()


def _limit_blas() -> None:
    try:
        from threadpoolctl import ThreadpoolController

        class FromMaps(ThreadpoolController):
            """On Linux the usual search calls Python under the loader's lock, and hangs for good if
            another thread imports a compiled module just then."""

            def _load_libraries(self) -> None:
                lines = os.fsdecode(_MAPS.read_bytes()).splitlines()
                for path in {line[line.index("/") :] for line in lines if "/" in line}:
                    if ".so" in path and os.path.isfile(path):
                        self._make_controller_from_path(path)

        controller = FromMaps() if _MAPS.exists() else ThreadpoolController()
        _blas_limit.enter_context(controller.limit(limits=1, user_api="blas"))
    except (ImportError, OSError, AttributeError):  # Old releases fail on some OpenBLAS builds.
        return
