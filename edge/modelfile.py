"""The model file: a zip of JSON and plain arrays, with a format version and checksums."""

import hashlib
import io
import json
import math
import os
import re
import struct
import tokenize
import warnings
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
from .model import NO_DATA, Column, FlightModel, Sensor
from .network import Network, all_narrow
from .ops import MOST_STRIDE, Data, stride_of, value_range
from .trees import Ensemble

FORMAT = "lapilli-model"
VERSION = 3
"""The lowest that will do is written. 2 adds the sensor's `stated`.

3 adds cells, "nan" in `stated`, and what imported networks need.
"""
_LATER = ("stated", "cell", "patch", "channels_last")
"""Fields of a sensor that version 1 lacks. They are written only if they are set."""
_MANIFEST = "manifest.json"
_ATTACHMENTS = "attachments/"
_MEMBER = re.compile(r"\w[\w.-]*(/\w[\w.-]*)*", re.ASCII)

MOST_BYTES, MOST_JSON_BYTES, MOST_MEMBERS = 2**33, 2**26, 50_000
MOST_EXPANSION = 250
"""Times the file's own size, beyond `MOST_JSON_BYTES`. Real models expand less than 20 times."""
MOST_NODES, MOST_HALO = 200_000, 1024


def array_bytes(array: NDArray[Any]) -> bytes:
    """An array in NumPy's `.npy` form."""
    stream = io.BytesIO()
    np.save(stream, array, allow_pickle=False)
    return stream.getvalue()


def array_from(content: bytes) -> NDArray[Any]:
    """Its header is checked first, since NumPy would allocate whatever that asks for."""
    stream = io.BytesIO(content)
    try:
        with warnings.catch_warnings(action="ignore"):
            np.lib.format.read_magic(stream)
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        if dtype.kind not in "biuf" or math.prod(shape) * dtype.itemsize > len(content):
            raise ValueError("not an array of numbers")
        return np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
        raise InputError("an array in the model is damaged; restore it from a copy") from error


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
    sensor = {key: x for key, x in asdict(model.sensor).items() if x or key not in _LATER}
    about = {"method": model.method, "classes": model.classes, "sensor": sensor}
    files = {
        "model.json": json_bytes(about),
        **graph_files(model.graph),
        "card.json": json_bytes(dict(model.card)),
        **{_ATTACHMENTS + name: content for name, content in model.attachments.items()},
    }
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    stated = model.sensor.stated
    imported = model.sensor.cell or not all_narrow(model.graph.nodes)
    version = 3 if model.graph.period > 1 or "nan" in stated or imported else 2 if stated else 1
    manifest = json_bytes({"format": FORMAT, "version": version, "sha256": digests})
    target = Path(path)
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with zipfile.ZipFile(draft, "w") as archive:
            for name, content in {_MANIFEST: manifest, **files}.items():
                level = 6 if len(content) < 2**24 else 1
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, level)
        with draft.open("rb+") as written:
            os.fsync(written.fileno())  # a full disk may show only now
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot write ({error.strerror}); choose another path") from error
    finally:
        if draft.exists():
            draft.unlink()


def is_model(path: Path) -> bool:
    """Whether a file is meant as a model, whatever its name. It may yet be damaged."""
    try:
        with zipfile.ZipFile(path) as archive:
            return {_MANIFEST, "graph.json"} <= set(archive.namelist())
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return path.suffix.lower() == ".lapilli"


def load_model(path: str | os.PathLike[str]) -> FlightModel:
    """Read a model, check every checksum, and prove the range of every node again."""
    try:
        files = _checked_files(Path(path))
        about, graph, card = _json(files["model.json"]), _graph(files), _json(files["card.json"])
        attachments = {
            name.removeprefix(_ATTACHMENTS): content
            for name, content in files.items()
            if name.startswith(_ATTACHMENTS)
        }
        classes, method = _typed(about["classes"], list), checked_name(about["method"])
        _require(0 < len(classes) <= NO_DATA and all(type(name) is str for name in classes))
        "".join(classes).encode()  # half of a surrogate pair could not be printed
        sensor = _sensor(about["sensor"], graph)
        return FlightModel(graph, sensor, tuple(classes), method, card, attachments)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(
            f"{path}: cannot read ({error.strerror}); give a file made by `lapilli train`"
        ) from error
    except (
        zipfile.BadZipFile,
        zlib.error,
        struct.error,
        ArithmeticError,
        AttributeError,
        EOFError,
        LookupError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        remedy = (
            "copy it again or train it again"
            if is_model(Path(path))
            else "give the file that `train` or `import` wrote, before any other"
        )
        raise InputError(f"{path}: not a lapilli model, or a damaged one; {remedy}") from error


def _require(holds: object) -> None:
    if not holds:
        raise ValueError("malformed")


def _typed(value: Any, *kinds: type) -> Any:
    _require(type(value) in kinds)
    return value


def _json(content: bytes) -> dict[str, Any]:
    def finite(text: str) -> float:
        _require(math.isfinite(float(text)))
        return float(text)

    return dict(_typed(json.loads(content, parse_float=finite, parse_constant=finite), dict))


def _check_sizes(members: list[zipfile.ZipInfo], stored: int) -> None:
    """Before anything is expanded. zipfile stops reading a member at its stated size."""
    _require(all(m.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members))
    size = sum(member.file_size for member in members)
    texts = max((m.file_size for m in members if m.filename.endswith(".json")), default=0)
    most = min(MOST_BYTES, MOST_JSON_BYTES + MOST_EXPANSION * stored)
    if size > most or texts > MOST_JSON_BYTES or len(members) > MOST_MEMBERS:
        raise InputError(
            f"its {len(members):,} members expand to {size:,} bytes, which is beyond the limits "
            "of a model file; restore it from a copy, or train a smaller model"
        )


def _checked_files(path: Path) -> dict[str, bytes]:
    with zipfile.ZipFile(path) as archive:
        _check_sizes(archive.infolist(), path.stat().st_size)

        def read(name: str) -> bytes:
            with archive.open(name) as stream:
                return stream.read(archive.getinfo(name).file_size)

        manifest = _json(read(_MANIFEST))
        _require(manifest["format"] == FORMAT and _typed(manifest["version"], int) > 0)
        if manifest["version"] > VERSION:
            raise InputError(
                f"format version {manifest['version']} is newer than {VERSION}, "
                "the newest that this lapilli reads; upgrade lapilli"
            )
        _require(all(map(_MEMBER.fullmatch, manifest["sha256"])))
        listed = {_MANIFEST, *manifest["sha256"]}
        if added := [n for n in archive.namelist() if n not in listed and not n.endswith("/")]:
            raise InputError(f"{added[0]!r} was added to it; restore the file from a copy")
        files = {name: read(name) for name in manifest["sha256"]}
    for name, content in files.items():
        if hashlib.sha256(content).hexdigest() != manifest["sha256"][name]:
            raise InputError(f"{name} does not match its checksum; restore the file from a copy")
    return files


def _sensor(table: Mapping[str, Any], graph: Graph) -> Sensor:
    """Each field has the type of its default, and suits the graph."""
    fields = dict(table)
    fields["bands"] = tuple(map(checked_name, _typed(table["bands"], list)))
    fields["typical_words"] = tuple(_typed(n, int) for n in table.get("typical_words", ()))
    fields["columns"] = tuple(
        Column(_typed(name, str), _typed(step, float), _typed(zero, int), _typed(top, int))
        for name, step, zero, top in table.get("columns", ())
    )
    fields["stated"] = tuple(
        x if (k, x) == (2, "nan") else _typed(x, float, int, type(None))
        for k, x in enumerate(table.get("stated", ()))
    )
    fields["patch"] = tuple(_typed(side, int) for side in table.get("patch", ()))
    sensor = Sensor(**fields)
    _require(0 <= _typed(sensor.cell, int) <= MOST_STRIDE and type(sensor.channels_last) is bool)
    _require(len(sensor.patch) in (0, 2) and all(0 < side < 2**16 for side in sensor.patch))
    _require(len(sensor.stated) in (0, 3) and 0 not in sensor.stated[:1])
    sizes = sensor.gain, sensor.refined_lee_looks, sensor.wavelength, sensor.pixel_metres
    _require(all(0 <= _typed(size, int, float) < 1e300 for size in sizes) and sensor.gain)
    _require(all(type(x) is bool for x in (sensor.before, sensor.scene_levels, sensor.single)))
    _require(sensor.units in (None, "db", "power", "amplitude"))
    _require(
        sensor.phase in ("", "wrapped", "unwrapped") and (sensor.wavelength or not sensor.phase)
    )
    _typed(sensor.missing, float, type(None))
    _require(len(graph.inputs) == len(sensor.bands) * (1 + sensor.before))
    _require(len(sensor.typical_words) in (0, len(sensor.bands)))
    _require(all(0 < word < 2**16 for word in sensor.typical_words))
    counts = (len(graph.inputs) - 1,) if sensor.cell else (0, len(graph.inputs))
    _require(len(sensor.columns) in counts)
    for column, index in zip(sensor.columns, graph.inputs.values(), strict=False):
        _require(
            column.step > 0 and abs(column.zero) < 2**53 and column.top == graph.nodes[index].hi
        )
    return sensor


def _graph(files: Mapping[str, bytes]) -> Graph:
    description = _json(files["graph.json"])
    if len(description["nodes"]) > MOST_NODES:
        raise InputError(f"its graph has over {MOST_NODES:,} operations; train a smaller model")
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
        about = (
            float(scale),
            stage,
            name,
            data,
            stride_of(op, [nodes[a].stride for a in args], attrs),
        )
        nodes.append(Node(op, tuple(args), tuple(attrs), lo, hi, *about))
        check_operands(nodes[-1], [nodes[arg] for arg in args])
    probes = {
        checked_name(name): Probe(range(len(nodes))[node], float(scale), float(offset))
        for name, (node, scale, offset) in description["probes"].items()
    }
    named, outputs = [node.name for node in nodes if node.name], description["outputs"]
    _require(len(set(named)) == len(named) and 0 < len(set(_typed(outputs, list))) == len(outputs))
    graph = Graph(tuple(nodes), (), probes).select(outputs)
    _require(graph.inputs and not any(graph.nodes[k].op == "network" for k in graph.output_nodes))
    _require(all(node.attrs[0] == graph.pixels for node in graph.nodes if node.op == "total"))
    _require(graph.stride == graph.period == 1 or not (graph.pixels or graph.patch))
    if graph.halo > MOST_HALO:
        raise InputError(f"its windows reach over {MOST_HALO:,} pixels; train a smaller model")
    return graph
