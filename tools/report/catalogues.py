"""What a landform detector found: as a table, as GeoJSON, and drawn on the image."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ...edge.detectors.landforms import Peaks
from ...scenes import Grid, Scene
from ...scenes.crs import degrees_of, is_local
from ...scenes.files.text import write_csv
from ...scenes.vector.saving import write_features

SUFFIXES = (".csv", ".geojson", ".json")


def _columns(peaks: Peaks, grid: Grid, trained_metres: float) -> dict[str, list[Any]]:
    """The best peak first. An image that is not located is taken to have the model's pixel."""
    peaks = peaks.only(np.argsort(-peaks.score, kind="stable"))
    columns = {**peaks._asdict(), "detected": peaks.detected.astype(int)}
    columns["radius_m"] = np.round(peaks.radius * (grid.pixel_size() or trained_metres), 1)
    if grid.located and not is_local(grid.crs):
        places = grid.to_degrees(peaks.x + 0.5, peaks.y + 0.5) if len(peaks.x) else ((), ())
        columns["lon"], columns["lat"] = np.round(places, 6)
    return {name: values.tolist() for name, values in columns.items()}


def write_catalogue(path: Path, peaks: Peaks, grid: Grid, trained_metres: float) -> None:
    """GeoJSON has longitudes and latitudes on the image's own body; or else columns and rows."""
    columns = _columns(peaks, grid, trained_metres)
    rows = list(zip(*columns.values(), strict=True))
    if path.suffix.lower() == ".csv":
        write_csv(path, [list(columns), *rows])
        return
    axes, crs = (("lon", "lat"), degrees_of(grid.crs)) if "lon" in columns else (("x", "y"), None)
    named = (dict(zip(columns, row, strict=True)) for row in rows)
    points = (({"type": "Point", "coordinates": [x[axis] for axis in axes]}, x) for x in named)
    write_features(path, points, crs)


def draw_circles(axes: Any, circles: Iterable[Iterable[float]], **style: Any) -> None:
    """Each is x, y and radius, in pixels."""
    from matplotlib.patches import Circle

    for x, y, radius in circles:
        axes.add_patch(Circle((x + 0.5, y + 0.5), radius, fill=False, **style))


def draw_catalogue(path: Path, scene: Scene, peaks: Peaks) -> None:
    """A ring round each detection, over the scene's first band."""
    from .drawings import map_axes, show_scene

    found = peaks.only(peaks.detected)
    with map_axes(path, scene.grid, Path(scene.name).name) as axes:
        show_scene(axes, scene)
        draw_circles(axes, zip(found.x, found.y, found.radius, strict=True), edgecolor="#ffe000")
