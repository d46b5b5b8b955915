"""Lists and reads downloads where they lie, in folders and archives. They come from outside."""

from __future__ import annotations

import os
import tarfile
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from xml.parsers import expat

from ...core.errors import InpaintError
from ...core.runtime import Runtime
from ..gdal_calls import explained, read_file

MOST_FILES, MOST_MEMBERS, DEEPEST_FOLDER = 500_000, 20_000, 24
LARGEST_TEXT, DEEPEST_ELEMENT = 8 * 2**20, 40
TARS = (".tar", ".tar.gz", ".tgz")
AGAIN = "Download it again."


def list_files(root: str, skip: str, skipped: list[tuple[str, str]], runtime: Runtime) -> list[str]:
    """Paths that GDAL opens. Archives are entered, but not archives within them, nor `skip`."""
    found: list[str] = []
    for path in _on_disk(Path(root), os.path.realpath(skip), set(), 0):
        runtime.check()
        try:
            found += (
                _members(path) if path.name.lower().endswith((".zip", *TARS)) else [path.as_posix()]
            )
        except (OSError, EOFError, ValueError, zipfile.BadZipFile, tarfile.TarError) as error:
            skipped.append((path.name, f"the archive is damaged or unfinished ({error}). {AGAIN}"))
        if len(found) > MOST_FILES:
            raise InpaintError(
                f"{root} holds over {MOST_FILES} files. Choose the folder of the downloads."
            )
    return found


def _on_disk(path: Path, skip: str, seen: set[str], depth: int) -> Iterator[Path]:
    real = os.path.realpath(path)
    if os.path.isfile(path):
        yield path.absolute()
    elif (
        os.path.isdir(path)
        and real not in seen
        and depth <= DEEPEST_FOLDER
        and os.access(path, os.R_OK)
    ):
        seen.add(real)
        for child in sorted(path.iterdir()):
            ours = child.name.endswith(".nlfctn-work") or os.path.realpath(child) == skip
            if not ours and not child.name.startswith("."):
                yield from _on_disk(child, skip, seen, depth + 1)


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


def read_xml(path: str) -> list[tuple[list[str], dict[str, str], str]]:
    """Each element's path of tags, its attributes and its text. A DTD, and so any entity, is refused."""
    elements, parser = [], expat.ParserCreate()
    tags: list[str] = []
    opened: list[tuple[dict[str, str], list[str]]] = [({}, [])]

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(tags) == DEEPEST_ELEMENT:
            raise ValueError("it is nested too deeply")
        tags.append(tag.rpartition(":")[2])
        opened.append((attributes, []))

    def end(_: str) -> None:
        attributes, text = opened.pop()
        elements.append((tags.copy(), attributes, "".join(text).strip()))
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
