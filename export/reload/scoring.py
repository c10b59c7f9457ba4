"""The steps after an ensemble or a network that differ from one trained model to the next.

    votes -> + bias -> held to least..most -> rounded -> summed over a window -> score

A model has only those that it needs, with constants in them. A reloadable build has them all,
with parameters. The window that decides whether a cell is valid is treated in the same way.
"""

import re
from typing import NamedTuple

from ...edge import Graph, Signal
from ...edge.builder import total
from ...edge.ops import bits

PARAMETER = -(2**23), 2**23 - 1
MOST_PLACES = 15
"""A score is rounded by multiplying it, and then dropping this many bits."""
LOADED, SLOT = "_loaded", "_slot"
"""The endings of the probes that mark a build's steps: their result, and what they start from."""
_VOTES = re.compile(r"(\w+)_votes(_\d+)?")


class Scoring(NamedTuple):
    """From node `start` to node `end`. `gate`, if any, is 1 where a cell counts in the window."""

    name: str
    start: int
    end: int
    gate: int | None = None
    bias: int = 0
    held: tuple[int, int] = (0, 0)
    places: int = 0
    side: int = 1

    @property
    def rounded(self) -> tuple[int, int]:
        least, most = ((x + (1 << self.places >> 1)) >> self.places for x in self.held)
        return least, most


def _between(graph: Graph, start: int, end: int) -> dict[str, int] | None:
    """The last node of each operation on the way from `start` to `end`."""
    found: dict[str, int] = {}
    while end > start and (node := graph.nodes[end]).args:
        found.setdefault(node.op, end)
        end = node.args[node.op == "select"]
    return found if end == start else None


def _side(graph: Graph, steps: dict[str, int]) -> int:
    return graph.nodes[steps["box"]].attrs[2] if "box" in steps else 1


def gate_of(graph: Graph) -> int | None:
    probe = graph.probes.get("cell_present") or graph.probes.get("present")
    return probe.node if probe and graph.nodes[probe.node].stride == graph.stride else None


def scorings(graph: Graph) -> dict[int, Scoring]:
    """By their last node. Trees outside a cascade's head have only a bias."""
    nodes, probes, found = graph.nodes, graph.probes, {}

    def bias(index: int) -> int:
        return sum(nodes[arg].lo for arg in nodes[index].args if nodes[arg].op == "const")

    for match in filter(None, map(_VOTES.fullmatch, probes)):
        head, number = match[1], match[2] or ""
        start, score = probes[match[0]].node, probes.get(f"{head}_score{number}")
        steps = _between(graph, start, score.node) if score else None
        if score and steps is not None and nodes[start].op in ("trees", "channel"):
            held = nodes[steps.get("clamp", steps.get("add", start))]
            found[score.node] = Scoring(
                *(head + number, start, score.node, gate_of(graph)),
                bias(steps["add"]) if "add" in steps else 0,
                (held.lo, held.hi),
                nodes[steps["shift"]].attrs[0] if "shift" in steps else 0,
                _side(graph, steps),
            )
    taken = {scoring.start for scoring in found.values()}
    for start in (i for i, node in enumerate(nodes) if node.op == "trees" and i not in taken):
        readers = [i for i, node in enumerate(nodes) if start in node.args]
        alone = len(readers) == 1 and start not in graph.output_nodes
        end = readers[0] if alone and nodes[readers[0]].op == "add" and bias(readers[0]) else start
        found[end] = Scoring(f"trees{len(found)}", start, end, None, bias(end) * (end != start))
    return found


def validity(graph: Graph) -> Scoring | None:
    """The window of which more than half must be present."""
    gate, valid = gate_of(graph), graph.probes.get("valid")
    if gate is None or not valid or graph.nodes[valid.node].op != "select":
        return None
    steps = _between(graph, gate, graph.nodes[valid.node].args[0])
    return None if steps is None else Scoring("valid", gate, valid.node, side=_side(graph, steps))


def settings(name: str, scoring: Scoring, least_votes: int = 0) -> dict[str, int]:
    """The parameters that make a build's steps those of a model. Rings beyond these are 0."""
    return {
        f"{name}_bias": scoring.bias + least_votes,
        f"{name}_least": scoring.held[0],
        f"{name}_most": scoring.held[1],
        f"{name}_factor": 2 ** (MOST_PLACES - scoring.places),
        f"{name}_enough": scoring.side**2 // 2 + 1,
        **{f"{name}_ring{ring}": 1 for ring in range(1, scoring.side // 2 + 1)},
    }


def _window(x: Signal, name: str, widest: int) -> Signal:
    """The sum over as many rings round the centre as are switched on."""
    rings = [x.builder.parameter(f"{name}_ring{k + 1}", 0, 0, 1) for k in range(widest // 2)]
    for dy, dx in ((1, 0), (0, 1)):
        pairs = (x.tap(k * dy, k * dx) + x.tap(-k * dy, -k * dx) for k in range(1, widest // 2 + 1))
        x = total([x, *(ring.select(pair, 0) for ring, pair in zip(rings, pairs, strict=True))])
    return x


def loose_score(votes: Signal, gate: Signal | None, scoring: Scoring, widest: int) -> Signal:
    builder, name = votes.builder, scoring.name
    score = votes.named(name + SLOT) + builder.parameter(f"{name}_bias", 0, *PARAMETER)
    if gate is not None:
        top = max(2**16, *map(abs, scoring.held))
        least, most = (
            builder.parameter(f"{name}_{end}", 0, -top, top) for end in ("least", "most")
        )
        factor = builder.parameter(f"{name}_factor", 1, 1, 2**MOST_PLACES)
        width = max(
            bits(0, votes.hi - votes.lo), bits(min(scoring.rounded[0], -1), scoring.rounded[1])
        )
        with builder.stage("smoothing"):
            rounded = (score.max(least).min(most) * factor).shift(MOST_PLACES)
            held = rounded.clamp(-(2 ** (width - 1)), 2 ** (width - 1) - 1).named(f"{name}_rounded")
            score = _window(gate.select(held, 0), name, widest)
    return score.named(name + LOADED)


def loose_validity(present: Signal, widest: int) -> Signal:
    enough = present.builder.parameter("valid_enough", 1, 1, widest**2)
    counted = _window(present.named("valid" + SLOT), "valid", widest)
    return (counted >= enough).select(present, 0).named("valid" + LOADED)
