"""The unrest monitor, on generated series and on real ones."""

import math
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...edge import FlightModel
from ...edge.detectors.unrest import unrest_graph
from ...edge.monitor import START
from ...firmware_sim import open_engine, watch
from ...firmware_sim.inputs.ground import Ground
from ...firmware_sim.inputs.series import SeriesFeed, first_state
from ...firmware_sim.inputs.state import Row, State
from ...scenes.files.arrays import open_arrays
from ...scenes.grid import Floats
from ...scenes.insar import Series, mogi, open_series
from ...scenes.insar.dislocations import line_of_sight
from ...scenes.synthetic.series import (
    DEPTH,
    EVENTS,
    HEADING,
    INCIDENCE,
    VOLUME_A_DAY,
    generate_series,
)
from ...training import fit_source
from ...training.unrest.baseline import baseline_files, stored_baseline
from ...training.unrest.fitting import monitor_for
from ...training.unrest.recipe import DetectorSettings, SourceSettings, UnrestPlan
from ...training.unrest.reference import agreement, watch_in_float
from .harness import Bench, Rows

_SEEDS, _FITTED, _ONSET = range(3000, 3040), 10, 26
_RULES = ("prompt", "persistent", "published")
_SIZES, _TRIALS, _WINDOW = (5, 10, 20, 30, 40, 50, 70, 100), 50, 4
_DYKE = "2017-01-21"
_PLAN = UnrestPlan(method="unrest", series=(Path(),), sources=SourceSettings(runs=20))


def _under(rule: str, model: FlightModel) -> FlightModel:
    """The same sources and lines, under another rule."""
    threshold = DetectorSettings.model_validate({"rule": rule}).threshold
    baseline = replace(stored_baseline(model), rule=rule, threshold=threshold)
    files = {**model.attachments, **baseline_files(baseline)}
    files.pop(START, None)  # a state is of one rule
    return replace(model, graph=unrest_graph(baseline, model.sensor.gain), attachments=files)


def generated(_bench: Bench) -> Rows:
    """Each seed's events share a baseline, and so a model."""
    counts, errors = Counter[tuple[str, str]](), []
    for seed in _SEEDS:
        model, _ = monitor_for(_PLAN, generate_series(seed))
        for rule in _RULES:
            monitor = _under(rule, model)
            for event in EVENTS:
                rows = watch(monitor, generate_series(seed, event, _ONSET), engine="numpy")
                raised = [row["alert"] for row in rows]
                real = event in ("doubled", "new source")
                counts[event, rule] += any(raised[_ONSET : _ONSET + 2] if real else raised)
        if seed in _SEEDS[:_FITTED]:
            rows = watch(model, generate_series(seed), engine="numpy")
            sources = range(1, len(stored_baseline(model).sources) + 1)
            fit = fit_source(model, max(sources, key=lambda k: rows[-1][f"source_{k}"]), rows=rows)
            volume = fit.rows[-1]["volume_m3"] / (12 * len(rows) * VOLUME_A_DAY)
            errors.append((fit.values["depth"] / DEPTH - 1, volume - 1))
    yield f"of {len(_SEEDS)} runs", *(f"{rule} rule" for rule in _RULES)
    for event in EVENTS:
        title = "alerts at all" if event in ("quiet", "bad atmosphere") else "found within two"
        yield f"{event}: {title}", *(str(counts[event, r]) for r in _RULES)
    for name, column in zip(("depth", "volume"), np.abs(errors).T, strict=True):
        figures = f"median {np.median(column):.1%}, worst {column.max():.1%}"
        yield f"error of the Mogi {name}, in {_FITTED} runs", figures, "", ""


def _trained(bench: Bench, name: str, baseline: object = 20) -> FlightModel:
    keys = f'series = "DATA/insar/series/{name}.npz"\nbaseline = {baseline}'
    return bench.written(f"{name}-{baseline}", f'method = "unrest"\n{keys}')


def _held(bench: Bench, name: str) -> tuple[Series, Floats]:
    series = open_series(bench.data / f"insar/series/{name}.npz")
    return series, np.array([series.read(k) for k in range(len(series.dates))])


def real(bench: Bench) -> Rows:
    yield "series", "rule", "first alert", "its sigma", "greatest before", "alerts", "same as float"
    for name in ("erta-ale", "erta-ale-ascending", "lengai"):
        model, (series, _) = _trained(bench, name), _held(bench, name)
        for rule in _RULES:
            monitor = _under(rule, model)
            rows = watch(monitor, series)
            same = agreement(watch_in_float(monitor, series), rows)
            raised = [row for row in rows if row["alert"]]
            first = (raised[0]["end"], f"{raised[0]['sigma']:.1f}") if raised else ("none", "")
            most = max(row["sigma"] for row in _quiet(name, rows))
            yield name, rule, *first, f"{most:.1f}", str(len(raised)), f"{same['agreement']:.1%}"


def _quiet(name: str, rows: list[Row]) -> list[Row]:
    return [r for r in rows if not r["learning"] and (name == "lengai" or r["end"] < _DYKE)]


def varied(bench: Bench) -> Rows:
    """The prompt rule on other baselines, crops and dates of the real series."""
    variants: dict[str, tuple[int, Any]] = {
        "a baseline of 8": (8, np.s_[:, :, :]),
        "a baseline of 26": (26, np.s_[:, :, :]),
        "15 from the seventh date": (15, np.s_[6:, :, :]),
        "every other date, 10": (10, np.s_[::2, :, :]),
        "the middle 10 km": (20, np.s_[:, 45:135, 45:135]),
        "the north-east 13 km": (20, np.s_[:, :120, 60:]),
        "pixels of 440 m": (20, np.s_[:, ::4, ::4]),
        "20 from the 91st date": (20, np.s_[90:, ::2, ::2]),
        "12 from the 121st date": (12, np.s_[120:, ::2, ::2]),
    }
    held = {name: _held(bench, name) for name in ("erta-ale", "erta-ale-ascending", "lengai")}
    yield "variant", *held
    for title, (baseline, part) in variants.items():
        cells = []
        for name, (whole, metres) in held.items():
            dates = whole.dates[part[0]]
            if dyke := name != "lengai" and str(dates[0]) < _DYKE:
                dates = dates[: sum(str(day) < _DYKE for day in dates) + 1]
            series = Series.of(name, metres[part][: len(dates)], dates)
            model, _ = monitor_for(_PLAN.model_copy(update={"baseline": baseline}), series)
            rows = [row for row in watch(model, series, engine="numpy") if not row["learning"]]
            found = f"dyke {rows.pop()['sigma']:.1f}; " if dyke else ""
            cells.append(f"{found}{sum(row['alert'] for row in rows)} of {len(rows)}")
        yield title, *cells


class _Trial(NamedTuple):
    """A Mogi source that appears in interferogram `onset`, and stays. Its `shape` peaks at 1."""

    onset: int
    shape: Floats


def _trials(model: FlightModel, series: Series) -> list[_Trial]:
    ground, rng, trials = Ground.of(model), np.random.default_rng(1), []
    size, first = np.array(series.grid.pixel_metres()), series.dates.index(ground.last)
    for _ in range(_TRIALS):
        offsets = np.indices(ground.mask.shape).T - rng.choice(np.argwhere(ground.mask))
        south, east = (offsets * size).T
        shape = line_of_sight(mogi(east, -south, rng.uniform(1000, 4000), 1), INCIDENCE, HEADING)
        onset = int(rng.integers(first, len(series.dates) - _WINDOW))
        trials.append(_Trial(onset, rng.choice([-1, 1]) * shape / shape[ground.mask].max()))
    return trials


def _injected(
    model: FlightModel, series: Series, metres: Floats, trials: list[_Trial]
) -> tuple[list[Row], list[list[list[Row]]]]:
    """The rows with no source; and for each size and trial, those from its onset."""
    with open_engine(model) as engine:

        def states(source: Series, state: State) -> list[State]:
            updates = SeriesFeed(model, source).updates(lambda x: engine.run(x.words), state)
            return [state, *(after for _, after in updates)]

        def rows(size: int, trial: _Trial) -> list[Row]:
            part = np.s_[trial.onset : trial.onset + _WINDOW + 1]
            moved = metres[part].copy()
            moved[1:] += trial.shape * size / 1000
            source = Series.of(series.name, moved, series.dates[part], series.grid)
            return [*states(source, quiet[trial.onset])[-1].rows[trial.onset :]]

        quiet = states(series, first_state(model, series.dates[0]))
        return [*quiet[-1].rows], [[rows(size, trial) for trial in trials] for size in _SIZES]


def injected(bench: Bench) -> Rows:
    """Sources in Lengai's real atmosphere. It also draws `unrest.png`, in the folder of --keep."""
    model, (series, metres) = _trained(bench, "lengai"), _held(bench, "lengai")
    trials, curves = _trials(model, series), {}
    yield "rule", "sigma", "false alerts", *(f"{size} mm" for size in _SIZES)
    for rule in _RULES:
        monitor = _under(rule, model)
        quiet, runs = _injected(monitor, series, metres, trials)
        sigmas = np.array([[[row["sigma"] for row in rows] for rows in size] for size in runs])
        without = np.array([[row["sigma"] for row in quiet[t.onset :][:_WINDOW]] for t in trials])
        false = np.sort([row["sigma"] for row in quiet if not row["learning"]])[::-1]
        curves[rule] = [_point(false[k] + 1e-3, false, sigmas, without) for k in range(22)]
        usual = stored_baseline(monitor).threshold
        for point in (
            _point(usual, false, sigmas, without),
            *(curves[rule][k] for k in (0, 2, 10)),
        ):
            pairs = zip(point.found, point.delay, strict=True)
            cells = (f"{x:.0%}" + f" ({late:.1f})" * bool(x) for x, late in pairs)
            yield rule, f"{point.sigma:.1f}", str(point.false), *cells
        if rule == "prompt":
            errors = [_errors(size, trials) for size in runs]
    for title, column in zip(("size", "distance, pixels"), zip(*errors, strict=True), strict=True):
        yield f"prompt: median {title}", "4.0", "", *column
    _draw(bench.folder / "unrest.png", curves)


class _Point(NamedTuple):
    """At one threshold: for each size, the share found and their mean delay in interferograms."""

    sigma: float
    false: int
    found: Floats
    delay: Floats


def _point(sigma: float, false: Floats, sigmas: Floats, without: Floats) -> _Point:
    """An alert that would have come without the source does not find it."""
    hits = (sigmas >= sigma) & (without < sigma)
    count = hits.any(2).sum(1)
    delay = hits.argmax(2).sum(1) / np.where(count, count, np.nan)
    return _Point(sigma, int(np.sum(false >= sigma)), count / len(without), delay)


def _errors(runs: list[list[Row]], trials: list[_Trial]) -> tuple[str, str]:
    """What first alerts gave as the size, and how far they were from the source's peak."""
    found = []
    for rows, trial in zip(runs, trials, strict=True):
        peak = np.unravel_index(np.abs(trial.shape).argmax(), trial.shape.shape)
        for row in [row for row in rows if row["alert"]][:1]:
            distance = math.dist(peak, (row["row"], row["column"]))
            found.append((row["displacement_mm"] * np.sign(trial.shape[peak]), distance))
    if not found:
        return "", ""
    millimetres, distance = np.median(found, 0)
    return f"{millimetres:.0f} mm", f"{distance:.1f}"


def _draw(path: Path, curves: dict[str, list[_Point]]) -> None:
    from matplotlib import colormaps

    from ..report.drawings import png

    with png(path, (7.5, 4)) as figure:
        panels = figure.subplots(2, len(curves), sharex=True, sharey="row")
        for (rule, points), (above, below) in zip(curves.items(), panels.T, strict=True):
            _, false, found, delay = map(np.array, zip(*points, strict=True))
            for k, size in enumerate(_SIZES):
                colour = colormaps["viridis_r"]((k + 0.5) / len(_SIZES))
                above.plot(false, 100 * found[:, k], color=colour, label=f"{size} mm")
                below.plot(false, np.where(found[:, k] >= 0.2, delay[:, k], np.nan), color=colour)
            above.set_title(f"{rule} rule")
            below.set_xlabel("false alerts in 211")
        panels[0, 0].set_ylabel(f"found within {_WINDOW}, %")
        panels[1, 0].set_ylabel("mean delay,\ninterferograms")
        figure.legend(handles=above.lines[::-1], loc="outside right center")


def against_licsalert(bench: Bench) -> Rows:
    """Each of its sources for Erta Ale, against ours from the same baseline."""
    theirs = open_arrays(bench.data / "insar/series/erta-ale.licsalert.npz")
    model = _trained(bench, "erta-ale", theirs["baseline_end"].item())
    ours, mask = stored_baseline(model).sources, Ground.of(model).mask
    yield (
        "LiCSAlert's source",
        f"nearest of our {len(ours)}",
        "correlation",
        "with all ours together",
    )
    for k, source in enumerate(theirs["tc_sources"][:, mask], 1):
        known = ~np.isnan(source)
        each = np.abs(np.corrcoef(source[known], ours[:, known])[0, 1:])
        fitted = np.linalg.lstsq(ours[:, known].T, source[known])[0] @ ours[:, known]
        together = np.corrcoef(source[known], fitted)[0, 1]
        yield str(k), str(each.argmax() + 1), f"{each.max():.2f}", f"{together:.2f}"
