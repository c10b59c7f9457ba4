"""Firmware for Sentinel-1's whole line: what it costs, that it is exact, and that it reloads."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...edge import FlightModel, interpret, load_model, save_model
from ...export import Export, export_model, uplink
from ...firmware_sim import assess, compare_engines, open_engine
from ...firmware_sim.cost.designs import SWATH_COLUMNS
from ...firmware_sim.engines.flight_c import FlightCEngine
from ...firmware_sim.engines.verilator import RtlEngine
from ...firmware_sim.inputs.words import SceneWords
from ...firmware_sim.orbit.uploads import DAMAGES, damaged
from ...scenes import Scene, Window, open_scene
from ...scenes.insar import open_interferograms
from ...training import train
from ..demo import BEFORE, LAVA, recipe_text, write_recipe
from .accuracy import held_out
from .harness import Bench, Rows

_RECIPE, _UPLOADS, _PATCHES = "la-palma-swath", 1000, 8
_CORES: dict[str, dict[str, Any]] = {
    "wired": {},
    "reloadable": {"reloadable": True},
    "`--harden tmr`": {"harden": "tmr", "device": "xqrku060"},
    "`--harden tmr`, short lines": {"harden": "tmr", "width": 1024},
}
_SUCCESSORS = {
    "another seed": "seed = 1",
    "64 trees of depth 6": "detect = { trees = 64, depth = 6, min_child_weight = 1 }",
    "a forest, not smoothed": 'detect = { classifier = "forest", smoothing = [1] }',
}


def _sizes(found: dict[str, Any]) -> list[str]:
    error = found["estimate"]["resources"]["lut"] / found["resources"]["lut"] - 1
    sizes = (f"{amount:,}" for amount in found["resources"].values())
    return [*sizes, "yes" if found["fits"] else "no", f"{error:+.0%}"]


def _scene(bench: Bench, model: FlightModel) -> Scene:
    before, sensor = [bench.data / BEFORE], model.sensor
    return open_scene(bench.data / LAVA[0], sensor.bands, before=before, units=sensor.units)


def cores(bench: Bench) -> Rows:
    """The pooled La Palma model, synthesised."""
    yield "core", "device", "line", "LUT", "FF", "RAM", "DSP", "fits", "the estimate's LUTs"
    for name, options in _CORES.items():
        design: dict[str, Any] = {"width": SWATH_COLUMNS, **options}
        found = assess(bench.real(_RECIPE), synth=True, **design)
        yield name, found["device"]["name"].upper(), f"{found['width']:,}", *_sizes(found)


def routed(bench: Bench) -> Rows:
    found = assess(bench.real(_RECIPE), "ecp5-85f", width=SWATH_COLUMNS, synth=True)
    yield "LUT", "FF", "RAM", "DSP", "fits", "the estimate's LUTs", "routed MHz"
    yield *_sizes(found), f"{found['clock']['mhz']:.0f}"


def exact(bench: Bench) -> Rows:
    """Whole lines through each export: a strip across the lava, reflected to the swath's width."""
    model = bench.real(_RECIPE)
    graph, lines = model.graph, model.graph.frame(6)
    words = SceneWords(model.sensor, _scene(bench, model)).words(
        Window(400, 400 + lines, 0, SWATH_COLUMNS)
    )
    export = export_model(model, bench.folder / "swath", width=SWATH_COLUMNS, lines=lines)
    expected = interpret(graph, words)["classes"]
    yield "engine", "cells", "of which lava", "differ", "counted"
    for name in ("c", "c99", "onnx", "hls", "rtl"):
        with open_engine(model, name, export) as engine:
            wrong = np.sum(engine.run(words)["classes"] != expected)
            yield (
                name,
                f"{expected.size:,}",
                f"{np.sum(expected == 1):,}",
                str(wrong),
                engine.account(),
            )


def _successors(bench: Bench) -> dict[str, FlightModel]:
    models = {"the first": bench.real(_RECIPE)}
    for k, (name, keys) in enumerate(_SUCCESSORS.items()):
        if not (path := bench.folder / f"successor-{k}.lapilli").exists():
            text = f"{keys}\n{recipe_text(_RECIPE)}"
            recipe = write_recipe(path.with_suffix(".toml"), text, bench.data)
            save_model(train(recipe, base=models["the first"], only="detect"), path)
        models[name] = load_model(path)
    return models


def _build(bench: Bench, name: str, targets: Sequence[str], **options: Any) -> Export:
    model, folder = bench.real(_RECIPE), bench.folder / name
    return export_model(model, folder, targets, width=SWATH_COLUMNS, reloadable=True, **options)


def reloading(bench: Bench) -> Rows:
    """One build, and models from `train --base --only detect` on the whole La Palma scene."""
    export = _build(bench, "reloadable", ("c", "onnx", "rtl"))
    yield "model", "F1", "upload, bytes", "cells", "differ in c99", "in onnx", "in rtl"
    for name, model in _successors(bench).items():
        checks = compare_engines(
            model, _scene(bench, model), ["c99", "onnx", "rtl"], export=export
        ).engines
        yield (
            *(name, f"{held_out(bench, model)['f1_fixed']:.3f}"),
            f"{sum(map(len, uplink(model, export).packets())):,}",
            f"{checks['rtl'].compared:,}",
            *(str(check.mismatches) for check in checks.values()),
        )


def uploads(bench: Bench) -> Rows:
    """Damaged uploads of another model. A switch is asked for after each, and a frame is run."""
    first, other, *_ = _successors(bench).values()
    export = _build(bench, "reloadable", ("c", "onnx", "rtl"))
    foreign = _build(bench, "foreign", ["onnx"], capacity={"trees": 60})
    own, sound = uplink(first, export), uplink(other, export)
    kinds, sent = zip(
        *damaged(sound.packets(), uplink(other, foreign).packets(), _UPLOADS), strict=True
    )
    corner = Window(400, 400 + own.graph.frame(1), 600, 600 + own.graph.frame(6))
    words = SceneWords(first.sensor, _scene(bench, first)).words(corner)
    expected = interpret(own.graph, words)["classes"]
    yield "engine", *(f"{kind}, of {kinds.count(kind)}" for kind in DAMAGES), "then a sound one"
    for name, engine in (("c99", FlightCEngine), ("rtl", RtlEngine)):
        *swaps, last = engine(own.graph, export).swaps(words, [*sent, b"".join(sound.packets())])
        harmed = Counter(
            kind
            for kind, swap in zip(kinds, swaps, strict=True)
            if swap.agreed or swap.model != own.model or np.any(swap.classes != expected)
        )
        yield (
            name,
            *(str(harmed[kind]) for kind in DAMAGES),
            "runs" if last.model == sound.model else "FAILS",
        )


def deformation(bench: Bench) -> Rows:
    """The deformation network's core, synthesised for an XC7Z020, and run on real patches."""
    model = bench.written("deformation-0", f"seed = 0\n{recipe_text('deformation')}")
    patches = np.load(bench.data / "insar/patches/patches.npz")["phase"]
    np.save(path := bench.folder / "patches.npy", patches[:: -(-len(patches) // _PATCHES)])
    check = compare_engines(model, open_interferograms(path), ["rtl"]).engines["rtl"]
    found = assess(model, synth=True)
    yield (
        "LUT",
        "FF",
        "RAM",
        "DSP",
        "fits",
        "the estimate's LUTs",
        "patches a second",
        "patches that differ",
    )
    rate = found["clock"]["mhz"] * 1e6 / found["patch_cycles"]
    yield *_sizes(found), f"{rate:,.0f}", f"{check.mismatches} of {check.compared}"
