"""The integer graph: typed operations on pixel streams, in an order that can be run."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .errors import InputError
from .network import Network
from .ops import FIXED, GATHERING, Data, bits
from .trees import Ensemble

_NAME = re.compile(r"[a-z][a-z0-9_]{0,79}")


def checked_name(name: str) -> str:
    """Names end up in C, C++ and Verilog, so they are plain identifiers and nothing else."""
    if not _NAME.fullmatch(name):
        raise InputError(f"{name!r} cannot name a signal; use a-z, 0-9 and _, with a letter first")
    return name


@dataclass(frozen=True, eq=False)
class Node:
    """One operation. Its values lie in `lo..hi`, and one step of them is worth `scale`.

    It has a value for each cell of `stride` x `stride` pixels, and its offsets count such cells.
    """

    op: str
    args: tuple[int, ...]
    attrs: tuple[int, ...]
    lo: int
    hi: int
    scale: float
    stage: str
    name: str = ""
    data: Data = None
    stride: int = 1

    @property
    def bits(self) -> int:
        return bits(self.lo, self.hi)

    @property
    def reach(self) -> Region:
        """The offsets at which the node reads its operands."""
        if self.op == "tap":
            dy, dx = self.attrs
            return Region(dy, dy, dx, dx)
        if self.op == "box":
            axis, start, length = self.attrs
            span = (start, start + length - 1)
            return Region(0, 0, *span) if axis else Region(*span, 0, 0)
        half = self.data.span // 2 if isinstance(self.data, Network) else 0
        return Region(-half, half, -half, half)

    def needs(self, region: Region) -> Region:
        """Where the operands are needed, in their own cells, for the node to cover `region`."""
        if self.op in GATHERING:
            return Region(*(self.attrs[0] * offset for offset in region))
        if self.op == "repeat":
            # A row of cells is repeated only once the whole row is there, so one more is read.
            side, (top, bottom, left, right) = self.attrs[0], region
            return Region(top // side, 1 - -bottom // side, left // side, 1 - -right // side)
        return region.grown(self.reach)


def check_operands(node: Node, operands: Sequence[Node]) -> None:
    """A network gives several planes, so `channel` nodes stand between it and all else."""
    networks = [x.data for x in operands if isinstance(x.data, Network)]
    if bool(networks) != (node.op == "channel") or any(
        not 0 <= node.attrs[0] < network.outputs for network in networks
    ):
        raise InputError("invalid graph: a network is read through its channels, and only so")


class Region(NamedTuple):
    """Inclusive offsets from an output pixel; rows count downwards and columns to the right."""

    top: int
    bottom: int
    left: int
    right: int

    def grown(self, reach: Region) -> Region:
        return Region(*(a + b for a, b in zip(self, reach, strict=True)))

    def joined(self, other: Region) -> Region:
        top, left = min(self.top, other.top), min(self.left, other.left)
        return Region(top, max(self.bottom, other.bottom), left, max(self.right, other.right))


INTERIOR = Region(0, 0, 0, 0)


class Probe(NamedTuple):
    """A named signal. Its value in real units is `code * scale + offset`."""

    node: int
    scale: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Graph:
    """A pipeline from input words to outputs. Make one with `Builder`.

    It computes whole interior cells only: an input of `(H + 2 halo, W + 2 halo)` gives
    `(H // stride, W // stride)`. Cells start at the input's first pixel.
    `least_halo` lets a part or a rewritten copy of a graph take the same input as the whole.
    """

    nodes: tuple[Node, ...]
    outputs: tuple[str, ...]
    probes: Mapping[str, Probe] = field(default_factory=dict)
    least_halo: int = 0

    @cached_property
    def inputs(self) -> dict[str, int]:
        """The node of each input, in the order in which the bands are given."""
        return {node.name: i for i, node in enumerate(self.nodes) if node.op == "input"}

    @cached_property
    def parameters(self) -> dict[str, Node]:
        """The run-time parameters, in the order in which firmware stores them."""
        return {node.name: node for node in self.nodes if node.op == "param"}

    @cached_property
    def networks(self) -> dict[int, Network]:
        return {i: node.data for i, node in enumerate(self.nodes) if isinstance(node.data, Network)}

    @cached_property
    def patches(self) -> dict[int, Network]:
        """The networks that take one patch."""
        return {index: network for index, network in self.networks.items() if network.grid}

    @property
    def patch(self) -> int:
        """The side of the one patch that the graph takes, or 0 if it takes frames of any size."""
        return 2 * self.halo + 1 if self.patches else 0

    @cached_property
    def pixels(self) -> int:
        """The pixels that a monitor sums over, or 0 for any other graph."""
        return next((node.attrs[0] for node in self.nodes if node.op == "total"), 0)

    @property
    def output_nodes(self) -> list[int]:
        return [self.probes[name].node for name in self.outputs]

    @cached_property
    def stride(self) -> int:
        """The side, in pixels, of the cell that each output stands for."""
        stride, *others = sorted({self.nodes[i].stride for i in self.output_nodes} - {0}) or [1]
        if others:
            raise InputError(f"invalid graph: its outputs mix cells of {stride} and {others[0]}")
        return stride

    @cached_property
    def strides(self) -> tuple[int, ...]:
        """Every stride in use, from the pixels' 1 upwards."""
        used = [self.nodes[index] for index in self.regions]
        strides = tuple(sorted({1, *(node.stride for node in used)} - {0}))
        for node in used:
            ends = {node.stride, *(self.nodes[arg].stride for arg in node.args)} - {0}
            if len(ends) > 1 and tuple(sorted(ends)) not in set(pairwise(strides)):
                raise InputError(
                    f"invalid graph: a {node.op} goes between cells of {min(ends)} and "
                    f"{max(ends)}, past others; change the rate a step at a time"
                )
        return strides

    @property
    def period(self) -> int:
        """The side of the largest cell. A scene may be cut only at its multiples."""
        return self.strides[-1]

    def interior(self, length: int, stride: int = 0) -> int:
        """The outputs, or the cells of `stride`, along a side of `length` words."""
        return (length - 2 * self.halo) // (stride or self.stride)

    def frame(self, outputs: int) -> int:
        """The words along a side that gives so many outputs."""
        return outputs * self.stride + 2 * self.halo

    @cached_property
    def regions(self) -> dict[int, Region]:
        """How far each node is needed beyond the interior. An unused node has no entry."""
        regions = dict.fromkeys(self.output_nodes, INTERIOR)
        for index in reversed(range(len(self.nodes))):
            if index in regions:
                needed = self.nodes[index].needs(regions[index])
                for arg in self.nodes[index].args:
                    fixed = self.nodes[arg].op in FIXED
                    regions[arg] = INTERIOR if fixed else needed.joined(regions.get(arg, needed))
        return regions

    @cached_property
    def halo(self) -> int:
        """The pixels of context that an output needs on each side, in whole periods."""
        reaches = (max(map(abs, r)) * self.nodes[i].stride for i, r in self.regions.items())
        return -(-max([self.least_halo, *reaches]) // self.period) * self.period

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of all that decides the outputs, default parameters included."""
        digest = hashlib.sha256(repr((self.outputs, self.output_nodes, self.halo)).encode())
        for node in self.nodes:
            digest.update(repr((node.op, node.args, node.attrs, node.name)).encode())
            for array in data_arrays(node.data).values():
                digest.update(" ".join(map(str, array.shape)).encode())
                digest.update(array.astype(array.dtype.newbyteorder("<"), copy=False).data)
        return digest.hexdigest()

    def parameter_values(self, changes: Mapping[str, int] | None = None) -> dict[str, int]:
        """The value of every parameter: its default, unless `changes` gives another."""
        values = {name: node.attrs[2] for name, node in self.parameters.items()}
        for name, value in (changes or {}).items():
            if name not in values:
                known = ", ".join(values) or "none"
                raise InputError(f"the model has no parameter {name!r}; it has: {known}")
            node = self.parameters[name]
            if not node.lo <= value <= node.hi:
                raise InputError(f"{name} = {value} is out of range; use {node.lo} to {node.hi}")
            values[name] = int(value)
        return values

    def select(self, outputs: Iterable[str]) -> Graph:
        """The part of the graph that computes the named probes. It keeps every input."""
        whole = Graph(self.nodes, tuple(outputs), self.probes)
        kept = sorted({*whole.regions, *self.inputs.values()})
        moved = {old: new for new, old in enumerate(kept)}
        nodes = (self.nodes[index] for index in kept)
        return Graph(
            tuple(replace(node, args=tuple(moved[arg] for arg in node.args)) for node in nodes),
            whole.outputs,
            {
                name: probe._replace(node=moved[probe.node])
                for name, probe in self.probes.items()
                if probe.node in whole.regions
            },
        )


def data_arrays(data: Data) -> dict[str, np.ndarray]:
    """A node's data as plain arrays."""
    if isinstance(data, Ensemble):
        return {field.name: getattr(data, field.name) for field in fields(data)}
    if isinstance(data, Network):
        return data.arrays()
    return {} if data is None else {"table": data}
