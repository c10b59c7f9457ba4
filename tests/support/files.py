"""Small rasters and outlines, written with rasterio and json alone."""

import json
import warnings

import numpy as np
import rasterio
from affine import Affine

UTM = {"crs": "EPSG:32633", "transform": Affine(10, 0, 500_000, 0, -10, 4_000_000)}


def write_raster(path, values, descriptions=(), place=UTM, tags=None, rescale=None, **profile):
    values = np.asarray(values).reshape(-1, *np.shape(values)[-2:])
    count, height, width = values.shape
    shape = {"count": count, "height": height, "width": width, "dtype": values.dtype}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(
            path, "w", **{"driver": "GTiff", **shape, **place, **profile}
        ) as dataset:
            dataset.write(values)
            dataset.update_tags(**(tags or {}))
            if descriptions:
                dataset.descriptions = descriptions
            if rescale:
                dataset.scales, dataset.offsets = ([value] * count for value in rescale)
    return path


def read_raster(path):
    with rasterio.open(path) as dataset:
        return dataset.read()


def write_polygon(path, *rings, crs=None):
    feature = {"type": "Feature", "properties": {}}
    feature["geometry"] = {"type": "Polygon", "coordinates": [[*r, r[0]] for r in rings]}
    collection = {"type": "FeatureCollection", "features": [feature]}
    if crs:
        collection["crs"] = {"type": "name", "properties": {"name": crs}}
    path.write_text(json.dumps(collection))
    return path


def ring(top, bottom, left, right):
    """The corners, in `UTM` coordinates, of a rectangle of pixels."""
    corners = [(left, top), (right, top), (right, bottom), (left, bottom)]
    return [list(UTM["transform"] @ corner) for corner in corners]
