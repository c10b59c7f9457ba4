"""Labelled scenes, cut into the spatial blocks that training samples from and validates on."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...edge import InputError
from ...firmware_sim.runtime.progress import track
from ...scenes import Scene, Window
from ...scenes.raster.maps import UNLABELLED
from ..recipes import Labelled, Recipe
from .recipe import TexturePlan

MOST_PIXELS = 4_000_000
"""Beyond this many labelled pixels, times `pool`, a stratified sample of the blocks is taken."""
_SAMPLED = 0.5
"""The share of that many that the sample holds. The trees take far fewer still."""
_LEAST_BLOCK, _LEAST_CELLS = 32, 4
_BLOCKS_A_FOLD = 3


@dataclass(eq=False)
class LabelledTile:
    """The labelled part of one block of one scene. It stands for `weight` tiles like it."""

    scene: int
    block: tuple[int, int, int]
    window: Window
    counts: NDArray[np.intp]
    weight: float = 1.0
    fold: int = 0

    def by_cell(self, pixels: NDArray[Any], side: int) -> NDArray[Any]:
        """A plane of the tile as (rows, columns, pixels of that cell), with 0 beyond the tile."""
        whole = np.pad(pixels, [(start % side, -stop % side) for start, stop in self.window.ranges])
        rows, columns = (length // side for length in whole.shape)
        return whole.reshape(rows, side, columns, side).swapaxes(1, 2).reshape(rows, columns, -1)


class SpatialFolds:
    """The tiles of a recipe's scenes, each in a fold.

    Scenes on one pixel lattice share their blocks, so that the same ground on two dates cannot be
    both trained and validated on.
    """

    def __init__(self, recipe: Recipe[TexturePlan], scenes: Sequence[Labelled]) -> None:
        self.scenes, self._plan = scenes, recipe.plan
        self._origins = [self._origin(item.scene) for item in scenes]
        wanted, self.block = recipe.plan.validation, recipe.plan.validation.block
        tiles = self._cut()
        least = max(_LEAST_BLOCK, _LEAST_CELLS * recipe.plan.features.pool)
        while len({t.block for t in tiles}) < _BLOCKS_A_FOLD * wanted.folds and self.block > least:
            self.block //= 2
            tiles = self._cut()
        self.counts = sum((tile.counts for tile in tiles), np.zeros(len(self._plan.classes), int))
        for name, count in zip(self._plan.classes, self.counts, strict=True):
            if not count:
                raise InputError(
                    f"{recipe.path}: no pixel is labelled {name!r}; "
                    "check `labels` and `area`, or take it out of `classes`"
                )
        self.by: str = self._separable(tiles) if wanted.by == "auto" else wanted.by
        self.tiles = self._sampled(tiles)
        self.count = self._deal(wanted.folds)
        if self.count < 2:
            remedy = (
                'add a scene, or use by = "block"' if self.by == "scene" else "label more ground"
            )
            raise InputError(f"{recipe.path}: validation needs two {self.by}s or more; {remedy}")

    def _origin(self, scene: Scene) -> tuple[int, int, int]:
        """The first scene on this one's lattice, and the row and column of our corner in it."""
        for index, other in enumerate(self.scenes):
            grid = other.scene.grid
            if origin := scene.grid.origin_in(grid):
                return index, round(origin[0]), round(origin[1])
            if scene.grid.located == grid.located and scene.grid.aligns_with(grid):
                break
        return index, 0, 0

    def _cut(self) -> list[LabelledTile]:
        indices = track(range(len(self.scenes)), "Reading labels")
        return [tile for index in indices for tile in self._tiles_of(index)]

    def _tiles_of(self, index: int) -> Iterator[LabelledTile]:
        (lattice, top, left), grid = self._origins[index], self.scenes[index].scene.grid
        for y in range(-(top % self.block), grid.rows, self.block):
            strip = Window(max(y, 0), min(y + self.block, grid.rows), 0, grid.columns)
            labels = self.scenes[index].labels(strip)
            for x in range(-(left % self.block), grid.columns, self.block):
                part = labels[:, max(x, 0) : x + self.block]
                known = part != UNLABELLED
                if known.any():
                    rows = np.flatnonzero(known.any(1))[[0, -1]] + strip.top + [0, 1]
                    columns = np.flatnonzero(known.any(0))[[0, -1]] + max(x, 0) + [0, 1]
                    yield LabelledTile(
                        index,
                        (lattice, (y + top) // self.block, (x + left) // self.block),
                        Window(*rows.tolist(), *columns.tolist()),
                        np.bincount(part[known], minlength=len(self._plan.classes)),
                    )

    def _separable(self, tiles: list[LabelledTile]) -> str:
        """By scene is the harder test. It needs separate places, none with most of a class."""
        apart = len({tile.block for tile in tiles}) == len(tiles)
        counts = np.zeros((len(self.scenes), len(self.counts)))
        np.add.at(counts, [tile.scene for tile in tiles], [tile.counts for tile in tiles])
        return "scene" if apart and np.all(counts.max(0) < self.counts / 2) else "block"

    def _sampled(self, tiles: list[LabelledTile]) -> list[LabelledTile]:
        rng, strata = np.random.default_rng(self._plan.seed), defaultdict(list)
        for tile in tiles:
            strata[_rarest(tile.counts, self.counts)].append(tile)
        most = MOST_PIXELS * self._plan.features.pool
        kept, room = set(), _SAMPLED * most
        by_size = sorted(strata.values(), key=len)
        for position, stratum in enumerate(by_size):
            pixels = sum(int(tile.counts.sum()) for tile in stratum)
            share = 1.0 if self.counts.sum() <= most else room / (len(strata) - position) / pixels
            chosen = rng.permutation(len(stratum))[: max(int(min(share, 1) * len(stratum)), 1)]
            for k in chosen:
                stratum[k].weight = len(stratum) / len(chosen)
                kept.add(stratum[k])
            room -= pixels * len(chosen) / len(stratum)
        return [tile for tile in tiles if tile in kept]

    def _group(self, tile: LabelledTile) -> Hashable:
        return tile.scene if self.by == "scene" else tile.block

    def _deal(self, most: int) -> int:
        """Deal the groups to folds in order of their deposits, so that each gets a fair part."""
        counts: dict[Hashable, NDArray[np.intp]] = {}
        for tile in self.tiles:
            counts[self._group(tile)] = counts.get(self._group(tile), 0) + tile.counts

        def deposits(group: Hashable) -> tuple[int, int]:
            kind = int(counts[group][1:].argmax()) + 1
            return kind if counts[group][kind] else 0, int(counts[group][kind])

        folds = min(most, len(counts))
        turn = {
            group: k % (2 * folds)
            for k, group in enumerate(sorted(counts, key=deposits, reverse=True))
        }
        for tile in self.tiles:
            tile.fold = min(turn[self._group(tile)], 2 * folds - 1 - turn[self._group(tile)])
        return folds

    @cached_property
    def _folds(self) -> dict[tuple[int, int, int], int]:
        return {tile.block: tile.fold for tile in self.tiles} if self.by == "block" else {}

    def folds_near(self, tile: LabelledTile, distance: int) -> NDArray[np.uint32]:
        """For each cell, a bit for each fold that has a block within `distance` cells of it."""
        side, (_, top, left) = self._plan.features.pool, self._origins[tile.scene]
        ranges = tile.window.aligned(side).ranges
        rows, columns = (np.arange(*ends, side) + side / 2 for ends in ranges)
        near, reach = np.full((len(rows), len(columns)), 1 << tile.fold, np.uint32), distance * side
        (lattice, y, x), most = tile.block, (reach + side) // self.block + 1
        for dy, dx in product(range(-most, most + 1), repeat=2):
            if (fold := self._folds.get(block := (lattice, y + dy, x + dx))) is not None:
                down, across = (
                    np.abs(place - (index + 0.5) * self.block) < (self.block + side) / 2 + reach
                    for place, index in ((rows + top, block[1]), (columns + left, block[2]))
                )
                near[np.ix_(down, across)] |= np.uint32(1 << fold)
        return near


def _rarest(counts: NDArray[np.intp], totals: NDArray[np.integer]) -> int:
    return int(min(np.flatnonzero(counts), key=lambda k: totals[k]))
