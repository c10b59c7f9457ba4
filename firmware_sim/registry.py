"""Engines by name."""

from __future__ import annotations

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..edge import FlightModel, Graph, InputError
from ..export import Export, export_model
from ..export.target import DEFAULT_WIDTH
from .engine import Drive, Engine, NumpyEngine
from .fast import FastEngine
from .toolchain import MissingToolError

_log = logging.getLogger(__name__)

TARGET_OF = {"c99": "c", "onnx": "onnx", "hls": "hls", "rtl": "rtl"}
"""The engines that run an export, and the target that each runs."""
ENGINES = ("c", "numpy", *TARGET_OF)
_FRAME_ROWS = 160


def default_engine(graph: Graph) -> Engine:
    """The fast simulator, or NumPy where there is no compiler."""
    try:
        return FastEngine(graph)
    except MissingToolError:
        _log.warning("no C compiler was found, so NumPy runs, more slowly; install gcc or clang")
        return NumpyEngine(graph)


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
    graph = model.graph
    if graph.pixels:
        raise InputError("this model takes a time series; use `watch`")
    if name is None:
        yield default_engine(graph)
    elif name in ("c", "numpy"):
        yield FastEngine(graph) if name == "c" else NumpyEngine(graph)
    elif name not in TARGET_OF:
        raise InputError(f"unknown engine {name!r}; choose from {', '.join(ENGINES)}")
    elif export is None:
        with tempfile.TemporaryDirectory(prefix="lapilli-") as scratch:
            frame: dict[str, Any] = {
                "width": max(DEFAULT_WIDTH, 4 * graph.halo),
                "lines": 2 * graph.halo + _FRAME_ROWS,
            }
            yield _artefact(
                graph, name, export_model(model, scratch, [TARGET_OF[name]], **frame), drive
            )
    else:
        yield _artefact(graph, name, export, drive)


def check_export(graph: Graph, export: Export, target: str) -> None:
    if export.checksum != graph.checksum:
        raise InputError(f"{export.folder}: was exported from another model; export this one")
    if not (export.folder / target).is_dir():
        raise InputError(f"{export.folder}: has no {target} folder; export with --to {target}")


def _artefact(graph: Graph, name: str, export: Export, drive: Drive | None) -> Engine:
    from .artefacts import FlightCEngine, HlsEngine, OnnxEngine
    from .rtl import RtlEngine

    check_export(graph, export, TARGET_OF[name])
    if name == "onnx":
        return OnnxEngine(graph, export)
    if name == "rtl":
        return RtlEngine(graph, export, drive or Drive())
    return {"c99": FlightCEngine, "hls": HlsEngine}[name](graph, export)
