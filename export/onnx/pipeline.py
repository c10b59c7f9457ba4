"""The whole integer pipeline as an ONNX model, in operators of the default domain."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import TensorProto, helper, numpy_helper

from ...edge.graph import Graph, Node, Region
from ...edge.trees import LEAF, Ensemble
from ..integers import input_type, needs_64_bits, output_type
from ..lowering import boxes_as_sums
from ..schedule import FIXED, RowSchedule

OPSET = 17
IR_VERSION = 8
INPUT = "words"
_DIRECT = {"add": "Add", "sub": "Sub", "mul": "Mul", "abs": "Abs"}
_COMPARES = {"ge": "GreaterOrEqual", "eq": "Equal"}
_END = np.iinfo(np.int64).max


def pipeline_model(graph: Graph) -> onnx.ModelProto:
    """One input of (bands, rows, columns), padded by the halo; one output for each of the graph's.

    A parameter is the initializer `parameter/NAME`, and a probe the tensor `probe/NAME`.
    """
    return _Writer(boxes_as_sums(graph, math.inf, math.inf)).model()


def _element(dtype: np.dtype[Any]) -> int:
    return int(helper.np_dtype_to_tensor_dtype(dtype))


class _Writer:
    """Each node becomes a 32- or 64-bit tensor that covers its region."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.names = graph, RowSchedule(graph).names
        self.nodes: list[onnx.NodeProto] = []
        self.constants: dict[Any, onnx.TensorProto] = {}
        self.tensors: dict[int, tuple[str, np.dtype[Any]]] = {}
        self._known: dict[Any, str] = {}
        self._scope = INPUT

    def model(self) -> onnx.ModelProto:
        graph, halo = self.graph, self.graph.halo
        for index in sorted(graph.regions):
            self._scope, node = self.names[index], graph.nodes[index]
            dtype = np.dtype(np.int64 if needs_64_bits(graph, node) else np.int32)
            self.tensors[index] = (self._node(index, node, dtype), dtype)
        for name, probe in graph.probes.items():
            self.nodes.append(
                helper.make_node("Identity", [self.tensors[probe.node][0]], [f"probe/{name}"])
            )
        outputs = []
        for position, (name, index) in enumerate(
            zip(graph.outputs, graph.output_nodes, strict=True)
        ):
            centre, element = Region(0, 0, 0, 0), _element(output_type(graph, position))
            value = self._spread(self._operand(index, centre, self.tensors[index][1]), centre)
            self.nodes.append(helper.make_node("Cast", [value], [name], to=element))
            shape = [f"{axis}-{2 * halo}" for axis in ("rows", "columns")]
            outputs.append(helper.make_tensor_value_info(name, element, shape))
        shape_in: list[int | str] = [len(graph.inputs), "rows", "columns"]
        words = helper.make_tensor_value_info(INPUT, _element(input_type(graph)), shape_in)
        body = helper.make_graph(
            self.nodes, "lapilli", [words], outputs, list(self.constants.values())
        )
        return helper.make_model(
            body,
            opset_imports=[helper.make_opsetid("", OPSET)],
            ir_version=IR_VERSION,
            producer_name="lapilli",
        )

    def _op(self, op: str, *inputs: str, **attributes: Any) -> str:
        key = (op, inputs, repr(attributes))
        if key not in self._known:
            self._known[key] = f"{self._scope}/{op}_{len(self._known)}"
            self.nodes.append(helper.make_node(op, inputs, [self._known[key]], **attributes))
        return self._known[key]

    def _constant(self, value: ArrayLike, dtype: Any = np.int64, name: str = "") -> str:
        array = np.asarray(value, dtype)
        key = name or (array.dtype, array.shape, array.tobytes())
        if key not in self.constants:
            self.constants[key] = numpy_helper.from_array(array, name or f"c{len(self.constants)}")
        return self.constants[key].name

    def _cropped(self, tensor: str, held: Region, needed: Region) -> str:
        if held == needed:
            return tensor
        starts = [needed.top - held.top, needed.left - held.left]
        ends = [needed.bottom - held.bottom or _END, needed.right - held.right or _END]
        return self._op("Slice", tensor, self._constant(starts), self._constant(ends))

    def _plane(self, band: int, region: Region) -> str:
        halo, plane = self.graph.halo, self._op("Gather", INPUT, self._constant(band))
        return self._cropped(plane, Region(-halo, halo, -halo, halo), region)

    def _spread(self, tensor: str, region: Region) -> str:
        """Broadcast a value that may be one number."""
        return self._op("Expand", tensor, self._op("Shape", self._plane(0, region)))

    def _operand(self, index: int, needed: Region, dtype: np.dtype[Any]) -> str:
        node, (tensor, held) = self.graph.nodes[index], self.tensors[index]
        if node.op == "tap":
            return self._operand(node.args[0], needed.grown(node.reach), dtype)
        if held != dtype:
            tensor = self._op("Cast", tensor, to=_element(dtype))
        return (
            tensor if node.op in FIXED else self._cropped(tensor, self.graph.regions[index], needed)
        )

    def _node(self, index: int, node: Node, dtype: np.dtype[Any]) -> str:
        region = self.graph.regions[index]
        if node.op == "const":
            return self._constant(node.lo, dtype)
        if node.op == "param":
            return self._constant(node.attrs[2], dtype, f"parameter/{node.name}")
        if node.op == "input":
            plane = self._plane(list(self.graph.inputs).index(node.name), region)
            return self._op("Cast", plane, to=_element(dtype))
        operands = [self._operand(arg, region.grown(node.reach), dtype) for arg in node.args]
        if node.op == "trees" or all(self.graph.nodes[arg].op in FIXED for arg in node.args):
            operands = [
                self._spread(operand, region) if self.graph.nodes[arg].op in FIXED else operand
                for arg, operand in zip(node.args, operands, strict=True)
            ]
        if isinstance(node.data, Ensemble):
            emit = self._unrolled if node.data.unrollable else self._walked
            return self._spread(emit(node.data, operands, dtype), region)
        if node.data is not None:
            return self._op("Gather", self._constant(node.data, dtype), operands[0])
        return operands[0] if node.op == "tap" else self._pointwise(node, operands, dtype)

    def _pointwise(self, node: Node, operands: Sequence[str], dtype: np.dtype[Any]) -> str:
        def number(value: int) -> str:
            return self._constant(value, dtype)

        def extreme(op: str, a: str, b: str) -> str:
            # onnxruntime's 64-bit Min and Max are wrong for some values beyond 32 bits.
            if dtype == np.int32:
                return self._op(op.title(), a, b)
            return self._op("Where", self._op("Less" if op == "min" else "Greater", a, b), a, b)

        x, source = operands[0], self.graph.nodes[node.args[0]]
        if node.op in _DIRECT:
            return self._op(_DIRECT[node.op], *operands)
        if node.op in _COMPARES:
            return self._op("Cast", self._op(_COMPARES[node.op], *operands), to=_element(dtype))
        if node.op in ("min", "max"):
            return extreme(node.op, *operands)
        if node.op == "select":
            return self._op("Where", self._op("Cast", x, to=TensorProto.BOOL), *operands[1:])
        if node.op == "clamp":
            return extreme("min", extreme("max", x, number(node.lo)), number(node.hi))
        if node.op == "mask":
            return self._op("Mod", x, number(1 << min(node.attrs[0], source.bits)))
        if node.op == "shift":
            # Div rounds towards zero, so the dividend is first made positive.
            places, floor = node.attrs[0], min(node.lo, 0)
            lifted = self._op("Add", x, number((1 << places - 1) - (floor << places)))
            quotient = self._op("Div", lifted, number(1 << places))
            return self._op("Add", quotient, number(floor)) if floor else quotient
        return self._log2(x, source.bits, node.attrs[0], dtype)

    def _log2(self, x: str, width: int, mantissa: int, dtype: np.dtype[Any]) -> str:
        def number(value: int) -> str:
            return self._constant(value, dtype)

        # Move the leading one to the top, in halving steps, and count them.
        width = max(width, mantissa + 1)
        code = number(width - 2 << mantissa)
        for step in (1 << k for k in reversed(range((width - 1).bit_length()))):
            low = self._op("Less", x, number(1 << width - step))
            x = self._op("Mul", x, self._op("Where", low, number(1 << step), number(1)))
            code = self._op(
                "Sub", code, self._op("Where", low, number(step << mantissa), number(0))
            )
        return self._op("Add", code, self._op("Div", x, number(1 << width - 1 - mantissa)))

    def _unrolled(self, ensemble: Ensemble, features: Sequence[str], dtype: np.dtype[Any]) -> str:
        def branch(k: int, value: int, left: str, right: str) -> str:
            above = self._op("Greater", features[k], self._constant(value, dtype))
            return self._op("Where", above, right, left)

        trees = ensemble.fold(lambda leaf: self._constant(leaf, dtype), branch)
        total = next(trees)
        for tree in trees:
            total = self._op("Add", total, tree)
        return total

    def _walked(self, ensemble: Ensemble, features: Sequence[str], dtype: np.dtype[Any]) -> str:
        """Every pixel takes a step a level. A leaf is its own child, so early arrivals wait."""
        leaf, first = ensemble.feature == LEAF, self._constant([0])
        rows = [self._op("Unsqueeze", feature, first) for feature in features]
        table = self._op("Concat", *rows, axis=0)
        columns = self._constant(np.where(leaf, 0, ensemble.feature), np.int32)
        values = self._constant(ensemble.value, dtype)
        limits = self._constant(np.where(leaf, np.iinfo(np.int32).max, ensemble.value), dtype)
        children = self._constant(np.where(leaf, np.arange(len(leaf)), ensemble.child), np.int32)
        tag, make = self._scope, helper.make_node
        step = helper.make_graph(
            [
                make("Gather", [columns, f"{tag}/node"], [f"{tag}/column"]),
                make("GatherElements", [table, f"{tag}/column"], [f"{tag}/x"]),
                make("Gather", [limits, f"{tag}/node"], [f"{tag}/limit"]),
                make("Greater", [f"{tag}/x", f"{tag}/limit"], [f"{tag}/above"]),
                make("Cast", [f"{tag}/above"], [f"{tag}/side"], to=TensorProto.INT32),
                make("Gather", [children, f"{tag}/node"], [f"{tag}/child"]),
                make("Add", [f"{tag}/child", f"{tag}/side"], [f"{tag}/next"]),
                make("Identity", [f"{tag}/go"], [f"{tag}/again"]),
            ],
            f"{tag}/step",
            [
                helper.make_tensor_value_info(f"{tag}/level", TensorProto.INT64, []),
                helper.make_tensor_value_info(f"{tag}/go", TensorProto.BOOL, []),
                helper.make_tensor_value_info(f"{tag}/node", TensorProto.INT32, None),
            ],
            [
                helper.make_tensor_value_info(f"{tag}/again", TensorProto.BOOL, []),
                helper.make_tensor_value_info(f"{tag}/next", TensorProto.INT32, None),
            ],
        )
        total, shape = self._constant(0, dtype), self._op("Shape", rows[0])
        for root, depth in zip(ensemble.roots, ensemble.depths, strict=True):
            start = self._op("Expand", self._constant(root, np.int32), shape)
            end = self._op(
                "Loop", self._constant(depth), self._constant(True, bool), start, body=step
            )
            total = self._op("Add", total, self._op("Gather", values, end))
        return self._op("Squeeze", total, first)
