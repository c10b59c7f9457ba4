"""Range-Doppler geometry: where the ground is in the image, and how much of it is lit."""

import io
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import SceneError
from ..grid import Floats
from .safe import MOST_XML_BYTES, Polarisation, parse_xml, parsing, text

_SECOND = np.timedelta64(10**9, "ns")
_ORBIT_MARGIN = 60
"""Seconds of a precise orbit on each side of the image, which one polynomial follows well."""


class Sighting(NamedTuple):
    """For each facet of the ground: its place in the image, in pixels from the first one's centre.

    `lit` is its area across the beam, over that of one pixel in the slant plane.
    """

    line: Floats
    pixel: Floats
    lit: Floats


class Geometry:
    def __init__(self, channel: Polarisation, orbit: Path | None = None) -> None:
        try:
            import xarray_sentinel.sentinel1 as reader
            from sarsen.orbit import OrbitPolyfitInterpolator
        except ImportError as error:
            raise SceneError(
                "terrain correction needs sarsen; run `pip install 'lapilli[grd]'`"
            ) from error

        annotation: Any = io.BytesIO(channel.annotation_bytes)
        self._start = np.datetime64(channel.about("productFirstLineUtcTime"), "ns")
        self._interval = float(channel.about("azimuthTimeInterval"))
        self.spacing = float(channel.about("rangePixelSpacing"))
        if orbit:
            position = _precise(orbit, channel, self._start, self._interval * channel.grid.rows)
        else:
            position = reader.open_orbit_dataset(annotation).position
        self._orbit = OrbitPolyfitInterpolator.from_position(position)
        annotation.seek(0)
        conversion = reader.open_coordinate_conversion_dataset(annotation)
        self._times = self._seconds(conversion.azimuth_time.values)
        self._polynomials = conversion.grsrCoefficients.values
        self._ground = np.linspace(-0.1, 1.1, 4000) * channel.grid.columns
        # A line is not quite at one zero-Doppler time, since the satellite moves during an echo.
        times = self._seconds(np.array(channel.points("azimuthTime"), "datetime64[ns]"))
        lines, delays = (np.array(channel.points(key), float) for key in ("line", "slantRangeTime"))
        slant = delays * 299_792_458 / 2
        self._skew = np.polyfit(slant, times - lines * self._interval, 1)

    def _seconds(self, times: Any) -> Floats:
        return np.asarray((times - self._start) / _SECOND)

    def sight(self, points: Floats) -> Sighting:
        """`points` are a lattice of Earth-centred coordinates, as (3, rows, columns)."""
        import xarray as xr
        from sarsen import geocoding, radiometry

        axes = {
            name: np.arange(n) for name, n in zip(("axis", "y", "x"), points.shape, strict=True)
        }
        ground = xr.DataArray(points, axes, tuple(axes))
        middle = ground[:, points.shape[1] // 2, points.shape[2] // 2]
        guess, offset, velocity = geocoding.backward_geocode_simple(middle, self._orbit)
        seen = geocoding.backward_geocode(ground, self._orbit, float(guess))
        beam = seen.dem_distance.transpose(*axes)
        slant = np.linalg.norm(beam.values, axis=0)
        across = radiometry.compute_gamma_area(ground, beam / slant).transpose("y", "x").values
        seconds = self._seconds(seen.azimuth_time.transpose("y", "x").values)
        pixel, stretch = self._pixels(seconds, slant)
        # The beam sweeps the ground more slowly than the satellite flies.
        pull = float((offset * self._orbit.acceleration_from_orbit_time(guess)).sum())
        speed = float(np.linalg.norm(velocity))
        along = (speed - pull / speed) * self._interval
        line = (seconds - np.polyval(self._skew, slant)) / self._interval
        return Sighting(line, pixel, across * stretch / along)

    def _pixels(self, seconds: Floats, slant: Floats) -> tuple[Floats, Floats]:
        """The pixel, and pixels to a metre of slant range, by the polynomial nearest in time."""
        nearest = np.interp(seconds, self._times, range(len(self._times))).round().astype(np.intp)
        pixel, stretch = np.empty_like(slant), np.empty_like(slant)
        for k in range(nearest.min(), nearest.max() + 1):
            # The polynomial from slant to ground range is pixels off in early products, so this
            # inverts the one that the image was made by.
            ranges = np.polynomial.polynomial.polyval(
                self._ground * self.spacing, self._polynomials[k]
            )
            chosen = nearest == k
            pixel[chosen] = np.interp(slant[chosen], ranges, self._ground)
            stretch[chosen] = np.interp(slant[chosen], ranges, np.gradient(self._ground, ranges))
        return pixel, stretch


def _precise(path: Path, channel: Polarisation, start: np.datetime64, seconds: float) -> Any:
    """The positions in an `.EOF` orbit file, around the time of the image."""
    import xarray as xr

    if not path.is_file() or path.stat().st_size > MOST_XML_BYTES:
        raise SceneError(f"{path}: is no orbit file; give a POEORB or RESORB .EOF file")
    with parsing(path):
        root = parse_xml(path.read_bytes(), path)
        vectors = root.findall(".//{*}OSV")
        stamps = [text(vector, "{*}UTC").removeprefix("UTC=") for vector in vectors]
        times = np.array(stamps, "datetime64[ns]")
        offsets = (times - start) / _SECOND
        near = np.flatnonzero((offsets >= -_ORBIT_MARGIN) & (offsets <= seconds + _ORBIT_MARGIN))
        places = [[float(text(vectors[k], "{*}" + axis)) for k in near] for axis in "XYZ"]
    mission, wanted = root.findtext(".//{*}Mission"), text(channel.annotation, ".//missionId")
    if mission and mission.strip()[-1:].upper() != wanted[-1]:
        raise SceneError(f"{path}: is of {mission}, and the product of {wanted}; give that one's")
    if len(near) < 6 or offsets[near].min() > 0 or offsets[near].max() < seconds:
        raise SceneError(
            f"{path}: does not cover {start.astype('datetime64[s]')}; give the orbit of that day"
        )
    return xr.DataArray(places, {"axis": [0, 1, 2], "azimuth_time": times[near]})
