"""The parts that model cards share. A card is a model's record of its training, as JSON values.

Each method's own card is beside its `fit`. Keys are stored in users' files, so none is renamed.
"""

from typing import Any, NotRequired

from typing_extensions import TypedDict

ClassCurves = TypedDict(
    "ClassCurves",
    {
        "class": int,
        "roc": list[list[float]],
        "roc_area": float,
        "pr": list[list[float]],
        "pr_area": float,
    },
)


class Scores(TypedDict):
    classes: list[str]
    accuracy: float
    kappa: float
    f1: list[float]
    confusion: list[list[int]]


class ProbabilityScores(TypedDict):
    mae: float
    rmse: float
    curves: list[ClassCurves]


class Spread(TypedDict):
    """The mean and the standard deviation of a score, over the `folds` that have it."""

    mean: float
    std: float
    folds: int


class FoldSpread(TypedDict):
    """`f1` has an entry for each class, and the areas one for each of `curves`."""

    accuracy: Spread
    kappa: Spread
    f1: list[Spread]
    mae: NotRequired[Spread]
    rmse: NotRequired[Spread]
    roc_area: NotRequired[list[Spread]]
    pr_area: NotRequired[list[Spread]]


class LearningCurve(TypedDict):
    title: str
    steps: list[float]
    loss: list[float]
    held_out: NotRequired[list[float]]


class Errors(TypedDict, total=False):
    step: float
    rms_error: float
    max_error: float
    clamped: float


class FixedPointCost(TypedDict, total=False):
    """`agreement` is the share of the `compared` pixels, or `unit`s, that have float's class."""

    agreement: float
    compared: int
    unit: str
    on: str
    scenes: list[str]
    saturated_words: dict[str, float]
    features: dict[str, Errors]
    scores: dict[str, Errors]
    score: Errors
    box: Errors
    sigma: Errors
    fixed: Scores
    f1_float: float
    f1_fixed: float
    f1_change: float
    accuracy_float: float
    accuracy_fixed: float
    accuracy_change: float
    agreement_on_mixed: float


class Provenance(TypedDict, total=False):
    recipe: str
    settings: dict[str, Any]
    seed: int
    generated: bool
    inputs: dict[str, str]
    versions: dict[str, str]
    preset: str
    retrained: dict[str, str]


class Card(TypedDict):
    quantisation: FixedPointCost
    provenance: Provenance
