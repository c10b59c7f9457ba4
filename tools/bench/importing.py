"""A user's own network, imported, beside the same network in plain hls4ml."""

import io
import math
import os
import sys
import tempfile
import warnings
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray

from ...firmware_sim import classify, compare_engines
from ...firmware_sim.cost.yosys import synthesise, verilog_of
from ...firmware_sim.inputs.table import table_for
from ...firmware_sim.runtime.toolchain import onnx_session
from ...training import import_model
from .harness import Bench, Rows

_TRAINING, _TEST = ("India", "Ghana", "Mekong", "Somalia"), "Nigeria"
_STEPS, _BATCH, _CROP, _SIDE, _VERIFIED = 400, 8, 48, 512, 128


def _chip(data: Path, place: str, kind: str = "S1") -> NDArray[np.float32]:
    with rasterio.open(next(data.glob(f"floods/**/{place}_*_{kind}Hand.tif"))) as file:
        return np.asarray(file.read(), np.float32)


def segmenter() -> Any:
    """A U-Net of one level and 800 weights, in plain PyTorch. It takes VV and VH in dB."""
    import torch
    from torch import nn

    def block(channels: int, filters: int) -> nn.Module:
        conv = nn.Conv2d(channels, filters, 3, padding=1)
        return nn.Sequential(conv, nn.BatchNorm2d(filters), nn.ReLU())

    class UNet(nn.Module):
        def __init__(self) -> None:
            super().__init__()
            self.scale, self.pool, self.up = (
                nn.BatchNorm2d(2),
                nn.MaxPool2d(2),
                nn.Upsample(scale_factor=2),
            )
            self.down, self.low, self.join = block(2, 4), block(4, 8), block(12, 4)
            self.head = nn.Conv2d(4, 2, 1)

        def forward(self, x: Any) -> Any:
            skip = self.down(self.scale(x))
            return self.head(
                self.join(torch.cat([skip, self.up(self.low(self.pool(skip)))], dim=1))
            )

    torch.manual_seed(0)
    return UNet()


def _trained(bench: Bench) -> Any:
    import torch

    net, kept, rng = segmenter(), bench.folder / "segmenter.pt", np.random.default_rng(0)
    if not kept.exists():
        chips = [np.r_[_chip(bench.data, x), _chip(bench.data, x, "Label")] for x in _TRAINING]
        optimiser = torch.optim.Adam(net.parameters(), 0.01)
        for _ in range(_STEPS):
            corners = rng.integers(_SIDE - _CROP, size=(_BATCH, 2))
            crops = [chips[k % 4][:, y:, x:][:, :_CROP, :_CROP] for k, (y, x) in enumerate(corners)]
            batch = torch.from_numpy(np.nan_to_num(crops))
            optimiser.zero_grad()
            scores, labels = net(batch[:, :2]), batch[:, 2].long()
            torch.nn.functional.cross_entropy(scores, labels, ignore_index=-1).backward()  # type: ignore[no-untyped-call]
            optimiser.step()
        torch.save(net.state_dict(), kept)
    net.load_state_dict(torch.load(kept, weights_only=True))
    return net.eval()


def _plain(net: Any, image: NDArray[np.float32], **options: Any) -> tuple[NDArray[Any], int]:
    """The classes from hls4ml's C simulation, and the bits in the queues between its layers."""
    import hls4ml

    # Its build script calls `python`, and it reports by printing.
    os.environ["PATH"] += os.pathsep + str(Path(sys.executable).parent)
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        config = hls4ml.utils.config_from_pytorch_model(
            net, image.shape, backend="Vitis", channels_last_conversion="internal", **options
        )
        model = hls4ml.converters.convert_from_pytorch_model(
            net, hls_config=config, output_dir=folder, backend="Vitis", io_type="io_stream"
        )
        model.compile()
        scores = model.predict(np.ascontiguousarray(image.transpose(1, 2, 0)[None]))
    ends = [*model.get_input_variables(), *model.get_output_variables()]
    queues = [x for layer in model.get_layers() for x in layer.get_variables() if x not in ends]
    bits = sum(math.prod(x.shape) * x.type.precision.width for x in queues)
    return scores.reshape(*image.shape[1:], -1).argmax(2), bits


def networks(bench: Bench) -> Rows:
    """Trained and calibrated on four flood chips, and compared with onnxruntime on a fifth."""
    import torch

    net, file, test = _trained(bench), bench.folder / "segmenter.onnx", _chip(bench.data, _TEST)
    image, present = np.nan_to_num(test), ~np.isnan(test).any(0)
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            net, (torch.from_numpy(image[None]),), file, dynamo=False, input_names=["x"]
        )
    theirs = onnx_session(file.read_bytes()).run(None, {"x": image[None]})[0][0].argmax(0)
    labels = _chip(bench.data, _TEST, "Label")[0]

    def scored(classes: NDArray[Any]) -> tuple[str, str]:
        water, found = (x[present & (labels >= 0)] == 1 for x in (labels, classes))
        f1 = 2 * np.sum(water & found) / (water.sum() + found.sum())
        return f"{np.mean((classes == theirs)[present]):.2%}", f"{f1:.3f}"

    yield "design", "agrees with onnxruntime", "water F1", "LUT", "FF", "RAM blocks", "DSP"
    yield "onnxruntime", *scored(theirs), *"----"
    calibration = np.array([_chip(bench.data, place) for place in _TRAINING])
    model = import_model(file, calibration)
    verilog = verilog_of(model.graph, _SIDE + 2 * model.graph.halo)
    used = synthesise(verilog, "xc7", "lapilli_top").resources
    sizes = (f"{n:,.0f}" for n in (used.lut, used.ff, used.bram, used.dsp))
    width = model.card["provenance"]["settings"]["bits"]
    yield f"lapilli, by default: {width} bits", *scored(classify(model, test)), *sizes
    settings: dict[str, dict[str, Any]] = {
        "by default: `ap_fixed<16,6>`": {},
        "types inferred from `ap_fixed<18,8>`": {
            "granularity": "name",
            "default_precision": "ap_fixed<18,8>",
        },
    }
    for title, options in settings.items():
        classes, bits = _plain(net, image, **options)
        yield (
            f"hls4ml, {title}",
            *scored(classes),
            "-",
            "-",
            f"{bits / 36_864:,.0f} for its queues",
            "-",
        )
    checks = compare_engines(model, table_for(model, test[:, :_VERIFIED])).engines
    wrong = ", ".join(f"{name} {check.mismatches}" for name, check in checks.items())
    yield f"pixels that differ from the interpreter: {wrong}", *"------"
