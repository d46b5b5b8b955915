"""Fits the screening network, or carries on from its checkpoint, and writes the weights."""

from __future__ import annotations

import argparse
from pathlib import Path

from .export import export
from .fitting import fit
from .recipe import current_recipe
from .sites import SHARES

ROUNDS = 2000


def main() -> None:
    parser = argparse.ArgumentParser(prog="make train", description=__doc__)
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--leave-out", nargs="*", default=[], choices=SHARES, metavar="SITE")
    parser.add_argument("--checkpoint", type=Path, default=Path("build/training.pt"))
    parser.add_argument("--folder", type=Path, help="write here, and leave the shipped weights")
    given = parser.parse_args()
    given.checkpoint.parent.mkdir(parents=True, exist_ok=True)
    fit(given.checkpoint, current_recipe(given.rounds, given.seed, given.leave_out))
    export(given.checkpoint, given.folder)


if __name__ == "__main__":
    main()
