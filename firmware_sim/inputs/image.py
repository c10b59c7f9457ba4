"""Running a flight model over a scene."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...edge import FlightModel
from ...edge.interpreter import Words
from ...scenes import Scene, Window
from ...scenes.files.stated import Stated
from ...scenes.raster.open import open_scene
from ..engines.base import Drive, Engine, Parameters
from ..engines.simd import FastEngine
from ..runtime.progress import track
from .feed import Feed, Frame, Runner
from .words import SceneWords

Strip = tuple[Window, NDArray[np.uint8]]


@dataclass(frozen=True, eq=False)
class ImageFeed(Feed[Scene, Strip]):
    """Its results are strips of the class map: of the whole scene, or of `window`."""

    kind, sources = "image", (Scene,)
    window: Window | None = None

    @staticmethod
    def read(
        model: FlightModel,
        files: Sequence[Path],
        before: Sequence[Path],
        units: str | None,
        stated: Stated,
    ) -> Scene:
        bands, expected, units = model.sensor.bands, model.sensor.units, units and units.lower()
        stated = stated.remembering(model.sensor.stated)
        return open_scene(
            files, bands, before=before, units=units, expected_units=expected, stated=stated
        )

    @cached_property
    def words(self) -> SceneWords:
        return SceneWords(self.model.sensor, self.source)

    @cached_property
    def parameters(self) -> dict[str, int]:
        return self.words.parameters(self.model.graph, self.scene_levels, self.changes)

    def results(self, run: Runner) -> Iterator[Strip]:
        self.words.warn()
        graph = self.model.graph
        for strip in track(self.words.strips(graph.halo, self.window), "Simulating"):
            frame = self.words.frame(graph, strip)
            yield strip, frame.classes(graph, run(frame), strip)

    def _through(self, engine: Engine, parameters: Parameters) -> Iterator[Strip]:
        """The fast simulator computes while this thread reads, and its caller writes."""
        if not isinstance(engine, FastEngine):
            yield from super()._through(engine, parameters)
            return
        self.words.warn()
        graph, waiting = self.model.graph, deque[Frame]()
        strips = self.words.abutting(graph, self.window)

        def words() -> Iterator[Words]:
            for frame in self.words.frames(graph, strips):
                waiting.append(frame)
                yield frame.words

        outputs = engine.run_down(words(), parameters)
        for strip, found in zip(track(strips, "Simulating"), outputs, strict=True):
            yield strip, waiting.popleft().classes(graph, found, strip)


def simulate_strips(
    model: FlightModel,
    scene: Scene,
    *,
    engine: str | None = None,
    scene_levels: bool | None = None,
    parameters: Mapping[str, int] | None = None,
    window: Window | None = None,
    drive: Drive | None = None,
) -> Iterator[Strip]:
    """Yield the class map a strip at a time, so that memory does not grow with the scene.

    `scene_levels` chooses between the trained grey-level thresholds and the scene's own; left out,
    the model chooses. `parameters` overrides run-time parameters by name. `drive` is for the `rtl`
    engine, which logs the clocks that it counted.
    """
    yield from ImageFeed(model, scene, parameters, scene_levels, window).run(engine, drive)


def simulate(model: FlightModel, scene: Scene, **options: Any) -> NDArray[np.uint8]:
    """The whole class map, with 255 for no data. The options are those of `simulate_strips`."""
    return np.concatenate([classes for _, classes in simulate_strips(model, scene, **options)])
