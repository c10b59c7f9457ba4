"""A generated volcano in VV and VH, for the demo and for tests. It is no stand-in for real data."""

from dataclasses import dataclass

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from ..grid import Floats, Grid

CLASSES = ("background", "lava", "pdc")
LOOKS = 4.4
_PIXEL = 10.0

# Mean VV and VH in dB; how far patches stray from that mean; the roughness from pixel to pixel.
# As in real scenes, deposits are darker than vegetation in VH and little different in VV, PDC is
# smoother than lava, and bare ground lies between the two.
_COVERS = {
    "vegetation": (-8.2, -14.4, 0.9, 0.9),
    "bare": (-10.0, -17.6, 1.3, 1.5),
    "lava": (-8.6, -17.6, 1.1, 2.3),
    "pdc": (-10.3, -19.4, 1.1, 0.5),
}


@dataclass(frozen=True, eq=False)
class Volcano:
    """`power` is linear gamma0 as (2, rows, columns), NaN for no data. `labels` index `CLASSES`."""

    power: Floats
    labels: NDArray[np.uint8]
    elevation: Floats
    grid: Grid


def generate_volcano(
    seed: int, rows: int = 768, columns: int = 768, quiet: bool = False
) -> Volcano:
    """A cone with lava flows and pyroclastic density currents (PDC) on it, unless it is `quiet`."""
    rng = np.random.default_rng(seed)
    shape, size = (rows, columns), min(rows, columns)
    y, x = np.indices(shape)
    vent = np.array(shape) * rng.uniform(0.45, 0.55, 2)
    distance = np.hypot(y - vent[0], x - vent[1]) / size
    relief = 0.7 * _field(rng, shape, size / 14) + 0.2 * _field(rng, shape, size / 45)
    elevation = size * (3.0 * np.exp(-distance / 0.4) + 0.12 * np.minimum(distance * 5, 1) * relief)

    labels = np.zeros(shape, np.uint8)
    bearings = rng.uniform(0, 2 * np.pi) + np.arange(6) * np.pi / 3 + rng.normal(0, 0.12, 6)
    for k, bearing in enumerate(() if quiet else bearings):
        # Lava follows the slope closely. A PDC has momentum, so it runs straighter and fans out.
        kind, inertia, fan = (2, 0.97, 0.16) if k % 2 else (1, 0.75, 0.07)
        labels[_flow(rng, elevation, vent, bearing, inertia, fan)] = kind

    bare = _field(rng, shape, size / 30) + 4 * np.maximum(0.22 - distance, 0) / 0.22 > 1.0
    covers = [(labels == 0) & ~bare, (labels == 0) & bare, labels == 1, labels == 2]
    slope = np.gradient(elevation, _PIXEL, axis=1)
    decibels = np.stack([1.2 * slope, 1.0 * slope])  # what terrain flattening leaves behind
    for cover, (vv, vh, patchy, rough) in zip(covers, _COVERS.values(), strict=True):
        common = patchy * _field(rng, shape, 14) + rough * _field(rng, shape, 1.1)
        share = gaussian_filter(cover.astype(np.float64), 1.0)
        for band, level in zip(decibels, (vv, vh), strict=True):
            band += share * (level + common + 0.5 * patchy * _field(rng, shape, 10))
    power = 10 ** (decibels / 10) * np.stack([speckle(rng, shape) for _ in range(2)])
    power[:, x < 0.04 * (rows - y) - 4] = np.nan  # the slanted edge of a swath

    transform = Affine(_PIXEL, 0, 400_000 + 30_000 * (seed % 10), 0, -_PIXEL, 1_000_000)
    return Volcano(power, labels, elevation, Grid(rows, columns, transform, "EPSG:32633"))


def speckle(rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
    """Unit-mean speckle of `LOOKS` looks, with a resolution of about two pixels."""
    # Four full looks and a part w of a fifth: (4 + w) ** 2 / (4 + w ** 2) = LOOKS.
    part = min(np.roots([1 - LOOKS, 8, 16 - 4 * LOOKS]))
    weights = np.array([1, 1, 1, 1, part]) / (4 + part)
    looks = [(_field(rng, shape, 0.8) ** 2 + _field(rng, shape, 0.8) ** 2) / 2 for _ in weights]
    return np.tensordot(weights, looks, 1)


def _field(rng: np.random.Generator, shape: tuple[int, int], length: float) -> Floats:
    """Unit-variance Gaussian noise, correlated over `length` pixels."""
    down, across = np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1])
    response = np.exp(-2 * (np.pi * length) ** 2 * (down**2 + across**2))
    field = np.fft.irfft2(np.fft.rfft2(rng.standard_normal(shape)) * response, shape)
    return np.asarray((field - field.mean()) / field.std())


def _flow(
    rng: np.random.Generator,
    elevation: Floats,
    vent: Floats,
    bearing: float,
    inertia: float,
    fan: float,
) -> NDArray[np.bool_]:
    """The ground covered by parcels that leave the vent and run downhill."""
    size, parcels = min(elevation.shape), 90
    angles = rng.normal(bearing, fan, parcels)
    heading = np.stack([np.sin(angles), np.cos(angles)])
    place = vent[:, None] + heading * size * 0.03
    reach = size * rng.uniform(0.36, 0.5) * rng.uniform(0.55, 1, parcels)
    downhill = -np.array(np.gradient(elevation))
    downhill /= np.linalg.norm(downhill, axis=0) + 1e-9
    visits = np.zeros(elevation.shape)
    for step in range(int(reach.max())):
        row, column = np.clip(place.T, 0, np.array(elevation.shape) - 1).T.astype(int)
        np.add.at(visits, (row, column), step < reach)
        pull = downhill[:, row, column] + rng.normal(0, 0.9, heading.shape)
        heading = inertia * heading + (1 - inertia) * pull
        heading /= np.linalg.norm(heading, axis=0)
        place += heading
    return np.asarray(gaussian_filter(visits, 3.0) > 0.12)
