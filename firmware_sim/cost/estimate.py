"""The instant estimate of FPGA resources: count the parts of the pipeline, and price them."""

import json
from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from ...export.rtl.pipeline import TABLE_IN_LOGIC, Pipeline
from .devices import Device, Resources
from .parts import INTERFACE, inventory

_FLAGS, _VOTER = 300, 3
"""Control flags that no longer lie in shift registers, and the LUTs that vote on one register."""
_LUT_RAM_BITS = 1024
"""A smaller memory is built of LUTs."""
PRICES = Path(__file__).with_name("prices.json")


@cache
def prices() -> dict[str, dict[str, dict[str, float]]]:
    """For each calibrated family: the price of each part in LUTs and flip-flops, and the error."""
    return json.loads(PRICES.read_bytes())  # type: ignore[no-any-return]


def stated_error(device: Device) -> dict[str, float] | None:
    """The worst relative errors on designs that the prices were not fitted to, if measured."""
    return prices().get(device.family or "", {}).get("error")


def with_hardening(stages: Mapping[str, Resources], level: str | None) -> dict[str, Resources]:
    """Copies, and for each control register a voter and its part in the count. A rule of thumb."""
    if not level:
        return dict(stages)
    copies, own = 3 if level == "tmr" else 1, stages[INTERFACE]
    found = {name: Resources.total([part] * copies) for name, part in stages.items()}
    registers = own.ff + _FLAGS
    found[INTERFACE] = Resources(own.lut + _VOTER * registers, 3 * registers, copies * own.bram, 0)
    return found


def estimate(pipeline: Pipeline, device: Device, width: int) -> dict[str, Resources]:
    """The resources of each stage, for lines of `width` pixels."""
    graph, table = pipeline.graph, prices()["xc7" if device.lut_inputs == 6 else "ecp5"]
    blocks: dict[str, float] = defaultdict(float)

    def share(words: int, parts: Mapping[int, int], copies: int = 1) -> None:
        whole = copies * device.blocks(words, sum(parts.values()))
        for index, bits in parts.items():
            blocks[graph.nodes[index].stage] += whole * bits / sum(parts.values())

    for bank in pipeline.banks:
        share(width // bank.stride, {index: pipeline.line_bits(index) for index in bank.nodes})
    for (source, stride), nodes in pipeline.schedule.crossings.items():
        kept = source < stride and pipeline.schedule.early(stride) > 0
        share(width // max(source, stride), {i: graph.nodes[i].bits for i in nodes}, 1 + kept)
    for node in graph.nodes:
        if isinstance(node.data, np.ndarray) and len(node.data) > TABLE_IN_LOGIC:
            blocks[node.stage] += device.blocks(1 << (len(node.data) - 1).bit_length(), node.bits)
    if pipeline.queue_words * (pipeline.result.bits + 2) > _LUT_RAM_BITS:
        blocks[INTERFACE] += device.blocks(pipeline.queue_words, pipeline.result.bits + 2)

    def cost(parts: Counter[str], resource: str) -> float:
        return sum(price * parts[part] for part, price in table[resource].items())

    return {
        stage: Resources(cost(parts, "lut"), cost(parts, "ff"), blocks[stage], parts["multipliers"])
        for stage, parts in inventory(pipeline).items()
    }
