import numpy as np
import pytest
from affine import Affine

from lapilli.scenes import Scene, SceneError, Window, open_scene
from support.files import UTM, write_raster

BANDS = ("vv", "vh")
POWER = np.random.default_rng(0).gamma(4, [[[0.04]], [[0.008]]], (2, 12, 15))
DB = 10 * np.log10(POWER)


def power(*arguments, **options):
    return open_scene(*arguments, **options).amplitude() ** 2


@pytest.mark.parametrize(
    ("values", "file", "options"),
    [
        (DB, {}, {}),
        (DB, {}, {"expected_units": "power"}),
        (POWER, {}, {"units": "power"}),
        (POWER, {}, {"expected_units": "power"}),
        (POWER, {"tags": {"UNITS": "intensity"}}, {"expected_units": "db"}),
        (POWER**0.5, {}, {"units": "amplitude", "expected_units": "power"}),
        (POWER**0.5, {"descriptions": ("Amplitude_VV", "Amplitude_VH")}, {}),
        (np.round((DB + 60) * 1000).astype("uint16"), {"rescale": (0.001, -60)}, {}),
        (DB[::-1], {"descriptions": ("Gamma0_VH_db", "Gamma0_VV_db")}, {}),
        (DB[::-1], {"descriptions": ("HV", "HH")}, {}),
    ],
)
def test_each_form_gives_the_same_backscatter(tmp_path, values, file, options):
    path = write_raster(tmp_path / "scene.tif", values, **file)
    np.testing.assert_allclose(power(path, BANDS, **options), POWER, 2e-4)


def test_a_file_a_band_is_matched_by_name(tmp_path):
    paths = [write_raster(tmp_path / f"s1_{name}.tif", DB[k]) for k, name in ((1, "VH"), (0, "VV"))]
    np.testing.assert_allclose(power(paths, BANDS), POWER)


@pytest.mark.parametrize(
    ("fill", "tag"),
    [(np.nan, None), (-np.inf, None), (-9999, None), (-32768, None), (0, None), (7, 7)],
)
def test_each_spelling_of_no_data(tmp_path, fill, tag):
    values = DB.copy()
    values[1, :, :3] = fill
    found = power(write_raster(tmp_path / "scene.tif", values, nodata=tag), BANDS)
    assert np.isnan(found[:, :, :3]).all()
    np.testing.assert_allclose(found[:, :, 3:], POWER[:, :, 3:])


@pytest.mark.parametrize(("dtype", "zero"), [("uint8", 0), ("uint16", np.nan)])
def test_zero_is_dark_in_8_bits_and_missing_in_a_grd(tmp_path, dtype, zero):
    path = write_raster(tmp_path / "scene.tif", np.array([[0, 9, 200]], dtype))
    np.testing.assert_array_equal(
        open_scene(path, units="amplitude").amplitude(), [[[zero, 9, 200]]]
    )


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (DB, {"units": "power"}, "negative, so not power; use units of db"),
        (POWER * 1e4, {"units": "db"}, "too large for db"),
        (POWER, {}, "power or amplitude; give --units"),
        (POWER, {"expected_units": "db"}, "power or amplitude; give --units"),
        (DB[0], {}, "has no VH band"),
        (DB.astype("complex64"), {}, "complex samples"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(tmp_path, values, options, message):
    with pytest.raises(SceneError, match=rf"scene\.tif: .*{message}"):
        open_scene(write_raster(tmp_path / "scene.tif", values), BANDS, **options)


def test_an_earlier_image_is_put_on_the_grid(tmp_path):
    moved = {**UTM, "transform": UTM["transform"] @ Affine.translation(2, 0)}
    before = write_raster(tmp_path / "before.tif", DB[0, :, 2:], place=moved)
    found = power(write_raster(tmp_path / "after.tif", DB[1]), ["vv"], before=before)
    assert np.isnan(found[:, :, :2]).all()
    np.testing.assert_allclose(found[:, :, 2:], POWER[::-1, :, 2:])


@pytest.mark.parametrize("margin", [1, 5, 40])
def test_the_edge_is_reflected_as_numpy_does(margin):
    scene = Scene.from_amplitude(POWER, BANDS)
    padded = np.pad(POWER, [(0, 0), (margin, margin), (margin, margin)], "reflect")
    np.testing.assert_array_equal(scene.amplitude(scene.grid.whole.grown(margin)), padded)
    corner = scene.amplitude(Window(-margin, 2, 3, 6))
    np.testing.assert_array_equal(corner, padded[:, : margin + 2, margin + 3 : margin + 6])
