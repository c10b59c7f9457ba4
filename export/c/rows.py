"""A schedule as loops over rows: what both C back ends share."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from ...edge.ops import FIXED, GATHERING
from ..integers import IntType, c_literal, c_type, narrowest
from ..schedule import SINK, Read, RowSchedule


@dataclass(frozen=True)
class Buffer:
    """A member of the state: a ring of a node's latest rows, or a pool of spare rows."""

    name: str
    type: str
    rows: int
    stride: int = 1


@dataclass
class Loop:
    """One function, which computes row `y` of node `root`.

    It runs with `y = row - lag` once `y >= first_row`, over columns `start` to `end`. All count
    cells of `stride`, which for a pool or a sample is its operand's. `steps` are the nodes computed
    on the way, which never reach memory.
    """

    root: int
    name: str
    lag: int
    first_row: int
    start: int
    end: str
    stride: int = 1
    steps: list[int] = field(default_factory=list)
    pointers: dict[str, str] = field(default_factory=dict)
    before: list[str] = field(default_factory=list)
    body: list[str] = field(default_factory=list)
    after: list[str] = field(default_factory=list)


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
            return f"s->{self._spare(index).name}[{self._slots[index]}]"
        rows = self._rows(index)
        return f"s->{self.names[index]}[{f'({y}) % {rows}' if rows > 1 else 0}]"

    def row_near(self, loop: Loop, index: int, dy: int = 0) -> str:
        """Row `y + dy`. A running sum starts above row 0, so whole turns of the ring are added."""
        turns = max(-((loop.first_row + dy) // self._rows(index)), 0)
        return self.row(index, shifted("y", dy + turns * self._rows(index)))

    def out(self, loop: Loop) -> str:
        """The row that a loop writes."""
        node = self.graph.nodes[loop.root]
        if node.op in GATHERING:
            return self.row(loop.root, f"y / {node.attrs[0]}")
        return self.row_near(loop, loop.root)

    def repeated(self, loop: Loop) -> list[str]:
        """The body of a `repeat`'s loop."""
        ((node, dy, dx),), (side,) = (
            self.schedule.reads[loop.root],
            self.graph.nodes[loop.root].attrs,
        )
        row = self.row(node, shifted(f"y / {side}", dy))
        loop.pointers["cells"] = f"const {c_type(self.storage(node))} *cells = {row};"
        return [
            f"out[x] = cells[{shifted(f'x / {side}', dx)}];",
            *self.traces(loop.root, "y, x, out[x]"),
        ]

    def traces(self, index: int, arguments: str) -> list[str]:
        return [f'TRACE("{probe}", {arguments});' for probe in self.schedule.probes_of(index)]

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
        halo, row = self.schedule.halo(SINK), row_of(self.graph.stride)
        return [
            self.fixed(node)
            if self.graph.nodes[node].op in FIXED
            else f"{self.row(node, shifted(row, dy - halo))}[{shifted('x', halo + dx)}]"
            for node, dy, dx in self.schedule.reads[SINK]
        ]

    def _rows(self, index: int) -> int:
        """A row is kept while the next is made: for a repeat, or if a pool is early."""
        node, schedule = self.graph.nodes[index], self.schedule
        readers = (
            schedule.lines_back(i, read) + self._repeats(i) for i, read in self._readers[index]
        )
        return (
            max(readers, default=0) + 1 + (node.op in GATHERING and schedule.early(node.stride) > 0)
        )

    def _repeats(self, index: int) -> bool:
        return index != SINK and self.graph.nodes[index].op == "repeat"

    def _spare(self, index: int) -> Buffer:
        dtype, stride = self.storage(index), self.schedule.stride(index)
        return Buffer(f"spare{stride if stride > 1 else ''}_{dtype.name}", c_type(dtype), 0, stride)

    def _fuse(self, kinds: Mapping[int, int | None]) -> dict[int, int]:
        self._readers: dict[int, list[tuple[int, Read]]] = defaultdict(list)
        for index, read in self.schedule.streams:
            self._readers[read.node].append((index, read))
        roots = {SINK: SINK}
        for index in reversed(self.schedule.steps):
            readers = self._readers[index]
            homes = {roots[reader] for reader, _ in readers}
            in_place = (
                kinds[index] is not None
                and not self.schedule.crosses(index)
                and all(
                    read.dy == read.dx == self.schedule.lines_back(reader, read) == 0
                    and kinds.get(reader) == kinds[index]
                    for reader, read in readers
                )
            )
            roots[index] = homes.pop() if in_place and len(homes) == 1 else index
        return roots

    def _loops(self) -> list[Loop]:
        steps = [index for index in self.schedule.steps if self.graph.nodes[index].op != "input"]
        loops = {index: self._loop(index) for index in steps if self._roots[index] == index}
        for index in steps:
            loops[self._roots[index]].steps.append(index)
        return list(loops.values())

    def _loop(self, index: int) -> Loop:
        node, region, schedule = self.graph.nodes[index], self.graph.regions[index], self.schedule
        halo, run_up = schedule.halo(index), schedule.run_up(index)
        top, left = halo + region.top - run_up, halo + region.left - run_up
        end = shifted(width_of(node.stride), region.right - halo)
        if node.op in GATHERING:
            (side,), lag = node.attrs, schedule.row_intake(index)
            place = side * top, side * left, f"{side} * ({end})", node.stride // side
            return Loop(index, self.names[index], lag, *place)
        first = schedule.first_term(index) if schedule.is_column_sum(index) else top
        return Loop(
            index, self.names[index], schedule.row_lags[index], first, left, end, node.stride
        )

    def _allocate(self) -> list[Buffer]:
        """Rows that are dead before the next input row share a pool, which stays in cache."""
        rings, pools = [], dict[Buffer, int]()
        in_use: dict[Buffer, list[tuple[float, int]]] = defaultdict(list)
        for index in self.schedule.steps:
            if self._roots[index] != index or index in self.graph.patches:
                continue
            spare, ends = self._spare(index), [self._roots[i] for i, _ in self._readers[index]]
            lasting = self.graph.nodes[index].op in ("input", *GATHERING)
            if lasting or self.schedule.line_depths[index] or self._rows(index) > 1:
                rings.append(replace(spare, name=self.names[index], rows=self._rows(index)))
                continue
            if in_use[spare] and in_use[spare][0][0] < index:
                slot = heapq.heappop(in_use[spare])[1]
            else:
                slot = pools.get(spare, 0)
                pools[spare] = slot + 1
            self._slots[index] = slot
            heapq.heappush(in_use[spare], (float("inf") if SINK in ends else max(ends), slot))
        return rings + [replace(spare, rows=rows) for spare, rows in pools.items()]


def row_of(stride: int) -> str:
    """The variable that counts a domain's rows. It is -1 while none is due."""
    return f"row{stride}" if stride > 1 else "row"


def width_of(stride: int) -> str:
    return f"s->width / {stride}" if stride > 1 else "s->width"


def shifted(name: str, offset: int) -> str:
    return f"{name} {'+' if offset > 0 else '-'} {abs(offset)}" if offset else name
