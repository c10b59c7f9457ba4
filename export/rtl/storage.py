"""Where a value waits for its readers: in registers, in line buffers, and between two rates."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from amaranth.hdl import Cat, Const, Mux, Signal

from ..schedule import Read
from .logic import Logic, Value, shape_of
from .pipeline import AHEAD, LineBank, Pipeline
from .sequencer import Sequencer


class Storage:
    """The data path puts each node's value in `lines` and `stored`, and then calls `connect`."""

    def __init__(
        self,
        pipeline: Pipeline,
        sequencers: Mapping[int, Sequencer],
        parameters: Mapping[str, Value],
    ) -> None:
        self._pipeline, self._sequencers, self._parameters = pipeline, sequencers, parameters
        self._graph, self._schedule = pipeline.graph, pipeline.schedule
        self.stages: dict[tuple[str, int], Logic] = defaultdict(Logic)
        self.buffers: dict[int, Logic] = defaultdict(Logic)
        self.shared = Logic()  # what belongs to no one domain
        self.lines: dict[tuple[int, int], Value] = {}
        self.stored: dict[int, Value] = {}
        names, crossings = self._schedule.names, self._schedule.crossings
        self._fetched = {
            index: [
                Signal(self.shape(index), name=f"{names[index]}_fetched{line + 1}")
                for line in range(depth)
            ]
            for index, depth in self._schedule.line_depths.items()
        }
        self.crossed = {
            index: Signal(self.shape(index), name=f"{names[index]}_crossed", reset_less=True)
            for nodes in crossings.values()
            for index in nodes
        }

    def home(self, index: int) -> Logic:
        return self.stages[self._graph.nodes[index].stage, self._graph.nodes[index].stride]

    def shape(self, index: int) -> Value:
        return shape_of(self._graph.nodes[index].lo, self._graph.nodes[index].hi)

    def operand(self, reader: int, read: Read) -> Value:
        node = self._graph.nodes[read.node]
        if node.op in ("const", "param"):
            return Const(node.lo) if node.op == "const" else self._parameters[node.name]
        logic, line = self.home(read.node), self._schedule.lines_back(reader, read)
        early = line > 0 and self._schedule.is_column_sum(read.node)
        clocks = self._schedule.pixels_back(reader, read) + early
        return logic.delayed(self.line(read.node, line), clocks)

    def line(self, index: int, line: int) -> Value:
        """A node's value `line` rows up. Block RAM is slow to answer, so a register follows it."""
        if (index, line) not in self.lines:
            logic, name = self.home(index), self._schedule.names[index]
            fetched = self._fetched[index][line - 1]
            self.lines[index, line] = logic.register(fetched, f"{name}_up{line}")
        return self.lines[index, line]

    def connect(self) -> None:
        """Add the RAMs that carry values from line to line, and from rate to rate."""
        for (source, stride), nodes in self._schedule.crossings.items():
            (self._gather if source < stride else self._repeat)(source, stride, nodes)
        for number, bank in enumerate(self._pipeline.banks):
            self._bank(bank, f"bank{number}")

    def _counter(self, stride: int, clock: int, name: str, counts: Value = 1) -> Value:
        """The column that a domain is on at `clock`; or, given when a cell ends, the cell."""
        sequencer = self._sequencers[stride]
        column = Signal(range(sequencer.width + 1), name=f"{name}_column", reset_less=True)
        self.buffers[stride].m.d.sync += column.eq(Mux(sequencer.more(clock), column + counts, 0))
        return column

    def _bank(self, bank: LineBank, name: str) -> None:
        """One word for each column. On its way back into RAM, each line moves down a place."""
        sequencer, logic = self._sequencers[bank.stride], self.buffers[bank.stride]
        column = self._counter(bank.stride, bank.start - AHEAD, name)
        fetched: list[Value] = []
        stored: list[Value] = []
        for index in bank.nodes:
            fetched += self._fetched[index]
            kept = range(1, len(self._fetched[index]))
            stored += [self.stored[index], *(self.line(index, line) for line in kept)]
        ports = column, logic.delayed(column, AHEAD), Cat(stored), sequencer.running(bank.start)
        word = logic.ram(name, sequencer.width, *ports)
        logic.m.d.comb += Cat(fetched).eq(word)

    def _gather(self, source: int, stride: int, nodes: Sequence[int]) -> None:
        """Each sum runs along a cell's line, and waits for the next line in one word of RAM."""
        sequencer, buffers, name = self._sequencers[source], self.buffers[source], f"sums{stride}"
        clock, side = self._schedule.column_lags[source, stride], stride // source
        early, names = self._schedule.early(stride), self._schedule.names
        starts, top = sequencer.at_place(0, clock), sequencer.at_turn(-early % side, clock - 1)
        sums, fetched, whole = (
            [Signal(self.shape(i), name=f"{names[i]}_{part}", reset_less=True) for i in nodes]
            for part in ("sum", "partial", "whole")
        )
        for index, total, partial, done in zip(nodes, sums, fetched, whole, strict=True):
            node, (read,) = self._graph.nodes[index], self._schedule.reads[index]
            logic, x = self.stages[node.stage, source], self.operand(index, read)
            above = logic.register(Mux(top, 0, partial), f"{names[index]}_above", partial.shape())
            if node.op == "sample":
                x = Mux(starts & sequencer.at_turn(-early % side, clock), x, 0)
            logic.m.d.sync += total.eq(Mux(starts, above, total) + x)
            with logic.m.If(sequencer.hands_over(clock + 1)):
                logic.m.d.sync += self.crossed[index].eq(done)
        ends = [sequencer.at_place(side - 1, at) for at in (clock - AHEAD, clock + 1)]
        cell = self._counter(source, clock - AHEAD, name, ends[0])
        cells, written = (
            self._sequencers[stride].width,
            (buffers.delayed(cell, AHEAD + 1), Cat(sums)),
        )
        buffers.m.d.comb += Cat(fetched).eq(buffers.ram(name, cells, cell, *written, ends[1]))
        word = Cat(sums)
        if early:
            ports = *written, ends[1] & sequencer.at_turn(side - 1 - early, clock + 1)
            word = buffers.ram(f"{name}_kept", cells, buffers.delayed(cell, AHEAD), *ports)
        buffers.m.d.comb += Cat(whole).eq(word)

    def _repeat(self, source: int, stride: int, nodes: Sequence[int]) -> None:
        """A row of cells is written behind the line that last reads the row before it."""
        coarse, fine, name = self._sequencers[source], self._sequencers[stride], f"repeated{source}"
        clock = self._schedule.column_lags[source, stride]
        cells = (self.operand(index, self._schedule.reads[index][0]) for index in nodes)
        ports = (
            self._counter(stride, -AHEAD, name, fine.at_place(fine.side - 1, -AHEAD)),
            self._counter(source, clock, name),
            Cat(cells),
            coarse.running(clock) & coarse.step,
        )
        word = self.shared.ram(name, coarse.width, *ports, reading=fine.step)
        self.shared.m.d.comb += Cat(self.crossed[index] for index in nodes).eq(word)
