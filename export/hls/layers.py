"""A network as hls4ml's own layers: their types, and how far each shares its multipliers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...edge.graph import Graph
from ...edge.network import Conv, Range
from ...edge.ops import bits
from ..integers import hull, signed_digits
from ..job import Job
from ..lowering import layer_name

_DSP_SHARE, _LUT_SHARE = 0.8, 0.5
_CALL_CYCLES = 8
"""Clocks to fill and drain a shared multiplier, for each pixel."""


@dataclass(frozen=True, eq=False)
class Layer:
    """A convolution on an input of `shape`. With a `reuse` of 0 it is unrolled into adders."""

    name: str
    conv: Conv
    shape: tuple[int, int]
    inputs: Range
    accumulator: Range
    reuse: int = 0

    @property
    def result_shape(self) -> tuple[int, int]:
        return self.conv.side(self.shape[0]), self.conv.side(self.shape[1])

    @property
    def weight_bits(self) -> int:
        return bits(min(int(self.conv.weights.min()), -1), int(self.conv.weights.max()))

    @property
    def multipliers(self) -> int:
        return self.conv.weights.size // self.reuse if self.reuse else 0

    @property
    def adders(self) -> int:
        """What the unrolled form takes: one for each signed digit of each weight."""
        return sum(len(signed_digits(weight)) for weight in self.conv.weights.ravel().tolist())

    @property
    def adder_bits(self) -> int:
        return self.adders * (bits(*self.inputs) + 2)

    @property
    def cycles(self) -> int:
        """An estimate of the clocks that a frame keeps the layer busy."""
        rows, columns = (side + 2 * self.conv.pad for side in self.shape)
        each = self.reuse + _CALL_CYCLES if self.reuse else 0
        return rows * columns + self.result_shape[0] * self.result_shape[1] * each

    @property
    def queue(self) -> int:
        """Words in the stream that follows. A stride makes results come in bursts of a row."""
        return self.result_shape[1] if self.conv.stride > 1 else 4

    def reuse_factors(self) -> list[int]:
        """Those that hls4ml's Resource strategy accepts."""
        size, inputs = self.conv.weights.size, self.conv.weights[0].size
        divisors = (k for k in range(1, size + 1) if size % k == 0)
        return [k for k in divisors if inputs % k == 0 or k % inputs == 0]

    def description(self, source: str) -> dict[str, Any]:
        """The entry in hls4ml's list of layers. The shift moves the weights' binary point."""
        conv, entry = self.conv, dict[str, Any]()
        for side, size, result in zip(
            ("height", "width"), self.shape, self.result_shape, strict=True
        ):
            entry |= {f"in_{side}": size, f"out_{side}": result}
            entry |= {f"filt_{side}": conv.kernel, f"stride_{side}": conv.stride}
        return {
            **entry,
            **{f"pad_{side}": conv.pad for side in ("top", "bottom", "left", "right")},
            "name": self.name,
            "class_name": "Conv2D",
            "inputs": [source],
            "data_format": "channels_last",
            "n_chan": conv.channels,
            "n_filt": conv.filters,
            "weight_data": np.ldexp(conv.weights.transpose(2, 3, 1, 0).astype(float), -conv.shift),
            "bias_data": np.ldexp(conv.bias.astype(float), -conv.shift),
        }

    def configuration(self) -> dict[str, Any]:
        conv = self.conv

        def fixed(lo: int, hi: int) -> str:
            width = max(bits(min(lo, -1), hi), conv.shift + 1, 2)
            return f"ap_fixed<{width},{width - conv.shift}>"

        return {
            "Precision": {
                "weight": fixed(int(conv.weights.min()), int(conv.weights.max())),
                "bias": fixed(int(conv.bias.min()), int(conv.bias.max())),
                "accum": fixed(*self.accumulator),
                # Saturating an unsigned type is the ReLU.
                "result": f"ap_{'u' * conv.relu}fixed<{conv.bits},{conv.bits},AP_RND,AP_SAT>",
            },
            "Strategy": "resource" if self.reuse else "latency",
            "ReuseFactor": self.reuse or 1,
        }


def network_layers(job: Job, graph: Graph | None = None) -> dict[int, list[Layer]]:
    """The layers of each network, by node of `graph`, as fast as the device can afford.

    Networks that slide are unrolled if their adders take at most half of the LUTs. Otherwise the
    layers share most of the DSP blocks, so that none is slower than it must be or faster than the
    pixels arrive.
    """
    graph, plans = graph or job.graph, dict[int, list[Layer]]()
    for index, network in graph.networks.items():
        node = graph.nodes[index]
        region, ranges = graph.regions[index].grown(node.reach), [graph.nodes[a] for a in node.args]
        shape = (
            network.grid or graph.interior(job.lines, node.stride) + region.bottom - region.top,
            network.grid or graph.interior(job.width, node.stride) + region.right - region.left,
        )
        inputs, sums = hull(ranges), network.accumulators([(x.lo, x.hi) for x in ranges])
        plans[index] = []
        for k, conv in enumerate(network.layers):
            plans[index].append(Layer(layer_name(node.stage, k), conv, shape, inputs, sums[k]))
            shape, inputs = plans[index][-1].result_shape, conv.limits
    every = [layer for layers in plans.values() for layer in layers]
    if not graph.patch and sum(x.adder_bits for x in every) <= _LUT_SHARE * job.device.lut:
        return plans

    options = {x: [replace(x, reuse=k) for k in x.reuse_factors()] for x in every}
    frame = job.lines * job.width
    for cycles in sorted({max(x.cycles, frame) for each in options.values() for x in each}):
        chosen = {
            layer: next((x for x in reversed(each) if x.cycles <= cycles), each[0])
            for layer, each in options.items()
        }
        if sum(x.multipliers for x in chosen.values()) <= _DSP_SHARE * job.device.dsp:
            break
    return {index: [chosen[layer] for layer in layers] for index, layers in plans.items()}
