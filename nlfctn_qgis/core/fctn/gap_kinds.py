"""The two kinds of gap, and all that the method does differently for each."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class GapKind:
    # Channels in one set. Where each pixel has a pattern of its own, each costs more.
    most_channels: int
    # Whether neighbours are known too seldom to measure slopes on, so that a fill must stand in.
    anneals: bool
    # The time that calibration takes, for each value sampled, against that of solving a tile.
    calibration_cost: float
    # The least share of the known values that may be hidden.
    hidden_share: float
    # Hidden values keep up to this many pixels off real gaps, and are thinned in cells this wide.
    hidden_rim: int
    thinning_cell: int
    # Whether hiding other values of the same image is a new test.
    repeats_folds: bool
    # About this many neighbouring values share one error.
    values_per_error: int
    # The softness of the edge stage.
    edge_softness: float


# Clouds, stripes and dead lines.
HOLES = GapKind(128, False, 1.0, 0.12, 3, 32, True, 10, 0.3)
# Known values mostly stand alone, as in the paper's experiments.
SCATTERED = GapKind(48, True, 2.5, 0.03, 0, 1, False, 1, 1.0)
