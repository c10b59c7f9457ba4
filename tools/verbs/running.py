"""`simulate` and `verify`. Each kind of input has a module that opens it and writes the result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from types import ModuleType

from ...edge import FlightModel, InputError, load_model
from ...export import open_export
from ...firmware_sim import ENGINES, compare_engines
from ...firmware_sim.engine import Drive
from ...scenes import Scene
from ...scenes.polygons import check_polygons, write_polygons
from .. import summaries
from ..console import say, say_json
from .options import Given, check_output, choice

_KINDS = {
    "deformation": ".interferograms",
    "imported": ".tables",
    "fusion": ".tables",
    "unrest": ".series",
}


def kind_of(model: FlightModel) -> ModuleType:
    return import_module(_KINDS.get(model.method, ".images"), __package__)


def simulate(
    path: Path,
    given: Given,
    out: Path,
    engine: str | None = None,
    picture: Path | None = None,
    polygons: Path | None = None,
) -> None:
    for target in filter(None, (out, picture, polygons)):
        check_output(target, path, *given.images, *given.before)
    engine, model = checked_engine(given, engine), load_model(path)
    if given.state and not model.graph.pixels:
        raise InputError("only a monitor keeps a state; leave out --state")
    if polygons and kind_of(model).suffix(model, given) != ".tif":
        raise InputError("only a map has polygons; leave out --polygons")
    if polygons:
        check_polygons(polygons)
    say(kind_of(model).simulate(model, given, out, engine, picture))
    if polygons:
        say(f"Wrote {write_polygons(out, polygons):,} polygons to {polygons}")


def checked_engine(given: Given, engine: str | None) -> str | None:
    engine = choice("engine", engine, (*ENGINES, "float"))
    if given.drive != Drive() and engine != "rtl":
        raise InputError("stalls and waveforms are of the Verilog; add --engine rtl")
    if given.parameters and engine == "float":
        raise InputError("--set changes integer parameters; leave out --engine float")
    return engine


def verify(
    path: Path,
    given: Given,
    engines: Sequence[str] = (),
    export: Path | None = None,
    labels: Sequence[str] = (),
    area: Path | None = None,
    as_json: bool = False,
    attribute: str | None = None,
) -> bool:
    from ...training import compare_with_float

    asked = [
        choice("engine", e.strip(), (*ENGINES, "float"))
        for text in engines
        for e in text.split(",")
    ]
    # The simulator is C, but not the C that is exported, so asking for C checks both.
    names = [name for name in ENGINES if name in asked or (name == "c99" and "c" in asked)]
    model, levels = load_model(path), given.scene_levels
    source, truth = kind_of(model).opened(model, given), None
    if labels or area:
        if not isinstance(source, Scene):
            raise InputError(
                "only a map can be scored against labels; leave out --labels and --area"
            )
        from .images import labels_of

        truth = labels_of(model, source, labels, area, attribute)
    artefacts = open_export(export) if export else None
    comparison = compare_engines(
        model, source, names if asked else None, export=artefacts, scene_levels=levels
    )
    fidelity = compare_with_float(model, source, truth, scene_levels=levels)
    if as_json:
        say_json({"passed": comparison.passed, **asdict(comparison), "float": fidelity})
    else:
        say(summaries.verification(comparison, fidelity))
    return comparison.passed
