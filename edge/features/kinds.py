"""The features that trees can use, as builders."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ..builder import Signal
from . import glcm
from .arithmetic import DB_PER_OCTAVE, divided, log2, mean, narrowed, power_of_two, scatter
from .frontend import Streams
from .roughness import roughness

DETAIL_WINDOW = 5
DETAIL_STEP = 2
"""Radar products have about two pixels to their resolution, so nearer ones share their speckle."""
_TEXEL_BITS = 8


@dataclass(frozen=True)
class Feature:
    """One `kind` of measure of channel `band`, over a square `window`.

    `other` is the second channel of a ratio or a change. A GLCM property is the mean over its
    `offsets`, then over `average` x `average` neighbouring windows.

    With `pool`, the measure is of each cell's pixels, and is then averaged over a `window` of
    cells. `sliding` is then the window, in pixels, of a property that needs one.
    """

    name: str
    kind: str
    band: str
    window: int = 1
    other: str = ""
    offsets: tuple[glcm.Offset, ...] = ()
    average: int = 1
    sliding: int = 0

    @property
    def footprint(self) -> int:
        return self.window + self.average - 1


class Measure(NamedTuple):
    """A feature at full precision. Its real value is `code * signal.scale + offset`."""

    signal: Signal
    offset: float = 0.0


@dataclass(frozen=True)
class Coding:
    """How a measure becomes a short code: `clamp(round(raw / 2 ** places) - zero, 0, top)`."""

    places: int
    zero: int
    top: int

    @classmethod
    def covering(cls, lo: int, hi: int, width: int) -> Coding:
        """The finest coding of `width` bits in which raw values of `lo..hi` do not clamp."""
        top, places = 2**width - 1, 0
        while -(-hi >> places) - (lo >> places) > top:
            places += 1
        return cls(places, lo >> places, top)

    def apply(self, measure: Measure) -> Measure:
        rounded = (measure.signal - (self.zero << self.places)).shift(self.places)
        return Measure(rounded.clamp(0, self.top), measure.offset + self.zero * rounded.scale)


def measure(streams: Streams, feature: Feature) -> Measure:
    """Build a feature."""
    stage, build, _ = KINDS[feature.kind]
    with streams.builder.stage(stage):
        return build(streams, feature)


def _decibels(streams: Streams, x: Signal, unit: float, exponent: int = 2) -> Measure:
    """10 log10 of `(x * unit) ** exponent`."""
    octaves, per_octave = log2(x, streams.front.fraction), exponent * DB_PER_OCTAVE
    return Measure(octaves.worth(octaves.scale * per_octave), per_octave * math.log2(unit))


def _minus(a: Measure, b: Measure) -> Measure:
    weight = round(b.signal.scale / a.signal.scale)
    return Measure(a.signal - b.signal * weight, a.offset - b.offset)


def _summed(streams: Streams, x: Signal, side: int) -> tuple[Signal, int]:
    """The sum over a window, or with `pool` over a cell, and the pixels in it."""
    pool = streams.front.pool
    return (x.pool(pool), pool**2) if pool > 1 else (x.box(side), side**2)


def _scatter(streams: Streams, x: Signal, side: int) -> Signal:
    pool = streams.front.pool
    return scatter(x, pool, Signal.pool) if pool > 1 else scatter(x, side)


def _floored_db(streams: Streams, x: Signal, floor: int, step: float, exponent: int) -> Measure:
    """Of sums `x`, of which `floor` are worth `step`. That is added, so black has a logarithm."""
    front = streams.front
    if front.pool == 1:
        return _decibels(streams, x + floor, step / floor, exponent)
    # Windows keep lines of these, so they are short: 48 dB in 8 bits, at the usual fraction.
    fine, places = front.fraction + 1, 4 - exponent
    zero, per_octave = round(math.log2(floor) * 2**fine), exponent * DB_PER_OCTAVE
    code = (log2(x + floor, fine) - zero).shift(places).clamp(0, 2 ** (front.fraction + 2) - 1)
    origin = math.log2(step / floor) + zero / 2**fine
    return Measure(code.worth(code.scale * per_octave), origin * per_octave)


def _mean_db(streams: Streams, x: Signal, side: int) -> Measure:
    return _floored_db(streams, *_summed(streams, x, side), x.scale, 2)


def _variance_db(streams: Streams, scatters: Signal, unit: float, side: int) -> Measure:
    pixels = (streams.front.pool if streams.front.pool > 1 else side) ** 2
    return _floored_db(streams, scatters, pixels**2, unit**2, 1)


def _averaged(streams: Streams, cells: Measure, side: int) -> Measure:
    """With `pool`, the mean over a window of cells. Without, the measure has its window already."""
    if streams.front.pool == 1:
        return cells
    with streams.builder.stage("cell_windows"):
        return Measure(streams.over_cells(cells.signal, side), cells.offset)


def _level(streams: Streams, x: Signal, side: int) -> Measure:
    return _averaged(streams, _mean_db(streams, x, side), side)


def _power_db(streams: Streams, word: Signal) -> Measure:
    if (pool := streams.front.pool) == 1:
        return _decibels(streams, word, word.scale)
    return _decibels(streams, (word * word).pool(pool), (word.scale / pool) ** 2, exponent=1)


def _power(streams: Streams, feature: Feature) -> Measure:
    return _power_db(streams, streams.word(feature.band))


def _ratio(streams: Streams, feature: Feature) -> Measure:
    words = (streams.word(name) for name in (feature.band, feature.other))
    return _minus(*(_power_db(streams, word) for word in words))


def _ndi(streams: Streams, feature: Feature) -> Measure:
    ratio = _ratio(streams, feature).signal
    limit = round(40 / ratio.scale)
    table = ratio.clamp(-limit, limit).table
    return Measure(table(lambda db: np.tanh(-db * ratio.scale * math.log(10) / 20), 2.0**-12))


def _cv(streams: Streams, feature: Feature) -> Measure:
    word, fraction = streams.word(feature.band), streams.front.fraction
    side = streams.front.pool if streams.front.pool > 1 else feature.window
    # The fourth power of a word, summed over the window, has to fit in 62 bits.
    power = narrowed(word * word, 31 - (side**2 - 1).bit_length())
    squared = log2(_scatter(streams, power, side), fraction)
    exponent = (squared - log2(_summed(streams, power, side)[0], fraction) * 2).shift(1)
    step = 2.0 ** -(fraction + 3)
    return Measure(power_of_two(exponent.worth(2.0**-fraction), step / 4, side, step))


def _backscatter(streams: Streams, feature: Feature) -> Measure:
    return _level(streams, streams.amplitude(feature.band), feature.window)


def _variation(streams: Streams, feature: Feature) -> Measure:
    x, side = streams.amplitude(feature.band), feature.window
    variance = _variance_db(streams, _scatter(streams, x, side), x.scale, side)
    return _minus(_averaged(streams, variance, side), _backscatter(streams, feature))


def _fine(streams: Streams, x: Signal) -> Signal:
    """A pixel less its surroundings. With `pool`, less one on its own line: that keeps no line."""
    if streams.front.pool > 1:
        return x - x.tap(0, -DETAIL_STEP)
    return x - divided(x.box(DETAIL_WINDOW), DETAIL_WINDOW**2)


def _detail(streams: Streams, feature: Feature) -> Measure:
    deviation = abs(_fine(streams, streams.amplitude(feature.band)))
    return _minus(_level(streams, deviation, feature.window), _backscatter(streams, feature))


def _log_ratio(streams: Streams, feature: Feature) -> Measure:
    other = _level(streams, streams.amplitude(feature.other), feature.window)
    return _minus(_backscatter(streams, feature), other)


def _difference(streams: Streams, feature: Feature) -> Measure:
    change = streams.amplitude(feature.band) - streams.amplitude(feature.other)
    return _level(streams, abs(change), feature.window)


def _decorrelation(streams: Streams, feature: Feature) -> Measure:
    a, b, side = streams.amplitude(feature.band), streams.amplitude(feature.other), feature.window
    apart = _variance_db(streams, _scatter(streams, a - b, side), a.scale, side)
    own = _scatter(streams, a, side) + _scatter(streams, b, side)
    return _averaged(streams, _minus(apart, _variance_db(streams, own, a.scale, side)), side)


def _mismatch(streams: Streams, feature: Feature) -> Measure:
    a, b = (_fine(streams, streams.amplitude(name)) for name in (feature.band, feature.other))
    apart, own = (_mean_db(streams, x, feature.window) for x in (abs(a - b), abs(a) + abs(b)))
    return _averaged(streams, _minus(apart, own), feature.window)


def _roughness(streams: Streams, feature: Feature) -> Measure:
    word, pool = streams.word(feature.band), streams.front.pool
    if pool > 1:
        word = divided(word.pool(pool), pool**2)
    return Measure(roughness(word, feature.window, streams.front.channel(feature.band).fill))


def _texture(streams: Streams, feature: Feature) -> Measure:
    front, level = streams.front, streams.level(feature.band)
    directions = [
        glcm.Pairs(level, offset, feature.sliding or feature.window, front.spacing, front.fraction)
        for offset in feature.offsets
    ]
    if front.pool > 1:
        # On real ground these two use only the bottom of their range.
        width = front.fraction + {"asm": 5, "contrast": 3}.get(feature.kind, 2)
        cells = narrowed(glcm.of_cell(feature.kind, directions, front.pool), width)
        return _averaged(streams, Measure(cells), feature.window)
    value = mean([glcm.PROPERTIES[feature.kind](pairs) for pairs in directions])
    if feature.average == 1:
        return Measure(value)
    with streams.builder.stage("glcm_averages"):
        sums = narrowed(value, _TEXEL_BITS).box(feature.average)
        return Measure(sums.worth(sums.scale / feature.average**2))


class FeatureKind(NamedTuple):
    """`stage` pays for it. It is `of` each band, each channel, two polarisations or two dates."""

    stage: str
    build: Callable[[Streams, Feature], Measure]
    of: Literal["band", "channel", "polarisations", "dates"] = "band"


_GLCM = FeatureKind("glcm", _texture)
COSTLY = {
    "roughness": FeatureKind("roughness", _roughness),
    **dict.fromkeys(("entropy", "asm", "correlation"), _GLCM),
    "decorrelation": FeatureKind("change_features", _decorrelation, "dates"),
    "variation": FeatureKind("window_statistics", _variation, "channel"),
    "cv": FeatureKind("basic_features", _cv, "channel"),
    **dict.fromkeys(("contrast", "homogeneity", "dissimilarity"), _GLCM),
    "mismatch": FeatureKind("change_features", _mismatch, "dates"),
    "detail": FeatureKind("window_statistics", _detail),
    "difference": FeatureKind("change_features", _difference, "dates"),
}
"""The kinds that pruning tries to do without, the costliest first."""
KINDS = COSTLY | {
    "power": FeatureKind("basic_features", _power, "channel"),
    "ratio": FeatureKind("basic_features", _ratio, "polarisations"),
    "ndi": FeatureKind("basic_features", _ndi, "polarisations"),
    "backscatter": FeatureKind("window_statistics", _backscatter, "channel"),
    "polarisation": FeatureKind("window_statistics", _log_ratio, "polarisations"),
    "change": FeatureKind("change_features", _log_ratio, "dates"),
}
