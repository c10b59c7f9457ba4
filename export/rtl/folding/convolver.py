"""A network that takes a patch: one row of multipliers does each layer in turn, from RAM to RAM.

Each clock, one activation meets a weight for each of a batch of filters. The finished sums leave
one at a time, through one rounder, while the next are being made.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

from amaranth.hdl import Cat, Const, Mux, Signal, signed

from ....edge import Network
from ....edge.graph import Node
from ...reload.bank import WEIGHT_BITS, Products
from ..logic import Logic, Value, shape_of
from ..pipeline import address_bits, layer_rest
from .banks import Store
from .units import chosen, requantised, saturated

_TO_SUM, _TO_RESULT = 5, 4
"""Clocks from the counters to a product's being added, and from a sum's leaving to its result."""


class Convolver:
    """It is `busy` from a patch's last sample until its `answers` stand."""

    def __init__(
        self, network: Network, plans: Sequence[Products], store: Store, name: str
    ) -> None:
        self.logic, self._plans, self._store, self._name = Logic(), plans, store, name
        self._network, self._sides = network, network.sides(network.grid)
        self.busy = self._register("busy")
        self._layer = self._register("layer", len(plans))
        self._groups = plans[0].groups

    def _register(self, name: str, values: int = 2) -> Value:
        return Signal(range(max(values, 2)), name=f"{self._name}_{name}", reset_less=True)

    def _setting(self, name: str, of: Callable[[int, Products], int]) -> Value:
        """A number that differs by layer. It stands a clock after the layer has changed."""
        values = [of(k, plan) for k, plan in enumerate(self._plans)]
        found = chosen([*map(Const, values)], self._layer)
        return self.logic.register(
            found, f"{self._name}_{name}", shape_of(min(values), max(values))
        )

    def _place(self, k: int, channel: Value, x: Value, y: Value) -> Value:
        """An address in layer `k`'s results. Layers use the RAM's two halves in turn."""
        channels, side, half = address_bits(self._network, k)
        parts = (
            (value | Const(0, n))[:n] for value, n in ((channel, channels), (x, side), (y, side))
        )
        return Cat(*parts, Const(0, half - channels - 2 * side), Const(k % 2, 1))

    def build(
        self, inputs: Sequence[tuple[Node, Value]], node: Node, *events: Value
    ) -> list[Value]:
        """`events` say that the inputs are a sample, the first, the last; and that all is reset."""
        sample, first, last, clear = events
        logic, name, grid = self.logic, self._name, self._network.grid
        shape = shape_of(min(0, *(x.lo for x, _ in inputs)), max(x.hi for x, _ in inputs))
        x, y = (self._register(f"sample_{axis}", grid) for axis in "xy")
        place = Cat(Mux(first, 0, x)[: len(x)], Mux(first, 0, y)[: len(y)])
        with logic.m.If(sample):
            ends = place[: len(x)] == grid - 1
            logic.m.d.sync += Cat(x, y).eq(
                Mux(ends, Cat(Const(0, len(x)), place[len(x) :] + 1), place + 1)
            )
        word = Cat(
            logic.wire(value, f"{name}_sample{k}", shape) for k, (_, value) in enumerate(inputs)
        )
        counters, issuing = self._count(sample & last, clear)
        read_x, read_y, outside = self._window(counters)
        samples = logic.ram(
            f"{name}_samples",
            grid << len(x),
            Cat(read_x[: len(x)], read_y[: len(y)]),
            place,
            word,
            sample,
        )
        channel = logic.delayed(counters["channel"], 1)
        written = [
            Signal(n, name=f"{name}_{part}")
            for part, n in (
                ("to", address_bits(self._network, 0)[2] + 1),
                ("result", 8),
                ("keep", 1),
            )
        ]
        hidden = range(len(self._plans) - 1)
        places = [Const(0), *(self._place(k, channel, read_x, read_y) for k in hidden)]
        kept = logic.ram(
            f"{name}_planes", 2 ** len(written[0]), chosen(places, self._layer), *written
        )
        lanes = [samples.word_select(k, shape.width) for k in range(len(inputs))]
        fresh = logic.wire(chosen(lanes, logic.delayed(channel, 1)), f"{name}_fresh", shape)
        forms = [fresh, *(kept if self._plans[k].layer.relu else kept.as_signed() for k in hidden)]
        activation = Mux(logic.delayed(outside, 1), 0, chosen(forms, self._layer))
        totals = self._multiply(
            counters, issuing, logic.register(activation, f"{name}_activation", signed(9))
        )
        return self._finish(counters, totals, written, node)

    def _count(self, start: Value, clear: Value) -> tuple[dict[str, Value], Value]:
        """Nested counters, the fastest first, and whether they stand for a product."""
        m, sides = self.logic.m, self._sides
        tops: dict[str, Callable[[int, Products], int]] = {
            "channel": lambda _, plan: plan.layer.channels,
            "kernel_x": lambda _, plan: plan.layer.kernel,
            "kernel_y": lambda _, plan: plan.layer.kernel,
            "batch": lambda _, plan: plan.batches,
            "x": lambda k, _: sides[k + 1],
            "y": lambda k, _: sides[k + 1],
        }
        rest, ended = self._register("rest", layer_rest(self._groups) + 1), self._register("ended")
        issuing = self.logic.wire(self.busy & ~rest.any() & ~ended, f"{self._name}_issuing")
        counters, carry = {}, issuing
        for key, top in tops.items():
            last = self._setting(f"last_{key}", lambda k, plan, top=top: top(k, plan) - 1)  # type: ignore[misc]
            counter = counters[key] = self._register(key, 2 ** len(last))
            wraps = counter == last
            m.d.sync += counter.eq(Mux(~self.busy | carry & wraps, 0, counter + carry))
            carry = counters[f"after_{key}"] = self.logic.wire(
                carry & wraps, f"{self._name}_after_{key}"
            )
        gap = self._setting("gap", lambda _, plan: max(self._groups - plan.chunks, 0))
        m.d.sync += rest.eq(rest - rest.any())
        with m.If(counters["after_kernel_y"]):
            m.d.sync += rest.eq(gap)
        with m.If(carry):
            m.d.sync += [rest.eq(layer_rest(self._groups)), ended.eq(1)]
        with m.If(ended & (rest == 3)):
            more = self._layer < len(self._plans) - 1
            m.d.sync += [self._layer.eq(self._layer + more), self.busy.eq(more), ended.eq(0)]
        with m.If(~self.busy):
            m.d.sync += [self.busy.eq(start), self._layer.eq(0), rest.eq(2), ended.eq(0)]
        with m.If(clear):
            m.d.sync += self.busy.eq(0)
        return counters, issuing

    def _window(self, counters: dict[str, Value]) -> tuple[Value, Value, Value]:
        """A clock after the counters: the activation's column and row, and if it is padding."""
        stride = self._setting("stride", lambda _, plan: plan.layer.stride)
        pad = self._setting("pad", lambda _, plan: plan.layer.pad)
        side = self._setting("side", lambda k, _: self._sides[k])
        x, y = (
            self.logic.register(
                counters[axis] * stride + counters[f"kernel_{axis}"] - pad,
                f"{self._name}_read_{axis}",
            )
            for axis in "xy"
        )
        outside = self.logic.wire(
            (x < 0) | (y < 0) | (x >= side) | (y >= side), f"{self._name}_outside"
        )
        return x.as_unsigned(), y.as_unsigned(), outside

    def _multiply(
        self, counters: dict[str, Value], issuing: Value, activation: Value
    ) -> list[Value]:
        """The sums of a batch, which are whole a clock after their last product."""
        logic, name, section = self.logic, self._name, self._plans[0].weights
        first, row = (
            self._setting("first_row", lambda _, p: p.first_row),
            self._register("row", section.rows),
        )
        step = self._register("weight", section.rows)
        logic.m.d.sync += [
            step.eq(Mux(~self.busy | counters["after_batch"], 0, step + issuing)),
            row.eq(first + step),
        ]
        begins = issuing & ~Cat(counters[key] for key in ("channel", "kernel_x", "kernel_y")).any()
        begins = logic.delayed(logic.wire(begins, f"{name}_begins"), _TO_SUM - 1)
        most, totals = 2 ** (WEIGHT_BITS - 1) * 256 * max(plan.chunks for plan in self._plans), []
        for k, lane in enumerate(self._store.read(section, row, Const(1))):
            weight = logic.register(lane.as_signed(), f"{name}_weight{k}")
            product = logic.register(weight * activation, f"{name}_product{k}")
            totals.append(Signal(shape_of(-most, most), name=f"{name}_total{k}", reset_less=True))
            logic.m.d.sync += totals[k].eq(Mux(begins, 0, totals[k]) + product)
        return totals

    def _finish(
        self, counters: dict[str, Value], totals: list[Value], written: list[Value], node: Node
    ) -> list[Value]:
        """Round each sum; keep it for the next layer, or if it is the peak so far."""
        logic, m, name, plans = self.logic, self.logic.m, self._name, self._plans
        late = {
            key: logic.delayed(counters[key], _TO_SUM)
            for key in ("after_kernel_y", "batch", "x", "y")
        }
        leaving = [
            Signal(totals[0].shape(), name=f"{name}_leaving{k}", reset_less=True)
            for k in range(len(totals))
        ]
        left, which = (
            self._register("left", self._groups + 1),
            self._register("filter", max(p.batches for p in plans) * self._groups + 1),
        )
        cell = {axis: self._register(f"cell_{axis}", 2 ** len(counters[axis])) for axis in "xy"}
        m.d.sync += [left.eq(left - left.any()), which.eq(which + left.any())]
        m.d.sync += [x.eq(y) for x, y in pairwise(leaving)]
        with m.If(late["after_kernel_y"]):
            m.d.sync += [x.eq(total) for x, total in zip(leaving, totals, strict=True)]
            m.d.sync += [cell[axis].eq(late[axis]) for axis in "xy"]
            m.d.sync += [
                left.eq(self._groups),
                which.eq(late["batch"] * self._groups),
            ]
        with m.If(~self.busy):
            m.d.sync += left.eq(0)
        real = left.any() & (which < self._setting("filters", lambda _, plan: plan.layer.filters))
        first_bias = self._setting("first_bias", lambda _, plan: plan.first_bias)
        (bias,) = self._store.read(plans[0].biases, first_bias + which, Const(1))
        total = logic.register(logic.delayed(leaving[0], 1) + bias.as_signed(), f"{name}_biased")
        shift = logic.register(
            chosen([self._store.shifts[p.shift] for p in plans], self._layer), f"{name}_shift"
        )
        rounded = requantised(logic, total, shift, name)
        real, which, x, y = (
            logic.delayed(v, _TO_RESULT)
            for v in (logic.wire(real, f"{name}_real"), which, *cell.values())
        )
        hidden, ending = range(len(plans) - 1), self._layer == len(plans) - 1
        m.d.comb += [
            written[0].eq(chosen([self._place(k, which, x, y) for k in hidden], self._layer)),
            written[1].eq(
                chosen([saturated(rounded, plans[k].layer) for k in hidden], self._layer)
            ),
            written[2].eq(real & ~ending),
        ]
        value = logic.wire(
            saturated(rounded, plans[-1].layer), f"{name}_value", shape_of(node.lo, node.hi)
        )
        answers = [
            Signal(value.shape(), name=f"{name}_peak{k}", reset_less=True)
            for k in range(self._network.outputs)
        ]
        leads = self._register("leads")
        better = Mux(which == 0, ~Cat(x, y).any() | (value > answers[0]), leads)
        with m.If(real & ending & self.busy):
            m.d.sync += leads.eq(better)
            for k, found in enumerate([*[value] * (len(answers) - 2), y, x]):
                with m.If(better & (which == (k if found is value else 0))):
                    m.d.sync += answers[k].eq(found)
        return answers
