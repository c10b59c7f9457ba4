"""The float reference: the trained model before quantisation, and how a model file keeps it."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, fields
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..edge import NO_DATA, FlightModel, InputError, Network
from ..edge.features import Coding, Feature
from ..edge.frontend import Channel, FrontEnd
from ..edge.modelfile import array_bytes, array_from, json_bytes
from ..export.onnx import FLOAT_MODELS
from ..firmware_sim.toolchain import usable_cores
from ..scenes import Scene, Window
from ..scenes.grid import Floats
from .float_features import FloatFeatures, Thresholds, reach, scene_thresholds, trained_thresholds
from .float_glcm import window_mean
from .networks.reference import FloatNetwork

_DESCRIPTION = "reference/model.json"
STRIP_PIXELS = 2**19


@dataclass(frozen=True, eq=False)
class FloatTrees:
    """A branch goes to `child + (x[feature] > value)`; a leaf has feature -1 and scores `value`."""

    roots: NDArray[np.int32]
    feature: NDArray[np.int32]
    value: Floats
    child: NDArray[np.int32]

    def score(self, table: Floats) -> Floats:
        """The sum of the leaves for each column of a (features, pixels) table."""
        flat, count = table.ravel(), table.shape[1]

        def descend(root: int) -> Floats:
            ends, moving = np.full(count, root), np.arange(count if self.feature[root] >= 0 else 0)
            while len(moving):
                at = ends[moving]
                right = flat[self.feature[at] * np.intp(count) + moving] > self.value[at]
                ends[moving] = at = self.child[at] + right
                moving = moving[self.feature[at] >= 0]
            return self.value.take(ends)

        with ThreadPoolExecutor(usable_cores()) as pool:
            return sum(pool.map(descend, self.roots), np.zeros(count))


@dataclass(frozen=True)
class Column:
    """A feature, its code in flight, and what that code means: `code * scale + offset`."""

    feature: Feature
    coding: Coding
    scale: float
    offset: float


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
    trees: tuple[FloatTrees, ...]
    biases: tuple[float, ...]
    rule: Rule
    leaf_bits: int
    network: FloatNetwork | None = None
    integer: Network | None = None

    @property
    def rim(self) -> int:
        """The pixels of features that an answer needs on each side."""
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
        raw = [
            trees.score(table) + bias for trees, bias in zip(self.trees, self.biases, strict=True)
        ]
        return self.rule.smoothed(np.reshape(raw, (-1, *present.shape)), present)


def combined(answers: Sequence[NDArray[np.intp]]) -> NDArray[np.uint8]:
    """The class that one stage, or a cascade of two, arrives at."""
    return (answers[0] * (answers[1] + 1) if len(answers) > 1 else answers[0]).astype(np.uint8)


@dataclass(frozen=True, eq=False)
class Reference:
    """All that was learnt. `quantise` turns it into the graph."""

    front: FrontEnd
    columns: Mapping[str, Column]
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

    def over(self, scene: Scene, per_scene: bool) -> Any:
        own = scene_thresholds(self.front, scene) if per_scene else trained_thresholds(self.front)
        return partial(self._run, scene, own)

    def _run(
        self, scene: Scene, thresholds: Thresholds, window: Window
    ) -> tuple[NDArray[np.uint8], dict[str, Floats]]:
        """The classes of a window, and the features and scores behind them."""
        used, margin = self.used, max(stage.rim for stage in self.stages)
        rim = reach(self.front, used)
        image = FloatFeatures(self.front, scene.amplitude(window.grown(rim + margin)), thresholds)
        planes = {feature.name: image(feature)[rim:-rim, rim:-rim] for feature in used}
        present, answers = image.present[rim:-rim, rim:-rim], []
        for stage in self.stages:
            scores = stage.scores(planes, present)
            answers.append(stage.rule.answer(scores))
            if len(scores) == 1:
                planes[f"{stage.name}_score"] = scores[0]
        share = window_mean(image.present.astype(np.float64), self.support)[rim:-rim, rim:-rim]
        classes = np.where(present & (share > 0.5), combined(answers), np.uint8(NO_DATA))
        inner = np.s_[margin : margin + window.shape[0], margin : margin + window.shape[1]]
        return classes[inner], {name: plane[inner] for name, plane in planes.items()}

    def attachments(self) -> dict[str, bytes]:
        files, stages = {}, []
        for stage in self.stages:
            about = {field.name: getattr(stage, field.name) for field in fields(stage)[:-2]}
            if stage.network:
                files[f"{FLOAT_MODELS}{stage.name}_cnn.onnx"] = stage.network.onnx
            stages.append({**about, "trees": len(stage.trees), "rule": asdict(stage.rule)})
            for k, trees in enumerate(stage.trees):
                for part in fields(trees):
                    name = f"reference/{stage.name}.{k}.{part.name}.npy"
                    files[name] = array_bytes(getattr(trees, part.name))
        columns = [asdict(column) for column in self.columns.values()]
        description = {"front": asdict(self.front), "columns": columns, "stages": stages}
        return {_DESCRIPTION: json_bytes(description), **files}


def _tupled(table: Mapping[str, Any]) -> dict[str, Any]:
    def frozen(value: Any) -> Any:
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    return {key: frozen(value) for key, value in table.items()}


def front_of(table: Mapping[str, Any]) -> FrontEnd:
    channels = tuple(Channel(**_tupled(channel)) for channel in table["channels"])
    return FrontEnd(**{**table, "channels": channels})


def reference_of(model: FlightModel) -> Reference:
    """The float reference that a trained model carries."""
    if _DESCRIPTION not in model.attachments:
        raise InputError("the model has no float reference; use a model from `lapilli train`")
    about = json.loads(model.attachments[_DESCRIPTION])

    def trees(stem: str) -> FloatTrees:
        parts = (f"reference/{stem}.{part.name}.npy" for part in fields(FloatTrees))
        return FloatTrees(*(array_from(model.attachments[name]) for name in parts))

    def stage(table: Mapping[str, Any]) -> Stage:
        scores = tuple(trees(f"{table['name']}.{k}") for k in range(table["trees"]))
        parts = {**_tupled(table), "trees": scores, "rule": Rule(**table["rule"])}
        for index, network in model.graph.networks.items():
            if model.graph.nodes[index].stage == f"{table['name']}_network":
                onnx = model.attachments[f"{FLOAT_MODELS}{table['name']}_cnn.onnx"]
                parts |= {"network": FloatNetwork(onnx), "integer": network}
        return Stage(**parts)

    columns = (
        Column(Feature(**_tupled(c["feature"])), Coding(**c["coding"]), c["scale"], c["offset"])
        for c in about["columns"]
    )
    return Reference(
        front_of(about["front"]),
        {column.feature.name: column for column in columns},
        tuple(map(stage, about["stages"])),
    )
