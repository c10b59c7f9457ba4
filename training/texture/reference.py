"""The float reference: the trained model before quantisation, and how a model file keeps it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...edge import NO_DATA, FlightModel, Network
from ...edge.features.frontend import FrontEnd, front_of, tupled
from ...edge.features.kinds import Coding, Feature
from ...edge.modelfile import array_bytes, array_from, json_bytes
from ...export.onnx import FLOAT_MODELS
from ...scenes import Scene, Window
from ...scenes.grid import Floats
from ..evaluation.quantisation_error import MapReference, WindowRun
from ..evaluation.reference import stored
from ..features.glcm import window_mean
from ..features.reference import (
    FloatFeatures,
    Thresholds,
    on_pixels,
    reach,
    scene_thresholds,
    trained_thresholds,
)
from ..networks.reference import FloatNetwork
from ..trees.ensemble import Forest
from ..trees.fitting import Scales

_DESCRIPTION = "reference/model.json"
_PARTS = {"roots": "roots", "feature": "feature", "value": "threshold", "child": "child"}


@dataclass(frozen=True)
class CodedFeature:
    """A feature, its code in flight, and what that code means: `code * scale + offset`."""

    feature: Feature
    coding: Coding
    scale: float
    offset: float


def scales_of(columns: Mapping[str, CodedFeature], names: Sequence[str]) -> Scales:
    return {name: (columns[name].scale, columns[name].offset) for name in names}


@dataclass(frozen=True)
class Rule:
    """How a stage's scores become an answer; see `edge.cascade.Head`."""

    limit: float
    smoothing: int = 1
    threshold: float = 0.0

    def smoothed(self, scores: Floats, present: NDArray[np.bool_]) -> Floats:
        held = np.clip(scores, -self.limit, self.limit) * present
        return np.stack([window_mean(score, self.smoothing) for score in held])

    def answer(self, scores: Floats) -> NDArray[np.intp]:
        # A forest's votes often tie exactly, and rounding noise must not break the tie.
        exact = np.round(scores, 9)
        answer = exact[0] > self.threshold if len(exact) == 1 else exact.argmax(0)
        return np.asarray(answer, np.intp)


@dataclass(frozen=True, eq=False)
class Stage:
    """One classifier, with a score for each of `trees`. Thresholds are in real units.

    Or it is a `network`, as it stood before any rounding, with the `integer` one taught to match.
    """

    name: str
    classifier: str
    features: tuple[str, ...]
    trees: tuple[Forest, ...]
    biases: tuple[float, ...]
    rule: Rule
    leaf_bits: int
    network: FloatNetwork | None = None
    integer: Network | None = None

    @property
    def rim(self) -> int:
        """The cells of features that an answer needs on each side."""
        return self.rule.smoothing // 2 + (self.integer.span // 2 if self.integer else 0)

    @property
    def used(self) -> set[str]:
        if self.network:
            return set(self.features)
        counts = sum(
            np.bincount(t.feature + 1, minlength=len(self.features) + 1) for t in self.trees
        )
        return {self.features[k] for k in np.flatnonzero(np.asarray(counts)[1:])}

    def scores(self, planes: Mapping[str, Floats], present: NDArray[np.bool_]) -> Floats:
        if self.network:
            (inner,) = self.network(np.stack([planes[name] for name in self.features])[None])
            rim = (len(present) - inner.shape[1]) // 2
            return self.rule.smoothed(np.pad(inner, [(0, 0), (rim, rim), (rim, rim)]), present)
        unused = np.zeros(present.shape)
        table = np.stack([planes.get(name, unused).ravel() for name in self.features])
        raw = [x.scores(table.T) + bias for x, bias in zip(self.trees, self.biases, strict=True)]
        return self.rule.smoothed(np.reshape(raw, (-1, *present.shape)), present)


def combined(answers: Sequence[NDArray[np.intp]]) -> NDArray[np.uint8]:
    """The class that one stage, or a cascade of two, arrives at."""
    return (answers[0] * (answers[1] + 1) if len(answers) > 1 else answers[0]).astype(np.uint8)


@dataclass(frozen=True, eq=False)
class TextureReference(MapReference):
    """All that was learnt. `quantise` turns it into the graph."""

    front: FrontEnd
    columns: Mapping[str, CodedFeature]
    stages: tuple[Stage, ...]

    @property
    def used(self) -> list[Feature]:
        names = set().union(*(stage.used for stage in self.stages))
        return [column.feature for name, column in self.columns.items() if name in names]

    @property
    def support(self) -> int:
        """The window of which more than half must hold data."""
        return max((feature.footprint for feature in self.used), default=1) | 1

    @property
    def features(self) -> dict[str, Coding]:
        return {feature.name: self.columns[feature.name].coding for feature in self.used}

    @property
    def scores(self) -> list[str]:
        return [f"{stage.name}_score" for stage in self.stages]

    def over(self, scene: Scene, per_scene: bool) -> WindowRun:
        own = scene_thresholds(self.front, scene) if per_scene else trained_thresholds(self.front)
        return partial(self._window, scene, own)

    def _window(
        self, scene: Scene, thresholds: Thresholds, window: Window
    ) -> tuple[NDArray[np.uint8], dict[str, Floats]]:
        """The classes of a window, and the features and scores behind them."""
        used, margin = self.used, max(stage.rim for stage in self.stages)
        rim, pool = reach(self.front, used), self.front.pool
        block = scene.amplitude(window.aligned(pool).grown((rim + margin) * pool))
        image = FloatFeatures(self.front, block, thresholds)
        planes = {feature.name: image(feature)[rim:-rim, rim:-rim] for feature in used}
        present, answers = image.cell_present[rim:-rim, rim:-rim], []
        for stage in self.stages:
            scores = stage.scores(planes, present)
            answers.append(stage.rule.answer(scores))
            if len(scores) == 1:
                planes[f"{stage.name}_score"] = scores[0]
        share = window_mean(image.cell_present.astype(np.float64), self.support)[rim:-rim, rim:-rim]
        classes = np.where(present & (share > 0.5), combined(answers), np.uint8(NO_DATA))
        inner = np.s_[margin : len(present) - margin, margin : present.shape[1] - margin]
        top, left = ((rim + margin) * pool + start % pool for start, _ in window.ranges)
        seen = image.present[top:, left:][: window.shape[0], : window.shape[1]]
        classes = np.where(seen, on_pixels(classes[inner], pool, window), np.uint8(NO_DATA))
        return classes, {name: on_pixels(x[inner], pool, window) for name, x in planes.items()}

    def attachments(self) -> dict[str, bytes]:
        files, stages = {}, []
        for stage in self.stages:
            about = {field.name: getattr(stage, field.name) for field in fields(stage)[:-2]}
            if stage.network:
                files[f"{FLOAT_MODELS}{stage.name}_cnn.onnx"] = stage.network.onnx
            stages.append({**about, "trees": len(stage.trees), "rule": asdict(stage.rule)})
            for k, trees in enumerate(stage.trees):
                for part, field in _PARTS.items():
                    name = f"reference/{stage.name}.{k}.{part}.npy"
                    files[name] = array_bytes(getattr(trees, field))
        columns = [asdict(column) for column in self.columns.values()]
        description = {"front": asdict(self.front), "columns": columns, "stages": stages}
        return {_DESCRIPTION: json_bytes(description), **files}


def reference_of(model: FlightModel) -> TextureReference:
    """The float reference that a trained model carries."""
    about = stored(model, _DESCRIPTION)

    def trees(stem: str) -> Forest:
        parts = (model.attachments[f"reference/{stem}.{part}.npy"] for part in _PARTS)
        return Forest.unpacked(*map(array_from, parts))

    def stage(table: Mapping[str, Any]) -> Stage:
        scores = tuple(trees(f"{table['name']}.{k}") for k in range(table["trees"]))
        parts = {**tupled(table), "trees": scores, "rule": Rule(**table["rule"])}
        for index, network in model.graph.networks.items():
            if model.graph.nodes[index].stage == f"{table['name']}_network":
                onnx = model.attachments[f"{FLOAT_MODELS}{table['name']}_cnn.onnx"]
                parts |= {"network": FloatNetwork(onnx), "integer": network}
        return Stage(**parts)

    columns = (
        CodedFeature(
            Feature(**tupled(c["feature"])), Coding(**c["coding"]), c["scale"], c["offset"]
        )
        for c in about["columns"]
    )
    return TextureReference(
        front_of(about["front"]),
        {column.feature.name: column for column in columns},
        tuple(map(stage, about["stages"])),
    )
