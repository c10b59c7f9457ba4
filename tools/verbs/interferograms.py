"""Running a deformation detector over patches, or over an interferogram."""

from __future__ import annotations

from collections import Counter
from pathlib import Path

from ...edge import FlightModel, InputError
from ...firmware_sim import detect
from ...firmware_sim.detection import Detector
from ...scenes.atomic import staged_file
from ...scenes.insar import Interferogram, Patches, open_interferograms
from .. import summaries
from ..report.detections import write_boxes, write_picture, write_table
from .options import Given, check_output, noted


def opened(model: FlightModel, given: Given) -> Patches | Interferogram:
    path = given.only_file("patches, or one interferogram")
    return noted(open_interferograms(path, given.units, model.sensor.wavelength))


def suffix(model: FlightModel, given: Given) -> str:
    source = open_interferograms(given.images[0], given.units, model.sensor.wavelength)
    return ".csv" if isinstance(source, Patches) else ".geojson"


def simulate(
    model: FlightModel, given: Given, out: Path, engine: str | None, picture: Path | None = None
) -> str:
    source = opened(model, given)
    wanted = ".csv" if isinstance(source, Patches) else ".geojson"
    if out.suffix.lower() in (".tif", ".tiff", ".png"):
        raise InputError(f"{out}: this model gives boxes, not a map; write to a {wanted} file")
    if picture and isinstance(source, Patches):
        raise InputError("patches give a table; leave out --picture")
    detector: str | Detector | None = engine
    if engine == "float":
        from ...training.deformation.reference import float_detector

        detector = float_detector(model)
    found = detect(model, source, engine=detector, parameters=given.parameters)
    names = Counter("no data" if one is None else model.classes[one.kind] for one in found)
    if isinstance(source, Patches):
        with staged_file(out) as draft:
            write_table(draft, model.classes, found)
        return f"{summaries.table(names.most_common())}\nWrote {out}"

    boxes, picture = list(filter(None, found)), picture or out.with_suffix(".png")
    check_output(picture, *given.images)
    with staged_file(out) as draft:
        if out.suffix.lower() == ".csv":
            write_table(draft, model.classes, boxes)
        else:
            write_boxes(draft, source.grid, model.classes, boxes)
        write_picture(picture, source, model.classes, boxes)
    verdict = ", ".join(f"{name} ({count})" for name, count in names.items()) or "no deformation"
    return f"Verdict: {verdict}\nWrote {out} and {picture}"
