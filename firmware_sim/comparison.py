"""Holding every engine to the interpreter, bit for bit."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from ..edge import FlightModel
from ..edge.interpreter import Words
from ..edge.monitor import Monitor
from ..export import Export
from ..export.target import UnsupportedError
from ..scenes import Scene
from ..scenes.insar import Interferogram, Patches, Series
from ..scenes.tables import FeatureTable
from .detection import patch_words, views
from .engine import HARSH, UNKNOWN, Engine, NumpyEngine, Outputs, Parameters, ProtocolError
from .feed import Feed
from .monitor_engines import open_monitor
from .progress import task, track
from .registry import ENGINES, TARGET_OF, open_engine
from .tables import table_block, table_frames
from .toolchain import MissingToolError
from .watching import updates

T = TypeVar("T")


@dataclass(frozen=True)
class Mismatch:
    """The earliest signal that is wrong on the way to the first wrong output pixel."""

    stage: str
    signal: str
    row: int
    column: int
    expected: int
    found: int

    def __str__(self) -> str:
        return (
            f"first at stage {self.stage}, signal {self.signal}, row {self.row}, "
            f"column {self.column}: expected {self.expected}, found {self.found}"
        )


@dataclass
class EngineCheck:
    """After a `fault` of the interface, every pixel of that strip counts as a mismatch."""

    compared: int = 0
    mismatches: int = 0
    first: Mismatch | None = None
    fault: str | None = None


@dataclass
class Comparison:
    """A check for each engine that ran, and the reason for each that could not."""

    engines: dict[str, EngineCheck] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)

    @property
    def passed(self) -> bool:
        return not any(check.mismatches for check in self.engines.values())


def compare_engines(
    model: FlightModel,
    scene: Scene | Patches | Interferogram | FeatureTable | Series,
    engines: Iterable[str] | None = None,
    *,
    export: Export | None = None,
    scene_levels: bool | None = None,
    parameters: Mapping[str, int] | None = None,
) -> Comparison:
    """Run engines over a scene, interferograms, a table or a series, and compare each with NumPy.

    With no `engines`, all that can run here do. The artefacts come from `export`, or are exported
    afresh. The RTL is stalled on both sides, reset in mid-frame, and given two frames.
    """
    if isinstance(scene, Series):
        return _compare_monitors(model, scene, engines, export)
    graph, result, halo = model.graph, Comparison(), model.graph.halo
    blocks: Iterable[tuple[Words, tuple[int, int]]]
    if isinstance(scene, Scene):
        feed = Feed(model.sensor, scene)
        feed.warn()
        values, strips = feed.parameters(graph, scene_levels, parameters), feed.strips(halo)
        blocks = (
            (feed.words(s.grown(halo)), (s.top, 0)) for s in track(strips, "Comparing engines")
        )
    elif isinstance(scene, FeatureTable):
        values, strips = graph.parameter_values(parameters), list(scene.strips())
        blocks = (
            (words, (strip.top, 0))
            for strip in track(strips, "Comparing engines")
            for words in table_frames(model, table_block(model, scene, strip), strip.shape[1])
        )
    else:
        values = graph.parameter_values(parameters)
        blocks = (
            (patch_words(model, view.cycles), (int(view.rows[halo]), int(view.columns[halo])))
            for view in views(model, scene)
        )
    with ExitStack() as stack:
        runners = _opened(
            stack, result, engines, export, lambda n: open_engine(model, n, export, HARSH)
        )
        for words, origin in blocks if runners else ():
            with task("Running numpy"):
                expected = NumpyEngine(graph).run(words, values)
            for name, runner in runners.items():
                with task(f"Running {name}"):
                    check = result.engines.setdefault(name, EngineCheck())
                    _compare(check, runner, words, values, expected, origin)
    return result


def _opened(
    stack: ExitStack,
    result: Comparison,
    engines: Iterable[str] | None,
    export: Export | None,
    opener: Callable[[str], AbstractContextManager[T]],
) -> dict[str, T]:
    """Those that were asked for; or else all that can run, with the rest noted in `result`."""
    runners = {}
    for name in dict.fromkeys([n for n in ENGINES if n != "numpy"] if engines is None else engines):
        if engines is None and export and TARGET_OF.get(name) not in (None, *export.targets):
            result.skipped[name] = f"{export.folder} has no {TARGET_OF[name]} export"
            continue
        try:
            with task(f"Building {name}"):
                runners[name] = stack.enter_context(opener(name))
        except (MissingToolError, UnsupportedError) as error:
            if engines is not None:
                raise
            result.skipped[name] = str(error)
    return runners


def _compare_monitors(
    model: FlightModel, series: Series, engines: Iterable[str] | None, export: Export | None
) -> Comparison:
    """An interferogram is a mismatch if any result differs, or any value of the next state."""
    monitor, result = Monitor(model.graph), Comparison()
    places = monitor.places([*monitor.results, *monitor.state])
    with ExitStack() as stack:
        # The default engine is the flight C too, so only `c99` needs to be that of the export.
        runners = _opened(
            stack,
            result,
            engines,
            export,
            lambda n: open_monitor(model, n, None if n == "c" else export),
        )
        for row, (taken, expected, _) in enumerate(updates(model, series, monitor.update)):
            for name, update in runners.items():
                check, found = result.engines.setdefault(name, EngineCheck()), update(taken)
                wrong = np.flatnonzero(found != expected).tolist()
                check.compared, check.mismatches = row + 1, check.mismatches + bool(wrong)
                if wrong and check.first is None:
                    signal, place = next(x for x in places.items() if wrong[0] < x[1].stop)
                    seen = int(expected[wrong[0]]), int(found[wrong[0]])
                    check.first = Mismatch("update", signal, row, wrong[0] - place.start, *seen)
    return result


def _compare(
    check: EngineCheck,
    engine: Engine,
    words: Words,
    parameters: Parameters,
    expected: Outputs,
    origin: tuple[int, int],
) -> None:
    """A pixel, or a patch, is a mismatch if any output differs."""
    graph, pixels = engine.graph, expected[engine.graph.outputs[0]].size
    check.compared += pixels
    try:
        found = engine.run(words, parameters)
    except ProtocolError as error:
        check.mismatches, check.fault = check.mismatches + pixels, str(error)
        return
    wrong = np.array([found[name] != expected[name] for name in found])
    check.mismatches += int(wrong.any(0).sum())
    if wrong.any() and check.first is None:
        k, y, x = np.argwhere(wrong)[0].tolist()
        name, place = graph.outputs[k], (origin[0] + y, origin[1] + x)
        square = words[:, y : y + 2 * graph.halo + 1, x : x + 2 * graph.halo + 1]
        seen = int(expected[name][y, x]), int(found[name][y, x])
        check.first = first_difference(engine, square, parameters, place) or Mismatch(
            graph.nodes[graph.output_nodes[k]].stage, name, *place, *seen
        )


def first_difference(
    engine: Engine, square: Words, parameters: Parameters, centre: tuple[int, int]
) -> Mismatch | None:
    """Trace the words around the pixel at `centre`, and find the first probe that differs."""
    graph = engine.graph
    expected, found = (e.trace(square, parameters) for e in (NumpyEngine(graph), engine))
    for name in sorted(expected.keys() & found.keys(), key=lambda n: (graph.probes[n].node, n)):
        want, got = expected[name], found[name]
        wrong = np.argwhere((want != got) & (want != UNKNOWN) & (got != UNKNOWN)).tolist()
        if wrong:
            (y, x), stage = wrong[0], graph.nodes[graph.probes[name].node].stage
            row, column = centre[0] + y - graph.halo, centre[1] + x - graph.halo
            return Mismatch(stage, name, row, column, int(want[y, x]), int(got[y, x]))
    return None
