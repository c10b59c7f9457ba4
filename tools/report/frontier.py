"""The outputs of `explore`: its trials as a table and as a picture."""

from __future__ import annotations

import csv
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from ...training.exploration import Exploration
from .drawings import STYLE, ink


def write_table(exploration: Exploration, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, list(exploration.trials[0]))
        writer.writeheader()
        for trial in exploration.trials:
            writer.writerow(
                {k: " ".join(map(str, v)) if isinstance(v, list) else v for k, v in trial.items()}
            )


def write_picture(exploration: Exploration, path: Path) -> None:
    """Validated F1 against LUTs and against RAM, with the budget and the best trade-offs."""
    device, trials = exploration.device, exploration.trials
    with matplotlib.rc_context(STYLE):
        figure = Figure((9, 3.8), layout="constrained")
        panels = figure.subplots(1, 2, sharey=True)
        for axes, key, unit in zip(panels, ("lut", "bram"), ("LUTs", "RAM blocks"), strict=True):
            ordered = sorted((trial[key], trial["f1"]) for trial in trials)
            frontier = [p for k, p in enumerate(ordered) if all(p[1] > q[1] for q in ordered[:k])]
            axes.step(*zip(*frontier, strict=True), where="post", color="0.75", zorder=0)
            for label, chosen, style in (
                (
                    "too large",
                    [t for t in trials if not t["fits"]],
                    {"color": "0.5", "marker": "x"},
                ),
                ("fits", [t for t in trials if t["fits"]], {"color": ink(2)}),
                (
                    "best",
                    [t for t in trials if t["best"]],
                    {"color": ink(1), "marker": "*", "s": 200},
                ),
            ):
                if chosen:
                    axes.scatter(
                        [t[key] for t in chosen], [t["f1"] for t in chosen], label=label, **style
                    )
            if (budget := getattr(device, key) * exploration.share) < 1.5 * ordered[-1][0]:
                axes.axvline(budget, color=ink(1), linestyle="--", linewidth=1)
            axes.set_xlim(left=0)
            axes.set_xlabel(f"{unit}, estimated (budget {budget:,.0f})")
        panels[0].set_ylabel("F1 on validation folds")
        panels[0].legend(loc="lower right")
        figure.suptitle(
            f"{exploration.share:.0%} of {device.name.upper()}, {exploration.width:,}-pixel lines"
        )
        figure.savefig(path, dpi=130)
