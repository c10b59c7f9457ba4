"""Change detection: of level, by the nearer of two centres, and of pattern, by a threshold."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..builder import Builder, Signal, total
from ..features.arithmetic import DB_PER_OCTAVE, divided, log2, narrowed
from ..features.frontend import FrontEnd, Streams
from ..graph import Graph
from ..model import NO_DATA

FRACTION, DB_PER_NEPER = 8, 20 / math.log(10)
STEP = 2 * DB_PER_OCTAVE / 2**FRACTION
"""One step of a change, or of a centre, in dB."""
TOP = 1023
"""A change is held within this many steps of none, which is 24 dB."""
Centres = Sequence[Sequence[float]]
"""Of the unchanged cluster and then of the changed one, with a value in dB for each band."""
LEVEL_FLOOR, PATTERN_FLOOR = 0.1, 1.0
"""Added to an amplitude before its logarithm, as shares of its channel's fill."""
PATTERN_TOP = 255
"""Differences and sums of detail are held to 6 dB, so that one edge cannot rule a window."""
UNRELATED = 4, 5
"""The least ratio of the details' difference to their sum. It is a correlation of 0.22."""


@dataclass(frozen=True)
class Difference:
    """The ratio in dB of the two dates' mean amplitudes over `window`.

    With `linear` it is their difference instead, scaled to be the same for a small change at the
    band's median. Dark ground then counts for little, and so does wind on the sea. The result, or
    its `magnitude`, is averaged over `smoothing`. Both count the front end's cells.
    """

    window: int
    linear: bool
    magnitude: bool
    smoothing: int

    @property
    def footprint(self) -> int:
        return self.window + self.smoothing - 1


@dataclass(frozen=True)
class Level:
    """The size of the ratio in dB of the means over `window`, once averaged over `smoothing`.

    Each mean is raised by a floor, so that noise in the dark is no change. The ratio of the two
    dates' fills is their difference in gain, which is taken out.
    """

    window: int
    smoothing: int

    @property
    def footprint(self) -> int:
        return self.window + self.smoothing - 1


@dataclass(frozen=True)
class Pattern:
    """A date's detail is its mean over `spot` in dB, less the average of that over `surround`.

    Those two count grains of `grain` pixels a side, since a large cell would hide the detail. The
    pattern has changed where, over `window` cells, the two dates' details are unrelated and differ
    by `threshold` dB or more.
    """

    grain: int
    spot: int
    surround: int
    window: int
    threshold: float

    def reach(self, pool: int) -> int:
        """In cells."""
        return self.window // 2 + math.ceil(
            (self.spot // 2 + self.surround // 2) * self.grain / pool
        )


def nearer(changes: Mapping[str, Signal], centres: Centres) -> Signal:
    """1 where the changed centre is the nearer. Each centre is a run-time parameter."""

    def distance(cluster: str, centre: Sequence[float]) -> Signal:
        codes = (min(max(round(value / STEP), -TOP), TOP) for value in centre)
        gaps = [
            abs(x - x.builder.parameter(f"{name}_{cluster}", code, -TOP, TOP))
            for (name, x), code in zip(changes.items(), codes, strict=True)
        ]
        return gaps[0] if len(gaps) == 1 else total(gap * gap for gap in gaps)

    return distance("unchanged", centres[0]) >= distance("changed", centres[1]) + 1


def without_isolated(flag: Signal, neighbours: int) -> Signal:
    """A flag stands if that many of the eight round it are set too."""
    with flag.builder.stage("cleaning"):
        return flag.select(flag.box(3) >= neighbours + 1, 0) if neighbours else flag


def change_graph(
    front: FrontEnd,
    difference: Difference | Level,
    centres: Centres,
    neighbours: int,
    pattern: Pattern | None = None,
) -> Graph:
    """The channels are the bands, and then those of the earlier image."""
    streams, changes = Streams(builder := Builder(), front), {}
    pair = _Pair(streams, pattern.grain if pattern else 1, front.pool)
    names = [channel.name for channel in front.channels]
    bands, earlier = names[: len(names) // 2], names[len(names) // 2 :]
    for band, before in zip(bands, earlier, strict=True):
        with builder.stage("difference"):
            if isinstance(difference, Level):
                change = pair.level(difference, band, before)
            else:
                change = pair.difference(difference, band, before)
        changes[band] = change.worth(STEP).named(f"{band}_change")
    with builder.stage("validity"):
        valid = pair.valid(difference.footprint)
    with builder.stage("decision"):
        flag = nearer(changes, centres)
        if pattern:
            with builder.stage("pattern"):
                flag = flag.max(pair.unlike(pattern, bands, earlier))
        flag = valid.select(flag, 0).named("flagged")
        answer = valid.select(without_isolated(flag, neighbours), NO_DATA)
        return builder.finish(classes=answer.worth(1.0))


def _mean(x: Signal, side: int) -> Signal:
    return divided(x.box(side), side**2) if side > 1 else x


@dataclass(frozen=True)
class _Pair:
    """The measures of a pair's streams, which are summed into grains and those into cells."""

    streams: Streams
    grain: int
    pool: int

    def cells(self, x: Signal) -> Signal:
        return x.pool(self.grain).pool(self.pool // self.grain)

    def fill(self, name: str) -> int:
        return self.streams.front.channel(name).fill

    def valid(self, side: int) -> Signal:
        present = self.streams.present
        if self.pool > 1:
            present = self.cells(present) >= self.pool**2 // 2 + 1
        return (present.box(side) >= side**2 // 2 + 1).select(present, 0).named("valid")

    def difference(self, how: Difference, band: str, before: str) -> Signal:
        a, b = (self.streams.word(name) for name in (band, before))
        if how.linear:
            gain = DB_PER_NEPER / STEP / self.fill(band) / (how.window * self.pool) ** 2
            places = max(10 - math.floor(math.log2(gain)), 0)
            change = (self.cells(a - b).box(how.window) * round(gain * 2**places)).shift(places)
        else:
            change = log2(self.cells(a).box(how.window), FRACTION)
            change -= log2(self.cells(b).box(how.window), FRACTION)
        change = change.clamp(-TOP, TOP)
        change = abs(change) if how.magnitude else change
        with change.builder.stage("smoothing"):
            return _mean(change, how.smoothing)

    def level(self, how: Level, band: str, before: str) -> Signal:
        def height(name: str) -> Signal:
            floor = round(LEVEL_FLOOR * self.fill(name) * (how.window * self.pool) ** 2)
            return log2(self.cells(self.streams.word(name)).box(how.window) + floor, FRACTION)

        builder, most = self.streams.builder, 16 << FRACTION
        gain = round(math.log2(self.fill(band) / self.fill(before)) * 2**FRACTION)
        change = height(band) - height(before)
        change -= builder.parameter(f"{band}_offset", gain, -most, most)
        change = change.clamp(-TOP, TOP)
        with builder.stage("smoothing"):
            return abs(_mean(change, how.smoothing))

    def detail(self, pattern: Pattern, names: Sequence[str]) -> Signal:
        """Of one date, with its bands added."""
        heights = []
        for name in names:
            floor = round(PATTERN_FLOOR * self.fill(name) * (pattern.spot * self.grain) ** 2)
            sums = self.streams.word(name).pool(self.grain).box(pattern.spot)
            above = log2(sums + floor, FRACTION) - round(math.log2(floor) * 2**FRACTION)
            heights.append(above.clamp(0, TOP))
        return total(heights) - _mean(total(heights), pattern.surround)

    def unlike(self, pattern: Pattern, bands: Sequence[str], earlier: Sequence[str]) -> Signal:
        after, before = self.detail(pattern, bands), self.detail(pattern, earlier)
        grains = self.pool // self.grain
        terms, (least, of) = (pattern.window * grains) ** 2, UNRELATED

        def size(x: Signal, name: str) -> Signal:
            sums = abs(x).clamp(0, PATTERN_TOP).pool(grains).box(pattern.window)
            return sums.worth(STEP / terms).named(name)

        apart, together = (
            size(after - before, "pattern_change"),
            size(after + before, "pattern_sum"),
        )
        coarse = narrowed(apart, 16)
        code = min(round(pattern.threshold / coarse.scale), coarse.hi + 1)
        large = coarse >= after.builder.parameter("pattern_threshold", code, 0, coarse.hi + 1)
        return large.min(apart * of >= together * least)
