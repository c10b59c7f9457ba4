"""A model of features against its float form."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..edge import NO_DATA, FlightModel
from ..firmware_sim.tables import Classifier, classify_strips
from ..scenes.tables import FeatureTable


def float_classifier(model: FlightModel) -> Classifier:
    if model.method == "fusion":
        from .fusion.reference import FusionReference

        return FusionReference.of(model).answers
    from .imported.forest import forest_of

    return forest_of(model).answers


def table_fidelity(model: FlightModel, table: FeatureTable) -> dict[str, Any]:
    engines, agreed, compared = (None, float_classifier(model)), 0, 0
    fixed, ideal = (classify_strips(model, table, engine=engine) for engine in engines)
    for (_, a), (_, b) in zip(fixed, ideal, strict=True):
        mapped = (a != NO_DATA) | (b != NO_DATA) | (not table.raster)
        agreed, compared = agreed + int(np.sum(mapped & (a == b))), compared + int(mapped.sum())
    agreement = agreed / compared if compared else 1.0
    return {"agreement": agreement, "compared": compared, "unit": table.unit}
