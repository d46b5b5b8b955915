"""One run at a time owns a folder of results."""

from __future__ import annotations

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from ...core.errors import InpaintError
from ..gdal_calls import explained
from ..writing.workspace import SUFFIX
from .record import RESULT_NAME, Record

LOCK_FILE = "series.nlfctn-lock"


@contextmanager
def owning(folder: str) -> Iterator[Record]:
    """The system drops the lock when its process ends, so a dead run holds nothing."""
    home, lock = Path(folder), Path(folder, LOCK_FILE)
    created = not home.exists()
    with ExitStack() as stack:
        with explained(f"Cannot write to {folder}", "Choose another folder for the results."):
            home.mkdir(parents=True, exist_ok=True)
            file = stack.enter_context(lock.open("ab"))
        if not (
            _locked(file)
            and lock.exists()
            and os.path.samestat(os.fstat(file.fileno()), lock.stat())
        ):
            raise InpaintError(
                f"Another run is writing to {folder}. Wait until it has finished, or choose another folder."
            )
        try:
            for unfinished in home.glob(f"*{SUFFIX}/unfinished-*"):
                if RESULT_NAME.fullmatch(name := unfinished.parent.stem) or name == "series":
                    shutil.rmtree(
                        unfinished.parent if name != "series" else unfinished, ignore_errors=True
                    )
            yield Record(home)
        finally:
            # Windows cannot remove a file that is open.
            if sys.platform == "win32":
                file.close()
            with suppress(OSError):
                lock.unlink()
                if created:
                    home.rmdir()


def _locked(file: IO[bytes]) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:  # Some network drives have no locks.
        return True
    return True
