"""Synthesised and routed figures, and the estimate's error against them."""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...edge import interpret
from ...firmware_sim import assess, classify
from ...firmware_sim.cost.yosys import synthesise, verilog_of
from ...firmware_sim.runtime.toolchain import run_tool
from ...training import import_model
from ...training.texture.presets import PRESETS
from .harness import Bench, BoostedTrees, Rows

_CALIBRATION, _CONIFER_ROWS = 10_000, 20_000
# conifer has one type for inputs and scores, so it gets the features scaled to -4..4. Five
# fraction bits then hold every code and threshold exactly.
_CONIFER = """
import conifer, json, numpy, xgboost
saved = json.load(open("trees.json"))
for tree in saved["learner"]["gradient_booster"]["model"]["trees"]:
    for node, left in enumerate(tree["left_children"]):
        if left >= 0:
            tree["split_conditions"][node] = (tree["split_conditions"][node] - 128) / 32
json.dump(saved, open("scaled.json", "w"))
trained = xgboost.Booster(model_file="scaled.json")
trained.set_param("max_depth", 4)
models = {}
for backend in ("vhdl", "cpp"):
    config = getattr(conifer.backends, backend).auto_config()
    config.update(Precision="ap_fixed<10,5,AP_RND>", OutputDir=backend)
    models[backend] = conifer.converters.convert_from_xgboost(trained, config)
models["vhdl"].write()
models["cpp"].compile()
scores = models["cpp"].decision_function((numpy.load("rows.npy") - 128.0) / 32)
numpy.save("classes.npy", scores.ravel() > 0)
"""
_VHDL = ("Constants", "Split", "Types", "Tree", "AddReduce", "Arrays0", "BDT", "BDTTop")


def _conifer_can_run() -> bool:
    if not (importlib.util.find_spec("conifer") and shutil.which("ghdl") and shutil.which("g++")):
        return False
    probe = ["g++", "-E", "-x", "c++", "-include", "nlohmann/json.hpp", os.devnull]
    return subprocess.run(probe, capture_output=True, check=False).returncode == 0


def _conifer(case: BoostedTrees, folder: Path) -> tuple[str, np.ndarray]:
    """conifer's VHDL as Verilog, and the classes that its bit-accurate C++ gives."""
    import hls4ml

    case.fitted.estimator.get_booster().save_model(folder / "trees.json")
    np.save(folder / "rows.npy", case.rows)
    # The package from pip has no ap_fixed headers, but hls4ml's are the same ones.
    (folder / "include").symlink_to(Path(hls4ml.__file__).parent / "templates/vivado/ap_types")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    settings = ["env", f"XILINX_HLS={folder}", f"PATH={path}"]
    run_tool([*settings, sys.executable, "-c", _CONIFER], folder, "conifer")
    options = ["--synth", "--std=08", "-frelaxed", "--work=BDT", "--out=verilog"]
    command = ["ghdl", *options, *(f"{name}.vhd" for name in _VHDL), "-e", "BDTTop"]
    return run_tool(command, folder / "vhdl/firmware", "conifer"), np.load(folder / "classes.npy")


def trees(_bench: Bench) -> Rows:
    """40 boosted trees of depth 4 on 16 8-bit features, through the same Yosys."""
    case = BoostedTrees.make(_CALIBRATION + _CONIFER_ROWS)
    model = import_model(case.fitted.estimator, case.rows[:_CALIBRATION])
    case, leaves = (
        replace(case, rows=case.rows[_CALIBRATION:]),
        model.card["provenance"]["settings"],
    )
    graph = case.flight(PRESETS["flight"]["detect"]["leaf_bits"]).graph
    designs: dict[str, tuple[str, str, np.ndarray]] = {
        "lapilli, as `train` builds them": (
            verilog_of(graph, 1024),
            "lapilli_top",
            interpret(graph, case.rows.T[:, None])["classes"],
        ),
        f"lapilli, as `import` does by default: {leaves['leaf_bits']}-bit leaves": (
            verilog_of(model.graph, 1024),
            "lapilli_top",
            classify(model, case.rows, engine="numpy"),
        ),
    }
    if _conifer_can_run():
        with tempfile.TemporaryDirectory() as scratch:
            verilog, classes = _conifer(case, Path(scratch))
        designs["conifer's VHDL, `ap_fixed<10,5,AP_RND>`"] = (verilog, "BDTTop", classes)
    yield "design", "LUT", "FF", "RAM", "agrees with XGBoost"
    for name, (verilog, top, classes) in designs.items():
        used = synthesise(verilog, "xc7", top).resources
        yield name, *(f"{n:,.0f}" for n in (used.lut, used.ff, used.bram)), case.agreement(classes)
    if len(designs) < 3:
        yield "conifer: not run; it needs the `bench` extra, GHDL and nlohmann-json", "", "", "", ""


def cores(bench: Bench) -> Rows:
    """The demo's model at 1,024-pixel lines, placed and routed."""
    result = assess(bench.demo()[0], "ecp5-85f", synth=True)
    yield "LUT", "FF", "RAM", "DSP", "routed MHz", "latency, cycles"
    sizes = (f"{amount:,}" for amount in result["resources"].values())
    yield *sizes, f"{result['clock']['mhz']:.0f}", f"{result['latency_cycles']:,}"
