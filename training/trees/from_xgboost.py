"""XGBoost's classifiers: as objects, or in its JSON and UBJ files."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xgboost

from ...edge import InputError
from ...scenes.errors import first_line
from ...scenes.files.limits import parse_json
from ...scenes.grid import Floats
from .ensemble import MOST_CLASSES, MOST_FEATURES, Conventions, Forest, LibraryModel, Tree
from .from_ubjson import is_ubjson, parse_ubjson

_THRESHOLDS = {"binary:logistic": 0, "binary:hinge": 0, "binary:logitraw": 0.5}
"""The margin above which `XGBClassifier` answers 1."""


def load_booster(content: bytes) -> xgboost.Booster:
    remedy = "save it again with `save_model`"
    try:
        saved = parse_ubjson(content) if is_ubjson(content) else parse_json(content)
    except ValueError as error:
        raise InputError(f"it {error}, so it is no model that can be read; {remedy}") from error
    try:
        _check_structure(saved["learner"])
        booster = xgboost.Booster(model_file=bytearray(content))
        if (names := saved["learner"].get("feature_names")) and names != booster.feature_names:
            booster.feature_names = names  # XGBoost leaves JSON's escapes as they stand
        return booster
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        cause = re.sub(r"^\[.*?\] \S+: ", "", first_line(error))  # XGBoost's time and source line
        cause = f"it lacks {cause}" if isinstance(error, KeyError) else cause
        raise InputError(f"XGBoost cannot read it ({cause}); {remedy}") from error


def check_state(content: bytes) -> None:
    """Of a Booster as Python saves it, which is its model and its settings."""
    saved = parse_ubjson(content) if is_ubjson(content) else parse_json(content)
    _check_structure(saved["Model"]["learner"])


def _check_structure(learner: dict[str, Any]) -> None:
    """XGBoost allocates what a file's counts ask for, and follows its indices unchecked."""
    sizes, booster = learner["learner_model_param"], learner["gradient_booster"]
    features, scores = int(sizes["num_feature"]), max(int(sizes["num_class"]), 1)
    if features > MOST_FEATURES or scores > MOST_CLASSES:
        raise InputError(
            f"it has {max(scores, 2):,} classes and {features:,} features; give a model of 2 to "
            f"{MOST_CLASSES} classes and up to {MOST_FEATURES:,} features"
        )
    _check_kind(booster["name"], sizes)
    model = booster.get("gbtree", booster)["model"]
    trees, rounds = model["trees"], np.array(model.get("iteration_indptr", [0]), np.int64)
    count = int(model["gbtree_model_param"]["num_trees"])
    if (
        sorted(int(tree["id"]) for tree in trees) != list(range(len(trees)))
        or count != len(trees)
        or not 0 < int(model["gbtree_model_param"].get("num_parallel_tree", 1)) <= max(count, 1)
        or np.any(np.diff(np.r_[0, rounds, count]) < 0)
    ):
        raise ValueError("the trees' count is not as stated")
    for stored, tree in zip(trees, boosted_trees(booster), strict=True):
        nodes, branch = int(stored["tree_param"]["num_nodes"]), tree.left != -1
        children = np.r_[tree.left[branch], tree.right[branch]]
        parents = np.array(stored["parents"], np.int64)[1:] % 2**31
        if (
            {len(tree.left), len(tree.feature), len(parents) + 1} != {nodes}
            or len(np.unique(children)) < len(children)
            or np.any((children < 1) | (children >= nodes))
            or np.any(parents >= nodes)
            or np.any((tree.feature[branch] < 0) | (tree.feature[branch] >= features))
            or not 0 <= tree.first < scores
        ):
            raise ValueError(f"tree {stored['id']} points outside itself, or in a circle")


def _check_kind(booster: str, sizes: dict[str, Any]) -> None:
    if booster == "gblinear":
        raise InputError("a gblinear booster has no trees; train it with gbtree")
    if int(sizes.get("num_target", 1)) > 1:
        raise InputError("it has several targets; train a model for each")


def boosted_trees(saved: dict[str, Any], dtype: Any = np.float32) -> Iterator[Tree]:
    model = saved.get("gbtree", saved)["model"]
    weights = saved.get("weight_drop") or model.get("weight_drop") or [1] * len(model["trees"])
    for tree, group, weight in zip(model["trees"], model["tree_info"], weights, strict=True):
        if np.any(np.array(tree.get("split_type", ()), np.int64)):
            raise InputError("it has categorical splits; encode them as numbers and train again")
        if int(tree["tree_param"].get("size_leaf_vector", 1)) > 1:
            raise InputError("its leaves are vectors; train it with one_output_per_tree")
        keys = ("left_children", "right_children", "split_indices", "default_left")
        left, right, feature, missing = (np.array(tree[key], np.int64) for key in keys)
        values = np.array(tree["split_conditions"], dtype)
        yield Tree(left, right, feature, values, missing, values[:, None] * float(weight), group)


def read_xgboost(model: Any) -> LibraryModel:
    missing, booster = None, model
    if not isinstance(model, xgboost.Booster):
        if not model.__sklearn_is_fitted__():
            raise InputError(f"the {type(model).__name__} is not fitted; fit it first")
        booster = model.get_booster()
        missing = None if math.isnan(model.missing) else float(model.missing)
    config = json.loads(booster.save_config())["learner"]
    _check_kind(config["gradient_booster"]["name"], config["learner_model_param"])
    # After early stopping the later trees are still there, and must not vote.
    if (best := booster.attr("best_iteration")) is not None:
        booster = booster[: min(int(best) + 1, booster.num_boosted_rounds())]
    saved = json.loads(booster.save_raw("json"))["learner"]
    objective, sizes = saved["objective"]["name"], saved["learner_model_param"]
    if objective not in (*_THRESHOLDS, "multi:softprob", "multi:softmax"):
        raise InputError(f"its objective {objective} gives no class; train a classifier")
    scores, threshold = max(int(sizes["num_class"]), 1), _THRESHOLDS.get(objective, 0)

    def margins(table: Floats) -> Floats:
        rows = xgboost.DMatrix(table, missing=np.nan if missing is None else missing)
        return booster.predict(rows, output_margin=True, validate_features=False) - threshold  # type: ignore[no-any-return]

    def predict(table: Floats) -> Floats:
        return np.asarray(margins(table).argmax(1) if scores > 1 else margins(table) > 0)

    names = booster.feature_names or [""] * booster.num_features()
    rules = Conventions(strict=True, missing=missing)
    trees, classes = boosted_trees(saved["gradient_booster"]), range(max(scores, 2))
    forest = Forest.of(trees, classes, names, rules, np.zeros(scores)).with_bias_of(margins)
    # What is left of a base score of 0 is float32's rounding, which must not break ties.
    forest = replace(forest, bias=np.where(np.abs(forest.bias) < 1e-6, 0, forest.bias))
    return LibraryModel(forest, f"XGBoost {objective}", predict, ["xgboost", "xgboost-cpu"])
