"""The host's part for an imported network of images: opening them, and laying them in a frame."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...edge import Graph, InputError, Sensor
from ...edge.interpreter import Words
from ...scenes import Grid, Window
from ...scenes.files.arrays import open_arrays
from ...scenes.files.stated import UNSTATED, Stated
from ...scenes.grid import Floats
from ...scenes.raster.tables import FeatureTable, open_table


def open_images(
    source: Any, names: Sequence[str], channels_last: bool, stated: Stated = UNSTATED
) -> FeatureTable:
    """A raster, or an array of one image or of several, which then lie one below another.

    An array's channels are where the network has them, unless only the other end fits.
    """
    name = str(source) if isinstance(source, str | os.PathLike) else "the array"
    if isinstance(source, FeatureTable) or (
        isinstance(source, str | os.PathLike)
        and Path(source).suffix.lower() not in (".npy", ".npz")
    ):
        if not (table := open_table(source, names, stated)).raster and "images" not in table.layout:
            raise InputError(f"{table.name}: this network takes images; give a raster or an array")
        return table
    if isinstance(source, str | os.PathLike):
        arrays = open_arrays(Path(source))
        source = arrays[arrays.choose(["x", "image"], "the images")]
    values, count = np.asarray(source), len(names)
    given, alone = values.shape, values.ndim < 4
    if count == 1 and (values.ndim == 2 or (values.ndim == 3 and 1 not in given[::2])):
        values, alone = np.expand_dims(values, -1 if channels_last else -3), values.ndim == 2
    values = values[None] if values.ndim == 3 else values
    axes = [k for k in ((3, 1) if channels_last else (1, 3)) if values.shape[k : k + 1] == (count,)]
    if values.ndim != 4 or not axes or not values.size or values.dtype.kind not in "biuf":
        raise InputError(
            f"{name}: holds {values.dtype} of shape {given}, and the network takes {count} "
            f"channels; give numbers as ({count}, rows, columns), or a stack of such images"
        )
    images = np.moveaxis(values, axes[0], 3)
    rows, columns = images.shape[1:3]

    def read(window: Window) -> Floats:
        image, row = np.divmod(np.arange(window.top, window.bottom), rows)
        pixels = images[image, row, window.left : window.right].reshape(-1, count)
        return open_table(pixels, [""] * count, stated).read(Window(0, len(pixels), 0, 1))

    grid, layout = Grid(len(images) * rows, columns), {} if alone else {"images": len(images)}
    return FeatureTable(name, tuple(names), grid, read, alone, layout=layout)


def image_shape(table: FeatureTable) -> tuple[int, int]:
    return table.grid.rows // table.layout.get("images", 1), table.grid.columns


@dataclass(frozen=True, eq=False)
class Mosaic:
    """Images of `shape`, (count, channels, rows, columns), side by side and out of each other's
    reach. For patches, the frame has only the lines that their answers need."""

    graph: Graph
    sensor: Sensor
    shape: tuple[int, ...]

    def _whole(self, length: int, cell: int = 1) -> int:
        return length + -length % int(np.lcm(cell, self.sensor.cell))

    @property
    def pitch(self) -> int:
        return self._whole(self._whole(self.shape[3]) + self.graph.halo, self.graph.period)

    @property
    def top(self) -> int:
        """The images' row at which the outputs start."""
        period = self.graph.period
        return self.shape[2] // 2 // period * period if self.sensor.patch else 0

    def words(self, images: Floats) -> Words:
        (count, channels, rows, columns), halo = self.shape, self.graph.halo
        lines, width = (self._whole(side, self.graph.period) for side in (rows, columns))
        words = np.zeros((channels + 1, lines, count, self.pitch), np.uint32)
        found = self.sensor.table_words(images.transpose(1, 2, 0, 3).reshape(channels, -1))
        words[:-1, :rows, :, :columns] = found.reshape(channels, rows, count, columns)
        words[-1, : self._whole(rows), :, : self._whole(columns)] = 1
        words = words.reshape(channels + 1, lines, -1)[:, :, : (count - 1) * self.pitch + width]
        words = np.pad(words, [(0, 0), (halo, halo), (halo, halo)])
        y, x = (np.gcd(np.arange(side) - halo, self.sensor.cell) for side in words.shape[1:])
        words[-1] += (2 * (np.gcd(y[:, None], x) - 1)).astype(np.uint32)
        return (
            words[:, self.top :][:, : self.graph.period + 2 * halo] if self.sensor.patch else words
        )

    def classes(self, outputs: NDArray[Any]) -> NDArray[np.uint8]:
        """A class for each patch, or a map of each image."""
        (count, _, rows, columns), stride = self.shape, self.graph.stride
        starts = np.arange(count) * self.pitch
        if self.sensor.patch:
            found = outputs[(rows // 2 - self.top) // stride, (starts + columns // 2) // stride]
        else:
            y, x = np.arange(rows)[:, None], starts[:, None, None] + np.arange(columns)
            found = outputs[y // stride, x // stride]
        return np.asarray(found, np.uint8)
