from __future__ import annotations

import argparse
from pathlib import Path

from nlfctn_qgis.examples.paper_table import PUBLISHED_RANKS

from ..shared_data import DATA
from . import (
    ablation,
    cases,
    cave,
    cluster,
    extent,
    lone,
    pairs,
    scaling,
    sensors,
    series,
    shares,
    single,
    sites,
    solver,
    speed,
    trials,
    workflow,
)

SECTIONS = (
    "lone", "proof", "pairs", "missed", "files",
    "trials", "sites", "sensors", "ablation", "series", "replacing", "cases", "stages", "fresh", "temperature", "texture",
    "cave", "speed", "shares", "solver", "scaling", "farm", "fields", "growth", "listing", "online", "curves",
)  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser("make bench ARGS=...", description="Quality and speed tables.")
    parser.add_argument(
        "sections",
        nargs="*",
        help=f"of {', '.join(SECTIONS)} (the default), cluster, extent and scene",
    )
    parser.add_argument("--cave", type=Path, default=DATA / "cave", help="a folder of uint16 cubes")
    parser.add_argument("--rates", type=float, nargs="+", choices=PUBLISHED_RANKS, default=[0.95])
    parser.add_argument("--methods", nargs="+", choices=cave.METHODS)
    arguments = parser.parse_args()
    if not DATA.is_dir():
        parser.error(
            f"{DATA} is missing. Point NLFCTN_DATA at the data that docs/benchmarks.md lists."
        )
    sections = {
        "lone": lone.run,
        "proof": lone.run_proof,
        "pairs": pairs.run,
        "missed": pairs.run_missed,
        "files": speed.run_files,
        "trials": trials.run,
        "sites": sites.run,
        "cluster": cluster.run,
        "sensors": sensors.run,
        "ablation": ablation.run,
        "fields": scaling.run_fields,
        "growth": scaling.run_growth,
        "listing": workflow.run_listing,
        "online": workflow.run_online,
        "curves": workflow.run_curves,
        "farm": scaling.run_farm,
        "series": series.run,
        "replacing": series.run_replacing,
        "temperature": single.run,
        "texture": single.run_texture,
        "speed": speed.run,
        "extent": extent.run,
        "shares": shares.run,
        "solver": solver.run,
        "cases": cases.run,
        "stages": cases.run_stages,
        "fresh": cases.run_fresh,
        "cave": lambda: cave.run(arguments.cave, arguments.rates, arguments.methods),
        "scaling": scaling.run,
        "scene": scaling.run_scene,
    }
    for name in arguments.sections or SECTIONS:
        if name not in sections:
            parser.error(f"There is no section {name!r}. Choose from: {', '.join(sections)}.")
        sections[name]()


if __name__ == "__main__":
    main()
