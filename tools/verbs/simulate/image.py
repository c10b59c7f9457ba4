"""Running a model over a radar image."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ....edge import NO_DATA, FlightModel
from ....edge.regions import RegionFinder, evidence_of
from ....firmware_sim.inputs.image import ImageFeed, Strip
from ....firmware_sim.orbit.downlink import map_tags
from ....scenes import Grid, Window
from ....scenes.raster.writing import write_class_map
from ....training.evaluation.verdict import false_alarm_rate, map_verdict
from ...text import summaries
from ...text.regions import regions_table
from ..options import Given, wrote


def suffix(_model: FlightModel, _given: Given) -> str:
    return ".tif"


def write(feed: ImageFeed, strips: Iterable[Strip], out: Path, picture: Path | None) -> str:
    finder = write_map(feed.model, feed.source.grid, strips, out)
    if picture:
        from ...report.drawings import draw_class_map

        draw_class_map(picture, out, feed.source)
    return f"{map_summary(feed.model, feed.source.grid, finder)}\n{wrote(out, picture)}"


def write_map(
    model: FlightModel, grid: Grid, strips: Iterable[tuple[Window, Any]], out: Path
) -> RegionFinder:
    """Write a class map, and find its regions on the way."""
    finder = RegionFinder()

    def surveyed() -> Iterator[tuple[Window, Any]]:
        for strip, classes in strips:
            finder.add(classes)
            yield strip, classes

    tags = map_tags(model.graph.checksum, false_alarm_rate(model), evidence_of(model).limits)
    write_class_map(out, grid, model.classes, surveyed(), tags)
    return finder


def map_summary(model: FlightModel, grid: Grid, finder: RegionFinder) -> str:
    """The pixels of each class, the largest regions, and the verdict."""
    regions = regions_table(finder.regions, evidence_of(model).limits, grid, model.classes)
    held = any(finder.counts[:NO_DATA])
    verdict = map_verdict(model, finder) if held else "none, as the scene holds no data"
    return f"{summaries.classes(model, finder.counts)}\n{regions}Verdict: {verdict}"
