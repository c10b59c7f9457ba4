"""Running a flight model over a scene."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..edge import FlightModel
from ..scenes import Scene, Window
from .engine import Drive
from .feed import Feed, Pass
from .registry import open_engine

_log = logging.getLogger(__name__)


def simulate_strips(
    model: FlightModel,
    scene: Scene,
    *,
    engine: str | None = None,
    scene_levels: bool | None = None,
    parameters: Mapping[str, int] | None = None,
    window: Window | None = None,
    drive: Drive | None = None,
) -> Iterator[tuple[Window, NDArray[np.uint8]]]:
    """Yield the class map a strip at a time, so that memory does not grow with the scene.

    `scene_levels` chooses between the trained grey-level thresholds and the scene's own; left out,
    the model chooses. `parameters` overrides run-time parameters by name. `drive` is for the `rtl`
    engine, which logs the clocks that it counted.
    """
    feed = Feed(model.sensor, scene)
    feed.warn()
    values = feed.parameters(model.graph, scene_levels, parameters)
    with open_engine(model, engine, drive=drive) as runner:
        for strip, outputs in Pass(feed, runner, values, window).run("Simulating"):
            yield strip, outputs[model.graph.outputs[0]].astype(np.uint8, copy=False)
        if account := runner.account():
            _log.info("%s", account)


def simulate(model: FlightModel, scene: Scene, **options: Any) -> NDArray[np.uint8]:
    """The whole class map, with 255 for no data. The options are those of `simulate_strips`."""
    return np.concatenate([classes for _, classes in simulate_strips(model, scene, **options)])
