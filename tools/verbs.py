"""What each command does: read the files, call the library, write and print the result."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..edge import NO_DATA, FlightModel, InputError, load_model, save_model
from ..export import export_model, open_export
from ..firmware_sim import ENGINES, compare_engines, simulate_strips
from ..firmware_sim.engine import Drive
from ..firmware_sim.feed import Feed
from ..firmware_sim.progress import task
from ..scenes import Scene, Window, open_scene
from ..scenes.atomic import check_writable, staged_file, staged_folder
from ..scenes.labels import Labels, open_labels
from ..scenes.maps import write_class_map, write_stack
from . import summaries
from .console import say, say_json

_log = logging.getLogger(__name__)
Paths = Sequence[Path]


def _check_output(out: Path, *inputs: Path | None) -> None:
    check_writable(out)
    if out.exists() and any(path and path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"{out}: is also an input; write to another file")


def _noted(scene: Scene) -> Scene:
    for note in scene.notes:
        _log.info("%s", note)
    return scene


def _scene(model: FlightModel, images: Paths, before: Paths, units: str | None) -> Scene:
    sensor = model.sensor
    scene = open_scene(
        images,
        sensor.bands,
        before=before,
        units=units and units.lower(),
        expected_units=sensor.units,
    )
    return _noted(Feed(sensor, scene).source)


def _choice(option: str, given: str | None, choices: Sequence[str]) -> str | None:
    if given is not None and given.lower() not in choices:
        raise InputError(f"--{option} {given} is unknown; choose from {', '.join(choices)}")
    return given and given.lower()


def _scene_levels(thresholds: str | None) -> bool | None:
    chosen = _choice("thresholds", thresholds, ("trained", "scene"))
    return None if chosen is None else chosen == "scene"


def train(recipe: Path, out: Path, base: Path | None = None, only: str | None = None) -> None:
    from .. import training

    _check_output(out, recipe)
    model = training.train(recipe, base=load_model(base) if base else None, only=only)
    with task("Saving"):
        save_model(model, out)
    say(summaries.training(model))
    say(f"Wrote {out}")


def simulate(
    path: Path,
    images: Paths,
    out: Path,
    before: Paths = (),
    units: str | None = None,
    engine: str | None = None,
    thresholds: str | None = None,
    settings: Sequence[str] = (),
    bench: Mapping[str, Any] | None = None,
) -> None:
    from ..training.verdict import scene_verdict

    _check_output(out, path, *images, *before)
    engine, levels = _choice("engine", engine, (*ENGINES, "float")), _scene_levels(thresholds)
    try:
        parameters = {name.strip(): int(value) for name, value in (s.split("=") for s in settings)}
    except ValueError as error:
        raise InputError(
            "--set takes NAME=N with a whole number; see an export's README"
        ) from error
    drive = Drive(**(bench or {}))
    if drive != Drive() and engine != "rtl":
        raise InputError("stalls and waveforms are of the Verilog; add --engine rtl")
    model = load_model(path)
    scene = _scene(model, images, before, units)
    if engine == "float":
        from ..training.float_model import float_strips

        if parameters:
            raise InputError("--set changes integer parameters; leave out --engine float")
        strips = float_strips(model, scene, scene_levels=levels)
    else:
        strips = simulate_strips(
            model, scene, engine=engine, scene_levels=levels, parameters=parameters, drive=drive
        )
    counts = np.zeros(NO_DATA + 1, np.int64)

    def counted() -> Iterator[tuple[Window, Any]]:
        for strip, classes in strips:
            counts[:] += np.bincount(classes.ravel(), minlength=len(counts))
            yield strip, classes

    write_class_map(out, scene.grid, model.classes, counted(), {"MODEL": model.graph.checksum})
    found = counts[: len(model.classes)].tolist()
    say(
        summaries.table(
            [*zip(model.classes, found, strict=True), ("no data", int(counts[NO_DATA]))]
        )
    )
    verdict = scene_verdict(model, found) if any(found) else "none, as the scene holds no data"
    say(f"Verdict: {verdict}")
    say(f"Wrote {out}")


def _labels(
    model: FlightModel, scene: Scene, given: Sequence[str], area: Path | None
) -> Labels | None:
    if not given:
        if area:
            raise InputError("--area limits the labels; give --labels too")
        return None
    count = len(model.classes)
    if len(given) == 1 and (Path(given[0]).exists() or "=" not in given[0]):
        return open_labels(Path(given[0]), scene.grid, count, area)
    outlines = {}
    for name, _, file in (entry.partition("=") for entry in given):
        if name not in model.classes:
            raise InputError(f"--labels {name}: use CLASS=FILE, for {', '.join(model.classes[1:])}")
        outlines[model.classes.index(name)] = Path(file)
    return open_labels(outlines, scene.grid, count, area)


def verify(
    path: Path,
    images: Paths,
    before: Paths = (),
    units: str | None = None,
    engines: Sequence[str] = (),
    export: Path | None = None,
    labels: Sequence[str] = (),
    area: Path | None = None,
    thresholds: str | None = None,
    as_json: bool = False,
) -> bool:
    from ..training import compare_with_float

    asked = [
        _choice("engine", e.strip(), (*ENGINES, "float"))
        for text in engines
        for e in text.split(",")
    ]
    # The simulator is C, but not the C that is exported, so asking for C checks both.
    names = [name for name in ENGINES if name in asked or (name == "c99" and "c" in asked)]
    model, levels = load_model(path), _scene_levels(thresholds)
    scene = _scene(model, images, before, units)
    truth, artefacts = _labels(model, scene, labels, area), open_export(export) if export else None
    comparison = compare_engines(
        model, scene, names if asked else None, export=artefacts, scene_levels=levels
    )
    fidelity = compare_with_float(model, scene, truth, scene_levels=levels)
    if as_json:
        say_json({"passed": comparison.passed, **asdict(comparison), "float": fidelity})
    else:
        say(summaries.verification(comparison, fidelity))
    return comparison.passed


def export(path: Path, out: Path, to: str | None = None, width: int = 1024) -> None:
    targets = (
        None if to is None else [name.strip().lower() for name in to.split(",") if name.strip()]
    )
    model = load_model(path)
    with task("Exporting"):
        written = export_model(model, out, targets, width=width)
    for reason in written.skipped.values():
        _log.warning("%s", reason)
    say(f"Wrote {', '.join((*written.targets, 'vectors'))} in {out}")


def report(
    path: Path,
    device: str = "xc7z020",
    width: int = 1024,
    clock: float | None = None,
    out: Path | None = None,
    as_json: bool = False,
    synth: bool = False,
    vitis: Path | None = None,
) -> None:
    from .report import report_data, report_page

    if out:
        _check_output(out, path)
    model = load_model(path)
    data = report_data(model, device, width=width, clock_mhz=clock, synth=synth, vitis=vitis)
    if out:
        with task("Drawing"), staged_file(out) as draft:
            draft.write_text(report_page(model, data, path.name), encoding="utf-8")
    if as_json:
        say_json(data)
    else:
        say(summaries.feasibility(data) + (f"\nWrote {out}" if out else ""))


def explore(recipe: Path, out: Path, device: str, share: float | None, width: int | None) -> bool:
    from .. import training
    from .report.frontier import write_picture, write_table

    check_writable(out, folder=True)
    result = training.explore(recipe, device, share=share, width=width)
    with staged_folder(out) as draft:
        write_table(result, draft / "trials.csv")
        write_picture(result, draft / "trials.png")
        if result.model:
            save_model(result.model, draft / "best.lapilli")
    say(summaries.trials(result.trials))
    if not result.model:
        say(f"No model fits; try a larger --share or a smaller --width. Wrote the trials in {out}")
        return False
    say(summaries.training(result.model))
    say(f"Wrote best.lapilli, trials.csv and trials.png in {out}")
    return True


def features(
    images: Paths,
    out: Path,
    units: str | None,
    engine: str | None,
    model: Path | None,
    before: Paths,
) -> None:
    from ..training.stack import model_stack, published_stack

    _check_output(out, model, *images, *before)
    if model:
        loaded = load_model(model)
        stack = model_stack(loaded, _scene(loaded, images, before, units))
    elif before:
        raise InputError("the published features are of one image; give --model, or no --before")
    else:
        stack = published_stack(_noted(open_scene(images, units=units and units.lower())))
    write_stack(out, stack.feed.scene.grid, stack.names, stack.strips(engine and engine.lower()))
    say(f"Wrote {len(stack.names)} bands to {out}")


def score(
    path: Path,
    labels: Path,
    area: Path | None = None,
    only: str | None = None,
    as_json: bool = False,
) -> None:
    from ..training.scoring import score_map

    result = score_map(path, labels, area, only=only)
    if as_json:
        say_json(result)
    else:
        say(summaries.table(list(result.items())))


def demo(out: Path) -> bool:
    from .demo import write_inputs

    check_writable(out, folder=True)
    say("This demo runs on generated data. Its accuracy says nothing about a real volcano.")
    with task("Generating two volcanoes"):
        recipe, scene, truth = write_inputs(out)
    model, classes, artefacts = out / "model.lapilli", out / "map.tif", out / "export"
    say(f"\n$ lapilli train {recipe} --out {model}")
    train(recipe, model)
    say(f"\n$ lapilli simulate {model} {scene} --out {classes}")
    simulate(model, [scene], classes)
    # Writing and simulating the Verilog would double the demo's time.
    say(f"\n$ lapilli export {model} --to onnx,c,hls --out {artefacts}")
    export(model, artefacts, "onnx,c,hls")
    say(f"\n$ lapilli verify {model} {scene} --export {artefacts} --labels {truth}")
    passed = verify(model, [scene], export=artefacts, labels=[str(truth)])
    say(f"\n$ lapilli report {model} --out {out / 'report.html'}")
    report(model, out=out / "report.html")
    return passed
