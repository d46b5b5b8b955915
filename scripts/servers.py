"""A catalogue and its files on 127.0.0.1, for the tests and the benchmarks of online scenes."""

from __future__ import annotations

import json
import re
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, Optional

import numpy as np
from osgeo import gdal

from nlfctn_qgis.raster.products.area import degrees_of
from nlfctn_qgis.raster.reading.grids import Grid

from .rasters import TRANSFORM, write_raster

HOST = "127.0.0.1"
COLLECTION = "sentinel-2-c1-l2a"
BANDS = {"blue": "B02", "green": "B03", "red": "B04", "nir": "B08"}
# A status, a body and headers.
Answer = tuple[int, bytes, Mapping[str, str]]


@dataclass
class Asked:
    path: str
    headers: Mapping[str, str]
    body: Any


@dataclass
class FileServer:
    """Serves ranges of a folder's files, and `items` as one page at /search. `meddle` may answer
    a request instead, or end the connection by raising ConnectionError."""

    folder: Path
    url: str = ""
    items: list[dict[str, Any]] = field(default_factory=list)
    meddle: Callable[[Asked], Optional[Answer]] = lambda asked: None  # noqa: UP045
    delay: float = 0.0
    asked: list[Asked] = field(default_factory=list)
    sent: int = 0

    def answer(self, asked: Asked) -> Answer:
        self.asked.append(asked)
        time.sleep(self.delay)
        if answer := self.meddle(asked):
            return answer
        if asked.path.startswith("/search"):
            return page(self.items)
        path = self.folder / asked.path.partition("?")[0].lstrip("/")
        span = re.fullmatch(r"bytes=(\d+)-(\d+)", asked.headers.get("Range", ""))
        if not path.is_file() or ".." in asked.path:
            return 404, b"", {}
        if not span:
            # GDAL asks for a file's size so, with HEAD.
            return 200, b"", {"Content-Length": str(path.stat().st_size)}
        start = int(span[1])
        with path.open("rb") as file:
            file.seek(start)
            content = file.read(int(span[2]) + 1 - start)
        self.sent += len(content)
        told = f"bytes {start}-{start + len(content) - 1}/{path.stat().st_size}"
        return 206, content, {"Content-Range": told}


def page(items: Sequence[object], following: Mapping[str, Any] | None = None) -> Answer:
    links = [{"rel": "next", **following}] if following else []
    document = {"type": "FeatureCollection", "features": items, "links": links}
    return 200, json.dumps(document).encode(), {"Content-Type": "application/geo+json"}


@contextmanager
def file_server(folder: Path) -> Iterator[FileServer]:
    served = FileServer(folder)

    class Handler(BaseHTTPRequestHandler):
        protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

        def do_GET(self) -> None:
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            self.close_connection = True
            with suppress(ConnectionError):
                headers = {name.title(): value for name, value in self.headers.items()}
                status, content, more = served.answer(
                    Asked(self.path, headers, body and json.loads(body))
                )
                self.send_response(status)
                for name, value in {"Content-Length": str(len(content)), **more}.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(content * (self.command != "HEAD"))
                self.close_connection = "Content-Length" in more

        do_POST = do_HEAD = do_GET

        def log_message(self, *_: object) -> None:
            return None

    with ThreadingHTTPServer((HOST, 0), Handler) as server:
        server.block_on_close, server.request_queue_size = False, 32
        server.handle_error = lambda *_: None  # type: ignore[method-assign]
        served.url = f"http://{HOST}:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield served
        finally:
            server.shutdown()


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


@contextmanager
def stac_server(folder: Path, items: Sequence[object]) -> Iterator[str]:
    """A real one: rustac. Yields its address."""
    path, port = folder / "items.json", free_port()
    path.write_text(json.dumps({"type": "FeatureCollection", "features": items}))
    program = shutil.which("rustac", path=str(Path(sys.executable).parent)) or "rustac"
    command = [program, "serve", "--addr", f"{HOST}:{port}", "--create-collections", str(path)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as server:
        try:
            while server.poll() is None:
                with suppress(OSError), socket.create_connection((HOST, port), 1):
                    break
                time.sleep(0.05)
            yield f"http://{HOST}:{port}"
        finally:
            server.kill()


def write_cog(path: Path, plane: np.ndarray, transform: tuple[float, ...], block: int) -> None:
    plain = write_raster(path.with_suffix(".plain.tif"), plane, 0, transform)
    options = [
        f"BLOCKSIZE={block}",
        "COMPRESS=DEFLATE",
        "LEVEL=1",
        "PREDICTOR=YES",
        "RESAMPLING=NEAREST",
    ]
    gdal.Translate(str(path), plain, format="COG", creationOptions=options)
    Path(plain).unlink()


def write_item(
    folder: Path, day: date, image: np.ndarray, clouds: np.ndarray, block: int = 128
) -> dict[str, Any]:
    """A scene as Earth Search's Collection 1 has it, with its item beside its files."""
    name = f"S2A_T33TUG_{day:%Y%m%d}T100031_L2A"
    coarse = (TRANSFORM[0], 20, 0, TRANSFORM[3], 0, -20)
    write_cog(
        folder / name / "SCL.tif", np.where(clouds[::2, ::2], 9, 4).astype("u1"), coarse, block
    )
    for band, plane in zip(BANDS.values(), np.moveaxis(image, 2, 0)):
        write_cog(folder / name / f"{band}.tif", (plane + 1000).astype("u2"), TRANSFORM, block)
    wkt = gdal.Open(str(folder / name / "SCL.tif")).GetProjection()
    west, south, east, north = box = degrees_of(Grid(len(clouds), clouds.shape[1], TRANSFORM, wkt))
    kind = {"type": "image/tiff; application=geotiff; profile=cloud-optimized", "roles": ["data"]}
    stored = {"nodata": 0, "data_type": "uint16", "scale": 0.0001, "offset": -0.1}
    assets = {
        role: {"href": f"{band}.tif", "eo:bands": [{"name": band, "common_name": role}], "raster:bands": [stored], "gsd": 10, **kind}
        for role, band in BANDS.items()
    }  # fmt: skip
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    item = {
        "type": "Feature",
        "stac_version": "1.0.0",
        "id": name,
        "collection": COLLECTION,
        "bbox": box,
        "geometry": {"type": "Polygon", "coordinates": [ring]},
        "links": [],
        "assets": {**assets, "scl": {"href": "SCL.tif", "gsd": 20, **kind}},
        "properties": {
            "datetime": f"{day}T10:00:31Z",
            "platform": "sentinel-2a",
            "s2:processing_baseline": "05.09",
            "s2:product_uri": f"S2A_MSIL2A_{day:%Y%m%d}T100031_N0509_R122_T33TUG_{day:%Y%m%d}T150000.SAFE",
        },
    }
    (folder / name / f"{name}.json").write_text(json.dumps(item))
    return item


def linked(item: Mapping[str, Any], url: str) -> dict[str, Any]:
    """A copy whose files are under the server at `url`."""
    copy = json.loads(json.dumps(item))
    for asset in copy["assets"].values():
        asset["href"] = f"{url}/{item['id']}/{asset['href']}"
    return dict(copy)
