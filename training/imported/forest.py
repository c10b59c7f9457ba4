"""The one form that every library's trees are read into. It is also their float reference."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...edge import NO_DATA, FlightModel, InputError
from ...edge.modelfile import array_bytes, array_from, json_bytes
from ...edge.trees import level_order
from ...scenes.grid import Floats

MOST_CLASSES, MOST_FEATURES = 254, 4096
_FOLDER = "reference/forest"
_ARRAYS = ("roots", "first", "feature", "threshold", "child", "missing_left", "leaves", "bias")
_TIE = 1e-7
"""For each tree: scores that are closer than this differ only by rounding."""


class Tree(NamedTuple):
    """As a library keeps it, with -1 for a leaf's children.

    `leaves` is (nodes, scores), and adds to the scores from `first` on.
    """

    left: NDArray[Any]
    right: NDArray[Any]
    feature: NDArray[Any]
    threshold: NDArray[Any]
    missing_left: NDArray[Any]
    leaves: NDArray[Any]
    first: int = 0


@dataclass(frozen=True)
class Conventions:
    """Where libraries differ.

    `strict`: a value equal to a threshold goes right. `single`: values are first rounded to
    float32. `votes`: each tree's leaves are shares of one vote. `takes_missing`: NaN follows a
    branch, and so does the value `missing`. `tie`: the class of a lone score of 0.
    """

    strict: bool = False
    single: bool = True
    votes: bool = False
    takes_missing: bool = True
    missing: float | None = None
    tie: int = 0


@dataclass(frozen=True, eq=False)
class Forest:
    """Nodes are laid out as in `Ensemble`. Two classes have one score, which favours the second."""

    classes: tuple[str, ...]
    names: tuple[str, ...]
    rules: Conventions
    roots: NDArray[np.int32]
    first: NDArray[np.int32]
    feature: NDArray[np.int32]
    threshold: Floats
    child: NDArray[np.int32]
    missing_left: NDArray[np.bool_]
    leaves: Floats
    bias: Floats

    @classmethod
    def of(
        cls,
        trees: Iterable[Tree],
        classes: Iterable[Any],
        names: Sequence[str],
        rules: Conventions,
        bias: Sequence[float] | Floats,
    ) -> Forest:
        """`bias` has an entry for each score. A feature with no name has an empty one."""
        labels, roots, firsts, parts = tuple(map(str, classes)), [0], [], []
        if not 2 <= len(labels) <= MOST_CLASSES or not 1 <= len(names) <= MOST_FEATURES:
            raise InputError(
                f"it has {len(labels)} classes and {len(names):,} features; give a model of 2 to "
                f"{MOST_CLASSES} classes and up to {MOST_FEATURES:,} features"
            )
        contrast = np.array([-1.0, 1.0]) if len(bias) == 2 else None
        for tree in trees:
            order = level_order(tree.left, tree.right)
            branch, leaves = tree.left[order] >= 0, np.asarray(tree.leaves[order], np.float64)
            if contrast is not None:
                leaves = leaves @ contrast[tree.first : tree.first + leaves.shape[1], None]
            nodes = (
                np.where(branch, tree.feature[order], -1).astype(np.int32),
                np.where(branch, tree.threshold[order], 0).astype(np.float64),
                np.where(branch, roots[-1] + 2 * np.cumsum(branch) - 1, 0).astype(np.int32),
                tree.missing_left[order].astype(bool),
                np.where(branch[:, None], 0, leaves),
            )
            if np.any(branch & ((nodes[0] < 0) | (nodes[0] >= len(names)))):
                raise InputError("a tree reads a feature that the model lacks; save it again")
            parts.append(nodes)
            roots.append(roots[-1] + len(order))
            firsts.append(tree.first if contrast is None else 0)
        if not parts:
            raise InputError("it has no trees; fit it first")
        offsets = np.array(bias if contrast is None else [np.dot(bias, contrast)], np.float64)
        places = np.array(roots[:-1], np.int32), np.array(firsts, np.int32)
        arrays: list[Any] = [np.concatenate(column) for column in zip(*parts, strict=True)]
        if np.isnan(arrays[1]).any() or not np.isfinite(np.r_[arrays[4].ravel(), offsets]).all():
            raise InputError("a threshold or a leaf is not a number; train it again")
        arrays = [*places, *arrays, offsets]
        return cls(labels, tuple(names), rules, *arrays)

    def seen(self, table: Floats) -> Floats:
        """(rows, features) as the library sees them, with NaN for what is missing."""
        with np.errstate(over="ignore"):
            values = table.astype(np.float32 if self.rules.single else np.float64)
        if self.rules.missing is not None:
            values[values == self.rules.missing] = np.nan
        return values.astype(np.float64)

    def scores(self, table: Floats) -> Floats:
        values, scores = self.seen(table), np.tile(self.bias, (len(table), 1))
        goes_left = np.less if self.rules.strict else np.less_equal
        for root, first in zip(self.roots.tolist(), self.first.tolist(), strict=True):
            ends, moving = np.full(len(table), root), np.arange(len(table))
            while len(moving := moving[self.feature[ends[moving]] >= 0]):
                at = ends[moving]
                x = values[moving, self.feature[at]]
                left = np.where(
                    np.isnan(x), self.missing_left[at], goes_left(x, self.threshold[at])
                )
                ends[moving] = self.child[at] + ~left
            scores[:, first : first + self.leaves.shape[1]] += self.leaves[ends]
        return scores

    def answers(self, table: Floats) -> NDArray[np.uint8]:
        scores, tie = self.scores(table), _TIE * len(self.roots) * self.rules.votes
        if scores.shape[1] == 1:
            found = np.where(np.abs(scores[:, 0]) <= tie, self.rules.tie, scores[:, 0] > 0)
        else:
            found = (scores >= scores.max(1, keepdims=True) - tie).argmax(1)
        if not self.rules.takes_missing:
            found[np.isnan(table[:, np.unique(self.feature[self.feature >= 0])]).any(1)] = NO_DATA
        return np.asarray(found, np.uint8)

    def with_bias_of(self, margins: Callable[[Floats], NDArray[Any]]) -> Forest:
        """Libraries keep a booster's starting score in ever-changing ways, so it is measured."""
        row = np.zeros((1, len(self.names)))
        wanted = np.asarray(margins(row), np.float64).reshape(-1)
        wanted = np.diff(wanted) if len(wanted) == 2 else wanted
        return replace(self, bias=self.bias + wanted - self.scores(row)[0])

    def attachments(self) -> dict[str, bytes]:
        files = {f"{_FOLDER}/{name}.npy": array_bytes(getattr(self, name)) for name in _ARRAYS}
        return {f"{_FOLDER}/conventions.json": json_bytes(asdict(self.rules)), **files}


def forest_of(model: FlightModel) -> Forest:
    files = model.attachments
    if f"{_FOLDER}/conventions.json" not in files:
        raise InputError("the model has no float reference; use a model from `lapilli import`")
    rules = Conventions(**json.loads(files[f"{_FOLDER}/conventions.json"]))
    arrays = (array_from(files[f"{_FOLDER}/{name}.npy"]) for name in _ARRAYS)
    return Forest(model.classes, tuple(c.name for c in model.sensor.columns), rules, *arrays)


@dataclass(frozen=True, eq=False)
class Source:
    """A model that was read, with its own library's class indices for a table."""

    forest: Forest
    kind: str
    predict: Callable[[Floats], NDArray[Any]]
    packages: Sequence[str] = field(default=())
