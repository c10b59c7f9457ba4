"""The connected regions of a class map, and the verdict that their sizes give.

A region is pixels of one deposit class that are joined by their sides. The flight C's `packets.c`
finds the same ones.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .model import NO_DATA, FlightModel
from .modelfile import array_from

MOST_RUNS = 2048
"""The runs of deposit that flight holds of one row. A row with more loses its shortest."""
LISTED = 8
"""How many of the largest regions are kept."""
_CHUNK_PIXELS = 2**21
Integers = NDArray[np.int64]


class Region(NamedTuple):
    """Its box covers rows `top` to `bottom` - 1, and likewise the columns."""

    value: int
    pixels: int
    top: int
    bottom: int
    left: int
    right: int


class Limits(NamedTuple):
    """A region of up to `doubtful` pixels may be a false alarm, and one of `sure` is a deposit.

    Where `sure` is 0, no region is.
    """

    doubtful: int = 0
    sure: int = 0


class Regions(NamedTuple):
    """The largest first. If `crowded`, short runs were left out, so they may truly be larger."""

    largest: tuple[Region, ...] = ()
    crowded: bool = False

    def judged(self, limits: Limits) -> tuple[str, int]:
        """The verdict, and the class of the largest region unless the verdict is no."""
        value, pixels = self.largest[0][:2] if self.largest else (0, 0)
        if 0 < limits.sure <= pixels:
            return "yes", value
        return ("uncertain", value) if pixels > limits.doubtful or self.crowded else ("no", 0)


class RegionFinder:
    """Takes a map's rows in order. It keeps only the regions that reach the last, and the largest.

    It works on runs, which are stretches of one value along a row. Runs and regions are both the
    columns of an array whose rows are the fields of a `Region`.
    """

    def __init__(self) -> None:
        self._rows, self._crowded = 0, False
        self._classes = self._closed = self._open = self._edge = np.zeros((6, 0), np.int64)
        self._owners = np.zeros(0, np.int64)  # the open region of each run of the last row

    def add(self, rows: NDArray[np.uint8]) -> None:
        for runs, height in _runs(rows, self._rows):
            self._rows += height
            both = np.concatenate([self._classes, _merged(runs, runs[0])], 1)
            self._classes = _merged(both, both[0])
            self._join(self._thinned(runs.compress(_deposit(runs[0]), 1)))

    @property
    def classes(self) -> list[Region]:
        """For each value in the map, all its pixels and their box."""
        return [Region(*column) for column in self._classes.T.tolist()]

    @property
    def counts(self) -> list[int]:
        """The pixels of each value from 0 to 255."""
        found = {total.value: total.pixels for total in self.classes}
        return [found.get(value, 0) for value in range(NO_DATA + 1)]

    @property
    def regions(self) -> Regions:
        largest = _largest(np.concatenate([self._closed, self._open], 1))
        return Regions(tuple(Region(*column) for column in largest.T.tolist()), self._crowded)

    def _thinned(self, runs: Integers) -> Integers:
        """A crowded row loses its runs of under 2 pixels, then of under 4, until the rest fit."""
        least = 1
        while np.any(over := runs[2, MOST_RUNS:] == runs[2, :-MOST_RUNS]):
            least, self._crowded = 2 * least, True
            crowded = np.isin(runs[2], runs[2, MOST_RUNS:][over])
            runs = runs.compress(~crowded | (runs[5] - runs[4] >= least), 1)
        return runs

    def _join(self, runs: Integers) -> None:
        known, edge = self._open.shape[1], self._edge.shape[1]
        upper, lower = _touching(np.concatenate([self._edge, runs], 1))
        nodes = np.r_[self._owners, np.arange(known, known + runs.shape[1])]
        labels = _components(known + runs.shape[1], nodes[upper], nodes[lower])
        regions = _merged(np.concatenate([self._open, runs], 1), labels)
        last, going_on = runs[3] == self._rows, regions[3] == self._rows
        self._edge, self._open = runs[:, last], regions[:, going_on]
        self._owners = (np.cumsum(going_on) - 1)[labels[nodes[edge:][last]]]
        self._closed = _largest(np.concatenate([self._closed, regions[:, ~going_on]], 1))


def regions_of(classes: NDArray[np.uint8]) -> Regions:
    """The largest regions of a map that is held whole."""
    (finder := RegionFinder()).add(classes)
    return finder.regions


class Evidence(NamedTuple):
    """What validation says of a model's regions. `lacks` is why it allows no verdict, if so."""

    false_pixels: int = 0
    limits: Limits = Limits()
    lacks: str = ""


def evidence_of(model: FlightModel) -> Evidence:
    """From the maps that a model keeps of ground that it was not fitted to."""
    validation = model.card.get("validation")
    tested = (model.card.get("quantisation") or {}).get("on") == "test"
    names = ["maps/held_out.npy", *["maps/classes.npy"] * tested]
    kept = [array_from(model.attachments[name]) for name in names if name in model.attachments]
    maps = [(planes[0], planes[-1]) for planes in kept if np.any(planes[0] == 0)]
    if not (maps and validation and "stages" in validation):
        return Evidence(lacks="this model keeps no validation of its false alarms")

    def largest(mask: NDArray[np.bool_]) -> int:
        return max((x.pixels for x in regions_of(mask.view(np.uint8)).largest), default=0)

    false = max(largest((truth == 0) & _deposit(found)) for truth, found in maps)
    true = max(largest(_deposit(truth) & _deposit(found)) for truth, found in maps)
    decision = (validation["stages"]["detect"]["smoothing"] * model.graph.stride) ** 2
    doubtful, pair = max(2 * false, decision), model.sensor.before
    # One image cannot tell old ground from new, and validation never saw under its deposits.
    sure, least_true = (2 * doubtful, false + 1) if pair else (4 * doubtful, 4 * doubtful)
    if true >= least_true:
        return Evidence(false, Limits(doubtful, sure))
    remedy = "label more ground" if pair else "it sees one image, so train it with `before`"
    lacks = f"in validation its deposits did not stand clear of its false regions; {remedy}"
    return Evidence(false, lacks=lacks)


def _deposit(classes: NDArray[np.integer]) -> NDArray[np.bool_]:
    return (classes > 0) & (classes < NO_DATA)


def _runs(rows: NDArray[np.uint8], top: int) -> Iterator[tuple[Integers, int]]:
    """The runs of some rows at a time, and how many rows. Equal rows share one set of tall runs."""
    width = rows.shape[1]
    step = _CHUNK_PIXELS // max(width, 1) + 1
    for start in range(0, len(rows) if width else 0, step):
        chunk = rows[start : start + step]
        new = np.flatnonzero(np.r_[True, (chunk[1:] != chunk[:-1]).any(1)])
        flat = (chunk[new] if len(new) < len(chunk) else chunk).ravel()
        begins = np.empty(flat.size + 1, bool)
        np.not_equal(flat[1:], flat[:-1], out=begins[1:-1])
        begins[::width] = True
        places = np.flatnonzero(begins)
        firsts, lengths, ends = places[:-1], np.diff(places), top + start + np.r_[new, len(chunk)]
        row = firsts // width
        above, below, left = ends[row], ends[row + 1], firsts - row * width
        runs = flat[firsts], lengths * (below - above), above, below, left, left + lengths
        yield np.array(runs, np.int64), len(chunk)


def _touching(runs: Integers) -> tuple[Integers, Integers]:
    """The pairs of runs of one class, of which the first lies on the second."""
    value, _, top, bottom, left, right = runs
    first = np.searchsorted(bottom << 32 | right, top << 32 | left, "right")
    count = np.searchsorted(bottom << 32 | left, top << 32 | right) - first
    lower = np.repeat(np.arange(len(value)), count)
    upper = np.arange(len(lower)) + (first + count - np.cumsum(count))[lower]
    same = value[upper] == value[lower]
    return upper[same], lower[same]


def _components(count: int, a: Integers, b: Integers) -> Integers:
    """Number the connected parts of a graph from 0, by hooking roots and jumping pointers."""
    parent = np.arange(count)
    while len(a):
        np.minimum.at(parent, np.maximum(a, b), np.minimum(a, b))
        while not np.array_equal(further := parent[parent], parent):
            parent = further
        apart = parent[a] != parent[b]
        a, b = parent[a[apart]], parent[b[apart]]
    return np.take(np.cumsum(parent == np.arange(count)) - 1, parent)


def _merged(parts: Integers, labels: Integers) -> Integers:
    """The parts with each label as one, in the labels' order."""
    whole = np.zeros((6, labels.max(initial=0) + 1), np.int64)
    whole[0, labels], whole[2::2] = parts[0], 2**62
    for k, combine in enumerate((np.add, np.minimum, np.maximum, np.minimum, np.maximum), 1):
        combine.at(whole[k], labels, parts[k])
    return whole.compress(whole[1] > 0, 1)


def _largest(regions: Integers) -> Integers:
    """Of equal ones, the first by class and then by box."""
    if regions.shape[1] > LISTED:
        regions = regions.compress(regions[1] >= np.partition(regions[1], -LISTED)[-LISTED], 1)
    return regions[:, np.lexsort((*regions[:1:-1], regions[0], -regions[1]))[:LISTED]]
