"""Writes the weights as text, and records outputs that the plugin's own inference must match."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
import torch

from nlfctn_qgis.core.screening import network
from nlfctn_qgis.core.screening.evidence import Evidence

from ..recorded_case import RECORDS, SAMPLED, recorded_cells
from .fitting import PASSES
from .model import Model

DECIMALS = 4


def _as_text(arrays: dict[str, np.ndarray]) -> str:
    lists = {name: array.astype(float).round(DECIMALS).tolist() for name, array in arrays.items()}
    entries = (f'"{name}":' + json.dumps(each).replace(" ", "") for name, each in lists.items())
    return "{\n" + ",\n".join(entries).replace("],[", "],\n[") + "\n}\n"


@torch.no_grad()
def export(checkpoint: Path, folder: Path | None = None) -> None:
    """Writes a fit under the name of its seed: into the project, unless a `folder` is given."""
    model, saved = Model(), torch.load(checkpoint)
    model.load_state_dict(saved["states"][0])
    name = f"fit{saved['recipe']['seed']}.json"
    weights_file = (folder or network.WEIGHTS_FOLDER) / name
    record = folder / f"recorded_{name}" if folder else RECORDS / name
    recipe, layers = json.dumps(saved["recipe"]), _as_text(model.exported())
    weights_file.write_text(f'{{"recipe":{recipe},\n"layers":{layers}}}\n', "ascii")
    outputs = {}
    for name, cells in recorded_cells().items():
        evidence = Evidence(cells)
        weights = evidence.first_weights
        for _ in range(PASSES):
            evidence.compare(weights)
            output = model(evidence).contiguous().numpy()
            weights = network.weight_from(output[:, :1])
        chances = torch.sigmoid(torch.from_numpy(output)).numpy()
        outputs[f"{name} clear_sky"] = 1 - chances[:, 0][SAMPLED]
        outputs[f"{name} haze"] = chances[:, 2 + evidence.roles][SAMPLED]
    record.write_text(_as_text(outputs), "ascii")
    print(f"Wrote {weights_file} and {record}.")
