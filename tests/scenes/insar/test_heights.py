"""Heights under an interferogram, and the delay that follows them."""

import h5py
import numpy as np
import pytest
from affine import Affine
from pyproj import Transformer

from lapilli.scenes import SceneError
from lapilli.scenes.insar import Patches, open_interferograms, with_heights
from lapilli.scenes.insar.heights import height_delay
from lapilli.scenes.synthetic.interferograms import random_field
from support.files import write_raster

WAVELENGTH = 0.05546576
Y, X = np.indices((150, 150)) - 75.0
GULLIES = random_field(np.random.default_rng(0), 150, 6, 11 / 3)
CONE = 2000 * np.exp(-np.hypot(X, Y) / 40) + 30 * GULLIES / GULLIES.std()
LATS, LONS = 10.05 - 0.001 * np.arange(40), 39.0 + 0.001 * np.arange(50)


def raster(path, values, transform, crs, nodata=None):
    write_raster(path, values, place={"transform": transform, "crs": crs}, nodata=nodata)
    return path


def slope(lons, lats):
    return 1000 + 9000 * (lons - 39) - 4000 * (lats - 10)


@pytest.fixture
def series(tmp_path):
    metres = np.random.default_rng(0).normal(0, 0.01, (3, 40, 50))
    dates, dem = ["2020-01-01", "2020-01-13", "2020-02-06"], slope(LONS, LATS[:, None])
    np.savez(tmp_path / "a.npz", cum_m=metres, dates=dates, lats=LATS, lons=LONS, dem_m=dem)
    return tmp_path / "a.npz"


@pytest.mark.parametrize("fringes", [-4, 0.3, 2])
def test_the_delay_is_found_wrapped_or_not_through_noise_and_sea(fringes):
    rng, sea = np.random.default_rng(1), X < -50
    heights = np.where(sea, 0, CONE)
    delay = fringes * heights / 1000
    cycles = np.where(sea, rng.random(X.shape), delay + rng.normal(0, 0.08, X.shape))
    cycles[60:70] = np.nan
    for given in (cycles, cycles % 1):
        np.testing.assert_allclose(height_delay(given, heights, WAVELENGTH), delay, atol=0.12)


def test_most_of_a_source_under_the_cone_is_left():
    source = 4 * (1 + (X**2 + Y**2) / 30**2) ** -1.5
    assert np.corrcoef(source.ravel(), CONE.ravel())[0, 1] > 0.95
    assert np.ptp(height_delay(source, CONE, WAVELENGTH)) < np.ptp(source) / 4


def test_a_void_leaves_no_step_and_no_heights_no_delay():
    holed = np.where(np.hypot(X - 20, Y) < 12, np.nan, CONE)
    left = CONE / 500 - height_delay(CONE / 500, holed, WAVELENGTH)
    assert np.abs(np.diff(left)).max() < 0.15 and np.abs(left[np.isfinite(holed)]).max() < 0.03
    for heights in (np.nan * CONE, 0 * CONE + 100):
        assert not height_delay(CONE / 500, heights, WAVELENGTH).any()


def test_a_series_is_its_interferograms_and_may_carry_its_heights(series):
    patches = with_heights(open_interferograms(series), series)
    assert isinstance(patches, Patches) and str(patches.dates[-1]) == "2020-02-06"
    moved = np.diff(np.load(series)["cum_m"], axis=0)
    np.testing.assert_allclose([patches[0], patches[1]], moved * -2 / WAVELENGTH)
    np.testing.assert_allclose(patches.heights(1, patches.grid.whole), slope(LONS, LATS[:, None]))


@pytest.mark.parametrize("metres", [20, 100, 500])
def test_heights_on_another_grid_are_interpolated(series, tmp_path, metres):
    place = Affine(metres, 0, 497_000, 0, -metres, 1_114_000)
    rows, columns = np.indices((12_000 // metres,) * 2) + 0.5
    lons, lats = Transformer.from_crs(32637, 4326, always_xy=True).transform(
        *place @ (columns, rows)
    )
    dem = np.where(lons > 39.04, -32768, slope(lons, lats)).round().astype(np.int16)
    path = raster(tmp_path / "n10e039.tif", dem, place, "EPSG:32637", -32768)
    np.savez(tmp_path / "stack.npz", phase=np.ones((2, 40, 50)), lats=LATS, lons=LONS)
    source = series if metres == 100 else tmp_path / "stack.npz"
    patches = with_heights(open_interferograms(source), path)
    found = patches.heights(0, patches.grid.whole)
    np.testing.assert_allclose(found[:, :34], slope(LONS[:34], LATS[:, None]), atol=0.8)
    assert np.isnan(found[:, 44:]).all()


def test_each_patch_may_have_its_own_heights(tmp_path):
    stack = np.arange(3)[:, None, None] + np.zeros((3, 8, 9))
    np.save(tmp_path / "dems.npy", stack)
    with h5py.File(tmp_path / "geometry.h5", "w") as file:
        file.update(height=stack, slope=stack + 7)
    patches = Patches("patches", stack, np.copy, wrapped=True)
    for dem in (stack, tmp_path / "dems.npy", tmp_path / "geometry.h5"):
        assert (with_heights(patches, dem).heights(2, patches.grid.whole) == 2).all()


def test_wrong_heights_are_refused(series, tmp_path):
    far = raster(tmp_path / "far.tif", np.ones((9, 9)), Affine(0.1, 0, 5, 0, -0.1, 5), "EPSG:4326")
    np.savez(tmp_path / "b.npz", phase=np.ones((40, 50)))
    for dem, cause in (
        (far, "wholly outside"),
        (np.ones((5, 5)), "give heights on the same grid"),
        (np.ones((3, 40, 50)), "3 planes of heights for 2"),
        (tmp_path / "b.npz", "holds phase, and no heights"),
        (tmp_path / "none.tif", "no such file"),
    ):
        with pytest.raises(SceneError, match=cause):
            with_heights(open_interferograms(series), dem)
