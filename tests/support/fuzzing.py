"""Damaged model files. Most have their checksums put right, so that the damage gets further."""

import hashlib
import io
import json
import zipfile

_VALUES = [
    *(None, True, -1, 0, 1, 2, 61, 255, 2**31, 2**63, -(2**63), 10**400, 0.5, 1e308, float("nan")),
    *("", "add", "trees", "table", "input", "network", "../x", "*/\n", "\ud800", [], {}, [[]], [0]),
]


def members(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def sealed(files, method=zipfile.ZIP_STORED):
    rest = {name: content for name, content in files.items() if name != "manifest.json"}
    sums = {name: hashlib.sha256(content).hexdigest() for name, content in rest.items()}
    manifest = json.dumps({"format": "lapilli-model", "version": 1, "sha256": sums})
    return packed({"manifest.json": manifest, **rest}, method)


def packed(files, method=zipfile.ZIP_STORED):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def _bytes(rng, content):
    data = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 8])):
        # The headers of arrays are at their start, and the directory of a zip at its end.
        place = rng.choice([rng.randrange(140), rng.randrange(2**30), -rng.randrange(1, 900)])
        data[place % len(data)] = rng.choice([0, 255, 127, rng.randrange(256), *b"9(,-'"])
    return bytes(data[: rng.randrange(len(data))] if rng.random() < 0.1 else data)


def _value(rng, value):
    if not isinstance(value, list | dict) or not value or rng.random() < 0.08:
        near = type(value) is int and rng.random() < 0.5
        return value + rng.choice([-1, 1, 3000]) if near else rng.choice(_VALUES)
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if rng.random() < 0.08:
        del value[key]
    else:
        value[key] = _value(rng, value[key])
    return value


def mutant(rng, content):
    files, way = members(content), rng.random()
    if way < 0.15:
        return _bytes(rng, content)
    if way < 0.45:
        name = rng.choice([name for name in files if not name.startswith("attachments")])
        return sealed({**files, name: _bytes(rng, files[name])})
    name = rng.choice(["graph.json", "graph.json", "graph.json", "model.json", "manifest.json"])
    files[name] = json.dumps(_value(rng, json.loads(files[name]))).encode()
    return packed(files) if name == "manifest.json" else sealed(files)
