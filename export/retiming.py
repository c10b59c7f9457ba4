"""Choosing lags so that the fewest bits wait.

This is the retiming problem of Leiserson and Saxe, a linear programme whose solutions are whole
numbers. Only the few lags that join two rates have to be searched for as integers.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

Bounds = dict[Hashable, tuple[int | None, int | None]]


class Edge(NamedTuple):
    """`sink` lags `source` by `least` or more. `store` holds the rest, at `bits` a step."""

    source: Hashable
    sink: Hashable
    least: int
    store: Hashable
    bits: int


class Link(NamedTuple):
    """The sum of some lags, each times its factor, is at most `limit`."""

    factors: Mapping[Hashable, int]
    limit: int = 0


def equal(factors: Mapping[Hashable, int], value: int = 0) -> list[Link]:
    return [Link(factors, value), Link({lag: -k for lag, k in factors.items()}, -value)]


def retime(
    edges: Sequence[Edge], bounds: Bounds, links: Sequence[Link] = ()
) -> dict[Hashable, int]:
    """A lag for each key of `bounds`."""
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    lags = {node: k for k, node in enumerate(bounds)}
    prices = {edge.store: edge.bits for edge in edges}
    stores = {store: len(lags) + k for k, store in enumerate(prices)}
    entries, limits = [(0, 0, 0)], [0]

    def require(limit: int, *terms: tuple[int, int]) -> None:
        entries.extend((len(limits), column, factor) for column, factor in terms)
        limits.append(limit)

    for edge in edges:
        source, sink = lags[edge.source], lags[edge.sink]
        require(-edge.least, (source, 1), (sink, -1))
        require(edge.least, (sink, 1), (source, -1), (stores[edge.store], -1))
    for link in links:
        require(link.limit, *((lags[lag], factor) for lag, factor in link.factors.items()))
    rows, columns, factors = zip(*entries, strict=True)
    linked = {lag for link in links for lag in link.factors}

    def solve(bounds: Bounds, whole: bool) -> dict[Hashable, int]:
        solution = linprog(
            [0] * len(lags) + list(prices.values()),
            coo_array((factors, (rows, columns)), shape=(len(limits), len(lags) + len(stores))),
            limits,
            bounds=[*bounds.values(), *[(0, None)] * len(stores)],
            method="highs" if whole else "highs-ds",
            integrality=[lag in linked for lag in lags] + [False] * len(stores) if whole else None,
        )
        if not solution.success:
            raise RuntimeError(f"no schedule was found: {solution.message}")
        return dict(zip(lags, np.round(solution.x).astype(int).tolist(), strict=False))

    found = solve(bounds, True) if links else {}
    return solve(bounds | {lag: (found[lag], found[lag]) for lag in linked}, False)
