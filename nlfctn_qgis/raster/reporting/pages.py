"""Pieces of a self-contained HTML page. All text goes through `escape`."""

from __future__ import annotations

import base64
import uuid
from collections.abc import Iterable, Sequence
from html import escape

import numpy as np
from osgeo import gdal

from ..gdal_calls import explained, memory_raster, read_file

STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1d2429; background: #fff; max-width: 1100px;
  margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
th, td { padding: .25em .9em; text-align: right; border-bottom: 1px solid #d8dde0 }
th, td:nth-child(n+3) { overflow-wrap: normal }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
.pictures { display: flex; gap: 1em } figure { margin: 0; flex: 1 }
img { width: 100%; max-height: 70vh; object-fit: contain; object-position: left; image-rendering: pixelated }
figure { cursor: zoom-in } figure:focus { position: fixed; inset: 0; z-index: 1; padding: 2vh 2vw;
  background: #fff; pointer-events: none } figure:focus img { height: 92vh; max-height: none; object-position: center }
figcaption, footer { color: #55616a } footer { margin-top: 3em }
.cards { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(480px, 100%), 1fr)); gap: 0 2em }
.cards .pictures { gap: .3em } h3 { font-size: 1em; margin: .9em 0 .3em } .lead { font-size: 1.1em }
svg { width: 100%; font-size: 12px; margin-bottom: .6em } svg text { fill: #55616a }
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


def picture_bytes(planes: np.ndarray, driver: str = "PNG") -> bytes:
    """From uint8 (bands, rows, columns)."""
    path = f"/vsimem/nlfctn-{uuid.uuid4().hex}"
    with explained("Cannot draw a picture", "Run without the report."):
        gdal.GetDriverByName(driver).CreateCopy(path, memory_raster(planes))
        content = read_file(path)
        gdal.Unlink(path)
    return content


def figure(planes: np.ndarray, caption: str, lossy: bool = False) -> str:
    driver = "JPEG" if lossy else "PNG"
    source = (
        f"data:image/{driver.lower()};base64,"
        + base64.b64encode(picture_bytes(planes, driver)).decode()
    )
    return f'<figure tabindex="0"><img alt="{escape(caption)}" src="{source}">{element("figcaption", caption)}</figure>'
