"""The `onnx` engine: the exported `pipeline.onnx`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...edge import Graph
from ...edge.interpreter import Words
from ...edge.monitor import Monitor
from ...edge.ops import Ints
from ...export import Export
from ...export.reload.upload import Upload
from ...scenes.errors import first_line
from ..runtime.toolchain import BuildError, onnx_session, usable_cores
from .base import Engine, Outputs, Parameters, Trace, placed


class OnnxEngine(Engine):
    """`pipeline.onnx` under onnxruntime."""

    tile = (384, 512)
    upload: Upload | None = None

    def __init__(self, graph: Graph, export: Export) -> None:
        super().__init__(graph)
        self.path = export.folder / "onnx" / "pipeline.onnx"
        self._parameters = graph.parameter_values()
        self._session = self._open(self._parameters)

    def _open(self, parameters: Parameters, probes: tuple[str, ...] = ()) -> Any:
        import onnx

        defaults = self.graph.parameter_values()
        try:
            model = onnx.load(self.path)
            for tensor in model.graph.initializer:
                name = tensor.name.removeprefix("parameter/")
                if name in parameters and parameters[name] != defaults[name]:
                    value = np.full_like(onnx.numpy_helper.to_array(tensor), parameters[name])
                    tensor.CopyFrom(onnx.numpy_helper.from_array(value, tensor.name))
            model.graph.output.extend(onnx.ValueInfoProto(name=name) for name in probes)
            return onnx_session(model.SerializeToString(), usable_cores())
        except Exception as error:  # neither protobuf's errors nor onnxruntime's share a base
            raise BuildError(
                f"{self.path}: does not load ({first_line(error)}); export again"
            ) from error

    def run_tile(self, words: Words, parameters: Parameters, outputs: list[NDArray[Any]]) -> None:
        given = self._given(words)
        if self.upload:
            given |= self.upload.onnx_inputs()
            given |= {f"parameter/{name}": np.array(x, np.int32) for name, x in parameters.items()}
        elif parameters != self._parameters:
            self._parameters, self._session = dict(parameters), self._open(parameters)
        results = self._session.run(None, given)
        for output, result in zip(outputs, results, strict=True):
            output[:] = result

    def update(self, monitor: Monitor, row: Ints) -> Outputs:
        ((given,),) = self._session.run(None, {"words": row[None].astype(np.int32)})
        return {name: given[place] for name, place in monitor.given.items()}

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
            name: placed(values, self.graph, self.graph.probes[name].node)
            for name, values in zip(probes.values(), results, strict=True)
        }
