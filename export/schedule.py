"""When a streaming back end computes each node, and what it must remember until then.

A node with row lag `L` and column lag `C` gives its value for pixel `(y, x)` as input pixel
`(y + L, x + C)` arrives. Lags are chosen to store as few bits as possible: the retiming problem
of Leiserson and Saxe, a linear programme whose solutions are whole numbers.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..edge.graph import Graph, Node
from ..edge.ops import FIXED

SINK = -1
"""Stands for whatever takes the outputs."""


class Read(NamedTuple):
    """An operand, with any tap folded into its offset."""

    node: int
    dy: int = 0
    dx: int = 0


class _Edge(NamedTuple):
    """`sink` lags `source` by `least` or more. `store` holds the rest, at `bits` a step."""

    source: int
    sink: int
    least: int
    store: Hashable
    bits: int


def _retime(
    edges: Sequence[_Edge], bounds: Mapping[int, tuple[int | None, int | None]]
) -> dict[int, int]:
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    lags = {node: k for k, node in enumerate(bounds)}
    prices = {edge.store: edge.bits for edge in edges}
    stores = {store: len(lags) + k for k, store in enumerate(prices)}
    entries, limits = [(0, 0, 0)], [0]

    def require(limit: int, *terms: tuple[int, int]) -> None:
        entries.extend((len(limits), column, factor) for column, factor in terms)
        limits.append(limit)

    for edge in edges:
        source, sink = lags[edge.source], lags[edge.sink]
        require(-edge.least, (source, 1), (sink, -1))
        require(edge.least, (sink, 1), (source, -1), (stores[edge.store], -1))
    rows, columns, factors = zip(*entries, strict=True)
    solution = linprog(
        [0] * len(lags) + list(prices.values()),
        coo_array((factors, (rows, columns)), shape=(len(limits), len(lags) + len(stores))),
        limits,
        bounds=[*bounds.values(), *[(0, None)] * len(stores)],
        method="highs-ds",
    )
    if not solution.success:
        raise RuntimeError(f"no schedule was found: {solution.message}")
    return dict(zip(lags, np.round(solution.x).astype(int).tolist(), strict=False))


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

    @property
    def _ties(self) -> list[_Edge]:
        """Edges back from each channel to its network, which hold the two to one lag."""
        nodes = enumerate(self.graph.nodes)
        return [_Edge(i, node.args[0], 0, "tie", 0) for i, node in nodes if node.op == "channel"]

    @cached_property
    def row_lags(self) -> dict[int, int]:
        graph, halo = self.graph, self.graph.halo
        bounds: dict[int, tuple[int | None, int | None]] = {SINK: (halo, halo)}
        for index in self.steps:
            if graph.nodes[index].op == "input":
                bounds[index] = (0, 0)
            else:
                bounds[index] = (self.run_up(index) - halo - graph.regions[index].top, None)
        edges = [
            _Edge(read.node, index, read.dy, read.node, graph.nodes[read.node].bits)
            for index, read in self.streams
        ]
        edges += [
            _Edge(i, i, -1, i, graph.nodes[i].bits) for i in filter(self.is_column_sum, self.steps)
        ]
        return _retime(edges + self._ties, bounds)

    def first_term(self, index: int) -> int:
        """The row or column at which a running sum takes in its first value."""
        (axis, _, length), region = self.graph.nodes[index].attrs, self.graph.regions[index]
        return self.graph.halo + (region.left if axis else region.top) - length + 1

    def lines_back(self, reader: int, read: Read) -> int:
        """How many rows ago the value that `reader` needs was computed."""
        return self.row_lags[reader] - self.row_lags[read.node] - read.dy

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
        return 0 if index == SINK else self.latency(self.graph.nodes[index])

    @cached_property
    def column_lags(self) -> dict[int, int]:
        nodes, regions = self.graph.nodes, self.graph.regions
        earliest = {SINK: self.graph.halo}
        for index in self.steps:
            early = 0 if nodes[index].op == "input" else self.graph.halo + regions[index].left
            earliest[index] = self._latency(index) + self.run_up(index) - early
        edges = [
            _Edge(
                read.node,
                index,
                read.dx + self._latency(index),
                (read.node, self.lines_back(index, read)),
                nodes[read.node].bits,
            )
            for index, read in self.streams
        ]
        for edge in sorted(edges, key=lambda edge: (edge.sink == SINK, edge.sink)):
            earliest[edge.sink] = max(earliest[edge.sink], earliest[edge.source] + edge.least)
        pinned = {SINK, *self.graph.inputs.values()}
        bounds = {i: (t, t if i in pinned else None) for i, t in earliest.items()}
        return _retime(edges + self._ties, bounds)

    def pixels_back(self, reader: int, read: Read) -> int:
        """How many steps the value waits in registers, after it has left the line buffer."""
        lags = self.column_lags
        return lags[reader] - self._latency(reader) - lags[read.node] - read.dx

    @cached_property
    def pixel_depths(self) -> dict[tuple[int, int], int]:
        """The length of the shift register on each line that is read, by node and lines back."""
        depths: dict[tuple[int, int], int] = {}
        for index, read in self.streams:
            line = (read.node, self.lines_back(index, read))
            depths[line] = max(depths.get(line, 0), self.pixels_back(index, read))
        return depths
