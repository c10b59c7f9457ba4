"""Each folder imports only from those before it."""

import ast
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
ORDER = ["edge", "scenes", "export", "firmware_sim", "training", "tools"]


def imported(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                home = path.relative_to(ROOT).parts[: -node.level] if node.level else ()
                for alias in node.names:
                    yield (*home, *filter(None, (node.module or "").split(".")), alias.name)[0]


@pytest.mark.parametrize("folder", ORDER)
def test_import_order(folder):
    allowed = {folder} if folder == "scenes" else set(ORDER[: ORDER.index(folder) + 1])
    assert set(imported(folder)) & {*ORDER, "lapilli"} <= allowed


def test_what_flies_needs_only_numpy():
    assert set(imported("edge")) - sys.stdlib_module_names == {"edge", "numpy"}
