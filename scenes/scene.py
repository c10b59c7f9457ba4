"""A scene: co-registered channels of backscatter, read a window at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from .errors import SceneError
from .grid import Floats, Grid, Window

T = TypeVar("T", bound=np.generic)
BEFORE = "_before"
_SAMPLE_PIXELS = 2**24


@dataclass(frozen=True, eq=False)
class Scene:
    """Channels are the bands, then the same bands of the earlier image as `BAND_before`.

    `read` gives the amplitudes of a window inside the grid, as (channels, rows, columns) with NaN
    for no data. `counts` is whether the files hold 16-bit amplitudes, which are sensor words as
    they stand. `notes` say what was assumed in reading them.
    """

    name: str
    channels: tuple[str, ...]
    grid: Grid
    read: Callable[[Window], Floats]
    units: str = "amplitude"
    counts: bool = False
    files: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()

    @classmethod
    def from_amplitude(
        cls, amplitude: NDArray[np.floating], channels: Sequence[str], grid: Grid | None = None
    ) -> Scene:
        """A scene of an array of (channels, rows, columns)."""
        if amplitude.ndim != 3 or len(amplitude) != len(channels):
            raise SceneError(
                f"the array has shape {amplitude.shape}; give ({len(channels)}, rows, columns)"
            )

        def read(window: Window) -> Floats:
            return amplitude[:, *window.slices].astype(np.float64)

        return cls("array", tuple(channels), grid or Grid(*amplitude.shape[1:]), read)

    def amplitude(self, window: Window | None = None) -> Floats:
        """Amplitudes of any window. Beyond its edges the scene is reflected, as by `numpy.pad`.

        A pixel that is missing in one channel is missing in all.
        """
        values = mirrored(self.grid, window or self.grid.whole, self.read)
        if len(values) > 1:
            values[:, np.isnan(values).any(0)] = np.nan
        return values

    def sample(self) -> Floats:
        """The valid amplitudes as (channels, pixels): all of them, or a lattice of 16 million."""
        stride = -(-self.grid.rows * self.grid.columns // _SAMPLE_PIXELS)
        parts = []
        for strip in self.grid.whole.strips(2**21):
            values = self.amplitude(strip).reshape(len(self.channels), -1)[:, ::stride]
            parts.append(values[:, ~np.isnan(values[0])])
        return np.concatenate(parts, 1)

    def typical(self) -> Floats | None:
        """Each channel's median over a few spread squares, or None if they hold no data."""
        rows, columns = (
            np.unique(np.linspace(0, max(n - 48, 0), 8)[1:-1].astype(int)).tolist()
            for n in (self.grid.rows, self.grid.columns)
        )
        squares = [self.amplitude(Window(y, y + 48, x, x + 48)) for y in rows for x in columns]
        values = np.concatenate([x[:, ~np.isnan(x[0])] for x in squares], 1)
        return np.median(values, 1) if values.size else None

    def cropped(self, window: Window, grid: Grid) -> Scene:
        """One window of the scene, which has the grid `grid`."""
        shift = np.repeat([window.top, window.left], 2)
        return replace(
            self, grid=grid, read=lambda part: self.read(Window(*(shift + part).tolist()))
        )

    def filtered(self, interior: Callable[[Floats], Floats], halo: int) -> Scene:
        """The scene after a filter that maps amplitudes, padded by `halo`, to their interior."""
        return replace(self, read=lambda window: interior(self.amplitude(window.grown(halo))))


def mirrored(
    grid: Grid, window: Window, read: Callable[[Window], NDArray[T]], out: NDArray[T] | None = None
) -> NDArray[T]:
    """Any window of planes that `read` gives only inside the grid; in `out`, if that is given."""
    rows = reflected(window.top, window.bottom, grid.rows)
    columns = reflected(window.left, window.right, grid.columns)
    top, left = int(rows.min()), int(columns.min())
    held = Window(top, int(rows.max()) + 1, left, int(columns.max()) + 1)
    values = read(held)
    if held.ranges[0] != window.ranges[0]:
        values = values.take(rows - top, 1)
    if held.ranges[1] != window.ranges[1] or out is not None:
        # Picking columns one by one is slow, so only those beyond the edges are.
        start, stop = np.clip([-window.left, grid.columns - window.left], 0, len(columns))
        before, after = (values.take(x - left, 2) for x in (columns[:start], columns[stop:]))
        inside = values[:, :, max(window.left, 0) - left :][:, :, : stop - start]
        values = np.concatenate([before, inside, after], 2, out=out)
    return values


def reflected(start: int, stop: int, size: int) -> NDArray[np.intp]:
    """The indices `start..stop`, folded into `0..size` without repeating the edge."""
    period = max(2 * size - 2, 1)
    phase = np.arange(start, stop) % period
    return np.minimum(phase, period - phase)
