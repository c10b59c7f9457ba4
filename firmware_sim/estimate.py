"""The instant estimate of FPGA resources: count the parts of the pipeline, and price them."""

from __future__ import annotations

import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from ..edge.graph import Node
from ..edge.trees import LEAF, Ensemble
from ..export.rtl.pipeline import TABLE_IN_LOGIC, Pipeline, constant_factor, limbs
from ..export.schedule import FIXED
from .devices import Device, Resources

INTERFACE = "interface"
PRICES = Path(__file__).with_name("prices.json")
Parts = Iterator[tuple[str, float]]


def inventory(pipeline: Pipeline) -> dict[str, Counter[str]]:
    """For each stage, how much of each kind of part it has. Nothing here depends on the device."""
    graph, schedule = pipeline.graph, pipeline.schedule
    stages: dict[str, Counter[str]] = defaultdict(Counter)
    stages[INTERFACE].update(interface=1, banks=len(pipeline.banks))
    for node in graph.parameters.values():
        stages[INTERFACE]["parameter_bits"] += node.bits
    for index in schedule.steps:
        node = graph.nodes[index]
        for part, amount in _parts(pipeline, node):
            stages[node.stage][part] += math.ceil(amount)
    for (index, lines), length in schedule.pixel_depths.items():
        node = graph.nodes[index]
        stages[node.stage].update(
            register_bits=node.bits * bool(lines), delay_bits=node.bits * length
        )
    return stages


def _parts(pipeline: Pipeline, node: Node) -> Parts:
    operands = [pipeline.graph.nodes[arg] for arg in node.args]
    widest = max((operand.bits for operand in operands), default=0)
    fixed = any(operand.op == "const" for operand in operands)
    if node.op in (*FIXED, "input", "mask"):
        return
    yield "register_bits", node.bits
    if isinstance(node.data, Ensemble):
        yield from _tree_parts(node.data, operands)
    elif node.data is not None:
        if len(node.data) <= TABLE_IN_LOGIC:
            yield "table_cells", node.bits * len(node.data) / 64
    elif node.op == "mul":
        if factor := constant_factor(pipeline.graph, node):
            yield "adder_bits", (len(factor[1]) - 1) * node.bits
        else:
            yield "multipliers", limbs(operands[0]) * limbs(operands[1])
    elif node.op in ("ge", "eq"):
        yield "compare_bits", widest / (2 if fixed else 1)
    elif node.op in ("min", "max", "clamp"):
        yield "compare_bits", widest
        yield "mux_bits", node.bits
    elif node.op == "select":
        yield "mux_bits", node.bits
    elif node.op == "log2":
        yield "mux_bits", 3 * widest
    else:
        yield "adder_bits", node.bits * (2 if node.op == "box" else 1)


def _tree_parts(ensemble: Ensemble, features: list[Node]) -> Parts:
    branch = ensemble.feature != LEAF
    tests = np.unique(
        ensemble.feature[branch].astype(np.int64) << 32 | ensemble.value[branch].view(np.uint32)
    )
    leaf_bits = sum((hi - lo).bit_length() + 1 for lo, hi in ensemble.leaf_ranges)
    yield "compare_bits", np.array([f.bits for f in features])[tests >> 32].sum() / 2
    yield "mux_bits", branch.sum() / 2 + leaf_bits
    yield "adder_bits", leaf_bits
    yield "register_bits", len(tests) + 3 * leaf_bits


@cache
def _prices() -> dict[str, dict[str, dict[str, float]]]:
    return json.loads(PRICES.read_bytes())  # type: ignore[no-any-return]


def estimate(pipeline: Pipeline, device: Device, width: int) -> dict[str, Resources]:
    """The resources of each stage, for lines of `width` pixels."""
    families, graph = _prices(), pipeline.graph
    prices = (
        families.get(device.family or "") or families["xc7" if device.lut_inputs == 6 else "ecp5"]
    )
    blocks: dict[str, float] = defaultdict(float)
    for bank in pipeline.banks:
        for index in bank.nodes:
            share = pipeline.line_bits(index) / bank.bits
            blocks[graph.nodes[index].stage] += share * device.blocks(width, bank.bits)
    for node in graph.nodes:
        if isinstance(node.data, np.ndarray) and len(node.data) > TABLE_IN_LOGIC:
            blocks[node.stage] += device.blocks(len(node.data), node.bits)
    word = sum(graph.nodes[index].bits for index in graph.inputs.values())
    for bits in (word, graph.nodes[graph.output_nodes[0]].bits + 2):
        blocks[INTERFACE] += device.blocks(2 * width, bits)

    def cost(parts: Counter[str], resource: str) -> float:
        return sum(price * parts[part] for part, price in prices[resource].items())

    return {
        stage: Resources(cost(parts, "lut"), cost(parts, "ff"), blocks[stage], parts["multipliers"])
        for stage, parts in inventory(pipeline).items()
    }
