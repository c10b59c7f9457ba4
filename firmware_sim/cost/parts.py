"""The parts of the Verilog core, counted without building it. None depends on the device."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ...edge.graph import Node
from ...edge.network import Network
from ...edge.ops import GATHERING
from ...edge.trees import LEAF, Ensemble
from ...export.reload.bank import Products, Walkers
from ...export.rtl.pipeline import (
    LEVEL_TICKS,
    LEVELS_A_CLOCK,
    TABLE_IN_LOGIC,
    Pipeline,
    constant_factor,
    latency,
    limbs,
)

INTERFACE, BANKS = "interface", "banks"
Parts = Iterator[tuple[str, int]]
_LUT_CELLS, _MUX_INPUTS, _SUM_BITS = 64, 2, 24
_SEQUENCER = 5
"""The control of a crossing costs about as much as that of so many banks."""
_SHIFT_REGISTER = range(3, 33)
"""The delays that fit in one LUT, where LUTs can be shift registers."""


@lru_cache(maxsize=1)
def inventory(pipeline: Pipeline) -> dict[str, Counter[str]]:
    """For each stage, how much of each kind of part it has."""
    graph, schedule = pipeline.graph, pipeline.schedule
    stages: dict[str, Counter[str]] = defaultdict(Counter)
    parameter_bits = sum(node.bits for node in graph.parameters.values())
    counters = len(pipeline.banks) + _SEQUENCER * len(schedule.crossings)
    stages[INTERFACE].update(interface=1, banks=counters, parameter_bits=parameter_bits)
    if pipeline.bank.room:  # the loader, and the choice of each section's word for it
        read_back = sum(x.bits * x.lanes // _MUX_INPUTS + x.bits for x in pipeline.bank.sections)
        stages[BANKS].update(interface=3, mux_bits=read_back)
    taps: dict[tuple[int, int], set[int]] = defaultdict(lambda: {0})
    for reader, read in schedule.streams:
        taps[read.node, schedule.lines_back(reader, read)].add(schedule.pixels_back(reader, read))
    for index in schedule.steps:
        node = graph.nodes[index]
        stages[node.stage]["register_bits"] += pipeline.line_bits(index)
        for part, amount in _parts(pipeline, node):
            stages[node.stage][part] += amount
    for (index, _), places in taps.items():
        node = graph.nodes[index]
        for near, far in pairwise(sorted(places)):
            if far - near < _SHIFT_REGISTER.start:
                stages[node.stage]["short_delay_bits"] += node.bits * (far - near)
            else:
                luts = -(-(far - near) // _SHIFT_REGISTER[-1])
                stages[node.stage].update(
                    long_delay_bits=node.bits * (far - near), shift_registers=node.bits * luts
                )
    return stages


def _parts(pipeline: Pipeline, node: Node) -> Parts:
    operands = [pipeline.graph.nodes[arg] for arg in node.args]
    widths = [operand.bits for operand in operands if operand.op != "const"]
    if isinstance(plan := pipeline.unit(node), Walkers):
        yield from _walker_parts(plan, operands, pipeline.clocks(node.stride))
    elif plan:
        yield from _product_parts(plan, sum(widths), plan.groups)
    elif isinstance(node.data, Network):
        yield from _product_parts(pipeline.bank.products[node.data][0], sum(widths), 1)
        yield from (
            ("interface", 2),
            ("mux_bits", _SUM_BITS * pipeline.bank.products[node.data][0].groups),
        )
    elif isinstance(node.data, Ensemble):
        yield from _tree_parts(node.data, operands)
    elif node.op == "mul" and not constant_factor(pipeline.graph, node):
        products = limbs(operands[0]) * limbs(operands[1])
        yield from (("multipliers", products), ("product_bits", products * node.bits))
        yield from _adders(products - 1, node.bits, node.bits)
    elif node.op == "mul":
        _, digits = constant_factor(pipeline.graph, node) or (0, [])
        yield from _adders(len(digits) - 1, widths[0], widths[0] + 3)
    elif node.op == "box":
        yield from _adders(1, widths[0], widths[0] + 1)
        yield from _adders(1, node.bits, node.bits)
        yield "gate_bits", widths[0] + node.bits
    elif node.op == "log2":
        yield "shifter_bits", widths[0] + node.attrs[0] * widths[0].bit_length()
        yield "register_bits", node.bits * latency(pipeline.graph, node) + widths[0] // 2
    elif node.op in GATHERING:
        # The choice of what to add to shares each bit's LUT with the adder.
        yield from _adders(1, node.bits, node.bits)
        yield "register_bits", 4 * node.bits
    elif node.op in ("input", "repeat"):
        yield "register_bits", node.bits
    elif node.op not in ("mask", "channel"):
        yield "register_bits", node.bits
        yield from _one_clock_parts(node, operands, widths)


def _adders(count: int, overlap: int, result: int) -> Parts:
    yield "adder_bits", count * overlap
    yield "carry_bits", count * result
    yield "register_bits", count * result


def _one_clock_parts(node: Node, operands: list[Node], widths: list[int]) -> Parts:
    varying = len(widths) > 1
    if isinstance(node.data, np.ndarray):
        if len(node.data) <= TABLE_IN_LOGIC:
            yield "table_cells", node.bits * -(-len(node.data) // _LUT_CELLS)
    elif node.op in ("ge", "eq", "min", "max"):
        yield "compare_bits" if varying else "constant_compare_bits", max(widths)
        yield "mux_bits", node.bits * (node.op in ("min", "max"))
    elif node.op == "clamp":
        ends = (node.lo > operands[0].lo) + (node.hi < operands[0].hi)
        yield from (("constant_compare_bits", ends * widths[0]), ("gate_bits", ends * node.bits))
    elif node.op == "select":
        yield "mux_bits" if len(widths) == 3 else "gate_bits", node.bits
    else:
        signed = any(operand.lo < 0 for operand in operands) or node.op != "add"
        yield "adder_bits", (max if signed else min)(widths) * (varying or node.op == "abs")
        yield "carry_bits", node.bits


def _walker_parts(walkers: Walkers, features: list[Node], clocks: int) -> Parts:
    """Each level of each walker picks one of all the features. Levels share copies of those."""
    depth, codes = len(walkers.levels[0]) - 1, sum(feature.bits for feature in features)
    levels = len(walkers.levels) * depth
    copies = -(-LEVEL_TICKS * depth // max(clocks - walkers.rounds, LEVEL_TICKS))
    yield "mux_bits", levels * codes // _MUX_INPUTS
    yield "compare_bits", levels * walkers.limit_bits
    yield "register_bits", copies * codes + levels * (3 * walkers.limit_bits + 2 * depth)
    yield "shift_registers", levels * depth
    yield from _adders(len(walkers.levels), _SUM_BITS // 2, _SUM_BITS // 2)


def _product_parts(plan: Products, input_bits: int, rounders: int) -> Parts:
    products = plan.groups * plan.lanes
    yield "multipliers", products
    yield "mux_bits", input_bits // _MUX_INPUTS + 3 * _SUM_BITS * rounders
    yield "register_bits", 3 * plan.layer.filters * plan.layer.bits + 3 * _SUM_BITS * rounders
    yield from _adders(products + rounders, _SUM_BITS, _SUM_BITS)


def _tree_parts(trees: Ensemble, features: list[Node]) -> Parts:
    branch = trees.feature != LEAF
    keys = trees.feature[branch].astype(np.int64) << 32 | trees.value[branch].view(np.uint32)
    tests = np.unique(keys) >> 32
    spans = np.array([(hi - lo).bit_length() for lo, hi in trees.leaf_ranges])
    leaves = (np.diff(trees.roots, append=len(trees)) + 1) // 2
    clocks = -(-trees.depths // LEVELS_A_CLOCK)
    yield "tree_test_bits", int(np.array([feature.bits for feature in features])[tests].sum())
    yield "tree_branches", int(branch.sum())
    yield "tree_leaf_cells", int(np.sum(spans * np.maximum(leaves / (_LUT_CELLS / 2), 0.75)))
    # Comparators below the first four levels wait in a register for the path above them.
    waiting = np.sum(np.maximum(leaves - 2**LEVELS_A_CLOCK, 0) * (clocks - 1))
    yield "tree_registers", int(len(tests) + waiting + np.sum(trees.depths * clocks + spans))
    yield from _adders(1, int(np.sum(spans + 1)), int(np.sum(spans + 2)))
