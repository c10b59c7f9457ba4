"""Every feature in float64, from the unquantised scene: what the graph is measured against."""

from collections.abc import Callable, Collection, Mapping
from functools import wraps
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import poch

from ...edge.features.despeckle import DIRECTIONS
from ...edge.features.frontend import AMPLITUDE_MAX, FrontEnd
from ...edge.features.kinds import DETAIL_STEP, DETAIL_WINDOW, KINDS, Feature
from ...edge.features.levels import level_starts
from ...edge.features.roughness import BRIGHTEST, DARKEST
from ...scenes import Scene, Window
from ...scenes.grid import Floats
from .deviation import mean_deviation
from .glcm import Cooccurrence, cell_mean, cell_property, window_mean

_Kept = TypeVar("_Kept")
_WAYS = np.array(DIRECTIONS)
Thresholds = Mapping[str, Floats]
"""For each band, the amplitudes at which the grey levels above 0 start."""


def reach(front: FrontEnd, features: Collection[Feature]) -> int:
    """A padding, in cells, that is enough for these features."""
    widest = max((feature.footprint for feature in features), default=1)
    behind = [DETAIL_WINDOW // 2]
    if front.pool > 1:
        behind += [DETAIL_STEP, *(f.sliding for f in features)]
        behind += [abs(step) for f in features for offset in f.offsets for step in offset]
    return widest // 2 + -(-(max(behind) + front.rim) // front.pool)


def on_pixels(cells: NDArray[Any], side: int, window: Window) -> NDArray[Any]:
    """From the cells that a window touches to its pixels."""
    if side == 1:
        return cells
    rows, columns = (
        np.arange(start, stop) // side - start // side for start, stop in window.ranges
    )
    return cells.take(rows, 0).take(columns, 1)


def trained_thresholds(front: FrontEnd) -> Thresholds:
    return {c.name: (np.array(c.thresholds) - 0.5) / front.gain for c in front.channels}


def scene_thresholds(front: FrontEnd, scene: Scene) -> Thresholds:
    """Equal-probability thresholds from the scene's exact quantiles."""
    if front.rim:
        scene = scene.filtered(lambda amplitude: _despeckled(front, amplitude), front.rim)
    thresholds = {}
    for channel, sample in zip(front.channels, scene.sample(), strict=True):
        values, counts = np.unique(sample, return_counts=True)
        thresholds[channel.name] = values[level_starts(counts, len(channel.thresholds) + 1)]
    return thresholds


def _despeckled(front: FrontEnd, amplitude: Floats) -> Floats:
    image, rim = FloatFeatures(front, amplitude, {}), front.rim
    planes = np.stack([image.amplitude(channel.name) for channel in front.channels])
    return np.where(image.present, planes, np.nan)[:, rim:-rim, rim:-rim]


def _remembered(method: Callable[..., _Kept]) -> Callable[..., _Kept]:
    """`functools.cache` on a bound method makes a cycle, in which a block's planes would linger."""

    @wraps(method)
    def once(self: "FloatFeatures", *arguments: Any) -> _Kept:
        if (key := (method, *arguments)) not in self.known:
            self.known[key] = method(self, *arguments)
        kept: _Kept = self.known[key]
        return kept

    return once


class FloatFeatures:
    """The features of a padded block of whole cells, a value a cell. They hold inside `reach`."""

    def __init__(self, front: FrontEnd, block: Floats, thresholds: Thresholds) -> None:
        self.front, self.thresholds = front, thresholds
        self.present: NDArray[np.bool_] = np.asarray(~np.isnan(block).any(0))
        self.cell_present = self.present if front.pool == 1 else self._cells(self.present) > 0.5
        self._planes = dict(zip((channel.name for channel in front.channels), block, strict=True))
        self.known: dict[tuple[Any, ...], Any] = {}

    @_remembered
    def amplitude(self, name: str) -> Floats:
        x = np.where(
            self.present, self._planes[name], self.front.channel(name).fill / self.front.gain
        )
        if self.front.directional:
            means = np.array([np.roll(x, d, (0, 1)) + np.roll(x, -d, (0, 1)) for d in _WAYS]) / 2
            return np.take_along_axis(means, np.abs(means - x).argmin(0)[None], 0)[0]  # type: ignore[no-any-return]
        if not self.front.lee_window:
            return x
        speckle = self.front.looks / poch(self.front.looks, 0.5) ** 2 - 1
        mean = window_mean(x, self.front.lee_window)
        variance = np.maximum(window_mean(x * x, self.front.lee_window) - mean**2, 1e-300)
        return np.asarray(
            mean + np.maximum(variance - speckle * mean**2, 0) / variance * (x - mean)
        )

    def grey(self, band: str) -> NDArray[np.integer]:
        level = np.searchsorted(self.thresholds[band], self.amplitude(band), side="right")
        return (level * self.front.spacing).astype(np.int32)

    @_remembered
    def _matrix(self, band: str, offset: tuple[int, int], side: int) -> Cooccurrence:
        return Cooccurrence(self.grey(band), offset, side)

    @_remembered
    def _property(self, kind: str, band: str, offset: tuple[int, int], side: int) -> Floats:
        values: Floats = getattr(self._matrix(band, offset, side), kind)()
        return values

    def _cells(self, x: NDArray[Any]) -> Floats:
        return cell_mean(x, self.front.pool) if self.front.pool > 1 else x

    def _mean(self, x: Floats, side: int) -> Floats:
        """Over a window, or with `pool` over a cell."""
        return self._cells(x) if self.front.pool > 1 else window_mean(x, side)

    def _averaged(self, cells: Floats, side: int, black: float = 0.0) -> Floats:
        """With `pool`, over a window of cells, whose centre stands in for the missing ones."""
        if self.front.pool == 1:
            return cells
        held = np.where(self.cell_present, cells, black)
        missing = window_mean(np.where(self.cell_present, 0.0, 1.0), side)
        return np.asarray(window_mean(np.where(self.cell_present, cells, 0), side) + held * missing)

    def _cell_texture(self, feature: Feature) -> Floats:
        kind, band, side = feature.kind, feature.band, feature.sliding
        if not side:
            return cell_property(kind, self.grey(band), feature.offsets, self.front.pool)
        centred = np.mean([self._property(kind, band, o, side) for o in feature.offsets], 0)
        return self._cells(np.roll(centred, (side // 2, side // 2), (0, 1)))

    def __call__(self, feature: Feature) -> Floats:
        if feature.offsets and self.front.pool > 1:
            return self._averaged(self._cell_texture(feature), feature.window)
        if feature.offsets:
            each = [
                self._property(feature.kind, feature.band, o, feature.window)
                for o in feature.offsets
            ]
            return window_mean(np.mean(each, 0), feature.average)
        if KINDS[feature.kind].stage == "basic_features":
            return self._basic(feature)
        return self._roughness(feature) if feature.kind == "roughness" else self._statistic(feature)

    def _roughness(self, feature: Feature) -> Floats:
        typical = self.front.channel(feature.band).fill / self.front.gain
        amplitude = self._cells(self.amplitude(feature.band))
        held = np.clip(amplitude / typical, 2.0**DARKEST, 2.0**BRIGHTEST)
        return np.pad(mean_deviation(20 * np.log10(held), feature.window), feature.window // 2)

    def _basic(self, feature: Feature) -> Floats:
        power = self.amplitude(feature.band) ** 2
        if feature.kind == "power":
            with np.errstate(divide="ignore"):
                return 10 * np.log10(self._cells(power))
        if feature.kind == "cv":
            mean = self._mean(power, feature.window)
            deviation = np.sqrt(np.maximum(self._mean(power**2, feature.window) - mean**2, 0))
            return np.divide(deviation, mean, out=np.zeros_like(mean), where=mean > 0)
        # A black pixel counts as one step of the sensor word, so that a quotient exists.
        a, b = (
            self._cells(np.maximum(p, self.front.gain**-2))
            for p in (power, self.amplitude(feature.other) ** 2)
        )
        return np.asarray(10 * np.log10(a / b) if feature.kind == "ratio" else (b - a) / (b + a))

    def _step(self, name: str) -> float:
        return 2.0 ** self.front.channel(name).shift / self.front.gain

    def _saturated(self, name: str) -> Floats:
        return np.minimum(self.amplitude(name), AMPLITUDE_MAX * self._step(name))

    def _statistic(self, feature: Feature) -> Floats:
        side, step = feature.window, self._step(feature.band)

        def decibels(x: Floats, floor: float = step) -> Floats:
            return 20 * np.log10(self._mean(x, side) + floor)

        def level(x: Floats, floor: float = step) -> Floats:
            return self._averaged(decibels(x, floor), side, 20 * np.log10(floor))

        def variance(x: Floats) -> Floats:
            return self._mean(x * x, side) - self._mean(x, side) ** 2

        def spread(x: Floats) -> Floats:
            return 10 * np.log10(x + step**2)

        def fine(x: Floats) -> Floats:
            pooled = self.front.pool > 1
            return x - (np.roll(x, DETAIL_STEP, 1) if pooled else window_mean(x, DETAIL_WINDOW))

        a = self._saturated(feature.band)
        if feature.kind == "backscatter":
            return level(a)
        if feature.kind == "variation":
            return self._averaged(spread(variance(a)), side, 20 * np.log10(step)) - level(a)
        if feature.kind == "detail":
            return level(np.abs(fine(a))) - level(a)
        b = self._saturated(feature.other)
        if feature.kind == "difference":
            return level(np.abs(a - b))
        if feature.kind == "decorrelation":
            return self._averaged(spread(variance(a - b)) - spread(variance(a) + variance(b)), side)
        if feature.kind == "mismatch":
            own = np.abs(fine(a)) + np.abs(fine(b))
            return self._averaged(decibels(np.abs(fine(a - b))) - decibels(own), side)
        return level(a) - level(b, self._step(feature.other))
