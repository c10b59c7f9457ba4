"""Where folded units find their numbers, and how a new model gets there safely."""

from __future__ import annotations

from amaranth.hdl import Array, Cat, Const, Module, Mux, ResetSignal, Signal
from amaranth.lib.memory import Memory

from ...reload.bank import SHIFT_BITS, Bank, Image, Label, Section
from ..logic import Value, named_port
from ..verilog import noted

_LOADING, _WATCHING, _CHECKING = range(3)
_POLYNOMIAL = 0xEDB88320
_STOCKED = int.from_bytes(b"LOAD")
"""No register comes up with this by chance."""


def _kept(bits: int, name: str, value: int) -> Value:
    """A register that outlives a reset, and has a `value` at power-up if the part can give one."""
    return Signal(bits, name=name, init=value, reset_less=True, attrs={"preloaded": True})


class Store:
    """A RAM for each section, which holds both banks; or a ROM, if the build is not reloadable.

    A RAM's second port is the loader's, which so checks the very words that are in use. It gives
    the `word` at `address` of bank `side` two clocks later.
    """

    def __init__(self, bank: Bank, image: Image) -> None:
        self.m, self._image, self.reloadable = Module(), image, bank.room is not None
        self.address, self.data = (
            Signal(range(bank.words), name="bank_address"),
            Signal(32, name="bank_data"),
        )
        self.side, self.write = Signal(name="bank_side"), Signal(name="bank_write")
        self.active = _kept(1, "bank_in_use", 0)
        self.word = Signal(32, name="bank_word", reset_less=True)
        self.shifts = {
            plan.shift: Signal(SHIFT_BITS, name=bank.settings[plan.shift])
            if self.reloadable
            else Const(plan.layer.shift, SHIFT_BITS)
            for plans in bank.products.values()
            for plan in plans
        }
        self._memories = {section: self._memory(section) for section in bank.sections}
        if self.reloadable:
            self._memories[bank.head] = self._memory(bank.head)
            words = [self._port(*entry) for entry in self._memories.items()]
            while len(words) > 1:
                words = [a | b for a, b in zip(words[::2], [*words[1::2], 0], strict=False)]
            self.m.d.sync += self.word.eq(words[0])

    @property
    def inputs(self) -> list[Value]:
        ports = [self.address, self.data, self.side, self.write, self.active]
        return [*ports, *self.shifts.values()] * self.reloadable

    def _memory(self, section: Section) -> Memory:
        rows = self._image[section.start :][: section.rows * section.pitch].reshape(
            section.rows, -1
        )
        packed = [sum(x << k * section.bits for k, x in enumerate(row)) for row in rows.tolist()]
        init = [row for row in packed for _ in range(1 + self.reloadable)]
        shape, attrs = section.bits * section.lanes, {"preloaded": True}
        memory = Memory(shape=shape, depth=max(len(init), 2), init=init, attrs=attrs)
        self.m.submodules[f"{section.name}_{'bank' if self.reloadable else 'rom'}"] = memory
        return memory

    def _port(self, section: Section, memory: Memory) -> Value:
        lane_bits, own_bits = (n.bit_length() - 1 for n in (section.pitch, section.size))
        lane, row = self.address[:lane_bits], self.address[lane_bits:own_bits]
        chosen = self.address[own_bits:] == section.start >> own_bits
        if section.rows < 2 ** len(row):
            chosen &= row < section.rows
        write = named_port(memory.write_port(granularity=section.bits), f"{section.name}_write")
        read = named_port(memory.read_port(), f"{section.name}_check_read")
        picks = [[lane == k] if lane_bits else [] for k in range(section.lanes)]
        self.m.d.comb += [
            write.addr.eq(Cat(self.side, row)),
            read.addr.eq(write.addr),
            write.data.eq(self.data[: section.bits].replicate(section.lanes)),
            write.en.eq(Cat(Cat(self.write, chosen, *pick).all() for pick in picks)),
        ]
        lanes = [*_lanes(read.data, section), *[Const(0)] * (section.pitch - section.lanes)]
        return Mux(chosen, Array(lanes)[lane] if lane_bits else lanes[0], 0)

    def read(self, section: Section, row: Value, enable: Value) -> list[Value]:
        """Each lane of a row of the bank in use, a clock later."""
        port = named_port(self._memories[section].read_port(), f"{section.name}_read")
        address = Cat(self.active, row) if self.reloadable else row
        self.m.d.comb += [port.addr.eq(address), port.en.eq(enable)]
        return _lanes(port.data, section)


def _lanes(word: Value, section: Section) -> list[Value]:
    return [word.word_select(k, section.bits) for k in range(section.lanes)]


def _crc_byte(crc: Value, byte: Value) -> Value:
    """A step of CRC-32. It is linear, so each new bit is the parity of some old ones."""

    def stepped(value: int) -> int:
        for _ in range(8):
            value = value >> 1 ^ _POLYNOMIAL * (value & 1)
        return value

    mixed, columns = crc ^ byte, [stepped(1 << k) for k in range(32)]
    return Cat(Cat(mixed[k] for k in range(32) if columns[k] >> bit & 1).xor() for bit in range(32))


class Loader:
    """Reads a bank from end to end, for ever, at a word every eight clocks.

    It is loading the settings of the bank in use into their registers, watching that bank for a
    flipped bit, or checking the spare one before a switch. A word that is uploaded goes to the
    spare bank, in a clock that the reading leaves free. On a part that has no values at power-up,
    it is empty until the first switch.
    """

    def __init__(self, bank: Bank, store: Store) -> None:
        self.m, self._bank, self._store = Module(), bank, store
        self._label = [Signal(32, name=name) for name in Label._fields]
        self.model, self._wanted = self._label[0], Signal(32, name="wanted")
        self.commands = {x: Signal(name=f"command_{x}") for x in ("restart", "data", "switch")}
        self.value, self.commanding = Signal(32, name="command_value"), Signal(name="commanding")
        self._job, self._beat = Signal(2, name="job"), Signal(3, name="beat")
        self._at = Signal(range(bank.words), name="reading_at", init=bank.head.start)
        self._crc = Signal(32, name="crc")
        self._armed, self._refused, self._corrupt, self._pending = (
            Signal(name=name) for name in ("armed", "refused", "corrupt", "pending")
        )
        self._mark = noted(_kept(32, "bank_mark", _STOCKED), "LOAD, if the bank in use has a model")
        self._empty = noted(
            Signal(name="no_model", reset_less=True), "the RAMs are as power-up left them"
        )
        self.has_word, self.word = self._beat == 3, store.word
        self.loading = self._job == _LOADING
        self.busy = self._pending | self.loading
        self.unsound = self._corrupt | self._empty
        flags = self._job == _CHECKING, self._armed, self._refused, self._corrupt, self._empty
        self.readable = {
            "banks": Cat(store.active, *flags),
            **dict(zip(("model", "doubtful", "sure"), self._label, strict=True)),
        }
        # Put so that a simulator's unknown value takes the branch that a random one would.
        with self.m.If(ResetSignal() & (self._mark == _STOCKED)):
            self.m.d.sync += self._empty.eq(0)
        with self.m.Elif(ResetSignal()):
            self.m.d.sync += [self._empty.eq(1), store.active.eq(0)]
        self._scan()
        self._obey()

    def loads(self, setting: int) -> Value:
        """Set while the store's word is that of a setting, and is to go to its register."""
        return self.has_word & self.loading & ~self._empty & self._reading(setting)

    def _reading(self, setting: int) -> Value:
        return self._at == self._bank.head.start + setting

    def _begin(self, job: int) -> None:
        self.m.d.sync += [
            self._job.eq(job),
            self._beat.eq(0),
            self._at.eq(self._bank.head.start * (job == _LOADING)),
            self._crc.eq(self._bank.number ^ 0xFFFFFFFF),
        ]

    def _scan(self) -> None:
        m, store, checking = self.m, self._store, self._job == _CHECKING
        rest, named, sound = Signal(32, name="rest"), Signal(name="named"), Signal(name="sound")
        m.d.sync += self._beat.eq(self._beat + 1)
        with m.If(self._beat == 0):
            m.d.sync += [store.address.eq(self._at), store.side.eq(store.active ^ checking)]
        with m.If(self.has_word):
            m.d.sync += [rest.eq(store.word), sound.eq(store.word == ~self._crc)]
            with m.If(self._reading(0)):
                m.d.sync += named.eq(store.word == self._wanted)
        for setting, register in (*enumerate(self._label), *store.shifts.items()):
            with m.If(self.loads(setting)):
                m.d.sync += register.eq(store.word)
        with m.If(self._beat[2]):
            m.d.sync += [self._crc.eq(_crc_byte(self._crc, rest[24:])), rest.eq(rest.shift_left(8))]
        with m.If(self._beat == 7):
            m.d.sync += self._at.eq(self._at + 1)
            with m.If(self._at == self._bank.words - 1):
                self._begin(_WATCHING)
                with m.If(checking & sound & named):
                    m.d.sync += self._armed.eq(1)
                with m.Elif(checking):
                    m.d.sync += self._refused.eq(1)
                with m.Elif((self._job == _WATCHING) & ~self._empty):
                    m.d.sync += self._corrupt.eq(self._corrupt | ~sound)

    def _obey(self) -> None:
        m, store, commands = self.m, self._store, self.commands
        following = Signal(range(self._bank.words + 1), name="writing_at")
        writing = Signal(name="writing")
        # The banks outlive a reset, so what the registers held before it must not reach them.
        m.d.comb += store.write.eq(writing & ~ResetSignal())
        m.d.sync += writing.eq(0)
        with m.If(self._pending & (self._beat == 2)):
            m.d.sync += [
                self._pending.eq(0),
                store.address.eq(following),
                store.side.eq(~store.active),
                writing.eq(following < self._bank.words),
                following.eq(following + (following < self._bank.words)),
            ]
        with m.If(Cat(commands.values()).any()):
            m.d.sync += [self._armed.eq(0), self._refused.eq(0)]
            with m.If(self._job == _CHECKING):
                self._begin(_WATCHING)
        with m.If(commands["restart"]):
            m.d.sync += following.eq(0)
        with m.If(commands["data"]):
            m.d.sync += [store.data.eq(self.value), self._pending.eq(1)]
        with m.If(commands["switch"]):
            m.d.sync += self._wanted.eq(self.value)
            self._begin(_CHECKING)

    def between_frames(self, starting: Value, empty: Value, drain: int) -> Value:
        """Switch once a frame is `starting` and the last has gone. Till then, the input waits."""
        m, waited = self.m, Signal(range(drain + 1), name="waited")
        holding, offered = self._armed & starting, Signal(name="offered")
        m.d.sync += [
            offered.eq(holding),
            waited.eq(Mux(offered & empty, waited + (waited < drain), 0)),
        ]
        with m.If(holding & (waited == drain) & ~self.commanding & ~ResetSignal()):
            m.d.sync += [
                self._store.active.eq(~self._store.active),
                self._mark.eq(_STOCKED),
                self._empty.eq(0),
                self._armed.eq(0),
                self._corrupt.eq(0),
            ]
            self._begin(_LOADING)
        return holding | self.loading | self._empty
