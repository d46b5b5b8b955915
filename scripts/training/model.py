"""The screening network in PyTorch. `core/screening/network.py` runs the same on NumPy."""

from __future__ import annotations

import numpy as np
import torch
from torch import nn
from torch.nn import functional as F

from nlfctn_qgis.core.kernels.numpy_planes import squashed
from nlfctn_qgis.core.screening.evidence import BAND_FEATURES, ROLES, SHARED_FEATURES, Evidence
from nlfctn_qgis.core.screening.network import LEVELS, REACH

BAND_WIDTH, WIDTH = 24, 32


def _pointwise(layer: nn.Linear, planes: torch.Tensor) -> torch.Tensor:
    """Planes are (dates, channels, rows, columns), stored with the channels last."""
    return layer(planes.permute(0, 2, 3, 1)).permute(0, 3, 1, 2)


class Model(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.band = nn.Linear(BAND_FEATURES, BAND_WIDTH)
        self.by_role = nn.Parameter(0.05 * torch.randn(len(ROLES), BAND_WIDTH, BAND_FEATURES))
        self.role_bias = nn.Parameter(torch.zeros(len(ROLES), BAND_WIDTH))
        self.merge = nn.Linear(2 * BAND_WIDTH + SHARED_FEATURES, WIDTH)
        self.down = nn.ModuleList(nn.Conv2d(WIDTH, WIDTH, 3, padding=1) for _ in range(LEVELS))
        self.gather, self.context = nn.Linear(5 * WIDTH, 2 * WIDTH), nn.Linear(2 * WIDTH, WIDTH)
        self.up = nn.ModuleList(nn.Linear(WIDTH, WIDTH) for _ in range(LEVELS))
        self.last, self.verdict = nn.Linear(WIDTH, WIDTH), nn.Linear(WIDTH, 2 + len(ROLES))

    def forward(self, evidence: Evidence) -> torch.Tensor:
        """(dates, 2 + roles, rows, columns): the odds of being contaminated and the size of the
        contamination, both in logarithms, then for each role the odds that its change is the air's."""
        features, others = zip(*map(evidence.features, range(len(evidence.values))))
        bands, shared = map(torch.from_numpy, (squashed(np.array(features)), np.array(others)))
        roles = torch.from_numpy(evidence.roles)
        rows = bands.permute(2, 0, 3, 4, 1).flatten(1, 3)
        weights = (self.band.weight + self.by_role[roles]).transpose(1, 2)
        hidden = torch.baddbmm((self.band.bias + self.role_bias[roles])[:, None], rows, weights)
        hidden = F.relu_(hidden)
        pooled = [hidden.mean(0), hidden.square().mean(0).add(1e-4).sqrt()]
        merged = self.merge(torch.cat([*pooled, shared.permute(0, 2, 3, 1).flatten(0, 2)], 1))
        planes = F.relu_(merged).view(len(shared), *shared.shape[2:], WIDTH).permute(0, 3, 1, 2)
        skips = []
        for layer in self.down:
            skips.append(planes)
            planes = F.avg_pool2d(planes, 2)
            planes = planes + F.relu(layer(planes))
        planes = planes + self._context(planes, evidence)
        for layer, skip in zip(self.up, skips[::-1]):
            coarse = F.interpolate(_pointwise(layer, planes), scale_factor=2, mode="bilinear")
            planes = F.relu_(skip + coarse)
        return _pointwise(self.verdict, F.relu(_pointwise(self.last, planes)))

    def _context(self, planes: torch.Tensor, evidence: Evidence) -> torch.Tensor:
        """What lies around on the same date, and at the same place on the others."""
        known, trusted = (
            F.avg_pool2d(torch.from_numpy(each), 2**LEVELS) + 1e-3
            for each in (evidence.known, evidence.weights)
        )
        planes = planes * torch.from_numpy(evidence.known.any((1, 2, 3), keepdims=True))
        places = torch.arange(planes.shape[-1])
        near = ((places[:, None] - places).abs() <= REACH).float()
        around = (near @ (planes * known) @ near) / (near @ known @ near)
        parts = [planes, around, F.max_pool2d(planes, 5, 1, 2)]
        for matrix in (evidence.before + evidence.after, evidence.others):
            mix = torch.from_numpy(matrix.astype(np.float32))
            sums, counts = (torch.tensordot(mix, each, 1) for each in (planes * trusted, trusted))
            parts.append(sums / (counts + 1e-9))
        return _pointwise(self.context, F.relu(_pointwise(self.gather, torch.cat(parts, 1))))

    def exported(self) -> dict[str, np.ndarray]:
        """Each layer as a matrix with its bias in the last column."""

        def joined(weight: torch.Tensor, bias: torch.Tensor) -> np.ndarray:
            return torch.cat([weight, bias[..., None]], -1).detach().numpy()

        layers = {"band": joined(self.band.weight + self.by_role, self.band.bias + self.role_bias)}
        for name, layer in self.named_modules():
            if isinstance(layer, (nn.Linear, nn.Conv2d)) and name != "band":
                layers[name.replace(".", "")] = joined(layer.weight.flatten(1), layer.bias)
        return layers
