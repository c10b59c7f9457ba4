"""An imported model against its float trees."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...edge import FlightModel
from ...firmware_sim.tables import classify_strips
from ...scenes.tables import FeatureTable
from .forest import forest_of


def table_fidelity(model: FlightModel, table: FeatureTable) -> dict[str, Any]:
    forest, agreed, compared = forest_of(model), 0, 0
    fixed, ideal = (classify_strips(model, table, engine=e) for e in (None, forest.answers))
    for (_, a), (_, b) in zip(fixed, ideal, strict=True):
        agreed, compared = agreed + int(np.sum(a == b)), compared + a.size
    return {"agreement": agreed / compared, "compared": compared, "unit": table.unit}
