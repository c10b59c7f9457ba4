"""A command's result as a PNG, to look at without a GIS."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import NDArray

from ...edge import NO_DATA
from ...scenes import Grid, Scene, Window
from ...scenes.atomic import staged_file
from ...scenes.maps import class_colour, open_class_map

STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "svg.hashsalt": "lapilli",
    "text.parse_math": False,  # class names are the user's text
}
_MOST_PIXELS = 1600


def ink(index: int) -> tuple[float, float, float]:
    red, green, blue = (channel / 255 for channel in class_colour(index))
    return red, green, blue


def thinned(grid: Grid, read: Callable[[Window], NDArray[Any]]) -> NDArray[Any]:
    """Every few pixels of a raster of any size, read a strip at a time."""
    step = -(-max(grid.rows, grid.columns) // _MOST_PIXELS)
    rows = step * max(2**21 // (grid.columns * step), 1)
    strips = grid.whole.strips(rows * grid.columns)
    return np.concatenate([read(strip)[::step, ::step].copy() for strip in strips])


@contextmanager
def png(path: Path, size: tuple[float, float]) -> Iterator[Figure]:
    with matplotlib.rc_context(STYLE), staged_file(path) as draft:
        yield (figure := Figure(size, layout="constrained"))
        figure.savefig(draft, format="png", dpi=140, metadata={"Software": None})


@contextmanager
def map_axes(path: Path, grid: Grid, title: str) -> Iterator[Any]:
    with png(path, (9, min(max(8 * grid.rows / grid.columns, 3), 12))) as figure:
        yield figure.add_subplot(xlabel="column", ylabel="row", title=title)


def show(axes: Any, shape: tuple[int, int], values: NDArray[Any], **style: Any) -> Any:
    """`values` cover `shape` pixels, perhaps thinned."""
    return axes.imshow(values, extent=(0, shape[1], shape[0], 0), interpolation="nearest", **style)


def draw_class_map(path: Path, map_file: Path, scene: Scene) -> None:
    """The classes, over the scene's first band."""
    mapped, shape = open_class_map(map_file), scene.grid.whole.shape
    grey = thinned(scene.grid, lambda window: scene.amplitude(window)[0])
    palette = np.zeros((NO_DATA + 1, 4))
    palette[1 : len(mapped.classes)] = [(*ink(k), 0.6) for k in range(1, len(mapped.classes))]
    with map_axes(path, scene.grid, Path(scene.name).name) as axes:
        top = np.nanpercentile(grey, 99) if np.isfinite(grey).any() else 1
        show(axes, shape, grey, cmap="gray", vmin=0, vmax=top)
        show(axes, shape, palette[thinned(mapped.grid, mapped.read)])
        keys = [Patch(color=ink(k)) for k in range(1, len(mapped.classes))]
        axes.legend(keys, mapped.classes[1:], frameon=True)
