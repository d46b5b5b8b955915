"""All that decides a fit. A checkpoint is carried on only if its recipe is the same."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

from nlfctn_qgis.core.screening import evidence

from ..shared_data import DATA


@dataclass(frozen=True)
class Recipe:
    """`code` and `data` are SHA-256 digests."""

    rounds: int
    seed: int
    left_out: list[str]
    code: str
    data: str


def _digest(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in sorted(paths, key=lambda each: each.name):
        digest.update(path.name.encode() + hashlib.sha256(path.read_bytes()).digest())
    return f"sha256:{digest.hexdigest()}"


def current_recipe(rounds: int, seed: int, left_out: Collection[str]) -> Recipe:
    features = Path(evidence.__file__)
    code = [*Path(__file__).parent.glob("*.py"), features, features.parents[1] / "planes.py"]
    data = _digest((DATA / "sites").glob("*.npz"))
    return Recipe(rounds, seed, sorted(left_out), _digest(code), data)
