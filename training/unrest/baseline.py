"""Learning a volcano's quiet behaviour, and keeping that in the model file."""

import json
import math
from dataclasses import fields
from datetime import date
from itertools import islice

import numpy as np

from ...edge import FlightModel, InputError
from ...edge.detectors.unrest import USUAL_MEDIAN, Baseline, surfaces
from ...edge.modelfile import array_bytes, array_from, json_bytes
from ...firmware_sim.inputs.ground import Ground, multilooked
from ...scenes.grid import Floats
from ...scenes.insar.series import Series
from .recipe import LEAST_BASELINE, DetectorSettings

_PRESENT, _LEAST_PIXELS = 0.75, 50
_LEAST_SCATTER = 1e-4
"""In metres. No interferogram is better than this, whatever the baseline shows."""
_FILE = "reference/unrest.json"
_ARRAYS = ("sources", "rate", "spread", "lines", "places", "flat_spread")


def baseline_of(series: Series, length: int | date, most: int) -> tuple[Ground, Floats, Floats]:
    """The ground to watch, the baseline's days, and its displacement as (dates, pixels).

    A pixel is watched if it has data on three dates in four. Its gaps are filled along time.
    """
    count = length + 1 if isinstance(length, int) else sum(day <= length for day in series.dates)
    if not LEAST_BASELINE < count <= len(series.dates):
        raise InputError(
            f"{series.name}: has {len(series.dates) - 1} interferograms from {series.dates[0]}, "
            f"and the baseline takes {max(count - 1, 0)}; give it {LEAST_BASELINE} or more of them"
        )
    seen, used = np.zeros(series.grid.whole.shape), []
    for index in range(count):
        if (known := np.isfinite(series.read(index))).any():
            seen += known
            used.append(index)
    steady = np.where(seen >= _PRESENT * max(len(used), 1), 1.0, np.nan)
    looks = max(math.isqrt(int(np.nansum(steady)) // most), 1)
    while (mask := np.isfinite(multilooked(steady, looks))).sum() > most:
        looks += 1
    if mask.sum() < _LEAST_PIXELS or len(used) <= LEAST_BASELINE:
        raise InputError(f"{series.name}: too little of the baseline holds data; lengthen it")
    span = series.dates[0], series.dates[count - 1]
    ground = Ground(series.grid, looks, mask, *span, series.view, steadied=looks > 1)
    days = np.array([(series.dates[index] - ground.first).days for index in used], np.float64)
    summed = np.array([*islice(ground.dates(series), count)])[used]
    # Dates are levelled on the pixels that all share, since a median moves with the mask.
    if (always := ~np.isnan(summed).any(0)).sum() >= _LEAST_PIXELS:
        summed -= summed[:, always].mean(1, keepdims=True)
    for k in np.flatnonzero(~always):
        known = ~np.isnan(summed[:, k])
        summed[:, k] = np.interp(days, days[known], summed[known, k])
    summed -= summed[0]
    if not np.ptp(summed, axis=1).any():
        raise InputError(f"{series.name}: the baseline is flat on every date; check the file")
    return ground, days, summed - summed.mean(1, keepdims=True)


def _lines(days: Floats, values: Floats) -> Floats:
    """The slope, the offset and the scatter of each column."""
    slope, offset = np.polyfit(days, values, 1)
    misfit = values - days[:, None] * slope - offset
    return np.array([slope, offset, np.sqrt(np.square(misfit).sum(0) / (len(days) - 2))])


def _spread(ground: Ground, variance: Floats) -> Floats:
    """A few dates give a poor variance, so each pixel borrows from its neighbours and the scene."""
    from scipy.ndimage import gaussian_filter

    nearby = gaussian_filter(np.nan_to_num(ground.image(variance)), 3)[ground.mask]
    nearby /= gaussian_filter(ground.mask * 1.0, 3)[ground.mask]
    variance = np.maximum(nearby, variance / 2) + np.median(nearby) / 2
    return np.asarray(np.maximum(np.sqrt(variance), _LEAST_SCATTER))


def _flat_spread(ground: Ground, days: Floats, summed: Floats, maps: Floats) -> Floats:
    """The scatter on a usual date. A noisier one is scaled down, so a storm does not set it."""
    flat, weights = summed - summed @ maps.T @ maps, np.ones(len(days))
    for _ in range(3):
        slope, offset = np.polyfit(days, flat, 1, w=weights)
        misfit = flat - days[:, None] * slope - offset
        noise = np.maximum(np.median(np.abs(misfit), 1), _LEAST_SCATTER)
        weights = np.minimum(np.median(noise) / noise, 1)
    shape = _spread(ground, np.mean(np.square(misfit * weights[:, None]), 0))
    usual = np.median(np.median(np.abs(misfit) / shape, 1)) / USUAL_MEDIAN
    return np.asarray(np.maximum(shape * usual * (1 - 2 / len(days)) ** -0.5, _LEAST_SCATTER))


def learn(
    ground: Ground, days: Floats, summed: Floats, sources: Floats, settings: DetectorSettings
) -> Baseline:
    courses = np.linalg.lstsq(sources.T, summed.T)[0].T
    left = summed - courses @ sources
    residuals = (np.sqrt(np.mean(x**2, 1)) for x in (np.diff(left, axis=0), left[1:]))
    lines = _lines(days[1:], np.column_stack([courses[1:], *residuals])).T
    lines[:, 2] = np.maximum(lines[:, 2], _LEAST_SCATTER)
    rate, _, scatter = _lines(days, summed)
    spread, drift = _spread(ground, scatter**2), 1 / days.std() / len(days) ** 0.5
    rule = settings.rule, settings.threshold, settings.share
    places = np.argwhere(ground.mask).T.astype(np.float64)
    flat = _flat_spread(ground, days, summed, surfaces(places))
    return Baseline(sources, rate, spread, lines, float(drift), *rule, places, flat)


def baseline_files(baseline: Baseline) -> dict[str, bytes]:
    about = {x.name: getattr(baseline, x.name) for x in fields(baseline) if x.name not in _ARRAYS}
    arrays = {f"reference/{name}.npy": array_bytes(getattr(baseline, name)) for name in _ARRAYS}
    return {_FILE: json_bytes(about), **arrays}


def stored_baseline(model: FlightModel) -> Baseline:
    if _FILE not in model.attachments:
        raise InputError('the model has no sources; use one of `method = "unrest"`')
    files = {name: model.attachments.get(f"reference/{name}.npy") for name in _ARRAYS}
    arrays = {name: array_from(file) for name, file in files.items() if file}
    return Baseline(**(json.loads(model.attachments[_FILE]) | arrays))
