"""The flight rule: split the changes only if they have two modes, and look at the pattern too."""

import logging
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter

from ...edge import InputError
from ...edge.detectors.change import Level, Pattern
from ...edge.features.frontend import FrontEnd
from ...scenes import Scene, Window
from ...scenes.grid import Floats
from ..features.glcm import window_mean
from .clusters import Clusters
from .ground import Ground
from .recipe import DetectorSettings, in_cells
from .reference import Cells, ChangeReference, front_for, nearer, unlike

_log = logging.getLogger(__name__)

LIT = 0.75
"""Ground is lit if either date has this share of the typical amplitude. Most water has not."""
SEPARATION = 1.75
"""Of two modes. Halves of one reach 1.5 if it is normal, and 1.73 even if it is flat."""
LEAST_DB, MOST_DB = 2.5, 10.0
"""Moisture and calibration explain a change below the one, and no weather one above the other."""
RARE = 0.002
"""With one mode, the share of the training pair that is flagged for its level."""
UNCHANGED = 0.15
"""The least share of the lit ground that has not changed."""
PATTERN_MARGIN = 1.2
"""How far above its median the pattern's change must be, in a window of 12 grains or more."""
SPOT, SURROUND = 3, 15
"""In pixels. The detail lies between the size of speckle and that of a change in moisture."""
_CLEAN = 2.0
_SMOOTHINGS, _CALM, _FEWEST, _LEAST_PATTERN_DB, _NOTED_DB = (3, 5, 7, 9), 7, 25, 0.05, 1.5


def by_modes(
    ground: Ground, settings: DetectorSettings, gain: float | None
) -> tuple[ChangeReference, Clusters]:
    scene, pool = ground.parts[0][0], settings.pool
    front = front_for(scene, _typical(ground), settings, gain, pool)
    sides = sorted({in_cells(side, pool) for side in _SMOOTHINGS})
    sides = [settings.smoothing] if "smoothing" in settings.model_fields_set else sides
    levels = [Level(settings.window, side) for side in sides]

    sample = ground.sample("Comparing levels", partial(_levels, front, levels))
    if not sample.size:
        raise InputError(f"{scene.name}: the two dates share too little data; check `area`")
    lit, tried = _lit(sample[0]), np.split(sample[1:], len(levels))
    splits = [_on_land(x.mean(0), lit) for x in tried]
    # Only speckle excuses a poor separation, and the widest smoothing leaves the least of it.
    splits[:-1] = [x if x and x.separation >= _CLEAN else None for x in splits[:-1]]
    # Wider smoothing thins the speckle, but blurs edges into the gap between the modes.
    # A few stray pixels may stand well apart, but explain little beside a true mode.
    enough = max(x.variance if x else 0 for x in splits) / 2
    best = int(np.argmax([x.separation if x and x.variance >= enough else 0 for x in splits]))
    level, values, split = levels[best], tried[best], splits[best]
    if split:
        changed = values.mean(0) >= split.threshold
        centres = [values[:, lit & x].mean(1).tolist() for x in (~changed, changed)]
    else:
        threshold = float(np.clip(np.quantile(values.mean(0), 1 - RARE), LEAST_DB, MOST_DB))
        centres = [[0.0] * len(values), [2 * threshold] * len(values)]
        _log.info(
            "%s: nothing clearly changed in level, so only changes of %.1f dB or more are flagged",
            *(scene.name, threshold),
        )
    share = float(nearer(values, centres).mean())
    reference = ChangeReference(front, level, centres, settings.neighbours)
    if settings.pattern:
        reference = _with_pattern(ground, reference, settings, bool(split))
    return reference, {"centres": centres, "share": share, "clear": bool(split)}


@dataclass(frozen=True)
class Split:
    threshold: float
    separation: float
    variance: float


def two_modes(sizes: Floats) -> Split | None:
    """The best split of the sizes of change into two groups that stand apart, if there is one.

    Otsu's threshold is the highest peak of the variance between the groups. A small change makes
    only a lesser peak, so every peak is tried. Separation is the distance between the groups'
    means, over the sum of their standard deviations.
    """
    x = np.sort(sizes)
    below = np.arange(_FEWEST, len(x) - _FEWEST + 1)
    if not len(below):
        return None
    counts = np.array([below, len(x) - below])
    sums = (np.cumsum(x**power) for power in (1, 2))
    means, squares = (np.array([s[below - 1], s[-1] - s[below - 1]]) / counts for s in sums)
    spread = np.sqrt(np.maximum(squares - means**2, 1e-6)).sum(0)
    gap, middle = means[1] - means[0], means.mean(0)
    peak = (x[below - 1] < middle) & (middle <= x[below])
    apart = peak & (gap >= SEPARATION * spread) & (means[1] >= LEAST_DB)
    if not apart.any():
        return None
    between = counts.prod(0) * (gap / len(x)) ** 2
    best = np.argmax(apart * between)
    return Split(float(middle[best]), float(gap[best] / spread[best]), float(between[best]))


def _on_land(sizes: Floats, lit: NDArray[np.bool_]) -> Split | None:
    """A second mode that is mostly dark on both dates is wind on water, unless it is strong."""
    if not (split := two_modes(sizes[lit])):
        return None
    changed = sizes >= split.threshold
    return split if lit[changed].mean() >= 0.5 or sizes[changed].mean() >= MOST_DB else None


def nearest_mode(decibels: Floats) -> float:
    """The mode that a mean shift reaches from 0 dB; or from the median, if that one is slight."""

    def climbed(mode: float) -> tuple[float, int]:
        near = decibels[:0]
        for reach in np.repeat([2.0, 1.5, 1.0], 5):
            if not len(near := decibels[np.abs(decibels - mode) <= reach]):
                break
            mode = float(near.mean())
        return mode, len(near)

    (nearest, few), (main, many) = climbed(0), climbed(np.sort(decibels)[len(decibels) // 2])
    return nearest if few >= UNCHANGED * (few + many) else main


def _lit(brightness: Floats) -> NDArray[np.bool_]:
    return np.asarray(brightness >= min(LIT, brightness.max()))


def _typical(ground: Ground) -> Floats:
    """Each channel's amplitude on ordinary land, in the ratio that unchanged ground has."""

    def means(scene: Scene, strip: Window) -> Floats:
        block, rim = scene.amplitude(strip.grown(_CALM // 2)), _CALM // 2
        share = np.where(np.isnan(block[0]), np.nan, window_mean(1.0 - np.isnan(block[0]), _CALM))
        sums = np.array([window_mean(np.nan_to_num(x), _CALM) for x in block])
        return np.asarray(sums / share)[:, rim:-rim, rim:-rim]

    sample = ground.sample("Comparing gains", means)
    sample, found = sample[:, :: sample.shape[1] // 100_000 + 1], []
    for after, before in zip(*np.split(np.maximum(sample, 1e-6 * sample.max()), 2), strict=True):
        gain = 1.0
        for _ in range(2):
            # Weighted by itself, the median stays on land however much of the scene is water.
            both = np.sort(after / gain + before) / 2
            typical = both[np.searchsorted(sums := np.cumsum(both), sums[-1] / 2)]
            lit = _lit(np.maximum(after / gain, before) / typical)
            decibels = nearest_mode(20 * np.log10(after[lit] / before[lit]))
            gain = 10 ** (decibels / 20)
        if abs(decibels) > _NOTED_DB:
            _log.info(
                "%s: unchanged ground is %.1f dB %s than before, which is taken as a difference in "
                "gain; for a pair without it, set the model's offsets to 0",
                *(ground.parts[0][0].name, abs(decibels), "darker" if gain < 1 else "brighter"),
            )
        found.append([typical * gain, typical])
    return np.transpose(found).ravel()


def _brightness(cells: Cells, pool: int) -> Floats:
    return np.asarray(np.mean(np.split(cells.means(in_cells(_CALM, pool)), 2), 1).max(0))


def _levels(front: FrontEnd, levels: list[Level], scene: Scene, strip: Window) -> Floats:
    pool = front.pool
    cells = Cells(front, scene, strip, max(levels[-1].footprint, in_cells(_CALM, pool)) // 2)
    planes = [_brightness(cells, pool)[None], *map(cells.changes, levels)]
    return cells.on_grid(np.concatenate(planes))


def _with_pattern(
    ground: Ground, reference: ChangeReference, settings: DetectorSettings, clear: bool
) -> ChangeReference:
    """With the test of pattern, unless the level has a `clear` change that it would only blur."""
    how, centres, pool = reference.difference, reference.centres, reference.front.pool
    grain = next((k for k in (4, 3, 5) if pool % k == 0), pool)
    pattern = Pattern(
        grain, in_cells(SPOT, grain), in_cells(SURROUND, grain, 3), settings.pattern, 0
    )
    reach = pattern.reach(pool)

    def measures(scene: Scene, strip: Window) -> Floats:
        cells = Cells(reference.front, scene, strip, reach + max(how.footprint, _CALM) // 2)
        moved = nearer(cells.changes(how), centres)
        near = maximum_filter(moved, 2 * reach + 1)
        sizes = cells.pattern(pattern)
        return cells.on_grid(np.array([_brightness(cells, pool), moved, near, *sizes]))

    sample = ground.sample("Comparing patterns", measures)
    # The scatter of a mean falls as the root of the number of its terms.
    margin = 1 + (PATTERN_MARGIN - 1) * max(12 * max(grain, 4) / (pattern.window * pool), 1)
    usual = float(np.median(sample[3, _lit(sample[0])]))
    threshold = max(margin * usual, _LEAST_PATTERN_DB)
    found, (moved, near) = unlike(sample[3:], threshold), sample[1:3] == 1
    if clear and np.sum(found & ~near) < np.sum(found & near & ~moved):
        return reference
    _log.info(
        "%s: the pattern changed by %.2f dB or more on %.1f%% of the ground; %.2f dB is usual",
        *(ground.parts[0][0].name, threshold, 100 * np.mean(found), usual),
    )
    return replace(reference, pattern=replace(pattern, threshold=threshold))
