"""The fast simulator's C: the same loops, written with the vector types of GCC and Clang."""

import math
from collections import Counter

import numpy as np

from ...edge.graph import Graph
from ...edge.ops import FIXED, GATHERING
from ...edge.trees import Ensemble
from ..integers import IntType, c_literal, c_type, hull, input_type, involved, narrowest
from ..job import ensembles, render
from ..lowering import boxes_as_sums, networks_as_streams
from ..schedule import Read, RowSchedule
from .rows import Buffer, Loop, RowProgram, shifted
from .sliced import SlicedTrees

_TILE_CELLS, _WIDEST_TILE = 2048, 6144
_SHUFFLE_ENTRIES = 64
_WIDEST = 32
"""The bytes in a vector of AVX2."""
_LETTERS = {1: "b", 2: "w", 4: "d", 8: "q"}
_COMPARES = {"ge": ">=", "eq": "=="}
_EXPRESSIONS = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "min": "min_{lane}({0}, {1})",
    "max": "max_{lane}({0}, {1})",
    "abs": "max_{lane}({0}, -{0})",
    "shift": "HALF_UP({0} >> ({1} - 1))",
    "log2": "log2_{lane}({0}, {1}, {wide})",
}


def tile_columns(graph: Graph) -> int:
    """The pixels across a tile: enough to repay the start of each loop, and still in the cache."""
    return min(_TILE_CELLS * graph.stride, _WIDEST_TILE) // graph.period * graph.period


def walked_ensembles(graph: Graph) -> list[Ensemble]:
    """The ensembles too large to compile in. The caller passes their arrays, in this order."""
    return list(dict.fromkeys(e for e in ensembles(graph).values() if not e.unrollable))


def simulator_source(graph: Graph) -> str:
    """One C file that computes a tile of every output."""
    source = _Source(graph)
    return render(
        "c/templates/simulator.c",
        graph=source.graph,
        program=source.program,
        source=source,
        word=c_type(input_type(graph)),
        results=[c_type(narrowest(*hull([graph.nodes[i]]))) for i in graph.output_nodes],
        tile=graph.patch or tile_columns(graph) + 2 * graph.halo,
    )


def _vector(dtype: IntType) -> str:
    return f"{dtype.kind}{8 * dtype.itemsize}"


def _converted(text: str, source: IntType, target: IntType, lane: IntType) -> str:
    """Change the size of each lane, by doubling or halving: GCC does a larger step lane by lane."""
    size = source.itemsize
    while size != target.itemsize:
        size = size * 2 if size < target.itemsize else size // 2
        text = f"__builtin_convertvector({text}, {source.kind}{8 * size}_as_{_vector(lane)})"
    return text


class _Source:
    """Fills each loop with statements on whole vectors, in the narrowest lanes that are exact."""

    def __init__(self, graph: Graph) -> None:
        self.walked = walked_ensembles(graph)
        self.graph = boxes_as_sums(networks_as_streams(graph), down=3, across=math.inf)
        self.schedule = RowSchedule(self.graph)
        self.lanes = self._lanes()
        alone = ("input", "box", "trees", "network", "repeat", "sample")
        kinds = {
            index: None if self.graph.nodes[index].op in alone else lane.itemsize
            for index, lane in self.lanes.items()
        }
        self.program = RowProgram(self.schedule, kinds)
        self.tables: dict[str, tuple[str, list[str]]] = {}
        self.strides: dict[int, str] = {}
        self.functions: list[str] = []
        self.columns: list[Buffer] = []
        for loop in self.program.loops:
            loop.before.append(f"const int32_t start = {loop.start};")
            self._loop(loop)

    def _lanes(self) -> dict[int, IntType]:
        nodes, lanes, counting = self.graph.nodes, {}, set()
        readers = Counter(read.node for _, read in self.schedule.streams)
        for index in self.schedule.steps:
            node = nodes[index]
            lo, hi = involved(self.graph, node)
            if node.op == "pool":  # its vectors hold the sums of columns
                lo, hi = min(lo // node.attrs[0], 0), max(-(-hi // node.attrs[0]), 0)
            lanes[index] = narrowest(-(2**31), hi) if node.op == "log2" else narrowest(lo, hi)
            if node.op in _COMPARES:
                counting.add(index)
            elif node.op in ("add", "select"):
                # A count of comparisons stays in their lanes, and is narrowed once at the end.
                for source, dy, dx in self.schedule.reads[index]:
                    if source in counting and readers[source] == 1 and dy == dx == 0:
                        counting.add(index)
                        if lanes[source].itemsize > lanes[index].itemsize:
                            lanes[index] = np.dtype(f"i{lanes[source].itemsize}")
        return lanes

    def _operand(self, loop: Loop, read: Read, lane: IntType) -> str:
        def load(row: str, read: Read) -> str:
            stored, at = self.program.storage(read.node), f"{row} + {shifted('x', read.dx)}"
            text = f"LOAD({_vector(stored)}_as_{_vector(lane)}, {at})"
            text = _converted(text, stored, lane, lane)
            if stored.itemsize < lane.itemsize:
                narrow, wide = _LETTERS[stored.itemsize], _LETTERS[lane.itemsize]
                how = f"{'sx' if stored.kind == 'i' else 'zx'}{narrow}{wide}"
                return f"WIDEN({how}, {narrow}, {at}, {text})"
            return text

        text = self.program.operand(loop, read, load)
        if self.graph.nodes[read.node].op in FIXED:
            splat = f"SPLAT({_vector(lane)}, {text})"
            if self.graph.nodes[read.node].op == "const":
                return splat
            name = f"{self.program.names[read.node]}_{_vector(lane)}"
            loop.pointers[name] = f"const {_vector(lane)} {name} = {splat};"
            return name
        return f"({_vector(lane)}){text}"

    def _loop(self, loop: Loop) -> None:
        lane, data = self.lanes[loop.root], self.graph.nodes[loop.root].data
        self.strides[loop.root] = f"LANES({_vector(lane)})"
        if loop.root in self.graph.networks:
            loop.body = self.program.samples(loop)
        elif self.graph.nodes[loop.root].op == "repeat":
            self.strides[loop.root], loop.body = "1", self.program.repeated(loop)
        elif self.graph.nodes[loop.root].op in GATHERING:
            self._gather(loop)
        elif isinstance(data, Ensemble) and data.unrollable:
            self._sliced(loop, data)
        elif isinstance(data, Ensemble):
            self._walk(loop, data)
        else:
            for index in loop.steps:
                self._step(loop, index)
            value = _converted(loop.name, lane, self.program.storage(loop.root), lane)
            loop.body.append(f"STORE(out + x, {value});")
            self._align(loop, lane)

    def _align(self, loop: Loop, lane: IntType) -> None:
        """Start early, so that no store lies across two lines of the cache."""
        loop.start -= loop.start % (_WIDEST // lane.itemsize)

    def _gather(self, loop: Loop) -> None:
        """A pool adds whole rows as vectors, and adds across only once for each row of cells."""
        node, lane, (read,) = (
            self.graph.nodes[loop.root],
            self.lanes[loop.root],
            self.schedule.reads[loop.root],
        )
        (side,), kind, traces = node.attrs, _vector(lane), self.program.traces
        if node.op == "sample":
            row = self.program.pointer(loop, read)
            self.strides[loop.root] = str(side)
            loop.before.append(f"if (y % {side}) return;")
            loop.body.append(f"out[x / {side}] = {row}[{shifted('x', read.dx)}];")
            loop.body += traces(loop.root, f"y / {side}, x / {side}, out[x / {side}]")
            return
        self.columns.append(Buffer(f"{loop.name}_columns", c_type(lane), 1, loop.stride))
        loop.before += [
            f"{c_type(lane)} *columns = s->{loop.name}_columns[0];",
            f"const {kind} begun = SPLAT({kind}, -(y % {side} > 0));",
        ]
        for index in loop.steps[:-1]:
            self._step(loop, index)
        above = f"({kind})LOAD({kind}_as_{kind}, columns + x)"
        loop.body.append(
            f"STORE(columns + x, ({above} & begun) + {self._operand(loop, read, lane)});"
        )
        cell = " + ".join(f"columns[{shifted(f'{side} * x', k)}]" for k in range(side))
        loop.after += [
            f"if (y % {side} < {side - 1}) return;",
            f"for (int32_t x = {loop.start // side}; x < end / {side}; ++x) {{",
            f"    out[x] = ({c_type(self.program.storage(loop.root))}){cell};",
            *traces(loop.root, f"y / {side}, x, out[x]"),
            "}",
        ]

    def _step(self, loop: Loop, index: int) -> None:
        node, name = self.graph.nodes[index], self.program.names[index]
        lane, reads = self.lanes[index], [] if node.op == "channel" else self.schedule.reads[index]
        kind, operands = _vector(lane), [self._operand(loop, read, lane) for read in reads]
        if node.op == "channel":
            value = f"SPLAT({kind}, {self.program.channel(index)})"
        elif node.op in _COMPARES:
            value = f"-({kind})({operands[0]} {_COMPARES[node.op]} {operands[1]})"
        elif node.op == "select":
            value = f"BLEND(-{operands[0]}, {operands[1]}, {operands[2]})"
        elif node.op == "clamp":
            source, value = self.graph.nodes[reads[0].node], operands[0]
            for bound, end, function in ((node.lo, source.lo, "max"), (node.hi, source.hi, "min")):
                if bound != end:
                    value = f"{function}_{kind}({value}, SPLAT({kind}, {c_literal(bound)}))"
        elif node.op == "mask":
            keep = (1 << min(node.attrs[0], node.bits)) - 1
            value = f"{operands[0]} & SPLAT({kind}, {c_literal(keep)})"
        elif isinstance(node.data, np.ndarray):
            value = self._table(name, node.data, lane, operands[0])
        elif node.op == "box":
            above, first = self._operand(loop, Read(index, -1), lane), loop.first_row
            value = (
                f"({above} & SPLAT({kind}, -(y > {first})))"
                f" - ({operands[1]} & SPLAT({kind}, -(y >= {first + node.attrs[2]})))"
                f" + {operands[0]}"
            )
        else:
            wide = int(self.graph.nodes[reads[0].node].hi >= 2**24)
            value = _EXPRESSIONS[node.op].format(*operands, *node.attrs, lane=kind, wide=wide)
        loop.body.append(f"const {kind} {name} = {value};")
        for probe in self.schedule.probes_of(index):
            loop.body.append(f'PROBE("{probe}", {name});')

    def _table(self, name: str, entries: np.ndarray, lane: IntType, index: str) -> str:
        # Lanes past the end of a row hold anything, so the index is masked to a padded table.
        size = max(1 << (len(entries) - 1).bit_length(), 16)
        padded = [c_literal(entry) for entry in np.pad(entries, (0, size - len(entries))).tolist()]
        self.tables[f"{name}_table"] = (c_type(lane), padded)
        if lane.itemsize == 1 and size <= _SHUFFLE_ENTRIES:
            return f"({_vector(lane)})shuffle((const uint8_t *){name}_table, {size}, (u8){index})"
        return f"LOOK_UP({name}_table, {size}, {index})"

    def _scalars(self, loop: Loop) -> list[str]:
        """Each operand at column `x + i`."""
        return [
            self.program.operand(loop, read, lambda row, r: f"{row}[{shifted('x + i', r.dx)}]")
            for read in self.schedule.reads[loop.root]
        ]

    def _sliced(self, loop: Loop, ensemble: Ensemble) -> None:
        features = [self.graph.nodes[read.node] for read in self.schedule.reads[loop.root]]
        trees = SlicedTrees(loop.name, ensemble, features)
        self.functions += trees.functions
        self.strides[loop.root], loop.body = "BLOCK", trees.body(self._scalars(loop))
        for probe in self.schedule.probes_of(loop.root):
            loop.body.append(
                f'EACH_PIXEL(if (x + i < end) TRACE("{probe}", y, x + i, out[x + i]));'
            )

    def _walk(self, loop: Loop, ensemble: Ensemble) -> None:
        reads = self.schedule.reads[loop.root]
        self.strides[loop.root] = "WALK"
        loop.before += [f"int32_t features[{len(reads)}][WALK];", "int64_t sum[WALK];"]
        loop.body.append("const int count = MIN_OF(WALK, end - x);")
        for k, text in enumerate(self._scalars(loop)):
            loop.body.append(f"for (int i = 0; i < count; ++i) features[{k}][i] = {text};")
        loop.body += [
            f"walk(&s->forests[{self.walked.index(ensemble)}], features, count, sum);",
            "for (int i = 0; i < count; ++i) out[x + i] = sum[i];",
        ]
        loop.body += [f'PROBE("{probe}", sum);' for probe in self.schedule.probes_of(loop.root)]
