"""`inspect`: how each file would be read, and why."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...edge import InputError, load_model
from ...edge.modelfile import is_model
from ...scenes import SceneError
from ...scenes.files.stated import Stated
from ...scenes.inspection import inspect_file
from ..console import say, say_json

_log = logging.getLogger(__name__)

_TOLD_APART = ("path", "kind", "product", "bands", "layers", "notes", "name", "evidence", "used")
_MOST_LISTED = 12


def inspect(files: Sequence[Path], units: str | None, stated: Stated, as_json: bool) -> None:
    """A file that cannot be read does not hide the others."""
    found: list[dict[str, Any]] = []
    for file in files:
        try:
            found.append(_model(file) if is_model(file) else inspect_file(file, units, stated))
        except (InputError, SceneError) as error:
            found.append({"path": str(file), "error": str(error)})
    if as_json:
        say_json({"files": found})
    elif read := [about for about in found if "error" not in about]:
        say("\n\n".join("\n".join(_lines(about)) for about in read))
    if errors := [about["error"] for about in found if "error" in about]:
        for cause in errors[:-1]:
            _log.error("%s", cause)
        raise InputError(errors[-1])


def _model(path: Path) -> dict[str, Any]:
    model = load_model(path)
    graph, sensor = model.graph, model.sensor
    about: dict[str, Any] = {
        "method": model.method,
        "classes": list(model.classes),
        "takes": model.kind,
    }
    if model.kind in ("image", "peaks"):
        about |= {"takes": "image", "inputs": list(graph.inputs)}
        about |= {"cell": graph.stride, "halo": graph.halo}
    about |= {"units": sensor.units, "checksum": graph.checksum}
    blank: dict[str, Any] = {"product": None, "dates": [], "bands": [], "notes": []}
    return {"path": str(path), "kind": "model", **about, **blank}


def _lines(about: Mapping[str, Any]) -> Iterator[str]:
    yield f"{about['path']}: {', '.join(filter(None, (about['kind'], about['product'])))}"
    yield from (f"  {fact}" for fact in _facts(about))
    for part in (*about["bands"], *about.get("layers", ())):
        unused = "" if part.get("used", True) else " (not used)"
        yield f"  {part['name']}{unused}: {'; '.join(_facts(part))}"
        yield from (f"    - {reason}" for reason in part.get("evidence", ()))
    yield from (f"  note: {note}" for note in about["notes"])


def _facts(table: Mapping[str, Any]) -> list[str]:
    known = (
        (k, x) for k, x in table.items() if k not in _TOLD_APART and x not in (None, "", [], {})
    )
    return [f"{key.replace('_', ' ')} {_text(value)}" for key, value in known]


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(
            f"{k.replace('_', ' ')} {_text(x)}" for k, x in value.items() if x is not None
        )
    if isinstance(value, list | tuple) and len(value) > _MOST_LISTED:
        return f"{_text(value[0])} to {_text(value[-1])} ({len(value)} in all)"
    if isinstance(value, list | tuple):
        return " ".join(map(_text, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
