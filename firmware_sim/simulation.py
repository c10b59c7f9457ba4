"""Running a flight model over a scene."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from ..edge import FlightModel
from ..scenes import Scene, Window
from .feed import Feed, Pass
from .registry import open_engine


def simulate_strips(
    model: FlightModel,
    scene: Scene,
    *,
    engine: str | None = None,
    scene_levels: bool | None = None,
    parameters: Mapping[str, int] | None = None,
    window: Window | None = None,
) -> Iterator[tuple[Window, NDArray[np.uint8]]]:
    """Yield the class map a strip at a time, so that memory does not grow with the scene.

    `scene_levels` chooses between the trained grey-level thresholds and the scene's own; left out,
    the model chooses. `parameters` overrides run-time parameters by name.
    """
    feed = Feed(model.sensor, scene)
    values = feed.parameters(model.graph, scene_levels, parameters)
    with open_engine(model, engine) as runner:
        for strip, outputs in Pass(feed, runner, values, window).run("Simulating"):
            yield strip, outputs[model.graph.outputs[0]].astype(np.uint8, copy=False)


def simulate(
    model: FlightModel,
    scene: Scene,
    *,
    engine: str | None = None,
    scene_levels: bool | None = None,
    parameters: Mapping[str, int] | None = None,
    window: Window | None = None,
) -> NDArray[np.uint8]:
    """The whole class map, with 255 for no data. The options are those of `simulate_strips`."""
    strips = simulate_strips(
        model, scene, engine=engine, scene_levels=scene_levels, parameters=parameters, window=window
    )
    return np.concatenate([classes for _, classes in strips])
