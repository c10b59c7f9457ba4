"""scikit-learn's trees: as objects, or in a skops file."""

import io
import json
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn import ensemble
from sklearn.tree import DecisionTreeClassifier

from ...edge import InputError
from ...edge.modelfile import MOST_EXPANSION, MOST_JSON_BYTES
from ...scenes.errors import first_line
from ...scenes.grid import Floats
from .ensemble import Conventions, Forest, LibraryModel, Tree
from .from_lightgbm import load_lightgbm

KNOWN = (
    "a decision tree, a random forest, extra trees, gradient boosting, AdaBoost, XGBoost or "
    "LightGBM, as a classifier"
)
MOST_BYTES, MOST_MEMBERS, MOST_SCHEMA_BYTES = 2**33, 500_000, 2**28
_PARTS = (
    "sklearn.tree._tree.Tree",
    "sklearn._loss.",
    "sklearn.ensemble._hist_gradient_boosting.",
    "sklearn.calibration._",
    "sklearn.model_selection._search_successive_halving.Halving",
    "numpy.dtype",
    "collections.OrderedDict",
    "xgboost.core.Booster",
    "xgboost.sklearn.XGB",
    "lightgbm.basic.Booster",
    "lightgbm.sklearn.LGBM",
    "imblearn.pipeline.Pipeline",
)
"""What a skops file may hold beyond the types that skops itself trusts."""
_FOR_TRAINING = {
    *("cv", "_checked_cv_orig", "scoring", "scorer_", "_curve_scorer", "score_func", "cv_results_"),
    *("param_grid", "param_distributions", "callbacks", "eval_metric", "_metadata_request"),
}
"""Attributes that may hold any function, and are left unread."""
_NONE = {
    **{"__class__": "str", "__module__": "builtins", "__loader__": "JsonNode"},
    **{"content": "null", "is_json": True},
}
_FORESTS = (ensemble.RandomForestClassifier, ensemble.ExtraTreesClassifier)


def _check_sizes(archive: zipfile.ZipFile, stored: int) -> None:
    """Before anything is expanded. Its depth is limited by Python, which raises RecursionError."""
    members = archive.infolist()
    size, schema = sum(x.file_size for x in members), archive.getinfo("schema.json").file_size
    if size > MOST_BYTES:
        raise InputError(f"it expands to over {MOST_BYTES >> 30} GB; use fewer trees")
    if (
        size > MOST_JSON_BYTES + MOST_EXPANSION * stored
        or schema > MOST_SCHEMA_BYTES
        or len(members) > MOST_MEMBERS
    ):
        raise InputError(
            f"its {len(members):,} members expand to {size:,} bytes, which is beyond the limits of "
            "a skops file; use fewer trees, or save it without compression"
        )


def _vetted(archive: zipfile.ZipFile) -> bytes:
    """The file without what only training needs. Boosters are checked before a library has them."""

    def vet(node: dict[str, Any]) -> dict[str, Any]:
        if node.get("__loader__") != "ObjectNode":
            return node
        home, state = node["__module__"].partition(".")[0], node.get("content", {}).get("content")
        if home == "imblearn" and isinstance(state, dict) and "sampling_strategy_" in state:
            return _NONE
        if node["__class__"] == "Booster" and home == "xgboost":
            from .from_xgboost import check_state

            check_state(archive.read(state["handle"]["file"]))
        elif node["__class__"] == "Booster" and home == "lightgbm":
            load_lightgbm(json.loads(state.get("_handle", state.get("handle"))["content"]))
        elif isinstance(state, dict):
            state.update(dict.fromkeys(_FOR_TRAINING & state.keys(), _NONE))
        return node

    schema, copy = json.loads(archive.read("schema.json"), object_hook=vet), io.BytesIO()
    with zipfile.ZipFile(copy, "w") as vetted:
        for name in archive.namelist():
            vetted.writestr(
                name, json.dumps(schema) if name == "schema.json" else archive.read(name)
            )
    return copy.getvalue()


def load_skops(path: Path) -> Any:
    import skops.io

    try:
        with zipfile.ZipFile(path) as archive:
            _check_sizes(archive, path.stat().st_size)
            content = _vetted(archive)
        others = skops.io.get_untrusted_types(data=content)
        if foreign := [name for name in others if not name.startswith(_PARTS)]:
            raise InputError(f"it holds a {foreign[0]}, which is not loaded; give just {KNOWN}")
        return skops.io.loads(content, trusted=others)
    except ImportError as error:
        raise InputError(
            f"it needs the package {error.name}; install that, or use the booster's `save_model`"
        ) from error
    except InputError:
        raise
    except Exception as error:  # skops passes on whatever a damaged file provokes
        raise InputError(
            f"skops cannot read it ({first_line(error)}); save it again with skops.io.dump"
        ) from error


def sklearn_tree(member: Any, leaves: Floats, first: int = 0) -> Tree:
    tree = member.tree_
    sides = tree.children_left, tree.children_right
    return Tree(*sides, tree.feature, tree.threshold, tree.missing_go_to_left, leaves, first)


def vote_shares(member: Any) -> Floats:
    counts = member.tree_.value[:, 0]
    return np.asarray(counts / np.where(counts.any(1), counts.sum(1), 1)[:, None])


def _histogram_trees(model: Any) -> Iterator[Tree]:
    if model.is_categorical_ is not None and np.any(model.is_categorical_):
        raise InputError(
            "it has categorical splits; encode the categories as numbers and fit again"
        )
    for predictors in model._predictors:
        for k, nodes in enumerate(predictor.nodes for predictor in predictors):
            left, right = (
                np.where(nodes["is_leaf"], -1, nodes[key].astype(int)) for key in ("left", "right")
            )
            feature, threshold = nodes["feature_idx"], nodes["num_threshold"]
            missing, leaves = nodes["missing_go_to_left"], nodes["value"][:, None]
            yield Tree(left, right, feature, threshold, missing, leaves, k)


def read_sklearn(model: Any) -> LibraryModel:
    kind = type(model).__name__
    boosters = ensemble.GradientBoostingClassifier, ensemble.HistGradientBoostingClassifier
    if not isinstance(
        model, (DecisionTreeClassifier, *_FORESTS, *boosters, ensemble.AdaBoostClassifier)
    ):
        raise InputError(f"a {kind} cannot be converted; give {KNOWN}, or a network in ONNX")
    if not hasattr(model, "classes_"):
        raise InputError(f"the {kind} is not fitted; fit it first")
    if getattr(model, "n_outputs_", 1) > 1:
        raise InputError(f"the {kind} has several outputs; fit a model for each")
    count = len(model.classes_)
    names = list(getattr(model, "feature_names_in_", [""] * model.n_features_in_))

    def quietly(method: Any) -> Any:
        def call(table: Floats) -> Any:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "X does not have valid feature names")
                return method(table)

        return call

    trees, rules, scores = _parts(model, kind), _conventions(model), count
    if isinstance(model, boosters) and count == 2:
        scores = 1
    forest = Forest.of(trees, model.classes_, names, rules, np.zeros(scores))
    if isinstance(model, boosters):
        forest = forest.with_bias_of(quietly(model.decision_function))
    predict = quietly(lambda table: np.searchsorted(model.classes_, model.predict(table)))
    return LibraryModel(forest, f"scikit-learn {kind}", predict)


def _conventions(model: Any) -> Conventions:
    if isinstance(model, ensemble.HistGradientBoostingClassifier):
        return Conventions(single=False)
    if isinstance(model, ensemble.GradientBoostingClassifier):
        return Conventions(takes_missing=False, tie=1)
    if isinstance(model, ensemble.AdaBoostClassifier):
        return Conventions(takes_missing=False)
    return Conventions(votes=True)


def _parts(model: Any, kind: str) -> Iterator[Tree]:
    if isinstance(model, ensemble.HistGradientBoostingClassifier):
        yield from _histogram_trees(model)
    elif isinstance(model, ensemble.GradientBoostingClassifier):
        if model.init not in (None, "zero"):
            raise InputError(f"the {kind} starts from another estimator; fit it without `init`")
        for (_, k), member in np.ndenumerate(model.estimators_):
            yield sklearn_tree(member, member.tree_.value[:, 0] * model.learning_rate, k)
    elif isinstance(model, ensemble.AdaBoostClassifier):
        for member, weight in zip(model.estimators_, model.estimator_weights_, strict=False):
            if not isinstance(member, DecisionTreeClassifier):
                raise InputError(f"the {kind} boosts a {type(member).__name__}; boost trees")
            yield sklearn_tree(
                member, np.eye(len(model.classes_))[vote_shares(member).argmax(1)] * weight
            )
    else:
        for member in model.estimators_ if isinstance(model, _FORESTS) else [model]:
            yield sklearn_tree(member, vote_shares(member))
