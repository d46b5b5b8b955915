"""Which files in a folder are our results. No other file is ever replaced or removed."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from osgeo import gdal

from ...core.errors import InpaintError
from ...style_mark import STYLE_MARK
from ..gdal_calls import explained, quietly
from ..products.catalogue import WRITTEN_BY_US
from ..products.readers.stac import OUR_PROPERTY
from ..reporting.report import TITLE
from ..writing.workspace import STALE_SIDECARS, require_replaceable

SERIES_FILE, REPORT_FILE = "series.json", "report.html"
RESULT_NAME = re.compile(r"(\d{4}-\d\d-\d\d)(_filled|_error)?\.tif")
_MARKS = {".qml": STYLE_MARK, ".json": OUR_PROPERTY, ".html": f"<title>{TITLE}"}


def is_ours(path: Path) -> bool:
    if path.suffix in _MARKS:
        with suppress(OSError), path.open("rb") as file:
            return _MARKS[path.suffix].encode() in file.read(20_000)
        return False
    with quietly():
        if dataset := gdal.OpenEx(str(path), gdal.OF_RASTER, ["GTiff"]):
            described = dataset.GetRasterBand(1).GetDescription()
            beside = described.startswith(("filled: ", "error: "))
            return beside or dataset.GetMetadataItem(WRITTEN_BY_US) is not None
    return False


def is_free(path: Path) -> bool:
    return not path.exists() or is_ours(path)


def claim_folder(folder: str, outputs: Sequence[str]) -> list[Path]:
    """Refuses now what could not be replaced at the end. Returns the earlier results that this
    run's do not replace, which must go too, or the folder would hold a mixture."""
    home, coming = Path(folder), {Path(each).name for each in outputs}
    if not home.exists():
        return []
    for path in (home / name for name in sorted({*coming, SERIES_FILE})):
        if not is_free(path):
            raise InpaintError(
                f"The output would overwrite {path}, which is not a result of ours. Choose another "
                "folder for the results."
            )
    with explained(f"Cannot list {folder}", "Choose another folder for the results."):
        earlier = sorted(p for p in home.iterdir() if RESULT_NAME.fullmatch(p.name) and is_ours(p))
    for path in earlier:
        require_replaceable(path)
    outdated = [path for path in earlier if path.name not in coming]
    styles = [path.with_suffix(".qml") for path in outdated if is_ours(path.with_suffix(".qml"))]
    sidecars = [Path(f"{path}{suffix}") for path in outdated for suffix in STALE_SIDECARS]
    return [*outdated, *styles, *(path for path in sidecars if path.is_file())]
