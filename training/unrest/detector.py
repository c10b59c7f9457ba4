"""The unrest detector in floating point, which the integer one is measured against.

Published: each time course and both residuals are held against a line, which is redrawn every ten
interferograms. A channel that is significant twice running is an alert.

Persistent: each time course and each pixel has a level, which moves at the baseline's rate and
follows the data slowly. Atmosphere is gone by the next date, so only what two dates running agree
on counts. A new source is compact, so pixels count by a high quantile and not by their RMS.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...edge import FlightModel
from ...edge.modelfile import array_from
from ...edge.monitor import BASELINE, SETTLING, WATCHING
from ...edge.unrest import (
    CALM,
    FOLLOWING,
    GROWTH,
    HEAD_START,
    MOST_DAYS,
    REDRAW,
    STRAY,
    WILD,
    Baseline,
)
from ...firmware_sim import watch
from ...firmware_sim.monitor_state import Row
from ...firmware_sim.series_feed import Ground, Step
from ...firmware_sim.watching import as_row, first_state, mode_of
from ...scenes.grid import Floats
from ...scenes.insar.series import Series
from .baseline import stored_baseline

SUMMED = "reference/baseline.npy"
"""The attachment with the baseline's days, and then its displacement, in each row."""


def agreed(now: Floats, before: Floats) -> Floats:
    return np.where(now * before > 0, np.where(np.abs(now) < np.abs(before), now, before), 0)


class _Level:
    def __init__(self, rate: Floats, scatter: Floats, head_start: float = 1) -> None:
        self.rate, self.scatter, self.head_start = rate, scatter, head_start
        self.expected, self.before = np.zeros((2, len(rate)))

    def follow(self, now: Floats, mode: int) -> Floats:
        """Take a date's departure, and give what lasted of it, in sigmas."""
        both, reach = agreed(now, self.before), STRAY * self.scatter
        alike = GROWTH * np.abs(both) >= np.maximum(np.abs(now), np.abs(self.before))
        lasting = np.abs(agreed(now, self.head_start * self.before)) * alike / self.scatter
        pull = np.clip(self.before, both - reach, both + reach) if mode == WATCHING else self.before
        self.expected = self.expected + pull / 2**FOLLOWING
        self.before = now - pull / 2**FOLLOWING
        return np.asarray(lasting)


class Detector:
    def __init__(self, baseline: Baseline) -> None:
        self.base, count = baseline, len(baseline.sources)
        self.slopes, offsets, self.scatter = baseline.lines.T
        self.solver, self.line = np.linalg.pinv(baseline.sources.T), offsets.copy()
        self.pixels = _Level(baseline.rate, baseline.spread)
        self.courses = _Level(self.slopes[:count], self.scatter[:count], HEAD_START)
        self.summed, self.left = np.zeros((2, len(baseline.rate)))
        self.last, self.gaps, self.age = 0 * offsets, list[Floats](), 0.0

    def update(self, metres: Floats, days: int, mode: int) -> dict[str, float]:
        valid, days = ~np.isnan(metres), min(days, MOST_DAYS)
        self.age = min(self.age * (1 - 2**-FOLLOWING) + days, MOST_DAYS)
        trust = 1 / np.hypot(1, self.age * self.base.drift)
        for level in (self.pixels, self.courses):
            level.expected = level.expected + level.rate * days
        self.summed += np.nan_to_num(metres)
        self.summed -= (self.summed - self.pixels.expected)[valid].sum() / max(valid.sum(), 1)
        filled = np.where(valid, self.summed, self.pixels.expected)
        apart = np.abs(filled - self.pixels.expected - self.pixels.before) / self.base.spread
        trust /= max(np.minimum(apart, WILD).sum() / max(valid.sum(), 1) / CALM, 1)
        lasting = self.pixels.follow(filled - self.pixels.expected, mode)
        self.pixels.before *= valid
        local = trust * np.sort(lasting)[-self.base.least_pixels]

        courses = self.solver @ filled
        left = filled - courses @ self.base.sources
        residuals = np.array([left - self.left, left])[:, valid]
        values = np.r_[courses, np.sqrt(np.square(residuals).sum(1) / max(valid.sum(), 1))]
        self.left, (sigmas, twice) = left, self._against_lines(values, days, mode)
        moved = trust * self.courses.follow(courses - self.courses.expected, mode)
        published = max(*np.abs(twice[:-2]), twice[-1])
        sigma = max(local, *moved) if self.base.rule == "persistent" else published
        found = {"alert": mode == WATCHING and sigma >= self.base.threshold, "sigma": sigma}
        found |= {"local_sigma": local, "coverage": valid.mean()}
        for name, value, significance in zip(self.base.channels, values, sigmas, strict=True):
            found |= {name: value, f"{name}_sigma": significance}
        return found

    def _against_lines(self, values: Floats, days: int, mode: int) -> tuple[Floats, Floats]:
        self.line += self.slopes * days
        gap = values - self.line
        self.gaps += [gap] * (mode == WATCHING)
        if mode == SETTLING:
            self.line += gap
        elif len(self.gaps) == REDRAW:
            self.line, self.gaps = self.line + np.mean(self.gaps, 0), []
        twice, self.last = agreed(gap / self.scatter, self.last), gap / self.scatter
        return self.last, twice


def float_rows(
    detector: Detector, ground: Ground, steps: Iterable[Step], settling: int = 0
) -> list[Row]:
    rows = []
    for k, step in enumerate(steps):
        mode = mode_of(ground, step, max(settling - k, 0))
        rows.append(
            as_row(step, mode, detector.update(step.metres, (step.end - step.start).days, mode))
        )
    return rows


def watch_in_float(model: FlightModel, series: Series) -> list[Row]:
    ground, detector = Ground.of(model), Detector(stored_baseline(model))
    if series.dates[0] == ground.last:
        for days, *metres in np.diff(array_from(model.attachments[SUMMED]), axis=0):
            detector.update(np.array(metres, np.float64), int(days), BASELINE)
    steps = ground.steps(series, model.sensor.gain)
    return float_rows(detector, ground, steps, first_state(model, series.dates[0]).settling)


def agreement(ideal: list[Row], fixed: list[Row]) -> dict[str, Any]:
    """The share of interferograms with the same alert, and how far the sigmas part."""
    pairs = list(zip(ideal, fixed, strict=True))
    # The local sigma stops at 32.
    errors = np.array([min(a["sigma"], 30) - min(b["sigma"], 30) for a, b in pairs])
    return {
        "agreement": float(np.mean([a["alert"] == b["alert"] for a, b in pairs])),
        "compared": len(pairs),
        "unit": "interferograms",
        "sigma": {
            "rms_error": float(np.sqrt(np.mean(errors**2))),
            "max_error": float(abs(errors).max()),
        },
    }


def series_fidelity(model: FlightModel, series: Series) -> dict[str, Any]:
    return agreement(watch_in_float(model, series), watch(model, series, engine="numpy"))
