"""The array API."""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from .band_names import COMMON_NAMES, band_role
from .cube import axis_kind
from .errors import InpaintError, InpaintWarning
from .options import Options
from .pipeline.restoration import Restoration, check_size, restore_scene
from .prepare.series import day_numbers
from .prepare.survey import survey_scene
from .runtime import Feedback, Runtime, start_runtime
from .scene import CELL_SIDE, HUGE, ArrayScene, Facts, Window
from .work.executors import cluster_for

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Restored:
    """`error` is each value's expected error: 0 where known, NaN where unfilled or not estimated.
    `estimated_rmse` is its root mean square over the filled values, or NaN if there are none.
    `missed` marks the unmasked values that were taken for cloud, whether kept or replaced.
    `clearness` is each given value's clear-sky probability: 0 in gaps, 1 if not screened."""

    image: np.ndarray
    error: np.ndarray
    estimated_rmse: float
    choices: list[str]
    missed: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))
    clearness: np.ndarray = field(default_factory=lambda: np.zeros(0, np.float32))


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
    dates : one for each date of a four-axis image, in any order: dates, `datetime64` or day
        numbers. Unset means evenly spaced, in order.
    bands : for each band a STAC common name such as "red", or "ndvi", or None. Names help to tell
        cloud from ground, and promise reflectance from 0 to 1, or NDVI, once values are scaled.
    scale : what the values are multiplied by to give that, such as 0.0001.
    missed : unmasked values that look like cloud, haze or shadow: "keep" them but do not learn
        from them, "replace" them, or "trust" the gaps and do not look.
    empty_dates : "leave" a date with no known value, or "fill" it from the others.
    valid_range : (low, high). It bounds the fill, and values outside it are not learnt from.
    texture : "smooth" is the most accurate; "natural" adds synthetic fine detail.
    patch_size, group_size : the side of a patch, and the patches in a group.
    global_ranks, group_ranks : (R12, R13, ...), or one number for all.
    iterations, rho : sweeps and proximal weight of the groups; of stage A for "global".
    threads, memory_mb, tile_size : resources. Only `tile_size`, which the fill in space reads,
        changes the result.
    scheduler : the address of a Dask scheduler to send tiles to.
    use_numba : False runs on NumPy alone.
    feedback : a `Feedback` that takes progress and messages, and can cancel.

    Returns
    -------
    A float64 array of the same shape and units, with known values unchanged unless `missed` is
    "replace". A band of a date that is left with no value is NaN, with an `InpaintWarning`.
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
    dates: Sequence[object] | None = None,
    bands: Sequence[str | None] | None = None,
    scale: float = 1,
    **options: Any,
) -> Restored:
    """As `inpaint`, but also says how far the fill can be trusted."""
    settings = Options(method, effort, seed, **options)
    scene, feedback = _as_scene(image, gaps), feedback or _PythonFeedback()
    order, facts = np.arange(scene.shape[3]), _facts(scene.shape, bands, scale)
    if dates is not None:
        days = day_numbers(dates, scene.shape[3])
        order = np.argsort(days, kind="stable")
        facts = replace(facts, days=days[order])
    scene = ArrayScene(scene.image, scene.gaps, order)
    with start_runtime(settings.threads, settings.use_numba, feedback) as runtime:
        with cluster_for(settings, runtime) as cluster:
            survey = survey_scene(scene, runtime.part(0, 0.02))
            if not survey.known.any():
                raise InpaintError(
                    "Every value is a gap. `gaps` must be True only where one is missing."
                )
            part = runtime.part(0.02, 1)
            restoration = restore_scene(scene, survey, settings, {}, part, cluster, facts)
        runtime.report(1)
        result = _assembled(scene, restoration, settings, runtime)
    shape = np.shape(image)
    return replace(
        result,
        image=result.image.reshape(shape),
        error=result.error.reshape(shape),
        missed=result.missed.reshape(shape),
        clearness=result.clearness.reshape(shape),
    )


def _facts(shape: tuple[int, ...], bands: Sequence[str | None] | None, scale: float) -> Facts:
    if not (isinstance(scale, Real) and 0 < scale < math.inf):
        raise InpaintError(f"The scale is {scale!r}. Pass a positive number, such as 0.0001.")
    names = [None] * shape[2] if bands is None else [bands] if isinstance(bands, str) else [*bands]
    known = [name and band_role(str(name)) for name in names]
    if len(names) != shape[2] or any(name and not role for name, role in zip(names, known)):
        raise InpaintError(
            f"The bands are {bands!r}, and the image has {shape[2]}. Pass for each None or one "
            f"of: {', '.join(COMMON_NAMES)}."
        )
    units = np.tile([scale, 0.0], (shape[2] * shape[3], 1))
    return Facts(units=units, bands=[role or None for role in known for _ in range(shape[3])])


def _assembled(
    scene: ArrayScene, restoration: Restoration, options: Options, runtime: Runtime
) -> Restored:
    feedback, cells = runtime.feedback, Window(0, 0, *scene.shape[:2]).cells(CELL_SIDE, CELL_SIDE)
    image = scene.image.astype(np.float64, order="C")
    missing = scene.gaps | ~(np.abs(image) < HUGE)
    image[missing] = np.nan
    error, missed = np.where(missing, np.nan, 0), np.zeros(image.shape, bool)
    clearness = np.zeros(image.shape, np.float32)
    channels, unguided = np.arange(image[0, 0].size), 0
    parts = [(cell, own) for cell in cells for own in channels.reshape(scene.shape[2:]).T]
    for (cell, own), found in zip(parts, restoration.fills(parts, runtime)):
        clear_sky = restoration.clear_sky(cell, own[0])
        for channel, fills in found.items():
            place = (*cell.slices, *scene.place(channel))
            clearness[place] = clear_sky * ~missing[place]
            missed[place] = fills.marked("suspect") & ~missing[place]
            if fills.values is not None and fills.errors is not None:
                replaced = missed[place] & (options.missed == "replace") & ~np.isnan(fills.values)
                np.copyto(image[place], fills.towards(image[place]), where=replaced)
                np.copyto(image[place], fills.values, where=missing[place])
                missing[place] |= replaced
                np.copyto(error[place], fills.errors, where=missing[place])
                unguided += np.count_nonzero(fills.marked("unguided") & missing[place])
    empty = np.isnan(image).all((0, 1))
    for channel in channels:
        if empty[scene.place(channel)]:
            feedback.warn(
                f"There is no known value in {scene.name(channel)}, so it is left as NaN."
            )
    if unguided:
        feedback.warn(
            f"{unguided} values lie deep in gaps that no band or date saw: they are guesses."
        )
    if missed.any() and options.missed == "keep":
        feedback.info(
            f"{np.count_nonzero(missed)} unmasked values look like cloud, haze or shadow. They are "
            'kept, and were not learnt from. Pass missed="replace" to have them replaced.'
        )
    estimates = error[missing & ~np.isnan(image)]
    rmse = float(np.sqrt(np.mean(estimates**2))) if estimates.size else math.nan
    return Restored(image, error, rmse, restoration.choices, missed, clearness)


def _check_labels(image: ArrayLike, gaps: ArrayLike) -> None:
    """The axes of an xarray cube seldom lie in our order."""
    names, of_gaps = (tuple(map(str, getattr(each, "dims", ()))) for each in (image, gaps))
    kinds = [axis_kind(name) for name in names]
    misplaced = any(kind in ("y", "x") for kind in kinds[2:]) or {*kinds[:2]} & {"band", "time"}
    swapped = names and of_gaps and of_gaps != names[: len(of_gaps)]
    if misplaced or swapped or kinds[2:3] == ["time"] or kinds[3:] == ["band"]:
        raise InpaintError(
            f"The image has the axes {names}{f' and the gaps {of_gaps}' * bool(of_gaps)}, but they are read "
            "as (rows, cols, bands, dates). Transpose them, or use nlfctn_qgis.xarray.remove_clouds."
        )


def _as_scene(image: ArrayLike, gaps: ArrayLike) -> ArrayScene:
    _check_labels(image, gaps)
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
