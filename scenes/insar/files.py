"""Interferograms, patches of them and terrains, from files."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..errors import SceneError
from ..files.arrays import open_arrays
from ..files.stated import UNSTATED, Stated
from ..grid import Floats, Grid, Window
from ..raster.datasets import open_dataset, read_band
from .arrays import NUMPY, Named, open_named
from .dislocations import SENTINEL_1_WAVELENGTH
from .layers import PREVIEW, Contents, chosen, listed, part
from .names import LENGTHS
from .opening import Origin, mask_of, open_contents, split
from .reading import Reading, reading_of
from .series import Series, open_series

MOST_PATCHES = 10**6
Heights = Callable[[int, Window], Floats]
"""In metres, under a window of the interferogram with that index; NaN for a void."""


class _Differences:
    """Stands for their array, which may be too large to hold."""

    def __init__(self, series: Series) -> None:
        self.shape = len(series.dates) - 1, *series.grid.whole.shape
        self._read = lru_cache(2)(series.read)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: int) -> Floats:
        start = range(len(self))[index]
        return -self._read(start) + self._read(start + 1)


@dataclass(frozen=True, eq=False)
class Patches:
    """A stack of (patches, rows, columns), as stored. `cycles` converts any part of it.

    They may share a `place`. Those of a series have the `dates` that they lie between.
    """

    name: str
    stored: NDArray[Any]
    cycles: Callable[[NDArray[Any]], Floats]
    wrapped: bool
    notes: tuple[str, ...] = ()
    origin: Origin | None = None
    heights: Heights | None = None
    place: Grid | None = None
    dates: tuple[date, ...] = ()

    @classmethod
    def of(cls, series: Series, wavelength: float = SENTINEL_1_WAVELENGTH) -> Self:
        """The interferogram from each date to the next. Its phase grows with range."""
        stored: Any = _Differences(series)
        about = series.notes, series.origin, None, series.grid, series.dates
        return cls(series.name, stored, lambda x: x * (-2 / wavelength), False, *about)

    @property
    def grid(self) -> Grid:
        return self.place or Grid(*self.stored.shape[1:])

    def __len__(self) -> int:
        return len(self.stored)

    def __getitem__(self, index: int) -> Floats:
        """Phase in cycles, with NaN for no data."""
        return self.cycles(self.stored[index])


@dataclass(frozen=True, eq=False)
class Interferogram:
    """One of any size. `read` gives a window inside the grid in cycles, with NaN for no data."""

    name: str
    grid: Grid
    read: Callable[[Window], Floats]
    wrapped: bool
    notes: tuple[str, ...] = ()
    origin: Origin | None = None
    heights: Heights | None = None


def open_interferograms(
    path: str | os.PathLike[str],
    units: str | None = None,
    wavelength: float = SENTINEL_1_WAVELENGTH,
    stated: Stated = UNSTATED,
) -> Patches | Interferogram:
    """A stack of patches or one interferogram, from `.npz`, `.npy`, HDF5 or any raster.

    A time series gives a stack, of the interferogram from each date to the next.
    Bytes are 256 steps of a cycle, complex values give their angle, and other values are radians,
    unless `units` or the file's own say otherwise. In floating point, an exact 0 is no data.
    `wavelength` turns lengths into cycles.
    """
    file, choices = split(Path(path))
    if file.suffix.lower() in NUMPY:
        named = open_named(file)
        name = named.choose(choices.get("variable"))
        if named.numbers(name).ndim == 3 and not (named.dated and name.startswith("cum")):
            if unused := choices.keys() - {"variable"}:
                raise SceneError(f"{file}: is a stack of patches; leave out |{min(unused)}=")
            return _patches(named, name, units, wavelength, stated)
        contents = named.contents(name)
    else:
        contents = open_contents(file, choices.get("variable"))
    layers, notes = chosen(contents, choices)
    if len(layers) > 1 and all(len(layer.about.dates) == 1 for layer in layers):
        return Patches.of(open_series(path, units, wavelength, stated), wavelength)
    if len(layers) > 1:
        dates = ["_".join(layer.about.dates) for layer in layers]
        raise SceneError(
            f"{file}: holds {len(dates)} dates ({listed(dates)}); "
            f"choose one, as in '{file.name}|date={dates[-1]}'"
        )
    reading = reading_of(file, layers[0], units, stated, "radians")
    wrapped = reading.wrapped(wavelength)
    mask = mask_of(contents, choices.get("mask"), reading.layer.about.dates)

    def read(window: Window) -> Floats:
        cycles = reading.cycles(reading.layer.stored(window, None), wavelength)
        return np.where(mask.good[window.slices], cycles, np.nan) if mask else cycles

    notes += _notes(file, reading, wrapped, wavelength, units) + ((mask.note,) if mask else ())
    origin = Origin(contents, [reading], mask)
    return Interferogram(str(file), contents.grid, read, wrapped, notes, origin)


def _patches(
    named: Named, name: str, units: str | None, wavelength: float, stated: Stated
) -> Patches:
    file, stored, layer = named.path, named.numbers(name), named.layer(name, dates=())
    if len(stored) > MOST_PATCHES:
        raise SceneError(
            f"{file}: has {len(stored):,} patches, and the limit is {MOST_PATCHES:,}; split it"
        )
    reading = reading_of(file, layer, units, stated, "radians")
    preview = stored[:: -(-len(stored) // 64), *part(stored.shape, None, PREVIEW)]
    wrapped = reading.wrapped(wavelength, preview)
    notes = _notes(file, reading, wrapped, wavelength, units)
    origin = Origin(Contents(file, Grid(*stored.shape[1:]), [layer], named.others(name)), [reading])
    try:
        place = named.grid(stored.shape)
    except SceneError:  # its coordinates may be one for each patch
        place = None
    about = notes, origin, None, place
    return Patches(str(file), stored, lambda x: reading.cycles(x, wavelength), wrapped, *about)


def _notes(
    path: Path, reading: Reading, wrapped: bool, wavelength: float, given: str | None
) -> tuple[str, ...]:
    notes, own = [*reading.notes], reading.layer.about.wavelength
    if not (given or reading.layer.dtype.kind == "c" or reading.units == "byte"):
        notes.append(f"{path}: read as {'un' * (not wrapped)}wrapped phase in {reading.units}")
    if own and abs(own / wavelength - 1) > 0.1 and reading.units not in LENGTHS:
        notes.append(
            f"{path}: its wavelength is {own:.3g} m and not {wavelength:.3g} m, "
            f"so each fringe is {own / wavelength:.2g} times the motion that is expected"
        )
    return tuple(notes)


def read_terrains(path: str | os.PathLike[str]) -> list[Floats]:
    """Heights in metres, with NaN for voids: one raster, or a stack in `.npz` or `.npy`."""
    file = Path(path)
    if file.suffix.lower() in (".npz", ".npy"):
        arrays = open_arrays(file)
        heights = arrays[arrays.choose(("dem_m", "dem"), "the heights")]
    else:
        with open_dataset(file) as dataset:
            heights = read_band(dataset, 1, file, most=4096)
    if heights.ndim not in (2, 3) or heights.dtype.kind not in "iuf" or not heights.size:
        raise SceneError(f"{file}: has shape {heights.shape}; give heights as (rows, columns)")
    stack = np.where(heights > -1000, heights, np.nan).reshape(-1, *heights.shape[-2:])
    if not (terrains := [terrain for terrain in stack if np.any(terrain > 0)]):
        raise SceneError(f"{file}: has no ground above sea level; give another elevation model")
    return terrains
