"""The AXI4-Lite slave, made from the description of the registers."""

from collections.abc import Mapping

from amaranth.hdl import Cat, Module, Mux, Signal

from ...reload.bank import Label
from ..folding.banks import Loader
from ..interface import FAULTS, Interface
from ..logic import Value, shape_of
from ..verilog import noted

ABOUT = """The AXI4-Lite registers. A write that is partial, out of range or to no writable \
register changes nothing and gets SLVERR. The ranges matter: every width in the data path was \
proven from them."""
_OKAY, _SLVERR = 0, 2


class Registers:
    """`settings` are those that the processor writes, and `clear` the faults that it clears."""

    def __init__(self, interface: Interface, ports: Mapping[str, Value]) -> None:
        self.m, self._registers = Module(), interface.registers
        self._bus = {name.removeprefix("s_axil_"): port for name, port in ports.items()}
        self.settings = {
            name: noted(
                Signal(shape_of(*x.limits), name=name, init=x.value), f"at {x.address:#05x}"
            )
            for name, x in self._registers.items()
            if x.kind == "setting"
        }
        self.parameters = {x: self.settings[f"p_{x}"] for x in interface.pipeline.source.parameters}
        self.clear = Signal(len(FAULTS), name="clear_faults")

    def connect(self, status: Mapping[str, Value], loader: Loader | None) -> None:
        """`status` has the value of each register that another module keeps."""
        self._writes(loader)
        constants = {name: x.value for name, x in self._registers.items() if x.kind == "constant"}
        self._reads({**constants, **self.settings, **status}, loader)

    def _writes(self, loader: Loader | None) -> None:
        m, bus = self.m, self._bus
        waits = bus["bvalid"] | loader.busy if loader else bus["bvalid"]
        taking = noted(Signal(name="taking"), "address and data are taken together")
        whole = noted(Signal(name="whole_word"), "every strobe is set")
        m.d.comb += [bus["awready"].eq(taking), bus["wready"].eq(taking)]
        m.d.sync += [
            taking.eq(bus["awvalid"] & bus["wvalid"] & ~taking & ~waits),
            whole.eq(bus["wstrb"].all()),
        ]
        # The master holds its data until it is taken, which leaves a clock to check it.
        value, within = bus["wdata"].as_signed(), dict[tuple[int, int], Value]()
        for lo, hi in dict.fromkeys(self._registers[name].limits for name in self.settings):
            within[lo, hi] = Signal(name=f"within_{lo}_to_{hi}".replace("-", "m"))
            m.d.sync += within[lo, hi].eq(_between(value, lo, hi))
        with m.If(bus["bready"]):
            m.d.sync += bus["bvalid"].eq(0)
        with m.If(taking):
            m.d.sync += [bus["bvalid"].eq(1), bus["bresp"].eq(_SLVERR)]
        for name, register in self._registers.items():
            written = taking & whole & (bus["awaddr"][2:] == register.address // 4)
            if register.kind == "setting":
                with m.If(written & within[register.limits]):
                    m.d.sync += [self.settings[name].eq(value), bus["bresp"].eq(_OKAY)]
            elif register.kind in ("flags", "command"):
                strobe = Signal(name=f"{name}_written")
                m.d.comb += strobe.eq(written)
                with m.If(strobe):
                    m.d.sync += bus["bresp"].eq(_OKAY)
                if loader and register.kind == "command":
                    m.d.comb += loader.commands[name].eq(strobe)
                else:
                    m.d.comb += self.clear.eq(Mux(strobe, value, 0))
        if loader:
            m.d.comb += [
                loader.value.eq(bus["wdata"]),
                loader.commanding.eq(taking | bus["awvalid"] & bus["wvalid"]),
            ]
            for k, register in enumerate(self.parameters.values(), len(Label._fields)):
                with m.If(loader.loads(k)):
                    m.d.sync += register.eq(loader.word)

    def _reads(self, readable: Mapping[str, Value], loader: Loader | None) -> None:
        m, bus = self.m, self._bus
        found, known = Signal(32, name="read_value"), Signal(name="readable")
        with m.Switch(bus["araddr"][2:]):
            for name in filter(readable.__contains__, self._registers):
                with m.Case(self._registers[name].address // 4):
                    m.d.comb += [found.eq(readable[name]), known.eq(1)]
        waits = bus["rvalid"] | loader.loading if loader else bus["rvalid"]
        m.d.comb += bus["arready"].eq(~waits)
        with m.If(bus["rready"]):
            m.d.sync += bus["rvalid"].eq(0)
        with m.If(bus["arvalid"] & bus["arready"]):
            m.d.sync += [
                bus["rvalid"].eq(1),
                bus["rdata"].eq(found),
                bus["rresp"].eq(Mux(known, _OKAY, _SLVERR)),
            ]


def _between(value: Value, lo: int, hi: int) -> Value:
    """Only the bits that the register has need a comparator; the rest must be its extension."""
    shape = shape_of(lo, hi)
    low, high = value[: shape.width], value[shape.width - shape.signed :]
    if shape.signed:
        return Cat(high.all() | ~high.any(), low.as_signed() >= lo, low.as_signed() <= hi).all()
    return ~high.any() & (low >= lo) & (low <= hi)
