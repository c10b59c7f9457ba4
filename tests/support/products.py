"""A real product's metadata with a measurement of our own, worked out from its XML alone."""

import shutil
import zipfile
from xml.etree import ElementTree

import numpy as np
import pyproj
import rasterio
from affine import Affine

from .files import write_raster


def numbers(element, name):
    return np.array(element.findtext(name).split(), float)


def lookup(vectors, name, rows, columns):
    across = [np.interp(columns, numbers(v, "pixel"), numbers(v, name)) for v in vectors]
    lines = [float(vector.findtext("line")) for vector in vectors]
    return np.array([np.interp(rows, lines, column) for column in np.transpose(across)]).T


class Safe:
    def __init__(self, data, date, folder):
        (source,) = (data / "s1-grd").glob(f"S1*_{date}*")
        if source.is_dir():
            shutil.copytree(source, folder / source.name, copy_function=shutil.copyfile)
        else:
            with zipfile.ZipFile(source) as archive:
                archive.extractall(folder)
        (self.path,) = folder.glob("*.SAFE")
        annotation = self.xml("annotation/s1*-vv-*.xml")
        self.points = [
            {part.tag: float(part.text) for part in point if part.tag != "azimuthTime"}
            for point in annotation.iter("geolocationGridPoint")
        ]
        self.shape = [int(annotation.findtext(f".//numberOf{n}")) for n in ("Lines", "Samples")]

    def xml(self, pattern):
        return ElementTree.parse(next(self.path.glob(pattern))).getroot()

    def noise(self, band, rows, columns):
        root = self.xml(f"annotation/calibration/noise-*-{band}-*.xml")
        if old := list(root.iter("noiseVector")):
            return lookup(old, "noiseLut", rows, columns)
        noise = lookup(list(root.iter("noiseRangeVector")), "noiseRangeLut", rows, columns)
        for block in root.iter("noiseAzimuthVector"):
            gain = np.interp(rows, numbers(block, "line"), numbers(block, "noiseAzimuthLut"))
            down, across = (
                (x >= numbers(block, f"first{name}")) & (x <= numbers(block, f"last{name}"))
                for x, name in ((rows, "AzimuthLine"), (columns, "RangeSample"))
            )
            noise *= np.where(np.outer(down, across), gain[:, None], 1)
        return noise

    def measure(self, band, point, gamma0, change=None, noise_factor=1, reach=400):
        """Write level ground of `gamma0` round a point of the grid, with the product's noise."""
        rows, columns = (
            np.arange(max(point[key] - reach, 0), min(point[key] + reach, size), dtype=int)
            for key, size in zip(("line", "pixel"), self.shape, strict=True)
        )
        vectors = self.xml(f"annotation/calibration/calibration-*-{band}-*.xml")
        gain = lookup(list(vectors.iter("calibrationVector")), "gamma", rows, columns)
        counts = np.sqrt(gamma0 * gain**2 + noise_factor * self.noise(band, rows, columns))
        counts = np.floor(counts + np.random.default_rng(0).random(counts.shape))
        if change:
            change(counts)
        name = next(self.path.glob(f"annotation/s1*-{band}-*.xml")).with_suffix(".tiff").name
        size = {"height": self.shape[0], "width": self.shape[1], "count": 1, "dtype": "uint16"}
        layout = {"tiled": True, "sparse_ok": True, "transform": Affine.scale(2)}
        (self.path / "measurement").chmod(0o755)
        with rasterio.open(
            self.path / "measurement" / name, "w", "GTiff", **size, **layout
        ) as file:
            window = ((rows[0], rows[-1] + 1), (columns[0], columns[-1] + 1))
            file.write(counts.astype("uint16"), 1, window=window)


def write_dem(path, point, heights, crs="EPSG:4979"):
    """`heights(east, north)` takes metres from the point."""
    corner = Affine(3e-4, 0, point["longitude"] - 0.03, 0, -3e-4, point["latitude"] + 0.03)
    local = pyproj.Proj(proj="aeqd", lon_0=point["longitude"], lat_0=point["latitude"])
    east, north = local(*corner @ tuple(np.mgrid[0.5:200, 0.5:200][::-1]))
    return write_raster(
        path, heights(east, north) + 0 * east, place={"crs": crs, "transform": corner}
    )


def area_round(point, degrees=0.012):
    return ",".join(str(point[k] + s * degrees) for s in (-1, 1) for k in ("longitude", "latitude"))
