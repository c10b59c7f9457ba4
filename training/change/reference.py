"""Change detection in float64, from the unquantised scene."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...edge import NO_DATA, FlightModel, InputError
from ...edge.detectors.change import (
    LEVEL_FLOOR,
    PATTERN_FLOOR,
    PATTERN_TOP,
    STEP,
    TOP,
    UNRELATED,
    Centres,
    Difference,
    Level,
    Pattern,
)
from ...edge.features.frontend import Channel, FrontEnd, front_of
from ...edge.modelfile import json_bytes
from ...scenes import Scene, Window
from ...scenes.grid import Floats
from ..evaluation.quantisation_error import MapReference, WindowRun
from ..evaluation.reference import stored
from ..features.glcm import cell_mean, window_mean
from ..features.reference import FloatFeatures
from .recipe import ChangeSettings

_FILE = "reference/change.json"
_TYPICAL_WORD = 2048


def front_for(
    scene: Scene,
    typical: Floats,
    settings: ChangeSettings,
    gain: float | None = None,
    pool: int = 1,
) -> FrontEnd:
    """`typical` is an amplitude for each band or each channel. It fills gaps, as no change."""
    gain = gain or (1.0 if scene.counts else _TYPICAL_WORD / float(typical.max() or 1))
    fills = np.clip(np.round(np.resize(typical, len(scene.channels)) * gain), 1, 65535)
    return FrontEnd(
        tuple(Channel(name, int(x), 0, ()) for name, x in zip(scene.channels, fills, strict=True)),
        gain,
        settings.lee_window if settings.despeckle == "lee" else 0,
        settings.looks,
        directional=settings.despeckle == "directional",
        pool=pool,
    )


class Cells:
    """A window of a pair, as means over its cells, with `reach` more cells on each side.

    Planes have the cells as their last two axes, and the bands, if any, before them.
    """

    def __init__(self, front: FrontEnd, scene: Scene, window: Window, reach: int) -> None:
        self._window, self._pool, self._reach = window, front.pool, reach + front.rim
        block = scene.amplitude(window.aligned(front.pool).grown(self._reach * front.pool))
        image = FloatFeatures(front, block, {})
        # A black pixel counts as one step of the sensor word, so that a ratio exists.
        floored = [np.maximum(image.amplitude(c.name), 1 / front.gain) for c in front.channels]
        fills = np.array([c.fill / front.gain for c in front.channels])[:, None, None]
        self._shares = np.array(floored) / fills
        self._pixels, self._present = image.present, image.cell_present

    def means(self, side: int) -> Floats:
        """Of each channel, as a share of its fill."""
        return _averaged(_pooled(self._shares, self._pool), side)

    def valid(self, side: int) -> NDArray[np.bool_]:
        share = window_mean(self._present.astype(np.float64), side)
        return np.asarray(self._present & (share > 0.5))

    def changes(self, how: Difference | Level) -> Floats:
        """In dB. NaN where the cell or half of its window is missing."""
        after, before = np.split(self.means(how.window), 2)
        if isinstance(how, Level):
            nepers = np.log((after + LEVEL_FLOOR) / (before + LEVEL_FLOOR))
        else:
            nepers = after - before if how.linear else np.log(after / before)
        ratios = np.clip(nepers * 20 / np.log(10), -TOP * STEP, TOP * STEP)
        if isinstance(how, Level):
            planes = np.abs(_averaged(ratios, how.smoothing))
        else:
            planes = _averaged(np.abs(ratios) if how.magnitude else ratios, how.smoothing)
        return np.where(self.valid(how.footprint), planes, np.nan)

    def pattern(self, pattern: Pattern) -> Floats:
        """The mean size in dB of the details' difference, and that of their sum."""
        means = _averaged(_pooled(self._shares, pattern.grain), pattern.spot)
        heights = np.minimum(20 * np.log10(1 + means / PATTERN_FLOOR), TOP * STEP)
        dates = np.sum(np.split(heights, 2), 1)
        after, before = dates - _averaged(dates, pattern.surround)
        sizes = np.minimum(np.abs([after - before, after + before]), PATTERN_TOP * STEP)
        return _averaged(_pooled(sizes, self._pool // pattern.grain), pattern.window)

    def on_grid(self, planes: NDArray[Any], missing: float = np.nan) -> NDArray[Any]:
        """At each pixel of the window, its cell's value, or `missing` if the pixel is."""
        k, (rows, columns) = self._pool, self._window.shape
        y = np.arange(rows)[:, None] + self._window.top % k + self._reach * k
        x = np.arange(columns) + self._window.left % k + self._reach * k
        return np.where(self._pixels[y, x], planes[..., y // k, x // k], missing)


def _pooled(planes: Floats, side: int) -> Floats:
    return np.array([cell_mean(plane, side) for plane in planes]) if side > 1 else planes


def _averaged(planes: Floats, side: int) -> Floats:
    return np.array([window_mean(plane, side) for plane in planes])


def changes(
    front: FrontEnd, difference: Difference | Level, scene: Scene, window: Window
) -> Floats:
    """In dB, as (bands, rows, columns). NaN where the pixel or half of its window is missing."""
    cells = Cells(front, scene, window, difference.footprint // 2)
    return cells.on_grid(cells.changes(difference))


def unlike(sizes: Floats, threshold: float) -> NDArray[np.bool_]:
    """Whether the pattern has changed, from the two sizes of `Cells.pattern`."""
    apart, together = sizes
    return np.asarray((apart >= threshold) & (apart >= together * UNRELATED[0] / UNRELATED[1]))


def nearer(values: Floats, centres: Centres) -> NDArray[np.bool_]:
    """Whether each pixel of (bands, ...) is nearer to the changed centre."""
    first, second = (np.square(values.T - centre).sum(-1).T for centre in centres)
    return np.asarray(second < first)


def without_isolated(flags: NDArray[np.bool_], neighbours: int) -> NDArray[np.bool_]:
    """For the interior, which is a pixel smaller on each side."""
    count = np.round(9 * window_mean(flags.astype(np.float64), 3)) - 1
    return np.asarray(flags & (count >= neighbours))[1:-1, 1:-1]


@dataclass(frozen=True, eq=False)
class ChangeReference(MapReference):
    front: FrontEnd
    difference: Difference | Level
    centres: Centres
    neighbours: int
    pattern: Pattern | None = None

    @classmethod
    def of(cls, model: FlightModel) -> ChangeReference:
        about = stored(model, _FILE)
        how, pattern = about["difference"], about.get("pattern")
        parts = front_of(about["front"]), (Difference if "linear" in how else Level)(**how)
        return cls(*parts, about["centres"], about["neighbours"], pattern and Pattern(**pattern))

    def attachments(self) -> dict[str, bytes]:
        return {_FILE: json_bytes(asdict(self))}

    @property
    def features(self) -> dict[str, None]:
        bands = self.front.channels[: len(self.centres[0])]
        names = [f"{band.name}_change" for band in bands]
        return dict.fromkeys(names + ["pattern_change", "pattern_sum"] * bool(self.pattern))

    def over(self, scene: Scene, per_scene: bool) -> WindowRun:
        if per_scene:
            raise InputError("this model has no grey levels; train on the scene for its centres")
        return partial(self._window, scene)

    def _window(self, scene: Scene, window: Window) -> tuple[NDArray[np.uint8], dict[str, Floats]]:
        how, pattern = self.difference, self.pattern
        reach = max(how.footprint // 2, pattern.reach(self.front.pool) if pattern else 0)
        cells = Cells(self.front, scene, window, reach + 1)
        planes = cells.changes(how)
        flags, valid = nearer(planes, self.centres), ~np.isnan(planes[0])
        if pattern:
            sizes = cells.pattern(pattern)
            flags |= valid & unlike(sizes, pattern.threshold)
            planes = np.concatenate([planes, sizes])
        found = np.where(valid, np.pad(without_isolated(flags, self.neighbours), 1), NO_DATA)
        classes = cells.on_grid(found, NO_DATA).astype(np.uint8)
        return classes, dict(zip(self.features, cells.on_grid(planes), strict=True))
