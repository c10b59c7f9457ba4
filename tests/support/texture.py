"""GLCM properties by scikit-image, one window at a time."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from skimage.feature import graycomatrix, graycoprops


def skimage_property(grey, name, offset, side=5):
    distance, angle = np.hypot(*offset), np.arctan2(*offset)
    return skimage_properties(grey, [name], [angle], side, distance)[name][0]


def skimage_properties(grey, names, angles, side=5, distance=1):
    """For each name, (angles, rows, columns), with reflected borders."""
    windows = sliding_window_view(np.pad(grey.astype(np.uint8), side // 2, "reflect"), (side, side))
    found = {name: np.empty((len(angles), *grey.shape)) for name in names}
    for y, x in np.ndindex(grey.shape):
        matrix = graycomatrix(
            windows[y, x].copy(), [distance], angles, int(grey.max()) + 1, True, True
        )
        for name in names:
            found[name][:, y, x] = graycoprops(matrix, "ASM" if name == "asm" else name)[0]
    return found
