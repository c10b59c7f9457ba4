"""The graph of a reloadable build, and that graph with another model loaded into it.

Only the build's trees, weights and parameters can change. Its graph is an ordinary one, so every
width in it is proven, and the interpreter says what a loaded build must give.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ...edge import Builder, Conv, Ensemble, FlightModel, Graph, InputError, Network, Signal
from ...edge.detectors.cascade import feature_codes
from ...edge.features.frontend import Streams, front_of, tupled
from ...edge.features.kinds import Coding, Feature
from ...edge.graph import Node, data_arrays
from ...edge.network import all_narrow
from ...edge.ops import COMMUTATIVE, bits
from ...edge.trees import LEAF
from .room import Room, needed
from .scoring import (
    LOADED,
    MOST_PLACES,
    PARAMETER,
    SLOT,
    Scoring,
    loose_score,
    loose_validity,
    scorings,
    settings,
    validity,
)

BIAS_BITS = 24
_COLUMNS = "reference/model.json"
_OF_WORDS = ("bands", "gain", "before", "refined_lee_looks", "phase", "columns")


class MisfitError(InputError):
    """A model that a build cannot hold. `reasons` has each thing that does not fit."""

    def __init__(self, reasons: list[str]) -> None:
        self.reasons = list(dict.fromkeys(reasons))
        super().__init__("; ".join(self.reasons))


def _every_feature(builder: Builder, model: FlightModel) -> tuple[list[Signal], int]:
    """The codes that a texture model's next trees may read, and the widest of their windows."""
    if model.method != "texture" or _COLUMNS not in model.attachments:
        return [], 1
    about = json.loads(model.attachments[_COLUMNS])
    streams = Streams(builder, front_of(about["front"]))
    codings = {Feature(**tupled(c["feature"])): Coding(**c["coding"]) for c in about["columns"]}
    codes = [code for code in feature_codes(streams, codings).values() if code.stride]
    return codes, max(feature.footprint for feature in codings) | 1


def as_built(
    model: FlightModel, reloadable: bool, wishes: Mapping[str, int] | None = None
) -> tuple[FlightModel, Room | None]:
    """The model that firmware is made from, and what that has room for."""
    if not reloadable:
        if wishes:
            raise InputError("only a reloadable build has a capacity; add --reloadable")
        return model, None
    if model.kind == "series":
        raise InputError("a monitor has no trees or weights to replace; leave out --reloadable")
    if model.kind == "peaks" and any(node.op == "trees" for node in model.graph.nodes):
        # Their biases and the radius's table are built round these very trees.
        raise InputError(
            "trees that find landforms cannot be replaced; "
            'train with classifier = "cnn", or leave out --reloadable'
        )
    sides = (scoring.side for scoring in scorings(model.graph).values())
    room = Room.around(model.graph, max(sides, default=1), wishes or {})
    try:
        return replace(model, graph=build_graph(model, room)), room
    except InputError as error:
        raise InputError(
            f"this model cannot be made reloadable with {room}: {error}; "
            "raise --capacity, or leave out --reloadable"
        ) from error


def _with_range(trees: Ensemble | None, room: Room) -> Ensemble:
    """With a last tree that adds nothing, but stretches the sum's range to that of a full load."""
    at, ranges = (len(trees), trees.leaf_ranges) if trees else (0, [])
    most = room.trees * (2**room.leaf_bits - 1) - sum(hi for _, hi in ranges)
    last = [at], [0, LEAF, LEAF], [2**31 - 1, 0, most], [at + 1, 0, 0]
    parts = data_arrays(trees).values() if trees else [[]] * 4
    return Ensemble(*(np.r_[a, b].astype(np.int32) for a, b in zip(parts, last, strict=True)))


def build_graph(model: FlightModel, room: Room) -> Graph:
    """The graph of a build for `model` and its successors, with `model` loaded."""
    graph, builder, copies = model.graph, Builder(), list[Signal]()
    spare, footprint = _every_feature(builder, model)
    ends = scorings(graph)
    valid = validity(graph) if any(scoring.gate is not None for scoring in ends.values()) else None
    compared = {arg for node in graph.nodes if ends.keys() & node.args for arg in node.args}
    for index, node in enumerate(graph.nodes):
        operands, attrs, data = [copies[arg] for arg in node.args], node.attrs, node.data
        if node.op == "trees":
            operands = list({x.index: x for x in (*spare, *operands)}.values())
            data = _with_range(None, room)
        elif node.op == "param" and index in compared:
            attrs = (*PARAMETER, attrs[2])
        with builder.stage(node.stage):
            copy = builder.add(
                node.op, operands, attrs, scale=node.scale, name=node.name, data=data
            )
            if scoring := ends.get(index):
                votes = copy if scoring.start == index else copies[scoring.start]
                gate = None if scoring.gate is None else copies[scoring.gate]
                copy = loose_score(votes, gate, scoring, room.window)
            elif valid and index == valid.end:
                copy = loose_validity(copies[valid.start], max(footprint, valid.side))
        copies.append(copy)
    named = {name: p._replace(node=copies[p.node].index) for name, p in graph.probes.items()}
    empty = Graph(tuple(builder.nodes), (), builder.probes | named).select(graph.outputs)
    return loaded(replace(model, graph=empty), model, room)


def _data(node: Node) -> list[bytes]:
    return [array.tobytes() for array in data_arrays(node.data).values()]


def _digests(graph: Graph) -> list[bytes]:
    """Equal for nodes of any two graphs that compute the same, given the same parameters."""
    found: list[bytes] = []
    for node in graph.nodes:
        args = [found[arg] for arg in node.args]
        attrs = () if node.op in ("param", "input") else node.attrs
        parts = (
            node.op,
            attrs,
            node.name,
            sorted(args) if node.op in COMMUTATIVE else args,
            _data(node),
        )
        found.append(hashlib.sha256(repr(parts).encode()).digest())
    return found


class _Loader:
    """Walks a build's graph and a model's together, from their outputs back."""

    def __init__(self, build: Graph, model: Graph, room: Room) -> None:
        self.build, self.model, self.room = build, model, room
        self.reasons: list[str] = []
        self.data: dict[int, Ensemble | Network] = {}
        self.values = {name: 0 for name in build.parameters if "_ring" in name}
        self.values |= model.parameter_values()
        self._digests = _digests(build), _digests(model)
        self._ends = scorings(model) | ({x.end: x} if (x := validity(model)) else {})
        self._marks = {
            probe.node: name.removesuffix(LOADED)
            for name, probe in build.probes.items()
            if name.endswith(LOADED) and name.removesuffix(LOADED) + SLOT in build.probes
        }
        waiting, seen = list(zip(build.output_nodes, model.output_nodes, strict=False)), set()
        while waiting:
            if (pair := waiting.pop()) not in seen:
                seen.add(pair)
                waiting += self._marked(*pair) if pair[0] in self._marks else self._plain(*pair)

    def _differs(self, mine: Node, theirs: Node) -> list[tuple[int, int]]:
        kinds = {"trees": "trees", "channel": "a network", "network": "a network"}
        if {mine.op, theirs.op} <= kinds.keys() and kinds[mine.op] != kinds[theirs.op]:
            self.reasons.append(f"it has {kinds[theirs.op]} where the build has {kinds[mine.op]}")
        else:
            self.reasons.append(f"its {theirs.stage} stage is not wired as the build's is")
        return []

    def _marked(self, here: int, there: int) -> list[tuple[int, int]]:
        name, scoring = self._marks[here], self._ends.get(there)
        if not scoring:
            return self._differs(self.build.nodes[here], self.model.nodes[there])
        trees = self.model.nodes[scoring.start].data
        least = sum(lo for lo, _ in trees.leaf_ranges) if isinstance(trees, Ensemble) else 0
        wanted = settings(name, scoring._replace(places=min(scoring.places, MOST_PLACES)), least)
        self.values |= {key: x for key, x in wanted.items() if key in self.build.parameters}
        self.reasons += self._scoring_misfits(name, scoring)
        return [(self.build.probes[name + SLOT].node, scoring.start)]

    def _scoring_misfits(self, name: str, scoring: Scoring) -> Iterator[str]:
        widest = 1 + 2 * sum(key.startswith(f"{name}_ring") for key in self.build.parameters)
        if scoring.side > widest:
            what = "its widest feature spans" if name == "valid" else f"{name} is smoothed over"
            yield f"{what} {scoring.side} cells, and the build has window={widest}"
        if probe := self.build.probes.get(f"{name}_rounded"):
            held, (least, most) = self.build.nodes[probe.node], scoring.rounded
            if least < held.lo or most > held.hi or scoring.places > MOST_PLACES:
                yield (
                    f"{name}'s score runs from {least} to {most}, and the build's from {held.lo} "
                    f"to {held.hi}, which `leaf_bits` widens"
                )

    def _plain(self, here: int, there: int) -> list[tuple[int, int]]:
        mine, theirs = self.build.nodes[here], self.model.nodes[there]
        if isinstance(theirs.data, Ensemble) and mine.op == "trees":
            self._trees(here, theirs, theirs.data)
            return []
        if isinstance(theirs.data, Network) and isinstance(mine.data, Network):
            self._network(here, mine.data, theirs.data, theirs.stage.removesuffix("_network"))
        elif mine.op == theirs.op and mine.op in ("param", "input"):
            narrower = mine.op == "input" and (theirs.lo < mine.lo or theirs.hi > mine.hi)
            return self._differs(mine, theirs) if mine.name != theirs.name or narrower else []
        elif (mine.op, mine.attrs, _data(mine)) != (theirs.op, theirs.attrs, _data(theirs)):
            return self._differs(mine, theirs)
        if len(mine.args) != len(theirs.args):
            return self._differs(mine, theirs)
        return list(zip(mine.args, theirs.args, strict=True))

    def _trees(self, here: int, node: Node, trees: Ensemble) -> None:
        name, before = node.stage.removesuffix("_trees"), len(self.reasons)
        self.reasons += [
            f"{name} needs {key}={value}, and the build has {key}={getattr(self.room, key)}"
            for key, value in needed(trees).items()
            if value > getattr(self.room, key)
        ]
        columns = {self._digests[0][arg]: k for k, arg in enumerate(self.build.nodes[here].args)}
        names = {probe.node: key for key, probe in self.model.probes.items()}
        if lacking := [
            names.get(a, "a signal") for a in node.args if self._digests[1][a] not in columns
        ]:
            more = f" and {len(lacking) - 3} more" * (len(lacking) > 3)
            self.reasons.append(
                f"{name} reads {', '.join(lacking[:3])}{more}, which the build lacks or codes "
                "in another way; train it with --base and the build's model"
            )
        if len(self.reasons) == before:
            moved = np.array([*(columns[self._digests[1][arg]] for arg in node.args), LEAF])
            sizes = np.diff(trees.roots, append=len(trees))
            floors = np.repeat([lo for lo, _ in trees.leaf_ranges], sizes) * (trees.feature == LEAF)
            raised = replace(trees, feature=moved[trees.feature], value=trees.value - floors)
            self.data[here] = _with_range(raised, self.room)

    def _network(self, here: int, mine: Network, theirs: Network, name: str) -> None:
        def form(layer: Conv) -> str:
            kind = f"{layer.kernel} x {layer.kernel}, {layer.bits} bits{', ReLU' * layer.relu}"
            return kind + f", stride {layer.stride}, padding {layer.pad}" * bool(mine.grid)

        if (len(mine.layers), mine.span, mine.step) != (
            len(theirs.layers),
            theirs.span,
            theirs.step,
        ):
            self.reasons.append(
                f"{name} has {len(theirs.layers)} layers that span {theirs.span}, "
                f"and the build {len(mine.layers)} that span {mine.span}"
            )
            return
        layers = []
        for k, (room, layer) in enumerate(zip(mine.layers, theirs.layers, strict=True), 1):
            spare = np.subtract(room.weights.shape, layer.weights.shape)
            last, first = k == len(mine.layers), k == 1
            if form(room) != form(layer):
                misfit = f"is {form(layer)}, and the build's is {form(room)}"
            elif min(spare) < 0 or (last and spare[0]) or (first and spare[1]):
                misfit = (
                    f"takes {layer.channels} channels to {layer.filters}, "
                    f"and the build's {room.channels} to {room.filters}"
                )
            elif bits(min(int(layer.bias.min()), -1), int(layer.bias.max())) > BIAS_BITS:
                misfit = f"has a bias of more than {BIAS_BITS} bits"
            else:
                weights = np.pad(layer.weights, [(0, n) for n in spare])
                layers.append(
                    replace(layer, weights=weights, bias=np.pad(layer.bias, (0, spare[0])))
                )
                continue
            self.reasons.append(f"layer {k} of {name} {misfit}")
        if len(layers) == len(mine.layers):
            self.data[here] = replace(mine, layers=tuple(layers))


def loaded(build: FlightModel, model: FlightModel, room: Room) -> Graph:
    """The build's graph, made to give `model`'s outputs. Raises `MisfitError` if it cannot."""
    mine, theirs = build.graph, model.graph
    reasons = [
        f"its sensor has {key} = {getattr(model.sensor, key)!r:.60}, "
        f"and the build's {getattr(build.sensor, key)!r:.60}"
        for key in _OF_WORDS
        if getattr(model.sensor, key) != getattr(build.sensor, key)
    ]
    if not all_narrow(theirs.nodes):
        reasons.append("its network has values of more than 8 bits, which no build has room for")
    if model.kind != build.kind or mine.outputs != theirs.outputs:
        reasons.insert(0, "it is a model of another kind, or with other outputs, than the build's")
    elif mine.stride != theirs.stride:
        reasons.insert(0, f"it has pool = {theirs.stride}, and the build pool = {mine.stride}")
    if reasons:
        raise MisfitError(reasons)
    loader, nodes = _Loader(mine, theirs, room), list(mine.nodes)
    for index, node in enumerate(nodes):
        if node.op == "param" and node.name in loader.values:
            value = loader.values[node.name]
            nodes[index] = replace(node, attrs=(node.lo, node.hi, value))
            if not node.lo <= value <= node.hi and not loader.reasons:
                loader.reasons.append(
                    f"its {node.name} is {value}, and the build's is {node.lo} to {node.hi}"
                )
        elif index in loader.data:
            nodes[index] = replace(node, data=loader.data[index])
    if loader.reasons:
        raise MisfitError(loader.reasons)
    return replace(mine, nodes=tuple(nodes))
