"""A safe swap: nothing damaged becomes active, there is a way back, and a flip is found."""

import ctypes

import numpy as np
import pytest

from lapilli.edge import interpret
from lapilli.export import export_model, uplink
from lapilli.firmware_sim.engines.flight_c import FlightCEngine
from lapilli.firmware_sim.engines.verilator import RtlEngine
from lapilli.firmware_sim.orbit.uploads import DAMAGES, damaged
from lapilli.firmware_sim.orbit.upsets import Injector
from support.reloading import ROOM, scene_words, sibling

pytestmark = pytest.mark.slow
CAPACITY = ROOM | {"trees": 24, "depth": 4}
ENGINES = {"c99": FlightCEngine, "rtl": RtlEngine}


@pytest.fixture(scope="module")
def models():
    return [
        sibling(0),
        sibling(1, trees=24, depth=4, smoothing=5),
        sibling(7, trees=24, depth=4, used=(2, 0)),
    ]


@pytest.fixture(scope="module")
def build(models, tmp_path_factory):
    options = {"width": 32, "lines": 24, "reloadable": True, "capacity": CAPACITY}
    return export_model(models[0], tmp_path_factory.mktemp("build"), ["c", "rtl"], **options)


@pytest.fixture(scope="module")
def uploads(models, build):
    return [uplink(model, build) for model in models]


@pytest.fixture(scope="module")
def words(uploads):
    return scene_words(uploads[0].graph, 3, 7, seed=3)


def outcomes(swaps, models, uploads, words):
    """Which model each frame is of, by its name. Its classes must be that model's too."""
    maps = []
    for model in models:
        rim = uploads[0].graph.halo - model.graph.halo
        own = words[:, rim : words.shape[1] - rim, rim : words.shape[2] - rim]
        maps.append(interpret(model.graph, own)["classes"].tolist())
    assert maps[0] != maps[1] != maps[2] != maps[0]
    found = [[f"{x.model:08x}" for x in uploads].index(f"{swap.model:08x}") for swap in swaps]
    assert [swap.classes.tolist() for swap in swaps] == [maps[k] for k in found]
    return [(swap.agreed, k) for swap, k in zip(swaps, found, strict=True)]


@pytest.mark.parametrize("engine", ENGINES)
def test_no_damaged_upload_becomes_active(engine, models, build, uploads, words, tmp_path):
    other = export_model(
        models[0], tmp_path, ["onnx"], reloadable=True, capacity=CAPACITY | {"pace": 6}
    )
    count = 1000 if engine == "c99" else 100
    bad = list(damaged(uploads[2].packets(), uplink(models[2], other).packets(), count))
    assert {kind for kind, _ in bad} == set(DAMAGES)
    sent = [b"".join(uploads[1].packets()), *(x for _, x in bad), b"".join(uploads[2].packets())]
    swaps = ENGINES[engine](uploads[0].graph, build).swaps(words, sent)
    assert outcomes(swaps, models, uploads, words) == [(True, 1), *[(False, 1)] * count, (True, 2)]


def test_the_core_checks_a_bank_without_its_driver(models, build, uploads, words):
    rng, image, bank = np.random.default_rng(0), uploads[2].image, uploads[2].bank
    bad = [image[:-1], np.roll(image, 1)]
    for section in [*rng.choice(bank.sections, 8), bank.head]:
        bad.append(image.copy())
        bad[-1][section.at(rng.integers(section.rows))] ^= np.uint32(
            1 << rng.integers(section.bits)
        )
    sent = [x.astype(">u4").tobytes() for x in (uploads[1].image, *bad, image)]
    swaps = RtlEngine(uploads[0].graph, build).swaps(words, sent, ".words")
    assert outcomes(swaps, models, uploads, words) == [
        (True, 1),
        *[(False, 1)] * len(bad),
        (True, 2),
    ]


@pytest.mark.parametrize("engine", ENGINES)
def test_the_way_back(engine, models, build, uploads, words):
    """A first packet names its model, and leaves a bank that already holds it as it is."""
    first, second = (b"".join(x.packets()) for x in uploads[1:])
    sent = [first, second, uploads[1].packets()[0]]
    swaps = ENGINES[engine](uploads[0].graph, build).swaps(words, sent)
    assert outcomes(swaps, models, uploads, words) == [(True, 1), (True, 2), (True, 1)]


def test_the_c_finds_a_flipped_bit(build, uploads):
    library, size = FlightCEngine(uploads[0].graph, build).library, uploads[0].bank.words
    banks = np.zeros(2 * size + 16, np.uint32)
    at = ctypes.c_void_p(banks.ctypes.data)
    library.lapilli_banks_start(at)
    for word in np.random.default_rng(0).integers(size, size=20):
        assert library.lapilli_check_bank(at, size) == 0
        banks[word] ^= 1 << word % 32
        assert sorted(library.lapilli_check_bank(at, size // 2) for _ in range(2)) == [0, 3]
        banks[word] ^= 1 << word % 32


def test_the_core_finds_a_flipped_bit_in_the_bank_in_use(build, uploads, tmp_path):
    injector, vectors = Injector(uploads[0].graph, build), build.folder / "vectors"
    banks = [x for x in injector.variables(vectors) if x.path.endswith("_bank")]
    assert len(banks) == len(uploads[0].bank.sections) + 1
    plan = [f"{x.path} {x.words - 2 + spare} {x.bits - 1} 200" for x in banks for spare in (0, 1)]
    (tmp_path / "plan").write_text("\n".join(plan))
    found = [
        line.split()[2] for line in injector.ask(vectors, f"plan={tmp_path / 'plan'}").splitlines()
    ]
    assert found == ["1", "0"] * len(banks)
