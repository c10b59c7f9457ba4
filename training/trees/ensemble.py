"""The one form that every library's trees are read into. It is also their float reference."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...edge import NO_DATA, InputError
from ...edge.trees import level_order
from ...firmware_sim.runtime.toolchain import usable_cores
from ...scenes.grid import Floats

MOST_CLASSES, MOST_FEATURES = 254, 4096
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
    branch, and so does the value `missing`. `tie`: the class of a lone score of 0. `softmax`: a
    calibration's curves take the logarithm of the softmax of each member's scores.
    """

    strict: bool = False
    single: bool = True
    votes: bool = False
    takes_missing: bool = True
    missing: float | None = None
    tie: int = 0
    softmax: bool = False


@dataclass(frozen=True, eq=False)
class Forest:
    """Nodes are laid out as in `Ensemble`. Two classes have one score, which favours the second.

    A calibrated forest has the scores of several members, one after another. `curves` then holds
    (scores, 2, knots): the corners of the line that turns each into a probability.
    """

    ARRAYS: ClassVar = (
        *("roots", "first", "feature", "threshold", "child", "missing_left", "leaves", "bias"),
    )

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
    curves: Floats | None = None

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

    @classmethod
    def unpacked(cls, roots: Any, feature: Any, value: Any, child: Any) -> Forest:
        """Of one score. `value` is a branch's threshold, and a leaf's score."""
        left, rules = np.ones(len(value), bool), Conventions(single=False)
        nodes = feature, value, child, left, value[:, None]
        return cls((), (), rules, roots, 0 * roots, *nodes, np.zeros(1))

    def seen(self, table: Floats) -> Floats:
        """(rows, features) as the library sees them, with NaN for what is missing."""
        with np.errstate(over="ignore"):
            values = np.asarray(table, np.float32 if self.rules.single else np.float64)
        if self.rules.missing is not None:
            values = np.where(values == self.rules.missing, np.nan, values)
        return np.asarray(values, np.float64)

    def leaf_ends(self) -> tuple[Floats, Floats]:
        """The least and the greatest leaves of each tree."""
        leaves = np.where(self.feature[:, None] < 0, self.leaves, np.nan)
        return np.fmin.reduceat(leaves, self.roots), np.fmax.reduceat(leaves, self.roots)

    def scores(self, table: Floats) -> Floats:
        """As (rows, scores). Those of a calibrated forest are means over its members."""
        if self.curves is None:
            return self._sums(table)
        width = len(self.classes) if len(self.classes) > 2 else 1
        sums = self._sums(table).reshape(len(table), len(self.bias) // width, width)
        if self.rules.softmax:
            sums -= np.logaddexp.reduce(sums, 2, keepdims=True)
        for k, curve in enumerate(self.curves):
            sums[:, k // width, k % width] = np.interp(sums[:, k // width, k % width], *curve)
        shares = sums - 0.5 if width == 1 else sums / sums.sum(2, keepdims=True).clip(1e-300)
        return np.asarray(shares.mean(1))

    def _sums(self, table: Floats) -> Floats:
        flat, count = self.seen(table).T.ravel(), len(table)
        goes_right, gaps = (
            np.greater_equal if self.rules.strict else np.greater,
            np.isnan(flat).any(),
        )

        def descend(root: int) -> Floats:
            ends, moving = np.full(count, root), np.arange(count if self.feature[root] >= 0 else 0)
            while len(moving):
                at = ends[moving]
                x = flat[self.feature[at] * np.intp(count) + moving]
                right = goes_right(x, self.threshold[at])
                if gaps:
                    right = np.where(np.isnan(x), ~self.missing_left[at], right)
                ends[moving] = at = self.child[at] + right
                moving = moving[self.feature[at] >= 0]
            return self.leaves.take(ends, 0)

        scores = np.tile(self.bias, (count, 1))
        with ThreadPoolExecutor(usable_cores()) as pool:
            for first, leaves in zip(self.first, pool.map(descend, self.roots), strict=True):
                scores[:, first : first + leaves.shape[1]] += leaves
        return scores

    def answers(self, table: Floats) -> NDArray[np.uint8]:
        scores, tie = self.scores(table), _TIE * len(self.roots) * self.rules.votes
        tie *= self.curves is None
        if scores.shape[1] == 1:
            found = np.where(np.abs(scores[:, 0]) <= tie, self.rules.tie, scores[:, 0] > 0)
        else:
            found = (scores >= scores.max(1, keepdims=True) - tie).argmax(1)
        if not self.rules.takes_missing:
            used = np.unique(self.feature[self.feature >= 0])
            found[np.isnan(self.seen(table[:, used])).any(1)] = NO_DATA
        return np.asarray(found, np.uint8)

    def with_bias_of(self, margins: Callable[[Floats], NDArray[Any]]) -> Forest:
        """Libraries keep a booster's starting score in ever-changing ways, so it is measured."""
        row = np.zeros((1, len(self.names)))
        wanted = np.asarray(margins(row), np.float64).reshape(-1)
        wanted = np.diff(wanted) if len(wanted) == 2 else wanted
        return replace(self, bias=self.bias + wanted - self.scores(row)[0])


@dataclass(frozen=True, eq=False)
class LibraryModel:
    """A model that was read, with its own library's class indices for a table.

    Unless it is `checked`, no library is at hand, and `predict` is the forest's own.
    """

    forest: Forest
    kind: str
    predict: Callable[[Floats], NDArray[Any]]
    packages: Sequence[str] = field(default=())
    checked: bool = True


def last_left(thresholds: Floats, strict: Any) -> Floats:
    """The greatest whole number that goes left."""
    return np.where(strict, np.ceil(thresholds) - 1, np.floor(thresholds))
