"""Results that have to give way are moved aside, and only the user deletes them."""

from __future__ import annotations

import os
from collections.abc import Iterable
from datetime import datetime
from itertools import count
from pathlib import Path

from ...core.runtime import Feedback
from .workspace import Workspace, require_replaceable, sidecars_of

EARLIER_RESULTS = "earlier_results"


def earlier_folder(folder: Path) -> Path:
    """Returns a folder for what this run moves, which does not exist yet."""
    name = datetime.now().strftime("%Y-%m-%d_%H%M%S")
    homes = (folder / EARLIER_RESULTS / (f"{name}_{n}" if n > 1 else name) for n in count(1))
    return next(home for home in homes if not os.path.lexists(home))


def set_aside(paths: Iterable[Path], home: Path, workspace: Workspace) -> None:
    """Has these files and their sidecars moved into `home` when the outputs are published."""
    for path in paths:
        if os.path.lexists(path) and not path.is_dir():
            require_replaceable(path)
            workspace.set_aside.update(
                {each: home / each.name for each in (path, *sidecars_of(path))}
            )


def announce_set_aside(workspace: Workspace, results: int, feedback: Feedback) -> None:
    if workspace.set_aside:
        size = sum(os.lstat(path).st_size for path in workspace.set_aside)
        home = next(iter(workspace.set_aside.values())).parent
        what = f"{results} earlier results" if results else "Some earlier files"
        feedback.warn(
            f"{what} give way to this run. Their {len(workspace.set_aside)} files, {megabytes(size)} in all, "
            f"are moved to {home} when it is done. Delete them there if you do not need them."
        )


def megabytes(size: float) -> str:
    return f"{size / 1e9:.1f} GB" if size > 1e9 else f"{max(size / 1e6, 1):.0f} MB"
