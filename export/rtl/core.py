"""The whole core, from Amaranth to Verilog."""

from itertools import pairwise
from typing import Any

from amaranth.hdl import Cat, ClockDomain, EnableInserter, Fragment, Module, Signal

from ..job import render
from ..reload.bank import UNLABELLED, Label
from .banks import Loader, Store
from .datapath import Datapath
from .logic import AxiStream, shape_of
from .pipeline import TOP, Pipeline, word_places
from .queues import OutputQueue
from .registers import Registers
from .sequencer import Sequencer
from .tmr import Voters
from .verilog import to_verilog

_DATAPATH = "lapilli_datapath"


def core_modules(
    pipeline: Pipeline, width: int, harden: str | None = None, label: Label = UNLABELLED
) -> str:
    """`label` is of the model that a reloadable core starts with."""
    graph, bank, top = pipeline.graph, pipeline.bank, Module()
    clock, reset = Signal(name="aclk"), Signal(name="aresetn")
    top.domains.sync = domain = ClockDomain()
    top.d.comb += [domain.clk.eq(clock), domain.rst.eq(~reset)]
    nodes = [graph.nodes[index] for index in graph.inputs.values()]
    places = word_places([node.bits for node in nodes])
    source = AxiStream("s_axis", places[-1] + nodes[-1].bits)
    sink = AxiStream("m_axis", pipeline.result_places[-1])
    words = {n.name: Signal(shape_of(n.lo, n.hi), name=f"word_{n.name}") for n in nodes}
    top.d.comb += [x.eq(source.data[at:]) for x, at in zip(words.values(), places, strict=True)]
    sequencers = {stride: Sequencer(pipeline, stride, width) for stride in graph.strides}
    upset, voters, whole = Signal(name="any_upset"), Voters(), harden == "tmr"
    store = Store(bank, bank.image(pipeline.source, label))
    loader = Loader(bank, store) if bank.room else None
    registers = Registers(pipeline, width, upset if harden else None, loader)

    def control(module: Any, reading: Any = None) -> Any:
        return voters.control(module, reading if whole else None) if harden else module

    home = Module() if whole else top
    datapath = Datapath(pipeline, sequencers, words, registers.parameters, store)
    result, busy = _result(home, pipeline, datapath), Signal(name="busy")
    home.d.comb += busy.eq(Cat(datapath.busy).any())
    top.d.comb += datapath.clear.eq(~reset)
    for name, module in datapath.line_buffers.items():
        home.submodules[name] = module if whole else control(module)
    for name, module in {**datapath.modules, "store": store.m}.items():
        home.submodules[name] = module
    taps = [tap for sequencer in sequencers.values() for tap in sequencer.taps.values()]
    queue = OutputQueue(pipeline, sink, sequencers[graph.stride], result)
    inputs = [*words.values(), *taps, *registers.parameters.values(), *store.inputs]
    inputs += [datapath.clear] * bool(datapath.busy)
    outputs, welcome = [(result, queue.due), (busy, reset)], queue.room
    ports = [clock, reset, *source.ports, *sink.ports, *registers.bus.values()]
    if loader:
        welcome &= ~loader.between_frames(
            sequencers[1].starting(source), queue.empty & ~busy, pipeline.drain
        )
        outputs.append((store.word, loader.has_word))
        ports.append(name_of_model := Signal(32, name="m_axis_tid"))
        top.d.comb += name_of_model.eq(loader.model)
        top.submodules.loader = control(loader.m)
    sequencers[1].from_stream(source, welcome, busy, pipeline.blank)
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
        voters.placed(design, _DATAPATH, inputs, outputs)
        home.domains.sync = own = ClockDomain(reset_less=True)
        ends = [own.clk, *inputs, *(signal for signal, _ in outputs)]
        apart = "`LAPILLI_KEEP\n" + to_verilog(home, _DATAPATH, ends)
    if harden:
        design.add_statements("comb", upset.eq(Cat(voters.differing).any()))
        apart = render("rtl/templates/voters.v") + apart
    return apart + to_verilog(design, TOP, ports)


def _result(home: Module, pipeline: Pipeline, datapath: Datapath) -> Signal:
    """One result as it is, or several with each in bytes of its own."""
    first, places = pipeline.result, pipeline.result_places
    several = len(pipeline.results) > 1
    result = Signal(places[-1] if several else shape_of(first.lo, first.hi), name="result")
    for (start, end), value in zip(pairwise(places), datapath.results, strict=False):
        home.d.comb += result[start : min(end, len(result))].eq(value)
    return result
