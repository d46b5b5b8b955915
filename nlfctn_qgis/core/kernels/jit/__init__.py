"""The Numba kernels. Importing this package compiles them, or loads them from the cache."""

from .batch import GroupBatch
from .dense import DenseProblem
from .field import (
    add_spread,
    advance,
    apply_blocks,
    combine,
    cross_product,
    dot,
    energy_product,
    invert_blocks,
    mix,
    sparse_product,
    sum_blocks,
)
from .gaussian import conditional_means, standardise_members
from .layers import bumps, convolved, encoded, gram, projected
from .patches import (
    RUN,
    add_groups,
    cut_groups,
    match_patches,
    mean_square_difference,
    standardise_groups,
    unstandardise_groups,
)
from .planes import blur, box_mean, doubled, halved, joined, limited
from .vectors import LANES
