"""What each release stored still opens and answers alike, and what it offered is still there."""

import csv
import json
import re
import shutil
from importlib import import_module
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest

from lapilli.edge import load_model, save_model
from released import surface
from support.commands import lapilli
from support.files import read_raster

HERE = Path(__file__).parent
BUILDING = ("upsets", "--export export")
"""The commands that build Verilog."""
CORRECTED = ("incidence", "heading", "leaf_bits")
"""Their old defaults now hold only where needed: for a series that does not state its own, and
for trees whose decisions narrower leaves would change."""
RELEASES = sorted(path.parent for path in HERE.glob("*/commands.json"))


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def each(cases):
    """A test for each case of each release."""
    found = [(release, case) for release in RELEASES for case in cases(release)]
    ids = [f"{release.name} {getattr(case, 'name', case)}" for release, case in found]
    marked = [
        pytest.param(*x, marks=[pytest.mark.slow] * any(word in str(x[1]) for word in BUILDING))
        for x in found
    ]
    return pytest.mark.parametrize(("release", "case"), marked, ids=ids)


each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


@pytest.fixture
def stored(release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(release / "stored", tmp_path / "stored"))


def likeness(found, expected):
    """The share of a result's values that are the same. A table may have gained columns."""
    if expected.suffix == ".csv":
        new, old = (list(csv.DictReader(x.read_text().splitlines())) for x in (found, expected))
        cells = [(a[key], b[key]) for a, b in zip(new, old, strict=True) for key in b]
        return np.mean([a == b or np.isclose(float(a), float(b), 1e-4, 1e-9) for a, b in cells])
    read = {".tif": read_raster, ".npy": np.load}.get(expected.suffix, Path.read_bytes)
    return np.mean(read(found) == read(expected))


def test_the_first_release_is_here():
    assert "8b7965e" in [release.name for release in RELEASES]


@each(lambda release: recorded(release, "commands"))
def test_the_same_answer(release, case, stored):
    said = lapilli(*(words := case.split())).stdout
    if "--json" in words:
        keys = surface.key_paths(json.loads(said))
        assert set(recorded(release, "commands")[case]) - keys == set()
    if "--out" in words:
        out = Path(words[words.index("--out") + 1])
        # Another processor may round a float differently, but never an integer.
        assert likeness(out, release / "answers" / out) >= (0.999 if "float" in words else 1)


@pytest.mark.slow
@each(lambda release: sorted(release.glob("stored/*.lapilli")))
def test_a_model_opens_whole(release, case, tmp_path):
    def members(path):
        with ZipFile(path) as archive:
            found = {name: archive.read(name) for name in archive.namelist()[1:]}
        return {k: json.loads(x) if k.endswith(".json") else x for k, x in found.items()}

    save_model(load_model(case), tmp_path / "again")
    old, new = members(case), members(tmp_path / "again")
    before, after = old.pop("model.json"), new["model.json"]
    assert [name for name in old if old[name] != new[name]] == []
    assert after["sensor"].items() >= before.pop("sensor").items()
    assert after.items() >= before.items()
    lapilli("report", case, "--out", tmp_path / "report.html")


@pytest.mark.slow
@each(lambda release: recorded(release, "surface")["recipes"])
def test_a_recipe_trains_to_a_like_model(release, case, stored):
    """Its checksum also rests on the processor and on the learners' versions."""
    name = Path(case).stem
    old = load_model(f"{name}.lapilli")
    lapilli("train", case, "--out", f"{name}.lapilli")
    new = load_model(f"{name}.lapilli")
    assert (new.method, new.classes) == (old.method, old.classes)
    assert list(new.graph.inputs) == list(old.graph.inputs)
    commands = (text.split() for text in recorded(release, "commands"))
    words = next(x for x in commands if x[:2] == ["simulate", f"{name}.lapilli"])
    lapilli(*words)
    if words[-1].endswith(".tif"):
        assert likeness(Path(words[-1]), release / "answers" / words[-1]) > 0.97
    settings = (surface.key_paths(model.card["provenance"]["settings"]) for model in (old, new))
    assert next(settings) <= next(settings)


@each_release
@pytest.mark.parametrize(("model", "folder"), [("texture", "export"), ("unrest", "monitor-export")])
def test_an_export_keeps_its_files_its_names_and_its_registers(release, model, folder, tmp_path):
    old = release / "stored" / folder
    about = json.loads((old / "export.json").read_text())
    frame = ("--width", about["width"], "--lines", about["lines"])
    targets = ("--to", ",".join(about["targets"]))
    lapilli("export", old.with_name(f"{model}.lapilli"), *targets, *frame, "--out", tmp_path)
    assert json.loads((tmp_path / "export.json").read_text()).keys() >= about.keys()
    files = [path.relative_to(old) for path in old.rglob("*") if path.is_file()]
    assert [file for file in files if not (tmp_path / file).is_file()] == []
    patterns = {
        "lapilli.h": r"\b(?:lapilli|LAPILLI)_\w+",
        "packets.h": r"\b(?:lapilli|LAPILLI)_\w+",
        "lapilli_driver.h": r"\blapilli_\w+|LAPILLI_\w+ +0x0\w\wu?\b|LAPILLI_\w+",
        "lapilli_top.v": r"(?:input|output) (?:\[\d+:0\] )?(?:[sm]_axi\w+|aclk|aresetn)\b",
    }
    for file in (file for file in files if file.name in patterns):
        was, now = (
            set(re.findall(patterns[file.name], (x / file).read_text())) for x in (old, tmp_path)
        )
        assert len(was) > 5 and was - now == set()


def accepts(new, old):
    """Whether every call that the old parameters took means the same to the new ones."""
    by_place = ([p for p in x if p[1].startswith("POSITIONAL")] for x in (old, new))
    moved = any(a[0] != b[0] for a, b in zip(*by_place, strict=False))
    now, known = {p[0]: p for p in new}, {p[0] for p in old}
    kept = all(
        name in now
        and now[name][1] in (kind, "POSITIONAL_OR_KEYWORD")
        and (
            default in ("required", now[name][2]) or (name in CORRECTED and now[name][2] == "None")
        )
        for name, kind, default in old
    )
    demanded = [p for p in new if p[0] not in known and p[2] == "required" and p[1][:3] != "VAR"]
    return kept and not moved and not demanded


def test_a_changed_signature_is_noticed():
    old = surface.parameters(lambda a, b=1, *, c=2: 0)
    assert accepts(surface.parameters(lambda a, b=1, c=2, d=3: 0), old)
    for changed in (
        lambda a, b=1: 0,
        lambda a, b=2, *, c=2: 0,
        lambda a, *, b=1, c=2: 0,
        lambda a, d=0, b=1, *, c=2: 0,
        lambda a, b=1, *, c=2, d: 0,
    ):
        assert not accepts(surface.parameters(changed), old)


@each_release
def test_public_names_and_signatures(release):
    broken = []
    for path, members in recorded(release, "surface")["public"].items():
        home, _, name = path.rpartition(".")
        assert name in import_module(home).__all__
        now = surface.described(getattr(import_module(home), name))
        broken += [
            (path, x) for x, old in members.items() if x not in now or not accepts(now[x], old)
        ]
    assert broken == []


@pytest.mark.slow
@each_release
def test_old_import_paths(release):
    """Helpers outside every `__all__` are no promise; `withdrawn.txt` has those that are gone."""
    withdrawn, missing = set((HERE / "withdrawn.txt").read_text().split()), set()
    for path, names in recorded(release, "surface")["modules"].items():
        module = import_module(path)
        missing |= {f"{path}.{name}" for name in names if not hasattr(module, name)}
    assert missing - withdrawn == set()


@each_release
def test_verbs_and_flags(release):
    now = surface.verbs()
    for verb, flags in recorded(release, "surface")["verbs"].items():
        changed = [f for f, x in flags.items() if x not in ("required", now[verb][f])]
        allowed = CORRECTED if verb in ("source", "import") else ()
        assert {f[2:].replace("-", "_") for f in changed} <= set(allowed)
        assert {f for f, x in now[verb].items() if x == "required" != flags.get(f)} == set()
        assert flags.keys() <= now[verb].keys()


@each(lambda release: recorded(release, "surface")["recipes"])
def test_recipe_keys(release, case):
    keys = recorded(release, "surface")["recipes"][case]
    assert set(keys) - set(surface.recipe_keys(release / "stored" / case)) == set()
