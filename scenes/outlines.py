"""Polygons from vector files, laid on a raster's grid."""

from __future__ import annotations

import json
import math
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from affine import Affine
from numpy.typing import NDArray

from .errors import SceneError, first_line
from .grid import Floats, Grid, Window
from .text import read_text

VECTOR_SUFFIXES = (".geojson", ".json", ".shp", ".zip", ".gpkg", ".kml", ".kmz", ".fgb", ".gml")
_SEGMENTS = 256


@dataclass(frozen=True, eq=False)
class Outline:
    """Valid polygons in pixel coordinates. A pixel is inside if its centre is."""

    polygons: NDArray[Any]

    def mask(self, window: Window) -> NDArray[np.bool_]:
        from rasterio.features import rasterize

        origin = Affine.translation(window.left, window.top)
        burnt: NDArray[np.uint8] = rasterize(
            list(self.polygons), window.shape, transform=origin, dtype="uint8"
        )
        return burnt > 0


def read_outline(path: Path, grid: Grid) -> Outline:
    """Read every polygon of a vector file, in any CRS, and repair the invalid ones."""
    import shapely
    from pyproj import Transformer

    polygons, crs = _polygons(path)
    if not grid.located:
        raise SceneError(
            f"{path}: the image has no georeferencing to place it on; "
            "give the image a CRS, or use a label raster"
        )
    to_grid = Transformer.from_crs(crs or grid.crs, grid.crs, always_xy=True)

    def to_pixels(points: Floats) -> Floats:
        return np.column_stack(grid.to_pixels(*to_grid.transform(points[:, 0], points[:, 1])))

    # A long straight side is a curve in another projection.
    west, south, east, north = shapely.total_bounds(polygons)
    dense = shapely.segmentize(polygons, max(east - west, north - south) / _SEGMENTS)
    placed = shapely.transform(dense, to_pixels)
    bounds = shapely.bounds(placed)
    near = np.isfinite(bounds).all(1) & (bounds[:, 2:] > 0).all(1)
    near &= (bounds[:, 0] < grid.columns) & (bounds[:, 1] < grid.rows)
    if not near.any():
        remedy = "check that it is the right file" if crs else "add its CRS (a .prj file)"
        raise SceneError(f"{path}: lies wholly outside the image; {remedy}")
    return Outline(placed[near])


def _numeric(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_numeric, value))
    return isinstance(value, int | float) and math.isfinite(value)


def _source(path: Path) -> Path | bytes:
    """GDAL cannot read JSON in UTF-16, and drops a polygon with a bad corner without a word."""

    def check(table: dict[str, Any]) -> None:
        if table.get("type") in ("Polygon", "MultiPolygon") and not _numeric(
            table.get("coordinates")
        ):
            raise SceneError(f"{path}: has a coordinate that is not a number; correct it")

    if path.suffix.lower() not in (".geojson", ".json") or not path.is_file():
        return path
    content = path.read_bytes()
    content = read_text(path).encode() if 0 in content[:4] else content
    with suppress(json.JSONDecodeError):  # GDAL is more lenient, and gives its own message
        json.loads(content.decode("utf-8-sig", "replace"), object_hook=check)
    return content


def _polygons(path: Path) -> tuple[NDArray[Any], str | None]:
    import pyogrio
    import shapely

    if not path.exists():
        raise SceneError(f"{path}: no such file; check the path")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # ring order, which is repaired below
            about, _, shapes, _ = pyogrio.raw.read(_source(path), columns=[], force_2d=True)
    except RuntimeError as error:
        raise SceneError(
            f"{path}: cannot be read as outlines ({first_line(error)}); "
            "give GeoJSON, a GeoPackage, or a shapefile with its .shx and .prj"
        ) from error
    parts = shapely.from_wkb([] if shapes is None else shapes, on_invalid="fix")
    parts = shapely.make_valid(parts, method="structure", keep_collapsed=False)
    while np.any(shapely.get_type_id(parts) > shapely.GeometryType.POLYGON):
        parts = shapely.get_parts(parts)
    polygons = parts[shapely.area(parts) > 0]
    if not len(polygons):
        raise SceneError(f"{path}: holds no polygons; draw the outlines as areas, not lines")
    return polygons, about["crs"]
