"""The unrest detector in floating point, which the integer one is measured against.

Published: each time course and both residuals are held against a line, which is redrawn every ten
interferograms. A channel that is significant twice running is an alert.

Persistent: see `edge.detectors.unrest`. Atmosphere is gone by the next date, so only what two dates
running agree on counts. A new source is compact, so pixels count by a high quantile, not their RMS.

Prompt: the same, and also what stands out from the rest of the scene on this date alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...edge import FlightModel
from ...edge.detectors.unrest import (
    FIRST_DATE_WEIGHT,
    FOLLOW_SHIFT,
    MOST_DAYS,
    MOST_FITTED,
    MOST_GROWTH,
    MOST_PULL,
    NOISE_CAP,
    ONE_DATE,
    PEAK_PIXELS,
    REDRAW_EVERY,
    TWO_DATES,
    USUAL_MEDIAN,
    USUAL_NOISE,
    Baseline,
)
from ...edge.modelfile import array_from
from ...edge.monitor import BASELINE, SETTLING, WATCHING
from ...firmware_sim.inputs.ground import Ground
from ...firmware_sim.inputs.series import SeriesFeed, as_row, first_state, mode_of
from ...firmware_sim.inputs.state import Row
from ...scenes.grid import Floats
from ...scenes.insar.series import Series
from ...scenes.raster.maps import Labels
from ..cards import FixedPointCost
from ..evaluation.metrics import Agreement, errors
from ..evaluation.reference import Reference
from .baseline import stored_baseline

SUMMED = "reference/baseline.npy"
"""The attachment with the baseline's days, and then its displacement, in each row."""


def agreed(now: Floats, before: Floats) -> Floats:
    return np.where(now * before > 0, np.where(np.abs(now) < np.abs(before), now, before), 0)


class _Level:
    def __init__(self, rate: Floats, scatter: Floats, head_start: float = 1) -> None:
        self.rate, self.scatter, self.head_start = rate, scatter, head_start
        self.expected, self.before = np.zeros((2, len(rate)))

    def follow(self, now: Floats, mode: int, pace: Floats | float) -> Floats:
        """Take a date's departure, and give what lasted of it, in sigmas."""
        both, reach = agreed(now, self.before), MOST_PULL * self.scatter
        alike = MOST_GROWTH * np.abs(both) >= np.maximum(np.abs(now), np.abs(self.before))
        lasting = np.abs(agreed(now, self.head_start * self.before)) * alike / self.scatter
        held = pace * np.clip(self.before, both - reach, both + reach)
        pull = held if mode == WATCHING else self.before
        self.expected = self.expected + pull / 2**FOLLOW_SHIFT
        self.before = now - pull / 2**FOLLOW_SHIFT
        return np.asarray(lasting)


class FloatMonitor:
    def __init__(self, baseline: Baseline) -> None:
        self.base, count = baseline, len(baseline.sources)
        self.slopes, offsets, self.scatter = baseline.lines.T
        self.solver, self.line = np.linalg.pinv(baseline.sources.T), offsets.copy()
        self.pixels = _Level(baseline.rate, baseline.spread)
        self.courses = _Level(self.slopes[:count], self.scatter[:count], FIRST_DATE_WEIGHT)
        self.summed, self.left = np.zeros((2, len(baseline.rate)))
        self.last, self.gaps, self.age = 0 * offsets, list[Floats](), 0.0

    def update(self, metres: Floats, days: int, mode: int) -> dict[str, float]:
        valid, days = ~np.isnan(metres), min(days, MOST_DAYS)
        self.age = min(self.age * (1 - 2**-FOLLOW_SHIFT) + days, MOST_DAYS)
        trust = 1 / np.hypot(1, self.age * self.base.drift)
        for level in (self.pixels, self.courses):
            level.expected = level.expected + level.rate * days
        self.summed += np.nan_to_num(metres)
        self.summed -= (self.summed - self.pixels.expected)[valid].sum() / max(valid.sum(), 1)
        filled = np.where(valid, self.summed, self.pixels.expected)
        now, before, prompt = filled - self.pixels.expected, self.pixels.before, self.base.prompt
        apart = np.minimum(np.abs(now - before) / self.base.spread, NOISE_CAP)
        noise = max(apart[valid | (not prompt)].sum() / max(valid.sum(), 1) / USUAL_NOISE, 1)
        trust, pace = trust / noise, 1 / noise if prompt else 1
        lasting = trust * self.pixels.follow(now, mode, pace)
        if prompt:
            self.pixels.expected = np.where(valid, self.pixels.expected, filled)
            (z, storm), (earlier, _) = (self._standing(x * valid, valid) for x in (now, before))
            lasting = np.maximum(lasting, TWO_DATES * np.abs(agreed(z, earlier)))
        self.pixels.before = np.where(valid, self.pixels.before, before * prompt)
        local = self._reached(lasting)

        courses = self.solver @ filled
        left = filled - courses @ self.base.sources
        residuals = np.array([left - self.left, left])[:, valid]
        values = np.r_[courses, np.sqrt(np.square(residuals).sum(1) / max(valid.sum(), 1))]
        self.left, (sigmas, twice) = left, self._against_lines(values, days, mode)
        moved = trust * self.courses.follow(courses - self.courses.expected, mode, pace)
        published = max(*np.abs(twice[:-2]), twice[-1])
        sigma = max(local, *moved) if self.base.rule != "published" else published
        found = {"alert": mode == WATCHING and sigma >= self.base.threshold, "sigma": sigma}
        found |= {"local_sigma": local, "coverage": valid.mean()}
        for name, value, significance in zip(self.base.channels, values, sigmas, strict=True):
            found |= {name: value, f"{name}_sigma": significance}
        if prompt:
            sudden = self._reached(ONE_DATE * np.abs(z))
            alone = mode == WATCHING and sigma < self.base.threshold <= sudden
            found |= {"alert": found["alert"] or alone, "sigma": max(sigma, sudden)}
            scores = np.maximum(lasting, ONE_DATE * np.abs(z))
            raising = scores >= min(max(local, sudden), self.base.threshold)
            raising |= (np.abs(self.base.sources[moved >= self.base.threshold]) >= 0.5).any(0)
            peak = self._peak(now * raising)
            found |= {"provisional": alone, **peak, "sudden_sigma": sudden, "noise": storm}
        return found

    def _reached(self, sigmas: Floats) -> float:
        return float(np.partition(sigmas, -self.base.least_pixels)[-self.base.least_pixels])

    def _standing(self, departure: Floats, valid: NDArray[np.bool_]) -> tuple[Floats, float]:
        """How far each pixel stands out from the rest of its date, and that date's noise."""
        (terms, solver), reach = self._quadratic, MOST_FITTED * self.base.spread
        surface = terms @ (solver @ np.clip(departure, -reach, reach))
        flat = valid * (departure - surface) / self.base.flat_spread
        median = float(np.median(np.abs(flat[valid]))) if valid.any() else 0
        noise = min(max(median / USUAL_MEDIAN, 1), NOISE_CAP)
        return flat / noise, noise

    @cached_property
    def _quadratic(self) -> tuple[Floats, Floats]:
        y, x = self.base.places - self.base.places.mean(1, keepdims=True)
        terms = np.column_stack([y**i * x**j for i in range(3) for j in range(3 - i)])
        return terms, np.linalg.pinv(terms)

    def _peak(self, moved: Floats) -> dict[str, float]:
        """The greatest displacement, and the middle of the pixels that have half of it."""
        greatest = moved[np.argsort(np.abs(moved))[-PEAK_PIXELS:]]
        peak = np.copysign(greatest[0], greatest.sum())
        row, column = self.base.places[:, moved * peak >= peak**2 / 2].mean(1)
        return {"displacement_mm": 1000 * peak, "row": row, "column": column}

    def _against_lines(self, values: Floats, days: int, mode: int) -> tuple[Floats, Floats]:
        self.line += self.slopes * days
        gap = values - self.line
        self.gaps += [gap] * (mode == WATCHING)
        if mode == SETTLING:
            self.line += gap
        elif len(self.gaps) == REDRAW_EVERY:
            self.line, self.gaps = self.line + np.mean(self.gaps, 0), []
        twice, self.last = agreed(gap / self.scatter, self.last), gap / self.scatter
        return self.last, twice


def watch_in_float(model: FlightModel, series: Series) -> list[Row]:
    ground, monitor, rows = Ground.of(model), FloatMonitor(stored_baseline(model)), []
    if series.dates[0] == ground.last:
        for days, *metres in np.diff(array_from(model.attachments[SUMMED]), axis=0):
            monitor.update(np.array(metres, np.float64), int(days), BASELINE)
    settling = first_state(model, series.dates[0]).settling
    for k, step in enumerate(ground.steps(series, model.sensor.gain)):
        mode, days = mode_of(ground, step, max(settling - k, 0)), (step.end - step.start).days
        rows.append(as_row(step, mode, monitor.update(step.metres, days, mode), ground))
    return rows


def agreement(ideal: list[Row], fixed: list[Row]) -> FixedPointCost:
    """The share of interferograms with the same alert, and how far the sigmas part."""
    alerts = ([row["alert"] for row in rows] for rows in (ideal, fixed))
    # The local sigma stops at 32.
    gaps = [min(a["sigma"], 30) - min(b["sigma"], 30) for a, b in zip(ideal, fixed, strict=True)]
    return {**Agreement().add(*alerts).result("interferograms"), "sigma": errors(gaps)}


@dataclass(frozen=True)
class UnrestReference(Reference):
    model: FlightModel

    def run(self, feed: SeriesFeed) -> Iterator[Row]:
        return iter(watch_in_float(self.model, feed.source))

    def compare(self, feed: SeriesFeed, labels: Labels | None = None) -> FixedPointCost:
        return agreement([*self.run(feed)], [*feed.run("numpy")])
