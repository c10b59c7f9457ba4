"""The integer features of every training tile, as one table."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ...edge import Sensor
from ...edge.features.frontend import FrontEnd
from ...firmware_sim.engines.registry import default_engine
from ...firmware_sim.runtime.progress import task
from ...scenes.grid import Floats
from ...scenes.raster.maps import UNLABELLED
from ..features.reference import on_pixels
from ..trees.fitting import Codes
from .calibration import codes_graph, run_tiles
from .folds import SpatialFolds
from .reference import CodedFeature, Rule


class Dataset:
    """`codes` has a row for each cell of each tile and of its margin, which smoothing reads.

    The other arrays have an entry for each class that is labelled in each cell, which without
    `pool` is for each labelled pixel. `rows` gives its row of `codes`, and `weights` the pixels
    that it stands for, so scores count pixels. A cell is learnt as the class that `leads` in it.
    `near` has a bit set for each fold that the cell's window reaches into. A network widens that
    window by `rim`.
    """

    def __init__(
        self,
        split: SpatialFolds,
        sensor: Sensor,
        front: FrontEnd,
        columns: Mapping[str, CodedFeature],
        margin: int,
        rim: int = 0,
    ) -> None:
        self.split, self.columns, self.margin, self.pool = split, columns, margin, front.pool
        with task("Compiling features"):
            engine = default_engine(codes_graph(front, columns))
        guard = max(column.feature.footprint for column in columns.values()) // 2 + rim
        cells = (tile.window.aligned(self.pool).shape for tile in split.tiles)
        self.shapes = np.array([*cells]) // self.pool + 2 * margin
        self.starts = np.concatenate([[0], np.cumsum(self.shapes.prod(1))])
        top = max(column.coding.top for column in columns.values())
        self.codes: Codes = np.empty((self.starts[-1], len(columns)), np.min_scalar_type(top))
        self.present = np.empty(self.starts[-1], bool)
        parts, classes = [], range(len(split.counts))
        runs = run_tiles(split, sensor, engine, split.tiles, margin)
        for k, (tile, frame, outputs) in enumerate(runs):
            span, present = slice(self.starts[k], self.starts[k + 1]), outputs["cell_present"] > 0
            self.present[span] = present.ravel()
            self.codes[span] = np.stack([outputs[name].ravel() for name in columns], 1)
            labels = split.scenes[tile.scene].labels(tile.window)
            mapped = frame.on_grid(engine.graph, present, tile.window)
            mapped = mapped & frame.within(engine.graph, tile.window).all(0)
            counts = np.array([tile.by_cell(mapped & (labels == c), self.pool) for c in classes])
            counts = np.moveaxis(counts.sum(-1), 0, -1)
            y, x, label = np.nonzero(counts)
            rows = self.starts[k] + (y + margin) * self.shapes[k, 1] + x + margin
            near = split.folds_near(tile, guard)
            leads, folds = counts.argmax(-1)[y, x] == label, np.full(len(y), tile.fold, np.uint8)
            weights = counts[y, x, label] * tile.weight
            parts.append((rows, label.astype(np.uint8), leads, near[y, x], folds, weights))
        joined = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        self.rows, self.labels, self.leads, self.near, self.folds, self.weights = joined
        self._entries = np.searchsorted(self.rows, self.starts)

    def table(self, rows: NDArray[np.integer], features: Sequence[str]) -> Codes:
        order = list(self.columns)
        return self.codes.take(rows, 0).take([order.index(name) for name in features], 1)

    def windows(self, rows: NDArray[np.integer], features: Sequence[str], rim: int) -> Codes:
        """The codes round each row, as (rows, features, side, side)."""
        width = self.shapes[np.searchsorted(self.starts, rows, "right") - 1, 1]
        steps = range(-rim, rim + 1)
        planes = [self.table(rows + dy * width + dx, features) for dy in steps for dx in steps]
        return np.stack(planes, -1).reshape(len(rows), len(features), len(steps), len(steps))

    def planes(self, fold: int, features: Sequence[str]) -> Iterator[Codes]:
        """Each tile of a fold with its margin, as (features, rows, columns)."""
        for k, tile in enumerate(self.split.tiles):
            if tile.fold == fold:
                table = self.table(np.arange(*self.starts[k : k + 2]), features)
                yield table.T.reshape(-1, *self.shapes[k])

    def fold_rows(self, fold: int) -> NDArray[np.intp]:
        """Every row of a fold's tiles, margins included."""
        inside = [tile.fold == fold for tile in self.split.tiles]
        return np.flatnonzero(np.repeat(inside, np.diff(self.starts)))

    def _places(self, k: int) -> tuple[slice, NDArray[np.intp]]:
        """The entries of tile `k`, and the place of each among the tile's rows."""
        entries = slice(*self._entries[k : k + 2])
        return entries, self.rows[entries] - self.starts[k]

    def smoothed(self, scores: Floats, rule: Rule) -> Floats:
        """From scores for every row to smoothed scores for the entries."""
        found = np.empty((len(scores), len(self.rows)))
        for k, shape in enumerate(self.shapes):
            span, (entries, places) = slice(*self.starts[k : k + 2]), self._places(k)
            planes = rule.smoothed(
                scores[:, span].reshape(-1, *shape), self.present[span].reshape(shape)
            )
            found[:, entries] = planes.reshape(len(scores), -1)[:, places]
        return found

    def painted(self, k: int, classes: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """From a class for each entry to one for each pixel of tile `k`, if its cell has any."""
        (entries, places), plane = self._places(k), np.full(self.shapes[k], UNLABELLED, np.uint8)
        plane.flat[places] = classes[entries]
        cells = plane[self.margin :, self.margin :]
        window = self.split.tiles[k].window
        return on_pixels(cells, self.pool, window)[: window.shape[0], : window.shape[1]]
