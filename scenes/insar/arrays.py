"""The layers of files of named arrays: NumPy's, and HDF5."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio.crs import CRS

from ..errors import SceneError, first_line
from ..files.arrays import open_arrays
from ..files.paths import dates_in
from ..grid import Grid, Window, lattice_grid
from ..products import licsar, mintpy
from ..products.described import Described
from ..products.isce import number, pair_of
from .layers import PREVIEW, Contents, Layer, check_size, listed, no_motion, part
from .names import MOTION, guessed, spelt

NUMPY, HDF5 = (".npz", ".npy"), (".h5", ".hdf5", ".he5")
MOST_ARRAYS, MOST_CHUNK_BYTES = 10_000, 2**31
_DATES, _AXES = ("dates", "imdates", "date"), (("lats", "lons"), ("lat", "lon"))
_BESIDE = {*_DATES, *(name for pair in _AXES for name in pair), "dropifgram", "bperp"}
_FIRST = "cum_m cum_cm cum_mm cum phase unw_rad wrapped_rad unw_m los_m".split()  # noqa: SIM905


@dataclass(frozen=True, eq=False)
class Named:
    """A file's arrays by their names in lower case. None is read until it is asked for."""

    path: Path
    abouts: dict[str, Described]
    load: Callable[[str], Any]
    arrays: Mapping[str, Any] = field(default_factory=dict)
    tags: dict[str, str] = field(default_factory=dict)

    @property
    def dated(self) -> bool:
        return any(name in self.abouts for name in _DATES)

    def choose(self, variable: str | None) -> str:
        """The array of motion."""
        names = [name for name in self.abouts if name not in _BESIDE]
        if variable is not None:
            if variable.lower() not in names:
                raise SceneError(
                    f"{self.path}: has no array {variable!r}; choose from {listed(names)}"
                )
            return variable.lower()
        abouts = {name: self.about(name) for name in names}
        moving = [name for name in names if abouts[name].role in MOTION]
        found = (
            [name for name in _FIRST if name in moving][:1]
            or [name for name in moving if abouts[name].product and not abouts[name].wrapped]
            or moving
            or [name for name in names if not abouts[name].role]
        )
        if names and not found:
            raise no_motion(self.path, [*abouts.values()], f"variable={names[0]}")
        if len(found) != 1:
            wanted = "displacement `cum_m`" if self.dated else "phase `phase`"
            raise SceneError(
                f"{self.path}: holds {listed(names) or 'nothing'}; name the {wanted}, "
                f"or choose with '{self.path.name}|variable=NAME'"
            )
        return found[0]

    def about(self, name: str) -> Described:
        about = self.abouts[name]
        if not about.role:
            guess = self._guess(name)
            about = about._replace(
                name=guess.name, role=guess.role, wrapped=guess.wrapped, evidence=guess.evidence
            )
        return about._replace(name=about.name or name, units=spelt(about.units))

    def _guess(self, name: str) -> Described:
        """A lone image has its file's name, and its values may settle what a word means."""
        if self.abouts.keys() - _BESIDE != {name}:
            return guessed(name)
        stored = self.numbers(name)
        text = self.path.name if name == "array" and stored.ndim == 2 else name
        some = stored[*(0,) * (stored.ndim - 2), *part(stored.shape, None, PREVIEW)]
        return guessed(text, bool(np.any(some.real < 0)))

    def numbers(self, name: str) -> Any:
        stored = self.load(name)
        if stored.ndim not in (2, 3) or not stored.size or stored.dtype.kind not in "biufc":
            raise SceneError(
                f"{self.path}: its {name} is {stored.dtype} of shape {stored.shape}; "
                "give numbers as (rows, columns), or a stack of those"
            )
        check_size(self.path, 1, *stored.shape[-2:])
        chunk = np.prod(getattr(stored, "chunks", None) or 1) * stored.dtype.itemsize
        if chunk > MOST_CHUNK_BYTES:
            raise SceneError(f"{self.path}: has chunks over the limit of 2 GB; use smaller ones")
        return stored

    def layer(self, name: str, index: tuple[int, ...] = (), **changes: Any) -> Layer:
        """Without an `index`, a stack gives its first plane."""

        def stored(window: Window | None, most: int | None) -> NDArray[Any]:
            array = self.numbers(name)
            at = index or (0,) * (array.ndim - 2)
            try:
                return np.asarray(array[*at, *part(array.shape, window, most)])
            except OSError as error:
                raise SceneError(
                    f"{self.path}: its {name} cannot be read ({first_line(error)}); copy it again"
                ) from error

        about = self.about(name)._replace(**changes)
        dtype = self.load(name).dtype if changes or name == "mask" else np.dtype(float)
        return Layer(about, dtype, stored, self._guess(name).units)

    def dates(self, shape: tuple[int, ...]) -> list[tuple[str, ...]]:
        """One for each plane, or a pair."""
        stored = self.load(next(name for name in _DATES if name in self.abouts))
        check_size(
            self.path, max(shape[0] if len(shape) == 3 else 1, stored.size // 2), *shape[-2:]
        )
        width = 2 if stored.shape == (shape[0], 2) else 1
        if len(shape) != 3 or stored.size != shape[0] * width:
            raise SceneError(
                f"{self.path}: has {stored.size} dates and displacements of shape {shape}; "
                "give (dates, rows, columns), for two dates or more"
            )
        rows = np.reshape(stored[...], (-1, width))
        return [tuple(date_of(self.path, value) for value in row) for row in rows]

    def grid(self, shape: tuple[int, ...]) -> Grid:
        for pair in _AXES:
            axes = [self.load(name) for name in pair if name in self.abouts]
            # One latitude and longitude are the volcano's, and no grid.
            if len(axes) == 2 and axes[0].size > 1:
                if all(axis.shape == shape[-2:] for axis in axes):
                    axes = _lines(self.path, axes[0][...], axes[1][...])
                small = (x[...] if x.size <= max(shape[-2:]) else x for x in axes)
                return lattice_grid(self.path, next(small), next(small), shape)
        transform, code = mintpy.place_of(self.path, self.tags)
        if transform is None and (transform := licsar.transform_of(self.arrays)):
            code = 4326
        try:
            with rasterio.Env():  # or PROJ prints its own complaint
                return Grid(shape[-2], shape[-1], transform, code and CRS.from_epsg(code))
        except ValueError as error:
            raise SceneError(f"{self.path}: EPSG:{code} is no known CRS; correct it") from error

    def planes(self) -> list[str]:
        """An HDF5 file also keeps single numbers as arrays."""
        names, cheap = (x for x in self.abouts if x not in _BESIDE), {*self.arrays, "mask"}
        return [x for x in names if x not in cheap or self.load(x).ndim > 1]

    def others(self, but: str = "") -> list[Layer]:
        return [self.layer(name) for name in self.planes() if name != but]

    def contents(self, name: str) -> Contents:
        shape, others = self.numbers(name).shape, self.others(name)
        if len(shape) == 2 and not (self.dated and name.startswith("cum")):
            days = dates_in(self.path.name)[:2] or pair_of(self.tags.get("DATE12", ""))
            layers = [self.layer(name, dates=tuple(days))]
        elif self.dated:
            dates = self.dates(shape)
            # MintPy marks with False the interferograms that it has dropped.
            flags = self.arrays.get("dropifgram")
            kept = flags[...] if flags is not None and flags.shape == shape[:1] else [1] * shape[0]
            layers = [self.layer(name, (k,), dates=days) for k, days in enumerate(dates) if kept[k]]
            if "mask" in self.abouts and name != "mask" and self.load("mask").shape == shape:
                others += [self.layer("mask", (k,), dates=days) for k, days in enumerate(dates)]
        else:
            raise SceneError(f"{self.path}: is no time series; give `cum_m` with its `dates`")
        return Contents(self.path, self.grid(shape), layers, others)


def _lines(path: Path, lats: NDArray[Any], lons: NDArray[Any]) -> list[Any]:
    if (lats != lats[:, :1]).any() or (lons != lons[:1]).any():
        raise SceneError(f"{path}: its rows and columns do not run east and south; geocode it")
    return [lats[:, 0], lons[0]]


def date_of(name: object, value: Any) -> str:
    text = value.decode("ascii", "replace") if isinstance(value, bytes) else str(value)
    if not (found := dates_in(text.replace("/", "-"))):
        raise SceneError(f"{name}: {text!r} is not a date; use YYYY-MM-DD or YYYYMMDD")
    return found[0]


def open_named(path: Path) -> Named:
    if path.suffix.lower() in NUMPY:
        stored = open_arrays(path)
        return Named(path, dict.fromkeys(stored.members, Described()), cache(stored.__getitem__))
    import h5py

    arrays: dict[str, Any] = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            last = name.rpartition("/")[2].lower()
            arrays[name.lower() if last in arrays else last] = item
        if len(arrays) > MOST_ARRAYS:
            raise SceneError(f"{path}: has over the limit of {MOST_ARRAYS:,} arrays; split it")

    try:
        file = h5py.File(path, "r")
        file.visititems(collect)
        tags = _texts(file.attrs)
    except (OSError, RuntimeError, KeyError) as error:
        cause = first_line(error) if path.exists() else "no such file"
        raise SceneError(f"{path}: not HDF5 ({cause}); copy it again") from error
    abouts = licsar.described_arrays(arrays) or mintpy.described_arrays(arrays, tags) or {}
    for name in arrays.keys() - abouts.keys():
        own = tags | _texts(arrays[name].attrs)
        scale, offset, fill = (
            number(own, key) for key in ("scale_factor", "add_offset", "_FillValue")
        )
        units = own.get("units", own.get("UNIT", ""))
        abouts[name] = Described("", units, fill, scale or 1, offset or 0)
    return Named(path, {name: abouts[name] for name in arrays}, arrays.__getitem__, arrays, tags)


def _texts(attributes: Any) -> dict[str, str]:
    values = ((key, np.ravel(value)) for key, value in attributes.items())
    return {
        key: value[0].decode(errors="replace") if isinstance(value[0], bytes) else str(value[0])
        for key, value in values
        if value.size == 1
    }
