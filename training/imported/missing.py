"""The value that stood for no data when a model was trained."""

from dataclasses import replace

import numpy as np

from ...scenes.grid import Floats
from ..trees.ensemble import LibraryModel

_USUAL = (-99, -999, -9999, -99999, -32767, -32768, 9999, 32767, 65535)
_FAR = 20
"""Times the spread of a feature's other values."""


def likely_fill(rows: Floats) -> float | None:
    """A value that recurs at one end of a feature, and is a usual fill or far from the rest."""
    for column in rows.T:
        values, counts = np.unique(column[np.isfinite(column)], return_counts=True)
        for end, rest in ((0, values[1:]), (-1, values[:-1])) if len(values) > 2 else ():
            gap = np.abs(rest - values[end]).min()
            if counts[end] > 1 and gap > np.ptp(rest) * (0.1 if values[end] in _USUAL else _FAR):
                return float(values[end])
    return None


def with_missing(source: LibraryModel, fill: float, rows: Floats) -> LibraryModel:
    """The model for which `fill` is missing, as NaN is.

    Most libraries cannot be told of a fill, and their trees learn it as a number. That shows as a
    threshold half-way to it, and a missing value must then go wherever the fill went.
    """
    forest, numeric = source.forest, False
    fill = float(forest.seen(np.array([fill]))[0]) if forest.rules.missing is None else fill
    rules = replace(forest.rules, missing=fill)
    for k, column in enumerate(replace(forest, rules=rules).seen(rows).T):
        if len(values := column[np.isfinite(column)]) and not values.min() < fill < values.max():
            gap = (values - fill)[np.abs(values - fill).argmin()]
            along = (forest.threshold[forest.feature == k] - fill) / gap
            numeric |= bool(np.any(np.abs(along - 0.5) < 0.25) and abs(gap) > np.ptp(values) / 10)
    if numeric:
        left = fill < forest.threshold if rules.strict else fill <= forest.threshold
        forest, rules = replace(forest, missing_left=left), replace(rules, takes_missing=True)
    changed = replace(forest, rules=rules)

    def predict(table: Floats) -> Floats:
        gaps = np.isnan(changed.seen(table))
        return source.predict(np.where(gaps, fill if numeric else np.nan, table))

    return replace(source, forest=changed, predict=predict)
