"""The hls4ml project around the kernel."""

from __future__ import annotations

import io
import tempfile
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..integers import hull
from ..target import Job, require_unrollable
from ..vectors import make_vectors
from .kernel import Kernel, ap_type

PROJECT = "lapilli_hls"
PART = "xc7z020clg400-1"
CLOCK_NS = 10
LIBRARY = f"firmware/{PROJECT}-csim.so"
_LAYER = "LapilliKernel"
_CONTROL = (-(2**24), 2**24 - 1)


def write_hls(job: Job, folder: Path) -> None:
    """Have hls4ml write its usual project, then add the kernel, a Makefile and a README."""
    from hls4ml.model import ModelGraph

    require_unrollable(job.graph, "HLS")
    graph, backend, rim = job.graph, _backend(), 2 * job.graph.halo
    control = [job.lines, *graph.parameter_values().values()]
    ranges = {
        "words": hull(graph.nodes[index] for index in graph.inputs.values()),
        "control": _CONTROL,
        "classes": hull([graph.nodes[graph.output_nodes[0]]]),
    }
    layers = [
        {
            "name": "words",
            "class_name": "InputLayer",
            "input_shape": [job.lines, job.width, len(graph.inputs)],
        },
        {"name": "control", "class_name": "InputLayer", "input_shape": [len(control), 1]},
        {
            "name": "classes",
            "class_name": _LAYER,
            "inputs": ["words", "control"],
            "shape": [job.lines - rim, job.width - rim, 1],
        },
    ]
    config = {
        **backend.create_initial_config(
            PART, CLOCK_NS, io_type="io_stream", tb_output_stream="file"
        ),
        "OutputDir": str(folder),
        "ProjectName": PROJECT,
        "Backend": "Vitis",
        "Version": "1.0.0",
        "HLSConfig": {
            "Model": {"Precision": "ap_int<32>", "ReuseFactor": 1},
            "LayerName": {
                name: {"Precision": {"result": ap_type(*r)}} for name, r in ranges.items()
            },
        },
    }
    with tempfile.TemporaryDirectory() as scratch, redirect_stdout(io.StringIO()):
        job.write(Path(scratch), "hls", ["lapilli_kernel.h"], kernel=Kernel(graph))
        backend.register_source(Path(scratch, "lapilli_kernel.h"))
        try:
            model = ModelGraph.from_layer_list(config, layers, ["words", "control"], ["classes"])
            model.write()
        finally:
            # The back end is shared with whatever else the caller does in hls4ml.
            backend.get_custom_source().pop(str(Path("nnet_utils", "lapilli_kernel.h")))
    _make_repeatable(folder, model.config.get_config_value("Stamp"))

    words, classes = make_vectors(job)
    features = np.concatenate([np.moveaxis(words, 0, -1).ravel(), control])
    np.savetxt(folder / "tb_data/tb_input_features.dat", features[None], "%d")
    np.savetxt(folder / "tb_data/tb_output_predictions.dat", classes.reshape(1, -1), "%d")
    files = ("test.cpp", "Makefile", "README.md")
    job.write(
        folder,
        "hls",
        files,
        project=PROJECT,
        library=LIBRARY,
        part=PART,
        clock=CLOCK_NS,
        control=control,
    )
    job.write(folder, ".", ["vectors.h"])


def _make_repeatable(folder: Path, stamp: str) -> None:
    """Take hls4ml's random stamp and our scratch path out, so that equal models export alike."""
    for name in ("build_lib.sh", "hls4ml_config.yml"):
        text = (folder / name).read_text(encoding="utf-8")
        text = text.replace(stamp, "csim").replace(str(folder), ".")
        (folder / name).write_text(text, encoding="utf-8")


@cache
def _backend() -> Any:
    """hls4ml's Vitis back end, taught our layer."""
    from hls4ml.backends import get_backend
    from hls4ml.backends.template import FunctionCallTemplate
    from hls4ml.model.layers import Layer, register_layer

    class LapilliKernel(Layer):  # type: ignore[misc]
        def initialize(self) -> None:
            self.add_output_variable(self.attributes["shape"], var_name="classes")

    class Call(FunctionCallTemplate):  # type: ignore[misc]
        def __init__(self) -> None:
            super().__init__(LapilliKernel, ["nnet_utils/lapilli_kernel.h"])

        def format(self, node: Any) -> str:
            streams = [*map(node.get_input_variable, node.inputs), node.get_output_variable()]
            types = ", ".join(stream.type.name for stream in streams)
            return f"lapilli::classify<{types}>({', '.join(s.name for s in streams)});"

    register_layer(_LAYER, LapilliKernel)
    backend = get_backend("Vitis")
    backend.register_template(Call)
    return backend
