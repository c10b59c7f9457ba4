"""Folding: how few units can do a graph's trees and products, and where their numbers lie.

A bank is a list of 32-bit words, cut into sections. In hardware each section is a RAM of its own,
which keeps only the bits that it needs. So each has a power of two of addresses, and the largest
come first. The last section holds the model's label, the parameters and the CRC.
"""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...edge import Conv, Ensemble, FlightModel, Graph, Network
from ...edge.graph import Node
from ...edge.ops import bits
from ...edge.regions import evidence_of
from ...edge.trees import LEAF
from .loading import BIAS_BITS
from .room import Room

Image = NDArray[np.uint32]
SHIFT_BITS, WEIGHT_BITS = 5, 8


def _power(count: int) -> int:
    return 1 << (count - 1).bit_length()


class Label(NamedTuple):
    """What a bank says of its model: its number, and the limits of its verdict in pixels."""

    model: int = 0
    doubtful: int = 0
    sure: int = 0

    @classmethod
    def of(cls, model: FlightModel) -> Label:
        limits = (min(pixels, 2**32 - 1) for pixels in evidence_of(model).limits)
        return cls(int(model.graph.checksum[:8], 16), *limits)


UNLABELLED = Label()


@dataclass(eq=False)
class Section:
    """`rows` that are each read at once, of `lanes` numbers of `bits`."""

    name: str
    rows: int
    bits: int
    lanes: int = 1
    start: int = 0

    @property
    def pitch(self) -> int:
        return _power(self.lanes)

    @property
    def size(self) -> int:
        return _power(self.rows) * self.pitch

    def at(self, row: ArrayLike, lane: ArrayLike = 0) -> NDArray[np.int64]:
        return np.asarray(self.start + np.multiply(row, self.pitch) + lane)


class Walkers(NamedTuple):
    """Walker `k % len(levels)` takes tree `k` in round `k // len(levels)`.

    Each has a section for each level, and one for the leaves. The node that turns `p` lead to is
    in row `round * 2 ** level + p`. It holds its feature's number, from 1, and then in
    `limit_bits` the greatest value that goes left, counted from the feature's least. 0 goes left.
    """

    levels: list[list[Section]]
    rounds: int
    limit_bits: int


class Products(NamedTuple):
    """A layer on `groups` filters at once, of which each takes `lanes` inputs at once.

    Inputs are counted by row, then column, then channel. `shift` is the layer's word in the head.
    """

    layer: Conv
    groups: int
    lanes: int
    weights: Section
    biases: Section
    shift: int
    first_row: int = 0
    first_bias: int = 0

    @property
    def chunks(self) -> int:
        return -(-int(self.layer.weights[0].size) // self.lanes)

    @property
    def batches(self) -> int:
        return -(-self.layer.filters // self.groups)

    def weight_places(self) -> NDArray[np.int64]:
        """The address of each of the layer's weights."""
        filters, channel, y, x = np.indices(self.layer.weights.shape)
        chunk, lane = np.divmod(
            (y * self.layer.kernel + x) * self.layer.channels + channel, self.lanes
        )
        row = self.first_row + filters // self.groups * self.chunks + chunk
        return self.weights.at(row, filters % self.groups * self.lanes + lane)

    def bias_places(self) -> NDArray[np.int64]:
        row, lane = np.divmod(np.arange(self.layer.filters), self.biases.lanes)
        return self.biases.at(self.first_bias + row, lane)


def patch_clocks(network: Network, groups: int) -> list[int]:
    """The clocks of each layer, where `groups` multipliers share one input a clock."""
    sides = network.sides(network.grid)[1:]
    return [
        side**2 * -(-layer.filters // groups) * max(layer.weights[0].size, groups)
        for layer, side in zip(network.layers, sides, strict=True)
    ]


class Bank:
    """`walkers` and `products` are by the ensemble or the network of `graph` that they serve.

    With no `room` the numbers are those of `graph` for good, and only a patch's network is folded.
    """

    def __init__(self, graph: Graph, room: Room | None = None) -> None:
        self.graph, self.room, self.pace = graph, room, (room or Room()).pace
        self.sections: list[Section] = []
        self.walkers: dict[Ensemble, Walkers] = {}
        self.products: dict[Network, list[Products]] = {}
        self.settings = [*Label._fields, *graph.parameters]
        """What each of the head's first words is."""
        for node in graph.nodes:
            name = f"{node.stage}{len(self.walkers) + len(self.products) or ''}"
            if isinstance(node.data, Network) and node.data.grid:
                self.products[node.data] = self._patch(node.data, name)
            elif isinstance(node.data, Network) and room:
                self.products[node.data] = self._sliding(node.data, name, self.pace * node.stride)
            elif isinstance(node.data, Ensemble) and room:
                self.walkers[node.data] = self._trees(node, room, name)
        self.head, self.words = Section("head", _power(len(self.settings) + 1), 32), 0
        for section in (*sorted(self.sections, key=lambda section: -section.size), self.head):
            section.start = self.words + -self.words % section.size
            self.words = section.start + section.size
        self.number = zlib.crc32(f"{graph.checksum} {room}".encode())
        """Tells this build from another."""

    def _section(self, name: str, rows: int, bits: int, lanes: int = 1) -> Section:
        self.sections.append(Section(name, rows, bits, lanes))
        return self.sections[-1]

    def _shift(self, name: str) -> int:
        self.settings.append(f"{name}_shift")
        return len(self.settings) - 1

    def _trees(self, node: Node, room: Room, name: str) -> Walkers:
        count = -(-room.trees // (self.pace * node.stride))
        rounds, features = -(-room.trees // count), [self.graph.nodes[arg] for arg in node.args]
        limit = max(bits(0, feature.hi - feature.lo) for feature in features)
        widths = [len(features).bit_length() + limit] * room.depth + [room.leaf_bits]
        levels = [
            [
                self._section(f"{name}_walker{k}_level{d}", rounds << d, n)
                for d, n in enumerate(widths)
            ]
            for k in range(count)
        ]
        return Walkers(levels, rounds, limit)

    def _sliding(self, network: Network, name: str, clocks: int) -> list[Products]:
        plans = []
        for k, layer in enumerate(network.layers, 1):
            filters, inputs, stem = layer.filters, layer.weights[0].size, f"{name}_conv{k}"
            shapes = (
                (-(-filters // batches), -(-inputs // (clocks // batches)))
                for batches in range(1, min(filters, clocks) + 1)
            )
            groups, lanes = min(shapes, key=lambda shape: (shape[0] * shape[1], shape[0]))
            batches = -(-filters // groups)
            rows = batches * -(-inputs // lanes)
            weights = self._section(f"{stem}_weights", rows, WEIGHT_BITS, groups * lanes)
            biases = self._section(f"{stem}_biases", batches, BIAS_BITS, groups)
            plans.append(Products(layer, groups, lanes, weights, biases, self._shift(stem)))
        return plans

    def _patch(self, network: Network, name: str) -> list[Products]:
        """As few multipliers as finish a patch in the clocks that its pixels take to come."""
        clocks = {
            groups: sum(patch_clocks(network, groups))
            for groups in range(1, max(layer.filters for layer in network.layers) + 1)
        }
        enough = max(self.pace * network.span**2, min(clocks.values()))
        groups = next(groups for groups, taken in clocks.items() if taken <= enough)
        widest = max(bits(min(int(x.bias.min()), -1), int(x.bias.max())) for x in network.layers)
        weights = self._section(f"{name}_weights", 0, WEIGHT_BITS, groups)
        biases, plans = self._section(f"{name}_biases", 0, BIAS_BITS if self.room else widest), []
        for k, layer in enumerate(network.layers, 1):
            shift = self._shift(f"{name}_conv{k}")
            plans.append(
                Products(layer, groups, 1, weights, biases, shift, weights.rows, biases.rows)
            )
            weights.rows += plans[-1].batches * plans[-1].chunks
            biases.rows += layer.filters
        return plans

    def image(self, loaded: Graph, label: Label = UNLABELLED) -> Image:
        """The words for this graph, or for the same with other numbers."""
        words = np.zeros(self.words, np.int64)
        head = words[self.head.start :]
        head[: len(label) + len(loaded.parameters)] = *label, *loaded.parameter_values().values()
        for own, node in zip(self.graph.nodes, loaded.nodes, strict=True):
            if isinstance(node.data, Ensemble) and isinstance(own.data, Ensemble) and self.room:
                features = [loaded.nodes[arg] for arg in node.args]
                _lay_trees(words, self.walkers[own.data], node.data, features)
            elif isinstance(node.data, Network) and isinstance(own.data, Network):
                for plan, layer in zip(
                    self.products.get(own.data, ()), node.data.layers, strict=False
                ):
                    words[plan.weight_places()] = layer.weights.view(np.uint8)
                    words[plan.bias_places()] = layer.bias.astype(np.int64) % 2**plan.biases.bits
                    head[plan.shift] = layer.shift
        image = words.astype(np.uint32)
        # The CRC starts from the build's number, so that no other build's words can pass it.
        image[-1] = zlib.crc32(image[:-1].astype(">u4").data, self.number)
        return image


def _lay_trees(
    words: NDArray[np.int64], walkers: Walkers, trees: Ensemble, features: list[Node]
) -> None:
    """The last tree only marks the range, and is left out."""
    places = product(range(walkers.rounds), walkers.levels)
    for root, (turn, levels) in zip(trees.roots[:-1].tolist(), places, strict=False):
        waiting, depth = [(root, 0, turn)], len(levels) - 1
        while waiting:
            node, level, row = waiting.pop()
            k, value, left = (int(x[node]) for x in (trees.feature, trees.value, trees.child))
            if k == LEAF:
                words[levels[depth].at(row << depth - level)] = value
            elif not features[k].lo <= value < features[k].hi:
                waiting.append((left + (value < features[k].lo), level, row))
            else:
                words[levels[level].at(row)] = k + 1 << walkers.limit_bits | value - features[k].lo
                waiting += [(left + side, level + 1, 2 * row + side) for side in (0, 1)]
