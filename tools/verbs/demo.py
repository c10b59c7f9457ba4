"""Every verb in turn, on a generated volcano."""

from __future__ import annotations

from pathlib import Path

from ...firmware_sim.progress import task
from ...scenes.atomic import check_writable
from ..console import say
from .models import export, report, train
from .options import Given
from .running import simulate, verify


def demo(out: Path) -> bool:
    from ..demo import write_inputs

    check_writable(out, folder=True)
    say("This demo runs on generated data. Its accuracy says nothing about a real volcano.")
    with task("Generating two volcanoes"):
        recipe, scene, truth = write_inputs(out)
    model, classes, artefacts = out / "model.lapilli", out / "map.tif", out / "export"
    say(f"\n$ lapilli train {recipe} --out {model}")
    train(recipe, model)
    say(f"\n$ lapilli simulate {model} {scene} --out {classes}")
    simulate(model, Given([scene]), classes)
    # Writing and simulating the Verilog would double the demo's time.
    say(f"\n$ lapilli export {model} --to onnx,c,hls --out {artefacts}")
    export(model, artefacts, "onnx,c,hls")
    say(f"\n$ lapilli verify {model} {scene} --export {artefacts} --labels {truth}")
    passed = verify(model, Given([scene]), export=artefacts, labels=[str(truth)])
    say(f"\n$ lapilli report {model} --out {out / 'report.html'}")
    report(model, out=out / "report.html")
    return passed
