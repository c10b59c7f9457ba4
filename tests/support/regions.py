"""Connected regions by SciPy, and seeded maps to find them in."""

from itertools import groupby

import numpy as np
from scipy import ndimage


def labelled_regions(classes):
    """(class, pixels, top, bottom, left, right) of each region, largest first."""
    found = []
    for value in set(np.unique(classes).tolist()) - {0, 255}:
        labels, _ = ndimage.label(classes == value)
        sizes = np.bincount(labels.ravel())[1:].tolist()
        for size, (y, x) in zip(sizes, ndimage.find_objects(labels), strict=True):
            found.append((value, size, y.start, y.stop, x.start, x.stop))
    return sorted(found, key=lambda region: (-region[1], region))


def random_map(seed):
    """Speckle, a maze near percolation, blobs or cells, of one to three classes, with gaps."""
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 90, 2)
    field = ndimage.gaussian_filter(rng.normal(size=shape), (0, 0, 1, 3)[seed % 4])
    flagged = field >= np.quantile(field, rng.choice([0, 0.3, 0.41, 0.6, 0.9]))
    kinds = ndimage.gaussian_filter(rng.normal(size=shape), seed % 5)
    found = flagged * np.array([1, 254, 2])[np.digitize(kinds, [0, 0.1][: seed % 3])]
    found[rng.random(shape) < rng.choice([0, 0.02])] = 255
    return np.kron(found, np.ones(rng.choice([1, 1, 4], 2))).astype(np.uint8)


def thinned(classes, most):
    """The map without the short runs of each row that has more than `most` runs of deposit."""
    rows = []
    for row in classes.tolist():
        runs, least = [(value, len(list(run))) for value, run in groupby(row)], 1
        while sum(0 < value < 255 and length >= least for value, length in runs) > most:
            least *= 2
        rows.append([value * (length >= least) for value, length in runs for _ in range(length)])
    return np.array(rows, np.uint8)
