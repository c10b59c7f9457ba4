"""What fixed point costs: the flight model against its float reference."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..edge import NO_DATA, FlightModel
from ..edge.builder import WORD_MAX
from ..firmware_sim.feed import Feed
from ..firmware_sim.progress import task, track
from ..firmware_sim.registry import default_engine
from ..scenes import Scene, Window
from ..scenes.grid import Floats
from ..scenes.insar import Interferogram, Patches, Series
from ..scenes.labels import UNLABELLED, Labels
from ..scenes.tables import FeatureTable
from .float_model import STRIP_PIXELS
from .metrics import confusion, deposit_f1, quotient, summary
from .references import map_reference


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

    def result(self, step: float) -> dict[str, float]:
        return {
            "step": step,
            "rms_error": float(np.sqrt(quotient(self.squares, self.pixels - self.clamped))),
            "max_error": self.worst,
            "clamped": float(quotient(self.clamped, self.pixels)),
        }


class Fidelity:
    """Gathers the differences over any number of scenes."""

    def __init__(self, model: FlightModel, scene_levels: bool | None = None) -> None:
        self.model, self.reference, self.scene_levels = model, map_reference(model), scene_levels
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
        self._compared = self._agreed = 0

    def maps(
        self, scene: Scene, labels: Labels | None = None, window: Window | None = None
    ) -> Iterator[tuple[Window, NDArray[np.uint8], NDArray[np.uint8]]]:
        """Compare a scene, and yield each strip with its float and its fixed-point classes."""
        feed, graph = Feed(self.model.sensor, scene), self._engine.graph
        run = self.reference.over(feed.scene, feed.per_scene(self.scene_levels))
        parameters = feed.parameters(graph, self.scene_levels)
        strips = list((window or scene.grid.whole).strips(STRIP_PIXELS, 2 * graph.halo + 1))
        for strip in track(strips, "Comparing with float"):
            ideal, planes = run(strip)
            words = feed.words(strip.grown(graph.halo))
            outputs = self._engine.run(words, parameters)
            fixed = outputs["classes"]
            mapped = (fixed != NO_DATA) | (ideal != NO_DATA)
            self._compared += int(mapped.sum())
            self._agreed += int(np.sum(mapped & (fixed == ideal)))
            centre = words[:, graph.halo :, graph.halo :][:, : strip.shape[0], : strip.shape[1]]
            self._saturated += np.sum(centre[:, mapped] == WORD_MAX, 1)
            for name in (*self._features, *self._scores):
                probe, clamped = graph.probes[name], np.zeros(mapped.sum(), bool)
                if coding := self._codings.get(name):
                    code = outputs[f"{name}_raw"][mapped] / 2**coding.places - coding.zero
                    clamped = (code < -0.5) | (code >= coding.top + 0.5)
                real = outputs[name][mapped] * probe.scale + probe.offset
                self._errors[name].add(real - planes[name][mapped], clamped)
            if labels is not None:
                truth = labels(strip)
                known = (truth != UNLABELLED) & (fixed != NO_DATA) & (ideal != NO_DATA)
                for matrix, found in zip(self._matrices, (ideal, fixed), strict=True):
                    matrix += confusion(truth[known], found[known], len(matrix))
            yield strip, ideal, fixed

    def add(self, scene: Scene, labels: Labels | None = None) -> None:
        for _ in self.maps(scene, labels):
            pass

    def result(self) -> dict[str, Any]:
        graph = self.model.graph

        def errors(names: list[str]) -> dict[str, Any]:
            return {name: self._errors[name].result(graph.probes[name].scale) for name in names}

        result = {
            "agreement": self._agreed / self._compared if self._compared else 1.0,
            "compared": self._compared,
            "saturated_words": dict(
                zip(graph.inputs, quotient(self._saturated, self._compared).tolist(), strict=True)
            ),
            "features": errors(self._features),
            "scores": errors(self._scores),
        }
        if self._matrices.any():
            ideal, fixed = map(deposit_f1, self._matrices)
            result |= {"f1_float": ideal, "f1_fixed": fixed, "f1_change": fixed - ideal}
            result["fixed"] = summary(self._matrices[1], self.model.classes)
        return result


def compare_with_float(
    model: FlightModel,
    scene: Scene | Patches | Interferogram | FeatureTable | Series,
    labels: Labels | None = None,
    *,
    scene_levels: bool | None = None,
) -> dict[str, Any]:
    """Class agreement, each feature's error and clamping, and with `labels` the change in F1.

    For interferograms, class agreement and the errors of the score and the box. For a table, the
    agreement alone. For a series, the agreement of the alerts and the error of sigma.
    """
    if isinstance(scene, Series):
        from .unrest.detector import series_fidelity

        return series_fidelity(model, scene)
    if isinstance(scene, FeatureTable):
        from .table_fidelity import table_fidelity

        return table_fidelity(model, scene)
    if not isinstance(scene, Scene):
        from .deformation.scores import patch_fidelity

        return patch_fidelity(model, scene)
    fidelity = Fidelity(model, scene_levels)
    fidelity.add(scene, labels)
    return fidelity.result()
