"""The model file: a zip of JSON and plain arrays, with a format version and checksums."""

from __future__ import annotations

import hashlib
import io
import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError
from .graph import Graph, Node, Probe, check_operands, checked_name, data_arrays
from .model import FlightModel, Sensor
from .network import Network
from .ops import Data, value_range
from .trees import Ensemble

FORMAT = "lapilli-model"
VERSION = 1
_MANIFEST = "manifest.json"
_ATTACHMENTS = "attachments/"


def array_bytes(array: NDArray[Any]) -> bytes:
    """An array in NumPy's `.npy` form."""
    stream = io.BytesIO()
    np.save(stream, array, allow_pickle=False)
    return stream.getvalue()


def array_from(content: bytes) -> NDArray[Any]:
    return np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)


def json_bytes(value: Any) -> bytes:
    return json.dumps(value, allow_nan=False, separators=(",", ":")).encode()


def graph_files(graph: Graph) -> dict[str, bytes]:
    """The members of a model file that hold the graph: all that has to reach the satellite."""
    nodes = [
        [node.op, node.args, node.attrs, node.scale, node.stage, node.name] for node in graph.nodes
    ]
    description = {"nodes": nodes, "outputs": graph.outputs, "probes": dict(graph.probes)}
    files = {"graph.json": json_bytes(description)}
    for index, node in enumerate(graph.nodes):
        for part, array in data_arrays(node.data).items():
            files[f"graph/{index}.{part}.npy"] = array_bytes(array)
    return files


def save_model(model: FlightModel, path: str | os.PathLike[str]) -> None:
    """Write a model. The file appears whole or not at all, and equal models give equal bytes."""
    about = {"method": model.method, "classes": model.classes, "sensor": asdict(model.sensor)}
    files = {
        "model.json": json_bytes(about),
        **graph_files(model.graph),
        "card.json": json_bytes(dict(model.card)),
        **{_ATTACHMENTS + name: content for name, content in model.attachments.items()},
    }
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    manifest = json_bytes({"format": FORMAT, "version": VERSION, "sha256": digests})
    target = Path(path)
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with zipfile.ZipFile(draft, "w") as archive:
            for name, content in {_MANIFEST: manifest, **files}.items():
                level = 6 if len(content) < 2**24 else 1
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, level)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot write ({error.strerror}); choose another path") from error
    finally:
        if draft.exists():
            draft.unlink()


def load_model(path: str | os.PathLike[str]) -> FlightModel:
    """Read a model, check every checksum, and prove the range of every node again."""
    try:
        files = _checked_files(Path(path))
        about = json.loads(files["model.json"])
        return FlightModel(
            _graph(files),
            _sensor(about["sensor"]),
            tuple(map(str, about["classes"])),
            about["method"],
            json.loads(files["card.json"]),
            {
                name.removeprefix(_ATTACHMENTS): content
                for name, content in files.items()
                if name.startswith(_ATTACHMENTS)
            },
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(
            f"{path}: cannot read ({error.strerror}); give a file made by `lapilli train`"
        ) from error
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(
            f"{path}: not a lapilli model, or a damaged one; copy it again or train it again"
        ) from error


def _checked_files(path: Path) -> dict[str, bytes]:
    with zipfile.ZipFile(path) as archive:
        manifest = json.loads(archive.read(_MANIFEST))
        if manifest["format"] != FORMAT:
            raise ValueError("another format")
        if manifest["version"] > VERSION:
            raise InputError(
                f"format version {manifest['version']} is newer than {VERSION}, "
                "the newest that this lapilli reads; upgrade lapilli"
            )
        files = {name: archive.read(name) for name in manifest["sha256"]}
    for name, content in files.items():
        if hashlib.sha256(content).hexdigest() != manifest["sha256"][name]:
            raise InputError(f"{name} does not match its checksum; restore the file from a copy")
    return files


def _sensor(table: Mapping[str, Any]) -> Sensor:
    fields: dict[str, Any] = {k: tuple(v) if type(v) is list else v for k, v in table.items()}
    return Sensor(**fields)


def _graph(files: Mapping[str, bytes]) -> Graph:
    description = json.loads(files["graph.json"])
    nodes: list[Node] = []
    for index, (op, args, attrs, scale, stage, name) in enumerate(description["nodes"]):
        if not all(type(n) is int for n in args + attrs) or not all(0 <= a < index for a in args):
            raise ValueError("malformed node")
        data: Data = None
        if op == "table":
            data = array_from(files[f"graph/{index}.table.npy"]).astype(np.int64, casting="safe")
        elif op == "trees":
            parts = ("roots", "feature", "value", "child")
            data = Ensemble(*(array_from(files[f"graph/{index}.{part}.npy"]) for part in parts))
        elif op == "network":
            stem = f"graph/{index}."
            members = (name for name in files if name.startswith(stem))
            data = Network.from_arrays({n[len(stem) : -4]: array_from(files[n]) for n in members})
        lo, hi = value_range(op, [(nodes[a].lo, nodes[a].hi) for a in args], attrs, data)
        name = checked_name(name) if op in ("input", "param") else ""
        stage = checked_name(stage)
        nodes.append(Node(op, tuple(args), tuple(attrs), lo, hi, float(scale), stage, name, data))
        check_operands(nodes[-1], [nodes[arg] for arg in args])
    probes = {
        checked_name(name): Probe(range(len(nodes))[node], float(scale), float(offset))
        for name, (node, scale, offset) in description["probes"].items()
    }
    return Graph(tuple(nodes), (), probes).select(description["outputs"])
