"""Finishes a region's blocks: its outline, the fill in space that they left, and the texture.

Each block that changes gets a patch, whose entries take the place of its own.
"""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..blocks import Lattice, Region
from ..cube import DOUBTED, KNOWN, MASKED, OUTSIDE, Cube, Image
from ..options import Options
from ..planes import BYTE
from ..runtime import Runtime
from ..scene import Fills, Window
from ..spatial.cube_scene import CubeScene
from ..spatial.fill import FillInSpace
from ..spatial.survey import survey_scene
from ..spatial.texture import Texture
from ..work.blending import Blend, lengthened, shortened
from ..work.pieces import Arrays, Completer, Store, piece_key
from .block import as_mark, notes_of, packed_notes
from .choice import LEAST_KNOWN
from .outline import Emptiness, Outline, is_outside

# Screening may not take more than this share of what a date shows, or nothing would fill its gaps.
MOST_IGNORED = 0.95


def patch_key(name: str, window: Window) -> str:
    return piece_key(f"{name}_patch", window)


@dataclass(frozen=True)
class Patched:
    """A `Store` that gives each block with its patch."""

    store: Store

    def __contains__(self, key: str) -> bool:
        return key in self.store

    def __getitem__(self, key: str) -> Arrays:
        patch = "_patch_row".join(key.rsplit("_row", 1))
        if patch in self.store:
            return ChainMap(self.store[patch], self.store[key])  # type: ignore[arg-type]
        return self.store[key]

    def __setitem__(self, key: str, result: Arrays) -> None:
        self.store[key] = result


def needs_context(notes: Mapping[str, Any], cube: Cube, options: Options) -> bool:
    """Whether a block's result depends on the other blocks of its region."""
    is_textured = options.texture == "natural" and notes["needs_fill"]
    return bool(cube.asked[notes["in_space"]].any() or is_textured)


@dataclass
class RegionPass:
    """`dates` are those of the run that is called `name`, whose blocks lie in `store`. `notes` has
    the blocks' own, and only those that are `needed` get a patch."""

    cube: Cube
    lattice: Lattice
    region: Region
    name: str
    dates: list[int]
    needed: Sequence[Window]
    notes: Mapping[Window, Mapping[str, Any]]
    options: Options
    store: Store
    outline: Outline | None = None
    about: dict[str, Any] = field(default_factory=dict)

    def solve(self, emptiness: Emptiness, complete: Completer, runtime: Runtime) -> None:
        has_work = any(needs_context(self.notes[w], self.cube, self.options) for w in self.needed)
        blocks = self.region.context if has_work else self.needed
        if any(self.notes[window]["has_empty"] for window in blocks):
            outline = Outline(emptiness, Window.around(self.region.context), runtime)
            if outline.footprint.regions.any():
                self.outline, self.about["plain_collar"] = (
                    outline,
                    outline.footprint.is_plain_collar,
                )
        if not (has_work or self.outline):
            return
        in_space = self._dates_in_space() if has_work else {}
        filler = self._filler(in_space, complete, runtime.part(0, 0.9))
        texture = self._texture(runtime) if has_work and self.options.texture == "natural" else None

        def patch_of(window: Window) -> Arrays:
            return self._patch(window, in_space.get(window, []), filler, texture)

        for done, patch in enumerate(runtime.map(patch_of, self.needed)):
            runtime.part(0.9, 1).report(done / len(self.needed))
            if patch:
                self.store[patch_key(self.name, self.needed[done])] = patch

    def _counts(self, date: int) -> np.ndarray:
        """Counts a date's known pixels in the blocks with gaps, and those that are not ignored."""
        blocks = (self.notes[window].get("counts", {}) for window in self.region.context)
        return np.sum([counts.get(str(date), (0, 0)) for counts in blocks], 0)

    def _dates_in_space(self) -> dict[Window, list[int]]:
        """A date that shows little of the whole region is left to the other dates, where they can
        fill it. So are all dates in a region that is mostly cloudy."""
        counts = {date: self._counts(date) for date in self.dates}
        self.screened_out = {
            d for d, (known, left) in counts.items() if left < (1 - MOST_IGNORED) * known
        }
        most = max(left for _, left in counts.values())
        sparse = {date for date, (_, left) in counts.items() if left < LEAST_KNOWN * most}
        blocks = [self.notes[window] for window in self.region.blocks]
        if sum(notes["cloudy"] for notes in blocks) > sum(
            bool(notes["in_space"]) for notes in blocks
        ):
            sparse = set(self.dates)
        chosen = {}
        for window in self.region.blocks:
            notes = self.notes[window]
            dates = {*notes["in_space"]} - (sparse & {*notes["predictable"]})
            if dates:
                chosen[window] = sorted(dates)
        return chosen

    def _scene(self, windows: Sequence[Window], filled: set[int]) -> CubeScene:
        """Returns the scene around some blocks, in which the gaps of the `filled` dates are wanted."""

        # Blocks beyond the context may or may not be there, so they must not count.
        keys = (piece_key(self.name, window) for window in self.region.context)
        blocks = {key: self.store[key] for key in keys}

        def read_image(date: int, window: Window) -> Image:
            image = self.cube.read(date, window)
            state, blend = image.state, Blend(blocks, self.lattice, [(self.name, 1)], window)
            if self.cube.optics:
                if (ground := blend.total(f"ground_{date}")) is not None:
                    state = np.where(
                        (ground > BYTE / 2) & (state == MASKED), np.uint8(KNOWN), state
                    )
                ignored = None if date in self.screened_out else blend.total(f"ignored_{date}")
                if ignored is not None:
                    state = np.where(
                        (ignored > BYTE / 10) & (state == KNOWN), np.uint8(DOUBTED), state
                    )
            if date not in filled:
                state = np.where(state >= MASKED, np.uint8(OUTSIDE), state)
            elif self.outline:
                state = np.where(
                    is_outside(state, self.outline.outside(date, window)), np.uint8(OUTSIDE), state
                )
            return image._replace(state=state)

        cube, context = self.cube, Window.around(self.region.context)
        dates = [date for date in self.dates if cube.acquired[date] and not cube.is_coarse(date)]
        return CubeScene(
            cube,
            dates,
            Window.around(windows).grown(self.region.margin).overlap(context),
            read_image,
        )

    def _filler(
        self, in_space: dict[Window, list[int]], complete: Completer, runtime: Runtime
    ) -> tuple[CubeScene, FillInSpace] | None:
        needed = [w for w in self.needed if self.cube.asked[in_space.get(w, [])].any()]
        if not needed:
            return None
        scene = self._scene(list(in_space), {date for dates in in_space.values() for date in dates})
        survey = survey_scene(scene, runtime.part(0, 0.04))
        name = piece_key(f"{self.name}_space", self.region.blocks[0])
        fill = FillInSpace(name, scene, survey, scene.limits(survey), self.options)
        local = [scene.local(window) for window in needed]
        choices = fill.complete(local, self.store, complete, runtime.part(0.04, 1))
        self.about.update(choices=choices, untested=fill.is_untested)
        return scene, fill

    def _texture(self, runtime: Runtime) -> tuple[CubeScene, Texture]:
        scene = self._scene([w for w in self.region.blocks if self.notes[w]["needs_fill"]], set())
        return scene, Texture(scene, survey_scene(scene, runtime.quiet()), self.options.seed)

    def _patch(
        self,
        window: Window,
        in_space: list[int],
        filler: tuple[CubeScene, FillInSpace] | None,
        texture: tuple[CubeScene, Texture] | None,
    ) -> dict[str, np.ndarray]:
        block, patch = self.store[piece_key(self.name, window)], dict[str, np.ndarray]()
        unfilled = {*self.notes[window]["unfilled"]}
        if self.outline and (collar := self.outline.collar(window)).any():
            patch["outside"] = as_mark(collar)
        for date in np.compress(self.cube.asked[self.dates], self.dates).tolist():
            if self.outline and (claimed := self.outline.claimed(date, window)).any():
                patch[f"claimed_{date}"] = as_mark(claimed)
            is_textured = texture and self.cube.acquired[date] and self.notes[window]["needs_fill"]
            if not (is_textured or date in in_space):
                continue
            planes = _fills_of(block, date, (len(self.cube.bands), *window.shape))
            if filler and date in in_space:
                unguided = self._add_fill_in_space(planes, date, window, *filler)
                patch.update({f"unguided_{date}": as_mark(unguided)} if unguided.any() else {})
            if texture and is_textured:
                _add_texture(planes, date, window, *texture)
            patch.update(_packed(planes[0], planes[1], date))
            if date in unfilled and not (np.isnan(planes[0]) & self._gaps(date, window)).any():
                unfilled.remove(date)
        if patch:
            patch["notes_of_region"] = packed_notes({**self.about, "unfilled": sorted(unfilled)})
        return patch

    def _gaps(self, date: int, window: Window) -> np.ndarray:
        image = self.cube.read(date, window)
        outside = self.outline.outside(date, window) if self.outline else np.False_
        return image.gaps & ~is_outside(image.state, outside)

    def _add_fill_in_space(
        self, planes: np.ndarray, date: int, window: Window, scene: CubeScene, fill: FillInSpace
    ) -> np.ndarray:
        """Returns the pixels that had nothing to guide them."""
        unguided = np.zeros(window.shape, bool)
        for channel, fills in fill.read(
            self.store, scene.local(window), scene.channels_of(date)
        ).items():
            _overlay(planes[:, channel // len(scene.dates)], fills)
            unguided |= fills.marked("unguided")
        return unguided


def _fills_of(block: Arrays, date: int, shape: tuple[int, ...]) -> np.ndarray:
    """Returns a block's own values and errors in stored units, which are NaN if it has none."""
    if f"values_{date}" not in block:
        return np.full((2, *shape), np.nan)
    gains, offsets = block[f"units_{date}"].T[..., None, None]
    errors = lengthened(block[f"errors_{date}"]) * np.abs(gains)
    return np.array([block[f"values_{date}"] * gains + offsets, errors])


def _add_texture(
    planes: np.ndarray, date: int, window: Window, scene: CubeScene, texture: Texture
) -> None:
    channels = scene.channels_of(date).tolist()
    fills = {channel: Fills({}, *planes[:, band]) for band, channel in enumerate(channels)}
    texture.add_to(fills, scene.local(window))
    for band, rough in enumerate(fills.values()):
        _overlay(planes[:, band], rough)


def _overlay(planes: np.ndarray, fills: Fills) -> None:
    """Puts the fills that there are over a band's values and errors."""
    if fills.values is not None and fills.errors is not None:
        np.copyto(planes, np.array([fills.values, fills.errors]), where=~np.isnan(fills.values))


def _packed(values: np.ndarray, errors: np.ndarray, date: int) -> dict[str, np.ndarray]:
    """Packs them from 0 to 1, which a float32 holds well whatever their units."""
    low, high = (np.nan_to_num(f.reduce(values, (1, 2), keepdims=True)) for f in (np.fmin, np.fmax))
    gains = np.where(high > low, high - low, np.maximum(np.abs(low), 1))
    return {
        f"values_{date}": ((values - low) / gains).astype(np.float32),
        f"errors_{date}": shortened(errors / gains),
        f"units_{date}": np.c_[gains.ravel(), low.ravel()],
    }


def region_notes(result: Arrays) -> dict[str, Any]:
    """Returns a finished block's notes, with what its region added."""
    return {**notes_of(result), **notes_of(result, "notes_of_region")}
