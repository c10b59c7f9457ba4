"""Trees and convolutions on units that serve many of them, in the clocks between two steps.

After each step a domain's `tick` is set for exactly `pace` clocks. A unit moves only on ticks, so
it is a plain pipeline, in which times count ticks from the step that gave it its operands.
"""

from collections.abc import Sequence

from amaranth.hdl import Array, Cat, Const, Mux, Signal, signed

from ....edge.graph import Node
from ....edge.network import Conv
from ...reload.bank import WEIGHT_BITS, Products, Walkers
from ..logic import Logic, Term, Value, shape_of
from ..pipeline import LEVEL_TICKS, product_ticks, walk_ticks
from ..sequencer import Sequencer
from .banks import Store


def chosen(options: Sequence[Value], index: Value) -> Value:
    """0 beyond the last of them."""
    return Array([*options, *[Const(0)] * (2 ** len(index) - len(options))])[index]


def requantised(logic: Logic, total: Value, shift: Value, name: str) -> Value:
    """floor(total / 2 ** shift + 1/2), two registers later."""
    halves = logic.register(Cat(Const(0, 1), total).as_signed() >> shift, f"{name}_halves")
    return logic.register((halves + 1).shift_right(1), f"{name}_rounded")


def saturated(x: Value, layer: Conv) -> Value:
    least, most = layer.limits
    return Mux(x < least, least, Mux(x > most, most, x))


class Unit:
    def __init__(self, sequencer: Sequencer, store: Store, name: str) -> None:
        self.logic, self._store, self._name = Logic(), store, name
        self._pace, (self.tick, self._phase) = sequencer.pace, sequencer.ticks()

    def _at(self, time: int) -> Value:
        return self._phase == time % self._pace

    def _held(self, value: Value, time: int, name: str) -> Value:
        """What `value` is at `time`, for a whole step from the tick after."""
        held = Signal(value.shape(), name=f"{self._name}_{name}", reset_less=True)
        with self.logic.m.If(self._at(time)):
            self.logic.m.d.sync += held.eq(value)
        return held

    def _answer(self, value: Value, time: int) -> Value:
        """A step may come with the last tick or after it, so the answer must not change on that."""
        held = self._held(value, time, "answer")
        return held if (time + 1) % self._pace else self.logic.register(held, f"{self._name}_late")

    def walk(self, walkers: Walkers, node: Node, features: Sequence[tuple[Node, Value]]) -> Value:
        """Each walker starts a tree on each tick, and takes it down a level every four."""
        logic, limit = self.logic, walkers.limit_bits
        widths = [shape_of(0, f.hi - f.lo).width for f, _ in features]
        codes = logic.wire(
            Cat((x - f.lo)[:n] for (f, x), n in zip(features, widths, strict=True)),
            f"{self._name}_codes",
        )
        since, depth = 0, len(walkers.levels[0]) - 1
        rows = [self._phase[: max(walkers.rounds - 1, 1).bit_length()]] * len(walkers.levels)
        for level in range(depth):
            needed = LEVEL_TICKS * level + 2
            while since + self._pace < needed + walkers.rounds:
                since = min(needed, since + self._pace)
                codes = self._held(codes, since - 1, f"codes{since}")
            options = [Const(0), *(codes[sum(widths[:k]) :][:n] for k, n in enumerate(widths))]
            for k, levels in enumerate(walkers.levels):
                name, row = f"{self._name}_walker{k}_level{level}", rows[k]
                (word,) = self._store.read(levels[level], row, self.tick)
                test = logic.register(word, f"{name}_node")
                x = logic.register(chosen(options, test[limit:]), f"{name}_feature")
                turn = x > logic.register(test[:limit], f"{name}_limit")
                waiting = logic.delayed(logic.wire(row, f"{name}_row"), LEVEL_TICKS - 1)
                rows[k] = logic.register(Cat(turn, waiting), f"{name}_path")
        leaves = []
        for k, (levels, row) in enumerate(zip(walkers.levels, rows, strict=True)):
            (word,) = self._store.read(levels[depth], row, self.tick)
            leaves.append(
                Term(logic.register(word, f"{self._name}_leaf{k}"), 0, 2 ** len(word) - 1)
            )
        end = walk_ticks(walkers)
        total = Signal(shape_of(0, node.hi), name=f"{self._name}_total", reset_less=True)
        each = logic.summed(leaves, f"{self._name}_leaves")
        logic.m.d.sync += total.eq(Mux(self._at(end - walkers.rounds), 0, total) + each)
        return self._answer(total, end)

    def convolve(self, plan: Products, inputs: Sequence[tuple[Node, Value]]) -> list[Value]:
        """Each tick takes a chunk of the inputs through a batch of the filters."""
        logic, name, layer, chunks = self.logic, self._name, plan.layer, plan.chunks
        lo, hi = min(0, *(x.lo for x, _ in inputs)), max(x.hi for x, _ in inputs)
        passes = range(plan.batches * chunks)
        end = product_ticks(plan)
        first = end - 2 - len(passes)  # when the first chunk's products have been added up

        def table(entry: Sequence[int], delay: int, part: str) -> Value:
            """The entry of the pass that began `delay` ticks ago, from a register."""
            by_phase = [(phase + 1 - delay) % self._pace for phase in range(self._pace)]
            found = chosen([Const(entry[p] if p in passes else 0) for p in by_phase], self._phase)
            return logic.register(found, f"{name}_{part}", shape_of(0, max(entry)))

        chunk = chosen([Const(p % chunks) for p in passes], self._phase)
        chunk = logic.wire(chunk, f"{name}_chunk", shape_of(0, chunks - 1))
        picked = [
            logic.delayed(
                logic.register(
                    chosen([x for _, x in inputs[lane :: plan.lanes]], chunk),
                    f"{name}_input{lane}",
                    shape_of(lo, hi),
                ),
                1,
            )
            for lane in range(plan.lanes)
        ]
        weights = self._store.read(plan.weights, self._phase, self.tick)
        batch = table([p // chunks for p in passes], first - 2, "batch")
        begins = table([int(p % chunks == 0) for p in passes], first, "begins")
        most = 2 ** (WEIGHT_BITS - 1) * max(-lo, hi)
        results = []
        for group, bias in enumerate(self._store.read(plan.biases, batch, self.tick)):
            stem, terms = f"{name}_group{group}", []
            for lane, x in enumerate(picked):
                weight = logic.register(
                    weights[group * plan.lanes + lane].as_signed(), f"{stem}_weight{lane}"
                )
                terms.append(
                    Term(
                        logic.register(weight * x, f"{stem}_product{lane}", shape_of(-most, most)),
                        -most,
                        most,
                    )
                )
            top = most * len(inputs) + 2 ** (len(bias) - 1)
            total = Signal(signed(top.bit_length() + 1), name=f"{stem}_total", reset_less=True)
            start = Mux(begins, logic.register(bias.as_signed(), f"{stem}_bias"), total)
            logic.m.d.sync += total.eq(start + logic.summed(terms, stem))
            rounded = requantised(logic, total, self._store.shifts[plan.shift], stem)
            results.append(logic.wire(saturated(rounded, layer), stem, shape_of(*layer.limits)))
        filters = [
            self._held(
                results[k % plan.groups],
                end - (plan.batches - 1 - k // plan.groups) * chunks,
                f"filter{k}",
            )
            for k in range(layer.filters)
        ]
        answer, bits = self._answer(Cat(filters), end + 1), len(results[0])
        return [answer.word_select(k, bits) for k in range(layer.filters)]
