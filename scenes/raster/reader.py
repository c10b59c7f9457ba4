"""The pixels of an open scene: as amplitudes, or more quickly as the sensor words of those."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...edge import Sensor
from ...edge.builder import WORD_MAX
from ..grid import Floats, Window
from .adapters import masks
from .bands import Band, solid, within
from .datasets import read_band, reading

Words = NDArray[np.uint16]
_RUN = 2**16
"""Pixels that are converted together, so that each step finds them in the cache."""
_READ_AS_STORED = ("uint8", "int8", "uint16", "int16", "float32")
_NEPERS = math.log(10) / 20


class Channel(NamedTuple):
    """A band, its view on the scene's grid, and its units."""

    band: Band
    view: Any
    units: str


@dataclass(frozen=True, eq=False)
class Reader:
    """A scene's `read`. `flags` are the bands, each with its view, that mark pixels as unusable."""

    channels: Sequence[Channel]
    flags: Sequence[tuple[Band, Any]] = ()

    def __call__(self, window: Window) -> Floats:
        values = np.stack([band.amplitude(view, window, x) for band, view, x in self.channels])
        for flagged in self._flagged(window):
            values[:, flagged] = np.nan
        return values

    def _flagged(self, window: Window) -> Iterator[NDArray[np.bool_]]:
        for band, view in self.flags:
            marks = read_band(view, band.index, band.path, window, masked=False)
            yield ~np.isin(marks, band.described.clear)

    def in_words(self, sensor: Sensor) -> Callable[[Window], Words]:
        """A reader of exactly `sensor.words(scene.amplitude(window))`, inside the grid."""
        coders = [_Coder(*channel, sensor) for channel in self.channels]

        def read(window: Window) -> Words:
            words = np.empty((len(coders), *window.shape), np.uint16)
            for coder, plane in zip(coders, words, strict=True):
                coder.fill(plane, window)
            for flagged in self._flagged(window):
                words[:, flagged] = 0
            if len(words) > 1 and not words.min():
                words *= words.min(0) > 0
            return words

        return read


@dataclass(frozen=True, eq=False)
class _Coder:
    """Takes one band from its stored type to words, with no pass over it in float64."""

    band: Band
    view: Any
    units: str
    sensor: Sensor

    def fill(self, words: Words, window: Window) -> None:
        band, held = self.band, self.band.surroundings(self.view, window)
        place = {"window": held.ranges, "out_shape": None}
        with reading(band.path):
            stored = self.view.read(band.index, **place, out_dtype=self._type)
            hidden = list(masks(self.view, band.index, self._asks_gdal, **place))
        if band.zeros_may_be_gaps:
            zero = stored == 0
            for mask in hidden:
                zero &= ~mask
            hidden.append(solid(zero, held, self.view))
        inner, flat = within(window, held), words.reshape(-1)
        stored = stored[inner].reshape(-1)
        for start in range(0, len(flat), _RUN):
            self._convert(stored[start : start + _RUN], flat[start : start + _RUN])
        for mask in hidden:
            np.copyto(words, 0, where=mask[inner])

    @cached_property
    def _type(self) -> np.dtype[Any]:
        name = self.view.dtypes[self.band.index - 1]
        return np.dtype(name if name in _READ_AS_STORED else "float64")

    @cached_property
    def _asks_gdal(self) -> bool:
        """GDAL takes values near the no-data tag for it. Mostly, no such value could be data."""
        tag = self.view.nodatavals[self.band.index - 1]
        if not self.band.tagged or not tag or not math.isfinite(tag):
            return False
        if "float" not in self.view.dtypes[self.band.index - 1]:
            return bool(tag != int(tag))
        return not (self.band.direct and (tag < -1e3 or tag > 2e30))

    @cached_property
    def _convert(self) -> Callable[[NDArray[Any], Words], object]:
        if self._type.kind == "f":
            if self.band.direct:
                return self._estimate
            return lambda stored, words: np.copyto(words, self._exact(stored))
        places = np.arange(256**self._type.itemsize, dtype=f"u{self._type.itemsize}")
        with np.errstate(all="ignore"):
            table = self._exact(places.view(self._type))
        if np.array_equal(table, places):
            return lambda stored, words: np.copyto(words, stored.view(places.dtype))
        return lambda stored, words: table.take(stored.view(places.dtype), out=words, mode="clip")

    def _exact(self, stored: NDArray[Any]) -> Words:
        return self.sensor.words(self.band.converted(stored.astype(np.float64), self.units))

    def _estimate(self, stored: NDArray[Any], words: Words) -> None:
        """In float32; and exactly, for the few values that this leaves too near a half."""
        (floor, fills), gain = self.band.gaps(self.units), self.sensor.gain
        error = 8.0  # in roundings of a float32; those of an exponent grow with it
        with np.errstate(all="ignore"):
            if self.units == "db":
                scaled = np.multiply(stored, _NEPERS, dtype=np.float32)
                np.exp(scaled, out=scaled)
                error += 3 * max(-floor * _NEPERS, math.log(WORD_MAX / gain))
            else:
                scaled = np.maximum(stored, np.float32(0), dtype=np.float32)
                if self.units == "power":
                    np.sqrt(scaled, out=scaled)
            scaled *= np.float32(gain)
            nearest = np.rint(scaled)
            reach = np.abs(scaled - nearest)
            reach += scaled * np.float32(error * 2**-24)
            words[:] = nearest.clip(1, WORD_MAX, out=nearest)
        valid = stored > floor
        for fill in fills:
            if fill > floor:
                valid &= stored != fill
        words *= valid
        doubtful = np.flatnonzero(valid > (reach < 0.5))
        words[doubtful] = self._exact(stored[doubtful])
