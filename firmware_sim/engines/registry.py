"""Engines by name."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from ...edge import FlightModel, Graph, InputError
from ...export import Export, export_model, uplink
from ...export.job import DEFAULT_WIDTH
from ..runtime.toolchain import MissingToolError, c_compiler
from .base import Drive, Engine, NumpyEngine
from .reloaded import ReloadedEngine
from .simd import FastEngine

_log = logging.getLogger(__name__)

TARGET_OF = {"c99": "c", "onnx": "onnx", "hls": "hls", "rtl": "rtl"}
"""The engines that run an export, and the target that each runs."""
ENGINES = ("c", "numpy", *TARGET_OF)
_FRAME_ROWS = 160


def _default_name() -> str:
    try:
        c_compiler()
    except MissingToolError:
        _log.warning("no C compiler was found, so NumPy runs, more slowly; install gcc or clang")
        return "numpy"
    return "c"


def default_engine(graph: Graph) -> Engine:
    """The fast simulator, or NumPy where there is no compiler."""
    return FastEngine(graph) if _default_name() == "c" else NumpyEngine(graph)


@contextmanager
def open_engine(
    model: FlightModel,
    name: str | None = None,
    export: Export | None = None,
    drive: Drive | None = None,
) -> Iterator[Engine]:
    """An engine for a model. One that runs an artefact takes it from `export`, or exports it.

    `drive` is how the test bench of the `rtl` engine treats the core.
    """
    graph, name = model.graph, name or _default_name()
    if name not in ENGINES:
        raise InputError(f"unknown engine {name!r}; choose from {', '.join(ENGINES)}")
    if name == "c" and model.kind == "series":
        with open_engine(model, "c99") as engine:
            engine.unchecked = "a simulator, as a monitor has none; this is its flight C, made anew"
            yield engine
    elif name not in TARGET_OF:
        yield FastEngine(graph) if name == "c" else NumpyEngine(graph)
    else:
        with tempfile.TemporaryDirectory(prefix="lapilli-") as scratch:
            width, lines = max(DEFAULT_WIDTH, 4 * graph.halo), 2 * graph.halo + _FRAME_ROWS
            targets = [TARGET_OF[name]]
            export = export or export_model(model, scratch, targets, width=width, lines=lines)
            yield _artefact(model, name, export, drive)


def _artefact(model: FlightModel, name: str, export: Export, drive: Drive | None) -> Engine:
    from .compiled import CompiledEngine
    from .flight_c import FlightCEngine
    from .hls import HlsEngine
    from .onnx import OnnxEngine
    from .verilator import RtlEngine

    if export.checksum != model.graph.checksum and not export.room:
        raise InputError(f"{export.folder}: was exported from another model; export this one")
    if not (export.folder / (target := TARGET_OF[name])).is_dir():
        raise InputError(f"{export.folder}: has no {target} folder; export with --to {target}")
    upload = uplink(model, export) if export.room else None
    graph = upload.graph if upload else model.graph
    engine: CompiledEngine | OnnxEngine
    if name == "onnx":
        engine = OnnxEngine(graph, export)
    elif name == "rtl":
        engine = RtlEngine(graph, export, drive or Drive())
    else:
        engine = {"c99": FlightCEngine, "hls": HlsEngine}[name](graph, export)
    engine.upload = upload
    return ReloadedEngine(model.graph, engine) if upload else engine
