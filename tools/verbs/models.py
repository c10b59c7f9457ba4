"""The commands that make a model, or make something of one."""

from __future__ import annotations

import logging
from pathlib import Path

from ...edge import load_model, save_model
from ...export import export_model
from ...firmware_sim import find_device
from ...firmware_sim.progress import task
from ...scenes.atomic import check_writable, staged_file, staged_folder
from .. import findings, summaries
from ..console import say, say_json
from .options import check_output, hardening

_log = logging.getLogger(__name__)


def train(
    recipe: Path,
    out: Path,
    base: Path | None = None,
    only: str | None = None,
    checkpoint: Path | None = None,
) -> None:
    from ... import training
    from ...training.networks.checkpoints import Checkpoints

    check_output(out, recipe)
    folder = checkpoint or out.with_name(f"{out.name}.checkpoint")
    check_writable(folder, folder=True)
    earlier = load_model(base) if base else None
    model = training.train(recipe, base=earlier, only=only, checkpoint=folder)
    with task("Saving"):
        save_model(model, out)
    if not checkpoint:
        Checkpoints(folder).clear()
    say(summaries.training(model))
    say(f"Wrote {out}")


def import_(
    file: Path, rows: Path, out: Path, classes: str | None, bits: int | None, leaf_bits: int
) -> None:
    from ... import training

    check_output(out, file, rows)
    names = None if classes is None else [name.strip() for name in classes.split(",")]
    model = training.import_model(file, rows, classes=names, bits=bits, leaf_bits=leaf_bits)
    save_model(model, out)
    say(f"{summaries.imported(model)}\nWrote {out}")


def export(
    path: Path,
    out: Path,
    to: str | None = None,
    width: int = 1024,
    lines: int | None = None,
    device: str = "xc7z020",
    harden: str | None = None,
) -> None:
    targets = (
        None if to is None else [name.strip().lower() for name in to.split(",") if name.strip()]
    )
    model = load_model(path)
    with task("Exporting"):
        written = export_model(
            model,
            out,
            targets,
            width=width,
            lines=lines,
            device=find_device(device),
            harden=hardening(harden),
        )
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
    harden: str | None = None,
    cpu: bool = False,
) -> None:
    from ..report import report_data, report_page

    if out:
        check_output(out, path)
    model = load_model(path)
    data = report_data(
        model,
        device,
        width=width,
        clock_mhz=clock,
        synth=synth,
        vitis=vitis,
        harden=hardening(harden),
        cpu=cpu,
    )
    if out:
        with task("Drawing"), staged_file(out) as draft:
            draft.write_text(report_page(model, data, path.name), encoding="utf-8")
    if as_json:
        say_json(data)
    else:
        say(findings.feasibility(data) + (f"\nWrote {out}" if out else ""))


def explore(
    recipe: Path,
    out: Path,
    device: str,
    share: float | None,
    width: int | None,
    scheduler: str | None = None,
) -> bool:
    from ... import training
    from ..report.frontier import write_picture, write_table

    check_writable(out, folder=True)
    result = training.explore(
        recipe, device, share=share, width=width, scheduler=scheduler, checkpoint=out / ".done"
    )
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
