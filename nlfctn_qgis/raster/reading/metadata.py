"""What a file's metadata says: the date of each band, and the range of its valid values."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np

from .dates import dates_in, on_time_axis
from .source import Source

# In order of preference. TIFFTAG_DATETIME is left out: it is when the file was written.
DATE_KEYS = (
    "acquisitiondatetime", "acquisitiondate", "acquisitiontime", "dateacquired", "sensingtime",
    "sensingdate", "productstarttime", "datatake1datatakesensingstart", "rangebeginningdate",
    "timecoveragestart", "systemtimestart", "startdatetime", "datetime", "date",
)  # fmt: skip


def _items(holder: object, *domains: str) -> dict[str, str]:
    """With keys reduced to their letters and digits, and without a netCDF's global prefix."""
    return {
        re.sub(r"^nc_global#|[^a-z0-9]", "", key.lower()): value
        for domain in domains
        for key, value in (holder.GetMetadata(domain) or {}).items()  # type: ignore[attr-defined]
    }


def _dated(items: dict[str, str]) -> datetime | None:
    for key in DATE_KEYS:
        if key == "systemtimestart" and items.get(key, "").isdigit():
            return on_time_axis(int(items[key]), "milliseconds since 1970-01-01")
        if key in items and (moment := dates_in([items[key]])[0]):
            return moment
    return None


def file_date(source: Source) -> datetime | None:
    items = _items(source.dataset, "ENVI", "", "IMAGERY")
    moment = _dated(items)
    # A fit to 16 days of views belongs to the ninth.
    is_fitted = re.match(r"MCD43[ACD]|V(?:NP|J[12])43", items.get("shortname", ""))
    if moment and is_fitted and moment == _dated({"date": items.get("rangebeginningdate", "")}):
        return moment + timedelta(8)
    return moment


def band_dates(source: Source) -> list[datetime | None]:
    """Returns each band's date: from the layer, a time axis, its own metadata, or its description."""
    about, dates = source.dataset.GetMetadata() or {}, []
    described = dates_in([source.band(number).GetDescription() for number in source.numbers])
    for number, moment in zip(source.numbers, described):
        items = source.band(number).GetMetadata() or {}
        moment = _dated(_items(source.band(number), "")) or moment
        for key, value in items.items():
            axis = key.removeprefix("NETCDF_DIM_")
            if axis != key:
                with suppress(ValueError):
                    units, calendar = (about.get(f"{axis}#{n}", "") for n in ("units", "calendar"))
                    moment = on_time_axis(float(value), units, calendar) or moment
        dates.append(moment)
    return list(source.file.band_dates) if len(source.file.band_dates) == source.count else dates


def units_of(source: Source, number: int) -> tuple[float, float]:
    """The scale and the offset that give physical values."""
    band = source.band(number)
    return band.GetScale() or 1.0, band.GetOffset() or 0.0


def band_name(source: Source, number: int) -> str:
    """Returns the band's description, or else its variable's name."""
    band = source.band(number)
    return band.GetDescription() or band.GetMetadataItem("NETCDF_VARNAME") or ""


def declared_range(source: Source, number: int) -> tuple[float, float]:
    """In stored units. Files give it in those or in physical ones, so the values decide."""
    items = {**_items(source.dataset, ""), **_items(source.band(number), "")}
    low, high = -np.inf, np.inf
    if len(pair := _numbers(items.get("validrange", ""))) == 2:
        low, high = pair
    low, high = (
        (_numbers(items.get(key, "")) or [limit])[0]
        for key, limit in (("validmin", low), ("validmax", high))
    )
    if not low < high or (low, high) == (-np.inf, np.inf):
        return -np.inf, np.inf
    (scale, offset), dtype = units_of(source, number), source.dtypes[number]
    values = source.sample(number)
    values = values[~source.lacks(number, values)]
    for ends in ((low, high), sorted((end - offset) / scale for end in (low, high))):
        if dtype.kind == "f":
            with np.errstate(over="ignore"):
                ends = np.array(ends).astype(dtype).tolist()
        if not len(values) or np.mean((values >= ends[0]) & (values <= ends[1])) > 0.25:
            return ends[0], ends[1]
    return -np.inf, np.inf


def _numbers(text: str) -> list[float]:
    return [float(n) for n in re.findall(r"(?:(?<!\d)-)?\d+\.?\d*(?:[eE][-+]?\d+)?", text)]
