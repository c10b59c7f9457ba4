"""Running a monitor over a time series, an interferogram at a time."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np

from ..edge import FlightModel, InputError
from ..edge.modelfile import array_from
from ..edge.monitor import BASELINE, SETTLING, WATCHING, Monitor
from ..edge.ops import Ints
from ..export.monitor import START
from ..scenes.insar.series import Series
from .monitor_engines import Update, open_monitor
from .monitor_state import Row, State, load_state, save_state
from .progress import task
from .series_feed import Ground, Step

_log = logging.getLogger(__name__)

_SETTLING = 4


def first_state(model: FlightModel, start: date) -> State:
    """A series may go on from the baseline's end, or run through it, or start anywhere else."""
    ground, zeros = Ground.of(model), np.zeros(Monitor(model.graph).state_size, np.int64)
    if start == ground.last and START in model.attachments:
        return State(start, array_from(model.attachments[START]).astype(np.int64))
    return State(start, zeros, settling=0 if start == ground.first else _SETTLING)


def mode_of(ground: Ground, step: Step, settling: int) -> int:
    return SETTLING if settling else BASELINE if step.end <= ground.last else WATCHING


def updates(
    model: FlightModel, series: Series, update: Update, state: State | None = None
) -> Iterator[tuple[Ints, Ints, State]]:
    """Yield what each update took and gave, and the state after it."""
    ground, monitor = Ground.of(model), Monitor(model.graph)
    state, probes = state or first_state(model, series.dates[0]), model.graph.probes
    if state.last not in series.dates and state.last < series.dates[-1]:
        raise InputError(
            f"{series.name}: the monitor stands at {state.last}, which is not one of its dates; "
            "give an interferogram that starts on that day"
        )
    with task("Watching", sum(day > state.last for day in series.dates)) as advance:
        for step in ground.steps(series, model.sensor.gain, state.last):
            mode = mode_of(ground, step, state.settling)
            taken = np.r_[(step.end - step.start).days, mode, step.words, state.values]
            given = update(taken)
            results = zip(monitor.results, given[: len(monitor.results)].tolist(), strict=True)
            row = as_row(step, mode, {name: code * probes[name].scale for name, code in results})
            values, settling = given[len(monitor.results) :], max(state.settling - 1, 0)
            yield taken, given, (state := State(step.end, values, (*state.rows, row), settling))
            advance()


def as_row(step: Step, mode: int, results: dict[str, float]) -> Row:
    lead = {"start": str(step.start), "end": str(step.end), "sigma": 0, "alert": 0}
    numbers = {name: float(f"{value:.6g}") for name, value in results.items()}
    return {**lead, **numbers, "alert": int(results["alert"]), "learning": int(mode != WATCHING)}


def watch(
    model: FlightModel,
    series: Series,
    *,
    engine: str | None = None,
    state: str | os.PathLike[str] | None = None,
) -> list[Row]:
    """A row for each interferogram, with `start`, `end`, `sigma` and `alert`, from no later data.

    The file `state` is saved after each one. If it exists, the monitor goes on from it, takes only
    the later dates, and returns the earlier rows too.
    """
    file = None if state is None else Path(state)
    now = load_state(file, model) if file and file.exists() else first_state(model, series.dates[0])
    if now.settling:
        _log.info(
            "%s: starts apart from the baseline, so %d rows only settle", series.name, now.settling
        )
    with open_monitor(model, engine) as update:
        for _, _, now in updates(model, series, update, now):  # noqa: B020
            if file:
                save_state(file, model, now)
    return list(now.rows)
