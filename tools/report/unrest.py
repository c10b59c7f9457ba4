"""Pictures of a monitor: its sources, their clusters, and their time courses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from ...edge import FlightModel
from ...firmware_sim.inputs.ground import Ground
from ...training.unrest.baseline import stored_baseline
from .drawings import ink

if TYPE_CHECKING:
    from ...training.unrest.inversion import SourceFit

Rows = Sequence[Mapping[str, Any]]
_ALERT = "#b00020"


def draw_map(axes: Any, image: Any, title: str = "") -> None:
    axes.imshow(image, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="nearest")
    axes.set(title=title, xticks=[], yticks=[], frame_on=False)


def draw_clusters(axes: Any, points: Sequence[Sequence[float]]) -> None:
    x, y, members = np.transpose(points)
    axes.scatter(x[members < 0], y[members < 0], 5, "0.75")
    for k in np.unique(members[members >= 0]).astype(int):
        axes.scatter(x[members == k], y[members == k], 7, f"C{k}")
        middle = np.median([x[members == k], y[members == k]], 1)
        axes.annotate(str(k + 1), middle, weight="bold", size=13)
    axes.set(xticks=[], yticks=[])


def courses_size(model: FlightModel) -> tuple[float, float]:
    return 10, 1.15 * (len(stored_baseline(model).channels) + 1) + 0.6


def draw_courses(figure: Figure, model: FlightModel, rows: Rows) -> None:
    """A panel for each channel beside its map, and one for the sigma that decides."""
    baseline, ground = stored_baseline(model), Ground.of(model)
    dates = np.array([row["end"] for row in rows], "datetime64[D]")
    cells = figure.add_gridspec(len(baseline.channels) + 1, 2, width_ratios=[1, 8])
    panels = [figure.add_subplot(cells[k, 1]) for k in range(cells.nrows)]
    for k, (name, axes) in enumerate(zip(baseline.channels, panels, strict=False)):
        values, sigmas = np.transpose(
            [(1e3 * row[name], abs(row[f"{name}_sigma"])) for row in rows]
        )
        axes.plot(dates, values, color="0.7", linewidth=0.8, zorder=1)
        dots = axes.scatter(dates, values, 12, sigmas, cmap="viridis_r", vmin=0, vmax=5, zorder=2)
        axes.set(
            ylabel=f"{name.replace('summed_', 'summed ').replace('_', ' ')}\nmm", xticklabels=[]
        )
        if k < len(baseline.sources):
            draw_map(figure.add_subplot(cells[k, 0]), ground.image(baseline.sources[k]))
    figure.colorbar(dots, ax=panels, label="sigmas from the line", shrink=0.4, extend="max")
    sigma, alerts = np.transpose([(row["sigma"], row["alert"]) for row in rows])
    panels[-1].plot(dates, sigma, color=ink(2))
    panels[-1].axhline(baseline.threshold, color="0.4", linestyle=":")
    panels[-1].plot(dates[alerts > 0], sigma[alerts > 0], "v", color=_ALERT, label="alert")
    if alone := [k for k, row in enumerate(rows) if row.get("provisional")]:
        panels[-1].plot(dates[alone], sigma[alone], "v", color=_ALERT, mfc="w", label="provisional")
    panels[-1].set(ylabel="sigma", ylim=(0, None))
    panels[-1].legend(loc="upper right")
    for axes in panels:
        if learning := [day for day, row in zip(dates, rows, strict=True) if row["learning"]]:
            axes.axvspan(dates[0], learning[-1], color="0.93", zorder=0)
        for day in dates[np.diff(alerts, prepend=0) > 0]:
            axes.axvline(day, color=_ALERT, linewidth=0.7)


def draw_fit(figure: Figure, fit: SourceFit) -> None:
    maps = {"source": fit.observed, fit.shape: fit.modelled, "left": fit.observed - fit.modelled}
    for k, (title, image) in enumerate(maps.items(), 1):
        draw_map(figure.add_subplot(2, 3, k), image, title)
    axes = figure.add_subplot(2, 1, 2, ylabel="volume change, million m³")
    dates = np.array([row["date"] for row in fit.rows], "datetime64[D]")
    volume, error = (
        np.array([row[k] for row in fit.rows]) / 1e6 for k in ("volume_m3", "volume_error_m3")
    )
    axes.fill_between(dates, volume - error, volume + error, color=ink(2), alpha=0.25, linewidth=0)
    axes.plot(dates, volume, color=ink(2))
