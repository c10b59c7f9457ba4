"""Running a monitor over a time series, an interferogram at a time."""

import logging
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from ...edge import FlightModel, InputError
from ...edge.detectors.unrest import PROMPT_RESULTS
from ...edge.modelfile import array_from
from ...edge.monitor import BASELINE, NEXT, SETTLING, START, WATCHING, Monitor
from ...edge.ops import Ints
from ...scenes.files.stated import UNSTATED, Stated
from ...scenes.insar import open_series
from ...scenes.insar.series import Expected, Series
from ..runtime.progress import task
from .feed import Feed, Frame, Runner
from .ground import Ground, Step
from .state import Row, State, load_state, save_state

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


@dataclass(frozen=True, eq=False)
class SeriesFeed(Feed[Series, Row]):
    """Its results are those of `watch`. A frame holds the state that the one before it left."""

    kind, sources = "series", (Series,)
    state: Path | None = None

    @staticmethod
    def read(
        model: FlightModel,
        files: Sequence[Path],
        before: Sequence[Path],
        units: str | None,
        stated: Stated = UNSTATED,
    ) -> Series:
        if before:
            raise InputError("a monitor takes a time series; leave out --before")
        ground, sensor = Ground.of(model), model.sensor
        expected = Expected(ground.units, Stated.of(sensor.stated), ground.insist)
        series = open_series(files, units, sensor.wavelength, stated, expected=expected)
        trained, own = ground.view.heading, series.view.heading
        if trained is not None and own is not None and abs((own - trained + 180) % 360 - 180) > 20:
            _log.warning(
                "%s: its heading is %g and the model's is %g, so it sees the sources differently; "
                "train a model on this track",
                *(series.name, own, trained),
            )
        return series

    def results(self, run: Runner) -> Iterator[Row]:
        model, series, file = self.model, self.source, self.state
        saved = load_state(file, model) if file and file.exists() else None
        now = saved or first_state(model, series.dates[0])
        if count := now.settling:
            _log.info(
                "%s: starts apart from the baseline, so %d rows only settle", series.name, count
            )
        yield from now.rows
        for _, after in self.updates(run, now):
            if file:
                save_state(file, model, after)
            yield after.rows[-1]

    def updates(self, run: Runner, state: State) -> Iterator[tuple[Ints, State]]:
        """Yield what each update took, and the state after it."""
        series, probes = self.source, self.model.graph.probes
        ground, monitor = Ground.of(self.model), Monitor(self.model.graph)
        if state.last not in series.dates and state.last < series.dates[-1]:
            raise InputError(
                f"{series.name}: the monitor stands at {state.last}, which is none of its dates; "
                "give an interferogram that starts on that day"
            )
        with task("Watching", sum(day > state.last for day in series.dates)) as advance:
            for step in ground.steps(series, self.model.sensor.gain, state.last):
                mode = mode_of(ground, step, state.settling)
                taken = np.r_[(step.end - step.start).days, mode, step.words, state.values]
                given = run(Frame(taken, (len(state.rows), 0)))
                results = {n: given[n].item() * probes[n].scale for n in monitor.results}
                row = as_row(step, mode, results, ground)
                values = np.concatenate([given[NEXT + name] for name in monitor.state])
                state = State(step.end, values, (*state.rows, row), max(state.settling - 1, 0))
                yield taken, state
                advance()


def as_row(step: Step, mode: int, results: dict[str, float], ground: Ground | None = None) -> Row:
    """The prompt rule's columns come after `learning`, so that no other changes its place."""
    lead = {"start": str(step.start), "end": str(step.end), "sigma": 0, "alert": 0}
    numbers = {name: float(f"{value:.6g}") for name, value in results.items()}
    added = {name: numbers.pop(name) for name in PROMPT_RESULTS if name in numbers}
    if added and ground:
        added["provisional"] = int(added["provisional"])
        added |= ground.place(results["row"], results["column"])
    flags = {"alert": int(results["alert"]), "learning": int(mode != WATCHING)}
    return lead | numbers | flags | added


def watch(
    model: FlightModel,
    series: Series,
    *,
    engine: str | None = None,
    state: str | os.PathLike[str] | None = None,
) -> list[Row]:
    """A row for each interferogram, with `start`, `end`, `sigma` and `alert`, from no later data.

    Under the prompt rule it also has `provisional`, `displacement_mm`, `row` and `column`, and
    `lon` and `lat` where the ground has coordinates.

    The file `state` is saved after each one. If it exists, the monitor goes on from it, takes only
    the later dates, and returns the earlier rows too.
    """
    return [*SeriesFeed(model, series, state=None if state is None else Path(state)).run(engine)]
