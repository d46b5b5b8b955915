"""netCDF cubes, with their axes in any order, and their variables in one file or in several."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from osgeo import gdal, osr

from ....core.errors import InpaintError
from ....core.interpreting.products import sensor_of
from ....core.masks.kinds import MaskRule, MaskType
from ....core.masks.presets import QUALITY
from ....redaction import file_stem
from ...gdal_calls import explained, quietly
from ...reading.dates import dates_in, on_time_axis
from ...reading.names import words_in
from ..area import WGS84
from ..catalogue import UNDECLARED, Band, Candidate, Download, Quality, Slice
from ..files import AGAIN
from ..pixels import attributes, open_cube
from .naming import ANCILLARY, BAND, level_in, roles_of

_AXES = {
    "x": r"x|lon(?:gitude)?|easting|degrees?_?e(?:ast)?|projection_x_coordinate|horizontal_x",
    "y": r"y|lat(?:itude)?|northing|degrees?_?n(?:orth)?|projection_y_coordinate|horizontal_y",
}
_BAD_FLAG = r"(?!.*(?:free|clear|no_cloud|not_))(?:.*(?:cloud|shadow|cirrus).*|bad_data)"
MOST_PLANES_A_DATE, MOST_STEPS, DEEPEST_GROUP = 64, 100_000, 4
Placement = tuple[tuple[float, ...], str]


def find(paths: Sequence[str]) -> Iterator[Candidate]:
    groups: dict[object, list[str]] = {}
    for path in paths:
        if path.lower().endswith((".nc", ".nc4")):
            words = words_in(QUALITY.sub(" ", BAND.sub(" ", file_stem(path))))
            key = path.rpartition("/")[0], words, dates_in([file_stem(path)])[0]
            groups.setdefault(key, []).append(path)
    for files in groups.values():
        yield Candidate(files[0].rpartition("/")[2], files, partial(_describe, files))


def _describe(paths: Sequence[str]) -> list[Download]:
    name = paths[0].rpartition("/")[2]
    steps: dict[tuple[datetime, int] | None, list[tuple[Band, MaskRule | None, bool]]] = {}
    for path in paths:
        cube = open_cube(path)
        with explained("It cannot be read", AGAIN):
            root = cube.GetRootGroup()
            arrays = dict(_arrays(root, DEEPEST_GROUP))
            for array in arrays.values():
                for step, *plane in _planes(path, array, arrays, root):
                    steps.setdefault(step, []).append(tuple(plane))
    still = steps.pop(None, [])
    if not any(not quality for planes in steps.values() for _, _, quality in planes):
        raise InpaintError(
            'It has no variable with two axes in space and a time, with units such as "days since '
            '2020-01-01". Export it with those, or put a date in its name.'
        )
    sea = next((band for band, _, quality in still if quality), None)
    found = []
    for (moment, repeat), planes in steps.items():  # type: ignore[misc]
        images = [band for band, _, quality in planes if not quality]
        masks = [Quality((b,), b.own_name.lower(), rule) for b, rule, quality in planes if quality]
        names = [band.own_name for band in images]
        sensor = sensor_of(names, name, [each.family for each in masks])
        bands = dict(zip(roles_of(names, sensor), images))
        ancillary = tuple(role for role, own in zip(bands, names) if ANCILLARY.search(own))
        scene = Download(name, sensor, moment, bands, level_in(name), sea=sea, units=UNDECLARED)
        identity = f"{name} {moment} {repeat}"
        found += [
            replace(
                scene, identity=identity, version=paths[0], layers=tuple(masks), ancillary=ancillary
            )
        ] * bool(bands)
    return found


def _arrays(group: Any, depth: int) -> Iterator[tuple[str, Any]]:
    for name in group.GetMDArrayNames(["SHOW_ZERO_DIM=YES"]) or ():
        yield name, group.OpenMDArray(name)
    for name in (group.GetGroupNames() or ()) if depth else ():
        yield from _arrays(group.OpenGroup(name), depth - 1)


def _planes(path: str, array: Any, arrays: dict[str, Any], root: Any) -> Iterator[Any]:
    """Each plane of a variable: its time step or None, its band, its rule, and if it is quality."""
    axes, name = array.GetDimensions() or [], array.GetName()
    numeric = array.GetDataType().GetClass() == gdal.GEDTC_NUMERIC
    if len(axes) < 2 or not numeric or re.search(r"(?i)_b(ou)?nds$|^(lat|lon)(g?itude)?$", name):
        return
    coordinates = [arrays.get(axis.GetName()) for axis in axes]
    timed = [
        n for n, each in enumerate(coordinates) if each and " since " in (each.GetUnit() or "")
    ][:1]
    y, x = _axes_in_space(axes, coordinates, timed)
    if y == x or min(axes[y].GetSize(), axes[x].GetSize()) < 3:
        return
    about, placement = (
        attributes(array),
        _placement(array, arrays, root, coordinates[y], coordinates[x]),
    )
    others = [n for n in range(len(axes)) if n not in (y, x, *timed)]
    if np.prod([axes[n].GetSize() for n in others]) > MOST_PLANES_A_DATE:
        raise InpaintError(
            f'The variable {name} has a long axis that is no time. Give its time axis units such as "days since 2020-01-01".'
        )
    moments = _moments(coordinates[timed[0]]) if timed else [_lone_moment(path, arrays, root)]
    units = array.GetScale() or 1.0, array.GetOffset() or 0.0
    for rest in product(*(range(axes[n].GetSize()) for n in others)):
        labels = [
            _label(coordinates[n], at) for n, at in zip(others, rest) if axes[n].GetSize() > 1
        ]
        own = (
            labels[0] if len(labels) == 1 and not labels[0].isdigit() else " ".join([name, *labels])
        )
        quality = bool(
            QUALITY.search(own)
            and (
                array.GetDataType().GetSize() < 4
                or QUALITY.fullmatch(own)
                or re.search(r"(?i)mask$", own)
            )
            and not ANCILLARY.search(own)
            or "flag_meanings" in about
        )
        seen: dict[datetime | None, int] = {}
        for place, moment in enumerate(moments):
            seen[moment] = seen.get(moment, -1) + 1
            at: dict[int, int | str] = {
                **dict(zip(others, rest)),
                **dict.fromkeys(timed, place),
                y: "y",
                x: "x",
            }
            part = Slice(array.GetFullName(), tuple(at[n] for n in range(len(axes))))
            band = Band(path, 1, own, *units, None, array.GetUnit() or "", placement, part)
            if moment or not timed:
                yield moment and (moment, seen[moment]), band, _flag_rule(about), quality


def _axes_in_space(axes: Sequence[Any], coordinates: Sequence[Any], timed: list[int]) -> list[int]:
    """By their names and attributes; else the last two."""
    rest = [n for n in range(len(axes)) if n not in timed]
    found = {"y": rest[-2:][0], "x": rest[-1]}
    for (side, pattern), n in product(_AXES.items(), rest):
        about = attributes(coordinates[n]) if coordinates[n] else {}
        names = [
            axes[n].GetName(),
            axes[n].GetType(),
            about.get("axis"),
            about.get("standard_name"),
        ]
        if any(re.fullmatch(pattern, str(each), re.I) for each in names):
            found[side] = n
    return [found["y"], found["x"]]


def _values(array: Any) -> np.ndarray:
    if array.GetTotalElementsCount() > 10 * MOST_STEPS:
        raise InpaintError(f"Its axis {array.GetName()} is far longer than any image's.")
    raw = np.frombuffer(array.Read(buffer_datatype=gdal.ExtendedDataType.Create(gdal.GDT_Float64)))
    return raw * (array.GetScale() or 1) + (array.GetOffset() or 0)


def _label(coordinate: Any, place: int) -> str:
    if coordinate and coordinate.GetDataType().GetClass() == gdal.GEDTC_STRING:
        return str(coordinate.Read()[place])
    return str(place + 1)


def _moments(axis: Any) -> list[datetime | None]:
    calendar, values = str(attributes(axis).get("calendar", "")), _values(axis)
    if len(values) > MOST_STEPS:
        raise InpaintError(f"It has over {MOST_STEPS} time steps. Export a shorter period.")
    return [on_time_axis(value, axis.GetUnit(), calendar) for value in values.tolist()]


def _lone_moment(path: str, arrays: dict[str, Any], root: Any) -> datetime | None:
    """For a variable without a time axis: None if the file has a longer one."""
    times = [
        a
        for name, a in arrays.items()
        if " since " in (a.GetUnit() or "") and a.GetDimensionCount() < 2
    ]
    times.sort(key=lambda array: array.GetName().lower() not in ("t", "time"))
    if times:
        return _moments(times[0])[0] if times[0].GetTotalElementsCount() == 1 else None
    start = str(attributes(root).get("time_coverage_start", ""))
    return dates_in([start])[0] or dates_in([file_stem(path)])[0]


def _flag_rule(about: dict[str, Any]) -> MaskRule | None:
    """From CF's flags, if some mean cloud."""
    meanings = str(about.get("flag_meanings", "")).split()
    key = "flag_values" if "flag_values" in about else "flag_masks"
    numbers = np.ravel(about.get(key, ())).tolist()
    bad = [n for n, word in zip(numbers, meanings) if re.fullmatch(_BAD_FLAG, word, re.I)]
    if (
        not bad
        or len(numbers) != len(meanings)
        or len(numbers) == 12
        or {"flag_values", "flag_masks"} <= about.keys()
    ):
        return None
    if key == "flag_masks":
        return MaskRule(MaskType.BITS, ", ".join(str(abs(int(n)).bit_length() - 1) for n in bad))
    return MaskRule(MaskType.VALUES, ", ".join(map(str, bad)))


def _placement(array: Any, arrays: dict[str, Any], root: Any, y: Any, x: Any) -> Placement:
    """From the coordinates themselves, since xarray writes none of the attributes that GDAL needs."""
    if y is None or x is None or max(y.GetDimensionCount(), x.GetDimensionCount()) > 1:
        raise InpaintError("Its axes have no coordinates. Export it on a regular grid, with them.")
    down, across = _values(y), _values(x)
    in_degrees = re.match("(?i)lon|degree", x.GetName()) or re.match("degree", x.GetUnit() or "")
    if in_degrees:
        across = across - 360 * np.cumsum(np.round(np.diff(across, prepend=across[0]) / 360))
    steps = [(each[-1] - each[0]) / (len(each) - 1) for each in (across, down)]
    if not all(s and np.allclose(np.diff(each), s, 0.05) for each, s in zip((across, down), steps)):
        raise InpaintError("Its coordinates are not evenly spaced. Resample it to a regular grid.")
    transform = across[0] - steps[0] / 2, steps[0], 0, down[0] - steps[1] / 2, 0, steps[1]
    return tuple(map(float, transform)), _crs(array, arrays, root) or WGS84 * bool(in_degrees)


def _crs(array: Any, arrays: dict[str, Any], root: Any) -> str:
    with quietly():
        if reference := array.GetSpatialRef():
            return str(reference.ExportToWkt())
    for holder in (array, *(a for a in arrays.values() if a.GetTotalElementsCount() == 1), root):
        about = attributes(holder)
        for text in (str(about.get(key, "")) for key in ("crs_wkt", "spatial_ref", "crs")):
            if wkt := crs_from_text(text):
                return wkt
    return ""


def crs_from_text(text: str) -> str:
    """Only WKT and EPSG codes: GDAL would also take the name of a file or a URL."""
    reference = osr.SpatialReference()
    with quietly():
        code = re.fullmatch(r"(?i)(?:\+init=)?epsg:(\d{4,6})", text.strip())
        if not (reference.ImportFromEPSG(int(code[1])) if code else reference.ImportFromWkt(text)):
            return str(reference.ExportToWkt())
    return ""
