"""Saving polygons, so that a failure or a second run loses nothing else."""

import io
import json
import shutil
import sqlite3
import tempfile
import warnings
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ..crs import crs_of, on_earth
from ..errors import SceneError, first_line
from ..files.atomic import check_writable, staged_file, staged_folder
from ..files.paths import LAYER, split_choices
from .seams import Shapes
from .sources import SHAPEFILE_PARTS, beside, check_whole, refuse_url

DRIVERS = {
    ".geojson": "GeoJSON",
    ".json": "GeoJSON",
    ".gpkg": "GPKG",
    ".shp": "ESRI Shapefile",
    ".kml": "KML",
}
_FIELDS = ["class", "index", "area_km2"]
# Indexes and descriptions that QGIS, ArcGIS and GDAL add, and would trust for the new polygons.
_DERIVED = (
    *(".qix", ".qpj", ".sbn", ".sbx", ".fbn", ".fbx", ".ain", ".aih"),
    *(".ixs", ".mxs", ".idm", ".ind", ".shp.xml"),
)
_PICTURES = (".png", ".jpg", ".jpeg", ".asc", ".bil")


def crs_member(crs: Any) -> dict[str, Any]:
    """What GeoJSON needs to say that it is not of the Earth, in the form that GDAL reads."""
    if crs is None or on_earth(crs):
        return {}
    return {"crs": {"type": "name", "properties": {"name": crs_of(crs).to_wkt()}}}


def write_features(path: Path, features: Iterable[tuple[Any, Any]], crs: Any) -> None:
    """GeoJSON of pairs of a geometry and its properties."""
    listed = [{"type": "Feature", "properties": x, "geometry": shape} for shape, x in features]
    collection = {"type": "FeatureCollection", **crs_member(crs), "features": listed}
    with staged_file(path, ".geojson") as draft:
        draft.write_text(json.dumps(collection, ensure_ascii=False) + "\n", encoding="utf-8")


def check_target(given: Path) -> tuple[Path, str]:
    """The file and the layer to write, if writing them would harm nothing else."""
    path, choices = split_choices(given)
    suffix, layer = path.suffix.lower(), choices.get("layername", "").strip() or path.stem
    refuse_url(path)
    if suffix not in DRIVERS:
        raise SceneError(f"{path}: polygons cannot be saved so; use {', '.join(DRIVERS)}")
    if choices and (suffix != ".gpkg" or [*choices] != ["layername"]):
        raise SceneError(f"{given}: only a GeoPackage has a part to choose, with {LAYER}")
    check_writable(path)
    if suffix == ".shp" and path.parent.exists() and not path.exists():
        pictures = beside(path, _PICTURES)
        if pictures and beside(path, (".prj",)):
            raise SceneError(f"{path}: would replace the .prj of {pictures[0].name}; rename it")
    if suffix == ".gpkg":
        for name, columns in _tables(path).items():
            if name.casefold() != layer.casefold():
                continue
            if "tile_data" in columns or not (choices or {*_FIELDS} <= columns):
                raise SceneError(
                    f"{path}: its layer {name} is not lapilli's, and would be replaced; "
                    f"name a layer to write, as in {path.name}{LAYER}{name}_mapped"
                )
            layer = name
    return path, layer


def _tables(path: Path) -> dict[str, set[str]]:
    """The columns of each layer of a GeoPackage, be it of features, tiles or attributes."""
    if not path.exists() or not path.stat().st_size:
        return {}
    if any(x.stat().st_size for x in beside(path, (".gpkg-wal", ".gpkg-journal"))):
        raise SceneError(f"{path}: is being edited in another program; close it there first")
    query = "SELECT table_name, x.name FROM gpkg_contents, pragma_table_info(table_name) AS x"
    tables: dict[str, set[str]] = {}
    try:
        uri = f"{path.absolute().as_uri()}?immutable=1"
        with closing(sqlite3.connect(uri, uri=True)) as database:
            for table, column in database.execute(query):
                tables.setdefault(table, set()).add(column)
    except sqlite3.Error as error:
        raise SceneError(
            f"{path}: is not a GeoPackage that can be added to ({error}); write to another file"
        ) from error
    return tables


def save(given: Path, polygons: Shapes, columns: list[NDArray[Any]], crs: Any) -> None:
    """Write one layer. GDAL may not report a full disk, so its files are read back."""
    import pyogrio
    import shapely

    path, layer = check_target(given)
    suffix = path.suffix.lower()
    several = bool((shapely.get_type_id(polygons) != shapely.GeometryType.POLYGON).any())

    def write(target: Path | io.BytesIO) -> None:
        pyogrio.raw.write(
            target,
            shapely.to_wkb(polygons),
            columns,
            _FIELDS,
            layer=None if suffix == ".shp" else layer,
            driver=DRIVERS[suffix],
            geometry_type="MultiPolygon" if several else "Polygon",
            promote_to_multi=several and suffix == ".gpkg",
            crs=crs if isinstance(crs, str) else crs.to_wkt(),
        )

    try:
        if suffix not in (".gpkg", ".shp"):
            with warnings.catch_warnings(action="ignore"):  # of a name that XML cannot hold
                write(text := io.BytesIO())
            content = text.getvalue()
            if member := crs_member(crs):
                content = json.dumps({**json.loads(content), **member}).encode()
            with staged_file(path) as draft:
                draft.write_bytes(content)
            return
        # pyogrio reads a path as a URI, so it is given a plain one.
        with tempfile.TemporaryDirectory() as scratch:
            plain, earlier = Path(scratch) / f"draft{suffix}", {}
            if suffix == ".gpkg" and (earlier := _tables(path)):
                shutil.copyfile(path, plain)
            write(plain)
            try:
                check_whole(str(path), plain)
            except SceneError as error:
                raise OSError("only a part was written") from error
            about, _, saved, _ = pyogrio.raw.read(plain, layer=layer if suffix == ".gpkg" else 0)
            lost = earlier and earlier.keys() - _tables(plain).keys()
            if lost or not about["crs"] or sum(x is not None for x in saved) != len(polygons):
                raise OSError("what was written does not read back")
            _move(plain, path)
    except (RuntimeError, OSError) as error:
        raise SceneError(
            f"{path}: cannot write ({first_line(error)}); make room, or choose another path"
        ) from error


def _move(plain: Path, path: Path) -> None:
    if plain.suffix == ".gpkg":
        with staged_file(path) as draft:
            shutil.copyfile(plain, draft)
        return
    parts = {x: path if x == plain else path.with_suffix(x.suffix) for x in plain.parent.iterdir()}
    stale = beside(path, (*SHAPEFILE_PARTS, *_DERIVED)) if path.parent.exists() else []
    with staged_folder(path.parent, stale) as folder:
        for part, target in parts.items():
            shutil.copyfile(part, folder / target.name)
