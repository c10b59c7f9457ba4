"""From layers to the integer graph.

Each channel's codes have a step and an offset of their own, which the next convolution's weights
take up. So a normalisation costs nothing, and a convolution's saturation is its ReLU.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise

import numpy as np

from ....edge import NO_DATA, Builder, Graph, Sensor, Signal
from ....edge.detectors.cascade import argmax
from ....edge.model import PLACE, Column
from ....edge.network import Network
from ....scenes.grid import Floats
from ..conversion import above, identifier, where_present
from . import layers
from .layers import Layer, Net, Pair, Values
from .weights import centred, rounded, steps_and_shift

_HEADROOM, _DOUBT = 0.15, 3
"""Of a range that n values had, `_HEADROOM + _DOUBT / sqrt(n)` is added at each end."""
_SAMPLES, _SCORE_BITS, _GAIN = 8192, 15, 256


@dataclass(frozen=True, eq=False)
class Planes:
    """A layer's channels, as `code * step + offset`. Its first value is in the cell `origin`."""

    codes: list[Signal]
    step: Floats
    offset: Floats
    origin: Pair

    def each(self, change: Callable[[Signal], Signal]) -> Planes:
        return replace(self, codes=[change(x) for x in self.codes])

    def moved(self, origin: Pair) -> Planes:
        dy, dx = (a - b for a, b in zip(self.origin, origin, strict=True))
        return replace(self.each(lambda x: x.tap(dy, dx)), origin=origin)

    def shifted(self, by: Sequence[int]) -> Planes:
        """The same codes, as a layer whose first value lies `by` cells further on."""
        return replace(self, origin=(self.origin[0] + by[0], self.origin[1] + by[1]))

    def code_of(self, value: float | Floats) -> Floats:
        return np.asarray((value - self.offset) / self.step)


def _tap(x: Signal, axis: int, cells: int) -> Signal:
    return x.run(axis, cells, 1)


def _along(function: Callable[[Values], Values], values: Floats) -> Floats:
    """A pointwise function of (channels, n)."""
    with np.errstate(all="ignore"):
        return np.asarray(function(values[None, :, :, None])[0, :, :, 0], float)


def _varying(function: Callable[[Values], Values], near: Floats, far: Floats) -> Floats:
    """How far from `near`, towards `far`, each channel's function stays flat."""
    ends, lo, hi = _along(function, np.c_[near, far]), near, far
    for _ in range(4):
        grid = np.linspace(lo, hi, 257, axis=1)
        moved = ~(np.abs(_along(function, grid) - ends[:, :1]) <= 1e-9 * np.ptp(ends, 1)[:, None])
        first, rows = np.maximum(moved.argmax(1), 1), np.arange(len(grid))
        lo, hi = grid[rows, first - 1], grid[rows, first]
    return np.asarray(np.where(np.abs(lo - near) > 1e-6 * np.abs(far - near), lo, near))


class Conversion:
    """The graph of a network at one width, given each layer's float values on the calibration."""

    def __init__(
        self,
        net: Net,
        values: Mapping[Layer, Values],
        sensor: Sensor,
        names: Sequence[str],
        bits: int,
    ) -> None:
        self.net, self.values, self.bits, self.top = net, values, bits, 2**bits - 1
        self.builder, self.planes = Builder(), dict[Layer, Planes]()
        self.readers = {x: [y for y in net.layers if x in y.sources] for x in net.layers}
        bands = [identifier(k, name) for k, name in enumerate(names)]
        columns = tuple(self._columns(names))
        self.words = [self.builder.input(x, 0, c.top) for x, c in zip(bands, columns, strict=True)]
        if sensor.cell:
            self.place = self.builder.input(PLACE, 0, 2 * sensor.cell - 1)
        self.sensor = replace(sensor, bands=(*bands, *[PLACE] * bool(sensor.cell)), columns=columns)
        for k, layer in enumerate(net.layers):
            kind = type(layer).__name__.lower()
            self.stage = f"layer{k}_{'network' if kind == 'convolution' else kind}"
            with self.builder.stage(self.stage):
                sources = (self.planes[source] for source in layer.sources)
                self.planes[layer] = getattr(self, f"_{kind}")(layer, *sources)
        with self.builder.stage("decision"):
            self.graph = self.builder.finish(classes=self._classes().worth(1.0))

    @property
    def unpruned(self) -> Graph:
        """The graph with the builder's own numbering, which the signals in `planes` have."""
        return Graph(tuple(self.builder.nodes), self.graph.outputs, self.builder.probes)

    def _range(self, layer: Layer) -> tuple[Floats, Floats]:
        """Of each channel, with headroom."""
        x = self.values[layer]
        ends = [
            f(x, (0, 2, 3), where=np.isfinite(x), initial=a)
            for f, a in ((np.min, 1e30), (np.max, -1e30))
        ]
        lo, hi = np.where(ends[0] <= ends[1], ends, 0).astype(float)
        share = _HEADROOM + _DOUBT / math.sqrt(x[:, 0].size)
        margin = share * (hi - lo) + 1e-6 * np.maximum(np.abs(lo), np.abs(hi)) + 1e-12
        return lo - margin, hi + margin

    def _useful(self, layer: Layer) -> tuple[Floats, Floats, Values, Values]:
        """Its range less what its one reader flattens; and whether each end was so cut."""
        (lo, hi), readers = self._range(layer), self.readers[layer]
        least, most = lo, hi
        if len(readers) == 1 and isinstance(readers[0], layers.Pointwise):
            least, most = (_varying(readers[0].function, *ends) for ends in ((lo, hi), (hi, lo)))
        return least, most, least > lo, most < hi

    def _columns(self, names: Sequence[str]) -> Iterator[Column]:
        """Whole numbers are kept exactly where they fit. What was never negative starts at 0."""
        first = self.net.layers[0]
        lows, highs, _, _ = self._useful(first)
        for name, x, lo, hi in zip(
            names, self.values[first].swapaxes(0, 1), lows, highs, strict=True
        ):
            least, most = float(x.min()), float(x.max())
            lo = max(lo, 0.0) if least >= 0 else lo
            if np.all(x == np.round(x)) and 0 < most - least <= self.top:
                start = math.ceil((least + most - self.top) / 2)
                start = max(start, 0) if least >= 0 else start
                yield Column(name, 1.0, start - 1, self.top + (most - start == self.top))
            else:
                step = max(float(hi - lo), 1e-12) / (self.top - 2)
                yield Column(name, step, math.floor(lo / step) - 1, self.top)

    def _input(self, _layer: Layer) -> Planes:
        """In an image, a missing value counts as 0, or as the nearest that a word can hold."""
        step, zero, top = np.array([column[1:] for column in self.sensor.columns]).T
        codes = [x.max(1) - 1 for x in self.words]
        if self.sensor.cell:
            fills = np.clip(-zero, 1, top).astype(int).tolist()
            codes = [
                (x >= 1).select(c, n - 1) if n > 1 else c
                for x, c, n in zip(self.words, codes, fills, strict=True)
            ]
        return Planes(codes, step, (zero + 1) * step, (0, 0))

    def _narrowed(self, layer: Layer, x: Planes) -> Planes:
        """With codes of 0 to `top`. Sums are cut to their calibrated range, and rounded."""
        if all(code.lo >= 0 and code.hi <= self.top for code in x.codes):
            return x
        codes, step, offset = [], x.step.copy(), x.offset.copy()
        ends = np.sort([x.code_of(end) for end in self._range(layer)], 0).T
        for k, (code, (lo, hi)) in enumerate(zip(x.codes, ends, strict=True)):
            if code.hi - code.lo <= self.top:
                lo, hi = code.lo, code.hi
            lo, hi = (int(np.clip(round(end), code.lo, code.hi)) for end in (lo, hi))
            places = max((hi - lo).bit_length() - self.bits, 0)
            codes.append((code - lo).shift(places).clamp(0, self.top))
            offset[k] += lo * step[k]
            step[k] *= 2**places
        return Planes(codes, step, offset, x.origin)

    def _pointwise(self, layer: layers.Pointwise, x: Planes) -> Planes:
        if straight := self._straight(layer, x):
            return straight
        x, (lo, hi) = self._narrowed(layer.sources[0], x), self._range(layer)
        real = _along(layer.function, np.arange(self.top + 1) * x.step[:, None] + x.offset[:, None])
        real = np.where(np.isnan(real), lo[:, None], real).clip(lo[:, None], hi[:, None])
        step = np.maximum(np.ptp(real, 1), 1e-30) / (self.top - 1)
        offset = np.floor(real.min(1) / step) * step
        entries = (real - offset[:, None]) / step[:, None]
        codes = [
            code.table(row.take)
            for code, row in zip(x.codes, entries.clip(0, self.top), strict=True)
        ]
        return Planes(codes, step, offset, x.origin)

    def _straight(self, layer: layers.Pointwise, x: Planes) -> Planes | None:
        """A line with flat ends is only a clamp, and a new meaning of the codes."""
        ends = np.array([(code.lo, code.hi) for code in x.codes], float).T
        count = min(int(np.ptp(ends, 0).max()) + 2, 2**12)
        grid = np.round(np.linspace(ends[0], ends[1], count, axis=1))
        real = _along(layer.function, grid * x.step[:, None] + x.offset[:, None])
        codes, lines = [], []
        for code, at, y in zip(x.codes, grid, real, strict=True):
            if not np.isfinite(y).all():
                return None
            if np.ptp(y) == 0:
                codes.append(self.builder.const(0))
                lines.append((1.0, y[0]))
                continue
            inner = np.flatnonzero(
                np.minimum(np.abs(y - y[0]), np.abs(y - y[-1])) > 1e-7 * np.ptp(y)
            )
            a, b = inner[[0, -1]] if len(inner) and at[inner[0]] < at[inner[-1]] else (0, -1)
            gain = (y[b] - y[a]) / (at[b] - at[a])
            if not gain:
                return None
            lo, hi = sorted(round(at[a] + (end - y[a]) / gain) for end in (y[0], y[-1]))
            if np.abs(y[a] + gain * (at.clip(lo, hi) - at[a]) - y).max() > 0.51 * abs(gain):
                return None
            codes.append(code.clamp(lo, hi))
            lines.append((gain, y[a] - gain * at[a]))
        step, offset = np.array(lines).T
        return Planes(codes, step, offset, x.origin)

    def _convolution(self, layer: layers.Convolution, x: Planes) -> Planes:
        (source,), rng = layer.sources, np.random.default_rng(0)
        x, (lo, hi, cut_below, cut_above) = self._narrowed(source, x), self._useful(layer)
        least = np.array([code.lo for code in x.codes])
        weights = layer.weights * x.step[:, None, None]
        bias = layer.bias + layer.weights.sum((2, 3)) @ x.offset
        fixed = np.array([code.lo == code.hi for code in x.codes])
        bias += weights[:, fixed].sum((2, 3)) @ least[fixed]
        weights[:, fixed] = 0
        if not len(taps := np.argwhere(weights.any(0))):
            constants = [self.builder.const(0)] * len(bias)
            return self._sampled(layer, Planes(constants, np.ones(len(bias)), bias, x.origin))
        windows, (channel, dy, dx) = layer.windows(self.values[source]), taps.T
        places = len(windows), *windows.shape[2:4]
        chosen = rng.permutation(math.prod(places))[:_SAMPLES, None]
        image, row, column = np.unravel_index(chosen, places)
        seen = (windows[image, channel, row, column, dy, dx] - x.offset[channel]) / x.step[channel]
        seen, active = np.nan_to_num(seen).clip(0, self.top), weights[:, channel, dy, dx]

        # Scores are only compared, so they may be wider, and are best in one step.
        last = self.net.scores in (layer, *self.readers[layer]) and len(self.readers[layer]) < 2
        last &= all(isinstance(reader, layers.Pointwise) for reader in self.readers[layer])
        bits = min(self.bits + 4, _SCORE_BITS) if last else self.bits
        step, shift = steps_and_shift(active, seen, (hi - lo) / (2**bits - 2), self.bits, last)
        # Where a ReLU flattens an end, a code falls exactly on the corner; otherwise on 0.
        from_top, from_zero = hi - (2**bits - 1) * step, np.floor(lo / step) * step
        offset = np.where(cut_below, lo, np.where(cut_above, from_top, from_zero))
        gain = 2.0**shift / step
        whole = rounded(active * gain[:, None], seen, self.bits)
        bias = (bias - offset) * gain + (active * gain[:, None] - whole) @ seen.mean(0)
        weights[:, channel, dy, dx] = whole
        used = np.unique(channel)
        conv, centre = centred(weights[:, used], bias, shift, bits)
        codes = self.builder.network([x.codes[k] for k in used], Network((conv,)))
        for k, code in enumerate(codes):
            code.worth(step[k]).named(f"{self.stage.removesuffix('network')}{k}", offset[k])
        return self._sampled(layer, Planes(codes, step, offset, x.origin).shifted(centre))

    def _factors(self, fine: int, coarse: int) -> list[int]:
        """The graph changes its rate one step at a time."""
        return [b // a for a, b in pairwise(self.net.strides) if fine <= a and b <= coarse]

    def _sampled(
        self,
        layer: layers.Sliding,
        x: Planes,
        gather: Callable[[Signal, int], Signal] = Signal.sample,
    ) -> Planes:
        rows, columns = (n // layer.step for n in x.origin)
        x = x.moved((rows * layer.step, columns * layer.step))
        factors = self._factors(layer.sources[0].stride, layer.stride)
        return replace(x.each(lambda code: reduce(gather, factors, code)), origin=(rows, columns))

    def _pool(self, layer: layers.Pool, x: Planes) -> Planes:
        if not layer.greatest and layer.size == (layer.step, layer.step):
            x = self._sampled(layer, x, Signal.pool)
        elif not layer.greatest:
            x = self._sampled(
                layer, x.each(lambda c: c.run(0, 0, layer.size[0]).run(1, 0, layer.size[1]))
            )
        else:
            codes = []
            for code, step in zip(x.codes, x.step, strict=True):
                for axis in (1, 0):
                    span = 1
                    while span < layer.size[axis]:  # each maximum doubles the run that is covered
                        more = min(span, layer.size[axis] - span)
                        other, span = _tap(code, axis, more), span + more
                        code = code.max(other) if step > 0 else code.min(other)
                codes.append(code)
            return self._sampled(layer, replace(x, codes=codes))
        return replace(x, offset=x.offset * math.prod(layer.size))

    def _inside(self, stride: int, lost: Sequence[int], origin: Pair) -> Signal:
        """1 in the cells where a layer has a value: those far enough inside the scene."""
        with self.builder.stage("edges"):
            inside = self.place.mask(1)
            if self.net.cell > 1:
                lost = [n // stride * stride for n in lost]
            coarse = all(n % stride == 0 for n in lost)
            if coarse:
                inside = reduce(Signal.sample, self._factors(1, stride), inside)
            for axis, n in enumerate(lost):
                other = _tap(inside, axis, n // stride if coarse else n)
                inside = inside.min(other) if n > 0 else inside.max(other) if n else inside
            if not coarse:
                inside = reduce(Signal.sample, self._factors(1, stride), inside)
            return inside.tap(-origin[0], -origin[1])

    def _pad(self, layer: layers.Pad, x: Planes) -> Planes:
        (source,), fill = layer.sources, layer.fill
        if isinstance(fill, str):
            for axis, lost in enumerate((source.lost, (layer.lost[0], source.lost[1]))):
                origin = x.origin[0] - axis * layer.before[0], x.origin[1]
                inside = self._inside(layer.stride, lost, origin)
                offsets = [*range(1, layer.before[axis] + 1), *range(-layer.after[axis], 0)]
                codes = []
                for code in x.codes:
                    beyond = None
                    for n in sorted(offsets, key=abs, reverse=True):  # the nearest edge wins
                        copy = _tap(code, axis, n * (1 + (fill == "reflect")))
                        beyond = _tap(inside, axis, n).select(copy, beyond) if beyond else copy
                    codes.append(inside.select(code, beyond) if beyond else code)
                x = replace(x, codes=codes)
        elif max(*layer.before, *layer.after) > 0:
            x = self._filled(x, self._inside(layer.stride, source.lost, x.origin), fill)
        return x.shifted([-n for n in layer.before])

    def _filled(self, x: Planes, kept: Signal, fill: float) -> Planes:
        """With `fill` wherever `kept` is 0. An infinite one is the code at that end."""
        codes, step, offset = [], x.step.copy(), x.offset.copy()
        for k, (code, at) in enumerate(zip(x.codes, x.code_of(fill).tolist(), strict=True)):
            if math.isinf(at):
                at = code.lo if at < 0 else code.hi
            elif code.lo == code.hi:  # a constant's step means nothing yet
                step[k], offset[k] = (code.lo - at) * step[k] or 1, fill
                code, at = self.builder.const(int(code.lo != at)), 0
            codes.append(kept.select(code, round(np.clip(at, -(2**24), 2**24))))
        return Planes(codes, step, offset, x.origin)

    def _upsample(self, layer: layers.Upsample, x: Planes) -> Planes:
        cell, (rows, columns) = layer.sources[0].stride, x.origin
        factors = self._factors(layer.stride, cell)[::-1]
        x = x.each(lambda code: reduce(Signal.repeat, factors, code))
        x = replace(x, origin=(rows * layer.factor, columns * layer.factor))
        if not layer.sparse:
            return x
        first = self.place.table(lambda word: (word // 2 + 1) % cell == 0)
        return self._filled(x, reduce(Signal.sample, self._factors(1, layer.stride), first), 0.0)

    def _join(self, layer: layers.Join, *parts: Planes) -> Planes:
        codes = [code for x in parts for code in x.moved(parts[0].origin).codes]
        picked = list(layer.picked or range(len(codes)))
        step, offset = np.concatenate([(x.step, x.offset) for x in parts], 1)[:, picked]
        return Planes([codes[k] for k in picked], step, offset, parts[0].origin)

    def _product(self, layer: layers.Product, *parts: Planes) -> Planes:
        factors, step = [], np.ones(len(parts[0].codes))
        for source, part in zip(layer.sources, parts, strict=True):
            x = self._narrowed(source, part).moved(parts[0].origin)
            zeros = x.code_of(0.0).tolist()
            fixed = [code.lo == code.hi for code in x.codes]
            factors.append(
                [
                    self.builder.const(1) if f else c - round(z)
                    for c, z, f in zip(x.codes, zeros, fixed, strict=True)
                ]
            )
            step *= np.where(fixed, [c.lo for c in x.codes] * x.step + x.offset + 1e-30, x.step)
        return Planes(
            [a * b for a, b in zip(*factors, strict=True)], step, 0 * step, parts[0].origin
        )

    def _classes(self) -> Signal:
        net, stride = self.net, self.net.scores.stride
        x = self.planes[net.scores].moved(net.origin)
        steps = np.abs(x.step[[code.lo < code.hi for code in x.codes]])
        step = steps.max(initial=0) or 1e-6
        if len(steps) and np.ptp(steps) > 1e-6 * step:
            step = max(steps.min(), step / _GAIN) / _GAIN
        offsets = (
            np.ceil(x.offset / step - 1e-3) if len(x.codes) == 1 else np.round(x.offset / step)
        )
        scores = [
            (code * round(gain / step) + int(offset)).worth(step).named(f"score_{k}")
            for k, (code, gain, offset) in enumerate(zip(x.codes, x.step, offsets, strict=True))
        ]
        answer = argmax(scores) if len(scores) > 1 else above(scores[0], 1)
        if stride == 1 and not net.patch:
            answer = where_present(answer, self.words)
        if any(n // stride if net.cell > 1 else n for n in net.scores.lost):
            answer = self._inside(stride, net.scores.lost, net.origin).select(answer, NO_DATA)
        return answer
