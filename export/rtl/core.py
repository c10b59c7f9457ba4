"""The whole core, from Amaranth to Verilog."""

from itertools import pairwise
from typing import Any

from amaranth.hdl import Cat, ClockDomain, Const, EnableInserter, Fragment, Module, Signal

from ..job import render
from .datapath import Datapath
from .logic import AxiStream, shape_of
from .pipeline import TOP, Pipeline, word_places
from .queues import OutputQueue
from .registers import Registers
from .sequencer import Sequencer
from .tmr import Voters
from .verilog import to_verilog

_DATAPATH = "lapilli_datapath"


def core_modules(pipeline: Pipeline, width: int, harden: str | None = None) -> str:
    graph, top = pipeline.graph, Module()
    clock, reset = Signal(name="aclk"), Signal(name="aresetn")
    top.domains.sync = domain = ClockDomain()
    top.d.comb += [domain.clk.eq(clock), domain.rst.eq(~reset)]
    nodes = [graph.nodes[index] for index in graph.inputs.values()]
    places = word_places([node.bits for node in nodes])
    source = AxiStream("s_axis", places[-1] + nodes[-1].bits)
    sink = AxiStream("m_axis", pipeline.result.bits)
    words = {n.name: Signal(shape_of(n.lo, n.hi), name=f"word_{n.name}") for n in nodes}
    top.d.comb += [x.eq(source.data[at:]) for x, at in zip(words.values(), places, strict=True)]
    sequencers = {stride: Sequencer(pipeline, stride, width) for stride in graph.strides}
    upset, voters, whole = Signal(name="any_upset"), Voters(), harden == "tmr"
    registers = Registers(pipeline.source, width, upset if harden else None)

    def control(module: Any, reading: Any = None) -> Any:
        return voters.control(module, reading if whole else None) if harden else module

    result = Signal(shape_of(pipeline.result.lo, pipeline.result.hi), name="result")
    home = Module() if whole else top
    datapath = Datapath(pipeline, sequencers, words, registers.parameters)
    home.d.comb += result.eq(datapath.result)
    for name, module in datapath.line_buffers.items():
        home.submodules[name] = module if whole else control(module)
    for name, module in datapath.modules.items():
        home.submodules[name] = module
    taps = [tap for sequencer in sequencers.values() for tap in sequencer.taps.values()]
    inputs = [*words.values(), *taps, *registers.parameters.values()]
    queue = OutputQueue(pipeline, sink, sequencers[graph.stride], result)
    sequencers[1].from_stream(source, queue.room, Const(0), pipeline.blank)
    for finer, stride in pairwise(graph.strides):
        lag = pipeline.schedule.column_lags[finer, stride]
        sequencers[stride].from_cells(sequencers[finer], lag + 1)
    top.submodules.output_queue = control(queue.m, sink.valid)
    for sequencer in sequencers.values():
        sequencer.control.submodules.flags = EnableInserter(sequencer.step)(sequencer.flags.m)
        top.submodules[f"sequencer{sequencer.suffix}"] = control(sequencer.control)
    top.submodules.registers = control(registers.m)
    design, apart = Fragment.get(top, None), ""
    if whole:
        voters.placed(design, _DATAPATH, inputs, result, queue.due)
        home.domains.sync = own = ClockDomain(reset_less=True)
        apart = "`LAPILLI_KEEP\n" + to_verilog(home, _DATAPATH, [own.clk, *inputs, result])
    if harden:
        design.add_statements("comb", upset.eq(Cat(voters.differing).any()))
        apart = render("rtl/templates/voters.v") + apart
    ports = [clock, reset, *source.ports, *sink.ports, *registers.bus.values()]
    return apart + to_verilog(design, TOP, ports)
