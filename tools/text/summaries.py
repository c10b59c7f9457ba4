"""The results of training, running and verifying, in words."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

from ...edge import NO_DATA, FlightModel
from ...firmware_sim.verify import Comparison
from ...training.cards import FixedPointCost
from ...training.evaluation.metrics import LEAST_AGREEMENT

MAP_NAMES = {
    "fused": "fused SVM",
    "float": "the result, in float",
    "fixed": "the result, in flight",
}


def table(rows: Sequence[Sequence[Any]]) -> str:
    """Indented columns: the first to the left and the rest to the right."""

    def text(value: Any) -> str:
        if isinstance(value, int) or (isinstance(value, float) and abs(value) >= 1000):
            return f"{value:,.0f}"
        return f"{value:.4g}" if isinstance(value, float) else "-" if value is None else str(value)

    cells = [[text(value) for value in row] for row in rows]
    first, *rest = (max(map(len, column)) for column in zip(*cells, strict=True))
    return "\n".join(
        "  ".join(["", name.ljust(first), *map(str.rjust, values, rest)]) for name, *values in cells
    )


def classes(model: FlightModel, counts: Sequence[int]) -> str:
    """`counts` are of each value from 0 to 255."""
    return table([*zip(model.classes, counts, strict=False), ("no data", counts[NO_DATA])])


def stage_size(stage: Mapping[str, Any]) -> str:
    return f"{stage['trees']} trees" if "trees" in stage else f"{stage['weights']:,} parameters"


def alerts(rows: Sequence[Mapping[str, Any]]) -> str:
    runs = [list(run) for raised, run in groupby(rows, itemgetter("alert")) if raised]
    spans = [run[0]["end"] + f" to {run[-1]['end']}" * (len(run) > 1) for run in runs]
    watched = sum(not row["learning"] for row in rows)
    found = f"Alerts on {', '.join(spans)}" if spans else "No alert"
    head = f"{found}, in {watched} interferograms after {len(rows) - watched} of learning."
    return "\n".join([head, *(_alert(run, rows) for run in runs if "provisional" in run[0])])


def _alert(run: Sequence[Mapping[str, Any]], rows: Sequence[Mapping[str, Any]]) -> str:
    """A run of alerts: how large and where at its start, and whether a second date agreed."""
    first, size = run[0], run[0]["displacement_mm"]
    motion = f"{abs(size):.0f} mm {'towards' if size > 0 else 'away from'} the satellite"
    place = f"row {first['row']:.0f}, column {first['column']:.0f}"
    if "lon" in first:
        place += f" (longitude {first['lon']:.3f}, latitude {first['lat']:.3f})"
    if confirmed := [row["end"] for row in run if not row["provisional"]]:
        status = f"confirmed on {confirmed[0]}"
    elif run[-1] is rows[-1]:
        status = "provisional, until a second date shows it"
    else:
        after = rows[rows.index(run[-1]) + 1]
        poor = f", whose noise was {after['noise']:.0f} times the usual" * (after["noise"] >= 2)
        poor += f", with {after['coverage']:.0%} of the pixels" * (after["coverage"] < 0.9)
        status = f"provisional, and not confirmed on {after['end']}{poor}"
    return f"{first['end']}: {motion}, at {place}; {status}."


def standing(trial: Mapping[str, Any]) -> str:
    return "best" if trial["best"] else "fits" if trial["fits"] else "too large"


def trials(rows: Sequence[Mapping[str, Any]]) -> str:
    body = [(t["step"], f"{t['f1']:.4f}", round(t["lut"]), t["bram"], standing(t)) for t in rows]
    return table([("trial", "validated F1", "LUT, estimated", "RAM", ""), *body])


def fixed_point(cost: FixedPointCost) -> str:
    if not cost["compared"]:
        return "nothing held data, so nothing was compared with float"
    text = f"{cost['agreement']:.2%} of {cost.get('unit', 'pixels')} agree with float"
    if "accuracy_change" in cost:
        text += "; accuracy is {accuracy_fixed:.4f} against {accuracy_float:.4f}".format_map(cost)
    if "f1_change" in cost:
        text += "; F1 is {f1_fixed:.4f} against {f1_float:.4f} ({f1_change:+.4f})".format_map(cost)
    return text


def verdicts(comparison: Comparison, unit: str = "pixels") -> Iterator[str]:
    for name, check in comparison.engines.items():
        yield f"{name}: {check.mismatches:,} of {check.compared:,} {unit} differ from numpy"
        unchecked = check.unchecked and f"not checked: {check.unchecked}"
        yield from (f"  {cause}" for cause in (check.first, check.fault, unchecked) if cause)
    yield from (f"{name}: not run: {reason}" for name, reason in comparison.skipped.items())
    if not comparison.engines:
        yield "No engine was compared, so no firmware was checked."


def verification(
    comparison: Comparison,
    fidelity: FixedPointCost,
    near: bool | None,
    passed: bool,
    stride: int = 1,
) -> str:
    unit = "cells" if stride > 1 else fidelity.get("unit", "pixels")
    lines = _pixel_errors(fidelity) if "features" in fidelity else _patch_errors(fidelity)
    mark = "measured, not judged" if near is None else f"it must reach {LEAST_AGREEMENT:.0%}"
    lines.append(f"float: {fixed_point(fidelity)} ({mark})")
    return "\n".join([*lines, *verdicts(comparison, unit), "PASS" if passed else "FAIL"])


def _patch_errors(fidelity: Mapping[str, Any]) -> list[str]:
    names = {"sigma": "sigma", "score": "score, logit", "box": "box edges, px"}
    rows = [(name, *fidelity[key].values()) for key, name in names.items() if key in fidelity]
    return [table([("against float", "rms error", "max error"), *rows])] if rows else []


def _pixel_errors(fidelity: Mapping[str, Any]) -> list[str]:
    rows = [
        (name, e["step"], e["rms_error"], e["max_error"], f"{e['clamped']:.2%}")
        for name, e in {**fidelity["features"], **fidelity["scores"]}.items()
    ]
    lines = [table([("against float", "step", "rms error", "max error", "clamped"), *rows])]
    lines += [
        f"{name}: {share:.2%} of words saturate"
        for name, share in fidelity["saturated_words"].items()
        if share
    ]
    return lines
