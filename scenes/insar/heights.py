"""The heights under an interferogram, and the delay that follows them."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..errors import SceneError
from ..grid import Floats, Grid, Window
from .arrays import open_named
from .files import Heights, Interferogram, Patches
from .layers import listed
from .opening import has_arrays, split
from .rasters import raster_contents

Dem = str | os.PathLike[str] | NDArray[Any]
Source = TypeVar("Source", bound=Patches | Interferogram)
_LOWEST, _HIGHEST = -500, 9000
"""In metres. Anything else is a void, or the floor of the sea."""
_STEEPEST = 1.5e-4
"""Metres of delay for each metre of height: about three times the most seen at Ol Doinyo Lengai."""
_BEND, _ALLOWANCE, _SMOOTHINGS = 4, 2, 30


def with_heights(source: Source, dem: Dem) -> Source:
    """The same interferograms, from which `detect` takes out the delay that follows height.

    `dem` is in metres: a raster on any grid, an `.npz`, `.npy` or HDF5 file with an array of
    heights, or an array on the source's grid. Patches may have a stack, with a plane for each.
    """
    count, grid = len(source) if isinstance(source, Patches) else 1, source.grid
    name, own, stored, planes = _open(dem)
    if planes not in (1, count):
        raise SceneError(
            f"{name}: has {planes} planes of heights for {count} interferograms; "
            "give one, or one for each"
        )

    def read(item: int, window: Window) -> Floats:
        heights = np.array(stored(item % planes, window), np.float64)
        return np.where((heights > _LOWEST) & (heights < _HIGHEST), heights, np.nan)

    if own.aligns_with(grid):
        heights: Heights = read
    elif not (own.located and grid.located):
        raise SceneError(
            f"{name}: its {own.columns} x {own.rows} pixels are not the {grid.columns} x "
            f"{grid.rows} of {source.name}, and they do not both have coordinates; "
            "give heights on the same grid"
        )
    elif not own.overlaps(grid):
        raise SceneError(f"{name}: lies wholly outside {source.name}; give heights of that ground")
    else:
        heights = _interpolated(read, own, grid)
    return replace(source, heights=heights)


def _open(dem: Dem) -> tuple[str, Grid, Heights, int]:
    """Its name, its grid, its reader and its number of planes."""
    if isinstance(dem, np.ndarray):
        if dem.ndim not in (2, 3) or dem.dtype.kind not in "iuf" or not dem.size:
            raise SceneError(f"the DEM is {dem.dtype} of shape {dem.shape}; give (rows, columns)")
        given = np.ma.filled(dem.astype(np.float64), np.nan).reshape(-1, *dem.shape[-2:])
        return "the DEM", Grid(*dem.shape[-2:]), lambda k, x: given[k][x.slices], len(given)
    file, choices = split(Path(dem))
    wanted = (choices.get("variable") or choices.get("band") or "").lower()
    if has_arrays(file):
        named = open_named(file)
        keys = named.planes()
        layers = [named.layer(key) for key in keys]
    else:
        contents = raster_contents(file, choices.get("variable"))
        layers = [*contents.layers]
        keys = [x.about.name.lower() or str(k) for k, x in enumerate(layers, 1)]
    found = [k for k, key in enumerate(keys) if wanted in (key, str(k + 1))]
    if not wanted:
        found = [k for k, x in enumerate(layers) if x.about.role == "height"]
        found = found or [0] * (len(layers) == 1 and not layers[0].about.role)
    if len(found) != 1:
        option = f"{'variable' if has_arrays(file) else 'band'}={(keys or ['NAME'])[0]}"
        held = listed([x.about.name or x.about.role or "an unnamed band" for x in layers])
        raise SceneError(
            f"{file}: holds {held or 'nothing'}, and {'several' if found else 'no'} heights; "
            f"give a DEM, or choose as in '{file.name}|{option}'"
        )
    about, stack = layers[found[0]].about, layers[found[0] : found[0] + 1]
    if has_arrays(file):
        shape = named.numbers(key := keys[found[0]]).shape
        grid = named.grid(shape)
        stack = [named.layer(key, (k,)) for k in range(shape[0])] if len(shape) == 3 else stack
    else:
        grid = contents.grid

    def read(item: int, window: Window) -> Floats:
        values = stack[item].stored(window, None).real
        # A tag of 0 is the sea, whose height that is.
        void = values == (about.no_data or np.nan)
        return np.where(void, np.nan, values * about.scale + about.offset)

    return str(file), grid, read, len(stack)


def _interpolated(read: Heights, own: Grid, grid: Grid) -> Heights:
    """The nearest pixels would make stairs of a coarse DEM, and so false fringes."""
    from scipy.ndimage import map_coordinates, uniform_filter

    def heights(item: int, window: Window) -> Floats:
        rows, columns = np.mgrid[window.slices] + 0.5
        x, y = grid.pixels_in(own, columns, rows)
        inside = (x >= 0) & (x <= own.columns) & (y >= 0) & (y <= own.rows)
        found = np.full(window.shape, np.nan)
        if inside.any():
            x, y = x[inside], y[inside]
            reach = int(np.sqrt(np.ptp(x) * np.ptp(y) / len(x)) / 2)
            top, left = (max(int(v.min()) - reach - 1, 0) for v in (y, x))
            bottom, right = int(y.max()) + reach + 2, int(x.max()) + reach + 2
            part = read(item, Window(top, min(bottom, own.rows), left, min(right, own.columns)))
            total, share = (
                map_coordinates(
                    uniform_filter(plane, 2 * reach + 1),
                    (y - top - 0.5, x - left - 0.5),
                    order=1,
                    mode="nearest",
                )
                for plane in (np.nan_to_num(part), np.isfinite(part) * 1.0)
            )
            found[inside] = total / np.where(share > 0.99, share, np.nan)
        return found

    return heights


def height_delay(cycles: Floats, heights: Floats, wavelength: float) -> Floats:
    """The multiple of height that the phase follows, in cycles. Wrapping does not change it.

    It is fitted to the slopes. But a source under a cone follows those too, so it may be at most
    twice what is fitted to the curvature: delay follows each ridge and gully, and a source cannot.
    """
    if not np.isfinite(cycles + heights).any():
        return np.zeros(cycles.shape)
    most = _STEEPEST * 2 / wavelength
    slope, bend = (_multiple(cycles, heights, most, *way) for way in ((1, 1), (2, _BEND)))
    limit = _ALLOWANCE * abs(bend)
    return min(max(slope, -limit), limit) * _filled(heights, np.isfinite(cycles))


def _multiple(cycles: Floats, heights: Floats, most: float, order: int, lag: int) -> float:
    """The k for which the differences of `cycles - k heights` are nearest to whole cycles."""
    from scipy.optimize import minimize_scalar

    def differences(plane: Floats) -> Floats:
        both = [plane, plane.T]
        for _ in range(order):
            both = [x[lag:] - x[:-lag] for x in both]
        return np.concatenate([x.ravel() for x in both])

    phase, relief = differences(cycles), differences(heights)
    if not (used := np.isfinite(phase) & (np.abs(relief) > 0)).any():
        return 0.0
    phase, relief = (2 * np.pi * x for x in (phase[used] % 1, relief[used]))

    def misfit(k: float) -> float:
        return -float(np.cos(phase - k * relief, dtype=np.float32).sum(dtype=np.float64))

    return float(minimize_scalar(misfit, bounds=(-most, most), options={"xatol": most / 1000}).x)


def _filled(heights: Floats, needed: NDArray[np.bool_]) -> Floats:
    """Voids are bridged smoothly, since a step in height would become one in phase."""
    from scipy.ndimage import distance_transform_edt, uniform_filter

    if not ((void := np.isnan(heights)) & needed).any():
        return np.nan_to_num(heights)
    nearest = distance_transform_edt(void, return_distances=False, return_indices=True)
    filled = heights[tuple(nearest)]
    for _ in range(_SMOOTHINGS):
        filled = np.where(void, uniform_filter(filled, 5), heights)
    return np.asarray(filled)
