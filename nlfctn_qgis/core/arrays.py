"""The array API."""

from __future__ import annotations

import logging
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import InpaintError, InpaintWarning
from .options import Options
from .pipeline.executors import cluster_for
from .pipeline.restoration import check_size, restore_scene
from .prepare.survey import survey_scene
from .runtime import Feedback, start_runtime
from .scene import HUGE, ArrayScene


@dataclass(frozen=True)
class Restored:
    """`error` is each value's expected error: 0 where known, NaN where unfilled or not estimated.
    `estimated_rmse` is its root mean square over the filled values."""

    image: np.ndarray
    error: np.ndarray
    estimated_rmse: float
    choices: list[str]


class _PythonFeedback(Feedback):
    def info(self, message: str) -> None:
        logging.getLogger("nlfctn_qgis").info(message)

    def warn(self, message: str) -> None:
        warnings.warn(message, InpaintWarning, stacklevel=2)


def inpaint(
    image: ArrayLike,
    gaps: ArrayLike,
    method: str = "adaptive",
    effort: str = "balanced",
    seed: int = 0,
    **options: Any,
) -> np.ndarray:
    """Fill the missing values of an image.

    Parameters
    ----------
    image : (rows, cols), (rows, cols, bands) or (rows, cols, bands, dates), in any units.
    gaps : boolean, True where a value is missing; the shape of `image`, or (rows, cols).
        NaN, infinite and masked values are gaps too.
    method : "adaptive", "published" (the paper's Algorithm 1) or "global" (its stage A).
    effort : "fast", "balanced" or "best". Only the adaptive method reads it.
    seed : one seed gives one result, at any thread count.
    patch_size, group_size : the side of a patch, and the patches in a group.
    global_ranks, group_ranks : (R12, R13, ...), or one number for all.
    iterations, rho : sweeps and proximal weight of the groups; of stage A for "global".
    threads, memory_mb, tile_size : resources. The last two change the result slightly.
    scheduler : the address of a Dask scheduler to send tiles to.
    use_numba : False runs on NumPy alone.
    feedback : a `Feedback` that takes progress and messages, and can cancel.

    Returns
    -------
    A float64 array of the same shape and units, with known values unchanged. A band of a date
    with no known value at all stays NaN, with an `InpaintWarning`.
    """
    return restore(image, gaps, method, effort, seed, **{"estimate_error": False, **options}).image


def restore(
    image: ArrayLike,
    gaps: ArrayLike,
    method: str = "adaptive",
    effort: str = "balanced",
    seed: int = 0,
    *,
    feedback: Feedback | None = None,
    **options: Any,
) -> Restored:
    """As `inpaint`, but also says how far the fill can be trusted."""
    settings = Options(method, effort, seed, **options)
    scene, feedback = _as_scene(image, gaps), feedback or _PythonFeedback()
    with start_runtime(settings.threads, settings.use_numba, feedback) as runtime:
        with cluster_for(settings, runtime) as cluster:
            survey = survey_scene(scene, runtime.part(0, 0.02))
            if not survey.known.any():
                raise InpaintError(
                    "Every value is a gap. `gaps` must be True only where one is missing."
                )
            restoration = restore_scene(scene, survey, settings, {}, runtime.part(0.02, 1), cluster)
        runtime.report(1)

    result = scene.image.astype(np.float64, order="C")
    missing = scene.gaps | ~(np.abs(result) < HUGE)
    result[missing] = np.nan
    error, unguided = np.where(missing, np.nan, 0), 0
    for cell in restoration.grid.cells:
        for channel, fills in restoration.fills(cell, np.arange(len(survey.means))).items():
            place = (*cell.slices, *divmod(channel, scene.shape[3]))
            np.copyto(result[place], fills.values, where=missing[place])
            np.copyto(error[place], fills.errors, where=missing[place])
            unguided += fills.unguided
    for channel in np.flatnonzero(survey.known_counts == 0):
        feedback.warn(f"There is no known value in {scene.name(channel)}, so it is left as NaN.")
    if unguided:
        feedback.warn(
            f"{unguided} values lie deep in gaps that no band or date saw: they are guesses."
        )
    estimates = error[missing & ~np.isnan(result)]
    rmse = float(np.sqrt(np.mean(estimates**2))) if estimates.size else 0.0
    shape = np.shape(image)
    return Restored(result.reshape(shape), error.reshape(shape), rmse, restoration.choices)


def _as_scene(image: ArrayLike, gaps: ArrayLike) -> ArrayScene:
    values, flags = np.asarray(image), np.asarray(gaps)
    if values.dtype.kind not in "buif":
        raise InpaintError(f"The image holds {values.dtype} values. Pass real numbers.")
    if values.ndim not in (2, 3, 4) or values.size == 0:
        raise InpaintError(
            f"The image has the shape {values.shape}. Pass (rows, cols), (rows, cols, bands) "
            "or (rows, cols, bands, dates), with no empty axis."
        )
    if flags.dtype != bool and not np.isin(flags, (0, 1)).all():
        raise InpaintError(
            "`gaps` must be boolean, True where a value is missing. Try `mask != 0`."
        )
    if flags.shape not in (values.shape, values.shape[:2]):
        raise InpaintError(
            f"`gaps` has the shape {flags.shape}. Pass the image's, {values.shape}, "
            f"or {values.shape[:2]} for all bands."
        )
    values = values.reshape(values.shape + (1,) * (4 - values.ndim))
    flags = flags.astype(bool, copy=False).reshape(flags.shape + (1,) * (4 - flags.ndim))
    if np.ma.is_masked(image):
        flags = flags | np.ma.getmaskarray(image).reshape(values.shape)
    scene = ArrayScene(values, np.broadcast_to(flags, values.shape))
    check_size(scene.shape)
    return scene
