"""An imported model's own trees, as its file keeps them."""

from dataclasses import asdict

import numpy as np
from numpy.typing import NDArray

from ...edge import FlightModel
from ...edge.modelfile import array_bytes, array_from, json_bytes
from ...scenes.grid import Floats
from ..evaluation.reference import TableReference, stored
from ..trees.ensemble import Conventions, Forest

_FOLDER = "reference/forest"
_ARRAYS = (*Forest.ARRAYS, "curves")


def forest_files(forest: Forest) -> dict[str, bytes]:
    arrays = {name: getattr(forest, name) for name in _ARRAYS}
    files = {f"{_FOLDER}/{name}.npy": array_bytes(x) for name, x in arrays.items() if x is not None}
    return {f"{_FOLDER}/conventions.json": json_bytes(asdict(forest.rules)), **files}


def forest_of(model: FlightModel) -> Forest:
    rules = Conventions(**stored(model, f"{_FOLDER}/conventions.json"))
    files = (model.attachments.get(f"{_FOLDER}/{name}.npy") for name in _ARRAYS)
    arrays = map(array_from, filter(None, files))
    return Forest(model.classes, tuple(c.name for c in model.sensor.columns), rules, *arrays)


class ImportedReference(TableReference):
    def __init__(self, model: FlightModel) -> None:
        self.forest = forest_of(model)

    def answers(self, block: Floats) -> NDArray[np.uint8]:
        return self.forest.answers(block)
