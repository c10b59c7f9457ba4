"""Fitting the instant estimate to synthesis, and checking it on designs that it has not seen."""

import json
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from typing import Any

import numpy as np

from ...edge import Graph
from ...export.rtl.pipeline import Pipeline
from ...firmware_sim.cost import estimate as estimator
from ...firmware_sim.cost.designs import SWATH_COLUMNS
from ...firmware_sim.cost.devices import Resources, find_device
from ...firmware_sim.cost.parts import inventory
from ...firmware_sim.cost.yosys import synthesise, verilog_of
from ...firmware_sim.runtime.toolchain import usable_cores
from ...scenes.raster.writing import write_stack
from ...scenes.synthetic.volcano import generate_volcano
from ..demo import write_inputs
from .harness import Bench, Rows

_FITTED, _UNSEEN, _POOLED = range(10), range(100, 108), range(200, 204)
_DEVICES = {"xc7": "xc7z020", "ecp5": "ecp5-85f"}
_FLEXIBILITY = 0.02
_FLIP_FLOPS = {
    "interface": 250,
    "banks": 35,
    "parameter_bits": 1,
    "register_bits": 1,
    "tree_registers": 1,
}
_RULES_OF_THUMB: dict[str, dict[str, dict[str, float]]] = {
    "xc7": {
        "lut": {
            "interface": 220, "banks": 25, "parameter_bits": 0.6,
            "adder_bits": 1, "carry_bits": 0.05,
            "compare_bits": 0.7, "constant_compare_bits": 0.3, "mux_bits": 1, "gate_bits": 0.3,
            "shifter_bits": 0.5, "table_cells": 1, "tree_test_bits": 0.15, "tree_branches": 0.4,
            "tree_leaf_cells": 1, "shift_registers": 1,
        },
        "ff": {**_FLIP_FLOPS, "product_bits": 0.1, "short_delay_bits": 1, "shift_registers": 0.1},
    },
    "ecp5": {
        "lut": {
            "interface": 400, "banks": 25, "parameter_bits": 1,
            "adder_bits": 0.1, "carry_bits": 1.1,
            "compare_bits": 1, "constant_compare_bits": 1, "mux_bits": 1, "gate_bits": 0.5,
            "shifter_bits": 0.8, "table_cells": 4, "tree_test_bits": 0.3, "tree_branches": 0.8,
            "tree_leaf_cells": 4,
        },
        "ff": {**_FLIP_FLOPS, "product_bits": 1, "short_delay_bits": 1, "long_delay_bits": 1},
    },
}  # fmt: skip


def _design(bench: Bench, seed: int) -> tuple[Graph, int]:
    """A model from a random recipe, trained on a small generated scene, and a line width."""
    rng, folder = np.random.default_rng(seed), bench.folder / "designs"

    pool = 2 << seed % 4 if seed in _POOLED else 1
    windows, sides = (
        ([1, 3, 5, 7], [1, 3, 5]) if pool > 1 else ([5, 9, 15, 21, 31], [1, 5, 11, 21, 35])
    )

    def some(options: list[Any], most: int) -> str:
        picks = rng.permutation(len(options))[: rng.integers(1, most + 1)]
        return json.dumps([options[k] for k in sorted(picks)])

    def stage() -> str:
        forest = rng.random() < 0.3
        return (
            f'classifier = "{"forest" if forest else "xgboost"}"\nsamples = 3000\n'
            f"trees = {rng.integers(4, 12 if forest else 40)}\n"
            f"depth = {rng.integers(3, 6) + forest}\n"
            f"leaf_bits = {rng.integers(4, 9)}\nsmoothing = {rng.choice(sides)}\n"
        )

    statistics = ["backscatter", "variation", "detail", "polarisation", "change", "decorrelation"]
    properties = ["contrast", "dissimilarity", "homogeneity", "asm", "correlation"]
    if pool > 1:
        properties.remove("asm")  # which keeps whole lines of pixels
    text = (
        f'classes = ["background", "lava", "pdc"]\nunits = "db"\nbands = {some(["vv", "vh"], 2)}\n'
        f"[features]\nprune = false\npool = {pool}\nbits = {rng.integers(6, 10)}\n"
        f"statistics = {some([*statistics, 'power', 'difference'], 5)}\n"
        f"properties = {some(properties, 3)}\n"
        f"offsets = {some([[0, 1], [1, 1], [1, 0], [1, -1]], 4)}\n"
        f"windows = {some(windows, 3)}\nlevels = {rng.choice([8, 16])}\n"
        f'despeckle = "{"lee" if rng.random() < 0.2 else "none"}"\n'
        f"[detect]\n{stage()}[identify]\n{stage()}[validation]\nfolds = 2\n"
        '[[scene]]\nimage = "train.tif"\nlabels = "train-labels.tif"\n'
        + 'before = "earlier.tif"\n'
        * (rng.random() < 0.3)
    )
    if not folder.exists():
        write_inputs(folder, 192)
        earlier = generate_volcano(11, 192, 192)
        bands = [(earlier.grid.whole, 10 * np.log10(earlier.power))]
        write_stack(folder / "earlier.tif", earlier.grid, ("VV", "VH"), bands)
    (folder / f"{seed}.toml").write_text(text)
    width = int(rng.choice([512, 1024, 1024, 1500, 2048]))
    width = min(pool * 3263, SWATH_COLUMNS) if pool > 1 else width
    return bench.model(f"design-{seed}", folder / f"{seed}.toml").graph, width


def _measured(bench: Bench, seeds: range, family: str) -> list[tuple[Pipeline, int, Resources]]:
    designs = [_design(bench, seed) for seed in seeds]
    sources = [verilog_of(*design) for design in designs]
    with ThreadPoolExecutor(usable_cores()) as pool:
        results = list(pool.map(lambda verilog: synthesise(verilog, family).resources, sources))
    return [(Pipeline(g), width, r) for (g, width), r in zip(designs, results, strict=True)]


def _errors(
    bench: Bench, family: str, seeds: range = _UNSEEN
) -> list[dict[str, tuple[float, float]]]:
    device, rows = find_device(_DEVICES[family]), []
    for pipeline, width, used in _measured(bench, seeds, family):
        guess = asdict(Resources.total(estimator.estimate(pipeline, device, width).values()))
        rows.append({k: (n, guess[k] / n - 1 if n else 0) for k, n in asdict(used).items()})
    return rows


def check(bench: Bench) -> Rows:
    """Each unseen design's synthesised size, and the estimate's error."""
    yield "family", "design", "LUT", "FF", "RAM", "DSP"
    for family in _DEVICES:
        for number, row in enumerate(_errors(bench, family), 1):
            yield family, str(number), *(f"{n:,.0f} ({error:+.0%})" for n, error in row.values())


def pooled(bench: Bench) -> Rows:
    """The same for pooled designs on long lines, of which none was in the fit."""
    yield "`pool`", "line", "LUT", "FF", "RAM", "DSP"
    for seed, row in zip(_POOLED, _errors(bench, "xc7", _POOLED), strict=True):
        graph, width = _design(bench, seed)
        yield (
            str(graph.stride),
            f"{width:,}",
            *(f"{n:,.0f} ({error:+.0%})" for n, error in row.values()),
        )


def refit(bench: Bench) -> Rows:
    """Rewrite the prices. Run it after any change to the RTL."""
    from scipy.optimize import nnls

    yield "family", "worst LUT error", "worst FF error", "worst RAM error"
    for family in _DEVICES:
        measured, prices = _measured(bench, _FITTED, family), estimator.prices()[family]
        totals = [sum(inventory(p).values(), Counter[str]()) for p, _, _ in measured]
        for resource, usual in _RULES_OF_THUMB[family].items():
            found = np.array([getattr(used, resource) for _, _, used in measured])
            shares = (
                np.array([[t[part] * usual[part] for part in usual] for t in totals])
                / found[:, None]
            )
            # Least relative error, with each price drawn gently towards its rule of thumb.
            pull = _FLEXIBILITY * np.eye(len(usual))
            factors, _ = nnls(np.vstack([shares, pull]), np.r_[np.ones(len(found)), pull.sum(1)])
            prices[resource] = {
                p: round(usual[p] * f, 4) for p, f in zip(usual, factors, strict=True)
            }
        rows = _errors(bench, family)
        worst = {k: round(max(abs(row[k][1]) for row in rows), 3) for k in ("lut", "ff", "bram")}
        prices["error"] = {**worst, "designs": len(rows)}
        estimator.PRICES.write_text(json.dumps(estimator.prices(), indent=1) + "\n")
        yield family, *(f"{error:.1%}" for error in worst.values())
