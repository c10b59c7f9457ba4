"""The truth for a scene: a class for each pixel, from outlines or from a raster."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .datasets import on_grid, open_dataset, read_band
from .grid import Grid, Window
from .outlines import VECTOR_SUFFIXES, read_outline

UNLABELLED = 255
Labels = Callable[[Window], NDArray[np.uint8]]


def open_labels(
    source: Path | Mapping[int, Path], grid: Grid, classes: int, area: Path | None = None
) -> Labels:
    """A reader of class indices, with `UNLABELLED` outside `area`.

    `source` maps class indices to outline files, where later classes lie on top and the rest is
    class 0. Or it is a raster of class indices, in which any other value is unlabelled. A lone
    outline file is class 1.
    """
    if isinstance(source, Path) and source.suffix.lower() in VECTOR_SUFFIXES:
        source = {1: source}
    whole = _raster(source, grid, classes) if isinstance(source, Path) else _outlines(source, grid)
    if area is None:
        return whole
    inside = read_outline(area, grid)
    return lambda window: np.where(inside.mask(window), whole(window), np.uint8(UNLABELLED))


def _outlines(files: Mapping[int, Path], grid: Grid) -> Labels:
    outlines = {index: read_outline(files[index], grid) for index in sorted(files)}

    def read(window: Window) -> NDArray[np.uint8]:
        labels = np.zeros(window.shape, np.uint8)
        for index, outline in outlines.items():
            labels[outline.mask(window)] = index
        return labels

    return read


def _raster(path: Path, grid: Grid, classes: int) -> Labels:
    view = on_grid(open_dataset(path), grid, path)
    # GIS tools tag 0 as no data when they rasterise, but here 0 is the background.
    tag = view.nodata if view.nodata in range(classes) else UNLABELLED

    def read(window: Window) -> NDArray[np.uint8]:
        values = np.nan_to_num(read_band(view, 1, path, window), nan=tag)
        return np.where(np.isin(values, range(classes)), values, UNLABELLED).astype(np.uint8)

    return read
