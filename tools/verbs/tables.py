"""Running an imported model over a table, or over a stack of feature rasters."""

from __future__ import annotations

import csv
from pathlib import Path

import numpy as np

from ...edge import NO_DATA, FlightModel, InputError
from ...firmware_sim.tables import Classifier, classify_strips, table_for
from ...scenes.atomic import staged_file
from ...scenes.tables import FeatureTable
from ...scenes.text import spreadsheet_text
from .. import summaries
from .images import write_map
from .options import Given


def opened(model: FlightModel, given: Given) -> FeatureTable:
    if given.units:
        raise InputError("an imported model takes its features as they stand; leave out --units")
    return table_for(model, given.only_file("features"))


def suffix(model: FlightModel, given: Given) -> str:
    return ".tif" if opened(model, given).raster else ".npy"


def simulate(
    model: FlightModel, given: Given, out: Path, engine: str | None, picture: Path | None = None
) -> str:
    table, kind = opened(model, given), out.suffix.lower()
    if picture or (kind in (".tif", ".tiff") and not table.raster):
        raise InputError(
            "an imported model gives no picture, and a table no map; write .npy or .csv"
        )
    runner: str | Classifier | None = engine
    if engine == "float":
        from ...training.imported.forest import forest_of

        runner = forest_of(model).answers
    options = {"engine": runner, "parameters": given.parameters, "drive": given.drive}
    strips = classify_strips(model, table, **options)  # type: ignore[arg-type]
    if table.raster and kind not in (".npy", ".csv"):
        return f"{summaries.classes(model, write_map(model, table.grid, strips, out))}\nWrote {out}"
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
    counts = np.bincount(found.ravel(), minlength=NO_DATA + 1)
    return f"{summaries.classes(model, counts.tolist())}\nWrote {out}"
