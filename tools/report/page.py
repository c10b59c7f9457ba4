"""Gathering the report's figures and laying them out."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...edge import FlightModel
from ...export.target import DEFAULT_WIDTH
from ...firmware_sim import assess
from ...firmware_sim.devices import DEFAULT_DEVICE
from ..summaries import (
    MAP_NAMES,
    RESOURCE_NAMES,
    alerts,
    estimate_caveat,
    findings,
    remedies,
    stage_size,
)


def report_data(
    model: FlightModel,
    device: str | os.PathLike[str] = DEFAULT_DEVICE,
    *,
    width: int = DEFAULT_WIDTH,
    clock_mhz: float | None = None,
    synth: bool = False,
    vitis: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """The hardware assessment, followed by what the model recorded of its training."""
    about = {"checksum": model.graph.checksum, "classes": list(model.classes)}
    hardware = assess(model, device, width=width, clock_mhz=clock_mhz, synth=synth, vitis=vitis)
    return {**hardware, **about, **model.card}


def report_page(model: FlightModel, data: Mapping[str, Any], title: str) -> str:
    """HTML with no script and no outside reference."""
    import jinja2

    from . import pictures

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        count=lambda value: f"{value:,.0f}",
        share=lambda value, places=0: f"{value:.{places}%}",
        figure=lambda value, form=".3f": format(value, form),
    )
    return environment.get_template("report.html").render(
        title=title,
        model=model,
        data=data,
        findings=findings(data),
        remedies=remedies(data),
        caveat=estimate_caveat(data),
        resources=RESOURCE_NAMES,
        alerts=alerts,
        map_names=MAP_NAMES,
        stage_size=stage_size,
        pictures=pictures,
    )
