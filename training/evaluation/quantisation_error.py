"""A map's float reference, and what fixed point costs against it."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...edge import NO_DATA, FlightModel
from ...edge.builder import WORD_MAX
from ...edge.features.kinds import Coding
from ...firmware_sim.engines.registry import default_engine
from ...firmware_sim.inputs.image import ImageFeed, Strip
from ...firmware_sim.inputs.words import SceneWords
from ...firmware_sim.runtime.progress import task, track
from ...scenes import Scene, Window
from ...scenes.grid import Floats
from ...scenes.raster.maps import UNLABELLED, Labels
from ..cards import Errors, FixedPointCost
from .metrics import Agreement, confusion, deposit_f1, f1_change, quotient, summary
from .reference import Reference

STRIP_PIXELS, _PIECE_PIXELS = 2**19, 2**17
WindowRun = Callable[[Window], tuple[NDArray[np.uint8], Mapping[str, Floats]]]
"""The classes of a window, and the features and scores behind them, all for each pixel."""


def _pieces(strip: Window, halo: int) -> list[Window]:
    """A strip cut across, since float keeps many planes and a strip is as wide as its scene."""
    width = max(_PIECE_PIXELS // strip.shape[0], 8 * halo)
    starts = range(strip.left, strip.right, width)
    return [strip._replace(left=left, right=min(left + width, strip.right)) for left in starts]


class MapReference(Reference):
    """Of a model of images. `features` and `scores` name the graph's signals that it has too."""

    @property
    @abstractmethod
    def features(self) -> Mapping[str, Coding | None]: ...

    @property
    def scores(self) -> list[str]:
        return []

    @abstractmethod
    def over(self, scene: Scene, per_scene: bool) -> WindowRun: ...

    def run(self, feed: ImageFeed) -> Iterator[Strip]:
        feed.words.warn()
        run = self.over(feed.words.scene, feed.words.per_scene(feed.scene_levels))
        halo = feed.model.graph.halo
        strips = list(feed.source.grid.whole.strips(STRIP_PIXELS, 4 * halo + 1))
        return (
            (strip, np.hstack([run(piece)[0] for piece in _pieces(strip, halo)]))
            for strip in track(strips, "Running float")
        )

    def compare(self, feed: ImageFeed, labels: Labels | None = None) -> FixedPointCost:
        error = QuantisationError(feed.model, self, feed.scene_levels)
        error.add(feed.source, labels)
        return error.result()


@dataclass
class _Errors:
    """Running sums for one signal. Clamped pixels are counted, and left out of the errors."""

    pixels: int = 0
    clamped: int = 0
    squares: float = 0.0
    worst: float = 0.0

    def add(self, errors: Floats, clamped: NDArray[np.bool_]) -> None:
        kept = errors[~clamped & np.isfinite(errors)]
        self.pixels, self.clamped = self.pixels + errors.size, self.clamped + int(clamped.sum())
        self.squares += float(np.square(kept).sum())
        self.worst = max(self.worst, float(np.abs(kept).max(initial=0)))

    def result(self, step: float) -> Errors:
        return {
            "step": step,
            "rms_error": float(np.sqrt(quotient(self.squares, self.pixels - self.clamped))),
            "max_error": self.worst,
            "clamped": float(quotient(self.clamped, self.pixels)),
        }


class QuantisationError:
    """Gathers the differences over any number of scenes."""

    def __init__(
        self, model: FlightModel, reference: MapReference, scene_levels: bool | None = None
    ) -> None:
        self.model, self.reference, self.scene_levels = model, reference, scene_levels
        probes = model.graph.probes
        self._codings = self.reference.features
        self._features = [name for name in self._codings if name in probes]
        self._scores = [name for name in self.reference.scores if name in probes]
        wanted = [
            "classes",
            *self._features,
            *(f"{name}_raw" for name in self._features),
            *self._scores,
        ]
        with task("Compiling"):
            self._engine = default_engine(model.graph.select(n for n in wanted if n in probes))
        self._errors: dict[str, _Errors] = defaultdict(_Errors)
        self._matrices = np.zeros((2, len(model.classes), len(model.classes)))
        self._saturated = np.zeros(len(model.graph.inputs))
        self._agreement = Agreement()

    def maps(
        self, scene: Scene, labels: Labels | None = None, window: Window | None = None
    ) -> Iterator[tuple[Window, NDArray[np.uint8], NDArray[np.uint8]]]:
        """Compare a scene, and yield each strip with its float and its fixed-point classes."""
        feed, graph = SceneWords(self.model.sensor, scene), self._engine.graph
        run = self.reference.over(feed.scene, feed.per_scene(self.scene_levels))
        parameters = feed.parameters(graph, self.scene_levels)
        strips = list((window or scene.grid.whole).strips(STRIP_PIXELS, 4 * graph.halo + 1))
        for strip in track(strips, "Comparing with float"):
            ideal, fixed = np.dstack(
                [self._compared(feed, run, parameters, x) for x in _pieces(strip, graph.halo)]
            )
            if labels is not None:
                truth = labels(strip)
                known = (truth != UNLABELLED) & (fixed != NO_DATA) & (ideal != NO_DATA)
                for matrix, found in zip(self._matrices, (ideal, fixed), strict=True):
                    matrix += confusion(truth[known], found[known], len(matrix))
            yield strip, ideal, fixed

    def _compared(
        self, feed: SceneWords, run: WindowRun, parameters: Mapping[str, int], window: Window
    ) -> NDArray[np.uint8]:
        """Count a window's errors, and return its float and its fixed-point classes."""
        graph, (ideal, planes) = self._engine.graph, run(window)
        frame = feed.frame(graph, window)
        outputs = self._engine.run(frame.words, parameters)
        fixed = frame.classes(graph, outputs, window)
        mapped = (fixed != NO_DATA) | (ideal != NO_DATA)
        self._agreement.add(ideal, fixed, mapped)
        self._saturated += np.sum(frame.within(graph, window)[:, mapped] == WORD_MAX, 1)

        def codes(name: str) -> NDArray[np.integer]:
            return np.asarray(frame.on_grid(graph, outputs[name], window)[mapped])

        for name in (*self._features, *self._scores):
            probe, clamped = graph.probes[name], np.zeros(mapped.sum(), bool)
            if coding := self._codings.get(name):
                code = codes(f"{name}_raw") / 2**coding.places - coding.zero
                clamped = (code < -0.5) | (code >= coding.top + 0.5)
            real = codes(name) * probe.scale + probe.offset
            self._errors[name].add(real - planes[name][mapped], clamped)
        return np.array([ideal, fixed])

    def add(self, scene: Scene, labels: Labels | None = None) -> None:
        for _ in self.maps(scene, labels):
            pass

    def result(self) -> FixedPointCost:
        graph, result = self.model.graph, self._agreement.result()
        shares = quotient(self._saturated, self._agreement.compared).tolist()
        result["saturated_words"] = dict(zip(graph.inputs, shares, strict=True))
        result["features"], result["scores"] = (
            {name: self._errors[name].result(graph.probes[name].scale) for name in names}
            for names in (self._features, self._scores)
        )
        if self._matrices.any():
            result |= f1_change(*map(deposit_f1, self._matrices))
            result["fixed"] = summary(self._matrices[1], self.model.classes)
        return result
