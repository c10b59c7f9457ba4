"""What an imported model keeps of its source."""

from typing import NotRequired, Required

from typing_extensions import TypedDict

from ..cards import Card


class SourceModel(TypedDict, total=False):
    """`checked` is whether its own library ran, to compare with."""

    kind: Required[str]
    trees: int
    nodes: int
    checked: bool
    weights: int


class LayerLoss(TypedDict):
    """`agreement` is with this layer and those before it in integers, and the rest in float.

    `error` is its root mean square error, as a share of its values' standard deviation.
    """

    name: str
    stage: str
    error: float
    agreement: float


class ImportedCard(Card):
    source_model: SourceModel
    losses: NotRequired[list[LayerLoss]]
