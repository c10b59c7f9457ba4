"""Rasters that GDAL cannot give, with as much of a rasterio dataset's interface as readers use."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from rasterio.enums import ColorInterp, MaskFlags

from ..errors import SceneError
from ..files.arrays import open_arrays
from ..grid import Floats, Grid, Window

Ranges = tuple[tuple[int, int], tuple[int, int]]
_LATTICE = 32


def declared(dataset: Any, index: int) -> list[float]:
    """The stored values that a band's tags call no data."""
    values = [dataset.nodatavals[index - 1]]
    with suppress(KeyError, ValueError):
        values += map(float, dataset.tags(index)["missing_value"].strip("{}").split(","))
    return [as_stored(dataset, index, value) for value in values if value is not None]


def as_stored(dataset: Any, index: int, value: float) -> float:
    """A decimal such as -99.9 equals no 32-bit pixel until it is rounded as they were."""
    with np.errstate(over="ignore"):
        return float(np.float32(value) if dataset.dtypes[index - 1] == "float32" else value)


def alphas(dataset: Any) -> list[int]:
    return [k for k, use in enumerate(dataset.colorinterp, 1) if use == ColorInterp.alpha]


def read_valid(dataset: Any, index: int, dtype: Any, tagged: bool, **place: Any) -> Floats:
    """Stored values, with NaN under every mask, and if `tagged` at the declared values."""
    values: Floats = dataset.read(index, **place, out_dtype=np.dtype(dtype))
    for hidden in masks(dataset, index, tagged, **place):
        values[hidden] = np.nan
    by_value = set(dataset.mask_flag_enums[index - 1]) == {MaskFlags.nodata}
    for value in declared(dataset, index)[by_value:] if tagged else ():
        values[values == value] = np.nan
    return values


def masks(dataset: Any, index: int, tagged: bool, **place: Any) -> Iterator[NDArray[np.bool_]]:
    """What each mask and alpha band hides; and if `tagged`, what GDAL takes for the no-data tag.

    GDAL heeds only one of a mask, a declared value and an alpha band, and not every alpha band.
    """
    while isinstance(dataset, Stack):
        dataset, index = dataset.parts[index - 1]
    flags = set(dataset.mask_flag_enums[index - 1])
    by_value = flags == {MaskFlags.nodata}
    if tagged if by_value else not flags & {MaskFlags.all_valid, MaskFlags.alpha}:
        yield dataset.read_masks(index, **place) == 0
    for alpha in set(alphas(dataset)) - {index}:
        yield ~(dataset.read(alpha, **place) > 0)


class _StandIn:
    def __init__(self, count: int, rows: int, columns: int, dtype: str) -> None:
        self.count, self.height, self.width = count, rows, columns
        self.indexes, self.dtypes = range(1, count + 1), [dtype] * count
        self.descriptions = self.units = [None] * count
        self.scales, self.offsets = [1.0] * count, [0.0] * count
        self.colorinterp = [ColorInterp.undefined] * count
        self.mask_flag_enums = [[MaskFlags.all_valid]] * count
        self.transform, self.crs, self.gcps = Affine.identity(), None, ((), None)
        self.nodata, self.nodatavals = None, [None] * count
        self.name = self.driver = ""

    def tags(self, _index: int = 0, ns: str | None = None) -> dict[str, str]:
        return {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def read(
        self, index: int, window: Ranges | None, out_shape: tuple[int, int] | None, out_dtype: Any
    ) -> NDArray[Any]:
        ranges = window or ((0, self.height), (0, self.width))
        rows, columns = (
            np.linspace(start, stop, size or stop - start, endpoint=False).astype(np.intp)
            for (start, stop), size in zip(ranges, out_shape or (0, 0), strict=True)
        )
        return self._values(index, rows, columns).astype(out_dtype, copy=False)

    def _values(self, index: int, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Floats:
        raise NotImplementedError


class ArrayRaster(_StandIn):
    """A `.npy` file of (rows, columns), or with its bands on the shorter of the outer axes."""

    def __init__(self, path: Path) -> None:
        self._arrays, self._held = open_arrays(path), None
        self._name = self._arrays.choose(["image"], "the image")
        stored = self._arrays[self._name]
        if stored.ndim not in (2, 3) or stored.dtype.kind not in "biufc" or not stored.size:
            raise SceneError(
                f"{path}: holds {stored.dtype} of shape {stored.shape}; "
                "give numbers as (rows, columns) or (bands, rows, columns)"
            )
        self._held = None if isinstance(stored, np.memmap) else stored
        count, rows, columns = self._planes().shape
        super().__init__(
            count, rows, columns, "uint8" if stored.dtype == bool else stored.dtype.name
        )

    def _planes(self) -> NDArray[Any]:
        """Mapped afresh each time, so that the pages which were read do not stay in memory."""
        stored = self._arrays[self._name] if self._held is None else self._held
        if stored.ndim == 2:
            return stored[None]
        return np.moveaxis(stored, 2, 0) if stored.shape[2] < stored.shape[0] else stored

    def _values(self, index: int, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Floats:
        return np.asarray(self._planes()[index - 1][np.ix_(rows, columns)])


class Stack:
    """Bands of datasets on one grid, each given as a dataset and an index, as one raster.

    `dates` has each band's, or "". Where the bands were picked from a raster, that is `whole`.
    Whatever else is asked for is that of the first dataset.
    """

    _EACH = ("dtypes", "units", "scales", "offsets", "colorinterp", "mask_flag_enums", "nodatavals")

    def __init__(
        self,
        parts: Sequence[tuple[Any, int]],
        names: Sequence[str | None],
        dates: Sequence[str],
        whole: Any = None,
    ) -> None:
        self.parts, self.descriptions, self.dates, self.whole = parts, names, dates, whole
        self.count, self.indexes = len(parts), range(1, len(parts) + 1)
        self.crs = parts[0][0].crs
        for key in self._EACH:
            held = {source: getattr(source, key) for source in {source for source, _ in parts}}
            setattr(self, key, [held[source][index - 1] for source, index in parts])
        self.nodata = self.nodatavals[0]

    def __getattr__(self, key: str) -> Any:
        return getattr(self.parts[0][0], key)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for source in {source for source, _ in self.parts}:
            source.__exit__(None, None, None)

    def tags(self, index: int = 0, ns: str | None = None) -> Any:
        source, own = self.parts[max(index - 1, 0)]
        return source.tags(index and own, ns=ns)

    def colormap(self, index: int) -> Any:
        source, own = self.parts[index - 1]
        return source.colormap(own)

    def read(self, index: int, **options: Any) -> Any:
        source, own = self.parts[index - 1]
        return source.read(own, **options)


class Resampled(_StandIn):
    """The nearest pixels of a dataset on another grid, for what GDAL's warper cannot do.

    That is a grid of control points, a CRS from a `.prj` file, masks of every form, and unless
    `tagged`, values despite their tag.
    """

    def __init__(self, dataset: Any, grid: Grid, tagged: bool = True) -> None:
        super().__init__(dataset.count, grid.rows, grid.columns, "float64")
        self._tagged = tagged
        self._dataset, self._grids = dataset, (grid, Grid.of(dataset))

    def _values(self, index: int, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Floats:
        from scipy.interpolate import make_interp_spline

        grid, source = self._grids
        # A spline through control points is slow and smooth, so it is taken on a lattice.
        down, across = (
            np.arange(x[0] // _LATTICE, x[-1] // _LATTICE + 2) * float(_LATTICE)
            for x in (rows, columns)
        )
        places = np.array(grid.pixels_in(source, *np.meshgrid(across, down)))
        if np.any(np.abs(np.diff(places[0])) > max(source.columns / 2, 4 * _LATTICE)):
            # No line may be drawn across the seam of a raster of the whole globe.
            places = np.array(grid.pixels_in(source, *np.meshgrid(columns + 0.5, rows + 0.5)))
        else:
            for axis, (knots, at) in enumerate(((down, rows), (across, columns)), 1):
                places = make_interp_spline(knots, places, 1, axis=axis, check_finite=False)(
                    at + 0.5
                )
        x, y = np.floor(places)
        inside = (x >= 0) & (x < source.columns) & (y >= 0) & (y < source.rows)
        values = np.full(inside.shape, np.nan)
        for start in range(0, len(columns), 1024):  # a turned strip has a large bounding box
            part = np.s_[:, start : start + 1024]
            i, j = (z[part][inside[part]].astype(np.intp) for z in (y, x))
            if len(i):
                held = Window(int(i.min()), int(i.max()) + 1, int(j.min()), int(j.max()) + 1)
                place = {"window": held.ranges, "out_shape": None}
                found = read_valid(self._dataset, index, float, self._tagged, **place)
                values[part][inside[part]] = found[i - held.top, j - held.left]
        return values
