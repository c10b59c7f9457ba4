"""The shape of the hardware: how long each operation takes, and how line buffers share RAM.

Each domain is a pipeline with one enable. It takes a step for each word or cell that it is given,
and its lags and latencies count those steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from ...edge.graph import Graph, Node
from ...edge.trees import Ensemble
from ..integers import signed_digits
from ..lowering import for_hardware, networks_as_streams
from ..schedule import CROSSING, SINK, PixelSchedule

TOP = "lapilli_top"
INTERFACE_VERSION = 1
ADDRESS_BITS = 12
UPSETS_AT, PARAMETERS_AT = 0x010, 0x100
MULTIPLIER_BITS = 17
"""The unsigned operand that every vendor's multiplier takes."""
TABLE_IN_LOGIC = 128
"""Entries above which a table goes to block RAM."""
LEVELS_A_CLOCK = 4
"""Tree levels that are walked between two registers."""
NORMALISE_STEPS_A_CLOCK = 2
"""Halving steps of a logarithm's shifter between two registers."""
AHEAD = 2
"""A domain's counters lead its words by a RAM's step, and by the register after it."""
QUEUE_CLOCKS = 3
"""Clocks that a result spends in the output queue."""
_HAND_OVER = AHEAD + 4
"""More than the steps that a value takes to change domain, besides its lag."""
_MOST_SHIFT_ADDS = 4


def word_places(widths: Sequence[int]) -> list[int]:
    """The lowest bit of each input in TDATA. Each starts on a byte."""
    return list(accumulate((-(-width // 8) * 8 for width in widths[:-1]), initial=0))


def constant_registers(graph: Graph, width: int) -> dict[int, int]:
    """The read-only registers, by address."""
    about = [
        int.from_bytes(b"LAPI"),
        INTERFACE_VERSION,
        graph.halo << 16 | width,
        len(graph.parameters),
    ]
    checksum = {0x20 + 4 * k: int(graph.checksum[8 * k : 8 * k + 8], 16) for k in range(8)}
    return {4 * k: value for k, value in enumerate(about)} | checksum


def constant_factor(graph: Graph, node: Node) -> tuple[int, list[tuple[int, int]]] | None:
    """If a product is cheaper as shifts and additions: which operand varies, and the digits."""
    for position, arg in enumerate(node.args):
        if graph.nodes[arg].op == "const":
            digits = signed_digits(graph.nodes[arg].lo)
            if len(digits) <= _MOST_SHIFT_ADDS:
                return 1 - position, digits
    return None


def limbs(node: Node) -> int:
    """The pieces into which an operand is cut for the multipliers. The top one keeps the sign."""
    return max(-(-(node.bits - (node.lo < 0)) // MULTIPLIER_BITS), 1)


def adder_levels(terms: int) -> int:
    return (terms - 1).bit_length()


def walk_clocks(ensemble: Ensemble) -> int:
    return max(-(-int(ensemble.depths.max()) // LEVELS_A_CLOCK), 1)


def latency(graph: Graph, node: Node) -> int:
    """The registers between a node's operands and its result."""
    if node.op in ("input", "mask", *CROSSING):
        return 0
    if isinstance(node.data, Ensemble):
        return 2 + walk_clocks(node.data) + adder_levels(len(node.data.roots) + 1)
    if isinstance(node.data, np.ndarray):
        return 1 if len(node.data) <= TABLE_IN_LOGIC else 2
    if node.op == "mul":
        if factor := constant_factor(graph, node):
            # A lone negative digit is a subtraction from zero.
            return adder_levels(len(factor[1]) + all(sign < 0 for sign, _ in factor[1]))
        return 1 + adder_levels(limbs(graph.nodes[node.args[0]]) * limbs(graph.nodes[node.args[1]]))
    if node.op == "log2":
        return -(-adder_levels(graph.nodes[node.args[0]].bits) // NORMALISE_STEPS_A_CLOCK)
    return 2 if node.op == "box" else 1


@dataclass(frozen=True)
class Bank:
    """Line buffers that share one RAM. It is written from `start` steps into a line."""

    start: int
    nodes: tuple[int, ...]
    bits: int
    stride: int = 1


class Pipeline:
    """A graph, scheduled for one pixel every `pace` clocks."""

    pace = 1

    def __init__(self, graph: Graph) -> None:
        self.source, self.graph = graph, for_hardware(networks_as_streams(graph, adders=True))
        self.result = graph.nodes[graph.output_nodes[0]]
        self.schedule = PixelSchedule(self.graph, lambda node: latency(self.graph, node))

    def clocks(self, stride: int) -> int:
        """The fewest clocks from one step of a domain to the next."""
        return self.pace * stride if self.pace > 1 else 1

    def line_bits(self, index: int) -> int:
        return self.schedule.line_depths[index] * self.graph.nodes[index].bits

    def slack(self, index: int) -> tuple[int, int]:
        """The first and last delays of a line that cover every column that a node must give."""
        lag, region = self.schedule.column_lags[index], self.graph.regions[index]
        lag -= self.schedule.is_column_sum(index)  # which is stored before its last register
        halo = self.schedule.halo(index)
        return lag - halo + region.right, lag + halo + region.left

    @cached_property
    def banks(self) -> list[Bank]:
        """As few RAMs as will do, since each wastes part of a block and needs its own counters."""
        waiting = sorted(
            filter(self.line_bits, self.schedule.steps), key=lambda i: self.slack(i)[1]
        )
        banks = []
        while waiting:
            start, stride = self.slack(waiting[0])[1], self.schedule.stride(waiting[0])
            domain = (index for index in waiting if self.schedule.stride(index) == stride)
            nodes = tuple(index for index in domain if self.slack(index)[0] <= start)
            waiting = [index for index in waiting if index not in nodes]
            banks.append(Bank(start, nodes, sum(map(self.line_bits, nodes)), stride))
        return banks

    @property
    def depth(self) -> int:
        """Steps of the last domain, from an input to the result that it completes."""
        return self.schedule.column_lags[SINK] - self.schedule.halo(SINK)

    @property
    def _crossing_steps(self) -> list[tuple[int, int]]:
        """The steps that each crossing takes, and the stride that takes them."""
        lags = self.schedule.column_lags
        return [(lags[ends] + _HAND_OVER, ends[0]) for ends in self.schedule.crossings]

    @property
    def drain(self) -> int:
        """The clocks in which the data path empties once a line has ended, at most."""
        parts = [*self._crossing_steps, (self.depth + _HAND_OVER, self.graph.stride)]
        return sum(steps * self.clocks(stride) for steps, stride in parts)

    @property
    def blank(self) -> int:
        """Clocks between lines. A line may repeat cells that the one before it finished."""
        return self.drain * any(source > stride for source, stride in self.schedule.crossings)

    @property
    def under_way(self) -> int:
        """The results that may still come to the last domain once the input has been stopped."""
        return _HAND_OVER + sum(steps for steps, _ in self._crossing_steps)

    @property
    def queue_words(self) -> int:
        return 1 << (self.under_way + self.depth + 16).bit_length()

    def line_cycles(self, width: int) -> int:
        return width * self.pace + -(-self.blank // self.pace) * self.pace

    def latency_cycles(self, width: int) -> int:
        """Clocks from a frame's first word going in to its first class coming out, at full rate."""
        graph = self.graph

        def clock(level: int, step: int) -> int:
            """When a domain decides on that step of the line."""
            if not level:
                return step * self.pace
            finer, stride = graph.strides[level - 1 : level + 1]
            side, cells = stride // finer, width // stride
            lag = self.schedule.column_lags[finer, stride] + AHEAD + 1
            waits = self.clocks(stride) - 1
            if step < cells:
                return clock(level - 1, side * step + side - 1 + lag) + 1 + waits
            closed = clock(level - 1, width // finer - (finer == 1) + lag) + 2
            ended = max(closed, clock(level, cells - 1) + self.clocks(stride))
            return ended + (step - cells) * self.clocks(stride)

        step = 2 * self.schedule.halo(SINK) + self.depth + AHEAD
        within = clock(graph.strides.index(graph.stride), step) + QUEUE_CLOCKS
        return (graph.frame(1) - 1) * self.line_cycles(width) + within
