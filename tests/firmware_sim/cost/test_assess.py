import pytest

from lapilli.edge import Builder, InputError
from lapilli.firmware_sim import assess
from lapilli.firmware_sim.cost.devices import find_device
from support.graphs import as_model


@pytest.fixture(scope="module")
def window():
    builder = Builder()
    return as_model(builder.finish(out=builder.input("x", 0, 255).box(41) >= 9000))


@pytest.mark.parametrize(
    ("device", "words", "bits", "blocks"),
    [
        ("xc7z020", 1024, 36, 1),
        ("xc7z020", 1024, 37, 1.5),
        ("xc7z020", 4096, 36, 4),
        ("xc7z020", 512, 72, 1),
        ("ecp5-85f", 1024, 36, 2),
        ("rtpf500t", 1024, 40, 2),
    ],
)
def test_ram_blocks_follow_the_vendors_shapes(device, words, bits, blocks):
    assert find_device(device).blocks(words, bits) == blocks


def test_line_buffers_grow_with_the_line_and_end_the_fit(window):
    short, long = (assess(window, width=width) for width in (1024, 32768))
    # 41 lines of 8 bits and a line of 14-bit sums, in 36-bit blocks.
    assert short["resources"]["bram"] == 10
    assert (short["fits"], long["fits"], short["source"]) == (True, False, "estimated")


def test_a_swath_is_run_in_overlapping_strips(window):
    swath = assess(window, clock_mhz=20)["swath"]
    assert swath["strips"] == 27  # 26 x (1024 - 40) falls short of 26,102
    assert swath["seconds"] == pytest.approx(27 * 1024 * (16705 + 40) / 20e6, 1e-4)
    assert swath["keeps_up"]
    assert not assess(window, clock_mhz=18)["swath"]["keeps_up"]


def test_a_users_own_device(window, tmp_path):
    (tmp_path / "tiny.toml").write_text("lut = 9000\nff = 9000\nbram = 4\ndsp = 0\n")
    result = assess(window, tmp_path / "tiny.toml")
    assert (result["device"]["name"], result["fits"], len(result["devices"])) == ("tiny", False, 12)


def test_a_mistyped_device_gets_a_suggestion(window):
    with pytest.raises(InputError, match="did you mean 'xc7z020'"):
        assess(window, "xc7z02")
