"""LightGBM's classifiers: as objects, or in its text and JSON files, which need no LightGBM."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...edge import InputError
from ...scenes.errors import first_line
from ...scenes.grid import Floats
from .ensemble import MOST_CLASSES, MOST_FEATURES, Conventions, Forest, LibraryModel, Tree

_OBJECTIVES = ("binary", "cross_entropy", "multiclass", "multiclassova")
_CATEGORICAL, _DEFAULT_LEFT = 1, 2
_MISSING = ("None", "Zero", "NaN")
"""What a branch takes for missing, in the bits of its `decision_type` above those two."""
_BRANCHES = ("left_child", "right_child", "split_feature", "threshold", "decision_type")


def _from_text(text: str) -> Iterator[dict[str, Any]]:
    """The heading, and then each tree."""
    body, end, _ = text.partition("end of trees")
    if not end:
        raise ValueError("it is cut short")
    for k, block in enumerate(re.split(r"^Tree=\d+\s*$", body, flags=re.MULTILINE)):
        lines = (line.strip().partition("=") for line in block.splitlines())
        fields: dict[str, Any] = {key: value.split() for key, _, value in lines}
        if not k:
            fields["average_output"] = "average_output" in fields
            for key in ("objective", "num_tree_per_iteration"):
                fields[key] = " ".join(fields.get(key, ()))
        yield fields


def _from_dump(structure: Mapping[str, Any]) -> dict[str, Any]:
    """A nested tree in the arrays of the text form, where the child `~k` is leaf k."""
    tree: dict[str, list[Any]] = {key: [] for key in (*_BRANCHES, "leaf_value", "is_linear")}
    waiting: list[tuple[Mapping[str, Any], list[int], int]] = [(structure, [0], 0)]
    while waiting:
        node, children, parent = waiting.pop()
        if "left_child" not in node:
            children[parent] = ~len(tree["leaf_value"])
            tree["leaf_value"].append(node["leaf_value"])
            tree["is_linear"].append("leaf_coeff" in node)
            continue
        children[parent] = at = len(tree["threshold"])
        kind = _DEFAULT_LEFT * bool(node["default_left"]) + 4 * _MISSING.index(node["missing_type"])
        cut = (node["threshold"], kind) if node["decision_type"] == "<=" else (0, _CATEGORICAL)
        for key, value in zip(_BRANCHES, (0, 0, node["split_feature"], *cut), strict=True):
            tree[key].append(value)
        waiting += [(node[side], tree[side], at) for side in _BRANCHES[:2]]
    return tree


def _tree(stored: Mapping[str, Any], first: int, weight: float) -> Tree:
    left, right, feature, threshold, kind = (
        np.array(stored.get(key, ()), float if key == "threshold" else int) for key in _BRANCHES
    )
    if np.any(kind & _CATEGORICAL):
        raise InputError("it has categorical splits; encode them as numbers and train again")
    if any(map(int, stored.get("is_linear", ()))):
        raise InputError("its leaves are linear models; train it without linear_tree")
    values = np.array(stored["leaf_value"], float) * weight
    if {len(x) for x in (left, right, feature, threshold, kind)} != {len(values) - 1}:
        raise ValueError("a tree's arrays differ in length")
    # A branch that saw nothing missing in training takes NaN for 0.
    missing = np.where(kind >> 2 == 0, threshold >= 0, kind & _DEFAULT_LEFT > 0)
    sides = (np.where(side < 0, len(side) + ~side, side) for side in (left, right))
    nodes = (np.r_[x, np.full(len(values), -1)] for x in (*sides, feature, threshold, missing))
    left, right, feature, threshold, missing = nodes
    leaves = np.r_[np.zeros(len(kind)), values][:, None]
    return Tree(left, right, feature, threshold, missing, leaves, first)


def _forest(about: Mapping[str, Any], stored: Sequence[Mapping[str, Any]]) -> tuple[Forest, str]:
    objective = (about.get("objective") or "custom").split()[0]
    if objective not in _OBJECTIVES:
        raise InputError(f"its objective {objective} gives no class; train a classifier")
    scores, names = int(about["num_tree_per_iteration"]), list(about["feature_names"])
    if not 0 < scores <= MOST_CLASSES or len(names) > MOST_FEATURES:
        raise ValueError(f"it has {scores:,} classes and {len(names):,} features")
    if names == [f"Column_{k}" for k in range(len(names))]:
        names = [""] * len(names)
    weight = scores / max(len(stored), 1) if about.get("average_output") else 1
    trees = [_tree(tree, k % scores, weight) for k, tree in enumerate(stored)]
    kinds = {_MISSING[int(kind) >> 2] for tree in stored for kind in tree.get("decision_type", ())}
    rules = Conventions(single=False, missing=0.0 if "Zero" in kinds else None)
    forest = Forest.of(trees, range(max(scores, 2)), names, rules, np.zeros(scores))
    return forest, f"LightGBM {objective}"


def load_lightgbm(saved: str | Mapping[str, Any]) -> LibraryModel:
    """From the text of `save_model`, or the parsed JSON of `dump_model`."""
    try:
        if isinstance(saved, str):
            about, *trees = _from_text(saved)
        else:
            about, trees = {**saved}, [_from_dump(x["tree_structure"]) for x in saved["tree_info"]]
        forest, kind = _forest(about, trees)
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else first_line(error)
        raise InputError(
            f"it is a damaged LightGBM model ({cause}); save it again with `save_model`"
        ) from error
    return LibraryModel(forest, kind, forest.answers, checked=False)


def read_lightgbm(model: Any) -> LibraryModel:
    """A Booster or an LGBMClassifier. After early stopping, both stop at the best round."""
    wrapped = not hasattr(model, "model_to_string")
    if wrapped and not model.__sklearn_is_fitted__():
        raise InputError(f"the {type(model).__name__} is not fitted; fit it first")
    booster = model.booster_ if wrapped else model
    read = load_lightgbm(booster.model_to_string())
    classes = tuple(map(str, getattr(model, "classes_", read.forest.classes)))

    def predict(table: Floats) -> Floats:
        shares = booster.predict(table)
        return np.asarray(shares.argmax(1) if shares.ndim > 1 else shares > 0.5)

    return LibraryModel(replace(read.forest, classes=classes), read.kind, predict, ["lightgbm"])
