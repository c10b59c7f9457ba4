"""The unrest detector in integers. `training.unrest.reference` is its twin in floating point.

Each pixel and each source's time course x has a level L and a scatter s. L first moves by rate *
days. Then d = x - L, and b is what is left of the last d (in `lasting`, a course's b counts twice):

    agreed(d, b) = whichever is nearer to 0 if they have one sign, or else 0
    lasting      = |agreed(d, b)| / s, or 0 if |d| and |b| differ by more than MOST_GROWTH times
    pull         = b, held to within MOST_PULL * s of agreed(d, b)
    L, b         = L + pull / 2 ** FOLLOW_SHIFT, d - pull / 2 ** FOLLOW_SHIFT
    noise        = the mean over the pixels of min(|d - b| / s, NOISE_CAP)
    sigma        = lasting / max(noise / USUAL_NOISE, 1) / hypot(1, age in days * drift)

That is the persistent rule. The prompt rule also divides `pull` by the term for noise,
keeps b while a pixel is missing, and adds two tests that judge a date by the rest of its scene:

    flat(d)      = (d less the quadratic surface that fits d held to MOST_FITTED * s) / flat scatter
    z(d)         = flat(d) / (median |flat(d)| / USUAL_MEDIAN, held to 1..NOISE_CAP)
    sigma        = the greatest of the above, ONE_DATE |z(d)| and TWO_DATES |agreed(z(d), z(b))|
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from ..builder import Builder, Signal, total
from ..errors import InputError
from ..graph import Graph
from ..monitor import NEXT, SETTLING, WATCHING

Floats = NDArray[np.float64]
ZERO_WORD, MOST_DAYS, MOST_PIXELS = 32768, 4095, 2**16
REDRAW_EVERY = 10
"""Interferograms between the published rule's redraws of its lines."""
FOLLOW_SHIFT, MOST_PULL, MOST_GROWTH = 2, 2, 5
FIRST_DATE_WEIGHT = 2
"""A change of rate is only half grown on its first date, so in a time course that counts twice."""
USUAL_NOISE, NOISE_CAP = 1.25, 8
USUAL_MEDIAN = 0.6745
"""The median of |z| for a standard normal z."""
ONE_DATE, TWO_DATES = 0.5, 0.75
"""What a z counts for. Weather has long tails, so at 4 sigma one date must reach 8, and two 5.3."""
MOST_FITTED = 3
"""Scatters of a departure that the surface sees, so that a large source does not bend it."""
PEAK_PIXELS = 4
"""An alert's size is what this many pixels reach, so that a stray one does not set it."""
RESIDUALS = ("residual", "summed_residual")
PROMPT_RESULTS = ("provisional", "displacement_mm", "row", "column", "sudden_sigma", "noise")
SIGMA_BITS = 8
_PLANE, _COURSE, _FINE, _SIGMA = 2**19 - 1, 2**26 - 1, 3, 2**20 - 1
_LADDER, _MANTISSA = (1024, 128, 16), 7


@dataclass(frozen=True, eq=False)
class Baseline:
    """What the ground learnt, in metres and days.

    `sources` are (sources, pixels), each with a peak of 1. `rate` and `spread` are each pixel's
    line and its scatter. `lines` are the slope, offset and scatter of each time course and then of
    the two residuals. A rate is unsure by `drift` of the scatter for each day.

    The prompt rule needs two more: `places`, the row and the column of each pixel, and
    `flat_spread`, its scatter once the best of the `surfaces` is taken from each date.
    """

    sources: Floats
    rate: Floats
    spread: Floats
    lines: Floats
    drift: float
    rule: str
    threshold: float
    share: float
    places: Floats = field(default_factory=lambda: np.zeros((2, 0)))
    flat_spread: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def channels(self) -> list[str]:
        return [*(f"source_{k + 1}" for k in range(len(self.sources))), *RESIDUALS]

    @property
    def prompt(self) -> bool:
        return self.rule == "prompt"

    @property
    def least_pixels(self) -> int:
        return max(math.ceil(self.share * len(self.rate)), min(4, len(self.rate)))


def surfaces(places: Floats) -> Floats:
    """Orthonormal maps that span the quadratic surfaces."""
    y, x = (places - places.mean(1, keepdims=True)) / np.ptp(places, axis=1).max()
    terms = np.array([y, x, y * y, y * x, x * x])
    _, sizes, maps = np.linalg.svd(terms - terms.mean(1, keepdims=True), full_matrices=False)
    return np.vstack([np.full(len(y), len(y) ** -0.5), maps[sizes > 1e-9 * sizes[0]]])


def _times(x: Signal, factor: float) -> Signal:
    """`x * factor`, with the factor right to 20 bits."""
    places = min(max(20 - math.frexp(factor)[1], 0), 60)
    return (x * round(math.ldexp(factor, places))).shift(places)


def _held(x: Signal, most: int) -> Signal:
    return x.clamp(-most, most)


def _largest(builder: Builder, bits: int, holds: Callable[[Signal], Signal]) -> Signal:
    """The greatest number of that many bits for which a test holds: a quotient, or a root."""
    found = builder.const(0)
    for place in reversed(range(bits)):
        found = holds(found + (1 << place)).select(found + (1 << place), found)
    return found


def _agreed(now: Signal, before: Signal) -> Signal:
    """The smaller of two departures, if they have one sign."""
    return now.min(before).max(0) + now.max(before).min(0)


def _lasting(now: Signal, before: Signal, counted: Signal) -> Signal:
    """`counted` is what the departure before counts for."""
    alike = abs(_agreed(now, before)) * MOST_GROWTH >= abs(now).max(abs(before))
    return alike.select(abs(_agreed(now, counted)), 0)


class _Detector:
    """`gain` is the steps of a word in a metre."""

    def __init__(self, baseline: Baseline, gain: float) -> None:
        self.base, self.gain, self.builder = baseline, gain, Builder()
        given, self.outputs = self.builder.input, dict[str, Signal]()
        self.pixel, self.word = given("pixel", 0, len(baseline.rate) - 1), given("word")
        self.days, self.mode = given("days", 0, MOST_DAYS), given("mode", 0, SETTLING)
        self.valid, self.watching = self.word >= 1, self.mode.equals(WATCHING)
        self.count = self.sum(self.valid)
        self.spread = self.table(baseline.spread * gain)

    def sum(self, x: Signal) -> Signal:
        return self.builder.add("total", [x], [len(self.base.rate)])

    def table(self, values: Floats, step: float = 1.0) -> Signal:
        return self.pixel.table(lambda _: values, step)

    def map(self, values: Floats, bits: int = 15) -> tuple[Signal, float]:
        """A value for each pixel, and what one step of it is worth."""
        step = float(np.abs(values).max() or 1) / (2**bits - 1)
        return self.table(values, step), step

    def state(self, name: str, most: int) -> Signal:
        return self.builder.input(name, -most, most)

    def keep(self, old: Signal, new: Signal) -> None:
        self.outputs[NEXT + old.node.name] = new.clamp(old.lo, old.hi)

    def step(self, now: Signal, before: Signal, spread: Signal | int) -> Signal:
        """How far a level moves: towards the last date, but not after one that strayed alone."""
        agreed = _agreed(now, before)
        held = before.max(agreed - spread * MOST_PULL).min(agreed + spread * MOST_PULL)
        held = (held * self.pace).shift(12) if self.pace else held
        return self.watching.select(held, before).shift(FOLLOW_SHIFT)

    def trust(self) -> Signal:
        """In 1/4096. After a gap, a line has been carried far and is less sure."""
        age = self.builder.input("age", 0, MOST_DAYS)
        older = (age - age.shift(FOLLOW_SHIFT) + self.days).clamp(0, MOST_DAYS)
        self.keep(age, older)
        index = older.shift(2)
        return index.table(lambda k: 1 / np.hypot(1, 4 * k * self.base.drift), 2**-12)

    def planes(self, trust: Signal) -> tuple[Signal, Signal, Signal]:
        """The displacement with its gaps filled, each pixel's lasting departure, and the trust."""
        names = ("plane_summed", "plane_expected", "plane_before")
        summed, expected, before = (self.state(name, _PLANE) for name in names)
        rate, unit = self.map(self.base.rate * self.gain)
        due = _held(expected + _times(rate * self.days, unit), _PLANE)
        moved = _held(summed + self.valid.select(self.word - ZERO_WORD, 0), _PLANE)
        # Each interferogram has an arbitrary zero.
        lifted = self.sum(self.valid.select(moved - due + 2**20, 0)) * 2 + self.count
        mean = _largest(self.builder, 21, lambda m: lifted >= m * self.count * 2) - 2**20
        moved = _held(moved - (self.count >= 1).select(mean, 0), _PLANE)
        now = self.valid.select(_held(moved - due, _PLANE), 0)
        last = self.valid.select(before, 0) if self.base.prompt else before
        sharpness, unit = self.map(2**SIGMA_BITS / self.base.spread / self.gain)
        sigmas = _held(_times(_lasting(now, last, last) * sharpness, unit), 2**15)
        apart = _times(abs(now - last) * sharpness, unit).clamp(0, NOISE_CAP << SIGMA_BITS)
        noise, allowed = self.sum(apart), _times(self.count.max(1), USUAL_NOISE * 2**SIGMA_BITS)

        def discounted(x: Signal | int) -> Signal:
            return _largest(self.builder, 13, lambda t: allowed * x >= t * noise.max(allowed))

        trust, self.now, self.last = discounted(trust), now, last
        self.pace = discounted(2**12) if self.base.prompt else None
        step = self.step(now, last, self.spread)
        self.keep(summed, moved)
        self.keep(expected, due + step)
        self.keep(before, self.valid.select(now - step, before if self.base.prompt else 0))
        return _held(due + now, _PLANE), (sigmas * trust).shift(12), trust

    def reached(self, x: Signal, least: Signal | int = 0, rungs: Sequence[int] = _LADDER) -> Signal:
        """What `least` pixels reach, or else `least_pixels`, found an octal digit in each pass."""
        found = self.builder.const(0)
        for rung in rungs:
            counts = (self.sum(x >= found + rung * k) for k in range(1, 8))
            found += total(count >= (least or self.base.least_pixels) for count in counts) * rung
        return found

    def standing(self, departure: Signal) -> tuple[Signal, Signal]:
        """How far each pixel stands out from the rest of its date, and that date's noise."""
        fitted = departure.min(self.spread * MOST_FITTED).max(self.spread * -MOST_FITTED)
        surface = total(
            x * _held(_times(self.sum(fitted * x).shift(12), unit**2 * 2**30), _COURSE)
            for x, unit in map(self.map, surfaces(self.base.places))
        )
        left = self.valid.select(_held(departure - surface.shift(18), _PLANE), 0)
        sharpness, unit = self.map(2**SIGMA_BITS / self.base.flat_spread / self.gain)
        flat, usual = _held(_times(left * sharpness, unit), _SIGMA), USUAL_MEDIAN * 2**SIGMA_BITS
        over = self.reached(abs(flat) - round(usual), self.count.max(1).shift(1), (192, 24, 3))
        noise = over.table(lambda k: np.minimum(1 + k / usual, NOISE_CAP), 2**-SIGMA_BITS)
        calm = over.table(lambda k: 1 / np.minimum(1 + k / usual, NOISE_CAP), 2**-12)
        return (flat * calm).shift(12), noise

    def peak(self, moved: Signal) -> dict[str, Signal]:
        """The greatest displacement, and the middle of the pixels that have half of it."""
        codes, octave = abs(moved).max(1).log2(_MANTISSA), 2**_MANTISSA
        code = self.reached(codes, PEAK_PIXELS, (512, 64, 8, 1)).clamp(0, codes.hi)
        size = code.table(lambda k: 2 ** (k // octave) * (1 + k % octave / octave) * (k > 0))
        rising = self.sum((codes >= code).select(moved, 0)) >= 0
        near = (codes >= code - octave).min((moved >= 0).equals(rising))
        found = {"displacement_mm": rising.select(size, 0 - size).worth(1000 / self.gain)}
        for name, places in zip(("row", "column"), self.base.places, strict=True):
            sixteenths = near.select(self.table(places * 16), 0)
            found[name] = self.mean(sixteenths, self.sum(near)).worth(1 / 16)
        return found

    def mean(self, x: Signal, count: Signal) -> Signal:
        return _largest(self.builder, x.bits, lambda m: self.sum(x) >= m * count)

    def channels(self, filled: Signal) -> list[Signal]:
        """The time courses and both residuals, in eighths of a step."""
        maps, units = zip(*map(self.map, self.base.sources), strict=True)
        with self.builder.stage("projection"):
            filled.named("filled")
            dots = [self.sum(filled * x).named(f"dot_{k + 1}") for k, x in enumerate(maps)]
        stored = np.round(self.base.sources / np.array(units)[:, None]) * np.array(units)[:, None]
        solution = np.linalg.inv(stored @ stored.T) * np.array(units) * 2 ** (12 + _FINE + 4)
        terms = (
            (_times(dot.shift(12), weight) for dot, weight in zip(dots, row, strict=True))
            for row in solution.tolist()
        )
        courses = [_held(total(row).shift(4), _COURSE) for row in terms]
        fitted = total(x * course for x, course in zip(maps, courses, strict=True))
        left = _held(filled - _times(fitted.shift(8), units[0] * 2 ** (8 - _FINE)), _PLANE)
        earlier = self.state("plane_residual", _PLANE)
        self.keep(earlier, left)
        return [*courses, self.rms(_held(left - earlier, _PLANE)), self.rms(left)]

    def rms(self, x: Signal) -> Signal:
        squares = self.sum(self.valid.select(abs(x) * abs(x), 0)) * 4**_FINE
        return _largest(self.builder, 22, lambda r: squares >= r * r * self.count.max(1))

    def published(self, name: str, x: Signal, line: list[float], due: Signal) -> Signal:
        """The significance against a line that is redrawn when `due`; and what of it lasted."""
        slope, offset, scatter = line
        drawn, gaps = (self.state(f"{name}_{part}", 8 * _COURSE) for part in ("line", "gaps"))
        last, moved = self.state(f"{name}_last", _SIGMA), drawn + _times(self.days, slope)
        gap = _held(x - moved - round(offset), _COURSE)
        added = gaps + self.watching.select(gap, 0)
        shift = self.mode.equals(SETTLING).select(
            gap, due.select(_times(added, 1 / REDRAW_EVERY), 0)
        )
        sigmas = _held(_times(gap, 2**SIGMA_BITS / scatter), _SIGMA)
        self.keep(drawn, moved + shift)
        self.keep(gaps, due.select(0, added))
        self.keep(last, sigmas)
        self.outputs[name] = x.worth(2**-_FINE / self.gain)
        self.outputs[f"{name}_sigma"] = sigmas.worth(2**-SIGMA_BITS)
        agreed = _agreed(sigmas, last)
        return agreed.max(0) if name in RESIDUALS else abs(agreed)

    def persistent(self, name: str, x: Signal, line: list[float], trust: Signal) -> Signal:
        slope, _, scatter = line
        level, before = (self.state(f"{name}_{part}", _COURSE) for part in ("level", "before"))
        due = level + _times(self.days, slope)
        now = _held(x - due, _COURSE)
        step = self.step(now, before, round(scatter))
        self.keep(level, due + step)
        self.keep(before, now - step)
        lasting = _lasting(now, before, _times(before, FIRST_DATE_WEIGHT))
        sigmas = _held(_times(lasting, 2**SIGMA_BITS / scatter), _SIGMA)
        return (sigmas * trust).shift(12)

    def graph(self) -> Graph:
        with self.builder.stage("pixels"):
            filled, lasting, trust = self.planes(self.trust())
            if self.base.prompt:
                (z, noise), (earlier, _) = self.standing(self.now), self.standing(self.last)
                lasting = lasting.max(_times(abs(_agreed(z, earlier)), TWO_DATES))
            local = self.reached(lasting)
            values = dict(zip(self.base.channels, self.channels(filled), strict=True))
        with self.builder.stage("decision"):
            since = self.builder.input("since", 0, REDRAW_EVERY)
            due = since + self.watching >= REDRAW_EVERY
            self.keep(since, due.select(0, since + self.watching))
            scaled = (self.base.lines * self.gain * 2**_FINE).tolist()
            lines = dict(zip(values, scaled, strict=True))
            lasted = {n: self.published(n, x, lines[n], due) for n, x in values.items()}
            # One bad date raises the plain residual of two interferograms, so that is only shown.
            found = [x for name, x in lasted.items() if name != RESIDUALS[0]]
            if self.base.rule != "published":
                sources = list(values)[: len(self.base.sources)]
                found = [local, *(self.persistent(n, values[n], lines[n], trust) for n in sources)]
            sigma, least = reduce(Signal.max, found), math.ceil(self.base.threshold * 2**SIGMA_BITS)
            if self.base.prompt:
                alone = _times(abs(z), ONE_DATE)
                sudden = self.reached(alone)
                provisional = (sigma >= least).select(0, sudden >= least)
                # What raised the alert: some pixels, or the heart of a source.
                raising = lasting.max(alone) >= local.max(sudden).min(least)
                for course, source in zip(found[1:], self.base.sources, strict=True):
                    raising = raising.max((course >= least).min(abs(self.map(source)[0]) >= 2**14))
                self.outputs |= {
                    "provisional": self.watching.select(provisional, 0).worth(1.0),
                    **self.peak(raising.select(self.now, 0)),
                    "sudden_sigma": sudden.worth(2**-SIGMA_BITS),
                    "noise": noise,
                }
                sigma = sigma.max(sudden)
            lead = {
                "alert": self.watching.select(sigma >= least, 0).worth(1.0),
                "sigma": sigma.worth(2**-SIGMA_BITS),
                "local_sigma": local.worth(2**-SIGMA_BITS),
                "coverage": self.count.worth(1 / len(self.base.rate)),
            }
        return self.builder.finish(**lead, **self.outputs)


def unrest_graph(baseline: Baseline, gain: float) -> Graph:
    """A word is `round(metres * gain) + ZERO_WORD`, or 0 for no data. The state starts as zeros."""
    if baseline.prompt and not len(baseline.flat_spread):
        raise InputError("this baseline was learnt before the prompt rule; train the model again")
    return _Detector(baseline, gain).graph()
