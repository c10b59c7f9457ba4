"""The instant estimate of FPGA resources: count the parts of the pipeline, and price them."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path

import numpy as np

from ...export.rtl.pipeline import TABLE_IN_LOGIC, Pipeline, address_bits, ram_slices
from .devices import Device, Resources
from .parts import BANKS, INTERFACE, inventory

_FLAGS, _VOTER = 300, 3
"""Control flags that no longer lie in shift registers, and the LUTs that vote on one register."""
_LUT_RAM_BITS, _LUT_RAM_WORDS = 2048, 64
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


def _memories(pipeline: Pipeline) -> Iterator[tuple[str, int, int]]:
    """The stage, the words and the bits of each that does not grow with the line."""
    bank, graph = pipeline.bank, pipeline.graph
    yield INTERFACE, pipeline.queue_words, sum(node.bits for node in pipeline.results) + 2
    for index, network in graph.patches.items():
        node, row = graph.nodes[index], 1 << (network.grid - 1).bit_length()
        yield node.stage, network.grid * row, 8 * len(node.args)
        yield node.stage, 2 << address_bits(network, 0)[2], 8
        plan = bank.products[network][0]
        for section in () if bank.room else (plan.weights, plan.biases):
            yield node.stage, section.rows, section.bits * section.lanes
    for section in (*bank.sections, bank.head) if bank.room else ():
        yield BANKS, 2 * section.rows, section.bits * section.lanes


def estimate(pipeline: Pipeline, device: Device, width: int) -> dict[str, Resources]:
    """The resources of each stage, for lines of `width` pixels."""
    graph, table = pipeline.graph, prices()["xc7" if device.lut_inputs == 6 else "ecp5"]
    blocks: dict[str, float] = defaultdict(float)

    def share(words: int, parts: Mapping[int, int], copies: int = 1) -> None:
        whole = copies * sum(
            device.blocks(words, n) for n in ram_slices(words, sum(parts.values()))
        )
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
    luts: dict[str, float] = defaultdict(float)
    for stage, words, bits in _memories(pipeline):
        if words * bits > _LUT_RAM_BITS:
            blocks[stage] += device.blocks(words, bits)
        else:
            luts[stage] += 2 * bits * -(-words // _LUT_RAM_WORDS)

    def cost(parts: Counter[str], resource: str) -> float:
        return sum(price * parts[part] for part, price in table[resource].items())

    return {
        stage: Resources(
            cost(parts, "lut") + luts[stage], cost(parts, "ff"), blocks[stage], parts["multipliers"]
        )
        for stage, parts in inventory(pipeline).items()
    }
