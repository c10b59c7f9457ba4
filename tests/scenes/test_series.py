"""One time series, in each form that people have."""

from datetime import date

import h5py
import numpy as np
import pytest
from affine import Affine

from lapilli.scenes import SceneError
from lapilli.scenes.insar import open_series
from support.files import write_raster

DATES = ["20210104", "20210116", "20210305", "20210317"]
METRES = np.random.default_rng(0).normal(0, 0.01, (4, 6, 8))
METRES[0], METRES[3, 2, 3:5] = 0, np.nan
PLACE = {"crs": "EPSG:4326", "transform": Affine(0.001, 0, 40, 0, -0.001, 13)}


def npz(path):
    lats, lons = 12.9995 - np.arange(6) / 1000, 40.0005 + np.arange(8) / 1000
    dates = np.array([date.fromisoformat(day) for day in DATES], "datetime64[ns]")
    np.savez(path / "a.npz", cum_mm=METRES[::-1] * 1000, dates=dates[::-1], lats=lats, lons=lons)
    return path / "a.npz"


def licsbas(path):
    corner = {"corner_lat": 12.9995, "corner_lon": 40.0005, "post_lat": -0.001, "post_lon": 0.001}
    with h5py.File(path / "cum.h5", "w") as file:
        file.update({"cum": METRES * 1000, "imdates": np.array(DATES, np.int32), **corner})
    return path / "cum.h5"


def mintpy(path):
    with h5py.File(path / "timeseries.h5", "w") as file:
        file.update({"timeseries": np.nan_to_num(METRES) * 100, "date": np.array(DATES, "S8")})
        place = {"X_FIRST": "40", "Y_FIRST": "13", "X_STEP": "0.001", "Y_STEP": "-0.001"}
        file.attrs.update(UNIT="cm", **place)
    return path / "timeseries.h5"


def cumulative(path):
    for day, plane in zip(DATES, METRES, strict=True):
        name = f"é {day[:4]}-{day[4:6]}-{day[6:]}_mm.TIF"
        write_raster(path / name, np.nan_to_num(plane * 1000, nan=-9999), place=PLACE)
    return path


def licsar(path):
    for a, b in ((0, 1), (1, 2), (0, 2), (2, 3), (1, 3)):
        (folder := path / f"{DATES[a]}_{DATES[b]}").mkdir()
        phase = np.nan_to_num(7 * b - (METRES[b] - METRES[a]) * 4 * np.pi / 0.05546576)
        write_raster(folder / f"{folder.name}.geo.unw.tif", phase, place=PLACE)
        write_raster(folder / f"{folder.name}.geo.cc.tif", phase * 0, place=PLACE)
    return path


@pytest.mark.parametrize("form", [npz, licsbas, mintpy, cumulative, licsar])
def test_each_form_gives_the_same_series(form, tmp_path):
    series = open_series(form(tmp_path))
    assert [f"{day:%Y%m%d}" for day in series.dates] == DATES
    assert series.grid.transform.almost_equals(PLACE["transform"], 1e-9) and series.grid.located
    for k, expected in enumerate(METRES):
        found = series.read(k)
        np.testing.assert_allclose(found - found[0, 0], expected - expected[0, 0], atol=1e-7)


def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path):
    np.savez(tmp_path / "twice.npz", cum_m=METRES, dates=DATES[:3] + DATES[:1])
    np.savez(tmp_path / "short.npz", cum_m=METRES, dates=DATES[:3])
    np.savez(tmp_path / "text.npz", cum_m=METRES, dates=["4 Jan"] * 4)
    (tmp_path / "cut.h5").write_bytes(licsbas(tmp_path).read_bytes()[:99])
    pairs = [write_raster(tmp_path / f"{DATES[k]}_{DATES[k + 1]}.tif", METRES[1]) for k in (0, 2)]
    for path, units, cause in [
        (tmp_path / "twice.npz", None, "has 2021-01-04 twice"),
        (tmp_path / "short.npz", None, "has 3 dates"),
        (tmp_path / "text.npz", None, "'4 Jan' is not a date"),
        (tmp_path / "cut.h5", None, "not HDF5"),
        (tmp_path / "cum.h5", "feet", "'feet' is unknown"),
        (pairs[0], None, "nothing says what its units are"),
        (pairs, "m", "no interferogram ends on 2021-03-05"),
    ]:
        with pytest.raises(SceneError, match=cause):
            open_series(path, units)
