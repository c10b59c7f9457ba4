"""Whether a model fits a device and keeps up with the sensor."""

from __future__ import annotations

import math
import os
import zlib
from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ..edge import FlightModel, InputError
from ..edge.modelfile import graph_files
from ..export.rtl.pipeline import Pipeline
from ..export.target import DEFAULT_WIDTH, Job
from .advice import advice
from .devices import DEFAULT_DEVICE, Device, Resources, find_device, known_devices
from .estimate import estimate, stated_error
from .families import FAMILIES
from .synthesis import ROUTED_PART, route, synthesise, verilog_of
from .vitis import read_vitis

DEFAULT_CLOCK_MHZ = 100.0
SWATH_COLUMNS, SWATH_ROWS, SWATH_SECONDS = 26_102, 16_705, 25.0
"""One Sentinel-1 IW GRD product."""
SENSOR_RATE = SWATH_COLUMNS * SWATH_ROWS / SWATH_SECONDS


def assess(
    model: FlightModel,
    device: str | os.PathLike[str] | Device = DEFAULT_DEVICE,
    *,
    width: int = DEFAULT_WIDTH,
    clock_mhz: float | None = None,
    synth: bool = False,
    vitis: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """Resources, latency and throughput for lines of `width` words, as plain JSON values.

    With `synth`, the totals are Yosys's, and on an ECP5 the clock is nextpnr's. `vitis` is an
    export in which the user has run Vitis, whose reports are then listed too.
    """
    chosen, pipeline = find_device(device), Pipeline(Job(model, width).graph)
    if clock_mhz is not None and not 0 < clock_mhz < math.inf:
        raise InputError(f"a clock of {clock_mhz} MHz will not do; give a positive number")
    vendor = read_vitis(Path(vitis), model.graph) if vitis else []
    stages = estimate(pipeline, chosen, width)
    verdict = guess = _fit(chosen, Resources.total(stages.values()))
    timing: dict[str, Any] = {
        "mhz": clock_mhz or DEFAULT_CLOCK_MHZ,
        "source": "assumed",
        "tool": None,
    }
    if synth:
        if chosen.family not in FAMILIES:
            raise InputError(
                f"Yosys cannot synthesise for {chosen.name}; leave out --synth, "
                f"or choose a device whose `family` is one of {', '.join(FAMILIES)}"
            )
        verilog = verilog_of(model.graph, width)
        measured = synthesise(verilog, chosen.family)
        verdict = _fit(chosen, measured.resources, "synthesised", measured.tool)
        verdict["cells"] = measured.cells
        if chosen.family == "ecp5" and find_device("ecp5-85f").load(measured.resources) <= 1:
            routed = route(verilog)
            verdict["routed"] = {**asdict(routed), "part": ROUTED_PART}
            timing = timing if clock_mhz else {**asdict(routed), "source": "routed"}
    others = {**known_devices(), chosen.name: chosen}.values()
    clock, cycles = timing["mhz"] * 1e6, pipeline.latency_cycles(width)
    return {
        **verdict,
        "advice": advice(pipeline, chosen, width, verdict["shares"]),
        "width": width,
        "halo": model.graph.halo,
        "estimate": {"resources": guess["resources"], "error": stated_error(chosen)},
        "stages": {name: _rounded(part) for name, part in stages.items() if part != Resources()},
        "devices": [
            _fit(d, Resources.total(estimate(pipeline, d, width).values())) for d in others
        ],
        "vitis": vendor,
        "clock": timing,
        "pixels_per_clock": 1,
        "latency_cycles": cycles,
        "latency_lines": cycles / width,
        "latency_seconds": cycles / clock,
        "swath": _swath(model, width, clock, pipeline.depth),
        "uplink": _uplink(model),
    }


def _rounded(part: Resources) -> dict[str, float]:
    return {
        "lut": round(part.lut),
        "ff": round(part.ff),
        "bram": round(part.bram, 1),
        "dsp": part.dsp,
    }


def _fit(
    device: Device, used: Resources, source: str = "estimated", tool: str = ""
) -> dict[str, Any]:
    whole = Resources(*(math.ceil(round(amount, 6)) for amount in asdict(used).values()))
    return {
        "fits": device.load(whole) <= 1,
        "source": source,
        "tool": tool or f"lapilli {version('lapilli')}",
        "resources": asdict(whole),
        "shares": device.shares(whole),
        "device": device.model_dump(mode="json", exclude={"ram_shapes"}),
    }


def _swath(model: FlightModel, width: int, clock: float, depth: int) -> Mapping[str, Any]:
    """A full product, cut along the track into strips that overlap by twice the halo."""
    halo, pixels = model.graph.halo, SWATH_COLUMNS * SWATH_ROWS
    strips = math.ceil(SWATH_COLUMNS / (width - 2 * halo))
    cycles = strips * width * (SWATH_ROWS + 2 * halo) + width + depth
    cycles += pixels * model.sensor.scene_levels
    return {
        "columns": SWATH_COLUMNS,
        "rows": SWATH_ROWS,
        "strips": strips,
        "cycles": cycles,
        "seconds": cycles / clock,
        "acquisition_seconds": SWATH_SECONDS,
        "mpx_per_second": pixels * clock / cycles / 1e6,
        "sensor_mpx_per_second": SENSOR_RATE / 1e6,
        "least_clock_mhz": cycles / SWATH_SECONDS / 1e6,
        "histogram_seconds": pixels / clock,
        "scene_bytes": 2 * pixels * len(model.graph.inputs),
        "keeps_up": cycles / clock <= SWATH_SECONDS,
    }


def _uplink(model: FlightModel) -> Mapping[str, int]:
    content = b"".join(graph_files(model.graph).values())
    parameter_bits = sum(node.bits for node in model.graph.parameters.values())
    return {
        "graph_bytes": len(zlib.compress(content, 9 if len(content) < 2**22 else 1)),
        "parameters": len(model.graph.parameters),
        "parameter_bytes": math.ceil(parameter_bits / 8),
    }
