"""What a deformation detector found: as a table, as GeoJSON, and drawn on the fringes."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

import shapely
from matplotlib.patches import Rectangle

from ...edge.detectors.deformation import EDGES
from ...firmware_sim.inputs.patch import Detection
from ...scenes import Grid, Window
from ...scenes.crs import degrees_of
from ...scenes.files.text import spreadsheet_text, write_csv
from ...scenes.grid import Floats
from ...scenes.insar import Interferogram
from ...scenes.vector.saving import write_features
from ...scenes.vector.seams import cut_at_antimeridian
from .drawings import map_axes, show, thinned


def write_table(
    path: Path,
    classes: Sequence[str],
    found: Sequence[Detection | None],
    dates: Sequence[date] = (),
) -> None:
    """The interferograms of a series lie between `dates`."""

    def row(one: Detection | None) -> list[object]:
        name, chance = (
            ("no data", "") if one is None else (classes[one.kind], repr(one.probability))
        )
        return [spreadsheet_text(name), chance, *((one and one.box) or [""] * len(EDGES))]

    heads = ["index", "class", "p_deformation", *EDGES, *("start", "end") * bool(dates)]
    rows = ([k, *row(one), *map(str, dates[k : k + 2])] for k, one in enumerate(found))
    write_csv(path, [heads, *rows])


def write_boxes(path: Path, grid: Grid, classes: Sequence[str], found: Sequence[Detection]) -> None:
    """In the CRS that polygons are written in; or columns and rows, if the grid is not located."""
    crs = degrees_of(grid.crs) if grid.located else None

    def geometry(box: Window) -> Any:
        polygon = shapely.Polygon(grid.ring(box))
        return (cut_at_antimeridian(polygon, crs) if crs else polygon).__geo_interface__

    def properties(one: Detection, box: Window) -> dict[str, Any]:
        edges = dict(zip(EDGES, box, strict=True))
        return {"class": classes[one.kind], "p_deformation": one.probability, **edges}

    write_features(path, ((geometry(x.box), properties(x, x.box)) for x in found if x.box), crs)


def draw_fringes(
    axes: Any,
    cycles: Floats,
    shape: tuple[int, int],
    classes: Sequence[str],
    found: Sequence[Detection],
) -> None:
    show(axes, shape, cycles % 1, cmap="twilight", vmin=0, vmax=1)
    for one in found:
        if box := one.box:
            for colour, width in (("black", 3.2), ("#ffe000", 1.6)):
                style = {"fill": False, "edgecolor": colour, "linewidth": width}
                axes.add_patch(Rectangle((box.left, box.top), *box.shape[::-1], **style))  # type: ignore[arg-type]
            label = {"facecolor": "#ffe000", "edgecolor": "none", "pad": 1.5}
            text = f"{classes[one.kind]} {one.probability:.2f}"
            axes.text(box.left, box.top, text, va="top", bbox=label)


def write_picture(
    path: Path, source: Interferogram, classes: Sequence[str], found: Sequence[Detection]
) -> None:
    with map_axes(path, source.grid, Path(source.name).name) as axes:
        cycles = thinned(source.grid, source.read)
        draw_fringes(axes, cycles, source.grid.whole.shape, classes, found)
        axes.figure.colorbar(axes.images[0], shrink=0.5, label="phase, cycles")
