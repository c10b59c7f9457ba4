"""The commands that make one raster of another, or score one."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...edge import InputError, load_model
from ...firmware_sim.progress import track
from ...scenes import open_scene
from ...scenes.maps import write_stack
from .. import summaries
from ..console import say, say_json
from .images import opened
from .options import Given, check_output, noted


def features(
    images: Sequence[Path],
    out: Path,
    units: str | None,
    engine: str | None,
    model: Path | None,
    before: Sequence[Path],
) -> None:
    from ...training.stack import model_stack, published_stack

    check_output(out, model, *images, *before)
    if model:
        loaded = load_model(model)
        stack = model_stack(loaded, opened(loaded, Given(images, before, units)))
    elif before:
        raise InputError("the published features are of one image; give --model, or no --before")
    else:
        stack = published_stack(noted(open_scene(images, units=units and units.lower())))
    write_stack(out, stack.feed.scene.grid, stack.names, stack.strips(engine and engine.lower()))
    say(f"Wrote {len(stack.names)} bands to {out}")


def prepare(
    product: Path,
    out: Path,
    dem: Path | None,
    orbit: Path | None,
    area: str | None,
    speckle: str,
    units: str,
    **options: Any,
) -> None:
    from ...scenes import grd

    check_output(out, product, dem, orbit)
    speckle = speckle.lower().replace("_", "-")
    prepared = grd.prepare(product, dem, area=_area(area), orbit=orbit, speckle=speckle, **options)
    scene = noted(prepared.scene)
    prepared.write(out, units.lower(), lambda blocks: track(blocks, "Preparing"))
    size = f"{scene.grid.columns:,} x {scene.grid.rows:,}"
    say(f"Wrote gamma0 in {', '.join(scene.channels).upper()}, {size} pixels, to {out}")


def _area(text: str | None) -> str | list[float] | None:
    try:
        return [float(part) for part in text.split(",")] if text else None
    except ValueError:
        return text


def score(
    path: Path,
    labels: Path,
    area: Path | None = None,
    only: str | None = None,
    as_json: bool = False,
    attribute: str | None = None,
) -> None:
    from ...training.scoring import score_map

    result = score_map(path, labels, area, only=only, attribute=attribute)
    if as_json:
        say_json(result)
    else:
        say(summaries.table(list(result.items())))
