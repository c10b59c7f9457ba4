"""When a streaming back end computes each node, and what it must remember until then.

A node with row lag `L` and column lag `C` gives its value for pixel `(y, x)` as input pixel
`(y + L, x + C)` arrives. Lags are chosen to store as few bits as possible.

The nodes of one stride are a domain, in which rows, columns and lags all count cells. A domain's
row arrives with the last line of its cells. A `pool`, `sample` or `repeat` is an input of its own
domain, and takes its operand in another, at a lag that is called its intake.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ..edge.graph import Graph, Node
from ..edge.ops import FIXED, GATHERING
from .retiming import Bounds, Edge, Link, equal, retime

CROSSING = (*GATHERING, "repeat")
SINK = -1
"""Stands for whatever takes the outputs."""


class Read(NamedTuple):
    """An operand, with any tap folded into its offset."""

    node: int
    dy: int = 0
    dx: int = 0


@dataclass(frozen=True, eq=False)
class RowSchedule:
    """The graph as steps that each compute one row whenever an input row arrives.

    A box is a running sum. It reads the value that enters its window, then the one that leaves.
    A network keeps its own past. It reads the last corner of its window, and its channels are
    there at once.
    """

    graph: Graph

    @cached_property
    def steps(self) -> list[int]:
        """The nodes that are computed, in order. Every input is one, used or not."""
        return [i for i, node in enumerate(self.graph.nodes) if node.op not in (*FIXED, "tap")]

    def _read(self, index: int) -> Read:
        node = self.graph.nodes[index]
        if node.op != "tap":
            return Read(index)
        source = self._read(node.args[0])
        return Read(source.node, source.dy + node.attrs[0], source.dx + node.attrs[1])

    @cached_property
    def reads(self) -> dict[int, list[Read]]:
        reads = {SINK: [self._read(index) for index in self.graph.output_nodes]}
        for index in self.steps:
            node = self.graph.nodes[index]
            reads[index] = [self._read(arg) for arg in node.args]
            if node.op == "box":
                axis, start, length = node.attrs
                ends = zip((reads[index] * 2)[:2], (start + length - 1, start - 1), strict=True)
                reads[index] = [
                    Read(source, dy, dx + offset) if axis else Read(source, dy + offset, dx)
                    for (source, dy, dx), offset in ends
                ]
            elif node.op == "network":
                half = node.reach.bottom
                reads[index] = [
                    Read(source, dy + half, dx + half) for source, dy, dx in reads[index]
                ]
        return reads

    @cached_property
    def streams(self) -> list[tuple[int, Read]]:
        """Every reader and what it reads, constants and parameters aside."""
        nodes = self.graph.nodes
        pairs = ((index, read) for index, reads in self.reads.items() for read in reads)
        return [(index, read) for index, read in pairs if nodes[read.node].op not in FIXED]

    def is_column_sum(self, index: int) -> bool:
        node = self.graph.nodes[index]
        return index != SINK and node.op == "box" and node.attrs[0] == 0

    def run_up(self, index: int) -> int:
        """The rows or columns that a network takes in before its first answer."""
        return self.graph.networks[index].span - 1 if index in self.graph.networks else 0

    def stride(self, index: int) -> int:
        return self.graph.stride if index == SINK else self.graph.nodes[index].stride

    def halo(self, index: int) -> int:
        """The graph's halo, in a node's own cells."""
        return self.graph.halo // self.stride(index)

    @cached_property
    def crossings(self) -> dict[tuple[int, int], list[int]]:
        """The nodes that change the rate, by their operand's stride and their own."""
        found: dict[tuple[int, int], list[int]] = {}
        for index in self.steps:
            if self.graph.nodes[index].op in CROSSING:
                source = self.stride(self.graph.nodes[index].args[0])
                found.setdefault((source, self.stride(index)), []).append(index)
        return found

    def crosses(self, index: int) -> bool:
        return index != SINK and self.graph.nodes[index].op in CROSSING

    @property
    def _ties(self) -> list[Edge]:
        """Edges back from each channel to its network, which hold the two to one lag."""
        nodes = enumerate(self.graph.nodes)
        return [Edge(i, node.args[0], 0, "tie", 0) for i, node in nodes if node.op == "channel"]

    def _row_bits(self, index: int) -> int:
        return self.graph.nodes[index].bits * self.graph.period // self.stride(index)

    def _intake(self, reader: int) -> Hashable:
        return ("intake", reader) if self.crosses(reader) else reader

    @cached_property
    def row_lags(self) -> dict[Hashable, int]:
        graph = self.graph
        bounds: Bounds = {SINK: (self.halo(SINK), self.halo(SINK))}
        for index in self.steps:
            if graph.nodes[index].op == "input":
                bounds[index] = (0, 0)
            else:
                first = self.halo(index) + graph.regions[index].top
                bounds[index] = (self.run_up(index) - first, None)
        edges = [
            Edge(read.node, self._intake(index), read.dy, read.node, self._row_bits(read.node))
            for index, read in self.streams
        ]
        edges += [
            Edge(i, i, -1, i, self._row_bits(i)) for i in filter(self.is_column_sum, self.steps)
        ]
        links: list[Link] = []
        for (source, stride), nodes in self.crossings.items():
            bounds |= {self._intake(index): (None, None) for index in nodes}
            if source > stride:
                side = source // stride
                for index in nodes:
                    links += equal({index: 1, self._intake(index): -side}, side)
                continue
            side, early, kept = stride // source, ("early", stride), ("kept", stride)
            bounds |= {early: (0, side - 1), kept: (0, 1), "zero": (0, 0)}
            links.append(Link({early: 1, kept: 1 - side}))
            edges.append(Edge("zero", kept, 0, kept, sum(map(self._row_bits, nodes))))
            for index in nodes:
                links += equal({index: side, early: -1, self._intake(index): -1})
        return retime(edges + self._ties, bounds, links)

    def row_intake(self, reader: int) -> int:
        """The row lag at which a node takes its operands, in their cells."""
        return self.row_lags[self._intake(reader)]

    def early(self, stride: int) -> int:
        """The lines by which a domain's sums are whole before it runs. If any, they are kept."""
        return self.row_lags["early", stride]

    def first_term(self, index: int) -> int:
        """The row or column at which a running sum takes in its first value."""
        (axis, _, length), region = self.graph.nodes[index].attrs, self.graph.regions[index]
        return self.halo(index) + (region.left if axis else region.top) - length + 1

    def lines_back(self, reader: int, read: Read) -> int:
        """How many rows ago the value that `reader` needs was computed."""
        return self.row_intake(reader) - self.row_lags[read.node] - read.dy

    @cached_property
    def line_depths(self) -> dict[int, int]:
        """The past rows that each step keeps."""
        depths = {index: int(self.is_column_sum(index)) for index in self.steps}
        for index, read in self.streams:
            depths[read.node] = max(depths[read.node], self.lines_back(index, read))
        return depths

    @cached_property
    def names(self) -> dict[int, str]:
        """An identifier for each node: its probe's name, or else after the probe that it feeds."""
        nodes, probes = self.graph.nodes, self.graph.probes
        names = {probe.node: name for name, probe in reversed(list(probes.items()))}
        names |= {i: node.name for i, node in enumerate(nodes) if node.name}
        feeds: dict[int, str] = {}
        for index in reversed(range(len(nodes))):
            owner = names.get(index) or feeds.get(index, nodes[index].stage)
            feeds |= dict.fromkeys(nodes[index].args, owner.removesuffix("_raw"))
            # The prefixes keep a user's names clear of keywords, and of each other.
            prefix = "p" if nodes[index].op == "param" else "i" if nodes[index].name else "s"
            names[index] = f"{prefix}_{owner}" if index in names else f"n{index}_{owner}"
        return names

    def probes_of(self, index: int) -> Iterable[str]:
        return (name for name, probe in self.graph.probes.items() if probe.node == index)


@dataclass(frozen=True, eq=False)
class PixelSchedule(RowSchedule):
    """The graph as a pipeline that moves one pixel at each step.

    `latency` gives the steps that an operation takes. With none, the pipeline is combinational.
    """

    latency: Callable[[Node], int] = lambda _node: 0

    def _latency(self, index: int) -> int:
        return 0 if index == SINK or self.crosses(index) else self.latency(self.graph.nodes[index])

    def _exit(self, reader: int) -> Hashable:
        """The nodes of a crossing take their operands together."""
        if not self.crosses(reader):
            return reader
        return self.stride(self.graph.nodes[reader].args[0]), self.stride(reader)

    @cached_property
    def column_lags(self) -> dict[Hashable, int]:
        """By node; and by the key of each crossing, for its intake."""
        nodes, regions = self.graph.nodes, self.graph.regions
        entries = {*self.graph.inputs.values(), *filter(self.crosses, self.steps)}
        exits: dict[Hashable, int] = {SINK: self.halo(SINK), **dict.fromkeys(self.crossings, 0)}
        earliest = dict(exits)
        for index in self.steps:
            early = 0 if index in entries else self.halo(index) + regions[index].left
            earliest[index] = self._latency(index) + self.run_up(index) - early
        edges = [
            Edge(
                read.node,
                self._exit(index),
                read.dx + self._latency(index),
                (read.node, self.lines_back(index, read)),
                nodes[read.node].bits,
            )
            for index, read in self.streams
        ]
        for edge in sorted(edges, key=lambda edge: edge.sink in exits):
            earliest[edge.sink] = max(earliest[edge.sink], earliest[edge.source] + edge.least)
        pinned = {*exits, *entries}
        bounds: Bounds = {i: (t, t if i in pinned else None) for i, t in earliest.items()}
        return retime(edges + self._ties, bounds)

    def pixels_back(self, reader: int, read: Read) -> int:
        """How many steps the value waits in registers, after it has left the line buffer."""
        lags = self.column_lags
        return lags[self._exit(reader)] - self._latency(reader) - lags[read.node] - read.dx

    @cached_property
    def pixel_depths(self) -> dict[tuple[int, int], int]:
        """The length of the shift register on each line that is read, by node and lines back."""
        depths: dict[tuple[int, int], int] = {}
        for index, read in self.streams:
            line = (read.node, self.lines_back(index, read))
            depths[line] = max(depths.get(line, 0), self.pixels_back(index, read))
        return depths
