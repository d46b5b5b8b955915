"""What an output takes over from its input besides values, and whether a format has kept it."""

from __future__ import annotations

import math
import re
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from ...redaction import is_secret, redacted
from ..gdal_calls import quietly
from ..reading.source import Source

CARRIED_DOMAINS = ("", "GEOLOCATION", "IMAGERY")
# Of an ENVI header, what describes the bands and not the file.
ENVI_ITEMS = (
    "wavelength",
    "wavelength_units",
    "fwhm",
    "bbl",
    "acquisition_time",
    "sensor_type",
    "reflectance_scale_factor",
)


def copy_georeference(like: Source, dataset: Any) -> None:
    original = like.dataset
    if rpcs := original.GetMetadata("RPC"):
        dataset.SetMetadata(rpcs, "RPC")
    transform = original.GetGeoTransform(can_return_null=True)
    if original.GetGCPCount() and transform in (None, (0, 1, 0, 0, 0, 1)):
        dataset.SetGCPs(original.GetGCPs(), like.file.crs_wkt or original.GetGCPProjection())
        return
    if transform:
        dataset.SetGeoTransform(transform)
    if not like.grid.curve and (like.grid.wkt or original.GetProjection()):
        dataset.SetProjection(like.grid.wkt or original.GetProjection())


def _lasting(metadata: dict[str, str] | None) -> dict[str, str]:
    stale = ("STATISTICS_", "TIFFTAG_MINSAMPLEVALUE", "TIFFTAG_MAXSAMPLEVALUE", "NODATA_VALUES")
    items = (metadata or {}).items()
    return {
        key: redacted(value)
        for key, value in items
        if not (key.startswith(stale) or is_secret(key))
    }


def copy_descriptions(like: Source, dataset: Any) -> None:
    with quietly():
        for domain in CARRIED_DOMAINS:
            if metadata := _lasting(like.dataset.GetMetadata(domain)):
                dataset.SetMetadata(metadata, domain)
        header = envi_header(like) if like.dataset.GetMetadata("ENVI") else {}
        if header:
            dataset.SetMetadata(header, "ENVI")
        by_band = {
            key: header[key].strip("{} ").split(",") for key in ("fwhm", "bbl") if key in header
        }
        for number in like.numbers:
            original, band = like.band(number), dataset.GetRasterBand(number)
            band.SetDescription(original.GetDescription())
            band.SetUnitType(original.GetUnitType())
            for domain in ("", "IMAGERY"):
                if metadata := _lasting(original.GetMetadata(domain)):
                    band.SetMetadata(metadata, domain)
            for key, values in by_band.items():
                if len(values) == like.count:
                    band.SetMetadataItem(key, values[number - 1].strip())
            if original.GetColorTable() and like.count == 1:
                band.SetColorTable(original.GetColorTable())
            colour = original.GetColorInterpretation()
            if colour != gdal.GCI_PaletteIndex and (
                colour != gdal.GCI_AlphaBand or number == like.alpha
            ):
                band.SetColorInterpretation(colour)
            if original.GetScale() not in (None, 1) or original.GetOffset() not in (None, 0):
                band.SetScale(original.GetScale() or 1)
                band.SetOffset(original.GetOffset() or 0)


def envi_header(like: Source) -> dict[str, str]:
    header = like.dataset.GetMetadata("ENVI") or {}
    bands = [like.band(number).GetMetadata() or {} for number in like.numbers]
    items = {}
    for key in ("wavelength", "fwhm"):
        if all(key in band for band in bands):
            items[key] = "{" + ", ".join(band[key] for band in bands) + "}"
    if "wavelength_units" in bands[0]:
        items["wavelength_units"] = bands[0]["wavelength_units"]
    return {**items, **{key: header[key] for key in ENVI_ITEMS if key in header}}


def _bands(dataset: Any) -> list[Any]:
    return [dataset.GetRasterBand(number + 1) for number in range(dataset.RasterCount)]


def _units(band: Any) -> tuple[float, float]:
    return band.GetScale() or 1.0, band.GetOffset() or 0.0


def make_good(path: str, model: Any, header: dict[str, str]) -> None:
    """Some drivers drop in a copy what they, or GDAL's sidecar file, keep if it is set afterwards."""
    for access in (gdal.GA_Update, gdal.GA_ReadOnly):
        with quietly():
            copy = gdal.Open(path)
            envi = copy is not None and copy.GetDriver().ShortName == "ENVI" and header
            if copy is None or not (losses(copy, model) or (envi and access == gdal.GA_Update)):
                return
            del copy
            copy = gdal.Open(path, access)
            for key, value in header.items() if envi else ():
                copy.SetMetadataItem(key, value, "ENVI")
            for band, original in zip(_bands(copy) if copy else (), _bands(model)):
                if _units(band) != _units(original):
                    band.SetScale(_units(original)[0])
                    band.SetOffset(_units(original)[1])
                if original.GetDescription():
                    name = original.GetDescription()
                    band.SetDescription(_without_wavelength(name) if envi else name)
                if original.GetNoDataValue() is not None:
                    band.SetNoDataValue(original.GetNoDataValue())
            del copy
    _name_bands_in_sidecar(path, model)


def _name_bands_in_sidecar(path: str, model: Any) -> None:
    """The netCDF driver reads the names from there, but does not write them."""
    bands = "".join(
        f'<PAMRasterBand band="{number}"><Description>{escape(name, False)}</Description></PAMRasterBand>'
        for number, band in enumerate(_bands(model), 1)
        if (name := band.GetDescription())
    )
    sidecar = Path(f"{path}.aux.xml")
    text = (
        sidecar.read_text("utf-8", "replace") if sidecar.exists() else "<PAMDataset></PAMDataset>"
    )
    if bands and "<PAMRasterBand" not in text:
        sidecar.write_text(
            text.replace("</PAMDataset>", f"{bands}</PAMDataset>"), "utf-8", "replace"
        )


def _without_wavelength(name: str) -> str:
    """ENVI adds it to a band's name each time that it is read."""
    return re.sub(r" \([\d.]+ \w+\)$", "", name)


def losses(copy: Any, model: Any) -> list[str]:
    lost: dict[str, object] = {}
    for band, original in zip(_bands(copy), _bands(model)):
        nodata, kept = original.GetNoDataValue(), band.GetNoDataValue()
        same = (
            kept is not None
            and nodata is not None
            and (math.isclose(kept, nodata, rel_tol=2e-7) or (kept != kept and nodata != nodata))
        )
        lost["the NoData value"] = lost.get("the NoData value") or (nodata is not None and not same)
        if not np.allclose(_units(band), _units(original), 1e-6, 0):
            lost["the scale and offset"] = True
        if not band.GetDescription().startswith(_without_wavelength(original.GetDescription())):
            lost["the bands' names"] = True
    transform = model.GetGeoTransform(can_return_null=True)
    if transform:
        slack = 1e-3 * math.hypot(*transform[1:3])
        lost["its place on the map"] = not np.allclose(
            copy.GetGeoTransform(), transform, 1e-7, slack
        )
        lost["the CRS"] = bool(model.GetProjection()) and not copy.GetProjection()
    lost["the control points"] = copy.GetGCPCount() < model.GetGCPCount()
    lost["the RPCs"] = (
        bool(model.GetMetadata("RPC")) and not transform and not copy.GetMetadata("RPC")
    )
    return [what for what, gone in lost.items() if gone]
