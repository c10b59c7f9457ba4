"""A monitor's update, by the interpreter or by an exported artefact."""

from __future__ import annotations

import ctypes
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..edge import FlightModel, InputError
from ..edge.monitor import Monitor
from ..edge.ops import Ints
from ..export import Export, export_model
from ..export.target import UnsupportedError
from ..scenes.errors import first_line
from .engine import address
from .registry import TARGET_OF, check_export
from .toolchain import BuildError, MissingToolError, c_compiler, cached, digest, require, run_tool

Update = Callable[[Ints], Ints]
"""From one row to the next. See `Monitor`."""
ENGINES = ("c", "onnx", "hls")


def _library(folder: Path, command: list[str], product: str) -> ctypes.CDLL:
    def build(scratch: Path) -> Path:
        copy = Path(shutil.copytree(folder, scratch / "copy"))
        run_tool(command, copy, str(folder))
        return copy / product

    sources = sorted(p for p in folder.rglob("*") if p.suffix in (".c", ".cpp", ".h", ".sh"))
    return ctypes.CDLL(str(cached(f"monitor-{digest([*command, *sources])}", build)))


def _c(monitor: Monitor, folder: Path) -> Update:
    flags = ["-std=c99", "-O2", "-shared", "-fPIC", "lapilli.c", "-o", "flight.so"]
    function = _library(folder, [*c_compiler(), *flags], "flight.so").lapilli_update

    def update(row: Ints) -> Ints:
        days, mode = row[:2].tolist()
        words, state = row[monitor.taken["word"]], row[-monitor.state_size :].astype(np.int32)
        words16, results = words.astype(np.uint16), np.zeros(len(monitor.results), np.int32)
        function(address(state), address(words16), days, mode, address(results))
        return np.concatenate([results, state]).astype(np.int64)

    return update


def _onnx(_monitor: Monitor, folder: Path) -> Update:
    import onnxruntime

    try:
        session = onnxruntime.InferenceSession(folder / "pipeline.onnx")
    except Exception as error:  # onnxruntime's errors share no base
        raise BuildError(f"{folder}: does not load ({first_line(error)}); export again") from error
    return lambda row: session.run(None, {"words": row[None].astype(np.int32)})[0][0].astype(
        np.int64
    )


def _hls(monitor: Monitor, folder: Path) -> Update:
    """The layer gives the dot products, and the interpreter all the rest."""
    from ..export.hls.project import LIBRARY, PROJECT
    from ..export.monitor.hls import dot_products

    require("g++", "hls4ml's C simulation")
    function = _library(folder, ["bash", "build_lib.sh"], LIBRARY)[f"{PROJECT}_double"]
    dots = list(dot_products(monitor.graph))

    def update(row: Ints) -> Ints:
        filled = monitor.values(row)[monitor.graph.probes["filled"].node].astype(np.float64)
        function(address(filled), address(sums := np.zeros(len(dots))))
        return monitor.update(row, dict(zip(dots, sums.astype(np.int64)[:, None], strict=True)))

    return update


@contextmanager
def open_monitor(
    model: FlightModel, name: str | None = None, export: Export | None = None
) -> Iterator[Update]:
    """`c` and `c99` are both the flight C. With no name it runs, if there is a compiler."""
    monitor = Monitor(model.graph)
    if name is None:
        try:
            name = "c"
            c_compiler()
        except MissingToolError:
            name = "numpy"
    if name == "numpy":
        yield monitor.update
        return
    if (target := TARGET_OF.get(name or "", name)) not in ENGINES:
        kind = UnsupportedError if name == "rtl" else InputError
        raise kind(f"a monitor has no engine {name}; choose from numpy, {', '.join(ENGINES)}")
    with tempfile.TemporaryDirectory(prefix="lapilli-") as scratch:
        export = export or export_model(model, scratch, [target])
        check_export(model.graph, export, target)
        yield {"c": _c, "onnx": _onnx, "hls": _hls}[target](monitor, export.folder / target)
