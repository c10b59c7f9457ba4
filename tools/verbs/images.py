"""Running a model over a radar image."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...edge import NO_DATA, FlightModel, InputError
from ...firmware_sim import simulate_strips
from ...firmware_sim.feed import Feed
from ...scenes import Scene, Window, open_scene
from ...scenes.labels import Labels, open_labels
from ...scenes.maps import write_class_map
from .. import summaries
from .options import Given, noted


def opened(model: FlightModel, given: Given) -> Scene:
    scene = open_scene(
        given.images,
        model.sensor.bands,
        before=given.before,
        units=given.units and given.units.lower(),
        expected_units=model.sensor.units,
    )
    return noted(Feed(model.sensor, scene).source)


def simulate(
    model: FlightModel, given: Given, out: Path, engine: str | None, picture: Path | None = None
) -> str:
    from ...training.verdict import scene_verdict

    scene, levels = opened(model, given), given.scene_levels
    if engine == "float":
        from ...training.float_model import float_strips

        strips = float_strips(model, scene, scene_levels=levels)
    else:
        options: dict[str, Any] = {"parameters": given.parameters, "drive": given.drive}
        strips = simulate_strips(model, scene, engine=engine, scene_levels=levels, **options)
    counts = np.zeros(NO_DATA + 1, np.int64)

    def counted() -> Iterator[tuple[Window, Any]]:
        for strip, classes in strips:
            counts[:] += np.bincount(classes.ravel(), minlength=len(counts))
            yield strip, classes

    write_class_map(out, scene.grid, model.classes, counted(), {"MODEL": model.graph.checksum})
    found = counts[: len(model.classes)].tolist()
    rows = [*zip(model.classes, found, strict=True), ("no data", int(counts[NO_DATA]))]
    verdict = scene_verdict(model, found) if any(found) else "none, as the scene holds no data"
    if picture:
        from ..report.drawings import draw_class_map

        draw_class_map(picture, out, scene)
    written = " and ".join(map(str, filter(None, (out, picture))))
    return f"{summaries.table(rows)}\nVerdict: {verdict}\nWrote {written}"


def labels_of(model: FlightModel, scene: Scene, given: Sequence[str], area: Path | None) -> Labels:
    if not given:
        raise InputError("--area limits the labels; give --labels too")
    count = len(model.classes)
    if len(given) == 1 and (Path(given[0]).exists() or "=" not in given[0]):
        return open_labels(Path(given[0]), scene.grid, count, area)
    outlines = {}
    for name, _, file in (entry.partition("=") for entry in given):
        if name not in model.classes:
            raise InputError(f"--labels {name}: use CLASS=FILE, for {', '.join(model.classes[1:])}")
        outlines[model.classes.index(name)] = Path(file)
    return open_labels(outlines, scene.grid, count, area)
