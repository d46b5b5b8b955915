"""The work folder beside the output: finished tiles, and outputs until all of them are complete."""

from __future__ import annotations

import errno
import hashlib
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from ...core.errors import InpaintError
from ..gdal_calls import WRITE_CURE, explained, renamed
from .tiles import FolderStore

SUFFIX = ".nlfctn-work"
# Longer names are shortened for their work folder, since Windows allows paths of 260 characters.
LONGEST_NAME = 20
# What GDAL and QGIS leave beside a raster. An earlier file's would misdescribe the new one.
STALE_SIDECARS = {".aux.xml": b"<PAMDataset", ".ovr": (b"II", b"MM"), ".msk": (b"II", b"MM")}
LOCKED_CURE = (
    "If it is on the map or open in another program, remove or close it there; or choose another "
    "name or folder."
)


def _home(output: str) -> Path:
    path = Path(output)
    if len(path.name) <= LONGEST_NAME:
        return path.with_name(path.name + SUFFIX)
    digest = hashlib.sha256(os.fsencode(path.name)).hexdigest()[:8]
    return path.with_name(f"{path.name[: LONGEST_NAME - 9]}-{digest}{SUFFIX}")


def _identity(path: Path | str) -> object:
    stat = os.stat(path)
    return (stat.st_dev, stat.st_ino) if stat.st_ino else os.path.normcase(os.path.realpath(path))


def sidecars_of(raster: Path) -> list[Path]:
    """Those that GDAL would read. Another file of such a name is the user's."""
    found = []
    for suffix, start in STALE_SIDECARS.items():
        with suppress(OSError), open(f"{raster}{suffix}", "rb") as file:
            found += [Path(file.name)] * file.read(40).lstrip().startswith(start)  # type: ignore[arg-type]
    return found


def _publish(output: Path, folder: Path, undo: list[Callable[[], object]]) -> None:
    fresh = {output.with_name(file.name): file for file in sorted(folder.iterdir())}
    stale = sidecars_of(output)
    for number, target in enumerate(dict.fromkeys([*fresh, *stale])):
        if os.path.lexists(target) and not target.is_dir():
            earlier = folder / f"earlier{number}"
            # A link leaves the earlier file in its place until the moment that it is replaced.
            try:
                os.link(target, earlier)
            except OSError:
                renamed(target, earlier)
            undo.append(partial(earlier.replace, target))
        else:
            undo.append(partial(target.unlink, missing_ok=True))
        if target in fresh:
            renamed(fresh[target], target)
        else:
            target.unlink(missing_ok=True)


def require_replaceable(path: Path) -> None:
    """Windows refuses to rename a file that is open, even to its own name."""
    if os.path.isfile(path):
        with explained(f"Cannot replace {path}", LOCKED_CURE):
            renamed(path, path)


class Workspace:
    """When the outputs are published, the files that are `set_aside` move to their new places.
    With a `home`, all outputs in its folder are staged there."""

    def __init__(self, outputs: Sequence[str], inputs: Sequence[str], home: Path | None) -> None:
        self.inputs = {_identity(path) for path in inputs if os.path.exists(path)}
        self.folder, self.home = home or _home(outputs[0]), home
        self.set_aside: dict[Path, Path] = {}
        self.staged: dict[str, Path] = {}
        self.stores: list[FolderStore] = []
        if len({os.path.normcase(os.path.realpath(path)) for path in outputs}) < len(outputs):
            raise InpaintError(
                f"Two outputs share one file: {', '.join(outputs)}. Give each its own."
            )
        for path in outputs:
            self.refuse_overwriting(Path(path))
            require_replaceable(Path(path))

    def refuse_overwriting(self, path: Path) -> None:
        if os.path.isdir(path) or str(path).startswith("/vsi"):
            raise InpaintError(f"The output {path} is not a file on disk. Choose a file name.")
        if os.path.exists(path) and _identity(path) in self.inputs:
            raise InpaintError(
                f"The output would overwrite {path}, which belongs to one of the inputs. "
                "Choose another name or folder."
            )

    def stage(self, output: str) -> Path:
        """Where to write `output`: on its own disk, under its own name, in a folder to itself."""
        if output not in self.staged:
            with explained(f"Cannot write to the folder of {output}", "Choose another folder."):
                # Not mkdtemp: on Windows only the owner could read what is moved out of its folder.
                folder = self._home_of(output) / f"unfinished-{uuid.uuid4().hex[:12]}"
                folder.mkdir(parents=True)
                self.staged[output] = folder
        return self.staged[output] / Path(output).name

    def _home_of(self, output: str) -> Path:
        return (
            self.home if self.home and self.home.parent in Path(output).parents else _home(output)
        )

    def scratch(self, name: str) -> Path:
        """Returns a folder for files that go with the run, however it ends."""
        return self.folder / f"unfinished-{name}"

    def tile_store(self, part: int, fingerprint: str, room: int) -> FolderStore:
        """Tiles of other inputs or settings are thrown away."""
        folder = self.folder / f"tiles-{part}-{fingerprint}"
        for other in self.folder.glob(f"tiles-{part}-*"):
            if other != folder:
                shutil.rmtree(other, ignore_errors=True)
        self.stores.append(FolderStore(folder, room))
        return self.stores[-1]

    def publish(self) -> None:
        """All outputs and their sidecars, or none: a failure puts back what was there."""
        undo: list[Callable[[], object]] = []
        try:
            for path, aside in self.set_aside.items():
                with explained(f"Cannot move {path}", LOCKED_CURE):
                    aside.parent.mkdir(parents=True, exist_ok=True)
                    if aside.exists():
                        raise FileExistsError(errno.EEXIST, f"{aside} is in the way")
                    undo.append(partial(renamed(path, aside).replace, path))
            for output, folder in self.staged.items():
                with explained(f"Cannot replace {output}", LOCKED_CURE):
                    _publish(Path(output), folder, undo)
        except BaseException:
            for step in reversed(undo):
                with suppress(OSError):
                    step()
            raise

    def clean(self, succeeded: bool) -> None:
        """After a failure only finished tiles stay."""
        for store in () if succeeded else self.stores:
            with suppress(InpaintError):
                store.save()
        for home in {self.folder, *map(self._home_of, self.staged)}:
            for folder in [home] if succeeded else home.glob("unfinished-*"):
                shutil.rmtree(folder, ignore_errors=True)
            with suppress(OSError):
                home.rmdir()


@contextmanager
def open_workspace(
    outputs: Sequence[str], inputs: Sequence[str], home: Path | None = None
) -> Iterator[Workspace]:
    """The outputs appear, together, only if the block ends without an error."""
    workspace, succeeded = Workspace(outputs, inputs, home), False
    try:
        for output in outputs:
            workspace.stage(output)
        yield workspace
        workspace.publish()
        succeeded = True
    finally:
        workspace.clean(succeeded)


def write_page(path: str, text: str, inputs: Sequence[str]) -> None:
    with open_workspace([path], inputs) as workspace, explained(f"Cannot write {path}", WRITE_CURE):
        workspace.stage(path).write_text(text, "utf-8", "replace")
