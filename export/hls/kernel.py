"""The body of the HLS kernel: one statement for each node, on `ap_int` types."""

from __future__ import annotations

import numpy as np

from ...edge.graph import Graph, Node
from ...edge.ops import bits
from ...edge.trees import Ensemble
from ..integers import c_literal
from ..lowering import for_hardware
from ..schedule import SINK, PixelSchedule, Read

_EXPRESSIONS = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "min": "{0} < {1} ? {T}({0}) : {T}({1})",
    "max": "{0} > {1} ? {T}({0}) : {T}({1})",
    "abs": "{0} < 0 ? {T}(-{0}) : {T}({0})",
    "ge": "{0} >= {1}",
    "eq": "{0} == {1}",
    "select": "{0} ? {T}({1}) : {T}({2})",
}


def ap_type(lo: int, hi: int) -> str:
    return f"ap_{'int' if lo < 0 else 'uint'}<{bits(lo, hi)}>"


def _number(value: int) -> str:
    return f"{ap_type(value, value)}({c_literal(value)})"


class Kernel:
    """`state` is declared before the pixel loop; `body` runs once for each pixel."""

    def __init__(self, graph: Graph) -> None:
        self.graph = for_hardware(graph)
        self.schedule = PixelSchedule(self.graph)
        self.names = self.schedule.names
        self.tables: dict[str, tuple[str, list[str]]] = {}
        self.state: list[str] = []
        self.body: list[str] = []
        self._shifts: list[str] = []
        self.parameters = {
            self.names[i]: (list(graph.parameters).index(node.name), ap_type(node.lo, node.hi))
            for i, node in enumerate(self.graph.nodes)
            if node.op == "param"
        }
        stage = ""
        for index in self.schedule.steps:
            if index in self.graph.regions:
                if stage != (stage := self.graph.nodes[index].stage):
                    self.body += ["", f"// {stage}"]
                self._step(index)
        output = self.graph.nodes[self.graph.output_nodes[0]]
        result = self._operand(SINK, self.schedule.reads[SINK][0])
        self.body += [
            f"const {ap_type(output.lo, output.hi)} result = {result};",
            "",
            *self._shifts,
        ]

    def _line(self, index: int, lines: int) -> str:
        return f"{self.names[index]}_above[{lines - 1}]" if lines else self.names[index]

    def _operand(self, reader: int, read: Read) -> str:
        node = self.graph.nodes[read.node]
        if node.op in ("const", "param"):
            return _number(node.lo) if node.op == "const" else self.names[read.node]
        lines, pixels = (
            self.schedule.lines_back(reader, read),
            self.schedule.pixels_back(reader, read),
        )
        if pixels:
            return f"{self.names[read.node]}_past{lines}[{pixels - 1}]"
        return self._line(read.node, lines)

    def _step(self, index: int) -> None:
        node, name = self.graph.nodes[index], self.names[index]
        kind, depth = ap_type(node.lo, node.hi), self.schedule.line_depths[index]
        if depth:
            self.state += [
                f"static {kind} {name}_lines[WIDTH][{depth}];",
                f"#pragma HLS ARRAY_RESHAPE variable={name}_lines complete dim=2",
            ]
            self.body += [
                f"#pragma HLS DEPENDENCE variable={name}_lines inter false",
                f"{kind} {name}_above[{depth}];",
                f"#pragma HLS ARRAY_PARTITION variable={name}_above complete",
                f"fetch({name}_lines[column], {name}_above);",
            ]
        operands = [self._operand(index, read) for read in self.schedule.reads[index]]
        value = self._value(index, node, kind, operands)
        self.body.append(f"const {kind} {name} = {value};")
        if depth:
            self.body.append(f"shift_in({name}_lines[column], {name}_above, {name});")
        if node.op == "box" and node.attrs[0]:
            self.state.append(f"{kind} {name}_sum = 0;")
            self._shifts.append(f"{name}_sum = {name};")
        for lines in range(depth + 1):
            if length := self.schedule.pixel_depths.get((index, lines)):
                past = f"{name}_past{lines}"
                self.state += [
                    f"{kind} {past}[{length}];",
                    f"#pragma HLS ARRAY_PARTITION variable={past} complete",
                    f"clear({past});",
                ]
                self._shifts.append(f"shift_in({past}, {past}, {self._line(index, lines)});")
        lags = self.schedule.row_lags[index], self.schedule.column_lags[index]
        for probe in self.schedule.probes_of(index):
            self.body.append(f'LAPILLI_PROBE("{probe}", {lags[0]}, {lags[1]}, {name});')

    def _value(self, index: int, node: Node, kind: str, operands: list[str]) -> str:
        name = self.names[index]
        if node.op == "input":
            return f"pixel[{list(self.graph.inputs).index(node.name)}]"
        if isinstance(node.data, Ensemble):
            return self._trees(name, node.data, operands)
        x = operands[0]
        if node.data is not None:
            # The halo's stale values may index anything, so the table fills its address range.
            size = 2 ** self.graph.nodes[node.args[0]].bits
            padded = np.pad(node.data, (0, size - len(node.data)), "edge").tolist()
            self.tables[f"{name}_table"] = (kind, [c_literal(entry) for entry in padded])
            return f"{name}_table[{x}]"
        if node.op == "box" and node.attrs[0]:
            return f"{name}_sum + {x} - {operands[1]}"
        if node.op == "box":
            first = self.schedule.first_term(index) + self.schedule.row_lags[index]
            return (
                f"(row > {first} ? {name}_above[0] : {kind}(0)) + {x}"
                f" - (row >= {first + node.attrs[2]} ? {kind}({operands[1]}) : {kind}(0))"
            )
        if node.op == "shift":
            return f"({x} + {_number(1 << node.attrs[0] - 1)}) >> {node.attrs[0]}"
        if node.op == "clamp":
            lo, hi = _number(node.lo), _number(node.hi)
            return f"{x} < {lo} ? {kind}({lo}) : {x} > {hi} ? {kind}({hi}) : {kind}({x})"
        if node.op == "log2":
            return f"log2_code<{node.attrs[0]}>({x})"
        if node.op == "mask":
            return f"ap_uint<{node.attrs[0]}>({x})"
        return _EXPRESSIONS[node.op].format(*operands, T=kind)

    def _trees(self, name: str, ensemble: Ensemble, features: list[str]) -> str:
        """Comparators are shared between trees, and the leaves are added as a balanced tree."""
        tests: dict[tuple[int, int], str] = {}

        def branch(k: int, value: int, left: str, right: str) -> str:
            if (k, value) not in tests:
                tests[k, value] = f"{name}_test{len(tests)}"
                self.body.append(f"const bool {tests[k, value]} = {features[k]} > {value};")
            return f"({tests[k, value]} ? {right} : {left})"

        terms: list[str] = []
        for (lo, hi), tree in zip(ensemble.leaf_ranges, ensemble.fold(str, branch), strict=True):
            terms.append(f"{name}_tree{len(terms)}")
            self.body.append(f"const {ap_type(lo, hi)} {terms[-1]} = {tree};")
        while len(terms) > 1:
            pairs = [f"({a} + {b})" for a, b in zip(terms[::2], terms[1::2], strict=False)]
            terms = pairs + terms[2 * len(pairs) :]
        return terms[0]
