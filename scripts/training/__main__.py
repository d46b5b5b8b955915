"""Fits the screening network, or carries on from its checkpoint, and writes the weights."""

from __future__ import annotations

import argparse
import os
import tempfile
from pathlib import Path

import torch

from .export import export
from .fitting import PROCESSES, fit
from .recipe import current_recipe
from .sites import SHARES

ROUNDS = 1700


def main() -> None:
    parser = argparse.ArgumentParser(prog="make train", description=__doc__)
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--leave-out", nargs="*", default=[], choices=SHARES, metavar="SITE")
    parser.add_argument("--checkpoint", type=Path, default=Path("build/training.pt"))
    parser.add_argument("--folder", type=Path, help="write here, and leave the shipped weights")
    given = parser.parse_args()
    given.checkpoint.parent.mkdir(parents=True, exist_ok=True)
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    # Else glibc gives each step's memory back, and half the time goes to asking for it again.
    os.environ.update(MALLOC_MMAP_THRESHOLD_=str(2**30), MALLOC_TRIM_THRESHOLD_=str(2**31))
    with tempfile.TemporaryDirectory() as folder:
        recipe = current_recipe(given.rounds, given.seed, given.leave_out)
        torch.multiprocessing.spawn(fit, (f"{folder}/meeting", given.checkpoint, recipe), PROCESSES)
    export(given.checkpoint, given.folder)


if __name__ == "__main__":
    main()
