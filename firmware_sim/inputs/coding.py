"""From a file's stored values straight to sensor words.

The words are exactly those of the plain way, `sensor.words(scene.amplitude(window))`, which takes
longer than a pooled model does.
"""

import ctypes
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...edge import Sensor
from ...scenes import Window
from ...scenes.raster.adapters import masks
from ...scenes.raster.bands import Band, solid, within
from ...scenes.raster.datasets import cache_block_rows, reading
from ...scenes.raster.reader import Reader
from ..engines.base import address
from ..engines.simd import instruction_set
from ..runtime.toolchain import MissingToolError, shared_library

Words = NDArray[np.uint16]
_RUN = 2**17
"""Pixels that are converted together, so that each step finds them in the cache."""
_READ_AS_STORED = ("uint8", "int8", "uint16", "int16", "float32")
_FLAGS = ("-O3", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off")
_SOURCE = """
#include <stdint.h>
#include <string.h>

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define EACH for (int32_t i = 0; i < n; ++i)

/* A root is rounded as NumPy rounds it. This is not, but it is right to 2 parts in 10 ** 11. */
static inline double db(double x)
{
    const double octaves = x * 0.16609640474436813;
    const double rounded = octaves + 0x1.8p52; /* its low bits are the nearest whole number */
    const double r = (octaves - (rounded - 0x1.8p52)) * 0.6931471805599453;
    const double s = r * r, rest = 1 + r + s * (1. / 2 + r * (1. / 6))
        + s * s * (1. / 24 + r * (1. / 120) + s * (1. / 720 + r * (1. / 5040))
        + s * s * (1. / 40320 + r * (1. / 362880)));
    uint64_t bits;
    double whole;
    memcpy(&bits, &rounded, 8);
    bits = (bits + 1023) << 52;
    memcpy(&whole, &bits, 8);
    return whole * rest;
}
static inline double amplitude(double x) { return x; }
static inline double power(double x) { return __builtin_sqrt(x); }

/* Whatever is not above `floor`, or is `fill`, is no data. Returns whether any word is in doubt.
 * The loops are apart, as GCC would not vectorise them together. */
int convert(const TYPE *restrict stored, int32_t count, double gain, TYPE floor, TYPE fill,
            uint16_t *restrict words, uint8_t *restrict doubtful)
{
    TYPE held[256];
    int32_t low[256], high[256];
    uint8_t any = 0;
    for (; count > 0; count -= 256, stored += 256, words += 256, doubtful += 256) {
        const int32_t n = MIN(count, 256);
        double real[256];
        EACH held[i] = MIN(MAX(stored[i], (TYPE)LEAST), (TYPE)MOST);
        EACH real[i] = MIN(UNITS(held[i]) * gain + 0.5, 65535.5);
        EACH low[i] = real[i] - DOUBT, high[i] = real[i] + DOUBT;
        EACH words[i] = MAX(low[i], 1) & -((stored[i] > floor) & (stored[i] != fill));
        EACH doubtful[i] = (low[i] != high[i]) | (held[i] == (TYPE)MOST);
        EACH any |= doubtful[i];
    }
    return any;
}
"""


def words_reader(reader: Reader, sensor: Sensor) -> Callable[[Window], Words]:
    """The words of any window inside the grid."""
    coders = [_Coder(*channel, sensor) for channel in reader.channels]
    cache_block_rows([channel.view for channel in reader.channels])

    def read(window: Window) -> Words:
        words = np.empty((len(coders), *window.shape), np.uint16)
        for coder, plane in zip(coders, words, strict=True):
            coder.fill(plane, window)
        for marks in reader.flagged(window):
            np.copyto(words, 0, where=marks)
        if len(words) > 1 and not words.min():
            np.copyto(words, 0, where=words.min(0) == 0)
        return words

    return read


@dataclass(frozen=True, eq=False)
class _Coder:
    """Small integers go through a table that the plain way fills, and floats through C."""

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
            if self.band.direct and _converter(self._type.char, self.units):
                return self._in_c
            return lambda stored, words: np.copyto(words, self._plainly(stored))
        places = np.arange(256**self._type.itemsize, dtype=f"u{self._type.itemsize}")
        with np.errstate(all="ignore"):
            table = self._plainly(places.view(self._type))
        if np.array_equal(table, places):
            return lambda stored, words: np.copyto(words, stored.view(places.dtype))
        return lambda stored, words: table.take(stored.view(places.dtype), out=words, mode="clip")

    def _plainly(self, stored: NDArray[Any]) -> Words:
        return self.sensor.words(self.band.converted(stored.astype(np.float64), self.units))

    def _in_c(self, stored: NDArray[Any], words: Words) -> None:
        floor, fills = self.band.gaps(self.units)
        *others, fill = [x for x in fills if x > floor] or [math.nan]
        stored, doubtful = np.ascontiguousarray(stored), np.empty(len(stored), bool)
        limits = map(np.ctypeslib.as_ctypes_type(self._type), (floor, fill))
        if _converter(self._type.char, self.units)(
            *(address(stored), len(stored), ctypes.c_double(self.sensor.gain), *limits),
            *(address(words), address(doubtful)),
        ):
            words[doubtful] = self._plainly(stored[doubtful])
        for other in others:
            np.copyto(words, 0, where=stored == other)


@cache
def _converter(code: str, units: str) -> Any:
    """For NumPy's type `f` or `d`. None if there is no compiler."""
    least, most, doubt = (-200, 800, 1e-5) if units == "db" else (0, 1e29, 0)
    kind = {"f": "float", "d": "double"}[code]
    named = {"TYPE": kind, "UNITS": units, "LEAST": least, "MOST": most, "DOUBT": doubt}
    macros = [f"-D{key}={value}" for key, value in named.items()]
    flags = [*_FLAGS, *instruction_set(), *macros]
    try:
        path = shared_library("converter", lambda: _SOURCE, flags, _SOURCE)
    except MissingToolError:
        return None
    return ctypes.CDLL(str(path)).convert
