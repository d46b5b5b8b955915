"""Writes images as the products that users download, laid out as their specifications say.

Each writer takes (rows, columns, 4) of blue, green, red and near infrared, as reflectance times
10000 with 0 for no data, and a boolean cloud mask. It returns the product's path.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import numpy as np
from osgeo import gdal

from .rasters import TRANSFORM, write_raster

_S2_METADATA = """<?xml version="1.0" encoding="UTF-8"?>
<n1:User_Product xmlns:n1="urn:generated"><n1:General_Info>
<Product_Info><PRODUCT_URI>{name}</PRODUCT_URI></Product_Info>
<Product_Image_Characteristics><{quantity}>10000</{quantity}>{offsets}</Product_Image_Characteristics>
</n1:General_Info></n1:User_Product>
"""
SUN_ELEVATION = 50.0


def _scaled(transform: tuple[float, ...], factor: float) -> tuple[float, ...]:
    return transform[0], factor * transform[1], 0, transform[3], 0, factor * transform[5]


def write_jp2(path: Path, plane: np.ndarray, transform: tuple[float, ...], epsg: int) -> None:
    plain = Path(write_raster(path.with_suffix(".tif"), plane, None, transform, epsg))
    options = ["REVERSIBLE=YES", "QUALITY=100", "BLOCKXSIZE=1024", "BLOCKYSIZE=1024"]
    gdal.Translate(str(path), str(plain), format="JP2OpenJPEG", creationOptions=options)
    plain.unlink()
    Path(f"{path}.aux.xml").unlink(missing_ok=True)


def sentinel2(
    folder: Path,
    day: date,
    image: np.ndarray,
    clouds: np.ndarray,
    baseline: int = 509,
    level: str = "2A",
    tile: str = "33TUG",
    transform: tuple[float, ...] = TRANSFORM,
    epsg: int = 32633,
) -> Path:
    """A SAFE folder. Level 1C gets no mask."""
    time, offset = f"{day:%Y%m%d}T100031", 1000 * (baseline >= 400)
    name = f"S2A_MSIL{level}_{time}_N{baseline:04}_R122_T{tile}_{day:%Y%m%d}T150000.SAFE"
    images = folder / name / "GRANULE" / f"L{level}_T{tile}_A000001_{time}" / "IMG_DATA"
    for band, plane in zip(("B02", "B03", "B04", "B08"), np.moveaxis(image, 2, 0)):
        file = f"R10m/T{tile}_{time}_{band}_10m" if level == "2A" else f"T{tile}_{time}_{band}"
        stored = np.where(plane > 0, plane + offset, 0).astype(np.uint16)
        write_jp2(images / f"{file}.jp2", stored, transform, epsg)
    if level == "2A":
        classes = (np.where(clouds, 9, 4) * (image[..., 0] > 0))[::2, ::2].astype(np.uint8)
        write_jp2(images / f"R20m/T{tile}_{time}_SCL_20m.jp2", classes, _scaled(transform, 2), epsg)
    tag = "BOA_ADD_OFFSET" if level == "2A" else "RADIO_ADD_OFFSET"
    offsets = "".join(f'<{tag} band_id="{n}">{-offset}</{tag}>' for n in range(13 if offset else 0))
    quantity = "BOA_" * (level == "2A") + "QUANTIFICATION_VALUE"
    text = _S2_METADATA.format(name=name, quantity=quantity, offsets=offsets)
    (folder / name / f"MTD_MSIL{level}.xml").write_text(text)
    return folder / name


def landsat(
    folder: Path,
    day: date,
    image: np.ndarray,
    clouds: np.ndarray,
    craft: int = 8,
    level: int = 2,
    transform: tuple[float, ...] = TRANSFORM,
) -> Path:
    """A folder of Collection 2, with pixels three times as wide as `transform` says."""
    sensor = "C" if craft > 7 else "E" if craft == 7 else "T"
    name = f"L{sensor}0{craft}_L{('1TP', '2SP')[level - 1]}_190031_{day:%Y%m%d}_20240101_02_T1"
    numbers, stem = range(1 + (craft > 7), 5 + (craft > 7)), folder / name / name
    groups = {"LEVEL1_RADIOMETRIC_RESCALING": (2e-5, -0.1)}
    if level == 2:
        groups = {"LEVEL2_SURFACE_REFLECTANCE_PARAMETERS": (2.75e-5, -0.2), **groups}
    scale, offset = next(iter(groups.values()))
    sun, transform = (
        1 if level == 2 else math.sin(math.radians(SUN_ELEVATION)),
        _scaled(transform, 3),
    )
    for number, plane in zip(numbers, np.moveaxis(image, 2, 0)):
        stored = (np.round((plane * 1e-4 * sun - offset) / scale) * (plane > 0)).astype(np.uint16)
        write_raster(Path(f"{stem}_{'SR_' * (level - 1)}B{number}.TIF"), stored, 0, transform)
    flags = np.where(clouds, *((22280, 21824) if craft > 7 else (5896, 5440)))
    flags = np.where(image[..., 0] > 0, flags, 1).astype(np.uint16)
    write_raster(Path(f"{stem}_QA_PIXEL.TIF"), flags, 1, transform)
    lines = ["GROUP = IMAGE_ATTRIBUTES", f"  SUN_ELEVATION = {SUN_ELEVATION}"]
    lines += ['  SCENE_CENTER_TIME = "09:46:12.1234560Z"', "END_GROUP = IMAGE_ATTRIBUTES"]
    for group, factors in groups.items():
        lines.append(f"GROUP = {group}")
        for term, factor in zip(("MULT", "ADD"), factors):
            lines += [f"  REFLECTANCE_{term}_BAND_{number} = {factor}" for number in numbers]
        lines.append(f"END_GROUP = {group}")
    Path(f"{stem}_MTL.txt").write_text("\n".join([*lines, "END"]))
    return folder / name


def hls(folder: Path, day: date, image: np.ndarray, clouds: np.ndarray, kind: str = "S30") -> Path:
    stem, transform = folder / f"HLS.{kind}.T33TUG.{day:%Y%j}T100031.v2.0", _scaled(TRANSFORM, 3)
    bands = "B02", "B03", "B04", "B8A" if kind == "S30" else "B05"
    for band, plane in zip(bands, np.moveaxis(image, 2, 0).astype(np.int16)):
        stored = np.where(plane > 0, plane, np.int16(-9999))
        write_raster(Path(f"{stem}.{band}.tif"), stored, -9999, transform)
    write_raster(Path(f"{stem}.Fmask.tif"), (64 + 2 * clouds).astype(np.uint8), 255, transform)
    return folder


def export(
    path: Path,
    image: np.ndarray,
    clouds: np.ndarray,
    transform: tuple[float, ...] = TRANSFORM,
    names: Sequence[str] = ("blue", "green", "red", "nir"),
) -> None:
    """One GeoTIFF of named reflectances and the SCL, as Earth Engine or openEO give a date."""
    values = np.dstack([image, np.where(clouds, 9, 4)]).astype(np.int16)
    file = gdal.Open(write_raster(path, values, -32768, transform), gdal.GA_Update)
    for number, name in enumerate([*names, "SCL"], 1):
        file.GetRasterBand(number).SetDescription(name)
        file.GetRasterBand(number).SetScale(1 if name == "SCL" else 1e-4)
