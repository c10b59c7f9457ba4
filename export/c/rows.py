"""A schedule as loops over rows: what both C back ends share."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from ...edge.ops import FIXED
from ..integers import IntType, c_literal, c_type, narrowest
from ..schedule import SINK, Read, RowSchedule


@dataclass(frozen=True)
class Buffer:
    """A member of the state: a ring of a node's latest rows, or a pool of spare rows."""

    name: str
    type: str
    rows: int


@dataclass
class Loop:
    """One function, which computes row `y` of node `root`.

    It runs with `y = row - lag` once `y >= first_row`, over columns `start` to `width - trim`.
    `steps` are the nodes computed on the way, which never reach memory.
    """

    root: int
    name: str
    lag: int
    first_row: int
    start: int
    trim: int
    steps: list[int] = field(default_factory=list)
    pointers: dict[str, str] = field(default_factory=dict)
    before: list[str] = field(default_factory=list)
    body: list[str] = field(default_factory=list)


class RowProgram:
    """Fuses steps into loops and gives each stored node its rows.

    Steps fuse only where `kinds` gives them the same value, and never where it gives None.
    """

    def __init__(self, schedule: RowSchedule, kinds: Mapping[int, int | None]) -> None:
        self.schedule, self.graph, self.names = schedule, schedule.graph, schedule.names
        self._roots = self._fuse(kinds)
        self.loops = self._loops()
        self._slots: dict[int, int] = {}
        self.buffers = self._allocate()

    def storage(self, index: int) -> IntType:
        return narrowest(self.graph.nodes[index].lo, self.graph.nodes[index].hi)

    def row(self, index: int, y: str) -> str:
        """The C expression for row `y` of a stored node."""
        if index in self._slots:
            return f"s->spare_{self.storage(index).name}[{self._slots[index]}]"
        rows = self._rows(index)
        return f"s->{self.names[index]}[{f'({y}) % {rows}' if rows > 1 else 0}]"

    def row_near(self, loop: Loop, index: int, dy: int = 0) -> str:
        """Row `y + dy`. A running sum starts above row 0, so whole turns of the ring are added."""
        turns = max(-((loop.first_row + dy) // self._rows(index)), 0)
        return self.row(index, shifted("y", dy + turns * self._rows(index)))

    def fixed(self, index: int) -> str:
        """The C expression for a constant or a parameter."""
        node = self.graph.nodes[index]
        if node.op == "const":
            return c_literal(node.lo)
        return f"s->parameters[{list(self.graph.parameters).index(node.name)}]"

    def pointer(self, loop: Loop, read: Read) -> str:
        """Declare, in `loop`, a pointer to the row that `read` lies in, and return its name."""
        suffix = f"_{'up' if read.dy < 0 else 'down'}{abs(read.dy)}" if read.dy else "_row"
        name = self.names[read.node] + suffix
        row = self.row_near(loop, read.node, read.dy)
        loop.pointers[name] = f"const {c_type(self.storage(read.node))} *{name} = {row};"
        return name

    def operand(self, loop: Loop, read: Read, load: Callable[[str, Read], str]) -> str:
        """The expression for an operand; `load(pointer, read)` fetches one from memory."""
        if self.graph.nodes[read.node].op in FIXED:
            return self.fixed(read.node)
        if self._roots[read.node] != read.node:
            return self.names[read.node]
        return load(self.pointer(loop, read), read)

    def samples(self, loop: Loop) -> list[str]:
        """The expression for each input of the network that `loop` gathers a row for."""
        reads = self.schedule.reads[loop.root]
        return [self.operand(loop, r, lambda row, r: f"{row}[{shifted('x', r.dx)}]") for r in reads]

    def channel(self, index: int) -> str:
        node = self.graph.nodes[index]
        return f"s->{self.names[node.args[0]]}_peak[{node.attrs[0]}]"

    def outputs(self) -> list[str]:
        """The expression for column `x` of each output, in the row that is due."""
        halo = self.graph.halo
        return [
            self.fixed(node)
            if self.graph.nodes[node].op in FIXED
            else f"{self.row(node, shifted('row', dy - halo))}[{shifted('x', halo + dx)}]"
            for node, dy, dx in self.schedule.reads[SINK]
        ]

    def _rows(self, index: int) -> int:
        readers = (self.schedule.lines_back(i, read) for i, read in self._readers[index])
        return max(readers, default=0) + 1

    def _fuse(self, kinds: Mapping[int, int | None]) -> dict[int, int]:
        self._readers: dict[int, list[tuple[int, Read]]] = defaultdict(list)
        for index, read in self.schedule.streams:
            self._readers[read.node].append((index, read))
        roots = {SINK: SINK}
        for index in reversed(self.schedule.steps):
            readers = self._readers[index]
            homes = {roots[reader] for reader, _ in readers}
            in_place = kinds[index] is not None and all(
                read.dy == read.dx == self.schedule.lines_back(reader, read) == 0
                and kinds.get(reader) == kinds[index]
                for reader, read in readers
            )
            roots[index] = homes.pop() if in_place and len(homes) == 1 else index
        return roots

    def _loops(self) -> list[Loop]:
        loops, halo = {}, self.graph.halo
        steps = [index for index in self.schedule.steps if self.graph.nodes[index].op != "input"]
        for index in steps:
            if self._roots[index] == index:
                region, summing = self.graph.regions[index], self.schedule.is_column_sum(index)
                run_up = self.schedule.run_up(index)
                loops[index] = Loop(
                    index,
                    self.names[index],
                    self.schedule.row_lags[index],
                    self.schedule.first_term(index) if summing else halo + region.top - run_up,
                    halo + region.left - run_up,
                    halo - region.right,
                )
        for index in steps:
            loops[self._roots[index]].steps.append(index)
        return list(loops.values())

    def _allocate(self) -> list[Buffer]:
        """Rows that are dead before the next input row share a pool, which stays in cache."""
        rings, pools = [], dict[IntType, int]()
        in_use: dict[IntType, list[tuple[float, int]]] = defaultdict(list)
        for index in self.schedule.steps:
            if self._roots[index] != index or index in self.graph.networks:
                continue
            dtype, ends = self.storage(index), [self._roots[i] for i, _ in self._readers[index]]
            if self.schedule.line_depths[index] or self.graph.nodes[index].op == "input":
                rings.append(Buffer(self.names[index], c_type(dtype), self._rows(index)))
                continue
            if in_use[dtype] and in_use[dtype][0][0] < index:
                slot = heapq.heappop(in_use[dtype])[1]
            else:
                slot = pools.get(dtype, 0)
                pools[dtype] = slot + 1
            self._slots[index] = slot
            heapq.heappush(in_use[dtype], (float("inf") if SINK in ends else max(ends), slot))
        return rings + [Buffer(f"spare_{t.name}", c_type(t), rows) for t, rows in pools.items()]


def shifted(name: str, offset: int) -> str:
    return f"{name} {'+' if offset > 0 else '-'} {abs(offset)}" if offset else name
