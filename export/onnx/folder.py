"""The `onnx` folder of an export."""

import json
from pathlib import Path

import onnx

from ..job import Job
from . import FLOAT_MODELS
from .arithmetic import OPSET
from .pipeline import pipeline_model


def write_onnx(job: Job, folder: Path) -> None:
    model = pipeline_model(job.graph, job.upload)
    about = {
        "checksum": job.graph.checksum,
        "halo": str(job.graph.halo),
        "pool": str(job.graph.stride),
        "inputs": json.dumps(list(job.graph.inputs)),
        "classes": json.dumps(job.model.classes),
        "gain": repr(job.model.sensor.gain),
    }
    if job.model.kind == "table":
        about["columns"] = json.dumps([column._asdict() for column in job.model.sensor.columns])
    onnx.helper.set_model_props(model, about)
    floats = {
        Path(name).name: content
        for name, content in job.model.attachments.items()
        if name.startswith(FLOAT_MODELS)
    }
    job.write(folder, "onnx", ["README.md"], opset=OPSET, floats=floats)
    for name, content in {**floats, "pipeline.onnx": model.SerializeToString()}.items():
        (folder / name).write_bytes(content)
