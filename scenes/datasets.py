"""Opening and reading raster files, with errors that a user can act on."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from .errors import SceneError, first_line
from .grid import Floats, Grid, Window


def open_dataset(path: Path, mode: str = "r", **profile: Any) -> Any:
    """`rasterio.open`. A file with no georeferencing is ordinary here."""
    if mode == "r" and not path.exists():
        raise SceneError(f"{path}: no such file; check the path")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            return rasterio.open(path, mode, **profile)
    except RasterioError as error:
        if mode != "r":
            raise
        raise SceneError(
            f"{path}: not a raster that GDAL can open; give a GeoTIFF, or a JPEG with a world file"
        ) from error


def on_grid(dataset: Any, grid: Grid, path: Path) -> Any:
    """The dataset itself if it lies on `grid`, otherwise a view of it that does."""
    from rasterio.vrt import WarpedVRT

    own = Grid.of(dataset)
    if own.aligns_with(grid):
        return dataset
    if not (own.located and grid.located) or own.gcps or grid.gcps:
        raise SceneError(
            f"{path}: its grid of {own.columns} x {own.rows} pixels is not the image's, of "
            f"{grid.columns} x {grid.rows}, and they have no map projection; co-register them first"
        )
    # Nearest neighbour, because interpolation would smooth the speckle and mix class indices.
    return WarpedVRT(dataset, **grid.profile, dtype="float64", nodata=np.nan)


def read_band(
    dataset: Any,
    index: int,
    path: Path,
    window: Window | None = None,
    most: int | None = None,
    dtype: type = float,
) -> Floats:
    """Stored values, with NaN where the file marks no data. `most` thins each side to that size."""
    shape = None if most is None else (min(dataset.height, most), min(dataset.width, most))
    place = {"window": None if window is None else window.ranges, "out_shape": shape}
    try:
        values: Floats = dataset.read(index, **place, out_dtype=np.dtype(dtype))
        if dataset.mask_flag_enums[index - 1] != [rasterio.enums.MaskFlags.all_valid]:
            values[dataset.read_masks(index, **place) == 0] = np.nan
    except RasterioError as error:
        raise SceneError(
            f"{path}: its pixels cannot be read ({first_line(error)}); copy the file again"
        ) from error
    return values
