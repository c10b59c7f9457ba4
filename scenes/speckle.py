"""The Refined Lee filter (Lee 1981), which the published method runs before all else."""

from __future__ import annotations

import numpy as np

from .grid import Floats
from .scene import Scene

_HALO = 3
_NORMALS = ((0, 1), (1, 0), (1, 1), (1, -1))


def refined_lee(scene: Scene, looks: float) -> Scene:
    """The scene with 7 x 7 Refined Lee applied to its power."""
    return scene.filtered(lambda block: np.sqrt([_filter(a**2, looks) for a in block]), _HALO)


def _filter(power: Floats, looks: float) -> Floats:
    """Average over the half of the window that lies on the pixel's side of the strongest edge."""
    from scipy.ndimage import correlate

    present = np.isfinite(power).astype(np.float64)
    filled = np.where(present, power, 0)

    def near(values: Floats, dy: int = 0, dx: int = 0) -> Floats:
        return values[_HALO + dy : -_HALO + dy, _HALO + dx : -_HALO + dx]

    def local(values: Floats, mask: np.ndarray) -> Floats:
        weights = mask.astype(np.float64)
        with np.errstate(invalid="ignore"):
            return np.asarray(correlate(values, weights) / correlate(present, weights))

    small = local(filled, np.ones((3, 3)))
    centre = near(small)
    means = {
        (i, j): np.where(np.isnan(block := near(small, 2 * i, 2 * j)), centre, block)
        for i in (-1, 0, 1)
        for j in (-1, 0, 1)
    }
    gradients = [
        np.abs(sum(np.sign(i * ny + j * nx) * mean for (i, j), mean in means.items()))
        for ny, nx in _NORMALS
    ]
    edge = np.argmax(np.nan_to_num(gradients), 0)
    rows, columns = np.mgrid[-_HALO : _HALO + 1, -_HALO : _HALO + 1]
    mean, square = np.zeros_like(centre), np.zeros_like(centre)
    for k, (ny, nx) in enumerate(_NORMALS):
        ahead = np.abs(means[ny, nx] - centre) <= np.abs(means[-ny, -nx] - centre)
        for side, chosen in ((1, ahead), (-1, ~ahead)):
            half = side * (rows * ny + columns * nx) >= 0
            np.copyto(mean, near(local(filled, half)), where=chosen & (edge == k))
            np.copyto(square, near(local(filled**2, half)), where=chosen & (edge == k))
    variance = square - mean**2
    signal = np.maximum(variance - mean**2 / looks, 0) / (1 + 1 / looks)
    weight = np.divide(signal, variance, out=np.zeros_like(mean), where=variance > 0)
    return mean + weight * (near(power) - mean)
