"""The operations of the graph: the value range of each, and what the pointwise ones compute."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError
from .network import Network
from .trees import Ensemble

Range = tuple[int, int]
Ints = NDArray[np.int64]
Data = Ints | Ensemble | Network | None

LIMIT = 2**62
"""No value reaches this, which leaves a 64-bit word room for a rounding carry."""
FIXED = ("const", "param")
"""Operations whose value is the same at every pixel."""
GATHERING = ("pool", "sample")
"""Operations that give one value for each cell of k x k."""
COMMUTATIVE = ("add", "mul", "min", "max", "eq")
MOST_STRIDE = 64


@dataclass(frozen=True)
class Op:
    """`bounds` takes operand ranges and `compute` operand arrays, both followed by the attrs."""

    operands: int
    attrs: int
    bounds: Callable[..., Range]
    compute: Callable[..., Any] | None = None


def bits(lo: int, hi: int) -> int:
    """The width that holds `lo..hi`: unsigned if `lo >= 0`, else two's complement."""
    return max(hi.bit_length(), 1) if lo >= 0 else max(~lo, hi).bit_length() + 1


def _require(holds: bool, rule: str) -> None:
    if not holds:
        raise InputError(f"invalid graph: {rule}")


def _shift(x: Any, places: int) -> Any:
    return (x + (1 << places - 1)) >> places


def _log2(x: Ints, mantissa: int) -> Ints:
    exponent = np.zeros(x.shape, np.int64)
    for step in (32, 16, 8, 4, 2, 1):
        exponent += step * ((x >> exponent) >> step > 0)
    aligned = x << np.maximum(mantissa - exponent, 0) >> np.maximum(exponent - mantissa, 0)
    return np.asarray((exponent - 1 << mantissa) + aligned)


def _input_bounds(lo: int, hi: int) -> Range:
    _require(lo <= hi, f"an input's range {lo}..{hi} is empty")
    return lo, hi


def _param_bounds(lo: int, hi: int, default: int) -> Range:
    _require(lo <= default <= hi, f"a parameter's default {default} is outside {lo}..{hi}")
    _require(bits(lo, hi) <= 24, f"a parameter's range {lo}..{hi} needs more than 24 bits")
    return lo, hi


def _box_bounds(x: Range, axis: int, _start: int, length: int) -> Range:
    _require(axis in (0, 1) and length > 1, "a box runs along axis 0 or 1, for 2 pixels or more")
    return x[0] * length, x[1] * length


def _cell_bounds(x: Range, side: int, summed: bool = False) -> Range:
    _require(1 < side <= MOST_STRIDE, f"a cell's side is 2 to {MOST_STRIDE}, not {side}")
    return (x[0] * side**2, x[1] * side**2) if summed else x


def _pool(x: Ints, side: int) -> Ints:
    rows, columns = (n // side for n in x.shape)
    lines = x[: rows * side, : columns * side].reshape(rows, side, columns * side).sum(1)
    return np.asarray(lines.reshape(rows, columns, side).sum(2))


def _sample(x: Ints, side: int) -> Ints:
    return x[::side, ::side][: x.shape[0] // side, : x.shape[1] // side]


def _total_bounds(x: Range, pixels: int) -> Range:
    _require(1 < pixels <= 2**24, f"a total is over 2 to 16 million pixels, not {pixels}")
    return x[0] * pixels, x[1] * pixels


def _mul_bounds(a: Range, b: Range) -> Range:
    corners = [x * y for x in a for y in b]
    return min(corners), max(corners)


def _abs_bounds(x: Range) -> Range:
    return max(x[0], -x[1], 0), max(-x[0], x[1])


def _eq_bounds(a: Range, b: Range) -> Range:
    return int(a[0] == a[1] == b[0] == b[1]), int(a[0] <= b[1] and b[0] <= a[1])


def _select_bounds(condition: Range, a: Range, b: Range) -> Range:
    _require(condition[0] >= 0 and condition[1] <= 1, "a condition is 0 or 1")
    return min(a[0], b[0]), max(a[1], b[1])


def _shift_bounds(x: Range, places: int) -> Range:
    _require(0 < places < 62, f"a shift is by 1 to 61 places, not {places}")
    return _shift(x[0], places), _shift(x[1], places)


def _clamp_bounds(x: Range, lo: int, hi: int) -> Range:
    _require(-LIMIT < lo <= hi < LIMIT, f"a clamp's range {lo}..{hi} is empty or too wide")
    return min(max(x[0], lo), hi), min(max(x[1], lo), hi)


def _log2_bounds(x: Range, mantissa: int) -> Range:
    _require(x[0] >= 1, f"log2 needs values of 1 or more, not {x[0]}")
    _require(0 <= mantissa <= 15, f"log2 keeps 0 to 15 mantissa bits, not {mantissa}")
    lo, hi = _log2(np.array(x), mantissa).tolist()
    return lo, hi


def _mask_bounds(x: Range, width: int) -> Range:
    _require(x[0] >= 0 and 0 < width < 62, "a mask keeps 1 to 61 bits of a value of 0 or more")
    return 0, min(x[1], (1 << width) - 1)


OPS: dict[str, Op] = {
    "input": Op(0, 2, _input_bounds),
    "param": Op(0, 3, _param_bounds),
    "const": Op(0, 1, lambda value: (value, value)),
    "tap": Op(1, 2, lambda x, _dy, _dx: x),
    "box": Op(1, 3, _box_bounds),
    "pool": Op(1, 1, lambda x, side: _cell_bounds(x, side, True), _pool),
    "sample": Op(1, 1, _cell_bounds, _sample),
    "repeat": Op(1, 1, _cell_bounds, lambda x, side: x.repeat(side, 0).repeat(side, 1)),
    "add": Op(2, 0, lambda a, b: (a[0] + b[0], a[1] + b[1]), np.add),
    "sub": Op(2, 0, lambda a, b: (a[0] - b[1], a[1] - b[0]), np.subtract),
    "mul": Op(2, 0, _mul_bounds, np.multiply),
    "min": Op(2, 0, lambda a, b: (min(a[0], b[0]), min(a[1], b[1])), np.minimum),
    "max": Op(2, 0, lambda a, b: (max(a[0], b[0]), max(a[1], b[1])), np.maximum),
    "abs": Op(1, 0, _abs_bounds, np.abs),
    "ge": Op(2, 0, lambda a, b: (int(a[0] >= b[1]), int(a[1] >= b[0])), np.greater_equal),
    "eq": Op(2, 0, _eq_bounds, np.equal),
    "select": Op(3, 0, _select_bounds, np.where),
    "shift": Op(1, 1, _shift_bounds, _shift),
    "clamp": Op(1, 2, _clamp_bounds, np.clip),
    "log2": Op(1, 1, _log2_bounds, _log2),
    "channel": Op(1, 1, lambda x, _k: x, lambda answers, k: answers[k]),
    "total": Op(1, 1, _total_bounds),
    "mask": Op(1, 1, _mask_bounds, lambda x, width: x & (1 << width) - 1),
}
"""Every operation but `table`, `trees` and `network`, which carry data."""


def value_range(op: str, operands: Sequence[Range], attrs: Sequence[int], data: Data) -> Range:
    """Check an operation and return the range that its result cannot leave."""
    if op == "table" and isinstance(data, np.ndarray):
        _require(len(operands) == 1 and data.ndim == 1 and not attrs, "a table has one index")
        first, last = operands[0]
        _require(first == 0 and last == len(data) - 1, "a table has an entry for each index from 0")
        lo, hi = int(data.min()), int(data.max())
    elif op == "trees" and isinstance(data, Ensemble):
        _require(not attrs, "trees have no attributes")
        _require(max(data.feature.max(), 0) < len(operands), "a tree reads a missing feature")
        _require(all(bits(*x) < 32 for x in operands), "a tree's features have at most 31 bits")
        lo, hi = (sum(ends) for ends in zip(*data.leaf_ranges, strict=True))
    elif op == "network" and isinstance(data, Network):
        _require(not attrs, "a network has no attributes")
        lo, hi = data.bounds(operands)
    else:
        _require(op in OPS and data is None, f"unknown operation {op!r}")
        rule = OPS[op]
        _require(
            (len(operands), len(attrs)) == (rule.operands, rule.attrs),
            f"{op} takes {rule.operands} operands and {rule.attrs} attributes",
        )
        lo, hi = rule.bounds(*operands, *attrs)
    _require(lo > -LIMIT and hi < LIMIT, f"{op} needs {bits(lo, hi)} bits; round its operands")
    return lo, hi


def stride_of(op: str, operands: Sequence[int], attrs: Sequence[int]) -> int:
    """The pixels between a result's values, given its operands'. A fixed value has 0."""
    if op in FIXED:
        return 0
    stride, *others = sorted({*operands} - {0}) or [1]
    _require(not others, f"{op} mixes cells of {stride} and {max(operands or [0])}; pool or repeat")
    if op in (*GATHERING, "repeat"):
        _require(all(operands), f"{op} takes a stream, not a fixed value")
        _require(op != "repeat" or stride % attrs[0] == 0, "a repeat gives less than a pixel")
        stride = stride // attrs[0] if op == "repeat" else stride * attrs[0]
    _require(stride <= MOST_STRIDE, f"cells are at most {MOST_STRIDE} pixels wide, not {stride}")
    return stride


def compute(op: str, operands: Sequence[Ints], attrs: Sequence[int], data: Data) -> Ints:
    """The result of a pointwise operation, a change of rate or a network."""
    if isinstance(data, Network):
        return data.apply(np.stack(operands))
    if isinstance(data, Ensemble):
        return data.score(operands)
    if data is not None:
        return data[operands[0]]
    function = OPS[op].compute
    if function is None:
        raise ValueError(f"{op} is not pointwise")
    return np.asarray(function(*operands, *attrs), np.int64)
