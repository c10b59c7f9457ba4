"""The report's maps and plots, as data URIs."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from ...edge import NO_DATA, FlightModel
from ...edge.modelfile import array_from
from ...scenes.maps import class_colour

Colour = tuple[int, int, int]
_BLANK: Colour = (255, 255, 255)
_OUTCOMES: dict[str, Colour] = {
    "right, background": class_colour(0),
    "right, deposit": (0, 158, 115),
    "false alarm": (230, 159, 0),
    "missed": (0, 114, 178),
    "wrong type": (204, 121, 167),
}
STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "svg.hashsalt": "lapilli",
    "text.parse_math": False,  # class names are the user's text
}
_MOST_BARS = 14


class Picture(NamedTuple):
    caption: str
    source: str
    legend: Mapping[str, Colour] = {}


def _uri(content: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _png(pixels: NDArray[np.uint8]) -> str:
    stream = io.BytesIO()
    imsave(stream, pixels, format="png", metadata={"Software": None})  # type: ignore[dict-item]
    return _uri(stream.getvalue(), "png")


def _indexed(caption: str, indices: NDArray[Any], legend: Mapping[str, Colour]) -> Picture:
    palette = np.full((NO_DATA + 1, 3), _BLANK, np.uint8)
    palette[: len(legend)] = list(legend.values())
    shown = {
        name: colour for k, (name, colour) in enumerate(legend.items()) if np.any(indices == k)
    }
    return Picture(caption, _png(palette[indices]), shown)


def _right_and_wrong(caption: str, truth: NDArray[Any], found: NDArray[Any]) -> Picture:
    outcome = np.select(
        [truth == found, truth == 0, found == 0], [np.sign(truth).astype(int), 2, 3], 4
    )
    return _indexed(
        caption, np.where((truth == NO_DATA) | (found == NO_DATA), NO_DATA, outcome), _OUTCOMES
    )


def fixed_point_maps(model: FlightModel) -> list[Picture]:
    truth, ideal, fixed = array_from(model.attachments["maps/classes.npy"])
    grey = array_from(model.attachments["maps/backscatter.npy"]) * np.uint8(4)
    classes = {name: class_colour(k) for k, name in enumerate(model.classes)}
    return [
        Picture(f"Backscatter, {model.sensor.bands[-1].upper()}", _png(np.dstack([grey] * 3))),
        _indexed("Labels", truth, classes),
        _right_and_wrong("Fixed point against the labels", truth, fixed),
        _indexed("Float", ideal, classes),
        _indexed("Fixed point", fixed, classes),
        _indexed(
            "Their difference",
            (ideal != fixed).astype(np.uint8),
            {"same": class_colour(0), "different": (0, 0, 0)},
        ),
    ]


def held_out_maps(model: FlightModel) -> list[Picture]:
    if "maps/held_out.npy" not in model.attachments:
        return []
    truth, found = array_from(model.attachments["maps/held_out.npy"])
    return [
        _right_and_wrong(
            "Right and wrong, each pixel by a model that had not seen it", truth, found
        )
    ]


@contextmanager
def _plot(into: list[Picture], caption: str, x: str, y: str = "") -> Iterator[Any]:
    with matplotlib.rc_context(STYLE):
        figure = Figure((3.6, 2.9), layout="constrained")
        yield figure.add_subplot(xlabel=x, ylabel=y)
        stream = io.BytesIO()
        figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
    into.append(Picture(caption, _uri(stream.getvalue(), "svg+xml")))


def ink(index: int) -> Sequence[float]:
    return [channel / 255 for channel in class_colour(index)]


def stage_plots(stage: Mapping[str, Any]) -> list[Picture]:
    plots: list[Picture] = []
    for key, caption, x, y in (
        ("roc", "ROC", "false positive rate", "true positive rate"),
        ("pr", "Precision and recall", "recall", "precision"),
    ):
        with _plot(plots, caption, x, y) as axes:
            lines = [axes.plot(*c[key], color=ink(k + 1))[0] for k, c in enumerate(stage["curves"])]
            names = [
                f"{stage['classes'][c['class']]}, area {c[key + '_area']:.3f}"
                for c in stage["curves"]
            ]
            axes.legend(lines, names, loc="lower center")
            axes.set(xlim=(-0.01, 1.01), ylim=(0, 1.01))
    with _plot(
        plots, f"Tree depths, mean {np.mean(stage['depths']):.1f}", "depth", "trees"
    ) as axes:
        axes.bar(*np.unique(stage["depths"], return_counts=True), color=ink(2))
        axes.set_xlim(min(stage["depths"]) - 2, max(stage["depths"]) + 2)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    for key, caption, unit in (
        ("impurity_importance", "Impurity importance", "share of the gain"),
        ("permutation_importance", "Permutation importance", "accuracy lost"),
    ):
        order = np.argsort(stage[key])[-_MOST_BARS:]
        with _plot(plots, caption, unit) as axes:
            axes.barh(np.take(stage["features"], order), np.take(stage[key], order), color=ink(2))
            axes.xaxis.set_major_locator(MaxNLocator(3))
    return plots
