"""Running a model of features over a table, or over a stack of rasters."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..edge import NO_DATA, FlightModel, InputError
from ..edge.interpreter import Words
from ..scenes import Window
from ..scenes.grid import Floats
from ..scenes.tables import FeatureTable, open_table
from .engine import Drive
from .progress import track
from .registry import open_engine

LINE = 1024
Classifier = Callable[[Floats], NDArray[np.uint8]]


def table_for(model: FlightModel, source: Any) -> FeatureTable:
    if not model.sensor.columns:
        raise InputError("this model does not take a table; use a model from `lapilli import`")
    return open_table(source, [column.name for column in model.sensor.columns])


def table_block(model: FlightModel, table: FeatureTable, strip: Window) -> Floats:
    """A strip as (rows, features); or as padded planes, if the model looks at neighbours."""
    if not model.graph.halo:
        return table.read(strip)
    if not table.raster:
        raise InputError(f"{table.name}: this model looks at neighbours; give it a raster")
    return table.planes(strip.grown(model.graph.halo))


def table_frames(model: FlightModel, rows: Floats, columns: int = 1) -> list[Words]:
    """A block's words as frames: in a raster's own lines, or in lines of `LINE` and a short one."""
    if rows.ndim == 3:
        return [model.sensor.table_words(rows.reshape(len(rows), -1)).reshape(rows.shape)]
    words, width = model.sensor.table_words(rows.T), columns if columns > 1 else LINE
    whole, rest = np.split(words, [len(rows) - len(rows) % width], 1)
    return [
        x for x in (whole.reshape(len(words), len(rows) // width, width), rest[:, None]) if x.size
    ]


def classify_strips(
    model: FlightModel,
    table: FeatureTable,
    *,
    engine: str | Classifier | None = None,
    parameters: Mapping[str, int] | None = None,
    drive: Drive | None = None,
) -> Iterator[tuple[Window, NDArray[np.uint8]]]:
    """Yield class indices a strip at a time. A raster's pixel with no feature at all has none."""
    if not callable(engine):
        with open_engine(model, engine, drive=drive) as runner:

            def answers(rows: Floats) -> NDArray[np.uint8]:
                results = (runner.run(words, parameters) for words in table_frames(model, rows))
                return np.concatenate([result["classes"].ravel() for result in results])

            yield from classify_strips(model, table, engine=answers)
        return
    for strip in track(list(table.strips()), "Classifying"):
        block = table_block(model, table, strip)
        found = engine(block).astype(np.uint8).ravel()
        if table.raster and block.ndim == 2:
            found[np.isnan(block).all(1)] = NO_DATA
        yield strip, found.reshape(strip.shape)


def classify(model: FlightModel, rows: Any, **options: Any) -> NDArray[np.uint8]:
    """The class index of each row of an array, a data frame or a file; or a raster's class map."""
    table = table_for(model, rows)
    found = np.concatenate([classes for _, classes in classify_strips(model, table, **options)])
    return found if table.raster else found.ravel()
