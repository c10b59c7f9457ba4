"""A command's result as a PNG, to look at without a GIS."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import NDArray

from ...edge import NO_DATA
from ...scenes import Grid, Scene, Window
from ...scenes.files.atomic import staged_file
from ...scenes.raster.datasets import open_dataset, read_band
from ...scenes.raster.maps import class_colour, open_class_map

if TYPE_CHECKING:
    from ...training.roughness.windows import WindowChoice

STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "svg.hashsalt": "lapilli",
    "text.parse_math": False,  # class names are the user's text
}
_MOST_PIXELS, _MOST_PANELS = 1600, 12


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
    with matplotlib.rc_context(STYLE), staged_file(path, ".png") as draft:
        yield (figure := Figure(size, layout="constrained"))
        figure.savefig(draft, format="png", dpi=140, metadata={"Software": None})


@contextmanager
def map_axes(path: Path, grid: Grid, title: str) -> Iterator[Any]:
    with png(path, (9, min(max(8 * grid.rows / grid.columns, 3), 12))) as figure:
        yield figure.add_subplot(xlabel="column", ylabel="row", title=title)


def show(axes: Any, shape: tuple[int, int], values: NDArray[Any], **style: Any) -> Any:
    """`values` cover `shape` pixels, perhaps thinned."""
    return axes.imshow(values, extent=(0, shape[1], shape[0], 0), interpolation="nearest", **style)


def _spread(values: NDArray[Any]) -> Any:
    return np.nanpercentile(values, [1, 99]) if np.isfinite(values).any() else (0, 1)


def show_scene(axes: Any, scene: Scene) -> None:
    grey = thinned(scene.grid, lambda window: scene.amplitude(window)[0])
    lo, hi = _spread(grey)
    show(axes, scene.grid.whole.shape, grey, cmap="gray", vmin=lo, vmax=hi)


def draw_class_map(path: Path, map_file: Path, scene: Scene) -> None:
    """The classes, over the scene's first band."""
    mapped, shape = open_class_map(map_file), scene.grid.whole.shape
    palette = np.zeros((NO_DATA + 1, 4))
    palette[1 : len(mapped.classes)] = [(*ink(k), 0.6) for k in range(1, len(mapped.classes))]
    with map_axes(path, scene.grid, Path(scene.name).name) as axes:
        show_scene(axes, scene)
        show(axes, shape, palette[thinned(mapped.grid, mapped.read)])
        keys = [Patch(color=ink(k)) for k in range(1, len(mapped.classes))]
        axes.legend(keys, mapped.classes[1:], frameon=True)


def _band(path: Path, index: int = 1) -> tuple[Grid, NDArray[Any]]:
    with open_dataset(path) as dataset:
        grid = Grid.of(dataset)
        return grid, thinned(grid, lambda window: read_band(dataset, index, path, window))


def _shaded(axes: Any, grid: Grid, values: NDArray[Any], colours: str) -> None:
    lo, hi = _spread(values)
    image = show(axes, grid.whole.shape, values, cmap=colours, vmin=lo, vmax=hi)
    axes.figure.colorbar(image, ax=axes, shrink=0.7)


def draw_bands(path: Path, raster: Path) -> None:
    """A panel for each band of a stack, or for an even spread of them."""
    with open_dataset(raster) as dataset:
        names = dataset.descriptions
    picks = np.unique(np.linspace(0, len(names) - 1, _MOST_PANELS).round().astype(int)).tolist()
    across = min(len(picks), 3)
    down = -(-len(picks) // across)
    with png(path, (12, 9 * down / across)) as figure:
        for place, k in enumerate(picks, 1):
            axes = figure.add_subplot(down, across, place, title=names[k])
            _shaded(axes, *_band(raster, k + 1), "gray")


def draw_roughness(path: Path, raster: Path, chosen: WindowChoice | None) -> None:
    """The map, and under it the profiles that chose its window."""
    grid, values = _band(raster)
    with png(path, (9, 9 if chosen else 6)) as figure:
        rows = figure.add_gridspec(2, height_ratios=[2, 1]) if chosen else figure.add_gridspec(1)
        axes = figure.add_subplot(rows[0], xlabel="column", ylabel="row", title="roughness")
        _shaded(axes, grid, values, "cividis")
        if chosen:
            axes, best = figure.add_subplot(rows[1], xlabel="along the profile"), chosen.best
            axes.plot(chosen.places, chosen.surface, color=ink(2), label="surface model")
            axes.plot(chosen.places, best.profile, color=ink(1), label=f"window of {best.window}")
            axes.legend()


def draw_outcomes(path: Path, grid: Grid, outcomes: Callable[[Window], NDArray[Any]]) -> None:
    """`outcomes` are twice the truth plus what was found, or 255."""
    names = ("background", "false alarm", "missed", "found")
    palette = np.ones((NO_DATA + 1, 3))
    palette[:4] = [ink(k) for k in (0, 4, 2, 3)]
    with map_axes(path, grid, "the map against the labels") as axes:
        show(axes, grid.whole.shape, palette[thinned(grid, outcomes)])
        axes.legend([Patch(color=colour) for colour in palette[:4]], names, frameon=True)
