"""Lists and reads downloads where they lie, in folders and archives. They come from outside."""

from __future__ import annotations

import json
import os
import re
import tarfile
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any
from xml.parsers import expat

from ...core.errors import InpaintError
from ...core.runtime import Runtime
from ..gdal_calls import explained, read_file
from .catalogue import Skipped

MOST_FILES, MOST_MEMBERS, DEEPEST_FOLDER = 500_000, 20_000, 24
LARGEST_TEXT, DEEPEST_ELEMENT, MOST_ELEMENTS = 8 * 2**20, 40, 20_000
TARS = (".tar", ".tar.gz", ".tgz")
AGAIN = "Download it again."
OUR_FOLDERS = (".nlfctn-work", ".nlfctn-cache", "earlier_results")
# Each list or object of a JSON document takes far more memory than its text.
MOST_JSON_PARTS = 500_000


def list_files(root: str, skipped: list[Skipped], runtime: Runtime) -> list[str]:
    """Paths that GDAL opens. Archives are entered, but not archives within them."""
    found: list[str] = []
    for path in _on_disk(Path(root), set(), 0, skipped):
        runtime.check()
        try:
            found += (
                _members(path) if path.name.lower().endswith((".zip", *TARS)) else [path.as_posix()]
            )
        except (OSError, EOFError, ValueError, zipfile.BadZipFile, tarfile.TarError) as error:
            why = f"The archive is damaged or unfinished ({error}). {AGAIN}"
            skipped.append(Skipped(path.name, why, True))
        if len(found) > MOST_FILES:
            raise InpaintError(
                f"{root} holds over {MOST_FILES} files. Choose the folder of the downloads."
            )
    return found


def _on_disk(path: Path, seen: set[str], depth: int, skipped: list[Skipped]) -> Iterator[Path]:
    if os.path.isfile(path):
        yield path.absolute()
    elif os.path.isdir(path) and (real := os.path.realpath(path)) not in seen:
        seen.add(real)
        if depth > DEEPEST_FOLDER or (depth and path.name.endswith(OUR_FOLDERS)):
            return
        try:
            children = sorted(path.iterdir())
        except OSError as error:
            why = f"The folder cannot be listed ({error.strerror})."
            skipped.append(Skipped(path.name, why, True))
            return
        for child in children:
            if not child.name.startswith("."):
                yield from _on_disk(child, seen, depth + 1, skipped)


def _members(path: Path) -> list[str]:
    if path.name.lower().endswith(".zip"):
        with zipfile.ZipFile(path) as archive:
            handler, names = "vsizip", archive.namelist()
    else:
        with tarfile.open(path) as tar:
            handler, names = "vsitar", [m.name for m in islice(tar, MOST_MEMBERS + 1) if m.isfile()]
    if len(names) > MOST_MEMBERS:
        raise ValueError(f"it lists over {MOST_MEMBERS} files")
    parts = [[part for part in name.split("/") if part not in ("", ".")] for name in names]
    return [
        f"/{handler}/{path.as_posix()}/{'/'.join(each)}"
        for each in parts
        if 0 < len(each) <= DEEPEST_FOLDER
        and not any(part.startswith((".", "__MACOSX")) for part in each)
    ]


def read_text(path: str) -> bytes:
    name = path.rpartition("/")[2]
    with explained(f"Cannot read {name}", AGAIN):
        content = read_file(path, LARGEST_TEXT + 1)
    if len(content) > LARGEST_TEXT:
        raise InpaintError(f"{name} is far larger than any product's metadata. {AGAIN}")
    return content


def parsed_json(content: bytes) -> Any:
    """Raises a ValueError for what is not JSON, or is too intricate to be a catalogue's."""
    if content.count(b"[") + content.count(b"{") > MOST_JSON_PARTS:
        raise ValueError("it has too many parts")
    try:
        return json.loads(content)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def read_xml(path: str, wanted: str = ".*") -> list[tuple[list[str], dict[str, str], str]]:
    """The first elements whose tag is `wanted` and that have text: each one's path of tags, its
    attributes and its text. A DTD, and so any entity, is refused."""
    elements: list[tuple[list[str], dict[str, str], str]] = []
    parser, is_wanted = expat.ParserCreate(intern=None), re.compile(wanted).fullmatch
    parser.buffer_text = True
    tags: list[str] = []
    opened: list[tuple[dict[str, str], list[str]]] = [({}, [])]

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(tags) == DEEPEST_ELEMENT:
            raise ValueError("it is nested too deeply")
        tags.append(tag.rpartition(":")[2])
        opened.append((attributes, []))

    def end(_: str) -> None:
        attributes, pieces = opened.pop()
        if (
            len(elements) < MOST_ELEMENTS
            and is_wanted(tags[-1])
            and (text := "".join(pieces).strip())
        ):
            elements.append((tags.copy(), attributes, text))
        tags.pop()

    def refuse(*_: object) -> None:
        raise ValueError("it declares a document type")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda text: opened[-1][1].append(text)
    parser.StartDoctypeDeclHandler = refuse
    content = read_text(path)
    try:
        parser.Parse(content, True)
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise InpaintError(f"{path.rpartition('/')[2]} cannot be read ({error}). {AGAIN}") from None
    return elements
