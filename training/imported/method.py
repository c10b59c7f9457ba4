from ...edge import FlightModel
from ..evaluation.reference import Reference
from ..methods import Method
from .card import ImportedCard
from .reference import ImportedReference


def _reference(model: FlightModel) -> Reference:
    if "losses" not in model.card:
        return ImportedReference(model)
    from .networks.reference import NetworkReference

    return NetworkReference(model)


METHOD = Method(ImportedCard, _reference)
