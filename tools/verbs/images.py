"""Running a model over a radar image."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...edge import NO_DATA, FlightModel, InputError
from ...firmware_sim import simulate_strips
from ...firmware_sim.feed import Feed
from ...scenes import Grid, Scene, Window, open_scene
from ...scenes.labels import Labels, open_labels
from ...scenes.maps import write_class_map
from ...scenes.paths import split_layer
from ...training.verdict import false_alarm_rate, scene_verdict
from .. import summaries
from .options import Given, noted, wrote


def opened(model: FlightModel, given: Given) -> Scene:
    scene = open_scene(
        given.images,
        model.sensor.bands,
        before=given.before,
        units=given.units and given.units.lower(),
        expected_units=model.sensor.units,
    )
    return noted(Feed(model.sensor, scene).source)


def suffix(_model: FlightModel, _given: Given) -> str:
    return ".tif"


def simulate(
    model: FlightModel, given: Given, out: Path, engine: str | None, picture: Path | None = None
) -> str:
    scene, levels = opened(model, given), given.scene_levels
    if engine == "float":
        from ...training.references import float_strips

        Feed(model.sensor, scene).warn()
        strips = float_strips(model, scene, scene_levels=levels)
    else:
        options: dict[str, Any] = {"parameters": given.parameters, "drive": given.drive}
        strips = simulate_strips(model, scene, engine=engine, scene_levels=levels, **options)
    counts = write_map(model, scene.grid, strips, out)
    found = counts[: len(model.classes)]
    verdict: object = "none, as the scene holds no data"
    if any(found):
        # With no labels, nothing says how many false alarms to expect.
        share = f"{found[-1] / sum(found):.1%} of the scene has changed"
        verdict = share if model.method == "change" else scene_verdict(model, found)
    if picture:
        from ..report.drawings import draw_class_map

        draw_class_map(picture, out, scene)
    return f"{summaries.classes(model, counts)}\nVerdict: {verdict}\n{wrote(out, picture)}"


def write_map(
    model: FlightModel, grid: Grid, strips: Iterable[tuple[Window, Any]], out: Path
) -> list[int]:
    """Write a class map, and count the pixels of each value in it."""
    counts = np.zeros(NO_DATA + 1, np.int64)

    def counted() -> Iterator[tuple[Window, Any]]:
        for strip, classes in strips:
            counts[:] += np.bincount(classes.ravel(), minlength=len(counts))
            yield strip, classes

    tags = {"MODEL": model.graph.checksum, "FALSE_ALARMS": f"{false_alarm_rate(model):.6f}"}
    write_class_map(out, grid, model.classes, counted(), tags)
    return counts.tolist()


def labels_of(
    model: FlightModel, scene: Scene, given: Sequence[str], area: Path | None, attribute: str | None
) -> Labels:
    if not given:
        raise InputError("--area limits the labels; give --labels too")
    if (
        len(given) == 1
        and given[0].partition("=")[0] not in model.classes
        and (split_layer(Path(given[0]))[0].exists() or "=" not in given[0])
    ):
        return open_labels(Path(given[0]), scene.grid, model.classes, area, attribute)
    outlines = {}
    for name, _, file in (entry.partition("=") for entry in given):
        if name not in model.classes:
            raise InputError(f"--labels {name}: use CLASS=FILE, for {', '.join(model.classes[1:])}")
        outlines[model.classes.index(name)] = Path(file)
    return open_labels(outlines, scene.grid, model.classes, area, attribute)
