"""Engines that run exported files, exactly as they lie on disk."""

from __future__ import annotations

import ctypes
import shutil
from abc import abstractmethod
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..edge.graph import Graph
from ..edge.interpreter import Words
from ..export import Export
from ..export.hls.project import LIBRARY, PROJECT
from ..export.integers import result_type
from ..scenes.errors import first_line
from .engine import TRACE_SOURCE, Engine, Parameters, Trace, address, listen, placed
from .toolchain import BuildError, c_compiler, cached, digest, require, run_tool, usable_cores

_C_DRIVER = """
#include "lapilli.h"
int lapilli_frame(const lapilli_word *words, int32_t lines, int32_t width,
                  const int32_t *parameters, lapilli_result *out)
{
    static lapilli_state state;
    const int status = lapilli_start(&state, width, parameters);
    for (int64_t y = 0; y < lines && status == LAPILLI_OK; ++y) {
        const lapilli_word *rows[LAPILLI_INPUTS];
        for (int64_t band = 0; band < LAPILLI_INPUTS; ++band) {
            rows[band] = words + (band * lines + y) * width;
        }
        out += lapilli_push_row(&state, rows, out) * LAPILLI_OUTPUTS * (width - 2 * LAPILLI_HALO);
    }
    return status;
}
"""


class CompiledEngine(Engine):
    """An export that is built in a copy of its folder."""

    target: str

    def __init__(self, graph: Graph, export: Export, *, traced: bool = False) -> None:
        super().__init__(graph)
        self.export, self.traced, self.folder = export, traced, export.folder / self.target
        key = digest([self.target, str(traced), *self.tools(), *self.sources()])
        self.path = cached(f"{self.target}-{key}", self._build_copy)

    @cached_property
    def library(self) -> ctypes.CDLL:
        return ctypes.CDLL(str(self.path))

    def sources(self) -> list[Path]:
        suffixes = (".c", ".cpp", ".h", ".sh", ".v", ".vlt")
        return sorted(path for path in self.folder.rglob("*") if path.suffix in suffixes)

    @abstractmethod
    def tools(self) -> list[str]:
        """Check that the tools are there, and return whatever else decides the build."""

    @abstractmethod
    def build(self, folder: Path) -> Path:
        """Build it in `folder` and return its path."""

    def _build_copy(self, scratch: Path) -> Path:
        return self.build(Path(shutil.copytree(self.folder, scratch / self.target)))

    def trace(self, words: Words, parameters: Parameters) -> Trace:
        twin = type(self)(self.graph, self.export, traced=True)
        return listen(twin.path, words.shape[1], lambda: twin.run(words, parameters))


class FlightCEngine(CompiledEngine):
    """The portable C, fed a row at a time."""

    target = "c"

    def __init__(self, graph: Graph, export: Export, *, traced: bool = False) -> None:
        super().__init__(graph, export, traced=traced)
        self.tile = (4096, export.width - 2 * graph.halo)

    def tools(self) -> list[str]:
        return [*c_compiler(), _C_DRIVER]

    def build(self, folder: Path) -> Path:
        (folder / "driver.c").write_text(_C_DRIVER + TRACE_SOURCE, encoding="utf-8")
        flags = ["-std=c99", "-O2", "-shared", "-fPIC", *["-DLAPILLI_TRACE"] * self.traced]
        command = [*c_compiler(), *flags, "lapilli.c", "driver.c", "-o", "flight.so"]
        run_tool(command, folder, str(self.folder))
        return folder / "flight.so"

    def run_tile(self, words: Words, parameters: Parameters, outputs: list[NDArray[Any]]) -> None:
        words, (rows, columns) = np.ascontiguousarray(words), outputs[0].shape
        result = np.zeros((rows, len(outputs), columns), result_type(self.graph))
        values = np.array([*parameters.values(), 0], np.int32)
        frame = address(words), *words.shape[1:], address(values), address(result)
        if status := self.library.lapilli_frame(*frame):
            raise BuildError(f"{self.folder}: lapilli_start gave status {status}; export again")
        for k, output in enumerate(outputs):
            output[:] = result[:, k]


class HlsEngine(CompiledEngine):
    """hls4ml's C simulation: its own `build_lib.sh`, called through its own bridge."""

    target = "hls"

    def __init__(self, graph: Graph, export: Export, *, traced: bool = False) -> None:
        super().__init__(graph, export, traced=traced)
        self.tile = (export.lines - 2 * graph.halo, export.width - 2 * graph.halo)

    def tools(self) -> list[str]:
        require("g++", "hls4ml's C simulation")
        return []

    def build(self, folder: Path) -> Path:
        if self.traced:
            top = folder / "firmware" / f"{PROJECT}.cpp"
            text = top.read_text(encoding="utf-8")
            top.write_text(f"#define LAPILLI_TRACE\n{text}\n{TRACE_SOURCE}", encoding="utf-8")
        run_tool(["bash", "build_lib.sh"], folder, str(self.folder))
        return folder / LIBRARY

    def run_tile(self, words: Words, parameters: Parameters, outputs: list[NDArray[Any]]) -> None:
        lines, (rows, columns) = self.export.lines, outputs[0].shape
        spare = [(0, 0), (0, self.tile[0] - rows), (0, self.tile[1] - columns)]
        frame = np.ascontiguousarray(np.moveaxis(np.pad(words, spare, "edge"), 0, -1), np.float64)
        control = np.array([lines, *parameters.values()], np.float64)
        result = np.zeros((*self.tile, len(outputs)))
        self.library[f"{PROJECT}_double"](address(frame), address(control), address(result))
        for k, output in enumerate(outputs):
            output[:] = result[:rows, :columns, k]


class OnnxEngine(Engine):
    """`pipeline.onnx` under onnxruntime."""

    tile = (384, 512)

    def __init__(self, graph: Graph, export: Export) -> None:
        super().__init__(graph)
        self.path = export.folder / "onnx" / "pipeline.onnx"
        self._parameters = graph.parameter_values()
        self._session = self._open(self._parameters)

    def _open(self, parameters: Parameters, probes: tuple[str, ...] = ()) -> Any:
        import onnx
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = usable_cores(), 3
        defaults = self.graph.parameter_values()
        try:
            model = onnx.load(self.path)
            for tensor in model.graph.initializer:
                name = tensor.name.removeprefix("parameter/")
                if name in parameters and parameters[name] != defaults[name]:
                    value = np.full_like(onnx.numpy_helper.to_array(tensor), parameters[name])
                    tensor.CopyFrom(onnx.numpy_helper.from_array(value, tensor.name))
            model.graph.output.extend(onnx.ValueInfoProto(name=name) for name in probes)
            providers = ["CPUExecutionProvider"]
            return onnxruntime.InferenceSession(model.SerializeToString(), options, providers)
        except Exception as error:  # neither protobuf's errors nor onnxruntime's share a base
            raise BuildError(
                f"{self.path}: does not load ({first_line(error)}); export again"
            ) from error

    def run_tile(self, words: Words, parameters: Parameters, outputs: list[NDArray[Any]]) -> None:
        if parameters != self._parameters:
            self._parameters, self._session = dict(parameters), self._open(parameters)
        results = self._session.run(None, self._given(words))
        for output, result in zip(outputs, results, strict=True):
            output[:] = result

    def _given(self, words: Words) -> dict[str, Words]:
        return {"words": np.ascontiguousarray(words[None] if self.graph.patch else words)}

    def trace(self, words: Words, parameters: Parameters) -> Trace:
        import onnx

        tensors = {node.output[0] for node in onnx.load(self.path).graph.node}
        probes = {f"probe/{name}": name for name in self.graph.probes if f"probe/{name}" in tensors}
        session = self._open(parameters, tuple(probes))
        results = session.run(list(probes), self._given(words))
        results = [values[0] if values.ndim > 2 else values for values in results]
        return {
            name: placed(values, self.graph.regions[self.graph.probes[name].node], self.graph.halo)
            for name, values in zip(probes.values(), results, strict=True)
        }
