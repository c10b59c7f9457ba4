import os
from pathlib import Path

import pytest

from lapilli.edge import save_model
from lapilli.tools.demo import write_inputs
from lapilli.training import train
from support.recipes import SMALL

SHARED = Path(__file__).resolve().parents[2] / "shared"

# Test workers run side by side, and OpenMP threads that compete for a core spin in vain.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Builds go to a fresh cache, which the workers of one run share."""
    base = tmp_path_factory.getbasetemp()
    root = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LAPILLI_CACHE", str(root / "cache"))
        yield


@pytest.fixture(scope="session")
def data():
    """Real radar, which is not part of the project."""
    folder = Path(os.environ.get("LAPILLI_DATA", SHARED / "data"))
    if not (folder / "la-palma").is_dir():
        pytest.skip("the real scenes are absent; set LAPILLI_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def volcano(tmp_path_factory):
    """A folder with two small generated scenes, their labels, and the recipe `small.toml`."""
    folder = tmp_path_factory.mktemp("volcano")
    write_inputs(folder, 224)
    (folder / "small.toml").write_text(SMALL)
    return folder


@pytest.fixture(scope="session")
def model(volcano):
    """A small two-stage model: a forest, then boosted trees."""
    return train(volcano / "small.toml")


@pytest.fixture(scope="session")
def model_file(model, volcano):
    save_model(model, volcano / "small.lapilli")
    return volcano / "small.lapilli"
