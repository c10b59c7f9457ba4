"""What scikit-learn wraps trees in: a search, a pipeline, a calibration or a chosen threshold."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from ...edge import InputError
from ...scenes.grid import Floats
from .ensemble import Forest, LibraryModel
from .scaling import unscaled

Reader = Callable[[Any], LibraryModel]
_RISING = (
    *("StandardScaler", "MinMaxScaler", "MaxAbsScaler", "RobustScaler", "QuantileTransformer"),
    *("SimpleImputer", "VarianceThreshold", "SelectKBest", "SelectPercentile", "SelectFromModel"),
    *("RFE", "RFECV"),
)
"""Steps each of whose outputs rises with one input."""
_KNOTS, _LEAST_LOG = 2049, -20.0


def read_wrapped(model: Any, read: Reader, dtype: Any) -> LibraryModel | None:
    """None if `model` is no wrapper. `read` reads what it holds, and rows will come as `dtype`."""
    kind = type(model).__name__
    if kind.endswith(("SearchCV", "ClassifierCV", "ThresholdClassifier")) and not any(
        hasattr(model, x) for x in ("best_estimator_", "calibrated_classifiers_", "estimator_")
    ):
        if kind == "FixedThresholdClassifier":  # which needs no fit of its own
            return _thresholded(model, model.estimator, read)
        raise InputError(f"the {kind} holds no fitted model; fit it, and let it refit")
    if (inner := _inside(model)) is not None:
        return read(inner)
    if hasattr(model, "steps"):
        return _pipeline(model, read, dtype)
    if hasattr(model, "calibrated_classifiers_"):
        return _calibrated(model, read, dtype)
    return _thresholded(model, model.estimator_, read) if "ThresholdClassifier" in kind else None


def _inside(model: Any) -> Any:
    frozen = type(model).__name__ == "FrozenEstimator"
    return model.estimator if frozen else getattr(model, "best_estimator_", None)


def _core(model: Any) -> Any:
    inner = model.steps[-1][1] if hasattr(model, "steps") else _inside(model)
    return model if inner is None else _core(inner)


def _called(method: Any, rows: Any) -> Any:
    """With the names of the columns where the model has them, as some steps choose by name."""
    owner = method.__self__
    if hasattr(owner, "feature_names_in_"):
        try:
            import pandas

            rows = pandas.DataFrame(rows, columns=owner.feature_names_in_)
        except ImportError:
            pass
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        found = method(rows)
    return np.asarray(found.toarray() if hasattr(found, "toarray") else found)


def _leaves(step: Any) -> Iterator[Any]:
    """The steps within a step that change a row when it is classified."""
    if hasattr(step, "steps") or hasattr(step, "transformers_"):
        for _, part, *_ in getattr(step, "transformers_", None) or step.steps:
            yield from _leaves(part)
    elif not (
        step in (None, "passthrough", "drop")
        or hasattr(step, "fit_resample")
        or getattr(step, "func", True) is None
    ):
        yield step


def _pipeline(model: Any, read: Reader, dtype: Any) -> LibraryModel:
    *before, last = (step for _, step in model.steps)
    before = [step for step in before if hasattr(step, "transform")]
    for step in (leaf for part in before for leaf in _leaves(part)):
        fill = getattr(step, "missing_values", np.nan)
        if (
            type(step).__name__ not in _RISING
            or getattr(step, "add_indicator", False)
            or fill == fill
        ):
            raise InputError(
                f"the pipeline's {type(step).__name__} cannot be converted; "
                "give its last step, and rows that have been through the others"
            )
    inner = read(last)
    if not before:
        return inner
    if inner.forest.rules.missing is not None:
        raise InputError(
            f"the pipeline's last step takes {inner.forest.rules.missing:g} for missing, after the "
            "others have changed it; give that step, and rows that have been through the others"
        )

    def transform(rows: Any) -> Any:
        for step in before:
            rows = _called(step.transform, rows)
        return rows

    names = getattr(before[0], "feature_names_in_", [""] * before[0].n_features_in_)
    return replace(
        inner,
        forest=unscaled(inner.forest, transform, list(names), dtype),
        kind=f"{inner.kind}, in a pipeline",
        predict=lambda table: inner.predict(transform(table.astype(dtype))),
    )


def _span(forest: Forest) -> Floats:
    """Values from below the least score to above the greatest."""
    least, most = forest.bias.copy(), forest.bias.copy()
    for first, lo, hi in zip(forest.first, *forest.leaf_ends(), strict=True):
        least[first : first + len(lo)] += lo
        most[first : first + len(hi)] += hi
    return np.linspace(least.min() - 1e-6, most.max() + 1e-6, _KNOTS)


def _member(estimator: Any, read: Reader) -> LibraryModel:
    """With the scores of its `decision_function`, if it has one."""
    inner, core = read(estimator), _core(estimator)
    if hasattr(core, "calibrated_classifiers_") or "Threshold" in type(core).__name__:
        raise InputError(f"it wraps a {type(core).__name__}; wrap the plain trees, once")
    if not hasattr(core, "estimator_weights_"):
        return inner
    forest, others = inner.forest, len(inner.forest.classes) - 1  # AdaBoost's are shares of votes
    gain = (others + 1) / others / core.estimator_weights_.sum()
    bias = forest.bias - (others > 1) / others
    return replace(inner, forest=replace(forest, leaves=forest.leaves * gain, bias=bias))


def _probability(forest: Forest, scores: Floats) -> Floats:
    """Of a lone score, or of one class's votes."""
    if not forest.rules.votes:
        return np.asarray(expit(scores))
    shares = scores / len(forest.roots)
    return np.clip((shares + 1) / 2 if len(forest.bias) == 1 else shares, 0, 1)


def _cut(forest: Forest, holds: Callable[[Floats], Any]) -> Forest:
    """The forest that answers 1 where `holds` of its lone score, if that is from some score up."""
    lo, hi = _span(forest)[[0, -1]]
    for _ in range(60):
        middle = (lo + hi) / 2
        lo, hi = (lo, middle) if holds(np.array([middle]))[0] else (middle, hi)
    return replace(forest, bias=forest.bias - hi)


def _thresholded(model: Any, estimator: Any, read: Reader) -> LibraryModel:
    inner = _member(estimator, read)
    forest, margins = inner.forest, model.response_method == "decision_function"
    threshold = model.best_threshold_ if hasattr(model, "best_threshold_") else model.threshold
    threshold = 0.5 * (not margins) if threshold == "auto" else threshold
    if len(forest.bias) > 1 or str(getattr(model, "pos_label", None)) == forest.classes[0]:
        raise InputError("its threshold must be for the second of two classes; fit it so")
    forest = _cut(forest, lambda x: (x if margins else _probability(inner.forest, x)) >= threshold)
    respond = estimator.decision_function if margins else estimator.predict_proba
    return replace(
        inner,
        forest=replace(forest, rules=replace(forest.rules, tie=1)),
        kind=f"{inner.kind}, with a threshold",
        predict=lambda rows: _called(respond, rows).reshape(len(rows), -1)[:, -1] >= threshold,
    )


def _calibrated(model: Any, read: Reader, dtype: Any) -> LibraryModel:
    """The mean of its members' calibrated probabilities. One member of two classes is a cut."""
    members = model.calibrated_classifiers_
    inners = [_member(member.estimator, read) for member in members]
    forests, classes = [inner.forest for inner in inners], tuple(map(str, model.classes_))
    if any(len(forest.classes) != len(classes) for forest in forests):
        raise InputError("a fold of its calibration lacks a class; fit it with fewer folds")
    margins, lone = hasattr(members[0].estimator, "decision_function"), len(classes) == 2
    tempered = members[0].method == "temperature"
    softmax = not lone and not forests[0].rules.votes and (tempered or not margins)

    def response(forest: Forest, x: Floats) -> Floats:
        return np.exp(x) if softmax else x if margins else _probability(forest, x)

    def calibrated(forest: Forest, calibrator: Any, x: Floats) -> Floats:
        given = response(forest, x)
        if not tempered:
            return np.asarray(calibrator.predict(given))
        if lone:
            return np.asarray(
                calibrator.predict(given if margins else np.c_[1 - given, given])[:, 1]
            )
        return np.asarray(given ** float(calibrator.beta_))

    curves = []
    for forest, member in zip(forests, members, strict=True):
        for calibrator in member.calibrators * (len(forest.bias) if tempered else 1):
            x = np.linspace(_LEAST_LOG, 0, _KNOTS) if softmax else _span(forest)
            corners = getattr(calibrator, "X_thresholds_", ())
            x = np.union1d(x, np.interp(corners, response(forest, x), x))
            curves.append([x, calibrated(forest, calibrator, x)])
    if len(curves) == 1 and np.all(np.diff(curves[0][1]) >= 0):
        whole = _cut(forests[0], lambda x: np.interp(x, curves[0][0], curves[0][1]) > 0.5)
        whole = replace(whole, rules=replace(whole.rules, tie=0))
    else:
        most = max(len(x) for x, _ in curves)
        even = [np.pad(curve, [(0, 0), (0, most - len(curve[0]))], "edge") for curve in curves]
        whole = _joined(forests)
        whole = replace(whole, rules=replace(whole.rules, softmax=softmax), curves=np.array(even))

    def predict(table: Floats) -> Any:
        return _called(model.predict_proba, table.astype(dtype)).argmax(1)

    kind = f"{inners[0].kind}, calibrated"
    return replace(inners[0], forest=replace(whole, classes=classes), kind=kind, predict=predict)


def _joined(forests: list[Forest]) -> Forest:
    """One forest that has the scores of each."""
    starts = np.cumsum([0, *(len(forest.feature) for forest in forests)]).tolist()
    moved = [
        replace(x, roots=x.roots + at, child=x.child + at, first=x.first + k * len(x.bias))
        for k, (x, at) in enumerate(zip(forests, starts, strict=False))
    ]
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(x, name) for x in moved]) for name in Forest.ARRAYS
    }
    return replace(forests[0], rules=replace(forests[0].rules, tie=0), **arrays)
