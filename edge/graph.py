"""The integer graph: typed operations on pixel streams, in an order that can be run."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .errors import InputError
from .network import Network
from .ops import Data, bits
from .trees import Ensemble

_NAME = re.compile(r"[a-z][a-z0-9_]{0,79}")


def checked_name(name: str) -> str:
    """Names end up in C, C++ and Verilog, so they are plain identifiers and nothing else."""
    if not _NAME.fullmatch(name):
        raise InputError(f"{name!r} cannot name a signal; use a-z, 0-9 and _, with a letter first")
    return name


@dataclass(frozen=True, eq=False)
class Node:
    """One operation. Its values lie in `lo..hi`, and one step of them is worth `scale`."""

    op: str
    args: tuple[int, ...]
    attrs: tuple[int, ...]
    lo: int
    hi: int
    scale: float
    stage: str
    name: str = ""
    data: Data = None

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


class Probe(NamedTuple):
    """A named signal. Its value in real units is `code * scale + offset`."""

    node: int
    scale: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Graph:
    """A pipeline from input words to outputs. Make one with `Builder`.

    It computes interior pixels only: an input of `(H + 2 halo, W + 2 halo)` gives `(H, W)`.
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

    @property
    def patch(self) -> int:
        """The side of the one patch that the graph takes, or 0 if it takes frames of any size."""
        return 2 * self.halo + 1 if any(network.grid for network in self.networks.values()) else 0

    @cached_property
    def pixels(self) -> int:
        """The pixels that a monitor sums over, or 0 for any other graph."""
        return next((node.attrs[0] for node in self.nodes if node.op == "total"), 0)

    @property
    def output_nodes(self) -> list[int]:
        return [self.probes[name].node for name in self.outputs]

    @cached_property
    def regions(self) -> dict[int, Region]:
        """Where each node is needed around an output pixel. An unused node has no entry."""
        regions = dict.fromkeys(self.output_nodes, Region(0, 0, 0, 0))
        for index in reversed(range(len(self.nodes))):
            if index in regions:
                needed = regions[index].grown(self.nodes[index].reach)
                for arg in self.nodes[index].args:
                    regions[arg] = needed.joined(regions.get(arg, needed))
        return regions

    @cached_property
    def halo(self) -> int:
        """The pixels of context that an output pixel needs on each side."""
        streams = (r for i, r in self.regions.items() if self.nodes[i].op not in ("const", "param"))
        return max([self.least_halo, *(abs(offset) for region in streams for offset in region)])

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
