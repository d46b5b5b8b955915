"""Finds the axes, dates, bands, units and mask of an xarray cube, without reading a pixel."""

from __future__ import annotations

import warnings
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..core.cube import Cube, Held, axis_kind, check_size
from ..core.errors import InpaintError, InpaintWarning
from ..core.interpreting.band_names import common_name
from ..core.interpreting.dates import day_numbers
from ..core.interpreting.description import Description
from ..core.interpreting.products import NUMBERS, SENTINEL_2, sensor_of
from ..core.interpreting.units import check_typed_units, typed_units
from ..core.masks.detection import products_named
from ..core.masks.kinds import MaskType
from ..core.masks.presets import PRESETS, QUALITY
from ..core.masks.rules import is_optical_product
from ..core.options import Options
from ..core.pipeline.storing import representable
from ..core.scene import Window
from .chunks import CubePlan

# From this day on, Sentinel-2's products are 1000 too high, unless the provider has taken that off.
OFFSET_DAY = np.datetime64("2022-01-25").astype(float)


class LabelledCube(NamedTuple):
    """`planes` has the bands and then the mask, as (time, y, x), with the dates in their `order`."""

    bands: dict[str, xr.DataArray]
    axes: list[Any]
    order: np.ndarray
    planes: list[Any]
    plan: CubePlan


def read_cube(labelled: Any, mask: Any, scale: Any, offset: Any, options: Options) -> LabelledCube:
    if not isinstance(labelled, (xr.Dataset, xr.DataArray)):
        raise InpaintError("The cube is no Dataset or DataArray. For plain arrays, use `restore`.")
    axes = [_axis(labelled, kind) for kind in ("time", "y", "x")]
    variables = {n: v for n, v in _variables(labelled).items() if set(v.dims) == set(axes)}
    sensor = sensor_of(list(variables), "", list(variables))
    flags, kind = _mask(variables, mask, axes)
    if not variables:
        raise InpaintError(
            f"No band has just the axes {axes}. Select one value of each other axis."
        )
    roles = {name: common_name(name, NUMBERS.get(sensor)) for name in variables}
    measured = [name for name in variables if not QUALITY.search(name)] or list(variables)
    bands = {n: variables[n] for n in measured if roles[n] or not any(roles.values())}
    if others := [name for name in variables if name not in bands]:
        _warn(f"{', '.join(others)}: not known as a band's name, so left out of the result.")
    times = np.asarray(labelled[axes[0]])
    if times.dtype.kind != "M" or np.isnat(times).any():
        raise InpaintError(
            f"The coordinate {axes[0]} does not hold dates. Assign datetime64 values."
        )
    order, days = np.argsort(times, kind="stable"), day_numbers(list(np.sort(times)), len(times))
    units = np.array([_units(n, band, scale, offset, axes[0]) for n, band in bands.items()])
    spans_offset = sensor == SENTINEL_2 and days[0] < OFFSET_DAY <= days[-1]
    if offset is None and spans_offset and not units[:, 1].any():
        _warn("Sentinel-2 is 1000 higher from 25 January 2022 at some providers. Pass `offset`.")
    in_order = slice(None) if (order == np.arange(len(order))).all() else order
    planes = [each.transpose(*axes).data[in_order] for each in (*bands.values(), flags)]
    check_size(len(bands), len(days))
    cube = Cube.of(
        Window(0, 0, *planes[0].shape[1:]),
        Held([]),
        days,
        units.transpose(2, 0, 1)[order],
        bands=[roles[name] for name in bands],
        origin=(_origin(labelled[axes[1]]), _origin(labelled[axes[2]])),
        piecemeal=True,
    )
    description = Description(
        names=[roles[name] or name for name in bands],
        unit_names=[str(band.attrs.get("units", "")) for band in bands.values()],
        labels=np.datetime_as_string(times[order], "m").tolist(),
        title=sensor,
        has_cloud_product=is_optical_product(kind),
        units_typed=scale is not None or offset is not None,
    )
    plan = CubePlan(
        cube, description, options, [_missing_values(band) for band in bands.values()], kind
    )
    return LabelledCube(bands, axes, order, planes, plan)


def _missing_values(band: xr.DataArray) -> list[Any]:
    """Returns the values that mark no data, as the band stores them."""
    declared = [band.attrs.get(key) for key in ("nodata", "_FillValue", "missing_value")]
    numbers = [
        value for each in declared for value in np.ravel(each).tolist() if isinstance(value, Real)
    ]
    return [
        value
        for number in numbers
        if (value := representable(float(number), band.dtype)) is not None
    ]


def _warn(message: str) -> None:
    warnings.warn(message, InpaintWarning, stacklevel=4)


def _axis(labelled: Any, kind: str) -> Any:
    found = [name for name in labelled.dims if axis_kind(name) == kind]
    if len(found) != 1 or not labelled.sizes[found[0]]:
        raise InpaintError(
            f"The cube's axes are {tuple(labelled.dims)}, and it needs one called {kind}, with "
            "values along it. Rename or add it."
        )
    return found[0]


def _variables(labelled: Any) -> dict[str, xr.DataArray]:
    """Returns each band on its own, whether it is a variable or lies along an axis of bands."""
    if isinstance(labelled, xr.Dataset):
        return {k: v for each in labelled.data_vars.values() for k, v in _variables(each).items()}
    axis = next((name for name in labelled.dims if axis_kind(name) == "band"), None)
    if axis is None:
        return {str(labelled.name or "values"): labelled}
    labels, names = labelled[axis].values, labelled.attrs.get("long_name")
    # rioxarray numbers the bands from 1, and keeps their descriptions apart.
    if labels.dtype.kind in "iu":
        names = [names] if isinstance(names, str) and labels.tolist() == [1] else names
        first = 1 if axis in labelled.coords and labels.min() > 0 else 0
        is_described = isinstance(names, (tuple, list)) and labels.max() - first < len(
            set(names)
        ) == len(names)
        labels = [names[number - first] if is_described else f"band_{number}" for number in labels]
    bands = (labelled.isel({axis: n}, drop=True) for n in range(len(labels)))
    plain = {key: value for key, value in labelled.attrs.items() if key != "long_name"}
    return {str(name): _with_attributes(band, plain) for name, band in zip(labels, bands)}


def _with_attributes(band: xr.DataArray, attributes: dict[Any, Any]) -> xr.DataArray:
    band = band.copy(deep=False)
    band.attrs = attributes
    return band


def _mask(
    variables: dict[str, xr.DataArray], mask: Any, axes: list[Any]
) -> tuple[xr.DataArray, MaskType]:
    """A mask that is named, or else the one quality band, is taken out of the `variables`."""
    if mask is None:
        quality = [name for name in variables if len(products_named(name)) == 1 or name == "Fmask"]
        mask = quality[0] if len(quality) == 1 < len(variables) else None
    if isinstance(mask, str):
        name = next((each for each in variables if each.lower() == mask.lower()), None)
        if name is None:
            raise InpaintError(f"There is no mask {mask!r}. The cube has: {', '.join(variables)}.")
        flags = variables.pop(name)
        kinds = [kind for kind in products_named(name) if not PRESETS[kind].bands]
        if flags.dtype != bool and not kinds:
            raise InpaintError(
                f"What the values of {name!r} mean is not known. Pass a boolean array that is True "
                f"for a gap, such as cube[{name!r}] > 0."
            )
        if len(kinds) > 1 and name != "Fmask" and flags.dtype != bool:
            raise InpaintError(
                f'{name!r} has other classes in each product. Call it "Fmask" if it is that of HLS, '
                "or pass a boolean array that is True for a gap."
            )
        kind = MaskType.HLS_FMASK if len(kinds) > 1 else next(iter(kinds), MaskType.NON_ZERO)
        return flags, MaskType.NON_ZERO if flags.dtype == bool else kind
    like = next(iter(variables.values()), xr.DataArray(0))
    if mask is None:
        return xr.zeros_like(like, bool), MaskType.NON_ZERO
    if not isinstance(mask, xr.DataArray) and np.shape(mask) == like.shape:
        mask = xr.DataArray(mask, like.coords, like.dims)
    if not isinstance(mask, xr.DataArray) or mask.dtype != bool or not set(mask.dims) <= set(axes):
        raise InpaintError(
            f"The mask must be a name, or a boolean array over {axes} that is True for a gap."
        )
    try:
        return xr.align(mask, like, join="exact")[0].broadcast_like(like), MaskType.NON_ZERO
    except ValueError:
        raise InpaintError("The mask has other coordinates than the cube. Reindex it.") from None


def _units(name: str, band: xr.DataArray, scale: Any, offset: Any, time: Any) -> np.ndarray:
    """Returns the scale and the offset of each date."""
    if offset is None and isinstance(scale, Real):
        offset = typed_units((1, band.attrs.get("add_offset", 0)), float(scale), None)[1]
    found = []
    for given, key, usual in ((scale, "scale_factor", 1), (offset, "add_offset", 0)):
        value = xr.DataArray(band.attrs.get(key, usual) if given is None else given)
        value = value.sel({axis: name for axis in value.dims if axis_kind(axis) == "band"})
        value = (
            value.reindex({time: band[time]})
            if time in value.indexes and band[time].to_index().is_unique
            else value
        )
        if set(value.dims) - {time} or not np.isfinite(value).all():
            raise InpaintError(
                "The scale and the offset must be numbers, or DataArrays over the cube's time or bands."
            )
        found.append(np.broadcast_to(value.values.astype(float), band.sizes[time]))
    if not (found[0] > 0).all():
        raise InpaintError(f"The scale of {name} is not positive. Pass one such as 0.0001.")
    largest = np.abs(found).max(1).tolist()
    check_typed_units(None if scale is None else largest[0], None if offset is None else largest[1])
    return np.array(found)


def _origin(centres: xr.DataArray) -> int:
    """The first pixel's place among all the map's, so that the blocks lie where Processing's do."""
    values = np.asarray(centres)
    if len(values) < 2 or values.dtype.kind not in "fiu" or values[0] == values[-1]:
        return 0
    step = (float(values[-1]) - float(values[0])) / (len(values) - 1)
    # stackstac gives corners, and the others centres.
    return int(np.floor(values[0] / step + 0.25))
