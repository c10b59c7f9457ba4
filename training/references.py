"""The float reference of any model that maps a radar scene."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ..edge import FlightModel
from ..edge.features import Coding
from ..firmware_sim.feed import Feed
from ..firmware_sim.progress import track
from ..scenes import Scene, Window
from ..scenes.grid import Floats
from .float_model import STRIP_PIXELS, reference_of

Run = Callable[[Window], tuple[NDArray[np.uint8], Mapping[str, Floats]]]
"""The classes of a window, and the features and scores behind them."""


class MapReference(Protocol):
    @property
    def features(self) -> Mapping[str, Coding | None]: ...
    @property
    def scores(self) -> list[str]: ...
    def over(self, scene: Scene, per_scene: bool) -> Run: ...


def map_reference(model: FlightModel) -> MapReference:
    if model.method == "change":
        from .change.reference import ChangeReference

        return ChangeReference.of(model)
    return reference_of(model)


def float_strips(
    model: FlightModel, scene: Scene, *, scene_levels: bool | None = None
) -> Iterator[tuple[Window, NDArray[np.uint8]]]:
    """Yield the float reference's class map a strip at a time."""
    feed = Feed(model.sensor, scene)
    run = map_reference(model).over(feed.scene, feed.per_scene(scene_levels))
    strips = list(scene.grid.whole.strips(STRIP_PIXELS, 2 * model.graph.halo + 1))
    for strip in track(strips, "Running float"):
        yield strip, run(strip)[0]
