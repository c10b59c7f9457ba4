"""The verdict by regions, from what a model keeps of its validation."""

import json
from pathlib import Path

import numpy as np
import pytest

from lapilli.edge import Builder, FlightModel, InputError, Sensor
from lapilli.edge.modelfile import array_bytes
from lapilli.edge.regions import regions_of
from lapilli.export.job import Job
from lapilli.export.vectors import packed_vectors
from lapilli.training import map_verdict
from support.commands import lapilli

STORED = Path(__file__).parents[2] / "released/8b7965e/stored"


def validated(false=10, before=True, test_false=None, smoothing=1, pool=1):
    """Validation found a deposit of 100 pixels, and wrongly a region of `false` and a smaller."""

    def planes(size):
        truth, found = np.zeros((2, 20, 120), np.uint8)
        truth[:10, :10] = found[:10, :10] = found[15, :size] = found[17, : size // 2] = 1
        truth[:10, 20:], found[:10, 20:] = 255, 1  # unlabelled, so neither right nor wrong
        return truth, found

    truth, found = planes(test_false or 59)
    files = {"maps/held_out.npy": planes(false), "maps/classes.npy": (truth, 0 * found, found)}
    stages = {"detect": {"confusion": [[95, 5], [2, 8]], "smoothing": smoothing}}
    card = {
        "validation": {"stages": stages},
        "quantisation": {"on": "test" if test_false else "training"},
    }
    words = (builder := Builder()).input("vv", 0, 9)
    graph = builder.finish(classes=(words.pool(pool) if pool > 1 else words) >= 5)
    files = {name: array_bytes(np.array(maps)) for name, maps in files.items()}
    sensor, classes = Sensor(("vv",), before=before), ("ground", "lava", "pdc")
    return FlightModel(graph, sensor, classes, "texture", card, files)


def flow(pixels, value=1):
    return np.full((1, pixels), value, np.uint8)


@pytest.mark.parametrize(
    ("model", "doubtful", "sure"),
    [
        (validated(), 20, 40),
        (validated(smoothing=7), 49, 98),
        (validated(smoothing=3, pool=2), 36, 72),
        (validated(false=99), 198, 396),
        (validated(test_false=15), 30, 60),
        (validated(test_false=3), 20, 40),
        (validated(before=False, false=12), 24, 96),
    ],
)
def test_the_limits_follow_the_largest_false_region(model, doubtful, sure):
    verdicts = [map_verdict(model, flow(n)) for n in (doubtful, doubtful + 1, sure - 1, sure)]
    assert [x.deposit for x in verdicts] == ["no", "uncertain", "uncertain", "yes"]
    assert str(verdicts[0]).startswith("no deposit (") and str(verdicts[3]).startswith("lava (")


@pytest.mark.parametrize(("pixels", "expected"), [(15, "no"), (30, "uncertain"), (45, "yes")])
@pytest.mark.parametrize("quiet", [0, 400])
def test_quiet_ground_and_its_false_alarms_change_nothing(pixels, expected, quiet):
    scene = np.pad(flow(pixels), quiet)
    scene[: quiet - 1 if quiet else 0 : 2] = 2 * (np.arange(scene.shape[1]) % 12 < 10)
    verdict = map_verdict(validated(), scene)
    assert (verdict.deposit, verdict.kind) == (expected, None if expected == "no" else "lava")


def test_a_rival_of_half_the_size_leaves_the_type_unclear():
    clear, mixed = (map_verdict(validated(), np.c_[flow(n), flow(60, 2)]) for n in (30, 31))
    assert (clear.kind, clear.clear, mixed.kind, mixed.clear) == ("pdc", True, "pdc", False)


def test_flight_has_the_same_limits_for_a_map_of_cells():
    model = validated(false=11, pool=2)
    limits = packed_vectors(Job(model, 16))[0].cell_limits
    for count in range(1, 15):
        cells = flow(count)
        expected = map_verdict(model, cells.repeat(2, 0).repeat(2, 1)).deposit
        assert regions_of(cells).judged(limits)[0] == expected


@pytest.mark.parametrize(
    ("model", "remedy"),
    [(validated(before=False, false=13), "with `before`"), (validated(false=100), "label more")],
)
def test_a_model_whose_false_regions_rival_its_deposits_is_never_sure(model, remedy):
    assert [map_verdict(model, flow(n)).deposit for n in (1, 10**5)] == ["uncertain"] * 2
    assert remedy in str(map_verdict(model, flow(1)))
    assert map_verdict(model, flow(9, 0)).deposit == "no"


@pytest.mark.parametrize("wrong", [np.array([9, 3, 1]), np.ones((2, 2)), flow(3, 7)])
def test_what_is_no_map_of_the_models_is_refused(wrong):
    with pytest.raises(InputError, match="; give "):
        map_verdict(validated(), wrong)


@pytest.mark.parametrize(
    ("model", "inputs", "expected"),
    [
        ("texture", "after.tif --before before.tif", "yes"),
        ("network", "after.tif", "yes"),
        ("network", "before.tif", "no"),
        ("change", "after.tif --before before.tif", "uncertain"),
        ("fusion", "fusion.toml", "uncertain"),
    ],
)
def test_every_command_agrees_on_a_released_model(model, inputs, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(STORED)
    out, packets = tmp_path / "map.tif", tmp_path / "packets"
    said = lapilli(
        "simulate", f"{model}.lapilli", *inputs.split(), "--engine", "numpy", "--out", out
    )
    words = said.stdout.partition("Verdict: ")[2]
    assert {"no": "no", "uncertain,": "uncertain"}.get(words.split()[0], "yes") == expected
    for verb, *paths in (("pack", out, "--out", packets), ("unpack", packets, "--out", out)):
        assert json.loads(lapilli(verb, *paths, "--json").stdout)["summary"]["verdict"] == expected
    sent = json.loads(lapilli("pack", out, "--out", packets, "--json").stdout)["regions"]
    rule = json.loads(lapilli("report", f"{model}.lapilli", "--json").stdout)["verdict"]
    assert (rule["doubtful"], rule["sure"]) == (sent["doubtful"], sent["sure"])
