"""Seeded random graphs, trees and inputs."""

import itertools

import numpy as np

from lapilli.edge import Builder, Conv, Ensemble, FlightModel, InputError, Network, Sensor
from lapilli.edge.builder import total

KINDS = [
    "tap", "box", "add", "sub", "mul", "min", "max", "abs", "ge", "eq", "select", "shift",
    "clamp", "log2", "mask", "table", "trees",
]  # fmt: skip


def random_ensemble(rng, ranges, trees=3, depth=3, leaf=40, stop=0.15):
    """Thresholds are drawn from `ranges`, and just beyond them."""
    roots, nodes = [], []
    for _ in range(trees):
        roots.append(len(nodes))
        nodes.append(None)
        pending = [(len(nodes) - 1, 0)]
        while pending:
            index, level = pending.pop(0)
            if level == depth or rng.random() < stop:
                nodes[index] = (-1, rng.integers(-leaf, leaf + 1), 0)
                continue
            feature = rng.integers(len(ranges))
            lo, hi = ranges[feature]
            nodes[index] = (feature, rng.integers(lo - 1, hi + 1), len(nodes))
            pending += [(len(nodes), level + 1), (len(nodes) + 1, level + 1)]
            nodes += [None, None]
    return Ensemble(np.array(roots), *np.array(nodes).T)


def _narrowed(x, width):
    return x.shift(max(x.bits - width, 0))


def _operation(rng, builder, kind, a, b, c):
    def inside(x):
        return int(rng.integers(x.lo, x.hi, endpoint=True))

    def small(lo, hi):
        return int(rng.integers(lo, hi, endpoint=True))

    if kind == "trees":
        features = [_narrowed(x, rng.choice([4, 8, 12, 24])) for x in (a, b, c)]
        ranges = [(x.lo, x.hi) for x in features]
        leaf = rng.choice([3, 100, 30_000])
        return builder.trees(features, random_ensemble(rng, ranges, small(1, 5), 3, leaf))
    if kind == "table":
        size = rng.choice([100, 30_000, 2**35])
        index = _narrowed(a, rng.choice([3, 6, 8]))
        return index.table(lambda i: rng.integers(-size * small(0, 1), size, len(i)))
    return {
        "tap": lambda: a.tap(small(-2, 2), small(-2, 2)),
        "box": lambda: a.run(small(0, 1), small(-5, 0), small(2, 9)),
        "add": lambda: a + b,
        "sub": lambda: a - b,
        "mul": lambda: a * (b if rng.random() < 0.6 else small(-300, 300)),
        "min": lambda: a.min(b),
        "max": lambda: a.max(b),
        "abs": lambda: abs(a - inside(a)),
        "ge": lambda: a >= (b if rng.random() < 0.5 else inside(a)),
        "eq": lambda: _narrowed(a, 2).equals(_narrowed(b, 2)),
        "select": lambda: (a >= (a.lo + a.hi) // 2).select(b, c),
        "shift": lambda: a.shift(small(1, a.bits)),
        "clamp": lambda: a.clamp(*sorted([inside(a), inside(a)])),
        "log2": lambda: (abs(a) + 1).log2(small(0, 9)),
        "mask": lambda: abs(a).mask(small(1, a.bits + 1)),
    }[kind]()


def random_graph(seed, rounds=3):
    """Every operation, `rounds` times, on operands of 1 to 62 bits. All reach the output."""
    rng, builder = np.random.default_rng(seed), Builder()
    pool = [builder.input("a"), builder.input("b")]
    pool += [_narrowed(pool[0], 7), pool[1].shift(13) - 4, (pool[0] - 30_000) * pool[1] * 9]
    pool += [builder.parameter("p", -7, -100, 1000), builder.const(int(rng.integers(-9, 300)))]
    for step, kind in enumerate(rng.permutation(KINDS * rounds)):
        operands = [pool[i] for i in rng.integers(len(pool), size=3)]
        try:
            with builder.stage(f"stage{step // 8}"):
                pool.append(_operation(rng, builder, kind, *operands).named(f"{kind}{step}"))
        except InputError:  # too wide for 62 bits
            continue
    # Both the high and the low bits of every signal count, within what a double holds exactly.
    parts = [_narrowed(x, 30) + (x - x.lo).mask(20) * 3 for x in pool if x.bits < 61]
    return builder.finish(result=total(parts))


def rates_graph(seed, sides, back=0, lag=0):
    """Random operations in each of a chain of cells of `sides`, and `back` steps up again.

    With `lag`, what is pooled looks that many rows down, so its sums end out of step.
    """
    rng, builder = np.random.default_rng(seed), Builder()
    fixed = [builder.parameter("p", -7, -100, 1000), builder.const(9)]
    count = itertools.count()

    def worked(pool):
        pool = list(pool)
        for kind in [*rng.choice(KINDS, 4), "tap", "box"]:
            a, b = (pool[i] for i in rng.integers(len(pool), size=2))
            with builder.stage(f"stage{a.stride}"):
                x = _operation(rng, builder, kind, a, b, fixed[rng.integers(2)])
                pool += [_narrowed(x, 20).named(f"{kind}{next(count)}")] * bool(x.stride)
        return pool

    def mixed(pool):
        return total(x + (x - x.lo).mask(3) * 5 for x in pool)

    levels = [[builder.input("a"), builder.input("b") - 30_000]]
    for side in sides:
        a, b = levels[-1][:2]
        terms = [mixed(worked(levels[-1])).shift(6)] if not lag else []
        terms += [abs(a - a.tap(lag - 1, -1)), b.tap(lag, 0) * (a.tap(lag, 1) >= 9000)]
        pooled = [x.pool(side).named(f"pool{next(count)}") for x in terms]
        levels.append([_narrowed(x, 16) for x in (*pooled, b.tap(lag, -2).sample(side))])
    pool = worked(levels.pop())
    for side in sides[::-1][:back]:
        risen = [x.repeat(side) for x in (mixed(pool), pool[0].tap(-1, 1))]
        pool = worked([*(_narrowed(x, 20) for x in risen), *levels.pop()])
    return builder.finish(result=mixed(pool))


def random_network(rng, inputs, kernels, grid=0, step=1):
    """Its shifts leave some results at each limit, and most between them."""
    layers = []
    for k, kernel in enumerate(kernels):
        filters, most, last = (
            int(rng.integers(2, 5)),
            rng.choice([3, 15, 127]),
            k + 1 == len(kernels),
        )
        weights = rng.integers(-most - 1, most + 1, (filters, inputs, kernel, kernel))
        bits, spread = int(rng.integers(5, 13 if last else 9)), 60 * np.linalg.norm(weights[0])
        stride, pad = (min(2, kernel), int(rng.integers(kernel // 2 + 1))) if grid else (1, 0)
        bias = rng.integers(-spread, spread, filters)
        shift = max(int(np.log2(spread)) + 2 - bits, 0)
        layers.append(Conv(weights, bias, shift, bits, not last and k != 1, stride, pad))
        inputs = filters
    return Network(tuple(layers), grid, step)


def network_graph(seed, patch=False):
    """Networks amid other operations, with signals and a parameter that go round them."""
    rng, builder = np.random.default_rng(seed), Builder()
    a, b = (builder.input(name).shift(9) - 60 for name in "ab")
    setting = builder.parameter("p", -7, -100, 100)
    inputs = [a, b.tap(1, -1), _narrowed(a.box(7), 6), setting, builder.const(9)]
    with builder.stage("first_network"):
        network = random_network(rng, 5, [3, 3, 1], *((9, 2) if patch else ()))
        first = builder.network(inputs, network)
    if patch:
        outputs = {f"answer{k}": x for k, x in enumerate(first)}
        return builder.finish(result=first[0] * setting + b.box(5), **outputs)
    with builder.stage("second_network"):
        second = builder.network([a, b], random_network(rng, 2, [5]))
    curve = _narrowed(second[0], 6).table(lambda code: code**2)
    result = total([(first[0] * a).box(9), first[1].tap(-2, 1) * setting, curve, b.box(13)])
    return builder.finish(result=result, other=second[1])


def extreme_words(seed, graph, rows=9, columns=70):
    """Noise, with patches of the least, the greatest and alternating words."""
    rng, rim = np.random.default_rng(seed), 2 * graph.halo
    shape = (
        len(graph.inputs),
        rows * graph.period + rim + graph.period // 2,
        columns * graph.stride + rim + graph.period - 1,
    )
    words = rng.integers(0, 65536, shape) >> rng.choice([0, 0, 0, 5, 12], shape)
    fifth = shape[2] // 5
    words[:, :, :fifth] = 65535
    words[:, :, fifth : 2 * fifth] = rng.choice([0, 1, 65535], shape)[:, :, :fifth]
    words[:, shape[1] // 2 :, -fifth:] = 0
    return words.astype(np.uint16)


def as_model(graph, classes=("background", "deposit")):
    return FlightModel(graph, Sensor(tuple(graph.inputs)), classes)
