"""Tells the empty collar round a scene from the gaps inside it.

The collar is the emptiness that is wider than a stripe and joined to the raster's edge. Its shape
is found a block at a time; only a coarse map of what is joined to what is kept whole.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ..runtime import Runtime
from ..scene import Window

COARSE_SIDE, BLOCK_SIDE = 1400, 768
# Half the width of the widest stripe, in pixels. Landsat 7's reach 14, or 28 in its 15 m band.
SMALLEST_RADIUS, LARGEST_RADIUS = 7, 16
# A narrow piece that ends within this many radii of the collar is its tip, not a stripe.
TIP_RADII = 3
# A stripe that leaves the raster at a shallow angle runs along its edge for up to this many pixels.
LONGEST_MOUTH = 160
# A patch of a mask only strays into the collar if less than this share of it lies there.
STRAYING = 0.7
# A raster is striped if narrow gaps meet its edge in this many places.
FEWEST_CROSSINGS = 4
EIGHT_WAYS = np.ones((3, 3), bool)
Reader = Callable[[Window], np.ndarray]


class Footprint:
    """`read_empty` says where no band has a value."""

    def __init__(self, extent: Window, read_empty: Reader, runtime: Runtime) -> None:
        self.extent, self.read_empty, self.runtime = extent, read_empty, runtime
        self.radius = int(np.clip(min(extent.shape) // 16, SMALLEST_RADIUS, LARGEST_RADIUS))
        self.cell = math.ceil(max(extent.shape) / COARSE_SIDE)
        self.side = max(1, BLOCK_SIDE // self.cell) * self.cell
        self.edge_blocks: dict[Window, np.ndarray] = {}
        wide = self.pooled(lambda block: self._wide(block, 0)[1])
        labels = ndimage.label(wide, EIGHT_WAYS)[0]
        at_edge = np.r_[labels[0], labels[-1], labels[:, 0], labels[:, -1]]
        self.regions = np.where(np.isin(labels, at_edge), labels, 0)
        self.unframed = self._without_frame() if self.regions.any() else extent
        if self.regions.any() and self.unframed == extent:
            self._reclaim_stripes()

    def _reclaim_stripes(self) -> None:
        """Where stripes run off the raster, a region that is no deeper than they are wide is one."""
        empty = self.pooled(self.read_empty)
        narrow = empty & (self.regions == 0)
        crossings = ndimage.label(
            np.r_[narrow[0], narrow[:, -1], narrow[-1, ::-1], narrow[::-1, 0]]
        )[1]
        if crossings < FEWEST_CROSSINGS or empty.all():
            return
        depths = ndimage.distance_transform_edt(empty)
        width = 2 * min(np.quantile(depths[narrow], 0.99), self.radius / self.cell) + 2
        labels = np.unique(self.regions)[1:]
        shallow = labels[np.less_equal(ndimage.maximum(depths, self.regions, labels), width)]
        self.regions[np.isin(self.regions, shallow)] = 0

    @property
    def holds_the_corners(self) -> bool:
        return np.count_nonzero(self.regions[[0, 0, -1, -1], [0, -1, 0, -1]]) >= 3

    @property
    def is_plain_collar(self) -> bool:
        """Whether it is that of a tilted scene, which nobody takes for a gap."""
        return self.holds_the_corners and _has_straight_sides(self.regions > 0)

    def pooled(self, read: Reader) -> np.ndarray:
        """For each coarse cell, whether any of its pixels is True."""
        out = np.zeros([-(-size // self.cell) for size in self.extent.shape], bool)
        for block in self.extent.cells(self.side, self.side):
            self.runtime.check()
            pixels = read(block)
            if pixels.any():
                for axis in (0, 1):
                    starts = np.arange(0, pixels.shape[axis], self.cell)
                    pixels = np.logical_or.reduceat(pixels, starts, axis)
                out[self._cells(block)] = pixels
        return out

    def claimed_by(self, read_masked: Reader) -> np.ndarray:
        """Returns the coarse cells of the collar in which what a mask marks is a gap.

        Those are the regions that the mask marks whole, and its patches that lie on the emptiness
        and do not merely stray into it.
        """
        collar, masked = self.regions > 0, self.pooled(read_masked)
        if not (masked & collar).any():
            return np.zeros_like(collar)
        unmarked = self.pooled(lambda block: self._wide(block, 0)[1] & ~read_masked(block))
        patches, count = ndimage.label(masked, EIGHT_WAYS)
        shares = np.r_[0, ndimage.mean(collar, patches, np.arange(1, count + 1))]
        claimed = (collar & ~np.isin(self.regions, self.regions[unmarked])) | (
            shares[patches] > STRAYING
        )
        return ndimage.binary_dilation(claimed, EIGHT_WAYS, TIP_RADII * self.radius, masked)

    def enlarged(self, cells: np.ndarray, window: Window) -> np.ndarray:
        return cells[
            np.ix_(*(np.arange(part.start, part.stop) // self.cell for part in window.slices))
        ]

    def reclaim_clouds(self, read_seen_elsewhere: Reader) -> None:
        """A ragged region that other dates saw is a cloud on the edge, not a collar. The edges of
        a swath are straight, and a raster clipped to a ragged outline is empty at its corners."""
        if not self.regions.any() or self.holds_the_corners:
            return
        seen = self.pooled(read_seen_elsewhere)
        for label, box in enumerate(ndimage.find_objects(self.regions), 1):
            if box is not None:
                box = tuple(slice(max(0, part.start - 12), part.stop + 12) for part in box)
                region = self.regions[box] == label
                if seen[box][region].mean() > 0.8 and not _has_straight_sides(region):
                    self.regions[box][region] = 0

    def outside(self, window: Window) -> np.ndarray:
        out = np.zeros(window.shape, bool)
        first = window._replace(
            top=window.top // self.side * self.side, left=window.left // self.side * self.side
        )
        for corner in first.cells(self.side, self.side):
            block = Window(corner.top, corner.left, corner.top + self.side, corner.left + self.side)
            block = block.overlap(self.extent)
            shared = block.overlap(window)
            out[shared.within(window)] = self._block_outside(block)[shared.within(block)]
        return out

    def _cells(self, window: Window) -> tuple[slice, ...]:
        return tuple(
            slice(part.start // self.cell, -(-part.stop // self.cell)) for part in window.slices
        )

    def _block_outside(self, block: Window) -> np.ndarray:
        reach = (TIP_RADII + 1) * self.radius
        around = block.grown(reach).overlap(self.extent)
        if not self.regions[self._cells(around)].any():
            return np.zeros(block.shape, bool)
        if block not in self.edge_blocks:
            if around.overlap(self.unframed) != block.grown(reach):
                around = block.grown(reach + LONGEST_MOUTH).overlap(self.extent)
            empty, collar = self._wide(around, self.radius)
            if empty.all():
                self.edge_blocks[block] = np.array(True)
            else:
                collar &= self.enlarged(self.regions, around) > 0
                collar |= _tips(empty, collar, TIP_RADII * self.radius)
                self._open_mouths(around, empty & ~collar, collar)
                self.edge_blocks[block] = np.packbits(collar[block.within(around)])
        bits = self.edge_blocks[block]
        if bits.ndim == 0:
            return np.ones(block.shape, bool)
        return np.unpackbits(bits, count=math.prod(block.shape)).view(bool).reshape(block.shape)

    def _without_frame(self) -> Window:
        """The extent, less the few lines round it that are empty from end to end."""
        top, left, bottom, right = extent = self.extent
        most = min(self.radius, min(extent.shape) // 2)
        if most == 0:
            return extent
        strips = (
            self.read_empty(extent._replace(bottom=top + most)),
            self.read_empty(extent._replace(right=left + most)).T,
            self.read_empty(extent._replace(top=bottom - most))[::-1],
            self.read_empty(extent._replace(left=right - most)).T[::-1],
        )
        lines = [int(strip.all(1).cumprod().sum()) for strip in strips]
        return Window(top + lines[0], left + lines[1], bottom - lines[2], right - lines[3])

    def _open_mouths(self, window: Window, stripes: np.ndarray, collar: np.ndarray) -> None:
        """Take out of `collar` its slivers on the raster's edge that lead into a stripe."""
        inside = window.overlap(self.unframed)
        if min(inside.shape) < 1 or not stripes.any():
            return
        collar, stripes = collar[inside.within(window)], stripes[inside.within(window)]
        pieces = ndimage.label(collar, EIGHT_WAYS)[0]
        boxes = ndimage.find_objects(pieces)
        for label in np.setdiff1d(pieces[ndimage.binary_dilation(stripes, EIGHT_WAYS)], 0):
            box = boxes[label - 1]
            depth, length = sorted(pieces[box].shape)
            if depth <= 2 * self.radius and length <= LONGEST_MOUTH:
                collar[box] &= pieces[box] != label

    def _wide(self, window: Window, disc: int) -> tuple[np.ndarray, np.ndarray]:
        """The empty pixels, and those that an empty square covers, and a disc if one is given.

        Beyond the raster all is empty. Each shape pokes into some stripes' mouths, seldom both.
        """
        padded = window.grown(2 * self.radius + 1)
        inside, here = padded.overlap(self.extent), window.within(padded)
        empty = np.ones(padded.shape, bool)
        empty[inside.within(padded)] = self.read_empty(inside)
        wide = empty
        if empty[here].any() and not empty.all():
            size = 2 * self.radius + 1
            wide = ndimage.maximum_filter(ndimage.minimum_filter(empty, size), size)
            if disc and wide[here].any():
                centres = ndimage.distance_transform_edt(empty) > disc
                wide &= ndimage.distance_transform_edt(~centres) <= disc + 0.5
        return empty[here], wide[here].copy()


def _tips(empty: np.ndarray, collar: np.ndarray, reach: int) -> np.ndarray:
    if not collar.any():
        return collar
    pieces = ndimage.label(empty & ~collar, EIGHT_WAYS)[0]
    # Measured along the piece, since a stripe may run beside the collar from end to end.
    near = ndimage.binary_dilation(collar, EIGHT_WAYS, reach, empty)
    return np.isin(pieces, np.setdiff1d(pieces[near], np.r_[0, pieces[~near]]))


def _has_straight_sides(region: np.ndarray) -> bool:
    """Whether most of the outline runs in four directions or fewer."""
    down, across = (
        ndimage.gaussian_filter(region.astype(float), 3, order) for order in ((1, 0), (0, 1))
    )
    outline = region & ~ndimage.binary_erosion(region, border_value=1)
    degrees = np.degrees(np.arctan2(down[outline], across[outline])).round().astype(int) % 180
    counts = np.bincount(degrees, minlength=180)
    for _ in range(4):
        peak = ndimage.uniform_filter1d(counts.astype(float), 7, mode="wrap").argmax()
        counts[np.arange(peak - 3, peak + 4) % 180] = 0
    return bool(counts.sum() <= 0.35 * len(degrees))
