"""The array API."""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from .cube import UNDATED_STEP, Cube, Image, axis_kind, check_size, states_of
from .errors import InpaintError, InpaintWarning
from .interpreting.band_names import COMMON_NAMES, band_role
from .interpreting.dates import day_numbers
from .interpreting.description import Description
from .interpreting.interpretation import interpret
from .options import Options
from .pipeline.compose import Storage, compose
from .pipeline.fills import NothingKnown, Restoration
from .runtime import Feedback, Runtime, start_runtime
from .scene import CELL_SIDE, HUGE, Window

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


class PythonFeedback(Feedback):
    """Reports through `logging` and `warnings`."""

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
    kind : "detect", or what the data is: "reflectance" (or a vegetation index), "picture",
        "elevation", "measurement" or "classes". Only reflectance is screened for missed clouds.
    max_days : a value whose pixel has no clear observation within so many days stays NaN.
    max_distance : a gap that no date shows stays NaN beyond so many pixels from a known one.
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
    return _restore(
        image, gaps, method, effort, seed, False, **{"estimate_error": False, **options}
    ).image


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
    more: dict[str, Any] = {"feedback": feedback, "dates": dates, "bands": bands, "scale": scale}
    return _restore(image, gaps, method, effort, seed, True, **more, **options)


def _restore(
    image: ArrayLike,
    gaps: ArrayLike,
    method: str,
    effort: str,
    seed: int,
    thorough: bool,
    feedback: Feedback | None = None,
    dates: Sequence[object] | None = None,
    bands: Sequence[str | None] | None = None,
    scale: float = 1,
    **options: Any,
) -> Restored:
    settings, feedback = Options(method, effort, seed, **options), feedback or PythonFeedback()
    values, flags = _as_four_axes(image, gaps)
    count, roles = values.shape[3], _roles(values.shape[2], bands)
    if not (isinstance(scale, Real) and 0 < scale < math.inf):
        raise InpaintError(f"The scale is {scale!r}. Pass a positive number, such as 0.0001.")
    days = (
        UNDATED_STEP * np.arange(count, dtype=float) if dates is None else day_numbers(dates, count)
    )
    order = np.argsort(days, kind="stable")

    def read(date: int, window: Window) -> Image:
        planes, marked = (
            np.ascontiguousarray(
                each[(*window.slices, slice(None), order[date])].transpose(2, 0, 1)
            )
            for each in (values, flags)
        )
        lacking = (
            ~(np.abs(planes) < HUGE) if planes.dtype.kind == "f" else np.zeros_like(marked[:1])
        )
        marked = marked | lacking
        return Image(
            planes, states_of(lacking, marked[:1] if (marked == marked[:1]).all() else marked, True)
        )

    units = np.tile([float(scale), 0.0], (count, len(roles), 1))
    cube = Cube.of(
        Window(0, 0, *values.shape[:2]),
        read,
        days[order],
        units,
        bands=roles,
        dated=dates is not None,
    )
    description = Description(
        names=[role or "" for role in roles],
        unit_names=[""] * len(roles),
        labels=[f"date {date + 1}" for date in order],
        units_typed=scale != 1,
    )
    with start_runtime(settings.threads, settings.use_numba, feedback) as runtime:
        interpretation = interpret(cube, description, settings, runtime)
        interpretation.announce(feedback)
        restoration = Restoration(cube, interpretation, settings, {}, thorough=thorough)
        try:
            restoration.solve(runtime)
        except NothingKnown as error:
            raise InpaintError(
                f"{error} `gaps` must be True only where a value is missing."
            ) from None
        runtime.report(1)
        return _assembled(restoration, order, np.shape(image), runtime)


def _roles(count: int, bands: Sequence[str | None] | None) -> list[str | None]:
    names: list[Any] = (
        [None] * count if bands is None else np.ravel(np.array(bands, object)).tolist()
    )
    roles = [band_role(str(name)) if name else None for name in names]
    if len(names) != count or any(name and not role for name, role in zip(names, roles)):
        raise InpaintError(
            f"The bands are {bands!r}, and the image has {count}. Pass for each None or one "
            f"of: {', '.join(COMMON_NAMES)}."
        )
    return roles


def _assembled(
    restoration: Restoration, order: np.ndarray, shape: tuple[int, ...], runtime: Runtime
) -> Restored:
    cube, replaces = restoration.cube, restoration.options.missed == "replace"
    whole = *cube.extent.shape, len(cube.bands), len(order)
    image, error = np.empty(whole), np.empty(whole)
    missed, filled = np.empty((2, *whole), bool)
    clearness, storage = np.empty(whole, np.float32), Storage(np.dtype(np.float64), np.nan)

    def assemble(part: tuple[int, Window]) -> int:
        """Returns the number of values that had nothing to guide them."""
        date, cell = part
        given, clear_sky, unguided = cube.read(date, cell), restoration.clear_sky(date, cell), 0
        for band, fills in restoration.fills(date, cell, range(whole[2])).items():
            composed = compose(given.values[band], given.state_of(band), fills, replaces, storage)
            place = *cell.slices, band, order[date]
            image[place], missed[place], filled[place] = (
                composed.values,
                composed.missed,
                composed.flags > 0,
            )
            error[place] = np.where(composed.unfilled, np.nan, composed.errors)
            clearness[place] = clear_sky * composed.known
            unguided += np.count_nonzero(fills.marked("unguided") & filled[place])
        return unguided

    parts = [
        (n, cell) for n in range(len(order)) for cell in cube.extent.cells(CELL_SIDE, CELL_SIDE)
    ]
    unguided, feedback = sum(runtime.map(assemble, parts)), runtime.feedback
    for band, date in np.argwhere(np.isnan(image).all((0, 1))):
        feedback.warn(
            f"There is no known value in date {date + 1}, band {band + 1}, so it is left as NaN."
        )
    if unguided:
        feedback.warn(
            f"{unguided} values lie deep in gaps that no band or date saw: they are guesses."
        )
    if missed.any() and not replaces:
        feedback.info(
            f"{np.count_nonzero(missed)} unmasked values look like cloud, haze or shadow. They are "
            'kept, and were not learnt from. Pass missed="replace" to have them replaced.'
        )
    return Restored(
        image=image.reshape(shape),
        error=error.reshape(shape),
        estimated_rmse=float(np.sqrt(np.mean(error[filled] ** 2))) if filled.any() else math.nan,
        choices=restoration.choices,
        missed=missed.reshape(shape),
        clearness=clearness.reshape(shape),
    )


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


def _as_four_axes(image: ArrayLike, gaps: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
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
    check_size(*values.shape[2:])
    return values.view(np.uint8) if values.dtype == bool else values, np.broadcast_to(
        flags, values.shape
    )
