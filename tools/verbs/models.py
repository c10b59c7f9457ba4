"""The commands that make a model, or make something of one."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from ... import training
from ...edge import InputError, load_model, save_model
from ...export import export_model, uplink as make_upload
from ...export.bundle import BUILD, MANIFEST
from ...firmware_sim import find_device
from ...firmware_sim.runtime.progress import task
from ...scenes.files.atomic import check_writable, staged_file, staged_folder
from ..console import say, say_json
from ..text import findings, summaries
from ..text.methods import card_summary, training_summary
from .options import check_output, hardening

_log = logging.getLogger(__name__)


def train(
    recipe: Path, out: Path, base: Path | None, only: str | None, checkpoint: Path | None
) -> None:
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
    say(training_summary(model))
    say(f"Wrote {out}")


def import_(file: Path, rows: Path, out: Path, classes: str | None, **options: Any) -> None:
    check_output(out, file, rows)
    names = None if classes is None else [name.strip() for name in classes.split(",")]
    model = training.import_model(file, rows, classes=names, **options)
    save_model(model, out)
    say(f"{card_summary(model)}\nWrote {out}")


def export(
    path: Path, out: Path, to: str | None, device: str, harden: str | None, **frame: Any
) -> None:
    targets = None if to is None else [x.strip().lower() for x in to.split(",") if x.strip()]
    model, chosen = load_model(path), find_device(device)
    with task("Exporting"):
        written = export_model(
            model, out, targets, device=chosen, harden=hardening(harden), **frame
        )
    for reason in written.skipped.values():
        _log.warning("%s", reason)
    say(f"Wrote {', '.join((*written.targets, 'vectors'))} in {out}")
    if model.kind in ("image", "peaks"):
        say(f"It takes lines of up to {written.width:,} words, halo included; --width sets that.")
    if written.room:
        say(f"It has room for {written.room}. `lapilli uplink` writes the upload of another model.")


def capacity(text: str | None) -> dict[str, int]:
    try:
        pairs = (part.split("=") for part in (text or "").split(",") if part.strip())
        return {name.strip().lower().replace("-", "_"): int(value) for name, value in pairs}
    except ValueError as error:
        raise InputError(
            "--capacity takes NAME=N between commas, such as trees=100,depth=5"
        ) from error


def uplink(path: Path, folder: Path, out: Path, apid: int, as_json: bool) -> None:
    check_output(out, path, folder / MANIFEST, folder / BUILD)
    upload = make_upload(load_model(path), folder)
    packets = upload.packets(apid)
    with staged_file(out) as draft, draft.open("wb") as stream:
        if out.suffix.lower() == ".npz":
            inputs: dict[str, Any] = upload.onnx_inputs()
            np.savez(stream, **inputs)
        else:
            stream.writelines(packets)
    about = {"model": f"{upload.model:08x}", "build": f"{upload.bank.number:08x}"}
    size = {"packets": len(packets), "bytes": sum(map(len, packets))}
    if as_json:
        say_json({**about, **size})
    else:
        line = (
            "Model {model} fits build {build}. Its upload is {bytes:,} bytes in {packets} packets."
        )
        say(f"{line.format(**about, **size)}\nWrote {out}")


def report(path: Path, out: Path | None, as_json: bool, harden: str | None, **design: Any) -> None:
    from ..report import report_data, report_page

    if out:
        check_output(out, path)
    model = load_model(path)
    data = report_data(model, harden=hardening(harden), **design)
    if out:
        with task("Drawing"), staged_file(out, ".html") as draft:
            draft.write_text(report_page(model, data, path.name), encoding="utf-8")
    if as_json:
        say_json(data)
    else:
        say(findings.feasibility(model, data) + (f"\nWrote {out}" if out else ""))


def explore(recipe: Path, out: Path, **search: Any) -> bool:
    from ..report.frontier import write_picture, write_table

    check_writable(out, folder=True)
    result = training.explore(recipe, checkpoint=out / ".done", **search)
    with staged_folder(out) as draft:
        write_table(result, draft / "trials.csv")
        write_picture(result, draft / "trials.png")
        if result.model:
            save_model(result.model, draft / "best.lapilli")
    say(summaries.trials(result.trials))
    if not result.model:
        say(f"No model fits; try a larger --share or a smaller --width. Wrote the trials in {out}")
        return False
    say(training_summary(result.model))
    say(f"Wrote best.lapilli, trials.csv and trials.png in {out}")
    return True
