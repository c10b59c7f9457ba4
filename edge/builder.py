"""Writing graphs as arithmetic on signals."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from . import ops
from .errors import InputError
from .graph import Graph, Node, Probe, check_operands, checked_name
from .network import Network
from .trees import LEAF, Ensemble

WORD_MAX = 65535


class Builder:
    """Collects operations. It shares equal ones, folds constants and drops what is unused.

    >>> b = Builder()
    >>> graph = b.finish(mean=b.input("vv").box(4).shift(4))
    >>> graph.halo, graph.nodes[-1].bits
    (2, 16)
    """

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.probes: dict[str, Probe] = {}
        self._known: dict[Hashable, int] = {}
        self._stage = "input"

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Count the operations added inside towards the cost of stage `name`."""
        outer, self._stage = self._stage, checked_name(name)
        try:
            yield
        finally:
            self._stage = outer

    def input(self, name: str, lo: int = 0, hi: int = WORD_MAX, scale: float = 1.0) -> Signal:
        """A stream of sensor words."""
        return self.add("input", attrs=(lo, hi), scale=scale, name=checked_name(name))

    def parameter(self, name: str, default: int, lo: int, hi: int) -> Signal:
        """A value that can be changed between frames without new firmware."""
        return self.add("param", attrs=(lo, hi, default), name=checked_name(name))

    def const(self, value: int) -> Signal:
        return self.add("const", attrs=(value,))

    def trees(self, features: Sequence[Signal], ensemble: Ensemble, scale: float = 1.0) -> Signal:
        """The sum of the leaves that a pixel reaches. Features that no tree reads are dropped."""
        if ensemble.feature.max() >= len(features):
            raise InputError(f"the trees read more than the {len(features)} features given")
        used = np.flatnonzero(np.bincount(ensemble.feature + 1)[1:])
        if not len(used):
            return self.const(int(ensemble.value.sum(dtype=np.int64))).worth(scale)
        column = np.full(len(features) + 1, LEAF, np.int32)  # the spare last entry is for leaves
        column[used] = np.arange(len(used))
        compact = replace(ensemble, feature=column[ensemble.feature])
        return self.add("trees", [features[i] for i in used.tolist()], scale=scale, data=compact)

    def network(
        self, inputs: Sequence[Signal], network: Network, scale: float = 1.0
    ) -> list[Signal]:
        """Each channel of a network's answer."""
        answers = self.add("network", inputs, scale=scale, data=network)
        return [self.add("channel", [answers], [k], scale=scale) for k in range(network.outputs)]

    def add(
        self,
        op: str,
        operands: Sequence[Signal] = (),
        attrs: Sequence[int] = (),
        *,
        scale: float = 1.0,
        name: str = "",
        data: ops.Data = None,
    ) -> Signal:
        """Add any operation by name. The methods of `Signal` all come here."""
        if any(operand.builder is not self for operand in operands):
            raise ValueError("signals from two builders cannot be mixed")
        attrs = tuple(int(attr) for attr in attrs)
        lo, hi = ops.value_range(op, [(x.lo, x.hi) for x in operands], attrs, data)
        if lo == hi and operands:
            return self.const(lo).worth(scale)
        stride = ops.stride_of(op, [x.stride for x in operands], attrs)
        args = tuple(operand.index for operand in operands)
        content = data.tobytes() if isinstance(data, np.ndarray) else data
        key = (op, tuple(sorted(args)) if op in ops.COMMUTATIVE else args, attrs, name, content)
        if key not in self._known:
            if name and any(node.name == name for node in self.nodes):
                raise InputError(f"two inputs or parameters are called {name!r}; rename one")
            node = Node(op, args, attrs, lo, hi, scale, self._stage, name, data, stride)
            check_operands(node, [operand.node for operand in operands])
            self._known[key] = len(self.nodes)
            self.nodes.append(node)
        return Signal(self, self._known[key], scale)

    def finish(self, **outputs: Signal) -> Graph:
        """The graph that computes `outputs`."""
        for name, signal in outputs.items():
            if name not in self.probes or self.probes[name].node != signal.index:
                signal.named(name)
        graph = Graph(tuple(self.nodes), (), self.probes).select(outputs)
        graph.frame(1)  # refuses rates that do not go together
        return graph


@dataclass(frozen=True, eq=False)
class Signal:
    """A node under construction, with what one step of its value is worth."""

    builder: Builder
    index: int
    scale: float

    @property
    def node(self) -> Node:
        return self.builder.nodes[self.index]

    @property
    def lo(self) -> int:
        return self.node.lo

    @property
    def hi(self) -> int:
        return self.node.hi

    @property
    def bits(self) -> int:
        return self.node.bits

    @property
    def stride(self) -> int:
        return self.node.stride

    def worth(self, scale: float) -> Signal:
        """The same integers, read at another scale."""
        return Signal(self.builder, self.index, scale)

    def named(self, name: str, offset: float = 0.0) -> Signal:
        """Make this a probe, which generated code and `verify` call by `name`."""
        probe = Probe(self.index, self.scale, offset)
        if self.builder.probes.setdefault(checked_name(name), probe).node != self.index:
            raise InputError(f"two signals are called {name!r}; rename one")
        return self

    def _signal(self, other: Signal | int) -> Signal:
        return other if isinstance(other, Signal) else self.builder.const(other)

    def _binary(self, op: str, other: Signal | int, scale: float) -> Signal:
        return self.builder.add(op, (self, self._signal(other)), scale=scale)

    def _is(self, value: int) -> bool:
        return self.lo == self.hi == value

    def __add__(self, other: Signal | int) -> Signal:
        other = self._signal(other)
        if other._is(0) or self._is(0):
            return self if other._is(0) else other
        return self._binary("add", other, self.scale)

    __radd__ = __add__

    def __sub__(self, other: Signal | int) -> Signal:
        return self if self._signal(other)._is(0) else self._binary("sub", other, self.scale)

    def __rsub__(self, other: int) -> Signal:
        return self._signal(other).worth(self.scale) - self

    def __mul__(self, other: Signal | int) -> Signal:
        other = self._signal(other)
        scale = self.scale * other.scale
        if other._is(1) or self._is(1):
            return (self if other._is(1) else other).worth(scale)
        return self._binary("mul", other, scale)

    __rmul__ = __mul__

    def __abs__(self) -> Signal:
        return self if self.lo >= 0 else self.builder.add("abs", (self,), scale=self.scale)

    def __ge__(self, other: Signal | int) -> Signal:
        return self._binary("ge", other, 1.0)

    def equals(self, other: Signal | int) -> Signal:
        return self._binary("eq", other, 1.0)

    def min(self, other: Signal | int) -> Signal:
        return self._binary("min", other, self.scale)

    def max(self, other: Signal | int) -> Signal:
        return self._binary("max", other, self.scale)

    def select(self, then: Signal | int, otherwise: Signal | int) -> Signal:
        """`then` where this signal is 1 and `otherwise` where it is 0."""
        scale = next((x.scale for x in (then, otherwise) if isinstance(x, Signal)), 1.0)
        a, b = self._signal(then), self._signal(otherwise)
        if self._is(0) or self._is(1):
            return (a if self.lo else b).worth(scale)
        return self.builder.add("select", (self, a, b), scale=scale)

    def shift(self, places: int) -> Signal:
        """Divide by `2 ** places` and round to nearest, with halves going up."""
        if places == 0:
            return self
        return self.builder.add("shift", (self,), (places,), scale=self.scale * 2**places)

    def clamp(self, lo: int, hi: int) -> Signal:
        if lo <= self.lo and self.hi <= hi:
            return self
        limits = ops.value_range("clamp", [(self.lo, self.hi)], (lo, hi), None)
        return self.builder.add("clamp", (self,), limits, scale=self.scale)

    def log2(self, mantissa: int) -> Signal:
        """The place of the leading one, followed by the `mantissa` bits below it."""
        return self.builder.add("log2", (self,), (mantissa,), scale=2.0**-mantissa)

    def mask(self, width: int) -> Signal:
        """The lowest `width` bits."""
        return self.builder.add("mask", (self,), (width,), scale=self.scale)

    def table(self, function: Callable[[ops.Ints], ArrayLike], scale: float = 1.0) -> Signal:
        """Look up `function(code)`, rounded to steps of `scale`."""
        if self.hi - self.lo > WORD_MAX:
            raise InputError(f"a table cannot have a {self.bits}-bit index; round it to 16 bits")
        real = np.asarray(function(np.arange(self.lo, self.hi + 1)), np.float64)
        entries = np.floor(real / scale + 0.5).astype(np.int64)
        return self.builder.add("table", (self - self.lo,), scale=scale, data=entries)

    def tap(self, dy: int, dx: int) -> Signal:
        """The value `dy` rows down and `dx` columns to the right."""
        if self.node.op == "tap":
            source = Signal(self.builder, self.node.args[0], self.scale)
            return source.tap(dy + self.node.attrs[0], dx + self.node.attrs[1])
        if self.node.op in ops.FIXED or dy == dx == 0:
            return self
        return self.builder.add("tap", (self,), (dy, dx), scale=self.scale)

    def run(self, axis: int, start: int, length: int) -> Signal:
        """The sum of `length` pixels along `axis` (0 is down a column), from offset `start`."""
        if self.node.op in ops.FIXED:
            return self * length
        if length == 1:
            return self.tap(0, start) if axis else self.tap(start, 0)
        return self.builder.add("box", (self,), (axis, start, length), scale=self.scale)

    def box(self, side: int) -> Signal:
        """The sum over a square window. An even one reaches further up and to the left."""
        # Columns first, so that line buffers hold the narrow pixels and not their sums.
        return self.run(0, -(side // 2), side).run(1, -(side // 2), side)

    def pool(self, side: int) -> Signal:
        """The sum over each cell of `side` x `side`. Offsets and windows then count cells."""
        return self._resized("pool", side)

    def sample(self, side: int) -> Signal:
        """The first value of each cell of `side` x `side`."""
        return self._resized("sample", side)

    def repeat(self, side: int) -> Signal:
        """Each value over all of a cell of `side` x `side`."""
        return self._resized("repeat", side)

    def _resized(self, op: str, side: int) -> Signal:
        if side == 1 or self.node.op in ops.FIXED:
            return self * side**2 if op == "pool" else self
        return self.builder.add(op, (self,), (side,), scale=self.scale)


def total(terms: Iterable[Signal]) -> Signal:
    """The sum as a balanced tree, which keeps adders narrow and pipelines short."""
    level = list(terms)
    while len(level) > 1:
        pairs = [a + b for a, b in zip(level[::2], level[1::2], strict=False)]
        level = pairs + level[2 * len(pairs) :]
    return level[0]


def rewrite(graph: Graph, rule: Callable[[Node, list[Signal]], Signal | None]) -> Graph:
    """Copy a graph, with each node replaced by what `rule(node, operands)` gives, if not None."""
    builder = Builder()
    copies: list[Signal] = []
    for node in graph.nodes:
        operands = [copies[arg] for arg in node.args]
        with builder.stage(node.stage):
            copy = rule(node, operands) or builder.add(
                node.op, operands, node.attrs, scale=node.scale, name=node.name, data=node.data
            )
        copies.append(copy)
    probes = {name: p._replace(node=copies[p.node].index) for name, p in graph.probes.items()}
    result = Graph(tuple(builder.nodes), (), probes).select(graph.outputs)
    return replace(result, least_halo=graph.halo)
