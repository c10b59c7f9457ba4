"""Rewrites that put a graph in the form that suits a back end. None changes a bit of its result."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..edge.builder import Signal, rewrite, total
from ..edge.graph import Graph, Node
from ..edge.network import Conv, Network
from .integers import signed_digits

_ONE_PASS = 7
_CHEAP = ("add", "sub", "mul", "abs")


def boxes_as_sums(graph: Graph, down: float, across: float) -> Graph:
    """Turn boxes into taps and additions, up to the lengths given for each direction."""

    def rule(node: Node, operands: list[Signal]) -> Signal | None:
        if node.op != "box" or node.attrs[2] > (down, across)[node.attrs[0]]:
            return None
        return _summed(operands[0], *node.attrs)

    return rewrite(graph, rule)


def _summed(x: Signal, axis: int, start: int, length: int) -> Signal:
    def at(signal: Signal, offset: int) -> Signal:
        return signal.run(axis, offset, 1)

    stop = start + length
    if length <= _ONE_PASS:
        return total(at(x, offset) for offset in range(start, stop))
    # Sums of short runs, then a sum of those: about 2 sqrt(length) additions.
    run = math.isqrt(length)
    part, rest = total(at(x, offset) for offset in range(run)), stop - length % run
    parts = total(at(part, offset) for offset in range(start, rest, run))
    return total([parts, *(at(x, offset) for offset in range(rest, stop))])


def layer_name(stage: str, position: int) -> str:
    """What generated code and the report call a layer of the network in `stage`."""
    return f"{stage.removesuffix('network')}conv{position + 1}"


def networks_as_streams(graph: Graph, *, adders: bool = False) -> Graph:
    """Write out each network that slides as taps, products and sums, with a stage for each layer.

    With `adders`, the products are shifts and additions too.
    """
    if all(network.grid for network in graph.networks.values()):
        return graph
    channels: dict[int, list[Signal]] = {}

    def rule(node: Node, operands: list[Signal]) -> Signal | None:
        if isinstance(node.data, Network) and not node.data.grid:
            for k, layer in enumerate(node.data.layers):
                with operands[0].builder.stage(layer_name(node.stage, k)):
                    operands = [_filter(layer, f, operands, adders) for f in range(layer.filters)]
            channels[graph.nodes.index(node)] = operands
            return operands[0]
        if node.op == "channel" and node.args[0] in channels:
            return channels[node.args[0]][node.attrs[0]].worth(node.scale)
        if isinstance(entries := node.data, np.ndarray):
            # The written-out sums have tighter ranges, and a table must match its index's.
            index = operands[0]
            kept = entries[index.lo : index.hi + 1]
            return index.builder.add("table", [index - index.lo], scale=node.scale, data=kept)
        return None

    return rewrite(graph, rule)


def networks_as_layers(
    graph: Graph, *, singly: bool = False
) -> tuple[Graph, dict[Network, tuple[Network, int, int]]]:
    """Give each layer of a sliding network a node that reads its whole window as one pixel.

    With `singly`, each filter gets its own. For each new network the result has the one that it
    came from, its layer and its first filter.
    """
    origins: dict[Network, tuple[Network, int, int]] = {}
    channels: dict[int, list[Signal]] = {}

    def rule(node: Node, operands: list[Signal]) -> Signal | None:
        if node.op == "channel" and node.args[0] in channels:
            return channels[node.args[0]][node.attrs[0]].worth(node.scale)
        if not isinstance(network := node.data, Network) or network.grid:
            return None
        builder = operands[0].builder
        for k, layer in enumerate(network.layers):
            offsets = range(-(layer.kernel // 2), layer.kernel // 2 + 1)
            window = [x.tap(dy, dx) for dy in offsets for dx in offsets for x in operands]
            flat, operands = (
                layer.weights.transpose(0, 2, 3, 1).reshape(layer.filters, -1, 1, 1),
                [],
            )
            for part in np.array_split(range(layer.filters), layer.filters if singly else 1):
                piece = Network((replace(layer, weights=flat[part], bias=layer.bias[part]),))
                origins[piece] = network, k, int(part[0])
                with builder.stage(layer_name(node.stage, k)):
                    operands += builder.network(window, piece)
        channels[graph.nodes.index(node)] = operands
        return operands[0]

    return rewrite(graph, rule), origins


def _filter(layer: Conv, which: int, inputs: Sequence[Signal], adders: bool) -> Signal:
    half, weights = layer.kernel // 2, layer.weights[which]
    terms = [
        (inputs[channel].tap(y - half, x - half), int(weights[channel, y, x]))
        for channel, y, x in np.argwhere(weights).tolist()
    ]
    bias = inputs[0].builder.const(int(layer.bias[which]))
    parts = _by_digit(terms) if adders else [x * weight for x, weight in terms]
    return total([*parts, bias]).shift(layer.shift).clamp(*layer.limits)


def _by_digit(terms: Sequence[tuple[Signal, int]]) -> list[Signal]:
    """Add the inputs that share a digit while they are narrow, then move them to its place."""
    places: dict[int, dict[int, list[Signal]]] = defaultdict(lambda: {1: [], -1: []})
    for x, weight in terms:
        for sign, place in signed_digits(weight):
            places[place][sign].append(x)
    zero = [terms[0][0].builder.const(0)] if terms else []
    return [
        (total(signs[1] or zero) - total(signs[-1] or zero)) * (1 << place)
        for place, signs in sorted(places.items())
    ]


def for_hardware(graph: Graph) -> Graph:
    """Short boxes as adders, and the rest as running sums over as few line buffers as can be."""
    return _recomputed(boxes_as_sums(graph, down=5, across=3))


def _recomputed(graph: Graph) -> Graph:
    """Spend a multiplier to save a line buffer.

    A column sum of `x * x` would hold every line of the squares, though another holds `x`. Instead
    it gets two operands, each with its own copy of the arithmetic: one for the value that enters
    its window and one for the value that leaves.
    """
    held: dict[int, int] = {}
    for node in graph.nodes:
        if node.op == "box" and node.attrs[0] == 0:
            held[node.args[0]] = max(held.get(node.args[0], 0), node.attrs[2])

    def derivable(index: int, lines: int) -> bool:
        node = graph.nodes[index]
        return node.op in _CHEAP and all(
            graph.nodes[arg].op == "const" or held.get(arg, 0) >= lines or derivable(arg, lines)
            for arg in node.args
        )

    nodes: list[Node] = []
    moved: list[int] = []

    def copy(index: int, lines: int, copies: dict[int, int]) -> int:
        if not derivable(index, lines):
            return moved[index]
        if index not in copies:
            args = tuple(copy(arg, lines, copies) for arg in graph.nodes[index].args)
            nodes.append(replace(graph.nodes[index], args=args))
            copies[index] = len(nodes) - 1
        return copies[index]

    for node in graph.nodes:
        args = tuple(moved[arg] for arg in node.args)
        if node.op == "box" and node.attrs[0] == 0:
            args = tuple(copy(node.args[0], node.attrs[2], {}) for _end in range(2))
        nodes.append(replace(node, args=args))
        moved.append(len(nodes) - 1)
    probes = {name: p._replace(node=moved[p.node]) for name, p in graph.probes.items()}
    return replace(Graph(tuple(nodes), (), probes).select(graph.outputs), least_halo=graph.halo)
