"""Scores of a classification, as plain JSON values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..scenes.grid import Floats

_CURVE_POINTS = 80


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


def summary(matrix: Floats, classes: Sequence[str]) -> dict[str, Any]:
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
    truth: NDArray[np.integer], shares: Floats, weights: Floats
) -> dict[str, Any]:
    """Errors of the probabilities, and each class's curves against the rest."""
    from sklearn.metrics import auc, precision_recall_curve, roc_curve

    def thinned(x: Floats, y: Floats) -> list[list[float]]:
        length = np.concatenate([[0], np.cumsum(np.hypot(np.diff(x), np.diff(y)))])
        picks = np.searchsorted(length, np.linspace(0, length[-1], _CURVE_POINTS))
        return np.round([x[picks], y[picks]], 4).tolist()  # type: ignore[no-any-return]

    miss = 1 - shares[truth, np.arange(len(truth))]
    curves = []
    for k in range(int(len(shares) == 2), len(shares)):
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


def overlap_indices(matrix: Floats) -> dict[str, float]:
    """Of two classes. `acc`, `ppv` and `tpr` are those of Corradino et al. (2021)."""
    (_, false), (missed, hit) = matrix
    iou, precision, recall = (
        float(quotient(hit, hit + e)) for e in (false + missed, false, missed)
    )
    roots = {"acc": iou**0.5, "ppv": precision**0.5, "tpr": recall**0.5}
    return {
        "f1": 2 * iou / (1 + iou),
        "iou": iou,
        **roots,
        "precision": precision,
        "recall": recall,
    }
