"""The graph as pipelines, one for each rate: the logic of each operation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from amaranth.hdl import Cat, Const, EnableInserter, Mux, Signal
from amaranth.lib.memory import Memory

from ...edge.graph import Node
from ...edge.trees import Ensemble
from ..reload.bank import Products, Walkers
from ..schedule import SINK
from . import headers
from .folding.banks import Store
from .folding.convolver import Convolver
from .folding.units import Unit
from .logic import Logic, Term, Value, cut, named_port, shape_of
from .pipeline import TABLE_IN_LOGIC, Pipeline, constant_factor, limbs
from .sequencer import Sequencer
from .storage import Storage
from .trees import Trees
from .verilog import described, noted

_POINTWISE = {
    "add": lambda a, b: a + b,
    "sub": lambda a, b: a - b,
    "min": lambda a, b: Mux(a < b, a, b),
    "max": lambda a, b: Mux(a > b, a, b),
    "abs": abs,
    "ge": lambda a, b: a >= b,
    "eq": lambda a, b: a == b,
    "select": Mux,
}


def _on_grid(place: Value, span: int, step: int) -> Value:
    if step & step - 1:
        return place.matches(*range(0, span, step))
    return (place.as_unsigned() < span) & ~Cat(
        place[: step.bit_length() - 1], place < 0 if place.shape().signed else Cat()
    ).any()


class Datapath:
    """`modules` has one for each stage of each domain, and `line_buffers` one for each domain."""

    def __init__(
        self,
        pipeline: Pipeline,
        sequencers: Mapping[int, Sequencer],
        words: Mapping[str, Value],
        parameters: Mapping[str, Value],
        store: Store,
    ) -> None:
        self._pipeline, self._store, self.clear = pipeline, store, Signal(name="clear")
        self._channels: dict[int, list[Value]] = {}
        self._units: dict[str, tuple[Any, str]] = {}
        self.busy: list[Value] = []
        self._sequencers, self._words = sequencers, words
        self._graph, self._schedule = pipeline.graph, pipeline.schedule
        self._storage = Storage(pipeline, sequencers, parameters)
        for index in self._schedule.steps:
            self._step(index, self._graph.nodes[index])
        self.results = [self._storage.operand(SINK, read) for read in self._schedule.reads[SINK]]
        self._storage.connect()
        self.modules = {
            "between_domains": described(self._storage.shared.m, headers.BETWEEN_DOMAINS)
        }
        for name, (unit, about) in self._units.items():
            self.modules[f"folded_{name}"] = described(unit, about)
        for (stage, stride), logic in self._storage.stages.items():
            name = f"stage_{stage}{f'_by{stride}' * (stride > 1)}"
            about = headers.stage(self._schedule, stage, stride)
            self.modules[name] = self._stepped(logic, stride, about)
        self.line_buffers = {
            f"line_buffers{sequencers[stride].suffix}": self._stepped(
                logic, stride, headers.line_buffers(pipeline, stride)
            )
            for stride, logic in self._storage.buffers.items()
        }

    def _stepped(self, logic: Logic, stride: int, about: str) -> Any:
        return described(EnableInserter(self._sequencers[stride].step)(logic.m), about)

    def _step(self, index: int, node: Node) -> None:
        logic, name = self._storage.home(index), self._schedule.names[index]
        reads = (
            ()
            if index in self._storage.crossed or node.op == "channel"
            else self._schedule.reads[index]
        )
        operands = [self._storage.operand(index, read) for read in reads]
        if node.op == "network":
            self._channels[index] = self._network(index, node, operands)
            return
        if node.op == "channel":
            signal = logic.wire(
                self._channels[node.args[0]][node.attrs[0]], name, self._storage.shape(index)
            )
        elif isinstance(plan := self._pipeline.unit(node), Walkers):
            votes = self._unit(node, name).walk(plan, node, self._with_nodes(node, operands))
            signal = logic.register(votes, name, self._storage.shape(index))
        elif node.op == "box":
            signal = self._running_sum(logic, index, *operands)
        elif not operands:
            signal = logic.register(self._entering(index, name), name, self._storage.shape(index))
        elif (finished := self._own_registers(logic, node, operands, name)) is not None:
            signal = logic.wire(finished, name, self._storage.shape(index))
        else:
            signal = logic.register(
                self._one_clock(logic, node, operands, name), name, self._storage.shape(index)
            )
        self._storage.lines[index, 0] = noted(signal, headers.step(self._schedule, index))
        self._storage.stored.setdefault(index, signal)

    def _with_nodes(self, node: Node, operands: list[Value]) -> list[tuple[Node, Value]]:
        return [(self._graph.nodes[arg], x) for arg, x in zip(node.args, operands, strict=True)]

    def _unit(self, node: Node, name: str) -> Unit:
        unit = Unit(self._sequencers[node.stride], self._store, name)
        self._units[name] = EnableInserter(unit.tick)(unit.logic.m), headers.FOLDED[node.op]
        return unit

    def _network(self, index: int, node: Node, operands: list[Value]) -> list[Value]:
        """The channels of a folded layer, or of a patch's network."""
        logic, name, schedule = (
            self._storage.home(index),
            self._schedule.names[index],
            self._schedule,
        )
        inputs, network = self._with_nodes(node, operands), self._graph.networks[index]
        if isinstance(plan := self._pipeline.unit(node), Products):
            filters = self._unit(node, name).convolve(plan, inputs)
            shape = self._storage.shape(index)
            return [logic.register(x, f"{name}_{k}", shape) for k, x in enumerate(filters)]
        sequencer, span = self._sequencers[1], network.span
        row, column = (
            sequencer.row - (schedule.row_lags[index] + schedule.halo(index) - span + 1),
            sequencer.column,
        )
        clock = (
            schedule.column_lags[index] - schedule.latency(node) + schedule.halo(index) - span + 1
        )
        on_grid = (_on_grid(x, span, network.step) for x in (row, column))
        events = (
            sequencer.step
            & sequencer.flag(f"{name}_sample", Cat(sequencer.run, *on_grid).all(), clock),
            sequencer.flag(f"{name}_first", (row == 0) & (column == 0), clock),
            sequencer.event(
                f"{name}_last", sequencer.run & (row == span - 1) & (column == span - 1), clock
            ),
        )
        convolver = Convolver(network, self._pipeline.bank.products[network], self._store, name)
        self._units[name] = convolver.logic.m, headers.CONVOLVER
        self.busy.append(convolver.busy)
        return convolver.build(inputs, node, *events, self.clear)

    def _entering(self, index: int, name: str) -> Value:
        """A domain's input, a step before its place. A repeat's is read from RAM in that step."""
        node = self._graph.nodes[index]
        if node.op == "repeat":
            return self._storage.crossed[index]
        offered = self._storage.crossed.get(index)
        if offered is None:
            offered = self._storage.shared.register(self._words[node.name], f"{name}_offered")
        return self._storage.home(index).register(offered, f"{name}_taken")

    def _own_registers(self, logic: Logic, node: Node, operands: list[Value], name: str) -> Value:
        """Operations that take no clock or several; None for the rest."""
        sources = [self._graph.nodes[arg] for arg in node.args]
        if node.op == "mask":
            return operands[0][: node.attrs[0]]
        if node.op == "log2":
            return logic.log2(operands[0], node.attrs[0], name)
        if isinstance(node.data, Ensemble):
            return Trees(logic, node.data, self._with_nodes(node, operands), name).value
        if node.op != "mul":
            return None
        if factor := constant_factor(self._graph, node):
            x, source = operands[factor[0]], sources[factor[0]]
            terms = [Term(x, source.lo, source.hi, place, sign < 0) for sign, place in factor[1]]
            zero = [Term(Const(0), 0, 0)] * all(term.negative for term in terms)
            return logic.summed(terms + zero, name)
        a, b = (cut(x, s.lo, s.hi, limbs(s)) for x, s in zip(operands, sources, strict=True))
        return logic.product(a, b, name)

    def _one_clock(self, logic: Logic, node: Node, operands: list[Value], name: str) -> Value:
        x, source = operands[0], self._graph.nodes[node.args[0]]
        if isinstance(node.data, np.ndarray):
            return self._table(logic, node, x, name)
        if node.op == "shift":
            places = node.attrs[0]
            return x.shift_right(places) + x[min(places, len(x)) - 1]
        if node.op == "clamp":
            held = Mux(x > node.hi, node.hi, x) if source.hi > node.hi else x
            return Mux(x < node.lo, node.lo, held) if source.lo < node.lo else held
        return _POINTWISE[node.op](*operands)

    def _table(self, logic: Logic, node: Node, index: Value, name: str) -> Value:
        entries = np.pad(node.data, (0, 2 ** len(index) - len(node.data)), "edge").tolist()  # type: ignore
        shape = shape_of(node.lo, node.hi)
        if len(entries) > TABLE_IN_LOGIC:
            logic.m.submodules[f"{name}_rom"] = rom = Memory(
                shape=shape, depth=len(entries), init=entries
            )
            port = named_port(rom.read_port(), f"{name}_read")
            logic.m.d.comb += port.addr.eq(index)
            return port.data
        found = Signal(shape, name=f"{name}_entry")
        with logic.m.Switch(index):
            for code, entry in enumerate(entries):
                with logic.m.Case(code):
                    logic.m.d.comb += found.eq(entry)
        return found

    def _running_sum(self, logic: Logic, index: int, enters: Value, leaves: Value) -> Value:
        """It starts afresh with every frame, or every line, so no stale value or upset lingers."""
        axis, _, length = self._graph.nodes[index].attrs
        name, shape = self._schedule.names[index], self._storage.shape(index)
        first, clock = self._schedule.first_term(index), self._schedule.column_lags[index] - 2
        sequencer = self._sequencers[self._schedule.stride(index)]
        if axis:
            begun = sequencer.past_column(1, clock + first + 1)
            full = sequencer.past_column(length, clock + first)
        else:
            row = first + self._schedule.row_lags[index]
            clock += self._schedule.halo(index) + self._graph.regions[index].left
            begun = sequencer.past_row(row + 1, clock + 1)
            full = sequencer.past_row(row + length, clock)
        change = logic.register(enters - Mux(full, leaves, 0), f"{name}_change")
        if axis:
            total = Signal(shape, name=name, reset_less=True)
            logic.m.d.sync += total.eq(Mux(begun, total, 0) + change)
            return total
        above = Mux(begun, self._storage.line(index, 1), 0)
        # The sum goes to its line buffer a clock early, to be back in time for the next one.
        self._storage.stored[index] = logic.wire(above + change, f"{name}_next", shape)
        return logic.register(self._storage.stored[index], name)
