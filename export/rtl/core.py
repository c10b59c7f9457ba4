"""The whole core, from Amaranth to Verilog."""

from itertools import pairwise
from typing import Any

from amaranth.hdl import Cat, EnableInserter, Module, Signal

from ..job import render
from ..reload.bank import UNLABELLED, Label
from . import headers
from .datapath import Datapath
from .folding.banks import Loader, Store
from .interface import Interface
from .logic import AxiStream, shape_of
from .pipeline import TOP, Pipeline
from .sequencer import Sequencer
from .shell import faults, framer, queues, registers
from .tmr import Voters
from .verilog import described, noted, to_verilog

_DATAPATH = "lapilli_datapath"


def core_modules(
    pipeline: Pipeline, width: int, harden: str | None = None, label: Label = UNLABELLED
) -> str:
    """`label` is of the model that a reloadable core starts with."""
    graph, bank, top = pipeline.graph, pipeline.bank, Module()
    interface, voters, whole = Interface(pipeline, width, harden), Voters(), harden == "tmr"
    ports = {x.name: noted(Signal(x.bits, name=x.name), x.about) for x in interface.ports}
    source, sink = (
        AxiStream(*(ports[f"{bus}_t{role}"] for role in AxiStream._fields))
        for bus in ("s_axis", "m_axis")
    )
    reset = Signal(name="reset")
    top.d.comb += reset.eq(~ports["aresetn"])

    def control(name: str, module: Any, about: str, reading: Any = None) -> None:
        module = described(module, about)
        top.submodules[name] = (
            voters.control(module, reading if whole else None) if harden else module
        )

    slave = registers.Registers(interface, ports)
    frames = framer.Framer(graph, source, slave.settings)
    nodes = (graph.nodes[index] for index in graph.inputs.values())
    words = {x.name: Signal(shape_of(x.lo, x.hi), name=f"word_{x.name}") for x in nodes}
    top.d.comb += [words[x.name].eq(frames.words.data[x.low :]) for x in interface.inputs]
    sequencers = {stride: Sequencer(pipeline, stride, width) for stride in graph.strides}
    store = Store(bank, bank.image(pipeline.source, label))
    loader = Loader(bank, store) if bank.room else None

    home = Module() if whole else top
    datapath = Datapath(pipeline, sequencers, words, slave.parameters, store)
    result, busy = _result(home, pipeline, datapath), Signal(name="busy")
    home.d.comb += busy.eq(Cat(datapath.busy).any())
    top.d.comb += datapath.clear.eq(reset)
    for name, module in datapath.line_buffers.items():
        home.submodules[name] = voters.control(module) if harden == "control" else module
    for name, module in {**datapath.modules, "store": described(store.m, headers.STORE)}.items():
        home.submodules[name] = module
    taps = [tap for sequencer in sequencers.values() for tap in sequencer.taps.values()]
    queue = queues.OutputQueue(pipeline, sink, sequencers[graph.stride], result)
    inputs = [*words.values(), *taps, *slave.parameters.values(), *store.inputs]
    inputs += [datapath.clear] * bool(datapath.busy)
    outputs, welcome, troubles = [(result, queue.due), (busy, ~reset)], queue.room, {}
    if loader:
        starting = sequencers[1].starting(frames.words)
        welcome &= ~loader.between_frames(starting, queue.empty & ~busy, pipeline.drain)
        outputs.append((store.word, loader.has_word))
        top.d.comb += ports["m_axis_tid"].eq(loader.model)
        troubles["bad_model"] = loader.unsound
    if harden:
        troubles["upset"] = voters.upset
    sequencers[1].from_stream(frames.words, welcome, busy, pipeline.blank)
    for finer, stride in pairwise(graph.strides):
        lag = pipeline.schedule.column_lags[finer, stride]
        sequencers[stride].from_cells(sequencers[finer], lag + 1)
    enabled = slave.settings["irq_enable"]
    record, status = faults.faults(frames, troubles, slave.clear, enabled, ports["irq"])
    slave.connect(status | (loader.readable if loader else {}), loader)

    control("framer", frames.m, framer.ABOUT)
    for stride, sequencer in sequencers.items():
        flags = EnableInserter(sequencer.step)(sequencer.flags.m)
        sequencer.control.submodules.flags = described(flags, headers.FLAGS)
        control(f"sequencer{sequencer.suffix}", sequencer.control, headers.sequencer(stride))
    control("output_queue", queue.m, queues.ABOUT, sink.valid)
    control("registers", slave.m, registers.ABOUT)
    control("faults", record, faults.ABOUT)
    if loader:
        control("loader", loader.m, headers.LOADER)
    design, apart = described(top, headers.TOP), ""
    if whole:
        voters.placed(design, _DATAPATH, inputs, outputs)
        ends = [ports["aclk"], *inputs, *(signal for signal, _ in outputs)]
        apart = to_verilog(described(home, headers.DATAPATH), _DATAPATH, ends)
        apart = apart.replace("\nmodule ", "\n`LAPILLI_KEEP\nmodule ", 1) + "\n"
    if harden:
        voters.watch(design)
        apart = render("rtl/templates/voters.v", preloaded=bool(loader)) + apart
    return apart + to_verilog(design, TOP, [*ports.values()], reset)


def _result(home: Module, pipeline: Pipeline, datapath: Datapath) -> Signal:
    """One result as it is, or several with each in bytes of its own."""
    first, places = pipeline.result, pipeline.result_places
    several = len(pipeline.results) > 1
    result = Signal(places[-1] if several else shape_of(first.lo, first.hi), name="result")
    for (start, end), value in zip(pairwise(places), datapath.results, strict=False):
        home.d.comb += result[start : min(end, len(result))].eq(value)
    return result
