"""What each kind of design costs and how long it takes: a Verilog core, or an hls4ml network."""

import math
from abc import ABC, abstractmethod
from dataclasses import asdict
from functools import cached_property
from typing import Any

from ...edge import FlightModel
from ...edge.ops import bits
from ...export.hls.layers import Layer, network_layers
from ...export.job import Job
from ...export.rtl.pipeline import Pipeline
from .advice import blame, shorter_line
from .devices import Device, Resources
from .estimate import estimate, stated_error

SWATH_COLUMNS, SWATH_ROWS, SWATH_SECONDS, SWATH_PIXEL_METRES = 26_102, 16_705, 25.0, 10.0
"""One Sentinel-1 IW GRD product."""
SENSOR_RATE = SWATH_COLUMNS * SWATH_ROWS / SWATH_SECONDS
_SHIFT_REGISTER, _CONTROL = 32, 150


class Costing(ABC):
    """A model in frames of `width` words."""

    def __init__(self, model: FlightModel, width: int) -> None:
        self.model, self.width = model, Job(model, width).width

    @abstractmethod
    def stages(self, device: Device) -> dict[str, Resources]:
        """The estimate."""

    @abstractmethod
    def timing(self, device: Device) -> dict[str, Any]:
        """`latency_cycles` and `pixels_per_clock`, and under `swath` a full product's `cycles`."""

    @abstractmethod
    def layers(self, device: Device) -> list[dict[str, Any]]:
        """A row for each layer of each network."""

    @abstractmethod
    def advice(self, device: Device, shares: dict[str, float]) -> list[dict[str, Any]]: ...

    def error(self, device: Device) -> dict[str, float] | None:
        return None

    def _planned(self, device: Device) -> list[Layer]:
        plans = network_layers(Job(self.model, self.width, device=device))
        return [layer for layers in plans.values() for layer in layers]


def costing(model: FlightModel, width: int) -> Costing:
    return (PatchCosting if model.kind == "patch" else CoreCosting)(model, width)


def rounded(part: Resources) -> dict[str, float]:
    return {k: round(n, 1) if k == "bram" else round(n) for k, n in asdict(part).items()}


def _row(
    layer: Layer, multiplies: int, memory: int, cycles: int, used: Resources
) -> dict[str, Any]:
    conv = layer.conv
    return {
        "name": layer.name,
        **{key: getattr(conv, key) for key in ("kernel", "stride", "channels", "filters")},
        "parameters": conv.weights.size + conv.filters,
        "weight_bits": layer.weight_bits,
        "multiplies": multiplies,
        "memory_bits": memory + conv.weights.size * layer.weight_bits,
        "latency_cycles": cycles,
        "reuse_factor": layer.reuse or 1,
        "resources": rounded(used),
        "source": "estimated",
    }


def _line_bits(layer: Layer, width: int) -> int:
    return (layer.conv.kernel - 1) * width * layer.conv.channels * bits(*layer.inputs)


class CoreCosting(Costing):
    """The Verilog core, at one pixel a clock."""

    @cached_property
    def pipeline(self) -> Pipeline:
        return Pipeline(self.model.graph)

    def stages(self, device: Device) -> dict[str, Resources]:
        return estimate(self.pipeline, device, self.width)

    def error(self, device: Device) -> dict[str, float] | None:
        return None if self.model.graph.networks else stated_error(device)

    def advice(self, device: Device, shares: dict[str, float]) -> list[dict[str, Any]]:
        entries = blame(self.stages(device), shares)
        for entry in entries:
            if entry["resource"] == "bram":
                entry["fitting_width"] = shorter_line(self.pipeline, device, self.width)
        return entries

    def timing(self, device: Device) -> dict[str, Any]:
        """A core for shorter lines takes a product in strips that overlap by twice the halo."""
        graph, width, line = self.model.graph, self.width, self.pipeline.line_cycles(self.width)
        across = graph.interior(width, graph.period) * graph.period
        strips = 1 if width >= SWATH_COLUMNS else math.ceil(SWATH_COLUMNS / across)
        cycles = strips * line * (SWATH_ROWS + 2 * graph.halo) + self.pipeline.drain
        cycles += SWATH_COLUMNS * SWATH_ROWS * self.model.sensor.scene_levels
        return {
            "pixels_per_clock": 1 if line == width else round(width / line, 3),
            "latency_cycles": self.pipeline.latency_cycles(width),
            "swath": {
                "columns": SWATH_COLUMNS,
                "rows": SWATH_ROWS,
                "strips": strips,
                "cycles": cycles,
            },
        }

    def layers(self, device: Device) -> list[dict[str, Any]]:
        """Multiplies are for each answer. A layer waits for its window, and then for its adders."""
        rows, stages, graph = [], self.stages(device), self.pipeline.graph
        for layer in self._planned(device):
            depths: dict[int, int] = {}
            for index, node in enumerate(graph.nodes):
                if node.stage == layer.name and node.args:
                    own = 0 if node.op == "tap" else self.pipeline.schedule.latency(node)
                    depths[index] = own + max(depths.get(arg, 0) for arg in node.args)
            cycles = layer.conv.kernel // 2 * (self.width + 1) + max(depths.values(), default=0)
            stride = max((graph.nodes[index].stride for index in depths), default=1)
            cycles *= stride
            memory, used = (
                _line_bits(layer, self.width // stride),
                stages.get(layer.name, Resources()),
            )
            rows.append(_row(layer, layer.conv.weights.size, memory, cycles, used))
        return rows


class PatchCosting(Costing):
    """The hls4ml project of a network that takes patches.

    What comes before the network is priced as the Verilog would be. The layers are rules of thumb.
    """

    @cached_property
    def _front(self) -> Pipeline:
        graph = self.model.graph
        inputs = {arg for index in graph.networks for arg in graph.nodes[index].args}
        return Pipeline(
            graph.select(n for n, probe in graph.probes.items() if probe.node in inputs)
        )

    def _used(self, layer: Layer, device: Device) -> Resources:
        conv, sums = layer.conv, bits(*layer.accumulator)
        window = conv.weights[0].size * bits(*layer.inputs)
        lines = _line_bits(layer, layer.shape[1] + 2 * conv.pad) / _SHIFT_REGISTER
        # Each multiplier has an adder and picks its inputs from the window; each filter saturates.
        logic = layer.multipliers * sums + window / 3 + conv.filters * (sums + conv.bits) + lines
        blocks = device.blocks(layer.reuse, layer.multipliers * layer.weight_bits)
        blocks += device.blocks(layer.queue, conv.filters * conv.bits) * (
            layer.queue > _SHIFT_REGISTER
        )
        return Resources(
            (logic + _CONTROL) * (1 if device.lut_inputs == 6 else 2),
            2 * window + (conv.filters + layer.multipliers) * sums + _CONTROL,
            blocks,
            layer.multipliers,
        )

    def stages(self, device: Device) -> dict[str, Resources]:
        layers = {layer.name: self._used(layer, device) for layer in self._planned(device)}
        return estimate(self._front, device, self.width) | layers

    def advice(self, device: Device, shares: dict[str, float]) -> list[dict[str, Any]]:
        return blame(self.stages(device), shares)

    def timing(self, device: Device) -> dict[str, Any]:
        """Layers work side by side. Each ends a kernel's worth of rows after the one before."""
        layers, side = self._planned(device), self.width
        interval = max(side**2, *(layer.cycles for layer in layers))
        drain = sum(
            layer.cycles * (layer.conv.kernel // 2 + 1) // layer.shape[0] for layer in layers
        )
        zoom = SWATH_PIXEL_METRES / (self.model.sensor.pixel_metres or SWATH_PIXEL_METRES)
        rows, columns = round(SWATH_ROWS * zoom), round(SWATH_COLUMNS * zoom)
        patches = math.ceil(rows / (side // 2)) * math.ceil(columns / (side // 2))
        return {
            "pixels_per_clock": round(side**2 / interval, 3),
            "latency_cycles": interval + drain,
            "swath": {
                "columns": columns,
                "rows": rows,
                "patches": patches,
                "cycles": patches * interval,
            },
        }

    def layers(self, device: Device) -> list[dict[str, Any]]:
        """Multiplies and cycles are for each patch."""
        return [
            _row(
                layer,
                layer.conv.weights.size * math.prod(layer.result_shape),
                _line_bits(layer, layer.shape[1] + 2 * layer.conv.pad),
                layer.cycles,
                self._used(layer, device),
            )
            for layer in self._planned(device)
        ]
