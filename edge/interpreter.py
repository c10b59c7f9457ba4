"""The NumPy interpreter. What it computes is, by definition, what every back end must."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import ops
from .errors import InputError
from .graph import INTERIOR, Graph, Region
from .ops import Ints

Words = NDArray[np.integer]


def interior_shape(graph: Graph, words: Words) -> tuple[int, int]:
    """Check `words`, of shape (inputs, rows, columns), and return the shape of the outputs."""
    names = list(graph.inputs)
    if graph.pixels:
        raise InputError("this model takes a time series; use `watch`")
    if words.ndim != 3 or len(words) != len(names) or min(words.shape[1:]) < graph.frame(1):
        raise InputError(
            f"the input has shape {words.shape}; give ({len(names)}, rows, columns) for "
            f"{', '.join(names)}, padded by the halo of {graph.halo}"
            + f" and to a whole cell of {graph.stride}"
            * (graph.stride > 1)
        )
    if graph.patch and words.shape[1:] != (graph.patch, graph.patch):
        raise InputError(
            f"the input has shape {words.shape}; give one patch of {graph.patch} x {graph.patch}"
        )
    if words.dtype.kind not in "iu":
        raise InputError(f"the input is {words.dtype}; convert it to integer sensor words first")
    limits = np.iinfo(words.dtype)
    for name, plane in zip(names, words, strict=True):
        node = graph.nodes[graph.inputs[name]]
        could_wrap = limits.min < node.lo or limits.max > node.hi
        if could_wrap and (plane.min() < node.lo or plane.max() > node.hi):
            raise InputError(
                f"{name} runs from {plane.min()} to {plane.max()}; "
                f"scale or clip it to {node.lo}..{node.hi}"
            )
    return graph.interior(words.shape[1]), graph.interior(words.shape[2])


def evaluate(
    graph: Graph, words: Words, parameters: Mapping[str, int] | None = None
) -> Iterator[tuple[int, Ints]]:
    """Yield each node's index and its values over its region, in the graph's order."""
    interior_shape(graph, words)
    settings = graph.parameter_values(parameters)
    planes = dict(zip(graph.inputs, words, strict=True))
    whole = Region(-graph.halo, graph.halo, -graph.halo, graph.halo)
    last_use = {arg: i for i in sorted(graph.regions) for arg in graph.nodes[i].args}
    live: dict[int, Ints] = {}

    def shape(stride: int, region: Region) -> tuple[int, int]:
        rows, columns = (graph.interior(side, stride) for side in words.shape[1:])
        return rows + region.bottom - region.top, columns + region.right - region.left

    for index, region in sorted(graph.regions.items()):
        node = graph.nodes[index]
        needed = node.needs(region)
        operands = [
            crop(live[arg], graph.regions[arg], needed)
            if graph.nodes[arg].stride
            else np.broadcast_to(live[arg][0, 0], shape(node.stride, needed))
            for arg in node.args
        ]
        if node.op == "input":
            values = crop(planes[node.name], whole, region).astype(np.int64)
        elif node.op in ops.FIXED:
            value = np.int64(settings.get(node.name, node.lo))
            values = np.broadcast_to(value, shape(graph.stride, region))
        elif node.op == "tap":
            values = operands[0]
        elif node.op == "box":
            values = _box(operands[0], node.attrs[0], node.attrs[2])
        else:
            values = ops.compute(node.op, operands, node.attrs, node.data)
        if node.op == "repeat":
            (rows, columns), side = shape(node.stride, region), node.attrs[0]
            values = values[region.top % side :, region.left % side :][:rows, :columns]
        live[index] = values
        yield index, values
        for arg in set(node.args):
            if last_use[arg] == index:
                del live[arg]


def interpret(
    graph: Graph, words: Words, parameters: Mapping[str, int] | None = None
) -> dict[str, Ints]:
    """Run a graph on words that are padded by its halo, and return its outputs by name."""
    wanted = set(graph.output_nodes)
    found = {
        index: crop(values, graph.regions[index], INTERIOR)
        for index, values in evaluate(graph, words, parameters)
        if index in wanted
    }
    return {name: found[graph.probes[name].node] for name in graph.outputs}


def crop(values: NDArray[np.integer], held: Region, needed: Region) -> NDArray[Any]:
    """The part `needed` of an array that covers the region `held`."""
    rows, columns = values.shape[-2:]
    return values[
        ...,
        needed.top - held.top : rows - (held.bottom - needed.bottom),
        needed.left - held.left : columns - (held.right - needed.right),
    ]


def _box(values: Ints, axis: int, length: int) -> Ints:
    # A running total may wrap; the difference of two is still exact, as the true sum is in range.
    running = np.moveaxis(np.cumsum(values, axis), axis, 0)
    sums = running[length - 1 :].copy(order="K")
    sums[1:] -= running[:-length]
    return np.moveaxis(sums, 0, axis)
