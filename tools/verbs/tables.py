"""Running a model of features over a table, a stack of rasters, or the sources of a fusion."""

from __future__ import annotations

import csv
from pathlib import Path

import numpy as np

from ...edge import NO_DATA, FlightModel, InputError
from ...firmware_sim.tables import Classifier, classify_strips, table_for
from ...scenes import Scene
from ...scenes.atomic import staged_file
from ...scenes.tables import FeatureTable
from ...scenes.text import spreadsheet_text
from .. import summaries
from .images import write_map
from .options import Given, wrote


def opened(model: FlightModel, given: Given) -> FeatureTable:
    if given.units:
        raise InputError("this model takes its features as they stand; leave out --units")
    path = given.only_file("sources" if model.method == "fusion" else "features")
    if model.method == "fusion" and path.suffix.lower() == ".toml":
        from ...training import open_sources

        return open_sources(model, path)
    return table_for(model, path)


def suffix(model: FlightModel, given: Given) -> str:
    return ".tif" if opened(model, given).raster else ".npy"


def simulate(
    model: FlightModel, given: Given, out: Path, engine: str | None, picture: Path | None = None
) -> str:
    table, kind = opened(model, given), out.suffix.lower()
    mapping = table.raster and kind not in (".npy", ".csv")
    if not mapping and (picture or kind in (".tif", ".tiff")):
        raise InputError("a table gives no map and no picture; write .npy or .csv alone")
    runner: str | Classifier | None = engine
    if engine == "float":
        from ...training.table_fidelity import float_classifier

        runner = float_classifier(model)
    options = {"engine": runner, "parameters": given.parameters, "drive": given.drive}
    strips = classify_strips(model, table, **options)  # type: ignore[arg-type]
    if mapping:
        counts = write_map(model, table.grid, strips, out)
        if picture:
            from ..report.drawings import draw_class_map

            draw_class_map(
                picture, out, Scene(table.name, (), table.grid, lambda w: table.planes(w)[:1])
            )
        return f"{summaries.classes(model, counts)}\n{wrote(out, picture)}"
    found = np.concatenate([classes for _, classes in strips])
    with staged_file(out) as draft:
        if kind == ".csv":
            names = dict(enumerate(map(spreadsheet_text, model.classes)))
            with draft.open("w", encoding="utf-8", newline="") as stream:
                rows = ((k, names.get(k, "")) for k in found.ravel().tolist())
                csv.writer(stream).writerows([("class_index", "class"), *rows])
        else:
            with draft.open("wb") as binary:
                np.save(binary, found if table.raster else found.ravel())
    counts = np.bincount(found.ravel(), minlength=NO_DATA + 1).tolist()
    return f"{summaries.classes(model, counts)}\nWrote {out}"
