"""Holding every engine to the interpreter, bit for bit."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field

import numpy as np

from ..edge import FlightModel, InputError
from ..edge.interpreter import Words
from ..export import Export
from ..export.job import UnsupportedError
from ..scenes import Scene
from ..scenes.insar import Interferogram, Patches, Series
from ..scenes.raster.tables import FeatureTable
from .engines.base import (
    HARSH,
    UNKNOWN,
    AuditedEngine,
    Engine,
    NumpyEngine,
    Outputs,
    Parameters,
    ProtocolError,
    traced_side,
)
from .engines.registry import ENGINES, TARGET_OF, open_engine
from .inputs import FEEDS
from .inputs.feed import Frame
from .runtime.progress import task
from .runtime.toolchain import MissingToolError

_USUAL = [name for name in ENGINES if name != "numpy"]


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
    """After a `fault`, every pixel of that frame counts as a mismatch.

    `unchecked` says what this check does not show, where the engine's name would suggest more.
    """

    compared: int = 0
    mismatches: int = 0
    first: Mismatch | None = None
    fault: str | None = None
    unchecked: str | None = None


@dataclass
class Comparison:
    """A check for each engine that ran, and the reason for each that could not."""

    engines: dict[str, EngineCheck] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)

    @property
    def passed(self) -> bool:
        """Something was compared, and nothing differed."""
        return bool(self.engines) and not any(check.mismatches for check in self.engines.values())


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
    feed, result = FEEDS[model.kind](model, scene, parameters, scene_levels), Comparison()
    runners, reference = dict[str, Engine](), NumpyEngine(model.graph)

    def run(frame: Frame) -> Outputs:
        with task("Running numpy"):
            expected = reference.run(frame.words, feed.parameters)
        for name, engine in runners.items():
            check = result.engines.setdefault(name, EngineCheck(unchecked=engine.unchecked))
            with task(f"Running {name}"):
                _compare(check, engine, frame, feed.parameters, expected)
        return expected

    with ExitStack() as stack:
        for name in dict.fromkeys(_USUAL if engines is None else engines):
            if engines is None and export and TARGET_OF.get(name) not in (None, *export.targets):
                result.skipped[name] = f"{export.folder} has no {TARGET_OF[name]} export"
                continue
            try:
                with task(f"Building {name}"):
                    engine = stack.enter_context(open_engine(model, name, export, HARSH))
                runners[name] = AuditedEngine(model.graph) if name == "numpy" else engine
            except (MissingToolError, UnsupportedError) as error:
                if engines is not None:
                    raise
                result.skipped[name] = str(error)
        if export and engines is None and not runners.keys() & TARGET_OF.keys():
            causes = "; ".join(
                result.skipped[n] for n in TARGET_OF if TARGET_OF[n] in export.targets
            )
            raise InputError(f"{export.folder}: none of its targets can be checked here: {causes}")
        deque(feed.results(run) if runners else (), 0)
    return result


def _compare(
    check: EngineCheck, engine: Engine, frame: Frame, parameters: Parameters, expected: Outputs
) -> None:
    """A pixel, a patch or an interferogram is a mismatch if any of its outputs differs."""
    graph, count = engine.graph, expected[engine.graph.outputs[0]].size
    check.compared += count
    try:
        found = engine.run(frame.words, parameters)
    except ProtocolError as error:
        check.mismatches, check.fault = check.mismatches + count, str(error)
        return
    names = sorted(found, key=lambda name: graph.probes[name].node)
    wrong = np.array([(found[name] != expected[name]).reshape(count, -1).any(1) for name in names])
    check.mismatches += int(wrong.any(0).sum())
    if wrong.any() and check.first is None:
        name, side = names[wrong.any(1).argmax()], traced_side(graph)
        want, got = np.atleast_2d(expected[name], found[name])
        y, x = np.argwhere(want != got)[0].tolist()
        place = frame.origin[0] + y * graph.stride, frame.origin[1] + x * graph.stride
        stage = graph.nodes[graph.probes[name].node].stage
        check.first = Mismatch(stage, name, *place, int(want[y, x]), int(got[y, x]))
        if frame.words.ndim == 3:
            y, x = (n * graph.stride // graph.period * graph.period for n in (y, x))
            square, corner = (
                frame.words[:, y : y + side, x : x + side],
                np.add(frame.origin, (y, x)),
            )
            check.first = (
                first_difference(engine, square, parameters, corner.tolist()) or check.first
            )


def first_difference(
    engine: Engine, square: Words, parameters: Parameters, centre: Sequence[int]
) -> Mismatch | None:
    """Trace the words around the cell at `centre`, and find the first probe that differs."""
    graph = engine.graph
    expected, found = (e.trace(square, parameters) for e in (NumpyEngine(graph), engine))
    for name in sorted(expected.keys() & found.keys(), key=lambda n: (graph.probes[n].node, n)):
        want, got = expected[name], found[name]
        wrong = np.argwhere((want != got) & (want != UNKNOWN) & (got != UNKNOWN)).tolist()
        if wrong:
            (y, x), node = wrong[0], graph.nodes[graph.probes[name].node]
            row, column = (
                c + n * node.stride - graph.halo for c, n in zip(centre, (y, x), strict=True)
            )
            return Mismatch(node.stage, name, row, column, int(want[y, x]), int(got[y, x]))
    return None
