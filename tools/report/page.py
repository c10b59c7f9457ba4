"""Gathering the report's figures and laying them out."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...edge import FlightModel
from ...edge.modelfile import array_from
from ...edge.packets import Product, map_packets
from ...edge.regions import evidence_of
from ...export.job import DEFAULT_DEVICE, DEFAULT_WIDTH
from ...firmware_sim import assess, flight_processors
from ...firmware_sim.cost.designs import SWATH_COLUMNS, SWATH_ROWS
from ...firmware_sim.orbit.downlink import link_cost
from ..text.findings import RESOURCE_NAMES, builds, downlink, estimate_caveat, findings, remedies
from ..text.methods import presented
from ..text.regions import rule
from ..text.summaries import MAP_NAMES, alerts, stage_size


def report_data(
    model: FlightModel,
    device: str | os.PathLike[str] = DEFAULT_DEVICE,
    *,
    width: int = DEFAULT_WIDTH,
    clock_mhz: float | None = None,
    synth: bool = False,
    vitis: str | os.PathLike[str] | None = None,
    harden: str | None = None,
    cpu: bool = False,
    reloadable: bool = False,
    capacity: Mapping[str, int] | None = None,
) -> dict[str, Any]:
    """The hardware assessment, followed by what the model recorded of its training."""
    about = {"checksum": model.graph.checksum, "classes": list(model.classes)}
    hardware = assess(
        model,
        device,
        width=width,
        clock_mhz=clock_mhz,
        synth=synth,
        vitis=vitis,
        harden=harden,
        reloadable=reloadable,
        capacity=capacity,
    )
    orbit = {
        "downlink": _downlink(model),
        "verdict": _verdict(model),
        "processors": flight_processors(model, width) if cpu else [],
    }
    return {**hardware, **orbit, **about, **model.card}


def _verdict(model: FlightModel) -> dict[str, Any] | None:
    if model.kind not in ("image", "table"):
        return None
    false_pixels, limits, lacks = evidence_of(model)
    return {"false_pixels": false_pixels, **limits._asdict(), "lacks": lacks}


def _downlink(model: FlightModel) -> dict[str, Any] | None:
    """For a full swath, at the bytes a pixel that the model's own sample map packs to."""
    if "maps/classes.npy" not in model.attachments:
        return None
    classes, pixels = (
        array_from(model.attachments["maps/classes.npy"])[2],
        SWATH_COLUMNS * SWATH_ROWS,
    )
    size = len(map_packets(Product(0, 0, *classes.shape), classes, 0, 0))
    bands = 1 if model.kind == "table" else len(model.sensor.bands)
    return link_cost(size * pixels / classes.size, pixels, bands)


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
        remedies=remedies(model, data),
        template=presented(model).template,
        caveat=estimate_caveat(data),
        resources=RESOURCE_NAMES,
        alerts=alerts,
        downlink=downlink,
        builds=builds,
        verdict_rule=rule,
        map_names=MAP_NAMES,
        stage_size=stage_size,
        pictures=pictures,
    )
