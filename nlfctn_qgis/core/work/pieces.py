"""A piece of work, and the store that keeps its result."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..runtime import Runtime
from ..scene import Window

Arrays = Mapping[str, np.ndarray]


class Task(Protocol):
    """All that a worker needs, here or on another machine."""

    def solve(self, runtime: Runtime) -> Arrays: ...


class Piece(NamedTuple):
    """`make` reads the task's data, so it is called only when there is room for it."""

    key: str
    make: Callable[[], Task]
    cost: float = 1.0


class Store(Protocol):
    """Keeps finished pieces. A dict will do; a store on disk lets a run carry on later."""

    def __contains__(self, key: str, /) -> bool: ...

    def __getitem__(self, key: str, /) -> Arrays: ...

    def __setitem__(self, key: str, result: Arrays, /) -> None: ...


class Completer(Protocol):
    def __call__(
        self, pieces: Sequence[Piece], store: Store, piece_bytes: int, runtime: Runtime
    ) -> None:
        """Solve the pieces that the store lacks. Each takes about `piece_bytes` meanwhile."""


def piece_key(name: str, window: Window) -> str:
    return f"{name}_row{window.top}_column{window.left}"
