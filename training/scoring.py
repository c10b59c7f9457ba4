"""A finished map against outlines."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..edge import InputError
from ..scenes.labels import UNLABELLED, open_labels
from ..scenes.maps import open_class_map
from ..scenes.shapes import is_vector
from .metrics import confusion, quotient


def score_map(
    path: str | os.PathLike[str],
    labels: str | os.PathLike[str],
    area: str | os.PathLike[str] | None = None,
    *,
    only: str | None = None,
    attribute: str | None = None,
) -> dict[str, Any]:
    """Score every deposit class as one, or `only` one class, against outlines or a label raster.

    `acc`, `ppv` and `tpr` are those of Corradino et al. (2021): the square roots of `iou`,
    `precision` and `recall`. Pixels that are unmapped or unlabelled are left out. Areas are true
    ground areas, or None if the map has no georeferencing. `attribute` names the outlines' class.
    """
    mapped, source = open_class_map(Path(path)), Path(labels)
    names = [name.casefold() for name in mapped.classes]
    if only is not None and only.casefold() not in names:
        known = ", ".join(mapped.classes) or "none, as it names no classes"
        raise InputError(f"{path}: has no class {only!r}; choose from {known}")
    index = None if only is None else names.index(only.casefold())
    classes = mapped.classes if len(mapped.classes) > 1 else UNLABELLED
    truths = {index: source} if index and is_vector(source) else source
    read = open_labels(truths, mapped.grid, classes, Path(area) if area else None, attribute)

    pixels, square_metres = np.zeros((2, 2)), np.zeros((2, 2))
    for strip in mapped.grid.whole.strips(2**22):
        found, truth = mapped.read(strip), read(strip)
        known = (found != UNLABELLED) & (truth != UNLABELLED)
        is_found = found[known] > 0 if index is None else found[known] == index
        is_true = truth[known] > 0 if index is None else truth[known] == index
        pixels += confusion(is_true, is_found, 2)
        square_metres += confusion(is_true, is_found, 2, mapped.grid.pixel_areas(strip)[known])
    if not pixels.any():
        raise InputError(f"{path}: no pixel is both mapped and labelled; check --labels and --area")

    (_, false), (missed, hit) = pixels
    iou, precision, recall = (
        float(quotient(hit, hit + e)) for e in (false + missed, false, missed)
    )
    located = mapped.grid.located
    return {
        "f1": 2 * iou / (1 + iou),
        "iou": iou,
        "acc": math.sqrt(iou),
        "ppv": math.sqrt(precision),
        "tpr": math.sqrt(recall),
        "area_km2": float(square_metres[:, 1].sum()) / 1e6 if located else None,
        "labelled_area_km2": float(square_metres[1].sum()) / 1e6 if located else None,
        "precision": precision,
        "recall": recall,
        "pixels": int(pixels.sum()),
    }
