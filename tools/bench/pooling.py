"""What the size of a cell buys and costs."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ...edge import FlightModel
from ...firmware_sim import assess
from ...firmware_sim.cost.designs import SWATH_COLUMNS
from ...firmware_sim.cost.devices import find_device
from ...firmware_sim.engines.registry import default_engine
from ...firmware_sim.inputs.words import SceneWords
from ...scenes import Window, open_scene
from ..demo import BEFORE, LAVA, recipe_text
from .accuracy import held_out
from .harness import Bench, Rows, seconds

SIDES = (1, 2, 4, 8, 16)
_STRIP = Window(0, 1024, 0, 4096)


def _model(bench: Bench, recipe: str, side: int) -> FlightModel:
    """The recipe with `pool` set, and all else left to the preset."""
    if side == 1:
        return bench.real(recipe)
    text = f"features.pool = {side}\n{recipe_text(recipe)}"
    return bench.written(f"{recipe}-pool-{side}", text)


def _rate(bench: Bench, model: FlightModel) -> float:
    """Millions of pixels a second through the simulator's engine, on words in memory."""
    sensor, before = model.sensor, [bench.data / BEFORE]
    scene = open_scene(bench.data / LAVA[0], sensor.bands, before=before, units=sensor.units)
    words = SceneWords(sensor, scene).frame(model.graph, _STRIP).words
    took = seconds(partial(default_engine(model.graph).run, words))
    return _STRIP.shape[0] * _STRIP.shape[1] / took / 1e6


def lava(bench: Bench) -> Rows:
    """The La Palma pair, estimated for whole lines on an XC7Z020. It also draws `pooling.png`."""
    yield "`pool`", "F1", "validated F1", "RAM blocks", "LUT", "DSP", "simulator, Mpx/s"
    points = []
    for side in SIDES:
        model = _model(bench, "la-palma-pair", side)
        f1, rate = held_out(bench, model)["f1_fixed"], _rate(bench, model)
        size = assess(model, "xc7z020", width=SWATH_COLUMNS)["resources"]
        points.append((f1, size["bram"], size["lut"], rate))
        yield (
            *(str(side), f"{f1:.3f}", f"{model.card['validation']['overall']['f1'][1]:.3f}"),
            *(f"{amount:,.0f}" for amount in (size["bram"], size["lut"], size["dsp"], rate)),
        )
    _draw(bench.folder / "pooling.png", points)


def floods(bench: Bench) -> Rows:
    """Rivers a few pixels wide, which cells blur."""
    yield "`pool`", "F1", "validated F1"
    for side in SIDES:
        model = _model(bench, "floods", side)
        scores = (
            held_out(bench, model, "floods")["f1_fixed"],
            model.card["validation"]["overall"]["f1"][1],
        )
        yield str(side), *(f"{f1:.3f}" for f1 in scores)


def _draw(path: Path, points: Sequence[Sequence[float]]) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    from ..report.drawings import STYLE, ink

    device = find_device("xc7z020")
    titles = (
        "F1 on the test strips",
        "RAM blocks, estimated",
        "LUTs, estimated",
        "Simulator, Mpx/s",
    )
    with matplotlib.rc_context(STYLE):
        figure = Figure((9, 2.3), layout="constrained")
        panels = figure.subplots(1, len(titles))
        for axes, title, values in zip(panels, titles, zip(*points, strict=True), strict=True):
            axes.semilogx(SIDES, values, "o-", color=ink(1), base=2)
            axes.set_xticks(SIDES, map(str, SIDES))
            axes.set(title=title, xlabel="pool", ylim=(0, 1.1 * max(values)))
        panels[0].set_ylim(0.5, 1)
        panels[1].set(ylim=(10, 2 * max(point[1] for point in points)), yscale="log")
        panels[1].set_yticks([10, 100, 1000], ["10", "100", "1,000"])
        panels[1].minorticks_off()
        panels[1].axhline(device.bram, color=ink(2), linestyle="--")
        panels[1].text(1, 0.6 * device.bram, "XC7Z020", color=ink(2))
        figure.savefig(path, dpi=100, facecolor="white", metadata={"Software": None})
