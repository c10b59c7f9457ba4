"""Running a monitor over a time series, and sizing its sources."""

from __future__ import annotations

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...edge import FlightModel, InputError, load_model
from ...firmware_sim import watch
from ...scenes.atomic import staged_file
from ...scenes.insar import Series, open_series
from .. import summaries
from ..console import say, say_json
from .options import Given, check_output, choice, noted, wrote


def opened(model: FlightModel, given: Given) -> Series:
    if given.before or given.thresholds or given.settings:
        raise InputError(
            "a monitor takes a time series; leave out --before, --thresholds and --set"
        )
    return noted(open_series(given.images, given.units, model.sensor.wavelength))


def suffix(_model: FlightModel, _given: Given) -> str:
    return ".csv"


def _write_rows(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    with staged_file(path) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.DictWriter(
            stream, list(rows[0]) if rows else ["start", "end", "sigma", "alert"]
        )
        writer.writeheader()
        writer.writerows(rows)


def simulate(
    model: FlightModel, given: Given, out: Path, engine: str | None, picture: Path | None = None
) -> str:
    if out.suffix.lower() in (".tif", ".tiff", ".png"):
        raise InputError(f"{out}: a monitor gives a table, not a map; write to a .csv file")
    if given.state and (engine == "float" or given.state.resolve() == out.resolve()):
        raise InputError("--state needs a file of its own, and an engine other than float")
    if engine == "float":
        from ...training.unrest.detector import watch_in_float

        rows = watch_in_float(model, opened(model, given))
    else:
        rows = watch(model, opened(model, given), engine=engine, state=given.state)
    _write_rows(out, rows)
    if picture and rows:
        from ..report.drawings import png
        from ..report.unrest import courses_size, draw_courses

        with png(picture, courses_size(model)) as figure:
            draw_courses(figure, model, rows)
    return f"{summaries.alerts(rows)}\n{wrote(out, picture)}"


def source(
    path: Path,
    number: int,
    shape: str,
    given: Given,
    out: Path | None,
    picture: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    from ...training import fit_source

    for target in filter(None, (out, picture)):
        check_output(target, path, *given.images)
    model, shape = load_model(path), choice("shape", shape, ("mogi", "sill")) or shape
    rows = watch(model, opened(model, given)) if given.images else None
    fit = fit_source(model, number, shape, rows=rows, **options)
    if out:
        _write_rows(out, fit.rows)
    if picture:
        from ..report.drawings import png
        from ..report.unrest import draw_fit

        with png(picture, (9, 6)) as figure:
            draw_fit(figure, fit)
    if as_json:
        keys = ("shape", "values", "errors", "explained", "rows")
        say_json({key: getattr(fit, key) for key in keys})
        return
    found = [(name.replace("_", " "), x, fit.errors.get(name)) for name, x in fit.values.items()]
    found += [
        (f"{name} by {last['date']}, {unit}", last[f"{name}_{key}"], last[f"{name}_error_{key}"])
        for last in fit.rows[-1:]
        for name, key, unit in (("volume", "m3", "m^3"), ("pressure", "pa", "Pa"))
    ]
    say(summaries.table([(shape, "value", "standard error"), *found]))
    doubt = "; it may be atmosphere, or a mixture" * (fit.explained < 0.8)
    say(f"The model explains {fit.explained:.0%} of the map{doubt}.")
    if out or picture:
        say(wrote(out, picture))
