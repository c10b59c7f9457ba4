"""The ways to make a model cheaper. Each returns its choice unchanged if it has nothing to take."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ..edge.features import Feature
from .recipe import StageSettings
from .study import Choice

Move = Callable[[Choice], Choice]
_COSTLIEST_FIRST = (
    *("entropy", "asm", "correlation", "decorrelation", "variation", "cv"),
    *("contrast", "homogeneity", "dissimilarity", "detail", "difference"),
)
_FINITE_DEPTH = 8


def _keeping(choice: Choice, keep: Callable[[Feature], bool]) -> Choice:
    return replace(choice, features=tuple(filter(keep, choice.features)) or choice.features)


def _restaged(choice: Choice, change: Callable[[StageSettings], dict[str, Any]]) -> Choice:
    return replace(choice, stages=tuple(s.model_copy(update=change(s)) for s in choice.stages))


def without_widest(choice: Choice) -> Choice:
    widest = max(feature.footprint for feature in choice.features)
    return _keeping(choice, lambda feature: feature.footprint < widest)


def _without(kind: str, choice: Choice) -> Choice:
    return _keeping(choice, lambda feature: feature.kind != kind)


def dropping_kinds(keep: Sequence[str]) -> dict[str, Move]:
    """Features of one kind share their hardware, so they go together."""
    return {f"without {k}": partial(_without, k) for k in _COSTLIEST_FIRST if k not in keep}


def less_smoothing(choice: Choice) -> Choice:
    def halved(stage: StageSettings) -> dict[str, Any]:
        most = max(stage.smoothing) // 2 | 1
        return {"smoothing": tuple(sorted({min(side, most) for side in stage.smoothing}))}

    return _restaged(choice, halved)


def fewer_trees(choice: Choice) -> Choice:
    return _restaged(choice, lambda stage: {"trees": max(stage.trees // 2, 1)})


def more_trees(choice: Choice) -> Choice:
    return _restaged(choice, lambda stage: {"trees": stage.trees * 2})


def shallower_trees(choice: Choice) -> Choice:
    return _restaged(choice, lambda s: {"depth": max(s.depth - 1, 1) if s.depth else _FINITE_DEPTH})


def narrower_leaves(choice: Choice) -> Choice:
    return _restaged(choice, lambda stage: {"leaf_bits": max(min(stage.leaf_bits - 2, 6), 2)})


def narrower_codes(choice: Choice) -> Choice:
    return replace(choice, bits=max(min(choice.bits - 2, 8), 4) if choice.bits > 4 else choice.bits)


def cheaper(keep: Sequence[str]) -> dict[str, Move]:
    return {
        "without the widest window": without_widest,
        **dropping_kinds(keep),
        "less smoothing": less_smoothing,
        "fewer trees": fewer_trees,
        "shallower trees": shallower_trees,
        "narrower leaves": narrower_leaves,
        "narrower codes": narrower_codes,
    }
