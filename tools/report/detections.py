"""What a deformation detector found: as a table, as GeoJSON, and drawn on the fringes."""

from __future__ import annotations

import csv
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.patches import Rectangle

from ...edge.deformation import EDGES
from ...firmware_sim.detection import Detection
from ...scenes import Grid
from ...scenes.grid import Floats
from ...scenes.insar import Interferogram
from ...scenes.text import spreadsheet_text
from .drawings import map_axes, show, thinned


def write_table(path: Path, classes: Sequence[str], found: Sequence[Detection | None]) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        table = csv.writer(stream)
        table.writerow(["index", "class", "p_deformation", *EDGES])
        for index, one in enumerate(found):
            answer = ["no data", ""] if one is None else [classes[one.kind], repr(one.probability)]
            box = (one and one.box) or [""] * len(EDGES)
            table.writerow([index, spreadsheet_text(answer[0]), answer[1], *box])


def write_boxes(path: Path, grid: Grid, classes: Sequence[str], found: Sequence[Detection]) -> None:
    """Longitude and latitude; or columns and rows, if the grid is not located."""
    features = [
        {
            "type": "Feature",
            "properties": {
                "class": classes[one.kind],
                "p_deformation": one.probability,
                **dict(zip(EDGES, one.box, strict=True)),
            },
            "geometry": {"type": "Polygon", "coordinates": [grid.ring(one.box)]},
        }
        for one in found
        if one.box
    ]
    collection = {"type": "FeatureCollection", "features": features}
    path.write_text(json.dumps(collection, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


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
