"""The main job from end to end: on La Palma, or on a generated volcano."""

import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from ...edge import InputError, save_model
from ...export import export_model
from ...firmware_sim import compare_engines, simulate_strips
from ...scenes import open_scene
from ...scenes.files.atomic import check_writable, staged_file
from ...scenes.vector.labels import open_labels
from ...training import compare_with_float, map_verdict, train
from ..console import say
from ..demo import BEFORE, LAVA, recipe_text, write_inputs, write_recipe
from ..report import report_data, report_page
from ..report.drawings import draw_class_map
from ..text.findings import findings
from ..text.summaries import verdicts
from .simulate.image import write_map

_log = logging.getLogger(__name__)


def demo(out: Path, data: Path | None = None) -> bool:
    check_writable(out, folder=True)
    if data:
        if lacking := [name for name in (*LAVA, BEFORE) if not (data / name).exists()]:
            raise InputError(f"{data}: has no {lacking[0]}; see the walk-through, or omit --data")
        about = "Lava on La Palma on 21 December 2021, from two real Sentinel-1 images."
        recipe = write_recipe(out / "demo.toml", recipe_text("la-palma-demo"), data)
        (image, truth, area), before = (data / name for name in LAVA), [data / BEFORE]
    else:
        about = "This ran on generated data, so its accuracy says nothing about a real volcano."
        (recipe, image, truth), area, before = write_inputs(out), None, []
    _log.info("1 of 3: training from %s", recipe)
    save_model(model := train(recipe), out / "model.lapilli")
    _log.info("2 of 3: mapping %s, and exporting the firmware", image.name)
    scene = open_scene(image, before=before, units=model.sensor.units)
    with ThreadPoolExecutor(1) as pool:
        exporting = pool.submit(export_model, model, out / "export")
        finder = write_map(model, scene.grid, simulate_strips(model, scene), out / "map.tif")
        cost = compare_with_float(model, scene, open_labels(truth, scene.grid, model.classes, area))
    draw_class_map(out / "map.png", out / "map.tif", scene)
    export, report = exporting.result(), report_data(model)
    with staged_file(out / "report.html") as draft:
        draft.write_text(report_page(model, report, "demo"), encoding="utf-8")
    _log.info("3 of 3: building the exports, and running the whole scene through each")
    quick = replace(export, targets=tuple(name for name in export.targets if name != "hls"))
    comparison = compare_engines(model, scene, export=quick)
    say(f"{about}\n\nOn ground that training never saw, its F1 is {cost['f1_fixed']:.2f}.")
    say(f"Verdict: {map_verdict(model, finder)}")
    for finding in findings(report | {"quantisation": cost | {"on": "test"}}):
        say(f"{finding.question} {finding.answer}. {finding.detail}")
    comparison.skipped |= export.skipped | {"hls": "it takes minutes; `lapilli verify` runs it"}
    checks = verdicts(comparison, "cells" if model.graph.stride > 1 else "pixels")
    say("\n".join(["", *checks, "PASS" if comparison.passed else "FAIL", ""]))
    say(f"Open report.html and map.png in {out}. The firmware is in {export.folder}.")
    return comparison.passed
