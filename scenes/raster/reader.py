"""The pixels of a scene that lies in raster files."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..grid import Floats, Window
from .bands import Band
from .datasets import read_band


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
        for marks in self.flagged(window):
            values[:, marks] = np.nan
        return values

    def flagged(self, window: Window) -> Iterator[NDArray[np.bool_]]:
        for band, view in self.flags:
            marks = read_band(view, band.index, band.path, window, masked=False)
            yield ~np.isin(marks, band.described.clear)
