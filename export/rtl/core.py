"""The whole core, as Amaranth's intermediate text."""

from __future__ import annotations

from amaranth.back import rtlil
from amaranth.hdl import ClockDomain, Module, Signal

from .datapath import Datapath
from .logic import shape_of
from .pipeline import TOP, Pipeline, word_places
from .queues import Sequencer, Stream, output_queue
from .registers import Registers


def core_rtlil(pipeline: Pipeline, width: int, hardened: bool = False) -> str:
    """A core that is to be `hardened` has its data path in one module, and counts upsets."""
    graph, rim, top = pipeline.graph, 2 * pipeline.graph.halo, Module()
    clock, reset = Signal(name="aclk"), Signal(name="aresetn")
    top.domains.sync = domain = ClockDomain()
    top.d.comb += [domain.clk.eq(clock), domain.rst.eq(~reset)]

    nodes = [graph.nodes[index] for index in graph.inputs.values()]
    source = Stream("s_axis", word_places([node.bits for node in nodes])[-1] + nodes[-1].bits)
    sink = Stream("m_axis", pipeline.result.bits)
    sequencer = Sequencer(source, {n.name: shape_of(n.lo, n.hi) for n in nodes}, width, rim)
    upset, arriving = Signal(name="any_upset"), Signal(name="arriving")
    registers = Registers(pipeline.source, width, upset if hardened else None)
    result = Signal(shape_of(pipeline.result.lo, pipeline.result.hi), name="result")
    home = Module() if hardened else top
    home.d.comb += result.eq(Datapath(home, pipeline, sequencer, registers.parameters).result)
    capacity = pipeline.queue_words(width)
    top.submodules.output_queue, due = output_queue(
        sink, sequencer, result, rim, pipeline.depth, capacity
    )
    if hardened:
        top.submodules.datapath = home
        top.d.comb += arriving.eq(due)
        sequencer.running(-1)
    top.submodules.sequencer, top.submodules.registers = sequencer.logic.m, registers.m
    ports = [clock, reset, *source.ports, *sink.ports, *registers.bus.values()]
    return str(rtlil.convert(top, TOP, ports=ports + [upset, arriving] * hardened, emit_src=False))
