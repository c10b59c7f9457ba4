"""The AXI4-Lite registers: what the core is, and its run-time parameters."""

from amaranth.hdl import Module, Mux, Signal

from ...edge.graph import Graph
from ..reload.bank import Label
from .banks import Loader
from .logic import Value, shape_of
from .pipeline import ADDRESS_BITS, PARAMETERS_AT, UPSETS_AT, Pipeline, constant_registers

_OKAY, _SLVERR = 0, 2
_CHANNELS = {
    "aw": {"addr": ADDRESS_BITS},
    "w": {"data": 32, "strb": 4},
    "b": {"resp": 2},
    "ar": {"addr": ADDRESS_BITS},
    "r": {"data": 32, "resp": 2},
}


class Registers:
    """A write that is partial, out of range or to no parameter changes nothing and gets SLVERR.

    The ranges matter: every width in the data path was proven from them.
    """

    def __init__(
        self, pipeline: Pipeline, width: int, upset: Value = None, loader: Loader | None = None
    ) -> None:
        self.m, self._loader, graph = Module(), loader, pipeline.source
        self.bus = {
            channel + name: Signal(bits, name=f"s_axil_{channel}{name}")
            for channel, fields in _CHANNELS.items()
            for name, bits in {**fields, "valid": 1, "ready": 1}.items()
        }
        self.parameters = {
            name: Signal(shape_of(node.lo, node.hi), name=f"p_{name}", init=node.attrs[2])
            for name, node in graph.parameters.items()
        }
        self._writes(graph)
        places = range(PARAMETERS_AT, 2**ADDRESS_BITS, 4)
        self._reads(
            {
                **constant_registers(graph, width, pipeline.bank),
                **(loader.readable if loader else {}),
                **({} if upset is None else {UPSETS_AT: self._counter(upset)}),
                **dict(zip(places, self.parameters.values(), strict=False)),
            }
        )

    def _counter(self, upset: Value) -> Value:
        """The clocks on which copies differ. It saturates, and ignores what a reset leaves."""
        armed, seen, total = Signal(name="armed"), Signal(name="seen"), Signal(16, name="upsets")
        self.m.d.sync += [
            armed.eq(1),
            seen.eq(upset & armed),
            total.eq(total + (seen & ~total.all())),
        ]
        return total

    def _writes(self, graph: Graph) -> None:
        m, bus, loader = self.m, self.bus, self._loader
        waits = bus["bvalid"] | loader.busy if loader else bus["bvalid"]
        taking, whole = Signal(name="taking"), Signal(name="whole")
        m.d.comb += [bus["awready"].eq(taking), bus["wready"].eq(taking)]
        m.d.sync += [
            taking.eq(bus["awvalid"] & bus["wvalid"] & ~taking & ~waits),
            whole.eq(bus["wstrb"].all()),
        ]
        # The master holds its data until it is taken, which leaves a clock to check it.
        value, within = bus["wdata"].as_signed(), dict[tuple[int, int], Value]()
        for lo, hi in dict.fromkeys((node.lo, node.hi) for node in graph.parameters.values()):
            within[lo, hi] = Signal(name=f"within{len(within)}")
            m.d.sync += within[lo, hi].eq((value >= lo) & (value <= hi))
        with m.If(bus["bready"]):
            m.d.sync += bus["bvalid"].eq(0)
        with m.If(taking):
            m.d.sync += [bus["bvalid"].eq(1), bus["bresp"].eq(_SLVERR)]
        for k, (name, node) in enumerate(graph.parameters.items()):
            addressed = bus["awaddr"][2:] == PARAMETERS_AT // 4 + k
            with m.If(taking & addressed & whole & within[node.lo, node.hi]):
                m.d.sync += [self.parameters[name].eq(value), bus["bresp"].eq(_OKAY)]
        if loader:
            self._reloading(loader, taking, whole)

    def _reloading(self, loader: Loader, taking: Value, whole: Value) -> None:
        m, bus = self.m, self.bus
        m.d.comb += [
            loader.value.eq(bus["wdata"]),
            loader.commanding.eq(taking | bus["awvalid"] & bus["wvalid"]),
        ]
        for address, command in loader.commands.items():
            with m.If(taking & whole & (bus["awaddr"][2:] == address // 4)):
                m.d.comb += command.eq(1)
                m.d.sync += bus["bresp"].eq(_OKAY)
        for k, register in enumerate(self.parameters.values(), len(Label._fields)):
            with m.If(loader.loads(k)):
                m.d.sync += register.eq(loader.word)

    def _reads(self, readable: dict[int, Value]) -> None:
        m, bus, found, known = self.m, self.bus, Signal(32, name="found"), Signal(name="known")
        with m.Switch(bus["araddr"][2:]):
            for address, value in readable.items():
                with m.Case(address // 4):
                    m.d.comb += [found.eq(value), known.eq(1)]
            with m.Default():
                m.d.comb += [found.eq(0), known.eq(0)]
        waits = bus["rvalid"] | self._loader.loading if self._loader else bus["rvalid"]
        m.d.comb += bus["arready"].eq(~waits)
        with m.If(bus["rready"]):
            m.d.sync += bus["rvalid"].eq(0)
        with m.If(bus["arvalid"] & bus["arready"]):
            m.d.sync += [
                bus["rvalid"].eq(1),
                bus["rdata"].eq(found),
                bus["rresp"].eq(Mux(known, _OKAY, _SLVERR)),
            ]
