"""Writes the weights as text, and records outputs that the plugin's own inference must match."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
import torch

from nlfctn_qgis.core.screening import network
from nlfctn_qgis.core.screening.evidence import Evidence

from ..recorded_case import RECORD, SAMPLED, recorded_cells
from .model import Model

DECIMALS = 4


def _as_text(arrays: dict[str, np.ndarray]) -> str:
    lists = {name: array.astype(float).round(DECIMALS).tolist() for name, array in arrays.items()}
    entries = (f'"{name}":' + json.dumps(each).replace(" ", "") for name, each in lists.items())
    return "{\n" + ",\n".join(entries).replace("],[", "],\n[") + "\n}\n"


@torch.no_grad()
def export(checkpoint: Path) -> None:
    model = Model()
    model.load_state_dict(torch.load(checkpoint)["states"][0])
    network.WEIGHTS_FILE.write_text(_as_text(model.exported()), "ascii")
    outputs = {}
    for name, cells in recorded_cells().items():
        evidence = Evidence(cells)
        belief = evidence.first_belief
        for _ in range(network.PASSES):
            evidence.compare(belief)
            output = model(evidence).contiguous().numpy()
            belief = network.belief_in(output[:, :1])
        chances = torch.sigmoid(torch.from_numpy(output)).numpy()
        outputs[f"{name} clearness"] = 1 - chances[:, 0][SAMPLED]
        outputs[f"{name} haze"] = chances[:, 2 + evidence.roles][SAMPLED]
    RECORD.write_text(_as_text(outputs), "ascii")
    print(f"Wrote {network.WEIGHTS_FILE.name} and {RECORD.name}.")
