"""Scores of a classification, as plain JSON values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from ...scenes.grid import Floats
from ..cards import (
    ClassCurves,
    Errors,
    FixedPointCost,
    FoldSpread,
    ProbabilityScores,
    Scores,
    Spread,
)

LEAST_AGREEMENT, _CURVE_POINTS = 0.99, 80
_AREAS: tuple[Literal["roc_area", "pr_area"], ...] = ("roc_area", "pr_area")


def confusion(
    truth: NDArray[np.integer],
    found: NDArray[np.integer],
    count: int,
    weights: Floats | None = None,
) -> Floats:
    """A row for each true class and a column for each found one."""
    cells = np.bincount(truth.astype(np.intp) * count + found, weights, count**2)
    return cells.reshape(count, count).astype(np.float64)


def quotient(part: Any, whole: Any) -> Floats:
    """0 where there is nothing to divide by."""
    return np.asarray(part / np.where(whole, whole, 1))


def f1_scores(matrices: Floats) -> Floats:
    return quotient(2 * np.diagonal(matrices, 0, -2, -1), matrices.sum(-1) + matrices.sum(-2))


def deposit_f1(matrix: Floats) -> float:
    """The mean F1 of the deposit classes that are in the truth or in the map."""
    seen = (matrix.sum(0) + matrix.sum(1))[1:] > 0
    return float(quotient(f1_scores(matrix)[1:].sum(), seen.sum()))


def summary(matrix: Floats, classes: Sequence[str]) -> Scores:
    accuracy = quotient(np.trace(matrix), matrix.sum())
    chance = quotient(matrix.sum(0) @ matrix.sum(1), matrix.sum() ** 2)
    return {
        "classes": list(classes),
        "accuracy": float(accuracy),
        "kappa": float(quotient(accuracy - chance, 1 - chance)),
        "f1": f1_scores(matrix).tolist(),
        "confusion": np.round(matrix).astype(int).tolist(),
    }


def probability_metrics(
    truth: NDArray[np.integer], shares: Floats, weights: Floats, *, partial: bool = False
) -> ProbabilityScores:
    """Errors of the probabilities, and each class's curves against the rest.

    With `partial`, a class that `truth` lacks, or that fills it, has no curves.
    """
    from sklearn.metrics import auc, precision_recall_curve, roc_curve

    def thinned(x: Floats, y: Floats) -> list[list[float]]:
        length = np.concatenate([[0], np.cumsum(np.hypot(np.diff(x), np.diff(y)))])
        picks = np.searchsorted(length, np.linspace(0, length[-1], _CURVE_POINTS))
        return np.round([x[picks], y[picks]], 4).tolist()  # type: ignore[no-any-return]

    miss = 1 - shares[truth, np.arange(len(truth))]
    curves: list[ClassCurves] = []
    for k in range(int(len(shares) == 2), len(shares)):
        if partial and not np.ptp((truth == k).view(np.uint8)):
            continue
        false, true, _ = roc_curve(truth == k, shares[k], sample_weight=weights)
        precision, recall, _ = precision_recall_curve(truth == k, shares[k], sample_weight=weights)
        curves.append(
            {
                "class": k,
                "roc": thinned(false, true),
                "roc_area": float(auc(false, true)),
                "pr": thinned(recall, precision),
                "pr_area": float(-np.diff(recall) @ precision[:-1]),
            }
        )
    return {
        "mae": float(np.average(miss, weights=weights)),
        "rmse": float(np.sqrt(np.average(miss**2, weights=weights))),
        "curves": curves,
    }


def fold_matrices(
    folds: NDArray[np.integer],
    truth: NDArray[np.integer],
    found: NDArray[np.integer],
    count: int,
    weights: Floats,
    total: int,
) -> Floats:
    """The confusion matrix of each of the `total` folds."""
    held = (folds == fold for fold in range(total))
    return np.array([confusion(truth[k], found[k], count, weights[k]) for k in held])


def deviation(values: Floats) -> Floats:
    """The sample standard deviation along the first axis, or 0 of a single sample."""
    return np.asarray(values.std(0, ddof=int(len(values) > 1)))


def _spread(values: Sequence[float]) -> Spread:
    samples = np.array(values or [0.0])
    return {"mean": float(samples.mean()), "std": float(deviation(samples)), "folds": len(values)}


def fold_spread(matrices: Floats, probabilities: Sequence[ProbabilityScores] = ()) -> FoldSpread:
    """How scores vary between folds. A class's score counts only the folds that hold the class."""
    count = len(matrices[0])
    used = [(summary(matrix, ()), matrix.sum(1) > 0) for matrix in matrices if matrix.any()]
    spread: FoldSpread = {
        "accuracy": _spread([scores["accuracy"] for scores, _ in used]),
        "kappa": _spread([scores["kappa"] for scores, held in used if held.sum() > 1]),
        "f1": [_spread([s["f1"][k] for s, held in used if held[k]]) for k in range(count)],
    }
    if probabilities:
        spread["mae"] = _spread([fold["mae"] for fold in probabilities])
        spread["rmse"] = _spread([fold["rmse"] for fold in probabilities])
        drawn = [curve for fold in probabilities for curve in fold["curves"]]
        classes = range(int(count == 2), count)
        spread["roc_area"], spread["pr_area"] = (
            [_spread([curve[area] for curve in drawn if curve["class"] == k]) for k in classes]
            for area in _AREAS
        )
    return spread


def overlap_indices(matrix: Floats) -> dict[str, float]:
    """Of two classes. `acc`, `ppv` and `tpr` are those of Corradino et al. (2021)."""
    (_, false), (missed, hit) = matrix
    iou, precision, recall = quotient(hit, hit + np.array([false + missed, false, missed])).tolist()
    roots = {"acc": iou**0.5, "ppv": precision**0.5, "tpr": recall**0.5}
    return {
        "f1": 2 * iou / (1 + iou),
        "iou": iou,
        **roots,
        "precision": precision,
        "recall": recall,
    }


@dataclass
class Agreement:
    """How often fixed point gives the class that float does."""

    agreed: int = 0
    compared: int = 0

    def add(self, ideal: Any, fixed: Any, counted: Any = True) -> Self:
        same, counted = np.broadcast_arrays(np.equal(ideal, fixed), counted)
        self.agreed += int(np.sum(same & counted))
        self.compared += int(np.sum(counted))
        return self

    def result(self, unit: str | None = None) -> FixedPointCost:
        share = self.agreed / self.compared if self.compared else 1.0
        cost: FixedPointCost = {"agreement": share, "compared": self.compared}
        return {**cost, "unit": unit} if unit else cost


def errors(differences: Sequence[Any]) -> Errors:
    values = np.array(differences or [0])
    return {"rms_error": float(np.sqrt(np.mean(values**2))), "max_error": float(abs(values).max())}


def f1_change(ideal: float, fixed: float) -> FixedPointCost:
    return {"f1_float": ideal, "f1_fixed": fixed, "f1_change": fixed - ideal}


def near_float(cost: FixedPointCost) -> bool:
    """The pass mark. It allows for one difference, however few were compared."""
    allowed = math.ceil(round((1 - LEAST_AGREEMENT) * cost["compared"], 6))
    return cost["compared"] > 0 and round((1 - cost["agreement"]) * cost["compared"]) <= allowed
