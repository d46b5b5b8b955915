"""Pieces of a self-contained HTML page. All text goes through `escape`."""

from __future__ import annotations

import base64
import uuid
from collections.abc import Iterable, Sequence
from html import escape

import numpy as np
from osgeo import gdal

from ..gdal_calls import explained, memory_raster

STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1d2429; background: #fff; max-width: 1100px;
  margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
th, td { padding: .25em .9em; text-align: right; border-bottom: 1px solid #d8dde0 }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
.pictures { display: flex; gap: 1em } figure { margin: 0; flex: 1 }
img { width: 100%; max-height: 70vh; object-fit: contain; object-position: left; image-rendering: pixelated }
figcaption, footer { color: #55616a } footer { margin-top: 3em }
.warning { background: #fff4d6; border-left: 4px solid #d99000; padding: .5em 1em }
"""


def page(title: str, parts: Iterable[str]) -> str:
    head = f'<meta charset="utf-8"><title>{escape(title)}</title><style>{STYLE}</style>'
    body = "\n".join([element("h1", title), *parts])
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'


def element(tag: str, text: object, css_class: str = "") -> str:
    attribute = f' class="{css_class}"' if css_class else ""
    return f"<{tag}{attribute}>{escape(str(text))}</{tag}>"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["".join(element("th", cell) for cell in header)]
    lines += ["".join(element("td", cell) for cell in row) for row in rows]
    return "<table>" + "\n".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def png_bytes(planes: np.ndarray) -> bytes:
    """From uint8 (bands, rows, columns)."""
    path = f"/vsimem/nlfctn-{uuid.uuid4().hex}.png"
    with explained("Cannot draw a picture", "Run without the report."):
        gdal.GetDriverByName("PNG").CreateCopy(path, memory_raster(planes))
        file = gdal.VSIFOpenL(path, "rb")
        content = bytes(gdal.VSIFReadL(1, gdal.VSIStatL(path).size, file))
        gdal.VSIFCloseL(file)
        gdal.Unlink(path)
    return content


def figure(planes: np.ndarray, caption: str) -> str:
    source = "data:image/png;base64," + base64.b64encode(png_bytes(planes)).decode()
    return f'<figure><img alt="{escape(caption)}" src="{source}">{element("figcaption", caption)}</figure>'
