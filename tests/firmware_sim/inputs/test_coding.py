"""The quick way to words is held to the plain one, through amplitudes in float64."""

import numpy as np
import pytest
import rasterio
from affine import Affine

from lapilli.edge import Sensor
from lapilli.firmware_sim.inputs import coding
from lapilli.firmware_sim.inputs.words import SceneWords
from lapilli.scenes import Window, open_scene
from lapilli.scenes.files.stated import Stated
from lapilli.scenes.raster import datasets
from support.files import UTM, write_raster

SHAPE, GAIN = (2, 70, 90), 10640.586
POWER = np.random.default_rng(0).gamma(4, [[[0.04]], [[0.008]]], SHAPE)
DB = 10 * np.log10(POWER)
ODD = [np.nan, np.inf, -np.inf, 0, -0.0, -1, -99, -98.99999, -999, -9999, -9999.001, -32768, 1e-45]
ODD += [1e30, 1.1e30, -3.4028235e38, 3.4028235e38, 7, 7.0000005, 255, 900, 1e7, -50, -50.000004]
TILES = {"tiled": True, "blockxsize": 32, "blockysize": 32, "compress": "deflate"}


def spoilt(values, dtype):
    """With a border of zeros, scattered ones, and whatever else the type can hold."""
    rng, values = np.random.default_rng(1), values.astype(dtype)
    whole = values.dtype.kind != "f"
    odd = [0, 1, 7, np.iinfo(dtype).min, np.iinfo(dtype).max] if whole else ODD
    for value in [*odd, *[-9999] * (values.dtype.kind == "i")]:
        values[tuple(rng.integers(n, size=3) for n in SHAPE)] = value
    values[0, 20:60, :5] = values[1, 30:50, 40:60] = 0
    return values


def check(scene, gain=GAIN):
    sensor = Sensor(("vv", "vh"), gain, before=len(scene.channels) > 2)
    quick, whole = SceneWords(sensor, scene), scene.grid.whole
    for window in (whole.grown(9), Window(25, 41, 3, 50), Window(-200, 3, 95, 300)):
        np.testing.assert_array_equal(quick.words(window), sensor.words(scene.amplitude(window)))
    assert 0.3 < np.mean(quick.words(whole) > 0) < 1


@pytest.mark.parametrize("tag", [None, 0, 7, -50, -99, -9999, np.nan, -3.4028234663852886e38])
@pytest.mark.parametrize(("values", "units"), [(DB, "db"), (POWER, "power"), (POWER, "amplitude")])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_floats(tmp_path, dtype, values, units, tag):
    stored = spoilt(values, dtype)
    stored[np.isfinite(stored) & (stored < -1) & (units != "db")] *= -1  # or they pass for db
    stored[0, 0, :3] = -1, -99, -9999 if tag == -9999 else -0.01
    path = write_raster(tmp_path / "a.tif", stored, nodata=tag, **TILES)
    check(open_scene(path, ("vv", "vh"), units=units))


@pytest.mark.parametrize("tag", [None, 0, 7, 7.5])
@pytest.mark.parametrize(
    ("values", "dtype", "units", "rescale", "gain"),
    [
        (POWER**0.5 * 900, "uint16", "amplitude", None, 1),
        (POWER**0.5 * 900, "uint16", "amplitude", None, 13.7),
        (POWER**0.5 * GAIN, "uint16", "amplitude", (1 / GAIN, 0), GAIN),
        (POWER * 300, "uint8", "power", None, 2000),
        (DB, "int16", "db", None, GAIN),
        (DB * 100, "int16", "db", (0.01, 0), GAIN),
        (DB * 100, "float32", "db", (0.01, 0), GAIN),
        (POWER * 1e9, "uint32", "power", None, 0.3),
    ],
)
def test_whole_numbers(tmp_path, values, dtype, units, rescale, gain, tag):
    path = write_raster(tmp_path / "a.tif", spoilt(values, dtype), rescale=rescale, nodata=tag)
    check(open_scene(path, ("vv", "vh"), units=units), gain)


@pytest.mark.parametrize("gain", [0.01, GAIN, 3e7])
@pytest.mark.parametrize("units", ["db", "power", "amplitude"])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_floats_on_either_side_of_every_step_between_words(tmp_path, dtype, units, gain):
    steps = (np.arange(2**16) + 0.5) / gain
    near = {"db": 20 * np.log10(steps), "power": steps**2, "amplitude": steps}[units].astype(dtype)
    stored = near + np.arange(-2, 3, dtype="f4")[:, None] * np.spacing(near)
    padded = np.concatenate([np.full((6, 2**16), 0.5, "f4"), stored])  # a median that passes
    scene = open_scene(write_raster(tmp_path / "a.tif", padded), ("vv",), units=units)
    sensor = Sensor(("vv",), gain)
    found = SceneWords(sensor, scene).words(scene.grid.whole)
    np.testing.assert_array_equal(found, sensor.words(scene.amplitude()))


@pytest.mark.parametrize("no_data", [0, 7, np.nan])
@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_a_stated_no_data_value(tmp_path, dtype, no_data):
    stored = spoilt(POWER * 300, "uint8").astype(dtype)
    stored[0, 0, 0] = np.nan if dtype == "float32" else 7
    path = write_raster(tmp_path / "a.tif", stored, nodata=255)
    scene = open_scene(path, ("vv", "vh"), units="power", stated=Stated(no_data=no_data))
    sensor = Sensor(("vv", "vh"), 2000)
    found = SceneWords(sensor, scene).words(scene.grid.whole)
    np.testing.assert_array_equal(found, sensor.words(scene.amplitude()))


def test_floats_with_no_compiler(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setattr(coding, "_converter", coding._converter.__wrapped__)
    check(open_scene(write_raster(tmp_path / "a.tif", spoilt(DB, "f4")), ("vv", "vh"), units="db"))


def test_a_mask_parts_a_square_of_zeros(tmp_path):
    path = write_raster(tmp_path / "a.tif", spoilt(POWER * 300, "uint8"))
    with rasterio.open(path, "r+") as file:
        file.write_mask(np.tile(np.arange(SHAPE[2]) != 50, (SHAPE[1], 1)))
    check(open_scene(path, ("vv", "vh"), units="power"), 2000)


def test_a_file_a_band_with_an_earlier_array_and_one_on_another_grid(tmp_path):
    moved = {**UTM, "transform": UTM["transform"] @ Affine.translation(3, -2)}
    stored = spoilt(DB, "float32")
    later = [write_raster(tmp_path / f"{x}.tif", stored[k]) for k, x in enumerate(("vv", "vh"))]
    np.save(array := tmp_path / "before.npy", stored[::-1])
    for before in (array, write_raster(tmp_path / "before.tif", stored, place=moved, nodata=-50)):
        check(open_scene(later, ("vv", "vh"), before=before, units="db"))


@pytest.mark.parametrize("filled", [slice(None), slice(0, 20)])
def test_a_large_tiled_file_is_judged_by_patches_unless_they_are_empty(
    tmp_path, monkeypatch, filled
):
    monkeypatch.setattr(datasets, "LARGE", 0)
    monkeypatch.setattr(datasets, "_PATCH", 64)
    stored = np.full((640, 600), np.nan, "float32")
    stored[filled] = np.random.default_rng(0).normal(-12, 2, stored[filled].shape)
    path = write_raster(tmp_path / "a.tif", stored, **TILES)
    preview = datasets.read_preview(datasets.open_dataset(path), 1, path)
    assert preview.shape == ((64 * 64, 64) if filled.stop is None else (512, 512))
    assert open_scene(path, ("vv",)).units == "db"
