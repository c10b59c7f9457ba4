"""Rewrites that put a graph in the form that suits a back end. None changes a bit of its result."""

from __future__ import annotations

import math
from dataclasses import replace

from ..edge.builder import Signal, rewrite, total
from ..edge.graph import Graph, Node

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
